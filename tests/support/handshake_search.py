"""Every interleaving of the real handshake and a real map with a small model of a PLC and of the daemon.

The gateway may be killed between any two of its saves and writes, any number of times. A dropped link
or a lost reply is the same to it. The crane may also go to manual once, and the PLC may start cold once.
"""

from collections import deque
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple

from asrsd._core.model.crane import Command, Step
from asrsd._plc.gateway.handshake import commands, tasks
from asrsd._plc.gateway.handshake.memory import Memory, TaskPhase, Writes
from asrsd._plc.gateway.handshake.terms import NewBoot, Save
from asrsd._plc.gateway.maps.reading import SignalReading

# A retrieval ends where it began, so that neither the fork nor the position gives a repeat away.
JOB = (Step("pick", "A1-L-002-01", "P1"), Step("drop", "A1-IO", "P1"))
_FIRST_BOOT = 1


class Plc:
    """Its signals by the map's names, and the crane: `stage` is how many of the job's steps have happened."""

    def __init__(self, frozen):
        self.__dict__.update(frozen)

    def frozen(self):
        return tuple(self.__dict__.items())

    def begin(self, first, last):
        self.todo = last - first
        if first != self.stage:
            self.wrong = "a move is started twice"

    def move(self):
        self.stage, self.todo = self.stage + 1, self.todo - 1
        self.loaded = self.stage == 1
        self.at_column = 2 if self.loaded else 0


class Stepwise(Plc):
    def scan(self):
        self.mode = 3 if self.remote else 1
        if self.state == 0 and self.remote and self.order in (11, 22):
            self.state, self.task = 1, self.number
            place = self.row, self.column, self.level, self.station
            if place == ((1, 2, 1, 0) if self.order == 11 else (0, 0, 0, 1)):
                self.begin(*((0, 1) if self.order == 11 else (1, 2)))
            else:
                self.state, self.reason = 3, 7
        elif self.state == 1 and not self.remote:
            self.state, self.reason, self.todo = 3, 8, 0
        elif self.state == 1 and not self.todo:
            self.state = 2
        elif (self.state, self.order) in ((2, 80), (3, 90)):
            self.state = self.task = self.reason = 0


class WholeMove(Plc):
    def scan(self):
        self.automatic = self.remote
        if self.busy and not (self.remote and self.todo):
            self.busy, self.finished, self.error, self.todo = False, self.remote, 0 if self.remote else 8, 0
        elif self.finished or self.error:
            if self.acknowledge:
                self.finished, self.error, self.task = False, 0, self.task if self.loaded else ""
        elif self.strobe and self.remote and not self.busy:
            is_new_target = self.loaded and self.task == self.number
            self.strobe, self.task = False, self.number
            if (self.source_column, self.target_station) != (2, 1) or not self.number:
                self.error = 7
            else:
                self.busy = True
                self.begin(1 if is_new_target else 0, 2)


class LastFinished(Plc):
    """It takes a task on a rising edge, and ends it only by showing its number as the last one finished."""

    def scan(self):
        self.automatic = self.remote
        if self.busy and not self.remote:
            self.busy, self.error, self.todo = False, 8, 0
        elif self.busy and not self.todo:
            self.busy, self.last_finished = False, self.current
        elif self.error and self.reset:
            self.error = 0
        elif self.start and not self.was_set and self.remote and not (self.busy or self.error):
            self.was_set, self.current = True, self.number
            if (self.code, self.column) in ((1, 2), (2, 900)):
                self.busy = True
                self.begin(self.code - 1, self.code)
            else:
                self.error = 7
        self.was_set = self.was_set and self.start


class World(NamedTuple):
    plc: tuple
    memory: Memory
    pending: tuple = ()
    """The saves and single writes that the gateway has decided on, and not yet made."""
    watched: bool = True
    has_looked: bool = True
    """A gateway that is running reads the PLC between a pick and its drop."""
    booked: int = 0
    """How many of the job's steps the daemon had booked before the present command."""
    manuals: int = 0
    cold_starts: int = 0
    end: str | None = None


@dataclass
class Result:
    states: int
    faults: set[str]
    ends: set[str]


