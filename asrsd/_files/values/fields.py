"""From columns of text to the values of requests and stock, by the same rules that hold over MQTT."""

import json
import re
from collections import deque
from collections.abc import Callable, Collection, Iterator
from functools import cache, lru_cache
from itertools import repeat
from typing import Annotated, Any

import numpy as np
from numpy.typing import NDArray
from pydantic import TypeAdapter, ValidationError

from asrsd._files.tables.cell_text import NO_HOLD_WORDS
from asrsd._files.tables.options import ReadOptions
from asrsd._files.tables.schema import NAME_FIELDS
from asrsd._files.tables.table import CHUNK_ROWS, TEXT, Table, Texts, cells, shown
from asrsd._files.values.numbers import read_numbers
from asrsd._messages.fields import BadMessage, Name, bad_field, decode
from asrsd._messages.requests import Retrieve, Store

# Names, tags and meta stay text, with "" for nothing. Everything else is floats, with NaN for nothing.
Columns = dict[str, NDArray[Any]]

_NUMBERS = ("priority", "height_m", "weight_kg", "fill", "position", "min_life_s")
_NAME_LIST = TypeAdapter(list[Name])
_SPOILT = re.compile(r"^(\d[.,]\d+E\+[1-9]\d|#(?:N/A|NV|[A-Z/0¡¿]+[!?]|##+))$", re.MULTILINE)
_TAG_SEPARATORS = re.compile(r"[|,;]")
NO_HOLD = "\x7f"  # A hold that is given as false, which in an amend releases the load.


def read_fields(table: Table, options: ReadOptions) -> Columns:
    """Checks the table's columns other than its times and types, and takes them out of it."""
    columns: Columns = {}
    for name in NAME_FIELDS:
        if name in table.columns:
            _check_names(table, name)
    if "hold" in table.columns:
        columns["hold"] = np.array(list(map(_hold, cells(table.columns["hold"]))), dtype=TEXT)
    for name, parser in (("tags", _checked_tags), ("meta", _meta)):
        if name in table.columns:
            deque(table.parse(name, parser), maxlen=0)
    for name in _NUMBERS:
        if name in table.columns:
            columns[name] = read_numbers(table, name, options)
            _check_range(table, name, columns[name])
    for name in (*NAME_FIELDS, *_NUMBERS, "tags", "meta"):
        if name in table.columns:
            columns.setdefault(name, table.columns.pop(name))
    return columns


def is_given(column: NDArray[Any]) -> NDArray[np.bool_]:
    given: NDArray[np.bool_] = ~np.isnan(column) if column.dtype == np.float64 else column != ""
    return given


def values(columns: Columns, name: str) -> Iterator[Any]:
    """A field's value in each row, as `Request` and `StockItem` hold it. Endless if it has no column."""
    if name not in columns:
        return repeat({"priority": 0, "tags": (), "cleared": (), "by_operator": False}.get(name))
    column = cells(columns[name])
    if name in ("tags", "cleared"):
        return map(tags_of, column)
    if name == "meta":
        return map(_meta, column)
    if name == "priority":
        return map(int, cells(np.nan_to_num(columns[name])))
    if name == "position":
        return (int(number) if number == number else None for number in column)
    if name in NAME_FIELDS:
        return (cell or None for cell in column)
    return (number if number == number else None for number in column)


def repeats(column: Texts) -> dict[int, int]:
    """Row -> the last row before it with the same text, found without keeping every text in a set."""
    hashes = np.fromiter(map(hash, cells(column)), dtype=np.int64, count=len(column))
    ordered = np.sort(hashes[column != ""])
    last: dict[str, int] = {}
    found = {}
    for row in cells(np.flatnonzero(np.isin(hashes, ordered[1:][np.diff(ordered) == 0]))):
        if (text := column[row]) in last:
            found[row] = last[text]
        last[text] = row
    return found


def _check_names(table: Table, name: str) -> None:
    """Checks many cells at once, and goes cell by cell only to list the faults."""
    column = table.columns[name]
    for start in range(0, len(column), CHUNK_ROWS):
        if _name_fault(column[start : start + CHUNK_ROWS].tolist()):
            deque(table.parse(name, _check_name), maxlen=0)


def _check_name(cell: str) -> None:
    if fault := _name_fault([cell]):
        raise ValueError(fault)


def _name_fault(names: list[str]) -> str | None:
    try:
        _NAME_LIST.validate_python([name or "-" for name in names])
    except ValidationError as error:
        return f"{shown(names[int(error.errors()[0]['loc'][0])])}: {_complaint(error)}"
    text = "\n".join(names)
    if ("E+" in text or "#" in text) and (spoilt := _SPOILT.search(text)):
        return f"a spreadsheet has left {shown(spoilt[1])} in place of an id; save the column as text"
    return None


@cache
def _rule(name: str) -> Callable[[object], object]:
    field = (Retrieve.model_fields | Store.model_fields)[name]
    annotation: Any = Annotated[(field.annotation, *field.metadata)] if field.metadata else field.annotation
    return TypeAdapter(annotation).validate_python


def _complaint(error: ValidationError) -> str:
    text = bad_field(error, (), None).message.rpartition(": ")[2]
    return text.removeprefix("Input ").removeprefix("String ")


def _check_range(table: Table, name: str, numbers: NDArray[np.float64]) -> None:
    def complaint(number: float) -> str | None:
        try:
            _rule(name)(number)
        except ValidationError as error:
            return _complaint(error)
        return None

    rows = np.flatnonzero(~np.isnan(numbers))
    given = numbers[rows]
    fractions = given[given % 1 > 0][:1].tolist()
    if rows.size and any(map(complaint, [float(given.min()), float(given.max()), *fractions])):
        bad = [row for row, number in zip(cells(rows), cells(given), strict=True) if complaint(number)]
        problem = f"{shown(table.columns[name][bad[0]])} {complaint(float(numbers[bad[0]]))}"
        raise table.bad_rows(bad, name, problem)


@lru_cache(maxsize=1024)
def _hold(cell: str) -> str:
    if not NO_HOLD_WORDS.fullmatch(cell):
        return cell
    return cell[1:-1] if cell[0] == cell[-1] == '"' else NO_HOLD


@lru_cache(maxsize=1024)
def tags_of(cell: str) -> tuple[str, ...]:
    """`cold|food`, `cold, food` or a JSON array."""
    if not cell.startswith("["):
        return tuple(filter(None, (tag.strip() for tag in _TAG_SEPARATORS.split(cell))))
    try:
        return tuple(json.loads(cell))
    except (ValueError, RecursionError):
        raise ValueError(f'{shown(cell)} is not a list of tags like cold|food or ["cold", "food"]') from None


def tags_text(tags: Collection[str]) -> str:
    """As `tags_of` reads them back."""
    simple = not any(_TAG_SEPARATORS.search(tag) or tag != tag.strip() or tag[0] == "[" for tag in tags)
    return "|".join(tags) if simple and tags else json.dumps(list(tags), ensure_ascii=False)


def _checked_tags(cell: str) -> object:
    try:
        return cell and _rule("tags")(tags_of(cell))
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
