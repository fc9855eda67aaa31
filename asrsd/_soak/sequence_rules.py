"""No truck is loaded in a wrong order, or without one of its loads, unless an alarm says so.

The WMS tells the checker which truck each request is for, since it may use a group's name again. The
controller knows only the name.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field

from asrsd._core.model.alarms import AlarmCode
from asrsd._core.model.event import FINAL, Event
from asrsd._soak.record import Json
from asrsd._soak.said import Exchange
from asrsd._soak.world import World, require


@dataclass
class _Truck:
    number: int
    is_first: bool
    """Whether it is the first of its name."""
    open: set[int] = field(default_factory=set)
    passed: set[int] = field(default_factory=set)
    """Positions that have ended, or that an operator skipped."""
    delivered: int = 0
    heard: list[int] = field(default_factory=list)
    alarmed: bool = False


class SequenceRules:
    def __init__(self, world: World, sent: Mapping[str, Json]) -> None:
        self._world, self._sent = world, sent
        self._trucks: dict[str, _Truck] = {}
        """The latest of each name."""

    def saved(self, exchange: Exchange) -> None:
        effects = exchange.effects
        if "group" in exchange.request:
            self._hear_request(exchange.request)
        if exchange.op == "skip" and effects.result:
            self._trucks[exchange.order["group"]].passed.add(effects.result["position"])
        for alarm, raised in effects.alarms:
            if raised and alarm.code is AlarmCode.SEQUENCE_BROKEN:
                self._trucks[alarm.subject].alarmed = True
        for event in effects.events:
            if event.status in FINAL and "group" in (request := self._sent[event.request]):
                self._check_end(event, request["group"], request["position"])

    def _hear_request(self, request: Json) -> None:
        name, number, position = request["group"], request["meta"]["truck"], request["position"]
        truck = self._trucks.get(name)
        if truck is None or truck.number != number:
            self._world.counts["group's name used again"] += truck is not None
            truck = self._trucks[name] = _Truck(number, is_first=truck is None)
        elif not (truck.is_first or truck.open) and truck.heard == sorted(truck.heard):
            # What has gone came in order and has ended, exactly as the rest of the truck before would have.
            truck.delivered, truck.heard = 0, []
        truck.heard.append(position)
        truck.open.add(position)

    def _check_end(self, event: Event, name: str, position: int) -> None:
        truck = self._trucks[name]
        truck.open.discard(position)
        if event.status != "completed" and position in truck.heard:
            truck.heard.remove(position)
        if event.status == "completed":
            self._world.counts["delivered in a group"] += 1
            earlier = min(set(range(1, position)) - truck.passed, default=None) if truck.is_first else None
            require(
                earlier is None, f"position {position} of group {name} came out before position {earlier}"
            )
            late = f"position {position} of group {name} came out after {truck.delivered} in silence"
            require(position > truck.delivered or truck.alarmed, late)
            truck.delivered = max(truck.delivered, position)
        elif event.error and event.error.code == "position_taken":
            require(truck.alarmed, f"group {name} was left without position {position}, with no alarm")
        truck.passed.add(position)
