"""What it means for a pallet's requests when the pallet gets somewhere, or is lost."""

from collections.abc import Sequence
from dataclasses import replace

from asrsd._core.controller.requests import allocation, mixing, trading
from asrsd._core.controller.state.orders import Errand, Turn
from asrsd._core.controller.state.records import Block, Pallet, Task
from asrsd._core.controller.state.state import State
from asrsd._core.controller.state.traffic import COMING
from asrsd._core.controller.state.transitions import (
    CONVEYOR,
    EXPECTED,
    FORK,
    HANDLING,
    MISSING,
    OUTSIDE,
    SLOT,
    STATION,
    Cause,
)
from asrsd._core.model.advice import ChangeKind
from asrsd._core.model.alarms import AlarmCode
from asrsd._core.model.event import Problem, Status
from asrsd._core.model.request import Load
from asrsd._core.model.site import Slot, Station, nearest

_TAKEN_FIRST = Problem("load_gone", "an earlier retrieval has taken the load out of the site")


def picked(state: State, pallet: Pallet, fork: int) -> None:
    if pallet.order.station and (slot := slot_to_keep(state, pallet)):
        state.replan(pallet, slot=slot)
    state.move(pallet, Cause.PICK, FORK, fork=fork)


def slot_to_keep(state: State, pallet: Pallet) -> str | None:
    """A pallet that goes out for a merge or a split will be back. In a lane it is only promised room."""
    comes_back = pallet.loads[1:] or pallet.id in state.joiners
    keeps_own = comes_back and pallet.where is SLOT and not state.index.rooms[pallet.aisle].deep
    return pallet.at if keeps_own else pallet.order.slot


def slot_asked_for(state: State, pallet: Pallet) -> str | None:
    """The slot that is kept for it, if its request named that."""
    slot = pallet.order.slot
    return slot if any(task.request.slot == slot for task in state.puts_on(pallet)) else None


def shelved(state: State, pallet: Pallet, slot: Slot, cause: Cause = Cause.DROP) -> None:
    reserved, requested, still_to_move = pallet.order.slot, {}, False
    for task in state.puts_on(pallet):
        if task.request.type == "store" or task.request.slot == slot.name:
            state.end_task(task, "completed", pallet, slot.name)
            if not task.request.by_operator:
                requested[task.load] = ChangeKind.STORED if task.request.type == "store" else ChangeKind.MOVED
        elif task.request.slot == reserved and reserved not in state.blocks_on:
            still_to_move = True
        else:
            message = f"{task.request.slot} could not take the load, which is in {slot.name}"
            state.end_task(task, "failed", pallet, slot.name, Problem("slot_taken", message))
    if cause is Cause.DROP and not requested and pallet.home not in (None, slot.name):
        state.note(pallet, f"moved from {pallet.home} to {slot.name}")
    elif cause is Cause.DROP and pallet.home == slot.name:  # A count in the meantime did not see it.
        state.note(pallet, f"put back in {slot.name}")
    if pallet.overtaken and pallet.at != pallet.home:
        state.edit(pallet, overtaken=0)
    state.move(pallet, cause, SLOT, slot.name, requested)
    if cause is Cause.OPERATOR:
        state.end_doubt(slot.name)
    if still_to_move:
        state.progress(pallet, Turn.QUEUE, purpose=Errand.MOVE, slot=reserved)
    if state.records.alarms:
        state.clear_alarm(AlarmCode.NO_SLOT, pallet.id)


def delivered(state: State, pallet: Pallet, station: Station, cause: Cause = Cause.DROP) -> None:
    """The pallet is at an output station: to leave, to be turned away, or for a merge or a split."""
    if state.site.network.leaving.get(station.name):
        onto_conveyor(state, pallet, cause, (station.name, COMING))
    else:
        leaves(state, pallet, station, cause)


def onto_conveyor(
    state: State, pallet: Pallet, cause: Cause, spot: tuple[str, str], aisle: str | None = None
) -> None:
    """It has room in its aisle until it is given another. `conveying` takes it from here."""
    entry = state.site.aisles[aisle or pallet.aisle].inputs[0].name
    turned_away = pallet.order.purpose is Errand.TURN_AWAY and pallet.order.station is not None
    state.replan(pallet, slot=None)
    state.move(pallet, cause, CONVEYOR, entry, spot=spot)
    state.edit(pallet, turn=state.next_number(), displaced=True)
    state.replan(
        pallet,
        purpose=Errand.TURN_AWAY if turned_away else Errand.RETRIEVAL,
        checked=False,
        advised=False,
        ready_s=state.header.steady_s,
    )


