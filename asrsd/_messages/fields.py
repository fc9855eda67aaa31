"""Field types, limits and error wording that every message shares."""

import difflib
import json
from codecs import BOM_UTF8
from collections.abc import Iterable
from datetime import UTC, datetime
from typing import Annotated, Any

import pydantic_core
from pydantic import (
    BeforeValidator,
    StringConstraints,
    ValidationError,
    ValidationInfo,
    WithJsonSchema,
)

MAX_MESSAGE_BYTES = 64 * 1024
MAX_STATE_BYTES = 2 * 2**20
"""Of a conveyor, whose state has all its points."""
MAX_DEPTH = 32
MAX_NAME = 200
_LAST_SECOND = datetime(9999, 12, 31, 23, 59, 59, tzinfo=UTC).timestamp()
_FIRST_SECOND = datetime(1, 1, 2, tzinfo=UTC).timestamp()


class BadMessage(Exception):
    """A message that cannot be understood. `id` is its id, if one could be read."""

    def __init__(self, code: str, message: str, id: str | None = None, field: str | None = None) -> None:
        super().__init__(message)
        self.code, self.message, self.id, self.field = code, message, id, field


def _seconds(value: object, info: ValidationInfo) -> object:
    if info.context == "seconds" and isinstance(value, int | float):
        return value
    try:
        moment = datetime.fromisoformat(value) if isinstance(value, str) else None
    except ValueError:
        moment = None
    if moment is None or moment.tzinfo is None:
        raise ValueError("should be an ISO 8601 time with an offset, such as 2027-03-02T14:00:00Z")
    return moment.timestamp()


# No shared type holds a `Field`: in older pydantic, one field's default leaks through it to the others.
Name = Annotated[str, StringConstraints(min_length=1, max_length=MAX_NAME, pattern=r"^[^\x00-\x1f\x7f]*$")]
Time = Annotated[float, BeforeValidator(_seconds), WithJsonSchema({"type": "string", "format": "date-time"})]


def iso(seconds: float) -> str:
    moment = datetime.fromtimestamp(min(max(seconds, _FIRST_SECOND), _LAST_SECOND), UTC)
    return moment.isoformat(timespec="milliseconds").replace("+00:00", "Z")


def encode(value: object) -> bytes:
    return pydantic_core.to_json(value, inf_nan_mode="null")


def decode(payload: bytes) -> dict[str, Any]:
    """Read a JSON object, within the limits on size and depth."""
    return as_message(load_json(payload) if len(payload) <= MAX_MESSAGE_BYTES else None, payload)


def load_json(payload: bytes) -> Any:
    try:
        return pydantic_core.from_json(payload.removeprefix(BOM_UTF8), allow_inf_nan=False)
    except ValueError as error:
        raise BadMessage("bad_json", f"the message is not JSON: {error}") from None


def as_message(value: object, payload: bytes) -> dict[str, Any]:
    """Hold a value, whose JSON is `payload`, to the rules of a message."""
    if len(payload) > MAX_MESSAGE_BYTES:
        message = f"the message is over the limit of {MAX_MESSAGE_BYTES} bytes"
        raise BadMessage(
            "too_large", message, id_of(value) if isinstance(value, dict) else _id_in_head(payload)
        )
    if not isinstance(value, dict):
        raise BadMessage("bad_json", "the message should be a JSON object")
    if payload.count(b"[") + payload.count(b"{") > MAX_DEPTH and _deeper_than(value, MAX_DEPTH):
        raise BadMessage("bad_json", f"the message is nested more than {MAX_DEPTH} deep", id_of(value))
    return value


def one_line(text: str | None) -> str | None:
    """PLCs pad their strings with spaces or zero bytes."""
    return (text and "".join(c if c.isprintable() else " " for c in text).strip()) or None


def id_of(fields: dict[str, Any]) -> str | None:
    found = fields.get("id")
    return found if isinstance(found, str) and 0 < len(found) <= MAX_NAME else None


def _id_in_head(payload: bytes) -> str | None:
    """A sender repeats a message until an answer names it, even one that is too large to read whole."""
    try:
        head = pydantic_core.from_json(payload[:MAX_MESSAGE_BYTES].removeprefix(BOM_UTF8), allow_partial=True)
    except ValueError:
        return None
    return id_of(head) if isinstance(head, dict) else None


def unknown(what: str, name: object, known: Iterable[str]) -> str:
    """Say that a name is unknown, and which one was probably meant."""
    choices = sorted(known)
    text = str(name)[:MAX_NAME]
    close = difflib.get_close_matches(text.lower(), choices, n=1)
    hint = f"did you mean {close[0]}?" if close else f"known: {', '.join(choices[:30]) or 'none'}"
    return f"unknown {what} {json.dumps(text, ensure_ascii=False)}; {hint}"


def bad_field(error: ValidationError, known: Iterable[str], id: str | None) -> BadMessage:
    """The most telling of pydantic's complaints. A misspelt field also shows up as a missing one."""
    problem = min(error.errors(), key=lambda item: item["type"] != "extra_forbidden")
    name = ".".join(str(part) for part in problem["loc"] if part != "constrained-str")[:MAX_NAME]
    if problem["type"] == "extra_forbidden":
        return BadMessage("bad_field", unknown("field", name, known), id, name)
    text = problem["msg"].removeprefix("Value error, ")
    if problem["type"] == "string_pattern_mismatch":
        text = "should hold no control characters"
    return BadMessage("bad_field", f"{name}: {text}" if name else text, id, name or None)


def _deeper_than(value: object, depth: int) -> bool:
    if not isinstance(value, dict | list):
        return False
    children = value.values() if isinstance(value, dict) else value
    return depth == 0 or any(_deeper_than(child, depth - 1) for child in children)
