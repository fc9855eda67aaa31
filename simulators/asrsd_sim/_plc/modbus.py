"""A Modbus TCP server with holding registers on unit 1. It is not the gateway's library, on purpose."""

import asyncio
import struct

from asrsd_sim._plc.memory import COMMAND, STATUS
from asrsd_sim._plc.server import FramedServer

_READ, _WRITE_ONE, _WRITE_MANY = 3, 6, 16
_BAD_FUNCTION, _BAD_ADDRESS, _BAD_VALUE, _NO_SUCH_UNIT = 1, 2, 3, 11


class ModbusServer(FramedServer):
    async def answer(self, reader: asyncio.StreamReader) -> bytes:
        transaction, _, length, unit = struct.unpack(">HHHB", await reader.readexactly(7))
        request = await reader.readexactly(length - 1)
        result = self._result(request[0], request[1:]) if unit == 1 else _NO_SUCH_UNIT
        reply = bytes([request[0] | 0x80, result]) if isinstance(result, int) else request[:1] + result
        return struct.pack(">HHHB", transaction, 0, len(reply) + 1, unit) + reply

    def _result(self, function: int, fields: bytes) -> bytes | int:
        """The reply's data, or an exception code."""
        if function not in (_READ, _WRITE_ONE, _WRITE_MANY):
            return _BAD_FUNCTION
        register, count = struct.unpack_from(">HH", fields)
        block = STATUS if register >= STATUS and function == _READ else COMMAND
        size = 2 if function == _WRITE_ONE else 2 * count
        span = self.memory.span(block, 2 * (register - block), size) if register >= block else None
        if span is None:
            return _BAD_ADDRESS
        if function == _READ:
            return bytes([size]) + span
        data = fields[2:] if function == _WRITE_ONE else fields[5:]
        if len(data) != size:
            return _BAD_VALUE
        span[:] = data
        self.memory.written()
        return fields[:4]
