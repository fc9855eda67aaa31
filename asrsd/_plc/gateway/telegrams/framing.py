"""Finding telegrams in a stream of bytes, however it is cut up."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from asrsd._plc.gateway.maps.telegram_file import MAX_BYTES
from asrsd._plc.gateway.telegrams.fields import Field, Style, printable
from asrsd._plc.gateway.telegrams.layouts import ReceivedLayout, Telegram

_UNKNOWN = "it is none of telegrams.receive"


@dataclass(frozen=True)
class Garbled:
    why: str
    data: bytes
    is_fatal: bool
    """With no marks, only a new connection shows where the next telegram begins."""

    def __str__(self) -> str:
        return f"{self.why}: {printable(self.data)}"


class Framer:
    """For one connection. Between calls it keeps less than one telegram."""

    def __init__(self, style: Style, layouts: Sequence[ReceivedLayout]) -> None:
        self._style, self._layouts = style, layouts
        self._length = length_field(style, layouts)
        self._is_delimited = is_delimited(style, layouts)
        self.unread = b""
        self._is_lost = False
        """It passes over everything up to the next end mark."""

    def feed(self, data: bytes) -> Iterator[Telegram | Garbled]:
        self.unread += data
        while self.unread:
            if junk := self._skip():
                yield Garbled("these bytes are outside any telegram", junk, is_fatal=False)
            size = None
            try:
                if self._is_lost or not self.unread.startswith(self._style.start):
                    return
                if (size := self._size()) is None or size > len(self.unread):
                    return
                telegram = self._decode(self.unread[:size])
            except ValueError as error:
                yield self._drop(str(error), size)
            else:
                self.unread = self.unread[size:]
                yield telegram

    def _skip(self) -> bytes:
        """Goes to where a telegram may begin. Gives what it passed, unless that is reported already."""
        style, data = self._style, self.unread
        if self._is_lost and not style.start:
            _, found, rest = data.partition(style.end)
            self._is_lost, self.unread = not found, rest if found else _partial(data, style.end)
            return b""
        at = data.find(style.start)
        self.unread = data[at:] if at >= 0 else _partial(data, style.start)
        junk = b"" if self._is_lost else data[: len(data) - len(self.unread)]
        self._is_lost = at < 0 and (self._is_lost or bool(junk))
        return junk

    def _drop(self, why: str, size: int | None) -> Garbled:
        """A broken frame may be the stump of one telegram and the head of the next."""
        style, data = self._style, self.unread
        self._is_lost = bool(style.start or style.end)
        self.unread = data[1:] if style.start else data if style.end else b""
        return Garbled(why, data[: size or MAX_BYTES], is_fatal=not self._is_lost)

    def _size(self) -> int | None:
        """Of the frame at the front, if enough of it has come to tell. Raises ValueError."""
        style, data = self._style, self.unread
        if style.length:
            return style.length
        if self._is_delimited:
            end = data.find(style.end, len(style.start), MAX_BYTES)
            if end < 0 and len(data) >= MAX_BYTES:
                raise ValueError(f"it has no end within {MAX_BYTES:,} bytes")
            return end + len(style.end) if end >= 0 else None
        if self._length:
            field, offset = self._length
            if len(data) < offset + field.size:
                return None
            size = int(field.unpack(data[offset : offset + field.size])) + field.table.skip
            longest = max(MAX_BYTES if each.more else each.size for each in self._layouts)
            if not offset + field.size <= size <= longest:
                raise ValueError(f"by {field.key} it has {size} bytes, which none of telegrams.receive has")
            return size
        for layout in self._layouts:
            if (is_meant := layout.is_meant(data)) is not False:
                return layout.size if is_meant else None
        raise ValueError(_UNKNOWN)

    def _decode(self, frame: bytes) -> Telegram:
        if not frame.endswith(self._style.end):
            raise ValueError("it does not end with telegrams.end")
        failed: tuple[ReceivedLayout, ValueError] | None = None
        for layout in (each for each in self._layouts if each.is_meant(frame)):
            # A damaged telegram must not pass for one of a more general type, and be acknowledged.
            if failed and len(layout.when.names) < len(failed[0].when.names):
                break
            try:
                return layout.decode(frame)
            except ValueError as error:
                failed = failed or (layout, error)
        raise failed[1] if failed else ValueError(_UNKNOWN)


def _partial(data: bytes, mark: bytes) -> bytes:
    """The end of `data` that may be the beginning of a mark."""
    return next((mark[:n] for n in range(len(mark) - 1, 0, -1) if data.endswith(mark[:n])), b"")


def is_delimited(style: Style, layouts: Sequence[ReceivedLayout]) -> bool:
    """In binary data, the end mark's bytes may stand anywhere."""
    return bool(style.end) and not any(field.is_binary for each in layouts for field in each.fields)


def length_field(style: Style, layouts: Sequence[ReceivedLayout]) -> tuple[Field, int] | None:
    """That of the header, with its offset."""
    offset = len(style.start)
    for field in layouts[0].header:
        if field.table.holds == "length":
            return field, offset
        offset += field.size
    return None
