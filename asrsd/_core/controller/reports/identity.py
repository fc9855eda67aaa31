"""When the pallet on a fork proves not to be the one that its command names.

A label on the fork can show that, and so can a second scan of a pallet that is being picked. The
command runs on, since a crane cannot be stopped. If it is plain which pallet the fork has, and
the command suits that one, the record follows it under its own name. Otherwise the crane is held.
"""

from dataclasses import replace

from asrsd._core.controller.dispatch.commands import withdraw
from asrsd._core.controller.reports import outcomes, surprises
from asrsd._core.controller.reports.doubts import distrust, suspect
from asrsd._core.controller.requests import mixing
from asrsd._core.controller.state.orders import Turn
from asrsd._core.controller.state.records import Crane, Cycle, Pallet, Surprise, Where
from asrsd._core.controller.state.state import State
from asrsd._core.controller.state.transitions import Cause, Trigger
from asrsd._core.model.alarms import AlarmCode
from asrsd._core.model.crane import Step
from asrsd._core.model.request import Load
from asrsd._core.model.site import Slot, Station

MAX_UNCHECKED = 32


def pallet_labelled(state: State, label: str | None) -> Pallet | None:
    """The pallet that bears this label, by the record. A shared one goes by its own id.

    A stray comes first, since a store that came too late to name it means that very pallet.
    """
    if label is None:
        return None
    strays = (stray for stray in state.index.strays.values() if stray.label == label)
    if stray := max(strays, key=lambda stray: stray.turn, default=None):
        return stray
    pallet = state.index.pallet_of.get(label)
    return pallet if pallet and pallet.where is Where.EXPECTED else state.pallets.get(label, pallet)


def bears(pallet: Pallet, label: str) -> bool:
    if pallet.stray:
        return pallet.label == label
    return label in (pallet.id, pallet.id.partition("~")[0], *(load.id for load in pallet.loads))


def new_stray(state: State, label: str | None, station: Station) -> Pallet:
    number = state.next_number()
    while f"unknown-{number}" in state.index.pallet_of or f"unknown-{number}" in state.pallets:
        number = state.next_number()
    return state.new_pallet(
        [Load(f"unknown-{number}", number=number)], station.aisle, stray=True, label=label
    )


def is_on_its_way_in(state: State, pallet: Pallet) -> bool:
    """Whether it stands on a conveyor, or was picked from one and is still on the fork."""
    return pallet.where in (Where.STATION, Where.FORK) and pallet.at in state.site.stations


def note_pick(state: State, crane: Crane, pallet: Pallet) -> None:
    """Before a pick at a scanner is booked. Picking the last pallet proves that none was lifted off."""
    if len(state.index.places.queues[pallet.at]) == 1:
        crane.unchecked.pop(pallet.at, None)
    else:
        picks = crane.unchecked.setdefault(pallet.at, [])
        picks[:] = [*picks[1 - MAX_UNCHECKED :], pallet.id]


def lifted(state: State, pallet: Pallet) -> bool:
    """A second scan shows that the pallet was lifted off. Gives whether the record now has it waiting."""
    crane = state.crane_at[pallet.aisle]
    if state.is_in_doubt(pallet) or mixing.is_being_fetched_for(state, pallet):
        return False
    if pallet.where is Where.STATION and not state.in_command(pallet):
        return True
    behind = [other for other in state.conveyor(pallet.at) if other is not pallet]
    later = _picked_after(state, crane, pallet)
    if behind and not later and _exchange(state, crane, pallet, behind[0]):
        return True
    message = f"{pallet.id} was scanned while it was being picked"
    if crane.cycle and crane.cycle.repeat:
        withdraw(state, crane.name)
        state.replan(pallet, doubtful=True)
        suspect(state, crane, [pallet.id], message)
    else:
        distrust(state, crane, AlarmCode.LOAD_IN_DOUBT, message)
    if later:
        suspect(state, crane, later, message)
    return False


def _picked_after(state: State, crane: Crane, pallet: Pallet) -> list[str]:
    """The pallets that other forks take from the same conveyor. If this one was not there, all move up."""
    steps = crane.cycle.command.steps if crane.cycle else ()
    names = [step.load or "" for step in steps if step.do == "pick" and step.at == pallet.at]
    later = names[names.index(pallet.id) + 1 :] if pallet.id in names else names
    beside = [p.id for p in state.forks_of(crane).values() if p.at == pallet.at and p.turn > pallet.turn]
    return [name for name in dict.fromkeys([*later, *beside]) if name in state.pallets]


