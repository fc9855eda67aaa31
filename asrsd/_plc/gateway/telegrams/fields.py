"""A telegram's fields, as signals that know their own bytes."""

import codecs
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

from asrsd._messages.fields import unknown
from asrsd._plc.gateway.maps.map_file import MapError
from asrsd._plc.gateway.maps.signals import TYPES, Cell, Signal, Value, shown
from asrsd._plc.gateway.maps.telegram_file import FieldTable, TelegramsTable

_BASES = {"digits": 10, "hex": 16}
_NUMBERS = {"digits": re.compile(r"[-+]?[0-9]*"), "hex": re.compile(r"[0-9A-Fa-f]*")}
_MAX_DIGITS = {"digits": 18, "hex": 15}
_MAX_MARK = 16


@dataclass(frozen=True)
class Style:
    """What all telegrams of a map share."""

    start: bytes
    end: bytes
    separator: bytes
    length: int | None
    fill: str
    encoding: str
    is_low_first: bool

    def breach(self, data: bytes) -> bytes | None:
        """What in a text could be taken for a mark, alone or with its neighbours."""
        marks = [mark for mark in (self.start, self.end, self.separator) if mark]
        signs = [sign for mark in marks for byte in mark if not (sign := bytes([byte])).isalnum()]
        return next((each for each in (*signs, *marks) if each in data), None)


def style_of(table: TelegramsTable) -> Style:
    try:
        fits = (
            len(table.fill.encode(codecs.lookup(table.encoding).name)) <= 1
            and "a1".encode(table.encoding) == b"a1"
        )
    except (LookupError, ValueError):
        fits = False
    if not fits:
        raise MapError(
            "telegrams.encoding", "should be one like ascii or latin-1, with a byte for telegrams.fill"
        )
    start, end, separator = (_mark(name, getattr(table, name)) for name in ("start", "end", "separator"))
    if separator and (table.length or not end):
        raise MapError("telegrams.separator", "it needs telegrams.end, and does not go with telegrams.length")
    if not table.fill and not separator:
        raise MapError("telegrams.fill", "only fields between separators can do without padding")
    return Style(
        start, end, separator, table.length, table.fill, table.encoding, table.byte_order == "low-first"
    )


def _mark(name: str, given: object) -> bytes:
    codes = list(map(ord, given)) if isinstance(given, str) else given
    if not isinstance(codes, list) or not all(type(code) is int and 0 <= code < 256 for code in codes):
        raise MapError(f"telegrams.{name}", 'write a text, as "\\u0002", or a list of bytes, as [0xFF, 0xFE]')
    if len(codes) > _MAX_MARK:
        raise MapError(f"telegrams.{name}", f"a mark has at most {_MAX_MARK} bytes")
    return bytes(codes)


@dataclass(frozen=True, eq=False, kw_only=True)
class Field(Signal):
    """Its `name` is empty if it only fills space."""

    table: FieldTable
    style: Style
    size: int
    fill: str

    @property
    def is_binary(self) -> bool:
        return self.table.type not in ("text", *_BASES)

    @cached_property
    def flags(self) -> list[Signal]:
        bits = self.table.bits.items()
        return [Signal(name, f"{self.key}.bits.{name}", self.at, self.cell, (bit, bit)) for name, bit in bits]

    @cached_property
    def limits(self) -> tuple[int, int]:
        if base := _BASES.get(self.table.type):
            return 0, base**self.size - 1
        return Signal(self.name, self.key, self.at, self.cell).limits

    @property
    def kind(self) -> str:
        return (
            f"a text of {self.cell.length} {self.style.encoding} characters"
            if self.cell.is_text
            else super().kind
        )

    def convert(self, value: Value) -> Value:
        if not self.cell.is_text:
            return super().convert(value)
        text = str(value)
        try:
            data = text.encode(self.style.encoding)
        except ValueError:
            data = None
        if data is None or isinstance(value, bool) or len(data) > self.cell.length or not text.isprintable():
            raise ValueError(f"{shown(value)} does not fit {self.key}, {self.kind}")
        if breach := self.style.breach(data):
            raise ValueError(f"{shown(value)} would break the frame in {self.key}, with {printable(breach)}")
        return self._trimmed(text)

    def _trimmed(self, text: str) -> str:
        padding = f" \0{self.fill}"
        return (text.lstrip(padding) if self.table.align == "right" else text.rstrip(padding)).strip(" \0")

    def pack(self, value: Value) -> bytes:
        """For a value that `convert` has passed."""
        if self.is_binary:
            return self.cell.pack(value)
        fill = self.fill.encode(self.style.encoding)
        if self.cell.is_text:
            data = str(value).encode(self.style.encoding)
            pad = data.rjust if self.table.align == "right" else data.ljust
        else:
            data = format(int(value), "X" if self.table.type == "hex" else "d").encode()
            pad = data.rjust
        return pad(self.size, fill) if fill else data

    def unpack(self, data: bytes) -> Value:
        """Its value before any scaling. Raises ValueError."""
        if self.is_binary:
            return self.cell.unpack(data)
        try:
            text = (
                self._trimmed(data.decode(self.style.encoding)) if self.cell.is_text else self._digits(data)
            )
        except UnicodeError:
            text = "\0"
        if len(data) > self.size or not text.isprintable():
            raise ValueError(f"{self.key} has {printable(data)}")
        if self.cell.is_text:
            return text
        if not _NUMBERS[self.table.type].fullmatch(text) or text in ("-", "+"):
            raise ValueError(f"{self.key} has {printable(data)}, which is no number")
        return int(text or "0", _BASES[self.table.type])

    def _digits(self, data: bytes) -> str:
        """A number that the PLC leaves out is all padding."""
        text, padding = (
            data.decode("ascii"),
            "".join(c for c in self.style.fill + self.fill if not c.isalnum()),
        )
        return text.strip(f" \0{padding}")


