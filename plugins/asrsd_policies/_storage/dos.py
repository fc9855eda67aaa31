"""Shared storage by duration of stay, when the future is unknown.

A load should take the slot where its own travel, plus the travel that it forces on later loads, is least.
The second part is the slot's *rent* until the load leaves. It is planned in the background (see `stays`),
so an answer is a look-up.
"""

from collections import deque
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import Any

import numpy as np

from asrsd.plugin import (
    Change,
    ChangeKind,
    Floats,
    Idle,
    Ints,
    Load,
    Offer,
    Rack,
    Relocation,
    Station,
    StoragePolicy,
    Store,
)
from asrsd_policies._solvers.duration_of_stay.heuristics import greedy_path, longest_path
from asrsd_policies._storage.stays.departures import Departures
from asrsd_policies._storage.stays.estimator import Estimator, Stay
from asrsd_policies._storage.stays.lanes import OPENING_S, Lanes
from asrsd_policies._storage.stays.rents import Bands, Rents, plan_rents, visit_s
from asrsd_policies._storage.stays.staging import Staging, duration
from asrsd_policies._storage.stays.vacancies import Vacancies

OFFERED = 128
LATER_SHARE = 0.6
"""Prices count later travel at this share of single cycles, since dual cycles will save some of it."""
ONWARD_WEIGHT = 1.4
"""The trip on to a waiting retrieval is certain, and so counts for more than later travel."""
REPLAN_AFTER_SHARE = 0.06
"""A plan is stale after stores and retrievals that come to this share of the stock, or of a turnover."""
REPLAN_AFTER_LOADS = 60
REPLAN_AFTER_GROWTH, MIN_GROWTH = 0.25, 10
"""Or once the stock has grown by this share: the first loads into an empty rack take its best slots."""
# In the choice of an aisle, seconds of travel that it is worth:
QUEUE_S = 1.5  # to avoid each store that waits there,
CROWDING_S = 4.0  # and each recent load of its product there, or half that if it has no product;
AT_HAND_S = 5.0  # or to find the crane near the station, where its last job left it.
DUAL_CYCLE_S = {"off": 12.0, "thrifty": 8.0, "full": 0.0}
"""And to share a trip with a retrieval that waits. A staged one has little trip to share, and is delayed."""
KEPT_S = 1000.0
"""The price of a slot that staging keeps for loads that leave sooner."""
RECENT_PRODUCTS = 10_000
RECENT_INCOMING = 16
_PLACING = ChangeKind.STORED, ChangeKind.MOVED, ChangeKind.AMENDED


