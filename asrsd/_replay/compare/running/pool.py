"""Where runs are made."""

import os
from abc import ABC, abstractmethod
from concurrent.futures import Future, ThreadPoolExecutor

from asrsd._replay.compare.running.isolation import run_isolated
from asrsd._replay.compare.running.job import ReplayJob
from asrsd._replay.compare.runs import RunOutcome, Setup


class RunPool(ABC):
    def __init__(self) -> None:
        self.progress: dict[Setup, float] = {}
        """How far each run that has started has come, from 0 to 1."""

    @abstractmethod
    def width(self) -> int:
        """How many runs to hand in at once. The rest wait unbuilt, so that they take no memory."""

    @abstractmethod
    def submit(self, job: ReplayJob) -> Future[RunOutcome]: ...

    def outcome(self, done: Future[RunOutcome]) -> RunOutcome:
        return done.result()

    @abstractmethod
    def close(self) -> None:
        """Ends the runs that are still going."""


class LocalPool(RunPool):
    """A thread for each core, which only waits for its run's process."""

    def __init__(self, jobs: int | None) -> None:
        super().__init__()
        self._jobs, self._is_open = jobs or _cores(), True
        self._executor = ThreadPoolExecutor(self._jobs)

    def width(self) -> int:
        return self._jobs + 1

    def submit(self, job: ReplayJob) -> Future[RunOutcome]:
        def carry_on(share: float) -> bool:
            self.progress[job.setup] = share
            return self._is_open

        return self._executor.submit(run_isolated, job, carry_on)

    def close(self) -> None:
        self._is_open = False
        self._executor.shutdown(cancel_futures=True)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
