"""A stock file: the loads that are in the rack, oldest first."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from asrsd._core.model.errors import InputError
from asrsd._core.model.request import StockItem
from asrsd._core.model.site import Site
from asrsd._files.logs.movements import matcher
from asrsd._files.logs.pallet_lines import merge_lines, partly_left_out
from asrsd._files.logs.requests import Stream
from asrsd._files.logs.stream import stream_layout
from asrsd._files.tables.formats import read_table
from asrsd._files.tables.options import ReadOptions
from asrsd._files.tables.proposal import proposing
from asrsd._files.tables.schema import SHIPPING_FIELDS, STOCK_FIELDS, UNIT_FIELDS
from asrsd._files.tables.table import (
    Layout,
    LeftOut,
    Table,
    cells,
    convert,
    counted,
    line_ranges,
    listed,
    says_something,
    shown,
)
from asrsd._files.values.fields import NO_HOLD, read_fields, repeats, values
from asrsd._files.values.goods_dates import NEVER
from asrsd._files.values.places import respell_places
from asrsd._files.values.times import TimeBase, read_times


@dataclass(frozen=True)
class StockList:
    items: list[StockItem]
    """An `expires` may be `NEVER`."""
    clock: TimeBase
    left_out: list[LeftOut]
    partly_read: InputError | None = None
    """Set if a load is among the items while one of its lines, which bears on shipping, is not."""

    def opening(self) -> list[StockItem]:
        return [replace(item, expires=None) if item.expires == NEVER else item for item in self.items]


def read_stock(
    path: Path, options: ReadOptions | None = None, site: Site | None = None, stream: Stream | None = None
) -> list[StockItem]:
    """For a replay. With a site, slots are checked against it. With a stream, times must be on its clock."""
    return read_stock_list(path, options or ReadOptions(), site, stream).opening()


def read_stock_list(
    path: Path, options: ReadOptions, site: Site | None, stream: Stream | None = None, *, live: bool = False
) -> StockList:
    """For a `live` site, `expires` and `received` are Unix seconds, and only `due` is on the list's clock."""

    def read(options: ReadOptions) -> StockList:
        layout = Layout((*STOCK_FIELDS, *UNIT_FIELDS), [("load",)], options, unlike=stream_layout(options))
        to_stock = partial(_to_stock, site=site, stream=stream, live=live)
        return convert(read_table(path, layout, options), options, to_stock)

    return proposing(read, options, [path])


def _to_stock(
    table: Table, options: ReadOptions, site: Site | None, stream: Stream | None, live: bool
) -> StockList:
    _drop_outside(table, options)
    _drop_empty_slots(table, options)
    if not len(table):
        return StockList([], TimeBase(absolute=True), table.left_out)
    partly_read = partly_left_out(table)
    if "slot" not in table.columns:
        options.note(f"{table.source}: no slot column; if there is one, name it with --column slot=NAME")
    elif site:
        respell_places(table, site)
    further = _further_lines(table)
    if site and "slot" in table.columns:
        _check_slots(table, site, further)
    times, clock = read_times(table, options, stream.clock if stream else None, live=live)
    columns = read_fields(table, options) | times | {"line": table.lines}
    if "hold" in columns:
        columns["hold"][columns["hold"] == NO_HOLD] = ""
    before, after = (np.array(list(rows), dtype=np.intp) for rows in (further.values(), further))
    lots_matter = live or (stream is not None and stream.asks_for_lots)
    columns = merge_lines(table, columns, before, after, options, lots_matter=lots_matter)
    items = list(map(StockItem, *(values(columns, name) for name in STOCK_FIELDS)))
    return StockList(items, clock, table.left_out, partly_read)


def _drop_outside(table: Table, options: ReadOptions) -> None:
    """A WMS's list has the loads on the dock and the floor too."""
    if not options.outside or "slot" not in table.columns:
        return
    is_outside, bins = matcher(dict.fromkeys(options.outside, "outside")), table.columns["slot"]
    if outside := {bin: None for bin in dict.fromkeys(cells(bins)) if bin and is_outside(bin)}:
        rows = np.fromiter(map(outside.__contains__, cells(bins)), dtype=np.bool_)
        which = counted(int(rows.sum()), "row")
        options.note(f"{table.source}: left out {which} in bins outside the rack ({listed(outside, 5)})")
        table.leave_out(rows, "outside")


def _drop_empty_slots(table: Table, options: ReadOptions) -> None:
    """A list by bin has a row for each empty one too, in a file that has a column for the goods."""
    empty = table.columns["load"] == ""
    if not empty.any():
        return
    bad = empty
    if table.columns.keys() >= {"slot", "sku"} and not empty.all():
        bad = empty & ((table.columns["sku"] != "") | (table.columns["slot"] == ""))
        for name in table.columns.keys() & set(SHIPPING_FIELDS):  # It may be a further line of a pallet.
            rows = np.flatnonzero(empty)
            bad[rows] |= np.array([says_something(name, cell) for cell in cells(table.columns[name][rows])])
    if bad.any():
        raise table.bad_rows(bad, "load", "the cell is empty, but every row needs a load")
    which = f"{counted(int(empty.sum()), table.unit)} ({line_ranges(table.lines[empty].tolist(), 10)})"
    options.note(f"{table.source}: took {which} with no load and no product for empty slots")
    table.keep(~empty)


def _further_lines(table: Table) -> dict[int, int]:
    """Row -> the row before it of the same pallet, where a pallet has a line for each product or lot."""
    twice, columns = repeats(table.columns["load"]), table.columns
    goods = [columns[name] for name in ("sku", "lot") if name in columns]
    if bad := [
        row
        for row, before in twice.items()
        if ("slot" in columns and columns["slot"][row] != columns["slot"][before])
        or all(column[row] == column[before] for column in goods)
    ]:
        line = table.lines[twice[bad[0]]]
        raise table.bad_rows(
            bad, "load", f"{shown(columns['load'][bad[0]])} is also the load in {table.unit} {line}"
        )
    return twice


def _check_slots(table: Table, site: Site, further: dict[int, int]) -> None:
    slots = table.columns["slot"]
    if strangers := [row for row, slot in enumerate(cells(slots)) if slot and slot not in site.slots]:
        raise table.bad_rows(
            strangers,
            "slot",
            f"the site has no slot {shown(slots[strangers[0]])}; "
            f"its slots run from {next(iter(site.slots))} to {next(reversed(site.slots))}, and --outside "
            "names bins that are not in the rack",
        )
    shared = {} if site.mixed_loading else repeats(slots)
    if rows := [row for row in shared if row not in further]:
        raise table.bad_rows(
            rows,
            "slot",
            f"{shown(slots[rows[0]])} is also the slot in {table.unit} {table.lines[shared[rows[0]]]}; "
            "loads share a slot only under mixed loading",
        )
