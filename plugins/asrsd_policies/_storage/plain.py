"""The storage rules that most sites run today."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from asrsd.plugin import Floats, Ints, Load, Offer, Rack, Station, StoragePolicy, Store

_OFFERED = 256


class Random(StoragePolicy):
    """Any free slot, each as likely as the next."""

    def choose_station(self, load: Load, stations: Sequence[Station]) -> Station:
        racks = [self.view.racks[station.aisle] for station in stations]
        room = np.cumsum([max(rack.free_count - len(rack.incoming), 1) for rack in racks])
        return stations[int(room.searchsorted(self.rng.integers(room[-1]), side="right"))]

    def offer(self, store: Store) -> Offer:
        pick = self.rng.integers(len(store.free))
        return Offer(store.free[pick : pick + 1], np.zeros(1))


class ClosestOpen(StoragePolicy):
    """The free slot nearest to the input station."""

    def start(self, saved: Any) -> None:
        self._nearest_first: dict[str, Ints] = {}
        self._ranked_s: dict[str, list[float]] = {}
        self._prices: dict[str, Floats] = {}
        self._open: dict[str, tuple[int, Ints]] = {}
        for aisle in (rack.aisle for rack in self.view.racks.values()):
            way_out_s = aisle.travel_from_nearest(aisle.outputs)
            for station in aisle.inputs:
                order = self._nearest_first[station.name] = aisle.travel_from(station).argsort(kind="stable")
                self._ranked_s[station.name] = aisle.travel_from(station, order).tolist()
                # With the trip in and back that a router counts, this is half the slot's two round trips.
                # Only half, because a better slot that is passed over goes to a later load.
                self._prices[station.name] = way_out_s - aisle.travel_from(station)

    def choose_station(self, load: Load, stations: Sequence[Station]) -> Station:
        """The one nearest to a slot that the loads on their way will leave free; then the least busy."""
        scores, racks = [], self.view.racks
        for station in stations:
            rack = racks[station.aisle]
            ranks, ahead = self._open_ranks(rack, station), len(rack.incoming)
            time_s = self._ranked_s[station.name][ranks[ahead]] if ahead < len(ranks) else math.inf
            scores.append((time_s, ahead + len(rack.requested)))
        return stations[scores.index(min(scores))]

    def offer(self, store: Store) -> Offer:
        rack = self.view.racks[store.aisle.name]
        if len(store.free) == rack.free_count:
            slots = self._nearest_first[store.station.name][self._open_ranks(rack, store.station)[:_OFFERED]]
        else:
            way_in_s = store.aisle.travel_from(store.station, store.free)
            slots = Offer.cheapest(store.free, way_in_s, _OFFERED).slots
        return Offer(slots, self._prices[store.station.name][slots])

    def _open_ranks(self, rack: Rack, station: Station) -> Ints:
        """Where the free slots stand in `_nearest_first`."""
        known = self._open.get(station.name)
        if known is None or known[0] != rack.revision:
            known = rack.revision, rack.free.take(self._nearest_first[station.name]).nonzero()[0]
            self._open[station.name] = known
        return known[1]
