"""What a warehouse management system asks for, and the loads it speaks of.

Times are seconds on the site's clock: Unix time when live, the stream's clock in replay.
"""

from dataclasses import dataclass, fields, replace
from typing import Any, Literal

RequestType = Literal["store", "retrieve", "move", "cancel", "announce", "arrive", "amend", "done", "remove"]


@dataclass(slots=True)
class Request:
    """Any request. `asrsd._messages.requests` says which fields go with which type.

    Treat it as frozen. It is not declared so, because that would make it five times as slow to build.
    """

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
    lot: str | None = None
    expires: float | None = None
    hold: str | None = None
    received: float | None = None
    group: str | None = None
    position: int | None = None
    min_life_s: float | None = None
    cleared: tuple[str, ...] = ()
    """What an `amend` sets back to its default: `priority`, or fields of the goods."""
    by_operator: bool = False
    """The WMS did not ask for this move or amend, so it hears of the change on `stock`."""
    aisle: str | None = None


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
    lot: str | None = None
    expires: float | None = None
    hold: str | None = None
    received: float | None = None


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
    """Grows with each load accepted."""
    accepted_at: float | None = None
    """None for opening stock and for a load that was found, whose age nobody knows."""
    eta: float | None = None
    """When an announced load should come."""
    lot: str | None = None
    expires: float | None = None
    hold: str | None = None
    """The reasons of the holds that cover it. A retrieval by product takes no held or expired load."""
    received: float | None = None
    """When the goods first came to the site, if the sender said so. Their age counts from then."""


@dataclass(frozen=True, slots=True)
class Goods:
    """Changes to what is known of a load. None leaves a field as it is, and an empty `hold` releases."""

    sku: str | None = None
    due: float | None = None
    height_m: float | None = None
    weight_kg: float | None = None
    tags: tuple[str, ...] | None = None
    fill: float | None = None
    lot: str | None = None
    expires: float | None = None
    hold: str | None = None
    received: float | None = None
    cleared: tuple[str, ...] = ()
    """The other fields that go back to their defaults."""

    @classmethod
    def of(cls, source: Request | StockItem) -> "Goods":
        given = {name: getattr(source, name) for name in GOODS_FIELDS}
        cleared = source.cleared if isinstance(source, Request) else ()
        given["tags"] = () if "tags" in cleared else source.tags or None
        given["hold"] = "" if "hold" in cleared else source.hold
        return cls(**given, cleared=tuple(name for name in cleared if name in _BLANKS))

    def applied_to(self, load: Load) -> Load:
        changes = {name: value for name in GOODS_FIELDS if (value := getattr(self, name)) is not None}
        if self.hold == "":
            changes["hold"] = None
        return replace(load, **changes, **{name: _BLANKS[name] for name in self.cleared})


GOODS_FIELDS = tuple(field.name for field in fields(Goods) if field.name != "cleared")
_BLANKS: dict[str, Any] = {
    name: getattr(Load(""), name) for name in GOODS_FIELDS if name not in ("hold", "tags")
}


def new_load(source: Request | StockItem, number: int, accepted_at: float | None = None) -> Load:
    s, eta = source, source.eta if isinstance(source, Request) else None
    measures = s.height_m, s.weight_kg, s.tags, s.fill or 1.0
    stock = s.lot, s.expires, s.hold, s.received
    return Load(s.load or "", s.sku, s.due, *measures, number, accepted_at, eta, *stock)
