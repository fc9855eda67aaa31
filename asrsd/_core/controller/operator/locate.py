"""An operator says where a load is, and the record and its requests follow.

A load goes with its pallet. The exception is `gone`, which speaks for the one load: any others on
its pallet become missing, so that none is written off unseen.
"""

from collections.abc import Collection, Iterable
from dataclasses import replace

from asrsd._core.controller.conveying import labels
from asrsd._core.controller.conveying.spots import standing_at
from asrsd._core.controller.conveying.stations import abandon
from asrsd._core.controller.effects import Refusal
from asrsd._core.controller.inputs import Locate
from asrsd._core.controller.operator import conveyors, holding
from asrsd._core.controller.reports import identity, outcomes
from asrsd._core.controller.reports.doubts import fork_agrees, fork_name
from asrsd._core.controller.requests import mixing, scans, trading
from asrsd._core.controller.requests.answers import describe
from asrsd._core.controller.state.orders import STOPPED
from asrsd._core.controller.state.records import Crane, Pallet, Where
from asrsd._core.controller.state.state import State
from asrsd._core.controller.state.transitions import Cause, Trigger
from asrsd._core.model.alarms import AlarmCode
from asrsd._core.model.event import Problem
from asrsd._core.model.request import Goods, Load
from asrsd._core.model.site import Slot, Station


def locate(state: State, order: Locate) -> None:
    pallet = _named(state, order)
    _check_at_rest(state, pallet)
    loads, aisle = _as_described(state, pallet, order), pallet.aisle
    if (
        order.goods
        and order.goods.hold
        and len(state.quarantine.own.get(order.load, ())) >= holding.MAX_IN_ONE_SCOPE
    ):
        raise Refusal(
            "too_many", f"load {order.load} has {holding.MAX_IN_ONE_SCOPE} holds; release one first"
        )
    if order.place in ("gone", "missing"):
        if pallet.spot in state.site.network.segments and pallet.spot:
            ahead = (each for each in labels.in_run(state, pallet.spot) if each.spot != pallet.spot)
            labels.doubt(state, ahead, f"{pallet.id} was not behind it after all")
        _nowhere(state, pallet, order, loads)
    elif slot := state.site.slots.get(order.place):
        pallet = _in_slot(state, pallet, slot, loads)
    elif order.place in state.site.network.plc_of and (
        order.place not in state.site.stations or standing_at(state, order.place)
    ):
        conveyors.check_point(state, order.place)
        note_found(state, pallet, f"an operator says that it is at {order.place}")
        correct_goods(state, pallet, loads)
        conveyors.stands_at(state, pallet, order.place)
    elif station := state.site.stations.get(order.place):
        _at_station(state, pallet, station, loads)
    elif crane := state.cranes.get(order.place.partition("/")[0]):
        _on_fork(state, pallet, crane, _fork_meant(state, pallet, crane, order.place), loads)
    else:
        places = "a slot, a station, a crane's name, CRANE/FORK, gone or missing"
        raise Refusal("unknown_place", f"the site has no {order.place}; a place is {places}")
    if order.goods and order.goods.hold is not None and order.load in state.index.pallet_of:
        _hold(state, order, order.goods.hold)
    if pallet.where not in (Where.OUTSIDE, Where.MISSING):
        trading.give_up_unfit(state, pallet)
    lift_holds(state, [aisle, pallet.aisle], [pallet.id])


def _hold(state: State, order: Locate, reason: str) -> None:
    """The hold of a `locate` is the operator's. An empty one ends the load's own holds."""
    if reason:
        holding.add(state, reason, order.author, load=order.load)
    else:
        state.end_own_holds(order.load)
    correct_goods(state, state.index.pallet_of[order.load], [state.load(order.load)])


def _named(state: State, order: Locate) -> Pallet:
    """A stray goes by its id, and also by its label if it is gone. An unknown load gets a new pallet."""
    known = state.index.pallet_of.get(order.load) or state.pallets.get(order.load)
    if known is None and order.place == "gone":
        known = identity.pallet_labelled(state, order.load)
    return known or state.new_pallet([Load(order.load, number=state.header.number + 1)], "")


