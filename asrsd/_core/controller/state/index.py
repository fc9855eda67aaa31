"""Lookups that are derived from the records: free slots, queues, and stock by product.

A pallet's part in all of them is its footprint. After any change to a pallet or its tasks,
`refresh` takes the old footprint out and puts the new one in. Loading a journal does the same for
each pallet, so the lookups cannot differ between a running controller and a restarted one.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from asrsd._core.controller.state.jobs import Jobs, Key, Ordered
from asrsd._core.controller.state.lanes import LaneRoom
from asrsd._core.controller.state.quarantine import Quarantine
from asrsd._core.controller.state.records import Block, Pallet, Records, Task
from asrsd._core.controller.state.room import Room
from asrsd._core.controller.state.shelves import Shelves
from asrsd._core.controller.state.transitions import EXPECTED, FORK, HANDLING, MISSING, OUTSIDE, SLOT, STATION
from asrsd._core.model.advice import Job, JobKind, News
from asrsd._core.model.request import Load
from asrsd._core.model.site import Site, Slot, Station

FULL = 1 - 1e-9


@dataclass(slots=True)
class _Footprint:
    aisle: str
    """Empty for a pallet that is missing."""
    loads: tuple[Load, ...]
    home: int | None = None
    target: int | None = None
    emptying: int | None = None
    promise: int | None = None
    job: tuple[Ordered[Job], Key, Job] | None = None
    lists: tuple[dict[str, Pallet], ...] = ()
    """The lookups by pallet id that it stands in."""
    queues: tuple[tuple[Ordered[str], Key], ...] = ()
    """The ordered ones, each with its key there."""


_NOWHERE = _Footprint("", ())


class Index:
    def __init__(self, site: Site, records: Records) -> None:
        self._site, self._records = site, records
        self.news = News()
        self.rooms = {
            name: LaneRoom(aisle) if (aisle.front_of >= 0).any() else Room(aisle)
            for name, aisle in site.aisles.items()
        }
        self.jobs = {name: Jobs(aisle) for name, aisle in site.aisles.items()}
        self.pallet_of: dict[str, Pallet] = {}
        self.of_product: dict[str | None, set[str]] = {}
        self.of_lot: dict[str | None, set[str]] = {}
        self.shelves, self.quarantine = Shelves(), Quarantine(records.holds.values())
        self.missing: dict[str, Pallet] = {}
        self.blocks_on: dict[str, list[Block]] = {}
        """Those of each blocked slot, oldest first."""
        self.on_fork: dict[str, Pallet] = {}
        self.strays: dict[str, Pallet] = {}
        self.part_filled: dict[str, Pallet] = {}
        # By aisle:
        self.expected: dict[str, Ordered[str]] = {name: Ordered() for name in site.aisles}
        self.handling: dict[str, dict[str, Pallet]] = {name: {} for name in site.aisles}
        self.staged_out: dict[str, dict[str, Pallet]] = {name: {} for name in site.aisles}
        self.sought: dict[str, dict[str | None, dict[str, Task]]] = {name: {} for name in site.aisles}
        """Each product's orders by product, by their loads."""
        # These follow the tasks, and are kept by `add_task` and `remove_task`:
        self.put_of: dict[str, Task] = {}
        """The store or move of each load that has one."""
        self.get_of: dict[str, Task] = {}
        """The retrieval that has reserved each load."""
        self.displaced: dict[str, Task] = {}
        """The orders that have a `first_load` to go back to."""
        self.in_group: dict[str, dict[int, Task]] = {}
        self.joiners: dict[str, list[Pallet]] = {}
        self._footprints: dict[str, _Footprint] = {}
        for task in records.tasks.values():
            self.add_task(task)
        for pallet in sorted(records.pallets.values(), key=lambda pallet: pallet.loads[0].number):
            if pallet.joins:
                self.joiners.setdefault(pallet.joins, []).append(pallet)
        self.refresh(records.pallets.values())
        for block in sorted(records.blocks.values(), key=lambda block: int(block.id[1:])):
            for name in block.slots:
                self.blocks_on.setdefault(name, []).append(block)
        for name in self.blocks_on:
            self.refresh_block(site.slots[name])
        loads = (load for pallet in records.pallets.values() if not pallet.stray for load in pallet.loads)
        self.quarantine.untold = {load.id for load in loads if load.hold != self.quarantine.reasons(load)}
        self.news = News()

    def add_task(self, task: Task) -> None:
        request = task.request
        (self.get_of if request.type == "retrieve" else self.put_of)[task.load] = task
        if task.first_load:
            self.displaced[request.id] = task
        if request.group:
            self.in_group.setdefault(request.group, {})[request.position or 0] = task

    def remove_task(self, task: Task) -> None:
        request = task.request
        tasks = self.get_of if request.type == "retrieve" else self.put_of
        if tasks.get(task.load) is task:
            del tasks[task.load]
        self.displaced.pop(request.id, None)
        if request.group:
            del self.in_group[request.group][request.position or 0]
            if not self.in_group[request.group]:
                del self.in_group[request.group]

    def has_turn(self, task: Task) -> bool:
        """Whether a retrieval's group, if it has one, lets it go."""
        group = task.request.group
        return group is None or self._records.groups[group].turn == task.request.position

    def burden(self, pallet: Pallet) -> Sequence[Load]:
        """The loads that its slot must bear: those on it, and those promised to it."""
        joiners = self.joiners.get(pallet.id)
        return [*pallet.loads, *(load for j in joiners for load in j.loads)] if joiners else pallet.loads

    def grades(self, pallet: Pallet) -> int:
        return self.rooms[pallet.aisle].grades_for(self.burden(pallet))

    def promise_to(self, pallet: Pallet) -> int | None:
        """The grades in which it is owed a slot that has not been chosen yet."""
        return self._footprints[pallet.id].promise

    def job_of(self, pallet: Pallet) -> Job | None:
        """Its job, unless that waits for its turn in a group."""
        queued = self._footprints[pallet.id].job
        return queued[2] if queued and queued[0] is not self.jobs[pallet.aisle].later else None

    def refresh(self, pallets: Collection[Pallet]) -> None:
        """All old footprints go before a new one comes, since pallets may have changed places."""
        changes = []
        for pallet in pallets:
            old, new = self._footprints.pop(pallet.id, _NOWHERE), self._footprint(pallet)
            self._take_out(pallet, old, new)
            changes.append((pallet, old, new))
        for pallet, old, new in changes:
            self._put_in(pallet, old, new)
        for _, old, new in changes:
            if old.home is not None or old.target is not None:
                self._settle(old)
            settled = (None, old.home, old.target) if old.aisle == new.aisle else (None,)
            if new.home not in settled or new.target not in settled:
                self._settle(new)

    def _settle(self, footprint: _Footprint) -> None:
        if footprint.home is not None:
            self.rooms[footprint.aisle].settle(footprint.home, self.news.free)
        if footprint.target is not None:
            self.rooms[footprint.aisle].settle(footprint.target, self.news.free)

    def refresh_block(self, slot: Slot) -> None:
        room = self.rooms[slot.aisle]
        room.blocked.pop(slot.index, None)
        if blocks := self.blocks_on.get(slot.name):
            room.blocked[slot.index] = {block.found for block in blocks if block.found}
        room.settle(slot.index, self.news.free)

    def _footprint(self, pallet: Pallet) -> _Footprint:
        where = pallet.where
        if where is OUTSIDE:
            return _NOWHERE
        if where is MISSING:
            return _Footprint("", tuple(pallet.loads), lists=(self.missing,))
        footprint = _Footprint(pallet.aisle, () if pallet.stray else tuple(pallet.loads))
        puts, gets = [], []
        for load in footprint.loads:
            if load.id in self.put_of:
                puts.append(self.put_of[load.id])
            if get := self.get_of.get(load.id):
                gets.append(get)
        if where is EXPECTED:
            footprint.queues += ((self.expected[pallet.aisle], (0, 0, pallet.turn, pallet.id)),)
        due = [get for get in gets if self.has_turn(get)] if self.in_group else gets
        self._take_room(pallet, footprint, leaves=len(due) == len(pallet.loads) and not puts)
        if puts or gets or where is not SLOT:
            footprint.job = self._queued_job(pallet, footprint, puts, gets, due)
        if self._site.mixed_loading or pallet.stray or pallet.staged or where is HANDLING:
            footprint.lists = self._lists_of(pallet)
        return footprint

    def shelve(self, pallet: Pallet, load: Load) -> None:
        """Offer a load to the orders by product, or keep it from them."""
        unfit = load.sku is None or pallet.where is MISSING or self.quarantine.on(load)
        if unfit or load.id in self.get_of:
            self.shelves.withdraw(load.id)
        else:
            self.shelves.offer(load, pallet.aisle, self._turn_to_go(pallet, load))

    def _turn_to_go(self, pallet: Pallet, load: Load) -> Key:
        """Opening stock of unknown age counts as the oldest."""
        age = load.received if load.received is not None else load.accepted_at
        if load.received is None and pallet.entered is not None:
            age = max(age or 0.0, pallet.entered)
        age = -math.inf if age is None else age
        if self._site.retrieval_order == "oldest":
            return age, 0, load.number, load.id
        return math.inf if load.expires is None else load.expires, age, load.number, load.id

    def _take_room(self, pallet: Pallet, footprint: _Footprint, leaves: bool) -> None:
        slots, shared = self._site.slots, pallet.id in self.joiners
        if pallet.where is SLOT:
            footprint.home = slots[pallet.at].index
        if pallet.target and slots[pallet.target].index != footprint.home:
            footprint.target = slots[pallet.target].index
        last = footprint.home if footprint.target is None else footprint.target
        if last is not None:
            footprint.emptying = last if leaves and not shared and not pallet.returning else None
            return
        going_out = pallet.bound and pallet.where is FORK and not (shared or pallet.loads[1:])
        if not (pallet.joins or pallet.stray or going_out):
            footprint.promise = self.grades(pallet)

    def _queued_job(
        self, pallet: Pallet, footprint: _Footprint, puts: list[Task], gets: list[Task], due: list[Task]
    ) -> tuple[Ordered[Job], Key, Job] | None:
        jobs, stations, where = self.jobs[pallet.aisle], self._site.stations, pallet.where
        if where is SLOT and not puts:
            tasks = due or gets
            first = min(tasks, key=lambda task: (-task.request.priority, task.seq)) if tasks[1:] else tasks[0]
            job = _job(pallet, "retrieve", stations[first.station or ""], footprint.home, tasks)
            return jobs.retrievals if due else jobs.later, (0, 0, job.seq, pallet.id), job
        if where is SLOT:
            entry = self._site.aisles[pallet.aisle].inputs[0]
            job = _job(pallet, "store", entry, footprint.target, puts + gets)
            return jobs.moves, (0, 0, job.seq, pallet.id), job
        if where is STATION or where is HANDLING:
            rank = 2 if not pallet.returning else int(where is HANDLING)
            kept = footprint.target if pallet.returning else None
            job = _job(pallet, "store", stations[pallet.at], kept, puts + gets)
            return jobs.conveyors[pallet.at], (rank, 0, pallet.turn, pallet.id), job
        return None

    def _lists_of(self, pallet: Pallet) -> tuple[dict[str, Pallet], ...]:
        lists: tuple[dict[str, Pallet], ...] = ()
        if pallet.stray:
            return (self.strays,)
        if pallet.where is HANDLING:
            lists += (self.handling[pallet.aisle],)
        if pallet.staged >= self._site.staging_moves_per_load:
            lists += (self.staged_out[pallet.aisle],)
        if self._site.mixed_loading and sum(load.fill for load in self.burden(pallet)) < FULL:
            lists += (self.part_filled,)
        return lists

    def _put_in(self, pallet: Pallet, old: _Footprint, new: _Footprint) -> None:
        if new is not _NOWHERE:
            self._footprints[pallet.id] = new
        for load in new.loads:
            self.pallet_of[load.id] = pallet
            self.of_product.setdefault(load.sku, set()).add(load.id)
            self.of_lot.setdefault(load.lot, set()).add(load.id)
            self.shelve(pallet, load)
            if new.aisle and (get := self.get_of.get(load.id)) and get.request.load is None:
                self.shelves.reserve(get, load)
                self.sought[new.aisle].setdefault(load.sku, {})[load.id] = get
        for listed in new.lists:
            listed[pallet.id] = pallet
        if not new.aisle:
            return
        room = self.rooms[new.aisle]
        if new.home is not None:
            room.holder[new.home] = pallet.id
            if isinstance(room, LaneRoom):
                room.stored[new.home] = pallet.id
                if self.job_of(pallet):
                    room.wanted.add(new.home)
        if new.target is not None:
            room.holder[new.target] = pallet.id
        if new.emptying is not None:
            room.emptying.add(new.emptying)
        if new.promise is not None:
            room.promise(new.promise, 1)
        if new.job:
            self.jobs[new.aisle].add(*new.job)
        elif pallet.where is FORK:
            self.on_fork[new.aisle] = pallet
        for queue, key in new.queues:
            queue.add(key, pallet.id)

    def _take_out(self, pallet: Pallet, old: _Footprint, new: _Footprint) -> None:
        for load in old.loads:
            del self.pallet_of[load.id]
            _drop(self.of_product, load.sku, load.id)
            _drop(self.of_lot, load.lot, load.id)
            if load not in new.loads:
                self.shelves.withdraw(load.id)
            self.shelves.unreserve(load.id)
            if old.aisle and (sought := self.sought[old.aisle].get(load.sku)):
                sought.pop(load.id, None)
                if not sought:
                    del self.sought[old.aisle][load.sku]
        for listed in old.lists:
            del listed[pallet.id]
        if not old.aisle:
            return
        room = self.rooms[old.aisle]
        if old.home is not None:
            del room.holder[old.home]
            if isinstance(room, LaneRoom):
                del room.stored[old.home]
                room.wanted.discard(old.home)
        if old.target is not None:
            del room.holder[old.target]
        if old.emptying is not None:
            room.emptying.remove(old.emptying)
        if old.promise is not None:
            room.promise(old.promise, -1)
        if old.job:
            self.jobs[old.aisle].remove(*old.job)
        elif self.on_fork.get(old.aisle) is pallet:
            del self.on_fork[old.aisle]
        for queue, key in old.queues:
            queue.remove(key)


def _drop(sets: dict[str | None, set[str]], key: str | None, member: str) -> None:
    sets[key].remove(member)
    if not sets[key]:
        del sets[key]


def _job(pallet: Pallet, kind: JobKind, station: Station, slot: int | None, tasks: list[Task]) -> Job:
    """A job as pressing as the most pressing of the tasks that wait for it."""
    load = pallet.loads[0]
    if not tasks:
        return Job(pallet.id, kind, load, station, slot, 0, 0.0)
    first = tasks[0]
    priority, deadline = first.request.priority, first.request.deadline
    if len(tasks) > 1:
        first = min(tasks, key=lambda task: task.seq)
        priority = max(task.request.priority for task in tasks)
        deadline = min((t.request.deadline for t in tasks if t.request.deadline is not None), default=None)
    if load.id != first.load:
        load = next(load for load in pallet.loads if load.id == first.load)
    return Job(pallet.id, kind, load, station, slot, first.seq, first.accepted_at, priority, deadline)
