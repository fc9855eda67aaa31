"""Where a protocol meets the handshake: a port gives it readings, and carries out its writes."""

import asyncio
from abc import ABC, abstractmethod
from collections.abc import AsyncGenerator, Sequence
from dataclasses import dataclass
from typing import NoReturn, Protocol

from asrsd._plc.gateway.drivers.connection import PlcConnection
from asrsd._plc.gateway.handshake.memory import Memory
from asrsd._plc.gateway.handshake.terms import Write
from asrsd._plc.gateway.maps.conditions import Values
from asrsd._plc.gateway.maps.plc_map import PlcMap
from asrsd._plc.gateway.maps.reading import MappedReading
from asrsd._plc.gateway.maps.signals import Signal, Value
from asrsd._plc.gateway.store import MemoryStore


class Listener(Protocol):
    """The gateway, as its port sees it."""

    memory: Memory
    store: MemoryStore
    wake: asyncio.Event
    """Set when there is something new to act on, whatever the PLC does."""
    other_values: dict[str, Value]

    @property
    def watched(self) -> bool: ...

    @property
    def is_offline(self) -> bool: ...

    async def act(self, reading: MappedReading) -> bool:
        """Follow the handshake as far as this reading allows. Says whether anything was written."""

    def publish(self) -> None: ...

    def go_offline(self, why: str | None) -> None: ...


@dataclass(frozen=True)
class Seen:
    """One signal, for a person."""

    signal: Signal
    key: str
    at: str
    raw: str
    value: Value


@dataclass(frozen=True)
class Look:
    signals: list[Seen]
    reading: MappedReading
    notes: tuple[str, ...] = ()


class Port(ABC):
    url: str

    @abstractmethod
    async def run(self, listener: Listener) -> NoReturn:
        """Keep connected, and have the listener act on each reading that can be believed."""

    @abstractmethod
    async def write(self, write: Write) -> None:
        """Only while the listener acts. Raises PlcError."""

    @abstractmethod
    def watch(self, other_values: Values, store: MemoryStore | None = None) -> AsyncGenerator[Look, None]:
        """Look again and again. With the gateway's store, it may also answer the PLC. Raises PlcError."""


@dataclass(frozen=True)
class Plcs:
    """A crane's PLC, and those that its map only reads."""

    map: PlcMap
    port: Port
    others: Sequence[PlcConnection]