def search(plc_map, kind, manuals=0, cold_starts=0, decide=tasks.decide):
    blank = {
        name: signal.decode(signal.cell.unpack(bytes(signal.cell.size)))
        for name, signal in plc_map.signals.items()
    }
    blank |= {"todo": 0, "was_set": False}

    @cache
    def changed(frozen, how, *given):
        plc = kind(frozen)
        how(plc, *given)
        return plc.frozen()

    def write(plc, values):
        plc.__dict__.update(values)

    def start_cold(plc):
        write(plc, blank | {"loaded": plc.loaded, "at_column": plc.at_column})

    @cache
    def read(frozen, settled, watched):
        has_scanned = changed(frozen, kind.scan) == frozen
        return SignalReading(plc_map, dict(frozen), settled and has_scanned, has_scanned, watched)

    @cache
    def decided(memory, frozen, settled, watched):
        pending = []
        for action in decide(memory, read(frozen, settled, watched), plc_map):
            if isinstance(action, Save):
                pending.append(action.memory)
            elif isinstance(action, NewBoot):
                pending.append(commands.rebooted(memory, memory.boot + 1, action.why))
            else:
                values = tuple(
                    (s.name, value) for s, value in plc_map.values(action.what, action.task).items()
                )
                is_body = action.what is Writes.BODY
                pending += [values[:2], values[2:]] if is_body else [(each,) for each in values]
        return tuple(pending)

    def gateway(w):
        yield w._replace(pending=(), watched=False)
        if w.pending and isinstance(w.pending[0], Memory):
            yield w._replace(memory=w.pending[0], pending=w.pending[1:])
        elif w.pending:
            yield w._replace(plc=changed(w.plc, write, w.pending[0]), pending=w.pending[1:])
        else:
            watched = w.watched or w.memory.phase is TaskPhase.NONE
            for settled in (False, True):
                pending = decided(w.memory, w.plc, settled, watched)
                yield w._replace(pending=pending, watched=watched, has_looked=True)

    def floor(w):
        plc = dict(w.plc)
        yield w._replace(plc=changed(w.plc, kind.scan))
        if plc["todo"] and plc["remote"] and (not w.watched or (w.has_looked and not w.pending)):
            yield w._replace(plc=changed(w.plc, kind.move), has_looked=False)
        if w.manuals or not plc["remote"]:
            switched = changed(w.plc, write, (("remote", not plc["remote"]),))
            yield w._replace(plc=switched, manuals=0)
        if w.cold_starts:
            yield w._replace(plc=changed(w.plc, start_cold), cold_starts=0)

    def daemon(w):
        memory, plc = w.memory, read(w.plc, False, False)
        booked = w.booked + memory.done
        if memory.busy:
            return
        if memory.boot != _FIRST_BOOT or memory.error not in (None, "aborted") or plc.loaded != (booked == 1):
            yield w._replace(end="held")
        elif booked != dict(w.plc)["stage"] or dict(w.plc)["todo"]:
            yield w._replace(end="the record is wrong")
        elif booked == len(JOB):
            yield w._replace(end="done") if _is_at_rest(w, decided) else w
        elif taken := commands.take(
            memory, Command("A1", memory.boot, memory.seq + 1, JOB[booked:]), plc.mode
        ):
            yield w._replace(memory=replace(taken, seq=1), booked=booked)

    def after(w):
        # Even a held crane's PLC and gateway run on.
        return [*gateway(w), *floor(w), *(() if w.end else daemon(w))]

    plc = tuple((blank | {"remote": True, "stage": 0, "wrong": None}).items())
    first = World(changed(plc, kind.scan), Memory(_FIRST_BOOT, 1), manuals=manuals, cold_starts=cold_starts)
    return _explore(first, after)


def _is_at_rest(w, decided):
    return not w.pending and not decided(w.memory, w.plc, False, True)


def _explore(first, after):
    before, queue, faults = {first: []}, deque([first]), set()
    while queue and not faults:
        world = queue.popleft()
        if fault := world.plc[-1][1] or (world.end not in (None, "held", "done") and world.end):
            faults.add(fault)
        for successor in after(world):
            if successor not in before:
                queue.append(successor)
            before.setdefault(successor, []).append(world)
    can_end = {world for world in before if world.end}
    ends, queue = {world.end for world in can_end}, list(can_end)
    while queue:
        earlier = set(before[queue.pop()]) - can_end
        can_end |= earlier
        queue += earlier
    if not faults and len(can_end) < len(before):
        faults.add("it can get stuck")
    return Result(len(before), faults, ends)
