"""What asrsd and a crane say to each other."""

from dataclasses import dataclass
from typing import Literal

MAX_COUNTER = 2**31 - 1
STEP_ERRORS = ("slot_occupied", "slot_empty", "slot_blocked", "station_empty", "station_full")
"""Those that asrsd works around."""
ERRORS = (*STEP_ERRORS, "aborted", "fork_empty", "fork_occupied", "bad_command")


@dataclass(slots=True)
class Step:
    do: Literal["pick", "drop", "move"]
    at: str
    load: str | None = None
    """The pallet that is picked or dropped."""
    fork: int = 1
    together: bool = False
    """It may run at the same time as the step before."""


@dataclass(slots=True)
class Command:
    """One cycle. With no steps, it withdraws the command of the same `seq`."""

    crane: str
    boot: int
    seq: int
    steps: tuple[Step, ...]


@dataclass(slots=True)
class ForkState:
    loaded: bool
    label: str | None = None
    error: str | None = None


@dataclass(slots=True)
class CraneState:
    """A crane's whole state, as it reports it."""

    boot: int
    tick: int
    mode: str
    seq: int
    done: int
    busy: bool
    loaded: bool
    error: str | None
    column: int
    level: int
    full: tuple[str, ...] = ()
    label: str | None = None
    fault_text: str | None = None
    whole_moves: bool | None = None
    travels: bool | None = None
    forks: tuple[ForkState, ...] | None = None
    aisle: str | None = None

    @property
    def loaded_forks(self) -> set[int]:
        if self.forks:
            return {number for number, fork in enumerate(self.forks, 1) if fork.loaded}
        return {1} if self.loaded else set()

    def label_on(self, fork: int) -> str | None:
        own = self.forks[fork - 1].label if self.forks and fork <= len(self.forks) else None
        return own or (None if self.forks and self.forks[1:] else self.label)

    def error_of(self, fork: int) -> str | None:
        return self.forks[fork - 1].error if self.forks and fork <= len(self.forks) else None
