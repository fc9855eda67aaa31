"""Modbus TCP, on pymodbus."""

import logging
import struct

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.pdu import ModbusPDU

from asrsd._plc.gateway.drivers.base import BlockDriver, PlcError, Span, discard_on_close

_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    6: "busy",
}
_BITS = ("coil", "discrete")
_CLOSED = "it closed the connection"

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)


class ModbusDriver(BlockDriver):
    _client: AsyncModbusTcpClient | None = None

    async def connect(self) -> None:
        at = self.endpoint
        self._client = AsyncModbusTcpClient(
            at.host,
            port=at.port,
            retries=0,  # By default the library sends a write again when its reply is lost.
            reconnect_delay=0,
            timeout=2 * at.link.timeout_s,
            trace_connect=self._on_connection,
        )
        if not await self._client.connect():
            raise PlcError("nothing accepts a connection there")
        discard_on_close(self._client.ctx.transport)

    def _on_connection(self, is_open: bool) -> None:
        """The library would wait out its time-out for a reply that can no longer come."""
        if self._client and not is_open and not (reply := self._client.ctx.response_future).done():
            reply.set_exception(PlcError(_CLOSED))
            reply.exception()  # If no request waits for it, asyncio would log it.

    async def close(self) -> None:
        if self._client:
            self._client.close()

    def _connected(self) -> AsyncModbusTcpClient:
        if not (self._client and self._client.connected):
            raise PlcError(_CLOSED)
        return self._client

    async def read_bytes(self, span: Span) -> bytes:
        client, unit, size = self._connected(), self.endpoint.link.unit, span.end - span.start
        if span.area in _BITS:
            read_bits = client.read_coils if span.area == "coil" else client.read_discrete_inputs
            return bytes(self._accepted(await read_bits(span.start, count=size, device_id=unit), span).bits)
        read = client.read_holding_registers if span.area == "holding" else client.read_input_registers
        words = self._accepted(await read(span.start // 2, count=size // 2, device_id=unit), span).registers
        return struct.pack(f">{len(words)}H", *words)

    async def write_bytes(self, span: Span, data: bytes) -> None:
        client, unit = self._connected(), self.endpoint.link.unit
        if span.area in _BITS:
            for offset, bit in enumerate(data):
                self._accepted(await client.write_coil(span.start + offset, bool(bit), device_id=unit), span)
        else:
            words = list(struct.unpack(f">{len(data) // 2}H", data))
            self._accepted(await client.write_registers(span.start // 2, words, device_id=unit), span)

    def _accepted(self, reply: ModbusPDU, span: Span) -> ModbusPDU:
        if reply.isError():
            why = _EXCEPTIONS.get(reply.exception_code, f"exception {reply.exception_code}")
            has_gaps = sum(cell.size for cell in span.cells) < span.end - span.start
            hint = ". If the addresses between them do not exist, set link.max_gap = 0" if has_gaps else ""
            raise PlcError(f"unit {self.endpoint.link.unit} refuses {self.describe(span)}: {why}{hint}")
        return reply
