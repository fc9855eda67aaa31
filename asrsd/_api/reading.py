"""The API's questions. They tell only of what is on disk, and take turns so that no crane waits for them."""

import asyncio
import contextlib
from collections.abc import Iterator
from itertools import accumulate
from typing import Literal

from asrsd._api.pace import Pace
from asrsd._core.controller.effects import Effects, Refusal
from asrsd._core.controller.inputs import Input, Start
from asrsd._core.model.event import FINAL
from asrsd._daemon.control.views import PAGE_BYTES
from asrsd._daemon.daemon import Daemon
from asrsd._http.access import Denied
from asrsd._messages.fields import encode

MAX_WAITING = 128
"""Fewer than the connections, so that there is always room to send a request."""
_PAGE_ITEMS = 500

Feed = Literal["events", "stock_changes"]
_Awaited = Feed | tuple[str]
"""A feed, or the end of the request with this id."""


class Readers:
    def __init__(self, daemon: Daemon) -> None:
        self._daemon, self._engine, self._loop = daemon, daemon.engine, asyncio.get_running_loop()
        self._waiting: dict[_Awaited, set[asyncio.Event]] = {}
        self._polls = 0
        self._pace = Pace()

    def hear(self, cause: Input, effects: Effects) -> None:
        """A listener of the commit loop."""
        if not self._waiting:
            return
        news: list[_Awaited] = [(event.request,) for event in effects.events if event.status in FINAL]
        if effects.events:
            news.append("events")
        if effects.stock:
            news.append("stock_changes")
        # A write that failed may have reached the disk, unheard. A start follows it.
        for awaited in self._waiting if isinstance(cause, Start) else news:
            for woken in self._waiting.get(awaited, ()):
                woken.set()

    async def view(self, op: str, arguments: object) -> bytes:
        """The result of a control op that changes nothing."""
        engine, show = self._engine, self._daemon.control.ops[op].now
        assert show
        answer: bytes | Refusal
        while True:
            async with self._pace.turn():
                controller = engine.controller
                try:
                    answer = encode(show(engine, arguments))
                except Refusal as refusal:
                    answer = refusal
            await self._daemon.settled()
            if engine.controller is controller:  # Otherwise it told of a batch that was lost.
                break
        if isinstance(answer, Refusal):
            raise Denied(404, answer.code, answer.message)
        return answer

    async def request(self, id: str, wait_s: float) -> bytes:
        until_s = self._loop.time() + wait_s
        with contextlib.ExitStack() as stack:
            woken = None
            while True:
                async with self._pace.turn():
                    row = self._engine.journal.request(id)
                if row is None:
                    raise Denied(404, "unknown_request", f"the journal has no request {id}")
                if row.ended_s is not None or self._loop.time() >= until_s:
                    return row.event.encode()
                woken = woken or stack.enter_context(self._poll((id,)))
                await _until(woken, until_s)

    async def page(self, feed: Feed, since: int, wait_s: float) -> bytes:
        until_s = self._loop.time() + wait_s
        with contextlib.ExitStack() as stack:
            woken = None
            while True:
                header = self._engine.state.header
                if since < (header.event_seq if feed == "events" else header.stock_number):
                    if wait_s:
                        await self._pace.ration()
                    async with self._pace.turn():
                        if saved := self._saved(feed, since):
                            return _page(header.epoch, saved)
                if self._loop.time() >= until_s:
                    return _page(header.epoch, [])
                woken = woken or stack.enter_context(self._poll(feed))
                await _until(woken, until_s)

    def _saved(self, feed: Feed, since: int) -> list[tuple[int, str]]:
        journal, header = self._engine.journal, self._engine.state.header
        if feed == "events":
            return journal.events(max(since, header.epoch_after_seq), _PAGE_ITEMS + 1)
        changes = journal.stock_changes(header.epoch, since, _PAGE_ITEMS + 1)
        return [(number, text) for number, _, text in changes]

    @contextlib.contextmanager
    def _poll(self, awaited: _Awaited) -> Iterator[asyncio.Event]:
        if self._polls >= MAX_WAITING:
            raise Denied(503, "try_later", f"{MAX_WAITING} calls with wait_s are waiting already")
        self._polls += 1
        waiting = self._waiting.setdefault(awaited, set())
        waiting.add(woken := asyncio.Event())
        try:
            yield woken
        finally:
            self._polls -= 1
            waiting.remove(woken)
            if not waiting:
                del self._waiting[awaited]


def _page(epoch: str, saved: list[tuple[int, str]]) -> bytes:
    """The page of the query of that name. The saved texts are joined unread, since polls ask so often."""
    texts = [text.encode() for _, text in saved[:_PAGE_ITEMS]]
    count = max(sum(size <= PAGE_BYTES for size in accumulate(len(text) + 1 for text in texts)), 1)
    following = saved[count - 1][0] if count < len(saved) else None
    return b'{"epoch":%b,"items":[%b],"next":%b}' % (
        encode(epoch),
        b",".join(texts[:count]),
        encode(following),
    )


async def _until(woken: asyncio.Event, until_s: float) -> None:
    with contextlib.suppress(TimeoutError):
        async with asyncio.timeout_at(until_s):
            await woken.wait()
    woken.clear()
