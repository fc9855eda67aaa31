"""With a standby: wait for the lease, command until it is lost or handed over, and wait again."""

import asyncio
import contextlib
import gc
import importlib
import signal
import time
from collections.abc import Callable
from pathlib import Path

import structlog

from asrsd._daemon import systemd
from asrsd._daemon.standby.node import Node
from asrsd._daemon.standby.turn import LeaseTurn
from asrsd._files.site.config import Config
from asrsd._journal.engine import Engine
from asrsd._journal.standby.log import Deposed
from asrsd._serve.command import OpeningStock, command, load_stock, read_again
from asrsd._serve.tasks import DaemonTasks, long_lived

_log = structlog.get_logger()


async def take_turns(path: Path, config: Config, stop: asyncio.Event, stock: OpeningStock | None) -> None:
    with long_lived():  # Now, and not while cranes wait for a takeover.
        for module, is_used in (("_console.server", config.console.enabled), ("_api.server", config.api)):
            if is_used:
                importlib.import_module(f"asrsd.{module}")
    with contextlib.closing(Node(config, has_stock=stock is not None)) as node:
        async with DaemonTasks() as tasks:
            tasks.spawn(node.run())
            tasks.spawn(systemd.report(lambda: node.summary, lambda: node.lag_s))
            await tasks.until(_alternate(path, node, stop, stock))


async def _alternate(path: Path, node: Node, stop: asyncio.Event, stock: OpeningStock | None) -> None:
    while not stop.is_set():
        await _stand_by(path, node, stop)
        if turn := node.turn:
            try:
                await _lead(path, turn, stop, stock)
            except Deposed as why:
                _log.warning("no longer active", name=node.me.name, term=turn.term, why=str(why))
            finally:
                await node.end_turn()
            stock = turn = None
        if not stop.is_set():
            gc.unfreeze()  # The term's controller is garbage now.
            gc.collect()


async def _stand_by(path: Path, node: Node, stop: asyncio.Event) -> None:
    loop = asyncio.get_running_loop()
    reloads: list[Callable[[], None]] = []

    async def reload() -> None:
        for each in reloads:
            each()
        if config := await read_again(path, node.config):
            node.follow(config)
            _log.info("reloaded")

    async with DaemonTasks() as tasks:
        loop.add_signal_handler(signal.SIGHUP, lambda: tasks.spawn(reload()))
        if node.config.console.enabled:
            from asrsd._console.waiting import serve_waiting

            tasks.spawn(serve_waiting(node, reloads))
        await tasks.until(stop.wait(), node.wait_for_lease())
        loop.add_signal_handler(signal.SIGHUP, lambda: None)


async def _lead(path: Path, turn: LeaseTurn, stop: asyncio.Event, stock: OpeningStock | None) -> None:
    if stop.is_set():
        return
    with turn.node.copy.reading() as journal:
        with long_lived():
            engine = Engine(turn.node.config, journal, time)
            if stock:
                load_stock(engine, turn, stock)
        await command(path, engine, turn, stop)
