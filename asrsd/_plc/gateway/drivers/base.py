"""What all drivers share."""

import socket
import struct
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from asrsd._files.site.gateways import PlcAccess
from asrsd._plc.gateway.map_file import LinkTable
from asrsd._plc.gateway.signals import Cell, Signal, Value


class PlcError(Exception):
    """The PLC cannot be reached, or has refused a request."""


@dataclass(frozen=True)
class Endpoint:
    url: str
    host: str
    port: int
    link: LinkTable
    access: PlcAccess
    """With absolute paths."""


class PlcDriver(ABC):
    """One connection. After any failure it is closed, and a new driver takes its place."""

    def __init__(self, endpoint: Endpoint, signals: Sequence[Signal], written: Sequence[Signal]) -> None:
        """It reads `signals`. Those of them that it may write are `written`."""
        self.endpoint, self.signals, self.written = endpoint, signals, written

    @classmethod  # noqa: B027
    def check_access(cls, access: PlcAccess) -> None:
        """Raise InputError if the user or the certificates cannot be used."""

    @abstractmethod
    async def connect(self) -> None: ...

    @abstractmethod
    async def close(self) -> None: ...

    @abstractmethod
    async def read(self) -> dict[Cell, Value]:
        """The cells of all signals."""

    @abstractmethod
    async def read_cell(self, cell: Cell) -> Value: ...

    @abstractmethod
    async def write_cells(self, values: Mapping[Cell, Value]) -> None:
        """In any order, and not as one. Returns once the PLC has accepted each."""

    async def write_part(self, signal: Signal, value: Value) -> None:
        await self.write_cells({signal.cell: signal.merged(await self.read_cell(signal.cell), value)})


@dataclass
class Span:
    """Cells that lie so close together that one request covers them."""

    area: str
    start: int
    end: int
    cells: list[Cell] = field(default_factory=list)


def spans(cells: Iterable[Cell], max_gap: int, max_size: int) -> list[Span]:
    found: list[Span] = []
    for cell in sorted(set(cells), key=lambda cell: (cell.area, cell.start)):
        last, end = found[-1] if found else None, cell.start + cell.size
        if (
            not last
            or last.area != cell.area
            or cell.start > last.end + max_gap
            or end > last.start + max_size
        ):
            found.append(last := Span(cell.area, cell.start, end))
        last.end = max(last.end, end)
        last.cells.append(cell)
    return found


class BlockDriver(PlcDriver):
    """For a protocol that addresses plain memory."""

    MAX_BYTES = 200
    """What fits one request on Modbus, and on the smallest S7."""

    def __init__(self, endpoint: Endpoint, signals: Sequence[Signal], written: Sequence[Signal]) -> None:
        super().__init__(endpoint, signals, written)
        self._spans = spans((signal.cell for signal in signals), 2 * endpoint.link.max_gap, self.MAX_BYTES)

    @abstractmethod
    async def read_bytes(self, span: Span) -> bytes: ...

    @abstractmethod
    async def write_bytes(self, span: Span, data: bytes) -> None: ...

    async def read(self) -> dict[Cell, Value]:
        values: dict[Cell, Value] = {}
        for span in self._spans:
            values |= await self._read_span(span)
        return values

    async def read_cell(self, cell: Cell) -> Value:
        return (await self._read_span(spans([cell], 0, self.MAX_BYTES)[0]))[cell]

    async def _read_span(self, span: Span) -> dict[Cell, Value]:
        data = await self.read_bytes(span)
        if len(data) < span.end - span.start:
            raise PlcError(f"its answer for {self.describe(span)} is too short")
        return {cell: cell.unpack(data[cell.start - span.start :][: cell.size]) for cell in span.cells}

    async def write_cells(self, values: Mapping[Cell, Value]) -> None:
        for span in spans(values, 0, self.MAX_BYTES):
            await self.write_bytes(span, b"".join(cell.pack(values[cell]) for cell in span.cells))

    def describe(self, span: Span) -> str:
        inside = [signal for cell in span.cells for signal in self.signals if signal.cell == cell]
        return " to ".join(dict.fromkeys(f"{s.key} ({s.at})" for s in (inside[0], inside[-1])))


def discard_on_close(transport: Any) -> None:
    """Otherwise the kernel goes on sending a write after its time-out, or after this process is killed."""
    transport.get_extra_info("socket").setsockopt(
        socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0)
    )
