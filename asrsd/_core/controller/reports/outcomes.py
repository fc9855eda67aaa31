"""What it means for a pallet's requests when the pallet gets somewhere, or is lost."""

from asrsd._core.controller.requests import allocation, mixing, trading
from asrsd._core.controller.state.records import Block, Pallet, Task
from asrsd._core.controller.state.state import State
from asrsd._core.controller.state.transitions import FORK, HANDLING, MISSING, OUTSIDE, SLOT, STATION, Cause
from asrsd._core.model.advice import ChangeKind
from asrsd._core.model.alarms import AlarmCode
from asrsd._core.model.event import Problem, Status
from asrsd._core.model.site import Slot, Station, nearest


def picked(state: State, pallet: Pallet) -> None:
    if pallet.bound:
        keep_slot(state, pallet)
    state.move(pallet, Cause.PICK, FORK)


def keep_slot(state: State, pallet: Pallet) -> None:
    """A pallet that goes out for a merge or a split will be back. In a lane it is only promised room."""
    comes_back = pallet.loads[1:] or pallet.id in state.joiners
    if comes_back and pallet.where is SLOT and not state.index.rooms[pallet.aisle].deep:
        pallet.target = pallet.at


def shelved(state: State, pallet: Pallet, slot: Slot, cause: Cause = Cause.DROP) -> None:
    reserved, requested, still_to_move = pallet.target, {}, False
    for task in state.puts_on(pallet):
        if task.request.type == "store" or task.request.slot == slot.name:
            state.end_task(task, "completed", pallet, slot.name)
            if not task.request.by_operator:
                requested[task.load] = ChangeKind.STORED if task.request.type == "store" else ChangeKind.MOVED
        elif task.request.slot == reserved and not state.is_blocked(reserved):
            still_to_move = True
        else:
            message = f"{task.request.slot} could not take the load, which is in {slot.name}"
            state.end_task(task, "failed", pallet, slot.name, Problem("slot_taken", message))
    if cause is Cause.DROP and not requested and pallet.home not in (None, slot.name):
        state.note(pallet, f"moved from {pallet.home} to {slot.name}")
    if pallet.at != pallet.home:
        pallet.overtaken = 0
    state.move(pallet, cause, SLOT, slot.name, requested)
    if cause is Cause.OPERATOR:
        state.end_doubt(slot.name)
    pallet.target = reserved if still_to_move else None
    state.clear_alarm(AlarmCode.NO_SLOT, pallet.id)


def delivered(state: State, pallet: Pallet, station: Station, cause: Cause = Cause.DROP) -> None:
    """The pallet is at an output station: to leave, to be turned away, or for a merge or a split."""
    if pallet.stray:
        state.note(pallet, f"it was taken to {station.name}, since no store named it")
        message = f"{name_of(pallet)} came in at {pallet.at} with no store, and was taken to {station.name}"
        state.raise_alarm(AlarmCode.UNEXPECTED_LOAD, pallet.at, message)
        state.move(pallet, cause, OUTSIDE)
        return
    if is_new(state, pallet):
        problem = Problem("no_slot", f"no slot was left for the load, which was taken to {station.name}")
        for task in state.puts_on(pallet):
            task.station = station.name
        write_off(state, pallet, cause, problem)
        return
    parting = [t for t in state.gets_on(pallet) if t.station == station.name and state.has_turn(t)]
    if len(parting) == len(pallet.loads):
        mixing.release_joiners(state, pallet)
        _hand_over(state, pallet, parting)
        state.move(pallet, cause, OUTSIDE)
    else:
        _out_for_handling(state, pallet, station, parting, cause)


