"""The port to a PLC that exchanges telegrams. The gateway connects, and the PLC is the server."""

import asyncio
import contextlib
import socket
from collections.abc import AsyncGenerator, AsyncIterator, Iterable, Iterator
from datetime import datetime
from typing import NoReturn

import structlog

from asrsd._core.model.errors import OperationError
from asrsd._plc.gateway.drivers.base import NO_LISTENER, Endpoint, PlcError, back_off_s, discard_on_close
from asrsd._plc.gateway.handshake.terms import Write
from asrsd._plc.gateway.maps.conditions import Values
from asrsd._plc.gateway.maps.telegram_file import MAX_BYTES
from asrsd._plc.gateway.port import Listener, Look, Port, Seen
from asrsd._plc.gateway.store import MemoryStore
from asrsd._plc.gateway.telegrams.catalogue import Catalogue
from asrsd._plc.gateway.telegrams.conversation import Conversation
from asrsd._plc.gateway.telegrams.fields import printable
from asrsd._plc.gateway.telegrams.framing import Framer, Garbled
from asrsd._plc.gateway.telegrams.layouts import Telegram
from asrsd._plc.gateway.telegrams.ledger import TelegramReading
from asrsd._plc.gateway.telegrams.telegram_map import TelegramMap

_MAX_UNSENT = 16 * MAX_BYTES
_COMPLAIN_EVERY_S = 10.0
_WATCH_EVERY_S = 0.2
# A connection that hangs half open ends after 11 s, also where a map has no heartbeat.
_KEEP_ALIVE = {"TCP_KEEPIDLE": 5, "TCP_KEEPINTVL": 2, "TCP_KEEPCNT": 3, "TCP_USER_TIMEOUT": 11_000}

_log = structlog.get_logger()


class Line:
    """One connection."""

    def __init__(
        self,
        catalogue: Catalogue,
        reader: asyncio.StreamReader,
        writer: asyncio.StreamWriter,
        wake: asyncio.Event,
    ) -> None:
        self._reader, self._writer, self._wake = reader, writer, wake
        self._framer, self._timeout_s = Framer(catalogue.style, catalogue.received), catalogue.link.timeout_s
        self._now_s = asyncio.get_running_loop().time
        self._fed_s = self._now_s()
        self._complained_s = -_COMPLAIN_EVERY_S
        self.garbled: Garbled | None = None
        """The last thing that came, if it was no telegram."""
        self._read()

    def _read(self) -> None:
        self._reading = asyncio.create_task(self._reader.read(MAX_BYTES))
        self._reading.add_done_callback(lambda _: self._wake.set())

    def close(self) -> None:
        if not self._reading.cancel() and not self._reading.cancelled():
            self._reading.exception()
        self._writer.transport.abort()

    def send(self, frames: Iterable[bytes]) -> None:
        for frame in frames:
            _log.debug("sent", telegram=printable(frame, MAX_BYTES))
            if not self._writer.is_closing():
                self._writer.write(frame)
        if self._writer.transport.get_write_buffer_size() > _MAX_UNSENT:
            raise PlcError("it does not read what is sent")

    async def receive(self, wait_s: float) -> Iterator[Telegram]:
        """Waits until bytes come, the event is set or the time is up."""
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(wait_s):
                await self._wake.wait()
        self._wake.clear()
        if not self._reading.done():
            if self._framer.unread and self._now_s() - self._fed_s > self._timeout_s:
                raise PlcError(f"a telegram breaks off at {printable(self._framer.unread)}")
            return iter(())
        try:
            data = self._reading.result()
        except OSError:
            data = b""
        if not data:
            raise PlcError("it closed the connection")
        self._fed_s = self._now_s()
        self._read()
        return self._telegrams(data)

    def _telegrams(self, data: bytes) -> Iterator[Telegram]:
        for each in self._framer.feed(data):
            self.garbled = each if isinstance(each, Garbled) else None
            if isinstance(each, Telegram):
                _log.debug("received", telegram=printable(each.frame, MAX_BYTES))
                yield each
            elif each.is_fatal:
                raise PlcError("no mark shows where its next telegram begins")
            elif self._now_s() - self._complained_s >= _COMPLAIN_EVERY_S:
                self._complained_s = self._now_s()
                _log.warning("a telegram is dropped", why=str(each))


@contextlib.asynccontextmanager
async def connected(at: Endpoint, catalogue: Catalogue, wake: asyncio.Event) -> AsyncIterator[Line]:
    try:
        async with asyncio.timeout(at.link.timeout_s):
            reader, writer = await asyncio.open_connection(at.host, at.port)
    except TimeoutError:
        raise PlcError(f"no answer within {at.link.timeout_s:g} s") from None
    except (OSError, UnicodeError):
        raise PlcError(NO_LISTENER) from None
    line = Line(catalogue, reader, writer, wake)
    try:
        with contextlib.suppress(OSError):  # It has hung up already, as the first read will show.
            discard_on_close(writer)
            sock = writer.get_extra_info("socket")
            sock.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            for name in filter(lambda name: hasattr(socket, name), _KEEP_ALIVE):
                sock.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), _KEEP_ALIVE[name])
        yield line
    except PlcError as error:
        raise PlcError(
            f"{error}. The last was dropped, since {line.garbled}" if line.garbled else error
        ) from None
    finally:
        line.close()


