"""A policy's copy of the site's state. asrsd keeps it current; a policy only reads it."""

from collections.abc import Iterable

import numpy as np

from asrsd._core.model.advice import Change, ChangeKind, Snapshot
from asrsd._core.model.request import Load
from asrsd._core.model.site import Aisle, Bools


class Rack:
    """The present state of one aisle."""

    def __init__(self, aisle: Aisle, free: bytes) -> None:
        self.aisle = aisle
        self._free = bytearray(free)
        self.free: Bools = np.frombuffer(memoryview(self._free).toreadonly(), dtype=np.bool_)
        """Slots that are empty, unblocked and promised to nobody."""
        self.free_count = free.count(1)
        self.revision = 0
        """Grows whenever `free` changes, for use as a cache key."""
        self.slot_of: dict[str, int] = {}
        """The slot of each stored load, until it has left."""
        self.incoming: dict[str, Load] = {}
        """Loads accepted for this aisle and not yet stored."""
        self.requested: dict[str, Load] = {}
        """Loads of this aisle that a retrieval has reserved."""

    @property
    def waiting(self) -> int:
        """Stores and retrievals that the crane has yet to finish."""
        return len(self.incoming) + len(self.requested)


class View:
    """The whole site. Times are seconds on its clock: Unix time when live, the stream's in replay."""

    def __init__(self, aisles: Iterable[Aisle], snapshot: Snapshot) -> None:
        self.now = snapshot.now
        self.racks = {aisle.name: Rack(aisle, snapshot.free[aisle.name]) for aisle in aisles}
        self.loads: dict[str, Load] = {}
        """Every load that is accepted and has not left."""
        self.rack_of: dict[str, Rack] = {}
        self.announced = {load.id: load for load in snapshot.announced}
        for load, aisle, slot, requested in sorted(snapshot.loads, key=lambda entry: entry[0].number):
            self._put(load, aisle, slot, requested)

    def _set_free(self, aisle: str, slot: int, free: bool) -> None:
        rack = self.racks[aisle]
        rack.free_count += free - rack._free[slot]
        rack._free[slot] = free
        rack.revision += 1

    def _apply(self, change: Change) -> None:
        load, kind = change.load, change.kind
        self.now = change.time
        if kind is ChangeKind.ANNOUNCED:
            self.announced[load.id] = load
        elif kind is ChangeKind.REQUESTED:
            self.rack_of[load.id].requested[load.id] = load
        elif kind is ChangeKind.RELEASED:
            del self.rack_of[load.id].requested[load.id]
        else:
            self.announced.pop(load.id, None)
            requested = self._take(load.id)
            if change.aisle is None or kind is ChangeKind.RETRIEVED or kind is ChangeKind.REMOVED:
                self.loads.pop(load.id, None)
            else:
                self._put(load, change.aisle, change.slot, requested)

    def _put(self, load: Load, aisle: str, slot: int | None, requested: bool) -> None:
        rack = self.rack_of[load.id] = self.racks[aisle]
        self.loads[load.id] = load
        if slot is None:
            rack.incoming[load.id] = load
        else:
            rack.slot_of[load.id] = slot
        if requested:
            rack.requested[load.id] = load

    def _take(self, load_id: str) -> bool:
        """Take a load out of its rack, and say whether it was requested."""
        rack = self.rack_of.pop(load_id, None)
        if rack is None:
            return False
        rack.slot_of.pop(load_id, None)
        rack.incoming.pop(load_id, None)
        return rack.requested.pop(load_id, None) is not None
