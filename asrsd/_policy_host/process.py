"""The outside of a worker process: calls under a deadline, and limits on its memory and output."""

import asyncio
import contextlib
import fcntl
import io
import mmap
import os
import signal
import socket
import subprocess
import sys
from collections.abc import Callable
from typing import Any, Self

import structlog

from asrsd._policy_host.channel import MAX_FRAME_BYTES, frame, unframe
from asrsd._policy_host.tracebacks import dumped_place

MAX_OUTPUT_BYTES_A_SECOND = 2**20
_SHOWN_LINES_A_SECOND = 20
_WATCH_EVERY_S = 0.1
_MAX_UNSENT_BYTES = 8 * 1024
_EXIT_WAIT_S = 0.5
_OUTPUT_TAIL_BYTES = 16 * 1024
_ENVIRONMENT = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
    "MKL_NUM_THREADS": "1",
    "PYTHONUNBUFFERED": "1",
}

_log = structlog.get_logger()


class WorkerError(Exception):
    """A call has no result. The text says why."""


class CallFailed(WorkerError):
    """The call raised an error in the worker, which lives on."""


class WorkerEnded(WorkerError):
    """The worker is gone, or never came."""


class Worker(asyncio.BufferedProtocol):
    """Calls are served in order, and the deadline runs for the one being served."""

    def __init__(self, name: str, process: subprocess.Popen[bytes], kill_pipe: int, memory_mb: int) -> None:
        self.pid, self._process, self._kill_pipe, self._memory_mb = process.pid, process, kill_pipe, memory_mb
        self.ended: str | None = None
        self.on_fault: Callable[[str], None] = lambda why: None
        self.on_print: Callable[[str], None] = lambda line: _log.info(
            "plugin printed", policy=name, line=line
        )
        self._loop = asyncio.get_running_loop()
        self._transport: asyncio.Transport | None = None
        self._buffer, self._unsent = bytearray(), bytearray()
        self._scratch = memoryview(bytearray(1 << 16))
        self._number = 0
        self._calls: dict[int, tuple[asyncio.Future[Any], float]] = {}
        self._slow_calls: dict[int, asyncio.Future[Any]] = {}
        self._timer: asyncio.TimerHandle | None = None
        self._printed = process.stdout.fileno() if process.stdout else -1
        self._output = (0.0, 0, 0)
        """When this second of output began, its bytes, and its lines."""
        self._output_tail = b""
        self._cleaned_up = False

    @classmethod
    async def spawn(cls, name: str, service: str, memory_mb: int) -> Self:
        """`service` is the `module:Class` whose methods the worker serves."""
        try:
            process, channel, kill_pipe = _launch(service, memory_mb)
        except OSError as error:
            raise WorkerEnded(f"no process could be started for it: {error}") from None
        self = cls(name, process, kill_pipe, memory_mb)
        self._loop.add_reader(self._printed, self._read_output)
        try:
            self._transport, _ = await self._loop.create_connection(lambda: self, sock=channel)
        except BaseException:
            self.stop()
            raise
        self._watch()
        return self

    @property
    def waiting(self) -> int:
        return len(self._calls)

    def write(self, data: bytes) -> None:
        """Frames that want no reply go with the next call, so that the worker wakes once for both."""
        self._unsent += data
        if len(self._unsent) > _MAX_UNSENT_BYTES:
            self._send()

    def _send(self) -> None:
        data, self._unsent = self._unsent, bytearray()
        if self._transport and not self.ended:
            self._transport.write(data)
            if self._transport.get_write_buffer_size() > MAX_FRAME_BYTES:
                self._fault("it fell too far behind")

    def call(self, op: str, *arguments: object, deadline_s: float | None) -> asyncio.Future[Any]:
        """With no deadline, the call is slow work, which may be answered out of turn."""
        future = self._loop.create_future()
        if self._cleaned_up:
            future.set_exception(WorkerEnded(self.ended))
            return future
        self._number += 1
        if deadline_s is None:
            self._slow_calls[self._number] = future
        else:
            self._calls[self._number] = future, deadline_s
            if len(self._calls) == 1 and not self.ended:
                self._time_first_call()
        self._unsent += frame((self._number, op, arguments))
        self._send()
        return future

    def lower_priority(self, niceness: int) -> None:
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PGRP, self.pid, os.getpriority(os.PRIO_PROCESS, 0) + niceness)

    def stop(self) -> None:
        """End the worker and whatever it started."""
        self.on_fault = lambda why: None
        self.ended = self.ended or "it was stopped"
        self._clean_up()

    # Replies

    def get_buffer(self, sizehint: int) -> memoryview:
        return self._scratch  # Otherwise asyncio allocates 256 KiB for each read.

    def buffer_updated(self, nbytes: int) -> None:
        self._buffer += self._scratch[:nbytes]
        try:
            for number, error, result in unframe(self._buffer):
                if not self.ended:
                    self._settle(number, error, result)
        except Exception as error:
            self._fault(f"it sent something unreadable: {error!r:.200}")

    def _settle(self, number: int, error: str | None, result: object) -> None:
        if number == 0:
            # It missed a change, or its planning broke off, so its state cannot be trusted.
            self.ended = str(error)
            self._clean_up()
            return
        future = self._slow_calls.pop(number, None)
        if future is None:
            future, _ = self._calls.pop(number)
            self._time_first_call()
        if future.done():
            return
        if error is None:
            future.set_result(result)
        else:
            future.set_exception(CallFailed(error))

    def _time_first_call(self) -> None:
        if self._timer:
            self._timer.cancel()
        if self._calls:
            _, deadline_s = next(iter(self._calls.values()))
            why = f"it gave no answer within {deadline_s:g} s"
            self._timer = self._loop.call_later(deadline_s, self._fault, why)

    # Limits

    def _watch(self) -> None:
        if self.ended:
            return
        if self._exit():
            # A child of the plugin may still hold the channel open.
            self.connection_lost(None)
        with contextlib.suppress(OSError):
            if _resident_bytes(self.pid) > self._memory_mb << 20:
                self._fault(f"it used more than {self._memory_mb} MB of memory")
        self._loop.call_later(_WATCH_EVERY_S, self._watch)

    def _read_output(self) -> None:
        data = os.read(self._printed, 1 << 16)
        if not data:
            self._loop.remove_reader(self._printed)
            return
        self._output_tail = (self._output_tail + data)[-_OUTPUT_TAIL_BYTES:]
        if self.ended:
            return
        now = self._loop.time()
        since, size, shown = self._output if now < self._output[0] + 1 else (now, 0, 0)
        if shown < _SHOWN_LINES_A_SECOND:
            lines = [line for line in data[:8192].decode(errors="replace").splitlines() if line.strip()]
            for line in lines[: _SHOWN_LINES_A_SECOND - shown]:
                self.on_print(line[:500])
            shown += len(lines)
        self._output = since, size + len(data), shown
        if size + len(data) > MAX_OUTPUT_BYTES_A_SECOND:
            self._fault(f"it printed more than {MAX_OUTPUT_BYTES_A_SECOND >> 20} MB in a second")

    # The end

    def connection_lost(self, error: Exception | None) -> None:
        if not self.ended:
            self.ended = "its process ended"
            self._await_exit(self._loop.time() + _EXIT_WAIT_S, by_itself=True)

    def _fault(self, why: str) -> None:
        """Have it print where it is, and die."""
        if not self.ended:
            self.ended = why
            os.kill(self.pid, signal.SIGUSR1)
            self._await_exit(self._loop.time() + _EXIT_WAIT_S, by_itself=False)

    def _await_exit(self, until: float, by_itself: bool) -> None:
        if self._cleaned_up:
            return
        exit = self._exit()
        if exit is None and self._loop.time() < until:
            self._loop.call_later(0.005, self._await_exit, until, by_itself)
            return
        with contextlib.suppress(BlockingIOError):
            self._read_output()
        how = f" {exit}" if exit and by_itself else ""
        self.ended = f"{self.ended}{how}{dumped_place(self._output_tail.decode(errors='replace'))}"
        self._clean_up()

    def _exit(self) -> str | None:
        """How the process ended, if it has. It is not reaped, so its id stays ours."""
        found = os.waitid(os.P_PID, self.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT)
        if found is None:
            return None
        if found.si_code == os.CLD_EXITED:
            return f"with exit code {found.si_status}"
        return f"by signal {found.si_status}, {signal.strsignal(found.si_status)}"

    def _clean_up(self) -> None:
        if self._cleaned_up:
            return
        self._cleaned_up = True
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self.pid, signal.SIGKILL)
        self._process.kill()
        os.close(self._kill_pipe)
        self._loop.remove_reader(self._printed)
        if self._process.stdout:
            self._process.stdout.close()
        if self._transport:
            self._transport.abort()
        self._loop.run_in_executor(None, self._process.wait)
        for future in (*(future for future, _ in self._calls.values()), *self._slow_calls.values()):
            if not future.done():
                future.set_exception(WorkerEnded(self.ended))
        self._calls.clear()
        self._time_first_call()
        self.on_fault(self.ended or "")


