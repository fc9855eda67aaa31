"""Correcting the record from a count. The whole order is checked before any of it is done."""

from collections import Counter
from dataclasses import replace

from asrsd._core.controller.effects import Refusal
from asrsd._core.controller.inputs import Reconcile
from asrsd._core.controller.operator import locate
from asrsd._core.controller.reports import outcomes
from asrsd._core.controller.requests import allocation
from asrsd._core.controller.requests.answers import describe
from asrsd._core.controller.state.records import Pallet, Where
from asrsd._core.controller.state.state import State
from asrsd._core.controller.state.transitions import Cause
from asrsd._core.model.event import Problem
from asrsd._core.model.request import Goods, Load, StockItem, new_load
from asrsd._core.model.site import Slot

_Entry = tuple[Slot, Pallet | None, list[Load]]
"""A slot, the pallet of the record that is to be in it, and the counted loads as they are to be known."""


def reconcile(state: State, order: Reconcile) -> None:
    leaving = _check_named(state, order)
    entries = _entries(state, order, leaving)
    placed = {pallet.id: pallet for _, pallet, _ in entries if pallet}
    before, touched = len(state.out.stock), [pallet.aisle for pallet in (*leaving.values(), *placed.values())]
    for slot, pallet, _ in entries:
        if pallet and pallet.aisle != slot.aisle:
            outcomes.leave_aisle(state, pallet, slot.name)
    for slot, pallet, _ in entries:
        other = state.pallets.get(state.index.rooms[slot.aisle].holder.get(slot.index, ""))
        if other and other is not pallet and other.target == slot.name:
            outcomes.lose_target(state, other, "was found to hold another load")
    # Those whose slot is free go in first, so that a retrieval whose load is lost can have one of them.
    rooms = state.index.rooms
    taken = {slot.name for slot, _, _ in entries if slot.index in rooms[slot.aisle].holder}
    pallets = [_put_in(state, *entry) for entry in entries if entry[0].name not in taken]
    _take_out(state, order, leaving)
    pallets += [_put_in(state, *entry) for entry in entries if entry[0].name in taken]
    for pallet in pallets:
        allocation.give_up_unfit(state, pallet)
    for aisle in sorted(set(touched) & state.cranes.keys()):
        locate.lift_hold(state, state.cranes[aisle], {*leaving, *placed})
    state.out.result = dict(Counter(change.change for change in state.out.stock[before:]))


def _check_named(state: State, order: Reconcile) -> dict[str, Pallet]:
    """Refuse a load that is named twice, is on the move, or has moved since the comparison."""
    names = [*(item.load for item in order.counted), *order.missing, *order.gone]
    pallet_of = state.index.pallet_of
    for name, times in Counter(names).items():
        pallet = pallet_of.get(name)
        if times > 1:
            raise Refusal("duplicate_load", f"load {name} is listed twice")
        if name in order.recorded and (pallet is None or pallet.at != order.recorded[name]):
            raise Refusal("load_moving", f"load {name} has moved since it was compared; compare again")
        if pallet and (pallet.where not in (Where.SLOT, Where.MISSING) or state.in_command(pallet)):
            raise Refusal("load_moving", f"load {name} is on the move: it is {describe(pallet)}")
    absent = {*order.missing, *order.gone}
    if unknown := sorted(absent - pallet_of.keys()):
        raise Refusal("unknown_load", f"load {unknown[0]} is not in the record")
    leaving = {pallet_of[name].id: pallet_of[name] for name in (*order.missing, *order.gone)}
    for pallet in leaving.values():
        if stays := [load.id for load in pallet.loads if load.id not in absent]:
            message = (
                f"load {stays[0]} shares pallet {pallet.id} with a load that the count lacks; use locate"
            )
            raise Refusal("shared_pallet", message)
    return leaving


def _entries(state: State, order: Reconcile, leaving: dict[str, Pallet]) -> list[_Entry]:
    by_slot: dict[str, list[StockItem]] = {}
    for item in order.counted:
        if item.slot not in state.site.slots:
            where = f"is in {item.slot}, which is no slot of this site" if item.slot else "has no slot"
            raise Refusal("unknown_slot", f"load {item.load} {where}")
        by_slot.setdefault(item.slot, []).append(item)
    released = set(order.released)
    entries = [_entry(state, state.site.slots[name], items, released) for name, items in by_slot.items()]
    places = Counter(pallet.id for _, pallet, _ in entries if pallet)
    for slot, pallet, loads in entries:
        if pallet and places[pallet.id] > 1:
            raise Refusal("shared_pallet", f"the loads of pallet {pallet.id} are counted in different slots")
        other = state.pallets.get(state.index.rooms[slot.aisle].holder.get(slot.index, ""))
        if other is None or other is pallet:
            continue
        if other.target == slot.name and state.in_command(other):
            raise Refusal("load_moving", f"{other.id} is on its way to {slot.name}")
        if other.target != slot.name and other.id not in leaving and other.id not in places:
            raise Refusal("slot_taken", f"loads {other.id} and {loads[0].id} are both in {slot.name}")
    return entries


def _entry(state: State, slot: Slot, items: list[StockItem], released: set[str]) -> _Entry:
    pallet_of = state.index.pallet_of
    known = [pallet_of.get(item.load) for item in items]
    pallet = known[0]
    loads = [
        Goods.of(i).applied_to(state.load(i.load)) if pallet_of.get(i.load) else new_load(i, 0) for i in items
    ]
    loads = [replace(load, hold=None) if load.id in released else load for load in loads]
    together = list(({load.id: load for load in pallet.loads} if pallet else {}).items())
    burden = list((dict(together) | {load.id: load for load in loads}).values())
    shares = state.site.mixed_loading and sum(load.fill for load in burden) <= 1 + 1e-9
    if any(other is not pallet for other in known) or (burden[1:] and not shares):
        raise Refusal("slot_taken", f"loads {burden[0].id} and {burden[-1].id} are both in {slot.name}")
    if objection := state.index.rooms[slot.aisle].objection(slot, burden):
        raise Refusal("does_not_fit", f"load {loads[0].id} does not fit {slot.name}: {objection}")
    return slot, pallet, loads


def _take_out(state: State, order: Reconcile, leaving: dict[str, Pallet]) -> None:
    gone = set(order.gone)
    # Reserved ones go last, so that a retrieval by product is not given a load that is about to go too.
    for pallet in sorted(leaving.values(), key=lambda pallet: bool(state.gets_on(pallet))):
        if all(load.id in gone for load in pallet.loads):
            state.note(pallet, f"a count says that it is gone; it was {describe(pallet)}")
            outcomes.write_off(state, pallet, Cause.OPERATOR, Problem("load_gone", "a count lacks the load"))
        elif pallet.where is not Where.MISSING:
            outcomes.lost(state, pallet, Cause.OPERATOR, f"was not counted in {pallet.at}")


def _put_in(state: State, slot: Slot, pallet: Pallet | None, loads: list[Load]) -> Pallet:
    """It does not read the index, which could not show two pallets that are halfway through a swap."""
    if pallet is None:
        loads = [replace(load, number=state.next_number()) for load in loads]
        pallet = state.new_pallet(loads[0], slot.aisle)
        pallet.loads = loads
    locate.note_found(state, pallet, f"a count has it in {slot.name}")
    stays = pallet.where is Where.SLOT and pallet.at == slot.name
    locate.correct_goods(state, pallet, loads)
    if not stays:
        outcomes.shelved(state, pallet, slot, Cause.OPERATOR)
    return pallet