def leaves(state: State, pallet: Pallet, station: Station, cause: Cause) -> None:
    if pallet.stray:
        state.note(pallet, f"it was taken to {station.name}, since no store named it")
        message = f"{name_of(pallet)} came in at {pallet.at} with no store, and was taken to {station.name}"
        state.report_stray(pallet, message)
        state.move(pallet, cause, OUTSIDE)
        return
    if state.is_new(pallet):
        problem = Problem("no_slot", f"no slot was left for the load, which was taken to {station.name}")
        for task in state.puts_on(pallet):
            state.change_task(task, station=station.name)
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
    slot = slot_to_keep(state, pallet)
    if joiner:
        for task in state.puts_on(joiner):
            state.start_task(task, joiner)
        if joiner.entered is not None:  # The clock was set back, and only its own pallet kept its true age.
            state.amend(joiner, replace(joiner.loads[0], accepted_at=joiner.entered))
        state.move(joiner, Cause.MERGE, OUTSIDE)
    state.move(pallet, cause, HANDLING, joiner.at if joiner else entry.name)
    joined = joiner.loads if joiner else []
    state.edit(pallet, loads=pallet.loads + joined, turn=state.next_number(), overtaken=0)
    ready_s, loads = state.header.steady_s + state.site.handling_s, tuple(task.load for task in parting)
    state.replan(pallet, slot=None if slot in state.blocks_on else slot, parting=loads, ready_s=ready_s)
    state.note(pallet, f"pallet {pallet.id} is at {station.name} for a {'merge' if joiner else 'split'}")
    trading.give_up_unfit(state, pallet)


def handled(state: State, pallet: Pallet) -> None:
    """The merge or split is done, and the pallet is ready to go back."""
    _hand_over(state, pallet, [state.get_of[load] for load in pallet.order.parting])
    state.replan(pallet, parting=())
    state.edit(pallet, turn=state.next_number())
    state.move(pallet, Cause.HANDLED, STATION)


def _hand_over(state: State, pallet: Pallet, retrievals: list[Task]) -> None:
    if not retrievals:
        return
    loads, station = {load.id: load for load in pallet.loads}, retrievals[0].station
    for task in retrievals:
        load = loads[task.load]
        warn_if_unfit(state, task, load, station)
        state.end_task(task, "completed", pallet, pallet.home)
        state.tell(ChangeKind.RETRIEVED, load, pallet, task.station)
    if state.index.traffic.lines:
        end_lines(state, pallet)
    for task in retrievals:
        state.take_off(pallet, task.load)


def warn_if_unfit(state: State, task: Task, load: Load, station: str | None) -> None:
    if why := allocation.objection(state, load, task.request):
        message = f"load {load.id} {why}, but was already on its way to {station} for {task.request.id}"
        state.raise_alarm(AlarmCode.HELD_LOAD_LEFT, load.id, message)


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
        if task.released or not trading.take_another(state, task, but_not=pallet):
            state.end_task(task, "failed", pallet, error=problem)
    end_lines(state, pallet, problem)


def end_lines(state: State, pallet: Pallet, problem: Problem = _TAKEN_FIRST) -> None:
    """Fail the retrievals that were waiting for the pallet to come back from a work station."""
    for task in [task for load in pallet.loads for task in state.index.traffic.lines.get(load.id, ())]:
        state.end_task(task, "failed", pallet, error=problem)


def leave_aisle(state: State, pallet: Pallet, to: str) -> None:
    """The pallet is about to be recorded at a place in another aisle, so its plans lapse."""
    mixing.release_joiners(state, pallet)
    mixing.unpair(state, pallet)
    state.replan(pallet, slot=None)
    problem = Problem("wrong_aisle", f"the load turned up in aisle {state.site.place(to).aisle}")
    for task in state.puts_on(pallet):
        if task.request.type == "move":
            state.end_task(task, "failed", pallet, error=problem)
    for task in state.gets_on(pallet):
        if task.request.type != "move" and (stations := allocation.exits(state, to, task.request.station)):
            state.change_task(task, station=stations[0].name)
        elif not trading.take_another(state, task, but_not=pallet):
            state.end_task(task, "failed", pallet, error=problem)
            state.tell(ChangeKind.RELEASED, state.load(task.load), pallet)


