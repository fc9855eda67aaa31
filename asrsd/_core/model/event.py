"""What the WMS is told: what became of a request, and what changed without one."""

from dataclasses import dataclass
from typing import Any, Literal

from asrsd._core.model.request import Load, RequestType

Status = Literal["rejected", "accepted", "started", "completed", "failed", "cancelled"]
StockChangeKind = Literal["found", "moved", "missing", "gone", "amended"]
FINAL = frozenset({"rejected", "completed", "failed", "cancelled"})


@dataclass(slots=True)
class Problem:
    code: str
    message: str


@dataclass(slots=True)
class Event:
    seq: int
    time: float
    request: str
    type: RequestType
    status: Status
    accepted_seq: int | None = None
    load: str | None = None
    station: str | None = None
    slot: str | None = None
    pallet: str | None = None
    """Set where the load shares a pallet, or its pallet has another id."""
    error: Problem | None = None
    meta: Any = None
    """On a final event, the request's own."""


@dataclass(slots=True)
class StockChange:
    """A change to the record that no request asked for."""

    number: int
    time: float
    change: StockChangeKind
    load: str
    slot: str | None = None
    """Where the load is now, if that is a slot."""
    place: str | None = None
    """The station or the crane, where it is in no slot."""
    goods: Load | None = None
    """For `found` and `amended`: all that is known of it now."""
    after_seq: int = 0
    """The last event before it, so that a listener can put the two topics in order."""