def read_label(state: State, crane: Crane, named: Pallet, label: str) -> None:
    """The fork has a pallet with this label, where its command names `named`."""
    crane.reads_labels = True
    if bears(named, label):
        _confirmed(state, crane, named)
        return
    actual = pallet_labelled(state, label)
    if named.stray and named.label is None and not (actual and actual.where is Where.STATION):
        _name_unreadable(state, crane, named, actual, label)
        return
    message = f"{crane.name} has picked up {label}, where its command names {named.id}"
    if is_on_its_way_in(state, named):
        actual = actual or new_stray(state, label, state.site.stations[named.at])
        later = _picked_after(state, crane, named)
        if _swap(state, crane, named, actual) or _exchange(state, crane, named, actual):
            for name in {named.id, *later} - {actual.id}:
                state.replan(state.pallets[name], doubtful=True)
            state.note(named, message)
            return
    if drop := _drop_of(crane, named):
        stop = ": stop it there, so that it is not shipped" if drop.at in state.site.stations else ""
        message += f", and goes on to put it down at {drop.at}{stop}"
    later = _picked_after(state, crane, named) if is_on_its_way_in(state, named) else []
    distrust(state, crane, AlarmCode.LOAD_IN_DOUBT, message)
    if later:
        suspect(state, crane, later, message)
    if (
        actual
        and state.crane_at.get(actual.aisle) is crane
        and actual.where not in (Where.OUTSIDE, Where.MISSING)
    ):
        suspect(state, crane, [actual.id], message)


def _confirmed(state: State, crane: Crane, pallet: Pallet) -> None:
    if pallet.order.doubtful:
        state.replan(pallet, doubtful=False)
    if not pallet.stray:
        surprises.forget(crane, "label")
    crane.unchecked.pop(pallet.at, None)


def _name_unreadable(state: State, crane: Crane, stray: Pallet, actual: Pallet | None, label: str) -> None:
    """The fork has read what the scanner could not. The pallet is saved if its drop is not yet ordered."""
    expected = actual is not None and actual.where is Where.EXPECTED and stray.where is Where.FORK
    if actual and expected and _drop_of(crane, stray) is None and _exchange(state, crane, stray, actual):
        state.move(stray, Cause.IDENTIFIED, Where.OUTSIDE)
        state.report_stray(stray, None)
    else:
        state.edit(stray, label=label)
        state.replan(stray, doubtful=False)


def unidentified(state: State, pallet: Pallet) -> Pallet:
    """A pallet in doubt was picked, and no label was read. It goes out as a stray, and the doubt stays."""
    stray = new_stray(state, None, state.site.stations[pallet.at])
    fork = pallet.fork
    state.replan(pallet, slot=outcomes.slot_asked_for(state, pallet), station=None)
    state.move(pallet, Cause.IDENTIFIED, Where.STATION)
    state.move(stray, Cause.IDENTIFIED, Where.FORK, pallet.at, fork=fork)
    return stray


def _drop_of(crane: Crane, pallet: Pallet) -> Step | None:
    steps = crane.cycle.command.steps[crane.cycle.done :] if crane.cycle else ()
    return next((step for step in steps if step.do == "drop" and step.load == pallet.id), None)


def _fork_for(crane: Crane, pallet: Pallet) -> int:
    steps = crane.cycle.command.steps if crane.cycle and pallet.where is not Where.FORK else ()
    return next((step.fork for step in steps if step.load == pallet.id), pallet.fork)


