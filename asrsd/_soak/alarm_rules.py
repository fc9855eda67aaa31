"""An alarm is true while it shows, and shows while it is true. No request waits in silence."""

import re
from collections import Counter
from collections.abc import Iterator

from asrsd._core.controller import inputs
from asrsd._core.controller.effects import Effects
from asrsd._core.controller.state.reading import SiteState
from asrsd._core.controller.state.records import Task, Where
from asrsd._core.model.alarms import AlarmCode, alarm_id
from asrsd._core.model.crane import Step
from asrsd._soak.warehouse import Warehouse
from asrsd._soak.world import LATE_S, Violation, World, require
from asrsd_sim._crane import SimCrane

_SLACK_S = 2.5
_NOTICED_S = 40.0
"""A crane that is in service tries a station again well within this."""
_RESTARTS_WAITS = (
    *(inputs.Start, inputs.Pause, inputs.Resume, inputs.BlockSlots, inputs.UnblockSlots),
    *(inputs.Locate, inputs.Reconcile, inputs.Skip),
)
_SURPRISES = (AlarmCode.SLOT_EMPTY, AlarmCode.SLOT_OCCUPIED)


class AlarmRules:
    def __init__(self, world: World, warehouse: Warehouse) -> None:
        self._world, self._warehouse = world, warehouse
        self.heard: dict[str, tuple[int, int]] = {}
        """The boot and tick of the latest state that each crane has got through to the running daemon."""
        self._changed_s = dict.fromkeys(warehouse.cranes, 0.0)
        """When something last happened in each aisle that could end one wait and begin another."""
        self._since_s: dict[object, float] = {}
        self._earlier_s: dict[object, float] = {}
        self._surprises: Counter[tuple[str, str | None]] = Counter()

    def stepped(self, crane: SimCrane, step: Step) -> None:
        name = crane.aisle.name
        if crane.error is None and step.do != "move":
            self._changed_s[name] = self._world.now_s
            self._since_s.pop(
                (AlarmCode.STATION_EMPTY if step.do == "pick" else AlarmCode.STATION_FULL, step.at), 0
            )
            if step.at in self._warehouse.site.slots:
                del self._surprises[name, "slot_empty" if step.do == "pick" else "slot_occupied"]

    def decided(self, state: SiteState, cause: inputs.Input, effects: Effects) -> None:
        site = state.site
        subjects = [
            alarm.subject for alarm, _ in effects.alarms if alarm.code is not AlarmCode.REQUEST_WAITING
        ]
        subjects += [
            e.station or "" for e in effects.events if e.status in ("completed", "failed", "cancelled")
        ]
        for subject in [""] if isinstance(cause, _RESTARTS_WAITS) else subjects:
            place = site.stations.get(subject) or site.slots.get(subject)
            aisles = [place.aisle] if place else [subject] if subject in site.aisles else list(site.aisles)
            self._changed_s |= dict.fromkeys(aisles, self._world.now_s)

    def saved(self, state: SiteState, cause: inputs.Input, effects: Effects) -> None:
        """One bad sensor rewrites only a few slots before its crane is held."""
        if isinstance(cause, inputs.Undo | inputs.Confirm):
            self._surprises = Counter({key: n for key, n in self._surprises.items() if key[0] != cause.crane})
        elif isinstance(cause, inputs.Heard) and cause.state.error in _SURPRISES:
            key = cause.crane, cause.state.error
            self._surprises[key] += any(raised and alarm.code == key[1] for alarm, raised in effects.alarms)
            require(
                self._surprises[key] <= state.site.max_surprises, f"{key[0]} went on after too many {key[1]}"
            )

    def interrupted(self) -> None:
        """The daemon is not running, or takes no input."""
        self.heard.clear()
        self._since_s.clear()

    # Every second

    def watch(self, state: SiteState) -> None:
        self._earlier_s, self._since_s = self._since_s, {}
        alarms = state.records.alarms
        for code, subject, is_true in (*self._of_cranes(state), *self._of_the_record(state)):
            if is_true != (alarm_id(code, subject) in alarms):
                how = "is true, but does not show" if is_true else "shows, but is not true"
                raise Violation(f"the alarm {code} of {subject} {how}")
        waiting = [alarm for alarm in alarms.values() if alarm.code is AlarmCode.REQUEST_WAITING]
        for alarm in waiting:
            for request in re.findall(r"\b(r\d+) \(", alarm.message):
                task = state.tasks.get(request)
                is_late = (
                    task and state.header.steady_s - task.accepted_s > state.site.timeouts.wait_alarm_s - 1e-3
                )
                require(is_late, f"the alarm {alarm.id} shows, but is not true: {alarm.message}")
        for task in state.tasks.values():
            self._check_wait(state, task, [(alarm.subject, alarm.message) for alarm in waiting])

    def _lasted_s(self, condition: object) -> float:
        """How long a condition has held, given that it is asked about each second while it does."""
        self._since_s[condition] = self._earlier_s.get(condition, self._world.now_s)
        return self._world.now_s - self._since_s[condition]

    def _of_cranes(self, state: SiteState) -> Iterator[tuple[AlarmCode, str, bool]]:
        """What the daemon has had the means to know of each crane and station."""
        timeouts = state.site.timeouts
        for name, crane in self._warehouse.cranes.items():
            record = state.cranes[name]
            if (
                crane.cut_off
                and self._lasted_s((name, crane.tick)) > LATE_S + timeouts.crane_silent_s + _SLACK_S
            ):
                yield AlarmCode.CRANE_OFFLINE, name, True
            is_current = self.heard.get(name) == (crane.boot, crane.tick) and not crane.cut_off
            if not (is_current and record.online and record.report and record.report.boot == crane.boot):
                continue
            yield AlarmCode.CRANE_OFFLINE, name, False
            yield AlarmCode.CRANE_NOT_AUTOMATIC, name, crane.mode != "automatic"
            if not crane.busy:
                yield AlarmCode.CRANE_STALLED, name, False
            elif (
                record.cycle
                and self._lasted_s((name, crane.seq, crane.done, self._changed_s[name]))
                > timeouts.step_alarm_s + _SLACK_S
            ):
                yield AlarmCode.CRANE_STALLED, name, True
            if crane.seq == record.seq:
                yield AlarmCode.COMMAND_UNANSWERED, name, False
            yield from self._of_stations(state, crane)

    def _of_stations(self, state: SiteState, crane: SimCrane) -> Iterator[tuple[AlarmCode, str, bool]]:
        warehouse, is_working = self._warehouse, state.in_service(crane.aisle.name) and not crane.stalled
        for station in crane.aisle.stations:
            name, conveyor = station.name, warehouse.conveyors[station.name]
            is_full = name in crane.full_unseen or conveyor.is_full
            is_there = conveyor.line and conveyor.line[0] not in warehouse.absent and not conveyor.stopped
            is_reached = is_there and name not in crane.jammed and not conveyor.returned
            if station.is_output and (name in crane.full or name in crane.backed_up):
                yield AlarmCode.STATION_FULL, name, True
            elif not is_full:
                yield from self._outlived(state, AlarmCode.STATION_FULL, name, is_working)
            if is_reached and alarm_id(AlarmCode.ORDER_IN_DOUBT, name) not in state.records.alarms:
                yield from self._outlived(state, AlarmCode.STATION_EMPTY, name, is_working)

    def _outlived(
        self, state: SiteState, code: AlarmCode, station: str, is_working: bool
    ) -> Iterator[tuple[AlarmCode, str, bool]]:
        shows = alarm_id(code, station) in state.records.alarms
        if shows and is_working and self._lasted_s((code, station)) > _NOTICED_S:
            yield code, station, False

    def _of_the_record(self, state: SiteState) -> Iterator[tuple[AlarmCode, str, bool]]:
        records = state.records
        for pallet in records.pallets.values():
            if pallet.where is Where.MISSING:
                yield from ((AlarmCode.LOAD_MISSING, load.id, True) for load in pallet.loads)
        for slot, block in records.blocks.items():
            if block.found:
                yield AlarmCode.SLOT_EMPTY if block.found == "empty" else AlarmCode.SLOT_OCCUPIED, slot, True
        for alarm in records.alarms.values():
            if alarm.code is AlarmCode.LOAD_MISSING:
                carrier = state.index.pallet_of.get(alarm.subject)
                yield alarm.code, alarm.subject, carrier is not None and carrier.where is Where.MISSING
            elif alarm.code in _SURPRISES:
                yield alarm.code, alarm.subject, alarm.subject in records.blocks
            elif alarm.code is AlarmCode.POSITION_MISSING:
                yield (
                    alarm.code,
                    alarm.subject,
                    any(t.request.group == alarm.subject for t in state.tasks.values()),
                )

    def _check_wait(self, state: SiteState, task: Task, alarms: list[tuple[str, str]]) -> None:
        """A request whose load is unseen, or in whose aisle nothing happens, must be named by an alarm."""
        request, timeouts, pallet = task.request, state.site.timeouts, state.index.pallet_of[task.load]
        turn = state.records.groups[request.group].turn if request.group else None
        waited_s = self._lasted_s((request.id, task.load, task.station, pallet.where, pallet.at, turn))
        if pallet.where is not Where.EXPECTED:
            # A late command or step has no alarm at first, and its wait counts only from that alarm.
            waited_s = (
                min(waited_s, self._world.now_s - self._changed_s[pallet.aisle]) - timeouts.step_alarm_s
            )
        if waited_s <= timeouts.wait_alarm_s + _SLACK_S:
            return
        self._world.counts["long wait checked"] += 1
        if turn != request.position:
            has_leader = any(
                (t.request.group, t.request.position) == (request.group, turn) for t in state.tasks.values()
            )
            is_told = (
                has_leader
                or alarm_id(AlarmCode.POSITION_MISSING, request.group or "") in state.records.alarms
            )
        else:
            own = (message for subject, message in alarms if subject.startswith(pallet.aisle))
            is_told = any(f" {request.id} (" in message or " and more " in message for message in own)
        require(is_told, f"request {request.id} waits in silence; its pallet is {pallet}")
