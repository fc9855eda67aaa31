"""A crane's waiting work as arrays, the cost of a route through it, and its table of moves.

The paper's table (see `offline.batch`) counts on one input, one output and stores that are all alike.
Here every move says where it leads, so the same model holds for any stations, start and end:

    row                 picks                   meaning
    a run of stores     a slot                  one of them goes there (the paper's x, with its price)
    a slot              itself                  nothing is stored in it
    a slot              a retrieval             a dual command (the paper's y)
    a hub               a retrieval             a single retrieval
    a slot or a hub     a hub, or the end       the crane goes there empty, for a store or to dwell

A *hub* is a station, or the place where the crane starts. A *run* is a stretch of one conveyor whose loads
have the same prices, so that it does not matter which of them takes which slot.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from asrsd_policies._solvers.arrays import Floats
from asrsd_policies._solvers.routing.table import MoveTable

FETCH = -1
Step = tuple[int, int]
"""A store and its slot, or `FETCH` and a retrieval's slot."""
Route = list[Step]


class WaitingStore(NamedTuple):
    hub: int
    run: int
    accepted_at: float


class WaitingRetrieval(NamedTuple):
    hub: int
    turn: float
    """When it was accepted, or later if it is worth holding back."""


@dataclass(eq=False)
class Waiting:
    """Slots are numbered through the retrievals' and then the openings. The *places* are slots, then hubs."""

    stores: Sequence[WaitingStore]
    """Those of one conveyor stand together, in its order."""
    retrievals: Sequence[WaitingRetrieval]
    """Oldest first."""
    storing: Floats
    """[run, slot] the way in plus the price; infinite where the loads may not go."""
    onward: Floats
    """[place, next] the time to fetch each retrieval and drop it, to reach each hub, and to end."""
    start: int
    """A hub."""
    home: int
    """The hub at which the route ends. If the end is no one station, this is the number of hubs."""
    must: Literal["store", "retrieve"] | None = None

    def __post_init__(self) -> None:
        self.slots = self.storing.shape[1]
        self.hubs = len(self.onward) - self.slots
        self.first_hub = len(self.retrievals)
        """The column of hub 0. The end comes after the hubs, and the slots after that."""
        self.first_slot = self.onward.shape[1]

    def cost(self, route: Route, whole: bool = True) -> float:
        """Travel plus prices, or infinity if the crane could not do it. Only a `whole` route has an end."""
        onward, count = self.onward.item, len(self.retrievals)
        total, at, full = 0.0, self.slots + self.start, set(range(count))
        for store, slot in route:
            if store == FETCH:
                total += onward(at, slot)
                at = self.slots + self.retrievals[slot].hub
                full.discard(slot)
            elif slot not in full:
                hub, run, _ = self.stores[store]
                total += onward(at, count + hub) + self.storing.item(run, slot)
                full.add(at := slot)
            else:
                return math.inf
        if self.must == "retrieve" and all(store != FETCH for store, _ in route[:2]):
            return math.inf
        return total + onward(at, -1) if whole else total

    @cached_property
    def table(self) -> MoveTable:
        places, count = len(self.onward), len(self.retrievals)
        costs = np.full((places + len(self.storing), self.first_slot + self.slots), np.inf)
        costs[:places, : self.first_slot] = self.onward
        costs[places:, self.first_slot :] = self.storing
        np.fill_diagonal(costs[: self.slots, self.first_slot :], 0)
        supply = [1] * self.slots + [0] * (self.hubs + len(self.storing))
        demand = [1] * count + [0] * (self.hubs + 1) + [1] * self.slots
        supply[self.slots + self.start] += 1
        demand[count + self.home] += 1
        for retrieval in self.retrievals:
            supply[self.slots + retrieval.hub] += 1
        for store in self.stores:
            supply[places + store.run] += 1
            demand[count + store.hub] += 1
        limits = np.array(demand, float)
        return MoveTable(self.slots, count, costs, 0.0, np.array(supply, float), limits, limits)

    def moves(self, route: Route) -> list[tuple[int, int]]:
        """The table's cells that the route picks, but for the unused slots."""
        cells, at = [], self.slots + self.start
        for store, slot in route:
            if store == FETCH:
                cells.append((at, slot))
                at = self.slots + self.retrievals[slot].hub
            else:
                hub, run, _ = self.stores[store]
                cells += [(at, self.first_hub + hub), (len(self.onward) + run, self.first_slot + slot)]
                at = slot
        return [*cells, (at, self.first_hub + self.home)]
