"""Records of formats 1 and 2, in today's shape.

The migration saves the result. Backups and checkpoints that were never migrated are read through it too.
"""

from collections.abc import Callable, Iterator
from itertools import count
from typing import Any

Json = dict[str, Any]
Tables = dict[str, dict[str, Json]]
"""By table and key, each record as it is stored. The header's key is empty."""
Origin = Callable[[Json], Json | None]
"""For a held load, the scope, `author` and `since` of the operator's order that held it, if one did."""
_PLANNING_FIELDS = {
    "target": "slot",
    "bound": "station",
    "joins": "partner",
    "returning": "ahead",
    "doubtful": "doubtful",
    "parting": "parting",
    "handled_s": "ready_s",
}


def to_format_3(tables: Tables, origin: Origin = lambda load: None) -> None:
    header, numbers = tables["header"][""], count(1)
    tables["holds"] = {hold["id"]: hold for hold in _holds(tables, origin, numbers)}
    tables["blocks"] = {block["id"]: block for block in _blocks(tables, numbers)}
    _orders(tables)
    header |= {"format": 3, "cause_number": next(numbers) - 1}


def _orders(tables: Tables) -> None:
    """What was planned for a pallet stood in loose fields of the pallet and of its crane."""
    cranes, tasks = tables.get("cranes", {}), tables.get("tasks", {}).values()
    puts = {task["load"]: task["request"]["type"] for task in tasks if task["request"]["type"] != "retrieve"}
    for pallet in tables.get("pallets", {}).values():
        order = {new: pallet.pop(old) for old, new in _PLANNING_FIELDS.items() if old in pallet}
        stage = _stage(pallet, order, cranes.get(pallet["aisle"], {}))
        if stage != "none":
            kinds = [puts.get(load["id"]) for load in pallet["loads"]]
            pallet["order"] = order | {"stage": stage, "purpose": _purpose(pallet, order, kinds)}


def _stage(pallet: Json, order: Json, crane: Json) -> str:
    cycle, where = crane.get("cycle"), pallet["where"]
    steps = cycle["command"]["steps"][cycle.get("done", 0) :] if cycle else ()
    if where in ("missing", "handling"):
        return "none" if where == "missing" else "handling"
    if cycle and (where == "fork" or any(step.get("load") == pallet["id"] for step in steps)):
        return "sent"
    has_legs = order.get("slot") or order.get("station")
    if where == "fork" or (has_legs and pallet["id"] in crane.get("doubts", ())):
        return "stopped"
    if where == "slot" and order.pop("station", None):
        return "queued" if order.get("slot") else "none"
    if where == "slot" and crane.get("digging") == pallet["id"]:
        return "chosen"
    return "queued" if has_legs or where != "slot" else "none"


def _purpose(pallet: Json, order: Json, puts: list[str | None]) -> str:
    if pallet.get("stray") or (order.get("station") and set(puts) == {"store"}):
        return "turn_away"
    if pallet["where"] == "handling" or (order.get("station") and pallet["loads"][1:]):
        return "handling"
    if "move" in puts:
        return "move"
    if "store" in puts or pallet["where"] == "station":
        return "store"
    return "relocation" if order.get("slot") and not order.get("station") else "retrieval"


def _holds(tables: Tables, origin: Origin, numbers: Iterator[int]) -> Iterator[Json]:
    """A load had one hold, as a text. An operator's hold on a lot or a product becomes a standing one."""
    pallets = (pallet for pallet in tables.get("pallets", {}).values() if not pallet.get("stray"))
    loads = sorted((load for p in pallets for load in p["loads"]), key=lambda load: load.get("number", 0))
    standing = set[tuple[str, str | None, str | None]]()
    for load in loads:
        if not load.get("hold"):
            continue
        given = origin(load)
        hold = {"reason": load["hold"], "owner": "operator" if given else "wms"}
        hold |= given or {"author": "WMS", "since": tables["header"][""].get("now", 0.0), "load": load["id"]}
        if "load" not in hold:
            if (scope := (hold["reason"], hold.get("sku"), hold.get("lot"))) in standing:
                continue
            standing.add(scope)
            # What was free before the upgrade is free after it.
            free = (each for each in loads if not each.get("hold") and is_in_scope(each, hold))
            hold["exempt"] = {each["id"]: each.get("number", 0) for each in free}
        yield hold | {"id": f"H{next(numbers)}"}


def is_in_scope(load: Json, scope: Json) -> bool:
    named = scope.get("load") in (None, load["id"])
    return named and all(scope.get(name) in (None, load.get(name)) for name in ("sku", "lot"))


def _blocks(tables: Tables, numbers: Iterator[int]) -> Iterator[Json]:
    """A slot had one block, with an operator's reason and a crane's finding side by side."""
    given: dict[tuple[str, float], list[str]] = {}
    for slot, old in sorted(tables.get("blocks", {}).items()):
        if found := old.get("found"):
            finding = {"reason": f"found {found}", "author": "crane", "found": found, "since": old["since"]}
            yield finding | {"id": f"B{next(numbers)}", "slots": [slot], "scope": slot}
        if old["reason"] not in ("found empty", "found occupied") or not found:
            given.setdefault((old["reason"], old["since"]), []).append(slot)
    for (reason, since), slots in given.items():
        scope = slots[0] if len(slots) == 1 else f"{slots[0]} and {len(slots) - 1} more"
        block = {"reason": reason, "since": since, "author": "operator", "slots": slots, "scope": scope}
        yield block | {"id": f"B{next(numbers)}"}