class DosGbh(StoragePolicy):
    """Short stays near and long stays far, at prices from GBH on a rolling horizon."""

    memory = "stays"
    background_every_s = 1.0
    _path = staticmethod(longest_path)

    def start(self, saved: Any) -> None:
        view, racks = self.view, self.view.racks.values()
        self._estimator = Estimator(view, saved)
        self._bands = Bands(view)
        self._rents = Rents.none(self._bands)
        self._vacancies = {rack.aisle.name: Vacancies(view, rack, self._estimator) for rack in racks}
        self._stays: dict[str, Stay] = {}
        self._unplanned, self._planned_at = np.inf, view.now
        self._outgrown_at = 0.0
        self._last_aisles: dict[str | None, deque[str]] = {}
        self._requested_at: dict[str, float] = {}
        self._last_fetched: dict[str, bool] = dict.fromkeys(view.racks, True)
        self._entrances = {s.name: _Entrance(r, s, self._bands) for r in racks for s in r.aisle.inputs}
        self._departures: Departures | None = None
        self._lanes: Lanes | None = None
        self._staging: dict[str, Staging] = {}
        deep, staged = any(rack.aisle.depth > 1 for rack in racks), view.staging != "off"
        if deep or staged:  # Other sites need not pay for following every load's departure.
            self._departures = Departures(view, self._estimator)
            parts = self._estimator, self._departures
            self._lanes = Lanes(*parts) if deep else None
            for rack in racks if staged else ():
                self._staging[rack.aisle.name] = Staging(view, rack, *parts, self._rehouse)

    def save(self) -> Any:
        return self._estimator.save()

    def observe(self, change: Change) -> None:
        self._estimator.observe(change)
        if self._departures:
            self._departures.observe(change)
        if change.kind is ChangeKind.REQUESTED:
            self._requested_at[change.load.id] = change.time
        elif change.kind in (ChangeKind.RELEASED, ChangeKind.RETRIEVED, ChangeKind.REMOVED):
            self._requested_at.pop(change.load.id, None)
        elif change.kind is ChangeKind.AMENDED and change.aisle in self._staging:
            self._staging[change.aisle].unsettle()
        if change.kind is not ChangeKind.ACCEPTED:
            stay = self._stays.pop(change.load.id, None)
            if change.kind in _PLACING and (rack := self.view.rack_of.get(change.load.id)):
                self._enter(change.load, rack, stay)
        elif change.aisle:
            self._remember_aisle(change.load.sku, change.aisle)
        if change.kind not in (ChangeKind.STORED, ChangeKind.RETRIEVED, ChangeKind.MOVED):
            self._unplanned += 1
        elif change.aisle:
            self._last_fetched[change.aisle] = change.kind is ChangeKind.RETRIEVED

    def background(self) -> Iterator[None]:
        aged = abs(self.view.now - self._planned_at) > REPLAN_AFTER_SHARE * self._estimator.turnover_s
        stock = len(self.view.loads)
        enough = max(REPLAN_AFTER_LOADS, REPLAN_AFTER_SHARE * stock)
        first_announced = self.view.announced and self._rents.are_free
        if self._unplanned >= (1 if aged or first_announced or stock >= self._outgrown_at else enough):
            self._unplanned, self._planned_at = 0, self.view.now
            self._outgrown_at = stock + max(MIN_GROWTH, REPLAN_AFTER_GROWTH * stock)
            self._estimator.learn()
            yield
            self._rents = yield from plan_rents(
                self.view, self._bands, self._estimator, self._vacancies, self._path
            )
            self._stays.clear()
            if self._departures:
                self._departures.outdate()
        if self._departures:
            yield from self._departures.refresh()

    def choose_station(self, load: Load, stations: Sequence[Station]) -> Station:
        stay_s = self._stay(load).mean_s
        entrances = [self._entrances[station.name] for station in stations]
        by_band = np.array([entrance.open_s() for entrance in entrances]) + self._rents.of(stay_s)
        for row, station in zip(by_band, stations, strict=True) if self._staging else ():
            if len(kept := self._kept_from(station.aisle, stay_s)):
                row[self._bands.of_slot[station.aisle][kept]] += KEPT_S
        best_s = by_band.min(axis=1)
        if self._lanes and self._departures:
            best_s = self._with_lanes(load, stay_s, entrances, best_s, self._lanes, self._departures)
        mates, crowding_s = self._last_aisles.get(load.sku, ()), CROWDING_S if load.sku else CROWDING_S / 2
        costs = [
            cost_s + self._crane_s(entrance) + crowding_s * mates.count(entrance.rack.aisle.name)
            for cost_s, entrance in zip(best_s.tolist(), entrances, strict=True)
        ]
        return stations[costs.index(min(costs))]

    def offer(self, store: Store) -> Offer:
        aisle, rack, free = store.aisle, self.view.racks[store.aisle.name], store.free
        stay = self._stay(store.load) if store.origin is None else self._remaining(store.load)
        note = f"expected to stay {duration(stay.mean_s)}, {stay.basis}"
        later_s = self._later_s(store.load, rack, stay.mean_s, free)
        if store.origin is not None:
            best = Offer.cheapest(free, later_s + self._relocated_s(rack, store.origin, free))
            # asrsd adds the trip there and back itself.
            return Offer(best.slots, best.prices - 2 * aisle.travel_from(store.origin, best.slots), note)
        prices = later_s + self._entrances[store.station.name].travel_s[free]
        way_in_s, ranked_by = aisle.travel_from(store.station, free), prices
        if (fetch := self._paired_with(store, rack)) is not None:
            ranked_by = prices + ONWARD_WEIGHT * (aisle.travel_from(fetch, free) - way_in_s)
        first = Offer.cheapest(np.arange(len(free)), ranked_by, OFFERED).slots
        # The router counts the trip in and the trip away itself.
        return Offer(free[first], LATER_SHARE * prices[first] - 2 * way_in_s[first], note)

    def stage(self, idle: Idle) -> Relocation | None:
        return self._staging[idle.aisle.name].propose(idle)

    def expected_departure(self, load: Load) -> float | None:
        return None if load.hold else self.view.now + self._remaining(load).mean_s

    def _enter(self, load: Load, rack: Rack, stay: Stay | None) -> None:
        if (slot := rack.slot_of.get(load.id)) is not None:
            self._vacancies[rack.aisle.name].enter(slot, load.due, stay.guess if stay else None)

    def _paired_with(self, store: Store, rack: Rack) -> int | None:
        """The slot to which a simple router will go on from the store: that of the oldest retrieval.

        It takes a store ahead of an older retrieval only to make a dual cycle of the two.
        """
        for load in islice(rack.requested, 0 if store.position else 2):
            slot = rack.slot_of.get(load)
            if slot is not None and not rack.free[slot]:  # Or else it is on the fork.
                return slot if self._requested_at.get(load, 0.0) < (store.load.accepted_at or 0.0) else None
        return None

    def _later_s(self, load: Load, rack: Rack, stay_s: float, free: Ints) -> Floats:
        """What the load costs other loads, in each of these slots."""
        aisle = rack.aisle
        prices: Floats = self._rents.of(stay_s)[self._bands.of_slot[aisle.name][free]]
        if len(kept := self._kept_from(aisle.name, stay_s)):
            kept_s = np.zeros(len(rack.free))
            kept_s[kept] = KEPT_S
            prices += kept_s[free]
        if self._lanes and self._departures and aisle.depth > 1:
            prices += self._lanes.prices_s(self._departures.of(load), aisle, free)
        return prices

    def _relocated_s(self, rack: Rack, origin: int, free: Ints) -> Floats:
        """The trip to each slot and back now, and the load's retrieval from there."""
        way_out_s = self._entrances[rack.aisle.inputs[0].name].way_out_s
        return 2 * (rack.aisle.travel_from(origin, free) + way_out_s[free])

    def _rehouse(self, load: Load, rack: Rack, origin: int, free: Ints) -> int:
        later_s = self._later_s(load, rack, self._remaining(load).mean_s, free)
        return int(free[(later_s + self._relocated_s(rack, origin, free)).argmin()])

    def _kept_from(self, aisle: str, stay_s: float) -> Ints:
        staging = self._staging.get(aisle)
        return staging.kept if staging and stay_s > staging.horizon_s else _NO_SLOTS

    def _with_lanes(
        self,
        load: Load,
        stay_s: float,
        entrances: list["_Entrance"],
        open_s: Floats,
        lanes: Lanes,
        departures: Departures,
    ) -> Floats:
        """The best price from each entrance, where `open_s` counts only slots with nothing behind them."""
        leaving, rent_s = departures.of(load), self._rents.of(stay_s)
        best_s = open_s + [OPENING_S * (entrance.rack.aisle.depth > 1) for entrance in entrances]
        fronts = [entrance.open_fronts(departures) for entrance in entrances]
        rows = np.repeat(np.arange(len(fronts)), [len(each[0]) for each in fronts])
        travel_s, band, back = (np.concatenate(column) for column in zip(*fronts, strict=True))
        prices = travel_s + rent_s[band]
        near = (prices < best_s[rows]).nonzero()[0]
        behind, rows = departures.in_slots(back[near]), rows[near]
        prices = prices[near] + lanes.pairing_s(leaving, behind)
        for row, entrance in enumerate(entrances):
            if entrance.rack.incoming and entrance.rack.aisle.depth > 1:
                latest = islice(reversed(entrance.rack.incoming.values()), RECENT_INCOMING)
                if mates := [other for other in latest if other.sku == load.sku]:
                    # They will take the places in front of their own product, and then open lanes in pairs.
                    prices[(rows == row) & (behind.product == leaving.product) & bool(load.sku)] = np.inf
                    if len(mates) % 2:
                        pairing_s = lanes.pairing_s(leaving, departures.of(mates[0]))[0]
                        best_s[row] = min(best_s[row], open_s[row] + pairing_s)
        np.minimum.at(best_s, rows, prices)
        return np.asarray(best_s)

    def _crane_s(self, entrance: "_Entrance") -> float:
        """What the crane's other work adds to a store, or saves."""
        rack = entrance.rack
        stores, retrievals = len(rack.incoming), len(rack.requested)
        if rack.aisle.crane.name and not (stores or retrievals) and (rack.change_s or rack.waiting):
            return rack.change_s + QUEUE_S * rack.waiting
        if retrievals > stores + 1:  # One is under way.
            level = self.view.staging if self._estimator.punctual else "off"
            return QUEUE_S * stores - DUAL_CYCLE_S[level]
        if stores:
            return QUEUE_S * stores
        at_exit = retrievals > 0 or self._last_fetched[rack.aisle.name]
        return -AT_HAND_S if at_exit == entrance.is_near_exit else 0.0

    def _remember_aisle(self, sku: str | None, aisle: str) -> None:
        """A truck takes a product's loads in the order they came, so those should go round the aisles."""
        aisles = self._last_aisles.pop(sku, None) or deque(maxlen=len(self.view.racks) - 1)
        if not aisles or aisles[-1] != aisle:  # A pair that shares a lane takes one turn.
            aisles.append(aisle)
        self._last_aisles[sku] = aisles
        if len(self._last_aisles) > RECENT_PRODUCTS:
            del self._last_aisles[next(iter(self._last_aisles))]

    def _stay(self, load: Load) -> Stay:
        """Of a new load. It is asked about several times on its way in."""
        if load.id not in self._stays:
            self._stays[load.id] = self._remaining(load)
        return self._stays[load.id]

    def _remaining(self, load: Load) -> Stay:
        return self._estimator.stay(load, self.view.now)


