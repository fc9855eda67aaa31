"""Reads a log, in whatever shape it has, into a stream."""

from functools import partial
from pathlib import Path

import numpy as np

from asrsd._core.model.errors import InputError
from asrsd._core.model.site import Bools, Ints, Site
from asrsd._files.logs import pallets
from asrsd._files.logs.coarse import refine
from asrsd._files.logs.movements import MOVE, RETRIEVE, STORE, Types, types_by_bin, types_by_word
from asrsd._files.logs.pallet_lines import merge_lines, partly_left_out
from asrsd._files.logs.requests import Stream
from asrsd._files.logs.row_rules import check_required, read_amends, take_clearings
from asrsd._files.tables.formats import read_table
from asrsd._files.tables.guess import guess_columns
from asrsd._files.tables.options import IGNORE, ReadOptions
from asrsd._files.tables.proposal import needing, proposing
from asrsd._files.tables.schema import REQUEST_FIELDS, STREAM_FIELDS, TYPES
from asrsd._files.tables.table import TEXT, Layout, Table, cells, convert, counted, listed, shown
from asrsd._files.values.fields import Columns, is_given, read_fields, repeats
from asrsd._files.values.goods_dates import NEVER
from asrsd._files.values.places import respell_places
from asrsd._files.values.times import read_times
from asrsd._files.values.wall_clock import Seconds
from asrsd._messages.requests import MODELS


def stream_layout(options: ReadOptions) -> Layout:
    """Order lines need no type, so a product or a load will do in its place."""
    return Layout(STREAM_FIELDS, [("time", "date"), ("type", "from", "to", "sku", "load")], options)


def read_stream(
    path: Path, options: ReadOptions | None = None, site: Site | None = None, *, live: bool = False
) -> Stream:
    """With a site, its stations and slots may be written in any letter case.

    For a `live` site, `expires` and `received` are Unix seconds, whatever the stream's clock is.
    """

    def read(options: ReadOptions) -> Stream:
        table = read_table(path, stream_layout(options), options)
        if not len(table):
            raise InputError(f"{table.source} has no requests")
        return convert(table, options, partial(_to_stream, site=site, live=live))

    return proposing(read, options or ReadOptions(), [path])


def _to_stream(table: Table, options: ReadOptions, site: Site | None, live: bool) -> Stream:
    partly_read = partly_left_out(table) if live else None
    if site:
        respell_places(table, site)
    types = _read_types(table, site, options)
    types = _take_recorded_slots(table, types, site, options)
    _drop_stray_cells(table, types, options)
    no_ids = _has_no_ids(table, types, options)
    check_required(table, types, no_ids)
    _check_ids(table)
    per_row = pallets.pallets_per_row(table, types, options)
    clearings = take_clearings(table, types)
    times, clock = read_times(table, options, live=live)
    columns: Columns = read_fields(table, options) | times
    if "expires" in columns:  # An amend that says "never" has an expiry to replace.
        columns["expires"][(columns["expires"] == NEVER) & (types != TYPES.index("amend"))] = np.nan
    read_amends(table, types, columns, clearings)

    columns["type"], columns["line"] = types, table.lines
    if per_row is not None:
        columns["pallets"] = per_row
    if (order := _time_order(table, columns["time"], options)) is not None:
        columns = {name: column[order] for name, column in columns.items()}
    columns = _one_line_a_pallet(table, columns, options, live)
    del columns["line"]
    if partly_read:
        raise partly_read
    columns["time"], rounded_to = refine(table.source, columns["time"], clock.absolute, options)
    if is_spread := bool(rounded_to and options.shifts):
        order = np.argsort(columns["time"], kind="stable")
        columns = {name: column[order] for name, column in columns.items()}
    if per_row is not None:
        columns = pallets.rows_by_pallet(columns, columns.pop("pallets"))
    if no_ids:
        stores = counted(pallets.make_up_ids(columns, columns["type"]), "store")
        options.note(f"{table.source}: the log has no pallet ids, so made one up for each of {stores}")
    return Stream(columns.pop("time"), clock, columns.pop("type"), columns, rounded_to, is_spread, not no_ids)


def _one_line_a_pallet(table: Table, columns: Columns, options: ReadOptions, live: bool) -> Columns:
    types = columns["type"]
    before, after = pallets.further_lines(columns, types)
    lots_matter = live
    if len(after) and "lot" in columns:
        is_named = columns["load"] != ""
        lots_matter |= bool(((types == RETRIEVE) & ~is_named & (columns["lot"] != "")).any())
        # A retrieval that names its load takes it whatever its lots.
        leaving = types[after] == RETRIEVE
        columns["lot"][after[leaving]] = ""
    return merge_lines(table, columns, before, after, options, lots_matter=lots_matter)


def _read_types(table: Table, site: Site | None, options: ReadOptions) -> Types:
    if "type" in table.columns:
        return types_by_word(table, site, options)
    if table.columns.keys() >= {"from", "to"}:
        return types_by_bin(table, site, options)
    kind = options.movements.get("*")
    if kind not in TYPES:
        guess = guess_columns(table.sample, stream_layout(options), options)
        problem = (
            f"{table.source}: no type column among {listed(table.sample)}; say which with "
            "--column type=NAME, name the bins with --column from=NAME --column to=NAME, "
            "or for order lines give --movement 'retrieve=*'"
        )
        quantities = table.columns.get("quantity", np.zeros(0, dtype=TEXT))
        if {"type", "from", "to"} & {*guess.values(), *table.columns}:
            raise needing(problem, ReadOptions(columns=guess))
        if np.strings.startswith(quantities, "-").any():
            raise needing(problem, ReadOptions(columns={table.names["quantity"]: "type"}))
        if "load" in table.columns and len(set(cells(table.columns["load"]))) < len(table):
            raise needing(problem, ReadOptions(columns=guess))
        if not options.infer_stock or "load" in table.columns:
            raise needing(problem, ReadOptions(columns=guess, movements={"*": "retrieve"}))
        kind = "retrieve"
    options.note(f"{table.source}: there is no type column, so every row is read as a request to {kind}")
    return np.full(len(table), TYPES.index(kind), dtype=np.uint8)


