"""Who is on the broker. This only listens."""

import asyncio
import contextlib
import secrets
from dataclasses import dataclass, field

from asrsd._core.model.site import Site
from asrsd._messages.cranes import parse_state
from asrsd._messages.fields import BadMessage, decode
from asrsd._mqtt.broker import Broker
from asrsd._mqtt.link import Incoming, connect

_MAX_STRANGERS = 20


@dataclass
class CraneAnswer:
    answers: bool = False
    mode: str | None = None
    problem: str | None = "no state was heard"


@dataclass
class Survey:
    cranes: dict[str, CraneAnswer]
    daemon_online: bool = False
    unknown_cranes: list[str] = field(default_factory=list)
    """They report, but the site file has no such crane."""

    def hear(self, message: Incoming) -> None:
        if message.topic == "status":
            self.daemon_online = says_online(message)
            return
        name = message.topic.split("/")[1]
        if message.retained:
            return  # It may be years old.
        if name in self.cranes:
            self.cranes[name] = _answer(message.payload or b"")
        elif name not in self.unknown_cranes and len(self.unknown_cranes) < _MAX_STRANGERS:
            self.unknown_cranes.append(name)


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


async def survey(broker: Broker, site: Site) -> Survey:
    """Listen until every crane has answered, or for as long as the daemon would wait for one."""
    found = Survey({name: CraneAnswer() for name in site.cranes})
    topics = ["status", "crane/+/state"]
    async with connect(broker, f"check-{secrets.token_hex(4)}", topics, retained=True) as link:
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(site.timeouts.crane_silent_s):
                while not all(crane.answers for crane in found.cranes.values()):
                    found.hear(await anext(link))
    return found
