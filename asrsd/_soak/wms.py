"""A warehouse management system that follows the sender's rules, and drives the conveyors and scanners."""

from collections.abc import Callable
from itertools import count

from pydantic_core import from_json

from asrsd._core.model.event import FINAL
from asrsd._messages.fields import encode
from asrsd._soak.checker import Checker
from asrsd._soak.daemon import SimDaemon
from asrsd._soak.demand import RandomDemand
from asrsd._soak.inventory import WmsInventory, place_in_stream
from asrsd._soak.record import Json
from asrsd._soak.scenario import SoakScenario
from asrsd._soak.warehouse import Warehouse
from asrsd._soak.world import Waits, World, require
from asrsd_sim._floor import Scan

_REPEAT_S, _SLOW_REPEAT_S = 3.0, 30.0
_POLL_S = 20.0
_GARBAGE = [b"", b"[]", b"\xff", b'{"id": 1}', b'{"id": "x", "type": "stor"}', b"[" * 500, b" " * 70_000]


class _Stream:
    """Numbered messages, put back in order."""

    def __init__(self, key: str, query: str, act: Callable[[Json], None]) -> None:
        self._key, self.query, self._act = key, query, act
        self.messages: list[Json] = []
        self.early: dict[int, Json] = {}

    def take(self, message: Json) -> None:
        if message[self._key] > len(self.messages):
            self.early[message[self._key]] = message
        while following := self.early.pop(len(self.messages) + 1, None):
            self.messages.append(following)
            self._act(following)

    def take_answer(self, payload: bytes) -> None:
        for message in from_json(payload).get("result", {}).get("items", ()):
            self.take(message)


