"""The floor on a broker. Each machine has its own connection and its own will, as a real one would."""

import asyncio
import contextlib
import itertools
import secrets
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from random import Random
from typing import NoReturn

import structlog

from asrsd._core.model.alarms import AlarmCode
from asrsd._core.model.crane import Step
from asrsd._core.model.event import FINAL, Event
from asrsd._files.site.config import Config
from asrsd._messages.cranes import OFFLINE, parse_command, state_fields
from asrsd._messages.events import event_from
from asrsd._messages.fields import BadMessage, decode, encode
from asrsd._mqtt.link import Link, connect, keep_connected
from asrsd_sim._crane import SimCrane
from asrsd_sim._faults import Fault, Injected, delays_s, inject
from asrsd_sim._floor import Equipment, Scan
from asrsd_sim._live_belts import LiveConveyor
from asrsd_sim._loading import EventFedFloor

HEARTBEAT_S = 1.0
_TROUBLE, _LATE_S = 0.5, 3.0
_REPEAT_S = 2.0
_EVENT_LAG_S = 0.2

_log = structlog.get_logger()


def new_boot() -> int:
    return secrets.randbits(31)


class LiveCrane:
    def __init__(self, site: "LiveFloor", crane: SimCrane) -> None:
        self._site, self.crane, self.name = site, crane, crane.name
        self.ambush: Callable[[], None] | None = None
        """Called before each report, while a fault waits for its moment."""
        self._link: Link | None = None
        self._stepping: asyncio.TimerHandle | None = None

    async def run(self) -> None:
        await keep_connected(self._session, crane=self.name)

    def report(self) -> None:
        """Publish the state, and see that the present step, if any, is under way."""
        if self.ambush:
            self.ambush()
        moving = self.crane.busy and not self.crane.stalled
        if self._stepping and not moving:
            self._stepping.cancel()
            self._stepping = None
        if moving and not self._stepping:
            wait_s = self.crane.step_s() / self._site.speed
            self._stepping = asyncio.get_running_loop().call_later(wait_s, self._finish_step)
        if self.crane.needs_new_boot:
            self.crane.reboot(new_boot())
        self._show()

    def _show(self) -> None:
        self._pass_on(self._publish, encode(state_fields(self.crane.state())))

    def _publish(self, state: bytes) -> None:
        if self._link:
            self._link.publish(f"crane/{self.name}/state", state)

    def _pass_on(self, deliver: Callable[[bytes], None], payload: bytes) -> None:
        if self.crane.cut_off:
            return
        if not self.crane.noisy:
            deliver(payload)
            return
        for delay_s in delays_s(self._site.random, _TROUBLE, _LATE_S):
            asyncio.get_running_loop().call_later(delay_s, deliver, payload)

    def _finish_step(self) -> None:
        self._stepping = None
        for done in self.crane.finish_step():
            self._site.stepped(done)
        if self.crane.error:
            step = self.crane.steps[self.crane.done]
            _log.warning("step failed", crane=self.name, do=step.do, at=step.at, error=self.crane.error)
        self.report()

    async def _session(self) -> None:
        topic = f"crane/{self.name}"
        will = (f"{topic}/state", OFFLINE, False)
        async with connect(
            self._site.config.broker, f"sim-{self.name}", [f"{topic}/command"], will=will
        ) as link:
            self._link = link
            heartbeat = asyncio.create_task(self._beat())
            try:
                async for message in link:
                    self._pass_on(self._obey, message.payload or b"")
            finally:
                heartbeat.cancel()
                self._link = None
                link.publish(*will)
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(1):
                        await link.flush()

    async def _beat(self) -> NoReturn:
        while True:
            self.report()
            await asyncio.sleep(HEARTBEAT_S)

    def _obey(self, payload: bytes) -> None:
        try:
            command = parse_command(payload, self.name, self._site.config.layout)
        except BadMessage as bad:
            _log.warning("unreadable command", crane=self.name, why=bad.message)
            return
        if self.crane.receive(command):
            self.report()


def _end(injected: Injected, live: LiveCrane) -> None:
    if injected.end:
        injected.end()
    _log.info("fault over", what=injected.what)
    live.report()


