"""Where each pallet that stands on a point goes next."""

from asrsd._core.controller.conveying import stations
from asrsd._core.controller.conveying.allowances import Allowances, is_in_turn
from asrsd._core.controller.conveying.spots import give_room, is_closed, next_point
from asrsd._core.controller.dispatch.commands import back_off
from asrsd._core.controller.inputs import AisleAnswer
from asrsd._core.controller.requests import allocation, trading
from asrsd._core.controller.state.orders import HANDLED, Errand
from asrsd._core.controller.state.records import Pallet, Task
from asrsd._core.controller.state.state import State
from asrsd._core.controller.state.transitions import CONVEYOR
from asrsd._core.model.advice import ChangeKind, EntryQuestion
from asrsd._core.model.conveyor import Route
from asrsd._core.model.ways import ways_of


def steer(state: State, allowances: Allowances, pallet: Pallet, point: str) -> None:
    record = state.records.points[point]
    if record.to and record.repeat and (point, record.to) not in allowances.ways.open:
        record = state.point(point)
        record.to = record.repeat = None  # The PLC takes no route into a stopped segment.
    if record.to is None and pallet.order.stage is not HANDLED:
        _aim(state, allowances, pallet, point)
        if pallet.order.destination == point:
            stations.arrive(state, pallet, point)
        elif onward := _onward(state, allowances, pallet, point):
            record = state.point(point)
            record.to, record.since_s = onward, state.header.steady_s
            _send(state, point)
            _ask_for_aisle(state, allowances, pallet, onward)
    elif record.repeat and record.repeat.at_s <= state.header.steady_s:
        _send(state, point)
    if record.repeat:
        state.wake_at("/conveyors", record.repeat.at_s)


def _send(state: State, name: str) -> None:
    point, conveyor = state.point(name), state.site.network.plc_of[name]
    point.repeat = back_off(state, point.repeat, state.site.timeouts.command_repeat_s)
    route = Route(conveyor, state.records.plcs[conveyor].boot or 0, name, point.count, point.to or "")
    state.out.routes = [*state.out.routes, route]


def _onward(state: State, allowances: Allowances, pallet: Pallet, point: str) -> str | None:
    """The next point. A pallet that may not enter its spur yet goes round again, if it can."""
    ways, end = allowances.ways, pallet.order.destination
    task = _retrieval(state, pallet)
    path = ways.path(point, end) if end else ()
    if end is None or not path:
        return ways.round_again(point) if allowances.may_circle(point) else None
    if (
        task
        and point in ways.origins
        and point not in ways.in_line
        and not is_in_turn(state, allowances, task, point)
    ):
        return None
    room = ways.spur(end).room.get((point, path[1]))
    if room is None:
        return path[1]
    is_full, around = allowances.in_spur(end) >= room, ways.round_again(point, path[1])
    is_early = task is not None and any(
        _is_outside(state, allowances, each)
        for each in stations.ahead_of(state, task)
        if each.destination == end
    )
    if around and (is_full or is_early or (is_closed(state, end) and allowances.may_circle(point))):
        return around
    return None if is_full else path[1]


def _is_outside(state: State, allowances: Allowances, task: Task) -> bool:
    return (
        next_point(state, state.index.pallet_of[task.load])
        not in allowances.ways.spur(task.destination or "").points
    )


def _retrieval(state: State, pallet: Pallet) -> Task | None:
    """The one that it is on its way for."""
    task = None if pallet.stray else state.get_of.get(pallet.loads[0].id)
    return task if task and task.released else None


def _aim(state: State, allowances: Allowances, pallet: Pallet, point: str) -> None:
    """Give it a destination, or a better one. Where others must pass, it cannot wait for an allowance."""
    ways, end = allowances.ways, pallet.order.destination
    must_go = point in ways.in_line or point not in ways.origins or point in ways.drains
    if pallet.order.purpose is not Errand.TURN_AWAY and _aim_for_retrieval(state, allowances, pallet, point):
        return
    inputs = [] if pallet.order.purpose is Errand.TURN_AWAY else _inputs_with_room(state, pallet, point)
    if not inputs and (pallet.stray or state.is_new(pallet)):
        if pallet.order.purpose is not Errand.TURN_AWAY:
            state.replan(pallet, purpose=Errand.TURN_AWAY)
        choices = ways_of(state.site).nearest(point, "reject", "output")
    else:
        # A stored pallet cannot be turned away. With no room anywhere, it waits for some at its aisle.
        choices = inputs or [name for name in ways.feeds if ways.path(point, name)]
    if (
        end in choices
        and ways.path(point, end)
        and (not is_closed(state, end) or point in ways.spur(end).points)
    ):
        return
    choices.sort(key=lambda name: (allowances.taken(name), ways.travel_s(point, name)))
    chosen = next(
        (name for name in choices if allowances.can_grant(point, name, pallet if end else None)), None
    )
    if chosen is None and must_go and not (end in choices and ways.path(point, end)):
        chosen = min(
            (name for name in choices if ways.path(point, name)),
            key=lambda name: is_closed(state, name),
            default=None,
        )
    if chosen:
        _bind(state, allowances, pallet, chosen)
    elif end and end not in choices:
        state.replan(pallet, destination=None)


