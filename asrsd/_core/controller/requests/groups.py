"""Groups: retrievals that must reach their outputs in the order of their positions.

Only the retrieval whose turn it is counts as work, and only its slot counts as emptying. So no
store, lane or crane ever waits for a later position, and groups cannot deadlock. A crane with
nothing else to do may fetch a later one early: see `precedence`.
"""

from asrsd._core.controller.effects import Refusal
from asrsd._core.controller.inputs import Skip
from asrsd._core.controller.state.records import Group
from asrsd._core.controller.state.state import State
from asrsd._core.model.alarms import AlarmCode

REMEMBERED_S = 24 * 3600
"""How long a group with no open request keeps its place in the sequence."""


def enter(state: State, name: str, position: int) -> None:
    """Make room in a group for a request. A finished group starts again when its name is used anew."""
    group, waiting = state.records.groups.get(name), state.index.in_group.get(name, {})
    if position in waiting:
        other = waiting[position].request.id
        raise Refusal("position_taken", f"request {other} has position {position} of group {name}")
    if group and not waiting:
        came_out = position <= group.delivered and (position == 1 or position not in group.passed)
        if came_out or state.header.steady_s - group.changed_s > REMEMBERED_S:
            group = None
    if group is None:
        _forget_old(state)
        group = state.records.groups[name] = Group()
    leader = waiting.get(group.turn)
    leaving = leader is not None and state.index.pallet_of[leader.load].bound is not None
    if position <= group.delivered or (position < group.turn and leaving):
        raise Refusal("position_taken", f"group {name} has gone past position {position}")
    if position in group.passed:
        group.passed.remove(position)
    if not waiting:
        group.changed_s = state.header.steady_s
    state.give_turn(name, min(group.turn, position))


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
