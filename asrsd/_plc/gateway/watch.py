"""Looking at a PLC through its map, without writing anything."""

import asyncio
import contextlib
import math
import struct
from collections.abc import AsyncGenerator, Iterator, Sequence
from dataclasses import dataclass

from asrsd._core.model.errors import OperationError
from asrsd._plc.gateway.connection import PlcConnection
from asrsd._plc.gateway.drivers.base import PlcError
from asrsd._plc.gateway.plc_map import PlcMap
from asrsd._plc.gateway.reading import MappedReading
from asrsd._plc.gateway.signals import Cell, Signal, Value

_EVERY_S = 0.2


@dataclass(frozen=True)
class WatchedSignal:
    key: str
    at: str
    raw: str
    value: Value
    meaning: str
    """The conditions that this signal helps to make true, and its fault text."""


@dataclass(frozen=True)
class WatchedPlc:
    signals: list[WatchedSignal]
    crane: dict[str, object]
    """What the gateway would make of them."""


async def snapshots(plc_map: PlcMap, plcs: Sequence[PlcConnection]) -> AsyncGenerator[WatchedPlc, None]:
    async with contextlib.AsyncExitStack() as stack:
        for plc in plcs:
            with _naming(plc):
                await stack.enter_async_context(plc.opened())
        while True:
            yield await _snapshot(plc_map, plcs)
            await asyncio.sleep(_EVERY_S)


@contextlib.contextmanager
def _naming(plc: PlcConnection) -> Iterator[None]:
    try:
        yield
    except PlcError as error:
        raise OperationError(f"cannot read the PLC at {plc.endpoint.url}: {error}") from None


async def _snapshot(plc_map: PlcMap, plcs: Sequence[PlcConnection]) -> WatchedPlc:
    raw: dict[Signal, str] = {}
    values: dict[str, Value] = {}
    for plc in plcs:
        with _naming(plc):
            cells = await plc.read_cells()
        for signal in plc.signals:
            stored, is_node = cells[signal.cell], plc.endpoint.link.protocol == "opcua"
            raw[signal] = ascii(stored) if is_node else _hex(signal.cell, stored)
            values[signal.name] = signal.decode(stored)
    reading = MappedReading(plc_map, values, settled=True)
    conditions = plc_map.status | plc_map.errors | {f"{name} full": c for name, c in plc_map.full.items()}
    true = {name: each.names for name, each in conditions.items() if each.holds(values)}

    def watched(signal: Signal) -> WatchedSignal:
        value = values[signal.name]
        meanings = [name for name, names in true.items() if signal.name in names]
        meanings += [
            text for table in plc_map.fault_texts if table.signal == signal.name for text in table.of(value)
        ]
        value = value if not isinstance(value, float) or math.isfinite(value) else str(value)
        return WatchedSignal(signal.key, signal.at, raw[signal], value, ", ".join(meanings))

    crane = {
        "mode": reading.mode,
        "task": reading.progress(None).name.lower(),
        "ready": reading.ready,
        "loaded": reading.loaded,
        "column": reading.position[0],
        "level": reading.position[1],
        "full": list(reading.full),
    } | ({"label": reading.label} if plc_map.label else {})
    return WatchedPlc(list(map(watched, raw)), crane)


def _hex(cell: Cell, stored: Value) -> str:
    """The bytes in the order of their addresses, grouped by register."""
    with contextlib.suppress(ValueError, struct.error):
        return cell.pack(stored).hex(" ", -2 if cell.in_registers else 1).upper()
    return "?"
