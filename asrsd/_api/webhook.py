"""Posting events and stock changes to the WMS, in order and at least once.

It reads the journal behind a cursor of its own, so a slow or dead receiver holds up nothing else.
"""

import asyncio
import hashlib
import os
import socket
import ssl
from itertools import accumulate
from typing import NoReturn

import aiohttp
import structlog

from asrsd._api.signing import read_keys, signed_headers
from asrsd._core.controller.effects import Effects
from asrsd._core.controller.inputs import ClearAlarm, Input, Notice, Start
from asrsd._core.model.alarms import AlarmCode, alarm_id
from asrsd._files.site.servers import WebhookTable
from asrsd._journal.engine import VERSION, Engine
from asrsd._messages.outgoing import Outgoing
from asrsd._tls import trusting

CONSUMER = "webhook"
MAX_MESSAGES = 250
MAX_BYTES = 56 * 1024
"""Of the messages in one post. Common web frameworks refuse a body of 100 kB."""
RETRY_S = (0.25, 15.0)
"""The first delay, which then doubles, and the longest."""
_GATHER_S = 0.02
_WATCH_S = 0.5

_log = structlog.get_logger()


class Webhook:
    def __init__(self, engine: Engine, table: WebhookTable) -> None:
        self._engine, self._table, self._loop = engine, table, asyncio.get_running_loop()
        self.reload()
        self._news = asyncio.Event()
        self._behind_since_s: float | None = None
        self._failure: str | None = None
        self._has_caught_up = False
        """Since this start. Until then, an alarm from before it stands."""

    def reload(self) -> None:
        table, path = self._table, self._engine.config.path
        keys, tls = read_keys(path(table.secret_file)), None
        if table.url.lower().startswith("https"):
            tls = trusting("api.webhook.ca_file", table.ca_file and path(table.ca_file))
        self._keys, self._tls = keys, tls

    def hear(self, cause: Input, effects: Effects) -> None:
        """A listener of the commit loop. A start follows a write that failed, and may have been saved."""
        if effects.events or effects.stock or isinstance(cause, Start):
            self._news.set()

    async def deliver(self) -> NoReturn:
        async with aiohttp.ClientSession(
            cookie_jar=aiohttp.DummyCookieJar(),
            headers={"Content-Type": "application/json", "User-Agent": f"asrsd/{VERSION}"},
            timeout=aiohttp.ClientTimeout(),
            auto_decompress=False,
        ) as session:
            while True:
                self._news.clear()
                read_s, waiting = self._loop.time(), self._engine.unpublished(CONSUMER, MAX_MESSAGES + 1)
                if not waiting:
                    self._behind_since_s, self._has_caught_up = None, True
                    await self._news.wait()
                    await asyncio.sleep(_GATHER_S)
                    continue
                self._behind_since_s = self._behind_since_s or read_s
                messages = _one_post(waiting)
                await self._post_until_taken(session, _body(messages))
                for message in messages:
                    self._engine.published(message.seq or 0, message.kind, CONSUMER)
                if len(messages) == len(waiting):
                    # All that is left has come since then.
                    self._behind_since_s, self._has_caught_up = read_s, True
                    await asyncio.sleep(_GATHER_S)

    async def _post_until_taken(self, session: aiohttp.ClientSession, body: bytes) -> None:
        # A receiver may drop an id that it has seen, so only the same messages may have the same id.
        id, delay_s = f"msg_{hashlib.sha256(body).hexdigest()[:32]}", RETRY_S[0]
        while failure := await self._post(session, id, body):
            if failure != self._failure:
                _log.warning("the webhook failed, and is tried again", why=failure)
            self._failure = failure
            await asyncio.sleep(delay_s)
            delay_s = min(2 * delay_s, RETRY_S[1])
        if self._failure:
            _log.info("the webhook works again")
        self._failure = None

    async def _post(self, session: aiohttp.ClientSession, id: str, body: bytes) -> str | None:
        """Why it failed, if it did. That never quotes the URL, which may hold a secret."""
        table, headers = self._table, signed_headers(self._keys, id, self._engine.clock.time(), body)
        try:
            async with (
                asyncio.timeout(table.timeout_s),
                session.post(
                    table.url, data=body, headers=headers, allow_redirects=False, ssl=self._tls or True
                ) as response,
            ):
                status = response.status
        except TimeoutError:
            return f"it does not answer within {table.timeout_s:g} s"
        except aiohttp.ClientConnectorError as error:
            return _why_unreached(error.os_error)
        except (aiohttp.ClientError, OSError, ValueError) as error:
            return f"it gives no proper HTTP answer ({type(error).__name__})"
        if 200 <= status < 300:
            return None
        return f"it answers {status}" + (", and asrsd follows no redirect" if 300 <= status < 400 else "")

    async def watch(self) -> NoReturn:
        """Keep the alarm standing just while the receiver is behind."""
        engine, alarm, said = self._engine, alarm_id(AlarmCode.WEBHOOK_BEHIND, CONSUMER), None
        while True:
            await asyncio.sleep(_WATCH_S)
            since_s, stands = self._behind_since_s, alarm in engine.state.records.alarms
            if since_s is not None and self._loop.time() - since_s >= self._table.alarm_s:
                why = f"the webhook's receiver is behind: {self._failure or 'it is slow to answer'}"
                if not stands or why != said:
                    engine.feed(Notice(AlarmCode.WEBHOOK_BEHIND, CONSUMER, said := why))
            elif stands and self._has_caught_up:
                engine.feed(ClearAlarm(alarm))


def _one_post(waiting: list[Outgoing]) -> list[Outgoing]:
    sizes = accumulate(len(message.payload) + 1 for message in waiting[:MAX_MESSAGES])
    return waiting[: max(sum(size <= MAX_BYTES for size in sizes), 1)]


def _body(messages: list[Outgoing]) -> bytes:
    lists = (b",".join(each.payload for each in messages if each.kind == kind) for kind in ("event", "stock"))
    return b'{"events":[%b],"stock_changes":[%b]}' % tuple(lists)


def _why_unreached(error: BaseException) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return f"its certificate is not trusted ({error.verify_message.rstrip('.')}); see api.webhook.ca_file"
    if isinstance(error, ssl.SSLError):
        return "the TLS handshake fails"
    if isinstance(error, socket.gaierror):
        return "its host is not a known name"
    number = error.errno if isinstance(error, OSError) else None
    return f"it cannot be reached ({os.strerror(number)})" if number else "it cannot be reached"