def _take_recorded_slots(table: Table, types: Types, site: Site | None, options: ReadOptions) -> Types:
    """Leaves the slots that loads left and entered in `from` and `to`, and only a move's target in `slot`."""
    columns, names = table.columns, table.names
    if not (given := [name for name in ("slot", "to", "from") if name in columns]):
        return types
    blank = np.zeros(len(table), dtype=TEXT)
    slot, source, target = (columns.get(name, blank) for name in ("slot", "from", "to"))
    source = np.where(types == RETRIEVE, np.where(source == "", slot, source), source)
    target = np.where(target == "", slot, target)
    source[~np.isin(types, (RETRIEVE, MOVE))] = target[~np.isin(types, (STORE, MOVE))] = ""
    columns["slot"] = np.where(types == MOVE, target, blank)
    columns["from"], columns["to"] = source, target
    for name in ("slot", "to", "from"):
        names.setdefault(name, names[given[0]])
    if site is None:
        return types

    def is_unknown(name: str) -> Bools:
        return np.fromiter((bool(bin) and bin not in site.slots for bin in cells(columns[name])), np.bool_)

    odd_source, odd_target = is_unknown("from"), is_unknown("to")
    if (odd := odd_source | odd_target).any():
        bins = dict.fromkeys([*source[odd_source][:50], *target[odd_target][:50]])
        options.note(
            f"{table.source}: ignored the bin of {counted(int(odd.sum()), 'row')}, since the site has no "
            f"such slot ({listed(bins, 3)}); a locations table gives the slots their own names"
        )
    source[odd_source] = target[odd_target] = ""
    lost = (types == MOVE) & odd_target
    if lost.any() and not lost.all() and (odd_target & (types == STORE)).any():
        options.note(f"{table.source}: left out {counted(int(lost.sum()), 'move')} to such a bin")
        table.keep(~lost)
        types = types[~lost]
    return types


def _drop_stray_cells(table: Table, types: Types, options: ReadOptions) -> None:
    """A log has a weight or a lot in every row, but only some requests can carry one."""
    for name, other in (("group", "position"), ("position", "group")):
        if name in table.columns and other not in table.columns:
            options.note(f"{table.source}: ignored {shown(table.names[name])}, which needs a {other} column")
            del table.columns[name]
    for name in REQUEST_FIELDS:
        if name in table.columns:
            takes_it = np.array([name in MODELS[kind].model_fields for kind in TYPES])
            stray = ~takes_it[types] & is_given(table.columns[name])
            if stray.any():
                kinds = " and ".join(TYPES[code] for code in np.unique(types[stray]))
                rows = counted(int(stray.sum()), f"{kinds} row")
                options.note(
                    f"{table.source}: ignored {shown(table.names[name])} in {rows}, where it has no meaning"
                )
                table.columns[name][stray] = ""


def _has_no_ids(table: Table, types: Types, options: ReadOptions) -> bool:
    """Whether the log knows its stores only by product or slot."""
    if not (types == STORE).any() or ("load" in table.columns and is_given(table.columns["load"]).any()):
        return False
    guess = guess_columns(table.sample, stream_layout(options), options, surely=True)
    if "load" in guess.values() or not {"sku", "from"} & table.columns.keys():
        raise needing(
            f"{table.where(int(np.argmax(types == STORE)))}: a store row needs a load, or at least a sku; "
            "if a column has it, name that with --column load=NAME",
            ReadOptions(columns=guess_columns(table.sample, stream_layout(options), options)),
        )
    return True


def _check_ids(table: Table) -> None:
    if "id" in table.columns and (twice := repeats(table.columns["id"])):
        row, first = next(iter(twice.items()))
        problem = f"{shown(table.columns['id'][row])} is also the id in {table.unit} {table.lines[first]}"
        if len(twice) < len(table) / 20:
            raise table.bad_rows(list(twice), "id", problem)
        raise needing(
            f"{table.where(row, 'id')}: {problem}; if this column does not name single requests, leave it "
            f"out with --column {IGNORE}={table.names['id']}",
            ReadOptions(columns={table.names["id"]: IGNORE}),
        )


def _time_order(table: Table, times_s: Seconds, options: ReadOptions) -> Ints | None:
    """The rows in time order, or None if they are so already. Rows of one instant keep their sequence."""
    steps = np.diff(times_s)
    back, forward = int((steps < 0).sum()), int((steps > 0).sum())
    if not back:
        return None
    if back <= forward:
        line = table.lines[np.argmax(steps < 0) + 1]
        options.note(f"{table.source}: sorted by time, which first steps back in {table.unit} {line}")
        return np.argsort(times_s, kind="stable")
    options.note(f"{table.source}: the newest row is first, so read from the bottom up")
    return len(times_s) - 1 - np.argsort(times_s[::-1], kind="stable")
