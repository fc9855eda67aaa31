"""The console's life. What keeps it from serving is logged and tried again, and never stops the cranes."""

import asyncio
import contextlib
import errno
import logging
import os
import socket
from typing import NoReturn

import structlog
from aiohttp import web

from asrsd._console.access import Access, address_of, ensure_token
from asrsd._console.activity import Activity
from asrsd._console.board import Board
from asrsd._console.figures import Figures
from asrsd._console.metrics import Metrics
from asrsd._console.routes import Routes
from asrsd._console.sessions import Sessions
from asrsd._console.users import users_path
from asrsd._core.model.errors import InputError, OperationError
from asrsd._daemon.daemon import Daemon
from asrsd._files.site.config import ConsoleTable

MAX_CONNECTIONS = 200
_RETRY_S = 2.0

_log = structlog.get_logger()
# aiohttp quotes a malformed request in its log, and that may hold the token.
_no_log = logging.Logger("aiohttp")
_no_log.disabled = True


async def serve_console(daemon: Daemon) -> None:
    activity = Activity(daemon.engine)
    metrics, board = Metrics(daemon, activity), Board(daemon, activity)
    figures = Figures(daemon.engine, daemon.settled)
    daemon.listeners += [metrics.hear, board.hear]
    async with asyncio.TaskGroup() as group:
        group.create_task(activity.keep_sampling())
        group.create_task(figures.keep_recording())
        group.create_task(_keep_serving(daemon, board, metrics, figures))


async def _keep_serving(daemon: Daemon, board: Board, metrics: Metrics, figures: Figures) -> NoReturn:
    config, said = daemon.engine.config, None
    while True:
        try:
            token = await asyncio.to_thread(ensure_token, config)
            access = Access(config.console, token, Sessions(users_path(config)))
            await _listen(Routes(daemon, access, board, metrics, figures), config.console)
        except (InputError, OperationError) as error:
            if said != (said := str(error)):
                _log.error("no console; the cranes work on, and it is tried again", why=said)
        await asyncio.sleep(_RETRY_S)


async def _listen(routes: Routes, console: ConsoleTable) -> None:
    runner = web.AppRunner(
        routes.application(),
        handler_cancellation=True,
        shutdown_timeout=0.1,
        keepalive_timeout=75,
        auto_decompress=False,
        access_log=None,
        logger=_no_log,
    )
    await runner.setup()

    def connected() -> asyncio.BaseProtocol:
        # The daemon must keep file descriptors for its journal and its policies' workers.
        server = runner.server
        return server() if server and len(server.connections) < MAX_CONNECTIONS else _TurnAway()

    try:
        listener = await asyncio.get_running_loop().create_server(connected, console.host, console.port)
        _log.info("console ready", address=address_of(console))
        with contextlib.closing(listener):
            await asyncio.Future()
    except (OSError, UnicodeError) as error:
        raise OperationError(f"cannot listen on {console.host} port {console.port}: {_why(error)}") from None
    finally:
        await runner.cleanup()


def _why(error: OSError | UnicodeError) -> str:
    if isinstance(error, UnicodeError | socket.gaierror):
        return "console.host is not a known name"
    if error.errno == errno.EADDRINUSE:
        return "another program has that port; stop it, or change console.port and restart asrsd"
    return os.strerror(error.errno) if error.errno else "console.host is not an address of this computer"


class _TurnAway(asyncio.Protocol):
    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        transport.close()
