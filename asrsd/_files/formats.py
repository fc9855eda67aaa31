"""CSV and its kin, JSON Lines and xlsx, told apart by content and read into one kind of table."""

import csv
import io
import json
import marshal
import re
import unicodedata
import zlib
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from pathlib import Path
from typing import IO, Any

import numpy as np

from asrsd._core.model.errors import InputError
from asrsd._files.options import ReadOptions
from asrsd._files.table import CHUNK_ROWS, TEXT, Layout, Table, Texts, counted, fold, listed, shown
from asrsd._files.text import MAX_WHOLE_BYTES, find_encoding, open_bytes, peek
from asrsd._files.workbook import Row, open_sheets

MAX_ROWS = 20_000_000
HEADER_SEARCH_ROWS = 100
_SEPARATORS = ",;\t|"
_TOTALS = {"total", "totals", "grandtotal", "sum", "summe", "gesamt", "gesamtsumme"}
# The two ways to keep a spreadsheet from running or rounding a text: '=1+1 and ="007".
# Databases write NULL or \N for nothing, so a text that really is one of those is guarded too.
_RISKY = re.compile(r"'*(?:\s*[-=+@].*|NULL|\\N)", re.DOTALL)
_GUARDED = re.compile(rf"""'({_RISKY.pattern})|="([^"]*)"|NULL|\\N""", re.DOTALL)
_PADDING = " \t\r\n\0\x1a\xa0\u2007\u200b\u202f\u3000\ufeff"


def read_table(path: Path, layout: Layout, options: ReadOptions) -> Table:
    with open_bytes(path) as data:
        start = peek(data, 4)
        if start == b"PK\x03\x04":
            return _read_workbook(path, data, layout, options)
        if start == b"\xd0\xcf\x11\xe0":
            raise InputError(
                f"{path} is an old (.xls) or password-protected workbook; save it as xlsx or CSV"
            )
        remedy = "name the encoding with --encoding (cp1250, cp1251, cp932, gbk, ...) or save it as UTF-8"
        encoding = find_encoding(path, data, remedy=remedy, declared=options.encoding, note=options.note)
        text = io.TextIOWrapper(data, encoding)
        head = list(islice(text, HEADER_SEARCH_ROWS))
        first = next((line for line in head if not _is_filler(line)), "").lstrip(_PADDING)
        if not first and ".jsonl" in path.name.lower():  # It has no header, so this is how it holds no rows.
            return _Builder(str(path), "line").finish({name: name for name in layout.missing([])})
        if not first:
            raise InputError(f"{path} is empty")
        if re.match(r"\{|\[\s*(\{|\]|$)", first):
            return _read_json(str(path), first, chain(head, text), layout, options)
        return _read_csv(str(path), head, text, layout, options)


def guard(text: str) -> str:
    """A text as a CSV cell that no spreadsheet runs as a formula. Reading takes the guard off again."""
    return f"'{text}" if _RISKY.fullmatch(text) else text


def _is_filler(line: str) -> bool:
    """Blank, a comment, or the code fence of whatever the text was copied from."""
    return not (line := line.strip(_PADDING)) or line.startswith(("//", "```"))


class _Builder:
    """Gathers columns. Until their length is known they are compressed, or we would hold them twice."""

    def __init__(self, source: str, unit: str, separator: str | None = None) -> None:
        self.source, self.unit, self.separator = source, unit, separator
        self._lines: list[Any] = []
        self._chunks: dict[str, dict[int, bytes]] = {}
        self._rows = 0

    def add(self, lines: Sequence[int], columns: dict[str, Sequence[str]]) -> None:
        self._rows += len(lines)
        if self._rows > MAX_ROWS:
            raise InputError(f"{self.source} has more than the limit of {MAX_ROWS:,} rows; split it")
        for name, column in columns.items():
            self._chunks.setdefault(name, {})[self._rows - len(lines)] = zlib.compress(
                marshal.dumps(list(column), 2), 1
            )
        self._lines.append(np.array(lines, dtype=np.int32))

    def finish(self, names: dict[str, str]) -> Table:
        columns: dict[str, Texts] = {}
        for name in names:
            columns[name] = np.zeros(self._rows, dtype=TEXT)
            for start, packed in self._chunks.pop(name, {}).items():
                chunk = marshal.loads(zlib.decompress(packed))
                columns[name][start : start + len(chunk)] = chunk
        lines = np.concatenate([np.zeros(0, dtype=np.int32), *self._lines])
        return Table(self.source, self.unit, self.separator, lines, columns, names)


def _tidy(column: Sequence[str], *, guarded: bool) -> Sequence[str]:
    """Cells without padding, and with each accent in its one composed form."""
    joined = "".join(column)
    if not (joined.isascii() and joined.isprintable() and " " not in joined):
        column = [unicodedata.normalize("NFC", cell.strip(_PADDING)) for cell in column]
    if guarded and any(sign in joined for sign in ("'", '="', "NULL", "\\N")):
        column = [
            match[1] or match[2] or "" if (match := _GUARDED.fullmatch(cell)) else cell for cell in column
        ]
    return column


