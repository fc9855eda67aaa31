"""Taking connections, within a limit that neither silent clients nor unfinished handshakes get round.

The daemon must keep file descriptors for its journal and its policies' workers. asyncio's own server
would show a connection only after its TLS handshake, and keeps one certificate for life.
"""

import asyncio
import contextlib
import socket
import ssl
import time
from collections.abc import Callable
from typing import NoReturn, cast

from asrsd._messages.events import invalid_json

MAX_CONNECTIONS = 200
MAX_REFUSING = 50
"""So many more are told why they are not served. Any further ones are closed at once."""
FIRST_REQUEST_WITHIN_S = 10.0
GIVES_WAY_AFTER_S = 1.0
"""When all connections are taken, one that has asked for nothing in this time makes room."""
_REFUSE_WITHIN_S = 2.0
_UNREAD_FOR_MS = 60_000


class Connections:
    def __init__(self, serve: Callable[[], asyncio.Protocol], tls: ssl.SSLContext | None) -> None:
        self._serve, self._loop = serve, asyncio.get_running_loop()
        self.tls = tls
        """For connections to come."""
        self._served: set[socket.socket] = set()
        self._refusing: set[socket.socket] = set()
        self._silent: dict[asyncio.BaseProtocol, tuple[socket.socket, float]] = {}
        """Those that have made no request yet, oldest first."""

    def has_asked(self, protocol: asyncio.BaseProtocol) -> None:
        self._silent.pop(protocol, None)

    async def take_from(self, listeners: list[socket.socket]) -> None:
        try:
            async with asyncio.TaskGroup() as group:
                for listener in listeners:
                    group.create_task(self._accept(listener, group))
        finally:
            for sock in self._refusing:
                _hang_up(sock)

    def hang_up(self) -> None:
        for sock in self._served:
            _hang_up(sock)

    async def _accept(self, listener: socket.socket, group: asyncio.TaskGroup) -> NoReturn:
        while True:
            try:
                sock, _ = await self._loop.sock_accept(listener)
            except OSError:  # The client has left already, or there is no file descriptor just now.
                await asyncio.sleep(0.05)
                continue
            if self._has_room():
                protocol = self._serve()
                self._served.add(sock)
                self._silent[protocol] = sock, self._loop.time()
                self._loop.call_later(FIRST_REQUEST_WITHIN_S, self._drop_if_silent, protocol)
                group.create_task(self._connect(sock, protocol))
            elif len(_still_open(self._refusing)) < MAX_REFUSING:
                self._refusing.add(sock)
                self._loop.call_later(_REFUSE_WITHIN_S, _hang_up, sock)
                group.create_task(self._connect(sock, _Refusal()))
            else:
                sock.close()
            await asyncio.sleep(0)  # A flood of connections must not keep the loop from the cranes.

    async def _connect(self, sock: socket.socket, protocol: asyncio.Protocol) -> None:
        try:
            if hasattr(socket, "TCP_USER_TIMEOUT"):  # It ends a connection whose client reads no more.
                sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, _UNREAD_FOR_MS)
            sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except OSError:
            sock.close()
        with contextlib.suppress(OSError):
            goodbye_s = _REFUSE_WITHIN_S if self.tls else None
            await self._loop.connect_accepted_socket(
                lambda: protocol, sock, ssl=self.tls, ssl_shutdown_timeout=goodbye_s
            )

    def _has_room(self) -> bool:
        if len(self._served) < MAX_CONNECTIONS or len(_still_open(self._served)) < MAX_CONNECTIONS:
            return True
        for protocol, (sock, since_s) in list(self._silent.items()):
            if self._loop.time() < since_s + GIVES_WAY_AFTER_S:
                break
            self._drop_if_silent(protocol)
            if sock in self._served:
                self._served.remove(sock)
                return True
        return False

    def _drop_if_silent(self, protocol: asyncio.BaseProtocol) -> None:
        if silent := self._silent.pop(protocol, None):
            _hang_up(silent[0])


def _still_open(socks: set[socket.socket]) -> set[socket.socket]:
    socks -= {sock for sock in socks if sock.fileno() < 0}
    return socks


def _hang_up(sock: socket.socket) -> None:
    """Its transport then reads the end of the stream, and closes it."""
    with contextlib.suppress(OSError):
        sock.shutdown(socket.SHUT_RDWR)


class _Refusal(asyncio.Protocol):
    """It reads on until the client leaves, since closing with data unread would reset the answer away."""

    _answered = False

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        self._transport = cast(asyncio.Transport, transport)

    def data_received(self, data: bytes) -> None:
        if not self._answered:
            self._answered = True
            why = f"{MAX_CONNECTIONS} connections are open already"
            body = invalid_json(time.time(), None, "try_later", why)
            self._transport.write(
                b"HTTP/1.1 503 Service Unavailable\r\nRetry-After: 1\r\nConnection: close\r\n"
                b"Content-Type: application/json\r\nContent-Length: %d\r\n\r\n%b" % (len(body), body)
            )
