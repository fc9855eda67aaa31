"""What the gateway keeps on disk, and so still knows after a crash."""

from dataclasses import dataclass
from enum import StrEnum


class TaskPhase(StrEnum):
    """How far the PLC has been given the present task."""

    NONE = "none"
    """No task is out."""
    ARMED = "armed"
    """Its body is in the PLC. Its start may or may not have been written."""
    STARTED = "started"
    """Its start has been written, and must never be written again."""
    WITHDRAWN = "withdrawn"
    """The PLC has not taken the task, and the start is being taken back."""
    FAILED = "failed"
    """It has failed. The daemon is told once it is clear that it will not run on."""


class Progress(StrEnum):
    """What the PLC shows of a task."""

    IDLE = "idle"
    RUNNING = "running"
    FINISHED = "finished"
    BY_HAND = "by_hand"
    FAILED = "failed"
    UNKNOWN = "unknown"


ENDS = (Progress.FAILED, Progress.BY_HAND, Progress.FINISHED)
"""If a PLC shows several, the first counts."""


class Writes(StrEnum):
    """The groups of writes that a map defines, and two that follow from those."""

    BODY = "body"
    START = "start"
    TAKEN = "taken"
    ACKNOWLEDGE = "acknowledge"
    DELETE = "delete"
    KEEP = "keep"
    CLEAR = "clear"
    REST = "rest"
    """The part of `CLEAR` that the next body does not overwrite."""
    RELEASE = "release"
    """The part of `CLEAR` that ends a pulse or a delete."""


@dataclass(frozen=True)
class TaskStep:
    do: str
    at: str
    load: str | None = None


@dataclass(frozen=True)
class PlcTask:
    """What the PLC runs under one number: one step, or a pick and its drop."""

    number: int
    steps: tuple[TaskStep, ...]
    source: str | None = None
    """For the new target of a whole move, the place that its load came from."""
    message: int = 0
    """The id of the message that carries it."""

    def __str__(self) -> str:
        return " and ".join(f"a {step.do} at {step.at}" for step in self.steps)


@dataclass(frozen=True)
class Memory:
    boot: int
    number: int
    """The last task number that was used."""
    last_tick: int = 0
    """No state has gone out with a higher tick."""

    # The present command, as the crane's state shows it.
    seq: int = 0
    steps: tuple[TaskStep, ...] = ()
    done: int = 0
    busy: bool = False
    error: str | None = None
    fault_text: str | None = None
    interrupted: bool = False
    """The crane left automatic while a task ran on, so no later step may start."""

    # The PLC's present task, or its last.
    phase: TaskPhase = TaskPhase.NONE
    task: PlcTask | None = None
    first_step: int = 0
    """The index in `steps` at which the task begins."""
    armed_at: tuple[bool, int, int] = (False, 0, 0)
    """The fork's sensor, the column and the level before the task, or when it failed."""
    source: str | None = None
    """Where the load of an unfinished whole move came from."""
    left_canary: bool = False
    """A number was left in the PLC's command block. If it is gone, the PLC has lost its memory."""
    message: int = 0
    """The last message id that was used."""
    written: tuple[Writes, ...] = ()
    """The writes for this task that are complete, among those that cannot be read back."""
    was_manual: bool = False
    """The key switch, when a failed task was last looked at."""
    failure: tuple[str, str | None] | None = None
    """The error and the text that the command will stop with, unless the task runs after all."""
    resumed: int = 0
    """How often the task has run on after a failure."""

    # Between tasks, what is no surprise. With None, nothing is.
    outcome: Progress | None = None
    """The last task's progress when the gateway let go of it."""
    shown: Progress | None = None
    """What the PLC last showed of any task."""

    @property
    def task_out(self) -> PlcTask | None:
        return None if self.phase is TaskPhase.NONE else self.task
