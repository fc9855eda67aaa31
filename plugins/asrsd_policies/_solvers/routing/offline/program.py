"""The 0-1 programs (P^A) and (P^B), as the search needs them."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from asrsd_policies._solvers.arrays import Bools, Ints
from asrsd_policies._solvers.routing import cuts
from asrsd_policies._solvers.routing.offline.batch import PaperBatch, Route, travel
from asrsd_policies._solvers.routing.offline.polish import polish
from asrsd_policies._solvers.routing.offline.rounding import round_plan
from asrsd_policies._solvers.routing.relaxation import mark_neighbours
from asrsd_policies._solvers.routing.search import RouteSearch, tolerance
from asrsd_policies._solvers.routing.table import Cut, Flows


@dataclass(frozen=True)
class Solution:
    route: Route
    travel: float
    bound: float
    optimal: bool

    @property
    def gap(self) -> float:
        return 1 - self.bound / self.travel if self.travel else 0.0


def solve(
    batch: PaperBatch, time_limit_s: float = math.inf, interrupted: Callable[[], bool] = lambda: False
) -> Solution:
    """The best route found in the time, which is optimal if there was enough."""
    deadline_s = time.monotonic() + time_limit_s
    search = RouteSearch(_Program(batch, deadline_s), round_plan(batch, {}), _first_bound(batch), deadline_s)
    if time.monotonic() < deadline_s and not interrupted():
        for _ in search.steps():
            if interrupted():
                break
    route = batch.route(search.plan)
    total = batch.travel_of(route)
    return Solution(route, total, min(search.bound, total), total - search.bound <= tolerance(total))


def _first_bound(batch: PaperBatch) -> float:
    """Each store takes a slot of its own, and at best makes that slot's cheapest move."""
    cheapest = batch.costs[:-1, : batch.unused].min(axis=1)
    return batch.constant + float(np.sort(cheapest)[: batch.stores].sum())


class _Program:
    """A plan is each row's column."""

    def __init__(self, batch: PaperBatch, deadline_s: float) -> None:
        self._batch, self._deadline_s, self.table = batch, deadline_s, batch.table

    def cost(self, plan: Ints) -> float:
        return self._batch.cost(plan)

    def link_s(self, slot: int, retrieval: int) -> float:
        return float(travel(self._batch.points[slot], self._batch.points[retrieval]))

    def likely_cells(self, plan: Ints) -> Bools:
        """A feasible plan, every move that is no dual command, and each point's nearest neighbours."""
        wanted = np.zeros(self.table.costs.shape, bool)
        wanted[np.arange(len(plan)), plan] = wanted[-1] = wanted[:, self._batch.back :] = True
        mark_neighbours(wanted, self._batch.between())
        return wanted

    def plan_near(self, flows: Flows, whole: bool) -> Ints:
        if whole:
            return np.array([column for (_, column), flow in sorted(flows.items()) if flow > 0.5])
        return polish(self._batch, round_plan(self._batch, flows), self._deadline_s)

    def broken(self, flows: Flows) -> list[Cut]:
        return cuts.tours(self.table, flows) + self._connection(flows) or cuts.blossoms(self.table, flows)

    def _connection(self, flows: Flows) -> list[Cut]:
        batch = self._batch
        if batch.dwell == "input":
            return cuts.first_retrieval(self.table, flows, start=batch.slots)
        unused = [batch.unused] * batch.retrievals
        return cuts.last_store(self.table, flows, (batch.across,), unused) if batch.stores else []
