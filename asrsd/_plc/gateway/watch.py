"""Looking at a PLC through its map, without commanding anything."""

import contextlib
import math
from collections.abc import AsyncGenerator, Iterator
from dataclasses import dataclass

from asrsd._core.model.errors import OperationError
from asrsd._plc.gateway.drivers.base import PlcError
from asrsd._plc.gateway.drivers.polling import look_at
from asrsd._plc.gateway.maps.plc_map import PlcMap
from asrsd._plc.gateway.maps.signals import Value
from asrsd._plc.gateway.port import Look, Plcs, Seen
from asrsd._plc.gateway.store import MemoryStore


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
    notes: tuple[str, ...]


async def snapshots(plcs: Plcs, store: MemoryStore | None = None) -> AsyncGenerator[WatchedPlc, None]:
    other_values: dict[str, Value] = {}
    async with contextlib.AsyncExitStack() as stack:
        for plc in plcs.others:
            with _naming(plc.endpoint.url):
                await stack.enter_async_context(plc.opened())
        looks = await stack.enter_async_context(contextlib.aclosing(plcs.port.watch(other_values, store)))
        while True:
            others: list[Seen] = []
            for plc in plcs.others:
                with _naming(plc.endpoint.url):
                    others += await look_at(plc)
            other_values.update({each.signal.name: each.value for each in others})
            with _naming(plcs.port.url):
                look = await anext(looks)
            yield _snapshot(plcs.map, look, others)


@contextlib.contextmanager
def _naming(url: str) -> Iterator[None]:
    try:
        yield
    except PlcError as error:
        raise OperationError(f"cannot read the PLC at {url}: {error}") from None


def _snapshot(plc_map: PlcMap, look: Look, others: list[Seen]) -> WatchedPlc:
    reading = look.reading
    conditions = plc_map.status | plc_map.errors | {f"{name} full": c for name, c in plc_map.full.items()}
    conditions["delete_when"] = plc_map.delete_when
    true = {name: each.names for name, each in conditions.items() if each.holds(reading.values)}

    def watched(seen: Seen) -> WatchedSignal:
        signal, value = seen.signal, seen.value
        is_current = reading.values.get(signal.name) == value
        meanings = [name for name, names in true.items() if signal.name in names and is_current]
        meanings += texts.of(value) if (texts := plc_map.fault_texts.get(signal.name)) else []
        value = value if not isinstance(value, float) or math.isfinite(value) else str(value)
        return WatchedSignal(seen.key, seen.at, seen.raw, value, ", ".join(meanings))

    crane: dict[str, object] = {
        "mode": reading.mode,
        "task": reading.progress(None).value,
        "ready": reading.ready,
        "loaded": reading.loaded,
        "column": reading.position[0],
        "level": reading.position[1],
        "full": list(reading.full),
        **({"label": reading.label} if plc_map.label else {}),
    }
    return WatchedPlc([watched(each) for each in (*look.signals, *others)], crane, look.notes)
