"""What all drivers share."""

import socket
import struct
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any
from urllib.parse import urlsplit

from asrsd._core.model.errors import InputError
from asrsd._files.site.gateways import PlcAccess
from asrsd._plc.gateway.maps.map_file import LinkTable
from asrsd._plc.gateway.maps.signals import Cell, Signal, Value

# Each with its usual port.
_SCHEMES = {
    "modbus": ("modbus", 502),
    "s7": ("s7", 102),
    "opcua": ("opc.tcp", 4840),
    "telegram": ("tcp", None),
}
NO_LISTENER = "nothing accepts a connection there"


class PlcError(Exception):
    """The PLC cannot be reached, or has refused a request."""


class LoginRefused(PlcError):
    """Trying again soon cannot help, and may get the user locked out."""


class WriteRefused(PlcError):
    """The PLC has answered, so the connection is still good."""


@dataclass(frozen=True)
class Endpoint:
    url: str
    host: str
    port: int
    link: LinkTable
    access: PlcAccess
    """With absolute paths."""


def endpoint(url: str, link: LinkTable, access: PlcAccess) -> Endpoint:
    scheme, usual_port = _SCHEMES[link.protocol]
    if "@" in url:
        raise InputError("a PLC's address holds no user or password; give user and password_file instead")
    try:
        parts = urlsplit(url)
        host, port = parts.hostname, usual_port if parts.port is None else parts.port
    except ValueError:
        host = port = None
    has_more = host and link.protocol != "opcua" and (parts.path.strip("/") or parts.query)
    if not host or port is None or parts.scheme != scheme or has_more:
        raise InputError(
            f"the map is for {link.protocol}, so the PLC's address should look like "
            f"{scheme}://HOST:{usual_port or 'PORT'}, and not {url}"
        )
    if link.protocol != "opcua" and (access.user or access.cert_file):
        raise InputError(f"{url}: only OPC UA has a user and certificates")
    whole = url if parts.port else parts._replace(netloc=f"{parts.netloc}:{port}").geturl()
    return Endpoint(whole, host, port, link, access)


def back_off_s(failures: int, error: PlcError) -> float:
    """The wait after this many failures in a row, from 1."""
    first_s, longest_s = (2.0, 60.0) if isinstance(error, LoginRefused) else (0.25, 2.0)
    return float(min(first_s * 2 ** min(failures - 1, 10), longest_s))


class PlcDriver(ABC):
    """One connection. After any failure it is closed, and a new driver takes its place."""

    CONNECT_TIMEOUTS = 1
    """Connecting may take this many times `timeout_s`."""
    silence: str | None = None
    """What may explain a time-out just now."""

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

    def __init__(self, endpoint: Endpoint, signals: Sequence[Signal], written: Sequence[Signal]) -> None:
        super().__init__(endpoint, signals, written)
        self.keep_within(2 * endpoint.link.max_words)

    def keep_within(self, max_bytes: int) -> None:
        link = self.endpoint.link
        self._max_bytes = max(2, min(max_bytes, 2 * link.max_words))
        self._spans = spans((signal.cell for signal in self.signals), 2 * link.max_gap, self._max_bytes)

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
        return (await self._read_span(spans([cell], 0, self._max_bytes)[0]))[cell]

    async def _read_span(self, span: Span) -> dict[Cell, Value]:
        data = b""
        for part in self._parts(span):
            data += (await self.read_bytes(part))[: part.end - part.start]
            if len(data) < part.end - span.start:
                raise PlcError(f"its answer for {self.describe(span)} is too short")
        return {cell: cell.unpack(data[cell.start - span.start :][: cell.size]) for cell in span.cells}

    async def write_cells(self, values: Mapping[Cell, Value]) -> None:
        for span in spans(values, 0, self._max_bytes):
            data = b"".join(cell.pack(values[cell]) for cell in span.cells)
            for part in self._parts(span):
                await self.write_bytes(part, data[part.start - span.start : part.end - span.start])

    def _parts(self, span: Span) -> list[Span]:
        """Only a text is longer than one request."""
        if span.end - span.start <= self._max_bytes or not span.cells[0].is_text:
            return [span]
        starts = range(span.start, span.end, self._max_bytes)
        return [Span(span.area, at, min(at + self._max_bytes, span.end), span.cells) for at in starts]

    def describe(self, span: Span) -> str:
        inside = [signal for cell in span.cells for signal in self.signals if signal.cell == cell]
        return " to ".join(dict.fromkeys(f"{s.key} ({s.at})" for s in (inside[0], inside[-1])))


def discard_on_close(transport: Any) -> None:
    """Otherwise the kernel goes on sending a write after its time-out, or after this process is killed."""
    transport.get_extra_info("socket").setsockopt(
        socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0)
    )
