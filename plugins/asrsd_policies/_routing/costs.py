"""What `milp` counts in one aisle: travel to the stations and to a route's end, and the slots' prices."""

import numpy as np

from asrsd.plugin import Floats, Ints, Offer, Place, Rack, Slot, Work

# Too small to cost any travel. They settle ties: for a dual command's shorter link, which leaves the better
# slot to a later load, and otherwise in the order of the offer.
LINK_WEIGHT = 1 + 1e-5
LATER_OFFER_S = 2e-6
HOLD_BACK = 10
"""For each second of its way out, a retrieval counts as this much younger. Far ones make the best pairs."""
LAST_OPENING = 0.4
"""What it costs a later dual command that a cell has no free slot left, as a share of one column's travel."""
RETRIEVAL_NEXT = 0.15
"""The chance that a crane which stops at a slot is next sent for a retrieval."""
STOCK_SAMPLE, SAMPLE_REVISIONS = 32, 200


class Costs:
    def __init__(self, rack: Rack) -> None:
        self.rack, aisle = rack, rack.aisle
        stations = aisle.stations
        self.hub = {station.name: number for number, station in enumerate(stations)}
        self._hub_at = {(each.column, each.level): self.hub[each.name] for each in reversed(stations)}
        # A crane that stays where it stops must still come back for its next store.
        ends = aisle.outputs if aisle.crane.dwell == "output" else aisle.inputs
        self.ends = ends
        self._ends = [self.hub[station.name] for station in ends]
        self.home = self._ends[0] if len(ends) == 1 else None
        """The station at which every route ends, if there is just one."""
        self.from_slots = self._with_end(np.array([aisle.travel_from(each) for each in stations]).T)
        """[slot, each station and then the end]"""
        between_s = np.array([[aisle.travel_s(a, b) for b in stations] for a in stations])
        self.from_stations = self._with_end(between_s)
        self._cell = aisle.column * (aisle.levels + 1) + aisle.level
        self._last_opening_s = LAST_OPENING * max(aisle.x_s[:2])
        self._last_openings = -1, np.empty(0)
        self._after_store = -1, self.from_slots[:, -1]

    def _with_end(self, times_s: Floats) -> Floats:
        return np.column_stack([times_s, times_s[:, self._ends].min(axis=1)])

    def hub_at(self, place: Place) -> int | None:
        return self.hub.get(place.name, self._hub_at.get((place.column, place.level)))

    def from_place(self, place: Place) -> Floats:
        """[each station and then the end]"""
        if isinstance(place, Slot):
            return np.asarray(self.from_slots[place.index])
        if (hub := self.hub_at(place)) is not None:
            return np.asarray(self.from_stations[hub])
        aisle = self.rack.aisle
        times_s = np.array([[aisle.travel_s(place, station) for station in aisle.stations]])
        return np.asarray(self._with_end(times_s)[0])

    def after_store_s(self) -> Floats:
        """[slot] the way to the next job, which is not known yet."""
        rack = self.rack
        if rack.aisle.crane.dwell == "stay" and rack.revision > self._after_store[0] and rack.load_in:
            sample = np.array(sorted(rack.load_in)[:: len(rack.load_in) // STOCK_SAMPLE + 1])
            to_stock_s = rack.aisle.travel_between(np.arange(len(rack.free)), sample).mean(axis=1)
            mean_s = (1 - RETRIEVAL_NEXT) * self.from_slots[:, -1] + RETRIEVAL_NEXT * to_stock_s
            self._after_store = rack.revision + min(len(rack.load_in), SAMPLE_REVISIONS), mean_s
        return self._after_store[1]

    def prices(self, work: Work, offer: Offer) -> Floats:
        """The offer's own, and a little more where a store that goes alone would spoil a later pair."""
        count = len(offer.slots)
        prices = offer.prices + np.arange(count) * (LATER_OFFER_S / count)
        if self._last_opening_s and not work.retrievals:
            if self._last_openings[0] != self.rack.revision:
                last = np.bincount(self._cell, self.rack.free)[self._cell] == 1
                self._last_openings = self.rack.revision, self._last_opening_s * last
            prices += self._last_openings[1][offer.slots]
        return prices

    def emptied_prices(self, offer: Offer, prices: Floats, emptied: Ints) -> Floats | float:
        """A guess, since a storage policy prices only free slots: as the nearest of those, if it offers all.

        A cycle that is sent never rests on the guess. By then the slot is free, and has its own price.
        """
        if len(offer.slots) < self.rack.free_count:
            return np.inf
        return np.asarray(prices[self.rack.aisle.travel_between(emptied, offer.slots).argmin(axis=1)])
