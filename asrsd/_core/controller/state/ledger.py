"""Who has reserved what: slots, promised room, a station's position, and loads.

The entries follow from the pallets' orders and the open requests, so they are never saved. One rule keeps
work from waiting on asrsd itself. A reservation is granted only if all that was promised can still be carried
out in some order. The world may then change, so a slot that is kept for work which has not started is only
lent: `recallable` finds the loan that other work waits for, and `dispatch` takes it back.
"""

from collections.abc import Iterable, Sequence

from asrsd._core.controller.state.lanes import LaneRoom
from asrsd._core.controller.state.orders import QUEUED
from asrsd._core.controller.state.places import Places
from asrsd._core.controller.state.records import Block, Pallet, Task
from asrsd._core.controller.state.room import FreeNews, Room
from asrsd._core.controller.state.transitions import FORK, SLOT
from asrsd._core.model.request import Load
from asrsd._core.model.site import Site, Slot, Station, nearest

_Entry = tuple[Room, int | None, int | None, bool, bool, int | None]
"""A pallet's room, the slot that it is in and the one kept for it, whether it is to leave the last of those,
whether it may go next, and the grades in which it is promised room."""


class Ledger:
    def __init__(self, site: Site, places: Places) -> None:
        self._site = site
        self.rooms = {
            name: (LaneRoom if (aisle.front_of >= 0).any() else Room)(aisle, places.stored[name])
            for name, aisle in site.aisles.items()
        }
        self.put_of: dict[str, Task] = {}
        """The store or move of each load that has one."""
        self.get_of: dict[str, Task] = {}
        """The retrieval that has reserved each load."""
        self.joiners: dict[str, list[Pallet]] = {}
        """The part loads that each pallet has room kept for, oldest first."""
        self.blocks_on: dict[str, list[Block]] = {}
        """Those of each blocked slot, oldest first."""
        self._entries: dict[int, _Entry] = {}

    # What is booked

    def book(self, pallet: Pallet, leaves: bool, wanted: bool, news: FreeNews) -> None:
        """Replace a pallet's entry. `leaves` says that retrievals may take all its loads."""
        order, slots, room = pallet.order, self._site.slots, self.rooms[pallet.aisle]
        home = slots[pallet.at].index if pallet.where is SLOT else None
        target = slots[order.slot].index if order.slot else None
        shared, promise = pallet.id in self.joiners, None
        get = self.get_of.get(pallet.loads[0].id) if self._site.network.segments else None
        comes_back = get is not None and self._site.network.keeps(get.destination)
        if home is None and target is None:
            sent = (order.station and pallet.where is FORK) or (get and get.released)
            going_out = sent and not (shared or comes_back or pallet.loads[1:])
            promise = None if order.partner or pallet.stray or going_out else self.grades(pallet)
        leaves = leaves and not (shared or comes_back or order.ahead)
        entry = room, home, None if target == home else target, leaves, wanted and room.deep, promise
        old = self._entries.get(id(pallet))
        if entry != old:
            self._entries[id(pallet)] = entry
            self._change(pallet.id, old, entry, news)

    def book_far_slot(self, move: Task, is_open: bool, news: FreeNews) -> None:
        """A move to another aisle keeps its slot there. The pallet's order takes over on the conveyor."""
        slot = self._site.slots[move.request.slot or ""]
        entry = (self.rooms[slot.aisle], None, slot.index, False, False, None) if is_open else None
        self._change(move.load, self._entries.pop(id(move), None), entry, news)
        if entry:
            self._entries[id(move)] = entry

    def strike_out(self, pallet: Pallet, news: FreeNews) -> None:
        self._change(pallet.id, self._entries.pop(id(pallet), None), None, news)

    @staticmethod
    def _change(name: str, old: _Entry | None, new: _Entry | None, news: FreeNews) -> None:
        """Two pallets may be halfway through a swap, so a slot is given up only by the one that has it."""
        slots = []
        if old:
            room, home, target, _, _, promise = old
            if promise is not None:
                room.promise(promise, -1)
            for slot, holders in ((home, room.stored), (target, room.reserved)):
                if slot is not None:
                    slots.append((room, slot))
                    for marks in (holders, room.emptying, room.wanted):
                        if marks.get(slot) == name:
                            del marks[slot]
        if new:
            room, home, target, leaves, wanted, promise = new
            if promise is not None:
                room.promise(promise, 1)
            for slot, holders in ((home, room.stored), (target, room.reserved)):
                if slot is not None:
                    holders[slot] = name
                    if (room, slot) not in slots:
                        slots.append((room, slot))
            if wanted and home is not None:
                room.wanted[home] = name
            if leaves and (last := home if target is None else target) is not None:
                room.emptying[last] = name
        for room, slot in slots:
            room.settle(slot, news)

    def book_blocks(self, slot: Slot, news: FreeNews) -> None:
        room = self.rooms[slot.aisle]
        room.blocked.pop(slot.index, None)
        if blocks := self.blocks_on.get(slot.name):
            room.blocked[slot.index] = {block.found for block in blocks if block.found}
        room.settle(slot.index, news)

    def promise_to(self, pallet: Pallet) -> int | None:
        """The grades in which it is owed a slot that has not been chosen yet."""
        return self._entries[id(pallet)][5]

    def burden(self, pallet: Pallet) -> Sequence[Load]:
        """The loads that its slot must bear: those on it, and those promised to it."""
        joiners = self.joiners.get(pallet.id)
        return [*pallet.loads, *(load for j in joiners for load in j.loads)] if joiners else pallet.loads

    def grades(self, pallet: Pallet) -> int:
        return self.rooms[pallet.aisle].grades_for(self.burden(pallet) if self.joiners else pallet.loads)

    # What can be granted

    def why_not_slot(self, slot: Slot, home: Slot | None = None) -> str | None:
        """Why a request cannot have a slot for a new load, or for the one that is in `home`."""
        room = self.rooms[slot.aisle]
        if home and not (room.aisle.reach[:, home.index] & room.aisle.reach[:, slot.index]).any():
            return f"is out of reach of every fork that reaches {home.name}"
        is_empty = room.holder(slot.index) is None and slot.index not in room.blocked
        back = room.aisle.back_of[slot.index]
        if is_empty and home and back == home.index:
            return "is in front of the load, which would leave an empty slot walled in"
        follows = home is None and back in room.reserved and back not in room.stored
        if is_empty and not room.free[slot.index] and not follows:
            return "is out of reach, or the slot behind it is empty or about to be"
        # A load that can go at once gives its own slot in return. A covered one first needs a slot more.
        swaps = home and room.deep and not room.in_front(home.index) and not room.is_obstructed(home.index)
        if not is_empty or not (
            room.can_swap(home.index, slot.index) if home and swaps else room.can_spare(slot.index)
        ):
            return "is full, blocked or promised to another load"
        return None

    def merge_station(self, entry: Station) -> Station | None:
        """Where a crane can set a pallet down for a load that waits at `entry`, which takes up a position."""
        aisle = self._site.aisles[entry.aisle]
        if entry.positions == 1:
            return None
        return entry if entry.is_output else nearest(aisle, aisle.outputs, entry)

    def recallable(self, needy: Sequence[Pallet], waiting: Iterable[Pallet]) -> Pallet | None:
        """The last of the `waiting` whose slot, or the slot in front of it, one of the `needy` could use."""
        grades = 0
        for pallet in needy:
            grades |= self.grades(pallet)
        found = None
        for pallet in waiting:
            order, room = pallet.order, self.rooms[pallet.aisle]
            if order.slot and order.stage is QUEUED and not order.ahead:
                slot = self._site.slots[order.slot].index
                front = room.aisle.front_of[slot]
                if grades & (room.grade_bit(slot) | (room.grade_bit(front) if front >= 0 else 0)):
                    found = pallet
        return found
