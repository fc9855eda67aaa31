"""A stock file for a site that runs on the real clock."""

import time
from dataclasses import replace
from pathlib import Path

from asrsd._core.model.errors import InputError
from asrsd._core.model.request import StockItem
from asrsd._files.logs.stock import read_stock
from asrsd._files.logs.workload import at_site
from asrsd._files.site.config import Config
from asrsd._files.tables.options import ReadOptions

_SECONDS_FROM_START_BELOW = 20 * 365 * 24 * 3600


def read_live_stock(path: Path, config: Config, options: ReadOptions) -> list[StockItem]:
    items = read_counted_stock(path, config, options)
    if unplaced := [item.load for item in items if item.slot is None]:
        raise InputError(
            f"{path}: load {unplaced[0]} has no slot, and a live site must know where each load is"
        )
    return items


def read_counted_stock(path: Path, config: Config, options: ReadOptions) -> list[StockItem]:
    """A time in plain seconds counts from now."""
    items, now = read_stock(path, at_site(options, config), config.layout), time.time()

    def on_the_clock(item: StockItem) -> StockItem:
        times = ((name, getattr(item, name)) for name in ("due", "expires", "received"))
        changes = {name: now + s for name, s in times if s is not None and s < _SECONDS_FROM_START_BELOW}
        return replace(item, **changes) if changes else item

    return list(map(on_the_clock, items))
