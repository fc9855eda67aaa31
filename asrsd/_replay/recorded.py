"""`as-recorded`: a replay that puts each load where the log did. It is the baseline of what happened."""

from collections import defaultdict
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np

from asrsd._core.model.event import FINAL, Event
from asrsd._core.model.request import Load, Request, StockItem
from asrsd._core.model.site import Site, Station
from asrsd._files.logs.requests import Stream
from asrsd._policy_host.loader import Folders, Loaded
from asrsd.plugin import Offer, Options, StoragePolicy, Store

AS_RECORDED = "as-recorded"
_MOVEMENTS = ("store", "retrieve", "move")


def has_slots(stream: Stream) -> bool:
    """Whether the log says where its stores went."""
    return bool((stream.has("to") & stream.of_type("store")).any())


class Recording:
    """The log's slots, and the order of work that they depend on.

    The simulated cranes do not keep the log's exact times. So a store waits until the load before it
    has left its lane, and a move until its load has come in.
    """

    def __init__(self, site: Site, stream: Stream, stock: Sequence[StockItem]) -> None:
        self.site = site
        self._planned = {id: (a, b) for id, a, b in stream.rows("id", "from", "to") if a or b}
        self.ever_used = {slot for _, slot in self._planned.values() if slot}
        self.targets: dict[str, str | None] = {}  # Of the loads that are being stored.
        self.elsewhere: list[str] = []  # The loads that could not have their recorded slot.
        self._lies = {item.load: item.slot for item in stock}
        self._last: dict[Hashable, str] = {}  # The latest movement of each load, and in each lane.
        self._waiting_for: dict[str, list[Request]] = {}  # By open movement.
        self._blockers: dict[str, int] = {}  # How many each held request still waits for.
        self._held: defaultdict[Hashable, dict[str, None]] = defaultdict(dict)
        self._followers: defaultdict[str, list[Request]] = defaultdict(list)

    def holds(self, request: Request) -> bool:
        """Keep the request back if it must wait. `hear` gives it out again."""
        if self._blockers.pop(request.id, None) is None and (blockers := self._wait(request)):
            self._blockers[request.id] = blockers
            for name in _names(request):
                self._held[name][request.id] = None
            return True
        for name in _names(request) if self._held else ():
            self._held[name].pop(request.id, None)
            if not self._held[name]:
                del self._held[name]
        if request.type == "store" and request.load:
            self.targets[request.load] = self._planned.get(request.id, (None, None))[1]
        return False

    def hear(self, event: Event) -> list[Request]:
        """The requests that this event sets free. Offer each to `holds` again, in order."""
        waiting = self._followers.pop(event.request, [])
        if event.type == "retrieve" and event.status == "accepted" and event.load:
            for key in self._keys(event.load, self._lies.pop(event.load, None)):
                if self._last.get(key) not in self._waiting_for:
                    self._last[key] = event.request
        elif event.status in FINAL:
            waiting += self._waiting_for.pop(event.request, [])
            if event.type == "store" and event.status == "completed" and event.load:
                target = self.targets.pop(event.load, None)
                if target and target != event.slot:
                    self.elsewhere.append(event.load)
        for request in waiting:
            self._blockers[request.id] -= 1
        return list({each.id: each for each in waiting if not self._blockers[each.id]}.values())

    def _wait(self, request: Request) -> int:
        """Puts a new request behind those that it depends on, and counts them."""
        if request.type in _MOVEMENTS:
            self._waiting_for[request.id] = []
        if request.type not in _MOVEMENTS or not request.load:
            # It need only not overtake a held request that it refers to.
            name = ("request", request.request) if request.request else _names(request)[-1]
            earlier = list(self._held.get(name, ()))
            for id in earlier:
                self._followers[id].append(request)
            return len(earlier)
        source, target = self._planned.get(request.id, (None, None))
        keys = self._keys(request.load, source or self._lies.get(request.load), target)
        self._lies[request.load] = target
        earlier = [id for id in dict.fromkeys(map(self._last.get, keys)) if id and id in self._waiting_for]
        for id in earlier:
            self._waiting_for[id].append(request)
        self._last |= dict.fromkeys(keys, request.id)
        return len(earlier)

    def _keys(self, load: str, *slots: str | None) -> list[Hashable]:
        lanes = (self.site.slots[name] for name in slots if name)
        return [load, *((slot.aisle, slot.side, slot.column, slot.level) for slot in lanes)]

    def policy(self, folders: Folders) -> Loaded:
        return Loaded(AsRecorded, _Given(recording=self), AS_RECORDED, folders, None)


def _names(request: Request) -> list[Hashable]:
    """What a later request may refer to it by. The last is what it refers to itself."""
    names = ("request", request.id), ("sku", request.sku), ("load", request.load)
    return [name for name in names if name[1]]


class _Given(Options):
    recording: Any


class AsRecorded(StoragePolicy):
    """The slots and moves that the log records. The order of the work is the routing policy's."""

    def start(self, saved: Any) -> None:
        self._recording: Recording = self.options.recording
        self._is_used = {
            name: np.array([slot.name in self._recording.ever_used for slot in aisle.slots])
            for name, aisle in self._recording.site.aisles.items()
        }

    def choose_station(self, load: Load, stations: Sequence[Station]) -> Station:
        slot = self._recording.site.slots.get(self._recording.targets.get(load.id) or "")
        if not (own := [station for station in stations if slot and station.aisle == slot.aisle]) or not slot:
            return super().choose_station(load, stations)
        return min(own, key=lambda station: self.view.racks[slot.aisle].aisle.travel_s(station, slot))

    def offer(self, store: Store) -> Offer:
        """Failing its own slot, a load gets the nearest one to that which no other load will need."""
        slot = self._recording.site.slots.get(self._recording.targets.get(store.load.id) or "")
        near: Any = store.station if store.origin is None else store.origin
        if slot and slot.aisle == store.aisle.name:
            at, near = store.free.searchsorted(slot.index), slot
            if at < len(store.free) and store.free[at] == slot.index:
                return Offer(store.free[at : at + 1], np.zeros(1))
        costs = store.aisle.travel_from(near, store.free) + 1e6 * self._is_used[store.aisle.name][store.free]
        return Offer.cheapest(store.free, costs, 1)