class LiveFloor:
    """All cranes of a site, with their conveyors and, if `scan` is set, their scanners."""

    def __init__(
        self,
        config: Config,
        rack: Mapping[str, str],
        speed: float,
        scan: bool = True,
        equipment: Equipment | None = None,
        pickers: bool = False,
    ) -> None:
        """With `pickers`, it sends `done` once a pallet has stood at a work station for `work_s`."""
        self.config, self.speed, self._pickers = config, speed, pickers
        self.floor = EventFedFloor(config.layout, equipment or Equipment(), self, rack, new_boot(), scan)
        self.cranes = {name: LiveCrane(self, crane) for name, crane in self.floor.cranes.items()}
        plcs = config.layout.network.points_of
        self.conveyors = {name: LiveConveyor(self.floor.belts, name, HEARTBEAT_S) for name in plcs}
        self.changes = 0
        """Grows whenever the rack may have changed."""
        self.random = Random()
        self._link: Link | None = None
        self._unanswered: dict[str, Callable[[], object]] = {}
        """What to do when each of the simulator's own requests ends."""
        self._epoch: object = None

    def rack(self) -> dict[str, str]:
        """The pallet in each occupied slot."""
        return {slot: pallet for crane in self.floor.cranes.values() for slot, pallet in crane.rack.items()}

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            group.create_task(keep_connected(self._hear_events))
            for live in self.cranes.values():
                group.create_task(live.run())
            for conveyor in self.conveyors.values():
                group.create_task(conveyor.run(self.config.broker))

    # Faults

    async def strike(self, faults: Sequence[Fault], every_s: float, lasts_s: float) -> None:
        """Inject these faults in turn. One that needs work under way waits until the next is due."""
        for fault in itertools.cycle(faults):
            await asyncio.sleep(every_s)
            for live in self.random.sample(list(self.cranes.values()), len(self.cranes)):
                live.ambush = partial(self._try, fault, live, lasts_s)
                live.report()
                if live.ambush is None:
                    break

    def _try(self, fault: Fault, live: LiveCrane, lasts_s: float) -> None:
        if (injected := inject(fault, self.floor, live.crane, self.random)) is None:
            return
        for each in self.cranes.values():
            each.ambush = None
        self.changes += 1
        _log.warning("fault injected", fault=fault.value, what=injected.what)
        if injected.end:
            asyncio.get_running_loop().call_later(lasts_s, _end, injected, live)
        if fault is Fault.TURNED_AWAY:
            self._cancel_store(injected.pallets[0])
        elif fault is Fault.HASTY_OPERATOR and self._link:
            for code in AlarmCode:
                order = {"id": f"sim-{secrets.token_hex(8)}", "op": "clear", "alarm": code}
                self._link.publish("control", encode(order))

    def _cancel_store(self, pallet: str) -> None:
        """A cancel is rejected while a pick is in flight, so it is tried until the store has ended."""
        if store := self.floor.store_of(pallet):
            again = partial(asyncio.get_running_loop().call_later, _REPEAT_S, self._cancel_store, pallet)
            self._request({"type": "cancel", "request": store}, again)

    # What the floor and its cranes call

    def after(self, delay_s: float, act: Callable[[], object]) -> None:
        asyncio.get_running_loop().call_later(delay_s / self.speed, act)

    def sensed(self, crane: str) -> None:
        self.cranes[crane].report()

    def scanned(self, scan: Scan) -> None:
        fields = {"type": "arrive", "station": scan.station, "load": scan.label, "height_m": scan.height_m}
        given = {name: value for name, value in fields.items() if value is not None}
        self._request(given, partial(self.floor.scan_answered, scan))

    def stepped(self, step: Step) -> None:
        self.changes += 1
        if step.do == "drop" and step.at in self.config.layout.stations:
            wait_s = max(self.config.layout.handling_s / self.speed, _EVENT_LAG_S)
            asyncio.get_running_loop().call_later(wait_s, self.floor.handled, step.load or "", step.at)

    # Requests and events

    def _request(self, fields: Mapping[str, object], ended: Callable[[], object], id: str = "") -> None:
        id = id or f"sim-{secrets.token_hex(8)}"
        self._unanswered[id] = ended
        self._repeat(id, encode({"id": id, **fields}))

    def _pick(self, event: Event) -> None:
        """The request is named after the event, so that a copy of the event ends no later visit."""
        stop = self.config.layout.network.stops.get(event.station or "")
        if stop and stop.role == "work":
            done, id = {"type": "done", "load": event.load}, f"sim-done-{self._epoch}-{event.seq}"
            self.after(stop.work_s, partial(self._request, done, lambda: None, id))

    def _repeat(self, id: str, payload: bytes) -> None:
        if id in self._unanswered:
            if self._link:
                self._link.publish("request", payload)
            asyncio.get_running_loop().call_later(_REPEAT_S, self._repeat, id, payload)

    async def _hear_events(self) -> None:
        async with connect(self.config.broker, "sim-conveyors", ["event"]) as link:
            self._link = link
            try:
                async for message in link:
                    with contextlib.suppress(BadMessage):
                        self._hear(decode(message.payload or b""))
            finally:
                self._link = None

    def _hear(self, fields: dict[str, object]) -> None:
        if (event := event_from(fields)) is None:
            return
        if fields["epoch"] != self._epoch:
            self._epoch = fields["epoch"]
            self.floor.begin_epoch()
        self.floor.hear(event)
        if event.status in FINAL and (ended := self._unanswered.pop(event.request, None)):
            ended()
        if self._pickers and (event.type, event.status) == ("retrieve", "completed"):
            self._pick(event)
        station = self.config.layout.stations.get(event.station or "")
        if station and (live := self.cranes[self.config.layout.crane_of[station.aisle]]).ambush:
            live.report()
