"""Requests and queries, from the broker to the engine."""

import asyncio
import math
from collections import Counter
from collections.abc import Awaitable, Callable
from functools import partial
from typing import NoReturn

from asrsd._core.model.request import Request
from asrsd._daemon.admissions import Admissions
from asrsd._daemon.control.queries import Queries
from asrsd._daemon.payloads import screen
from asrsd._journal.engine import Engine
from asrsd._messages.outgoing import Sender
from asrsd._mqtt.link import Incoming, Link

QUIET_S = 0.003
MAX_INSTANT_S = 0.012
"""Requests are of one instant until there is a pause of `QUIET_S`, or this long has passed."""
MAX_INSTANT_MESSAGES = 200
BEHIND_AFTER_S = 1.0
_ANSWER_COPIES_EVERY_S = 5.0
_MAX_REMEMBERED_COPIES = 100_000
_MAX_UNSENT_EVENTS = 5000
_MAX_UNSAVED_MESSAGES = 200
_READ_AT_ONCE = 32


class CopyFilter:
    """Keeps senders who repeat from slowing a daemon that is already behind.

    Once messages have been waiting without a break for `BEHIND_AFTER_S`, each is answered at most twice
    in five seconds. Further copies are dropped unread. A sender that missed both answers repeats again.
    """

    def __init__(self) -> None:
        self._waiting_since_s = self._counted_since_s = math.inf
        self._copies: Counter[int] = Counter()

    def note_backlog(self, waiting: bool, now_s: float) -> None:
        self._waiting_since_s = min(self._waiting_since_s, now_s) if waiting else math.inf

    def drops(self, payload: bytes, now_s: float) -> bool:
        if now_s - self._waiting_since_s < BEHIND_AFTER_S:
            return False
        stale = abs(now_s - self._counted_since_s) > _ANSWER_COPIES_EVERY_S
        if stale or len(self._copies) >= _MAX_REMEMBERED_COPIES:
            self._copies.clear()
            self._counted_since_s = now_s
        self._copies[key := hash(payload)] += 1
        return self._copies[key] > 2


class Intake:
    def __init__(
        self,
        engine: Engine,
        admissions: Admissions,
        sender: Sender,
        answer: Callable[[bytes], None],
        settled: Callable[[], Awaitable[None]],
    ) -> None:
        """`sender` is the way back for requests, and `answer` for queries."""
        self._engine, self._admissions, self._sender = engine, admissions, sender
        self._answer, self._settled = answer, settled
        self._queries, self._copies = Queries(engine), CopyFilter()
        self._loop = asyncio.get_running_loop()
        self.stopping = False

    async def run(self, link: Link) -> NoReturn:
        """A message is acknowledged once all that it caused is on disk."""
        engine = self._engine
        while True:
            self._copies.note_backlog(link.unread > 0, self._loop.time())
            messages = [await anext(link), *link.waiting(_READ_AT_ONCE - 1)]
            if self.stopping:
                continue
            requests = self._screen(messages)
            if any(request.type != "announce" for request in requests) and self._a_crane_is_idle():
                await self._gather_instant(link, messages, requests)
            await self._admissions.submit([(request, self._sender) for request in requests])
            engine.after_batch(partial(link.acknowledge, messages))
            if len(engine.batch.messages) + len(engine.batch.replies) >= _MAX_UNSAVED_MESSAGES:
                await self._settled()
            await link.flush(_MAX_UNSENT_EVENTS)
            if link.unread:
                await asyncio.sleep(0)

    def _screen(self, messages: list[Incoming]) -> list[Request]:
        """The new requests. Everything else is answered here."""
        requests, now_s = [], self._loop.time()
        for message in messages:
            if message.payload is None or self._copies.drops(message.payload, now_s):
                continue
            if message.topic == "query":
                self._queries.handle(message.payload, self._answer)
            elif request := screen(self._engine, message.payload, self._sender):
                requests.append(request)
        return requests

    def _a_crane_is_idle(self) -> bool:
        return any(crane.online and not crane.cycle for crane in self._engine.state.cranes.values())

    async def _gather_instant(self, link: Link, messages: list[Incoming], requests: list[Request]) -> None:
        """Wait for the rest of a truck's order, so that an idle crane does not set off on its first line."""
        until_s = self._loop.time() + MAX_INSTANT_S
        while len(messages) < MAX_INSTANT_MESSAGES and self._loop.time() < until_s:
            await asyncio.sleep(0 if link.unread else QUIET_S)
            if not (more := link.waiting(_READ_AT_ONCE)):
                return
            messages += more
            requests += self._screen(more)
