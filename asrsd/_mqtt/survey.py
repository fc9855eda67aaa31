"""Who is on the broker. This only listens."""

import asyncio
import contextlib
import secrets
from dataclasses import dataclass, field

from asrsd._core.model.conveyor import Network
from asrsd._core.model.site import Site
from asrsd._messages.conveyors import StateReader
from asrsd._messages.cranes import parse_state
from asrsd._messages.fields import BadMessage, decode
from asrsd._mqtt.broker import Broker
from asrsd._mqtt.link import Incoming, connect
from asrsd._mqtt.topics import state_topics

_MAX_STRANGERS = 20


@dataclass
class CraneAnswer:
    answers: bool = False
    mode: str | None = None
    problem: str | None = "no state was heard"


@dataclass
class ConveyorAnswer:
    answers: bool = False
    stopped: tuple[tuple[str, str], ...] = ()
    problem: str | None = "no state was heard"


@dataclass
class Survey:
    cranes: dict[str, CraneAnswer]
    daemon_online: bool = False
    unknown_cranes: list[str] = field(default_factory=list)
    """They report, but the site file has no such crane."""
    conveyors: dict[str, ConveyorAnswer] = field(default_factory=dict)
    unknown_conveyors: list[str] = field(default_factory=list)

    @property
    def silent(self) -> list[tuple[str, str]]:
        """The kind and name of each machine that has given no usable state."""
        cranes = [("crane", name) for name, crane in self.cranes.items() if not crane.answers]
        return cranes + [("conveyor", name) for name, plc in self.conveyors.items() if not plc.answers]

    def hear(self, message: Incoming, network: Network) -> None:
        if message.topic == "status":
            self.daemon_online = says_online(message)
            return
        kind, name, _ = message.topic.split("/", 2)
        unknown = self.unknown_cranes if kind == "crane" else self.unknown_conveyors
        if message.retained:
            return  # It may be years old.
        if kind == "crane" and name in self.cranes:
            self.cranes[name] = _answer(message.payload or b"")
        elif kind == "conveyor" and name in self.conveyors:
            self.conveyors[name] = _conveyor_answer(StateReader(network, name), message.payload or b"")
        elif name not in unknown and len(unknown) < _MAX_STRANGERS:
            unknown.append(name)


def says_online(status: Incoming) -> bool:
    try:
        return decode(status.payload or b"").get("online") is True
    except BadMessage:
        return False


def _answer(payload: bytes) -> CraneAnswer:
    try:
        state = parse_state(payload)
    except BadMessage as bad:
        return CraneAnswer(problem=f"its state is unreadable: {bad.message}")
    return CraneAnswer(True, state.mode, None) if state else CraneAnswer(problem="it went offline")


def _conveyor_answer(reader: StateReader, payload: bytes) -> ConveyorAnswer:
    try:
        state = reader.read(payload)
    except BadMessage as bad:
        return ConveyorAnswer(problem=f"its state is unreadable: {bad.message}")
    return ConveyorAnswer(True, state.stopped, None) if state else ConveyorAnswer(problem="it went offline")


async def survey(broker: Broker, site: Site) -> Survey:
    """Listen until every crane and conveyor has answered, or for as long as the daemon would wait for one."""
    found = Survey({name: CraneAnswer() for name in site.cranes})
    found.conveyors = {name: ConveyorAnswer() for name in site.network.points_of}
    topics = ["status", *state_topics(site)]
    async with connect(broker, f"check-{secrets.token_hex(4)}", topics, retained=True) as link:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(site.timeouts.crane_silent_s):
                while found.silent:
                    found.hear(await anext(link), site.network)
    return found
