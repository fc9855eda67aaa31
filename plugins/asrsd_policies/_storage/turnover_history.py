"""What each product has been doing lately, for the policies that learn turnover.

The clock here counts moves, and its unit is the size of the stock. So a busy site and a quiet one learn
alike, and a holiday forgets nothing.
"""

from collections import Counter, defaultdict
from typing import Any

import numpy as np

from asrsd.plugin import Change, ChangeKind, Floats, View
from asrsd_policies._solvers.rack_travel import ProductDemand, balanced_flows
from asrsd_policies._storage.faces import AisleGroup

NO_SKU = ""  # Loads that name no product count as one.
MAX_PRODUCTS = 50_000  # On the whole site. With more, those that matter least are treated as new.

_PERIODS_A_TURN = 12  # Periods in the time that the stock takes to be replaced once.
_SHORTEST_PERIOD = 24  # Moves.
_KEPT = 0.5 ** (1 / (3 * _PERIODS_A_TURN))  # Evidence halves in three turns of the stock.
_SAMPLES = 2 * _PERIODS_A_TURN
_PRIOR_MOVES = 5  # A product's own record outweighs the site's average once it has this many moves.


class TurnoverHistory:
    """The record of one group of aisles."""

    def __init__(self, group: AisleGroup, view: View, saved: Any) -> None:
        self.group = group
        self._racks = [view.racks[name] for name in group.names]
        self._view = view
        site_slots = sum(len(rack.free) for rack in view.racks.values())
        self._most_products = max(1, int(MAX_PRODUCTS * group.face.slots.sum() / site_slots))
        flows = len(group.face.ends)
        self._recent: defaultdict[str, list[int]] = defaultdict(lambda: [0] * flows)
        self._period_moves = 0

        self.skus: list[str] = []
        self._moves = np.zeros((0, flows))  # [product, flow], fading.
        self._held = np.zeros(0)  # [product] stock summed over the clock, fading.
        self._stock = np.zeros((0, 0))  # [product, sample] at the ends of the last periods.
        if saved and saved["flows"] == flows and saved["skus"]:
            self.skus = saved["skus"]
            self._moves, self._held, self._stock = (
                np.array(saved[key], float) for key in ("moves", "held", "stock")
            )

    def save(self) -> dict[str, Any]:
        return {
            "flows": self._moves.shape[1],
            "skus": self.skus,
            "moves": self._moves.round(3).tolist(),
            "held": self._held.round(1).tolist(),
            "stock": self._stock.astype(int).tolist(),
        }

    def observe(self, change: Change) -> None:
        if change.kind is ChangeKind.ACCEPTED or change.kind is ChangeKind.RETRIEVED:
            station = self.group.station_numbers.get(change.station.name) if change.station else None
            flow = self.group.face.flow(change.kind is ChangeKind.RETRIEVED, station)
            self._recent[change.load.sku or NO_SKU][flow] += 1
            self._period_moves += 1

    @property
    def period_is_over(self) -> bool:
        stock = sum(len(rack.slot_of) for rack in self._racks)
        return self._period_moves >= max(_SHORTEST_PERIOD, 2 * stock / _PERIODS_A_TURN)

    def close_period(self) -> None:
        loads = self._view.loads
        stock = Counter(
            loads[id].sku or NO_SKU for rack in self._racks for id in (*rack.slot_of, *rack.incoming)
        )
        skus = list(dict.fromkeys([*self.skus, *self._recent, *stock]))
        new_rows = ((0, len(skus) - len(self.skus)), (0, 0))
        now = np.array([stock[sku] for sku in skus], float)
        samples = np.column_stack([np.pad(self._stock, new_rows), now])[:, -_SAMPLES:]
        moves = _KEPT * np.pad(self._moves, new_rows) + np.array([self._recent[sku] for sku in skus])
        held = _KEPT * np.pad(self._held, new_rows[0]) + self._period_moves * samples[:, -2:].mean(axis=1)

        weight = now + moves.sum(axis=1)
        kept = np.sort(np.argsort(-weight, kind="stable")[: min(self._most_products, (weight > 0.1).sum())])
        self.skus = [skus[row] for row in kept]
        self._moves, self._held, self._stock = moves[kept], held[kept], samples[kept]
        self._recent.clear()
        self._period_moves = 0

    def demand(self) -> ProductDemand | None:
        """What to expect of `skus`, or None while too little has been seen."""
        if not self._moves.any() or not self._held.any():
            return None
        moves = self._moves.sum(axis=1)
        turnover = (moves + _PRIOR_MOVES) / (self._held * moves.sum() / self._held.sum() + _PRIOR_MOVES)
        counts: Floats = self._moves + _PRIOR_MOVES * self._moves.sum(axis=0) / moves.sum()
        mixes = ProductDemand(
            balanced_flows(self.group.face, counts / counts.sum(axis=1, keepdims=True)), self._stock.T
        )
        return ProductDemand(mixes.flows * (turnover * mixes.space)[:, None], mixes.stock)
