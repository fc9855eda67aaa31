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
    """The crane left automatic before it took the task, so the start is being taken back."""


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
    """The fork's sensor, the column and the level before the task."""
    source: str | None = None
    """Where the load of an unfinished whole move came from."""
    left_canary: bool = False
    """A number was left in the PLC's command block. If it is gone, the PLC has lost its memory."""
