"""A locations table: the slots that a rack really has, under the site's own names."""

import math
import re
from collections.abc import Collection, Iterator, Mapping
from itertools import islice, pairwise, repeat
from pathlib import Path
from typing import Any, NamedTuple

from asrsd._core.model.errors import InputError
from asrsd._core.model.location import Location, slot_order
from asrsd._files.tables.formats import read_table
from asrsd._files.tables.options import ReadOptions
from asrsd._files.tables.proposal import OptionsNeeded
from asrsd._files.tables.schema import LOCATION_FIELDS, MEASURE_FIELDS, PLACE_FIELDS
from asrsd._files.tables.table import Layout, Table, cells, fold, listed, shown
from asrsd._files.values.fields import read_fields, values
from asrsd._files.values.numbers import read_numbers

MAX_GRADES = 256
MAX_POSITION_M = 1e6
_FAULTS_SHOWN = 10
_SIDES = {"l": "L", "left": "L", "links": "L", "r": "R", "right": "R", "rechts": "R"}
_DEPTHS = {"": "1", "front": "1", "back": "2"}
_WHOLE = re.compile(r"(\d{1,9})([.,]0{1,2})?")
_UNDER_FILES = "under [files] in the site file"
_ADVICE = {
    r"--decimal point or --decimal comma": f'decimal = "point" or decimal = "comma" {_UNDER_FILES}',
    r"--(encoding)": rf"`\1` {_UNDER_FILES}",
    r"--sheet": f"`sheets` {_UNDER_FILES}",
    r"with --unit height=UNIT": "in each cell, as in 145 cm",
    r"with --unit weight=UNIT": "in each cell, as in 800 kg",
}

_Rows = list[tuple[int, Location]]
_Fault = tuple[int, str]  # A row, and what is wrong with it.


class RackSize(NamedTuple):
    columns: int
    levels: int
    depth: int


def read_locations(
    path: Path,
    sizes: Mapping[str, RackSize],
    other_aisles: Collection[str],
    taken: Mapping[str, str],
    options: ReadOptions,
) -> dict[str, tuple[Location, ...]]:
    """The slots of each aisle in `sizes`. `taken` has the names that no slot may have, and what each is."""
    layout = Layout(LOCATION_FIELDS, [(name,) for name in PLACE_FIELDS], options)
    try:
        table = read_table(path, layout, options)
        aisles = _aisles(table, sizes, other_aisles)
        locations = _locations(table, options)
    except InputError as error:
        raise _without_flags(error) from None
    by_aisle: dict[str, _Rows] = {name: [] for name in sizes}
    for row, (aisle, location) in enumerate(zip(aisles, locations, strict=True)):
        by_aisle[aisle].append((row, location))
    if empty := [name for name, rows in by_aisle.items() if not rows]:
        raise InputError(f"{table.source} lists no slot of aisle {empty[0]}")
    _refuse(table, _name_faults(table, locations, taken))
    for name, rows in by_aisle.items():
        _refuse(table, _size_faults(name, sizes[name], rows))
        _refuse(table, _place_faults(table, rows))
        _refuse(table, _position_faults(table, rows, "column", "x_m"))
        _refuse(table, _position_faults(table, rows, "level", "y_m"))
        if (grades := len({(at.max_height_m, at.max_weight_kg, at.tags) for _, at in rows})) > MAX_GRADES:
            raise InputError(
                f"{table.source}: aisle {name} has {grades:,} different sets of limits and tags, "
                f"and the most is {MAX_GRADES}; round the limits down to fewer values"
            )
    return {name: tuple(sorted((at for _, at in rows), key=slot_order)) for name, rows in by_aisle.items()}


def _without_flags(error: InputError) -> InputError:
    """No flag reaches this table, so the advice is given as what does."""
    text = str(error)
    if isinstance(error, OptionsNeeded):
        if error.guess.no_header:
            return InputError(f"{error.problem}; give it one that names {', '.join(PLACE_FIELDS)}")
        if {*error.guess.columns.values()} <= {*LOCATION_FIELDS}:
            return error
        text = error.problem
    for flags, advice in _ADVICE.items():
        text = re.sub(flags, advice, text)
    return InputError(text)


def _aisles(table: Table, known: Collection[str], others: Collection[str]) -> list[str]:
    spellings = {name.casefold(): name for name in known} | {name: name for name in known}

    def aisle(cell: str) -> str:
        if cell in others:
            raise ValueError(f"the site file does not name this table in the [[aisles]] of {cell}")
        if name := spellings.get(cell) or spellings.get(cell.casefold()):
            return name
        raise ValueError(f"the site has no aisle {shown(cell)}; this table is for {listed(known)}")

    return list(table.parse("aisle", aisle))


def _locations(table: Table, options: ReadOptions) -> list[Location]:
    places: list[Any] = [list(table.parse("side", _side))]
    places += [list(table.parse(name, _whole)) for name in ("column", "level")]
    places.append(list(table.parse("depth", _depth)) if "depth" in table.columns else repeat(1))
    measures = [
        _measures(table, name, options) if name in table.columns else repeat(None) for name in MEASURE_FIELDS
    ]
    texts = read_fields(table, options)
    tags = (tuple(sorted(set(tags))) or None for tags in values(texts, "tags"))
    return list(map(Location, cells(texts["slot"]), *places, *measures, tags))


