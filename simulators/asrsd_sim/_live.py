"""The simulated cranes on a broker. Each has its own connection and its own will, as a real one would."""

import asyncio
import contextlib
import itertools
import secrets
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from random import Random
from typing import NoReturn

import structlog

from asrsd._core.model.crane import Step
from asrsd._files.site import Config
from asrsd._mqtt.link import Link, connect, keep_connected
from asrsd._mqtt.messages.cranes import OFFLINE, parse_command, state_fields
from asrsd._mqtt.messages.events import event_from
from asrsd._mqtt.messages.fields import BadMessage, decode, encode
from asrsd_sim._conveyors import Conveyors
from asrsd_sim._crane import SimCrane
from asrsd_sim._faults import Fault, Injected, delays_s, inject
from asrsd_sim._scanners import Scanners

HEARTBEAT_S = 1.0
_TROUBLE, _LATE_S = 0.5, 3.0

_log = structlog.get_logger()


def new_boot() -> int:
    return secrets.randbits(31)


class LiveCrane:
    def __init__(self, floor: "Floor", crane: SimCrane) -> None:
        self._floor, self.crane, self.name = floor, crane, crane.aisle.name
        self.ambush: Callable[[], None] | None = None
        """Called before each report, while a fault waits for its moment."""
        self._link: Link | None = None
        self._stepping: asyncio.TimerHandle | None = None

    async def run(self) -> NoReturn:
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
            wait_s = self.crane.step_s() / self._floor.speed
            self._stepping = asyncio.get_running_loop().call_later(wait_s, self._finish_step)
        if self.crane.needs_new_boot:
            self.crane.reboot(new_boot())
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
        for delay_s in delays_s(self._floor.random, _TROUBLE, _LATE_S):
            asyncio.get_running_loop().call_later(delay_s, deliver, payload)

    def _finish_step(self) -> None:
        self._stepping, step = None, self.crane.steps[self.crane.done]
        self.crane.finish_step()
        if self.crane.error:
            _log.warning("step failed", crane=self.name, do=step.do, at=step.at, error=self.crane.error)
        else:
            self._floor.stepped(step)
        self.report()

    async def _session(self) -> None:
        topic = f"crane/{self.name}"
        will = (f"{topic}/state", OFFLINE, False)
        async with connect(
            self._floor.config.broker, f"sim-{self.name}", [f"{topic}/command"], will=will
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
            command = parse_command(payload, self.name, self._floor.config.layout)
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


class Floor:
    """All cranes of a site, with their conveyors and, if `scan` is set, their scanners."""

    def __init__(self, config: Config, rack: Mapping[str, str], speed: float, scan: bool = True) -> None:
        self.config, self.speed, self._scan = config, speed, scan
        site = config.layout
        self._conveyors = Conveyors(site)
        self.cranes = {
            name: LiveCrane(self, SimCrane(site, name, self._conveyors, new_boot(), rack))
            for name in site.aisles
        }
        self.changes = 0
        """Grows whenever the rack may have changed."""
        self.random = Random()
        self._scanners = Scanners(site, speed)
        self._epoch: object = None

    def rack(self) -> dict[str, str]:
        """The pallet in each occupied slot."""
        return {slot: pallet for live in self.cranes.values() for slot, pallet in live.crane.rack.items()}

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            group.create_task(keep_connected(self._hear_events))
            for live in self.cranes.values():
                group.create_task(live.run())

    async def strike(self, faults: Sequence[Fault], every_s: float, lasts_s: float) -> None:
        """Inject these faults in turn. One that needs a crane at work waits until the next is due."""
        for fault in itertools.cycle(faults):
            await asyncio.sleep(every_s)
            for live in self.random.sample(list(self.cranes.values()), len(self.cranes)):
                live.ambush = partial(self._try, fault, live, lasts_s)
                live.report()
                if live.ambush is None:
                    break

    def _try(self, fault: Fault, live: LiveCrane, lasts_s: float) -> None:
        if injected := inject(fault, live.crane, self.random):
            for each in self.cranes.values():
                each.ambush = None
            self.changes += 1
            _log.warning("fault injected", fault=fault.value, what=injected.what)
            if injected.end:
                asyncio.get_running_loop().call_later(lasts_s, _end, injected, live)

    def stepped(self, step: Step) -> None:
        self.changes += 1
        if self._scan and step.do == "drop" and step.at in self.config.layout.stations:
            self._scanners.set_down(step)

    async def _hear_events(self) -> None:
        async with connect(self.config.broker, "sim-conveyors", ["event"]) as link:
            self._scanners.link = link
            async for message in link:
                with contextlib.suppress(BadMessage):
                    self._hear(decode(message.payload or b""))

    def _hear(self, fields: dict[str, object]) -> None:
        if (event := event_from(fields)) is None:
            return
        if fields["epoch"] != self._epoch:
            self._epoch = fields["epoch"]
            self._conveyors.forget()
        self._conveyors.hear(event)
        if self._scan:
            self._scanners.hear(event)
