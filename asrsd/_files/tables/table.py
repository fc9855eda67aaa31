"""A file's rows as columns of text, and the errors that point back into the file."""

import re
import unicodedata
from array import array
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain, groupby, islice
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

from asrsd._core.model.errors import InputError
from asrsd._files.tables.cell_text import NO_DATE, NO_HOLD_WORDS, PADDING
from asrsd._files.tables.options import IGNORE, ReadOptions
from asrsd._files.tables.schema import SHIPPING_FIELDS
from asrsd._files.values.units import field_with_unit

# NumPy packs a short string into 16 bytes, where a list of Python strings needs about 70.
Texts = NDArray[Any]
TEXT = np.dtypes.StringDType()
CHUNK_ROWS = 4096
_FAULTS_SHOWN = 5
_RANGES_LISTED = 1000
_MOST_PASSES = 100
_GOODS_SHOWN = 20
_WORDS_KEPT = 256
MOST_LEFT_OUT = 100_000

T = TypeVar("T")


def cells(column: NDArray[Any]) -> Iterator[Any]:
    """A column's values as Python objects, without making them all at once."""
    return chain.from_iterable(
        column[at : at + CHUNK_ROWS].tolist() for at in range(0, len(column), CHUNK_ROWS)
    )


def fold(word: str) -> str:
    """A word without its letter case, width, spacing and punctuation: `Weight (kg)` is `weightkg`."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", word).casefold()) or word.strip()


def shown(text: str) -> str:
    """A person's text, short and free of control codes, for a message."""
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(texts: Iterable[str], most: int = 20) -> str:
    names = list(texts)
    return ", ".join(map(shown, names[:most])) + (
        f" and {len(names) - most} more" if len(names) > most else ""
    )


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def line_ranges(lines: Iterable[int], most: int = _RANGES_LISTED) -> str:
    """`3, 7-9`, from rising numbers."""
    runs = groupby(enumerate(lines), key=lambda pair: pair[1] - pair[0])
    spans = [[line for _, line in run] for _, run in islice(runs, most + 1)]
    texts = [f"{span[0]}-{span[-1]}" if span[1:] else str(span[0]) for span in spans[:most]]
    return ", ".join(texts) + (" and more" if spans[most:] else "")


class Layout:
    """The fields that a kind of file has, and which of them a column name stands for."""

    def __init__(
        self,
        fields: Sequence[str],
        required: Sequence[Sequence[str]],
        options: ReadOptions,
        unlike: "Layout | None" = None,
    ) -> None:
        self.fields = fields
        self._unlike = unlike
        self._required = required  # One field of each group.
        self._theirs = {fold(name): ours for name, ours in options.columns.items()}
        self._ours = {fold(name): name for name in fields}

    def field_of(self, name: str) -> str | None:
        return self._claim(name)[0]

    def is_ignored(self, name: str) -> bool:
        """Whether the user has said to leave the column out."""
        return self._theirs.get(fold(name)) == IGNORE

    def _claim(self, name: str) -> tuple[str | None, int]:
        """The field, and how sure that is: 2 if the user said so, 1 by its name, 0 by name and unit."""
        told = self._theirs.get(fold(name))
        if told == IGNORE or told in self.fields:  # Any other is meant for another kind of file.
            return None if told == IGNORE else told, 2
        if ours := self._ours.get(fold(name)):
            return ours, 1
        return field_with_unit(name, self.fields), 0

    def match(self, names: Sequence[str]) -> list[str | None]:
        """The field of each column. A column with a surer claim displaces the others."""
        claims = [self._claim(name) for name in names]
        surest = dict(sorted(claims, key=lambda claim: claim[1]))
        fields: list[str | None] = []
        for ours, sureness in claims:
            # One measure in two units is no conflict, so the first will do.
            fields.append(ours if sureness == surest[ours] and (sureness or ours not in fields) else None)
        return fields

    def missing(self, names: Sequence[str]) -> list[str]:
        fields = set(self.match(names))
        return [group[0] for group in self._required if fields.isdisjoint(group)]

    def is_of_other_kind(self, names: Sequence[str]) -> bool:
        return self._unlike is not None and not self._unlike.missing(names)


class BadRows(InputError):
    """A fault that lies in some rows alone, so that the rest of the file can be read without them."""

    def __init__(self, message: str, lines: Sequence[int] = ()) -> None:
        super().__init__(message)
        self.lines = lines


@dataclass(frozen=True, slots=True)
class LeftOut:
    """A row of the file that is not in the table, and what can still be told of it."""

    line: int
    why: Literal["bad", "outside", "no data"]
    """A title or a total is `no data`, as far as the reader can tell."""
    fields: Mapping[str, str] = field(default_factory=dict)
    """The cells that name its load and slot or that bear on shipping, if it could be split into cells."""
    words: tuple[str, ...] = ()
    """Otherwise its pieces, in no known order."""

    @classmethod
    def unsplit(cls, line: int, why: Literal["bad", "no data"], pieces: Iterable[str]) -> "LeftOut":
        words = (word.strip(PADDING + "\"'") for word in islice(pieces, _WORDS_KEPT))
        return cls(line, why, words=tuple(filter(None, words)))

    def names(self, field: str) -> tuple[str, ...]:
        """What may be its load or its slot."""
        return (self.fields[field],) if field in self.fields else self.words

    @property
    def goods(self) -> list[str]:
        """What it says that bears on shipping."""
        said = {name: self.fields[name] for name in SHIPPING_FIELDS if name in self.fields}
        return [f"{name} {shown(cell)}" for name, cell in said.items() if says_something(name, cell)]


