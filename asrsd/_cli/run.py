"""`asrsd run`: the daemon."""

import asyncio
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from asrsd._cli.common import ConfigOption
from asrsd._cli.file_options import reads_files
from asrsd._cli.live_stock import read_live_stock
from asrsd._cli.running import stop_on_signal
from asrsd._daemon import logs
from asrsd._files.site.config import read_config
from asrsd._files.tables.options import ReadOptions
from asrsd._serve import serve


class LogLevel(StrEnum):
    DEBUG = "debug"
    INFO = "info"
    WARNING = "warning"


@reads_files
def run(
    config: ConfigOption,
    stock: Annotated[
        Path | None, typer.Option(help="The loads already in the rack. Read only while the site is new.")
    ] = None,
    log_level: Annotated[LogLevel, typer.Option(help="debug also logs each crane command.")] = LogLevel.INFO,
    *,
    files: ReadOptions,
) -> None:
    """Run the daemon until SIGTERM or Ctrl-C. SIGHUP reloads the policies."""
    site_file = read_config(config)
    logs.configure(log_level)

    async def main() -> None:
        opening = (lambda: read_live_stock(stock, site_file, files)) if stock else None
        await serve(config, site_file, stop_on_signal(), opening)

    asyncio.run(main())
