"""The console's life. What keeps it from serving is logged and tried again, and never stops the cranes."""

import asyncio

from asrsd._console.access import Access, address_of, ensure_token
from asrsd._console.activity import Activity
from asrsd._console.board import Board
from asrsd._console.figures import Figures
from asrsd._console.metrics import Metrics
from asrsd._console.routes import Routes
from asrsd._console.sessions import Sessions
from asrsd._console.users import users_path
from asrsd._daemon.daemon import Daemon
from asrsd._http.endpoint import HttpEndpoint
from asrsd._http.server import keep_trying, listen


async def serve_console(daemon: Daemon) -> None:
    activity = Activity(daemon.engine)
    metrics, board = Metrics(daemon, activity), Board(daemon, activity)
    figures = Figures(daemon.engine, daemon.settled)
    daemon.listeners += [metrics.hear, board.hear]
    daemon.closers.append(figures.close)

    async def attempt() -> None:
        config = daemon.engine.config
        token = await asyncio.to_thread(ensure_token, config)
        access = Access(config.console, token, Sessions(users_path(config)))
        app = Routes(daemon, access, board, metrics, figures).application()
        await listen(app, HttpEndpoint.of(config, config.console), daemon.reloads, address_of(config.console))

    async with asyncio.TaskGroup() as group:
        group.create_task(activity.keep_sampling())
        group.create_task(figures.keep_recording())
        group.create_task(keep_trying("console", attempt))
