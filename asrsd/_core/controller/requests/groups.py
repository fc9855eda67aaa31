"""Groups: retrievals that must reach their outputs in the order of their positions.

Only the retrieval whose turn it is counts as work, and only its slot counts as emptying. So no
store, lane or crane ever waits for a later position, and groups cannot deadlock. A crane with
nothing else to do may fetch a later one early: see `precedence`.
"""

from dataclasses import replace
from typing import NoReturn

from asrsd._core.controller.effects import Refusal
from asrsd._core.controller.inputs import Skip
from asrsd._core.controller.state.records import Group, Task
from asrsd._core.controller.state.state import State
from asrsd._core.model.alarms import AlarmCode
from asrsd._core.model.request import Request

REMEMBERED_S = 24 * 3600
"""How long a group with no open request keeps its place in the sequence."""
ONE_TRUCK_S = 3600.0
"""Requests that come further apart than this may be for two trucks of one name."""


def enter(state: State, request: Request) -> None:
    """Make room in a group for a request. A finished group starts again when its name is used anew."""
    name, position = request.group or "", request.position or 0
    group, waiting = state.records.groups.get(name), state.index.in_group.get(name, {})
    if position in waiting:
        other = waiting[position].request.id
        _refuse(state, request, f"request {other} has position {position} of group {name}")
    if group is None:
        _forget_old(state)
        group = state.records.groups[name] = Group()
    elif not waiting:
        group = state.records.groups[name] = _resumed(state, request, group)
    elif position <= group.resumed_after:
        _start_again(state, request, group)
    if position <= group.delivered or (position < group.turn and _leaving(state, name)):
        _refuse(state, request, f"group {name} has gone past position {position}")
    if position in group.passed:
        group.passed.remove(position)
    if not waiting:
        group.changed_s = state.header.steady_s
    state.give_turn(name, min(group.turn, position))


def _resumed(state: State, request: Request, group: Group) -> Group:
    """A request for a group with no open one is the next of its truck, or one of the next truck."""
    position, idle_s = request.position or 0, state.header.steady_s - group.changed_s
    came_out = position <= group.delivered and (position == 1 or position not in group.passed)
    if idle_s > REMEMBERED_S or (idle_s > ONE_TRUCK_S and position < group.turn):
        return Group()
    if came_out:
        if position <= group.resumed_after < group.delivered or position in group.passed:
            _warn(state, request, f"position {group.delivered} had come out before it")
        return Group()
    if idle_s > ONE_TRUCK_S or position > group.turn:
        group.resumed_after = group.resumed_after or group.delivered
    return group


def _start_again(state: State, request: Request, group: Group) -> None:
    """The open requests have proved to be the next truck's. What has gone of it has gone too early."""
    name = request.group or ""
    early = [each for each in range(group.resumed_after + 1, group.delivered + 1) if each not in group.passed]
    if leader := _leaving(state, name):
        early.append(group.turn)
        state.change_task(
            leader, replace(leader.request, group=None, position=None), leader.load, leader.station
        )
    if early:
        _warn(state, request, f"position {', '.join(map(str, early[:10]))} had been sent out before it")
    group.passed = [each for each in group.passed if each > group.resumed_after] + early
    group.delivered = group.resumed_after = 0
    state.give_turn(name, 1)


def _leaving(state: State, name: str) -> Task | None:
    leader = state.index.in_group.get(name, {}).get(state.records.groups[name].turn)
    pallet = leader and state.index.pallet_of[leader.load]
    return leader if leader and pallet and (pallet.bound or leader.load in pallet.parting) else None


def _warn(state: State, request: Request, what: str) -> None:
    message = (
        f"request {request.id} came for position {request.position} of group {request.group}, but {what}"
    )
    state.raise_alarm(AlarmCode.SEQUENCE_BROKEN, request.group or "", message)


def _refuse(state: State, request: Request, why: str) -> NoReturn:
    _warn(state, request, f"was rejected: {why}")
    raise Refusal("position_taken", why)


def _forget_old(state: State) -> None:
    groups, open_groups = state.records.groups, state.index.in_group
    idle = sorted((group.changed_s, name) for name, group in groups.items() if name not in open_groups)
    for changed_s, name in idle:
        if len(groups) < state.site.backlog and state.header.steady_s - changed_s <= REMEMBERED_S:
            break
        del groups[name]
        state.unsaved.add(("groups", name))


def is_stalled(state: State, name: str) -> bool:
    """Whether requests of a group wait for a position that no request has."""
    waiting = state.index.in_group.get(name)
    return waiting is not None and state.records.groups[name].turn not in waiting


def watch(state: State, name: str) -> None:
    """Keep the alarm for a position that has not come."""
    timer = f"group {name}"
    state.wakes_s.pop(timer, None)
    if is_stalled(state, name):
        group, waiting = state.records.groups[name], state.index.in_group[name]
        late_s = group.changed_s + state.site.timeouts.wait_alarm_s
        if late_s <= state.header.steady_s:
            first = waiting[min(waiting)].request.id
            others = f" and {len(waiting) - 1} more" if len(waiting) > 1 else ""
            message = f"group {name} has no request for position {group.turn}; {first}{others} must wait"
            state.raise_alarm(AlarmCode.POSITION_MISSING, name, message)
            return
        state.wake_at(timer, late_s)
    state.clear_alarm(AlarmCode.POSITION_MISSING, name)


def skip(state: State, order: Skip) -> None:
    if not is_stalled(state, order.group):
        raise Refusal("not_waiting", f"no request of group {order.group} waits for a missing position")
    turn = state.records.groups[order.group].turn
    state.end_position(order.group, turn, delivered=False)
    state.out.result = {"position": turn}
