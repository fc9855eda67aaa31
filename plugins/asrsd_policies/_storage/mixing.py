"""Partners for part loads, after Ishigaki and Hibino (2014).

Their randomized policy, which mixes only when space runs short, needs no code here: it is `closest-open`
with asrsd's own choice of partner. Each mix costs a trip and a handling to merge, and as much to split.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from pydantic import Field

from asrsd.plugin import Change, ChangeKind, Load, Offer, Options, Partner, StoragePolicy, Store
from asrsd_policies._storage.dos import DosGbh

MAX_PRODUCTS = 100_000
_HALVE_COUNTS_AFTER = 50_000
_PARTNERS_WEIGHED = 200
_TOGETHER_SHARE = 0.01
"""Loads leave together if their `due` times differ by less than this share of the stay."""


class DedicatedOptions(Options):
    products: list[str] = Field([], description="In order of turnover, fastest first. Others are learned.")
    share: int = Field(2, ge=1, description="How many products, next in turnover, share pallets.")


class MixDedicated(StoragePolicy):
    """The paper's dedicated policy: neighbours in turnover share a place, and the fastest are nearest."""

    options_model = DedicatedOptions
    memory = "mix-dedicated"
    background_every_s = 3600.0

    def start(self, saved: Any) -> None:
        self._moves: Counter[str] = Counter(saved or {})
        self._nearest_first = {
            name: rack.aisle.travel_from_nearest(rack.aisle.stations).argsort(kind="stable")
            for name, rack in self.view.racks.items()
        }
        self._rank()

    def save(self) -> Any:
        return self._moves

    def observe(self, change: Change) -> None:
        if change.kind is ChangeKind.REQUESTED and change.load.sku:
            self._moves[change.load.sku] += 1

    def background(self) -> Iterator[None]:
        if self._moves.total() > _HALVE_COUNTS_AFTER:
            self._moves = Counter({sku: n // 2 for sku, n in self._moves.most_common(MAX_PRODUCTS) if n > 1})
        yield
        self._rank()

    def _rank(self) -> None:
        """Give each group its place: after the pallets that all faster groups need."""
        order = list(dict.fromkeys([*self.options.products, *(sku for sku, _ in self._moves.most_common())]))
        self._group = {sku: rank // self.options.share for rank, sku in enumerate(order)}
        fill = np.zeros(math.ceil(len(order) / self.options.share))
        for load in self.view.loads.values():
            if load.sku in self._group:
                fill[self._group[load.sku]] += load.fill
        pallets = np.maximum(np.ceil(fill - 1e-9), 1)
        self._first_place = (
            (np.concatenate([[0], pallets.cumsum()]) // len(self.view.racks)).astype(int).tolist()
        )

    def choose_partner(self, load: Load, partners: Sequence[Partner], must: bool) -> Partner | None:
        group = self._group.get(load.sku or "")
        if group is None:
            return None
        return next(
            (p for p in partners if all(self._group.get(x.sku or "") == group for x in p.loads)), None
        )

    def offer(self, store: Store) -> Offer:
        order = self._nearest_first[store.aisle.name]
        group = self._group.get(store.load.sku or "", -1)
        places = np.isin(order, store.free, assume_unique=True).nonzero()[0]
        place = places[min(places.searchsorted(self._first_place[group]), len(places) - 1)]
        note = f"turnover group {group + 1}" if group >= 0 else "a product with no turnover yet"
        return Offer(order[place : place + 1], np.zeros(1), note)


class MixTogether(DosGbh):
    """`dos-gbh`, with partners that leave together, or else that free a slot for the longest time."""

    def choose_partner(self, load: Load, partners: Sequence[Partner], must: bool) -> Partner | None:
        if not must:
            return None
        stay_s = self._remaining(load).mean_s

        def freed_s_a_trip(partner: Partner) -> float:
            shared_s = min(stay_s, *(self._remaining(other).mean_s for other in partner.loads))
            return shared_s if self._leave_together(load, partner) else shared_s / 2

        together = [partner for partner in partners if self._leave_together(load, partner)]
        return max((together or partners)[-_PARTNERS_WEIGHED:], key=freed_s_a_trip)

    def _leave_together(self, load: Load, partner: Partner) -> bool:
        if load.due is None:
            return False
        window_s = _TOGETHER_SHARE * (load.due - self.view.now)
        return all(other.due is not None and abs(other.due - load.due) <= window_s for other in partner.loads)
