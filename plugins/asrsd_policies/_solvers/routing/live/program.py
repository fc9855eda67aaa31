"""The 0-1 program for a crane's waiting work, as the search needs it. A plan is a route."""

from itertools import pairwise

import numpy as np

from asrsd_policies._solvers.arrays import Bools
from asrsd_policies._solvers.routing import cuts
from asrsd_policies._solvers.routing.live.improve import improved, relax, route_of
from asrsd_policies._solvers.routing.live.work import Route, Waiting
from asrsd_policies._solvers.routing.relaxation import mark_neighbours
from asrsd_policies._solvers.routing.table import Block, Cut, Flows, chains


class LiveProgram:
    def __init__(self, work: Waiting) -> None:
        self._work, self.table = work, work.table
        self._hub_of = {len(work.onward) + store.run: store.hub for store in work.stores}
        """For the row of each run."""

    def cost(self, plan: Route) -> float:
        return self._work.cost(plan)

    def link_s(self, slot: int, retrieval: int) -> float:
        work = self._work
        way_out_s = work.onward.item(retrieval, work.first_hub + work.retrievals[retrieval].hub)
        return work.onward.item(slot, retrieval) - way_out_s

    def likely_cells(self, plan: Route) -> Bools:
        work, count = self._work, self.table.retrievals
        wanted = np.ones(self.table.costs.shape, bool)
        wanted[: work.slots, :count] = False
        ways_out_s = work.onward[np.arange(count), [count + each.hub for each in work.retrievals]]
        mark_neighbours(wanted, work.onward[: work.slots, :count] - ways_out_s)
        wanted[tuple(zip(*work.moves(plan), strict=True))] = True
        return wanted

    def plan_near(self, flows: Flows, whole: bool) -> Route | None:
        work = self._work
        cells = [cell for cell, flow in flows.items() for _ in range(round(flow))]
        if whole and len(cells) == self.table.supply.sum():
            return route_of(work, cells)
        links = [link for chain in chains(self.table, flows, len(work.stores)) for link in pairwise(chain)]
        route = relax(work, links)[1]
        return route and improved(work, route)

    def broken(self, flows: Flows) -> list[Cut]:
        work, table = self._work, self.table
        found = cuts.tours(table, flows) + cuts.first_retrieval(table, flows, work.slots + work.start)
        if work.stores:
            unused = range(work.first_slot, work.first_slot + table.retrievals)
            found += cuts.last_store(table, flows, (work.first_hub + work.home,), unused)
        found += self._unvisited(flows) + self._out_of_turn(flows)
        return found or cuts.blossoms(table, flows)

    def _unvisited(self, flows: Flows) -> list[Cut]:
        """The first job of each hub is reached from another hub, or by a store that comes from one."""
        work, found = self._work, []
        for hub in sorted(({s.hub for s in work.stores} | {r.hub for r in work.retrievals}) - {work.start}):
            columns = [j for j, retrieval in enumerate(work.retrievals) if retrieval.hub == hub]
            columns.append(work.first_hub + hub)
            hubs = tuple(work.slots + other for other in range(work.hubs) if other != hub)
            runs = tuple(row for row, other in self._hub_of.items() if other != hub)
            # A slot leads in only if such a store takes it, and goes on to this hub. The smaller counts.
            taken, onward, value = [0.0] * work.slots, [0.0] * work.slots, 0.0
            for (row, column), flow in flows.items():
                if row in runs:
                    taken[column - work.first_slot] += flow
                elif column in columns and row < work.slots:
                    onward[row] += flow
                elif column in columns and row in hubs:
                    value += flow
            if value + sum(map(min, taken, onward)) < 1 - cuts.BROKEN_BY:
                leading = tuple(i for i in range(work.slots) if onward[i] < taken[i])
                others = tuple(work.first_slot + i for i in range(work.slots) if onward[i] >= taken[i])
                found.append(Cut(((leading + hubs, tuple(columns)), (runs, others)), lower=1))
        return found

    def _out_of_turn(self, flows: Flows) -> list[Cut]:
        """A load cannot take a slot that is emptied only after a load behind it on the conveyor is stored."""
        work, takers = self._work, dict[int, Flows]()
        for (row, column), flow in flows.items():
            if row in self._hub_of:
                takers.setdefault(column - work.first_slot, {})[row, column] = flow
        found = []
        for (i, j), flow in flows.items():
            if j < work.first_hub and i in takers and j in takers:
                for first, _ in takers[j]:
                    runs = [row for row, hub in self._hub_of.items() if hub == self._hub_of[first]]
                    behind: Block = tuple(row for row in runs if row > first), (work.first_slot + i,)
                    ahead: Block = tuple(row for row in runs if row <= first), (work.first_slot + j,)
                    value = flow + sum(v for (row, _), v in takers[i].items() if row in behind[0])
                    value += sum(v for (row, _), v in takers[j].items() if row in ahead[0])
                    if value > 2 + cuts.BROKEN_BY:
                        found.append(Cut((((i,), (j,)), behind, ahead), upper=2))
        return found
