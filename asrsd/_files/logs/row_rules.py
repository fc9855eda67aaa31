"""Which fields each type of row must have. The rules are those of requests over MQTT."""

from collections import defaultdict
from functools import reduce

import numpy as np

from asrsd._core.model.request import GOODS_FIELDS
from asrsd._core.model.site import Bools
from asrsd._files.logs.movements import Types
from asrsd._files.tables.cell_text import FALSE
from asrsd._files.tables.schema import REQUEST_FIELDS, TYPES
from asrsd._files.tables.table import TEXT, Table, cells
from asrsd._files.values.fields import NO_HOLD, Columns, is_given, values
from asrsd._messages.fields import BadMessage
from asrsd._messages.requests import MODELS, request_from


def check_required(table: Table, types: Types, no_ids: bool) -> None:
    """With `no_ids`, a store needs no load, and a load may be known by the slot that it leaves."""

    def lacks(*choices: str) -> Bools:
        given = [is_given(table.columns[name]) for name in choices if name in table.columns]
        return ~reduce(np.logical_or, given, np.zeros(len(table), dtype=np.bool_))

    for code in np.unique(types):
        kind = TYPES[code]
        required = [name for name, field in MODELS[kind].model_fields.items() if field.is_required()]
        needs: list[tuple[str, ...]] = [("time" if "time" in table.columns else "date",)]
        needs += [(name,) for name in required if name not in ("id", "type")]
        needs += [("load", "sku")] if kind == "retrieve" else []
        for choices in needs:
            lacking = (types == code) & lacks(*choices)
            if no_ids and "load" in choices:
                lacking &= lacks("sku", "to") if kind == "store" else lacks("from")
            if lacking.any():
                problem = f"{'an' if kind[0] == 'a' else 'a'} {kind} row needs a {' or a '.join(choices)}"
                absent = [name for name in choices if name not in table.columns]
                if absent and lacking.sum() == (types == code).sum():
                    problem += f"; if a column has it, name that with --column {absent[0]}=NAME"
                present = next((name for name in choices if name in table.columns), None)
                raise table.bad_rows(lacking, present, problem)
    for name, other in (("group", "position"), ("position", "group")):
        if (lacking := lacks(name) & ~lacks(other)).any():
            raise table.bad_rows(lacking, name, f"a row with a {other} needs a {name}")


def take_clearings(table: Table, types: Types) -> dict[int, list[str]]:
    """Row -> the goods' fields that its amend gives as false. They leave the columns, which have one type."""
    rows, clearings = np.flatnonzero(types == TYPES.index("amend")), defaultdict(list)
    for name in (name for name in GOODS_FIELDS if name in table.columns and name != "hold"):
        column = table.columns[name]
        for row, cell in zip(cells(rows), cells(column[rows]), strict=True):
            if FALSE.fullmatch(cell):
                column[row] = cell[1:-1] if cell[0] == cell[-1] == '"' else ""
                if not column[row]:
                    clearings[row].append(name)
    return clearings


def read_amends(table: Table, types: Types, columns: Columns, clearings: dict[int, list[str]]) -> None:
    """Checks each amend as a whole, and adds the column of what it sets back to the default."""
    rows = np.flatnonzero(types == TYPES.index("amend"))
    own = {name: columns[name][rows] for name in REQUEST_FIELDS if name in columns}
    given = {name: cells(is_given(column)) for name, column in own.items()}
    parsed = {name: values(own, name) for name in own}
    faults: dict[int, BadMessage] = {}
    if rows.size:
        columns["cleared"] = np.zeros(len(types), dtype=TEXT)
    for row in cells(rows):
        found = {name: (next(given[name]), next(parsed[name])) for name in own}
        fields = {name: value for name, (is_there, value) in found.items() if is_there}
        fields |= dict.fromkeys(clearings.get(row, ()), False)
        if fields.get("hold") == NO_HOLD:
            fields["hold"] = False
        if "load" in fields and fields.get("priority") == 0:  # Some logs fill this in for every row.
            del fields["priority"]
        try:
            request = request_from({"id": "-", "type": "amend"} | fields, seconds=True)
            columns["cleared"][row] = "|".join(request.cleared)
        except BadMessage as fault:
            faults[row] = fault
    if faults:
        raise table.bad_rows(list(faults), None, next(iter(faults.values())).message)
    if "hold" in columns:
        columns["hold"][columns["hold"] == NO_HOLD] = ""
