"""Tanaka and Araki's problem over all of a crane's waiting work. docs/routing.md lists the differences."""

import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from asrsd.plugin import Leg, Plan, RoutingPolicy, Work
from asrsd_policies._routing.batch import MAX_STORES, LiveBatch
from asrsd_policies._routing.costs import HOLD_BACK, Costs
from asrsd_policies._routing.in_order import oldest_first
from asrsd_policies._routing.tours import TourPlanner
from asrsd_policies._solvers.routing.live.improve import cheapest, improved, relax, repaired
from asrsd_policies._solvers.routing.live.program import LiveProgram
from asrsd_policies._solvers.routing.live.work import FETCH, Route
from asrsd_policies._solvers.routing.search import RouteSearch

PROVEN_WITHIN_S = 1e-3
# Effort is counted in linear programs, so that a replay repeats.
STEPS_A_NEW_JOB = 4
LEAST_STEPS = 8
"""Fewer are not worth starting HiGHS for."""
STEPS_IN_BACKGROUND = 300
LIVE_SEARCH_S = 0.01
"""Live, no step starts after half the time allowed, or after this. It goes on while the crane works."""


@dataclass(eq=False)
class _Kept:
    """An aisle's last batch, and the search for its best route."""

    batch: LiveBatch
    search: RouteSearch[Route]
    steps: Iterator[None]

    @property
    def proven(self) -> bool:
        return self.search.cost - self.search.bound <= PROVEN_WITHIN_S

    def improve(self) -> bool:
        """Take one step, and say whether there are more."""
        return not self.proven and next(self.steps, True) is None and not self.proven


class Milp(RoutingPolicy):
    """The least travel plus price over all waiting stores and retrievals."""

    stores_ahead = MAX_STORES

    def start(self, saved: Any) -> None:
        self._costs = {name: Costs(rack) for name, rack in self.view.racks.items()}
        self._kept: dict[str, _Kept] = {}
        self._unproven: dict[str, _Kept | TourPlanner] = {}
        self._planners: dict[str, TourPlanner] = {}

    def plan(self, work: Work) -> Plan:
        name = work.aisle.name
        costs, earlier = self._costs[name], self._kept.pop(name, None)
        self._unproven.pop(name, None)
        if not work.retrievals and len(work.offers) == 1:
            return _as_tour(work, _one_store(work, costs))
        if len(work.forks) > 1 and (work.stores or work.retrievals[1:]):
            return self._tour(work, costs)
        if not work.stores and len({job.station.name for job in work.retrievals}) == 1:
            return _as_tour(work, _retrievals_alone(work, costs))

        live = work.time_left_s is not None
        until_s = time.monotonic() + min((work.time_left_s or 0) / 2, LIVE_SEARCH_S) if live else math.inf
        batch = LiveBatch(work, costs)
        route, bound, new_jobs = _first_route(batch, earlier)
        search = RouteSearch(LiveProgram(batch.waiting), route, bound)
        steps = new_jobs * STEPS_A_NEW_JOB
        kept = self._kept[name] = _Kept(batch, search, islice(search.steps(), steps + STEPS_IN_BACKGROUND))
        for _ in range(steps if steps >= LEAST_STEPS and not work.ahead else 0):
            if time.monotonic() >= until_s or not kept.improve():
                break
        if live and not kept.proven:
            self._unproven[name], self.background_every_s = kept, 0

        cost_s = search.cost - batch.least_price_s
        bound_s = cost_s if kept.proven else search.bound - batch.least_price_s
        plan = _plan(batch.legs(search.plan), cost_s, bound_s)
        plan.ask_again = work.ahead and not kept.proven
        if not batch.weighs_all:
            plan.note += f"; the bound is for the {len(batch.slots)} likeliest slots only"
        return plan

    def _tour(self, work: Work, costs: Costs) -> Plan:
        name = work.aisle.name
        planner = self._planners.get(name)
        if planner is None or (plan := planner.plan(work)) is None:
            planner = self._planners[name] = TourPlanner(work, costs)
            planner.solve(live=work.time_left_s is not None)
            plan = planner.plan(work)
        if not planner.settled:
            self._unproven[name], self.background_every_s = planner, 0
        # No route was found if the forks cannot reach a slot for every store.
        return plan or oldest_first(work)

    def background(self) -> Iterator[None]:
        while self._unproven:
            name = next(iter(self._unproven))
            if (kept := self._unproven.pop(name)).improve():
                self._unproven[name] = kept  # At the back, so that the aisles take turns.
            yield
        self.background_every_s = None