def _check_at_rest(state: State, pallet: Pallet) -> None:
    if state.in_command(pallet) or mixing.is_being_fetched_for(state, pallet):
        raise Refusal(
            "load_moving",
            f"{pallet.id} is part of a command that {state.site.crane_of[pallet.aisle]} has not ended",
        )
    crane = state.crane_at.get(pallet.aisle)
    busy = crane and crane.online and crane.report and crane.report.busy
    if crane and busy and pallet.id in crane.doubts and not crane.cycle:
        raise Refusal("load_moving", f"{crane.name} is still moving, perhaps with {pallet.id}")


def _as_described(state: State, pallet: Pallet, order: Locate) -> list[Load]:
    """The pallet's loads, with the goods' fields of the order applied."""
    goods = order.goods or Goods()
    goods = replace(goods, sku=order.sku) if order.sku is not None else goods
    if goods == Goods():
        return pallet.loads
    if order.place == "gone":
        raise Refusal("bad_field", "a load that is gone has no record, so give no fields of its goods")
    if pallet.stray or all(load.id != order.load for load in pallet.loads):
        raise Refusal("bad_field", f"{order.load} is a pallet and no load, so give no fields of its goods")
    goods = replace(goods, hold=None)
    loads = [goods.applied_to(load) if load.id == order.load else load for load in pallet.loads]
    if loads[1:] and sum(load.fill for load in loads) > 1 + 1e-9:
        raise Refusal("does_not_fit", f"fill: pallet {pallet.id} would be more than full")
    return loads


def note_found(state: State, pallet: Pallet, words: str) -> None:
    state.note(pallet, f"{words}; it was {describe(pallet)}")
    for load in pallet.loads:
        state.clear_alarm(AlarmCode.LOAD_MISSING, load.id)
        state.header.number = max(state.header.number, load.number)
        state.set_announced(load.id, None)


def correct_goods(state: State, pallet: Pallet, loads: list[Load]) -> None:
    """If the pallet is about to be found, `found` tells the WMS of its goods."""
    held = loads if pallet.where is Where.OUTSIDE else map(state.as_held, loads)
    for load in [load for load in held if load not in pallet.loads]:
        state.amend(pallet, load)
        if pallet.where not in (Where.OUTSIDE, Where.MISSING):
            state.stock_change("amended", load, pallet)


def _nowhere(state: State, pallet: Pallet, order: Locate, loads: list[Load]) -> None:
    if pallet.where is Where.OUTSIDE:
        raise Refusal("unknown_load", f"load {order.load} is not in the record")
    was = describe(pallet)
    if pallet.stray or (order.place == "gone" and not pallet.loads[1:]):
        state.note(pallet, f"an operator says that it is gone; it was {was}")
        problem = Problem("load_gone", "an operator says that the load is gone")
        outcomes.write_off(state, pallet, Cause.OPERATOR, problem)
        if pallet.stray:
            state.report_stray(pallet, None)
        return
    correct_goods(state, pallet, loads)
    if pallet.where is not Where.MISSING:
        why = f"shared a pallet with {order.load}, which is gone" if order.place == "gone" else "is missing"
        slots = [pallet.at] if pallet.where is Where.SLOT else []
        outcomes.lost(state, pallet, Cause.OPERATOR, f"{why}, says an operator; it was {was}")
        outcomes.keep_out_of_use(state, slots, order.author)
    if order.place == "gone" and state.index.pallet_of.get(order.load) is pallet:
        load = state.load(order.load)
        state.out.notes.append((load.id, "an operator says that it is gone"))
        state.clear_alarm(AlarmCode.LOAD_MISSING, load.id)
        state.stock_change("gone", load, pallet)
        state.take_off(pallet, load.id)


