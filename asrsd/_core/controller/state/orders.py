"""Transport orders, and all that may happen to one.

A transport order is one pallet's journey. Requests make orders, and so does the controller. A store, a
retrieval, a relocation, a merge and a turn-away differ only in their purpose and their legs. A pallet has
one order at a time, and one that rests in its slot has `AT_REST`. The ledger books what the legs name.

`State.progress` makes every change to an order. A change that `ORDER_STAGES` does not list is a bug in
asrsd, and raises `IllegalTransition` before anything is saved.
"""

from enum import StrEnum, auto

from asrsd._core.controller.state.record import record


class Errand(StrEnum):
    """An order's purpose."""

    STORE = auto()
    """From a station into the rack: a new pallet, or one that comes back."""
    RETRIEVAL = auto()
    MOVE = auto()
    """To the slot that a request names."""
    RELOCATION = auto()
    """Out of another's way, or back into the rack from the fork."""
    STAGING = auto()
    HANDLING = auto()
    """Out to a station for a merge or a split, and back."""
    TURN_AWAY = auto()


class Stage(StrEnum):
    NONE = auto()
    QUEUED = auto()
    """It waits for a crane, on a conveyor or in a slot."""
    CHOSEN = auto()
    """It goes next, once the load in front of it has a slot."""
    SENT = auto()
    """A command names it, so a crane may be moving it at this moment."""
    STOPPED = auto()
    """No command has it, and it is on a fork, or its command ended early. It keeps its legs."""
    HANDLING = auto()
    """It stands at a station, where people merge it, split it or pick from it."""


class Turn(StrEnum):
    """What happens to an order."""

    QUEUE = auto()
    CHOOSE = auto()
    SEND = auto()
    STOP = auto()
    SET_DOWN = auto()
    AMEND = auto()
    """Its legs change, or what is known of its place."""
    END = auto()


NONE, QUEUED, CHOSEN, SENT, STOPPED, HANDLED = Stage

ORDER_STAGES: dict[Turn, dict[Stage, Stage]] = {
    Turn.QUEUE: dict.fromkeys((NONE, QUEUED, CHOSEN, STOPPED, HANDLED), QUEUED),
    Turn.CHOOSE: dict.fromkeys((NONE, QUEUED), CHOSEN),
    Turn.SEND: dict.fromkeys((NONE, QUEUED, CHOSEN, STOPPED), SENT),
    # From any stage, an operator may find a pallet on the fork, or out at its station.
    Turn.STOP: dict.fromkeys(Stage, STOPPED),
    Turn.SET_DOWN: dict.fromkeys((NONE, QUEUED, CHOSEN, SENT, STOPPED), HANDLED),
    Turn.AMEND: {stage: stage for stage in Stage if stage is not NONE},
    Turn.END: dict.fromkeys(Stage, NONE),
}
"""For each turn, the stage that follows each stage."""


@record
class TransportOrder:
    """Its legs are `station`, `destination`, `partner` and `slot`, in order. A change makes a new one."""

    stage: Stage = NONE
    purpose: Errand = Errand.STORE
    station: str | None = None
    """The output that the pallet is being taken to."""
    partner: str | None = None
    """The pallet that its load is to be merged onto."""
    slot: str | None = None
    """The slot that it ends in. A pallet that needs one and has none yet is promised room."""
    ahead: bool = False
    """It goes ahead of its conveyor's queue: it is out for handling, back from it, or was found there."""
    doubtful: bool = False
    """It is first on its conveyor by the record, but another pallet may stand there."""
    parting: tuple[str, ...] = ()
    """The loads that are being split off."""
    ready_s: float = 0.0
    """When its merge or split should be done. For a stray, until when a store may yet name it.

    On a conveyor, when it came to its spot.
    """
    destination: str | None = None
    """On a conveyor, the station that it has an allowance for."""
    checked: bool = False
    """A scanner has read its label since it came onto the conveyor."""
    advised: bool = False
    """The storage policy has been asked for its aisle."""


AT_REST = TransportOrder()