class Wms:
    def __init__(
        self, world: World, scenario: SoakScenario, warehouse: Warehouse, checker: Checker, daemon: SimDaemon
    ) -> None:
        self._world, self._scenario, self._warehouse = world, scenario, warehouse
        self._checker, self._daemon = checker, daemon
        self._random, self._ids, self.demand = world.random, count(1), RandomDemand(world, scenario)
        self.sent = 0
        self.open: dict[str, Json] = {}
        self.events = _Stream("seq", "events", self._act_on)
        self.changes = _Stream("number", "stock_changes", self._note_slot)
        self._repeat_s: dict[str, float] = {}
        self._accepted: dict[str, Json] = {}
        self._ended: dict[str, Callable[[], None]] = {}
        """What to do on the floor when each of these requests ends."""

    # Requests

    def work(self, requests: int) -> Waits[None]:
        while self.sent < requests:
            for _ in range(min(self._scenario.window - len(self.open), self._random.randint(1, 8))):
                for fields in self.demand.choose(list(self._accepted.values()), self.open.values()):
                    self.send(fields)
            # Work is called off in a jam too, unless that could hide a jam of asrsd's own making.
            is_jammed = len(self.open) >= self._scenario.window
            if self._random.random() < 0.1 and not (is_jammed and self._scenario.is_quiet):
                self._cancel()
            if self._world.chance(0.01):
                self._world.happened("garbage")
                self._daemon.request(self._random.choice(_GARBAGE))
                self._daemon.order(self._random.choice(_GARBAGE), lambda _: None)
                self._daemon.crane_state(next(iter(self._warehouse.cranes)), self._random.choice(_GARBAGE))
            yield self._random.uniform(0.05, 0.6)

    def send(self, fields: Json, ended: Callable[[], None] | None = None) -> str:
        id = fields["id"] = f"r{next(self._ids)}"
        self.sent += 1
        self.open[id] = self._checker.requests[id] = fields
        if ended:
            self._ended[id] = ended
        self._repeat(id)
        return id

    def _repeat(self, id: str) -> None:
        self._repeat_s[id] = self._world.now_s + (_SLOW_REPEAT_S if id in self._accepted else _REPEAT_S)
        self._world.send(self._daemon.request, encode(self.open[id]))

    def _cancel(self) -> None:
        target = self._random.choice([*self._accepted.values(), {"type": None, "request": "nothing"}])
        if target["type"] == "store":
            self._cancel_store(target)
        else:
            self.send({"type": "cancel", "request": target["request"]})

    def cancel_store_of(self, pallet: str) -> None:
        for accepted in self._accepted.values():
            if accepted["type"] == "store" and self._warehouse.carrier.get(accepted["load"]) == pallet:
                self._cancel_store(accepted)

    def _cancel_store(self, accepted: Json) -> None:
        warehouse, store = self._warehouse, accepted["request"]
        pallet = warehouse.carrier.get(accepted["load"], "")
        loads, conveyor = warehouse.loads.get(pallet), warehouse.conveyor_of(pallet)
        if self._scenario.is_quiet and conveyor and conveyor.station.scanner and pallet in conveyor.line:
            return  # Lifting a scanned pallet off is a fault, which may need an operator.

        def put_back_if_refused() -> None:
            if warehouse.loads.get(pallet) is loads and pallet in warehouse.lifted:
                warehouse.put_back(pallet)

        if self._checker.status[store] not in FINAL and warehouse.lift(pallet):
            self.send({"type": "cancel", "request": store}, put_back_if_refused)

    def store_late(self, pallet: str, station: str) -> None:
        """A pallet that has set off with no store gets one."""
        self.send({"type": "store", "load": pallet, "sku": "S1", "station": station})

    def scanned(self, scan: Scan) -> None:
        fields = {"type": "arrive", "station": scan.station, "load": scan.label, "height_m": scan.height_m}
        self.send(fields, lambda: self._warehouse.scan_answered(scan))

    # Events and stock changes

    def hear_event(self, payload: bytes) -> None:
        event = from_json(payload)
        if "seq" in event:
            self.events.take(event)
        elif event["request"] in self.open:
            require(event["error"]["code"] == "try_later", f"a sound request was answered with {event}")
            self._world.counts["try_later"] += 1

    def hear_change(self, payload: bytes) -> None:
        self.changes.take(from_json(payload))

    def follow_up(self) -> Waits[None]:
        """Repeat what is unanswered, and fetch missed messages. No gap shows that the last was missed."""
        for rounds in count():
            for id in [id for id, at_s in self._repeat_s.items() if at_s <= self._world.now_s]:
                self._repeat(id)
            for stream in (self.events, self.changes):
                if stream.early or rounds * 0.5 % _POLL_S == 0:
                    query = {"id": f"q{next(self._ids)}", "op": stream.query, "since": len(stream.messages)}
                    self._daemon.order(encode(query), stream.take_answer)
            yield 0.5

    def inventory(self) -> WmsInventory:
        """The stock, as far as the messages that got through have told of it."""
        inventory = WmsInventory(self._checker.requests)
        for message in sorted(self.events.messages + self.changes.messages, key=place_in_stream):
            inventory.hear(message)
        return inventory

    def _act_on(self, event: Json) -> None:
        id, kind, status, demand = event["request"], event["type"], event["status"], self.demand
        if status == "accepted" and kind in ("store", "retrieve", "move"):
            self._accepted[id], self._repeat_s[id] = event, self._world.now_s + _SLOW_REPEAT_S
            if kind == "store":
                demand.stock[event["load"]] = None
                self._release(event)
        elif status in FINAL:
            del self.open[id], self._repeat_s[id]
            self._accepted.pop(id, None)
            if ended := self._ended.pop(id, None):
                ended()
            self._note_slot(event)
            code = event.get("error", {}).get("code")
            if kind == "store" and status in ("failed", "cancelled"):
                demand.stock.pop(event["load"], None)
            elif kind == "retrieve" and (status == "completed" or code == "unknown_load"):
                demand.stock.pop(event["load"], None)
                if status == "completed":
                    demand.known.append(event["load"])

    def _note_slot(self, message: Json) -> None:
        if "slot" in message and message["load"] in self.demand.stock:
            self.demand.stock[message["load"]] = message["slot"]

    def _release(self, accepted: Json) -> None:
        """Send a store's pallet to its station. Towards scanners, pallets overtake and go astray."""
        warehouse, station, position = self._warehouse, accepted["station"], None
        pallet = warehouse.carrier.get(accepted["load"], "")
        if warehouse.coming.get(pallet) != accepted["request"]:
            return
        del warehouse.coming[pallet]
        if warehouse.site.stations[station].scanner:
            if self._world.chance(0.05):
                station = self._random.choice([s.name for s in warehouse.site.inputs if s.scanner])
                self._world.happened("misrouted", f"{pallet} to {station}")
            position = self._random.randint(0, len(warehouse.conveyors[station].approaching))
        warehouse.release(station, pallet, position)
