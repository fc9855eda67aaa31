"""What follows from all that the controller has been told and has said, by the manual's rules."""

from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass
from typing import Any

from asrsd._core.controller import inputs
from asrsd._core.controller.effects import Effects
from asrsd._core.model.alarms import HOLDS, Alarm, AlarmCode, alarm_id
from asrsd._core.model.crane import Command, CraneState
from asrsd._core.model.event import FINAL, Event
from asrsd._soak.record import Json, Record
from asrsd._soak.world import World
from asrsd_sim._faults import BROKEN

_AMENDABLE = ("priority", "station", "sku", "lot")


@dataclass(slots=True)
class Exchange:
    """One input, and the controller's answer."""

    cause: inputs.Input
    effects: Effects
    order: Json
    """The control message behind it, if it was one and was carried out."""
    request: Json
    """The WMS's message, if it was one."""

    @property
    def op(self) -> str | None:
        return self.order.get("op")


class Undoable:
    """A model that goes back with the journal: after a crash, a full disk or a restore.

    Its public attributes are all that it knows. What they contain is replaced, and never changed.
    """

    def memory(self) -> dict[str, Any]:
        return {name: copy(value) for name, value in vars(self).items() if name[0] != "_"}

    def go_back(self, memory: dict[str, Any]) -> None:
        vars(self).update({name: copy(value) for name, value in memory.items()})


class Said(Undoable):
    def __init__(self, world: World, record: Record, sent: Mapping[str, Json]) -> None:
        self._world, self._cranes, self._sent = world, list(record.site.cranes), sent
        self.now = world.time()
        """The wall clock at the last input."""
        self.alarms: dict[str, Alarm] = {}
        self.held: set[str] = set()
        self.online: set[str] = set()
        self.paused: set[str] = set()
        self.paused_forks: set[tuple[str, int]] = set()
        self.draining = False
        self.reports: dict[str, CraneState] = {}
        self.commands: dict[str, Command] = {}
        """Each crane's last, other than a withdrawal."""
        self.open: dict[str, Json] = {}
        """The accepted requests, as amended, each with its `accepted_s`."""

    def shows(self, code: AlarmCode, subject: str) -> bool:
        return alarm_id(code, subject) in self.alarms

    def is_out(self, crane: str) -> bool:
        report = self.reports.get(crane)
        is_stopped = crane in self.paused or crane in self.held or self.shows(AlarmCode.CRANE_OFFLINE, crane)
        if is_stopped or report is None or report.mode != "automatic":
            return True
        return report.forks is not None and len(self.forks_out(crane)) == len(report.forks)

    def forks_out(self, crane: str) -> set[int]:
        """Those that are paused, or report a fault."""
        forks = enumerate(self.reports[crane].forks or (), 1) if crane in self.reports else ()
        broken = {number for number, fork in forks if fork.error == BROKEN}
        return broken | {fork for name, fork in self.paused_forks if name == crane}

    def is_working(self, crane: str) -> bool:
        return crane in self.online and not self.is_out(crane)

    def hear(self, exchange: Exchange) -> None:
        cause, effects, self.now = exchange.cause, exchange.effects, self._world.time()
        if isinstance(cause, inputs.Heard):
            self.reports[cause.crane] = cause.state
            self.online.add(cause.crane)
        elif isinstance(cause, inputs.Silent):
            self.online.discard(cause.crane)
        elif isinstance(cause, inputs.Start):
            self.online.clear()
        elif exchange.order:
            self._hear_order(exchange.order)
        for alarm, raised in effects.alarms:
            self.hear_alarm(alarm, raised)
        for event in effects.events:
            self._hear_event(event)
        for decision in effects.decisions:
            self.commands[decision.command.crane] = decision.command

    def hear_alarm(self, alarm: Alarm, raised: bool) -> None:
        if raised:
            self.alarms[alarm.id] = alarm
        else:
            del self.alarms[alarm.id]
        if alarm.code in HOLDS:
            self.held = {each.subject for each in self.alarms.values() if each.code in HOLDS}

    def _hear_order(self, order: Json) -> None:
        op, cranes = order["op"], [order["crane"]] if "crane" in order else self._cranes
        if "fork" in order:
            (self.paused_forks.add if op == "pause" else self.paused_forks.discard)(
                (cranes[0], order["fork"])
            )
        elif op in ("pause", "withdraw"):
            self.paused.update(cranes)
        elif op == "resume":
            self.paused.difference_update(cranes)
            self.draining &= "crane" in order
        elif op == "drain":
            self.draining = True
        elif op == "priority":
            self._amend(order)

    def _hear_event(self, event: Event) -> None:
        if event.status == "accepted":
            self.open[event.request] = self._sent[event.request] | {"accepted_s": self._world.now_s}
        elif event.status in FINAL:
            self.open.pop(event.request, None)
            if (event.type, event.status) == ("amend", "completed"):
                self._amend(self._sent[event.request])

    def _amend(self, fields: Json) -> None:
        if (id := fields.get("request", "")) in self.open:
            self.open[id] = self.open[id] | {key: fields[key] for key in _AMENDABLE if key in fields}
