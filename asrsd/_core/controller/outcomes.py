"""What it means for a pallet and its requests when it gets somewhere, or is lost.

Every change of a pallet's place is here, whether a crane, a scanner or an operator reported it.

    EXPECTED -> STATION -> FORK <-> SLOT          any place -> MISSING, or gone
                   ^        |
               HANDLING <---+---> gone
"""

from asrsd._core.controller import mixing
from asrsd._core.controller.records import Block, Pallet, Task, Where
from asrsd._core.controller.state import State
from asrsd._core.model.advice import ChangeKind
from asrsd._core.model.alarms import AlarmCode
from asrsd._core.model.event import Problem, Status
from asrsd._core.model.site import Slot, Station, nearest


def picked(state: State, pallet: Pallet) -> None:
    """The pallet is on the fork. The caller marks it as changed, or reports its drop."""
    if pallet.where is Where.SLOT and pallet.bound and (pallet.loads[1:] or pallet.id in state.index.joiners):
        pallet.target = pallet.at  # It will be back.
    pallet.where, pallet.returning = Where.FORK, False


def shelved(state: State, pallet: Pallet, slot: Slot) -> None:
    """The pallet is in a slot."""
    reserved = pallet.target
    pallet.where, pallet.at, pallet.target, pallet.bound = Where.SLOT, slot.name, None, None
    pallet.returning, pallet.home = False, slot.name
    for load in pallet.loads:
        task = state.index.put_of.get(load.id)
        stored = task is not None and task.request.type == "store"
        if task and (stored or task.request.slot == slot.name):
            state.end_task(task, "completed", pallet, slot.name)
        elif task and task.request.slot == reserved and reserved not in state.records.blocks:
            pallet.target = reserved
        elif task:
            message = f"{task.request.slot} could not take the load, which is in {slot.name}"
            state.end_task(task, "failed", pallet, slot.name, Problem("slot_taken", message))
        state.tell(ChangeKind.STORED if stored else ChangeKind.MOVED, load, pallet)
    state.changed(pallet)


def delivered(state: State, pallet: Pallet, station: Station) -> None:
    """The pallet is at an output station: to leave, to be turned away, or for a merge or a split."""
    if is_new(state, pallet):
        problem = Problem("no_slot", f"no slot was left for the load, which was taken to {station.name}")
        for task in state.puts_on(pallet):
            task.station = station.name
        write_off(state, pallet, problem)
        return
    parting = [task for task in state.gets_on(pallet) if task.station == station.name]
    if len(parting) == len(pallet.loads):
        mixing.release_joiners(state, pallet)
        _hand_over(state, pallet, parting)
        state.remove_pallet(pallet)
        return
    for task in parting:
        state.start_task(task, pallet)
    aisle = state.site.aisles[pallet.aisle]
    joiner = mixing.due_joiner(state, pallet, station.name)
    entry = station if station.is_input else nearest(aisle, aisle.inputs, station)
    pallet.where, pallet.at = Where.HANDLING, joiner.at if joiner else entry.name
    pallet.bound, pallet.returning, pallet.turn = None, True, state.next_number()
    pallet.parting = [task.load for task in parting]
    if pallet.target in state.records.blocks:
        pallet.target = None
    pallet.handled_s = state.header.steady_s + state.site.handling_s
    if joiner:
        for task in state.puts_on(joiner):
            state.start_task(task, joiner)
        mixing.unpair(state, joiner)
        state.remove_pallet(joiner)
        pallet.loads += joiner.loads
    state.note(pallet, f"pallet {pallet.id} is at {station.name} for a {'merge' if joiner else 'split'}")
    state.changed(pallet)


def handled(state: State, pallet: Pallet) -> None:
    """The merge or split is done, and the pallet is ready to go back."""
    _hand_over(state, pallet, [state.index.get_of[load] for load in pallet.parting])
    pallet.where, pallet.parting, pallet.turn = Where.STATION, [], state.next_number()
    state.clear_alarm(AlarmCode.PALLET_NOT_BACK, pallet.id)
    state.changed(pallet)


def _hand_over(state: State, pallet: Pallet, retrievals: list[Task]) -> None:
    for task in retrievals:
        state.end_task(task, "completed", pallet, pallet.home)
        state.tell(ChangeKind.RETRIEVED, state.load(task.load), pallet, task.station)
    leaving = {task.load for task in retrievals}
    pallet.loads = [load for load in pallet.loads if load.id not in leaving]


def is_new(state: State, pallet: Pallet) -> bool:
    """Whether nothing on it has been in the rack, so that it can be turned away."""
    puts = state.puts_on(pallet)
    return len(puts) == len(pallet.loads) and all(task.request.type == "store" for task in puts)


def lost(state: State, pallet: Pallet, how: str) -> None:
    """Nobody knows where the pallet is. Its record stays until an operator settles it."""
    state.note(pallet, f"missing: {how}")
    for load in pallet.loads:
        state.raise_alarm(AlarmCode.LOAD_MISSING, load.id, f"load {load.id} {how}")
    _withdraw(state, pallet, Problem("load_missing", f"load {names(pallet)} {how}"))


def names(pallet: Pallet) -> str:
    return ", ".join(load.id for load in pallet.loads)


def write_off(state: State, pallet: Pallet, problem: Problem) -> None:
    """The pallet has left the site, and not by a retrieval."""
    if pallet.where is not Where.MISSING:
        _withdraw(state, pallet, problem)
    state.clear_alarm(AlarmCode.LOAD_MISSING, pallet.loads[0].id)
    state.remove_pallet(pallet)