def fields_from(tables: Iterable[FieldTable], prefix: str, style: Style) -> list[Field]:
    fields: list[Field] = []
    for position, table in enumerate(tables, 1):
        key = f"{prefix}.{table.name}" if table.name else f"{prefix}[{position}]"
        try:
            field = _field(table, key, style)
        except ValueError as error:
            raise MapError(key, error) from None
        if table.count and table.name:
            fields += [
                replace(field, name=f"{table.name}[{n}]", key=f"{key}[{n}]", array=table.name)
                for n in range(table.count)
            ]
        else:
            fields += [field] * (table.count or 1)
    return fields


def _field(table: FieldTable, key: str, style: Style) -> Field:
    kind = table.type
    if kind not in (*TYPES, *_BASES):
        raise ValueError(unknown("type", kind, (*TYPES, *_BASES)))
    if (kind in ("text", "s7_string", *_BASES)) != (table.length is not None):
        raise ValueError(
            f"a {kind} has no length" if table.length else f"give the length of this {kind} field"
        )
    if (table.length or 0) > (most := (_MAX_DIGITS | {"s7_string": 254}).get(kind, table.length or 0)):
        raise ValueError(f"a {kind} field has at most {most} characters; make a longer one a text")
    is_low = kind != "s7_string" and (
        table.byte_order == "low-first" if table.byte_order else style.is_low_first
    )
    cell = Cell("", 0, "int64" if kind in _BASES else kind, table.length or 0, is_low, is_low)
    fill = table.fill if table.fill is not None else style.fill if cell.is_text or not style.fill else "0"
    size = table.length if kind in _BASES and table.length else cell.size
    # A number can be told from its neighbours only by its name.
    name = table.name or ("sequence" if table.holds == "sequence" else "")
    field = Field(
        name, key, "", cell, None, table.scale, table.offset, table=table, style=style, size=size, fill=fill
    )
    _check(field)
    return field


def _check(field: Field) -> None:
    table, cell, style = field.table, field.cell, field.style
    if style.separator and field.is_binary:
        raise ValueError("a binary field cannot stand between separators")
    if not field.fill.isascii() and field.fill != style.fill:
        raise ValueError("its fill should be an ASCII character")
    if not field.fill and not field.is_binary and (not style.separator or table.holds == "length"):
        raise ValueError("this field needs a fill")
    if table.holds and not (cell.is_integer or table.holds == "time"):
        raise ValueError(f"a {table.holds} needs a whole number's type, such as digits or uint16")
    if table.holds and (table.send is not None or table.expect is not None or table.count):
        raise ValueError("with holds, it has no send, expect or count")
    if (table.scale, table.offset) != (1, 0) and (cell.is_text or table.holds or table.send is not None):
        raise ValueError("scale and offset are for numbers that the PLC sends")
    if table.bits and (table.count or not cell.is_integer):
        raise ValueError("only a single whole number has bits")
    for name, bit in table.bits.items():
        if not 0 <= bit < (field.limits[1] - field.limits[0]).bit_length():
            raise ValueError(f"it has no bit {bit} for {name}; bits count from 0, the lowest")


def printable(data: bytes, most: int = 120) -> str:
    """For a log or an alarm: in quotes if it is mostly text, and otherwise in hexadecimal."""
    part, more = data[:most], "..." if len(data) > most else ""
    if sum(32 <= byte < 127 for byte in part) < 0.75 * len(part):
        return part[: most // 3].hex(" ").upper() + ("..." if len(data) > most // 3 else "")
    return f'"{ascii(part.decode("latin-1"))[1:-1]}{more}"'
