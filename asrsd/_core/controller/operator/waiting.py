"""What an open request is waiting for, in words."""

from asrsd._core.controller.conveying.stations import is_at_work
from asrsd._core.controller.dispatch import forks, relocation
from asrsd._core.controller.dispatch.shortlist import usable_grades
from asrsd._core.controller.reports.conditions import why_out
from asrsd._core.controller.requests.answers import describe
from asrsd._core.controller.state.records import Pallet, Task, Where
from asrsd._core.controller.state.state import State
from asrsd._core.model.forks import reaching


def waiting_for(state: State, task: Task) -> str:
    """The first thing in its way. It completes the sentence "It waits for …"."""
    pallet = state.index.pallet_of[task.load]
    crane, put = state.crane_at[pallet.aisle], state.put_of.get(task.load)
    if on_conveyor := _for_conveyor(state, task, pallet):
        return on_conveyor
    if why := why_out(state, crane) or (not crane.online and "is offline"):
        return f"crane {crane.name}, which {why}"
    if state.in_command(pallet):
        return f"crane {crane.name} to finish command {crane.seq}"
    if crane.out_forks and _needs_fork_back(state, pallet):
        return f"a fork of crane {crane.name} that is out of service"
    if put and put is not task:
        return f"request {put.request.id} to end"
    if not state.index.leads(task):
        return _in_group(state, task.request.group or "")
    if put is None and task.station in (*crane.full, *(crane.report.full if crane.report else ())):
        return f"room at {task.station}"
    turn = f"its turn among the {state.index.jobs[pallet.aisle].count} jobs of crane {crane.name}"
    return _at_its_place(state, pallet) or turn


def _needs_fork_back(state: State, pallet: Pallet) -> bool:
    crane = state.crane_at[pallet.aisle]
    if pallet.where is not Where.SLOT:
        return pallet.where is Where.FORK and pallet.fork in crane.out_forks
    slots = [state.site.slots[name].index for name in (pallet.at, pallet.order.slot) if name]
    return not reaching(state.site.aisles[pallet.aisle], forks.working(state, crane), *slots)


def _for_conveyor(state: State, task: Task, pallet: Pallet) -> str | None:
    if task.in_line:
        return f"request {state.get_of[task.load].request.id}, which has the load first"
    if pallet.where is Where.EXPECTED and pallet.spot:
        return f"its pallet to be put on at {pallet.spot[0]}"
    if pallet.spot and is_at_work(pallet):
        return f"the picker at {pallet.spot[0]} to finish"
    if pallet.spot:
        end = pallet.order.destination
        return (
            f"the conveyor to bring it to {end}; it is {describe(pallet)}"
            if end
            else f"room on the conveyor; it is {describe(pallet)}"
        )
    if (
        task.destination
        and not task.cleared
        and state.index.leads(task)
        and not state.is_out(state.crane_at[pallet.aisle])
    ):
        return f"room at {task.destination}, and an open way there"
    return None


def _in_group(state: State, name: str) -> str:
    turn = state.records.groups[name].turn
    if first := state.index.in_group[name].get(turn):
        return f"request {first.request.id}, which has position {turn} of group {name}"
    return f"position {turn} of group {name}, for which no request has come"


def _at_its_place(state: State, pallet: Pallet) -> str | None:
    if pallet.where is Where.EXPECTED:
        return f"the scanner at {pallet.at} to see the load"
    if pallet.where is Where.HANDLING:
        return f"the merge or split of pallet {pallet.id}"
    if pallet.where is Where.STATION:
        return _on_conveyor(state, pallet)
    if pallet.where is not Where.SLOT:
        return None
    if front := relocation.in_front_of(state, pallet):
        return f"its turn, and then for {front.id} to be moved from the front of its lane"
    if state.index.rooms[pallet.aisle].is_obstructed(state.site.slots[pallet.at].index):
        return f"someone to clear the slot in front of {pallet.at}"
    return None


def _on_conveyor(state: State, pallet: Pallet) -> str | None:
    conveyor = state.index.jobs[pallet.aisle].conveyors[pallet.at]
    if ahead := next(count for count, job in enumerate(conveyor) if job.id == pallet.id):
        return f"the {ahead} loads ahead of it at {pallet.at}"
    if pallet.order.doubtful:
        return f"someone to say which pallet is first at {pallet.at}"
    if pallet.at in state.crane_at[pallet.aisle].empty:
        return f"the load to reach {pallet.at}"
    needs_slot = not (pallet.order.partner or pallet.order.slot)
    if needs_slot and not usable_grades(state, pallet):
        return f"a free slot in aisle {pallet.aisle}"
    return None