def _bind(state: State, allowances: Allowances, pallet: Pallet, station: str) -> None:
    if station in state.site.stations:
        give_room(state, pallet, station)
    state.replan(pallet, destination=station)
    for task in state.puts_on(pallet):
        state.start_task(task, pallet)
    allowances.changed()


def _aim_for_retrieval(state: State, allowances: Allowances, pallet: Pallet, point: str) -> bool:
    load = pallet.loads[0].id
    task = None if pallet.stray or load in state.put_of else state.get_of.get(load)
    if task is None or task.destination is None:
        return False
    end = task.destination
    if task.released:
        unfit = allocation.objection(state, pallet.loads[0], task.request)
        if not (unfit or is_closed(state, end)) or not _inputs_with_room(state, pallet, point):
            if pallet.order.destination != end:
                state.replan(pallet, destination=end)
            return True
        stations.abandon(state, pallet)
        trading.give_up_unfit(state, pallet)
        return False
    is_granted = (
        task.cleared
        or end == point
        or allowances.can_grant(point, end, pallet if pallet.order.destination else None)
    )
    if not (is_granted and state.index.leads(task) and allocation.may_go(state, pallet)):
        if task.cleared:
            state.change_task(task, cleared=False)
        return False
    if (
        not task.cleared
        and point not in allowances.ways.origins
        and not is_in_turn(state, allowances, task, point)
    ):
        return False
    release(state, pallet, task)
    allowances.changed()
    return True


def release(state: State, pallet: Pallet, task: Task) -> None:
    """The load sets off on the conveyor, and the next position of its group may follow."""
    request, end = task.request, task.destination or ""
    state.start_task(task, pallet)
    if request.type == "move":
        state.tell(ChangeKind.RELEASED, pallet.loads[0], pallet)
        state.change_task(task, station=None)
        give_room(state, pallet, end)
        slot = state.site.slots[request.slot or ""]
        room = state.index.rooms[slot.aisle]
        is_open = slot.name not in state.blocks_on and room.holder(slot.index) in (None, pallet.id)
        state.replan(pallet, purpose=Errand.MOVE, destination=end, slot=slot.name if is_open else None)
        return
    state.change_task(task, cleared=True, released=state.next_number(), origin=pallet.home)
    if request.group:
        state.end_position(request.group, request.position or 0, delivered=True)
    if state.site.network.stops[end].role == "work":
        give_room(state, pallet, pallet.at)
    state.replan(pallet, purpose=Errand.RETRIEVAL, destination=end)


def _inputs_with_room(state: State, pallet: Pallet, point: str) -> list[str]:
    """The aisles' inputs that it could ever reach from here, and where it has or can be promised a slot."""
    if pallet.stray:
        return []
    ledger, load, ways = state.index.ledger, pallet.loads[0], ways_of(state.site)
    put, get = state.put_of.get(load.id), state.get_of.get(load.id)
    only = pallet.aisle if pallet.order.slot else put.request.aisle if put else None
    inputs = []
    for name in ways.feeds:
        aisle = state.site.stations[name].aisle
        room = ledger.rooms[aisle]
        if only not in (None, aisle) or not ways.path(point, name):
            continue
        if aisle == pallet.aisle and (pallet.order.slot or ledger.promise_to(pallet) is not None):
            has_room = bool(pallet.order.slot) or not room.hopeless(room.grades_for([load]))
        else:
            has_room = room.admits(load)
        if has_room:
            inputs.append(name)
    leads_on = [name for name in inputs if get is None or allocation.exits(state, name, get.request.station)]
    return leads_on or inputs


def _candidates(state: State, allowances: Allowances, pallet: Pallet, point: str) -> list[str]:
    end = pallet.order.destination
    inputs = _inputs_with_room(state, pallet, point)
    return [
        n for n in inputs if (n == end and not is_closed(state, n)) or allowances.can_grant(point, n, pallet)
    ]


def _ask_for_aisle(state: State, allowances: Allowances, pallet: Pallet, onward: str) -> None:
    """Ask the storage policy once, on the way to the first point at which the choice makes a difference."""
    if pallet.order.advised or pallet.order.destination not in state.site.stations:
        return
    inputs = _candidates(state, allowances, pallet, onward)
    if len({allowances.ways.path(onward, name)[1:2] for name in inputs}) > 1:
        state.replan(pallet, advised=True)
        question = EntryQuestion(
            state.header.now, pallet.loads[0], [state.site.stations[n] for n in inputs], []
        )
        state.out.aisle_questions = [*state.out.aisle_questions, (pallet.id, question)]


def advise(state: State, answer: AisleAnswer) -> None:
    pallet, station = state.pallets.get(answer.pallet), answer.advice.station
    if pallet and station and pallet.where is CONVEYOR and pallet.order.destination in state.site.stations:
        allowances = Allowances(state)
        if station != pallet.order.destination and station in _candidates(
            state, allowances, pallet, next_point(state, pallet)
        ):
            _bind(state, allowances, pallet, station)
