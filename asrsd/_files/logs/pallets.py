"""From a log's lines to pallets: several lines may be one pallet, and one line may be several."""

import numpy as np

from asrsd._core.model.errors import InputError
from asrsd._core.model.site import Floats, Ints
from asrsd._files.logs.movements import MOVE, RETRIEVE, STORE, Types
from asrsd._files.tables.grid import MAX_ROWS
from asrsd._files.tables.options import ReadOptions
from asrsd._files.tables.table import TEXT, Table, cells, counted, shown
from asrsd._files.values.fields import Columns
from asrsd._files.values.numbers import read_numbers

_BOOKED_WITHIN_S = 300  # The lines of one pallet are often confirmed one after another.


def pallets_per_row(table: Table, types: Types, options: ReadOptions) -> Floats | None:
    """How many pallets each row stands for, or None if it is one in every row."""
    unnamed = np.isin(types, (STORE, RETRIEVE))
    if "load" in table.columns:
        unnamed &= table.columns["load"] == ""
    size = options.units_per_pallet
    if "quantity" not in table.columns:
        if size and unnamed.any():
            raise InputError(f"{table.source}: --units-per-pallet needs --column quantity=NAME")
        return None
    name = shown(table.names["quantity"])
    if not unnamed.any():
        options.note(f"{table.source}: ignored {name}, since each row names its pallet")
        return None
    if not size:
        options.note(
            f"{table.source}: took each line for one pallet, whatever its {name}; "
            "to count pallets from it, give --units-per-pallet N"
        )
        return None
    table.columns["quantity"][~unnamed] = ""
    units = np.abs(read_numbers(table, "quantity", options))
    if (empty := unnamed & np.isnan(units)).any():
        raise table.bad_rows(empty, "quantity", "the cell is empty, but --units-per-pallet needs a quantity")
    with np.errstate(over="ignore"):
        pallets = np.where(unnamed, np.ceil(np.minimum(units / size, MAX_ROWS + 1) * (1 - 1e-12)), 1)
    if not 0 < pallets.sum() <= MAX_ROWS:
        raise InputError(
            f"{table.source}: at {size:g} units a pallet, {name} must come to "
            f"between 1 and {MAX_ROWS:,} pallets"
        )
    none = f"; left out {counted(int((pallets == 0).sum()), 'line')} of none" if not pallets.all() else ""
    options.note(
        f"{table.source}: at {size:g} units a pallet, rounded up in each line, "
        f"{counted(int(unnamed.sum()), 'line')} became {counted(int(pallets[unnamed].sum()), 'pallet')}{none}"
    )
    return pallets


def rows_by_pallet(columns: Columns, pallets: Floats) -> Columns:
    """Each row once for each of its pallets. What was said of the line as a whole is shared out."""
    rows = np.repeat(np.arange(len(pallets)), pallets.astype(np.intp))
    repeated = {name: column[rows] for name, column in columns.items()}
    further = np.r_[False, np.diff(rows) == 0]
    for name in repeated.keys() & {"id", "from", "to", "group"}:
        repeated[name][further] = ""
    if "position" in repeated:
        repeated["position"][further] = np.nan
    if "weight_kg" in repeated:
        repeated["weight_kg"] /= pallets[rows]
    return repeated


def make_up_ids(columns: Columns, types: Types) -> int:
    """Names the stores in their order, which tells a policy nothing that it does not know."""
    loads = columns.setdefault("load", np.zeros(len(types), dtype=TEXT))
    stores = np.flatnonzero(types == STORE)
    loads[stores] = np.strings.add("pallet-", np.arange(1, len(stores) + 1).astype(TEXT))
    return len(stores)


def further_lines(columns: Columns, types: Types) -> tuple[Ints, Ints]:
    """The row before each line that only repeats its pallet's movement, and the line's own row."""
    if "load" not in columns or ("request" in columns and (columns["request"] != "").any()):
        return np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp)
    loads, times_s = columns["load"], columns["time"]
    hashes = np.fromiter(map(hash, cells(loads)), dtype=np.int64, count=len(loads))
    named = np.flatnonzero(loads != "")
    rows = named[np.argsort(hashes[named], kind="stable")]
    before, after = rows[:-1], rows[1:]
    alike = (hashes[before] == hashes[after]) & (types[before] == types[after])
    alike &= np.isin(types[after], (STORE, RETRIEVE, MOVE))
    alike &= times_s[after] - times_s[before] <= _BOOKED_WITHIN_S
    before, after = before[alike], after[alike]
    # A later line for the same goods is a second request, and so is one with an id of its own.
    same = times_s[before] == times_s[after]
    if "id" in columns:
        same &= columns["id"][after] == ""
    for name in columns.keys() & {"sku", "lot"}:
        same |= columns[name][before] != columns[name][after]
    same &= loads[before] == loads[after]
    for name in columns.keys() & {"slot", "from", "to"}:
        same &= columns[name][before] == columns[name][after]
    return before[same], after[same]
