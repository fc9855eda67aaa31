"""What happens at a pallet's destination, and the requests that end its stay at a work station."""

from dataclasses import replace

from asrsd._core.controller.conveying.spots import give_room
from asrsd._core.controller.effects import Refusal
from asrsd._core.controller.inputs import Submit
from asrsd._core.controller.reports import outcomes
from asrsd._core.controller.requests import allocation, scans, trading
from asrsd._core.controller.requests.answers import at_once, describe
from asrsd._core.controller.state.orders import HANDLED, Errand, Turn
from asrsd._core.controller.state.records import Pallet, Task
from asrsd._core.controller.state.state import State
from asrsd._core.controller.state.traffic import OFF
from asrsd._core.controller.state.transitions import CONVEYOR, OUTSIDE, STATION, Cause, Trigger
from asrsd._core.model.advice import ChangeKind
from asrsd._core.model.alarms import AlarmCode
from asrsd._core.model.conveyor import PointState
from asrsd._core.model.event import Problem
from asrsd._core.model.request import Goods, Request

MAX_IN_LINE = 1_000
_KEPT_FOR_FORK = 16


def measure(state: State, pallet: Pallet, seen: PointState) -> None:
    """A new load that proves out of shape is turned away. `steering` does so for one that fits no slot."""
    if seen.height_m is not None or seen.weight_kg is not None:
        state.amend(pallet, scans.measured(pallet.loads[0], seen.height_m, seen.weight_kg))
        slot = state.site.slots.get(pallet.order.slot or "")
        if slot and state.index.rooms[slot.aisle].objection(slot, pallet.loads):
            outcomes.lose_target(state, pallet, "is too small")
    if seen.profile_ok is False and state.is_new(pallet):
        state.replan(pallet, purpose=Errand.TURN_AWAY)


def arrive(state: State, pallet: Pallet, point: str) -> None:
    """It stands on a point. Where it cannot go on, that is its destination, whatever was planned."""
    network = state.site.network
    if pallet.order.destination != point and network.leaving[point]:
        return
    if point not in network.stops:
        _join_aisle(state, pallet, point)
    elif pallet.order.doubtful and pallet.order.purpose is not Errand.TURN_AWAY:
        if pallet.order.destination != point:  # It waits there for a person to read its label.
            state.replan(pallet, destination=point)
    elif (task := state.get_of.get(pallet.loads[0].id)) and task.released and task.destination == point:
        _complete(state, pallet, task, point)
    elif network.stops[point].role != "work":
        _turn_out(state, pallet, point)
    else:
        state.replan(pallet, destination=None)


def _join_aisle(state: State, pallet: Pallet, entry: str) -> None:
    abandon(state, pallet)
    give_room(state, pallet, entry)
    point, waiting = state.point(entry), state.index.places.first_at(entry)
    point.for_fork = [*(point.for_fork[1 - _KEPT_FOR_FORK :] if waiting else ()), pallet.id]
    state.move(pallet, Cause.CONVEY, STATION, entry)
    state.advance(state.crane_at[pallet.aisle], Trigger.NEW_WORK)


def abandon(state: State, pallet: Pallet) -> None:
    """The retrieval that it set off for will have to fetch it again, in no group's order."""
    task = state.get_of.get(pallet.loads[0].id)
    if task and task.released:
        request = task.request
        if request.group:
            message = (
                f"position {request.position} of group {request.group} could not go on, and will come late"
            )
            state.raise_alarm(AlarmCode.SEQUENCE_BROKEN, request.group, message)
        state.change_task(
            task, request=replace(request, group=None, position=None), released=0, cleared=False
        )


def _complete(state: State, pallet: Pallet, task: Task, stop: str) -> None:
    load, group = pallet.loads[0], task.request.group
    if earlier := [each for each in ahead_of(state, task) if each.destination == stop]:
        message = f"position {task.request.position} came to {stop} before {earlier[0].request.position}"
        state.raise_alarm(AlarmCode.SEQUENCE_BROKEN, group or "", f"in group {group}, {message}")
    outcomes.warn_if_unfit(state, task, load, stop)
    state.end_task(task, "completed", pallet, task.origin)
    if state.site.network.stops[stop].role == "work":
        state.tell(ChangeKind.RELEASED, load, pallet)
        state.progress(pallet, Turn.SET_DOWN, purpose=Errand.HANDLING, advised=False)
    else:
        state.tell(ChangeKind.RETRIEVED, load, pallet, task.station)
        outcomes.end_lines(state, pallet)
        state.take_off(pallet, load.id)
        state.move(pallet, Cause.CONVEY, OUTSIDE)


def ahead_of(state: State, task: Task) -> list[Task]:
    """Those of its group that set off before it and are still on their way, the last first."""
    others = state.index.traffic.released.get(task.request.group or "", {}).values()
    earlier = (each for each in others if not task.released or each.released < task.released)
    return sorted(earlier, key=lambda each: -each.released)


