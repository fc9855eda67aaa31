"""Feeds a pool with runs, as fast as it takes them."""

from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, wait
from pathlib import Path
from typing import Protocol

from asrsd._replay.compare.running.job import ReplayJob
from asrsd._replay.compare.running.kept import KeptRuns
from asrsd._replay.compare.running.pool import RunPool
from asrsd._replay.compare.runs import Run, RunOutcome, Setup

_SHOW_EVERY_S = 0.25


class RunWatcher(Protocol):
    def under_way(self, work: float) -> None:
        """How much the unfinished runs have done, in the unit of `Setup.effort`."""

    def ended(self, setup: Setup, was_kept: bool) -> None: ...


class Runner:
    def __init__(self, job_of: Callable[[Setup], ReplayJob], pool: RunPool, kept: KeptRuns) -> None:
        self._job_of, self._pool, self._kept = job_of, pool, kept

    def outcomes(self, waiting: deque[Setup], watcher: RunWatcher) -> Iterator[tuple[Setup, RunOutcome]]:
        """Each as it comes. The caller may add to `waiting` meanwhile."""
        pool = self._pool
        running: dict[Future[RunOutcome], tuple[Setup, Path]] = {}
        while waiting or running:
            while waiting and len(running) < pool.width():
                job = self._job_of(setup := waiting.popleft())
                if run := self._kept.find(place := self._kept.place_of(job)):
                    watcher.ended(setup, was_kept=True)
                    yield setup, run
                else:
                    running[pool.submit(job)] = setup, place
            for future in wait(running, _SHOW_EVERY_S, FIRST_COMPLETED).done:
                (setup, place), outcome = running.pop(future), pool.outcome(future)
                if isinstance(outcome, Run):
                    self._kept.keep(place, outcome)
                watcher.ended(setup, was_kept=False)
                yield setup, outcome
            watcher.under_way(sum(pool.progress.get(each, 0) * each.effort for each, _ in running.values()))
