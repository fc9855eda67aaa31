"""A slot that is not as recorded, and the limit on how much one bad sensor can rewrite.

One surprise is believed: the slot is blocked, and work goes on. Several of a kind in a row more
likely mean a broken sensor, so the crane is held, and `undo` takes back what they wrote.
"""

from asrsd._core.controller.effects import Refusal
from asrsd._core.controller.inputs import Undo
from asrsd._core.controller.reports import outcomes
from asrsd._core.controller.requests.answers import cranes_named
from asrsd._core.controller.state.records import Block, Crane, Finding, Pallet, Surprise, Where
from asrsd._core.controller.state.state import State
from asrsd._core.controller.state.transitions import Cause
from asrsd._core.model.alarms import AlarmCode
from asrsd._core.model.event import Problem
from asrsd._core.model.site import Slot

_FINDINGS = {
    "slot_empty": "empty slots that should have held a load",
    "slot_occupied": "occupied slots that should have been empty",
    "slot_blocked": "occupied front slots that should have been empty",
    "label": "labels that no store names",
}


def believe(state: State, crane: Crane, error: str, slot: Slot, pallet: Pallet) -> None:
    """Record what a failed pick or drop has found."""
    if error == "slot_blocked":
        aisle = state.site.aisles[slot.aisle]
        slot = aisle.slots[aisle.front_of[slot.index]]
    if error == "slot_empty":
        message = f"{slot.name} should have held {pallet.id}, but it was empty"
        state.raise_alarm(AlarmCode.SLOT_EMPTY, slot.name, message)
    else:
        message = f"{slot.name} should have been empty, but {crane.name} found it occupied"
        state.raise_alarm(AlarmCode.SLOT_OCCUPIED, slot.name, message)
    if _finding(state, error, slot) is None:
        found = _found(error)
        id, now = state.next_cause("B"), state.header.now
        outcomes.block(state, Block(id, f"found {found}", now, crane.name, [slot.name], slot.name, found))
    if error == "slot_empty":
        outcomes.lost(state, pallet, Cause.NOT_FOUND, f"was not in {slot.name}")
    count(state, crane, Surprise(error, slot.name, pallet.id))


def _found(error: str) -> Finding:
    return "empty" if error == "slot_empty" else "occupied"


def _finding(state: State, error: str, slot: Slot) -> Block | None:
    return next((each for each in state.blocks_on.get(slot.name, ()) if each.found == _found(error)), None)


def count(state: State, crane: Crane, surprise: Surprise) -> None:
    crane.surprises.append(surprise)
    run = [each.slot for each in crane.surprises if each.error == surprise.error]
    if len(run) >= state.site.max_surprises:
        message = f"{crane.name} found {len(run)} {_FINDINGS[surprise.error]}, in a row: {', '.join(run)}"
        state.raise_alarm(AlarmCode.SENSOR_SUSPECT, crane.name, message)


def forget(crane: Crane, error: str) -> None:
    """The sensor has agreed with the record, so it was working when it last disagreed."""
    crane.surprises = [each for each in crane.surprises if each.error != error]


def step_succeeded(state: State, crane: Crane, do: str, slot: Slot) -> None:
    if AlarmCode.SENSOR_SUSPECT not in state.holds[crane.name]:
        forget(crane, "slot_empty" if do == "pick" else "slot_occupied")
        if slot.depth == 2:
            forget(crane, "slot_blocked")


def undo(state: State, order: Undo) -> None:
    """Whatever an operator has corrected since is left as it is."""
    (crane,) = cranes_named(state, order.crane)
    if not crane.surprises:
        raise Refusal("nothing_to_undo", f"the last picks and drops of {crane.name} went as expected")
    if crane.cycle:
        raise Refusal("crane_busy", f"{crane.name} has a command in flight; pause it first")
    # Under a hold, only the sensor that caused it is suspect.
    errors = [each.error for each in crane.surprises]
    suspect = {error for error in errors if errors.count(error) >= state.site.max_surprises} or set(errors)
    undone = [each for each in crane.surprises if each.error in suspect and each.slot in state.site.slots]
    for surprise in undone:
        _take_back(state, surprise, state.site.slots[surprise.slot], state.pallets.get(surprise.pallet))
    crane.surprises = []
    state.clear_alarm(AlarmCode.SENSOR_SUSPECT, crane.name)
    state.out.result = {"slots": len(undone)}


def _take_back(state: State, surprise: Surprise, slot: Slot, pallet: Pallet | None) -> None:
    if surprise.error == "label":
        _rename(state, surprise, slot, pallet)
        return
    if block := _finding(state, surprise.error, slot):
        outcomes.unblock(state, block, [slot.name])
    if surprise.error != "slot_empty":
        return
    still_missing = pallet is not None and pallet.where is Where.MISSING and pallet.at == slot.name
    if pallet and still_missing and not state.index.rooms[slot.aisle].holder(slot.index):
        state.note(pallet, f"an operator says that the sensor was wrong, and that it is in {slot.name}")
        for load in pallet.loads:
            state.clear_alarm(AlarmCode.LOAD_MISSING, load.id)
        outcomes.shelved(state, pallet, slot, Cause.OPERATOR)


def _rename(state: State, surprise: Surprise, slot: Slot, found: Pallet | None) -> None:
    """The label was misread, so the slot has the pallet that was first on the conveyor."""
    waiting = state.conveyor(surprise.station) if surprise.station in state.site.stations else []
    if not (found and waiting and found.where is Where.SLOT and found.at == slot.name):
        return
    first = waiting[0]
    if (
        first.stray
        or first.order.partner
        or state.index.rooms[slot.aisle].objection(slot, state.index.ledger.burden(first))
    ):
        return
    outcomes.write_off(state, found, Cause.OPERATOR, Problem("load_gone", "its label had been misread"))
    outcomes.shelved(state, first, slot, Cause.OPERATOR)
