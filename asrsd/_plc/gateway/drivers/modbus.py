"""Modbus TCP, on pymodbus."""

import logging
import struct

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.pdu import ModbusPDU

from asrsd._plc.gateway.drivers.base import (
    NO_LISTENER,
    BlockDriver,
    PlcError,
    Span,
    WriteRefused,
    discard_on_close,
)

_EXCEPTIONS = {
    1: "illegal function",
    2: "illegal address",
    3: "illegal value",
    4: "device failure",
    6: "busy",
    10: "no path to that unit; see link.unit",
    11: "that unit does not answer; see link.unit",
}
_BAD_VALUE, _FEW_BYTES = 3, 8
_BITS = ("coil", "discrete")
_TRANSACTION, _PROTOCOL, _UNIT, _FUNCTION = slice(0, 2), slice(2, 4), 6, 7  # In a packet.
_CLOSED = "it closed the connection"

logging.getLogger("pymodbus").setLevel(logging.CRITICAL)


class ModbusDriver(BlockDriver):
    _client: AsyncModbusTcpClient | None = None
    _sent = b""

    async def connect(self) -> None:
        at = self.endpoint
        self._client = AsyncModbusTcpClient(
            at.host,
            port=at.port,
            retries=0,  # By default the library sends a write again when its reply is lost.
            reconnect_delay=0,
            timeout=2 * at.link.timeout_s,
            trace_connect=self._on_connection,
            trace_packet=self._on_packet,
        )
        if not await self._client.connect():
            raise PlcError(NO_LISTENER)
        discard_on_close(self._client.ctx.transport)
        self.silence = f"from unit {at.link.unit}"

    def _on_connection(self, is_open: bool) -> None:
        """The library would wait out its time-out for a reply that can no longer come."""
        if not is_open:
            self._fail(_CLOSED)

    def _on_packet(self, is_sent: bool, packet: bytes) -> bytes:
        """The library drops a reply that is not the one it waits for, and says nothing."""
        if is_sent:
            self._sent = packet
        elif len(packet) > _FUNCTION and self._sent:
            unit, function = self._sent[_UNIT], self._sent[_FUNCTION]
            if packet[_PROTOCOL] != self._sent[_PROTOCOL]:
                self._fail("what answers there does not speak Modbus TCP")
            elif unit and packet[_UNIT] != unit:
                self._fail(f"a request to unit {unit} was answered by unit {packet[_UNIT]}; see link.unit")
            elif packet[_FUNCTION] & 0x7F != function:
                self._fail(f"it answered function {function} with function {packet[_FUNCTION] & 0x7F}")
            elif packet[_TRANSACTION] != self._sent[_TRANSACTION]:
                self.silence = "but for a reply with another transaction id"
        return packet

    def _fail(self, why: str) -> None:
        if self._client and not (reply := self._client.ctx.response_future).done():
            reply.set_exception(PlcError(why))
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
                reply = await client.write_coil(span.start + offset, bool(bit), device_id=unit)
                self._accepted(reply, span, WriteRefused)
        else:
            words = list(struct.unpack(f">{len(data) // 2}H", data))
            reply = await client.write_registers(span.start // 2, words, device_id=unit)
            self._accepted(reply, span, WriteRefused)

    def _accepted(self, reply: ModbusPDU, span: Span, refusal: type[PlcError] = PlcError) -> ModbusPDU:
        if reply.isError():
            why = _EXCEPTIONS.get(reply.exception_code, f"exception {reply.exception_code}")
            has_gaps = sum(cell.size for cell in span.cells) < span.end - span.start
            hint = ". If the addresses between them do not exist, set link.max_gap = 0" if has_gaps else ""
            if reply.exception_code == _BAD_VALUE and span.end - span.start > _FEW_BYTES:
                hint = ". If it allows fewer registers in a request, lower link.max_words"
            raise refusal(f"unit {self.endpoint.link.unit} refuses {self.describe(span)}: {why}{hint}")
        return reply
