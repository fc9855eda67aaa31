"""Makes a run in a process of its own, so that a plugin that crashes loses one row and no more."""

import multiprocessing
import multiprocessing.forkserver
import os
import signal
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from multiprocessing.connection import Connection

from asrsd._core.model.errors import InputError, OperationError
from asrsd._replay.compare.running.job import ReplayJob
from asrsd._replay.compare.runs import RunOutcome

_CONTEXT = multiprocessing.get_context("forkserver")
_LOOK_UP_S = 0.25
# To start a child is also to ask after all the others, and two threads that ask after one lose its status.
_CHILDREN = threading.Lock()


def warm_up(modules: Iterable[str]) -> None:
    """Starts the process that runs are forked from. It imports these once, for all of them."""
    _CONTEXT.set_forkserver_preload([__name__, *modules])
    multiprocessing.forkserver.ensure_running()


def run_isolated(job: ReplayJob, carry_on: Callable[[float], bool]) -> RunOutcome:
    """`carry_on` is told the run's progress several times a second, and says whether it is still wanted."""
    ours, theirs = _CONTEXT.Pipe(duplex=False)
    child = _CONTEXT.Process(target=_work, args=(job, theirs))
    with _CHILDREN, theirs:
        child.start()
    try:
        message: float | RunOutcome = 0.0
        while isinstance(message, float):
            if not carry_on(message):
                return OperationError("it was stopped")
            if ours.poll(_LOOK_UP_S):
                message = ours.recv()
        return message
    except (EOFError, OSError):
        with _CHILDREN:
            child.join(5)
        if child.exitcode == -signal.SIGKILL:
            return OperationError("its process was killed; if memory ran out, lower --jobs")
        return OperationError(f"its process ended with status {child.exitcode}")
    finally:
        with _CHILDREN:
            child.kill()
            child.join()
            child.close()
        ours.close()


def _work(job: ReplayJob, pipe: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    os.dup2(2, 1)  # What a plugin prints must stay out of the results.
    threading.Thread(target=_end_with_parent, daemon=True).start()
    with suppress(BrokenPipeError):  # The parent has gone.
        try:
            pipe.send(job.run(pipe.send))
        except (InputError, OperationError) as error:
            pipe.send(error)


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)
