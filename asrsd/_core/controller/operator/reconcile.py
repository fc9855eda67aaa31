"""Correcting the record from a count. The whole order is checked before any of it is done.

A count speaks for loads at rest. Where a crane stands held, as after a restore, it also speaks for
those that the record has on their way, and for which of them share a pallet.
"""

from collections import Counter
from dataclasses import dataclass, field, replace

from asrsd._core.controller.effects import Refusal
from asrsd._core.controller.inputs import Reconcile
from asrsd._core.controller.operator import locate
from asrsd._core.controller.reports import outcomes
from asrsd._core.controller.requests import mixing, trading
from asrsd._core.controller.requests.answers import describe
from asrsd._core.controller.state.records import Pallet, Where
from asrsd._core.controller.state.state import State
from asrsd._core.controller.state.transitions import Cause
from asrsd._core.model.alarms import AlarmCode, alarm_id
from asrsd._core.model.event import Problem, StockChangeKind
from asrsd._core.model.request import Goods, Load, StockItem, new_load
from asrsd._core.model.site import Slot

FEW_MISSING = 5
"""Up to this many missing loads have an alarm each. More share one."""


@dataclass(slots=True)
class _Entry:
    slot: Slot
    pallet: Pallet | None
    """The pallet of the record that is to be in it."""
    loads: list[Load]
    """The counted loads, as they are to be known."""
    joined: list[tuple[str, StockChangeKind]] = field(default_factory=list)
    """Those that the record had on another pallet, or on none."""


def reconcile(state: State, order: Reconcile) -> None:
    _check_named(state, order)
    absent = {*order.missing, *order.gone}
    entries = _entries(state, order, absent)
    before = len(state.out.stock)
    named = [state.index.pallet_of.get(name) for name in (*absent, *(item.load for item in order.counted))]
    touched = {pallet.id: pallet.aisle for pallet in named if pallet}
    released = set(order.released)
    for item in order.counted:
        state.hold_by_request(item.load, "" if item.load in released else item.hold)
    settled = [entry.slot.name for entry in entries] + [p.at for p in named if p and p.where is Where.MISSING]
    _regroup(state, entries, absent)
    leaving = {pallet.id: pallet for pallet in map(state.index.pallet_of.__getitem__, sorted(absent))}
    if state.records.blocks:
        still_missing = {leaving[id].at for id in leaving if leaving[id].loads[0].id not in order.gone}
        state.end_doubt(*(slot for slot in settled if slot not in still_missing))
    for entry in entries:
        _make_way(state, entry)
    # Those whose slot is free go in first, so that a retrieval whose load is lost can have one of them.
    rooms = state.index.rooms
    taken = {entry.slot.name for entry in entries if rooms[entry.slot.aisle].holder(entry.slot.index)}
    pallets = [_put_in(state, entry) for entry in entries if entry.slot.name not in taken]
    vacated = _take_out(state, set(order.gone), leaving)
    pallets += [_put_in(state, entry) for entry in entries if entry.slot.name in taken]
    outcomes.keep_out_of_use(state, sorted(vacated - taken), "count")
    for pallet in pallets:
        trading.give_up_unfit(state, pallet)
    locate.lift_holds(state, touched.values(), touched.keys())
    state.out.result = dict(Counter(change.change for change in state.out.stock[before:]))


def _check_named(state: State, order: Reconcile) -> None:
    """Refuse a load that is named twice, is on the move, or has moved since the comparison."""
    pallet_of, absent = state.index.pallet_of, {*order.missing, *order.gone}
    for name, times in Counter([*(item.load for item in order.counted), *order.missing, *order.gone]).items():
        pallet = pallet_of.get(name)
        if times > 1:
            raise Refusal("duplicate_load", f"load {name} is listed twice")
        place = pallet and state.place_of(pallet)
        if order.recorded.get(name, place) != place:
            raise Refusal("load_moving", f"load {name} has moved since it was compared; compare again")
        if pallet is None and name in absent:
            raise Refusal("unknown_load", f"load {name} is not in the record")
        if pallet is None or state.is_unconfirmed(pallet):
            continue
        if pallet.where not in (Where.SLOT, Where.MISSING) or state.in_command(pallet):
            raise Refusal("load_moving", f"load {name} is on the move: it is {describe(pallet)}")
        if name in absent and (stays := [load.id for load in pallet.loads if load.id not in absent]):
            message = (
                f"load {stays[0]} shares pallet {pallet.id} with a load that the count lacks; use locate"
            )
            raise Refusal("shared_pallet", message)


