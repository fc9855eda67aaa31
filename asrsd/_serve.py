"""Running the daemon: open the journal, start its parts, follow signals, and stop cleanly."""

import asyncio
import contextlib
import gc
import signal
import sys
import time
from collections.abc import Callable, Coroutine, Iterator, Sequence
from pathlib import Path
from typing import Any

import structlog

from asrsd._api.settings import check_api
from asrsd._core.controller.inputs import Stock
from asrsd._core.model.alarms import AlarmCode
from asrsd._core.model.errors import InputError, OperationError
from asrsd._core.model.request import StockItem
from asrsd._daemon import systemd
from asrsd._daemon.daemon import Daemon
from asrsd._files.site.addresses import topic_warnings
from asrsd._files.site.config import Config, read_config
from asrsd._files.site.servers import ApiTable
from asrsd._journal import schema, state_folder
from asrsd._journal.commit_loop import CommitLoop
from asrsd._journal.engine import Engine
from asrsd._journal.reader import Reader
from asrsd._journal.writer import Writer
from asrsd._mqtt.link import check_credentials
from asrsd._policy_host.loader import PluginError

_STOP_WITHIN_S = 5.0

_log = structlog.get_logger()


class _Tasks:
    """Tasks that live as long as the daemon. The first failure stops it."""

    def __init__(self) -> None:
        self.failure: asyncio.Future[None] = asyncio.get_running_loop().create_future()
        self._running: set[asyncio.Task[None]] = set()

    def spawn(self, work: Coroutine[Any, Any, None]) -> None:
        task = asyncio.create_task(work)
        self._running.add(task)
        task.add_done_callback(self._ended)

    def _ended(self, task: asyncio.Task[None]) -> None:
        self._running.discard(task)
        error = None if task.cancelled() else task.exception()
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        if error and not self.failure.done():
            self.failure.set_exception(error)

    async def cancel(self) -> None:
        while self._running:
            for task in self._running:
                task.cancel()
            await asyncio.wait(self._running)


async def serve(
    path: Path,
    config: Config,
    stop: asyncio.Event,
    opening_stock: Callable[[], Sequence[StockItem]] | None = None,
) -> None:
    """Run until `stop` is set. `opening_stock` is read only if the site has never had a load."""
    check_credentials(config.broker)
    check_api(config)
    for warning in topic_warnings(config.site, list(config.layout.aisles)):
        _log.warning(warning)
    tasks = _Tasks()
    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, lambda: None)
    # The journal's thread needs the interpreter back after each statement.
    sys.setswitchinterval(0.0005)
    with contextlib.ExitStack() as stack:
        with _long_lived():
            engine, writer = _open(config, stack)
            if opening_stock:
                _stock(engine, writer, opening_stock)
        daemon = Daemon(engine, writer, tasks.spawn)
        stack.callback(daemon.close)
        stopped: asyncio.Future[Any] = asyncio.create_task(stop.wait())
        try:
            tasks.spawn(daemon.saver.run())
            tasks.spawn(daemon.stay_connected())
            tasks.spawn(_run(daemon, path))
            if config.api:
                tasks.spawn(_api(daemon, config.api))
            if config.console.enabled:
                tasks.spawn(_console(daemon))
            await asyncio.wait([stopped, tasks.failure], return_when=asyncio.FIRST_COMPLETED)
            if tasks.failure.done():
                tasks.failure.result()
            _log.info("stopping")
            systemd.notify("STOPPING=1")
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(_STOP_WITHIN_S):
                    await daemon.shut_down()
        finally:
            stopped.cancel()
            await tasks.cancel()


@contextlib.contextmanager
def _long_lived() -> Iterator[None]:
    """What is made in here is kept, so the collector need not go over it, now or while a crane waits."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()


def _open(config: Config, stack: contextlib.ExitStack) -> tuple[Engine, Writer]:
    """Nothing is written until the journal has been read and found sound."""
    folder = config.path(config.state_dir)
    stack.enter_context(state_folder.open_for_daemon(folder))
    path = folder / schema.FILE_NAME
    if not path.exists():
        schema.create(path)
    with contextlib.ExitStack() as opening:
        reader = opening.enter_context(contextlib.closing(Reader(path)))
        engine = Engine(config, reader, time)
        old_format = reader.format
        writer = stack.enter_context(contextlib.closing(Writer(path)))
        if reader.format != old_format:
            _log.info("journal upgraded", old_format=old_format, format=reader.format)
            engine = Engine(config, reader, time)
        # The writer closes last, so that it folds the write-ahead log into the file.
        stack.push(opening.pop_all())
    return engine, writer


def _stock(engine: Engine, writer: Writer, opening_stock: Callable[[], Sequence[StockItem]]) -> None:
    if engine.state.header.number:
        _log.warning("the opening stock is ignored: this site already has a history")
        return
    effects = engine.feed(Stock(list(opening_stock())))
    if effects and effects.refusal:
        raise InputError(f"the opening stock: {effects.refusal.message}")
    # Saved here, because the running daemon would answer a full disk by carrying on with an empty rack.
    CommitLoop(engine, writer.commit, lambda message: None).run()
    if engine.disk_alarm:
        raise OperationError(f"the opening stock cannot be saved: {engine.disk_alarm.message}")


async def _run(daemon: Daemon, path: Path) -> None:
    await daemon.policies.open()
    await daemon.settled()
    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, lambda: daemon.spawn(_reload(daemon, path)))
    daemon.engine.restart_watch()
    daemon.started.set()
    daemon.spawn(daemon.run_timers())
    daemon.spawn(daemon.policies.maintain())
    daemon.spawn(systemd.report_daemon(daemon.ready, lambda: daemon.lag_s))


async def _console(daemon: Daemon) -> None:
    # The web server is slow to import. That is done while the policies' workers start, when no crane waits.
    await asyncio.sleep(0.02)
    with _long_lived():
        from asrsd._console.server import serve_console
    await serve_console(daemon)


async def _api(daemon: Daemon, table: ApiTable) -> None:
    await asyncio.sleep(0.02)  # As for the console.
    with _long_lived():
        from asrsd._api.server import serve_api
    await serve_api(daemon, table)


async def _reload(daemon: Daemon, path: Path) -> None:
    """Take up the site file's `[policy]`, the plugins' code and certificates. The rest needs a restart."""
    for reload in daemon.reloads:
        reload()
    try:
        config = await asyncio.to_thread(read_config, path)
    except InputError as error:
        _log.error("not reloaded", why=str(error))
        return
    running = daemon.engine.config
    if others := [
        key
        for key in Config.model_fields
        if key not in ("policy", "files") and getattr(config, key) != getattr(running, key)
    ]:
        _log.warning("these changes wait for a restart", keys=others)
    for supervisor in daemon.policies.supervisors.values():
        try:
            await supervisor.reload(running.model_copy(update={"policy": config.policy}))
        except PluginError as error:
            daemon.policies.alarm(
                AlarmCode.POLICY_FAULT, supervisor.kind, f"not reloaded, so the old one serves: {error}"
            )
    _log.info("reloaded")
