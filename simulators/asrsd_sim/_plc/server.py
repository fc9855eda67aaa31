"""What the servers of the protocols share."""

import asyncio
import contextlib
import struct
from abc import ABC, abstractmethod
from typing import Generic

from asrsd_sim._plc.memory import Memory, PlcMemory

MAX_CLIENTS = 16


class PlcServer(ABC, Generic[Memory]):
    def __init__(self, memory: Memory, host: str, port: int) -> None:
        self.memory, self.host, self.port = memory, host, port
        self.address = f"[{host}]:{port}" if ":" in host else f"{host}:{port}"

    @abstractmethod
    async def start(self) -> None:
        """Raises OSError if it cannot listen."""

    @abstractmethod
    async def stop(self) -> None: ...

    @abstractmethod
    def hang_up(self) -> None:
        """Drop every connection."""


class StreamServer(PlcServer[Memory]):
    @abstractmethod
    async def talk(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        """Serve one TCP connection."""

    async def start(self) -> None:
        self._clients: set[asyncio.StreamWriter] = set()
        self._server = await asyncio.start_server(self._serve, self.host, self.port)

    async def stop(self) -> None:
        self._server.close()
        self.hang_up()

    def hang_up(self) -> None:
        for client in self._clients:
            client.transport.abort()

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._clients.add(writer)
        # A request that cannot be read ends the connection.
        with contextlib.suppress(
            OSError, EOFError, ValueError, IndexError, struct.error, asyncio.CancelledError
        ):
            await self.talk(reader, writer)
        self._clients.remove(writer)
        writer.close()


class FramedServer(StreamServer[PlcMemory]):
    """Answers each request in turn."""

    @abstractmethod
    async def answer(self, reader: asyncio.StreamReader) -> bytes:
        """Read one request, and give its reply."""

    async def talk(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        while len(self._clients) <= MAX_CLIENTS:
            writer.write(await self.answer(reader))
            await writer.drain()
