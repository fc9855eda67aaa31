"""The records, their index, and the few ways to change them. Each change is marked for saving."""

import math

from asrsd._core.controller.effects import Effects
from asrsd._core.controller.index import Index
from asrsd._core.controller.records import Crane, Pallet, Records, Task, Where
from asrsd._core.model.advice import Change, ChangeKind, Snapshot
from asrsd._core.model.alarms import HOLDS, Alarm, AlarmCode, alarm_id
from asrsd._core.model.event import Event, Problem, Status
from asrsd._core.model.request import Load, Request
from asrsd._core.model.site import Site

MAX_ALARMS = 10_000


class State:
    def __init__(self, site: Site, records: Records) -> None:
        self.site, self.records, self.header = site, records, records.header
        self.pallets, self.tasks, self.cranes = records.pallets, records.tasks, records.cranes
        self.index = Index(site, records)
        self.out = Effects()
        self.unsaved: set[tuple[str, str]] = set()
        """The table and key of each record that has changed."""
        self.stirred: set[str] = set()
        """Cranes whose next action may have changed."""
        self.wakes_s: dict[str, float] = {}
        self.holds: dict[str, set[AlarmCode]] = {name: set() for name in site.aisles}
        for name in self.cranes.keys() - site.aisles.keys():
            del self.cranes[name]
            self.unsaved.add(("cranes", name))
        for name in site.aisles.keys() - self.cranes.keys():
            self.cranes[name] = Crane(name)
            self.unsaved.add(("cranes", name))
        for alarm in records.alarms.values():
            if alarm.code in HOLDS and alarm.subject in self.holds:
                self.holds[alarm.subject].add(alarm.code)

    def next_number(self) -> int:
        self.header.number += 1
        return self.header.number

    def in_service(self, name: str) -> bool:
        """Whether a crane can be given a command."""
        return self.cranes[name].online and not self.is_out(name)

    def is_out(self, name: str) -> bool:
        """Whether new work should avoid an aisle. Just after a start, that goes by what was last known."""
        crane = self.cranes[name]
        automatic = crane.report is not None and crane.report.mode == "automatic"
        return crane.silent or not automatic or crane.paused or bool(self.holds[name])

    def wake_at(self, crane: Crane, steady_s: float) -> None:
        if steady_s < self.wakes_s.get(crane.name, math.inf):
            self.wakes_s[crane.name] = steady_s

    # Pallets

    def changed(self, pallet: Pallet) -> None:
        self.index.refresh(pallet)
        self.unsaved.add(("pallets", pallet.id))
        self.stirred.add(pallet.aisle)

    def add_pallet(self, load: Load, where: Where, aisle: str, at: str) -> Pallet:
        """Record a load on a pallet of its own. The caller marks it as changed."""
        # A pallet keeps the id of its first load after that has left, and the load may come again.
        name = load.id
        while name in self.pallets:
            name += f"~{load.number}"
        pallet = self.pallets[name] = Pallet(name, [load], where, aisle, at, load.number)
        if where is Where.SLOT:
            pallet.home = at
        return pallet

    def remove_pallet(self, pallet: Pallet) -> None:
        del self.pallets[pallet.id]
        self.changed(pallet)

    def load(self, load_id: str) -> Load:
        loads = self.index.pallet_of[load_id].loads
        return next(load for load in loads if load.id == load_id) if loads[1:] else loads[0]

    def puts_on(self, pallet: Pallet) -> list[Task]:
        return [task for load in pallet.loads if (task := self.index.put_of.get(load.id))]

    def gets_on(self, pallet: Pallet) -> list[Task]:
        return [task for load in pallet.loads if (task := self.index.get_of.get(load.id))]

    def in_command(self, pallet: Pallet) -> bool:
        """Whether a crane may be moving it at this moment."""
        crane = self.cranes.get(pallet.aisle)
        cycle = crane.cycle if crane else None
        return cycle is not None and any(step.load == pallet.id for step in cycle.command.steps[cycle.done :])

    # Requests. The caller marks the pallet as changed.

    def open_task(self, request: Request, load: str, pallet: Pallet, station: str | None) -> Task:
        task = self.tasks[request.id] = Task(
            request, self.header.event_seq + 1, self.header.now, load, station
        )
        self.index.tasks_like(task)[load] = task
        self.cranes[pallet.aisle].outdated = True
        self._report(task, "accepted", pallet)
        return task

    def start_task(self, task: Task, pallet: Pallet) -> None:
        if not task.started:
            task.started = True
            self._report(task, "started", pallet)

    def end_task(
        self,
        task: Task,
        status: Status,
        pallet: Pallet,
        slot: str | None = None,
        error: Problem | None = None,
    ) -> None:
        if status == "completed":
            self.start_task(task, pallet)
        del self.tasks[task.request.id], self.index.tasks_like(task)[task.load]
        event = self._report(task, status, pallet)
        event.slot, event.error = slot, error

    def emit(self, request: Request, status: Status) -> Event:
        self.header.event_seq += 1
        event = Event(self.header.event_seq, self.header.now, request.id, request.type, status)
        self.out.events.append(event)
        return event

    def _report(self, task: Task, status: Status, pallet: Pallet) -> Event:
        self.unsaved.add(("tasks", task.request.id))
        event = self.emit(task.request, status)
        event.accepted_seq, event.load, event.station = task.seq, task.load, task.station
        carrier = pallet.joins or pallet.id
        if carrier != task.load or len(pallet.loads) > 1:
            event.pallet = carrier
        return event

    # Policies

    def tell(
        self, kind: ChangeKind, load: Load, pallet: Pallet | None = None, station: str | None = None
    ) -> None:
        slot = self._slot_of(load, pallet) if pallet and pallet.home else None
        at = self.site.stations[station] if station else None
        self.index.news.changes.append(
            Change(kind, self.header.now, load, pallet.aisle if pallet else None, slot, at)
        )

    def _slot_of(self, load: Load, pallet: Pallet) -> int | None:
        """Where the policies count a load as being. One that is merged is not stored until its pallet is."""
        slot, put = self.site.slots.get(pallet.home or ""), self.index.put_of.get(load.id)
        return slot.index if slot and not (put and put.request.type == "store") else None

    def snapshot(self) -> Snapshot:
        loads = [
            (load, pallet.aisle, self._slot_of(load, pallet), load.id in self.index.get_of)
            for pallet in self.pallets.values()
            if pallet.where is not Where.MISSING
            for load in pallet.loads
        ]
        free = {name: bytes(room.free) for name, room in self.index.rooms.items()}
        return Snapshot(self.header.now, free, loads, list(self.records.announced.values()))

    def note(self, pallet: Pallet, text: str) -> None:
        self.out.notes.extend((load.id, text) for load in pallet.loads)

    # Alarms

    def raise_alarm(self, code: AlarmCode, subject: str, message: str) -> None:
        key = alarm_id(code, subject)
        alarms = self.records.alarms
        known = alarms.get(key)
        if known and known.message == message:
            return
        alarm = Alarm(code, subject, message, known.since if known else self.header.now)
        self.out.alarms.append((alarm, True))
        if code in HOLDS:
            self.holds[subject].add(code)
        elif code is AlarmCode.NO_SLOT and len(alarms) >= MAX_ALARMS:
            return  # Only these pile up without end. The others number at most one a place or load.
        alarms[key] = alarm
        self.unsaved.add(("alarms", key))

    def clear_alarm(self, code: AlarmCode, subject: str) -> None:
        if self.records.alarms and (alarm := self.records.alarms.pop(alarm_id(code, subject), None)):
            self.holds.get(subject, set()).discard(code)
            self.out.alarms.append((alarm, False))
            self.unsaved.add(("alarms", alarm.id))
