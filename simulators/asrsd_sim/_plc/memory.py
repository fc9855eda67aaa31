"""A PLC's two blocks of memory, and the tags in them. Each protocol's server is a view of these."""

import struct
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol, TypeVar

COMMAND, STATUS = 100, 200
"""Each block's first holding register on Modbus, which is also the number of its S7 data block."""

Value = int | str


class _Written(Protocol):
    written: Callable[[], None]


Memory = TypeVar("Memory", bound=_Written)
"""What a server shares with its PLC's program."""


@dataclass(frozen=True)
class Tag:
    name: str
    register: int
    form: str = "H"
    """As `struct` writes it. The high word comes first."""
    bit: int | None = None

    @property
    def block(self) -> int:
        return STATUS if self.register >= STATUS else COMMAND

    @property
    def offset(self) -> int:
        return 2 * (self.register - self.block)

    @property
    def node(self) -> str:
        return f"{'Status' if self.block == STATUS else 'Command'}.{self.name}"


class PlcMemory:
    def __init__(self, tags: Iterable[Tag]) -> None:
        self.tags = {tag.name: tag for tag in tags}
        self.blocks = {block: bytearray(self._size(block)) for block in (COMMAND, STATUS)}
        self.written: Callable[[], None] = lambda: None
        """A server calls this after each write of a client."""

    def _size(self, block: int) -> int:
        inside = [tag for tag in self.tags.values() if tag.block == block]
        return max(tag.offset + struct.calcsize(f">{tag.form}") for tag in inside)

    def __getitem__(self, name: str) -> int:
        return int(self.value(name))

    def value(self, name: str) -> Value:
        tag = self.tags[name]
        (stored,) = struct.unpack_from(f">{tag.form}", self.blocks[tag.block], tag.offset)
        if isinstance(stored, bytes):
            return stored.rstrip(b"\0").decode("latin-1")
        return int(stored) if tag.bit is None else bool(stored >> tag.bit & 1)

    def __setitem__(self, name: str, value: Value) -> None:
        tag = self.tags[name]
        block, stored = (
            self.blocks[tag.block],
            value.encode("latin-1", "replace") if isinstance(value, str) else value,
        )
        if tag.bit is not None:
            (word,) = struct.unpack_from(">H", block, tag.offset)
            stored = word & ~(1 << tag.bit) | bool(value) << tag.bit
        struct.pack_into(f">{tag.form}", block, tag.offset, stored)

    def span(self, block: int, offset: int, size: int) -> memoryview | None:
        """None if these bytes do not all exist."""
        data = self.blocks.get(block, b"")
        return memoryview(data)[offset : offset + size] if size > 0 and offset + size <= len(data) else None

    def wipe(self) -> None:
        for block in self.blocks.values():
            block[:] = bytes(len(block))
