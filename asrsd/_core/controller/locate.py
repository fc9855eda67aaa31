"""An operator says where a load is, and the record and its requests follow.

A load goes with its pallet. The exception is `gone`, which speaks for the one load: any others on
its pallet become missing, so that none is written off unseen.
"""

from asrsd._core.controller import mixing, outcomes, reports
from asrsd._core.controller.admission import describe
from asrsd._core.controller.effects import Refusal
from asrsd._core.controller.inputs import Locate
from asrsd._core.controller.records import Pallet, Where
from asrsd._core.controller.state import State
from asrsd._core.model.advice import ChangeKind
from asrsd._core.model.alarms import AlarmCode
from asrsd._core.model.event import Problem
from asrsd._core.model.request import Load
from asrsd._core.model.site import Slot, Station


def locate(state: State, order: Locate) -> None:
    known = state.index.pallet_of.get(order.load) or state.pallets.get(order.load)
    if known and (state.in_command(known) or mixing.is_being_fetched_for(state, known)):
        raise Refusal("load_moving", f"{known.id} is part of a command that {known.aisle} has not ended")
    aisles = [known.aisle] if known else []
    if order.place in ("gone", "missing"):
        pallet = _nowhere(state, known, order)
    elif slot := state.site.slots.get(order.place):
        pallet = _in_slot(state, known, order, slot)
    elif station := state.site.stations.get(order.place):
        pallet = _at_station(state, known, order, station)
    elif order.place in state.cranes:
        pallet = _on_fork(state, known, order)
    else:
        places = "a slot, a station, a crane's name, gone or missing"
        raise Refusal("unknown_place", f"the site has no {order.place}; a place is {places}")
    for name in dict.fromkeys([*aisles, pallet.aisle]):
        if name in state.cranes:
            _lift_hold(state, name, pallet)


def _nowhere(state: State, pallet: Pallet | None, order: Locate) -> Pallet:
    if pallet is None:
        raise Refusal("unknown_load", f"load {order.load} is not in the record")
    was = describe(pallet)
    if order.place == "gone" and not pallet.loads[1:]:
        state.note(pallet, f"an operator says that it is gone; it was {was}")
        outcomes.write_off(state, pallet, Problem("load_gone", "an operator says that the load is gone"))
        return pallet
    if pallet.where is not Where.MISSING:
        why = f"shared a pallet with {order.load}, which is gone" if order.place == "gone" else "is missing"
        outcomes.lost(state, pallet, f"{why}, says an operator; it was {was}")
    if order.place == "gone" and state.index.pallet_of.get(order.load) is pallet:
        state.out.notes.append((order.load, "an operator says that it is gone"))
        state.clear_alarm(AlarmCode.LOAD_MISSING, order.load)
        pallet.loads.remove(state.load(order.load))
        state.changed(pallet)
    return pallet


def _in_slot(state: State, pallet: Pallet | None, order: Locate, slot: Slot) -> Pallet:
    room = state.index.rooms[slot.aisle]
    other = state.pallets.get(room.holder.get(slot.index, ""))
    if other and other is not pallet and (other.target != slot.name or state.in_command(other)):
        fact = "is on its way to" if other.target == slot.name else "is in"
        raise Refusal("slot_taken", f"by the record, {other.id} {fact} {slot.name}; settle that first")
    if objection := room.objection(slot, pallet.loads if pallet else [Load(order.load)]):
        raise Refusal("does_not_fit", f"the load may not stay in {slot.name}: {objection}")
    if other and other is not pallet:
        outcomes.lose_target(state, other, "was found to hold another load")
        state.changed(other)
    pallet = _uproot(state, _found(state, pallet, order, slot.aisle), slot.aisle, slot.name)
    if room.objection(slot, state.index.burden(pallet)):
        mixing.release_joiners(state, pallet)
    outcomes.shelved(state, pallet, slot)
    return pallet


