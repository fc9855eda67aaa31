"""What is on the conveyors, and what waits to go there. A segment is a queue, and a point holds one pallet.

A pallet's `spot` is a segment, or a point with one of the marks below.
"""

from collections import Counter

from asrsd._core.controller.state.jobs import Key, Ordered
from asrsd._core.controller.state.records import Pallet, Task
from asrsd._core.model.conveyor import Network

ON, COMING, OFF = "", "<", ">"
"""It stands on the point. A fork or a person is about to show it there. A picker has taken it off."""


class Traffic:
    def __init__(self, network: Network) -> None:
        spots = [
            *network.segments,
            *((point, mark) for point in network.plc_of for mark in (ON, COMING, OFF)),
        ]
        self.at: dict[tuple[str, str], dict[str, Pallet]] = {spot: {} for spot in spots}
        self.riding: dict[str, Pallet] = {}
        self.standing: dict[str, Pallet] = {}
        """All pallets on the conveyors, and those of them that stand on a point."""
        self.bound: dict[str, dict[str, Pallet]] = {point: {} for point in network.plc_of}
        # Requests whose load has to go by conveyor:
        self.uncleared: dict[str, Ordered[Task]] = {}
        """By destination, most urgent first."""
        self.cleared: dict[str, Task] = {}
        self.cleared_for = Counter[str | None]()
        """How many of those each destination has."""
        self.released: dict[str, dict[str, Task]] = {}
        """By group."""
        self.lines: dict[str, list[Task]] = {}
        """By load, those that wait for its earlier retrievals."""

    def in_order(self, spot: tuple[str, str]) -> list[Pallet]:
        return sorted(self.at[spot].values(), key=lambda pallet: pallet.turn)

    def first(self, spot: tuple[str, str]) -> Pallet | None:
        return min(self.at[spot].values(), key=lambda pallet: pallet.turn, default=None)

    def add_task(self, task: Task) -> None:
        if task.in_line:
            self.lines[task.load] = sorted([*self.lines.get(task.load, ()), task], key=lambda each: each.seq)
        elif task.released:
            if task.request.group:
                self.released.setdefault(task.request.group, {})[task.request.id] = task
        elif task.cleared:
            self.cleared[task.request.id] = task
            self.cleared_for[task.destination] += 1
        elif task.destination:
            self.uncleared.setdefault(task.destination, Ordered()).add(_key(task), task)

    def remove_task(self, task: Task) -> None:
        if task.in_line:
            self.lines[task.load] = [each for each in self.lines[task.load] if each is not task]
            if not self.lines[task.load]:
                del self.lines[task.load]
        elif task.released:
            if group := task.request.group:
                del self.released[group][task.request.id]
                if not self.released[group]:
                    del self.released[group]
        elif task.cleared:
            del self.cleared[task.request.id]
            self.cleared_for[task.destination] -= 1
        elif task.destination:
            self.uncleared[task.destination].remove(_key(task))
            if not self.uncleared[task.destination].keys:
                del self.uncleared[task.destination]


def _key(task: Task) -> Key:
    deadline = task.request.deadline
    return -task.request.priority, float("inf") if deadline is None else deadline, task.seq, ""
