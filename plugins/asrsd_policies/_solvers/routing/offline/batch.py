"""A batch as a table of moves (sections 2 and 3, appendix A), and a choice of moves as a route.

The paper's x and y become one table, in which each row picks exactly one column. Rows are the slots
(retrieval points, then openings) and, last, the input point. Columns are the retrievals, then three
endings. A slot's row says what follows the store into it:

    a retrieval    dual command travel (DCT)
    `back`         back to the input (SSCC)
    `across`       on to the output (SSCT), only with the dwell point there
    `unused`       nothing is stored in it

The input's row picks the retrieval that is fetched straight from there (SRCT), or `back` for none.
A retrieval that no row picks is a single cycle from the output (SRCC).
"""

from typing import Literal

import numpy as np

from asrsd_policies._solvers.arrays import Floats, Ints
from asrsd_policies._solvers.routing.table import MoveTable

Dwell = Literal["input", "output"]
Route = list[tuple[Literal["store", "retrieve"], int]]

MAX_SLOTS = 100_000
MAX_PAIRS = 10_000_000
"""Slots times retrievals. The solver holds a few tables of this size."""


class ImpossibleBatchError(ValueError):
    """The batch has no route, or is too large to plan."""


class PaperBatch:
    """Points are (x, y) in travel time, and a trip takes the larger difference."""

    def __init__(
        self, entry: Floats, exit_: Floats, dwell: Dwell, stores: int, retrievals: Floats, openings: Floats
    ) -> None:
        check_size(stores, len(retrievals), len(openings))
        self.dwell, self.stores, self.retrievals = dwell, stores, len(retrievals)
        self.points = np.concatenate([retrievals, openings])
        self.slots = len(self.points)
        self.back, self.across, self.unused = range(self.retrievals, self.retrievals + 3)
        self.entry, self.exit = entry, exit_
        self.way_in, way_out = travel(self.points, entry), travel(self.points, exit_)
        crossing = float(travel(entry, exit_))
        self.fetch = crossing - way_out[: self.retrievals]
        """The part of (3) that depends on the retrieval alone."""
        self.constant = 2 * float(way_out[: self.retrievals].sum())
        """The first term of (4)."""
        self.costs = np.full((self.slots + 1, self.retrievals + 3), np.inf)
        """The other terms of (4) and (A4), with each slot's 2 c(0, i) in its row."""
        self.costs[:-1, : self.back] = self.between() + self.way_in[:, None] + self.fetch
        self.costs[:-1, self.back] = 2 * self.way_in
        self.costs[:-1, self.unused] = self.costs[-1, self.back] = 0
        if dwell == "input":
            self.costs[-1, : self.back] = self.way_in[: self.retrievals] + self.fetch
        else:
            self.costs[:-1, self.across] = self.way_in + way_out + crossing
        # Each row picks once; (7) holds for each retrieval, and (5) for the unused slots.
        lower = np.array([-np.inf] * self.unused + [self.slots - stores])
        upper = np.array([1.0] * self.retrievals + [np.inf, np.inf, self.slots - stores])
        supply = np.ones(self.slots + 1)
        self.table = MoveTable(self.slots, self.retrievals, self.costs, self.constant, supply, lower, upper)

    def between(self) -> Floats:
        """From each slot to each retrieval point but its own."""
        times = travel(self.points[:, None], self.points[: self.retrievals])
        np.fill_diagonal(times, np.inf)
        return times

    def cost(self, picks: Ints) -> float:
        """The objective, for each row's column."""
        return self.constant + float(self.costs[np.arange(len(picks)), picks].sum())

    def chains(self, picks: Ints) -> list[list[int]]:
        """Runs of slots, in which each dual command empties the next. Those from openings come first."""
        onward = picks.tolist()
        picked = set(onward[:-1])
        starts = [
            *range(self.retrievals, self.slots),
            *(j for j in range(self.retrievals) if j not in picked),
        ]
        chains = [[slot] for slot in starts]
        for chain in chains:
            while onward[chain[-1]] < self.retrievals:
                chain.append(onward[chain[-1]])
        return chains

    def route(self, picks: Ints) -> Route:
        """Put a feasible choice in order, by properties 3.4 and A.4."""
        onward, chains = picks.tolist(), self.chains(picks)
        singles = [chain[0] for chain in chains if chain[0] < self.retrievals]
        duals = [slot for chain in chains for slot in chain[:-1]]

        def fetch(retrievals: list[int]) -> Route:
            return [("retrieve", j) for j in retrievals]

        def store(slots: list[int]) -> Route:
            steps: Route = []
            for i in slots:
                steps += [("store", i), *fetch([onward[i]] if onward[i] < self.retrievals else [])]
            return steps

        backs = [i for i in range(self.slots) if onward[i] == self.back]
        if self.dwell == "output":
            last = [i for i in range(self.slots) if onward[i] == self.across]
            last = last or [i for i in duals if onward[onward[i]] == self.unused][:1]
            return fetch(singles) + store([i for i in duals if i not in last] + backs + last)
        if onward[-1] < self.retrievals:
            return fetch(sorted(singles, key=lambda j: j != onward[-1])) + store(duals + backs)
        return store(duals[:1]) + fetch(singles) + store(duals[1:] + backs)

    def travel_of(self, route: Route) -> float:
        home = self.entry if self.dwell == "input" else self.exit
        stops = [home]
        for kind, slot in route:
            stops += [self.entry, self.points[slot]] if kind == "store" else [self.points[slot], self.exit]
        path = np.array([*stops, home])
        return float(travel(path[:-1], path[1:]).sum())


def check_size(stores: int, retrievals: int, openings: int) -> None:
    slots = retrievals + openings
    if stores > slots:
        raise ImpossibleBatchError(
            f"stores is {stores}, but openings and retrievals give room for only {slots}"
        )
    if slots > MAX_SLOTS:
        raise ImpossibleBatchError(f"{slots:,} retrievals and openings are over the limit of {MAX_SLOTS:,}")
    if slots * retrievals > MAX_PAIRS:
        raise ImpossibleBatchError(
            f"{slots:,} slots times {retrievals:,} retrievals is over {MAX_PAIRS:,}: split the batch"
        )


def travel(start: Floats, end: Floats) -> Floats:
    times: Floats = np.maximum(np.abs(start[..., 0] - end[..., 0]), np.abs(start[..., 1] - end[..., 1]))
    return times
