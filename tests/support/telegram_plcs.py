"""Four PLCs that exchange telegrams, on a bad network and a virtual clock.

Three have other makers' habits, and pack their own bytes. All move the simulator's crane.
"""

import re
import struct
from collections import deque
from functools import reduce
from operator import xor
from random import Random

from asrsd._core.model.crane import Command, Step
from asrsd._plc.gateway.drivers.base import PlcError
from asrsd._plc.gateway.telegrams.conversation import Conversation
from asrsd._plc.gateway.telegrams.framing import Framer, Garbled
from asrsd_sim._crane import SimCrane
from asrsd_sim._plc.telegram import MaterialFlow
from tests.support.vendor_plcs import MOVE_S, SCAN_S, Rig

FAULTS = ("lost", "twice", "late", "garbled", "split", "broken", "half open")


class Stations:
    """There is always a pallet to take, so a move that runs twice shows."""

    def take(self, station, named, behind=0):
        return named

    def put(self, station, pallet):
        return True


class Plc:
    def __init__(self, site):
        self.crane, self.steps = SimCrane(site, "A1", Stations(), 1, {}), []
        self.crane.checks_names = False
        self.send, self.unread, self._moving_s, self.scans = lambda _: None, b"", 0, 0

    def connect(self, send, hang_up):
        self.send, self.hang_up, self.unread = send, hang_up, b""

    def begin(self, do, at):
        self.crane.receive(Command("A1", self.crane.boot, self.crane.seq + 1, (Step(do, at, "P"),)))

    def tick(self):
        crane, self.scans = self.crane, self.scans + 1
        self._moving_s = self._moving_s + SCAN_S if crane.busy and not crane.stalled else 0
        if self._moving_s >= MOVE_S:
            self._moving_s, step = 0, crane.steps[0]
            crane.finish_step()
            self.steps.append(f"{step.do} {step.at}" + (f" {crane.error}" if crane.error else ""))
        self.scan()


class Reference(Plc):
    def __init__(self, site):
        super().__init__(site)
        self.program = MaterialFlow(self.crane)

    def connect(self, send, hang_up):
        super().connect(send, hang_up)
        self.program.memory.hang_up = hang_up

    def scan(self):
        *telegrams, self.unread = self.unread.split(b"##")
        self.program.memory.received.extend((self.send, each) for each in telegrams)
        self.program.expected = {place.name: "P" for place in self.crane.aisle.stations}
        self.program.scan()
        if self.scans % 5 == 0:
            self.program.beat()


def crc16(data):
    """Bit by bit, as the Modbus serial line specification gives it."""
    crc = 0xFFFF
    for bit in (byte >> n & 1 for byte in data for n in range(8)):
        crc = crc >> 1 ^ 0xA001 * ((crc ^ bit) & 1)
    return crc


class BinaryStatus(Plc):
    last_id = state = number = 0

    def scan(self):
        crane = self.crane
        while (at := self.unread.find(b"\xff\xfe")) >= 0 and len(self.unread) >= at + 18:
            frame = self.unread[at : at + 18]
            is_whole = struct.pack("<HB", crc16(frame[2:15]), 0xFC) == frame[15:]
            self.unread = self.unread[at + (18 if is_whole else 1) :]
            if is_whole:
                self._obey(*struct.unpack("<HHBIBHB", frame[2:15]))
        if self.state == 1 and not crane.busy:
            self.state = 3 if crane.error else 2
        if self.scans % 3 == 0:
            alarm = {"slot_empty": 1, "slot_occupied": 2}.get(crane.error, 0) if self.state == 3 else 0
            flags, at_mm = 1 + 8 * bool(crane.fork), 1000 * crane.at.column
            data = struct.pack(
                "<HHBBIi4B", 16, self.last_id, flags, self.state, self.number, at_mm, 0, 0, alarm, 0
            )
            self.send(b"\xff\xfe" + data + struct.pack("<HB", crc16(data), 0xFC))

    def _obey(self, size, id, command, number, row, column, level):
        assert size == 11
        if (id - self.last_id) % 20 not in range(1, 10):
            return
        self.last_id = id
        if command == 9 and self.state > 1:
            self.state = 0
        elif command in (1, 2) and self.state == 0:
            self.state, self.number = 1, number
            at = f"A1-{'LR'[row - 1]}-{column:03}-{level:02}" if row else "A1-IO"
            self.begin("pick" if command == 1 else "drop", at)


class WholeMoves(Plc):
    """It queues whatever it is given, so a task that comes twice runs twice."""

    def __init__(self, site):
        super().__init__(site)
        self.queue, self.job, self._drop_at = deque(), None, None

    def work(self):
        """Gives a job that has just ended, and its result."""
        crane = self.crane
        if self.job and not crane.busy and self._drop_at and not crane.error:
            self.begin("drop", self._drop_at)
            self._drop_at = None
        elif self.job and not crane.busy:
            job, self.job = self.job, None
            return job, {None: "DONE", "slot_empty": "VOID", "slot_occupied": "FULL"}.get(crane.error, "STOP")
        elif self.queue and not self.job:
            self.job = _, source, target = self.queue.popleft()
            source, target = (re.sub(r"(.)(\d\d)(\d\d)", r"A1-\1-0\2-\3", at) for at in (source, target))
            source, self._drop_at = (at.replace("PORT", "A1-IO") for at in (source, target))
            if crane.fork:
                crane.error = None
            else:
                self.begin("pick", source)
        return None


