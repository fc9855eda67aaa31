"""The few ways to change pallets, their orders, requests, groups and cranes.

Each checks its table of transitions, has the record saved and the lookups refreshed, and has the crane that
it concerns looked at again. To the type checker the records are frozen everywhere else.
"""

import math
from collections.abc import Mapping
from typing import Any

from asrsd._core.controller.state.jobs import Shortlist
from asrsd._core.controller.state.orders import (
    AT_REST,
    CHOSEN,
    NONE,
    ORDER_STAGES,
    QUEUED,
    SENT,
    Errand,
    TransportOrder,
    Turn,
)
from asrsd._core.controller.state.records import (
    FORMAT,
    ConveyorPlc,
    Crane,
    Group,
    Pallet,
    Point,
    Records,
    Task,
)
from asrsd._core.controller.state.restrictions import Restrictions
from asrsd._core.controller.state.telling import ABSENT
from asrsd._core.controller.state.transitions import (
    CONVEYOR,
    CRANE_PHASES,
    FORK,
    HANDLING,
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
from asrsd._core.model.advice import ChangeKind, CycleAnswer
from asrsd._core.model.alarms import CONDITIONS, Alarm, AlarmCode
from asrsd._core.model.event import Problem, Status
from asrsd._core.model.request import Load, Request
from asrsd._core.model.site import Site
from asrsd._core.model.ways import ways_of

_UNTOLD = (Cause.PICK, Cause.MERGE, Cause.REGROUP, Cause.CONVEY)
_LOADS_STAY = (Cause.MERGE, Cause.REGROUP, Cause.STORE)
_AT_REST = (SLOT, STATION)
_OPERATOR, _OPENING, _NEW_WORK = Cause.OPERATOR, Cause.OPENING, Trigger.NEW_WORK
_QUEUE, _SEND, _END = Turn.QUEUE, Turn.SEND, Turn.END


class State(Restrictions):
    def __init__(self, site: Site, records: Records) -> None:
        replaced = records.cranes.keys() ^ site.cranes.keys()
        for name in replaced:
            if not records.cranes.pop(name, None):
                records.cranes[name] = Crane(name)
        for name, aisles in site.cranes.items():
            if site.crane_of.get(records.cranes[name].aisle) != name:
                records.cranes[name].aisle = aisles[0].name
        records.header.format = FORMAT
        super().__init__(site, records)
        self.unsaved.update(("cranes", name) for name in replaced)
        self._keep("plcs", site.network.points_of, ConveyorPlc)
        self._keep("points", site.network.plc_of, Point)
        self.dirty_groups: set[str] = set()
        self.dirty_pallets: list[Pallet] = []
        self.missing_changed = False
        self.asked: dict[str, tuple[float, float, Shortlist]] = {}
        """Both clocks and the work, as an idle crane's question was put. Its next change drops them."""
        self.wakes_s: dict[str, float] = {}
        self.obstructed = {aisle for aisle, crane in self.crane_at.items() if crane.waits}
        """Aisles whose crane has work that waits for something outside the daemon."""
        self.conditions: dict[str, set[tuple[AlarmCode, str]]] = {name: set() for name in site.cranes}
        """The code and subject of each crane's standing alarms that are among `CONDITIONS`."""
        for alarm in records.alarms.values():
            if alarm.code in CONDITIONS:
                self.conditions[self._crane_of(alarm)].add((alarm.code, alarm.subject))

    def _keep(self, table: str, names: Mapping[str, object], kind: type) -> None:
        """One record for each of these names in the site file, and no other."""
        records = getattr(self.records, table)
        for name in records.keys() ^ names.keys():
            if records.pop(name, None) is None:
                records[name] = kind()
            self.unsaved.add((table, name))

    def _crane_of(self, alarm: Alarm) -> str:
        """An alarm about a place that the site has lost goes to the first crane, which then ends it."""
        name = alarm.subject.partition("/")[0]
        if alarm.code is AlarmCode.PALLET_NOT_BACK and alarm.subject in self.pallets:
            name = self.pallets[alarm.subject].aisle
        elif name in self.site.stations:
            name = self.site.stations[name].aisle
        return name if name in self.cranes else self.site.crane_of.get(name, next(iter(self.site.cranes)))

    def next_number(self) -> int:
        self.header.number += 1
        return self.header.number

    def wake_at(self, timer: str, steady_s: float) -> None:
        if steady_s < self.wakes_s.get(timer, math.inf):
            self.wakes_s[timer] = steady_s

    # Cranes

    def crane(self, name: str) -> Crane:
        """A crane to be changed, by its own name or that of an aisle."""
        crane = self.cranes.get(name) or self.crane_at[name]
        self.dirty_cranes.add(crane.name)
        return crane

    def advance(self, crane: Crane, trigger: Trigger, advice: CycleAnswer | None = None) -> None:
        """Take a crane to its next phase."""
        phase = CRANE_PHASES[trigger].get(crane.phase)
        if phase is None:
            raise IllegalTransition(f"crane {crane.name} is {crane.phase}, and cannot take {trigger.name}")
        crane.phase = phase
        if trigger is not _NEW_WORK:
            crane.advice = advice
        self.dirty_cranes.add(crane.name)

    def end_cycle(self, crane: Crane) -> list[Pallet]:
        """Stop following a crane's command. Gives the pallets of its remaining steps."""
        cycle, crane.cycle = crane.cycle, None
        rest = cycle.command.steps[cycle.done :] if cycle else ()
        left = [self.pallets[name] for name in {step.load: None for step in rest} if name] if rest else []
        for pallet in (*left, *self.index.places.forks[crane.name].values()):
            if pallet.order.stage is SENT:
                self.progress(pallet, Turn.STOP)
        return left

    # Conveyors

    def plc(self, name: str) -> ConveyorPlc:
        """A conveyor's PLC, to be changed."""
        self.unsaved.add(("plcs", name))
        return self.records.plcs[name]

    def point(self, name: str) -> Point:
        """A point, to be changed."""
        self.unsaved.add(("points", name))
        return self.records.points[name]

    # Transport orders

    def progress(self, pallet: Pallet, turn: Turn, **changes: Any) -> None:
        """The one way in which a pallet's order changes."""
        old = pallet.order
        stage = ORDER_STAGES[turn].get(old.stage)
        if stage is None:
            raise IllegalTransition(f"the order of pallet {pallet.id} is {old.stage}, and cannot {turn}")
        new = AT_REST
        if turn is not _END:
            new = TransportOrder(
                stage,
                old.purpose,
                old.station,
                old.partner,
                old.slot,
                old.ahead,
                old.doubtful,
                old.parting,
                old.ready_s,
                old.destination,
                old.checked,
                old.advised,
            )
            for name in changes:
                setattr(new, name, changes[name])
        pallet.order = new
        if new.partner != old.partner:
            self._repartner(pallet, old.partner, new.partner)
        if (
            turn is _SEND
            and old.stage is not CHOSEN
            and not (old.slot or old.ahead)
            and pallet.where in _AT_REST
        ):
            # Setting off changes no queue or shelf, so only a slot that it is sent to needs booking.
            self.unsaved.add(("pallets", pallet.id))
            if new.slot:
                self.index.rebook(pallet)
        else:
            self._changed(pallet)

    def replan(self, pallet: Pallet, **legs: Any) -> None:
        """Give up some of an order's legs, or its doubt. A stored pallet with nowhere to go has no order."""
        if pallet.order.stage is not NONE:
            self.progress(pallet, Turn.AMEND, **legs)
            if pallet.where is SLOT and pallet.order.stage is QUEUED and not pallet.order.slot:
                self.progress(pallet, Turn.END)

    def choose(self, crane: Crane, pallet: Pallet | None) -> None:
        """Say which stored pallet goes next, once its lane is clear."""
        old = self.index.chosen.get(crane.name)
        if old and old is not pallet:
            self.progress(old, Turn.QUEUE if old.order.slot else Turn.END)
        if pallet and pallet.order.stage is not CHOSEN:
            self.progress(pallet, Turn.CHOOSE, purpose=Errand.MOVE if pallet.order.slot else Errand.RETRIEVAL)

    def _repartner(self, joiner: Pallet, old: str | None, new: str | None) -> None:
        joiners = self._index.ledger.joiners
        if old:
            joiners[old] = [other for other in joiners[old] if other is not joiner]
            if not joiners[old]:
                del joiners[old]
        if new:
            joiners[new] = sorted([*joiners.get(new, ()), joiner], key=lambda pallet: pallet.loads[0].number)
        for name in (old, new):
            if name and name in self.pallets:
                self._changed(self.pallets[name])

    # Pallets

    def new_pallet(self, loads: list[Load], aisle: str, **facts: Any) -> Pallet:
        """It is outside, and has no record, until it is moved."""
        # A pallet keeps the id of its first load after that has left, and the load may come again.
        name = loads[0].id
        while name in self.pallets:
            name += f"~{loads[0].number}"
        return Pallet(name, loads, OUTSIDE, aisle, "", loads[0].number, **facts)

    def move(
        self,
        pallet: Pallet,
        cause: Cause,
        where: Where,
        at: str | None = None,
        requested: Mapping[str, ChangeKind] | None = None,
        fork: int = 1,
        spot: tuple[str, str] | None = None,
    ) -> None:
        """The one way in which a pallet changes place. Its order follows, and the policies and the WMS hear.

        `at` is its slot or station, if that changes. `requested` has the loads whose change a request
        explains, each with what the policies hear. Of the others, the WMS hears on `stock`.
        """
        was, old_aisle, old_home = pallet.where, pallet.aisle, pallet.home
        if where not in PALLET_MOVES[cause].get(was, ()):
            raise IllegalTransition(f"pallet {pallet.id} cannot go from {was} to {where} by {cause}")
        if was is OUTSIDE:
            self._enter(pallet, cause)
        elif was is MISSING:
            self.missing_changed = True
            self.end_doubt(pallet.at)
        elif (
            was is STATION
            and (empty := self.crane_at[old_aisle].empty)
            and self.index.places.first_at(pallet.at) is pallet
        ):
            empty.pop(pallet.at, None)  # The station was only empty of the pallet that stood first.
        pallet.where, pallet.fork, pallet.spot = where, fork, spot
        if at is not None:
            pallet.at, pallet.aisle = at, self.site.places[at].aisle
        if pallet.aisle != old_aisle or was is MISSING:
            pallet.home = None
            self.replan(pallet, slot=None, station=None)
            self.dirty_cranes.add(self.site.crane_of.get(old_aisle, ""))
        if where is SLOT:
            pallet.home = pallet.at
        elif where is OUTSIDE:
            self._leave(pallet, cause)
        if where is SLOT or where is OUTSIDE or where is MISSING:
            self.progress(pallet, _END)
        elif where is FORK and pallet.order.stage is SENT and not pallet.order.ahead:
            self._changed(pallet)
        else:
            self._follow(pallet)
        if not pallet.stray and cause not in _UNTOLD:
            surprising = cause is _OPERATOR or pallet.aisle != old_aisle
            self._announce(pallet, was, old_home, surprising, requested or {})

    def _follow(self, pallet: Pallet) -> None:
        where, order = pallet.where, pallet.order
        if order.destination and where is not CONVEYOR:
            self.progress(pallet, Turn.AMEND, destination=None)
        if where is CONVEYOR:
            if order.stage is SENT:
                self.progress(pallet, Turn.STOP)
            self.progress(pallet, _QUEUE, station=None, ahead=False)
        elif where is FORK:
            self.progress(pallet, Turn.AMEND if order.stage is SENT else Turn.STOP, ahead=False)
        elif where is HANDLING:
            self.progress(
                pallet, Turn.SET_DOWN, purpose=Errand.HANDLING, station=None, ahead=True, doubtful=False
            )
        else:
            self.progress(pallet, _QUEUE, purpose=Errand.TURN_AWAY if pallet.stray else Errand.STORE)

    def _enter(self, pallet: Pallet, cause: Cause) -> None:
        self.records.pallets[pallet.id] = pallet
        quarantine = self.quarantine
        for load in pallet.loads:
            if load.hold and load.id not in quarantine.own and cause is not Cause.REGROUP:
                self.add_hold(load.hold, load=load.id)
        if (quarantine.own or quarantine.standing) and not pallet.stray:
            pallet.loads = [self.as_held(load) for load in pallet.loads]
        if cause is not _OPENING:
            self.header.last_entered = max(self.header.last_entered, self.header.now)
            if self.header.last_entered != pallet.loads[0].accepted_at:
                pallet.entered = self.header.last_entered

    def _leave(self, pallet: Pallet, cause: Cause) -> None:
        del self.records.pallets[pallet.id]
        for load in pallet.loads if cause not in _LOADS_STAY else ():
            self.end_own_holds(load.id)
            self.note_departure(load)
        crane = self.crane_at.get(pallet.aisle)
        if crane and pallet.id in crane.doubts:
            crane.doubts.remove(pallet.id)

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
            elif where in ABSENT:
                if was is not MISSING:
                    self.tell(ChangeKind.REMOVED, load)
                self.stock_change("missing" if where is MISSING else "gone", load, pallet)
            elif was in ABSENT:
                self.tell(ChangeKind.MOVED, load, pallet)
                self.stock_change("found", load, pallet)
            elif surprising or where is SLOT:
                self.tell(ChangeKind.MOVED, load, pallet)
                same_slot = where is SLOT and pallet.at == old_home and not pallet.displaced
                if not same_slot and not self.is_being_stored(load):
                    self.stock_change("moved", load, pallet)
        if where is SLOT:
            pallet.displaced = False

    def _changed(self, pallet: Pallet) -> None:
        self._stale[id(pallet)] = pallet
        self.unsaved.add(("pallets", pallet.id))
        self.dirty_cranes.add(self.site.crane_of.get(pallet.aisle, ""))
        if self.obstructed:
            self.dirty_pallets.append(pallet)

    def edit(self, pallet: Pallet, **facts: Any) -> None:
        """For a fact about a pallet other than its place, its order and what is known of its loads."""
        for name, value in facts.items():
            setattr(pallet, name, value)
        self._changed(pallet)

    def overtake(self, pallet: Pallet) -> None:
        """A cycle has gone ahead of a crane's oldest job. No lookup depends on that."""
        pallet.overtaken += 1
        self.unsaved.add(("pallets", pallet.id))

    def amend(self, pallet: Pallet, load: Load) -> None:
        """Replace what is known of one of a pallet's loads. Its `hold` follows from the holds."""
        load = load if pallet.stray or pallet.where is OUTSIDE else self.as_held(load)
        self.quarantine.untold.discard(load.id)
        if pallet.where is not OUTSIDE:
            self.note_new_goods(next(old for old in pallet.loads if old.id == load.id), load)
        self.edit(pallet, loads=[load if old.id == load.id else old for old in pallet.loads])
        if pallet.where not in ABSENT and not pallet.stray:
            self.tell(ChangeKind.AMENDED, load, pallet)

    def take_off(self, pallet: Pallet, load: str) -> None:
        """One of a pallet's loads leaves the site."""
        for leaving in pallet.loads:
            if leaving.id == load:
                self.note_departure(leaving)
        pallet.loads = [other for other in pallet.loads if other.id != load] if pallet.loads[1:] else []
        self._changed(pallet)
        if self.quarantine.own or self.quarantine.untold:
            self.end_own_holds(load)

    def set_announced(self, name: str, load: Load | None) -> None:
        """Note a load that is to come, or with None forget it."""
        if load:
            self.records.announced[name] = load
        if load or self.records.announced.pop(name, None):
            self.unsaved.add(("announced", name))

    # Requests

    def open_task(self, request: Request, load: str, pallet: Pallet, station: str | None) -> None:
        header = self.header
        task = Task(request, header.event_seq + 1, header.now, load, station, False, header.steady_s)
        self.records.tasks[request.id] = task
        if self.site.network.segments:
            task.destination, task.in_line = (
                self._destination(task),
                load in self.get_of and request.type == "retrieve",
            )
        self._index.add_task(task)
        self.advance(self.crane_at[pallet.aisle], _NEW_WORK)
        if pallet.where is not OUTSIDE:
            self._changed(pallet)
        self._report(task, "accepted", pallet)
        if request.group:
            self._group_changed(request.group)

    def change_task(self, task: Task, **changes: Any) -> None:
        """Amend a task, or give it another load or station."""
        pallet_of, group = self.index.pallet_of, task.request.group
        pallets = pallet_of[task.load], pallet_of[changes.get("load", task.load)]
        self._index.remove_task(task)
        for name, value in changes.items():
            setattr(task, name, value)
        if self.site.network.segments and ("load" in changes or "station" in changes):
            task.destination, task.cleared, task.released = self._destination(task), False, 0
        self._index.add_task(task)
        self.unsaved.add(("tasks", task.request.id))
        for pallet in pallets:
            self._changed(pallet)
        if group:
            self._group_changed(group)

    def _destination(self, task: Task) -> str | None:
        request, output, ways = task.request, task.station or "", ways_of(self.site)
        if request.type == "store" or output not in ways.drains:
            return None
        if request.type == "move":
            aisle = self.site.aisles[self.site.slots[request.slot or ""].aisle]
            return min(
                (s.name for s in aisle.inputs if s.name in ways.feeds), key=lambda s: ways.travel_s(output, s)
            )
        return (
            request.station
            if request.station in self.site.network.stops
            else ways.nearest(output, "output")[0]
        )

    def set_aside(self, task: Task) -> None:
        """Let another order take this one's load, just before this one is given another."""
        del self._index.ledger.get_of[task.load]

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
        if status == "completed" and not task.started:
            self.start_task(task, pallet)
        request = task.request
        del self.records.tasks[request.id]
        self._index.remove_task(task)
        pallet.overtaken = 0
        self._changed(pallet)
        event = self._report(task, status, pallet)
        event.slot, event.error, event.meta = slot, error, request.meta
        if request.group and not task.released:
            self.end_position(request.group, request.position or 0, delivered=status == "completed")

    # Groups

    def end_position(self, name: str, position: int, delivered: bool) -> None:
        """A position of a group has come out, or never will, and the turn may pass on."""
        group = self.records.groups[name]
        if delivered:
            group.delivered = max(group.delivered, position)
        elif position not in group.passed:
            group.passed += (position,)
        turn, passed, waiting = group.turn, set(group.passed), self._index.in_group.get(name, {})
        while turn not in waiting and (turn <= group.delivered or turn in passed):
            turn += 1
        self.set_group(name, group, turn)

    def set_group(self, name: str, group: Group | None, turn: int = 1) -> None:
        """Put a group's record in place, and give a position its turn. With None, forget the group."""
        groups, pallet_of = self.records.groups, self.index.pallet_of
        before, waiting = groups.get(name), self._index.in_group.get(name, {})
        if group is None:
            del groups[name]
        else:
            for position in {before.turn, turn} & waiting.keys() if before and turn != before.turn else ():
                pallet = pallet_of[waiting[position].load]
                self._changed(pallet)
                self.advance(self.crane_at[pallet.aisle], _NEW_WORK)
            if turn != group.turn:
                group.turn, group.changed_s = turn, self.header.steady_s
            groups[name] = group
        self.unsaved.add(("groups", name))
        self._group_changed(name)
        # A crane that holds a load for the group, or could fetch one early, has something to reconsider.
        self.dirty_cranes.update(
            self.site.crane_of[a] for a, jobs in self._index.jobs.items() if jobs.later.values
        )

    def _group_changed(self, name: str) -> None:
        """The position whose turn it is takes on the urgency of those behind it."""
        self.dirty_groups.add(name)
        group = self.records.groups.get(name)
        leader = self._index.in_group.get(name, {}).get(group.turn) if group else None
        if leader and (pallet := self._index.pallet_of.get(leader.load)):
            self._stale[id(pallet)] = pallet
            self.dirty_cranes.add(self.site.crane_of.get(pallet.aisle, ""))