def why_unstoppable(state: State, task: Task) -> str | None:
    """Why a request cannot be called off. It can be while its load has not been moved for it."""
    pallet, is_store = state.index.pallet_of[task.load], task.request.type == "store"
    if not task.started and not is_store:
        return None
    # After a restore, the operator who ends a request knows that it was done in the meantime.
    restored = AlarmCode.STOCK_UNCONFIRMED in state.holds[state.site.crane_of[pallet.aisle]]
    if state.is_in_doubt(pallet) and not restored:
        return f"the place of {pallet.id} is in doubt; say where it is first, with locate"
    partner = state.pallets.get(pallet.order.partner or "")
    moving = state.in_command(pallet) or pallet.where is FORK or pallet.where is CONVEYOR
    # Nobody stands at an input that a conveyor feeds, to take a pallet away.
    moving = moving or (
        is_store and pallet.where is STATION and bool(state.site.network.entering.get(pallet.at))
    )
    moving = moving or (task.started and partner is not None and partner.order.station is not None)
    if moving or (not state.is_new(pallet) or pallet.loads[1:] if is_store else pallet.order.parting):
        crane = state.site.crane_of[pallet.aisle]
        return f"{pallet.id} is being moved; try again when {crane} is at rest, or pause it"
    return None


def call_off(state: State, task: Task, status: Status, problem: Problem | None = None) -> None:
    """End a request whose load has not been moved for it."""
    pallet = state.index.pallet_of[task.load]
    state.end_task(task, status, pallet, error=problem)
    if task.request.type == "store":
        cancelled = Problem("load_cancelled", f"the store of load {task.load} was cancelled")
        write_off(state, pallet, Cause.CANCEL, cancelled)
    elif task.request.type == "move" and not task.destination:
        state.replan(pallet, slot=None)
    elif not task.in_line:
        state.tell(ChangeKind.RELEASED, state.load(task.load), pallet)


def stand_down(state: State, pallet: Pallet) -> None:
    """A command that named the pallet has ended early. Release what was reserved for that command alone."""
    order, where = pallet.order, pallet.where
    if where is not FORK:
        room = state.index.rooms[pallet.aisle]
        # A tour may have meant to empty the slot first.
        is_full = order.slot is not None and state.site.slots[order.slot].index in room.stored
        keeps_slot = order.ahead and not (state.is_new(pallet) or room.deep or is_full)
        slot = order.slot if keeps_slot else slot_asked_for(state, pallet)
        if where is STATION or where is EXPECTED:
            purpose = Errand.TURN_AWAY if pallet.stray else Errand.STORE
            state.progress(pallet, Turn.QUEUE, purpose=purpose, station=None, slot=slot)
        elif where is SLOT:
            state.progress(pallet, Turn.QUEUE if slot else Turn.END, station=None, slot=slot)
        state.clear_alarm(AlarmCode.NO_SLOT, pallet.id)
    if pallet.order.slot in state.blocks_on:
        lose_target(state, pallet, "is blocked")
    trading.give_up_unfit(state, pallet)


def lose_target(state: State, pallet: Pallet, why: str) -> None:
    """The slot reserved for the pallet cannot be used. Its move fails, and any other pallet gets another."""
    slot = pallet.order.slot
    state.replan(pallet, slot=None)
    for task in state.puts_on(pallet):
        if pallet.where is SLOT:
            state.end_task(task, "failed", pallet, pallet.at, Problem("slot_taken", f"{slot} {why}"))
        elif task.request.slot == slot:
            state.note(pallet, f"it gets another slot than its request named, since {slot} {why}")


def recall_slot(state: State, needy: Sequence[Pallet]) -> bool:
    """Take back a slot that was lent to waiting work, for one of these pallets. False if there is none."""
    names = sorted(state.index.rooms[needy[0].aisle].reserved.values())
    waiting = sorted((state.pallets[name] for name in names), key=lambda p: [t.seq for t in state.puts_on(p)])
    lender = state.index.ledger.recallable(needy, waiting)
    if lender:
        lose_target(state, lender, f"was needed for {needy[0].id}, without which nothing could move")
    return lender is not None


def block(state: State, block: Block) -> None:
    state.add_block(block)
    for name in block.slots:
        slot = state.site.slots[name]
        pallet = state.pallets.get(state.index.rooms[slot.aisle].holder(slot.index) or "")
        if pallet and pallet.order.slot == name:
            unsure = state.in_command(pallet) or pallet.id in state.crane_at[slot.aisle].doubts
            if not unsure:
                lose_target(state, pallet, "is blocked")


def keep_out_of_use(state: State, slots: list[str], author: str) -> None:
    """A load that nobody could find may have been overlooked, and be in its slot after all."""
    if slots:
        scope = slots[0] if len(slots) == 1 else f"{slots[0]} and {len(slots) - 1} more"
        reason = "its load is missing, and may still be there"
        block(
            state, Block(state.next_cause("B"), reason, state.header.now, author, slots, scope, "uncounted")
        )


def unblock(state: State, block: Block, slots: list[str]) -> None:
    state.lift_block(block, slots)
    if block.found in ("occupied", "empty"):
        state.clear_alarm(AlarmCode(f"slot_{block.found}"), slots[0])