def says_something(name: str, cell: str) -> bool:
    nothing = NO_HOLD_WORDS.fullmatch(cell) if name == "hold" else name == "expires" and cell in NO_DATE
    return bool(cell) and not nothing


@dataclass
class Table:
    source: str  # The file, and the sheet if it has sheets.
    unit: str  # What `lines` counts: "line", "row" or "record".
    separator: str | None  # Of a CSV file; it hints at the decimal mark.
    lines: NDArray[np.int32]
    columns: dict[str, Texts]  # By field. An empty cell is "".
    names: dict[str, str] = field(default_factory=dict)  # Field -> the file's own name for its column.
    sample: dict[str, Sequence[str]] = field(default_factory=dict)
    """The first rows of every column, read or not, by the file's own names."""
    skipped: list["BadRows"] = field(default_factory=list)
    """The rows that could not be split into cells, if those are to be skipped."""
    left_out: list[LeftOut] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.lines)

    def leave_out(self, rows: NDArray[np.bool_], why: Literal["bad", "outside"]) -> None:
        """Drops rows whose loads may matter to someone, and remembers what they said."""
        names = [name for name in ("load", "slot", *SHIPPING_FIELDS) if name in self.columns]
        for row in cells(np.flatnonzero(rows)[:MOST_LEFT_OUT]):
            fields = {name: cell for name in names if (cell := self.columns[name][row])}
            self.left_out.append(LeftOut(int(self.lines[row]), why, fields))
        if rows.sum() > MOST_LEFT_OUT:  # One row of which nothing is known stands for the rest.
            self.left_out.append(LeftOut(int(self.lines[rows][-1]), "bad"))
        self.keep(~rows)

    def keep(self, rows: NDArray[Any]) -> None:
        """Takes a mask, or the rows in their new order."""
        self.lines = self.lines[rows]
        for name in self.columns:
            self.columns[name] = self.columns[name][rows]

    def where(self, row: int, name: str | None = None) -> str:
        column = f", column {shown(self.names.get(name, name))}" if name else ""
        return f"{self.source}, {self.unit} {self.lines[row]}{column}"

    def error(self, row: int, name: str | None, problem: str) -> InputError:
        """A fault that shows in this row, but that skipping the row would not mend."""
        return InputError(f"{self.where(row, name)}: {problem}")

    def bad_rows(self, rows: Any, name: str | None, problem: str) -> BadRows:
        """`rows` are all that have the fault, as a mask or as indexes. `problem` describes the first."""
        lines = self.lines[rows].tolist()
        more = f" ({counted(len(lines) - 1, 'more row')} too)" if lines[1:] else ""
        first = int(np.arange(len(self))[rows][0])
        return BadRows(f"{self.where(first, name)}: {problem}{more}", lines)

    def parse(self, name: str, parser: Callable[[str], T]) -> Iterator[T]:
        """Each cell of a column, parsed. ValueErrors are gathered, and the first few reported together."""
        faults: dict[str, int] = {}
        bad = array("i")
        for row, cell in enumerate(cells(self.columns[name])):
            try:
                value = parser(cell)
            except ValueError as error:
                bad.append(row)
                if len(faults) < _FAULTS_SHOWN:
                    faults.setdefault(str(error), row)
            else:
                if not faults:
                    yield value
        if faults:
            report = [f"{self.where(row, name)}: {problem}" for problem, row in faults.items()]
            if len(bad) > len(faults):
                report.append(
                    f"and {counted(len(bad) - len(faults), 'more row')} with a fault in this column"
                )
            raise BadRows("\n".join(report), self.lines[bad].tolist())


def _skipped_notes(table: Table, faults: list[BadRows]) -> list[str]:
    if not (lines := sorted({line for fault in faults for line in fault.lines})):
        return []
    which = f"{table.unit}{'s' if lines[1:] else ''} {line_ranges(lines)}"
    reasons = [f"skipped {str(fault).splitlines()[0]}" for fault in faults]
    # A hold matters most, so those come first.
    telling = sorted((row for row in table.left_out if row.goods), key=lambda row: "hold" not in row.fields)
    lost = [
        f"{table.source}, {table.unit} {row.line}: not read with the skipped row"
        f"{f' of {shown(load)}' if (load := row.fields.get('load')) else ''}: {', '.join(row.goods)}"
        for row in telling[:_GOODS_SHOWN]
    ]
    if more := telling[_GOODS_SHOWN:]:
        lost.append(f"{table.source}: nor the lot, expiry or hold of {counted(len(more), 'more row')}")
    return [f"{table.source}: skipped {counted(len(lines), 'bad row')} ({which})", *reasons, *lost]


def convert(table: Table, options: ReadOptions, converter: Callable[[Table, ReadOptions], T]) -> T:
    """Runs a converter, which uses the table up. To skip bad rows, it starts again without them."""
    if not options.skip_bad_rows:
        return converter(table, options)
    skipped = list(table.skipped)
    for _ in range(_MOST_PASSES):
        notes: list[str] = []
        columns = {name: column.copy() for name, column in table.columns.items()}
        try:
            copy = replace(table, columns=columns, names=dict(table.names), left_out=list(table.left_out))
            result = converter(copy, replace(options, note=notes.append))
        except BadRows as fault:
            bad = np.isin(table.lines, fault.lines)
            if bad.all():
                raise
            skipped.append(fault)
            table.leave_out(bad, "bad")
        else:
            for note in _skipped_notes(table, skipped) + notes:
                options.note(note)
            return result
    raise InputError(f"{table.source} has too many kinds of bad row to skip them")
