"""A connection to a PLC, in terms of signals: the choice of a driver, time-outs, and one kind of error."""

import asyncio
import contextlib
import importlib
from collections.abc import AsyncIterator, Awaitable, Iterable, Mapping
from pathlib import Path
from typing import TypeVar
from urllib.parse import urlsplit

from asrsd._core.model.errors import InputError, missing_extra
from asrsd._files.site.gateways import PlcAccess
from asrsd._plc.gateway.drivers.base import Endpoint, PlcDriver, PlcError
from asrsd._plc.gateway.map_file import LinkTable
from asrsd._plc.gateway.plc_map import PlcMap
from asrsd._plc.gateway.signals import Cell, Signal, Value

# For each protocol, which is also the name of its extra: the scheme, the usual port, and the driver.
_PROTOCOLS = {
    "modbus": ("modbus", 502, "ModbusDriver"),
    "s7": ("s7", 102, "S7Driver"),
    "opcua": ("opc.tcp", 4840, "OpcUaDriver"),
}
_RETRY_S = 0.25
_CLOSE_S = 0.5
_CONNECT_TIMEOUTS = 5  # An OPC UA session takes several round trips, and a PLC is slow at cryptography.

_T = TypeVar("_T")


class PlcConnection:
    def __init__(self, endpoint: Endpoint, signals: Iterable[Signal], written: Iterable[Signal] = ()) -> None:
        """With nothing `written`, it only reads."""
        self.endpoint, self.signals, self._written = endpoint, list(signals), list(written)
        self._new_driver = _driver_class(endpoint.link.protocol)
        self._new_driver.check_access(endpoint.access)
        self.retry_s = _RETRY_S
        """How long to wait after a failure. A request that may still be on its way must land first."""

    @contextlib.asynccontextmanager
    async def opened(self) -> AsyncIterator[None]:
        self._driver, self.retry_s = self._new_driver(self.endpoint, self.signals, self._written), _RETRY_S
        try:
            await self._request(self._driver.connect(), _CONNECT_TIMEOUTS)
            yield
        finally:
            with contextlib.suppress(Exception):
                async with asyncio.timeout(_CLOSE_S):
                    await self._driver.close()

    async def read_cells(self) -> dict[Cell, Value]:
        return await self._request(self._driver.read())

    async def read(self) -> dict[str, Value]:
        cells = await self.read_cells()
        return {signal.name: signal.decode(cells[signal.cell]) for signal in self.signals}

    async def write(self, values: Mapping[Signal, Value], in_order: bool = True) -> None:
        """`in_order`, each is accepted before the next is sent, since a request of several is not atomic."""
        self.retry_s = self.endpoint.link.pause_s
        together = {} if in_order else {s.cell: value for s, value in values.items() if s.bits is None}
        if together:
            await self._request(self._driver.write_cells(together))
        for signal, value in values.items():
            if signal.bits:
                await self._request(self._driver.write_part(signal, value))
            elif in_order:
                await self._request(self._driver.write_cells({signal.cell: value}))
        self.retry_s = _RETRY_S

    async def _request(self, request: Awaitable[_T], timeouts: int = 1) -> _T:
        link = self.endpoint.link
        try:
            async with asyncio.timeout(timeouts * link.timeout_s) as timeout:
                return await request
        except Exception as error:  # The libraries raise many kinds, and all mean a new connection.
            if timeout.expired():
                self.retry_s = link.pause_s
                raise PlcError(f"no answer within {timeouts * link.timeout_s:g} s") from None
            raise PlcError(str(error) or type(error).__name__) from None
        finally:
            # In Python 3.11, the libraries' `wait_for` can swallow a cancellation that comes with an answer.
            if (task := asyncio.current_task()) and task.cancelling():
                raise asyncio.CancelledError


def _driver_class(protocol: str) -> type[PlcDriver]:
    try:
        module = importlib.import_module(f"asrsd._plc.gateway.drivers.{protocol}")
    except ImportError:
        raise missing_extra(protocol) from None
    driver: type[PlcDriver] = getattr(module, _PROTOCOLS[protocol][2])
    return driver


def _endpoint(url: str, link: LinkTable, access: PlcAccess) -> Endpoint:
    scheme, usual_port, _ = _PROTOCOLS[link.protocol]
    if "@" in url:
        raise InputError("a PLC's address holds no user or password; give user and password_file instead")
    try:
        parts = urlsplit(url)
        host, port = parts.hostname, usual_port if parts.port is None else parts.port
    except ValueError:
        host = None
    has_more = host and link.protocol != "opcua" and (parts.path.strip("/") or parts.query)
    if not host or parts.scheme != scheme or has_more:
        raise InputError(
            f"the map is for {link.protocol}, so the PLC's address should look like "
            f"{scheme}://HOST:{usual_port}, and not {url}"
        )
    if link.protocol != "opcua" and (access.user or access.cert_file):
        raise InputError(f"{url}: only OPC UA has a user and certificates")
    return Endpoint(
        url if parts.port else parts._replace(netloc=f"{parts.netloc}:{port}").geturl(),
        host,
        port,
        link,
        access,
    )


def connections(plc_map: PlcMap, url: str, access: PlcAccess, folder: Path) -> list[PlcConnection]:
    """The crane's PLC, and then the others. `folder` is the map's, where its paths start."""
    own = PlcConnection(
        _endpoint(url, plc_map.link, access), plc_map.signals.values(), plc_map.to_plc.values()
    )
    others = [(each.table, each.signals.values()) for each in plc_map.others]
    return [
        own,
        *(PlcConnection(_endpoint(at.plc, at, at.within(folder)), signals) for at, signals in others),
    ]