def _name_columns(where: str, header: Sequence[str], layout: Layout, options: ReadOptions) -> dict[str, int]:
    """Field -> its place in the header. Names the columns that are left out."""
    if layout.missing(header):
        raise layout.no_header(where, header)
    places: dict[str, int] = {}
    for place, name in enumerate(layout.match(header)):
        if name and places.setdefault(name, place) != place:
            twins = listed([header[places[name]], header[place]])
            raise InputError(f"{where}: two columns give the {name} ({twins}); rename or remove one")
    ignored = [name for place, name in enumerate(header) if name and place not in places.values()]
    if ignored:
        options.note(f"{where}: ignored {counted(len(ignored), 'column')}: {listed(ignored)}")
    return places


def _likeness(row: Sequence[str], layout: Layout) -> tuple[bool, int, int]:
    """How much a row looks like the header. Failing all else it is the first of the widest rows."""
    return (
        not layout.missing(row),
        len(set(layout.match(row)) - {None}),
        sum(bool(cell.strip()) for cell in row),
    )


def _read_grid(builder: _Builder, rows: Iterator[Row], layout: Layout, options: ReadOptions) -> Table:
    """The rows below the header, wherever that is."""
    head = list(islice(rows, HEADER_SEARCH_ROWS))
    if not any(any(row) for _, row in head):
        raise InputError(f"{builder.source} is empty")
    at = max(range(len(head)), key=lambda index: _likeness(head[index][1], layout))
    line, header = head[at]
    names = _tidy(header, guarded=False)
    places = _name_columns(f"{builder.source}, {builder.unit} {line}", names, layout, options)
    if above := [number for number, row in head[:at] if "".join(row).strip(_PADDING)]:
        options.note(f"{builder.source}: skipped {counted(len(above), builder.unit)} above the header")
    body = _data_rows(builder, chain(head[at + 1 :], rows), header, options)
    nameless = [place for place, name in enumerate(names) if not name]
    while chunk := list(islice(body, CHUNK_ROWS)):
        lines, grid = zip(*chunk, strict=True)
        for place in [place for place in nameless if any(row[place].strip() for row in grid)]:
            options.note(f"{builder.source}: ignored column {place + 1}, which has values but no name")
            nameless.remove(place)
        builder.add(
            lines, {name: _tidy([row[i] for row in grid], guarded=True) for name, i in places.items()}
        )
    return builder.finish({name: names[place] for name, place in places.items()})


def _data_rows(
    builder: _Builder, rows: Iterable[Row], header: list[str], options: ReadOptions
) -> Iterator[Row]:
    """Rows as wide as the header, less blank ones, rules, repeated headers and a closing total."""
    width, header_text = len(header), "".join(header).strip(_PADDING)
    first_short = None
    total: Row | None = None
    for line, row in rows:
        text = "".join(row).strip(_PADDING)
        if not text.strip("-=+`") or text == header_text:
            continue
        if total:  # More rows follow, so it was no closing total.
            yield total
            total = None
        if len(row) != width:
            if builder.separator and "".join(row[width:]).strip(_PADDING):
                raise InputError(
                    f"{builder.source}, line {line}: {len(row)} cells under {width} column names; "
                    f"a value that holds {builder.separator!r} must be in double quotes"
                )
            if builder.separator and "".join(header[len(row) :]).strip(_PADDING):
                first_short = first_short or line
            row.extend([""] * (width - len(row)))
        if text[0] in "TtGgSs" and fold(re.sub(r"\d", "", text)) in _TOTALS:
            total = line, row
        else:
            yield line, row
    if first_short:
        options.note(
            f"{builder.source}, line {first_short}: too few cells; here and below, the rest count as empty"
        )
    if total:
        options.note(f"{builder.source}, {builder.unit} {total[0]}: skipped the row of totals")


def _read_csv(
    source: str, head: list[str], rest: Iterable[str], layout: Layout, options: ReadOptions
) -> Table:
    def split(line: str, separator: str) -> list[str]:
        return next(csv.reader([line[:10_000]], delimiter=separator, skipinitialspace=True), [])

    trials = [(index, separator) for index in range(len(head)) for separator in _SEPARATORS]
    at, separator = max(trials, key=lambda trial: _likeness(split(head[trial[0]], trial[1]), layout))
    # A title need not be valid CSV, so its quotes are dropped.
    lines: Iterable[str] = chain((line.replace('"', "") for line in head[:at]), head[at:], rest)
    padded_quote = re.compile(rf'" +(?={re.escape(separator)}|$)')
    if padded_quote.search(head[at]):
        lines = (padded_quote.sub('"', line) for line in lines)
    return _read_grid(
        _Builder(source, "line", separator), _csv_rows(source, lines, separator), layout, options
    )


