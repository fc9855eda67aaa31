"""A stream: requests, each with the time at which it is sent."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np

from asrsd._core.model.request import Request
from asrsd._core.model.site import Bools, Ints
from asrsd._files.logs.movements import Types
from asrsd._files.tables.schema import TYPES
from asrsd._files.tables.table import TEXT, cells
from asrsd._files.values.fields import Columns, is_given, values
from asrsd._files.values.times import TimeBase
from asrsd._files.values.wall_clock import Seconds


@dataclass(frozen=True, eq=False)
class Stream:
    """Iterates `(time_s, Request)` in time order, any number of times.

    It holds packed columns and makes each request as it is asked for, so it is small, and quick to pickle.
    Beside the requests' fields it may have `from` and `to`: the slots that the log recorded.
    """

    times_s: Seconds
    clock: TimeBase
    _types: Types
    _columns: Columns
    rounded_to: str | None = None
    """Such as "day", if the log's times are too coarse to show its queues."""
    is_spread: bool = False
    """Whether those times were spread over the shifts."""
    has_own_ids: bool = True
    """False if the loads' ids were made up."""
    id_prefix: str = "row"
    """Starts the ids of rows that have none."""

    @property
    def absolute(self) -> bool:
        """Whether all times, `due` included, are Unix seconds. If not, they count from the start."""
        return self.clock.absolute

    @property
    def asks_for_lots(self) -> bool:
        return bool((self.of_type("retrieve") & self.has("lot") & ~self.has("load")).any())

    def __len__(self) -> int:
        return len(self.times_s)

    def __iter__(self) -> Iterator[tuple[float, Request]]:
        names = [each.name for each in fields(Request)]
        while names[-1] != "type" and names[-1] not in self._columns:  # The rest have their defaults.
            names.pop()
        columns = map(self.values, names)
        return zip(cells(self.times_s), map(Request, *columns), strict=True)

    def at_rate(self, rate: float) -> Self:
        """The same requests, coming `rate` times as fast. Each has as long as before to its deadline."""
        start_s = self.times_s[0]
        times_s = start_s + (self.times_s - start_s) / rate
        columns = dict(self._columns)
        for name in columns.keys() & {"due", "eta", "expires", "received"}:
            columns[name] = start_s + (columns[name] - start_s) / rate
        if "min_life_s" in columns:
            columns["min_life_s"] = columns["min_life_s"] / rate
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

    def rows(self, *names: str) -> Iterator[tuple[Any, ...]]:
        """Some fields of every request."""
        return (row[1:] for row in zip(range(len(self)), *map(self.values, names), strict=False))

    def of_type(self, *types: str) -> Bools:
        return np.isin(self._types, [TYPES.index(each) for each in types])

    def has(self, name: str) -> Bools:
        """Which rows have a value for this field."""
        return is_given(self._columns[name]) if name in self._columns else np.zeros(len(self), dtype=np.bool_)

    def take(self, rows: Ints, **columns: Any) -> Self:
        """These rows, which may repeat. `columns` has new values for them, in packed form."""
        taken = {name: column[rows] for name, column in self._columns.items() if name not in columns}
        return replace(self, times_s=self.times_s[rows], _types=self._types[rows], _columns=taken | columns)

    def with_loads(self, loads: Sequence[str]) -> Self:
        return replace(self, _columns=self._columns | {"load": np.array(loads, dtype=TEXT)})
