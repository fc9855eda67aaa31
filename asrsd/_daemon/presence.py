"""The `status` topic, and through it the rule that one daemon commands a site.

The broker lets one connection at a time have the client id that commands the cranes. A daemon
announces itself on that connection before it sends anything else. So whoever takes the id has, by
then, been sent the announcement of the daemon that it displaced, and gives way.

To displace nobody, a daemon also looks before it connects. A retained `online` proves nothing, since
a broker that crashed has sent no will. So the daemon publishes that status again as a probe, and the
owner answers if it is alive. Only `status` is used, because every daemon's role may read and write it.

With a standby, the lease decides instead. Each status then has its term, and the later term keeps the ids.
"""

import asyncio
import contextlib
import hashlib
import secrets
import socket
from collections.abc import AsyncIterator
from typing import Any, NoReturn

import structlog

from asrsd._core.model.errors import OperationError
from asrsd._daemon.standby.turn import LeaseTurn
from asrsd._journal.engine import VERSION, Engine
from asrsd._journal.standby.log import Deposed
from asrsd._messages.cranes import OFFLINE
from asrsd._messages.fields import BadMessage, decode, encode, iso
from asrsd._mqtt.link import MAX_INBOX, RETRY_REFUSED_S, Incoming, Link, connect

ANSWER_WITHIN_S = 2.0
_PREDECESSOR_ANSWERS_WITHIN_S = 0.25
"""We hold the lock of its state folder, so it is dead, unless the whole computer was cloned."""
_GIVE_WAY_S = 3 * RETRY_REFUSED_S

Json = dict[str, Any]

_log = structlog.get_logger()


class AnotherDaemon(OperationError):
    """Another daemon answers for the site."""


class Presence:
    def __init__(self, engine: Engine, turn: LeaseTurn | None) -> None:
        self._engine, self._turn = engine, turn
        self.instance = turn.node.me.instance if turn else secrets.token_hex(8)
        folder = engine.journal.path.parent.resolve()
        self._folder_id = hashlib.blake2b(
            b"%d " % folder.stat().st_ino + bytes(folder), digest_size=6
        ).hexdigest()
        self._attempts = 0
        self._status: bytes | None = None
        """What this daemon last announced."""
        self._unproven: Json | None = None
        """Another daemon's retained `online`."""

    @contextlib.asynccontextmanager
    async def listening(self) -> AsyncIterator[Link]:
        """A connection for `check` and `answer_probes`. Its client id is this process's own."""
        self._attempts += 1
        self._unproven, broker = None, self._engine.config.broker
        async with connect(broker, f"status-{self.instance}", [], optional=["status"], retained=True) as link:
            if self._status is None and self._attempts > 1 and not self._turn:
                # The broker has just come back. A daemon that was in command before must get there first.
                await asyncio.sleep(_GIVE_WAY_S)
            yield link

    async def check(self, link: Link) -> None:
        """Raises AnotherDaemon if one has been heard on this connection, or answers now."""
        await link.round_trip()
        for message in link.waiting(MAX_INBOX):
            self._hear(message)
        if other := self._unproven:
            is_predecessor = other.get("folder_id") == self._folder_id
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(
                    _PREDECESSOR_ANSWERS_WITHIN_S if is_predecessor else ANSWER_WITHIN_S
                ):
                    await (self._probe(link, other) if "instance" in other else self._query(other))
            # If this process stalled, the time may have run out with the answer still unread.
            self._unproven = None
            await self.check(link)

    def _hear(self, message: Incoming) -> None:
        status = status_fields(message)
        if status.get("online") is not True or self._is_of_an_earlier_term(status):
            self._unproven = None
        elif "probe" not in status and status.get("instance") != self.instance:
            if not message.retained:
                raise self._refusal(status)
            self._unproven = status

    def _is_of_an_earlier_term(self, status: Json) -> bool:
        """Raises Deposed if it is of a later one."""
        if self._turn is None or (term := term_of(status)) is None:
            return False
        if term > self._turn.term:
            raise Deposed(f"{status.get('active')!s:.80} has told the broker that it is active")
        return term < self._turn.term

    async def _probe(self, link: Link, other: Json) -> None:
        link.publish("status", encode(other | {"probe": self.instance}))
        while self._unproven:
            self._hear(await anext(link))

    async def _query(self, other: Json) -> None:
        """Release 0.1.0 knows no probe, but it answers a query, if this role may send one."""
        broker, id = self._engine.config.broker, f"probe-{self.instance}"
        async with connect(broker, id, [], optional=["answer"]) as link:
            link.publish("query", encode({"id": id, "op": "requests", "after": 2**62}))
            async for message in link:
                if status_fields(message).get("id") == id:
                    raise self._refusal(other)

    def _refusal(self, other: Json) -> AnotherDaemon:
        known = [f"{key} {other[key]!r:.80}" for key in ("host", "instance", "version") if key in other]
        return AnotherDaemon(
            f"another asrsd ({', '.join(known) or 'it gives no details'}) is running site "
            f"{self._engine.config.site} on this broker, so this one stops. "
            "Stop that one first, or give this one another site name or broker."
        )

    @contextlib.asynccontextmanager
    async def online(self, floor: Link) -> AsyncIterator[None]:
        """Announce this daemon on the connection that commands the cranes."""
        engine = self._engine
        status = {"online": True, "epoch": engine.state.header.epoch, "version": VERSION}
        status |= {"instance": self.instance, "host": socket.gethostname(), "folder_id": self._folder_id}
        status |= {"active": self._turn.name, "term": self._turn.term} if self._turn else {}
        self._status = encode(status | {"time": iso(engine.clock.time())})
        try:
            floor.publish("status", self._status, retain=True)
            await floor.flush()
            floor.raise_if_lost()
            yield
        finally:
            # A connection that is closed in good order sends no will.
            floor.publish("status", OFFLINE, retain=True)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(1):
                    await floor.flush()

    async def answer_probes(self, link: Link, floor: Link) -> NoReturn:
        """Answers go out on `floor`, so a daemon that has lost that connection gives none."""
        while True:
            status = status_fields(await anext(link))
            if self._status and "probe" in status and status["probe"] != self.instance:
                _log.warning("another daemon has tried to start", instance=f"{status['probe']!s:.80}")
                floor.publish("status", self._status)
            elif self._status and (status.get("online") is False or self._is_of_an_earlier_term(status)):
                # It was an earlier connection's will, or a deposed daemon that did not know it yet.
                floor.publish("status", self._status, retain=True)


def term_of(status: Json) -> int | None:
    term = status.get("term")
    return term if isinstance(term, int) and 0 <= term < 2**62 else None


def status_fields(message: Incoming) -> Json:
    try:
        return decode(message.payload or b"")
    except BadMessage:
        return {}
