"""The conveyors' part of the ledger, which prevents gridlock when a pallet is released.

A pallet sets off only with an allowance at its destination. There are as many as the destination's spur
holds, and a few more where pallets can circle, so a stalled station backs up onto nobody else's way. No loop
is promised more pallets than leave each of its cycles room to turn.
"""

from collections import Counter
from functools import cached_property

from asrsd._core.controller.conveying.spots import is_closed, next_point, open_ways, standing_at
from asrsd._core.controller.conveying.stations import ahead_of
from asrsd._core.controller.requests import allocation
from asrsd._core.controller.state.records import Pallet, Task
from asrsd._core.controller.state.state import State
from asrsd._core.controller.state.traffic import ON
from asrsd._core.controller.state.transitions import CONVEYOR, FORK, SLOT, Trigger


class Allowances:
    """Made afresh for each input."""

    def __init__(self, state: State) -> None:
        self._state, self.ways = state, open_ways(state)

    @cached_property
    def _on_loops(self) -> Counter[int]:
        state, traffic, counts = self._state, self._state.index.traffic, Counter[int]()
        for pallet in traffic.riding.values():
            point, onward = pallet.spot or ("", "")
            ahead = next_point(state, pallet)
            loops = self.ways.loops_on(ahead, pallet.order.destination or ahead)
            counts.update(loops | self.ways.loops_on(point, point) if onward == ON else loops)
        for task in traffic.cleared.values():
            counts.update(self.ways.loops_on(task.station or "", task.destination or ""))
        return counts

    def taken(self, station: str) -> int:
        traffic = self._state.index.traffic
        return len(traffic.bound[station]) + traffic.cleared_for[station] + self._left_standing(station)

    def _left_standing(self, station: str) -> bool:
        """Whether a pallet that is bound for nowhere, or has left the record, still stands there."""
        pallet = standing_at(self._state, station)
        return self._state.records.points[station].present and not (pallet and pallet.order.destination)

    def in_spur(self, station: str) -> int:
        state, spur = self._state, self.ways.spur(station)
        at, points = state.index.traffic.at, state.records.points
        on_points = sum(points[point].present or bool(at[point, ON]) for point in spur.points)
        entering = sum(points[start].to == end for start, end in spur.room)
        return on_points + entering + sum(len(at[link]) for link in spur.links)

    def can_grant(self, start: str, station: str, pallet: Pallet | None = None) -> bool:
        """`pallet` is one that is under way already, and so has its place on the loops of its present way."""
        ways = self.ways
        if not ways.path(start, station) or is_closed(self._state, station):
            return False
        if self.taken(station) >= ways.allowance(station):
            return False
        held = ways.loops_on(start, pallet.order.destination or start) if pallet else frozenset()
        return all(self._on_loops[loop] < ways.limit(loop) for loop in ways.loops_on(start, station) - held)

    def may_circle(self, point: str) -> bool:
        """Whether a pallet may circle for as long as a fault lasts, and leave the loop room for others."""
        loop = self.ways.loop_at(point)
        return loop is not None and 4 * self._on_loops[loop] <= 3 * self.ways.limit(loop)

    def changed(self) -> None:
        vars(self).pop("_on_loops", None)


def clear_retrievals(state: State, allowances: Allowances) -> None:
    """Let cranes fetch the most urgent loads for which their destinations have an allowance."""
    traffic = state.index.traffic
    for task in sorted(traffic.cleared.values(), key=lambda task: task.seq):
        pallet, end = state.index.pallet_of[task.load], task.destination or ""
        is_open = allowances.ways.path(task.station or "", end) and not is_closed(state, end)
        sent = pallet.order.station is not None or pallet.where is CONVEYOR
        if not sent and not (is_open and _can_fetch(state, allowances, task)):
            state.change_task(task, cleared=False)
            allowances.changed()
    for station in sorted(traffic.uncleared):
        if is_closed(state, station) or allowances.taken(station) >= allowances.ways.allowance(station):
            continue
        for task in list(traffic.uncleared[station]):
            if not _can_fetch(state, allowances, task) or not allowances.can_grant(
                task.station or "", station
            ):
                continue
            state.change_task(task, cleared=True)
            state.advance(state.crane_at[state.index.pallet_of[task.load].aisle], Trigger.NEW_WORK)
            allowances.changed()
            if allowances.taken(station) >= allowances.ways.allowance(station):
                break


def _can_fetch(state: State, allowances: Allowances, task: Task) -> bool:
    pallet = state.index.pallet_of[task.load]
    if pallet.where not in (SLOT, FORK) or task.load in state.put_of or not state.index.leads(task):
        return False
    output = task.station or ""
    # A pallet cannot wait for its turn on an output that others must pass, so it waits on its fork.
    if output in allowances.ways.in_line and not is_in_turn(state, allowances, task, output):
        return False
    return allocation.delay(state, pallet) == allocation.READY


def is_in_turn(state: State, allowances: Allowances, task: Task, start: str) -> bool:
    """Whether a pallet that set off from here could not overtake the one before it in its group."""
    earlier = [each for each in ahead_of(state, task) if each.destination == task.destination]
    if not earlier:
        return True
    pallet, end = state.index.pallet_of[earlier[0].load], task.destination or ""
    point, onward = pallet.spot or ("", "")
    own = allowances.ways.path(start, end)
    return point in own and (point != start or onward in own)
