"""The exact method: section 4's loop, moved inside one branch-and-bound tree.

The paper solves a whole 0-1 program for each round of tours. Here tours are cut from fractional answers,
and each step goes on from the last basis. There is a plan and a true bound from the first moment on.

Blossoms are cut too, the paper's rows (A6) and (A7) are strengthened, and moves are added only as they are
needed. The Lagrangian bound covers all moves, whatever HiGHS's tolerances.
"""

import heapq
import math
import time
from collections.abc import Generator, Iterator
from itertools import count
from typing import Generic, Protocol, TypeVar

from asrsd_policies._solvers.arrays import Bools
from asrsd_policies._solvers.routing.cuts import within
from asrsd_policies._solvers.routing.relaxation import Relaxation
from asrsd_policies._solvers.routing.table import Block, Cut, Flows, MoveTable, links

WHOLE_WITHIN = 1e-5
FIRST_ROUNDING = 4
"""Easy batches are solved in fewer linear programs than this. Later attempts to round one grow rarer."""
STALL_ROUNDS, STALL_SHARE = 4, 0.01
"""Cutting gives way to branching when this many rounds close less than this share of the gap."""

P = TypeVar("P")


class RoutingProgram(Protocol[P]):
    """What the search needs of a routing problem whose feasible plans are of type P."""

    table: MoveTable

    def cost(self, plan: P) -> float: ...

    def likely_cells(self, plan: P) -> Bools:
        """The cells to start from. Others are priced in as they are needed."""

    def broken(self, flows: Flows) -> list[Cut]:
        """Rows that every feasible plan obeys, and this answer does not."""

    def plan_near(self, flows: Flows, whole: bool) -> P | None:
        """A feasible plan that keeps much of this answer. A `whole` one has no fraction and breaks no row."""

    def link_s(self, slot: int, retrieval: int) -> float:
        """The travel between the two."""


def tolerance(total: float) -> float:
    """1e-6, but less for a route shorter than 1, and more where floating point cannot resolve it."""
    return max(1e-6 * min(abs(total), 1.0), 1e-11 * abs(total))


class RouteSearch(Generic[P]):
    """`plan`, `cost` and `bound` are the best known, whenever the caller stops taking `steps`."""

    def __init__(
        self, program: RoutingProgram[P], plan: P, bound: float, deadline_s: float = math.inf
    ) -> None:
        self._program, self._deadline_s = program, deadline_s
        self.plan, self.cost, self.bound = plan, program.cost(plan), bound
        self._solves, self._next_rounding = 0, FIRST_ROUNDING
        self._closed = math.inf
        self._branches: list[tuple[float, int, list[Cut]]] = [(bound, 0, [])]

    def steps(self) -> Iterator[None]:
        """Yields after each linear program. The branch with the least bound goes first."""
        program, branches, order = self._program, self._branches, count(-1, -1)
        self._relaxation = Relaxation(program.table, program.likely_cells(self.plan), self.cost)
        while branches and self._promising(branches[0][0]):
            bound, _, rules = heapq.heappop(branches)
            bound, flows = yield from self._tighten(bound, rules)
            if flows is None:
                return
            if self._promising(bound) and (block := self._most_in_doubt(flows, rules)):
                for rule in (Cut((block,), upper=0), Cut((block,), lower=1)):
                    heapq.heappush(branches, (bound, next(order), [*rules, rule]))
            else:
                self._closed = min(self._closed, bound)
            self._raise_bound(math.inf)
            yield

    def _raise_bound(self, present: float) -> None:
        waiting = self._branches[0][0] if self._branches else math.inf
        self.bound = max(self.bound, min(present, waiting, self._closed, self.cost))

    def _promising(self, bound: float) -> bool:
        return bound < self.cost - tolerance(self.cost) / 2

    def _tighten(self, bound: float, rules: list[Cut]) -> Generator[None, None, tuple[float, Flows | None]]:
        """Cut and price one branch. Gives its bound, and its answer unless the time ran out."""
        relaxation = self._relaxation
        values: list[float] = []
        relaxation.branch(rules)
        while answer := relaxation.solve(self._deadline_s - time.monotonic()):
            value, flows = answer
            values.append(value)
            self._solves += 1
            whole = all(abs(flow - round(flow)) < WHOLE_WITHIN for flow in flows.values())
            worth_cutting = self._promising(value) and (whole or not self._stalled(values))
            cuts = self._program.broken(flows) if worth_cutting else []
            if whole and worth_cutting and not cuts:
                self._keep(self._program.plan_near(flows, whole=True))
            elif self._solves >= self._next_rounding:
                self._round(flows)
            priced, more_cells = relaxation.price()
            bound = max(bound, priced)
            self._raise_bound(bound)
            if not self._promising(bound) or not (relaxation.cut(cuts) or more_cells):
                return bound, flows
            yield
        if values:
            self._round(flows)
        return bound, None

    def _stalled(self, values: list[float]) -> bool:
        if len(values) <= STALL_ROUNDS:
            return False
        return abs(values[-1] - values[-1 - STALL_ROUNDS]) < STALL_SHARE * (self.cost - values[-1])

    def _round(self, flows: Flows) -> None:
        self._next_rounding = 3 * self._solves // 2 + FIRST_ROUNDING
        self._keep(self._program.plan_near(flows, whole=False))

    def _keep(self, plan: P | None) -> None:
        if plan is not None and (cost := self._program.cost(plan)) < self.cost:
            self.plan, self.cost = plan, cost

    def _most_in_doubt(self, flows: Flows, rules: list[Cut]) -> Block | None:
        """What to branch on: a long link near one half, or failing that any fractional cell.

        A link is taken in both directions at once. Barring one would only make the answer run the other way.
        """
        table = self._program.table
        doubts: list[tuple[bool, float, Block]] = []
        for (i, j), value in links(table, flows).items():
            if WHOLE_WITHIN < value < 1 - WHOLE_WITHIN:
                block = within((i, j)) if i < table.retrievals else ((i,), (j,))
                doubts.append((True, min(value, 1 - value) * self._program.link_s(i, j), block))
        doubts += [
            (False, min(value, 1 - value), ((i,), (j,)))
            for (i, j), value in flows.items()
            if WHOLE_WITHIN < value < 1 - WHOLE_WITHIN
        ]
        settled = {rule.blocks[0] for rule in rules}
        return next((block for *_, block in sorted(doubts, reverse=True) if block not in settled), None)
