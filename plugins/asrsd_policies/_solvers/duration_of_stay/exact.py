"""The integer program in a process of its own, because HiGHS heeds neither its time limit nor Ctrl-C."""

import contextlib
import math
import os
import pickle
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from multiprocessing.connection import Connection, Pipe

from asrsd_policies._solvers.arrays import Floats, Ints
from asrsd_policies._solvers.duration_of_stay.program import ExactSearch

_LOOK_EVERY_S = 0.05


def solve_exact(
    stays: Floats, times: Floats, start: Ints, time_limit_s: float, interrupted: Callable[[], bool]
) -> tuple[Ints, float]:
    """The best ranks found in the time, and the most travel that another plan can save on them.

    If the solver dies, as it may for want of memory, this too gives the best plan so far.
    """
    best, deadline_s = (start, math.inf), time.monotonic() + time_limit_s
    ours, theirs = Pipe()
    # The instance goes by way of a file, since a full pipe would block until the solver has started.
    with ours, theirs, tempfile.TemporaryFile() as instance:
        pickle.dump((stays, times, start), instance)
        instance.seek(0)
        solver = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(theirs.fileno())],
            stdin=instance,
            stdout=subprocess.DEVNULL,
            pass_fds=[theirs.fileno()],
            start_new_session=True,
        )
        theirs.close()
        try:
            with contextlib.suppress(EOFError, OSError):
                while best[1] and (left_s := deadline_s - time.monotonic()) > 0 and not interrupted():
                    if ours.poll(min(left_s, _LOOK_EVERY_S)):
                        best = ours.recv()
        finally:
            solver.kill()
            solver.wait()
    return best


def _serve(parent: Connection) -> None:
    def end_with_the_parent() -> None:
        parent.poll(None)
        os._exit(0)

    threading.Thread(target=end_with_the_parent, daemon=True).start()
    stays, times, start = pickle.load(sys.stdin.buffer)
    ExactSearch(stays, times, start, lambda *best: parent.send(best)).run()


if __name__ == "__main__":
    _serve(Connection(int(sys.argv[1])))
