"""The inside of a worker process: answer calls in order, and do slow work when none waits."""

import contextlib
import faulthandler
import importlib
import inspect
import os
import resource
import select
import signal
import socket
import sys
from collections import deque
from collections.abc import Iterator
from typing import Any

from asrsd._core.model.errors import InputError
from asrsd._policy_host.channel import frame, unframe
from asrsd._policy_host.tracebacks import explain, plain


class Server:
    """Serves the public methods of `service`. One that is a generator is slow work: it is run in
    steps between other calls, and replies with what it returns.
    """

    def __init__(self, channel: socket.socket, service: Any) -> None:
        self._channel, self._service = channel, service
        self._slow: deque[tuple[int, Iterator[object]]] = deque()

    def run(self) -> None:
        buffer = bytearray()
        while True:
            if not self._slow or select.select([self._channel], [], [], 0)[0]:
                data = self._channel.recv(1 << 16)
                if not data:
                    return
                buffer += data
                for number, op, arguments in unframe(buffer):
                    self._call(number, op, arguments)
            if not any(number == 0 for number, _ in self._slow):
                self._call(0, "idle", ())
            self._step()

    def _call(self, number: int, op: str, arguments: tuple[Any, ...]) -> None:
        try:
            result = getattr(self._service, op)(*arguments)
        except BaseException as error:  # A plugin may call sys.exit.
            self._fail(number, error)
            return
        if inspect.isgenerator(result):
            self._slow.append((number, result))
        elif number:
            self._channel.sendall(frame((number, None, result)))

    def _step(self) -> None:
        if not self._slow:
            return
        number, work = self._slow.popleft()
        try:
            next(work)
        except StopIteration as stop:
            if number:
                self._channel.sendall(frame((number, None, stop.value)))
        except BaseException as error:
            self._fail(number, error)
        else:
            self._slow.append((number, work))

    def _fail(self, number: int, error: BaseException) -> None:
        text = plain(error, 2000) if isinstance(error, InputError) else explain(error)
        self._channel.sendall(frame((number, text, None)))


def main() -> None:
    descriptor, memory_mb = map(int, sys.argv[1:3])
    os.set_inheritable(descriptor, False)
    # A crash prints its stack, and so does the signal by which the daemon ends a hang.
    faulthandler.enable()
    faulthandler.register(signal.SIGUSR1, all_threads=False, chain=True)
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    with contextlib.suppress(ValueError, OSError):
        # The daemon watches resident memory. This stops a single leap between two of its looks.
        resource.setrlimit(resource.RLIMIT_DATA, ((2 * memory_mb + 512) << 20,) * 2)
    module, name = sys.argv[3].split(":")
    with contextlib.suppress(ConnectionError):
        Server(socket.socket(fileno=descriptor), getattr(importlib.import_module(module), name)()).run()


if __name__ == "__main__":
    main()
