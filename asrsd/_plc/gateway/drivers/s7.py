"""Siemens S7, on python-snap7."""

import logging

from snap7.async_client import AsyncClient
from snap7.datatypes import S7Area, S7WordLen
from snap7.error import S7ProtocolError
from snap7.type import Area

from asrsd._plc.gateway.drivers.base import BlockDriver, PlcError, Span, discard_on_close
from asrsd._plc.gateway.signals import Signal, Value

_AREAS = {"M": Area.MK, "I": Area.PE, "Q": Area.PA}
_HINT = "The block must exist and not be optimised, and the CPU must permit PUT/GET"

logging.getLogger("snap7").setLevel(logging.CRITICAL)


def _area(name: str) -> tuple[Area, int]:
    return (_AREAS[name], 0) if name in _AREAS else (Area.DB, int(name[2:]))


class S7Driver(BlockDriver):
    _client: AsyncClient

    async def connect(self) -> None:
        at = self.endpoint
        self._client = AsyncClient()  # Unlike the blocking client, this one never reconnects by itself.
        await self._client.connect(at.host, at.link.rack, at.link.slot, at.port)
        if (connection := self._client.connection) and connection._writer:
            connection.timeout = 2 * at.link.timeout_s
            discard_on_close(connection._writer)

    async def close(self) -> None:
        await self._client.disconnect()

    async def read_bytes(self, span: Span) -> bytes:
        try:
            return bytes(await self._client.read_area(*_area(span.area), span.start, span.end - span.start))
        except S7ProtocolError as error:
            raise PlcError(f"it refuses {self.describe(span)}: {error}. {_HINT}") from None

    async def write_bytes(self, span: Span, data: bytes) -> None:
        try:
            await self._client.write_area(*_area(span.area), span.start, bytearray(data))
        except S7ProtocolError as error:
            raise PlcError(f"it refuses a write of {self.describe(span)}: {error}") from None

    async def write_part(self, signal: Signal, value: Value) -> None:
        """The library's own way to write a bit rewrites its byte, which could undo the PLC's changes."""
        if not (signal.is_flag and self.endpoint.link.bit_writes):
            return await super().write_part(signal, value)
        [((name, byte), mask)] = signal.footprint().items()
        (area, block), protocol = _area(name), self._client.protocol
        bit = 8 * byte + mask.bit_length() - 1
        request = protocol.build_write_request(S7Area(area), block, bit, S7WordLen.BIT, bytes([bool(value)]))
        return protocol.check_write_response(await self._client._send_receive(request))