def _resident_bytes(pid: int) -> int:
    with io.FileIO(f"/proc/{pid}/statm") as file:
        return int(file.read(100).split()[1]) * mmap.PAGESIZE


def _launch(service: str, memory_mb: int) -> tuple[subprocess.Popen[bytes], socket.socket, int]:
    """The process, its channel, and a pipe that ties its life to ours.

    Nobody writes to the pipe. When our end closes, even by SIGKILL, the kernel
    kills the worker's whole process group, which needs no help from a plugin that hangs.
    """
    with contextlib.ExitStack() as theirs, contextlib.ExitStack() as ours:
        channel, their_channel = socket.socketpair()
        ours.enter_context(channel)
        theirs.enter_context(their_channel)
        their_kill_pipe, kill_pipe = os.pipe()
        ours.callback(os.close, kill_pipe)
        theirs.callback(os.close, their_kill_pipe)
        arguments = map(str, (their_channel.fileno(), memory_mb, service))
        environment = {key: value for key, value in os.environ.items() if key != "NOTIFY_SOCKET"}
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", "asrsd._policy_host.worker", *arguments],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            pass_fds=[their_channel.fileno(), their_kill_pipe],
            process_group=0,
            env=environment | _ENVIRONMENT,
        )
        if process.stdout:
            os.set_blocking(process.stdout.fileno(), False)
        if sys.platform == "linux":
            fcntl.fcntl(their_kill_pipe, fcntl.F_SETOWN, -process.pid)
            fcntl.fcntl(their_kill_pipe, fcntl.F_SETSIG, signal.SIGKILL)
            fcntl.fcntl(their_kill_pipe, fcntl.F_SETFL, os.O_ASYNC)
        ours.pop_all()
    return process, channel, kill_pipe
