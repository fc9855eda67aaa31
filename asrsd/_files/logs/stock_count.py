"""How a stock file differs from a live site's inventory."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

from asrsd._core.model.errors import InputError
from asrsd._core.model.request import GOODS_FIELDS, Goods, StockItem
from asrsd._core.model.site import Site
from asrsd._messages.fields import iso
from asrsd._messages.requests import TIME_FIELDS

Json = dict[str, Any]


@dataclass(slots=True)
class Difference:
    load: str
    kind: str
    """The change that would correct it, or else `on the move` or `no slot`."""
    recorded: str | None = None
    """Its place by the record."""
    counted: Json | None = None
    """Its entry in a `reconcile` order."""
    goods: list[str] = field(default_factory=list)

    def fields(self) -> Json:
        places = {"recorded": self.recorded, "counted": self.counted and self.counted["slot"]}
        return {"load": self.load, "difference": self.kind} | places | {"goods": "; ".join(self.goods)}


def differences(
    items: Sequence[StockItem], inventory: Sequence[Json], site: Site, slots: list[str] | None, absent: str
) -> list[Difference]:
    """An empty cell says nothing of a load, so a count never ends a hold or erases a lot.

    A stored load that the file lacks becomes `absent`, if its slot matches one of the patterns `slots`.
    """
    for pattern in slots or ():
        if not any(fnmatchcase(name, pattern) for name in site.slots):
            raise InputError(f"--slots: the site has no slot {pattern}")
    record = {row["load"]: row for row in inventory}
    found = [each for item in items if (each := _difference(item, record.pop(item.load, None)))]
    for row in record.values() if absent != "keep" else ():
        unsettled = row["where"] == "slot" or (row["where"] == "missing" and absent == "gone")
        if unsettled and (not slots or any(fnmatchcase(row["place"], pattern) for pattern in slots)):
            found.append(Difference(row["load"], absent, row["place"]))
    return found


def _difference(item: StockItem, row: Mapping[str, Any] | None) -> Difference | None:
    place, stored = row["place"] if row else None, row is not None and row["where"] == "slot"
    if row and not stored and row["where"] != "missing":
        return Difference(item.load, "on the move", place)
    slot = item.slot or (place if stored else None)
    if slot is None:
        return Difference(item.load, "no slot", place)
    changed = {name: value for name, value in _goods(item).items() if not row or _differs(row, name, value)}
    counted = {"load": item.load, "slot": slot} | changed
    words = [f"{name} {row.get(name, 'none')} -> {value}" for name, value in changed.items()] if row else []
    if not stored:
        return Difference(item.load, "found", place, counted, words)
    if slot != place or changed:
        return Difference(item.load, "moved" if slot != place else "amended", place, counted, words)
    return None


def _goods(item: StockItem) -> Json:
    """As the inventory would give them."""
    goods = Goods.of(item)
    given = ((name, value) for name in GOODS_FIELDS if (value := getattr(goods, name)) is not None)
    return {name: iso(value) if name in TIME_FIELDS else value for name, value in given}


def _differs(row: Mapping[str, Any], name: str, value: Any) -> bool:
    if name == "tags":
        return set(row.get(name, ())) != set(value)
    return bool(row.get(name, 1.0 if name == "fill" else None) != value)
