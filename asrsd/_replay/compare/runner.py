"""Runs each replay in a process of its own, so that a plugin that crashes loses one row and no more."""

import multiprocessing
import os
import signal
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection, wait
from multiprocessing.process import BaseProcess
from typing import cast

from asrsd._core.model.errors import InputError, OperationError
from asrsd._replay.compare.recorder import Detail, Recorder
from asrsd._replay.scenario import Scenario, Staging
from asrsd._replay.tally import Result


@dataclass(frozen=True)
class Setup:
    storage: str
    routing: str
    rate: float = 1.0
    staging: Staging = "off"

    @property
    def name(self) -> str:
        """Of the policies, at whatever rate."""
        return f"{self.storage} + {self.routing}" + f" with {self.staging} staging" * (self.staging != "off")

    def __str__(self) -> str:
        return self.name if self.rate == 1 else f"{self.name} at rate {self.rate:g}"


@dataclass(frozen=True)
class Run:
    setup: Setup
    result: Result
    detail: Detail


Outcome = Run | InputError | OperationError


def run_all(
    scenario: Scenario, setups: Sequence[Setup], jobs: int, progress: Callable[[Setup, int], None]
) -> Iterator[tuple[Setup, Outcome]]:
    """Each outcome as it comes. `progress` hears how many requests a setup has sent."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([__name__])
    waiting = deque(setups)
    running: dict[Connection, tuple[Setup, BaseProcess]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < jobs:
                ours, theirs = context.Pipe(duplex=False)
                child = context.Process(target=_work, args=(scenario, waiting[0], theirs))
                child.start()
                theirs.close()
                running[ours] = waiting.popleft(), child
            for pipe in cast(list[Connection], wait(list(running))):
                setup, process = running[pipe]
                message = _receive(pipe, process)
                if isinstance(message, int):
                    progress(setup, message)
                else:
                    _stop(pipe, running.pop(pipe)[1])
                    yield setup, message
    finally:
        for pipe, (_, process) in running.items():
            _stop(pipe, process)


def _receive(pipe: Connection, process: BaseProcess) -> int | Outcome:
    try:
        return cast(int | Outcome, pipe.recv())
    except (EOFError, OSError):
        process.join(5)
        if process.exitcode == -signal.SIGKILL:
            return OperationError("its process was killed; if memory ran out, lower --jobs")
        return OperationError(f"its process ended with status {process.exitcode}")


def _stop(pipe: Connection, process: BaseProcess) -> None:
    process.kill()
    process.join()
    pipe.close()


def _work(scenario: Scenario, setup: Setup, pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    os.dup2(2, 1)  # What a plugin prints must stay out of the results.
    with suppress(BrokenPipeError):  # The parent has gone.
        try:
            scenario = scenario.at_rate(setup.rate)
            recorder = Recorder(scenario)
            result = scenario.run(setup.storage, setup.routing, [recorder], pipe.send, setup.staging)
            pipe.send(Run(setup, result, recorder.detail()))
        except (InputError, OperationError) as error:
            pipe.send(error)
