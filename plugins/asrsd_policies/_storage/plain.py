"""The storage rules that most sites run today."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from asrsd.plugin import Change, Floats, Ints, Load, Offer, Rack, Station, StoragePolicy, Store

_OFFERED = 256
# A free slot, as a load sees it: in front of its own product, with nothing behind it, or in front of another.
_OWN, _EMPTY, _MIXED = 0, 1, 2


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
                self._open[station.name] = -1, order
                self._ranked_s[station.name] = aisle.travel_from(station, order).tolist()
                # With the trip in and back that a router counts, this is half the slot's two round trips.
                # Only half, because a better slot that is passed over goes to a later load.
                self._prices[station.name] = way_out_s - aisle.travel_from(station)

    def choose_station(self, load: Load, stations: Sequence[Station]) -> Station:
        """The one nearest to a slot that the loads on their way will leave free; then the least busy."""
        best, least, racks = stations[0], (math.inf, math.inf), self.view.racks
        for station in stations:
            rack = racks[station.aisle]
            revision, ranks = self._open[station.name]
            if revision != rack.revision:
                ranks = self._open_ranks(rack, station)
            ahead = len(rack.incoming)
            time_s = self._ranked_s[station.name][ranks.item(ahead)] if ahead < len(ranks) else math.inf
            if rack.aisle.crane.name:
                time_s += rack.change_s / 2  # The way to the slot is travelled twice, and the change once.
            if time_s <= least[0] and (score := (time_s, rack.waiting)) < least:
                best, least = station, score
        return best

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
        known = self._open[station.name]
        if known[0] != rack.revision:
            known = rack.revision, rack.free.take(self._nearest_first[station.name]).nonzero()[0]
            self._open[station.name] = known
        return known[1]


class SameProduct(ClosestOpen):
    """Closest open, with one product a lane: the usual rule for a double-deep rack."""

    def start(self, saved: Any) -> None:
        super().start(saved)
        self._behind = {name: np.zeros(len(rack.free), np.intp) for name, rack in self.view.racks.items()}
        """For each front slot, a hash of the product that was last put behind it."""
        for load in self.view.loads.values():
            self._note(load)

    def observe(self, change: Change) -> None:
        self._note(change.load)

    def choose_station(self, load: Load, stations: Sequence[Station]) -> Station:
        """One with a lane that this product has begun, then one with an empty lane, and so the nearest."""
        ranks = []
        for station in stations:
            rack = self.view.racks[station.aisle]
            slots = self._nearest_first[station.name][self._open_ranks(rack, station)]
            times_s = rack.aisle.travel_from(station)
            kinds = self._kinds(load, rack, slots)
            own, empty = slots[kinds == _OWN], slots[kinds == _EMPTY]
            mates = sum(other.sku == load.sku for other in rack.incoming.values()) if len(own) else 0
            ahead = len(rack.incoming)
            choices = ((_OWN, own, mates), (_EMPTY, empty, ahead), (_MIXED, slots, ahead))
            best = next(((kind, times_s.item(of[n])) for kind, of, n in choices if n < len(of)), (np.inf, 0))
            ranks.append((best[0], best[1] + rack.change_s / 2, rack.waiting))
        return stations[ranks.index(min(ranks))]

    def offer(self, store: Store) -> Offer:
        kinds = self._kinds(store.load, self.view.racks[store.aisle.name], store.free)
        return super().offer(replace(store, free=store.free[kinds == kinds.min()]))

    def _kinds(self, load: Load, rack: Rack, slots: Ints) -> Ints:
        own = self._behind[rack.aisle.name][slots] == (hash(load.sku) if load.sku else -1)
        return np.where(rack.aisle.back_of[slots] < 0, _EMPTY, np.where(own, _OWN, _MIXED))

    def _note(self, load: Load) -> None:
        rack = self.view.rack_of.get(load.id)
        if rack and load.id in rack.slot_of and (front := rack.aisle.front_of[rack.slot_of[load.id]]) >= 0:
            self._behind[rack.aisle.name][front] = hash(load.sku)
