"""Where a signal lives in a PLC, and how its value is stored there."""

import re
import struct
from dataclasses import dataclass
from functools import cached_property

Value = bool | int | float | str

_FORMATS = {
    "uint8": ">B",
    "int8": ">b",
    "uint16": ">H",
    "int16": ">h",
    "uint32": ">I",
    "int32": ">i",
    "uint64": ">Q",
    "int64": ">q",
    "float32": ">f",
    "float64": ">d",
    "bool": ">?",
}
_TEXTS = ("text", "s7_string")
TYPES = (*_FORMATS, *_TEXTS)

_MODBUS = re.compile(r"(holding|input|coil|discrete):(\d{1,5})")
_S7 = re.compile(r"%?(?:(DB\d{1,5})\.DB|([MIQ]))([XBWD]?)(\d{1,5})(?:\.([0-7]))?")
_S7_TYPES = {"X": "uint8", "B": "uint8", "W": "uint16", "D": "uint32"}
_NODE = re.compile(r"(ns=\d{1,4};|nsu=[^;]+;)?(i=\d{1,9}|s=.+|g=[-\da-fA-F]{36})")
_LATIN_1 = re.compile("[\x01-\xff]*")
_READ_ONLY = ("input", "discrete", "I")


@dataclass(frozen=True)
class Cell:
    """What is read or written in one piece: some registers or bytes, a coil, or a node."""

    area: str
    """A Modbus table, an S7 block or area, or an OPC UA node id."""
    start: int
    """In bytes. A register has two, and a coil counts as one."""
    type: str
    length: int = 0
    """The characters of a text."""
    low_word_first: bool = False
    low_byte_first: bool = False
    in_registers: bool = False
    in_array: bool = False
    """It is an element of an OPC UA array, and `start` counts the bytes before it."""

    @cached_property
    def size(self) -> int:
        if not self.is_text:
            return struct.calcsize(_FORMATS[self.type])
        size = self.length + (2 if self.type == "s7_string" else 0)
        return size + size % 2 if self.in_registers else size

    @property
    def is_text(self) -> bool:
        return self.type in _TEXTS

    @property
    def is_integer(self) -> bool:
        return "int" in self.type

    def pack(self, value: Value) -> bytes:
        if not self.is_text:
            return self._ordered(struct.pack(_FORMATS[self.type], value))
        text = str(value).encode("latin-1", "replace")
        head = bytes([self.length, len(text)]) if self.type == "s7_string" else b""
        return self._ordered((head + text).ljust(self.size, b"\0"))

    def unpack(self, data: bytes) -> Value:
        data = self._ordered(data)
        if not self.is_text:
            value: Value = struct.unpack(_FORMATS[self.type], data)[0]
            return value
        text = data[2 : 2 + data[1]] if self.type == "s7_string" else data[: self.length]
        return text.partition(b"\0")[0].decode("latin-1")

    def _ordered(self, data: bytes) -> bytes:
        """From high-first order to the PLC's, or back."""
        if self.low_word_first and len(data) > 2 and not self.is_text:
            data = b"".join(data[i : i + 2] for i in reversed(range(0, len(data), 2)))
        if self.low_byte_first and len(data) % 2 == 0:
            data = bytes(data[i ^ 1] for i in range(len(data)))
        return data


