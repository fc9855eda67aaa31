"""A warehouse management system that follows the sender's rules, with its conveyors and scanners.

It knows only what the events have told it, so much of what it asks is out of date or impossible.
"""

from collections import deque
from itertools import count
from typing import Any

from pydantic_core import from_json

from asrsd._core.controller.records import Where
from asrsd._core.model.event import FINAL
from asrsd._core.model.request import Load
from asrsd._mqtt.messages.fields import encode, iso
from asrsd._soak.checker import Checker
from asrsd._soak.driver import Driver
from asrsd._soak.scenario import Scenario
from asrsd._soak.steel import Steel
from asrsd._soak.world import Waits, World, require

_REPEAT_S, _SLOW_REPEAT_S = 3.0, 30.0
_SKUS = ["S1", "S2", "S3"]
_GARBAGE = [b"", b"[]", b"\xff", b'{"id": 1}', b'{"id": "x", "type": "stor"}', b"[" * 500, b" " * 70_000]

Json = dict[str, Any]


class Wms:
    def __init__(
        self, world: World, scenario: Scenario, steel: Steel, checker: Checker, driver: Driver
    ) -> None:
        self._world, self._scenario, self._steel = world, scenario, steel
        self._checker, self._driver, self._site = checker, driver, steel.site
        self._random, self._slots, self._ids = world.random, list(steel.site.slots), count(1)
        self.sent = 0
        self.open: dict[str, Json] = {}
        self._repeat_s: dict[str, float] = {}
        self._accepted: dict[str, Json] = {}
        self._lifted: dict[str, str] = {}
        """The pallet that each cancel of a store has taken off its conveyor."""
        self._stock: dict[str, None] = {}
        self._known: deque[str] = deque(maxlen=5)
        """Ids of loads that have left or been announced, to be stored."""
        self.seq = 0
        self._early: dict[int, Json] = {}
        self._to_scan: dict[str, list[tuple[str, str]]] = {s.name: [] for s in self._site.inputs if s.scanner}
        self.scanning: dict[str, str] = {}
        """The pallet at each scanner, until its `arrive` has ended."""

    # Requests

    def work(self, requests: int) -> Waits[None]:
        while self.sent < requests:
            for _ in range(min(self._scenario.window - len(self.open), self._random.randint(1, 8))):
                self._send(self._choose())
            if self._random.random() < 0.03:
                self._send(self._cancel())  # Whatever the window, so that work can be called off in a jam.
            if self._world.chance(0.01):
                self._world.happened("garbage")
                self._driver.request(self._random.choice(_GARBAGE))
                self._driver.order(self._random.choice(_GARBAGE), lambda _: None)
                self._driver.crane_state("A1", self._random.choice(_GARBAGE))
            yield self._random.uniform(0.05, 0.6)

    def _send(self, fields: Json) -> None:
        id = fields["id"] = f"r{next(self._ids)}"
        self.sent += 1
        self.open[id] = fields
        if fields["type"] == "store":
            goods = {key: fields[key] for key in ("height_m", "weight_kg", "tags", "fill") if key in fields}
            self._checker.goods[id] = Load(fields["load"], **goods)
        self._repeat(id)

    def _repeat(self, id: str) -> None:
        self._repeat_s[id] = self._world.now_s + (_SLOW_REPEAT_S if id in self._accepted else _REPEAT_S)
        self._world.send(self._driver.request, encode(self.open[id]))

    def _choose(self) -> Json:
        random, roll = self._random, self._random.random()
        if roll < 0.005:
            return {"type": "arrive", "load": "nothing", "station": random.choice(list(self._site.stations))}
        if roll < 0.06:
            return self._cancel()
        if roll < 0.12:
            self._known.append(f"P{next(self._ids)}")
            return {"type": "announce", "load": self._known[-1], "sku": random.choice(_SKUS)}
        if roll < 0.2:
            return {"type": "move", "load": self._any_load(), "slot": random.choice(self._slots)}
        stores = random.random() < (
            0.7 if len(self._stock) < self._scenario.fullness * len(self._slots) else 0.3
        )
        fields = self._store() if stores else self._retrieval()
        if random.random() < 0.2:
            station = random.choice(list(self._site.stations))
            fields["station"] = random.choice([station, station.partition("-")[2]])
        if random.random() < 0.05:
            fields["priority"] = random.randint(-1, 2)
        if random.random() < 0.05:
            fields["deadline"] = iso(self._world.time() + random.uniform(-1, 10))
        return fields

    def _any_load(self) -> str:
        return self._random.choice(list(self._stock) or ["P0"])

    def _store(self) -> Json:
        random, roll = self._random, self._random.random()
        load = f"P{next(self._ids)}"
        if roll < 0.3:
            load = self._any_load() if roll < 0.03 else self._known.pop() if self._known else load
        fields: Json = {"type": "store", "load": load, "sku": random.choice(_SKUS)}
        if self._scenario.has_limits:
            fields["height_m"], fields["weight_kg"] = random.choice([1, 1, 2]), random.choice([250, 250, 700])
            fields["tags"] = random.choice([(), (), (), (), ("cold",), ("flammable",)])
        if self._site.mixed_loading:
            fields["fill"] = random.choice([0.25, 0.25, 0.5, 0.5, 1.0])
        return fields

    def _retrieval(self) -> Json:
        if self._random.random() < 0.5:
            return {"type": "retrieve", "sku": self._random.choice(_SKUS)}
        return {"type": "retrieve", "load": self._any_load()}

    def _cancel(self) -> Json:
        target = self._random.choice(list(self._accepted) or ["r1"])
        if target in self._accepted and self._accepted[target]["type"] == "store":
            if (
                target in self._lifted
                or (pallet := self.lift(self._accepted[target]["load"], target)) is None
            ):
                return {"type": "cancel", "request": "nothing"}
            self._lifted[target] = pallet
        elif target == "r1":
            target = "nothing"
        return {"type": "cancel", "request": target}

    def lift(self, load: str, store: str) -> str | None:
        """Take a store's load off its conveyor, if it is still to be had, and give its pallet."""
        steel = self._steel
        pallet = steel.carrier.get(load, "")
        waits = pallet in steel.coming or any(pallet in queue for queue in steel.queues.values())
        if not waits or pallet in steel.lifted or pallet in self.scanning.values():
            return None
        if self._checker.status[store] in FINAL:
            return None
        steel.lifted.add(pallet)
        return pallet

    # Events

    def hear(self, payload: bytes) -> None:
        event = from_json(payload)
        if "seq" in event:
            self._take(event)
        elif event["request"] in self.open:
            require(event["error"]["code"] == "try_later", f"a sound request was answered with {event}")
            self._world.counts["try_later"] += 1

    def _take(self, event: Json) -> None:
        if event["seq"] > self.seq:
            self._early[event["seq"]] = event
        while self.seq + 1 in self._early:
            self.seq += 1
            self._act_on(self._early.pop(self.seq))

    def follow_up(self) -> Waits[None]:
        """Repeat what is unanswered, and fetch missed events."""
        while True:
            for id in [id for id, at_s in self._repeat_s.items() if at_s <= self._world.now_s]:
                self._repeat(id)
            if self._early:
                query = {"id": f"q{next(self._ids)}", "op": "events", "since": self.seq}
                self._driver.order(encode(query), self._hear_missed)
            yield 0.5

    def _hear_missed(self, payload: bytes) -> None:
        for event in from_json(payload).get("result", {}).get("items", ()):
            self._take(event)

    def _act_on(self, event: Json) -> None:
        id, kind, status = event["request"], event["type"], event["status"]
        if status == "accepted":
            self._accepted[id], self._repeat_s[id] = event, self._world.now_s + _SLOW_REPEAT_S
            if kind == "store":
                self._stock[event["load"]] = None
                self._release(event)
        elif status in FINAL:
            request = self.open.pop(id)
            del self._repeat_s[id]
            self._accepted.pop(id, None)
            code = event.get("error", {}).get("code")
            if kind == "cancel" and (pallet := self._lifted.pop(request["request"], None)):
                if self._checker.status[request["request"]] not in FINAL:
                    self._steel.lifted.discard(pallet)
            elif kind == "arrive" and request["load"] != "nothing":
                del self.scanning[request["station"]]
            elif kind == "retrieve" and (status == "completed" or code == "unknown_load"):
                self._stock.pop(event["load"], None)
                if status == "completed":
                    self._known.append(event["load"])

    # Conveyors and scanners

    def _release(self, accepted: Json) -> None:
        station, pallet = accepted["station"], self._steel.carrier.get(accepted["load"], "")
        if station in self._to_scan:
            if self._world.chance(0.05):
                station = self._random.choice(list(self._to_scan))
                self._world.happened("misrouted", f"{pallet} to {station}")
            self._to_scan[station].append((pallet, accepted["request"]))
        elif self._steel.coming.get(pallet) == accepted["request"]:
            del self._steel.coming[pallet]
            self._steel.queues[station].append(pallet)

    def scan(self) -> Waits[None]:
        """Each scanner lets one pallet by at a time, and new ones in any order."""
        while self._to_scan:
            for station, waiting in self._to_scan.items():
                if station not in self.scanning and not self._scan_return(station) and waiting:
                    self._scan_new(station, *waiting.pop(self._random.randrange(len(waiting))))
            yield 0.2

    def _scan_new(self, station: str, pallet: str, store: str) -> None:
        steel = self._steel
        if steel.coming.get(pallet) != store:
            return
        if pallet in steel.lifted:
            self._to_scan[station].append((pallet, store))
            return
        del steel.coming[pallet]
        steel.queues[station].append(pallet)
        self._arrive(station, pallet, next(iter(steel.loads[pallet])))

    def _scan_return(self, station: str) -> bool:
        steel = self._steel
        for name in steel.set_down if self._driver.is_settled else ():
            pallet = self._driver.engine.state.pallets.get(name)
            is_due = pallet and pallet.where is Where.HANDLING and pallet.at == station
            if is_due and name not in steel.tampered and steel.merge(name, station):
                self._arrive(station, name, name)
                return True
        return False

    def _arrive(self, station: str, pallet: str, label: str) -> None:
        self.scanning[station] = pallet
        self._send({"type": "arrive", "load": label, "station": station})
