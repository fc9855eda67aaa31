"""Every legal change of a pallet's place and of a crane's phase.

`State.move` and `State.advance` make these changes, and nothing else does. A change that is not
listed here is a bug in asrsd, never a fault of a crane or a sender, and raises `IllegalTransition`.
The diagrams in docs/architecture.md are drawn from these tables.
"""

from enum import StrEnum, auto


class IllegalTransition(Exception):
    pass


class Where(StrEnum):
    """The one place that a pallet is in."""

    EXPECTED = "expected"
    """Accepted for a station whose scanner has not seen it yet."""
    STATION = "station"
    FORK = "fork"
    SLOT = "slot"
    HANDLING = "handling"
    """Out at a station for a merge or a split."""
    CONVEYOR = "conveyor"
    """On a conveyor that asrsd routes, or at one of its stations."""
    MISSING = "missing"
    OUTSIDE = "outside"
    """Before it comes and after it has left. Such a pallet has no record."""


# For the busiest code: on Python 3.11, reading an enum's member takes as long as three function calls.
EXPECTED, STATION, FORK, SLOT, HANDLING, CONVEYOR, MISSING, OUTSIDE = Where


class Cause(StrEnum):
    """Why a pallet changes place."""

    OPENING = "opening stock"
    STORE = "store"
    CANCEL = "cancel"
    SCAN = "scan"
    PICK = "pick"
    DROP = "drop"
    CONVEY = "convey"
    MERGE = "merge"
    HANDLED = "handled"
    NOT_FOUND = "not found"
    IDENTIFIED = "identified"
    """A store, a label or a late scan has shown which pallet this really is."""
    OPERATOR = "operator"
    REGROUP = "regroup"
    """A count has shown a merge or a split that the record lacks. The pallet's loads stay in the site."""


PALLET_MOVES: dict[Cause, dict[Where, set[Where]]] = {
    Cause.OPENING: {OUTSIDE: {SLOT}},
    Cause.STORE: {OUTSIDE: {EXPECTED, STATION}, MISSING: {OUTSIDE}},
    Cause.CANCEL: {EXPECTED: {OUTSIDE}, STATION: {OUTSIDE}},
    Cause.SCAN: {OUTSIDE: {STATION}, EXPECTED: {STATION}, STATION: {STATION}},
    Cause.PICK: {STATION: {FORK}, SLOT: {FORK}},
    Cause.DROP: {FORK: {SLOT, HANDLING, CONVEYOR, OUTSIDE}, CONVEYOR: {OUTSIDE}},
    Cause.CONVEY: {
        OUTSIDE: {CONVEYOR},
        EXPECTED: {CONVEYOR},
        CONVEYOR: {EXPECTED, CONVEYOR, STATION, OUTSIDE},
    },
    Cause.MERGE: {STATION: {OUTSIDE}},
    Cause.REGROUP: {where: {OUTSIDE} for where in Where} | {OUTSIDE: {EXPECTED}},
    Cause.HANDLED: {HANDLING: {STATION}},
    Cause.NOT_FOUND: {SLOT: {MISSING}, STATION: {MISSING}, CONVEYOR: {MISSING}},
    Cause.IDENTIFIED: {
        OUTSIDE: {FORK, SLOT},
        EXPECTED: {FORK},
        STATION: {FORK, OUTSIDE},
        FORK: {STATION, OUTSIDE},
        MISSING: {CONVEYOR},
    },
    # An operator may find a pallet anywhere, but only a store makes it expected.
    Cause.OPERATOR: {where: set(Where) - {EXPECTED} for where in Where},
}
"""For each cause, the places that a pallet can go to from each place."""


class Phase(StrEnum):
    """How far a crane's next command has been planned. "Ahead" is while its last one still runs."""

    UNPLANNED = "unplanned"
    ASKED = "asked"
    ADVISED = "advised"
    ASKED_AHEAD = "asked_ahead"
    ADVISED_AHEAD = "advised_ahead"
    ASKED_OUTDATED = "asked_outdated"
    ADVISED_OUTDATED = "advised_outdated"


class Trigger(StrEnum):
    ASK = auto()
    ASK_AHEAD = auto()
    ANSWER = auto()
    NEW_WORK = auto()
    FORGET = auto()
    """The advice was used, or something happened that it could not foresee."""


_P = Phase
CRANE_PHASES: dict[Trigger, dict[Phase, Phase]] = {
    Trigger.ASK: {_P.UNPLANNED: _P.ASKED},
    Trigger.ASK_AHEAD: {_P.UNPLANNED: _P.ASKED_AHEAD},
    Trigger.ANSWER: {
        _P.ASKED: _P.ADVISED,
        _P.ASKED_AHEAD: _P.ADVISED_AHEAD,
        _P.ASKED_OUTDATED: _P.ADVISED_OUTDATED,
    },
    Trigger.NEW_WORK: {phase: phase for phase in Phase}
    | {_P.ASKED_AHEAD: _P.ASKED_OUTDATED, _P.ADVISED_AHEAD: _P.ADVISED_OUTDATED},
    Trigger.FORGET: dict.fromkeys(Phase, _P.UNPLANNED),
}
"""For each trigger, the phase that follows each phase."""

AWAITING_ANSWER = frozenset(CRANE_PHASES[Trigger.ANSWER])
