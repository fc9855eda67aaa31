"""A file's rows as columns of text, and the errors that point back into the file."""

import difflib
import re
import unicodedata
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from asrsd._core.model.errors import InputError
from asrsd._files.options import IGNORE, ReadOptions

# NumPy packs a short string into 16 bytes, where a list of Python strings needs about 70.
Texts = NDArray[Any]
TEXT = np.dtypes.StringDType()
CHUNK_ROWS = 4096
_FAULTS_SHOWN = 5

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


class Layout:
    """The fields that a kind of file has, and which of them a column name stands for."""

    def __init__(
        self,
        fields: Sequence[str],
        required: Sequence[Sequence[str]],
        options: ReadOptions,
        unlike: "Layout | None" = None,
    ) -> None:
        self._unlike = unlike
        self._required = required  # One field of each group.
        self._theirs = {fold(name): ours for name, ours in options.columns.items()}
        self._ours = {fold(name): name for name in fields}

    def field_of(self, name: str) -> str | None:
        ours = self._theirs.get(fold(name), name)
        return None if ours == IGNORE else self._ours.get(fold(ours))

    def match(self, names: Sequence[str]) -> list[str | None]:
        """The field of each column. One that the user mapped displaces one that merely bears the name."""
        fields = [self.field_of(name) for name in names]
        mapped = [fold(name) in self._theirs for name in names]
        taken = {ours for ours, by_user in zip(fields, mapped, strict=True) if by_user}
        return [
            ours if by_user or ours not in taken else None
            for ours, by_user in zip(fields, mapped, strict=True)
        ]

    def missing(self, names: Sequence[str]) -> list[str]:
        fields = set(self.match(names))
        return [group[0] for group in self._required if fields.isdisjoint(group)]

    def is_of_other_kind(self, names: Sequence[str]) -> bool:
        return self._unlike is not None and not self._unlike.missing(names)

    def no_header(self, where: str, names: Sequence[str]) -> InputError:
        missing = self.missing(names)
        names = [name for name in names if name]
        spare = [name for name in names if not self.field_of(name)]
        hints = [f"--column {ours}={_nearest(ours, spare)}" for ours in missing]
        return InputError(
            f"{where}: no {' or '.join(missing)} column among {listed(names)}; "
            f"say what the file calls {'it' if len(missing) == 1 else 'them'} with {' '.join(hints)}"
        )


def _nearest(ours: str, names: Sequence[str]) -> str:
    plain = {name.lower(): name for name in names if name.isidentifier()}
    close = difflib.get_close_matches(ours, plain, n=1)
    return plain[close[0]] if close else "NAME"


@dataclass
class Table:
    source: str  # The file, and the sheet if it has sheets.
    unit: str  # What `lines` counts: "line", "row" or "record".
    separator: str | None  # Of a CSV file; it hints at the decimal mark.
    lines: NDArray[np.int32]
    columns: dict[str, Texts]  # By field. An empty cell is "".
    names: dict[str, str] = field(default_factory=dict)  # Field -> the file's own name for its column.

    def __len__(self) -> int:
        return len(self.lines)

    def keep(self, rows: NDArray[np.bool_]) -> None:
        self.lines = self.lines[rows]
        for name in self.columns:
            self.columns[name] = self.columns[name][rows]

    def where(self, row: int, name: str | None = None) -> str:
        column = f", column {shown(self.names.get(name, name))}" if name else ""
        return f"{self.source}, {self.unit} {self.lines[row]}{column}"

    def error(self, row: int, name: str | None, problem: str) -> InputError:
        return InputError(f"{self.where(row, name)}: {problem}")

    def parse(self, name: str, parser: Callable[[str], T]) -> Iterator[T]:
        """Each cell of a column, parsed. ValueErrors are gathered, and the first few reported together."""
        faults: dict[str, int] = {}
        bad_rows = 0
        for row, cell in enumerate(cells(self.columns[name])):
            try:
                value = parser(cell)
            except ValueError as error:
                bad_rows += 1
                if len(faults) < _FAULTS_SHOWN:
                    faults.setdefault(str(error), row)
            else:
                if not faults:
                    yield value
        if faults:
            report = [f"{self.where(row, name)}: {problem}" for problem, row in faults.items()]
            if bad_rows > len(faults):
                report.append(
                    f"and {counted(bad_rows - len(faults), 'more row')} with a fault in this column"
                )
            raise InputError("\n".join(report))
