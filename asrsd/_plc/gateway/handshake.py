"""The task handshake, which makes each move happen once. It does no I/O and reads no clock.

`decide` looks at the saved memory and at one reading of the PLC, and gives a few actions. The caller
carries them out in order, and stops at the first that fails. Nothing else is remembered, so a restart
needs no code of its own. A task goes:

    write the body, read it back, save ARMED, write the start, save STARTED,
    wait for its end, save the result, acknowledge, clear

Each save comes before the write that would wipe out the evidence for it. Where memory and reading
together cannot show whether a load has moved, the answer is `NewBoot`, and the daemon holds the crane.
"""

from dataclasses import dataclass, replace
from enum import Enum, StrEnum, auto
from typing import Protocol

from asrsd._core.model.crane import Command
from asrsd._plc.gateway.memory import Memory, PlcTask, TaskPhase, TaskStep

LOST_MEMORY = "The PLC has lost its memory"


class Writes(StrEnum):
    """The groups of writes that a map defines."""

    BODY = "body"
    START = "start"
    TAKEN = "taken"
    ACKNOWLEDGE = "acknowledge"
    DELETE = "delete"
    KEEP = "keep"
    CLEAR = "clear"


class Progress(Enum):
    """What the PLC shows of a task."""

    IDLE = auto()
    RUNNING = auto()
    FINISHED = auto()
    BY_HAND = auto()
    FAILED = auto()
    UNKNOWN = auto()


@dataclass(frozen=True)
class Save:
    memory: Memory


@dataclass(frozen=True)
class Write:
    what: Writes
    task: PlcTask | None


@dataclass(frozen=True)
class NewBoot:
    why: str


Actions = tuple[Save | Write | NewBoot, ...]
WAIT: Actions = ()


class Abilities(Protocol):
    """What a PLC can be asked to do."""

    whole_moves: bool
    travels: bool
    is_acknowledged: bool
    """It waits for an acknowledgement, by which time it has seen the last start go."""

    def number_after(self, number: int) -> int: ...

    def objection(self, task: PlcTask) -> str | None:
        """Why this task cannot be sent."""


class Reading(Protocol):
    """The PLC's signals at one moment."""

    mode: str
    loaded: bool
    position: tuple[int, int]
    full: tuple[str, ...]
    ready: bool
    wiped: bool
    """The command block holds no number."""
    settled: bool
    """Nothing has changed or been written for so long that the PLC is not merely a scan behind."""
    start_is_low: bool
    """The start has been reset for a whole scan, so that the PLC will see a new one rise."""
    watched: bool
    """The gateway has read the PLC without a break since before the present task."""

    def progress(self, task: PlcTask | None) -> Progress:
        """Of this task; with None, of whichever task the PLC has."""

    def shows(self, what: Writes, task: PlcTask | None) -> bool:
        """Whether the PLC holds all values of these writes."""

    def error(self, task: PlcTask) -> str | None:
        """Why the task failed, if the map knows the code."""

    def fault_text(self) -> str | None: ...


def take(memory: Memory, command: Command, mode: str) -> Memory | None:
    """The memory with a new command, if the crane rules allow it."""
    if mode != "automatic" or memory.busy or command.boot != memory.boot or command.seq <= memory.seq:
        return None
    steps = tuple(TaskStep(step.do, step.at, step.load) for step in command.steps)
    fresh = replace(memory, done=0, error=None, fault_text=None, interrupted=False)
    return replace(fresh, seq=command.seq, steps=steps, busy=bool(steps))


def rebooted(memory: Memory, boot: int, why: str | None) -> Memory:
    """Task numbers go on, so that nothing the PLC still shows is taken for a new task's."""
    return Memory(boot, memory.number, fault_text=why, task=memory.task, source=memory.source)


