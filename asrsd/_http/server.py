"""Serving an application until the task is cancelled."""

import asyncio
import contextlib
import errno
import logging
import os
import socket
from collections.abc import Awaitable, Callable, Iterator
from typing import NoReturn

import structlog
from aiohttp import web

from asrsd._core.model.errors import InputError, OperationError
from asrsd._http.connections import Connections
from asrsd._http.endpoint import HttpEndpoint

IDLE_S = 75.0
_RETRY_S = 2.0

Reloads = list[Callable[[], None]]

_log = structlog.get_logger()
# aiohttp quotes a malformed request in its log, and that may hold a token.
_no_log = logging.Logger("aiohttp")
_no_log.disabled = True


async def keep_trying(what: str, attempt: Callable[[], Awaitable[None]]) -> NoReturn:
    """What keeps a server from serving is logged and tried again, and never stops the cranes."""
    said = None
    while True:
        try:
            await attempt()
        except (InputError, OperationError) as error:
            if said != (said := str(error)):
                _log.error(f"no {what}; the cranes work on, and it is tried again", why=said)
        await asyncio.sleep(_RETRY_S)


@contextlib.contextmanager
def on_reload(reloads: Reloads, what: str, reload: Callable[[], None]) -> Iterator[None]:
    def guarded() -> None:
        try:
            reload()
        except InputError as error:
            _log.error(f"{what} is not reloaded, so the old one serves", why=str(error))

    reloads.append(guarded)
    try:
        yield
    finally:
        reloads.remove(guarded)


async def listen(app: web.Application, endpoint: HttpEndpoint, reloads: Reloads, address: str) -> None:
    """Each call of `reloads` reads the certificate afresh. Open connections keep the one that they have."""

    async def handle(request: web.BaseRequest) -> web.StreamResponse:
        connections.has_asked(request.protocol)
        if not request.headers.get("Expect", "").isascii():
            raise web.HTTPExpectationFailed  # aiohttp would quote it, fail to encode that, and answer 500.
        return await route(request)

    def reload() -> None:
        connections.tls = endpoint.read_tls()

    tls = endpoint.read_tls()
    runner = web.AppRunner(
        app,
        handler_cancellation=True,
        shutdown_timeout=0.1,
        keepalive_timeout=IDLE_S,
        auto_decompress=False,
        access_log=None,
        logger=_no_log,
    )
    await runner.setup()
    assert runner.server
    route, runner.server.request_handler = runner.server.request_handler, handle
    connections = Connections(runner.server, tls)
    try:
        with contextlib.ExitStack() as stack:
            listeners = await _bind(endpoint, stack)
            stack.enter_context(on_reload(reloads, f"the certificate in {endpoint.table}.cert_file", reload))
            _log.info(f"{endpoint.table} ready", address=address)
            await connections.take_from(listeners)
    finally:
        await runner.cleanup()
        connections.hang_up()


async def _bind(endpoint: HttpEndpoint, stack: contextlib.ExitStack) -> list[socket.socket]:
    """A name may have several addresses, and this computer may lack some, as it may lack IPv6."""
    listeners: list[socket.socket] = []
    try:
        found = await asyncio.get_running_loop().getaddrinfo(
            endpoint.host, endpoint.port, type=socket.SOCK_STREAM, flags=socket.AI_PASSIVE
        )
        for family, address in dict.fromkeys((each[0], each[4]) for each in found):
            try:
                listeners.append(stack.enter_context(socket.create_server(address, family=family)))
                listeners[-1].setblocking(False)
            except OSError as error:
                if error.errno not in (errno.EADDRNOTAVAIL, errno.EAFNOSUPPORT):
                    raise
        if listeners:
            return listeners
        why = f"{endpoint.table}.host is not an address of this computer"
    except (UnicodeError, socket.gaierror):
        why = f"{endpoint.table}.host is not a known name"
    except OSError as error:
        why = os.strerror(error.errno or 0)
        if error.errno == errno.EADDRINUSE:
            why = f"another program has that port; stop it, or change {endpoint.table}.port and restart asrsd"
    raise OperationError(f"cannot listen on {endpoint.host} port {endpoint.port}: {why}")
