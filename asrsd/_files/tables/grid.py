"""From rows of cells to a table: the header is found, and what is no data is left out."""

import marshal
import re
import shlex
import zlib
from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import chain, islice
from typing import Any

import numpy as np

from asrsd._core.model.errors import InputError
from asrsd._files.tables.cell_text import PADDING, tidy
from asrsd._files.tables.guess import guess_columns, heads, looks_like_data, seeming_field
from asrsd._files.tables.option_text import as_flags
from asrsd._files.tables.options import ReadOptions
from asrsd._files.tables.proposal import UnusedColumns, needing
from asrsd._files.tables.schema import NAME_FIELDS, SHIPPING_FIELDS
from asrsd._files.tables.table import (
    CHUNK_ROWS,
    MOST_LEFT_OUT,
    TEXT,
    BadRows,
    Layout,
    LeftOut,
    Table,
    Texts,
    counted,
    line_ranges,
    listed,
    says_something,
    shown,
)
from asrsd._files.values.units import is_unit

Row = tuple[int, list[str]]  # Its number in the file, and its cells.

MAX_ROWS = 20_000_000
MAX_COLUMNS = 1024
HEADER_SEARCH_ROWS = 100
NO_VALUE = "\x01formula"  # Stands for a formula whose value was never saved.
_KEY_FIELDS = ("time", "date", "type", "from", "to", "load", "aisle")  # A row of totals has none of these.
_TOTAL = re.compile(
    r"\*+|(?:\*+ ?)?(?:(?:grand|sub)[ -]?)?"
    r"(?:totals?|sum|(?:gesamt|zwischen)?(?:summe|ergebnis)|gesamt)(?:[ :(].*)?"
    r"|.* (?:total|ergebnis)|\(?\d+ (?:rows?|records?|zeilen)\b.*",
    re.IGNORECASE,
)
_MOST_TOTALS = 10_000
_PIECES = re.compile(r'[,;\t|"]')


class TableBuilder:
    """Gathers columns. Until their length is known they are compressed, or we would hold them twice."""

    def __init__(self, source: str, unit: str, options: ReadOptions, separator: str | None = None) -> None:
        self.source, self.unit, self.separator = source, unit, separator
        self._lines: list[Any] = []
        self._chunks: dict[str, dict[int, bytes]] = {}
        self._rows = 0
        self.options = options
        self.sample: dict[str, Sequence[str]] = {}
        self._skipped: list[int] = []
        self._first_fault = ""
        self._left_out: list[LeftOut] = []

    def bad_row(self, line: int, message: str, content: str | Sequence[str]) -> None:
        """Stops reading, unless bad rows are to be skipped."""
        if not self.options.skip_bad_rows or len(self._skipped) >= MAX_ROWS:
            raise BadRows(message, [line]) from None
        self._first_fault = self._first_fault or message
        self._skipped.append(line)
        if len(self._left_out) <= MOST_LEFT_OUT:
            pieces = _PIECES.split(content) if isinstance(content, str) else content
            self._left_out.append(LeftOut.unsplit(line, "bad", pieces))
        else:  # One row of which nothing is known stands for the rest.
            self._left_out[-1] = LeftOut(line, "bad")

    def no_data(self, rows: Iterable[Row]) -> None:
        """Titles and totals. They are remembered in case one is really the row of a load."""
        room = max(MOST_LEFT_OUT - len(self._left_out), 0)
        self._left_out += [LeftOut.unsplit(line, "no data", row) for line, row in islice(rows, room)]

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
        skipped = [BadRows(self._first_fault, self._skipped)] if self._skipped else []
        origin = self.source, self.unit, self.separator
        return Table(*origin, lines, columns, names, self.sample, skipped, self._left_out)


def name_columns(
    where: str,
    header: Sequence[str],
    sample: Mapping[str, Sequence[str]],
    layout: Layout,
    options: ReadOptions,
) -> dict[str, int]:
    """Field -> its place in the header. Names the columns that are left out."""
    if missing := layout.missing(header):
        raise needing(
            f"{where}: no {' or '.join(missing)} column among {listed(filter(None, header))}; "
            f"say which with {' '.join(f'--column {name}=NAME' for name in missing)}",
            ReadOptions(columns=guess_columns(sample, layout, options)),
        )
    places: dict[str, int] = {}
    for place, name in enumerate(layout.match(header)):
        if name and places.setdefault(name, place) != place:
            twins = listed([header[places[name]], header[place]])
            raise InputError(f"{where}: two columns give the {name} ({twins}); rename or remove one")
    ignored = [name for place, name in enumerate(header) if name and place not in places.values()]
    if ignored:
        guess = ReadOptions(columns=guess_columns(sample, layout, options, surely=True))
        hint = f"; you may want {shlex.join(as_flags(guess))}" if guess.columns else ""
        seeming = {name: seeming_field(name) for name in ignored if not layout.is_ignored(name)}
        doubts = [
            f"{shown(name)} is not read, and may give the {field}; "
            + (f"{shown(header[places[field]])} is read for that" if field in places else _if_so(field, name))
            for name, field in seeming.items()
            if field and field in layout.fields and name not in guess.columns
            # A second column for a pallet is mostly its type or its count, but any hold counts.
            if field not in places or field in SHIPPING_FIELDS
        ]
        text = f"{where}: ignored {counted(len(ignored), 'column')}: {listed(ignored)}{hint}"
        options.note(UnusedColumns("; ".join([text, *doubts]), guess, doubts))
    return places