class DosGrh(DosGbh):
    """Short stays near and long stays far, at prices from the greedy heuristic GRH."""

    _path = staticmethod(greedy_path)


_NO_SLOTS: Ints = np.zeros(0, np.intp)


class _Entrance:
    """An aisle as seen from one input station."""

    def __init__(self, rack: Rack, station: Station, bands: Bands) -> None:
        aisle, self.rack = rack.aisle, rack
        self.travel_s = visit_s(aisle, station)
        self.way_out_s = aisle.travel_from_nearest(aisle.outputs)
        exit_s = min(aisle.travel_s(station, output) for output in aisle.outputs)
        self.is_near_exit = bool(exit_s < aisle.travel_from(station).mean())
        """Whether a retrieval leaves the crane nearer than a store does."""
        self._band = bands.of_slot[aisle.name]
        self._is_front = aisle.back_of >= 0
        self._open_s = np.empty(len(bands.travel_s))
        self._fronts: tuple[Floats, Ints, Ints] | None = None
        self._revision = -1

    def open_s(self) -> Floats:
        """For each band, the least travel of a load in a free slot with none behind it; else infinite."""
        if self._revision != self.rack.revision:
            self._revision, self._fronts = self.rack.revision, None
            free = (self.rack.free > self._is_front).nonzero()[0]
            self._open_s.fill(np.inf)
            np.minimum.at(self._open_s, self._band[free], self.travel_s[free])
        return self._open_s

    def open_fronts(self, departures: Departures) -> tuple[Floats, Ints, Ints]:
        """After `open_s`: the travel and band of each other free slot, and the site's number of its back."""
        if self._fronts is None:
            aisle, free = self.rack.aisle, (self.rack.free & self._is_front).nonzero()[0]
            backs = departures.first[aisle.name] + aisle.back_of[free]
            self._fronts = self.travel_s[free], self._band[free], backs
        return self._fronts
