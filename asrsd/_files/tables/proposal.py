"""An error that says which options would read the file."""

import shlex
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Self, TypeVar

from asrsd._core.model.errors import InputError
from asrsd._files.tables.option_text import as_flags
from asrsd._files.tables.options import ReadOptions
from asrsd._files.tables.schema import SHIPPING_FIELDS

T = TypeVar("T")
_MOST_ROUNDS = 8


class OptionsNeeded(InputError):
    """`guess` has the further options that the file seems to need. They are never applied unasked."""

    def __init__(self, problem: str, guess: ReadOptions, doubts: Sequence[str] = ()) -> None:
        super().__init__(problem, guess, doubts)
        self.problem, self.guess, self.doubts = problem, guess, doubts

    def __str__(self) -> str:
        return self.advising(f"From what the file holds, try {shlex.join(as_flags(self.guess))}")

    def advising(self, advice: str) -> str:
        return "\n".join([self.problem, advice, *(f"With that, {doubt}" for doubt in self.doubts)])


class UnusedColumns(str):
    """The note on a file's unused columns. A proposal takes up its `guess`, and passes on its `doubts`."""

    guess: ReadOptions
    doubts: Sequence[str]

    def __new__(cls, text: str, guess: ReadOptions, doubts: Sequence[str]) -> Self:
        note = super().__new__(cls, text)
        note.guess, note.doubts = guess, doubts
        return note

    def __reduce__(self) -> tuple[type[str], tuple[str]]:
        """To another process, it is just a note."""
        return str, (str(self),)


def needing(problem: str, guess: ReadOptions) -> InputError:
    return OptionsNeeded(problem, guess) if guess.given() else InputError(problem)


def proposing(read: Callable[[ReadOptions], T], options: ReadOptions, paths: Iterable[Path | None]) -> T:
    """Reads. If that needs options, it tries them out, so that one error can name all that are needed."""
    try:
        return read(options)
    except OptionsNeeded as first:
        problem, guess, doubts = first.problem, first.guess, first.doubts
    can_read_again = all(path is None or path.is_file() for path in paths)
    for _ in range(_MOST_ROUNDS if can_read_again else 0):
        notes: list[str] = []
        more = guess
        try:
            read(replace(guess.over(options), note=notes.append))
        except OptionsNeeded as further:
            more = further.guess.over(guess)
        except InputError:
            pass
        unused = [note for note in notes if isinstance(note, UnusedColumns)]
        doubts = list(dict.fromkeys(doubt for note in unused for doubt in note.doubts))
        if more == guess:
            # These never stop a reading, but a command that lacks them loses pallets' ids or their holds.
            found = {name: field for note in unused for name, field in note.guess.columns.items()}
            wanted = {name: field for name, field in found.items() if field in ("load", *SHIPPING_FIELDS)}
            more = guess.over(ReadOptions(columns=wanted))
        if more == guess:
            break
        guess = more
    raise OptionsNeeded(problem, guess, doubts)
