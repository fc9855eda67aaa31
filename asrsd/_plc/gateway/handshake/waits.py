"""What the handshake waits for, and giving up. Every wait has a limit, except that for an operator."""

from dataclasses import dataclass, replace

from asrsd._plc.gateway.handshake.commands import stopped
from asrsd._plc.gateway.handshake.memory import ENDS, Memory, PlcTask, Progress, TaskPhase, Writes
from asrsd._plc.gateway.handshake.tasks import answer_to, decide, let_go, next_task
from asrsd._plc.gateway.handshake.terms import Abilities, Actions, Reading, Save, Write

NO_PROGRESS = "no_progress"


@dataclass(frozen=True)
class Wait:
    what: str
    """What is wrong if it lasts, after the words "The PLC"."""
    key: str
    """The key of the map to look at."""
    is_for_motion: bool = False
    """Otherwise it is for an answer, which takes a few scans."""
    write: Write | None = None
    """The write that the PLC should be showing."""


def waits_for_operator(memory: Memory, plc: Reading, can: Abilities) -> bool:
    """Whether a failed task stands until somebody at the crane deals with it."""
    if plc.progress(memory.task_out) is not Progress.FAILED or can.asks_daemon:
        return False
    return not plc.may_delete or (plc.settled and (can.resumes or not can.deletes))


def _is_progress(memory: Memory, actions: Actions) -> bool:
    """A write alone is none, since it may be made again and again, each time with a fresh id."""
    if not actions or isinstance(first := actions[0], Write):
        return False
    return not isinstance(first, Save) or replace(first.memory, message=memory.message) != memory


def awaited(memory: Memory, plc: Reading, can: Abilities, actions: Actions) -> Wait | None:
    """`actions` are the last that were decided on this reading."""
    if plc.mode != "automatic" or memory.error == NO_PROGRESS or waits_for_operator(memory, plc, can):
        return None
    task = memory.task_out
    progress = plc.progress(task)
    if progress in ENDS:
        if progress is Progress.FAILED and can.asks_daemon and not memory.busy:
            return None
        answer = answer_to(progress, plc, can)
        return Wait(f"still shows its task as {progress.replace('_', ' ')}", f"task.{answer}")
    for write in (action for action in actions if isinstance(action, Write)):
        if write.what is not Writes.START:
            name = Writes.CLEAR if write.what is Writes.RELEASE else write.what
            return Wait("does not keep what is written", f"task.{name}", write=write)
    return _during(memory, task, plc, can) if task else _between(memory, plc, can)


def _during(memory: Memory, task: PlcTask, plc: Reading, can: Abilities) -> Wait | None:
    progress = plc.progress(task)
    if plc.start_is_on_its_way:
        return None
    if progress is Progress.RUNNING or (memory.phase is TaskPhase.STARTED and not can.shows_running):
        return Wait(f"has not ended task {task.number}", "status.finished", is_for_motion=True)
    if progress is Progress.UNKNOWN:
        return Wait(f"is neither idle nor at task {task.number}", "status.running")
    if not plc.ready and not plc.shows(Writes.START, task):
        return Wait("is not ready", "status.ready", is_for_motion=True)
    return Wait(f"has not taken task {task.number}", "task.start")


def _between(memory: Memory, plc: Reading, can: Abilities) -> Wait | None:
    progress = plc.progress(None)
    if progress is Progress.UNKNOWN:
        return Wait("is neither idle nor at a task", "status.idle")
    if progress is Progress.RUNNING and memory.shown in ENDS:
        return Wait("still runs, though its task has ended", "status.running")
    if not memory.busy:
        return None
    if progress is Progress.RUNNING:
        return Wait("is not idle", "status.idle", is_for_motion=True)
    if not plc.ready:
        return Wait("is not ready", "status.ready", is_for_motion=True)
    if (early := plc.progress(next_task(memory, can))) in ENDS:
        return Wait("shows the end of a task before its start", f"status.{early}")
    return Wait("keeps its start set", "task.clear")


def _give_up(memory: Memory, plc: Reading, can: Abilities, text: str) -> Save:
    """A start that still stands is first taken back, or the crane could set off while it is held."""
    if (task := memory.task_out) is None:
        return Save(stopped(memory, NO_PROGRESS, text))
    progress = plc.progress(task)
    if progress is Progress.IDLE and can.withdraws and memory.phase in (TaskPhase.ARMED, TaskPhase.STARTED):
        return Save(replace(memory, phase=TaskPhase.WITHDRAWN, failure=(NO_PROGRESS, text)))
    return Save(stopped(let_go(memory, progress), NO_PROGRESS, text))


class Patience:
    """Adds up the time of each wait, so that a PLC that flits between two states runs out of it too."""

    _MAX_WAITS = 10_000

    def __init__(self, answer_s: float, run_s: float) -> None:
        self._answer_s, self._run_s = answer_s, run_s
        self.refusal: str | None = None
        """Why the PLC refused the last write, if it did."""
        self._write: Write | None = None
        self._stage: object = None
        self._spent_s: dict[object, float] = {}
        self._last: tuple[object, float] | None = None

    def decide(self, memory: Memory, plc: Reading, can: Abilities, now_s: float) -> Actions:
        """The handshake's actions, until its time is up."""
        if _is_progress(memory, actions := decide(memory, plc, can)):
            return actions
        last, self._write = self._write, next((each for each in actions if isinstance(each, Write)), None)
        # A body that does not stay is cleared and written again, but it is not the clearing that fails.
        is_undone = last and self._write and last.what is Writes.BODY and not plc.shows(last.what, last.task)
        wait = awaited(memory, plc, can, (last,) if last and is_undone else actions)
        if not (self._is_over(wait, memory, plc, now_s) and wait):
            return actions
        seen = self.refusal or (plc.difference(wait.write) if wait.write else plc.evidence())
        text = f"The PLC {wait.what} after {self._limit_s(wait):g} s ({wait.key}): {seen}"
        return (_give_up(memory, plc, can, "; ".join(filter(None, (text, plc.fault_text())))),)

    def _limit_s(self, wait: Wait) -> float:
        return self._run_s if wait.is_for_motion else self._answer_s

    def pause(self) -> None:
        """Time without a reading does not count."""
        self._last = None

    def _is_over(self, wait: Wait | None, memory: Memory, plc: Reading, now_s: float) -> bool:
        """A crane that reaches a new position, or loads its fork, is making progress."""
        stage = memory.boot, memory.seq, memory.done, memory.number, memory.phase is TaskPhase.WITHDRAWN
        if wait is None or stage != self._stage or len(self._spent_s) > self._MAX_WAITS:
            self._stage, self._spent_s, self._last = stage, {}, None
        if wait is None:
            return False
        if self._last:
            self._spent_s[self._last[0]] += now_s - self._last[1]
        key = wait.key, wait.what, plc.position, plc.loaded
        self._last = key, now_s
        return self._spent_s.setdefault(key, 0.0) >= self._limit_s(wait)
