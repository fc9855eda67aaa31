"""The people at a conveyor's stations, who put pallets on and take them off."""

from collections import deque
from collections.abc import Callable, Iterator
from functools import partial

from asrsd_sim._belts import Belts

_PUT_ON_S = 2.0
_PASSING_S = 30.0
"""At an output with a way on, a pallet is left this long, in case it is only passing."""


class Hands:
    def __init__(self, belts: Belts, clear_s: float, taken_off: Callable[[str, str], object]) -> None:
        """`clear_s` is for a way out that has no `work_s`. `taken_off` hears the pallet and its place."""
        self._belts, self._clear_s, self._taken_off = belts, clear_s, taken_off
        self._queues: dict[str, deque[str]] = {}
        self._waiting: dict[str, str] = {}
        """The input of each pallet that has yet to be put on."""
        self._busy: set[str] = set()
        self.away: set[str] = set()
        """Stations where nobody is. Change it with `attend`."""
        belts.listeners.append(self._look)

    def places(self) -> Iterator[tuple[str, str]]:
        return iter(self._waiting.items())

    def place_of(self, pallet: str) -> str | None:
        return self._waiting.get(pallet)

    def bring(self, point: str, pallet: str, position: int | None = None) -> None:
        """Put a pallet on when there is room, after those that wait unless `position` says otherwise."""
        self.withdraw(pallet)
        queue = self._queues.setdefault(point, deque())
        queue.insert(len(queue) if position is None else position, pallet)
        self._waiting[pallet] = point
        self._begin(point)

    def withdraw(self, pallet: str) -> bool:
        """Take away a pallet that has yet to be put on."""
        if point := self._waiting.pop(pallet, None):
            self._queues[point].remove(pallet)
        return point is not None

    def take_off(self, pallet: str) -> None:
        """At once, as a picker does who has emptied it."""
        if place := self._belts.place_of(pallet):
            self._belts.lift_off(pallet)
            self._taken_off(pallet, place)

    def attend(self, point: str, attended: bool = True) -> None:
        (self.away.discard if attended else self.away.add)(point)
        self._begin(point)

    def _look(self, conveyor: str, points: list[str]) -> None:
        for point in points:
            self._begin(point)

    def _begin(self, point: str) -> None:
        belts, stop = self._belts, self._belts.network.stops.get(point)
        if point in self._busy or point in self.away:
            return
        if self._queues.get(point) and belts.is_free(point):
            self._busy.add(point)
            belts.after((stop and stop.work_s) or _PUT_ON_S, partial(self._put_on, point))
        elif stop and stop.role in ("output", "reject") and (pallet := self._left_at(point)):
            self._busy.add(point)
            wait_s = max(stop.work_s or self._clear_s, _PASSING_S if belts.network.leaving[point] else 0.0)
            belts.after(wait_s, partial(self._clear, point, pallet))

    def _left_at(self, point: str) -> str | None:
        return None if self._belts.shown(point).to else self._belts.at(point)

    def _put_on(self, point: str) -> None:
        queue, belts = self._queues[point], self._belts
        # A pallet that is still on its way out cannot come in yet.
        pallet = next((pallet for pallet in queue if belts.place_of(pallet) is None), None)
        if pallet and point not in self.away and belts.put_on(point, pallet):
            self.withdraw(pallet)
        self._busy.discard(point)
        self._begin(point)

    def _clear(self, point: str, pallet: str) -> None:
        if point not in self.away and self._left_at(point) == pallet:
            self.take_off(pallet)
        self._busy.discard(point)
        self._begin(point)
