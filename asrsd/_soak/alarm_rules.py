"""An alarm is true while it shows, and shows while it is true. No request waits in silence."""

import re
from collections import Counter
from collections.abc import Iterator

from asrsd._core.controller import inputs
from asrsd._core.model.alarms import AlarmCode, alarm_id
from asrsd._core.model.crane import Step
from asrsd._soak.block_rules import FINDINGS, BlockRules
from asrsd._soak.record import Json, Record, Where
from asrsd._soak.said import Exchange, Said
from asrsd._soak.warehouse import Warehouse
from asrsd._soak.world import LATE_S, Violation, World, require
from asrsd_sim._crane import SimCrane

_SLACK_S = 2.5
_NOTICED_S = 40.0
"""A crane that is in service tries a station again well within this."""
_RESTARTS_WAITS = ("pause", "resume", "block", "unblock", "locate", "reconcile", "skip")
_FEW_MISSING = 5


class AlarmRules:
    def __init__(
        self, world: World, warehouse: Warehouse, record: Record, said: Said, blocks: BlockRules
    ) -> None:
        self._world, self._warehouse, self._record, self._said = world, warehouse, record, said
        self._site, self._blocks = record.site, blocks
        self.heard: dict[str, tuple[int, int]] = {}
        """The boot and tick of the latest state that each crane has got through to the running daemon."""
        self._changed_s = dict.fromkeys(warehouse.cranes, 0.0)
        """When something last happened to each crane that could end one wait and begin another."""
        self._since_s: dict[object, float] = {}
        self._earlier_s: dict[object, float] = {}
        self._moves_on: Counter[str] = Counter()
        """How often something has happened in each group that could pass its turn on."""
        self._surprises: Counter[tuple[str, str | None]] = Counter()

    def stepped(self, crane: SimCrane, step: Step, error: str | None) -> None:
        name = crane.name
        if error is None and step.do != "move":
            self._changed_s[name] = self._world.now_s
            self._since_s.pop(
                (AlarmCode.STATION_EMPTY if step.do == "pick" else AlarmCode.STATION_FULL, step.at), 0
            )
            if step.at in self._warehouse.site.slots:
                del self._surprises[name, "slot_empty" if step.do == "pick" else "slot_occupied"]

    def decided(self, exchange: Exchange) -> None:
        site, effects = self._site, exchange.effects
        restarts = exchange.op in _RESTARTS_WAITS or isinstance(exchange.cause, inputs.Start)
        subjects = [
            alarm.subject for alarm, _ in effects.alarms if alarm.code is not AlarmCode.REQUEST_WAITING
        ]
        subjects += [
            e.station or "" for e in effects.events if e.status in ("completed", "failed", "cancelled")
        ]
        if group := (exchange.order or exchange.request).get("group"):
            self._moves_on[group] += 1
        for subject in [""] if restarts else subjects:
            place = site.stations.get(subject) or site.slots.get(subject)
            crane = site.crane_of[place.aisle] if place else subject.partition("/")[0]
            self._changed_s |= dict.fromkeys(
                [crane] if crane in site.cranes else site.cranes, self._world.now_s
            )

    def saved(self, exchange: Exchange) -> None:
        """One bad sensor rewrites only a few slots before its crane is held."""
        cause, effects = exchange.cause, exchange.effects
        alarms = sum(raised and alarm.code is AlarmCode.LOAD_MISSING for alarm, raised in effects.alarms)
        require(exchange.op != "reconcile" or alarms <= _FEW_MISSING, f"one count raised {alarms} alarms")
        if exchange.op in ("undo", "confirm"):
            crane = exchange.order["crane"]
            self._surprises = Counter({key: n for key, n in self._surprises.items() if key[0] != crane})
        elif isinstance(cause, inputs.Heard) and cause.state.error in FINDINGS:
            key = cause.crane, cause.state.error
            self._surprises[key] += any(raised and alarm.code == key[1] for alarm, raised in effects.alarms)
            require(
                self._surprises[key] <= self._site.max_surprises, f"{key[0]} went on after too many {key[1]}"
            )

    def interrupted(self) -> None:
        """The daemon is not running, or takes no input."""
        self.heard.clear()
        self._since_s.clear()

    # Every second

    def watch(self) -> None:
        self._earlier_s, self._since_s = self._since_s, {}
        alarms = self._said.alarms
        for code, subject, is_true in (*self._of_cranes(), *self._of_the_record()):
            if is_true != (alarm_id(code, subject) in alarms):
                how = "is true, but does not show" if is_true else "shows, but is not true"
                raise Violation(f"the alarm {code} of {subject} {how}")
        waiting = [(a.subject, a.message) for a in alarms.values() if a.code is AlarmCode.REQUEST_WAITING]
        late_s = self._world.now_s - self._site.timeouts.wait_alarm_s + 1e-3
        for subject, message in waiting:
            for id in re.findall(r"\b(r\d+) \(", message):
                is_late = id in self._said.open and self._said.open[id]["accepted_s"] < late_s
                require(is_late, f"the alarm request_waiting:{subject} shows, but is not true: {message}")
        groups: dict[str, list[int]] = {}
        for request in self._record.requests.values():
            if "group" in request:
                groups.setdefault(request["group"], []).append(request["position"])
        for row in self._record.requests.values():
            self._check_wait(row, groups.get(row.get("group", ""), []), waiting)

    def _lasted_s(self, condition: object) -> float:
        """How long a condition has held, given that it is asked about each second while it does."""
        self._since_s[condition] = self._earlier_s.get(condition, self._world.now_s)
        return self._world.now_s - self._since_s[condition]

    def _of_cranes(self) -> Iterator[tuple[AlarmCode, str, bool]]:
        """What the daemon has had the means to know of each crane and station."""
        timeouts = self._site.timeouts
        for name, crane in self._warehouse.cranes.items():
            if (
                crane.cut_off
                and self._lasted_s((name, crane.tick)) > LATE_S + timeouts.crane_silent_s + _SLACK_S
            ):
                yield AlarmCode.CRANE_OFFLINE, name, True
            is_current = self.heard.get(name) == (crane.boot, crane.tick) and not crane.cut_off
            if not (is_current and name in self._said.online and self._said.reports[name].boot == crane.boot):
                continue
            yield AlarmCode.CRANE_OFFLINE, name, False
            yield AlarmCode.CRANE_NOT_AUTOMATIC, name, crane.mode != "automatic"
            for fork in range(1, len(crane.forks) + 1):
                if fork in crane.broken or (name, fork) not in self._said.paused_forks:
                    yield AlarmCode.FORK_OUT_OF_SERVICE, f"{name}/{fork}", fork in crane.broken
            if not crane.busy:
                yield AlarmCode.CRANE_STALLED, name, False
            elif (
                self._record.command(name)
                and self._lasted_s((name, crane.seq, crane.done, self._changed_s[name]))
                > timeouts.step_alarm_s + _SLACK_S
            ):
                yield AlarmCode.CRANE_STALLED, name, True
            sent = self._said.commands.get(name)
            if sent is None or sent.boot != crane.boot or sent.seq <= crane.seq:
                yield AlarmCode.COMMAND_UNANSWERED, name, False
            yield from self._of_stations(crane)

    def _of_stations(self, crane: SimCrane) -> Iterator[tuple[AlarmCode, str, bool]]:
        warehouse, is_working = self._warehouse, self._said.is_working(crane.name) and not crane.stalled
        for station in (station for aisle in crane.aisles for station in aisle.stations):
            name, conveyor = station.name, warehouse.conveyors[station.name]
            is_full = name in crane.full_unseen or conveyor.is_full
            is_there = conveyor.line and conveyor.line[0] not in warehouse.absent and not conveyor.stopped
            is_reached = is_there and name not in crane.jammed and not conveyor.returned
            if station.is_output and (name in crane.full or name in crane.backed_up):
                yield AlarmCode.STATION_FULL, name, True
            elif not is_full:
                yield from self._outlived(AlarmCode.STATION_FULL, name, is_working)
            if is_reached and not self._said.shows(AlarmCode.ORDER_IN_DOUBT, name):
                yield from self._outlived(AlarmCode.STATION_EMPTY, name, is_working)

    def _outlived(
        self, code: AlarmCode, station: str, is_working: bool
    ) -> Iterator[tuple[AlarmCode, str, bool]]:
        if self._said.shows(code, station) and is_working and self._lasted_s((code, station)) > _NOTICED_S:
            yield code, station, False

    def _of_the_record(self) -> Iterator[tuple[AlarmCode, str, bool]]:
        record = self._record
        missing = [load.id for p in record.pallets.values() if p.where is Where.MISSING for load in p.loads]
        yield (
            AlarmCode.COUNT_SHORT,
            "stock",
            any(not self._said.shows(AlarmCode.LOAD_MISSING, n) for n in missing),
        )
        yield from ((code, slot, True) for code, slot in sorted(self._blocks.found))
        for alarm in self._said.alarms.values():
            if alarm.code is AlarmCode.LOAD_MISSING:
                carrier = record.carriers.get(alarm.subject)
                yield alarm.code, alarm.subject, carrier is not None and carrier.where is Where.MISSING
            elif alarm.code in FINDINGS:
                yield alarm.code, alarm.subject, (alarm.code, alarm.subject) in self._blocks.found
            elif alarm.code is AlarmCode.POSITION_MISSING:
                groups = (request.get("group") for request in self._said.open.values())
                yield alarm.code, alarm.subject, alarm.subject in groups

    def _check_wait(self, row: Json, positions: list[int], alarms: list[tuple[str, str]]) -> None:
        """A request whose load is unseen, or in whose aisle nothing happens, must be named by an alarm.

        `positions` are those that are open in its group.
        """
        id, group, timeouts = row["request"], row.get("group", ""), self._site.timeouts
        pallet = self._record.carriers[row["load"]]
        crane, turn = self._record.crane_at[pallet.at], (*positions, self._moves_on[group]) if group else ()
        waited_s = self._lasted_s((id, row["load"], row["station"], pallet.where, pallet.at, turn))
        if pallet.where is not Where.EXPECTED:
            # A late command or step has no alarm at first, and its wait counts only from that alarm.
            waited_s = min(waited_s, self._world.now_s - self._changed_s[crane]) - timeouts.step_alarm_s
        if waited_s <= timeouts.wait_alarm_s + _SLACK_S:
            return
        self._world.counts["long wait checked"] += 1
        if group and (
            min(positions) < row["position"] or self._said.shows(AlarmCode.POSITION_MISSING, group)
        ):
            return
        names = crane, *(aisle.name for aisle in self._site.cranes[crane])
        own = (message for subject, message in alarms if subject.startswith(names))
        is_told = any(f" {id} (" in message or " and more " in message for message in own)
        require(is_told, f"request {id} waits in silence; its pallet is {pallet}")