def _as_tour(work: Work, plan: Plan) -> Plan:
    """The plan for a single job, which asrsd may give company if it has forks to spare."""
    if len(work.forks) > 1:
        plan.tour = work.fill(plan.legs).tour
    return plan


def _first_route(batch: LiveBatch, earlier: _Kept | None) -> tuple[Route, float, int]:
    """A route, a lower bound on any other, and how many of the jobs are new."""
    waiting = batch.waiting
    bound, fresh = relax(waiting)
    jobs = len(batch.stores) + len(batch.retrievals)
    if fresh and waiting.cost(fresh) <= bound + PROVEN_WITHIN_S:
        return fresh, bound, jobs
    routes, left = [fresh], []
    if earlier:
        left = batch.route(earlier.batch.legs(earlier.search.plan))
        routes.append(repaired(waiting, left))
        if len(left) == jobs:
            bound = max(bound, _carried_bound(batch, earlier))
    route = cheapest(waiting, routes) or improved(waiting, plain := batch.plain_route()) or plain
    return route, bound, jobs - len(left)


def _carried_bound(batch: LiveBatch, earlier: _Kept) -> float:
    """The earlier bound, less the steps that are done, if those steps and any route now made a route then."""
    before, route = earlier.batch, earlier.search.plan
    jobs = [*batch.stores, *batch.retrievals]
    done, rest = route[: -len(jobs)], route[-len(jobs) :]
    expected = {leg.job.id: leg.job for leg in before.legs(rest)}
    if before.waiting.must or any(expected.get(job.id) != job for job in jobs):
        return -math.inf
    used = [before.slots[slot] for store, slot in done if store != FETCH]
    # The loads of a run share one array, which is compared once.
    pairs = [(batch.prices[job.id], before.prices[job.id]) for job in batch.stores]
    for now, then in {(id(now), id(then)): (now, then) for now, then in pairs}.values():
        if (now < then - PROVEN_WITHIN_S).any() or np.isfinite(now[used]).any():
            return -math.inf
    return earlier.search.bound - before.waiting.cost(done, whole=False) - before.distance_from(done, batch)


def _one_store(work: Work, costs: Costs) -> Plan:
    store = work.stores[0]
    offer = work.offers[store.id]
    prices = costs.prices(work, offer)
    costs_s = work.aisle.travel_from(store.station, offer.slots) + prices + costs.after_store_s()[offer.slots]
    best = costs_s.argmin()
    cost_s = work.aisle.travel_s(work.at, store.station) + costs_s.item(best) - offer.prices.min().item()
    return _plan([Leg(store, offer.slots.item(best))], cost_s, cost_s)


def _retrievals_alone(work: Work, costs: Costs) -> Plan:
    """With one output, all but the first are round trips. So the one least out of the way goes first."""
    aisle, output = work.aisle, work.retrievals[0].station
    slots = [job.slot or 0 for job in work.retrievals]
    ways_out_s = [aisle.travel_s(slot, output) for slot in slots]
    extras_s = [aisle.travel_s(work.at, slot) - out_s for slot, out_s in zip(slots, ways_out_s, strict=True)]
    legs = [Leg(job) for job in work.retrievals]
    turns = [
        job.accepted_at + HOLD_BACK * out_s for job, out_s in zip(work.retrievals, ways_out_s, strict=True)
    ]
    legs.insert(0, legs.pop(min(zip(extras_s, turns, range(len(legs)), strict=True))[-1]))
    cost_s = 2 * sum(ways_out_s) + min(extras_s) + costs.from_stations.item(costs.hub[output.name], -1)
    return _plan(legs, cost_s, cost_s)


def _plan(legs: list[Leg], cost_s: float, bound_s: float) -> Plan:
    gap = 1 - bound_s / cost_s if cost_s > bound_s else 0.0
    stores = sum([leg.slot is not None for leg in legs])
    note = f"least travel plus price; stores planned: {stores}, retrievals: {len(legs) - stores}"
    return Plan(legs, gap=gap, note=note, cost_s=cost_s, bound_s=bound_s)