def _turn_out(state: State, pallet: Pallet, stop: str) -> None:
    """It has come to a way out that no retrieval named."""
    if pallet.stray:
        state.note(pallet, f"it was sent to {stop}, since no store named it")
        state.move(pallet, Cause.CONVEY, OUTSIDE)
    elif state.is_new(pallet):
        for task in state.puts_on(pallet):
            state.change_task(task, station=stop)
        message = f"load {pallet.id} was out of shape, unreadable, or had no slot, and was sent to {stop}"
        state.raise_alarm(AlarmCode.NO_SLOT, pallet.id, message)
        outcomes.write_off(state, pallet, Cause.DROP, Problem("no_slot", message))
    else:
        outcomes.lost(state, pallet, Cause.NOT_FOUND, f"went astray to {stop}, where it has to be taken off")


# Work stations


def is_at_work(pallet: Pallet) -> bool:
    return pallet.where is CONVEYOR and pallet.order.stage is HANDLED


def _at_work(state: State, request: Request) -> Pallet:
    pallet = state.index.pallet_of.get(request.load or "")
    if pallet is None:
        raise Refusal("unknown_load", f"load {request.load} is not in the site")
    if not is_at_work(pallet):
        raise Refusal(
            "not_at_station", f"load {request.load} waits at no work station: it is {describe(pallet)}"
        )
    return pallet


def done(state: State, submission: Submit) -> None:
    pallet = _at_work(state, submission.request)
    with at_once(state, submission.request):
        _send_on(state, pallet)


def _send_on(state: State, pallet: Pallet) -> None:
    state.progress(pallet, Turn.QUEUE, purpose=Errand.STORE, destination=None)


def store_again(state: State, request: Request, pallet: Pallet) -> None:
    goods = Goods.of(request)
    load = goods.applied_to(pallet.loads[0])
    if request.aisle or request.slot:
        raise Refusal(
            "wrong_field", f"load {load.id} is at a work station, so asrsd chooses its aisle and slot"
        )
    if not any(room.grades_for([load]) for room in state.index.rooms.values()):
        raise Refusal("does_not_fit", f"no slot of the site can take load {load.id}")
    state.hold_by_request(load.id, goods.hold)
    state.amend(pallet, load)
    state.open_task(request, load.id, pallet, state.place_of(pallet))
    _send_on(state, pallet)
    trading.give_up_unfit(state, pallet)


def remove(state: State, submission: Submit) -> None:
    request = submission.request
    pallet = state.index.pallet_of.get(request.load or "")
    if not (pallet and pallet.spot and pallet.spot[1] == OFF):
        pallet = _at_work(state, request)
    with at_once(state, request):
        state.note(pallet, f"it was taken off at {state.place_of(pallet)}")
        outcomes.write_off(
            state, pallet, Cause.DROP, Problem("load_gone", "the load was taken off at a work station")
        )


def load_to_queue_for(state: State, request: Request) -> str | None:
    """The load whose earlier retrievals this one may wait for, since they all bring it back."""
    if request.load is not None:
        holders = [state.get_of[request.load]] if request.load in state.get_of else []
    elif allocation.choose(state, request):
        holders = []
    else:
        reserved = (state.get_of.get(name) for name in state.loads_in(request.sku, request.lot))
        holders = sorted(filter(None, reserved), key=lambda task: task.seq)
    for holder in holders:
        line, pallet = (
            [holder, *state.index.traffic.lines.get(holder.load, ())],
            state.index.pallet_of[holder.load],
        )
        stop = state.site.network.stops.get(line[-1].destination or "")
        # Behind another group, or a later position of its own, two groups could wait for each other.
        blocks = request.group and any(
            each.request.group
            and not each.released
            and (
                each.request.group != request.group or (each.request.position or 0) > (request.position or 0)
            )
            for each in line
        )
        fits = allocation.suits(state, pallet.loads[0], pallet, request) and request.lot in (
            None,
            pallet.loads[0].lot,
        )
        if stop and stop.role == "work" and fits and not blocks and len(line) <= MAX_IN_LINE:
            return holder.load
    return None


def advance_lines(state: State) -> None:
    """Give each load whose retrieval has ended to the next in its line."""
    for load in sorted(state.index.traffic.lines.keys() - state.get_of.keys()):
        task, pallet = state.index.traffic.lines[load][0], state.index.pallet_of[load]
        outputs = allocation.exits(state, pallet.at, task.request.station)
        if not outputs:
            state.end_task(
                task, "failed", pallet, error=Problem("wrong_aisle", f"the load is in aisle {pallet.aisle}")
            )
            continue
        state.change_task(task, in_line=False, station=outputs[0].name)
        state.tell(ChangeKind.REQUESTED, pallet.loads[0], pallet, task.station)
        trading.give_up_unfit(state, pallet)
