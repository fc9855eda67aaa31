"""A bounded sample of the loads that came, and how long they stayed."""

import base64
import math
from collections.abc import Container
from typing import Any

import numpy as np
from numpy.typing import NDArray

from asrsd.plugin import Load
from asrsd_policies._storage.stays.demand import Queues

MAX_ROWS = 8192
ROWS_A_TURNOVER = 1500  # So the sample reaches back five turnovers or more, however large the rack.
_GOLDEN = (math.sqrt(5) - 1) / 2

Rows = NDArray[np.void]
_ROW = np.dtype(
    [
        ("weight", "<f4"),  # How many loads the row stands for.
        ("guess", "<f4"),  # Its stay in turnovers, by its product's queue when it came.
        ("due", "<f8"),
        ("came", "<f8"),
        ("came_clock", "<f8"),
        ("came_watched", "<f8"),
        ("until", "<f8"),  # When it was last known to be in stock. NaN while it still is.
        ("left", "?"),  # Whether it was asked for then, rather than lost from sight.
    ]
)


def from_format_1(saved: Any) -> Any:
    """Release 0.1.0 kept a product and seven features for each load, where there is now one guess."""
    times = [(name, "<f8") for name in ("due", "came", "came_clock", "came_watched", "until", "until_clock")]
    layout = np.dtype([("weight", "<f4"), ("product", "<u4"), ("features", "<f4", 7), *times, ("left", "?")])
    old = np.frombuffer(base64.b64decode(saved["rows"]), layout)
    rows = np.zeros(len(old), _ROW)
    for name in {*(_ROW.names or ())} - {"guess"}:
        rows[name] = old[name]
    rows["guess"] = np.exp(old["features"] @ [0.0, 0.5, 0.0, -0.25, 0.0, 0.0, -0.25])
    return {**saved, "rows": base64.b64encode(rows.tobytes()).decode()}


class StaySample:
    def __init__(self, demand: Queues, now: float, in_stock: Container[str], saved: Any = None) -> None:
        self._demand = demand
        self._ring = np.zeros(MAX_ROWS, _ROW)
        self._added = 0
        self._row_of: dict[str, int] = {}
        self._phase = 0.0
        self._watched_from = now
        if saved:
            self._restore(saved, now, in_stock)

    def save(self, now: float) -> Any:
        oldest = max(0, self._added - MAX_ROWS)
        return {
            "now": now,
            "watched_s": self.watched_s(now),
            "rows": base64.b64encode(self.rows().tobytes()).decode(),
            "loads": {load: row - oldest for load, row in self._row_of.items() if row >= oldest},
        }

    def watched_s(self, now: float) -> float:
        """The time so far in which a duration-of-stay policy was running."""
        return now - self._watched_from

    def rows(self) -> Rows:
        """A copy, oldest first."""
        return self._ring.take(np.arange(max(0, self._added - MAX_ROWS), self._added), mode="wrap")

    def came(self, load: Load, now: float) -> None:
        # Steps of the golden ratio sample evenly, yet keep time with no pattern in the arrivals.
        self._phase = (self._phase + _GOLDEN) % 1
        weight = max(1.0, self._demand.stock / ROWS_A_TURNOVER)
        if self._phase * weight >= 1:
            return
        self._ring[self._added % MAX_ROWS] = (
            *(weight, self._demand.stay(load.sku, self._demand.place(load))),
            math.nan if load.due is None else load.due,
            *(now, self._demand.clock, self.watched_s(now)),
            *(math.nan, False),
        )
        self._row_of[load.id] = self._added
        self._added += 1

    def requested(self, load_id: str, now: float) -> None:
        self._end(load_id, now, left=True)

    def released(self, load_id: str) -> None:
        self._end(load_id, math.nan, left=False)

    def gone(self, load_id: str, now: float) -> None:
        if (row := self._row(load_id)) is not None and math.isnan(row["until"]):
            self._end(load_id, now, left=False)
        self._row_of.pop(load_id, None)

    def _end(self, load_id: str, now: float, left: bool) -> None:
        if (row := self._row(load_id)) is not None:
            row["until"], row["left"] = now, left

    def _row(self, load_id: str) -> np.void | None:
        row = self._row_of.get(load_id)
        return None if row is None or row < self._added - MAX_ROWS else self._ring[row % MAX_ROWS]

    def _restore(self, saved: Any, now: float, in_stock: Container[str]) -> None:
        rows = np.frombuffer(base64.b64decode(saved["rows"]), _ROW)
        self._ring[: len(rows)], self._added = rows, len(rows)
        self._row_of = dict(saved["loads"])
        self._watched_from = now - saved["watched_s"]
        for load_id in saved["loads"]:
            if load_id not in in_stock:
                self.gone(load_id, saved["now"])
