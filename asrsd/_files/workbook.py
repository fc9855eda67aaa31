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
from asrsd._files.text import MAX_BYTES

Row = tuple[int, list[str]]  # Its number in the file, and its cells.


@contextmanager
def open_sheets(path: Path, data: IO[bytes]) -> Iterator[dict[str, Callable[[], Iterator[Row]]]]:
    """Sheet name -> a function that starts reading its rows."""
    import openpyxl  # Slow to import, and most files are not workbooks.

    with warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", module="openpyxl"
        )  # About styles and extensions that we do not read.
        with _readable(path):
            parts = zipfile.ZipFile(data).infolist()
            if not any(part.filename.startswith("xl/") for part in parts):
                raise InputError(
                    f"{path} is a zip archive but no xlsx workbook; unpack it, or save it as xlsx"
                )
            if sum(part.file_size for part in parts) > MAX_BYTES:
                raise InputError(f"{path} holds more than the limit of {MAX_BYTES >> 30} GiB; split it")
            book = openpyxl.load_workbook(data, read_only=True, data_only=True)
        try:
            yield {sheet.title: partial(_rows, path, sheet) for sheet in book.worksheets}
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


def _rows(path: Path, sheet: Any) -> Iterator[Row]:
    with _readable(path):
        sheet.reset_dimensions()  # Some exporters understate them, which would cut rows off.
        for number, row in enumerate(sheet.iter_rows(), 1):
            yield number, [_text(cell) for cell in row]


def _text(cell: Any) -> str:
    value = cell.value
    if value is None:
        return ""
    if isinstance(value, datetime | date | time):
        return value.isoformat()
    if isinstance(value, timedelta):
        return repr(value.total_seconds())
    if isinstance(value, int | float) and not isinstance(value, bool):
        if abs(value) >= 1e15:
            return f"{value:.14E}"  # A spreadsheet keeps 15 digits, and this shows that the rest are gone.
        if value == int(value):
            # The format 000000 is how a number shows the leading zeros of an id.
            digits = cell.number_format if re.fullmatch("0+", cell.number_format or "") else ""
            return str(int(value)).zfill(len(digits))
    return str(value)
