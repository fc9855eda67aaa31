"""Sending a stream to a live daemon, as a WMS should.

A request is repeated until it has a final event, each time after twice as long, so that a slow
daemon gets fewer copies and not more. One that depends on another goes only once that is answered.
Few are open at a time, so the stream never runs far ahead of the cranes.
"""

import asyncio
import contextlib
import random
import secrets
import time
from collections import Counter, deque
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

from asrsd._core.model.event import FINAL
from asrsd._core.model.request import Request
from asrsd._files.site.config import Config
from asrsd._files.values.goods_dates import GOODS_DATES
from asrsd._messages.events import event_from
from asrsd._messages.fields import BadMessage, decode, encode
from asrsd._messages.requests import TIME_FIELDS, request_fields
from asrsd._mqtt.link import Link, connect, keep_connected
from asrsd_sim._sender import Turnaround
from asrsd_sim._stock_listener import StockListener

OPEN_AN_AISLE = 50
_REPEAT_UNANSWERED_S = 1.0
_REPEAT_ACCEPTED_S = 10.0
_LONGEST_DELAY_S = 60.0
_LOOK_EVERY_S = 0.25
_QUERY_EVERY_S = 2.0


@dataclass(slots=True)
class _Open:
    request: Request
    payload: bytes
    delay_s: float = 0.0
    repeat_at: float = 0.0

    def repeat_after(self, delay_s: float, now: float) -> None:
        """The jitter spreads out the repeats of requests that went together."""
        self.delay_s = min(delay_s, _LONGEST_DELAY_S)
        self.repeat_at = now + self.delay_s * random.uniform(1.0, 1.5)


class Feed:
    def __init__(self, config: Config, speed: float, ahead: int | None = None) -> None:
        self._config, self._speed = config, speed
        self._ahead = ahead or OPEN_AN_AISLE * len(config.layout.aisles)
        self.counts = Counter(requests=0, completed=0, rejected=0, failed=0, cancelled=0)
        self.problems: dict[str, str] = {}
        """The first message of each error code."""
        self.stock = StockListener()
        self.progress: Callable[[int], None] = lambda ended: None
        self._open: dict[str, _Open] = {}
        self._unanswered: dict[str, Request] = {}
        self._ready: deque[Request] = deque()
        self._turnaround = Turnaround()
        self._link: Link | None = None
        self._news = asyncio.Event()
        self._query_at = 0.0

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
                # The dates of goods are facts, and go as they are.
                now = time.time()
                times = {
                    name: now + (moment - time_s) / self._speed
                    for name in TIME_FIELDS
                    if name not in GOODS_DATES and (moment := getattr(request, name)) is not None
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
                self._send(entry, _REPEAT_UNANSWERED_S, time.monotonic())

    def _may_go(self, request: Request) -> bool:
        is_full = len(self._open) >= self._ahead and request.type in ("store", "retrieve", "move")
        # The open requests of a group may all be waiting for this one.
        if is_full and not (
            request.group and any(e.request.group == request.group for e in self._open.values())
        ):
            return False
        return not any(_depends(request, other) for other in self._unanswered.values())

    def _send(self, entry: _Open, delay_s: float, now: float) -> None:
        entry.repeat_after(delay_s, now)
        if self._link:
            self._link.publish("request", entry.payload)

    async def _repeat(self) -> None:
        while True:
            await asyncio.sleep(_LOOK_EVERY_S)
            self.repeat_due(time.monotonic())

    def repeat_due(self, now: float) -> None:
        for entry in self._open.values():
            if entry.repeat_at <= now:
                self._send(entry, 2 * entry.delay_s, now)
        if self._link and self._query_at <= now and (query := self.stock.query()):
            self._query_at = now + _QUERY_EVERY_S
            self._link.publish("query", encode(query))

    def _start_again(self) -> None:
        """This client or the daemon has reconnected, so requests or events may have been lost."""
        for entry in self._open.values():
            entry.delay_s = (
                _REPEAT_UNANSWERED_S if entry.request.id in self._unanswered else _REPEAT_ACCEPTED_S / 2
            )
            entry.repeat_at = 0.0

    async def _listen(self) -> None:
        name, extras = f"feed-{secrets.token_hex(4)}", ["status", "stock", "answer"]
        async with connect(self._config.broker, name, ["event"], optional=extras) as link:
            self._link = link
            self._start_again()
            self._news.set()
            async for message in link:
                with contextlib.suppress(BadMessage):
                    self._route(message.topic, decode(message.payload or b""))
                self._send_ready()
                self._news.set()

    def _route(self, topic: str, fields: dict[str, object]) -> None:
        if topic == "event":
            self._hear(fields)
        elif topic == "stock":
            self.stock.hear(fields)
        elif topic == "answer":
            self.stock.hear_answer(fields)
        elif fields.get("online") and "probe" not in fields:
            self._start_again()

    def _hear(self, fields: dict[str, object]) -> None:
        id, error = fields.get("request"), fields.get("error")
        entry = self._open.get(id) if isinstance(id, str) else None
        if entry is None or (isinstance(error, dict) and error.get("code") == "try_later"):
            return
        event, status = event_from(fields), str(fields.get("status"))
        if event is None and status != "invalid":
            return
        if self._unanswered.pop(entry.request.id, None):
            entry.repeat_after(_REPEAT_ACCEPTED_S, time.monotonic())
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
    same_scanner = request.type == on.type == "arrive" and request.station == on.station
    return same_load or same_product or same_scanner or request.request == on.id
