"""A conveyor's PLC on a broker, with its own connection and its own will."""

import asyncio
import contextlib
from typing import Any, NoReturn

import structlog

from asrsd._messages.conveyors import conveyor_fields, parse_route
from asrsd._messages.cranes import OFFLINE
from asrsd._messages.fields import BadMessage, encode
from asrsd._mqtt.broker import Broker
from asrsd._mqtt.link import Link, connect, keep_connected
from asrsd_sim._belts import Belts

_log = structlog.get_logger()


class LiveConveyor:
    def __init__(self, belts: Belts, name: str, heartbeat_s: float) -> None:
        self._belts, self.name, self._heartbeat_s = belts, name, heartbeat_s
        self._topic = f"conveyor/{name}"
        self._link: Link | None = None
        self._points: dict[str, Any] = {}
        """As last published. Only those that change are written afresh."""
        belts.listeners.append(self._show)

    async def run(self, broker: Broker) -> None:
        await keep_connected(lambda: self._session(broker), conveyor=self.name)

    def _show(self, conveyor: str, points: list[str] | None) -> None:
        if conveyor == self.name and self._link:
            fields = conveyor_fields(self._belts.state(conveyor, points if self._points else None))
            self._points |= fields["points"]
            self._link.publish(f"{self._topic}/state", encode(fields | {"points": self._points}))

    async def _session(self, broker: Broker) -> None:
        will = (f"{self._topic}/state", OFFLINE, False)
        async with connect(broker, f"sim-plc-{self.name}", [f"{self._topic}/route"], will=will) as link:
            self._link, self._points = link, {}
            heartbeat = asyncio.create_task(self._beat())
            try:
                async for message in link:
                    self._obey(message.payload or b"")
            finally:
                heartbeat.cancel()
                self._link = None
                link.publish(*will)
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(1):
                        await link.flush()

    async def _beat(self) -> NoReturn:
        while True:
            self._show(self.name, None)
            await asyncio.sleep(self._heartbeat_s)

    def _obey(self, payload: bytes) -> None:
        try:
            self._belts.receive(parse_route(payload, self.name))
        except BadMessage as bad:
            _log.warning("unreadable route", conveyor=self.name, why=bad.message)