class TelegramPort(Port):
    def __init__(self, plc_map: TelegramMap, at: Endpoint) -> None:
        self._map, self._at, self.url = plc_map, at, at.url
        self._failures = 0

    async def run(self, listener: Listener) -> NoReturn:
        self._now_s, self._store = asyncio.get_running_loop().time, listener.store
        self._talk = talk = Conversation(self._map, listener.store.found_telegrams)
        while True:
            try:
                async with connected(self._at, self._map.catalogue, listener.wake) as self._line:
                    await self._converse(listener)
            except PlcError as error:
                listener.go_offline(str(error))
                self._failures += 1
                # A task that is not known for a repeat must have landed before the PLC is asked about it.
                is_exposed = listener.memory.task_out and self._map.catalogue.knows_repeats != "always"
                pause_s = self._at.link.pause_s if is_exposed and talk.channel.is_synchronised else 0
                talk.channel.is_synchronised = False
                await asyncio.sleep(max(pause_s, back_off_s(self._failures, error)))

    async def _converse(self, listener: Listener) -> NoReturn:
        talk, wait_s = self._talk, 0.0
        talk.open(opened_s := self._now_s())
        while True:
            talk.follow(listener.memory)
            self._flush()
            for telegram in await self._line.receive(wait_s):
                talk.hear(telegram, self._now_s())
            self._flush()
            wait_s = self._map.link.poll_s
            if reading := talk.read(listener.other_values, listener.watched, self._now_s()):
                self._failures = 0
                wait_s = 0 if await listener.act(reading) else wait_s
            elif talk.channel.is_synchronised and self._now_s() - opened_s > self._map.settle_s:
                listener.go_offline(f"no telegram has had {', '.join(talk.unheard)}")

    def _flush(self) -> None:
        frames = self._talk.frames(self._now_s())
        if state := self._talk.unsaved():
            self._store.save_telegrams(state)
        self._line.send(frames)

    async def write(self, write: Write) -> None:
        """The telegram is on disk, with its number, before it goes out and before this returns."""
        self._talk.write(write, self._now_s())
        self._flush()

    async def watch(
        self, other_values: Values, store: MemoryStore | None = None
    ) -> AsyncGenerator[Look, None]:
        catalogue, self._now_s = self._map.catalogue, asyncio.get_running_loop().time
        self._talk = talk = Conversation(self._map, store.found_telegrams if store else None)
        if any(letter.tag for letter in talk.channel.state.outbox):
            raise OperationError("the gateway has a telegram on its way to the PLC; run the gateway first")
        last: dict[str, Telegram] = {}
        async with connected(self._at, catalogue, asyncio.Event()) as self._line:
            talk.open(opened_s := self._now_s())
            asked_s = shown_s = -float("inf")
            while True:
                if store:
                    self._store = store
                    self._flush()
                elif self._now_s() - asked_s >= catalogue.heartbeat.every_s:
                    asked_s, now = self._now_s(), datetime.now()
                    self._line.send(
                        each.layout.encode(each.values(catalogue.constants) | each.layout.stamps(now))
                        for each in catalogue.watch
                    )
                has_all = not talk.unheard and last and (talk.is_online or not store)
                is_due = has_all or self._now_s() - opened_s > catalogue.heartbeat.timeout_s
                if is_due and self._now_s() - shown_s >= _WATCH_EVERY_S:
                    shown_s = self._now_s()
                    yield self._look(last, other_values)
                for telegram in await self._line.receive(_WATCH_EVERY_S):
                    last[telegram.layout.name] = telegram
                    if store:
                        talk.hear(telegram, self._now_s())
                    elif not telegram.layout.is_acknowledgement:
                        talk.ledger.hear(telegram.values, self._now_s())

    def _look(self, last: dict[str, Telegram], other_values: Values) -> Look:
        signals = [
            Seen(each, f"{name}.{each.name}", f"byte {offset}", printable(data), telegram.values[each.name])
            for name, telegram in sorted(last.items())
            for field, offset, data in telegram.pieces
            for each in (field, *field.flags)
            if each.name
        ]
        notes = [f"Dropped, since {self._line.garbled}"] if self._line.garbled else []
        if self._talk.unheard or not last:
            missing = f"had {', '.join(self._talk.unheard)}" if last else "come"
            notes.append(f"No telegram has {missing}. If the PLC must first be synchronised, add --answer.")
        reading = TelegramReading(self._talk.ledger, other_values, settled=True, watched=True)
        return Look(signals, reading, tuple(notes))