def _out_for_handling(
    state: State, pallet: Pallet, station: Station, parting: list[Task], cause: Cause
) -> None:
    for task in parting:
        state.start_task(task, pallet)
    aisle = state.site.aisles[pallet.aisle]
    joiner = mixing.due_joiner(state, pallet, station.name)
    entry = station if station.is_input else nearest(aisle, aisle.inputs, station)
    keep_slot(state, pallet)
    if joiner:
        for task in state.puts_on(joiner):
            state.start_task(task, joiner)
        mixing.unpair(state, joiner)
        state.move(joiner, Cause.MERGE, OUTSIDE)
    state.move(pallet, cause, HANDLING, joiner.at if joiner else entry.name)
    pallet.loads = pallet.loads + (joiner.loads if joiner else [])
    pallet.bound, pallet.returning, pallet.turn, pallet.overtaken = None, True, state.next_number(), 0
    pallet.parting = [task.load for task in parting]
    if state.is_blocked(pallet.target):
        pallet.target = None
    pallet.handled_s = state.header.steady_s + state.site.handling_s
    state.note(pallet, f"pallet {pallet.id} is at {station.name} for a {'merge' if joiner else 'split'}")
    trading.give_up_unfit(state, pallet)


def handled(state: State, pallet: Pallet) -> None:
    """The merge or split is done, and the pallet is ready to go back."""
    _hand_over(state, pallet, [state.get_of[load] for load in pallet.parting])
    pallet.parting, pallet.turn = [], state.next_number()
    state.move(pallet, Cause.HANDLED, STATION)


def _hand_over(state: State, pallet: Pallet, retrievals: list[Task]) -> None:
    if not retrievals:
        return
    loads, station = {load.id: load for load in pallet.loads}, retrievals[0].station
    for task in retrievals:
        load = loads[task.load]
        if why := allocation.objection(state, load, task.request):
            message = f"load {load.id} {why}, but was already on its way to {station} for {task.request.id}"
            state.raise_alarm(AlarmCode.HELD_LOAD_LEFT, load.id, message)
        state.end_task(task, "completed", pallet, pallet.home)
        state.tell(ChangeKind.RETRIEVED, load, pallet, task.station)
    for task in retrievals:
        state.take_off(pallet, task.load)


def is_new(state: State, pallet: Pallet) -> bool:
    """Whether nothing on it has been in the rack, so that it can be turned away."""
    return all(state.is_being_stored(load) for load in pallet.loads)


def name_of(pallet: Pallet) -> str:
    if pallet.stray:
        return f"pallet {pallet.id} (label {pallet.label or 'unreadable'})"
    return ", ".join(load.id for load in pallet.loads)


def lost(state: State, pallet: Pallet, cause: Cause, how: str, *, alarm: bool = True) -> None:
    """Nobody knows where the pallet is. Its record stays until an operator settles it."""
    state.note(pallet, f"missing: {how}")
    for load in pallet.loads if alarm else ():
        state.raise_alarm(AlarmCode.LOAD_MISSING, load.id, f"load {load.id} {how}")
    _end_requests(state, pallet, Problem("load_missing", f"load {name_of(pallet)} {how}"))
    state.move(pallet, cause, MISSING)


def write_off(state: State, pallet: Pallet, cause: Cause, problem: Problem) -> None:
    """The pallet has left the site, and not by a retrieval."""
    _end_requests(state, pallet, problem)
    for load in pallet.loads:
        state.clear_alarm(AlarmCode.LOAD_MISSING, load.id)
    if cause is not Cause.DROP:
        state.clear_alarm(AlarmCode.NO_SLOT, pallet.id)
    # Its store's last event tells the WMS of a load that was turned away or cancelled.
    told = {load.id: ChangeKind.REMOVED for load in pallet.loads} if cause is not Cause.OPERATOR else {}
    state.move(pallet, cause, OUTSIDE, requested=told)


def _end_requests(state: State, pallet: Pallet, problem: Problem) -> None:
    mixing.release_joiners(state, pallet)
    mixing.unpair(state, pallet)
    for task in state.puts_on(pallet):
        state.end_task(task, "failed", pallet, error=problem)
    for task in state.gets_on(pallet):
        if not trading.take_another(state, task, but_not=pallet):
            state.end_task(task, "failed", pallet, error=problem)


