"""Slow work, done by a process of its own so that no crane waits for it.

A thread would share the interpreter's lock with the control loop, and so could not be given a low priority.
"""

import asyncio
import contextlib
import os
import subprocess
import sys
import threading

_NICENESS = 10
"""This gets a tenth of a busy core. At 19, the export of a full rack would outlast the page's patience."""


async def run_python(arguments: list[str], given: bytes) -> bytes:
    """What the process prints when it is given this input. Cancelling the call kills the process."""
    started, cancelled = list[subprocess.Popen[bytes]](), threading.Event()

    # Starting a process blocks, so even that is left to a thread.
    def run() -> bytes:
        pipe = subprocess.PIPE
        with subprocess.Popen([sys.executable, *arguments], stdin=pipe, stdout=pipe, stderr=pipe) as process:
            started.append(process)
            with contextlib.suppress(ProcessLookupError):
                os.setpriority(os.PRIO_PROCESS, process.pid, os.getpriority(os.PRIO_PROCESS, 0) + _NICENESS)
            if cancelled.is_set():
                process.kill()
            printed, complaint = process.communicate(given)
        if process.returncode:
            raise OSError(
                f"a job ended with {process.returncode}: {complaint.decode(errors='replace')[-300:]}"
            )
        return printed

    try:
        return await asyncio.to_thread(run)
    except asyncio.CancelledError:
        cancelled.set()
        for process in started:
            process.kill()
        raise
