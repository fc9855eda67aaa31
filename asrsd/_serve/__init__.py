"""Running the daemon: open the journal, start its parts, follow signals, and stop cleanly."""

import asyncio
import contextlib
import signal
import sys
import time
from pathlib import Path

import structlog

from asrsd._api.settings import check_api
from asrsd._daemon.standby.alone import check_standby, leave_the_log
from asrsd._files.site.addresses import topic_warnings
from asrsd._files.site.config import Config
from asrsd._journal import schema, state_folder
from asrsd._journal.engine import Engine
from asrsd._journal.reader import Reader
from asrsd._journal.writer import Writer
from asrsd._mqtt.link import check_credentials
from asrsd._serve.command import OpeningStock, command, load_stock
from asrsd._serve.tasks import long_lived

_log = structlog.get_logger()


async def serve(
    path: Path, config: Config, stop: asyncio.Event, opening_stock: OpeningStock | None = None
) -> None:
    """Run until `stop` is set. `opening_stock` is read only if the site has never had a load."""
    check_credentials(config.broker)
    check_api(config)
    check_standby(config)
    for warning in topic_warnings(config.site, list(config.layout.cranes)):
        _log.warning(warning)
    asyncio.get_running_loop().add_signal_handler(signal.SIGHUP, lambda: None)
    # The journal's thread needs the interpreter back after each statement.
    sys.setswitchinterval(0.0005)
    with contextlib.ExitStack() as stack:
        stack.enter_context(state_folder.open_for_daemon(config.path(config.state_dir)))
        if config.standby and not config.standby.alone:
            from asrsd._serve.turns import take_turns

            await take_turns(path, config, stop, opening_stock)
            return
        await leave_the_log(config)
        with long_lived():
            engine, writer = _open(config, stack)
            if opening_stock:
                load_stock(engine, writer, opening_stock)
        await command(path, engine, writer, stop)


def _open(config: Config, stack: contextlib.ExitStack) -> tuple[Engine, Writer]:
    """Nothing is written until the journal has been read and found sound."""
    path = config.path(config.state_dir) / schema.FILE_NAME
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