def _if_so(field: str, name: str) -> str:
    return f"if so, add {shlex.join(as_flags(ReadOptions(columns={name: field})))}"


def likeness(row: Sequence[str], layout: Layout) -> tuple[bool, int, int]:
    """How much a row looks like the header. Failing all else it is the first of the widest rows."""
    row = row[: MAX_COLUMNS + 1]
    return (
        not layout.missing(row),
        len(set(layout.match(row)) - {None}),
        sum(bool(cell.strip()) for cell in row),
    )


def read_grid(builder: TableBuilder, rows: Iterator[Row], layout: Layout) -> Table:
    """The rows below the header, wherever that is."""
    options = builder.options
    head = list(islice(rows, HEADER_SEARCH_ROWS))
    at, header = _find_header(builder, head, layout)
    names = tidy(header, guarded=False)
    if any(names[MAX_COLUMNS:]):
        raise InputError(f"{builder.source} has more than the limit of {MAX_COLUMNS:,} columns")
    header, names = header[:MAX_COLUMNS], names[:MAX_COLUMNS]
    below = chain(head[at + 1 :], rows)
    first = list(islice(below, CHUNK_ROWS))
    units = _units_row(names, first[0][1], layout) if first else {}
    if units:
        del first[0]
        # The unit may be what makes a name ours, as with `Weight` above `lb`.
        names = [name if layout.field_of(name) else units.get(n, name) for n, name in enumerate(names)]
    builder.sample = _sample(names, [row for _, row in first])
    where = builder.source + (f", {builder.unit} {head[at][0]}" if at >= 0 else "")
    places = name_columns(where, names, builder.sample, layout, options)
    if above := [number for number, row in head[: max(at, 0)] if "".join(row).strip(PADDING)]:
        options.note(f"{builder.source}: skipped {counted(len(above), builder.unit)} above the header")
        builder.no_data(head[:at])
    body = _without_totals(builder, _data_rows(builder, chain(first, below), header), places)
    nameless = [place for place, name in enumerate(names) if not name]
    while chunk := list(islice(body, CHUNK_ROWS)):
        if builder.unit == "row":
            chunk = [row for row in chunk if _has_values(builder, row, names, places)]
        grid = list(zip(*(row for _, row in chunk), strict=False)) or [()] * len(names)
        for place in [place for place in nameless if "".join(grid[place]).strip()]:
            options.note(f"{builder.source}: ignored column {place + 1}, which has values but no name")
            nameless.remove(place)
        columns = {
            name: tidy(grid[place], guarded=builder.unit != "record") for name, place in places.items()
        }
        builder.add([line for line, _ in chunk], columns)
    return builder.finish({name: units.get(place, names[place]) for name, place in places.items()})


def _units_row(names: Sequence[str], row: list[str], layout: Layout) -> dict[int, str]:
    """If the row holds nothing but units, the name of each column that has one, with its unit added."""
    cells = enumerate(cell.strip(PADDING + "()[]-") for cell in row[: len(names)])
    units = {place: cell for place, cell in cells if cell}
    known = [place for place, cell in units.items() if is_unit(cell)]
    fields = layout.match(names)
    if (
        not known
        or any(fields[place] in (*NAME_FIELDS, "type") for place in units)
        or any(map(str.isdigit, "".join(units.values())))
    ):
        return {}
    return {place: f"{names[place]} ({cell})" for place, cell in units.items()}