def _csv_rows(source: str, lines: Iterable[str], separator: str) -> Iterator[Row]:
    # Strict, because a lenient reader lets one stray quote swallow the rows after it.
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    line = 1
    try:
        for row in reader:
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"{source}, line {line}: a quoted value is not closed properly, or is too long ({error}); "
            'inside quotes, write a quote as ""'
        ) from None


def _read_workbook(path: Path, data: IO[bytes], layout: Layout, options: ReadOptions) -> Table:
    with open_sheets(path, data) as sheets:
        headers = {
            name: max(
                (row for _, row in islice(rows(), HEADER_SEARCH_ROWS)),
                key=lambda row: _likeness(row, layout),
                default=[],
            )
            for name, rows in sheets.items()
        }
        name = _choose_sheet(path, headers, layout, options)
        return _read_grid(_Builder(f"{path}, sheet {shown(name)}", "row"), sheets[name](), layout, options)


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
    best = fitting[0] if fitting else max(named or own, key=lambda name: _likeness(headers[name], layout))
    if len(headers) > 1 and best not in named:
        options.note(f"{path}: read the sheet {shown(best)}, of {listed(headers)}")
    return best


def _read_json(source: str, first: str, lines: Iterable[str], layout: Layout, options: ReadOptions) -> Table:
    one_a_line = first.startswith("{") and first.rstrip() != "{"
    builder = _Builder(source, "line" if one_a_line else "record")
    records = _json_lines(source, lines) if one_a_line else _json_document(source, lines)
    keys: dict[str, str | None] = {}  # Every key so far -> its field.
    while chunk := list(islice(records, CHUNK_ROWS)):
        for line, record in chunk:
            if not isinstance(record, dict):
                raise InputError(f"{source}, {builder.unit} {line}: expected a JSON object, in braces")
        numbers, objects = zip(*chunk, strict=True)
        present = dict.fromkeys(chain.from_iterable(objects))
        keys |= {key: layout.field_of(key) for key in present if key not in keys}
        columns = {
            key: [_json_cell(record.get(key), keys[key]) for record in objects]
            for key in present
            if keys[key]
        }
        builder.add(numbers, {key: _tidy(column, guarded=False) for key, column in columns.items()})
    if not keys:
        raise InputError(f"{source} is empty")
    header = list(keys)
    names = {name: header[place] for name, place in _name_columns(source, header, layout, options).items()}
    table = builder.finish({key: key for key in names.values()})
    table.columns, table.names = {name: table.columns[key] for name, key in names.items()}, names
    return table


def _json_cell(value: object, field: str | None) -> str:
    if isinstance(value, str) and field != "meta":
        # JSON can spell half of a surrogate pair, which is no character.
        return value if value.isascii() else value.encode(errors="backslashreplace").decode()
    if value is None:
        return ""
    return repr(value) if type(value) in (int, float) else json.dumps(value)


def _json_lines(source: str, lines: Iterable[str]) -> Iterator[tuple[int, Any]]:
    for number, line in enumerate(lines, 1):
        if line.startswith("{") or not _is_filler(line):
            try:
                yield number, json.loads(line.strip(_PADDING).removesuffix(","))
            except (ValueError, RecursionError) as error:
                raise _not_json(source, number, error) from None


def _json_document(source: str, lines: Iterable[str]) -> Iterator[tuple[int, Any]]:
    """The items of one array, or objects that are each spread over several lines."""
    buffer = io.StringIO()
    for line in lines:
        buffer.write("\n" if _is_filler(line) else line)
        if buffer.tell() > MAX_WHOLE_BYTES:
            raise InputError(f"{source}: over {MAX_WHOLE_BYTES >> 20} MiB, JSON must have one object a line")
    text, decoder, gap = buffer.getvalue(), json.JSONDecoder(), re.compile(r"[\s,]*")
    buffer.close()
    in_array = text.lstrip().startswith("[")
    at, end = (text.index("[") + 1, text.rfind("]")) if in_array else (0, len(text))
    if in_array and (end < 0 or text[end + 1 :].strip()):
        raise InputError(f"{source}: the JSON array does not end with ]; is the file cut short?")
    number = 0
    while (space := gap.match(text, at)) and space.end() < end:
        try:
            record, at = decoder.raw_decode(text, space.end())
        except (ValueError, RecursionError) as error:
            raise _not_json(source, getattr(error, "lineno", text.count("\n", 0, at) + 1), error) from None
        number += 1
        yield number, record


def _not_json(source: str, line: int, error: Exception) -> InputError:
    if isinstance(error, json.JSONDecodeError):
        return InputError(f"{source}, line {line}, column {error.colno}: not valid JSON: {error.msg}")
    return InputError(
        f"{source}, line {line}: the JSON is nested too deeply, or has a number that is too long"
    )