@dataclass(frozen=True, eq=False)
class Signal:
    name: str
    key: str
    """Its place in the map file, for errors."""
    at: str
    cell: Cell
    bits: tuple[int, int] | None = None
    """The lowest and the highest bit, if it is only a part of its cell."""
    scale: float = 1
    offset: float = 0
    array: str | None = None
    """The name of the array whose element it is."""

    @property
    def blank(self) -> Value:
        """Its value when all its bits are 0."""
        return self.decode("" if self.cell.is_text else 0)

    @cached_property
    def is_flag(self) -> bool:
        return self.cell.type == "bool" or (self.bits is not None and self.bits[0] == self.bits[1])

    @cached_property
    def limits(self) -> tuple[int, int]:
        if self.bits or self.is_flag:
            return 0, self._mask >> self.bits[0] if self.bits else 1
        if not self.cell.is_integer:
            return -(2**24), 2**24  # The whole numbers that a float32 holds exactly.
        count = 256**self.cell.size
        return (0, count - 1) if self.cell.type.startswith("u") else (-count // 2, count // 2 - 1)

    @cached_property
    def _mask(self) -> int:
        low, high = self.bits or (0, 8 * self.cell.size - 1)
        return (1 << high + 1) - (1 << low)

    def decode(self, stored: Value) -> Value:
        """The signal's value, from its cell's."""
        if isinstance(stored, str):
            return stored.strip(" \0")
        if self.bits:
            stored = (int(stored) & self._mask) >> self.bits[0]
        if self.is_flag:
            return bool(stored)
        return stored if (self.scale, self.offset) == (1, 0) else stored * self.scale + self.offset

    def merged(self, stored: Value, value: Value) -> int:
        """Its cell's value, with only this signal's bits changed."""
        count = 1 << 8 * self.cell.size
        merged: int = (int(stored) & ~self._mask | int(value) << (self.bits or (0,))[0]) % count
        return merged - count if self.cell.type.startswith("int") and merged >= count // 2 else merged

    def convert(self, value: Value) -> Value:
        """The value as this signal would hold it. Raises ValueError if it does not fit."""
        if self.cell.is_text:
            text = str(value)
            if isinstance(value, bool) or len(text) > self.cell.length or not _LATIN_1.fullmatch(text):
                raise ValueError(f"{shown(value)} does not fit {self.key}, {self.kind}")
            return text.strip(" ")
        if isinstance(value, str) and re.fullmatch(r"-?\d{1,20}", value, re.ASCII):
            value = int(value)
        if not isinstance(value, str) and (self.scale, self.offset) != (1, 0):
            return value
        if isinstance(value, str) or not self.limits[0] <= value <= self.limits[1] or value != int(value):
            raise ValueError(f"{shown(value)} does not fit {self.key}, {self.kind}")
        return bool(value) if self.is_flag else int(value)

    @property
    def kind(self) -> str:
        if self.cell.is_text:
            return f"a text of {self.cell.length} Latin-1 characters"
        return "which is true or false" if self.is_flag else "which holds {} to {}".format(*self.limits)

    def footprint(self) -> dict[tuple[str, int], int]:
        """The bits that it takes of each byte."""
        cell = self.cell
        masks = cell.pack(self.merged(0, self.limits[1])) if self.bits else b"\xff" * cell.size
        return {(cell.area, cell.start + i): mask for i, mask in enumerate(masks) if mask}


def shown(value: object) -> str:
    """As TOML writes it."""
    return f'"{value}"' if isinstance(value, str) else str(value).lower()


@dataclass(frozen=True)
class Address:
    area: str
    start: int
    type: str | None
    """The type that the address suggests."""
    size: int | None = None
    """The size in bytes that the address demands."""
    bit: int | None = None

    @property
    def is_read_only(self) -> bool:
        return self.area in _READ_ONLY


def parse_address(protocol: str, at: str) -> Address:
    """Raises ValueError."""
    if protocol == "modbus":
        if not (match := _MODBUS.fullmatch(at)) or int(match[2]) > 0xFFFF:
            raise ValueError(
                'write "holding:100", "input:100", "coil:100" or "discrete:100", counting from 0. '
                'The register 40101 of a tag list is "holding:100"'
            )
        is_bit = match[1] in ("coil", "discrete")
        return Address(match[1], int(match[2]) * (1 if is_bit else 2), "bool" if is_bit else "uint16")
    if protocol == "s7":
        match = _S7.fullmatch(at.upper())
        if not match or (match[3] in ("X", "")) != (match[5] is not None):
            raise ValueError('write "DB10.DBX4.0", "DB10.DBB4", "DB10.DBW4", "DB10.DBD4", "M4.0" or "MW4"')
        area, letter = f"DB{int(match[1][2:])}" if match[1] else match[2], match[3] or "X"
        size, bit = {"W": 2, "D": 4}.get(letter, 1), None if match[5] is None else int(match[5])
        return Address(area, int(match[4]), _S7_TYPES[letter], size, bit)
    if not _NODE.fullmatch(at):
        raise ValueError('write a node id, such as "ns=2;s=Crane.Order" or "nsu=urn:vendor;i=1001"')
    return Address(at, 0, None)
