"""A policy's copy of the site's state. asrsd keeps it current; a policy only reads it."""

from collections.abc import Iterable

import numpy as np

from asrsd._core.model.advice import Change, ChangeKind, Snapshot
from asrsd._core.model.request import Load
from asrsd._core.model.site import Aisle, Bools

_BY_CRANE = ChangeKind.STORED, ChangeKind.RETRIEVED


class Rack:
    """The present state of one aisle."""

    def __init__(self, aisle: Aisle, free: bytes) -> None:
        self.aisle = aisle
        self._free = bytearray(free)
        self.free: Bools = np.frombuffer(memoryview(self._free).toreadonly(), dtype=np.bool_)
        """Slots that are empty, unblocked and promised to nobody.

        In a lane, that is the back slot while both are empty, and the front slot before a load that stays.
        """
        self.free_count = free.count(1)
        self.revision = 0
        """Grows whenever `free` changes, for use as a cache key."""
        self.slot_of: dict[str, int] = {}
        """The slot of each stored load, until it has left."""
        self.load_in: dict[int, str] = {}
        """The load in each occupied slot. Of a shared pallet's loads, it is one."""
        self.incoming: dict[str, Load] = {}
        """Loads accepted for this aisle and not yet stored."""
        self.requested: dict[str, Load] = {}
        """Loads of this aisle that a retrieval has reserved."""
        self._mates: list[Rack] = []
        self._has_crane = True

    @property
    def waiting(self) -> int:
        """Stores and retrievals that the crane has yet to finish, in all its aisles."""
        own = len(self.incoming) + len(self.requested)
        return own + sum(len(r.incoming) + len(r.requested) for r in self._mates) if self._mates else own

    @property
    def change_s(self) -> float:
        """The travel that a store here adds, if a shared crane would have to change aisle just for it."""
        if self._has_crane or self.incoming or self.requested:
            return 0.0
        aisle = self.aisle
        return aisle.crane.change_s + 2 * min(aisle.travel_s(aisle.gate, each) for each in aisle.inputs)


class View:
    """The whole site. Times are seconds on its clock: Unix time when live, the stream's in replay."""

    def __init__(self, aisles: Iterable[Aisle], snapshot: Snapshot) -> None:
        self.now = snapshot.now
        self.staging = snapshot.staging
        """The site's level of staging: `off`, `thrifty` or `full`."""
        self.racks = {aisle.name: Rack(aisle, snapshot.free[aisle.name]) for aisle in aisles}
        """The `Rack` of each aisle, by its name."""
        for rack in self.racks.values():
            if name := rack.aisle.crane.name:
                racks = [other for other in self.racks.values() if other.aisle.crane.name == name]
                rack._mates = [other for other in racks if other is not rack]
                rack._has_crane = snapshot.cranes_at.get(name, racks[0].aisle.name) == rack.aisle.name
        self.loads: dict[str, Load] = {}
        """Every load that is accepted and has not left."""
        self.rack_of: dict[str, Rack] = {}
        """By load id."""
        self._part_loads: dict[tuple[str, int], list[str]] = {}
        self.announced = {load.id: load for load in snapshot.announced}
        """The loads that are to come, by id."""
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
        elif kind is ChangeKind.AMENDED:
            rack = self.rack_of[load.id]
            for loads in (self.loads, rack.incoming, rack.requested):
                if load.id in loads:
                    loads[load.id] = load
        else:
            self.announced.pop(load.id, None)
            if change.aisle and self.racks[change.aisle]._mates and kind in _BY_CRANE:
                rack = self.racks[change.aisle]
                for each in (rack, *rack._mates):
                    each._has_crane = each is rack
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
            rack.load_in[slot] = load.id
            if load.fill < 1:
                self._part_loads.setdefault((aisle, slot), []).append(load.id)
        if requested:
            rack.requested[load.id] = load

    def _take(self, load_id: str) -> bool:
        """Take a load out of its rack, and say whether it was requested."""
        rack = self.rack_of.pop(load_id, None)
        if rack is None:
            return False
        if (slot := rack.slot_of.pop(load_id, None)) is not None:
            self._vacate(rack, slot, load_id)
        rack.incoming.pop(load_id, None)
        return rack.requested.pop(load_id, None) is not None

    def _vacate(self, rack: Rack, slot: int, load_id: str) -> None:
        key = rack.aisle.name, slot
        others = [other for other in self._part_loads.pop(key, ()) if other != load_id]
        if others:
            self._part_loads[key] = others
        if rack.load_in.get(slot) == load_id:
            del rack.load_in[slot]
            if others:
                rack.load_in[slot] = others[0]
