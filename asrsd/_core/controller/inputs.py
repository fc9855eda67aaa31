"""Everything that can happen to the controller. The journal stores each under its class's name."""

from dataclasses import dataclass, field

from asrsd._core.model.advice import CycleAnswer, EntryAnswer
from asrsd._core.model.alarms import AlarmCode
from asrsd._core.model.conveyor import ConveyorState
from asrsd._core.model.crane import CraneState
from asrsd._core.model.request import Goods, Request, StockItem


@dataclass(slots=True)
class Start:
    """The daemon has started: no crane has been heard from, and no question is open."""

    site: str = ""
    version: str = ""
    """The site file as JSON, and asrsd's version, for whoever runs the journal again."""


@dataclass(slots=True)
class Restored:
    """The journal was restored from a backup, and may be behind the rack."""

    epoch: str


@dataclass(slots=True)
class Stock:
    items: list[StockItem]


@dataclass(slots=True)
class Tick:
    """`Controller.wake_s` has come."""


@dataclass(slots=True)
class Submit:
    """A request with an id that is new, and the storage policy's advice on where it comes in."""

    request: Request
    advice: EntryAnswer | None = None
    cancels_ended: bool = False
    """For a cancel or an amend: the journal knows its target as ended. The controller forgets those."""


@dataclass(slots=True)
class AskAgain:
    """The host hands a question back unanswered, because more has happened since it was put."""

    crane: str
    number: int


@dataclass(slots=True)
class Heard:
    crane: str
    state: CraneState


@dataclass(slots=True)
class Silent:
    crane: str


@dataclass(slots=True)
class ConveyorHeard:
    """`state` has only the points that have changed. After a start, a silence or a reboot it has all."""

    conveyor: str
    state: ConveyorState


@dataclass(slots=True)
class ConveyorSilent:
    conveyor: str


@dataclass(slots=True)
class AisleAnswer:
    """The storage policy's choice for a pallet on a conveyor: the input of an aisle."""

    pallet: str
    advice: EntryAnswer


@dataclass(slots=True)
class Notice:
    """A fault that was seen outside the controller."""

    code: AlarmCode
    subject: str
    message: str


@dataclass(slots=True)
class Pause:
    """Send a crane, or all cranes, no further command. A running cycle finishes."""

    crane: str | None = None
    fork: int | None = None
    """Take only this fork of the crane out of service."""


@dataclass(slots=True)
class Resume:
    """Undo a pause. With no crane named, resume all of them and end a drain."""

    crane: str | None = None
    fork: int | None = None
    """Put only this fork back into service. Nothing else does."""


@dataclass(slots=True)
class Drain:
    """Finish the accepted work, and answer new work with try_later."""


@dataclass(slots=True)
class Withdraw:
    """Take back a command that the crane has not answered."""

    crane: str


@dataclass(slots=True)
class Confirm:
    """Say that the record of a held crane's aisle, or of every aisle, is right as it stands."""

    crane: str | None = None


@dataclass(slots=True)
class BlockSlots:
    """Put no load into these slots. A load that is in one can still be retrieved."""

    slots: list[str]
    reason: str = "blocked by an operator"
    author: str = "operator"


@dataclass(slots=True)
class UnblockSlots:
    """End the blocks within a pattern, free single slots, or end one `block` by its id."""

    slots: list[str] = field(default_factory=list)
    block: str | None = None


@dataclass(slots=True)
class ClearAlarm:
    """Clear an alarm, given by its id, or all alarms of a code."""

    alarm: str


@dataclass(slots=True)
class CancelRequest:
    """Cancel a request. One that has started fails, if its load has not been moved."""

    request: str


@dataclass(slots=True)
class Locate:
    """Say where a load is: a slot, a station, a crane's name for its fork, `gone` or `missing`."""

    load: str
    place: str
    sku: str | None = None
    goods: Goods | None = None
    """What else is known of the load."""
    author: str = "operator"


@dataclass(slots=True)
class Undo:
    """Take back what a crane's latest run of surprises wrote into the record, and release the crane."""

    crane: str


@dataclass(slots=True)
class Hold:
    """Keep a load from every retrieval by product, or a lot or a product, with the loads that come later."""

    reason: str
    load: str | None = None
    sku: str | None = None
    lot: str | None = None
    author: str = "operator"


@dataclass(slots=True)
class Release:
    """End the hold on a load, a lot or a product, one `hold` by its id, or with `all` each in that scope."""

    load: str | None = None
    sku: str | None = None
    lot: str | None = None
    all: bool = False
    hold: str | None = None


@dataclass(slots=True)
class Prioritise:
    """Give an open request another priority."""

    request: str
    priority: int


@dataclass(slots=True)
class Skip:
    """Pass over the position that a group waits for, since no request will come for it."""

    group: str


@dataclass(slots=True)
class CloseWay:
    """Take a conveyor's station out of service, or with `to` the segment from one point to another."""

    point: str
    to: str | None = None


@dataclass(slots=True)
class OpenWay:
    """Put a conveyor's station, or a segment, back into service."""

    point: str
    to: str | None = None


@dataclass(slots=True)
class Reconcile:
    """Correct the record from a count, all at once."""

    counted: list[StockItem] = field(default_factory=list)
    """Loads whose slot or goods differ from the record, or that it lacks."""
    missing: list[str] = field(default_factory=list)
    gone: list[str] = field(default_factory=list)
    released: list[str] = field(default_factory=list)
    """Those of `counted` whose hold by the WMS ends."""
    recorded: dict[str, str] = field(default_factory=dict)
    """The slot that the record had for each of these loads when it was compared with the count."""


Order = (
    Pause
    | Resume
    | Drain
    | Withdraw
    | Confirm
    | BlockSlots
    | UnblockSlots
    | ClearAlarm
    | CancelRequest
    | Locate
    | Undo
    | Hold
    | Release
    | Prioritise
    | Skip
    | Reconcile
    | CloseWay
    | OpenWay
)
Input = (
    Start
    | Restored
    | Stock
    | Tick
    | Submit
    | Heard
    | Silent
    | Notice
    | CycleAnswer
    | AskAgain
    | ConveyorHeard
    | ConveyorSilent
    | AisleAnswer
    | Order
)