def decide(memory: Memory, plc: Reading, can: Abilities) -> Actions:
    if memory.task and memory.phase is not TaskPhase.NONE:
        return _follow(memory, memory.task, plc, can)
    if memory.left_canary and plc.wiped:
        return (NewBoot(LOST_MEMORY),)
    if memory.busy and (memory.interrupted or plc.mode != "automatic"):
        return (Save(_stopped(memory, "aborted")),)
    if memory.busy and _is_skipped(memory.steps[memory.done], can):
        return (Save(_counted(memory, memory.done + 1)),)
    if (progress := plc.progress(None)) is not Progress.IDLE:
        # Whatever has ended here is either saved already, or no task of this boot.
        answer = _answer(progress, plc, can)
        return (Write(answer, memory.task),) if answer and not plc.shows(answer, memory.task) else WAIT
    clear = WAIT if plc.shows(Writes.CLEAR, memory.task) else (Write(Writes.CLEAR, memory.task),)
    return clear or (_begin(memory, plc, can) if memory.busy else WAIT)


def _is_skipped(step: TaskStep, can: Abilities) -> bool:
    """Travel without a load only saves time later, so a PLC with no such task stays where it is."""
    return step.do == "move" and bool(step.at) and not can.travels


def _answer(progress: Progress, plc: Reading, can: Abilities) -> Writes | None:
    if progress is Progress.FAILED:
        return Writes.KEEP if can.whole_moves and plc.loaded else Writes.DELETE
    return Writes.ACKNOWLEDGE if progress in (Progress.FINISHED, Progress.BY_HAND) else None


# Before the start


def next_task(memory: Memory, can: Abilities) -> PlcTask:
    step, *later = memory.steps[memory.done :]
    if can.whole_moves and step.do == "drop" and memory.source:
        return PlcTask(memory.number, (step,), memory.source)
    is_pair = can.whole_moves and step.do == "pick" and later and later[0].do == "drop"
    return PlcTask(can.number_after(memory.number), (step, later[0]) if is_pair else (step,))


def _begin(memory: Memory, plc: Reading, can: Abilities) -> Actions:
    task = next_task(memory, can)
    first, last = task.steps[0], task.steps[-1]
    if first.do != "move" and plc.loaded != (first.do == "drop"):
        return (Save(_stopped(memory, "fork_occupied" if plc.loaded else "fork_empty")),)
    if objection := can.objection(task):
        return (Save(_stopped(memory, "bad_command", objection)),)
    if last.do == "drop" and last.at in plc.full and (first is last or first.at != last.at):
        # A pick cannot fail with `station_full`. After `aborted`, the daemon plans again.
        return (Save(_stopped(memory, "station_full" if first is last else "aborted")),)
    if plc.progress(task) is not Progress.IDLE:
        # The PLC still shows this number as finished, from before the numbers wrapped or were lost.
        return (Save(replace(memory, number=task.number, source=None)),)
    if not plc.ready or not (can.is_acknowledged or plc.start_is_low):
        return WAIT
    if not plc.shows(Writes.BODY, task):
        return (Write(Writes.BODY, task),)
    armed = replace(
        memory,
        number=task.number,
        phase=TaskPhase.ARMED,
        task=task,
        first_step=memory.done,
        armed_at=(plc.loaded, *plc.position),
        source=first.at if len(task.steps) == 2 else memory.source,
        left_canary=True,
    )
    return (Save(armed), *_start(armed, task))


def _start(memory: Memory, task: PlcTask) -> Actions:
    return Write(Writes.START, task), Save(replace(memory, phase=TaskPhase.STARTED))


# After it


def _follow(memory: Memory, task: PlcTask, plc: Reading, can: Abilities) -> Actions:
    progress = plc.progress(task)
    if progress is Progress.RUNNING:
        return _running(memory, task, plc)
    if answer := _answer(progress, plc, can):
        if progress is Progress.FAILED and _may_have_dropped(memory, task, plc):
            return (NewBoot(f"Task {task.number} stopped unwatched, and may have moved its load"),)
        result = _result(memory, task, plc, progress)
        return (Save(result), Write(answer, task)) if result else WAIT
    if plc.wiped and plc.settled:
        return (NewBoot(LOST_MEMORY),)
    if progress is Progress.IDLE:
        return WAIT if plc.wiped else _not_taken(memory, task, plc)
    if plc.settled and plc.progress(None) is not Progress.UNKNOWN:
        return (NewBoot(f"The PLC shows another task in place of task {task.number}"),)
    return WAIT


