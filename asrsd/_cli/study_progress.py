"""A study's progress and the time left: a bar on a terminal, and elsewhere a line for each run."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from asrsd._cli.common import err
from asrsd._cli.progress import ShowProgress, progress_bar
from asrsd._replay.compare.runs import Setup
from asrsd._replay.compare.summary import duration


class StudyProgress:
    """Runs that were kept take no time, so they stay out of the estimate."""

    def __init__(self, show: ShowProgress, runs: int | None, work: float) -> None:
        self._show, self._runs, self._work = show, runs, work
        self._ended, self._done, self._under_way = 0, 0.0, 0.0
        self._began_s = time.monotonic()

    def under_way(self, work: float) -> None:
        self._under_way = work
        self._show(self._done + work, self._total())

    def ended(self, setup: Setup, was_kept: bool) -> None:
        self._ended += 1
        if was_kept:
            self._work -= setup.effort
        else:
            self._done += setup.effort
            self._under_way = max(self._under_way - setup.effort, 0)
        if was_kept or not err.is_terminal:
            count = f"{self._ended}/{self._runs}" if self._runs else self._ended
            err.print(f"[{count}] {setup}{', kept from before' if was_kept else self._time_left()}")

    def _total(self) -> float:
        """A search may take more runs than expected."""
        return self._work if self._runs else max(self._work, math.ceil(self._done + self._under_way) + 1)

    def _time_left(self) -> str:
        done = self._done + self._under_way
        left_s = (time.monotonic() - self._began_s) * (self._total() - done) / done
        return f"; about {duration(max(left_s, 1))} left" if self._ended != self._runs else ""


@contextmanager
def study_progress(title: str, runs: int | None, work: float) -> Iterator[StudyProgress]:
    """Without a number of `runs`, the `work` is only an estimate."""
    with progress_bar(title, work) as show:
        yield StudyProgress(show, runs, work)
