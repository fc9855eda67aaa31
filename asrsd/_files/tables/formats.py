"""CSV and its kin, JSON and xlsx, told apart by content and read into one kind of table."""

import csv
import io
import re
from collections import deque
from collections.abc import Iterable, Iterator
from itertools import chain, count, islice
from pathlib import Path
from typing import IO

from asrsd._core.model.errors import InputError
from asrsd._files.tables.cell_text import PADDING, SEPARATORS, is_filler
from asrsd._files.tables.grid import HEADER_SEARCH_ROWS, MAX_ROWS, Row, TableBuilder, likeness, read_grid
from asrsd._files.tables.json_records import is_json, read_json
from asrsd._files.tables.options import ReadOptions
from asrsd._files.tables.table import Layout, Table, fold, listed, shown
from asrsd._files.tables.text import MAX_WHOLE_BYTES, find_encoding, has_more_lines, open_bytes, peek
from asrsd._files.tables.workbook import open_sheets

MAX_LINE = 1_000_000


def read_table(path: Path, layout: Layout, options: ReadOptions) -> Table:
    with open_bytes(path) as data:
        start = peek(data, 4)
        if start == b"PK\x03\x04":
            return _read_workbook(path, data, layout, options)
        if start == b"\xd0\xcf\x11\xe0":
            raise InputError(
                f"{path} is an old (.xls) or password-protected workbook; save it as xlsx or CSV"
            )
        if _has_too_many_rows(path, data):
            raise InputError(f"{path} has more than the limit of {MAX_ROWS:,} rows; split it")
        remedy = "name the encoding with --encoding (cp1250, cp1251, cp932, gbk, ...) or save it as UTF-8"
        encoding = find_encoding(path, data, remedy=remedy, declared=options.encoding, note=options.note)
        text = io.TextIOWrapper(data, encoding)
        text_lines = _lines(path, text)
        head = list(islice(text_lines, HEADER_SEARCH_ROWS))
        first = next((line for line in head if not is_filler(line)), "").lstrip(PADDING)
        if not first and ".jsonl" in path.name.lower():  # It has no header, so this is how it holds no rows.
            return TableBuilder(str(path), "line", options).finish(
                {name: name for name in layout.missing([])}
            )
        if not first:
            raise InputError(f"{path} is empty")
        if is_json(first):
            return read_json(str(path), first, chain(head, text_lines), layout, options)
        return _read_csv(str(path), head, text_lines, layout, options)


def _has_too_many_rows(path: Path, data: IO[bytes]) -> bool:
    """By its lines, which are a hundred times as quick to count. A JSON array may spread a row over many."""
    first = peek(data, 64).lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n")[:1]
    return first != b"[" and has_more_lines(path, data, MAX_ROWS + (first != b"{"))


def _lines(path: Path, text: IO[str]) -> Iterator[str]:
    """Only a JSON document may be one long line."""
    for number in count(1):
        line = text.readline(MAX_LINE)
        if len(line) == MAX_LINE and line[-1] != "\n" and number == 1 and is_json(line.lstrip(PADDING)):
            line += text.readline(MAX_WHOLE_BYTES)
        elif len(line) == MAX_LINE and line[-1] != "\n":
            raise InputError(f"{path}, line {number}: longer than the limit of {MAX_LINE:,} characters")
        if not line:
            return
        yield line


def _read_csv(
    source: str, head: list[str], rest: Iterable[str], layout: Layout, options: ReadOptions
) -> Table:
    def split(line: str, separator: str) -> list[str]:
        return next(csv.reader([line[:10_000]], delimiter=separator, skipinitialspace=True), [])

    starts = [(index, separator) for index in range(len(head)) for separator in SEPARATORS]
    at, separator = max(starts, key=lambda start: likeness(split(head[start[0]], start[1]), layout))
    if options.no_header and layout.missing(split(head[at], separator)):
        at = 0
    # A title need not be valid CSV, so its quotes are dropped.
    lines: Iterable[str] = chain((line.replace('"', "") for line in head[:at]), head[at:], rest)
    padded_quote = re.compile(rf'" +(?={re.escape(separator)}|$)')
    if padded_quote.search(head[at]):
        lines = (padded_quote.sub('"', line) for line in lines)
    builder = TableBuilder(source, "line", options, separator)
    return read_grid(builder, _csv_rows(builder, iter(lines), separator), layout)


def _csv_rows(builder: TableBuilder, lines: Iterator[str], separator: str) -> Iterator[Row]:
    taken: list[str] = []  # The lines of the row that is being read.
    again: deque[str] = deque()  # Those that a bad row swallowed.

    def feed() -> Iterator[str]:
        while text := again.popleft() if again else next(lines, ""):
            taken.append(text)
            yield text

    line = 1
    while True:
        try:
            # Strict, because a lenient reader lets one stray quote swallow the rows after it.
            for row in csv.reader(feed(), delimiter=separator, skipinitialspace=True, strict=True):
                yield line, row
                line += len(taken)
                taken.clear()
            return
        except csv.Error as error:
            builder.bad_row(
                line,
                f"{builder.source}, line {line}: a quoted value is not closed properly, or is too long "
                f'({error}); inside quotes, write a quote as ""',
                taken[0],
            )
            line += 1
            again.extendleft(reversed(taken[1:]))
            taken.clear()


def _read_workbook(path: Path, data: IO[bytes], layout: Layout, options: ReadOptions) -> Table:
    with open_sheets(path, data) as sheets:
        headers = {
            name: max(
                (row for _, row in islice(rows(), HEADER_SEARCH_ROWS)),
                key=lambda row: likeness(row, layout),
                default=[],
            )
            for name, rows in sheets.items()
        }
        name = _choose_sheet(path, headers, layout, options)
        builder = TableBuilder(f"{path}, sheet {shown(name)}", "row", options)
        return read_grid(builder, sheets[name](), layout)


def _choose_sheet(path: Path, headers: dict[str, list[str]], layout: Layout, options: ReadOptions) -> str:
    """A stream and its stock may be two sheets of one workbook, and each is known by its columns."""
    if not headers:
        raise InputError(f"{path} is empty")
    own = [name for name in headers if not layout.is_of_other_kind(headers[name])] or list(headers)
    named = [name for name in own if fold(name) in map(fold, options.sheets)]
    fitting = [name for name in own if not layout.missing(headers[name])]
    fitting = [name for name in fitting if name in named] or fitting
    if len(fitting) > 1:
        raise InputError(f"{path}: the sheets {listed(fitting)} could each be meant; choose with --sheet")
    best = fitting[0] if fitting else max(named or own, key=lambda name: likeness(headers[name], layout))
    if len(headers) > 1 and best not in named:
        options.note(f"{path}: read the sheet {shown(best)}, of {listed(headers)}")
    return best
