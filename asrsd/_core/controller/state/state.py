"""The records, and the few ways to change them. Each keeps the index and marks what is unsaved."""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, Literal

from asrsd._core.controller.effects import Effects
from asrsd._core.controller.state.index import Index
from asrsd._core.controller.state.jobs import Shortlist
from asrsd._core.controller.state.reading import SiteState
from asrsd._core.controller.state.records import (
    BY_REQUEST,
    FORMAT,
    Block,
    Crane,
    GoodsHold,
    Pallet,
    Records,
    Task,
)
from asrsd._core.controller.state.transitions import (
    CRANE_PHASES,
    FORK,
    MISSING,
    OUTSIDE,
    PALLET_MOVES,
    SLOT,
    STATION,
    Cause,
    IllegalTransition,
    Trigger,
    Where,
)
from asrsd._core.model.advice import Change, ChangeKind, CycleAnswer
from asrsd._core.model.alarms import CONDITIONS, HOLDS, Alarm, AlarmCode, alarm_id
from asrsd._core.model.event import FINAL, Event, Problem, Status, StockChange, StockChangeKind
from asrsd._core.model.request import Load, Request
from asrsd._core.model.site import Site, Slot

MAX_ALARMS = 10_000
_ENDLESS = (AlarmCode.NO_SLOT, AlarmCode.HELD_LOAD_LEFT, AlarmCode.SEQUENCE_BROKEN)
"""Only these can pile up without end. The others number at most one a place or load."""
_ABSENT = (MISSING, OUTSIDE)
_UNTOLD = (Cause.PICK, Cause.MERGE, Cause.REGROUP)