def _find_header(builder: TableBuilder, head: list[Row], layout: Layout) -> tuple[int, list[str]]:
    """Its index in `head`, and its cells. Without one, the index is -1 and the columns have numbers."""
    if not any(any(row) for _, row in head):
        raise InputError(f"{builder.source} is empty")
    at = max(range(len(head)), key=lambda index: likeness(head[index][1], layout))
    widest = max((row for _, row in head), key=len)
    numbers = [str(number) for number in range(1, len(widest) + 1)]
    is_data = looks_like_data(head[at][1])
    below = [row for _, row in head[at + 1 :]]
    if (builder.options.no_header or builder.unit == "record") and (is_data or layout.missing(head[at][1])):
        return -1, numbers
    if is_data and layout.missing(head[at][1]) and not heads(head[at][1], below):
        guess = guess_columns(_sample(numbers, [row for _, row in head]), layout, builder.options)
        if guess or not layout.missing(numbers):
            raise needing(f"{builder.source} seems to have no header", ReadOptions(no_header=True))
    return at, head[at][1]


def _sample(names: Sequence[str], rows: list[list[str]]) -> dict[str, Sequence[str]]:
    return {
        name: tidy([row[place] if place < len(row) else "" for row in rows], guarded=False)
        for place, name in enumerate(names[:256])
        if name
    }


def _has_values(builder: TableBuilder, row: Row, names: Sequence[str], places: dict[str, int]) -> bool:
    line, texts = row
    for place in places.values():
        if texts[place] == NO_VALUE:
            builder.bad_row(
                line,
                f"{builder.source}, row {line}, column {shown(names[place])}: the formula has no saved "
                "value; open the workbook in a spreadsheet program and save it again",
                texts,
            )
            return False
    return True


def _data_rows(builder: TableBuilder, rows: Iterable[Row], header: list[str]) -> Iterator[Row]:
    """Rows as wide as the header, less blank ones, rules and repeated headers."""
    width, header_text = len(header), "".join(header).strip(PADDING)
    first_short = None
    for line, row in rows:
        text = "".join(row).strip(PADDING)
        if not text.strip("-=+` ") or (text == header_text and not text.isdigit()):
            continue
        if len(row) != width:
            if builder.separator and "".join(row[width:]).strip(PADDING):
                builder.bad_row(
                    line,
                    f"{builder.source}, line {line}: {len(row)} cells under {width} column names; "
                    f"a value that holds {builder.separator!r} must be in double quotes",
                    row,
                )
                continue
            if (
                builder.separator
                and "".join(header[len(row) :]).strip(PADDING)
                and not _TOTAL.fullmatch(text)
            ):
                first_short = first_short or line
            row[width:] = []
            row.extend([""] * (width - len(row)))
        yield line, row
    if first_short:
        builder.options.note(
            f"{builder.source}, line {first_short}: too few cells; here and below, the rest count as empty"
        )


def _without_totals(builder: TableBuilder, rows: Iterable[Row], places: dict[str, int]) -> Iterator[Row]:
    """A row of totals names no time, movement or load. It has a word such as Total, or closes the file."""
    keys = [places[name] for name in _KEY_FIELDS if name in places]
    keys = [*keys, places["slot"]] if len(keys) < 2 and "slot" in places else keys or [*places.values()][:1]
    skipped: list[int] = []
    unlabelled: list[Row] = []  # They are totals only if no other row follows.

    def has(row: list[str], *names: str) -> bool:
        """A further line of a pallet may leave its load and slot blank, and then looks like a total."""
        return any(says_something(name, row[places[name]].strip(PADDING)) for name in names if name in places)

    for line, row in rows:
        key = row[keys[0]].strip(PADDING)
        is_total = (not key or _TOTAL.fullmatch(key)) and all(
            not (cell := row[place].strip(PADDING)) or _TOTAL.fullmatch(cell) for place in keys
        )
        is_total = is_total and not has(row, "hold", "expires")
        if is_total and any(_TOTAL.fullmatch(cell.strip(PADDING)) for cell in row):
            skipped += [*(number for number, _ in unlabelled), line]
            builder.no_data([(line, [row[place] for place in keys])])
            unlabelled.clear()
        elif is_total and len(unlabelled) < _MOST_TOTALS and any(map(_is_sum, row)) and not has(row, "lot"):
            unlabelled.append((line, row))
        else:
            if unlabelled:
                yield from unlabelled
                unlabelled.clear()
            yield line, row
    if skipped := skipped + [line for line, _ in unlabelled]:
        which = f"{builder.unit}{'s' if skipped[1:] else ''} {line_ranges(skipped, 20)}"
        builder.options.note(f"{builder.source}: skipped {counted(len(skipped), 'row')} of totals ({which})")


def _is_sum(cell: str) -> bool:
    return cell == NO_VALUE or bool(re.fullmatch(r"\s*-?\d[\d.,'\s]*-?(\s[^\W\d]+)?\s*", cell[:60]))
