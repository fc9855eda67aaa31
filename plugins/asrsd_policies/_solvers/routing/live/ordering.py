"""Putting a choice of moves in order.

The moves join up into *trips* from hub to hub, and every order that the crane can follow costs the same.
The paper's order (property 3.4) is one of them. Live, more work keeps coming, so the order matters: dual
commands go first, since a job that waits may yet find a partner, and otherwise the oldest job does.
"""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from asrsd_policies._solvers.routing.live.work import FETCH, Route, Waiting

NONE = -1
DUAL_HEAD_START_S = 900
"""A dual command goes ahead of a single job, unless that job is older by this much."""


class _Trip(NamedTuple):
    to: int
    retrieval: int
    run: int = NONE
    slot: int = NONE


def in_order(work: Waiting, cells: Iterable[tuple[int, int]], make_room: bool = False) -> Route:
    """A route that makes these moves if it can. If not, its stores may need other slots.

    With `make_room`, retrievals whose slots are wanted go as early as they can, as in the paper.
    """
    return _Walk(work, cells, make_room).route()


class _Walk:
    def __init__(self, work: Waiting, cells: Iterable[tuple[int, int]], make_room: bool) -> None:
        self._work, count, places = work, len(work.retrievals), len(work.onward)
        self._conveyors: list[deque[int]] = [deque() for _ in range(work.hubs + 1)]
        for number, store in enumerate(work.stores):
            self._conveyors[store.hub].append(number)
        hub_of = {store.run: store.hub for store in work.stores}
        cells = list(cells)
        run_of = {column - work.first_slot: row - places for row, column in cells if row >= places}
        self._wanted = set(run_of) if make_room else set()
        self._full = set(range(count))
        self._trips: list[list[_Trip]] = [[] for _ in range(work.hubs + 1)]
        self._ways = [[0] * (work.hubs + 1) for _ in self._trips]
        """[hub][hub] how many trips are left."""
        for row, column in cells:
            if column >= work.first_slot:
                continue
            to, retrieval = (
                (work.retrievals[column].hub, column) if column < count else (column - count, NONE)
            )
            if row < work.slots:
                hub, trip = hub_of[run_of[row]], _Trip(to, retrieval, run_of[row], row)
            else:
                hub, trip = row - work.slots, _Trip(to, retrieval)
            if hub != to or trip != (to, NONE, NONE, NONE):
                self._trips[hub].append(trip)
                self._ways[hub][to] += 1
        for trips in self._trips:
            trips.sort(key=self._rank)

    def _rank(self, trip: _Trip) -> tuple[float, ...]:
        if trip.retrieval != NONE:
            turn = self._work.retrievals[trip.retrieval].turn
            return trip.retrieval not in self._wanted, 0, turn, trip.retrieval
        return 1, 1, self._work.storing.item(trip.run, trip.slot) if trip.run != NONE else 0

    def route(self) -> Route:
        work, at = self._work, self._work.start
        route: Route = []
        while len(route) < len(work.stores) + len(work.retrievals):
            needs_retrieval = work.must == "retrieve" and not route
            at, trip = self._next(at, needs_retrieval) or self._any(at)
            self._trips[at].remove(trip)
            self._ways[at][trip.to] -= 1
            if trip.run != NONE:
                route.append((self._conveyors[at].popleft(), trip.slot))
            if trip.retrieval != NONE:
                route.append((FETCH, trip.retrieval))
                self._full.discard(trip.retrieval)
            at = trip.to
        return route

    def _next(self, at: int, needs_retrieval: bool) -> tuple[int, _Trip] | None:
        """The most pressing trip that can be made from here, and leaves none stranded."""
        work, firsts = self._work, dict[tuple[bool, bool, int], _Trip]()
        for trip in self._trips[at]:
            kind = trip.run != NONE, trip.retrieval != NONE, trip.to
            if kind not in firsts and (trip.run == NONE or self._is_ready(at, trip)):
                firsts[kind] = trip
        options = []
        for (stores, retrieves, to), trip in firsts.items():
            if (to != at and not self._can_leave(at, to)) or (needs_retrieval and stores and not retrieves):
                continue
            if not stores and not retrieves and not any(self._is_ready(to, each) for each in self._trips[to]):
                continue
            turns = [work.retrievals[trip.retrieval].turn] if retrieves else []
            dual = stores and retrieves
            if stores or not retrieves:
                turns += [work.stores[k].accepted_at for k in list(self._conveyors[at if stores else to])[:1]]
            if not stores and not retrieves:
                dual = any(self._is_ready(to, each) and each.retrieval != NONE for each in self._trips[to])
            turn = min(turns, default=0) - DUAL_HEAD_START_S * dual
            options.append((trip.retrieval not in self._wanted, turn, trip))
        return (at, min(options)[-1]) if options else None

    def _is_ready(self, hub: int, trip: _Trip) -> bool:
        """Whether the first load of this hub's conveyor could make the trip now."""
        conveyor = self._conveyors[hub]
        return (
            bool(conveyor) and trip.run == self._work.stores[conveyor[0]].run and trip.slot not in self._full
        )

    def _can_leave(self, at: int, to: int) -> bool:
        """Fleury's rule: leave only if no other trip starts here, or the trips lead back."""
        if len(self._trips[at]) == 1:
            return True
        reached = [to]
        for hub in reached:
            reached += [there for there, left in enumerate(self._ways[hub]) if left and there not in reached]
        return at in reached

    def _any(self, at: int) -> tuple[int, _Trip]:
        """No order makes all the moves. Go on with the nearest job, whether or not its slot is ready."""
        work = self._work
        hubs = [hub for hub, trips in enumerate(self._trips) if any(max(trip[1:]) != NONE for trip in trips)]
        hub = min(
            hubs, key=lambda hub: at < work.hubs and work.onward.item(work.slots + at, work.first_hub + hub)
        )
        trips = (trip for trip in self._trips[hub] if max(trip[1:]) != NONE)
        return hub, min(trips, key=lambda trip: (trip.slot in self._full, trip.to != hub))
