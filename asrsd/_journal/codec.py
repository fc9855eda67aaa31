"""Records and inputs as JSON. Their dataclasses are the format: a new field needs a default."""

import json
from collections.abc import Iterable
from functools import cache
from typing import Any, get_args

from pydantic import TypeAdapter

from asrsd._core.controller.inputs import Input
from asrsd._core.controller.state.records import TABLES, Header, Records
from asrsd._journal.older_records import Tables, to_format_3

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


def _in_todays_format(rows: list[tuple[str, str, str]]) -> list[tuple[str, str, str]]:
    header = next((value for kind, _, value in rows if kind == "header"), None)
    if header is None or _adapter(Header).validate_json(header).format >= 3:
        return rows
    tables: Tables = {}
    for kind, key, value in rows:
        tables.setdefault(kind, {})[key] = json.loads(value)
    try:
        to_format_3(tables)
    except (TypeError, AttributeError) as error:
        raise ValueError(error) from None
    return [(kind, key, json.dumps(value)) for kind in tables for key, value in tables[kind].items()]


def records_from(rows: Iterable[tuple[str, str, str]]) -> Records | None:
    """None if there are none. Raises ValueError or KeyError if they cannot be read."""
    rows = _in_todays_format(list(rows))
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
