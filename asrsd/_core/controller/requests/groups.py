"""Groups: retrievals that must reach their outputs in the order of their positions.

Only the retrieval whose turn it is counts as work, and only its slot counts as emptying. So no
store, lane or crane ever waits for a later position, and groups cannot deadlock. A crane with
nothing else to do may fetch a later one early: see `precedence`.
"""

from dataclasses import replace
from itertools import islice, takewhile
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
_FORGOTTEN_AT_ONCE, _ALARMS_AT_ONCE = 4, 500
_TIMER = "/groups"


def enter(state: State, request: Request) -> None:
    """Make room in a group for a request. A finished group starts again when its name is used anew."""
    name, position = request.group or "", request.position or 0
    group, waiting = state.records.groups.get(name), state.index.in_group.get(name, {})
    if position in waiting:
        other = waiting[position].request.id
        _refuse(state, request, f"request {other} has position {position} of group {name}")
    if group is None:
        _forget_old(state)
        group = Group()
    elif not waiting:
        group = _resumed(state, request, group)
    elif position <= group.resumed_after:
        group = _start_again(state, request, group)
    if position <= group.delivered or (position < group.turn and _leaving(state, name)):
        _refuse(state, request, f"group {name} has gone past position {position}")
    passed = tuple(each for each in group.passed if each != position)
    changed_s = group.changed_s if waiting else state.header.steady_s
    state.set_group(name, replace(group, passed=passed, changed_s=changed_s), min(group.turn, position))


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
        return replace(group, resumed_after=group.resumed_after or group.delivered)
    return group


def _start_again(state: State, request: Request, group: Group) -> Group:
    """The open requests have proved to be the next truck's. What has gone of it has gone too early."""
    name = request.group or ""
    early = [each for each in range(group.resumed_after + 1, group.delivered + 1) if each not in group.passed]
    if leader := _leaving(state, name):
        early.append(group.turn)
        state.change_task(leader, request=replace(leader.request, group=None, position=None))
    if early:
        _warn(state, request, f"position {', '.join(map(str, early[:10]))} had been sent out before it")
    return Group(
        passed=(*(each for each in group.passed if each > group.resumed_after), *early),
        changed_s=state.header.steady_s,
    )


def _leaving(state: State, name: str) -> Task | None:
    leader = state.index.in_group.get(name, {}).get(state.records.groups[name].turn)
    pallet = leader and state.index.pallet_of[leader.load]
    return (
        leader
        if leader and pallet and (pallet.order.station or leader.load in pallet.order.parting)
        else None
    )


def _warn(state: State, request: Request, what: str) -> None:
    message = (
        f"request {request.id} came for position {request.position} of group {request.group}, but {what}"
    )
    state.raise_alarm(AlarmCode.SEQUENCE_BROKEN, request.group or "", message)


def _refuse(state: State, request: Request, why: str) -> NoReturn:
    _warn(state, request, f"was rejected: {why}")
    raise Refusal("position_taken", why)


def _forget_old(state: State) -> None:
    idle = state.index.idle_groups
    for (changed_s, *_), name in zip(idle.keys[:_FORGOTTEN_AT_ONCE], idle.values, strict=False):
        if (
            len(state.records.groups) >= state.site.backlog
            or state.header.steady_s - changed_s > REMEMBERED_S
        ):
            state.set_group(name, None)


def is_awaited(state: State, request: Request) -> bool:
    """Whether accepted requests wait for this one's position."""
    waiting, position = state.index.in_group.get(request.group or ""), request.position or 0
    if not waiting or position in waiting:
        return False
    has_room = len(state.tasks) < 2 * state.site.backlog
    return position == state.records.groups[request.group or ""].turn or (
        has_room and position < max(waiting)
    )


def is_stalled(state: State, name: str) -> bool:
    """Whether requests of a group wait for a position that no request has."""
    waiting = state.index.in_group.get(name)
    return waiting is not None and state.records.groups[name].turn not in waiting


def watch(state: State) -> None:
    """Keep the alarm for a position that has not come, for the groups that have changed or are due."""
    stalled, wait_s, now_s = (
        state.index.stalled_groups,
        state.site.timeouts.wait_alarm_s,
        state.header.steady_s,
    )
    due = takewhile(lambda key: key[0] + wait_s <= now_s, stalled.keys)
    for name in sorted(state.dirty_groups.union(key[3] for key in islice(due, _ALARMS_AT_ONCE))):
        if is_stalled(state, name) and (group := state.records.groups[name]).changed_s + wait_s <= now_s:
            waiting = state.index.in_group[name]
            first, others = (
                waiting[min(waiting)].request.id,
                f" and {len(waiting) - 1} more" * (len(waiting) > 1),
            )
            message = f"group {name} has no request for position {group.turn}; {first}{others} must wait"
            state.raise_alarm(AlarmCode.POSITION_MISSING, name, message)
        else:
            state.clear_alarm(AlarmCode.POSITION_MISSING, name)
        state.index.refresh_group(name)
    state.dirty_groups.clear()
    state.wakes_s.pop(_TIMER, None)
    if stalled.keys:
        state.wake_at(_TIMER, stalled.keys[0][0] + wait_s)


def skip(state: State, order: Skip) -> None:
    if not is_stalled(state, order.group):
        raise Refusal("not_waiting", f"no request of group {order.group} waits for a missing position")
    turn = state.records.groups[order.group].turn
    state.end_position(order.group, turn, delivered=False)
    state.out.result = {"position": turn}
