"""The connection to the crane under test: commands go out, and every message that it sends is kept."""

import asyncio
import contextlib
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn

from asrsd._core.model.crane import Command, CraneState, Step
from asrsd._core.model.errors import OperationError
from asrsd._core.model.forks import reaching
from asrsd._core.model.site import Site, within_reach
from asrsd._messages.cranes import command_fields, parse_state
from asrsd._messages.fields import BadMessage, encode
from asrsd._mqtt.link import Incoming, Link
from asrsd._mqtt.survey import says_online

MAX_MESSAGES = 100_000
_SLOWER_THAN_MODEL = 3


class Broken(Exception):
    """The crane broke the rule. The text says how."""


class NotTried(Exception):
    """The rule could not be put to the test. The text says why."""


@dataclass(frozen=True, slots=True)
class Observation:
    at_s: float
    message: Incoming
    state: CraneState | None
    """None for the will, and for what cannot be read."""
    is_will: bool


class Connection:
    def __init__(self, site: Site, crane: str, link: Link, slot: str | None) -> None:
        self.site, self.name, self.aisles, self._link = site, crane, site.cranes[crane], link
        self.aisle = site.aisles[site.slots[slot].aisle] if slot else self.aisles[0]
        """The one that it is tried in."""
        every = range(1, self.aisle.crane.forks + 1)
        self.forks = reaching(self.aisle, every, site.slots[slot].index) if slot else every
        """Those that reach the slot."""
        self.slot = slot
        """An empty slot. If there is one, a test pallet waits at the first input station."""
        self.heard: deque[Observation] = deque(maxlen=MAX_MESSAGES)
        self.commands_sent = 0
        self.stalled: str | None = None
        """Why no further command should go."""
        self._latest: CraneState | None = None
        self._watchers: list[asyncio.Queue[Observation]] = []

    async def listen(self) -> NoReturn:
        """Run this beside the rules. It fails, which must stop them, as soon as a daemon is online."""
        while True:
            message = await anext(self._link)
            if message.topic != "status":
                self._keep(message)
            elif says_online(message):
                raise OperationError(
                    f"the daemon of site {self.site.name} is online, and only one may command a crane; "
                    f"drain it and stop it first. The check has sent {self.commands_sent} commands"
                )

    def _keep(self, message: Incoming) -> None:
        try:
            state = parse_state(message.payload or b"")
            is_will = state is None
        except BadMessage:
            state, is_will = None, False
        heard = Observation(asyncio.get_running_loop().time(), message, state, is_will)
        self.heard.append(heard)
        if not message.retained:
            self._latest = state or self._latest
            for watcher in self._watchers:
                watcher.put_nowait(heard)

    @property
    def state(self) -> CraneState:
        if self._latest is None:
            raise NotTried("no readable state was heard")
        return self._latest

    @property
    def is_offline(self) -> bool:
        last = self.heard[-1]
        silent_s = asyncio.get_running_loop().time() - last.at_s
        return last.is_will or silent_s >= self.site.timeouts.crane_silent_s

    async def wait(self, condition: Callable[[Observation], object], timeout_s: float) -> Observation | None:
        """The first message from now on that meets the condition."""
        watcher: asyncio.Queue[Observation] = asyncio.Queue()
        self._watchers.append(watcher)
        try:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(timeout_s):
                    while not condition(heard := await watcher.get()):
                        pass
                    return heard
            return None
        finally:
            self._watchers.remove(watcher)

    async def until(self, condition: Callable[[CraneState], object], timeout_s: float) -> CraneState | None:
        heard = await self.wait(lambda heard: heard.state and condition(heard.state), timeout_s)
        return heard.state if heard else None

    def command(self, steps: Sequence[Step] = ()) -> dict[str, Any]:
        """The next command, as the daemon would write it."""
        command = Command(self.name, self.state.boot, self.state.seq + 1, tuple(steps))
        return command_fields(command, self.site)

    def send(self, command: dict[str, Any]) -> None:
        self.commands_sent += 1
        self._link.publish(f"crane/{self.name}/command", encode(command))

    async def start(self, command: dict[str, Any]) -> CraneState:
        """Send a command, and give the first state that shows it."""
        self.send(command)
        timeout_s = self.site.timeouts.command_alarm_s
        if state := await self.until(lambda state: state.seq == command["seq"], timeout_s):
            return state
        if self.commands_sent == 1:
            self.stalled = "the crane takes no command; may it read them, and may this user send them?"
        raise Broken(f"it did not take command {command['seq']} within {timeout_s:g} s")

    async def run(self, command: dict[str, Any]) -> CraneState:
        """Send a command, and give the state in which it ended."""
        await self.start(command)
        return await self.rest(command)

    async def rest(self, command: dict[str, Any]) -> CraneState:
        timeout_s = self.patience_s(len(command["steps"]))
        if self.state.busy and not await self.until(lambda state: not state.busy, timeout_s):
            self.stalled = "the crane did not end an earlier command"
            raise Broken(f"it was still busy with command {command['seq']} after {timeout_s:.0f} s")
        return self.state

    def patience_s(self, steps: int) -> float:
        step_s = max(self.aisle.x_s[-1], self.aisle.y_s[-1]) + float(self.aisle.slot_fork_s.max())
        change_s = self.aisle.crane.change_s + step_s if self.aisle.crane.name else 0.0
        return self.site.timeouts.command_alarm_s + _SLOWER_THAN_MODEL * (steps * step_s + change_s)

    def trip(self) -> list[Step]:
        """Out to the middle of the rack, and back to the first station."""
        middle = within_reach(self.aisle, (self.aisle.columns + 1) // 2, (self.aisle.levels + 1) // 2)
        slot = self.aisle.slots[int(self.aisle.travel_from(middle).argmin())]
        return [Step("move", slot.name), Step("move", self.aisle.stations[0].name)]
