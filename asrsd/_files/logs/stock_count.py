"""How a stock file differs from a live site's inventory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

from asrsd._core.model.errors import InputError
from asrsd._core.model.request import GOODS_FIELDS, Goods, StockItem
from asrsd._core.model.site import Site
from asrsd._files.tables.schema import SHIPPING_FIELDS
from asrsd._files.values.goods_dates import NEVER
from asrsd._messages.fields import iso
from asrsd._messages.requests import TIME_FIELDS

Json = dict[str, Any]
Record = Mapping[str, Json]
"""The rows of the inventory, the missing loads included, by load."""

WRITE_OFFS = ("missing", "gone")
CORRECTIONS = ("found", "moved", "amended", *WRITE_OFFS)


@dataclass(slots=True)
class Difference:
    load: str
    kind: str
    """The change that would correct it, or `no slot`. Any other says why the load is left alone."""
    row: Json | None = None
    """What the record has."""
    counted: Json | None = None
    """Its entry in a `reconcile` order."""
    goods: list[str] = field(default_factory=list)
    why: str = ""

    @property
    def slot(self) -> str | None:
        """Where the file has it."""
        return self.counted["slot"] if self.counted else None

    @property
    def recorded_slot(self) -> str | None:
        return slot_of(self.row)

    @property
    def is_left_alone(self) -> bool:
        return self.kind not in (*CORRECTIONS, "no slot")

    def leave_alone(self, kind: str, why: str) -> None:
        if self.kind == "found" and not self.row and self.counted:  # Otherwise only changes are shown.
            self.goods += [f"{name} {self.counted[name]}" for name in SHIPPING_FIELDS if name in self.counted]
        self.kind, self.why = kind, why

    def fields(self) -> Json:
        places = {"recorded": self.row["place"] if self.row else None, "counted": self.slot}
        words = {"goods": "; ".join(self.goods), "why": self.why}
        return {"load": self.load, "difference": self.kind} | places | words


def slot_of(row: Json | None) -> str | None:
    return row["place"] if row and row["where"] == "slot" else None


class Part:
    """The part of the rack that was counted: the slots that match a pattern, or with none all of them."""

    def __init__(self, site: Site, patterns: Sequence[str]) -> None:
        self._site, self._slots = site, set() if patterns else set(site.slots)
        for pattern in patterns:
            if not (slots := [name for name in site.slots if fnmatchcase(name, pattern)]):
                raise InputError(f"--slots: the site has no slot {pattern}")
            self._slots.update(slots)
        self._aisles = {site.slots[name].aisle for name in self._slots}
        self._is_whole = not patterns

    def has(self, row: Json) -> bool:
        """Whether a count of this part should have seen the load, if the record is right."""
        place = row["place"]
        if row["where"] in ("slot", "missing"):
            return self._is_whole or place in self._slots
        if not row.get("unconfirmed") or row["where"] not in ("fork", "handling"):
            return False
        station = self._site.stations.get(place)
        return (station.aisle if station else place) in self._aisles


def differences(items: Sequence[StockItem], record: Record, part: Part, absent: str) -> list[Difference]:
    """An empty cell says nothing of a load, so a count never ends a hold or erases a lot.

    A load of the part that the file lacks becomes `absent`.
    """
    found = [each for item in items if (each := _difference(item, record.get(item.load)))]
    listed = {item.load for item in items}
    # Whoever counted a pallet in its slot saw all that is on it, wherever the record has that pallet.
    seen = {each.row.get("pallet") for each in found if each.kind == "moved" and each.row} - {None}
    for load, row in record.items() if absent != "keep" else ():
        is_in_view = part.has(row) or (row.get("unconfirmed") and row.get("pallet") in seen)
        if load not in listed and is_in_view and (row["where"] != "missing" or absent == "gone"):
            found.append(Difference(load, absent, row))
    return found


def _difference(item: StockItem, row: Json | None) -> Difference | None:
    changed = {name: value for name, value in _goods(item).items() if _differs(row or {}, name, value)}
    words = [f"{name} {_recorded(row, name)} -> {value}" for name, value in changed.items()] if row else []
    recorded = slot_of(row)
    slot = item.slot or recorded
    counted = {"load": item.load, "slot": slot} | changed
    # While its crane is held with nothing in flight, the record's word for where a load is proves nothing.
    if row and row["where"] not in ("slot", "missing") and not (slot and row.get("unconfirmed")):
        return Difference(item.load, "on the move", row, counted, words)
    if slot is None:
        return Difference(item.load, "no slot", row)
    if row is None or row["where"] == "missing":
        return Difference(item.load, "found", row, counted, words)
    if slot != recorded or changed:
        return Difference(item.load, "moved" if slot != recorded else "amended", row, counted, words)
    return None


def _goods(item: StockItem) -> Json:
    """As the inventory would give them."""
    goods = Goods.of(item)
    given = ((name, value) for name in GOODS_FIELDS if (value := getattr(goods, name)) is not None)
    return {name: iso(value) if name in TIME_FIELDS else value for name, value in given}


def _wms_holds(row: Json) -> list[str]:
    """A list's hold is the WMS's. An operator's hold of the same words is another, and ends by itself."""
    return [hold["reason"] for hold in row.get("holds", ()) if hold["owner"] == "wms"]


def _recorded(row: Json, name: str) -> object:
    return ("; ".join(_wms_holds(row)) or "none") if name == "hold" else row.get(name, "none")


def _differs(row: Json, name: str, value: Any) -> bool:
    if name == "tags":
        return set(row.get(name, ())) != set(value)
    if name == "hold":
        return value not in _wms_holds(row)
    if name == "expires" and value == iso(NEVER):
        return not row.get(name, "9999").startswith("9999")
    return bool(row.get(name, 1.0 if name == "fill" else None) != value)
