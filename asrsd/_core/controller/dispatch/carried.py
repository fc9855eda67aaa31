"""What to do with a load that is on a fork while the crane has no command."""

from asrsd._core.controller.dispatch import forks
from asrsd._core.controller.dispatch.commands import position, send
from asrsd._core.controller.dispatch.shortlist import closed_outputs, outputs_to_reject, shortlist
from asrsd._core.controller.reports import identity, outcomes
from asrsd._core.controller.state.records import Crane, Pallet
from asrsd._core.controller.state.state import State
from asrsd._core.model.alarms import AlarmCode
from asrsd._core.model.crane import Step
from asrsd._core.model.forks import reaching
from asrsd._core.model.site import Place, nearest

_STILL_ON = "the load was still on the fork"


def empty_forks(state: State, crane: Crane, carried: list[Pallet]) -> None:
    """Send the next of these loads on. One that would have to go back or be turned away comes last."""

    def must_wait(pallet: Pallet) -> tuple[bool, int]:
        if waits_for_turn(state, pallet):
            return not state.has_turn(state.gets_on(pallet)[0]), pallet.fork
        if pallet.order.station:
            return pallet.order.station in closed_outputs(state, crane), pallet.fork
        return not slot_for(state, pallet, position(state, crane, pallet.aisle)), pallet.fork

    for pallet in sorted(carried, key=must_wait) if carried[1:] else carried:
        if not crane.cycle:
            _empty_fork(state, crane, pallet)


def may_wait(state: State, crane: Crane, pallet: Pallet, fork: int) -> bool:
    """Whether a new load with no slot can stay on a fork, while another fork empties a slot for it."""
    room, carried = state.index.rooms[pallet.aisle], state.forks_of(crane)
    others = [
        each
        for each in forks.working(state, crane)
        if each != fork and not (each in carried and state.is_new(carried[each]))
    ]
    if not (others and state.is_new(pallet) and forks.carries_several(crane)):
        return False
    grades = state.index.ledger.grades(pallet)
    return any(
        room.grade_bit(slot) & grades
        and reaching(room.aisle, [fork], slot)
        and reaching(room.aisle, others, slot)
        for slot in room.emptying.keys() & room.stored.keys() - room.blocked.keys()
    )


def _empty_fork(state: State, crane: Crane, pallet: Pallet) -> None:
    """Carry on from where an earlier command stopped."""
    if pallet.order.doubtful:
        pallet = identity.unidentified(state, pallet)
    closed, station, reason = closed_outputs(state, crane), pallet.order.station, _STILL_ON
    if pallet.stray:
        state.replan(pallet, slot=None)
        _reject(state, crane, pallet, closed)
        return
    if waits_for_turn(state, pallet):
        (task,) = state.gets_on(pallet)
        if state.has_turn(task):
            station, reason = task.station, f"its turn in group {task.request.group} had come"
            state.replan(pallet, station=station)
        elif shortlist(state, crane):
            reason = f"other work came before its turn in group {task.request.group}"
        else:
            return
    if not station:
        _shelve(state, crane, pallet, reason, closed)
    elif station not in closed:
        send(state, crane, [_drop(pallet, station)], reason=reason)
    elif crane.put_back_s > state.header.steady_s:
        state.wake_at(crane.name, crane.put_back_s)
    elif state.is_new(pallet) or shortlist(state, crane) or _blocks_own_drop(state, pallet):
        _shelve(state, crane, pallet, f"{station} was full, and other work waited", closed)


def _drop(pallet: Pallet, at: str) -> Step:
    return Step("drop", at, pallet.id, pallet.fork)


def _blocks_own_drop(state: State, pallet: Pallet) -> bool:
    """Whether a pallet that waits to come in may be what fills the station."""
    station = state.site.stations[pallet.order.station or ""]
    return (
        station.is_input and station.positions in (None, 1) and bool(state.index.places.queues[station.name])
    )


def waits_for_turn(state: State, pallet: Pallet) -> bool:
    """Whether a load on the fork is being held for its group."""
    gets = state.gets_on(pallet)
    alone = (
        len(gets) == len(pallet.loads) == 1 and not state.puts_on(pallet) and pallet.id not in state.joiners
    )
    return alone and gets[0].request.group is not None and not pallet.order.station and not pallet.order.slot


def _shelve(state: State, crane: Crane, pallet: Pallet, reason: str, closed: set[str]) -> None:
    station = pallet.order.station
    if slot := slot_for(state, pallet, position(state, crane, pallet.aisle)):
        send(state, crane, [_drop(pallet, slot)], reason=reason)
    elif not station and may_wait(state, crane, pallet, pallet.fork):
        if pallet.order.slot:
            outcomes.lose_target(state, pallet, "is not empty yet")
    elif state.is_new(pallet):
        _reject(state, crane, pallet, closed)
    elif not station and (output := way_out(state, pallet)) and output not in closed:
        send(state, crane, [_drop(pallet, output)], reason=_STILL_ON)
    elif (not station or _blocks_own_drop(state, pallet)) and outcomes.recall_slot(state, [pallet]):
        _shelve(state, crane, pallet, reason, closed)


def way_out(state: State, pallet: Pallet) -> str | None:
    """The station of the retrieval that could take the whole pallet off the fork."""
    gets = state.gets_on(pallet)
    alone = len(gets) == len(pallet.loads) == 1 and not state.puts_on(pallet)
    return gets[0].station if alone and state.has_turn(gets[0]) else None


def slot_for(state: State, pallet: Pallet, at: Place) -> str | None:
    room, grades = state.index.rooms[pallet.aisle], state.index.ledger.grades(pallet)
    reached = forks.within(state, pallet.aisle, [pallet.fork])
    kept, origin = (state.site.slots.get(name or "") for name in (pallet.order.slot, pallet.at))
    if kept and room.is_sound_target(kept.index) and (reached is None or reached[kept.index]):
        return kept.name
    if origin and room.is_free_for(origin.index, grades) and (reached is None or reached[origin.index]):
        return origin.name
    # A full fork stops the whole aisle, so it may take a slot that was promised to another load.
    # Only the slot that is kept for clearing lanes is not for a new load, which can be turned away.
    usable = room.usable(grades) if state.index.ledger.promise_to(pallet) is not None else 0
    if room.deep and state.is_new(pallet):
        grades &= room.spare_grades()
    slot = room.closest(usable or grades, at, reached)
    if slot is None and usable:
        slot = room.closest(grades, at, reached)
    if slot is None and room.deep and not state.is_new(pallet):
        slot = room.last_resort(grades, reached)
    return slot.name if slot else None


def _reject(state: State, crane: Crane, pallet: Pallet, closed: set[str]) -> None:
    if any(station.name not in closed for station in state.site.aisles[pallet.aisle].outputs):
        near = position(state, crane, pallet.aisle)
        send(state, crane, [turn_away(state, crane, pallet, near, pallet.fork)])


def turn_away(state: State, crane: Crane, pallet: Pallet, near: Place, fork: int) -> Step:
    """The drop that takes a stray, or a new load with no slot, to an output."""
    stations = outputs_to_reject(state, pallet, closed_outputs(state, crane))
    station = nearest(state.site.aisles[pallet.aisle], stations, near)
    if not pallet.stray:
        message = f"no slot is left for load {pallet.id} in aisle {pallet.aisle}; it goes to {station.name}"
        state.raise_alarm(AlarmCode.NO_SLOT, pallet.id, message)
    return Step("drop", station.name, pallet.id, fork)
