"""Lookups that are derived from the records: free slots, queues, and stock by product.

A pallet's part in all of them is its footprint. After any change to a pallet or its tasks,
`refresh` takes the old footprint out and puts the new one in. Loading a journal does the same for
each pallet, so the lookups cannot differ between a running controller and a restarted one.
"""

from collections.abc import Sequence
from dataclasses import dataclass

from asrsd._core.controller.jobs import Jobs, Key, Ordered
from asrsd._core.controller.records import Pallet, Records, Task, Where
from asrsd._core.controller.room import Room
from asrsd._core.model.advice import Job, JobKind, News
from asrsd._core.model.request import Load
from asrsd._core.model.site import Site, Slot, Station

FULL = 1 - 1e-9


@dataclass(slots=True)
class _Footprint:
    aisle: str
    """Empty for a pallet that is missing."""
    loads: tuple[Load, ...]
    unreserved: tuple[Load, ...]
    slots: tuple[Slot, ...] = ()
    emptying: int | None = None
    promise: int | None = None
    job: tuple[Ordered[Job], Key, Job] | None = None


_NOWHERE = _Footprint("", (), ())


class Index:
    def __init__(self, site: Site, records: Records) -> None:
        self._site, self._records = site, records
        self.news = News()
        self.rooms = {name: Room(aisle) for name, aisle in site.aisles.items()}
        self.jobs = {name: Jobs(aisle) for name, aisle in site.aisles.items()}
        self.pallet_of: dict[str, Pallet] = {}
        self.put_of: dict[str, Task] = {}
        """The store or move of each load that has one."""
        self.get_of: dict[str, Task] = {}
        """The retrieval that has reserved each load."""
        self.unreserved: dict[str, Ordered[str]] = {}
        """Each product's loads that no retrieval has reserved, oldest first."""
        self.on_fork: dict[str, Pallet] = {}
        self.handling: dict[str, Pallet] = {}
        self.joiners: dict[str, list[Pallet]] = {}
        self.part_filled: dict[str, Pallet] = {}
        self._footprints: dict[str, _Footprint] = {}
        for task in records.tasks.values():
            self.tasks_like(task)[task.load] = task
        for pallet in sorted(records.pallets.values(), key=lambda pallet: pallet.loads[0].number):
            if pallet.joins:
                self.joiners.setdefault(pallet.joins, []).append(pallet)
        for pallet in records.pallets.values():
            self.refresh(pallet)
        for name in records.blocks:
            self.settle(site.slots[name])
        self.news = News()

    def tasks_like(self, task: Task) -> dict[str, Task]:
        return self.get_of if task.request.type == "retrieve" else self.put_of

    def burden(self, pallet: Pallet) -> Sequence[Load]:
        """The loads that its slot must bear: those on it, and those promised to it."""
        joiners = self.joiners.get(pallet.id)
        return [*pallet.loads, *(load for j in joiners for load in j.loads)] if joiners else pallet.loads

    def grades(self, pallet: Pallet) -> int:
        return self.rooms[pallet.aisle].grades_for(self.burden(pallet))

    def promise_to(self, pallet: Pallet) -> int | None:
        """The grades in which it is owed a slot that has not been chosen yet."""
        return self._footprints[pallet.id].promise

    def refresh(self, pallet: Pallet) -> None:
        old, new = self._footprints.pop(pallet.id, _NOWHERE), _NOWHERE
        if self._records.pallets.get(pallet.id) is pallet:
            new = self._footprints[pallet.id] = self._footprint(pallet)
        if old.loads != new.loads or old.unreserved != new.unreserved:
            self._list_loads(pallet, old, new)
        if old.aisle:
            self._take_out(pallet, old)
        if new.aisle:
            self._put_in(pallet, new)
        for slot in old.slots + new.slots:
            self.settle(slot)

    def settle(self, slot: Slot) -> None:
        room = self.rooms[slot.aisle]
        free = slot.index not in room.holder and slot.name not in self._records.blocks
        if free != room.free[slot.index]:
            room.set_free(slot.index, free)
            self.news.free.append((slot.aisle, slot.index, free))

    def _footprint(self, pallet: Pallet) -> _Footprint:
        where = pallet.where
        if where is Where.MISSING:
            return _Footprint("", tuple(pallet.loads), ())
        puts, gets, unreserved = [], [], []
        for load in pallet.loads:
            if load.id in self.put_of:
                puts.append(self.put_of[load.id])
            if load.id in self.get_of:
                gets.append(self.get_of[load.id])
            elif load.sku is not None:
                unreserved.append(load)
        footprint = _Footprint(pallet.aisle, tuple(pallet.loads), tuple(unreserved))
        home = self._site.slots[pallet.at] if where is Where.SLOT else None
        target = self._site.slots[pallet.target] if pallet.target else None
        if last := target or home:
            footprint.slots = (home, last) if home and home is not last else (last,)
            leaves = len(gets) == len(pallet.loads) and not puts and pallet.id not in self.joiners
            if leaves and not pallet.returning and last.name not in self._records.blocks:
                footprint.emptying = last.index
        elif not pallet.joins and not (pallet.bound and where is Where.FORK):
            footprint.promise = self.grades(pallet)
        if puts or gets or not home:
            footprint.job = self._queued_job(pallet, home, target, puts, gets)
        return footprint

    def _queued_job(
        self, pallet: Pallet, home: Slot | None, target: Slot | None, puts: list[Task], gets: list[Task]
    ) -> tuple[Ordered[Job], Key, Job] | None:
        jobs, stations, where = self.jobs[pallet.aisle], self._site.stations, pallet.where
        if home and not puts:
            first = min(gets, key=lambda task: (-task.request.priority, task.seq)) if gets[1:] else gets[0]
            job = _job(pallet, "retrieve", stations[first.station or ""], home, gets)
            return jobs.retrievals, (0, job.seq, pallet.id), job
        if home:
            job = _job(pallet, "store", self._site.aisles[pallet.aisle].inputs[0], target, puts + gets)
            return jobs.moves, (0, job.seq, pallet.id), job
        if where is Where.STATION or where is Where.HANDLING:
            rank = 2 if not pallet.returning else int(where is Where.HANDLING)
            job = _job(
                pallet, "store", stations[pallet.at], target if pallet.returning else None, puts + gets
            )
            return jobs.conveyors[pallet.at], (rank, pallet.turn, pallet.id), job
        return None

    def _list_loads(self, pallet: Pallet, old: _Footprint, new: _Footprint) -> None:
        for load in old.loads:
            if self.pallet_of.get(load.id) is pallet:
                del self.pallet_of[load.id]
        for load in new.loads:
            self.pallet_of[load.id] = pallet
        for load in old.unreserved:
            product = self.unreserved[load.sku or ""]
            product.remove((0, load.number, load.id))
            if not product.values:
                del self.unreserved[load.sku or ""]
        for load in new.unreserved:
            if load.sku not in self.unreserved:
                self.unreserved[load.sku or ""] = Ordered()
            self.unreserved[load.sku or ""].add((0, load.number, load.id), load.id)

    def _put_in(self, pallet: Pallet, footprint: _Footprint) -> None:
        room = self.rooms[footprint.aisle]
        for slot in footprint.slots:
            room.holder[slot.index] = pallet.id
        if footprint.emptying is not None:
            room.count_emptying(footprint.emptying, 1)
        if footprint.promise is not None:
            room.promise(footprint.promise, 1)
        if footprint.job:
            self.jobs[footprint.aisle].add(*footprint.job)
            if pallet.where is Where.HANDLING:
                self.handling[pallet.id] = pallet
        elif pallet.where is Where.FORK:
            self.on_fork[footprint.aisle] = pallet
        if self._site.mixed_loading and sum(load.fill for load in self.burden(pallet)) < FULL:
            self.part_filled[pallet.id] = pallet

    def _take_out(self, pallet: Pallet, footprint: _Footprint) -> None:
        room = self.rooms[footprint.aisle]
        for slot in footprint.slots:
            del room.holder[slot.index]
        if footprint.emptying is not None:
            room.count_emptying(footprint.emptying, -1)
        if footprint.promise is not None:
            room.promise(footprint.promise, -1)
        if footprint.job:
            self.jobs[footprint.aisle].remove(*footprint.job)
            self.handling.pop(pallet.id, None)
        elif self.on_fork.get(footprint.aisle) is pallet:
            del self.on_fork[footprint.aisle]
        if pallet.id in self.part_filled:
            del self.part_filled[pallet.id]


def _job(pallet: Pallet, kind: JobKind, station: Station, slot: Slot | None, tasks: list[Task]) -> Job:
    """A job as pressing as the most pressing of the tasks that wait for it."""
    index, load = slot.index if slot else None, pallet.loads[0]
    if not tasks:
        return Job(pallet.id, kind, load, station, index, 0, 0.0)
    first = tasks[0]
    priority, deadline = first.request.priority, first.request.deadline
    if len(tasks) > 1:
        first = min(tasks, key=lambda task: task.seq)
        priority = max(task.request.priority for task in tasks)
        deadline = min((t.request.deadline for t in tasks if t.request.deadline is not None), default=None)
    if load.id != first.load:
        load = next(load for load in pallet.loads if load.id == first.load)
    return Job(pallet.id, kind, load, station, index, first.seq, first.accepted_at, priority, deadline)
