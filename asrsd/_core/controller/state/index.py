"""Lookups that are derived from the records: the places, the ledger, the queues, and stock by product.

After any change to a pallet or its requests, `refresh` brings its part in all of them up to date. Loading
a journal does the same for each pallet, so a restarted controller has the same lookups as a running one.
"""

import math
from collections.abc import Iterable
from itertools import islice
from typing import Any

from asrsd._core.controller.state.jobs import JobQueue, Jobs, Key, Ordered
from asrsd._core.controller.state.ledger import Ledger
from asrsd._core.controller.state.orders import CHOSEN
from asrsd._core.controller.state.places import Places
from asrsd._core.controller.state.quarantine import Quarantine
from asrsd._core.controller.state.records import Pallet, Records, Task
from asrsd._core.controller.state.shelves import Shelves
from asrsd._core.controller.state.traffic import ON, Traffic
from asrsd._core.controller.state.transitions import (
    CONVEYOR,
    EXPECTED,
    FORK,
    HANDLING,
    MISSING,
    OUTSIDE,
    SLOT,
    STATION,
)
from asrsd._core.model.advice import Job, JobKind, News
from asrsd._core.model.alarms import AlarmCode, alarm_id
from asrsd._core.model.request import Load
from asrsd._core.model.site import Aisle, Site, Station
from asrsd._core.model.ways import ways_of

FULL = 1 - 1e-9
POSITIONS_AHEAD = 200
"""A group's next position is as urgent as this many of those behind it."""

_UNLISTED = (SLOT, STATION, OUTSIDE)
_Queued = tuple[Jobs, JobQueue, Key, Job]
_Listing = tuple[dict[Any, Pallet], object]
"""A lookup of pallets, and a key there."""


class _Footprint:
    """What a pallet has put into the lookups."""

    __slots__ = ("aisle", "job", "listings", "loads", "standing")

    def __init__(self) -> None:
        self.aisle: str | None = None
        """None while it is missing."""
        self.loads: list[Load] = []
        self.job: _Queued | None = None
        self.listings: list[_Listing] = []
        self.standing = False, False
        """Whether retrievals may take all its loads, and whether it may go next."""


