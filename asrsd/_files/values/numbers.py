"""Columns of numbers, with either decimal mark, any grouping of thousands, and their units."""

import math
import re

import numpy as np
from numpy.typing import NDArray

from asrsd._core.model.site import Floats
from asrsd._files.tables.options import DecimalMark, ReadOptions
from asrsd._files.tables.proposal import needing
from asrsd._files.tables.schema import MEASURE_FIELDS
from asrsd._files.tables.table import Table, cells, shown
from asrsd._files.values.units import SIZES, dimension_of, plain, size_of, unit_in_name, words_of

_SPACED = re.compile(r"(?<=\d)[ '’](?=\d{3}(?!\d))")
_FORMS = {
    DecimalMark.POINT: re.compile(r"[-+]?([1-9]\d{0,2}(,\d{3})+|\d+|(?=\.\d))(\.\d*)?([eE][-+]?\d+)?"),
    DecimalMark.COMMA: re.compile(r"[-+]?([1-9]\d{0,2}(\.\d{3})+|\d+|(?=,\d))(,\d*)?([eE][-+]?\d+)?"),
}
_TO_PYTHON = {
    DecimalMark.POINT: str.maketrans("", "", ","),
    DecimalMark.COMMA: str.maketrans(",", ".", "."),
}
_NUMERIC_FIELDS = (
    "time",
    "due",
    "deadline",
    "eta",
    "height_m",
    "weight_kg",
    "fill",
    "quantity",
    *MEASURE_FIELDS,
)
_WITH_UNIT = re.compile(r"(.*[\d.,]) ?([a-z]+\.?|[\"'#%]+)")
_FEET_AND_INCHES = re.compile(r"(\d+) ?(?:'|ft\.?)[ -]?(\d[\d.,]*) ?(?:\"|''|in\.?)?")
_UNIT_COLUMN = re.compile("unit|unid|uom|einheit|eenheid|gewei|meins|^u/?m$|^me$", re.IGNORECASE)
_TALLEST_M = 10  # No load is taller, so greater numbers are in another unit.


def is_number(cell: str) -> bool:
    return bool(_marks_that_fit(_bare(cell)))


def read_numbers(table: Table, name: str, options: ReadOptions) -> NDArray[np.float64]:
    """A column as floats in the field's own unit, with NaN for an empty cell."""
    dimension, column = dimension_of(name), table.columns[name]
    if name == "time" and np.strings.isdecimal(column).all() and (np.strings.str_len(column) < 20).all():
        return np.fromiter(map(float, cells(column)), dtype=np.float64, count=len(column))
    mark = options.decimal or _decimal_mark(table, name)

    def number(text: str, cell: str) -> float:
        if not _FORMS[mark].fullmatch(text):
            how = f" with a decimal {mark}, as the others are" if _marks_that_fit(text) else ""
            raise ValueError(f"{shown(cell)} is not a number{how}")
        if math.isinf(value := float(text.translate(_TO_PYTHON[mark]))):
            raise ValueError(f"{shown(cell)} is too large")
        return value

    def parse(cell: str) -> tuple[float, float]:
        """The number, and the size of the unit that the cell itself gives, or else NaN."""
        if not cell:
            return math.nan, math.nan
        if cell.isdecimal() and len(cell) < 20:
            return float(cell), math.nan
        if dimension == "height" and (parts := _FEET_AND_INCHES.fullmatch(plain(cell))):
            return 12 * number(parts[1], cell) + number(parts[2], cell), size_of("in", "height")
        text, unit = _split_unit(cell)
        if unit and dimension:
            return number(text, cell), size_of(unit, dimension)
        if (name, unit) == ("fill", "%"):
            return number(text, cell), 0.01
        return number(text if name == "quantity" else _bare(cell), cell), math.nan

    numbers, sizes = np.fromiter(table.parse(name, parse), dtype=(np.float64, 2)).reshape(-1, 2).T.copy()
    if not dimension and name != "fill":
        return np.array(numbers)
    if (bare := np.flatnonzero(np.isnan(sizes) & ~np.isnan(numbers))).size:
        sizes[bare] = _unit_sizes(table, name, bare, numbers, sizes, options)
    with np.errstate(over="ignore"):
        # Rounded, or 145 cm would not fit a slot of 1.45 m.
        converted: Floats = np.where(sizes == 1, numbers, np.round(numbers * sizes, 9))
    return converted


