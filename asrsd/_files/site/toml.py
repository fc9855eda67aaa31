"""TOML, with errors that show the line and name the usual slips."""

import re
import tomllib
from pathlib import Path
from typing import Annotated, Any, TypeVar, get_args

from annotated_types import Interval
from pydantic import AfterValidator, BaseModel, ConfigDict, Strict, StringConstraints, ValidationError
from pydantic_core import ErrorDetails

from asrsd._core.model.errors import InputError
from asrsd._files.tables.table import shown
from asrsd._messages.fields import unknown

_QUOTED = re.compile(r"'(-?[\d.]+|true|false)'")
_SLIPS = {
    r"^\s*```": "remove the code fence that was copied along",
    r"[\u2000-\u200b\u3000]": "it has a special space; type a plain one",
    r"[“”„‘’]": 'it has typographic quotes; type plain ones (")',
    r'=\s*"[^"]*\\': "write a path with / or in single quotes",
    r"^[^{\[]*=\s*-?\d+,\d": "write decimals with a point",
    r"=\s*(True|False|TRUE|FALSE|yes|no|on|off)\b": "write true or false",
    r"^\s*(//|;)": "a comment starts with #",
    r"^\s*\w+\s*:": "write key = value",
    r"^[^{\[]*=\s*(?!true\b|false\b)([^\W\d]|\d+\.\d+\.)": "put text in double quotes",
}


def _usable_path(path: Path) -> Path:
    if "\0" in str(path):
        raise ValueError("a path cannot hold a null character")
    return path


FilePath = Annotated[Path, Strict(False), AfterValidator(_usable_path)]
Label = Annotated[str, StringConstraints(pattern=r"^\w[\w.-]*$", max_length=64)]
"""A name that can be part of an MQTT topic."""
Positive = Annotated[float, Interval(gt=0, le=1e9)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False)


_Root = TypeVar("_Root", bound=Section)


def parse_toml(text: str, path: Path) -> dict[str, Any]:
    if not text.strip():
        raise InputError(f"{path} is empty")
    try:
        return _loads(text)
    except RecursionError:
        raise InputError(f"{path} is not valid TOML: it is nested too deeply") from None
    except ValueError as error:
        place = re.search(r"at line (\d+)", str(error))
        line = text.split("\n")[int(place[1]) - 1] if place else text.rstrip().rpartition("\n")[2]
        hint = next((f": {hint}" for slip, hint in _SLIPS.items() if re.search(slip, line)), "")
        raise InputError(f"{path} is not valid TOML: {error}\n  {shown(line)}{hint}") from None


def parse_table(root: type[_Root], text: str, path: Path) -> _Root:
    return checked_table(root, parse_toml(text, path), path)


def checked_table(root: type[_Root], keys: dict[str, Any], path: Path) -> _Root:
    """A whole file. Each error names its key."""
    try:
        return root.model_validate(keys)
    except ValidationError as error:
        problems = sorted(error.errors(), key=lambda problem: problem["type"] != "extra_forbidden")
        raise InputError(f"{path}: " + "\n  ".join(_explain(root, each) for each in problems[:10])) from None


def _explain(root: type[Section], problem: ErrorDetails) -> str:
    location = problem["loc"]
    if problem["type"] == "extra_forbidden":
        *location_parts, key = location
        fields = _table_at(root, location_parts).model_fields
        text = unknown("key", key, (field.alias or name for name, field in fields.items()))
        location = tuple(location_parts)
    elif problem["type"] == "string_pattern_mismatch":
        text = "should hold only letters, digits, '_', '.' and '-'"
    elif problem["type"] in ("model_type", "dict_type"):
        text = "should be a table, such as { key = value }"
    elif problem["type"] == "missing":
        text = "this key is missing"
    elif problem["type"] in ("int_type", "float_type", "bool_type") and _QUOTED.fullmatch(
        repr(problem["input"])
    ):
        text = f"write {problem['input']} without quotes"
    else:
        text = problem["msg"].removeprefix("Value error, ")
    where = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location)
    return f"{where[1:]}: {text}" if where else text


def _table_at(root: type[Section], location: list[int | str]) -> type[Section]:
    table: Any = root
    for part in location:
        # A list or a dict of tables has their type as its last argument.
        table = get_args(table)[-1] if get_args(table) else table.model_fields[part].annotation
    return table  # type: ignore[no-any-return]


def _loads(text: str) -> dict[str, Any]:
    """Text that was copied from a web page or a mail often has no-break spaces for plain ones."""
    return tomllib.loads(re.sub("[\xa0\u2007\u202f]", " ", text))
