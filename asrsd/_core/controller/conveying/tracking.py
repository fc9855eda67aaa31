"""Following pallets from point to point by their order. `labels` checks that wherever a label is read.

A PLC repeats the last pallet of each point, and a pallet needs a route at each. So a lost state can hide a
departure, or arrivals where no route is needed, and the counts show both.
"""

from asrsd._core.controller.conveying import labels, stations
from asrsd._core.controller.conveying.spots import go_missing, place, standing_at
from asrsd._core.controller.inputs import ConveyorHeard, ConveyorSilent
from asrsd._core.controller.state.records import Pallet, Point
from asrsd._core.controller.state.state import State
from asrsd._core.controller.state.traffic import COMING, OFF, ON
from asrsd._core.controller.state.transitions import STATION
from asrsd._core.model.conveyor import PointState

REMOVAL_S = 60.0
"""How long after a picker has taken a pallet off its `remove` may come."""
PASSED_KEPT = 16


def silent(state: State, silence: ConveyorSilent) -> None:
    plc = state.plc(silence.conveyor)
    plc.online, plc.silent = False, True


def heard(state: State, message: ConveyorHeard) -> None:
    plc, report, network = state.plc(message.conveyor), message.state, state.site.network
    is_first, rebooted = plc.boot is None, plc.boot != report.boot
    plc.boot, plc.online, plc.silent = report.boot, True, False
    plc.stopped = tuple(link for link in report.stopped if link in network.segments)
    seen = {
        name: each for name, each in report.points.items() if network.plc_of.get(name) == message.conveyor
    }
    for name, now in seen.items():
        point = state.point(name)
        point.since_s = state.header.steady_s
        if rebooted:
            _start_counting(state, name, point, now, is_first)
        _departure(state, name, point, now)
    for name, now in seen.items():
        _arrivals(state, name, state.point(name), now)


def _start_counting(state: State, name: str, point: Point, now: PointState, is_first: bool) -> None:
    """A pallet that stands there with a count of 0 came before the boot, seen or unseen."""
    known = point.present and not (is_first and standing_at(state, name) is None)
    point.count = now.count if is_first else 0
    if now.present and now.count == point.count:
        point.to = point.repeat = None
        point.count -= not known


def _departure(state: State, name: str, point: Point, now: PointState) -> None:
    is_same = now.count == point.count
    if is_same and now.to and (name, now.to) in state.site.network.segments:
        point.to, point.repeat = now.to, None
    elif is_same and now.present and point.to and point.repeat is None:
        point.to = None  # Its segment has stopped.
    elif is_same and not now.present and now.count:
        point.to = None
    if point.present and not (is_same and now.present):
        _left(state, name, point)


def _left(state: State, name: str, point: Point) -> None:
    pallet, to = standing_at(state, name), point.to
    point.present, point.to, point.repeat, point.unnamed = False, None, None, None
    stop = state.site.network.stops.get(name)
    if pallet is None:
        _left_for_fork(state, name, point)
    elif to:
        if not state.index.traffic.at[name, to] and name in state.records.points[to].passed:
            del state.point(to).passed[name]
        place(state, pallet, (name, to))
    elif stop and stop.role == "work":
        place(state, pallet, (name, OFF))
        state.replan(pallet, ready_s=state.header.steady_s + REMOVAL_S)
    else:
        go_missing(state, pallet, f"was taken off the conveyor at {name}")


def _left_for_fork(state: State, name: str, point: Point) -> None:
    """Only a fork should take a pallet from an aisle's input."""
    pallet = state.pallets.get(point.for_fork[-1]) if point.for_fork else None
    if pallet and pallet.where is STATION and not (state.in_command(pallet) or state.is_in_doubt(pallet)):
        # If it followed others with no gap, a fork may have taken it in the place of one of them.
        others = [other for other in map(state.pallets.get, point.for_fork[:-1]) if other]
        go_missing(state, pallet, f"was taken off the conveyor at {name}")
        labels.doubt(state, others, f"{pallet.id} was not at {name} for its fork")


def _arrivals(state: State, name: str, point: Point, now: PointState) -> None:
    unseen = now.count - point.count - 1
    if unseen < 0:
        return
    for _ in range(min(unseen, len(state.index.traffic.riding))):
        if pallet := _next_from_anywhere(state, name):
            point.present = True
            _arrived(state, name, point, pallet, PointState(0))
            _left(state, name, point)
    point.count, point.present = now.count, True
    if now.came_from and (now.came_from, name) in state.site.network.segments:
        _came(state, name, point, _next_from(state, now.came_from, name), now, now.came_from)
    elif not now.count and (pallet := _next_from_anywhere(state, name)):
        _came(state, name, point, pallet, now, None)
    else:
        point.unnamed = now
        name_pallet(state, name)
    _departure(state, name, point, now)


def _next_from(state: State, start: str, name: str) -> Pallet | None:
    traffic = state.index.traffic
    if not traffic.at[start, name] and state.records.points[start].to == name:
        _left(state, start, state.point(start))  # Another PLC has yet to say so.
    return state.index.traffic.first((start, name))


def _next_from_anywhere(state: State, name: str) -> Pallet | None:
    firsts = (state.index.traffic.first((each.start, name)) for each in state.site.network.entering[name])
    pallets = sorted(filter(None, firsts), key=lambda pallet: pallet.turn)
    if pallets[1:]:
        labels.doubt(state, pallets, f"a pallet came to {name} unseen, by one of several ways")
    return pallets[0] if pallets else None


def _came(
    state: State, name: str, point: Point, named: Pallet | None, now: PointState, start: str | None
) -> None:
    pallet = labels.identify(state, name, named, now, start)
    if start:
        point.passed[start] = [*point.passed.get(start, [])[1 - PASSED_KEPT :], pallet.id]
    _arrived(state, name, point, pallet, now)


def _arrived(state: State, name: str, point: Point, pallet: Pallet, now: PointState) -> None:
    place(state, pallet, (name, ON))
    point.unnamed = None
    stations.measure(state, pallet, now)
    stations.arrive(state, pallet, name)


def name_pallet(state: State, name: str) -> None:
    """A fork or a person has put a pallet on a point. Its crane's report, or its store, may still come."""
    point, traffic = state.records.points[name], state.index.traffic
    if (now := point.unnamed) is None:
        return
    named = traffic.first((name, OFF)) or traffic.first((name, COMING))
    is_dock = name in state.site.network.stops and state.site.network.stops[name].role == "input"
    if is_dock and (now.label or now.no_read):
        named = None  # The label alone decides, so that pallets may come in any order.
    if named is None and _may_yet_be_named(state, name, now, is_dock):
        return
    _came(state, name, state.point(name), named, now, None)


def _may_yet_be_named(state: State, name: str, now: PointState, is_dock: bool) -> bool:
    if station := state.site.stations.get(name):
        crane = state.crane_at[station.aisle]
        steps = crane.cycle.command.steps[crane.cycle.done :] if crane.cycle else ()
        return bool(crane.doubts) or any(step.do == "drop" and step.at == name for step in steps)
    due_s = state.records.points[name].since_s + state.site.timeouts.station_retry_s
    if not is_dock or now.no_read or now.label in state.index.pallet_of or due_s <= state.header.steady_s:
        return False
    state.wake_at("/conveyors", due_s)
    return True
