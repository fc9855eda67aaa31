"""What asrsd and a crane say to each other."""

from dataclasses import dataclass
from typing import Literal

MAX_COUNTER = 2**31 - 1


@dataclass(slots=True)
class Step:
    do: Literal["pick", "drop", "move"]
    at: str
    load: str | None = None
    """The pallet that is picked or dropped."""
    fork: int = 1


@dataclass(slots=True)
class Command:
    """One cycle. With no steps, it withdraws the command of the same `seq`."""

    crane: str
    boot: int
    seq: int
    steps: tuple[Step, ...]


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
