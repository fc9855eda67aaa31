"""What a warehouse management system asks for, and the loads it speaks of.

Times are seconds on the site's clock: Unix time when live, the stream's clock in replay.
"""

from dataclasses import dataclass
from typing import Any, Literal

RequestType = Literal["store", "retrieve", "move", "cancel", "announce", "arrive"]


@dataclass(frozen=True, slots=True)
class Request:
    """Any request. `asrsd._mqtt.messages.requests` says which fields go with which type."""

    id: str
    type: RequestType
    load: str | None = None
    sku: str | None = None
    station: str | None = None
    slot: str | None = None
    request: str | None = None
    priority: int = 0
    deadline: float | None = None
    due: float | None = None
    eta: float | None = None
    height_m: float | None = None
    weight_kg: float | None = None
    tags: tuple[str, ...] = ()
    fill: float | None = None
    meta: Any = None


@dataclass(frozen=True, slots=True)
class StockItem:
    """A load that is in the rack before the first request. Replay places those with no slot."""

    load: str
    sku: str | None = None
    slot: str | None = None
    due: float | None = None
    height_m: float | None = None
    weight_kg: float | None = None
    tags: tuple[str, ...] = ()
    fill: float | None = None


@dataclass(frozen=True)
class Load:
    """What is known of a load, apart from where it is."""

    id: str
    sku: str | None = None
    due: float | None = None
    """When the sender expects it to leave."""
    height_m: float | None = None
    weight_kg: float | None = None
    tags: tuple[str, ...] = ()
    fill: float = 1.0
    """The share of a pallet that it takes."""
    number: int = 0
    """Grows with each load accepted. A retrieval by product takes the lowest."""
    accepted_at: float | None = None
    """None for opening stock and for a load that was found, whose age nobody knows."""
    eta: float | None = None
    """When an announced load should come."""