def _in_slot(state: State, pallet: Pallet, slot: Slot, loads: list[Load]) -> Pallet:
    room = state.index.rooms[slot.aisle]
    names = (room.stored.get(slot.index), room.reserved.get(slot.index))
    other = next((state.pallets[name] for name in names if name and name != pallet.id), None)
    if other and other is not pallet and (other.order.slot != slot.name or state.in_command(other)):
        fact = "is on its way to" if other.order.slot == slot.name else "is in"
        raise Refusal("slot_taken", f"by the record, {other.id} {fact} {slot.name}; settle that first")
    if objection := room.objection(slot, loads):
        advice = "Give its true height, weight or tags"
        raise Refusal("does_not_fit", f"the load may not stay in {slot.name}: {objection}. {advice}")
    if other and other is not pallet:
        outcomes.lose_target(state, other, "was found to hold another load")
    if pallet.stray:
        return identity.name_in_slot(state, pallet, slot, Cause.OPERATOR)
    _prepare(state, pallet, slot.name, loads)
    if room.objection(slot, state.index.ledger.burden(pallet)):
        mixing.release_joiners(state, pallet)
    outcomes.shelved(state, pallet, slot, Cause.OPERATOR)
    if pallet.order.slot and room.objection(state.site.slots[pallet.order.slot], pallet.loads):
        outcomes.lose_target(state, pallet, "is too small")
    return pallet


def _at_station(state: State, pallet: Pallet, station: Station, loads: list[Load]) -> None:
    if _has_come_out(state, pallet, station):
        note_found(state, pallet, f"an operator says that it is at {station.name}")
        correct_goods(state, pallet, loads)
        outcomes.delivered(state, pallet, station, Cause.OPERATOR)
        return
    if not station.is_input and pallet.id in state.crane_at[station.aisle].doubts:
        note_found(state, pallet, f"an operator says that it came out at {station.name} by mistake")
        problem = Problem("load_gone", f"an operator says that the load came out at {station.name}")
        outcomes.write_off(state, pallet, Cause.OPERATOR, problem)
        return
    if not station.is_input:
        raise Refusal("wrong_station", f"nothing sends the load to {station.name}; if it has left, say gone")
    stray = None if pallet.stray else scans.stray_to_name(state, pallet.id)
    stray = stray if stray and stray.at == station.name else None
    if pallet.where is Where.STATION and pallet.at == station.name and not stray:
        note_found(state, pallet, f"an operator says that it is at {station.name}")
        state.replan(pallet, doubtful=False, slot=pallet.order.slot if loads is pallet.loads else None)
        correct_goods(state, pallet, loads)
        outcomes.stand_down(state, pallet)
        return
    cycle = state.crane_at[station.aisle].cycle
    steps = cycle.command.steps[cycle.done :] if cycle and not stray else ()
    if any(step.at == station.name and step.load for step in steps):
        raise Refusal(
            "crane_busy",
            f"{state.site.crane_of[station.aisle]} is on its way to {station.name}; pause it first",
        )
    turns = [other.turn for other in state.conveyor(station.name)]
    _prepare(state, pallet, station.name, loads)
    state.move(pallet, Cause.OPERATOR, Where.STATION, station.name)
    if stray:  # Its scan has shown where it stands.
        mixing.release_joiners(state, pallet)
        state.replan(pallet, ahead=False, slot=None)
        scans.replace_stray(state, stray, pallet)
    else:  # It stands where the fork will pick, so it goes before all that waits there.
        state.edit(pallet, turn=min(turns, default=pallet.turn) - 1)
        state.replan(pallet, ahead=True, doubtful=False)
    outcomes.stand_down(state, pallet)


def _has_come_out(state: State, pallet: Pallet, station: Station) -> bool:
    """Whether a pallet at this station was delivered there, and is not waiting to go in."""
    if pallet.stray and not station.is_input:
        return True
    if pallet.where is Where.STATION:
        return pallet.order.station == station.name != pallet.at
    gets = [task for task in state.gets_on(pallet) if state.has_turn(task)]
    wanted = any(task.station == station.name for task in gets) and not state.puts_on(pallet)
    return pallet.where in (Where.SLOT, Where.FORK) and (pallet.order.station == station.name or wanted)


def _fork_meant(state: State, pallet: Pallet, crane: Crane, place: str) -> int:
    """The crane's name alone will do, if only one fork can have the pallet."""
    forks = range(1, state.site.aisles[crane.aisle].crane.forks + 1)
    named = {f"{crane.name}/{fork}": fork for fork in forks}
    if place != crane.name and place not in named:
        raise Refusal("unknown_place", f"the site has no {place}; the crane's forks are {', '.join(named)}")
    if place != crane.name or len(forks) == 1:
        return named.get(place, 1)
    report, carried = crane.report if crane.online else None, state.forks_of(crane)
    open_forks = [fork for fork in forks if carried.get(fork, pallet) is pallet]
    if report:
        labels = {fork: report.label_on(fork) for fork in open_forks if fork in report.loaded_forks}
        open_forks = [fork for fork, label in labels.items() if label and identity.bears(pallet, label)]
        open_forks = open_forks or list(labels)
    if len(open_forks) != 1:
        raise Refusal("which_fork", f"say which fork has {pallet.id}: {' or '.join(named)}")
    return open_forks[0]