class State(SiteState):
    pallets: dict[str, Pallet]
    tasks: dict[str, Task]
    cranes: dict[str, Crane]

    def __init__(self, site: Site, records: Records) -> None:
        self.site, self.records, self.header = site, records, records.header
        self.header.format = FORMAT
        self.pallets, self.tasks, self.cranes = records.pallets, records.tasks, records.cranes
        self._index = index = Index(site, records)
        self._stale: dict[int, Pallet] = {}
        self.put_of, self.get_of, self.joiners = index.put_of, index.get_of, index.joiners
        self.has_turn, self.quarantine = index.has_turn, index.quarantine
        self.holds_on, self.why_held = index.quarantine.on, index.quarantine.reasons
        self.out = Effects()
        self.unsaved: set[tuple[str, str]] = set()
        """The table and key of each record that has changed."""
        self.dirty_cranes: set[str] = set()
        self.dirty_groups: set[str] = set()
        self.dirty_pallets: list[Pallet] = []
        """What has changed since the controller last looked for the next thing to do."""
        self.asked: dict[str, tuple[float, float, Shortlist]] = {}
        """Both clocks and the work, as an idle crane's question was put. Its next change drops them."""
        self.missing_changed = False
        self.wakes_s: dict[str, float] = {}
        self.holds: dict[str, set[AlarmCode]] = {name: set() for name in site.aisles}
        self.conditions: dict[str, set[tuple[AlarmCode, str]]] = {name: set() for name in site.aisles}
        """The code and subject of each aisle's standing alarms that are among `CONDITIONS`."""
        for name in self.cranes.keys() - site.aisles.keys():
            del self.cranes[name]
            self.unsaved.add(("cranes", name))
        for name in site.aisles.keys() - self.cranes.keys():
            self.cranes[name] = Crane(name)
            self.unsaved.add(("cranes", name))
        self.obstructed = {name for name, crane in self.cranes.items() if crane.waits}
        """Aisles whose work waits for something outside the daemon."""
        for alarm in records.alarms.values():
            if alarm.code in HOLDS and alarm.subject in self.holds:
                self.holds[alarm.subject].add(alarm.code)
            elif alarm.code in CONDITIONS:
                self.conditions[self._aisle_of(alarm)].add((alarm.code, alarm.subject))

    def _aisle_of(self, alarm: Alarm) -> str:
        """An alarm about a place that the site has lost goes to the first aisle, which then ends it."""
        if alarm.code is AlarmCode.PALLET_NOT_BACK and alarm.subject in self.pallets:
            return self.pallets[alarm.subject].aisle
        name = alarm.subject.partition("/")[0]
        if name in self.site.stations:
            return self.site.stations[name].aisle
        return name if name in self.site.aisles else next(iter(self.site.aisles))

    @property
    def index(self) -> Index:
        """Brought up to date when it is next read, so that several changes to a pallet cost one refresh."""
        if self._stale:
            self._index.refresh(self._stale.values())
            self._stale.clear()
        return self._index

    def next_number(self) -> int:
        self.header.number += 1
        return self.header.number

    # Cranes

    def wake_at(self, timer: str, steady_s: float) -> None:
        if steady_s < self.wakes_s.get(timer, math.inf):
            self.wakes_s[timer] = steady_s

    def advance(self, crane: Crane, trigger: Trigger, advice: CycleAnswer | None = None) -> None:
        """Take a crane to its next phase."""
        phase = CRANE_PHASES[trigger].get(crane.phase)
        if phase is None:
            raise IllegalTransition(f"crane {crane.name} is {crane.phase}, and cannot take {trigger.name}")
        crane.phase = phase
        if trigger is not Trigger.NEW_WORK:
            crane.advice = advice
        self.dirty_cranes.add(crane.name)

    # Pallets

    def new_pallet(self, load: Load, aisle: str) -> Pallet:
        """A pallet for one load. It is outside, and has no record, until it is moved."""
        # A pallet keeps the id of its first load after that has left, and the load may come again.
        name = load.id
        while name in self.pallets:
            name += f"~{load.number}"
        return Pallet(name, [load], OUTSIDE, aisle, "", load.number)

    def move(
        self,
        pallet: Pallet,
        cause: Cause,
        where: Where,
        at: str | None = None,
        requested: Mapping[str, ChangeKind] | None = None,
    ) -> None:
        """The one way in which a pallet changes place. The policies and the WMS are told.

        `at` is its slot or station, if that changes. `requested` has the loads whose change a request
        explains, each with what the policies hear. Of the others, the WMS hears on `stock`.
        """
        was, old_aisle, old_home = pallet.where, pallet.aisle, pallet.home
        if where not in PALLET_MOVES[cause].get(was, ()):
            raise IllegalTransition(f"pallet {pallet.id} cannot go from {was} to {where} by {cause}")
        if was is STATION:
            self._leave_conveyor(pallet)
        elif was is OUTSIDE:
            self._enter(pallet, cause)
        elif was is MISSING:
            self.missing_changed = True
            self.end_doubt(pallet.at)
        pallet.where = where
        if at is not None:
            pallet.at, pallet.aisle = at, self.site.place(at).aisle
        if pallet.aisle != old_aisle or was is MISSING:
            pallet.target = pallet.bound = pallet.home = None
            self.dirty_cranes.add(old_aisle)
        if where is SLOT:
            pallet.home, pallet.target, pallet.bound, pallet.returning = pallet.at, None, None, False
        elif where is FORK:
            pallet.returning = False
        elif where is MISSING:
            pallet.target, pallet.bound, pallet.returning, pallet.parting = None, None, False, []
        elif where is OUTSIDE:
            self._leave(pallet, cause)
        if where is not STATION and where is not FORK:
            pallet.doubtful = False
        self.changed(pallet)
        if not pallet.stray and cause not in _UNTOLD:
            surprising = cause is Cause.OPERATOR or pallet.aisle != old_aisle
            self._announce(pallet, was, old_home, surprising, requested or {})

    def _enter(self, pallet: Pallet, cause: Cause) -> None:
        self.pallets[pallet.id] = pallet
        quarantine = self.quarantine
        for load in pallet.loads:
            if load.hold and load.id not in quarantine.own and cause is not Cause.REGROUP:
                self.add_hold(load.hold, load=load.id)
        if (quarantine.own or quarantine.standing) and not pallet.stray:
            pallet.loads = [self.as_held(load) for load in pallet.loads]
        if cause is not Cause.OPENING:
            self.header.last_entered = max(self.header.last_entered, self.header.now)
            if self.header.last_entered != pallet.loads[0].accepted_at:
                pallet.entered = self.header.last_entered

    def _leave(self, pallet: Pallet, cause: Cause) -> None:
        del self.pallets[pallet.id]
        if cause not in (Cause.MERGE, Cause.REGROUP, Cause.STORE):  # Otherwise its loads stay in the site.
            for load in pallet.loads:
                self.end_own_holds(load.id)
        crane = self.cranes.get(pallet.aisle)
        if crane and pallet.id in crane.doubts:
            crane.doubts.remove(pallet.id)

    def _leave_conveyor(self, pallet: Pallet) -> None:
        """A station that was found empty was only empty of the pallet that stood first in its record."""
        empty = self.cranes[pallet.aisle].empty
        if pallet.at in empty and self.conveyor(pallet.at)[0] is pallet:
            del empty[pallet.at]

    def _announce(
        self,
        pallet: Pallet,
        was: Where,
        old_home: str | None,
        surprising: bool,
        requested: Mapping[str, ChangeKind],
    ) -> None:
        where = pallet.where
        for load in pallet.loads:
            if kind := requested.get(load.id):
                station = pallet.at if kind is ChangeKind.ACCEPTED else None
                self.tell(kind, load, None if kind is ChangeKind.REMOVED else pallet, station)
            elif where in _ABSENT:
                if was is not MISSING:
                    self.tell(ChangeKind.REMOVED, load)
                self.stock_change("missing" if where is MISSING else "gone", load, pallet)
            elif was in _ABSENT:
                self.tell(ChangeKind.MOVED, load, pallet)
                self.stock_change("found", load, pallet)
            elif surprising or where is SLOT:
                self.tell(ChangeKind.MOVED, load, pallet)
                same_slot = where is SLOT and pallet.at == old_home and not pallet.displaced
                if not same_slot and not self.is_being_stored(load):
                    self.stock_change("moved", load, pallet)
        if where is SLOT:
            pallet.displaced = False

    def changed(self, pallet: Pallet) -> None:
        """For a change to a pallet other than of its place."""
        self._stale[id(pallet)] = pallet
        self.unsaved.add(("pallets", pallet.id))
        self.dirty_cranes.add(pallet.aisle)
        if self.obstructed:
            self.dirty_pallets.append(pallet)

    def amend(self, pallet: Pallet, load: Load) -> None:
        """Replace what is known of one of a pallet's loads. Its `hold` follows from the holds."""
        load = load if pallet.stray else self.as_held(load)
        self.quarantine.untold.discard(load.id)
        pallet.loads = [load if old.id == load.id else old for old in pallet.loads]
        self.changed(pallet)
        if pallet.where not in _ABSENT and not pallet.stray:
            self.tell(ChangeKind.AMENDED, load, pallet)

    def split_off(self, pallet: Pallet, load: Load) -> Pallet:
        """Give a load a pallet of its own, whose place the caller settles next."""
        pallet.loads = [other for other in pallet.loads if other.id != load.id]
        pallet.parting = [name for name in pallet.parting if name != load.id]
        self.changed(pallet)
        own = self.new_pallet(load, pallet.aisle)
        self.move(own, Cause.REGROUP, Where.EXPECTED, self.site.aisles[pallet.aisle].inputs[0].name)
        own.entered = pallet.entered
        return own

    def take_off(self, pallet: Pallet, load: str) -> None:
        """One of a pallet's loads leaves the site."""
        pallet.loads = [other for other in pallet.loads if other.id != load]
        self.end_own_holds(load)
        self.changed(pallet)

    # Holds and blocks

    def next_cause(self, letter: str) -> str:
        self.header.cause_number += 1
        return f"{letter}{self.header.cause_number}"

    def as_held(self, load: Load) -> Load:
        reasons = self.why_held(load)
        return load if load.hold == reasons else replace(load, hold=reasons)

    def add_hold(self, reason: str, operator: str | None = None, **scope: Any) -> GoodsHold:
        """With no `operator`, it is the WMS's."""
        owner: Literal["wms", "operator"] = "operator" if operator else "wms"
        hold = GoodsHold(self.next_cause("H"), reason, self.header.now, owner, operator or "WMS", **scope)
        self.records.holds[hold.id] = hold
        self.quarantine.add(hold)
        self.unsaved.add(("holds", hold.id))
        return hold

    def end_hold(self, hold: GoodsHold) -> None:
        del self.records.holds[hold.id]
        self.quarantine.remove(hold)
        self.unsaved.add(("holds", hold.id))

    def end_own_holds(self, load: str) -> None:
        self.quarantine.untold.discard(load)
        for hold in list(self.quarantine.own.get(load, ())):
            self.end_hold(hold)

    def hold_by_request(self, load: str, reason: str | None, by_operator: bool = False) -> None:
        """Requests keep one hold on a load for the WMS, and one for operators.

        An empty reason ends it, and None leaves it as it is. An operator's empty reason ends both.
        """
        if reason is None:
            return
        author = BY_REQUEST if by_operator else None
        for hold in list(self.quarantine.own.get(load, ())):
            is_own = hold.author == BY_REQUEST if by_operator else hold.owner == "wms"
            if is_own and hold.reason == reason:
                return
            if is_own or (hold.owner == "wms" and not reason):
                self.end_hold(hold)
        if reason:
            self.add_hold(reason, author, load=load)

    def add_block(self, block: Block) -> None:
        self.records.blocks[block.id] = block
        self.unsaved.add(("blocks", block.id))
        for name in block.slots:
            self._index.blocks_on.setdefault(name, []).append(block)
            self._block_changed(self.site.slots[name])

    def lift_block(self, block: Block, slots: Collection[str]) -> None:
        """Take some of its slots out of a block. With the last, it ends."""
        blocks_on, lifted = self._index.blocks_on, set(slots)
        for name in list(slots):
            blocks_on[name] = [other for other in blocks_on[name] if other is not block]
            if not blocks_on[name]:
                del blocks_on[name]
            self._block_changed(self.site.slots[name])
        block.slots = [name for name in block.slots if name not in lifted]
        if not block.slots:
            del self.records.blocks[block.id]
        self.unsaved.add(("blocks", block.id))

    def end_doubt(self, *slots: str) -> None:
        """What a count left open about these slots has been settled."""
        doubts: dict[str, list[str]] = {}
        for name in dict.fromkeys(slots):
            for block in self._index.blocks_on.get(name, ()):
                if block.found == "uncounted":
                    doubts.setdefault(block.id, []).append(name)
        for id, names in doubts.items():
            self.lift_block(self.records.blocks[id], names)

    def _block_changed(self, slot: Slot) -> None:
        self.dirty_cranes.add(slot.aisle)
        self._index.refresh_block(slot)

    def is_blocked(self, slot: str | None) -> bool:
        return slot in self._index.blocks_on

    # Requests

    def open_task(self, request: Request, load: str, pallet: Pallet, station: str | None) -> None:
        header = self.header
        task = Task(request, header.event_seq + 1, header.now, load, station, accepted_s=header.steady_s)
        self.tasks[request.id] = task
        self._index.add_task(task)
        self.advance(self.cranes[pallet.aisle], Trigger.NEW_WORK)
        self.changed(pallet)
        self._report(task, "accepted", pallet)

    def change_task(
        self, task: Task, request: Request, load: str, station: str | None, first_load: str | None = None
    ) -> None:
        """Amend a task, or give it another load or station."""
        pallet_of = self.index.pallet_of
        pallets = pallet_of[task.load], pallet_of[load]
        self._index.remove_task(task)
        if load != task.load:
            task.first_load = first_load
        task.request, task.load, task.station = request, load, station
        self._index.add_task(task)
        self.unsaved.add(("tasks", request.id))
        for pallet in pallets:
            self.changed(pallet)

    def set_aside(self, task: Task) -> None:
        """Let another order take this one's load, just before this one is given another."""
        del self._index.get_of[task.load]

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
        request = task.request
        del self.tasks[request.id]
        self._index.remove_task(task)
        pallet.overtaken = 0
        self.changed(pallet)
        event = self._report(task, status, pallet)
        event.slot, event.error, event.meta = slot, error, request.meta
        if request.group:
            self.end_position(request.group, request.position or 0, delivered=status == "completed")

    def end_position(self, name: str, position: int, delivered: bool) -> None:
        """A position of a group has come out, or never will, and the turn may pass on."""
        group = self.records.groups[name]
        if delivered:
            group.delivered = max(group.delivered, position)
        elif position not in group.passed:
            group.passed.append(position)
        turn, passed, waiting = group.turn, set(group.passed), self._index.in_group.get(name, {})
        while turn not in waiting and (turn <= group.delivered or turn in passed):
            turn += 1
        self.give_turn(name, turn)

    def give_turn(self, name: str, turn: int) -> None:
        group, pallet_of = self.records.groups[name], self.index.pallet_of
        waiting = self._index.in_group.get(name, {})
        for position in {group.turn, turn} & waiting.keys() if turn != group.turn else ():
            pallet = pallet_of[waiting[position].load]
            self.changed(pallet)
            self.advance(self.cranes[pallet.aisle], Trigger.NEW_WORK)
        if turn != group.turn:
            group.turn, group.changed_s = turn, self.header.steady_s
        self.unsaved.add(("groups", name))
        self.dirty_groups.add(name)
        # A crane that holds a load for the group, or could fetch one early, has something to reconsider.
        self.dirty_cranes.update(aisle for aisle, jobs in self._index.jobs.items() if jobs.later.values)

    def emit(self, request: Request, status: Status) -> Event:
        self.header.event_seq += 1
        event = Event(self.header.event_seq, self.header.now, request.id, request.type, status)
        if status in FINAL:
            event.meta = request.meta
        self.out.events.append(event)
        return event

    def _report(self, task: Task, status: Status, pallet: Pallet) -> Event:
        request, header = task.request, self.header
        self.unsaved.add(("tasks", request.id))
        seq = header.event_seq = header.event_seq + 1
        event = Event(seq, header.now, request.id, request.type, status, task.seq, task.load, task.station)
        self.out.events.append(event)
        carrier = pallet.joins or pallet.id
        if carrier != task.load or len(pallet.loads) > 1:
            event.pallet = carrier
        return event

    # What the WMS, the policies and the history are told

    def stock_change(self, kind: StockChangeKind, load: Load, pallet: Pallet) -> None:
        self.header.stock_number += 1
        change = StockChange(self.header.stock_number, self.header.now, kind, load.id)
        change.after_seq = self.header.event_seq
        if pallet.where is SLOT:
            change.slot = pallet.at
        elif pallet.where not in _ABSENT:
            change.place = pallet.aisle if pallet.where is FORK else pallet.at
            pallet.displaced |= kind != "amended"
        if kind == "found" or kind == "amended":
            change.goods = load
        self.out.stock.append(change)

    def tell(
        self, kind: ChangeKind, load: Load, pallet: Pallet | None = None, station: str | None = None
    ) -> None:
        slot = self._slot_of(load, pallet) if pallet and pallet.home else None
        at = self.site.stations[station] if station else None
        self._index.news.changes.append(
            Change(kind, self.header.now, load, pallet.aisle if pallet else None, slot, at)
        )

    def note(self, pallet: Pallet, text: str) -> None:
        self.out.notes.extend((pallet.label or load.id, text) for load in pallet.loads)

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
            self.dirty_cranes.add(subject)
        elif code in _ENDLESS and len(alarms) >= MAX_ALARMS:
            return
        alarms[key] = alarm
        self.unsaved.add(("alarms", key))

    def clear_alarm(self, code: AlarmCode, subject: str) -> None:
        if self.records.alarms and (alarm := self.records.alarms.pop(alarm_id(code, subject), None)):
            self.holds.get(subject, set()).discard(code)
            self.out.alarms.append((alarm, False))
            self.unsaved.add(("alarms", alarm.id))
