"""An error that says which options would read the file."""

import shlex
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

from asrsd._core.model.errors import InputError
from asrsd._files.tables.option_text import as_flags
from asrsd._files.tables.options import ReadOptions, say_nothing

T = TypeVar("T")
_MOST_ROUNDS = 6


class OptionsNeeded(InputError):
    """`guess` has the further options that the file seems to need. They are never applied unasked."""

    def __init__(self, problem: str, guess: ReadOptions) -> None:
        super().__init__(problem, guess)
        self.problem, self.guess = problem, guess

    def __str__(self) -> str:
        return f"{self.problem}\nFrom what the file holds, try {shlex.join(as_flags(self.guess))}"


def needing(problem: str, guess: ReadOptions) -> InputError:
    return OptionsNeeded(problem, guess) if guess.given() else InputError(problem)


def proposing(read: Callable[[ReadOptions], T], options: ReadOptions, paths: Iterable[Path | None]) -> T:
    """Reads. If that needs options, it tries them out, so that one error can name all that are needed."""
    try:
        return read(options)
    except OptionsNeeded as first:
        problem, guess = first.problem, first.guess
    can_read_again = all(path is None or path.is_file() for path in paths)
    for _ in range(_MOST_ROUNDS if can_read_again else 0):
        try:
            read(replace(guess.over(options), note=say_nothing))
        except OptionsNeeded as further:
            if (more := further.guess.over(guess)) != guess:
                guess = more
                continue
        except InputError:
            pass
        break
    raise OptionsNeeded(problem, guess)
