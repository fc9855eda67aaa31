"""Siemens S7, on python-snap7."""

import asyncio
import logging

from snap7.async_client import AsyncClient, AsyncISOTCPConnection
from snap7.datatypes import S7Area, S7WordLen
from snap7.error import S7Error, S7ProtocolError
from snap7.type import Area

from asrsd._plc.gateway.drivers.base import (
    NO_LISTENER,
    BlockDriver,
    PlcError,
    Span,
    WriteRefused,
    discard_on_close,
)
from asrsd._plc.gateway.maps.signals import Signal, Value

_AREAS = {"M": Area.MK, "I": Area.PE, "Q": Area.PA}
_CONNECTIONS = {"pg": 1, "op": 2, "basic": 3}
_PDU_OVERHEAD = 36
_HINT = "The block must exist and not be optimised, and the CPU must permit PUT/GET"

logging.getLogger("snap7").setLevel(logging.CRITICAL)


def _area(name: str) -> tuple[Area, int]:
    return (_AREAS[name], 0) if name in _AREAS else (Area.DB, int(name[2:]))


class S7Driver(BlockDriver):
    _client: AsyncClient

    async def connect(self) -> None:
        """By the library's own steps, since its `connect` takes neither a TSAP nor a time-out."""
        at, link = self.endpoint, self.endpoint.link
        self._client = client = AsyncClient()  # Unlike the blocking client, it never reconnects by itself.
        remote, keys = link.remote_tsap, "link.local_tsap and link.remote_tsap"
        if remote is None:
            remote = _CONNECTIONS[link.connection] << 8 | link.rack << 5 | link.slot
            keys = f"link.rack = {link.rack}, link.slot = {link.slot} and link.connection"
        client.connection = connection = AsyncISOTCPConnection(at.host, at.port, link.local_tsap, remote)
        connection.timeout = 2 * link.timeout_s
        try:
            connection._reader, connection._writer = await asyncio.open_connection(at.host, at.port)
        except OSError:
            raise PlcError(NO_LISTENER) from None
        discard_on_close(connection._writer)
        self.silence = f"after it accepted the connection; see {keys}"
        try:
            await connection._iso_connect()
            connection.connected = True
            await client._setup_communication()
        except (S7Error, OSError):
            raise PlcError(f"it refuses an S7 connection to TSAP 0x{remote:04X}; see {keys}") from None
        client.connected, self.silence = True, None
        self.keep_within(client.pdu_length - _PDU_OVERHEAD)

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
            raise WriteRefused(f"it refuses a write of {self.describe(span)}: {error}") from None

    async def write_part(self, signal: Signal, value: Value) -> None:
        """The library's own way to write a bit rewrites its byte, which could undo the PLC's changes."""
        if not (signal.is_flag and self.endpoint.link.bit_writes):
            return await super().write_part(signal, value)
        [((name, byte), mask)] = signal.footprint().items()
        (area, block), protocol = _area(name), self._client.protocol
        bit = 8 * byte + mask.bit_length() - 1
        request = protocol.build_write_request(S7Area(area), block, bit, S7WordLen.BIT, bytes([bool(value)]))
        try:
            return protocol.check_write_response(await self._client._send_receive(request))
        except S7ProtocolError as error:
            raise WriteRefused(f"it refuses a write of {signal.key} ({signal.at}): {error}") from None
