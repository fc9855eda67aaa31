"""A progress bar on standard error, where that is a terminal."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Protocol

from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

from asrsd._cli.common import err


class ShowProgress(Protocol):
    def __call__(self, done: float, /, total: float | None = None) -> None:
        """The amount done so far, and the total if that has changed."""


@contextmanager
def progress_bar(title: str, total: float) -> Iterator[ShowProgress]:
    if not err.is_terminal:  # Older versions of rich print an empty line even for a disabled bar.
        yield lambda done, total=None: None
        return
    columns = TextColumn(title, markup=False), BarColumn(), TaskProgressColumn(), TimeRemainingColumn()
    with Progress(*columns, console=err, transient=True, redirect_stdout=False, refresh_per_second=4) as bar:
        task = bar.add_task(title, total=total)
        yield lambda done, total=None: bar.update(task, completed=done, total=total)
