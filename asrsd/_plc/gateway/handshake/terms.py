"""What the handshake asks of a map and of a reading, and what it answers."""

from dataclasses import dataclass
from typing import Protocol

from asrsd._plc.gateway.handshake.memory import Memory, PlcTask, Progress, Writes


@dataclass(frozen=True)
class Save:
    memory: Memory


@dataclass(frozen=True)
class Write:
    what: Writes
    task: PlcTask | None
    message: int | None = None
    """A fresh id, in place of the task's own."""


@dataclass(frozen=True)
class Wrote:
    """Add these to the memory's `written`. A `Save` could undo a command that was taken during the write."""

    what: Writes


@dataclass(frozen=True)
class NewBoot:
    why: str


Actions = tuple[Save | Write | Wrote | NewBoot, ...]
WAIT: Actions = ()


class Abilities(Protocol):
    """What a PLC can be asked to do."""

    whole_moves: bool
    travels: bool
    is_acknowledged: bool
    """It waits for an acknowledgement, by which time it has seen the last start go."""
    shows_running: bool
    withdraws: bool
    """A start that it has not taken can be taken back."""
    deletes: bool
    """The gateway can make it forget a failed task. Otherwise an operator must."""
    resumes: bool
    """A failed task may run on."""
    asks_operator: bool
    """A failed task is deleted only on a signal from the crane's operator."""
    asks_daemon: bool
    """A failed task holds the crane, and is deleted only with the next command."""
    keeps_number: bool
    """The new target of a whole move goes out under the same number."""

    def number_after(self, number: int) -> int: ...

    def message_after(self, message: int) -> int: ...

    def has_message_id(self, what: Writes) -> bool: ...

    def reads_back(self, what: Writes) -> bool:
        """Whether a reading can show that these writes are complete, as it cannot for a pulse."""

    def objection(self, task: PlcTask) -> str | None:
        """Why this task cannot be sent."""


class Reading(Protocol):
    """The PLC's signals at one moment."""

    mode: str
    is_manual: bool
    """Whether or not a fault overrides that in `mode`."""
    loaded: bool
    position: tuple[int, int]
    full: tuple[str, ...]
    ready: bool
    may_delete: bool
    wiped: bool
    """The command block holds no number."""
    settled: bool
    """Nothing has changed or been written for so long that the PLC is not merely a scan behind."""
    start_is_low: bool
    """The start has been reset for a whole scan, so that the PLC will see a new one rise."""
    start_is_on_its_way: bool
    """The protocol is repeating it, within a limit of its own."""
    start_may_be_lost: bool
    """It was sent on a connection that broke, and the PLC has given no sign of it."""
    watched: bool
    """The gateway has read the PLC without a break since before the present task."""

    def progress(self, task: PlcTask | None) -> Progress:
        """Of this task; with None, of whichever task the PLC has."""

    def shows(self, what: Writes, task: PlcTask | None) -> bool:
        """Whether the PLC holds all values of these writes."""

    def is_unsent(self, task: PlcTask) -> bool:
        """Whether it is certain that the task's start has never left the gateway."""

    def is_mid_pulse(self, task: PlcTask | None) -> bool:
        """Whether a pulse was cut off before its end."""

    def error(self, task: PlcTask) -> str | None:
        """Why the task failed, if the map knows the code."""

    def fault_text(self) -> str | None: ...

    def evidence(self) -> str:
        """The values that tell a task's progress, for an alarm."""

    def difference(self, write: Write) -> str:
        """How the PLC differs from this write, for an alarm."""
