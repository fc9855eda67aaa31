"""The reference PLC for telegrams: its server, and its program. The head of its map describes it."""

import asyncio
import contextlib
import re
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass

from asrsd_sim._crane import SimCrane
from asrsd_sim._plc.programs import Program
from asrsd_sim._plc.server import MAX_CLIENTS, StreamServer

_END = b"##"
_HEADER = re.compile(r"ASRSD\.{3}CRANE\.{3}([RA])(\d{4}).{4}(.{4})([ -~]*)")
_BODIES = {"WT..": 50, "WTCC": 6, "SYNC": 0, "STRQ": 0, "LIFE": 0}
_SLOT = re.compile(r"R(\d)-(\d+)-(\d+)")
_FIRST_STATION = 101
_REPEAT_BEATS = 3
_MAX_WAITING = 100
_ERRORS = {
    "slot_occupied": "BINO",
    "slot_empty": "BINE",
    "station_empty": "STNE",
    "station_full": "STNO",
    "slot_blocked": "BLCK",
    "fork_empty": "FORK",
    "fork_occupied": "FORK",
    "bad_command": "ADDR",
    "aborted": "MODE",
}

Client = Callable[[bytes], None]
"""Sends on one connection."""


class Mailbox:
    """Where the server leaves telegrams for the program's next scan."""

    def __init__(self) -> None:
        self.received: deque[tuple[Client, bytes]] = deque(maxlen=_MAX_WAITING)
        self.written: Callable[[], None] = lambda: None
        self.hang_up: Callable[[], None] = lambda: None


class TelegramServer(StreamServer[Mailbox]):
    async def start(self) -> None:
        await super().start()
        self.memory.hang_up = self.hang_up

    async def talk(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        def send(telegram: bytes) -> None:
            if not writer.is_closing():
                writer.write(telegram)

        with contextlib.suppress(asyncio.LimitOverrunError):
            while len(self._clients) <= MAX_CLIENTS:
                self.memory.received.append((send, (await reader.readuntil(_END)).removesuffix(_END)))
                self.memory.written()
                await writer.drain()


def _telegram(handshake: str, number: int, kind: str, body: str = "", refusal: str = "") -> bytes:
    return f"CRANE...ASRSD...{handshake}{number:04}{refusal:.<4}{kind}{body}".encode() + _END


@dataclass
class _Task:
    number: str
    load: str
    target: str
    drop_at: str | None = None
    """Until it has set off there."""
    has_failed: bool = False


class MaterialFlow(Program[Mailbox]):
    """Whoever last sent it a numbered telegram is its controller. Anyone may ask for the status under 0."""

    def __init__(self, crane: SimCrane) -> None:
        super().__init__(crane, Mailbox())
        self._forget()

    def _forget(self) -> None:
        self._controller: Client | None = None
        self._task: _Task | None = None
        self._outbox: deque[tuple[str, str]] = deque()
        self._number, self._beats_unanswered = 0, 0
        self._is_sent = False
        """The first of the outbox has gone out, under `_number`."""
        self._last_taken: tuple[int, str] | None = None
        """The last number received, and why it was refused."""
        self._reported = ""
        self.memory.received.clear()
        self.memory.hang_up()

    def beat(self) -> None:
        self._beats_unanswered += 1
        if self._is_sent and self._beats_unanswered >= _REPEAT_BEATS:
            self._send()

    def _cycle(self) -> None:
        while self.memory.received:
            self._hear(*self.memory.received.popleft())
        self._carry_on()
        if (status := self._status()) != self._reported:
            self._reported = status
            if len(self._outbox) > self._is_sent and self._outbox[-1][0] == "STAT":
                self._outbox.pop()
            self._outbox.append(("STAT", status))
        if self._outbox and self._controller and not self._is_sent:
            self._number, self._is_sent = self._number % 9999 + 1, True
            self._send()

    def _send(self) -> None:
        self._beats_unanswered = 0
        if self._controller:
            self._controller(_telegram("R", self._number, *self._outbox[0]))

    def _hear(self, client: Client, telegram: bytes) -> None:
        if not (match := _HEADER.fullmatch(telegram.decode("latin-1"))):
            return
        handshake, number, kind, body = match[1], int(match[2]), match[3], match[4]
        if handshake == "A":
            if self._is_sent and number == self._number:
                self._is_sent = False
                self._outbox.popleft()
        elif len(body) != _BODIES.get(kind):
            return  # It is garbled, and will come again.
        elif number == 0:
            client(_telegram("A", 0, kind, refusal="" if kind in ("LIFE", "STRQ") else "NUMB"))
            if kind == "STRQ":
                client(_telegram("R", 0, "STAT", self._status()))
        else:
            self._controller = client
            if self._last_taken is None or self._last_taken[0] != number:
                self._last_taken = number, self._obey(kind, body)
            client(_telegram("A", number, kind, refusal=self._last_taken[1]))

    def _obey(self, kind: str, body: str) -> str:
        """Gives the reason for a refusal."""
        if kind == "WT..":
            return self._take(body[:6], body[6:26], body[26:38], body[38:])
        if kind == "WTCC" and self._task and self._task.number == body:
            if not self._task.has_failed:
                return "BUSY"
            self._task = None
        if kind == "SYNC":
            backlog = [each for each in self._outbox if each[0] == "WTCO"]
            self._outbox = deque([("SYBE", ""), *backlog, ("STAT", self._status()), ("SYEN", "")])
            self._is_sent = False
        if kind == "STRQ":
            self._reported = ""
        return ""

    def _take(self, number: str, load: str, source: str, target: str) -> str:
        last, is_loaded = self._task, self.crane.fork is not None
        is_new_target = last is not None and last.number == number and is_loaded
        if last and not (last.has_failed and is_new_target):
            return "BUSY"
        pick_at, drop_at = self._named(source), self._named(target)
        self._task = task = _Task(number, load, target)
        if not (pick_at and drop_at):
            self._confirm(task, "ADDR")
        elif is_new_target:
            self._start("drop", drop_at)
        else:
            task.drop_at = drop_at
            self._start("pick", pick_at)
        return ""

    def _named(self, address: str) -> str | None:
        address = address.rstrip(".")
        if match := _SLOT.fullmatch(address):
            return self._places.get((int(match[1]), int(match[2]), int(match[3]), 0))
        return self._places.get((0, 0, 0, int(address) - _FIRST_STATION + 1)) if address.isdecimal() else None

    def _carry_on(self) -> None:
        crane, task = self.crane, self._task
        if task is None or task.has_failed or crane.busy:
            return
        if task.drop_at and not crane.error:
            drop_at, task.drop_at = task.drop_at, None
            self._start("drop", drop_at)
        if not crane.busy:
            self._confirm(task, _ERRORS.get(crane.error, "DRIV") if crane.error else "")

    def _confirm(self, task: _Task, error: str) -> None:
        self._outbox.append(("WTCO", f"{task.number}{task.load}{task.target}{self._fork()}{error:.<4}"))
        task.has_failed, self._task = True, task if error else None

    def _fork(self) -> str:
        return "E" if self.crane.fork is None else "L"

    def _status(self) -> str:
        crane, task = self.crane, self._task
        running = task.number if task and not task.has_failed else "000000"
        return f"{crane.mode[0].upper()}{self._fork()}{running}{crane.at.column:05}{crane.at.level:05}"
