"""A connection to a PLC, in terms of signals: the choice of a driver, time-outs, and one kind of error."""

import asyncio
import contextlib
import importlib
from collections.abc import AsyncIterator, Awaitable, Iterable, Mapping
from pathlib import Path
from typing import TypeVar

from asrsd._core.model.errors import missing_extra
from asrsd._files.site.gateways import PlcAccess
from asrsd._plc.gateway.drivers.base import Endpoint, PlcDriver, PlcError, WriteRefused, back_off_s, endpoint
from asrsd._plc.gateway.maps.plc_map import PlcMap
from asrsd._plc.gateway.maps.signal_map import SignalMap
from asrsd._plc.gateway.maps.signals import Cell, Signal, Value

# A protocol has the name of its extra.
_DRIVERS = {"modbus": "ModbusDriver", "s7": "S7Driver", "opcua": "OpcUaDriver"}
_CLOSE_S = 0.5

_T = TypeVar("_T")


class PlcConnection:
    def __init__(self, endpoint: Endpoint, signals: Iterable[Signal], written: Iterable[Signal] = ()) -> None:
        """With nothing `written`, it only reads."""
        self.endpoint, self.signals, self._written = endpoint, list(signals), list(written)
        self._new_driver = _driver_class(endpoint.link.protocol)
        self._new_driver.check_access(endpoint.access)
        self._failures = 0
        self.retry_s = 0.0
        """How long to wait after a failure. A request that may still be on its way must land first."""

    @contextlib.asynccontextmanager
    async def opened(self) -> AsyncIterator[None]:
        self._driver, self.retry_s = self._new_driver(self.endpoint, self.signals, self._written), 0.0
        try:
            await self._request(self._driver.connect(), self._driver.CONNECT_TIMEOUTS)
            yield
        except PlcError as error:
            self._failures += 1
            self.retry_s = max(self.retry_s, back_off_s(self._failures, error))
            raise
        finally:
            with contextlib.suppress(Exception):
                async with asyncio.timeout(_CLOSE_S):
                    await self._driver.close()

    async def read_cells(self) -> dict[Cell, Value]:
        cells = await self._request(self._driver.read())
        self._failures = 0
        return cells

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
        self.retry_s = 0.0

    async def _request(self, request: Awaitable[_T], timeouts: int = 1) -> _T:
        link = self.endpoint.link
        try:
            async with asyncio.timeout(timeouts * link.timeout_s) as timeout:
                return await request
        except Exception as error:  # The libraries raise many kinds, and all mean a new connection.
            if timeout.expired():
                self.retry_s = link.pause_s
                why = f"no answer within {timeouts * link.timeout_s:g} s"
                raise PlcError(", ".join(filter(None, (why, self._driver.silence)))) from None
            if isinstance(error, WriteRefused):
                self.retry_s = 0.0
            if isinstance(error, PlcError):
                raise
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
    driver: type[PlcDriver] = getattr(module, _DRIVERS[protocol])
    return driver


def own_connection(plc_map: SignalMap, url: str, access: PlcAccess) -> PlcConnection:
    return PlcConnection(
        endpoint(url, plc_map.link, access), plc_map.signals.values(), plc_map.to_plc.values()
    )


def other_connections(plc_map: PlcMap, folder: Path) -> list[PlcConnection]:
    """`folder` is the map's, where its paths start."""
    others = [(each.table, each.signals.values()) for each in plc_map.others]
    return [PlcConnection(endpoint(at.plc, at, at.within(folder)), signals) for at, signals in others]