def _at_station(state: State, pallet: Pallet | None, order: Locate, station: Station) -> Pallet:
    if pallet and _has_come_out(state, pallet, station):
        _found(state, pallet, order, station.aisle)
        outcomes.leave_conveyor(state, pallet)
        pallet.bound = station.name
        outcomes.picked(state, pallet)
        outcomes.delivered(state, pallet, station)
        return pallet
    if not station.is_input:
        raise Refusal("wrong_station", f"nothing sends the load to {station.name}; if it has left, say gone")
    if pallet and pallet.where is Where.STATION and pallet.at == station.name:
        outcomes.stand_down(state, _found(state, pallet, order, station.aisle))
        return pallet
    cycle = state.cranes[station.aisle].cycle
    if cycle and any(step.at == station.name and step.load for step in cycle.command.steps[cycle.done :]):
        raise Refusal("crane_busy", f"{station.aisle} is on its way to {station.name}; pause it first")
    pallet = _uproot(state, _found(state, pallet, order, station.aisle), station.aisle, station.name)
    # It stands where the fork will pick, so it goes before all that waits there.
    waiting = state.index.jobs[station.aisle].conveyors[station.name]
    pallet.turn = min((state.pallets[job.id].turn for job in waiting), default=pallet.turn) - 1
    pallet.where, pallet.at, pallet.returning = Where.STATION, station.name, True
    _moved(state, pallet)
    return pallet


def _has_come_out(state: State, pallet: Pallet, station: Station) -> bool:
    """Whether a pallet at this station was delivered there, and is not waiting to go in."""
    if pallet.where is Where.STATION:
        return pallet.bound == station.name != pallet.at
    wanted = any(task.station == station.name for task in state.gets_on(pallet)) and not state.puts_on(pallet)
    return pallet.where in (Where.SLOT, Where.FORK) and (pallet.bound == station.name or wanted)


def _on_fork(state: State, pallet: Pallet | None, order: Locate) -> Pallet:
    crane, other = state.cranes[order.place], state.index.on_fork.get(order.place)
    if other and other is not pallet:
        raise Refusal(
            "fork_taken", f"by the record, {other.id} is on the fork of {crane.name}; settle that first"
        )
    if crane.cycle:
        raise Refusal("crane_busy", f"{crane.name} has a command in flight")
    if crane.online and crane.report and not crane.report.loaded:
        raise Refusal("fork_mismatch", f"{crane.name} reports an empty fork")
    home = state.site.aisles[crane.name].stations[0].name
    pallet = _uproot(state, _found(state, pallet, order, crane.name), crane.name, home)
    outcomes.picked(state, pallet)
    _moved(state, pallet)
    return pallet


def _found(state: State, pallet: Pallet | None, order: Locate, aisle: str) -> Pallet:
    """Note the operator's word. A load that the record lacks enters it as one that was missing."""
    was = describe(pallet) if pallet else "not in the record"
    if pallet is None:
        load = Load(order.load, order.sku, number=state.next_number())
        pallet = state.add_pallet(load, Where.MISSING, aisle, order.place)
        state.changed(pallet)
        if state.records.announced.pop(load.id, None):
            state.unsaved.add(("announced", load.id))
    state.note(pallet, f"an operator says that it is at {order.place}; it was {was}")
    for load in pallet.loads:
        state.clear_alarm(AlarmCode.LOAD_MISSING, load.id)
    return pallet


def _uproot(state: State, pallet: Pallet, aisle: str, at: str) -> Pallet:
    """End the pallet's part in whatever it was waiting for, since it is somewhere else."""
    if pallet.where is Where.HANDLING:
        outcomes.handled(state, pallet)
    outcomes.leave_conveyor(state, pallet)
    mixing.unpair(state, pallet)
    if pallet.aisle != aisle or pallet.where is Where.MISSING:
        outcomes.change_aisle(state, pallet, aisle, at)
    return pallet


def _moved(state: State, pallet: Pallet) -> None:
    for load in pallet.loads:
        state.tell(ChangeKind.MOVED, load, pallet)
    outcomes.stand_down(state, pallet)


def _lift_hold(state: State, name: str, pallet: Pallet) -> None:
    """A hold that only asked where loads are ends when that is known, and the fork agrees."""
    crane = state.cranes[name]
    state.stirred.add(name)
    crane.doubts = [doubt for doubt in crane.doubts if doubt != pallet.id]
    if name not in state.index.on_fork:
        state.clear_alarm(AlarmCode.FORK_STUCK, name)
    if crane.doubts or crane.cycle:
        return
    state.clear_alarm(AlarmCode.CRANE_REBOOTED, name)
    if reports.fork_agrees(state, crane):
        state.clear_alarm(AlarmCode.FORK_MISMATCH, name)
    else:
        state.raise_alarm(AlarmCode.FORK_MISMATCH, name, f"the fork of {name} and the record still disagree")
