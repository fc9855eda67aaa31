"""The facts that the controller keeps. All else is derived, so saving these saves everything.

Places are held by name, so that a record outlives a change to the site file. A field that ends in
`_s` is on the steady clock, which never jumps; other times are on the wall clock.
"""

from dataclasses import dataclass, field
from typing import Literal

from asrsd._core.controller.state.orders import TransportOrder
from asrsd._core.controller.state.record import record
from asrsd._core.controller.state.transitions import Phase
from asrsd._core.controller.state.transitions import Where as Where
from asrsd._core.model.advice import CycleAnswer, Purpose
from asrsd._core.model.alarms import Alarm
from asrsd._core.model.conveyor import Link, PointState
from asrsd._core.model.crane import Command, CraneState
from asrsd._core.model.request import Load, Request

FORMAT = 3
BY_REQUEST = "operator, by amend"
"""The author of a hold that an operator gave in a request, which carries no name."""


@record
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
    fork: int = 1
    """Which fork it is on, if it is on one."""
    spot: tuple[str, str] | None = None
    """Its place on a conveyor, as `traffic` describes it. `at` is then the input that has its room."""
    order: TransportOrder = field(default_factory=TransportOrder)
    home: str | None = None
    """The last slot that it was in, in this aisle. The policies count it as there until it has another."""
    stray: bool = False
    """No store names it. It holds a place on the conveyor, but is no stock, and its load is a stand-in."""
    label: str | None = None
    """What was read from a stray, if anything."""
    displaced: bool = False
    """The WMS was told that it is in no slot, and must hear of its next one."""
    entered: float | None = None
    """When it joined the stock, if `accepted_at` does not say: it was found, or the clock had gone back."""
    overtaken: int = 0
    """How many cycles have passed it by while it was its crane's oldest job."""
    staged: int = 0
    staged_from: str | None = None
    """How often it has been staged, and the slot that it left the last time."""


@record
class Task:
    """An accepted store, retrieval or move that has not ended."""

    request: Request
    seq: int
    accepted_at: float
    load: str
    station: str | None
    started: bool = False
    accepted_s: float = 0.0
    first_load: str | None = None
    """The load that a retrieval by product gave up because its aisle was out of service."""
    destination: str | None = None
    """Where a conveyor takes the load from `station`, its aisle's output."""
    cleared: bool = False
    """It has an allowance at its destination, so its crane may fetch it."""
    released: int = 0
    """Once its load is on the conveyor, its place in the order in which loads set off."""
    origin: str | None = None
    """The slot that its load left then."""
    in_line: bool = False
    """It waits for earlier retrievals of the same load, which go to work stations."""


@record
class Group:
    """How far a group's sequence has come."""

    delivered: int = 0
    """The last position that came out."""
    passed: tuple[int, ...] = ()
    """Positions that failed, were rejected or cancelled, or that an operator skipped."""
    turn: int = 1
    """The position that goes next."""
    changed_s: float = 0.0
    """When `turn` last changed, or the group came back to life."""
    resumed_after: int = 0
    """Where it stood when requests came that may as well have been the next truck's."""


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
    late: bool = False
    as_sent: Command | None = None
    """What the crane was sent, if `command` has since been given the name of the pallet that it will meet."""


@dataclass(slots=True)
class Surprise:
    """A sensor has contradicted the record, and the record has followed the sensor."""

    error: str
    """The crane's error, or `label` for an unknown label."""
    slot: str
    pallet: str
    station: str | None = None
    """For a label, where the pallet was picked."""


