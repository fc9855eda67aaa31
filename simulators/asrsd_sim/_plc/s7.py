"""An S7 server that reads and writes data blocks. python-snap7's own server gets bit writes wrong."""

import asyncio
import struct

from asrsd_sim._plc.server import FramedServer

_CONNECT, _CONFIRM, _DATA = 0xE0, 0xD0, 0xF0
_SET_UP, _READ, _WRITE = 0xF0, 0x04, 0x05
_DATA_BLOCKS, _PDU_SIZE = 0x84, 240
_OK, _OUT_OF_RANGE, _BAD_SIZE, _NO_SUCH_BLOCK = 0xFF, 0x05, 0x07, 0x0A
_BIT = 1
_WIDTHS = {_BIT: 1, 2: 1, 3: 1, 4: 2, 5: 2, 6: 4, 7: 4, 8: 4}  # In bytes, for each type of element.
_COUNTED_IN_BITS = (4, 5)


class S7Server(FramedServer):
    async def answer(self, reader: asyncio.StreamReader) -> bytes:
        _, length = struct.unpack(">HH", await reader.readexactly(4))
        packet = await reader.readexactly(length - 4)
        if packet[1] == _CONNECT:
            reply = bytes([packet[0], _CONFIRM]) + packet[4:6] + b"\0\1" + packet[6:]
        elif packet[1] == _DATA:
            reply = bytes([2, _DATA, 0x80]) + self._job(packet[3:])
        else:
            raise EOFError
        return struct.pack(">BBH", 3, 0, len(reply) + 4) + reply

    def _job(self, job: bytes) -> bytes:
        reference, size = struct.unpack_from(">HH", job, 4)
        parameters, data, error = job[10 : 10 + size], job[10 + size :], 0
        items = [parameters[at : at + 12] for at in range(2, size, 12)]
        if parameters[0] == _SET_UP:
            parameters, data = struct.pack(">BBHHH", _SET_UP, 0, 1, 1, _PDU_SIZE), b""
        elif parameters[0] == _READ:
            *others, last = map(self._read, items)
            parameters, data = parameters[:2], b"".join(each + bytes(len(each) % 2) for each in others) + last
        elif parameters[0] == _WRITE:
            parameters, data = parameters[:2], self._write_all(items, data)
        else:
            parameters, data, error = b"", b"", 0x8104  # The service is not implemented.
        head = struct.pack(">BBHHHHH", 0x32, 3, 0, reference, len(parameters), len(data), error)
        return head + parameters + data

    def _find(self, item: bytes) -> tuple[memoryview, int | None] | int:
        """The item's bytes, and its bit if it is one; or why there are none."""
        element, count, block, area = struct.unpack_from(">BHHB", item, 3)
        offset, bit = divmod(int.from_bytes(item[9:12]), 8)
        if area != _DATA_BLOCKS or block not in self.memory.blocks:
            return _NO_SUCH_BLOCK
        span = self.memory.span(block, offset, count * _WIDTHS.get(element, 0))
        return _OUT_OF_RANGE if span is None else (span, bit if element == _BIT else None)

    def _read(self, item: bytes) -> bytes:
        if isinstance(found := self._find(item), int):
            return bytes([found, 0, 0, 0])
        span, bit = found
        if bit is None:
            return struct.pack(">BBH", _OK, 4, 8 * len(span)) + span
        return struct.pack(">BBHB", _OK, 3, 1, span[0] >> bit & 1)

    def _write_all(self, items: list[bytes], data: bytes) -> bytes:
        results = []
        for item in items:
            kind, length = struct.unpack_from(">BH", data, 1)
            size = length // 8 if kind in _COUNTED_IN_BITS else length
            results.append(self._write(item, data[4 : 4 + size]))
            data = data[4 + size + size % 2 :]
        self.memory.written()
        return bytes(results)

    def _write(self, item: bytes, data: bytes) -> int:
        if isinstance(found := self._find(item), int):
            return found
        span, bit = found
        if len(data) != len(span):
            return _BAD_SIZE
        span[:] = data if bit is None else bytes([span[0] & ~(1 << bit) | (data[0] & 1) << bit])
        return _OK
