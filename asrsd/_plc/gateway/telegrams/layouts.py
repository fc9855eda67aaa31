"""One type of telegram: from values to bytes, and back."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from datetime import datetime
from functools import cached_property

from asrsd._plc.gateway.maps.conditions import Condition, Values
from asrsd._plc.gateway.maps.signals import Cell, Signal, Value, shown
from asrsd._plc.gateway.telegrams.checksums import CHECKSUMS
from asrsd._plc.gateway.telegrams.fields import Field, Style, printable

TYPE = "telegram"
"""The signal that has a received telegram's name."""

Piece = tuple[Field, int, bytes]
"""A field, its offset in the frame, and its bytes."""


@dataclass(frozen=True, eq=False)
class TelegramLayout:
    name: str
    key: str
    style: Style
    header: tuple[Field, ...]
    body: tuple[Field, ...]
    trailer: tuple[Field, ...]

    @cached_property
    def fields(self) -> tuple[Field, ...]:
        return (*self.header, *self.body, *self.trailer)

    @cached_property
    def signals(self) -> dict[str, Signal]:
        return {each.name: each for field in self.fields for each in (field, *field.flags) if each.name}

    @cached_property
    def sequence(self) -> Field | None:
        return next((field for field in self.fields if field.table.holds == "sequence"), None)

    @cached_property
    def least_size(self) -> int:
        """Without padding. With separators, it is the greatest."""
        marks = len(self.style.start + self.style.end + self.style.separator * (len(self.fields) - 1))
        return marks + sum(field.size for field in self.fields)

    @property
    def size(self) -> int:
        return self.style.length or self.least_size

    def stamps(self, now: datetime) -> dict[str, Value]:
        """The values of its times, under their keys. Raises ValueError."""
        timed = [field for field in self.fields if field.table.holds == "time"]
        return {field.key: field.convert(now.strftime(field.table.format)) for field in timed}

    def encode(self, values: Values, echoed: bytes | None = None) -> bytes:
        """A field that has no name is under its key. Raises ValueError if a value does not fit."""
        style = self.style
        header, body, trailer = (
            [_packed(f, values) for f in part] for part in (self.header, self.body, self.trailer)
        )
        body = body if echoed is None else [echoed] if echoed else []
        size = len(style.start + style.separator.join((*header, *body, *trailer)) + style.end)
        padding = [style.fill.encode(style.encoding) * (style.length - size)] if style.length else []
        size = style.length or size
        fields = [
            *self.header,
            *(self.body if echoed is None else [None] * len(body)),
            *[None] * len(padding),
        ]
        frame = bytearray(style.start)
        pieces = zip((*fields, *self.trailer), (*header, *body, *padding, *trailer), strict=True)
        for index, (field, data) in enumerate(pieces):
            frame += style.separator if index else b""
            due = _due(field, bytes(frame), size) if field else None
            frame += data if field is None or due is None else field.pack(field.convert(due))
        return bytes(frame + style.end)


def _packed(field: Field, values: Values) -> bytes:
    value = field.convert(values.get(field.key, values.get(field.name, "" if field.cell.is_text else 0)))
    for flag in (flag for flag in field.flags if flag.name in values):
        value = flag.merged(value, flag.convert(values[flag.name]))
    return field.pack(value)


def _due(field: Field, before: bytes, size: int) -> int | None:
    """The value of a length or a checksum."""
    holds, skip = field.table.holds, field.table.skip
    if holds in CHECKSUMS:
        low, high = field.limits
        return (CHECKSUMS[holds](before[skip:]) - low) % (high - low + 1) + low
    return size - skip if holds == "length" else None


@dataclass(frozen=True)
class Telegram:
    layout: "ReceivedLayout"
    values: dict[str, Value]
    pieces: list[Piece]
    body: bytes
    frame: bytes

    def __str__(self) -> str:
        return printable(self.frame)

    @property
    def sequence(self) -> int | None:
        return int(self.values[field.name]) if (field := self.layout.sequence) else None


@dataclass(frozen=True, eq=False)
class ReceivedLayout(TelegramLayout):
    when: Condition
    expected: Mapping[Field, Value]
    sets: Mapping[str, bool]
    more: bool
    is_acknowledgement: bool
    reply: str | None

    @cached_property
    def told(self) -> dict[str, Signal]:
        """All that it gives a value, but for its name."""
        flags = {name: Signal(name, f"{self.key}.sets.{name}", "", Cell("", 0, "bool")) for name in self.sets}
        return self.signals | flags

    def is_meant(self, data: bytes) -> bool | None:
        """Whether a frame that begins with these bytes is of this type. None if that cannot be told yet."""
        values: dict[str, Value] = {}
        for field, _, piece in self._leading(data):
            if not self.when.names.isdisjoint(each.name for each in (field, *field.flags)):
                try:
                    values |= _values(field, piece)
                except ValueError:
                    return False
        if self.when.permits(values):
            return True
        # A table is still open if no field that has come contradicts it.
        known = ([t for t in tests if values.keys() >= set(t.names)] for tests in self.when.alternatives)
        return None if any(all(t.passes(values, None) for t in tests) for tests in known) else False

    def _leading(self, data: bytes) -> Iterator[Piece]:
        """The header and the body, as far as they have come."""
        style = self.style
        offset = len(style.start)
        if style.separator:
            parts = data[offset : len(data) - len(style.end)].split(style.separator)
            for field, part in zip((*self.header, *self.body), parts, strict=False):
                yield field, offset, part
                offset += len(part) + len(style.separator)
            return
        for field in (*self.header, *self.body):
            if offset + field.size > len(data):
                return
            yield field, offset, data[offset : offset + field.size]
            offset += field.size

    def _trailing(self, frame: bytes) -> list[Piece]:
        gap, end, pieces = self.style.separator, len(frame) - len(self.style.end), []
        for field in reversed(self.trailer):
            start = frame.rfind(gap, 0, end) + len(gap) if gap else end - field.size
            pieces.append((field, start, frame[start:end]))
            end = start - len(gap)
        return pieces[::-1]

    def decode(self, frame: bytes) -> Telegram:
        """Raises ValueError."""
        self._check_size(frame)
        leading, trailing = list(self._leading(frame)), self._trailing(frame)
        values: dict[str, Value] = {TYPE: self.name, **self.sets}
        for field, offset, data in (*leading, *trailing):
            due = self.expected.get(field, _due(field, frame[:offset], len(frame)))
            if due is not None and (found := field.decode(field.unpack(data))) != due:
                raise ValueError(f"{field.key} is {shown(found)}, and should be {shown(due)}")
            values |= _values(field, data)
        gap, last = len(self.style.separator), leading[len(self.header) - 1] if self.header else None
        first = last[1] + len(last[2]) + gap if last else len(self.style.start)
        body = frame[first : trailing[0][1] - gap if trailing else len(frame) - len(self.style.end)]
        return Telegram(self, values, [*leading, *trailing], body, frame)

    def _check_size(self, frame: bytes) -> None:
        style = self.style
        if style.separator:
            inner = frame[len(style.start) : len(frame) - len(style.end)]
            found, due, unit = inner.count(style.separator) + 1, len(self.fields), "fields"
        else:
            found, due, unit = len(frame), self.size, "bytes"
        if found < due or (found > due and not self.more):
            raise ValueError(f"it has {found} {unit}, where {self.key} has {due}")


def _values(field: Field, data: bytes) -> dict[str, Value]:
    if not field.name and not field.flags:
        return {}
    stored = field.unpack(data)
    return {each.name: each.decode(stored) for each in (field, *field.flags) if each.name}
