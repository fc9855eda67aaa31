"""What became of a request."""

from dataclasses import dataclass
from typing import Literal

from asrsd._core.model.request import RequestType

Status = Literal["rejected", "accepted", "started", "completed", "failed", "cancelled"]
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
