"""What to do with a load that is on the fork while the crane has no command."""

from asrsd._core.controller.dispatch.commands import position, send
from asrsd._core.controller.dispatch.shortlist import closed_outputs, outputs_to_reject, shortlist
from asrsd._core.controller.reports import identity, outcomes
from asrsd._core.controller.state.records import Crane, Pallet
from asrsd._core.controller.state.state import State
from asrsd._core.model.alarms import AlarmCode
from asrsd._core.model.crane import Step
from asrsd._core.model.site import Place, nearest

_STILL_ON = "the load was still on the fork"


def empty_fork(state: State, crane: Crane, pallet: Pallet) -> None:
    """Carry on from where an earlier command stopped."""
    if pallet.doubtful:
        pallet = identity.unidentified(state, crane, pallet)
    closed, at = closed_outputs(state, crane), position(state, crane)
    if pallet.stray:
        pallet.target = None
        state.changed(pallet)
        _reject(state, crane, pallet, at, closed)
        return
    reason = _STILL_ON
    if waits_for_turn(state, pallet):
        (task,) = state.gets_on(pallet)
        if state.has_turn(task):
            pallet.bound, reason = task.station, f"its turn in group {task.request.group} had come"
            state.changed(pallet)
        elif shortlist(state, crane):
            reason = f"other work came before its turn in group {task.request.group}"
        else:
            return
    if pallet.bound and pallet.bound not in closed:
        send(state, crane, [Step("drop", pallet.bound, pallet.id)], reason=reason)
    elif not pallet.bound:
        _shelve(state, crane, pallet, reason, closed)
    elif crane.put_back_s > state.header.steady_s:
        state.wake_at(crane.name, crane.put_back_s)
    elif outcomes.is_new(state, pallet) or shortlist(state, crane) or _blocks_own_drop(state, pallet):
        _shelve(state, crane, pallet, f"{pallet.bound} was full, and other work waited", closed)


def _blocks_own_drop(state: State, pallet: Pallet) -> bool:
    """Whether a pallet that waits to come in may be what fills the station."""
    station = state.site.stations[pallet.bound or ""]
    return station.is_input and station.positions in (None, 1) and bool(state.conveyor(station.name))


def waits_for_turn(state: State, pallet: Pallet) -> bool:
    """Whether a load on the fork is being held for its group."""
    gets = state.gets_on(pallet)
    alone = (
        len(gets) == len(pallet.loads) == 1 and not state.puts_on(pallet) and pallet.id not in state.joiners
    )
    return alone and gets[0].request.group is not None and not pallet.bound and not pallet.target


def _shelve(state: State, crane: Crane, pallet: Pallet, reason: str, closed: set[str]) -> None:
    at = position(state, crane)
    if slot := slot_for(state, pallet, at):
        pallet.target, pallet.bound = slot, None
        state.changed(pallet)
        send(state, crane, [Step("drop", slot, pallet.id)], reason=reason)
    elif outcomes.is_new(state, pallet):
        _reject(state, crane, pallet, at, closed)
    elif not pallet.bound and (station := way_out(state, pallet)) and station not in closed:
        pallet.bound, pallet.target = station, None
        state.changed(pallet)
        send(state, crane, [Step("drop", station, pallet.id)], reason=_STILL_ON)


def way_out(state: State, pallet: Pallet) -> str | None:
    """The station of the retrieval that could take the whole pallet off the fork."""
    gets = state.gets_on(pallet)
    alone = len(gets) == len(pallet.loads) == 1 and not state.puts_on(pallet)
    return gets[0].station if alone and state.has_turn(gets[0]) else None


def slot_for(state: State, pallet: Pallet, at: Place) -> str | None:
    room, grades = state.index.rooms[pallet.aisle], state.index.grades(pallet)
    if pallet.target and room.is_sound_target(state.site.slots[pallet.target].index):
        return pallet.target
    origin = state.site.slots.get(pallet.at)
    if origin and room.is_free_for(origin.index, grades):
        return origin.name
    # A full fork stops the whole aisle, so it may take a slot that was promised to another load.
    # Only the slot that is kept for clearing lanes is not for a new load, which can be turned away.
    usable = room.usable(grades) if state.index.promise_to(pallet) is not None else 0
    if room.deep and outcomes.is_new(state, pallet):
        grades &= room.spare_grades()
    slot = room.closest(usable or grades, at)
    if slot is None and room.deep and not outcomes.is_new(state, pallet):
        slot = room.last_resort(grades)
    return slot.name if slot else None


def _reject(state: State, crane: Crane, pallet: Pallet, at: Place, closed: set[str]) -> None:
    if any(station.name not in closed for station in state.site.aisles[crane.name].outputs):
        send(state, crane, [turn_away(state, crane, pallet, at)])


def turn_away(state: State, crane: Crane, pallet: Pallet, near: Place) -> Step:
    """The drop that takes a stray, or a new load with no slot, to an output."""
    stations = outputs_to_reject(state, pallet, closed_outputs(state, crane))
    station = nearest(state.site.aisles[crane.name], stations, near)
    pallet.bound, pallet.target = station.name, None
    state.changed(pallet)
    if not pallet.stray:
        message = f"no slot is left for load {pallet.id} in aisle {crane.name}; it goes to {station.name}"
        state.raise_alarm(AlarmCode.NO_SLOT, pallet.id, message)
    return Step("drop", station.name, pallet.id)