class Index:
    def __init__(self, site: Site, records: Records) -> None:
        self._site, self._records = site, records
        self.news = News()
        self.jobs = {name: Jobs(aisle) for name, aisle in site.aisles.items()}
        queues = {name: queue for jobs in self.jobs.values() for name, queue in jobs.conveyors.items()}
        self.places = Places(site, records.pallets, queues)
        self.ledger = Ledger(site, self.places)
        self.rooms = self.ledger.rooms
        self.traffic = Traffic(site.network)
        self.shelves, self.quarantine = Shelves(), Quarantine(records.holds.values())
        self.pallet_of: dict[str, Pallet] = {}
        self.of_product: dict[str | None, set[str]] = {}
        self.of_lot: dict[str | None, set[str]] = {}
        # Pallets by their ids, in the site and by aisle:
        self.missing: dict[str, Pallet] = {}
        self.strays: dict[str, Pallet] = {}
        self.part_filled: dict[str, Pallet] = {}
        self.expected: dict[str, dict[str, Pallet]] = {name: {} for name in site.aisles}
        self.handling: dict[str, dict[str, Pallet]] = {name: {} for name in site.aisles}
        self.staged_out: dict[str, dict[str, Pallet]] = {name: {} for name in site.aisles}
        self.chosen: dict[str, Pallet] = {}
        """By crane, the pallet that goes next once its lane is clear."""
        self.displaced: dict[str, Task] = {}
        """The retrievals that have a `first_load` to go back to."""
        self.in_group: dict[str, dict[int, Task]] = {}
        self.idle_groups: Ordered[str] = Ordered()
        self.stalled_groups: Ordered[str] = Ordered()
        """By when they last changed: those with no request, and those that lack a position and an alarm."""
        self._group_keys: dict[str, tuple[Ordered[str], Key]] = {}
        self._footprints: dict[int, _Footprint] = {}
        self._load(records)

    def _load(self, records: Records) -> None:
        for task in records.tasks.values():
            self.add_task(task)
        for pallet in sorted(records.pallets.values(), key=lambda pallet: pallet.loads[0].number):
            if pallet.order.partner:
                self.ledger.joiners.setdefault(pallet.order.partner, []).append(pallet)
        self.refresh(sorted(records.pallets.values(), key=lambda pallet: pallet.turn))
        for block in sorted(records.blocks.values(), key=lambda block: int(block.id[1:])):
            for name in block.slots:
                self.ledger.blocks_on.setdefault(name, []).append(block)
        for name in self.ledger.blocks_on:
            self.ledger.book_blocks(self._site.slots[name], [])
        loads = (load for pallet in records.pallets.values() if not pallet.stray for load in pallet.loads)
        self.quarantine.untold = {load.id for load in loads if load.hold != self.quarantine.reasons(load)}
        for name in records.groups:
            self.refresh_group(name)
        self.news = News()

    def refresh_group(self, name: str) -> None:
        if listed := self._group_keys.pop(name, None):
            listed[0].remove(listed[1])
        group, waiting = self._records.groups.get(name), self.in_group.get(name, {})
        if (
            group
            and group.turn not in waiting
            and alarm_id(AlarmCode.POSITION_MISSING, name) not in self._records.alarms
        ):
            listed = self._group_keys[name] = (
                self.stalled_groups if waiting else self.idle_groups,
                (group.changed_s, 0, 0, name),
            )
            listed[0].add(listed[1], name)

    def add_task(self, task: Task) -> None:
        request = task.request
        if not task.in_line:
            self._tasks_like(task)[task.load] = task
        if task.destination or task.in_line:
            self.traffic.add_task(task)
            if request.type == "move":
                self.ledger.book_far_slot(task, True, self.news.free)
        if task.first_load:
            self.displaced[request.id] = task
        if request.group and not task.released:
            self.in_group.setdefault(request.group, {})[request.position or 0] = task

    def remove_task(self, task: Task) -> None:
        request, tasks = task.request, self._tasks_like(task)
        if tasks.get(task.load) is task:
            del tasks[task.load]
        if task.destination or task.in_line:
            self.traffic.remove_task(task)
            if request.type == "move":
                self.ledger.book_far_slot(task, False, self.news.free)
        if task.first_load:
            del self.displaced[request.id]
        if request.group and not task.released:
            del self.in_group[request.group][request.position or 0]
            if not self.in_group[request.group]:
                del self.in_group[request.group]

    def _tasks_like(self, task: Task) -> dict[str, Task]:
        """To its first crane, a move to another aisle is a retrieval."""
        return (
            self.ledger.get_of if task.request.type == "retrieve" or task.destination else self.ledger.put_of
        )

    def has_turn(self, task: Task) -> bool:
        """Whether a retrieval's group and its conveyor, if it has them, let it go."""
        return task.cleared if task.destination else self.leads(task)

    def leads(self, task: Task) -> bool:
        group = task.request.group
        return group is None or self._records.groups[group].turn == task.request.position

    def job_of(self, pallet: Pallet, later: bool = False) -> Job | None:
        """Its job. One that waits for its turn in a group counts only with `later`."""
        queued = self._footprints[id(pallet)].job
        return queued[3] if queued and (later or queued[1] is not queued[0].later) else None

    def rebook(self, pallet: Pallet) -> None:
        put = self.ledger.put_of.get(pallet.loads[0].id) if pallet.where is STATION else None
        if put and put.request.slot:  # Its job shows whether it has the slot that its store names.
            self.refresh([pallet])
        else:
            self.ledger.book(pallet, *self._footprints[id(pallet)].standing, self.news.free)

    def refresh(self, pallets: Iterable[Pallet]) -> None:
        put_of, get_of, free = self.ledger.put_of, self.ledger.get_of, self.news.free
        for pallet in pallets:
            where, old = pallet.where, self._footprints.get(id(pallet))
            if old is None:
                old = self._footprints[id(pallet)] = _Footprint()
            is_placed = where is not OUTSIDE and where is not MISSING
            loads = [] if pallet.stray or where is OUTSIDE else pallet.loads
            aisle = pallet.aisle if is_placed else None
            if loads is not old.loads or aisle != old.aisle:
                self._restock(pallet, old, loads, aisle)
            puts, gets = [], []
            for load in loads if is_placed else ():
                if load.id in put_of:
                    puts.append(put_of[load.id])
                if load.id in get_of:
                    gets.append(get_of[load.id])
                if load.sku is not None:
                    self.shelve(pallet, load)
            due = [get for get in gets if self.has_turn(get)] if self.in_group or self.traffic.at else gets
            has_job = is_placed and where is not FORK and (puts or gets or where is not SLOT)
            job = self._queued_job(pallet, puts, gets, due) if has_job else None
            if job is not old.job:
                if old.job:
                    Jobs.remove(*old.job)
                if job:
                    Jobs.add(*job)
                old.job = job
            if is_placed:
                leaves, wanted = old.standing = len(due) == len(pallet.loads) and not puts, bool(due or puts)
                self.ledger.book(pallet, leaves, wanted, free)
            else:
                self.ledger.strike_out(pallet, free)
            is_plain = where in _UNLISTED and not (pallet.stray or pallet.staged or self._site.mixed_loading)
            if old.listings or not is_plain or pallet.order.stage is CHOSEN:
                self._relist(pallet, old)
            if where is OUTSIDE:
                del self._footprints[id(pallet)]

    def _restock(self, pallet: Pallet, old: _Footprint, loads: list[Load], aisle: str | None) -> None:
        """A load may have passed to another pallet, which may have been refreshed first."""
        for load in old.loads:
            if self.pallet_of.get(load.id) is pallet:
                self._forget(load)
        for load in loads:
            if other := self.pallet_of.get(load.id):
                self._forget(next(each for each in self._footprints[id(other)].loads if each.id == load.id))
            self.pallet_of[load.id] = pallet
            if load.sku is not None:
                self.of_product.setdefault(load.sku, set()).add(load.id)
            if load.lot is not None:
                self.of_lot.setdefault(load.lot, set()).add(load.id)
        old.loads, old.aisle = loads, aisle

    def _forget(self, load: Load) -> None:
        del self.pallet_of[load.id]
        self.shelves.drop(load.id)
        for sets, key in ((self.of_product, load.sku), (self.of_lot, load.lot)):
            if key is not None:
                sets[key].remove(load.id)
                if not sets[key]:
                    del sets[key]

    def shelve(self, pallet: Pallet, load: Load) -> None:
        """Offer a load to the orders by product, show it as one's, or keep it from them."""
        get, quarantine = self.ledger.get_of.get(load.id), self.quarantine
        if get and get.request.load is None:
            self.shelves.reserve(get, load, pallet.aisle)
        elif (
            get
            or load.sku is None
            or pallet.where is MISSING
            or ((quarantine.own or quarantine.standing) and quarantine.on(load))
        ):
            self.shelves.drop(load.id)
        elif load.id not in self.shelves.shelved:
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

    def _queued_job(
        self, pallet: Pallet, puts: list[Task], gets: list[Task], due: list[Task]
    ) -> _Queued | None:
        jobs, site, where, order = self.jobs[pallet.aisle], self._site, pallet.where, pallet.order
        if where is SLOT and not puts:
            tasks = due or gets
            if not (due or tasks[0].request.group):
                return None  # It waits for an allowance on the conveyor.
            first = min(tasks, key=lambda task: (-task.request.priority, task.seq)) if tasks[1:] else tasks[0]
            job = self._job(pallet, "retrieve", site.stations[first.station or ""], pallet.at, tasks)
            return jobs, jobs.retrievals if due else jobs.later, (0, 0, job.seq, pallet.id), job
        if where is SLOT:
            job = self._job(pallet, "store", site.aisles[pallet.aisle].inputs[0], order.slot, puts + gets)
            return jobs, jobs.moves, (0, 0, job.seq, pallet.id), job
        if where is not STATION and where is not HANDLING:
            return None
        rank = 2 if not order.ahead else int(where is HANDLING)
        kept = order.slot if order.ahead or (puts and puts[0].request.slot == order.slot) else None
        job = self._job(pallet, "store", site.stations[pallet.at], kept, puts + gets)
        return jobs, jobs.conveyors[pallet.at], (rank, 0, pallet.turn, pallet.id), job

    def _job(self, pallet: Pallet, kind: JobKind, station: Station, at: str | None, tasks: list[Task]) -> Job:
        """A job as pressing as the most pressing of the requests that wait for it."""
        load, slot = pallet.loads[0], None if at is None else self._site.slots[at].index
        if not tasks:
            return Job(pallet.id, kind, load, station, slot, 0, 0.0)
        first = tasks[0]
        priority, deadline = first.request.priority, first.request.deadline
        if tasks[1:] or first.request.group or first.destination:
            first = min(tasks, key=lambda task: task.seq)
            urgencies = [
                each for task in tasks for each in self._urgencies(task, self._site.aisles[pallet.aisle])
            ]
            priority = max(priority for priority, _ in urgencies)
            deadline = min((deadline for _, deadline in urgencies if deadline is not None), default=None)
        if load.id != first.load:
            load = next(load for load in pallet.loads if load.id == first.load)
        return Job(pallet.id, kind, load, station, slot, first.seq, first.accepted_at, priority, deadline)

    def _urgencies(self, task: Task, aisle: Aisle) -> list[tuple[int, float | None]]:
        """A request's priority and deadline, and those of the positions that wait for it, a cycle apart."""
        request, cycle_s = task.request, longest_cycle_s(aisle)
        way_s = (
            ways_of(self._site).travel_s(task.station or "", task.destination) if task.destination else 0.0
        )
        if not (request.group and self.has_turn(task)):
            return [(request.priority, None if request.deadline is None else request.deadline - way_s)]
        waiting, turn = self.in_group[request.group], request.position or 0
        found = (waiting[each].request for each in range(turn, turn + POSITIONS_AHEAD) if each in waiting)
        return [
            (each.priority, None if each.deadline is None else each.deadline - way_s - behind * cycle_s)
            for behind, each in enumerate(islice(found, len(waiting)))
        ]

    def _relist(self, pallet: Pallet, old: _Footprint) -> None:
        where, name, site, listings = pallet.where, pallet.id, self._site, list[_Listing]()
        if where is FORK:
            listings.append((self.places.forks[site.crane_of[pallet.aisle]], pallet.fork))
        elif where is MISSING:
            listings.append((self.missing, name))
        elif pallet.spot and where is not OUTSIDE:
            listings.append((self.traffic.at[pallet.spot], name))
            listings += [(self.traffic.riding, name)] if where is CONVEYOR else []
            listings += [(self.traffic.standing, name)] if pallet.spot[1] == ON else []
            listings += (
                [(self.traffic.bound[pallet.order.destination], name)] if pallet.order.destination else []
            )
        elif where is EXPECTED or where is HANDLING:
            listings.append(((self.expected if where is EXPECTED else self.handling)[pallet.aisle], name))
        if where is not OUTSIDE and where is not MISSING:
            if pallet.order.stage is CHOSEN:
                listings.append((self.chosen, site.crane_of[pallet.aisle]))
            if pallet.stray:
                listings.append((self.strays, name))
            elif site.mixed_loading and sum(load.fill for load in self.ledger.burden(pallet)) < FULL:
                listings.append((self.part_filled, name))
            if pallet.staged >= site.staging_moves_per_load and pallet.staged:
                listings.append((self.staged_out[pallet.aisle], name))
        for lookup, key in old.listings:
            stays = any(lookup is other and key == other_key for other, other_key in listings)
            if not stays and lookup.get(key) is pallet:
                del lookup[key]
        for lookup, key in listings:
            lookup[key] = pallet
        old.listings = listings


def longest_cycle_s(aisle: Aisle) -> float:
    crane, trip_s = aisle.crane, max(aisle.x_s[-1], aisle.y_s[-1])
    change_s = crane.change_s + trip_s if crane.name else 0.0
    return (2 * crane.forks + 1) * trip_s + 4 * crane.forks * crane.fork_s + change_s