def _entries(state: State, order: Reconcile, absent: set[str]) -> list[_Entry]:
    by_slot: dict[str, list[StockItem]] = {}
    for item in order.counted:
        if item.slot not in state.site.slots:
            where = f"is in {item.slot}, which is no slot of this site" if item.slot else "has no slot"
            raise Refusal("unknown_slot", f"load {item.load} {where}")
        by_slot.setdefault(item.slot, []).append(item)
    named = {item.load for item in order.counted} | absent
    carriers: set[str] = set()
    return [_entry(state, state.site.slots[n], items, named, carriers) for n, items in by_slot.items()]


def _entry(state: State, slot: Slot, items: list[StockItem], named: set[str], carriers: set[str]) -> _Entry:
    """`named` has every load of the order. `carriers` are the pallets that have a slot in it already."""
    index = state.index
    known = {pallet.id: pallet for item in items if (pallet := index.pallet_of.get(item.load))}
    loads = [
        Goods.of(i).applied_to(state.load(i.load)) if i.load in index.pallet_of else new_load(i, 0)
        for i in items
    ]
    bound = state.pallets.get(index.rooms[slot.aisle].reserved.get(slot.index, ""))
    if bound and bound.id not in known and state.in_command(bound):
        raise Refusal("load_moving", f"{bound.id} is on its way to {slot.name}")
    other = index.places.in_slot(slot)
    if other and other.order.slot != slot.name and _stays(state, other, named):
        known = {other.id: other} | known
    coming = [p for p in known.values() if p.at == slot.name or not _stays(state, p, named)]
    burden = [load for pallet in coming for load in pallet.loads if load.id not in named] + loads
    regrouped = len(known) > 1 or (known and any(item.load not in index.pallet_of for item in items))
    may_regroup = all(state.is_unconfirmed(pallet) for pallet in known.values())
    shares = state.site.mixed_loading and sum(load.fill for load in burden) <= 1 + 1e-9
    if (burden[1:] and not shares) or (regrouped and not may_regroup):
        raise Refusal("slot_taken", f"loads {burden[0].id} and {burden[-1].id} are both in {slot.name}")
    if objection := index.rooms[slot.aisle].objection(slot, burden):
        raise Refusal("does_not_fit", f"load {loads[0].id} does not fit {slot.name}: {objection}")
    if not may_regroup and known.keys() & carriers:
        raise Refusal("shared_pallet", f"the loads of pallet {min(known)} are counted in different slots")
    free = [pallet for pallet in coming if pallet.id not in carriers]
    carrier = min(
        free, key=lambda pallet: (pallet is not other, pallet.order.partner is not None), default=None
    )
    carriers.update([carrier.id] if carrier else [])
    return _Entry(slot, carrier, loads)


def _stays(state: State, pallet: Pallet, named: set[str]) -> bool:
    """A load that the order does not name goes with its pallet, unless that may have been split since."""
    silent = [load for load in pallet.loads if load.id not in named]
    if pallet.where is not Where.SLOT or not silent:
        return False
    return len(silent) == len(pallet.loads) or state.is_unconfirmed(pallet)


def _regroup(state: State, entries: list[_Entry], absent: set[str]) -> None:
    """Follow the merges and splits that the record never heard of."""
    for name in sorted(absent):
        pallet = state.index.pallet_of[name]
        if any(load.id not in absent for load in pallet.loads):
            _split_off(state, pallet, state.load(name))
    for entry in entries:
        for load in entry.loads:
            own = state.index.pallet_of.get(load.id)
            if own and own is not entry.pallet and own.loads[1:]:
                own = _split_off(state, own, state.load(load.id))
            entry.pallet = entry.pallet or own
    for entry in entries:
        for i, load in enumerate(entry.loads):
            own = state.index.pallet_of.get(load.id)
            if entry.pallet is None or own is entry.pallet:
                continue
            if own:
                mixing.release_joiners(state, own)
                mixing.unpair(state, own)
                if own.aisle != entry.slot.aisle:
                    outcomes.leave_aisle(state, own, entry.slot.name)
                state.move(own, Cause.REGROUP, Where.OUTSIDE)
            else:
                entry.loads[i] = replace(load, number=state.next_number())
            state.edit(entry.pallet, loads=[*entry.pallet.loads, state.as_held(entry.loads[i])])
            entry.joined.append((load.id, "moved" if own else "found"))


