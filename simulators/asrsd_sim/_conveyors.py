"""Faultless conveyors for replay: as long as they need be, and loaded from the events in their order.

Nothing goes wrong in a replay, so a pick that names a load with another in front of it is the
controller's mistake, and fails. `_floor` has the conveyors on which things do go wrong.
"""

from dataclasses import dataclass

from asrsd._core.model.event import FINAL, Event
from asrsd._core.model.site import Site

_REMEMBERED = 10_000


@dataclass(slots=True)
class _Waiting:
    request: str
    merges: bool


class Conveyors:
    def __init__(self, site: Site) -> None:
        self._site = site
        self._queues: dict[str, dict[str, _Waiting]] = {name: {} for name in site.stations}
        self._unscanned: dict[str, _Waiting] = {}
        self._taken_early: dict[str, None] = {}
        self._out: dict[str, None] = {}
        self._seq: int | None = None

    def hear(self, event: Event) -> None:
        if self._seq is not None and event.seq != self._seq + 1:
            if event.seq <= self._seq:
                return
            self.forget()
        self._seq = event.seq
        if event.type == "retrieve" or event.status == "started":
            return
        load, queue = event.load or "", self._queues.get(event.station or "")
        if queue is None:
            return
        if event.type == "arrive" and event.status == "completed" and load in self._unscanned:
            self._join(queue, load, self._unscanned.pop(load))
        elif event.type == "store" and event.status == "accepted":
            self._out.pop(load, None)
            waiting = _Waiting(event.request, merges=event.pallet is not None)
            if self._site.stations[event.station or ""].scanner:
                self._unscanned[load] = waiting
            else:
                self._join(queue, load, waiting)
        elif event.type == "store" and event.status in FINAL and event.accepted_seq:
            self._unscanned.pop(load, None)
            self._taken_early.pop(load, None)
            for each in self._queues.values() if event.status != "completed" else (queue,):
                each.pop(load, None)

    def forget(self) -> None:
        """Events were missed, or a new epoch began, so the order on the conveyors is no longer known."""
        self._seq = None
        for known in (*self._queues.values(), self._unscanned):
            known.clear()
        self._taken_early.clear()

    def take(self, station: str, named: str) -> str | None:
        queue = self._queues[station]
        if named not in queue:
            if named not in self._out:
                _remember(self._taken_early, named)
            self._out.pop(named, None)
            return named
        for load, waiting in queue.items():
            if load == named:
                break
            if not waiting.merges:
                return None
        del queue[named]
        return named

    def put(self, station: str, pallet: str) -> bool:
        if self._site.mixed_loading:
            _remember(self._out, pallet)
        return True

    def _join(self, queue: dict[str, _Waiting], load: str, waiting: _Waiting) -> None:
        if load in self._taken_early:
            del self._taken_early[load]
        else:
            queue[load] = waiting


def _remember(recent: dict[str, None], pallet: str) -> None:
    recent[pallet] = None
    if len(recent) > _REMEMBERED:
        del recent[next(iter(recent))]