def _on_fork(state: State, pallet: Pallet, crane: Crane, fork: int, loads: list[Load]) -> None:
    other, words = state.forks_of(crane).get(fork), fork_name(state, crane, fork)
    changes_fork = pallet.where is Where.FORK and state.crane_at[pallet.aisle] is crane
    if other and other is not pallet and not changes_fork:
        raise Refusal("fork_taken", f"by the record, {other.id} is on {words}; settle that first")
    if crane.cycle:
        raise Refusal("crane_busy", f"{crane.name} has a command in flight")
    report = crane.report if crane.online else None
    if report and fork not in report.loaded_forks:
        raise Refusal("fork_mismatch", f"{crane.name} reports {words} empty")
    label = report.label_on(fork) if report else None
    if label and not pallet.stray and not identity.bears(pallet, label):
        raise Refusal("fork_mismatch", f"{crane.name} reads the label {label} on {words}")
    if other and other is not pallet:  # The record has the two the wrong way round.
        state.edit(other, fork=pallet.fork)
    is_near = state.crane_at.get(pallet.aisle) is crane and pallet.where not in (Where.MISSING, Where.OUTSIDE)
    last_place = pallet.at if is_near else state.site.aisles[crane.aisle].inputs[0].name
    _prepare(state, pallet, last_place, loads, said=crane.name)
    if pallet.order.station:
        state.replan(pallet, slot=outcomes.slot_to_keep(state, pallet))
    state.move(pallet, Cause.OPERATOR, Where.FORK, last_place, fork=fork)
    state.replan(pallet, doubtful=False)
    outcomes.stand_down(state, pallet)


def _prepare(state: State, pallet: Pallet, at: str, loads: list[Load], said: str | None = None) -> None:
    """End the pallet's part in whatever it was waiting for, since it is somewhere else."""
    note_found(state, pallet, f"an operator says that it is at {said or at}")
    if loads is not pallet.loads:
        correct_goods(state, pallet, loads)
        if pallet.order.slot and pallet.where is not Where.SLOT:
            outcomes.lose_target(state, pallet, "may be too small")
    if pallet.where is Where.HANDLING:
        outcomes.handled(state, pallet)
    mixing.unpair(state, pallet)
    if pallet.where is Where.CONVEYOR:
        abandon(state, pallet)
    if pallet.where is not Where.OUTSIDE and pallet.aisle != state.site.place(at).aisle:
        outcomes.leave_aisle(state, pallet, at)


def lift_holds(state: State, aisles: Iterable[str], settled: Collection[str]) -> None:
    for name in sorted({state.site.crane_of[aisle] for aisle in aisles if aisle in state.site.aisles}):
        _lift_hold(state, state.crane(name), settled)


def _lift_hold(state: State, crane: Crane, settled: Collection[str]) -> None:
    """A hold that only asked where loads are ends when that is known, and the fork agrees."""
    name = crane.name
    state.advance(crane, Trigger.NEW_WORK)
    was_in_doubt, crane.doubts = crane.doubts, [doubt for doubt in crane.doubts if doubt not in settled]
    for pallet in [state.pallets[name] for name in was_in_doubt if name in settled]:
        if pallet.order.stage is STOPPED:
            outcomes.stand_down(state, pallet)
        trading.give_up_unfit(state, pallet)  # A load in doubt could not be given up.
    if crane.doubts:
        return
    state.clear_alarm(AlarmCode.LOAD_IN_DOUBT, name)
    if crane.cycle:
        return
    state.clear_alarm(AlarmCode.CRANE_REBOOTED, name)
    if fork_agrees(state, crane):
        state.clear_alarm(AlarmCode.FORK_MISMATCH, name)
    else:
        state.raise_alarm(AlarmCode.FORK_MISMATCH, name, f"the fork of {name} and the record still disagree")