def _withdraw(state: State, pallet: Pallet, problem: Problem) -> None:
    leave_conveyor(state, pallet)
    mixing.release_joiners(state, pallet)
    mixing.unpair(state, pallet)
    pallet.where, pallet.target, pallet.bound = Where.MISSING, None, None
    pallet.returning, pallet.parting = False, []
    state.changed(pallet)
    for task in state.puts_on(pallet):
        state.end_task(task, "failed", pallet, error=problem)
    for load in pallet.loads:
        state.tell(ChangeKind.REMOVED, load)
    for task in state.gets_on(pallet):
        if not _take_next(state, task):
            state.end_task(task, "failed", pallet, error=problem)


def leave_conveyor(state: State, pallet: Pallet) -> None:
    """Forget the troubles of a station that were this pallet's."""
    state.clear_alarm(AlarmCode.PALLET_NOT_BACK, pallet.id)
    if pallet.where is not Where.STATION:
        return
    if state.index.jobs[pallet.aisle].conveyors[pallet.at].values[0].id == pallet.id:
        state.cranes[pallet.aisle].empty.pop(pallet.at, None)
        state.clear_alarm(AlarmCode.STATION_EMPTY, pallet.at)
        state.clear_alarm(AlarmCode.CONVEYOR_STUCK, pallet.at)


def _take_next(state: State, task: Task) -> bool:
    """Give a retrieval by product another load, if there is one."""
    load = oldest_of(state, task.request.sku, task.request.station) if task.request.load is None else None
    if load is None:
        return False
    pallet = state.index.pallet_of[load]
    state.index.get_of[load] = state.index.get_of.pop(task.load)
    task.load, task.station = load, exits(state, pallet, task.request.station)[0].name
    state.unsaved.add(("tasks", task.request.id))
    state.tell(ChangeKind.REQUESTED, state.load(load), pallet, task.station)
    state.changed(pallet)
    return True


def oldest_of(state: State, sku: str | None, station: str | None) -> str | None:
    """The unreserved load of a product that was accepted first, from an aisle in service if possible."""
    first = None
    for load in state.index.unreserved.get(sku or "", ()):
        pallet = state.index.pallet_of[load]
        if station is None or exits(state, pallet, station):
            if not state.is_out(pallet.aisle):
                return load
            first = first or load
    return first


def exits(state: State, pallet: Pallet, named: str | None) -> list[Station]:
    """The output station by which the pallet would leave; none if the one named is out of its reach."""
    if named is not None:
        return [s for s in state.site.stations_called(named) if s.is_output and s.aisle == pallet.aisle]
    aisle = state.site.aisles[pallet.aisle]
    return [nearest(aisle, aisle.outputs, state.site.place(pallet.at))]


def change_aisle(state: State, pallet: Pallet, aisle: str, at: str) -> None:
    """The pallet has turned up in another aisle, so its plans lapse. The caller says `where` it is."""
    mixing.release_joiners(state, pallet)
    mixing.unpair(state, pallet)
    state.stirred.add(pallet.aisle)
    pallet.aisle, pallet.at, pallet.target, pallet.bound, pallet.home = aisle, at, None, None, None
    problem = Problem("wrong_aisle", f"the load turned up in aisle {aisle}")
    for task in state.puts_on(pallet):
        if task.request.type == "move":
            state.end_task(task, "failed", pallet, error=problem)
    for task in state.gets_on(pallet):
        if stations := exits(state, pallet, task.request.station):
            task.station = stations[0].name
            state.unsaved.add(("tasks", task.request.id))
        else:
            state.end_task(task, "failed", pallet, error=problem)
            state.tell(ChangeKind.RELEASED, state.load(task.load), pallet)


def call_off(state: State, task: Task, status: Status, problem: Problem | None = None) -> None:
    """End a request whose load has not been moved for it."""
    pallet = state.index.pallet_of[task.load]
    state.end_task(task, status, pallet, error=problem)
    if task.request.type == "store":
        write_off(state, pallet, Problem("load_cancelled", f"the store of load {task.load} was cancelled"))
        return
    if task.request.type == "move":
        pallet.target = None
    else:
        state.tell(ChangeKind.RELEASED, state.load(task.load), pallet)
    state.changed(pallet)


def stand_down(state: State, pallet: Pallet) -> None:
    """A command that named the pallet has ended early. Release what was reserved for that command alone."""
    if pallet.where is not Where.FORK:
        pallet.bound = None
        moving = any(task.request.type == "move" for task in state.puts_on(pallet))
        if not moving and (not pallet.returning or is_new(state, pallet)):
            pallet.target = None
    if pallet.target in state.records.blocks:
        lose_target(state, pallet)
    state.changed(pallet)


def lose_target(state: State, pallet: Pallet, why: str = "is blocked") -> None:
    """The slot reserved for the pallet cannot be used. The caller marks it as changed."""
    slot, pallet.target = pallet.target, None
    for task in state.puts_on(pallet) if pallet.where is Where.SLOT else ():
        state.end_task(task, "failed", pallet, pallet.at, Problem("slot_taken", f"{slot} {why}"))


def block(state: State, slot: Slot, reason: str | None) -> None:
    """Block a slot, or with no reason unblock it."""
    if reason is None:
        state.records.blocks.pop(slot.name, None)
    else:
        state.records.blocks[slot.name] = Block(reason, state.header.now)
    state.unsaved.add(("blocks", slot.name))
    state.stirred.add(slot.aisle)
    state.index.settle(slot)
    if holder := state.index.rooms[slot.aisle].holder.get(slot.index):
        pallet = state.pallets[holder]
        unsure = state.in_command(pallet) or pallet.id in state.cranes[slot.aisle].doubts
        if reason is not None and pallet.target == slot.name and not unsure:
            lose_target(state, pallet)
        state.changed(pallet)
