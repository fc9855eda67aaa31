"""What the policies that place loads by product have in common."""

from abc import abstractmethod
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from asrsd.plugin import Change, Floats, Ints, Load, Offer, Station, StoragePolicy, Store
from asrsd_policies._solvers.rack_travel import ProductDemand
from asrsd_policies._storage.faces import group_aisles
from asrsd_policies._storage.turnover_history import TurnoverHistory

# A slot, as a load sees it: in its own place, in that of slower loads or none, or in that of faster ones.
OWN, SLOWER, FASTER = 0, 1, 2
_OVERFLOWS = ("", "; full, so the nearest slot beyond", "; full, and all beyond, so the furthest slot within")


class ByProduct(StoragePolicy):
    """Learns turnover, spreads each product over the aisles, and overflows from a place that is full."""

    memory = "turnover"
    background_every_s = 30.0

    @abstractmethod
    def standing(self, load: Load, station: Station, slots: Ints) -> tuple[Ints, str]:
        """OWN, SLOWER or FASTER for these slots of the station's aisle, and the load's place in words."""

    @abstractmethod
    def revise(self, history: TurnoverHistory, demand: ProductDemand) -> Iterator[None]:
        """Take in what a group of aisles has learned."""

    def start(self, saved: Any) -> None:
        aisles = [rack.aisle for rack in self.view.racks.values()]
        self.histories = [
            TurnoverHistory(g, self.view, (saved or {}).get(g.names[0])) for g in group_aisles(aisles)
        ]
        self.history_of = {name: history for history in self.histories for name in history.group.names}
        self._way_out_s = {a.name: a.travel_from_nearest(a.outputs) for a in aisles}
        self._longest_s = max(max(a.x_s[-1], a.y_s[-1]) for a in aisles)
        self._counted = {
            id: (self.view.rack_of[id].aisle.name, load.sku) for id, load in self.view.loads.items()
        }
        self._stock = Counter(self._counted.values())
        for history in self.histories:
            if demand := history.demand():
                for _ in self.revise(history, demand):
                    pass

    def save(self) -> Any:
        return {history.group.names[0]: history.save() for history in self.histories}

    def observe(self, change: Change) -> None:
        load = change.load
        if was := self._counted.pop(load.id, None):
            self._stock[was] -= 1
            if not self._stock[was]:
                del self._stock[was]
        if rack := self.view.rack_of.get(load.id):
            now = self._counted[load.id] = (rack.aisle.name, load.sku)
            self._stock[now] += 1
        if aisle := change.aisle or (was and was[0]):
            self.history_of[aisle].observe(change)

    def background(self) -> Iterator[None]:
        for history in self.histories:
            if history.period_is_over:
                history.close_period()
                yield
                if demand := history.demand():
                    yield from self.revise(history, demand)

    def choose_station(self, load: Load, stations: Sequence[Station]) -> Station:
        """The aisle with least of this product and least work, so that all cranes share a truckload."""

        def burden(station: Station) -> tuple[float, int]:
            rack = self.view.racks[station.aisle]
            return (self._stock[station.aisle, load.sku] + rack.waiting + 1) / len(
                rack.free
            ), -rack.free_count

        # A shared crane has the same work whichever aisle is chosen, so a change of aisle would gain nothing.
        racks, least_s = self.view.racks, dict[str | None, float]()
        for rack in (racks[s.aisle] for s in stations if racks[s.aisle].aisle.crane.name):
            name = rack.aisle.crane.name
            least_s[name] = min(rack.change_s, least_s.get(name, rack.change_s))
        near = [
            s for s in stations if racks[s.aisle].change_s <= least_s.get(racks[s.aisle].aisle.crane.name, 0)
        ]
        aisle = min(near, key=burden).aisle
        inputs = [station for station in stations if station.aisle == aisle]
        if len(inputs) == 1:
            return inputs[0]
        free = self.view.racks[aisle].free
        slots = np.arange(len(free))
        standing, _ = self.standing(load, inputs[0], slots)
        # A place that is full now may well have room by the time that the load is picked up.
        if (own := free & (standing == OWN)).any():
            slots = slots[own]
        return min(inputs, key=lambda station: self._costs_s(station, slots, standing[slots]).min())

    def offer(self, store: Store) -> Offer:
        standing, place = self.standing(store.load, store.station, store.free)
        best = Offer.cheapest(np.arange(len(store.free)), self._costs_s(store.station, store.free, standing))
        slots = store.free[best.slots]
        # A router adds the way in itself.
        prices = best.prices - store.aisle.travel_from(store.station, slots)
        return Offer(slots, prices - prices.min(), place + _OVERFLOWS[standing[best.slots[0]]])

    def _costs_s(self, station: Station, slots: Ints, standing: Ints) -> Floats:
        """The way in and the way out, and a toll for overflowing that no saving in travel can make up."""
        aisle = self.view.racks[station.aisle].aisle
        trips_s = aisle.travel_from(station, slots) + self._way_out_s[aisle.name][slots]
        # A load that has to take the place of faster ones takes the one that they want least.
        return np.asarray(np.where(standing == FASTER, -trips_s, trips_s) + standing * 5 * self._longest_s)
