"""The stock as an Excel workbook. Unlike CSV, that keeps a long or zero-led id from becoming a number.

Writing one takes seconds, so a background process does it, by running this module.
"""

import asyncio
import json
import re
import sys
import tempfile
from collections.abc import AsyncIterable, Iterable
from datetime import datetime
from typing import IO, Any
from zoneinfo import ZoneInfo

from asrsd._console.background import run_python
from asrsd._console.searching import good_until, local

CONTENT_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
COLUMNS = (
    *("load", "sku", "lot", "slot", "where", "place", "hold", "expires", "received", "due"),
    *("height_m", "weight_kg", "tags", "fill", "pallet", "reserved_by"),
)
# openpyxl looks only for the control codes, and one of the others spoils the whole file.
_NOT_IN_XML = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")

_turn = asyncio.Lock()


async def workbook(loads: AsyncIterable[dict[str, Any]], site_zone: str, viewer_zone: str) -> bytes:
    """Times are date cells that read as on the viewer's page."""
    fields = ["since" if name == "received" else name for name in COLUMNS]
    lines = [json.dumps([load.get(name) for name in fields]) async for load in loads]
    async with _turn:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            arguments = ["-P", "-m", __name__, folder, site_zone, viewer_zone]
            return await run_python(arguments, "\n".join(lines).encode())


def _dated(row: list[Any], site: ZoneInfo, viewer: ZoneInfo) -> list[Any]:
    for name in ("expires", "received", "due"):
        if (value := row[at := COLUMNS.index(name)]) is not None:
            moment = datetime.fromisoformat(value).timestamp() if isinstance(value, str) else value
            row[at] = good_until(moment, site, viewer) if name == "expires" else local(moment, viewer)
    return row


def _write(rows: Iterable[list[Any]], file: IO[bytes]) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import WriteOnlyCell

    book = Workbook(write_only=True)
    sheet = book.create_sheet("Stock")
    sheet.freeze_panes = "B2"
    for number in range(len(COLUMNS)):
        sheet.column_dimensions[chr(ord("A") + number)].width = 22

    def cell(value: Any) -> object:
        if not isinstance(value, str | list):
            return value
        text = value if isinstance(value, str) else "|".join(value)
        made = WriteOnlyCell(sheet, _NOT_IN_XML.sub("\ufffd", text))
        made.data_type = "s"  # Never a formula, whatever it starts with.
        return made

    sheet.append(COLUMNS)
    for row in rows:
        sheet.append([cell(value) for value in row])
    book.save(file)


if __name__ == "__main__":
    tempfile.tempdir = sys.argv[1]
    zones = [ZoneInfo(name) for name in sys.argv[2:]]
    _write((_dated(json.loads(line), *zones) for line in sys.stdin), sys.stdout.buffer)
