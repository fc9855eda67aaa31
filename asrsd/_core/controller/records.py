"""The facts that the controller keeps. All else is derived, so saving these saves everything.

Places are held by name, so that a record outlives a change to the site file. A field that ends in
`_s` is on the steady clock, which never jumps; other times are on the wall clock.
"""

from dataclasses import dataclass, field
from enum import StrEnum

from asrsd._core.model.advice import CycleAnswer
from asrsd._core.model.alarms import Alarm
from asrsd._core.model.crane import Command, CraneState
from asrsd._core.model.request import Load, Request


class Where(StrEnum):
    """The one place that a pallet is in. A pallet that is gone has no record."""

    EXPECTED = "expected"
    """Accepted for a station whose scanner has not seen it yet."""
    STATION = "station"
    FORK = "fork"
    SLOT = "slot"
    HANDLING = "handling"
    """Out at a station for a merge or a split."""
    MISSING = "missing"


@dataclass(slots=True)
class Pallet:
    """What a crane carries: one load, or several under mixed loading."""

    id: str
    loads: list[Load]
    where: Where
    aisle: str
    at: str
    """Its slot or input station. On the fork or missing, where it was last."""
    turn: int = 0
    """Its order on the conveyor."""
    target: str | None = None
    """A slot that is reserved for it."""
    bound: str | None = None
    """The output station that it is being taken to."""
    joins: str | None = None
    """The pallet that its load is to be merged onto."""
    returning: bool = False
    """It goes ahead of the conveyor's queue: it is out for handling, back from it, or was found there."""
    parting: list[str] = field(default_factory=list)
    """The loads being split off."""
    handled_s: float = 0.0
    home: str | None = None
    """The last slot that it was in, in this aisle. The policies count it as there until it has another."""


@dataclass(slots=True)
class Task:
    """An accepted store, retrieval or move that has not ended."""

    request: Request
    seq: int
    accepted_at: float
    load: str
    station: str | None
    started: bool = False


@dataclass(slots=True)
class Retry:
    """A back-off."""

    tries: int
    at_s: float


@dataclass(slots=True)
class Cycle:
    """A command that has not been seen to end."""

    command: Command
    progress_s: float
    """When it was sent, or last finished a step."""
    repeat: Retry | None
    """None once the crane has taken it."""
    done: int = 0
    withdrawn: bool = False


@dataclass(slots=True)
class Crane:
    name: str
    online: bool = False
    silent: bool = False
    """It was seen to go offline. After a start, a crane may be neither until it has had time to report."""
    report: CraneState | None = None
    old_boots: dict[int, int] = field(default_factory=dict)
    """The last `seq` sent in each superseded boot, oldest first."""
    seq: int = 0
    """The last one sent in this boot."""
    cycle: Cycle | None = None
    parked: str | None = None
    """Where its last command ended. It is not sent there again, whatever position it reports."""
    paused: bool = False
    doubts: list[str] = field(default_factory=list)
    """Pallets whose place only an operator can tell."""
    empty: dict[str, Retry] = field(default_factory=dict)
    full: dict[str, Retry] = field(default_factory=dict)
    """Stations where a pick or a drop failed."""
    put_back_s: float = 0.0
    """When to stop waiting at a full station with a load on the fork."""
    oldest: str | None = None
    overtakes: int = 0
    """The oldest job, and how many cycles have passed it by."""
    question: int = 0
    asked: bool = False
    advice: CycleAnswer | None = None
    early: bool = False
    """The question was asked while the last cycle still ran."""
    outdated: bool = False
    """Work has arrived since the question."""


@dataclass(slots=True)
class Block:
    reason: str
    since: float


@dataclass(slots=True)
class Header:
    epoch: str
    event_seq: int = 0
    epoch_after_seq: int = 0
    """The last event of the epoch before. Numbering runs on, so that conveyors keep their order."""
    number: int = 0
    """The last number given to a load, or to a turn on a conveyor."""
    now: float = 0.0
    steady_s: float = 0.0
    draining: bool = False
    stock_number: int = 0
    """The last number given to a stock change. It starts again with each epoch."""


@dataclass(slots=True)
class Records:
    header: Header
    pallets: dict[str, Pallet] = field(default_factory=dict)
    tasks: dict[str, Task] = field(default_factory=dict)
    cranes: dict[str, Crane] = field(default_factory=dict)
    blocks: dict[str, Block] = field(default_factory=dict)
    alarms: dict[str, Alarm] = field(default_factory=dict)
    announced: dict[str, Load] = field(default_factory=dict)


TABLES: dict[str, type] = {
    "pallets": Pallet,
    "tasks": Task,
    "cranes": Crane,
    "blocks": Block,
    "alarms": Alarm,
    "announced": Load,
}
"""The keyed parts of `Records`, with the type of their values."""
