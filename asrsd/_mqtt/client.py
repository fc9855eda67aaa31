"""Speaking to a running daemon, as an operator or a WMS should: repeat until answered."""

import asyncio
import contextlib
import secrets
import time
from collections.abc import AsyncIterator, Callable
from typing import Any

from asrsd._core.model.errors import InputError, OperationError
from asrsd._messages.fields import BadMessage, decode, encode, iso
from asrsd._mqtt.broker import Broker
from asrsd._mqtt.link import Link, connect

_REPEAT_S = (2.0, 30.0)
"""The first delay, which then doubles, and the longest."""
_CLOCKS_DIFFER_S = 30.0

Json = dict[str, Any]


class Client:
    def __init__(self, broker: Broker, link: Link, timeout_s: float) -> None:
        self._broker, self._link, self._timeout_s = broker, link, timeout_s
        self._status: Json = {"online": True}

    async def order(self, op: str, **arguments: object) -> Any:
        """The result of a control order. Arguments that are None are left out."""
        id, expires = f"ctl-{secrets.token_hex(8)}", iso(time.time() + self._timeout_s + _CLOCKS_DIFFER_S)
        given = {name: value for name, value in arguments.items() if value is not None}
        message = {"id": id, "op": op, "expires": expires} | given
        reply = await self._ask("control", message, lambda fields: fields.get("id") == id, self._timeout_s)
        if reply.get("ok"):
            return reply.get("result")
        code, text = reply["error"]["code"], reply["error"]["message"]
        raise (InputError if code in ("bad_field", "too_large") else OperationError)(text)

    async def listing(self, op: str, cursor: str = "after", **arguments: object) -> list[Json]:
        """All pages of a list."""
        items: list[Json] = []
        while True:
            page = await self.order(op, **arguments)
            items += page["items"]
            if page["next"] is None:
                return items
            arguments[cursor] = page["next"]

    async def active_in(self, term: int) -> str | None:
        """The name of the daemon that is online in this term of the lease, or a later one, if any comes."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(self._timeout_s):
                while self._status.get("term", 0) < term:
                    incoming = await anext(self._link)
                    with contextlib.suppress(BadMessage):
                        if incoming.topic == "status":
                            self._status = decode(incoming.payload or b"")
        return self._status.get("active")

    async def request(self, fields: Json) -> AsyncIterator[Json]:
        """Send a request, and give each new event of it, for as long as the caller listens."""
        seen = 0

        def is_news(event: Json) -> bool:
            return bool(event.get("request") == fields["id"] and event.get("seq", seen + 1) > seen)

        while True:
            event = await self._ask(
                "request", fields, is_news, None if seen else self._timeout_s, send=not seen
            )
            seen = event.get("seq", seen)
            yield event

    async def _ask(
        self,
        topic: str,
        message: Json,
        answers: Callable[[Json], bool],
        timeout_s: float | None,
        send: bool = True,
    ) -> Json:
        delay_s = _REPEAT_S[0]
        try:
            async with asyncio.timeout(timeout_s):
                while True:
                    if send:
                        self._link.publish(topic, encode(message))
                    send = True
                    with contextlib.suppress(TimeoutError):
                        async with asyncio.timeout(delay_s):
                            return await self._first(answers)
                    delay_s = min(2 * delay_s, _REPEAT_S[1])
        except TimeoutError:
            broker = self._broker
            cause = (
                "Is it running, and may this user reach it?"
                if self._status.get("online")
                else "It is offline."
            )
            late = "whenever it gets there" if topic == "request" else f"for another {_CLOCKS_DIFFER_S:g} s"
            raise OperationError(
                f"no answer from the daemon of site {broker.site} through {broker.host}:{broker.port} "
                f"within {timeout_s:g} s. {cause} What was sent may still be carried out, {late}."
            ) from None

    async def _first(self, answers: Callable[[Json], bool]) -> Json:
        while True:
            incoming = await anext(self._link)
            with contextlib.suppress(BadMessage):
                fields = decode(incoming.payload or b"")
                if incoming.topic == "status":
                    self._status = fields
                elif answers(fields):
                    return fields


@contextlib.asynccontextmanager
async def client(broker: Broker, timeout_s: float = 10.0, *, events: bool = False) -> AsyncIterator[Client]:
    """With `events` it can send requests; otherwise orders."""
    topics = ["status", "event" if events else "reply"]
    async with connect(broker, f"ctl-{secrets.token_hex(4)}", topics, retained=True) as link:
        yield Client(broker, link, timeout_s)