def _side(cell: str) -> str:
    if side := _SIDES.get(fold(cell)):
        return side
    raise ValueError(f"{shown(cell)} is not a side; write L or R")


def _whole(cell: str) -> int:
    if match := _WHOLE.fullmatch(cell):
        return int(match[1])
    raise ValueError(f"{shown(cell)} is not a whole number" if cell else "the cell is empty")


def _depth(cell: str) -> int:
    if (depth := _whole(_DEPTHS.get(cell.casefold(), cell))) in (1, 2):
        return depth
    raise ValueError(f"{shown(cell)} is not a depth; write 1 for the front and 2 for the back")


def _measures(table: Table, name: str, options: ReadOptions) -> list[float | None]:
    numbers = read_numbers(table, name, options).tolist()
    for row, number in enumerate(numbers):
        if name.startswith("max_") and number <= 0:
            raise table.error(row, name, "a limit should be above 0; leave the cell empty for none")
        if name in ("x_m", "y_m") and abs(number) > MAX_POSITION_M:
            raise table.error(row, name, f"a position should be within ±{MAX_POSITION_M:,.0f} m")
    return [None if math.isnan(number) else number for number in numbers]


def _refuse(table: Table, faults: Iterator[_Fault]) -> None:
    report = [f"{table.where(row)}: {problem}" for row, problem in islice(faults, _FAULTS_SHOWN)]
    if more := sum(1 for _ in faults):
        report.append(f"and {more:,} more")
    if report:
        raise InputError("\n".join(report))


def _line(table: Table, row: int) -> str:
    return f"{table.unit} {table.lines[row]}"


def _name_faults(table: Table, locations: list[Location], taken: Mapping[str, str]) -> Iterator[_Fault]:
    first_row: dict[str, int] = {}
    for row, at in enumerate(locations):
        if not at.name:
            yield row, "the slot has no name"
        elif at.name.endswith("*"):
            yield row, f"the slot {shown(at.name)} ends in *, which orders read as a pattern"
        elif at.name in taken:
            yield row, f"a slot cannot be called {shown(at.name)}, which is {taken[at.name]}"
        elif (first := first_row.setdefault(at.name, row)) != row:
            yield row, f"the slot {shown(at.name)} is a duplicate of {_line(table, first)}"


def _size_faults(aisle: str, size: RackSize, rows: _Rows) -> Iterator[_Fault]:
    for row, at in rows:
        for what, number, key, most in (
            ("column", at.column, "columns", size.columns),
            ("level", at.level, "levels", size.levels),
            ("depth", at.depth, "depth", size.depth),
        ):
            if not 1 <= number <= most:
                why = f"the site file gives {aisle} {key} = {most}" if number else f"{key} count from 1"
                yield row, f"{shown(at.name)} is at {what} {number}, but {why}"


def _place_faults(table: Table, rows: _Rows) -> Iterator[_Fault]:
    seen: dict[tuple[object, ...], tuple[int, Location]] = {}
    for row, at in rows:
        x = ("column", at.column) if at.x_m is None else at.x_m
        y = ("level", at.level) if at.y_m is None else at.y_m
        for place, same in (
            ((at.side, at.column, at.level, at.depth), "column, level"),
            ((at.side, x, y, at.depth, "measured"), "position"),
        ):
            first, other = seen.setdefault(place, (row, at))
            if first != row:
                twin = f"{shown(other.name)} in {_line(table, first)}"
                yield row, f"{shown(at.name)} is in the same place as {twin}: same side, {same} and depth"
                break
    for row, at in rows:
        if at.depth == 2 and (at.side, at.column, at.level, 1) not in seen:
            yield row, f"{shown(at.name)} is a back slot, but no front slot is listed for its lane"


def _position_faults(table: Table, rows: _Rows, what: str, field: str) -> Iterator[_Fault]:
    """A column or a level has one position, and the positions run one way."""
    given: dict[int, tuple[int, float]] = {}
    for row, at in rows:
        number, metres = getattr(at, what), getattr(at, field)
        if metres is not None:
            first, first_m = given.setdefault(number, (row, metres))
            if abs(metres - first_m) > 1e-3:
                yield (
                    row,
                    f"{what} {number} has {field} = {metres:g}, but {first_m:g} in {_line(table, first)}",
                )
    steps = list(pairwise(sorted(given.items())))
    rises = sum((after[1] > before[1]) - (after[1] < before[1]) for (_, before), (_, after) in steps) >= 0
    for (low, (low_row, low_m)), (high, (row, high_m)) in steps:
        if high_m < low_m if rises else high_m > low_m:
            before = f"{what} {low} has {low_m:g} in {_line(table, low_row)}"
            yield row, f"{what} {high} has {field} = {high_m:g}, which is out of order: {before}"
