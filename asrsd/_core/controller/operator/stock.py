"""Opening stock, and the checks that saved records are sound and still fit the site file."""

from collections import Counter
from collections.abc import Iterator, Sequence

from asrsd._core.controller.effects import Refusal
from asrsd._core.controller.inputs import Stock
from asrsd._core.controller.state.orders import SENT, STOPPED
from asrsd._core.controller.state.records import Pallet, Records, Where
from asrsd._core.controller.state.state import State
from asrsd._core.controller.state.traffic import COMING, OFF, ON
from asrsd._core.controller.state.transitions import Cause
from asrsd._core.model.advice import ChangeKind
from asrsd._core.model.request import Load, StockItem, new_load
from asrsd._core.model.site import Site, grading


def load_stock(state: State, stock: Stock) -> None:
    """Record loads that are already in the rack: all of them, or none."""
    _check(state, stock.items)
    in_slot: dict[str, list[Load]] = {}
    for item in stock.items:
        in_slot.setdefault(item.slot or "", []).append(new_load(item, state.next_number()))
    for slot, loads in in_slot.items():
        pallet = state.new_pallet(loads, state.site.slots[slot].aisle)
        state.move(pallet, Cause.OPENING, Where.SLOT, slot, {load.id: ChangeKind.MOVED for load in loads})


def _check(state: State, items: Sequence[StockItem]) -> None:
    seen: set[str] = set()
    in_slot: dict[str, list[Load]] = {}
    for item in items:
        slot = state.site.slots.get(item.slot or "")
        if slot is None:
            where = f"is in {item.slot}, which is no slot of this site" if item.slot else "has no slot"
            raise Refusal("unknown_slot", f"load {item.load} {where}")
        if item.load in seen or item.load in state.index.pallet_of:
            raise Refusal("duplicate_load", f"load {item.load} is listed twice")
        seen.add(item.load)
        room = state.index.rooms[slot.aisle]
        loads = in_slot.setdefault(slot.name, [])
        loads.append(new_load(item, 0))
        shares = state.site.mixed_loading and sum(load.fill for load in loads) <= 1 + 1e-9
        if room.holder(slot.index) or (len(loads) > 1 and not shares):
            other = room.holder(slot.index) or loads[0].id
            raise Refusal("slot_taken", f"loads {other} and {item.load} are both in {slot.name}")
        if objection := room.objection(slot, loads):
            raise Refusal("does_not_fit", f"load {item.load} does not fit {slot.name}: {objection}")


def contradictions(records: Records) -> Iterator[str]:
    """What no controller would have saved, and so shows damage that the file's own checks cannot see."""
    loads = Counter(load.id for pallet in records.pallets.values() for load in pallet.loads)
    slots = Counter(pallet.at for pallet in records.pallets.values() if pallet.where is Where.SLOT)
    orders = [pallet.order for pallet in records.pallets.values() if pallet.order.slot]
    # A tour may keep a slot for one pallet while it has yet to pick another from there.
    refilled = slots.keys() & {order.slot for order in orders if order.stage in (SENT, STOPPED)}
    slots.update(order.slot or "" for order in orders)
    slots.subtract(refilled)
    yield from (f"it has load {load} twice" for load, count in loads.items() if count > 1)
    yield from (f"it has two pallets in {slot}" for slot, count in slots.items() if count > 1)
    for task in records.tasks.values():
        if task.load not in loads:
            yield f"it lacks load {task.load}, of request {task.request.id}"
        if task.request.group and not task.released and task.request.group not in records.groups:
            yield f"it lacks group {task.request.group}, of request {task.request.id}"


def misfits(site: Site, records: Records) -> Iterator[str]:
    """What the records hold that this site has no place for."""
    for pallet in records.pallets.values():
        if pallet.where is not Where.MISSING and (problem := _misfit(site, pallet)):
            yield f"load {', '.join(load.id for load in pallet.loads)}: {problem}"
    for task in records.tasks.values():
        station = site.stations.get(task.station or "")
        if task.destination and task.destination not in site.network.plc_of:
            yield f"load {task.load}: request {task.request.id} needs station {task.destination}"
        if (
            task.station
            and task.station not in site.network.stops
            and not (station and (station.is_output or task.request.type != "retrieve"))
        ):
            yield f"load {task.load}: request {task.request.id} needs station {task.station}"
    for crane in records.cranes.values():
        for step in crane.cycle.command.steps if crane.cycle else ():
            if step.at not in site.slots and step.at not in site.stations:
                yield f"crane {crane.name}: its command in flight goes to {step.at}, which the site lacks"
            elif step.load and not _has_fork(site, crane.name, site.place(step.at).aisle, step.fork):
                yield f"crane {crane.name}: its command in flight needs its fork {step.fork} at {step.at}"
        for name in crane.doubts if crane.name not in site.cranes else ():
            yield f"crane {crane.name}, which the site lacks, has {name} in doubt: locate it first"
    for pallet in records.pallets.values():
        name = site.crane_of.get(pallet.aisle, "") if pallet.where is Where.FORK else ""
        if name and not (name in records.cranes and _has_fork(site, name, pallet.aisle, pallet.fork)):
            yield f"pallet {pallet.id} is on a fork that the site lacks: let its crane put it down first"
    for name in {name for block in records.blocks.values() for name in block.slots} - site.slots.keys():
        yield f"slot {name} is blocked, and the site lacks it: unblock it first"


def _has_fork(site: Site, crane: str, aisle: str, fork: int) -> bool:
    return site.crane_of[aisle] == crane and fork <= site.aisles[aisle].crane.forks


def _misfit(site: Site, pallet: Pallet) -> str | None:
    for name in filter(None, (pallet.at, pallet.order.slot, pallet.order.station)):
        if name not in site.slots and name not in site.stations:
            return f"the site has no {name}"
    if pallet.where in (Where.SLOT, Where.FORK):
        slot = pallet.at if pallet.where is Where.SLOT else pallet.order.slot
        limits, grade = grading(site.aisles[pallet.aisle])
        objection = (
            slot and not pallet.stray and limits[grade[site.slots[slot].index]].objection(pallet.loads)
        )
        return f"in {slot}, {objection}" if objection else None
    if spot := pallet.spot:
        is_there = spot in site.network.segments or (
            spot[0] in site.network.plc_of and spot[1] in (ON, COMING, OFF)
        )
        is_there = is_there and pallet.order.destination in (None, *site.network.plc_of)
        return None if is_there else f"it is on a conveyor at {spot[0]}, on a way that the site no longer has"
    if pallet.where is Where.EXPECTED and not site.stations[pallet.at].scanner:
        return f"it is waiting to be scanned at {pallet.at}, which no longer has a scanner"
    return None if site.stations[pallet.at].is_input else f"{pallet.at} is no longer an input station"