def _running(memory: Memory, task: PlcTask, plc: Reading) -> Actions:
    seen = replace(
        memory,
        phase=TaskPhase.STARTED,
        done=_done_by_sensor(memory, task, plc),
        interrupted=memory.interrupted or plc.mode != "automatic",
    )
    if seen != memory:
        return (Save(seen),)
    return WAIT if plc.shows(Writes.TAKEN, task) else (Write(Writes.TAKEN, task),)


def _done_by_sensor(memory: Memory, task: PlcTask, plc: Reading) -> int:
    """Only the fork's sensor tells that a whole move has made its pick."""
    return memory.first_step + 1 if len(task.steps) == 2 and plc.loaded else memory.done


def _may_have_dropped(memory: Memory, task: PlcTask, plc: Reading) -> bool:
    """A whole move that stops with an empty fork has done either nothing or everything."""
    seems_unmoved = len(task.steps) == 2 and not plc.loaded and memory.done == memory.first_step
    return seems_unmoved and not plc.watched and plc.error(task) == "aborted"


def _result(memory: Memory, task: PlcTask, plc: Reading, progress: Progress) -> Memory | None:
    """None while the reason or the sensor may still be on its way."""
    ended = replace(memory, phase=TaskPhase.NONE)
    if progress is Progress.BY_HAND:
        return _stopped(ended, "done_by_hand", f"Task {task.number} was ended by hand at the PLC")
    if progress is Progress.FAILED:
        error = plc.error(task)
        if error is None and not plc.settled:
            return None
        ended = replace(ended, done=_done_by_sensor(memory, task, plc))
        return _stopped(ended, error or "plc_error", plc.fault_text())
    last = task.steps[-1]
    if last.do == "move":
        return _counted(ended, memory.first_step + 1)
    if plc.loaded == (last.do == "pick"):
        return _counted(replace(ended, source=None), memory.first_step + len(task.steps))
    text = f"The PLC finished task {task.number}, but its fork is {'loaded' if plc.loaded else 'empty'}"
    return _stopped(ended, "fork_mismatch", text) if plc.settled else None


def _not_taken(memory: Memory, task: PlcTask, plc: Reading) -> Actions:
    """The PLC is idle. Either it has yet to take the task, or it has run and forgotten it."""
    if memory.phase is TaskPhase.WITHDRAWN and not plc.shows(Writes.CLEAR, task):
        return (Write(Writes.CLEAR, task),)
    if plc.shows(Writes.START, task):
        if memory.phase is not TaskPhase.WITHDRAWN and plc.mode != "automatic":
            withdrawn = replace(memory, phase=TaskPhase.WITHDRAWN, interrupted=True)
            return Save(withdrawn), Write(Writes.CLEAR, task)
        return (Save(replace(memory, phase=TaskPhase.STARTED)),) if memory.phase is TaskPhase.ARMED else WAIT
    if not plc.settled:
        return WAIT
    if memory.phase is TaskPhase.STARTED or _may_have_run(memory, task, plc):
        return (NewBoot(f"The PLC no longer knows task {task.number}"),)
    if memory.phase is TaskPhase.WITHDRAWN or plc.mode != "automatic":
        return (Save(_stopped(replace(memory, phase=TaskPhase.NONE), "aborted")),)
    if not plc.shows(Writes.BODY, task):
        return (NewBoot(f"The PLC's command block no longer holds task {task.number}"),)
    return _start(memory, task) if plc.ready else WAIT


def _may_have_run(memory: Memory, task: PlcTask, plc: Reading) -> bool:
    """A single step changes the fork. A whole move leaves it empty, and only the position can tell."""
    loaded, *position = memory.armed_at
    return plc.loaded != loaded or (len(task.steps) == 2 and list(plc.position) != position)


def _counted(memory: Memory, done: int) -> Memory:
    return replace(memory, done=done, busy=done < len(memory.steps))


def _stopped(memory: Memory, error: str, text: str | None = None) -> Memory:
    return replace(memory, busy=False, error=error, fault_text=text)
