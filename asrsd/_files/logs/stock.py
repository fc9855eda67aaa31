"""A stock file: the loads that are in the rack, oldest first."""

from functools import partial
from pathlib import Path

import numpy as np

from asrsd._core.model.request import StockItem
from asrsd._core.model.site import Site
from asrsd._files.logs import pallets
from asrsd._files.logs.stream import stream_layout
from asrsd._files.tables.formats import read_table
from asrsd._files.tables.options import ReadOptions
from asrsd._files.tables.proposal import proposing
from asrsd._files.tables.schema import STOCK_FIELDS, UNIT_FIELDS
from asrsd._files.tables.table import Layout, Table, cells, convert, counted, line_ranges, shown
from asrsd._files.values.fields import NO_HOLD, read_fields, repeats, values
from asrsd._files.values.places import respell_places
from asrsd._files.values.times import TimeBase, read_times


def read_stock(
    path: Path, options: ReadOptions | None = None, site: Site | None = None, clock: TimeBase | None = None
) -> list[StockItem]:
    """With a site, slots are checked against it. With a stream's clock, times must be on that clock."""

    def read(options: ReadOptions) -> list[StockItem]:
        layout = Layout((*STOCK_FIELDS, *UNIT_FIELDS), [("load",)], options, unlike=stream_layout(options))
        return convert(read_table(path, layout, options), options, partial(_to_stock, site=site, clock=clock))

    return proposing(read, options or ReadOptions(), [path])


def _to_stock(
    table: Table, options: ReadOptions, site: Site | None, clock: TimeBase | None
) -> list[StockItem]:
    _drop_empty_slots(table, options)
    if not len(table):
        return []
    if "slot" not in table.columns:
        options.note(f"{table.source}: no slot column; if there is one, name it with --column slot=NAME")
    elif site:
        respell_places(table, site)
    further = _further_lines(table)
    if site and "slot" in table.columns:
        _check_slots(table, site, further)
    times, _ = read_times(table, options, clock)
    columns = read_fields(table, options) | times
    if "hold" in columns:
        columns["hold"][columns["hold"] == NO_HOLD] = ""
    if further:
        rows = np.array(list(further))
        pallets.gather(columns, np.array(list(further.values())), rows)
        options.note(pallets.lines_note(table.source, len(rows), columns["load"][rows[0]], columns))
        columns = {name: np.delete(column, rows) for name, column in columns.items()}
    return list(map(StockItem, *(values(columns, name) for name in STOCK_FIELDS)))


def _drop_empty_slots(table: Table, options: ReadOptions) -> None:
    """A list by bin has a row for each empty one too, in a file that has a column for the goods."""
    empty = table.columns["load"] == ""
    if not empty.any():
        return
    bad = empty
    if table.columns.keys() >= {"slot", "sku"} and not empty.all():
        bad = empty & ((table.columns["sku"] != "") | (table.columns["slot"] == ""))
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
            f"its slots run from {next(iter(site.slots))} to {next(reversed(site.slots))}",
        )
    shared = {} if site.mixed_loading else repeats(slots)
    if rows := [row for row in shared if row not in further]:
        raise table.bad_rows(
            rows,
            "slot",
            f"{shown(slots[rows[0]])} is also the slot in {table.unit} {table.lines[shared[rows[0]]]}; "
            "loads share a slot only under mixed loading",
        )
