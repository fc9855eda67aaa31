"""A stream file: requests, each with the time at which it is sent."""

import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from asrsd._core.model.errors import InputError
from asrsd._core.model.request import Request
from asrsd._core.model.site import Site
from asrsd._files.fields import (
    REQUEST_FIELDS,
    STREAM_FIELDS,
    Columns,
    first_repeat,
    is_given,
    read_fields,
    values,
)
from asrsd._files.formats import read_table
from asrsd._files.options import IGNORE, ReadOptions
from asrsd._files.places import respell_places
from asrsd._files.table import Layout, Table, cells, counted, listed, shown
from asrsd._files.times import Clock, Seconds, read_times
from asrsd._mqtt.messages.requests import MODELS

TYPES = tuple(MODELS)
_IGNORED = len(TYPES)


@dataclass(frozen=True, eq=False)
class Stream:
    """Iterates `(time_s, Request)` in time order, any number of times.

    It holds packed columns and makes each request as it is asked for, so it is small, and quick to pickle.
    """

    times_s: Seconds
    clock: Clock
    _types: NDArray[np.uint8]  # Indexes into TYPES.
    _columns: Columns
    id_prefix: str = "row"
    """Starts the ids of rows that have none."""

    @property
    def absolute(self) -> bool:
        """Whether all times, `due` included, are Unix seconds. If not, they count from the start."""
        return self.clock.absolute

    def __len__(self) -> int:
        return len(self.times_s)

    def __iter__(self) -> Iterator[tuple[float, Request]]:
        return zip(cells(self.times_s), map(Request, *map(self.values, REQUEST_FIELDS)), strict=True)

    def at_rate(self, rate: float) -> Self:
        """The same requests, coming `rate` times as fast. Each has as long as before to its deadline."""
        start_s = self.times_s[0]
        times_s = start_s + (self.times_s - start_s) / rate
        columns = dict(self._columns)
        for name in columns.keys() & {"due", "eta"}:
            columns[name] = start_s + (columns[name] - start_s) / rate
        if "deadline" in columns:
            columns["deadline"] = columns["deadline"] + (times_s - self.times_s)
        return replace(self, times_s=times_s, _columns=columns)

    def values(self, name: str) -> Iterator[Any]:
        """One field of every request: much quicker than making the requests. It may run on past the last."""
        if name == "type":
            return map(TYPES.__getitem__, cells(self._types))
        given = values(self._columns, name)
        if name == "id":
            return (own or f"{self.id_prefix}-{number}" for number, own in enumerate(given, 1))
        return given


def stream_layout(options: ReadOptions) -> Layout:
    return Layout(STREAM_FIELDS, [("time", "date"), ("type",)], options)


def read_stream(path: Path, options: ReadOptions | None = None, site: Site | None = None) -> Stream:
    """With a site, its stations and slots may be written in any letter case."""
    options = options or ReadOptions()
    table = read_table(path, stream_layout(options), options)
    if not len(table):
        raise InputError(f"{table.source} has no requests")
    types = _read_types(table, options)
    _drop_stray_cells(table, types, options)
    _check_required(table, types)
    if "id" in table.columns and (rows := first_repeat(table.columns["id"])):
        raise table.error(
            rows[1],
            "id",
            f"{shown(table.columns['id'][rows[1]])} is also the id in {table.unit} {table.lines[rows[0]]}; "
            "if this column does not name single requests, leave it out with "
            f"--column {IGNORE}={table.names['id']}",
        )
    if site:
        respell_places(table, site)
    times, clock = read_times(table, options)
    columns = read_fields(table, options) | times
    order = _time_order(table, columns["time"], options)
    if order is not None:
        types = types[order]
        for name in columns:
            columns[name] = columns[name][order]
    times_s = columns.pop("time")
    return Stream(times_s, clock, types, columns)


def _read_types(table: Table, options: ReadOptions) -> NDArray[np.uint8]:
    """Takes the type column out of the table, and with it the rows that are to be ignored."""
    meanings = {kind: kind for kind in TYPES} | {
        _keyword(word): kind for word, kind in options.movements.items()
    }
    words = Counter(cells(table.columns["type"]))
    codes = {word: (*TYPES, IGNORE).index(kind) for word in words if (kind := meanings.get(_keyword(word)))}
    if unknown := [word for word in words if word not in codes]:
        row = int(np.argmax(table.columns["type"] == unknown[0]))
        if not unknown[0]:
            raise table.error(row, "type", "the cell is empty, but every row needs a type")
        others = f" (nor {listed(filter(None, unknown[1:]))})" if any(unknown[1:]) else ""
        raise table.error(
            row,
            "type",
            f"{shown(unknown[0])} is not a known movement{others}; say what the file's words mean with "
            "--movement store=WORDS --movement retrieve=WORDS, "
            f"or leave rows out with --movement {IGNORE}=WORDS",
        )
    types = np.fromiter(map(codes.__getitem__, cells(table.columns.pop("type"))), dtype=np.uint8)
    if ignored := [word for word, code in codes.items() if code == _IGNORED]:
        kept = types != _IGNORED
        if not kept.any():
            raise InputError(f"{table.source}: --movement {IGNORE} leaves no requests")
        options.note(f"{table.source}: left out {counted(int((~kept).sum()), 'row')} of {listed(ignored)}")
        table.keep(kept)
        types = types[kept]
    return types


def _keyword(word: str) -> str:
    """Signs are kept: to some logs, +1 is a store and -1 a retrieval."""
    return " ".join(unicodedata.normalize("NFKC", word).casefold().split()).removesuffix(".")


def _drop_stray_cells(table: Table, types: NDArray[np.uint8], options: ReadOptions) -> None:
    """A log has a weight or a slot in every row, but only some requests can carry one."""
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


def _check_required(table: Table, types: NDArray[np.uint8]) -> None:
    for code in np.unique(types):
        kind = TYPES[code]
        required = [name for name, field in MODELS[kind].model_fields.items() if field.is_required()]
        needs = [("time" if "time" in table.columns else "date",)]
        needs += [(name,) for name in required if name not in ("id", "type")]
        for choices in [*needs, ("load", "sku")] if kind == "retrieve" else needs:
            present = [name for name in choices if name in table.columns]
            lacking = types == code
            for name in present:
                lacking &= ~is_given(table.columns[name])
            if lacking.any():
                row, more = int(np.argmax(lacking)), int(lacking.sum()) - 1
                problem = f"{'an' if kind[0] == 'a' else 'a'} {kind} row needs a {' or a '.join(choices)}"
                if len(present) < len(choices) and lacking.sum() == (types == code).sum():
                    absent = next(name for name in choices if name not in present)
                    problem += f"; if a column has it, name that with --column {absent}=NAME"
                elif more:
                    problem += f" ({counted(more, 'more row')} too)"
                raise table.error(row, present[0] if present else None, problem)


def _time_order(table: Table, times_s: Seconds, options: ReadOptions) -> NDArray[np.intp] | None:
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
