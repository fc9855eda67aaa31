"""Sending a stream to a live daemon, as a WMS should.

A request is repeated until it has an event, and then slowly until it has a final one. One that
depends on another goes only once that is answered. Few are open at a time, so the stream never
runs far ahead of the cranes.
"""

import asyncio
import contextlib
import secrets
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from asrsd._core.model.event import FINAL
from asrsd._core.model.request import Request
from asrsd._files.site import Config
from asrsd._mqtt.link import Link, connect, keep_connected
from asrsd._mqtt.messages.events import event_from
from asrsd._mqtt.messages.fields import BadMessage, decode, encode
from asrsd._mqtt.messages.requests import TIME_FIELDS, request_fields
from asrsd_sim._sender import Turnaround

OPEN_AN_AISLE = 50
_REPEAT_S = 1.0
_REPEAT_SLOWLY_S = 5.0


@dataclass(slots=True)
class _Open:
    request: Request
    payload: bytes
    repeat_at: float = 0.0


class Feed:
    def __init__(self, config: Config, speed: float, ahead: int | None = None) -> None:
        self._config, self._speed = config, speed
        self._ahead = ahead or OPEN_AN_AISLE * len(config.layout.aisles)
        self.counts = Counter(requests=0, completed=0, rejected=0, failed=0, cancelled=0)
        self.problems: dict[str, str] = {}
        """The first message of each error code."""
        self.progress: Callable[[int], None] = lambda ended: None
        self._open: dict[str, _Open] = {}
        self._unanswered: dict[str, Request] = {}
        self._ready: deque[Request] = deque()
        self._turnaround = Turnaround()
        self._link: Link | None = None
        self._news = asyncio.Event()

    async def run(self, stream: Iterable[tuple[float, Request]]) -> None:
        """Returns when every request has ended."""
        async with asyncio.TaskGroup() as group:
            background = [group.create_task(keep_connected(self._listen)), group.create_task(self._repeat())]
            await self._until(lambda: self._link is not None)
            began, origin_s = time.time(), None
            for time_s, request in stream:
                origin_s = time_s if origin_s is None else origin_s
                if (wait_s := began + (time_s - origin_s) / self._speed - time.time()) > 0:
                    await asyncio.sleep(wait_s)
                # Stays and deadlines keep their length in crane cycles, however late the request goes out.
                now = time.time()
                times = {
                    name: now + (moment - time_s) / self._speed
                    for name in TIME_FIELDS
                    if (moment := getattr(request, name)) is not None
                }
                self.counts["requests"] += 1
                self._ready.append(replace(request, **times))
                self._send_ready()
                await self._until(lambda: not self._ready)
            await self._until(lambda: not self._open and not self._ready)
            for task in background:
                task.cancel()

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            self._news.clear()
            await self._news.wait()

    def _send_ready(self) -> None:
        while self._ready and self._may_go(request := self._ready[0]):
            self._ready.popleft()
            if not self._turnaround.holds(request):
                self._open[request.id] = entry = _Open(request, encode(request_fields(request)))
                self._unanswered[request.id] = request
                self._send(entry)

    def _may_go(self, request: Request) -> bool:
        if len(self._open) >= self._ahead and request.type in ("store", "retrieve", "move"):
            return False
        return not any(_depends(request, other) for other in self._unanswered.values())

    def _send(self, entry: _Open) -> None:
        entry.repeat_at = time.monotonic() + (
            _REPEAT_S if entry.request.id in self._unanswered else _REPEAT_SLOWLY_S
        )
        if self._link:
            self._link.publish("request", entry.payload)

    async def _repeat(self) -> None:
        while True:
            await asyncio.sleep(_REPEAT_S / 4)
            for entry in self._open.values():
                if entry.repeat_at <= time.monotonic():
                    self._send(entry)

    async def _listen(self) -> None:
        async with connect(self._config.broker, f"feed-{secrets.token_hex(4)}", ["event"]) as link:
            self._link = link
            self._news.set()
            async for message in link:
                with contextlib.suppress(BadMessage):
                    self._hear(decode(message.payload or b""))
                self._send_ready()
                self._news.set()

    def _hear(self, fields: dict[str, object]) -> None:
        id, error = fields.get("request"), fields.get("error")
        entry = self._open.get(id) if isinstance(id, str) else None
        if entry is None or (isinstance(error, dict) and error.get("code") == "try_later"):
            return
        event, status = event_from(fields), str(fields.get("status"))
        if event is None and status != "invalid":
            return
        if self._unanswered.pop(entry.request.id, None):
            entry.repeat_at = time.monotonic() + _REPEAT_SLOWLY_S
        if event:
            self._ready.extendleft(reversed(self._turnaround.hear(event)))
        if event is None or status in FINAL:
            del self._open[entry.request.id]
            self.counts["rejected" if event is None else status] += 1
            if isinstance(error, dict):
                self.problems.setdefault(str(error.get("code")), f"request {id}: {error.get('message')}")
            self.progress(self.counts.total() - self.counts["requests"])


def _depends(request: Request, on: Request) -> bool:
    same_load = request.load is not None and request.load == on.load
    same_product = request.sku is not None and request.sku == on.sku and request.type != on.type
    return same_load or same_product or request.request == on.id
