"""The sheets of an xlsx workbook, with each cell as the text that a CSV file would hold."""

import re
import warnings
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import date, datetime, time, timedelta
from functools import partial
from pathlib import Path
from typing import IO, Any

from asrsd._core.model.errors import InputError
from asrsd._files.tables.grid import MAX_COLUMNS, NO_VALUE, Row
from asrsd._files.tables.text import MAX_BYTES

_MERGED = re.compile(rb'mergeCell ref="([A-Z]{1,3}\d{1,7}:[A-Z]{1,3}\d{1,7})"')


@contextmanager
def open_sheets(path: Path, data: IO[bytes]) -> Iterator[dict[str, Callable[[], Iterator[Row]]]]:
    """Sheet name -> a function that starts reading its rows."""
    import openpyxl  # Slow to import, and most files are not workbooks.

    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", module="openpyxl"
        )  # About styles and extensions that we do not read.
        with _readable(path):
            archive = zipfile.ZipFile(data)
            parts = archive.infolist()
            if not any(part.filename.startswith("xl/") for part in parts):
                raise InputError(
                    f"{path} is a zip archive but no xlsx workbook; unpack it, or save it as xlsx"
                )
            if sum(part.file_size for part in parts) > MAX_BYTES:
                raise InputError(f"{path} holds more than the limit of {MAX_BYTES >> 30} GiB; split it")
            book = openpyxl.load_workbook(data, read_only=True, data_only=True)
            # Programs that cannot calculate write 0 for each formula, and ask for this.
            uncalculated = "xl/workbook.xml" in archive.namelist() and bool(
                re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml"))
            )
        try:
            yield {sheet.title: partial(_rows, path, sheet, uncalculated) for sheet in book.worksheets}
        finally:
            book.close()


@contextmanager
def _readable(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # openpyxl passes on whatever its zip and XML readers raise.
        raise InputError(f"{path} is not a readable xlsx workbook: {error}") from None


def _rows(path: Path, sheet: Any, uncalculated: bool) -> Iterator[Row]:
    """The rows as the file lists them. openpyxl's own `iter_rows` drops those that are numbered oddly."""
    with _readable(path):
        merged, shared, number = _merged_down(sheet), {}, 0
        with sheet._get_source() as source:
            for stated, found in _parser(sheet, source, uncalculated).parse():
                number = max(found[0]["row"] if found else stated, number + 1)
                texts = {
                    cell["column"]: _text(sheet, cell)
                    for cell in found
                    if cell["value"] is not None and cell["column"] <= MAX_COLUMNS
                }
                for column, last in merged.pop(number, ()):
                    shared[column] = last, texts.get(column, "")
                texts |= {column: text for column, (last, text) in shared.items() if number <= last}
                yield number, [texts.get(column, "") for column in range(1, max(texts, default=0) + 1)]


def _parser(sheet: Any, source: IO[bytes], uncalculated: bool) -> Any:
    """openpyxl's parser, made to tell a formula without a value from an empty cell."""
    from openpyxl.worksheet._reader import FORMULA_TAG, WorkSheetParser

    book = sheet.parent
    parser = WorkSheetParser(
        source, sheet._shared_strings, True, book.epoch, book._date_formats, book._timedelta_formats
    )
    parse_cell = parser.parse_cell

    def marking(element: Any) -> Any:
        cell = parse_cell(element)
        if element.find(FORMULA_TAG) is not None:
            empty = cell["value"] is None and element.get("t") != "str"
            if empty or (uncalculated and element.findtext("{*}v") == "0"):
                cell["value"] = NO_VALUE
        return cell

    parser.parse_cell = marking
    return parser


def _merged_down(sheet: Any) -> dict[int, list[tuple[int, int]]]:
    """First row -> the column and last row of each cell that spans rows. Only its first row has the value."""
    from openpyxl.utils import range_boundaries

    merged: dict[int, list[tuple[int, int]]] = {}
    with sheet._get_source() as source:
        block = b""
        while more := source.read(2**20):
            block = block[-64:] + more
            for span in _MERGED.findall(block):
                column, first, _, last = range_boundaries(span.decode())
                if last > first and column <= MAX_COLUMNS:
                    merged.setdefault(first, []).append((column, last))
    return merged


def _text(sheet: Any, cell: dict[str, Any]) -> str:
    value = cell["value"]
    if isinstance(value, datetime) and value.time() == time():
        return value.date().isoformat()  # A spreadsheet has no other way to hold a day.
    if isinstance(value, datetime | date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return repr(value.total_seconds())
    if isinstance(value, int | float) and not isinstance(value, bool):
        if abs(value) >= 1e15:
            return f"{value:.14E}"  # A spreadsheet keeps 15 digits, and this shows that the rest are gone.
        if value == int(value):
            # The format 000000 is how a number shows the leading zeros of an id.
            from openpyxl.cell.read_only import ReadOnlyCell

            form = ReadOnlyCell(sheet, **cell).number_format if cell["style_id"] else ""
            digits = form if re.fullmatch("0+", form or "") else ""
            return str(int(value)).zfill(len(digits))
    return str(value)
