"""`POST /v1/requests`: from a body to the engine, and back once the answer is on disk."""

import asyncio
import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import NoReturn

from aiohttp import web
from aiohttp.http import HttpProcessingError

from asrsd._core.model.request import Request
from asrsd._daemon.daemon import Daemon
from asrsd._http.access import Denied
from asrsd._journal.cursors import BROKER
from asrsd._messages.events import invalid_json
from asrsd._messages.fields import BadMessage, as_message, encode, load_json
from asrsd._messages.outgoing import Outgoing, Sender
from asrsd._messages.requests import parse_request, request_from

MAX_LIST = 500
MAX_BODY_BYTES = 2 * 2**20
MAX_BODIES_BYTES = 8 * MAX_BODY_BYTES
"""Of all the bodies that are being read, or wait for their answer."""
BODY_WITHIN_S = 30.0
MAX_UNPUBLISHED = 100_000
"""Of messages that wait for the broker. They all go into memory when it is back."""
_STARTS_WITHIN_S = 10.0
_READ_AT_ONCE = 16


class Sending:
    def __init__(self, daemon: Daemon) -> None:
        self._daemon, self._engine = daemon, daemon.engine
        self._held_bytes = 0
        self._turn = asyncio.Lock()
        self.in_command = asyncio.Event()
        """Until the broker has shown that no other daemon runs the site, work taken here could be lost."""

    async def take(self, request: web.Request, token: str) -> Outgoing | list[Outgoing]:
        """A sender that leaves early may have had part of its list taken. Repeating it is safe."""
        with self._room() as hold:
            body = await _read(request, hold)
            await self._wait_for_broker()
            if body.removeprefix(b"\xef\xbb\xbf").lstrip()[:1] != b"[":
                return (await self._answers([parse_request(body)], token))[0]
            async with self._turn:
                items = await _listed(body)
            return await self._answers(items, token)

    @contextlib.contextmanager
    def _room(self) -> Iterator[Callable[[int], None]]:
        held = 0

        def hold(size: int) -> None:
            nonlocal held
            if self._held_bytes + size > MAX_BODIES_BYTES:
                raise Denied(503, "try_later", f"{MAX_BODIES_BYTES} bytes of requests are waiting already")
            held += size
            self._held_bytes += size

        try:
            yield hold
        finally:
            self._held_bytes -= held

    async def _wait_for_broker(self) -> None:
        if self._engine.cursors.behind(BROKER, self._engine.state.header) >= MAX_UNPUBLISHED:
            raise Denied(503, "try_later", f"{MAX_UNPUBLISHED} messages are waiting for the broker")
        if self.in_command.is_set():
            return
        try:
            async with asyncio.timeout(_STARTS_WITHIN_S):
                await self.in_command.wait()
        except TimeoutError:
            raise Denied(503, "try_later", "asrsd has not reached its broker since it started") from None

    async def _answers(self, items: list[Request | BadMessage], token: str) -> list[Outgoing]:
        engine, answers, complete = self._engine, dict[int, Outgoing](), asyncio.Event()

        def reply(index: int, answer: Outgoing) -> None:
            answers[index] = answer
            if len(answers) == len(items):
                complete.set()

        instant = []
        for index, item in enumerate(items):
            if isinstance(item, BadMessage):
                invalid = invalid_json(engine.clock.time(), item.id, item.code, item.message)
                reply(index, Outgoing("event", invalid, refusal=item.code))
            elif engine.screen(item, sender := Sender(partial(reply, index), name=token)):
                instant.append((item, sender))
            if (index + 1) % _READ_AT_ONCE == 0:
                await asyncio.sleep(0)
        try:
            await self._daemon.admissions.submit(instant)
        except Exception as error:
            # The controller may be half changed. As over MQTT, the daemon stops, to start from its journal.
            self._daemon.spawn(_fail(error))
            raise
        if items:
            await complete.wait()
        return [answers[index] for index in range(len(items))]


async def _fail(error: Exception) -> NoReturn:
    raise error


async def _read(request: web.Request, hold: Callable[[int], None]) -> bytes:
    if request.headers.get("Content-Encoding", "identity").lower() != "identity":
        raise Denied(415, "bad_request", "send the body as it is, with no Content-Encoding")
    body, too_large = bytearray(), f"the body is over the limit of {MAX_BODY_BYTES} bytes"
    if (request.content_length or 0) > MAX_BODY_BYTES:
        raise BadMessage("too_large", too_large)
    try:
        async with asyncio.timeout(BODY_WITHIN_S):
            async for chunk in request.content.iter_any():
                if len(body) + len(chunk) > MAX_BODY_BYTES:
                    raise BadMessage("too_large", too_large)
                hold(len(chunk))
                body += chunk
    except TimeoutError:
        raise Denied(408, "bad_request", f"the body did not arrive within {BODY_WITHIN_S:g} s") from None
    except (web.RequestPayloadError, HttpProcessingError, ConnectionError):
        raise Denied(400, "bad_request", "the body is cut short, or its chunks are malformed") from None
    return bytes(body)


async def _listed(body: bytes) -> list[Request | BadMessage]:
    """Each item is held to the rules of a message of its own."""
    values = load_json(body)
    if len(values) > MAX_LIST:
        raise BadMessage("too_large", f"the list has {len(values)} requests; the limit is {MAX_LIST}")
    items: list[Request | BadMessage] = []
    for count, value in enumerate(values, 1):
        try:
            items.append(request_from(as_message(value, encode(value))))
        except BadMessage as bad:
            items.append(bad.with_traceback(None))
        if count % _READ_AT_ONCE == 0:
            await asyncio.sleep(0)
    return items