@dataclass(slots=True)
class Crane:
    """`State.crane` hands one out to be changed, and has it saved."""

    name: str
    aisle: str = ""
    """Where it works. A crane may serve several aisles."""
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
    paused_forks: list[int] = field(default_factory=list)
    out_forks: list[int] = field(default_factory=list)
    """Those that are paused, or report a fault of their own."""
    doubts: list[str] = field(default_factory=list)
    """Pallets whose place only an operator can tell."""
    empty: dict[str, Retry] = field(default_factory=dict)
    full: dict[str, Retry] = field(default_factory=dict)
    """Stations where a pick or a drop failed."""
    put_back_s: float = 0.0
    """When to stop waiting at a full station with a load on the fork."""
    phase: Phase = Phase.UNPLANNED
    question: int = 0
    purpose: Purpose = "cycle"
    """The number of its last question to the policies, and what that was about."""
    advice: CycleAnswer | None = None
    last_scan: dict[str, str] = field(default_factory=dict)
    """The last label read at each station, to tell a double read from a pallet that came again."""
    unchecked: dict[str, list[str]] = field(default_factory=dict)
    """The latest picks at each scanner since its conveyor last ran empty, which proves the count."""
    reads_labels: bool = False
    surprises: list[Surprise] = field(default_factory=list)
    waits: dict[str, float] = field(default_factory=dict)
    """What its work waits for outside the daemon, and since when on the steady clock."""
    long_out: bool = False
    """It has been out of service for longer than `reallocate_s`."""
    staging: Retry | None = None
    """When to ask again, after the storage policy had nothing to stage."""
    staged_s: list[float] = field(default_factory=list)
    """The starts of its staging moves within the last hour."""

    @property
    def can_read_first(self) -> bool:
        """Whether it can pick a pallet, read the label, and only then be told where to put it."""
        return self.reads_labels and not (self.report and self.report.whole_moves)


@record
class GoodsHold:
    """One cause that keeps loads from every retrieval by product.

    It is on one `load`, and ends when that leaves. Or it stands for a `sku`, a `lot` or both.
    """

    id: str
    reason: str
    since: float
    owner: Literal["wms", "operator"]
    author: str
    load: str | None = None
    sku: str | None = None
    lot: str | None = None
    exempt: dict[str, int] = field(default_factory=dict)
    """Loads that an operator has let go, each with its number, since an id may come again."""


Finding = Literal["occupied", "empty", "uncounted"]


@record
class Block:
    """One cause that keeps loads out of some slots."""

    id: str
    reason: str
    since: float
    author: str
    slots: list[str]
    scope: str
    """Its slots as they were named."""
    found: Finding | None = None
    """What a crane or a count found there, against the record. None for an operator's block."""
    crane: str | None = None
    """Set if these are the slots that no working fork of this crane reaches. Only their return ends it."""


@dataclass(slots=True)
class ConveyorPlc:
    """`State.plc` hands one out to be changed, and has it saved."""

    boot: int | None = None
    online: bool = False
    silent: bool = False
    stopped: tuple[Link, ...] = ()
    closed: tuple[Link, ...] = ()
    """What an operator has taken out of service: segments, and stations with ""."""


@dataclass(slots=True)
class Point:
    """What is known of a point of a conveyor. `State.point` hands one out to be changed."""

    count: int = 0
    present: bool = False
    since_s: float = 0.0
    """When it last changed."""
    to: str | None = None
    repeat: Retry | None = None
    """The route that its pallet was given. `repeat` is None once the PLC shows it."""
    unnamed: PointState | None = None
    """A pallet was put here, and a crane or a store may yet say which."""
    for_fork: list[str] = field(default_factory=list)
    """At an aisle's input, the last pallet that came, after those that came with no gap before it."""
    passed: dict[str, list[str]] = field(default_factory=dict)
    """By the point that they came from, the latest pallets since that segment was last empty."""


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
    last_entered: float = 0.0
    """When the newest load joined the stock. It never goes back, though the wall clock may."""
    cause_number: int = 0
    """The last number given to a hold or a block."""
    reallocating: bool = False
    """Orders by product are being moved to readier loads, a slice at a time."""
    format: int = field(default=0, compare=False)
    """The journal's, from format 3 on. Checkpoints of several formats may share a file."""


@dataclass(slots=True)
class Records:
    header: Header
    pallets: dict[str, Pallet] = field(default_factory=dict)
    tasks: dict[str, Task] = field(default_factory=dict)
    cranes: dict[str, Crane] = field(default_factory=dict)
    blocks: dict[str, Block] = field(default_factory=dict)
    alarms: dict[str, Alarm] = field(default_factory=dict)
    announced: dict[str, Load] = field(default_factory=dict)
    groups: dict[str, Group] = field(default_factory=dict)
    holds: dict[str, GoodsHold] = field(default_factory=dict)
    plcs: dict[str, ConveyorPlc] = field(default_factory=dict)
    points: dict[str, Point] = field(default_factory=dict)


TABLES: dict[str, type] = {
    "pallets": Pallet,
    "tasks": Task,
    "cranes": Crane,
    "blocks": Block,
    "alarms": Alarm,
    "announced": Load,
    "groups": Group,
    "holds": GoodsHold,
    "plcs": ConveyorPlc,
    "points": Point,
}
"""The keyed parts of `Records`, with the type of their values."""
