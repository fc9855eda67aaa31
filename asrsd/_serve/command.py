"""The daemon's parts while it commands the cranes: for its whole life, or for one term of the lease."""

import asyncio
import contextlib
import signal
from collections.abc import Callable, Sequence
from pathlib import Path

import structlog

from asrsd._core.controller.inputs import Stock
from asrsd._core.model.alarms import AlarmCode
from asrsd._core.model.errors import InputError, OperationError
from asrsd._core.model.request import StockItem
from asrsd._daemon import systemd
from asrsd._daemon.daemon import Daemon
from asrsd._daemon.standby.alone import stay_alone
from asrsd._daemon.standby.standbys import keep_alarms
from asrsd._daemon.standby.turn import LeaseTurn
from asrsd._files.site.config import Config, read_config
from asrsd._files.site.servers import ApiTable
from asrsd._journal.commit_loop import CommitLoop
from asrsd._journal.engine import Engine
from asrsd._journal.standby.log import Deposed
from asrsd._journal.writer import Writer
from asrsd._policy_host.loader import PluginError
from asrsd._serve.tasks import DaemonTasks, long_lived

_STOP_WITHIN_S = 5.0

OpeningStock = Callable[[], Sequence[StockItem]]

_log = structlog.get_logger()


async def command(path: Path, engine: Engine, writer: Writer | LeaseTurn, stop: asyncio.Event) -> None:
    """Until `stop` is set. A `LeaseTurn` also ends with a handover, or by raising Deposed."""
    config, tasks, is_deposed = engine.config, DaemonTasks(), False
    daemon = Daemon(engine, writer, tasks.spawn)
    turn = daemon.turn
    try:
        tasks.spawn(daemon.saver.run())
        tasks.spawn(daemon.stay_connected())
        tasks.spawn(_run(daemon, path))
        if config.api:
            tasks.spawn(_api(daemon, config.api))
        if config.console.enabled:
            tasks.spawn(_console(daemon))
        if turn:
            tasks.spawn(turn.watch(daemon))
        elif config.standby:
            tasks.spawn(stay_alone(engine))
        else:
            keep_alarms(engine, {})
        await tasks.until(stop.wait(), *([turn.is_handed_over.wait()] if turn else []))
        if stop.is_set():
            _log.info("stopping")
            systemd.notify("STOPPING=1")
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(_STOP_WITHIN_S):
                await tasks.until(daemon.shut_down())
    except Deposed:
        is_deposed = True
        raise
    finally:
        await asyncio.gather(tasks.cancel(), *([turn.end(is_deposed)] if turn else []))
        daemon.close()


def load_stock(engine: Engine, writer: Writer | LeaseTurn, opening_stock: OpeningStock) -> None:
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
    turn = daemon.turn
    await daemon.policies.open(turn.node.spares.take() if turn else {}, bool(turn and turn.is_takeover))
    await daemon.settled()
    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, lambda: daemon.spawn(_reload(daemon, path)))
    daemon.engine.restart_watch()
    daemon.started.set()
    daemon.spawn(daemon.run_timers())
    daemon.spawn(daemon.policies.maintain())
    if not turn:
        daemon.spawn(systemd.report_daemon(daemon.ready, lambda: daemon.lag_s))


async def _console(daemon: Daemon) -> None:
    # The web server is slow to import. That is done while the policies' workers start, when no crane waits.
    await asyncio.sleep(0.02)
    with long_lived():
        from asrsd._console.server import serve_console
    await serve_console(daemon)


async def _api(daemon: Daemon, table: ApiTable) -> None:
    await asyncio.sleep(0.02)  # As for the console.
    with long_lived():
        from asrsd._api.server import serve_api
    await serve_api(daemon, table)


async def read_again(path: Path, running: Config) -> Config | None:
    """The running site, with the `[policy]` that its file has now."""
    try:
        config = await asyncio.to_thread(read_config, path)
    except InputError as error:
        _log.error("not reloaded", why=str(error))
        return None
    if others := [
        key
        for key in Config.model_fields
        if key not in ("policy", "files") and getattr(config, key) != getattr(running, key)
    ]:
        _log.warning("these changes wait for a restart", keys=others)
    return running.model_copy(update={"policy": config.policy})


async def _reload(daemon: Daemon, path: Path) -> None:
    """Take up the site file's `[policy]`, the plugins' code and certificates. The rest needs a restart."""
    for reload in daemon.reloads:
        reload()
    if not (config := await read_again(path, daemon.engine.config)):
        return
    if daemon.turn:
        daemon.turn.node.follow(config)
    for supervisor in daemon.policies.supervisors.values():
        try:
            await supervisor.reload(config)
        except PluginError as error:
            daemon.policies.alarm(
                AlarmCode.POLICY_FAULT, supervisor.kind, f"not reloaded, so the old one serves: {error}"
            )
    _log.info("reloaded")
