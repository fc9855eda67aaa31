"""A stock file: the loads that are in the rack before the first request, oldest first."""

from collections import OrderedDict, defaultdict
from collections.abc import Sequence
from itertools import count, islice, repeat
from pathlib import Path

import numpy as np

from asrsd._core.model.request import StockItem
from asrsd._core.model.site import Site
from asrsd._files.fields import STOCK_FIELDS, first_repeat, read_fields, values
from asrsd._files.formats import read_table
from asrsd._files.options import ReadOptions
from asrsd._files.places import respell_places
from asrsd._files.stream import Stream, stream_layout
from asrsd._files.table import Layout, Table, cells, counted, shown
from asrsd._files.times import Clock, read_times


def read_stock(
    path: Path, options: ReadOptions | None = None, site: Site | None = None, clock: Clock | None = None
) -> list[StockItem]:
    """With a site, slots are checked against it. With a stream's clock, `due` must be on that clock."""
    options = options or ReadOptions()
    table = read_table(
        path, Layout(STOCK_FIELDS, [("load",)], options, unlike=stream_layout(options)), options
    )
    if (empty := table.columns["load"] == "").any():
        raise table.error(int(np.argmax(empty)), "load", "the cell is empty, but every row needs a load")
    _check_distinct(table, "load", "is also the load")
    if not len(table):
        return []
    if "slot" not in table.columns:
        options.note(f"{table.source}: no slot column; if there is one, name it with --column slot=NAME")
    elif site:
        respell_places(table, site)
        _check_slots(table, site)
    times, _ = read_times(table, options, clock)
    columns = read_fields(table, options) | times
    return list(map(StockItem, *(values(columns, name) for name in STOCK_FIELDS)))


def _check_distinct(table: Table, name: str, clash: str, remedy: str = "") -> None:
    if rows := first_repeat(table.columns[name]):
        cell = shown(table.columns[name][rows[1]])
        raise table.error(rows[1], name, f"{cell} {clash} in {table.unit} {table.lines[rows[0]]}{remedy}")


def _check_slots(table: Table, site: Site) -> None:
    strangers = [
        row for row, slot in enumerate(cells(table.columns["slot"])) if slot and slot not in site.slots
    ]
    if strangers:
        more = f" (nor for {counted(len(strangers) - 1, 'more row')})" if len(strangers) > 1 else ""
        raise table.error(
            strangers[0],
            "slot",
            f"the site has no slot {shown(table.columns['slot'][strangers[0]])}{more}; "
            f"its slots run from {next(iter(site.slots))} to {next(reversed(site.slots))}",
        )
    if not site.mixed_loading:
        _check_distinct(table, "slot", "is also the slot", "; loads share a slot only under mixed loading")


def missing_stock(stream: Stream, stock: Sequence[StockItem]) -> list[StockItem]:
    """The least further opening stock with which every retrieval finds a load. It goes before `stock`.

    A load that has already left once is not missing: to ask for it again is the log's own fault.
    """
    cancelled = set(islice(stream.values("request"), len(stream))) - {None}
    ids = stream.values("id") if cancelled else repeat(None)
    rack = _Rack(stock)
    named: list[StockItem] = []
    unnamed: list[str] = []
    for id, kind, load, sku in zip(ids, *map(stream.values, ("type", "load", "sku")), strict=False):
        if id in cancelled:
            continue
        if kind == "store":
            rack.put(load, sku)
        elif kind in ("retrieve", "move") and load:
            if load not in rack.products:
                named.append(StockItem(load, sku))
                rack.put(load, sku)
            if kind == "retrieve":
                rack.take(load)
        elif kind == "retrieve" and not rack.take_oldest(sku):
            unnamed.append(sku)
    names = (name for number in count(1) if (name := f"opening-{number}") not in rack.products)
    return [*map(StockItem, names, unnamed), *named]


class _Rack:
    """Which loads are in stock, by product and in order of age."""

    def __init__(self, stock: Sequence[StockItem]) -> None:
        self.products: dict[str, str | None] = {}  # Of every load so far; None once it has left.
        self._queues: defaultdict[str, OrderedDict[str, None]] = defaultdict(OrderedDict)
        for item in stock:
            self.put(item.load, item.sku)

    def put(self, load: str, sku: str | None) -> None:
        if self.products.get(load) is None:
            self.products[load] = sku
            if sku:
                self._queues[sku][load] = None

    def take(self, load: str) -> None:
        if sku := self.products[load]:
            del self._queues[sku][load]
            self.products[load] = None

    def take_oldest(self, sku: str) -> bool:
        if load := next(iter(self._queues[sku]), None):
            self.take(load)
        return load is not None