def _unit_sizes(
    table: Table, name: str, rows: NDArray[np.intp], numbers: Floats, sizes: Floats, options: ReadOptions
) -> Floats | float:
    """For the rows whose cells give no unit: by a column of units, the column's name, or the option."""
    title, dimension = table.names.get(name, name), dimension_of(name)
    if dimension is None:
        return 0.01 if {"%", "percent", "pct", "prozent"} & set(words_of(title)) else 1.0
    remedy = f"say which it is with --unit {dimension}=UNIT"
    if (column := f"{dimension}_unit") in table.columns:
        table.columns[column][np.isnan(numbers)] = ""
        given = table.parse(column, lambda cell: size_of(cell, dimension) if cell else math.nan)
        by_row = np.fromiter(given, dtype=np.float64)[rows]
        if (lacking := rows[np.isnan(by_row) & (numbers[rows] != 0)]).size:
            raise table.bad_rows(lacking, column, f"the {dimension} has no unit")
        return np.nan_to_num(by_row, nan=1.0)
    stated = unit_in_name(title, dimension)
    if unit := stated if stated in SIZES[dimension] else options.units.get(dimension, stated):
        try:
            size = size_of(unit, dimension)
        except ValueError as error:
            raise table.error(rows[0], name, f"{error}; {remedy}") from None
        if size != 1:
            options.note(f"{table.source}: converted {shown(title)} from {unit} to {name.rpartition('_')[2]}")
        return size
    cell = shown(table.columns[name][rows[0]])
    for other, sample in table.sample.items():
        units = [SIZES[dimension].get(plain(each)) for each in sample[:200] if each]
        if (
            other not in table.names.values()
            and _UNIT_COLUMN.search(other)
            and units
            and all(units)
            and set(units) != {1}
        ):
            problem = (
                f"{table.where(rows[0], name)}: {cell} has no unit, unless {shown(other)} gives it; {remedy}"
            )
            raise needing(problem, ReadOptions(columns={other: column}))
    if (sizes[~np.isnan(sizes)] != 1).any():
        raise table.error(rows[0], name, f"{cell} has no unit, though other rows have one; {remedy}")
    if name == "height_m" and np.median(numbers[rows]) > _TALLEST_M:
        raise table.error(rows[0], name, f"{cell} is too tall to be in metres; {remedy}")
    if name in ("height_m", "weight_kg"):
        assumed = f"names no unit, so read in {name.rpartition('_')[2]}"
        options.note(f"{table.source}: {shown(title)} {assumed}; if that is wrong, {remedy}")
    return 1.0


def _bare(cell: str) -> str:
    """Without spaces or apostrophes between thousands, and with its minus sign in front."""
    if cell.isascii() and cell[-1:].isdigit() and " " not in cell and "'" not in cell:
        return cell
    text = _SPACED.sub("", plain(cell)).replace("\u2212", "-")
    return f"-{text[:-1]}" if text.endswith("-") else text  # SAP writes 25- for -25.


def _split_unit(cell: str) -> tuple[str, str]:
    text = _bare(cell)
    parts = None if text[-1:].isdigit() else _WITH_UNIT.fullmatch(text)
    return (parts[1], parts[2]) if parts else (text, "")


def _marks_that_fit(text: str) -> list[DecimalMark]:
    return [mark for mark, form in _FORMS.items() if form.fullmatch(text)]


def _decimal_mark(table: Table, name: str) -> DecimalMark:
    """The mark that some number proves, in this column or else in another. 1,250 and 1.250 prove nothing."""
    proven, doubtful = _evidence(table, name)
    if proven or doubtful is None:
        return proven or DecimalMark.POINT
    for other in _NUMERIC_FIELDS:
        if other != name and other in table.columns and (proven := _evidence(table, other)[0]):
            return proven
    # Semicolons go with decimal commas, and every other format with points. Against that, we ask.
    cell = str(table.columns[name][doubtful])
    usual = DecimalMark.COMMA if table.separator == ";" else DecimalMark.POINT
    if ("," in cell) == (usual is DecimalMark.COMMA):
        return usual
    raise table.error(
        doubtful,
        name,
        f"the mark in {shown(cell)} could set off decimals or thousands; "
        "name the decimal mark with --decimal point or --decimal comma",
    )


def _evidence(table: Table, name: str) -> tuple[DecimalMark | None, int | None]:
    """The mark that the column proves, and the first row that reads differently under each."""
    doubtful = None
    for row, cell in enumerate(cells(table.columns[name])):
        if "." in cell or "," in cell:
            marks = _marks_that_fit(_split_unit(cell)[0])
            if len(marks) == 1:
                return marks[0], doubtful
            if marks and doubtful is None:
                doubtful = row
    return None, doubtful
