"""From columns of text to the values of requests and stock, by the same rules that hold over MQTT."""

import json
import re
from collections.abc import Callable, Iterator
from dataclasses import fields
from functools import cache, lru_cache
from itertools import repeat
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter, ValidationError

from asrsd._core.model.request import Request, StockItem
from asrsd._files.numbers import read_numbers
from asrsd._files.options import ReadOptions
from asrsd._files.table import CHUNK_ROWS, Table, Texts, cells, shown
from asrsd._mqtt.messages.fields import BadMessage, Name, bad_field, decode
from asrsd._mqtt.messages.requests import Store

REQUEST_FIELDS = tuple(each.name for each in fields(Request) if each.name != "cleared")
STREAM_FIELDS = ("time", "date", *REQUEST_FIELDS)
STOCK_FIELDS = tuple(each.name for each in fields(StockItem))

# Names, tags and meta stay text, with "" for nothing. Everything else is floats, with NaN for nothing.
Columns = dict[str, NDArray[Any]]

_NAMES = ("id", "load", "sku", "station", "slot", "request")
_NUMBERS = ("priority", "height_m", "weight_kg", "fill")
_NAME_LIST = TypeAdapter(list[Name])
_SPOILT = re.compile(
    r"^(\d[.,]\d+E\+[1-9]\d|#(?:N/A|NV|REF!|BEZUG!|VALUE!|WERT!|NAME\?|DIV/0!))$", re.MULTILINE
)
TAG_SEPARATORS = re.compile(r"[|,;]")


def read_fields(table: Table, options: ReadOptions) -> Columns:
    """Checks the table's columns other than its times and types, and takes them out of it."""
    columns: Columns = {}
    for name in _NAMES:
        if name in table.columns:
            _check_names(table, name)
    for name, parser in (("tags", _checked_tags), ("meta", _meta)):
        if name in table.columns:
            for _ in table.parse(name, parser):
                pass
    for name in _NUMBERS:
        if name in table.columns:
            columns[name] = read_numbers(table, name, options)
            _check_range(table, name, columns[name])
    for name in (*_NAMES, *_NUMBERS, "tags", "meta"):
        if name in table.columns:
            columns.setdefault(name, table.columns.pop(name))
    return columns


def is_given(column: NDArray[Any]) -> NDArray[np.bool_]:
    given: NDArray[np.bool_] = ~np.isnan(column) if column.dtype == np.float64 else column != ""
    return given


def values(columns: Columns, name: str) -> Iterator[Any]:
    """A field's value in each row, as `Request` and `StockItem` hold it. Endless if it has no column."""
    if name not in columns:
        return repeat({"priority": 0, "tags": ()}.get(name))
    column = cells(columns[name])
    if name == "tags":
        return map(_tags, column)
    if name == "meta":
        return map(_meta, column)
    if name == "priority":
        return map(int, cells(np.nan_to_num(columns[name])))
    if name in _NAMES:
        return (cell or None for cell in column)
    return (number if number == number else None for number in column)


def first_repeat(column: Texts) -> tuple[int, int] | None:
    """The rows of the first text that comes twice, found without keeping every text in a set."""
    hashes = np.fromiter(map(hash, cells(column)), dtype=np.int64, count=len(column))
    ordered = np.sort(hashes[column != ""])
    seen: dict[str, int] = {}
    for row in cells(np.flatnonzero(np.isin(hashes, ordered[1:][np.diff(ordered) == 0]))):
        if seen.setdefault(column[row], row) != row:
            return seen[column[row]], row
    return None


def _check_names(table: Table, name: str) -> None:
    column = table.columns[name]
    for start in range(0, len(column), CHUNK_ROWS):
        chunk = column[start : start + CHUNK_ROWS].tolist()
        try:
            _NAME_LIST.validate_python([cell or "-" for cell in chunk])
        except ValidationError as error:
            at = int(error.errors()[0]["loc"][0])
            raise table.error(start + at, name, f"{shown(chunk[at])}: {_complaint(error)}") from None
        text = "\n".join(chunk)
        if ("E+" in text or "#" in text) and (spoilt := _SPOILT.search(text)):
            raise table.error(
                start + chunk.index(spoilt[1]),
                name,
                f"a spreadsheet has left {shown(spoilt[1])} in place of an id; save the column as text",
            )


@cache
def _rule(name: str) -> Callable[[object], object]:
    field = Store.model_fields[name]
    annotation: Any = Annotated[(field.annotation, *field.metadata)]
    return TypeAdapter(annotation).validate_python


def _complaint(error: ValidationError) -> str:
    text = bad_field(error, (), None).message.rpartition(": ")[2]
    return text.removeprefix("Input ").removeprefix("String ")


def _check_range(table: Table, name: str, numbers: NDArray[np.float64]) -> None:
    if np.isnan(numbers).all():
        return
    rows = [int(np.nanargmin(numbers)), int(np.nanargmax(numbers))]
    if name == "priority":
        rows += np.flatnonzero(numbers % 1 > 0)[:1].tolist()
    for row in rows:
        try:
            _rule(name)(float(numbers[row]))
        except ValidationError as error:
            raise table.error(row, name, f"{shown(table.columns[name][row])} {_complaint(error)}") from None


@lru_cache(maxsize=1024)
def _tags(cell: str) -> tuple[str, ...]:
    """`cold|food`, `cold, food` or a JSON array."""
    if not cell.startswith("["):
        return tuple(filter(None, (tag.strip() for tag in TAG_SEPARATORS.split(cell))))
    try:
        return tuple(json.loads(cell))
    except (ValueError, RecursionError):
        raise ValueError(f'{shown(cell)} is not a list of tags like cold|food or ["cold", "food"]') from None


def _checked_tags(cell: str) -> object:
    try:
        return cell and _rule("tags")(_tags(cell))
    except ValidationError as error:
        raise ValueError(f"{shown(cell)}: {_complaint(error)}") from None


def _meta(cell: str) -> Any:
    """JSON if it is JSON, and otherwise the text itself."""
    if not cell:
        return None
    try:
        return decode(f'{{"meta":{cell}}}'.encode())["meta"]
    except BadMessage as error:
        if error.code == "too_large":
            raise ValueError(error.message) from None
        return cell
