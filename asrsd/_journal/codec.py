"""Records and inputs as JSON. Their dataclasses are the format: a new field needs a default."""

from collections.abc import Iterable
from functools import cache
from typing import Any, get_args

from pydantic import TypeAdapter

from asrsd._core.controller.inputs import Input
from asrsd._core.controller.state.records import TABLES, Header, Records

_INPUTS = {kind.__name__: kind for kind in get_args(Input)}


@cache
def _adapter(kind: type) -> TypeAdapter[Any]:
    return TypeAdapter(kind)


def to_json(value: object) -> str:
    kind: type = type(value)
    return _adapter(kind).serializer.to_json(value, exclude_defaults=True).decode()


def input_from(kind: str, value: str) -> Input:
    found: Input = _adapter(_INPUTS[kind]).validate_json(value)
    return found


def records_from(rows: Iterable[tuple[str, str, str]]) -> Records | None:
    """None if there are none. Raises ValueError or KeyError if they cannot be read."""
    header, tables = None, {name: dict[str, Any]() for name in TABLES}
    readers = {name: _adapter(kind).validator.validate_json for name, kind in TABLES.items()}
    for kind, key, value in rows:
        if kind == "header":
            header = _adapter(Header).validate_json(value)
        else:
            tables[kind][key] = readers[kind](value)
    if header is None and any(tables.values()):
        raise ValueError("its header is missing")
    tables["announced"] = dict(sorted(tables["announced"].items(), key=lambda item: item[1].number))
    return Records(header, **tables) if header else None
