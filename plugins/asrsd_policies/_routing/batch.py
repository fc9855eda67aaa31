"""A routing question, in the solver's terms."""

from collections.abc import Iterator, Sequence
from itertools import zip_longest

import numpy as np

from asrsd.plugin import Floats, Ints, Job, Leg, Offer, Place, Work
from asrsd_policies._routing.costs import HOLD_BACK, LINK_WEIGHT, Costs
from asrsd_policies._solvers.routing.live.work import FETCH, Route, Waiting, WaitingRetrieval, WaitingStore

MAX_RETRIEVALS = 128
MAX_STORES = 64
MAX_OPENINGS = 256
MAX_PAIRS = 32_768
"""Slots times retrievals, over all the offers, from which the openings are chosen."""


class LiveBatch:
    """The jobs of a question that are planned together, and the slots that they might use."""

    def __init__(self, work: Work, costs: Costs) -> None:
        self._work, self._costs = work, costs
        self.retrievals = work.retrievals[:MAX_RETRIEVALS]
        self._sources = np.array([job.slot for job in self.retrievals], np.intp)
        outputs = [costs.hub[job.station.name] for job in self.retrievals]
        self._way_out_s = costs.from_slots[self._sources, outputs]

        self.stores: list[Job] = []
        self.prices: dict[str, Floats] = {}
        """For each store, by the aisle's slots; infinite where it may not go. A run shares one array."""
        self._offered = self._choose_stores()
        self.least_price_s = sum([work.offers[job.id].prices.min().item() for job in self.stores])
        stores, runs = [], list[Job]()
        for job in self.stores:
            if not runs or self.prices[job.id] is not self.prices[runs[-1].id]:
                runs.append(job)
            stores.append(WaitingStore(costs.hub[job.station.name], len(runs) - 1, job.accepted_at))
        self.slots = np.concatenate([self._sources, self._openings(runs)])
        """The aisle's slot for each of the solver's."""
        storing = np.empty((len(runs), len(self.slots)))
        for row, job in zip(storing, runs, strict=True):
            np.add(self.prices[job.id][self.slots], work.aisle.travel_from(job.station, self.slots), out=row)
        start, onward = self._onward()
        farther_s = self._way_out_s - self._way_out_s.min(initial=np.inf)
        turns = HOLD_BACK * farther_s + [job.accepted_at for job in self.retrievals]
        retrievals = list(map(WaitingRetrieval, outputs, turns.tolist()))
        home = len(onward) - len(self.slots) if costs.home is None else costs.home
        self.waiting = Waiting(stores, retrievals, storing, onward, start, home, work.must)

    def _choose_stores(self) -> dict[str, int]:
        """Take the fronts of the conveyors first, and stop each where no slot is sure to be left.

        Gives a slot for each store that no other needs.
        """
        work, sure, taken = self._work, dict[str, int](), set[int]()
        last: dict[str, Job | None] = {}
        for job in [job for rank in zip_longest(*work.conveyors) for job in rank if job][:MAX_STORES]:
            if (ahead := last.get(job.station.name, job)) is None:
                continue
            same = ahead is not job and _is_same(work.offers[job.id], work.offers[ahead.id])
            prices = self.prices[ahead.id] if same else self._prices(job)
            usable = self._usable(job, prices, len(taken) + 1)
            slot = next((slot for slot in usable if slot not in taken), None)
            last[job.station.name] = None if slot is None else job
            if slot is not None:
                self.prices[job.id], sure[job.id] = prices, slot
                taken.add(slot)
        self.stores = [job for conveyor in work.conveyors for job in conveyor if job.id in sure]
        return sure

    def _usable(self, job: Job, prices: Floats, count: int) -> Iterator[int]:
        yield from self._work.offers[job.id].slots[:count].tolist()
        yield from self._sources[np.isfinite(prices[self._sources])].tolist()

    def _prices(self, job: Job) -> Floats:
        offer = self._work.offers[job.id]
        prices = np.full(len(self._work.aisle.column), np.inf)
        prices[offer.slots] = offered = self._costs.prices(self._work, offer)
        if len(self._sources):
            prices[self._sources] = self._costs.emptied_prices(offer, offered, self._sources)
        return prices

    def _openings(self, runs: Sequence[Job]) -> Ints:
        """The offered slots that a best route may use: with n stores, the n best for each next stop."""
        aisle, depth = self._work.aisle, len(self.stores)
        ranks = np.full(len(aisle.column), depth)
        most = max(MAX_PAIRS // (len(runs) * len(self._sources) or 1), depth)
        self.weighs_all = all(len(self._work.offers[job.id].slots) <= most for job in runs)
        """False if the limits left out a slot that might matter. The bound is then for the others."""
        for job in runs:
            slots = self._work.offers[job.id].slots[:most]
            costs = self._costs.from_slots[slots]
            if len(self._sources):
                costs = np.hstack([costs, LINK_WEIGHT * aisle.travel_between(slots, self._sources)])
            costs += (self.prices[job.id][slots] + aisle.travel_from(job.station, slots))[:, None]
            if depth == 1:
                ranks[slots[costs.argmin(axis=0)]] = 0
            else:
                best = slots[costs.argsort(axis=0, kind="stable")[:depth]]
                # Flat indexes take numpy's fast path.
                np.minimum.at(ranks, best.ravel(), np.arange(len(best)).repeat(best.shape[1]))
        ranks[list(self._offered.values())] = -1
        ranks[self._sources] = depth
        openings = np.flatnonzero(ranks < depth)
        self.weighs_all &= len(openings) <= MAX_OPENINGS
        return openings[ranks[openings].argsort(kind="stable")[:MAX_OPENINGS]]

    def _onward(self) -> tuple[int, Floats]:
        work, costs = self._work, self._costs
        count, slots, stations = len(self._sources), len(self.slots), len(work.aisle.stations)
        # The start is a hub of its own where the crane is at no station, or may not fetch from there.
        start = None if work.must == "store" else costs.hub_at(work.at)
        hubs = stations + (start is None)
        onward = np.full((slots + hubs, count + hubs + 1), np.inf)
        times_s = [costs.from_slots[self.slots], costs.from_stations]
        to_stations = np.concatenate(
            times_s if start is not None else [*times_s, costs.from_place(work.at)[None]]
        )
        onward[:, count : count + stations], onward[:, -1] = to_stations[:, :-1], to_stations[:, -1]
        if count:
            onward[:slots, :count] = LINK_WEIGHT * work.aisle.travel_between(self.slots, self._sources)
            np.fill_diagonal(onward[:count, :count], np.inf)
            onward[slots : slots + stations, :count] = to_stations[:count, :-1].T
            if start is None and work.must != "store":
                onward[-1, :count] = work.aisle.travel_from(work.at, self._sources)
            onward[:, :count] += self._way_out_s
        return stations if start is None else start, onward

    def plain_route(self) -> Route:
        """One that is always feasible: the first store, the retrievals, and the other stores."""
        number = {slot: n for n, slot in enumerate(self.slots.tolist())}
        stores = [(k, number[self._offered[job.id]]) for k, job in enumerate(self.stores)]
        fetches = [(FETCH, j) for j in range(len(self.retrievals))]
        return [*stores[:1], *fetches, *stores[1:]]

    def legs(self, route: Route) -> list[Leg]:
        slots = self.slots.tolist()
        return [Leg(self.retrievals[i]) if k == FETCH else Leg(self.stores[k], slots[i]) for k, i in route]

    def route(self, legs: Sequence[Leg]) -> Route:
        """What is left of an earlier plan. A store whose slot is gone is given the slot -1."""
        slots = {slot: n for n, slot in enumerate(self.slots.tolist())}
        stores = {job.id: k for k, job in enumerate(self.stores)}
        retrievals = {job.id: j for j, job in enumerate(self.retrievals)}
        route = []
        for leg in legs:
            if leg.slot is None and leg.job.id in retrievals:
                route.append((FETCH, retrievals[leg.job.id]))
            elif leg.slot is not None and leg.job.id in stores:
                route.append((stores[leg.job.id], slots.get(leg.slot, -1)))
        return route

    def distance_from(self, done: Route, later: "LiveBatch") -> float:
        """From where these steps leave the crane to where it starts the later batch."""
        at: Place | int = self._work.at
        if done:
            store, slot = done[-1]
            at = self.retrievals[slot].station if store == FETCH else int(self.slots[slot])
        return self._work.aisle.travel_s(at, later._work.at)


def _is_same(offer: Offer, other: Offer) -> bool:
    return offer.slots.tobytes() == other.slots.tobytes() and offer.prices.tobytes() == other.prices.tobytes()
