"""A stock file for a site that runs on the real clock."""

import time
from dataclasses import replace
from pathlib import Path

from asrsd._core.model.errors import InputError
from asrsd._core.model.request import StockItem
from asrsd._files.logs.stock import StockList, read_stock_list
from asrsd._files.logs.workload import at_site
from asrsd._files.site.config import Config
from asrsd._files.tables.options import ReadOptions

_SECONDS_FROM_START_BELOW = 20 * 365 * 24 * 3600


def read_live_stock(path: Path, config: Config, options: ReadOptions) -> list[StockItem]:
    stock = read_counted_stock(path, config, options)
    if stock.partly_read:
        raise stock.partly_read
    items = stock.opening()
    if unplaced := [item.load for item in items if item.slot is None]:
        raise InputError(
            f"{path}: load {unplaced[0]} has no slot, and a live site must know where each load is"
        )
    return items


def read_counted_stock(path: Path, config: Config, options: ReadOptions) -> StockList:
    """A `due` in plain seconds counts from now."""
    stock, now = read_stock_list(path, at_site(options, config), config.layout, live=True), time.time()

    def on_the_clock(item: StockItem) -> StockItem:
        if item.due is None or item.due >= _SECONDS_FROM_START_BELOW:
            return item
        return replace(item, due=now + item.due)

    return stock if stock.clock.absolute else replace(stock, items=list(map(on_the_clock, stock.items)))