def _swap(state: State, crane: Crane, named: Pallet, actual: Pallet) -> bool:
    """Let two stores of one tour take each other's part, since the second has come first."""
    pair, cycle = (named, actual), crane.cycle
    drops = [_drop_of(crane, pallet) for pallet in pair]
    slots = [state.site.slots.get(drop.at) if drop else None for drop in drops]
    if not (cycle and is_on_its_way_in(state, actual) and actual.at == named.at):
        return False
    for pallet, slot in zip(pair, reversed(slots), strict=True):
        plain = state.is_new(pallet) and not outcomes.slot_asked_for(state, pallet)
        if not (slot and plain) or state.index.rooms[slot.aisle].objection(
            slot, state.index.ledger.burden(pallet)
        ):
            return False
    parts = [(pallet.where, _fork_for(crane, pallet), pallet.order.slot, pallet.turn) for pallet in pair]
    for pallet, (where, fork, target, turn) in zip(pair, reversed(parts), strict=True):
        state.progress(pallet, Turn.STOP)
        if pallet.where is not where:
            state.move(pallet, Cause.IDENTIFIED, where, fork=fork)
        state.edit(pallet, fork=fork if where is Where.FORK else 1, turn=turn)
        state.progress(pallet, Turn.SEND, slot=target, doubtful=False)
    _rename(cycle, {named.id: actual.id, actual.id: named.id})
    state.advance(crane, Trigger.FORGET)
    return True


def _rename(cycle: Cycle, names: dict[str | None, str]) -> None:
    steps = tuple(replace(step, load=names.get(step.load, step.load)) for step in cycle.command.steps)
    cycle.as_sent = cycle.as_sent or cycle.command
    cycle.command = replace(cycle.command, steps=steps)


def _exchange(state: State, crane: Crane, named: Pallet, actual: Pallet) -> bool:
    """Let `actual` take the part of `named`, which goes back to its conveyor. False if it cannot."""
    if not _can_stand_in(state, crane, named, actual):
        return False
    order, was_picked, fork = named.order, named.where is Where.FORK, _fork_for(crane, named)
    legs = {"slot": order.slot, "station": order.station} if _drop_of(crane, named) else {"station": None}
    state.progress(named, Turn.STOP, slot=None, station=None)
    if was_picked:
        state.move(named, Cause.IDENTIFIED, Where.STATION)
    else:
        state.progress(named, Turn.QUEUE)
    if was_picked or actual.where is not Where.STATION:
        state.move(actual, Cause.IDENTIFIED, Where.FORK, named.at, fork=fork)
    state.progress(
        actual, Turn.SEND if crane.cycle else Turn.AMEND, purpose=order.purpose, doubtful=False, **legs
    )
    for task in state.puts_on(actual):
        state.change_task(task, station=named.at)
        state.start_task(task, actual)
    if crane.cycle:
        _rename(crane.cycle, {named.id: actual.id})
    state.advance(crane, Trigger.FORGET)
    return True


def _can_stand_in(state: State, crane: Crane, named: Pallet, actual: Pallet) -> bool:
    waiting = actual.where in (Where.EXPECTED, Where.OUTSIDE) or (
        actual.where is Where.STATION and actual.at == named.at
    )
    shared = actual.order.partner or actual.order.slot or named.order.partner
    if not waiting or shared or actual.aisle != named.aisle or actual.id in crane.doubts:
        return False
    drop = _drop_of(crane, named)
    if drop is None:
        return True
    if drop.at in state.site.stations:
        return actual.stray
    twin = actual.stray and actual.label in state.index.pallet_of
    slot = state.site.slots[drop.at]
    return (
        not twin and state.index.rooms[slot.aisle].objection(slot, state.index.ledger.burden(actual)) is None
    )


def stray_shelved(state: State, crane: Crane, stray: Pallet, slot: Slot) -> None:
    """A stray went into a slot in another's place."""
    pallet = name_in_slot(state, stray, slot, Cause.IDENTIFIED)
    surprises.count(state, crane, Surprise("label", slot.name, pallet.id, stray.at))


def name_in_slot(state: State, stray: Pallet, slot: Slot, cause: Cause) -> Pallet:
    """Record a stray as a found load. It has no product, so only a retrieval by its id takes it."""
    taken = stray.label is None or stray.label in state.index.pallet_of or stray.label in state.pallets
    load = replace(stray.loads[0], id=stray.id if taken else stray.label or "", number=state.next_number())
    message = f"{outcomes.name_of(stray)} came in at {stray.at} with no store, and is in {slot.name}"
    state.move(stray, cause, Where.OUTSIDE)
    state.set_announced(load.id, None)
    pallet = state.new_pallet([load], slot.aisle)
    state.move(pallet, cause, Where.SLOT, slot.name)
    state.note(pallet, message)
    state.report_stray(stray, message)
    return pallet
