"""The lines of one pallet become one load, and nothing that bears on shipping is lost on the way."""

from collections import defaultdict

import numpy as np

from asrsd._core.model.errors import InputError
from asrsd._core.model.site import Ints
from asrsd._files.tables.options import ReadOptions
from asrsd._files.tables.schema import SHIPPING_FIELDS
from asrsd._files.tables.table import BadRows, Table, cells, counted, listed, says_something, shown
from asrsd._files.values.fields import Columns, tags_of, tags_text
from asrsd._messages.fields import MAX_NAME

_STRICTEST = {"height_m": np.fmax, "expires": np.fmin, "received": np.fmin, "due": np.fmin}


def merge_lines(
    table: Table, columns: Columns, before: Ints, after: Ints, options: ReadOptions, *, lots_matter: bool
) -> Columns:
    """The columns without the rows `after`, each folded into the row of `before` that it follows.

    `columns["line"]` has each row's place in the file. A load has one lot, so where `lots_matter`, a pallet
    with two is refused: a recall of the second would miss it.
    """
    if not len(after):
        return columns
    first_of: dict[int, int] = {}
    pallets: dict[int, list[int]] = {}
    for earlier, row in sorted(zip(cells(before), cells(after), strict=True), key=lambda pair: pair[1]):
        first = first_of[row] = first_of.get(earlier, earlier)
        pallets.setdefault(first, [first]).append(row)
    for name in columns.keys() & _STRICTEST.keys():
        _STRICTEST[name].at(columns[name], list(first_of.values()), columns[name][list(first_of)])
    for first, rows in pallets.items() if "weight_kg" in columns else ():
        # One weight on every line is the pallet's. Different ones are those of its goods.
        weights = [weight for weight in columns["weight_kg"][rows].tolist() if weight == weight]
        if weights:
            columns["weight_kg"][first] = sum(weights) if len(set(weights)) > 1 else weights[0]
    for first, said in _said(columns, "tags", pallets).items():
        columns["tags"][first] = tags_text(dict.fromkeys(tag for cell in said for tag in tags_of(cell)))
    _merge_holds(table, columns, pallets)
    _merge_lots(table, columns, pallets, options, lots_matter)
    weights_too = ", and the sum of the weights where they differ" if "weight_kg" in columns else ""
    options.note(
        f"{table.source}: merged {counted(len(after), 'line')} into an earlier line of the same pallet, "
        f"first for {shown(columns['load'][min(pallets)])}; a pallet has the product of its first "
        f"line{weights_too}"
    )
    return {name: np.delete(column, after) for name, column in columns.items()}


def _said(columns: Columns, name: str, pallets: dict[int, list[int]]) -> dict[int, list[str]]:
    """The different texts on each pallet's lines, by its first row."""
    if name not in columns:
        return {}
    texts = {first: dict.fromkeys(columns[name][row] for row in rows) for first, rows in pallets.items()}
    return {first: given for first, each in texts.items() if (given := list(filter(None, each)))}


def _merge_holds(table: Table, columns: Columns, pallets: dict[int, list[int]]) -> None:
    reasons = {first: "; ".join(said) for first, said in _said(columns, "hold", pallets).items()}
    if long := [pallets[first] for first, reason in reasons.items() if len(reason) > MAX_NAME]:
        raise _refusal(table, columns, "hold", long, f"has holds of over {MAX_NAME} characters in all")
    for first, reason in reasons.items():
        columns["hold"][first] = reason


def _merge_lots(
    table: Table, columns: Columns, pallets: dict[int, list[int]], options: ReadOptions, lots_matter: bool
) -> None:
    lots = _said(columns, "lot", pallets)
    if mixed := [first for first, said in lots.items() if said[1:]]:
        problem = f"has the lots {listed(lots[mixed[0]], 5)}, but a load has one"
        if lots_matter:
            advice = "give each lot a load of its own, as mixed loading allows, or give the pallet one lot"
            why = f"{problem}, and a recall of another would miss it; {advice}"
            raise _refusal(table, columns, "lot", [pallets[first] for first in mixed], why)
        options.note(
            f"{_refusal(table, columns, 'lot', [pallets[mixed[0]]], problem)}; no request asks for a lot, "
            f"so took the first, for {counted(len(mixed), 'such pallet')}"
        )
    for first, said in lots.items():
        columns["lot"][first] = said[0]


def _refusal(table: Table, columns: Columns, name: str, pallets: list[list[int]], problem: str) -> BadRows:
    """Of all the pallets' lines, so that skipping leaves no part of one."""
    first, more = pallets[0][0], f" ({counted(len(pallets) - 1, 'more pallet')} too)" if pallets[1:] else ""
    where = f"{table.source}, {table.unit} {columns['line'][first]}, column {shown(table.names[name])}"
    lines = [int(columns["line"][row]) for rows in pallets for row in rows]
    return BadRows(f"{where}: the pallet {shown(columns['load'][first])} {problem}{more}", lines)


def partly_left_out(table: Table) -> InputError | None:
    """The refusal, if a load is read while a line with more on its lot, expiry or hold is left out.

    Call it while the columns are still text.
    """
    names = [name for name in SHIPPING_FIELDS if name in table.columns]
    left_out = [row for row in table.left_out if row.why != "no data"]
    if not (names and left_out and "load" in table.columns):
        return None
    wanted = {load for row in left_out for load in row.names("load")}
    read: defaultdict[str, set[tuple[str, str]]] = defaultdict(set)
    for at, load in enumerate(cells(table.columns["load"])):
        if load in wanted:
            read[load].update((name, table.columns[name][at]) for name in names)
    for row in left_out:
        said = {(name, cell) for name in names if says_something(name, cell := row.fields.get(name, ""))}
        for load in row.names("load"):
            if load in read and (row.words or said - read[load]):
                what = ", ".join(row.goods) or "whatever it says of lot, expiry or hold"
                return InputError(
                    f"{table.source}, {table.unit} {row.line}: this {table.unit} cannot be left out, since "
                    f"the load {shown(load)} would be read without {what}; correct it"
                )
    return None