def leave_aisle(state: State, pallet: Pallet, to: str) -> None:
    """The pallet is about to be recorded at a place in another aisle, so its plans lapse."""
    mixing.release_joiners(state, pallet)
    mixing.unpair(state, pallet)
    pallet.target = None
    problem = Problem("wrong_aisle", f"the load turned up in aisle {state.site.place(to).aisle}")
    for task in state.puts_on(pallet):
        if task.request.type == "move":
            state.end_task(task, "failed", pallet, error=problem)
    for task in state.gets_on(pallet):
        if stations := allocation.exits(state, to, task.request.station):
            state.change_task(task, task.request, task.load, stations[0].name)
        elif not trading.take_another(state, task, but_not=pallet):
            state.end_task(task, "failed", pallet, error=problem)
            state.tell(ChangeKind.RELEASED, state.load(task.load), pallet)


def why_unstoppable(state: State, task: Task) -> str | None:
    """Why a request cannot be called off. It can be while its load has not been moved for it."""
    pallet, is_store = state.index.pallet_of[task.load], task.request.type == "store"
    if not task.started and not is_store:
        return None
    # After a restore, the operator who ends a request knows that it was done in the meantime.
    restored = AlarmCode.STOCK_UNCONFIRMED in state.holds[pallet.aisle]
    if pallet.id in state.cranes[pallet.aisle].doubts and not restored:
        return f"the place of {pallet.id} is in doubt; say where it is first, with locate"
    partner = state.pallets.get(pallet.joins or "")
    moving = state.in_command(pallet) or pallet.where is FORK
    moving = moving or (task.started and partner is not None and partner.bound is not None)
    if moving or (not is_new(state, pallet) or pallet.loads[1:] if is_store else pallet.parting):
        return f"{pallet.id} is being moved; try again when {pallet.aisle} is at rest, or pause it"
    return None


def call_off(state: State, task: Task, status: Status, problem: Problem | None = None) -> None:
    """End a request whose load has not been moved for it."""
    pallet = state.index.pallet_of[task.load]
    state.end_task(task, status, pallet, error=problem)
    if task.request.type == "store":
        cancelled = Problem("load_cancelled", f"the store of load {task.load} was cancelled")
        write_off(state, pallet, Cause.CANCEL, cancelled)
    elif task.request.type == "move":
        pallet.target = None
    else:
        state.tell(ChangeKind.RELEASED, state.load(task.load), pallet)


def stand_down(state: State, pallet: Pallet) -> None:
    """A command that named the pallet has ended early. Release what was reserved for that command alone."""
    if pallet.where is not FORK:
        pallet.bound = None
        moving = any(task.request.type == "move" for task in state.puts_on(pallet))
        keeps_slot = pallet.returning and not (is_new(state, pallet) or state.index.rooms[pallet.aisle].deep)
        if not moving and not keeps_slot:
            pallet.target = None
        state.clear_alarm(AlarmCode.NO_SLOT, pallet.id)
    if state.is_blocked(pallet.target):
        lose_target(state, pallet, "is blocked")
    state.changed(pallet)
    trading.give_up_unfit(state, pallet)


def lose_target(state: State, pallet: Pallet, why: str) -> None:
    """The slot reserved for the pallet cannot be used."""
    slot, pallet.target = pallet.target, None
    for task in state.puts_on(pallet) if pallet.where is SLOT else ():
        state.end_task(task, "failed", pallet, pallet.at, Problem("slot_taken", f"{slot} {why}"))
    state.changed(pallet)


def block(state: State, block: Block) -> None:
    state.add_block(block)
    for name in block.slots:
        slot = state.site.slots[name]
        pallet = state.pallets.get(state.index.rooms[slot.aisle].holder.get(slot.index, ""))
        if pallet and pallet.target == name:
            unsure = state.in_command(pallet) or pallet.id in state.cranes[slot.aisle].doubts
            if not unsure:
                lose_target(state, pallet, "is blocked")


def unblock(state: State, block: Block, slots: list[str]) -> None:
    state.lift_block(block, slots)
    if block.found in ("occupied", "empty"):
        state.clear_alarm(AlarmCode(f"slot_{block.found}"), slots[0])
