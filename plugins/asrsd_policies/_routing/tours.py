"""`milp` for a crane with several forks: the next tour of the cheapest route through its oldest jobs."""

import math
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import pairwise, zip_longest

import numpy as np

from asrsd.plugin import Floats, Ints, Job, Leg, Place, Plan, Work
from asrsd_policies._routing.costs import Costs
from asrsd_policies._solvers.routing.tours import TourBatch, TourSearch

WINDOW = 8
"""Stores, and retrievals, that are planned together."""
OPENINGS = 24
JOBS_A_FORK = 3
# Effort is counted in the states that a pass keeps, so that a replay repeats.
AT_ONCE, IN_REPLAY, IN_BACKGROUND = 24, 384, (384, 1536)


class TourPlanner:
    """One question's jobs in the solver's terms, and the search for their route."""

    def __init__(self, work: Work, costs: Costs) -> None:
        self._work, aisle = work, work.aisle
        self.retrievals = list(work.retrievals[:WINDOW])
        # With nothing to fetch, later tours have no bearing on the first.
        fronts = [job for rank in zip_longest(*work.conveyors) for job in rank if job]
        stores = fronts[: WINDOW if self.retrievals else len(work.forks)]
        sources = np.array([job.slot for job in self.retrievals], np.intp)
        prices = self._price(stores, sources)
        self._conveyors = [some for each in work.conveyors if (some := [j for j in each if j.id in prices])]
        self.jobs = frozenset([*prices, *(job.id for job in self.retrievals)])
        self._slots = np.concatenate([sources, self._openings(prices, sources, costs)]).tolist()
        kinds: dict[bytes, tuple[int, Floats]] = {}
        rows = {name: row[self._slots] for name, row in prices.items()}
        kind_of = {name: kinds.setdefault(row.tobytes(), (len(kinds), row))[0] for name, row in rows.items()}
        inputs = [conveyor[0].station for conveyor in self._conveyors]
        outputs = list({job.station.name: job.station for job in self.retrievals}.values())
        places = [*(aisle.slots[slot] for slot in self._slots), *inputs, *outputs]
        self._ends = costs.ends
        self.search = TourSearch(
            TourBatch(
                len(work.forks),
                [outputs.index(job.station) for job in self.retrievals],
                [[kind_of[job.id] for job in conveyor] for conveyor in self._conveyors],
                np.array([row for _, row in kinds.values()]).reshape(-1, len(self._slots)),
                *self._times(places),
                two_way=[station.is_output for station in inputs],
                least_move=aisle.crane.fork_s,
                longest_tour=JOBS_A_FORK * len(work.forks),
                must=work.must,
            )
        )
        self._widening = (step for width in IN_BACKGROUND for step in self._pass(width))
        self.settled = False
        """Whether the search has had all its effort."""

    def _price(self, stores: list[Job], sources: Ints) -> dict[str, Floats]:
        """By slot, above each store's cheapest. A conveyor stops where no slot is sure to be left."""
        work, prices, taken, stopped = self._work, dict[str, Floats](), set[int](), set[str]()
        emptied = set(sources.tolist())
        for job in stores:
            offer, refill = work.offers[job.id], work.refills.get(job.id)
            usable = offer.slots[: WINDOW + 1].tolist()
            usable += [slot for slot in refill.slots.tolist() if slot in emptied] if refill else []
            slot = next((slot for slot in usable if slot not in taken), None)
            if slot is None or job.station.name in stopped:
                stopped.add(job.station.name)
                continue
            taken.add(slot)
            row = prices[job.id] = np.full(len(work.aisle.column), np.inf)
            row[offer.slots] = offer.prices
            if refill:
                row[refill.slots] = refill.prices
            row -= row.min()
        self._sure = sorted(taken - emptied)
        return prices

    def _openings(self, prices: dict[str, Floats], sources: Ints, costs: Costs) -> Ints:
        """The offered slots that are best on the way to each retrieval, and for a trip of stores alone."""
        work, ranks = self._work, np.full(len(self._work.aisle.column), np.inf)
        last = None
        for job in (job for conveyor in self._conveyors for job in conveyor):
            slots, row = work.offers[job.id].slots, prices[job.id]
            if last is not None and np.array_equal(row, last):
                continue
            last = row
            onward_s = np.column_stack(
                [costs.from_slots[slots, -1], work.aisle.travel_between(slots, sources)]
            )
            ways_s = onward_s + (row[slots] + work.aisle.travel_from(job.station, slots))[:, None]
            best = slots[ways_s.argsort(axis=0, kind="stable")[:OPENINGS]]
            np.minimum.at(ranks, best.ravel(), np.arange(len(best), dtype=float).repeat(best.shape[1]))
        ranks[self._sure] = -1
        openings = np.flatnonzero(ranks < np.inf)
        self.weighs_all = len(openings) <= OPENINGS and all(
            len(work.offers[name].slots) <= OPENINGS for name in prices
        )
        return openings[ranks[openings].argsort(kind="stable")[:OPENINGS]]

    def _times(self, places: Sequence[Place]) -> tuple[Floats, Floats, Floats]:
        """Between moves, to the first, and from the last. The way to a move includes its fork time."""
        work, aisle, slots, count = self._work, self._work.aisle, self._slots, len(places)
        crane = aisle.crane
        alike = not (crane.fork_spacing_m or crane.fork_columns or any(s.forks for s in aisle.stations))
        forks = list(work.forks[:1] if alike else work.forks)
        every = aisle.fork_travel_between([*places, work.at, *self._ends], [*forks, work.at_fork])
        fork_s = np.array([aisle.fork_s(place) for place in places])
        fork_s = np.tile(fork_s, (len(forks), 1))
        fork_s[:, : len(slots)][~aisle.reach[np.array(forks) - 1][:, slots]] = np.inf
        travel_s = every[:-1, :count, :-1, :count]
        times_s = travel_s + fork_s
        if not alike:
            lanes = aisle.column[slots] * 2 + np.array([aisle.slots[slot].side == "R" for slot in slots])
            abreast = (travel_s[:, : len(slots), :, : len(slots)] == 0) & (lanes[:, None] != lanes)[
                :, None, :
            ]
            abreast &= ~np.eye(len(forks), dtype=np.bool_)[:, None, :, None]
            times_s[:, : len(slots), :, : len(slots)] -= abreast * crane.fork_s
            for number, station in enumerate(places[len(slots) :], len(slots)):
                order = getattr(station, "forks", ())
                for first, second in pairwise(order):
                    if first in forks and second in forks:
                        times_s[forks.index(first), number, forks.index(second), number] = 0
        start_s = every[-1, count, :-1, :count] + fork_s
        return np.maximum(times_s, 0), start_s, every[:-1, :count, :-1, count + 1 :].min(axis=(2, 3))

    def _pass(self, width: int) -> Iterator[None]:
        if not self.search.proven:
            yield from self.search.search(width)

    def solve(self, live: bool) -> None:
        # Width pays only where many stores and many retrievals could be combined.
        fewer = min(len(self.retrievals), len(self.jobs) - len(self.retrievals))
        width = AT_ONCE if live else min(AT_ONCE * max(fewer, 1) ** 2, IN_REPLAY)
        deque(self._pass(width), maxlen=0)
        self.settled = not live or self.search.proven

    def improve(self) -> bool:
        """Take one step, and say whether there are more."""
        self.settled = self.settled or next(self._widening, True) is not None
        return not self.settled

    def tours(self) -> list[tuple[list[Leg], float]]:
        """The best route so far: each tour's picks and drops, and its cost."""
        forks, slots, conveyors = self._work.forks, self._slots, [deque(each) for each in self._conveyors]
        held: dict[int, Leg] = {}
        tours, legs, cost_s = [], list[Leg](), 0.0
        for fork, place, move_s in self.search.route:
            if leg := held.pop(fork, None):
                leg.slot = slots[place] if leg.job.kind == "store" else None
            else:
                job = (
                    self.retrievals[place] if place < len(slots) else conveyors[place - len(slots)].popleft()
                )
                leg = held[fork] = Leg(job, fork=forks[fork])
            legs.append(leg)
            cost_s += move_s
            if not held:
                tours.append((legs, cost_s))
                legs, cost_s = [], 0.0
        return tours

    def plan(self, work: Work) -> Plan | None:
        """What is left of the route. None if its next tour is no longer possible, or misses too much."""
        waiting = {job.id for queue in (work.retrievals, *work.conveyors) for job in queue}
        tours = self.tours()
        left = [(legs, cost_s) for legs, cost_s in tours if any(leg.job.id in waiting for leg in legs)]
        legs = list({leg.job.id: leg for tour, _ in left for leg in tour}.values())
        if work is not self._work and not (left and self._still_holds(work, left[0][0], legs, waiting)):
            return None
        if not left:
            return None
        cost_s = sum(cost_s for _, cost_s in left)
        bound_s = cost_s if self.search.proven else max(self.search.bound - self.search.cost + cost_s, 0)
        stores = sum(leg.slot is not None for leg in legs)
        note = (
            f"least travel, fork time and price; stores planned: {stores}, retrievals: {len(legs) - stores}"
        )
        note += "" if self.weighs_all else f"; the bound is for the {len(self._slots)} likeliest slots only"
        gap = 1 - bound_s / cost_s if cost_s > bound_s else 0.0
        return Plan(legs, None, gap, note, cost_s, bound_s, work.ahead and not self.settled, left[0][0])

    def _still_holds(self, work: Work, tour: list[Leg], legs: list[Leg], waiting: set[str]) -> bool:
        begun, new = len(legs) < len(self.jobs), len(waiting) > len(legs)
        if work.forks != self._work.forks or any(leg.job.id not in waiting for leg in legs):
            return False
        if (begun and not self.settled) or (not begun and work.at != self._work.at and not self._work.ahead):
            return False
        if new and (len(legs) < math.ceil(len(self.jobs) / 2) or self._has_room_for(work)):
            return False
        fetched, picked = {leg.job.slot for leg in tour}, [leg.job.id for leg in tour]
        for conveyor in work.conveyors:
            taken = list(dict.fromkeys(name for name in picked if any(job.id == name for job in conveyor)))
            if taken != [job.id for job in conveyor[: len(taken)]]:
                return False
        for leg in tour:
            offer = (work.refills if leg.slot in fetched else work.offers).get(leg.job.id)
            if leg.slot is not None and (offer is None or leg.slot not in offer.slots):
                return False
        return work.must is None or any(leg.job.kind == work.must for leg in tour)

    def _has_room_for(self, work: Work) -> bool:
        """Whether a job has come that would have been planned with these."""
        stores = len(self.jobs) - len(self.retrievals)
        queues = [work.retrievals] * (len(self.retrievals) < WINDOW) + [*work.conveyors] * (stores < WINDOW)
        return any(job.id not in self.jobs for queue in queues for job in queue)