class Confirmations(WholeMoves):
    def __init__(self, site):
        super().__init__(site)
        self.outbox, self.counter, self.taken, self.refuses = deque(), 0, deque(maxlen=5), False

    def scan(self):
        while len(self.unread) >= 64:
            text, self.unread = self.unread[:64].decode("latin-1"), self.unread[64:]
            if not re.fullmatch(r"[A-Z]{2}[DQ]HOSTSRM1[0-9A-F]{2}[ -~]*", text):
                return self.hang_up()
            self._hear(text[:2], text[2], text[11:13], text[13:])
        if ended := self.work():
            (load, _, target), result = ended
            self.tell("CF", f"{load:>10}{target:10}{result}")
        if self.outbox and self.scans % 8 == 0:
            self.send(self.outbox[0].encode())
        return None

    def tell(self, kind, body):
        self.counter = self.counter % 255 + 1
        self.outbox.append(f"{kind}DSRM1HOST{self.counter:02X}{body}".ljust(64))

    def _hear(self, kind, flag, counter, body):
        if flag == "Q":
            if self.outbox and (kind, counter, body) == (
                self.outbox[0][:2],
                self.outbox[0][11:13],
                self.outbox[0][13:],
            ):
                self.outbox.popleft()
            return
        if kind == "MO" and counter not in self.taken and not self.refuses:
            assert re.fullmatch(r"20\d{12} *", body[30:])
            self.taken.append(counter)
            self.queue.append((body[:10].strip(), body[10:20].strip(), body[20:30].strip()))
        self.send(f"{kind}{'N' if self.refuses else 'Q'}SRM1HOST{counter}{body}".encode())


class PolledText(WholeMoves):
    ended, result = 0, ""

    def scan(self):
        *frames, self.unread = self.unread.split(b"\x03")
        for text, check in (each.rpartition(b"\x02")[2].rpartition(b";")[::2] for each in frames):
            if check == b"%02X" % reduce(xor, text + b";"):
                self._hear(*text.decode().split(";"))
        if ended := self.work():
            self.ended, self.result = ended[0][0], ended[1]

    def _hear(self, kind, *fields):
        if kind == "JOB":
            self.queue.append((fields[0], *fields[2:]))
        else:
            busy, crane = (self.job or next(iter(self.queue), [0]))[0], self.crane
            text = (
                f"STA;{busy};{self.ended};{self.result};{int(bool(crane.fork))};{crane.at.column};".encode()
            )
            self.send(b"\x02%s%02X\x03" % (text, reduce(xor, text)))


class TelegramRig(Rig):
    """Each telegram meets one of `faults` with the chance `trouble`."""

    def __init__(self, plc_map, plc, seed=0):
        self.plc, self.chance, self.saved, self.saves = plc(plc_map.site), Random(seed), None, 0
        self.faults, self.trouble, self.sent, self.offline = (), 0, [], []
        self._wire = None
        super().__init__(plc_map)

    def restart(self):
        super().restart()
        self.talk = Conversation(self.map, self.saved)
        self.hang_up()

    def hang_up(self, wire=None):
        """What the gateway has already sent may still arrive."""
        if self._wire is not None and wire in (None, self._wire):
            self.plc.unread += b"".join(
                data for _, to_plc, data in self._wire.flying if to_plc
            ) * self.chance.randrange(2)
        if wire in (None, self._wire):
            self._wire, self._back_s, self.watched, self.reading = None, self.now_s + 0.5, False, None
            self.patience.pause()

    def _put(self, wire, to_plc, data):
        fault = self.chance.choice(self.faults) if self.chance.random() < self.trouble else None
        due_s, cut = self.now_s + SCAN_S, self.chance.randrange(len(data))
        wire.hangs |= fault == "half open"
        wire.breaks |= fault == "broken"
        pieces = {
            "lost": [],
            "twice": [(due_s, data * 2)],
            "late": [(due_s + self.chance.uniform(0.2, 1.5), data)],
            "garbled": [(due_s, data[:cut] + bytes([data[cut] ^ 0x80]) + data[cut + 1 :])],
            "split": [(due_s, data[:cut]), (due_s, data[cut:])],
        }.get(fault, [(due_s, data)])
        wire.flying += [] if wire.hangs else [(at_s, to_plc, piece) for at_s, piece in pieces]

    def tick(self):
        self.now_s += SCAN_S
        self.plc.tick()
        try:
            if self._wire is None and self.now_s >= self._back_s:
                self._wire = wire = Wire()
                self._framer = Framer(self.map.catalogue.style, self.map.catalogue.received)
                self.plc.connect(lambda data: self._put(wire, False, data), lambda: self.hang_up(wire))
                self.talk.open(self.now_s)
            if self._wire:
                self._converse(self._wire)
        except PlcError as error:
            self.offline.append(str(error))
            self.hang_up()

    def _converse(self, wire):
        if wire.breaks:
            raise PlcError("it closed the connection")
        due = [each for each in wire.flying if each[0] <= self.now_s + 1e-6]
        wire.flying = [each for each in wire.flying if each[0] > self.now_s + 1e-6]
        self.plc.unread += b"".join(data for _, to_plc, data in due if to_plc)
        self.talk.follow(self.memory)
        for each in (each for _, to_plc, data in due if not to_plc for each in self._framer.feed(data)):
            if not isinstance(each, Garbled):
                self.talk.hear(each, self.now_s)
            elif each.is_fatal:
                raise PlcError(str(each))
        self._flush()
        if reading := self.talk.read({}, self.watched or not self.memory.task_out, self.now_s):
            self.act(reading)

    def write(self, write):
        self.talk.write(write, self.now_s)
        self._flush()

    def _flush(self):
        frames = self.talk.frames(self.now_s)
        if state := self.talk.unsaved():
            self.may_be_killed()
            self.saved, self.saves = state, self.saves + 1
            self.may_be_killed()
        for frame in frames:
            self.sent.append(frame)
            self._put(self._wire, True, frame)


class Wire:
    def __init__(self):
        self.flying, self.hangs, self.breaks = [], False, False