def _split_off(state: State, pallet: Pallet, load: Load) -> Pallet:
    """Give a load a pallet of its own, whose place is settled next."""
    state.edit(pallet, loads=[other for other in pallet.loads if other.id != load.id])
    state.replan(pallet, parting=tuple(name for name in pallet.order.parting if name != load.id))
    own = state.new_pallet([load], pallet.aisle)
    state.move(own, Cause.REGROUP, Where.EXPECTED, state.site.aisles[pallet.aisle].inputs[0].name)
    state.edit(own, entered=pallet.entered)
    return own


def _make_way(state: State, entry: _Entry) -> None:
    slot, pallet = entry.slot, entry.pallet
    if pallet:
        mixing.unpair(state, pallet)
        state.replan(pallet, parting=())
        if pallet.aisle != slot.aisle:
            outcomes.leave_aisle(state, pallet, slot.name)
    other = state.pallets.get(state.index.rooms[slot.aisle].holder(slot.index) or "")
    if other and other is not pallet and other.order.slot == slot.name:
        outcomes.lose_target(state, other, "was found to hold another load")


def _take_out(state: State, gone: set[str], leaving: dict[str, Pallet]) -> set[str]:
    """Gives the slots of the loads that have become missing."""
    lost = [p for p in leaving.values() if any(load.id not in gone for load in p.loads)]
    few, vacated = sum(len(pallet.loads) for pallet in lost) <= FEW_MISSING, set()
    # Reserved ones go last, so that a retrieval by product is not given a load that is about to go too.
    for pallet in sorted(leaving.values(), key=lambda pallet: bool(state.gets_on(pallet))):
        if all(load.id in gone for load in pallet.loads):
            state.note(pallet, f"a count says that it is gone; it was {describe(pallet)}")
            outcomes.write_off(state, pallet, Cause.OPERATOR, Problem("load_gone", "a count lacks the load"))
        elif pallet.where is not Where.MISSING:
            vacated |= {pallet.at} if pallet.where is Where.SLOT else set()
            outcomes.lost(state, pallet, Cause.OPERATOR, f"was not counted in {pallet.at}", alarm=few)
            state.missing_changed = True
    return vacated


def _put_in(state: State, entry: _Entry) -> Pallet:
    slot, pallet, loads = entry.slot, entry.pallet, entry.loads
    if pallet is None:
        loads = [replace(load, number=state.next_number()) for load in loads]
        pallet = state.new_pallet(loads, slot.aisle)
    locate.note_found(state, pallet, f"a count has it in {slot.name}")
    stays = pallet.where is Where.SLOT and pallet.at == slot.name
    locate.correct_goods(state, pallet, loads)
    joined = {name: change for name, change in entry.joined if not state.put_of.get(name)}
    if entry.joined or not stays:
        outcomes.shelved(state, pallet, slot, Cause.OPERATOR)
    for load in [load for load in pallet.loads if load.id in joined]:
        state.stock_change(joined[load.id], load, pallet)
    return pallet


def watch_missing(state: State) -> None:
    """Keep the one alarm for the missing loads that have none of their own."""
    alarms, state.missing_changed = state.records.alarms, False
    loads = (load.id for pallet in state.index.missing.values() for load in pallet.loads)
    if count := sum(alarm_id(AlarmCode.LOAD_MISSING, name) not in alarms for name in loads):
        message = "1 load that a count lacked is" if count == 1 else f"{count} loads that a count lacked are"
        state.raise_alarm(AlarmCode.COUNT_SHORT, "stock", f"{message} still missing")
    else:
        state.clear_alarm(AlarmCode.COUNT_SHORT, "stock")
