"""After each input: name the pallets that were put on, route those that stand, let cranes fetch, and warn."""

from collections.abc import Iterator

from asrsd._core.controller.conveying import labels, stations, steering, tracking
from asrsd._core.controller.conveying.allowances import Allowances, clear_retrievals
from asrsd._core.controller.conveying.spots import go_missing
from asrsd._core.controller.requests.answers import describe
from asrsd._core.controller.state.orders import HANDLED
from asrsd._core.controller.state.records import Pallet
from asrsd._core.controller.state.state import State
from asrsd._core.controller.state.traffic import COMING, OFF
from asrsd._core.model.alarms import TRAFFIC, AlarmCode, alarm_id

LATE_S = 60.0
"""How much later than three times its travel time a pallet may be."""
_TIMER = "/conveyors"


def convey(state: State) -> None:
    state.wakes_s.pop(_TIMER, None)
    network, points = state.site.network, state.records.points
    for name in [name for name in network.plc_of if points[name].unnamed]:
        tracking.name_pallet(state, name)
    stations.advance_lines(state)
    allowances = Allowances(state)
    for task in sorted(state.index.traffic.cleared.values(), key=lambda task: task.seq):
        if (pallet := state.index.pallet_of[task.load]).spot:
            steering.release(state, pallet, task)
    for pallet in sorted(state.index.traffic.standing.values(), key=lambda pallet: pallet.turn):
        point = state.place_of(pallet)
        if pallet.spot and state.records.plcs[network.plc_of[point]].online:
            steering.steer(state, allowances, pallet, point)
    stations.advance_lines(state)
    clear_retrievals(state, allowances)
    _keep_alarms(state, allowances)


def _keep_alarms(state: State, allowances: Allowances) -> None:
    true = {(code, subject): message for code, subject, message in _faults(state, allowances)}
    for alarm in [alarm for alarm in state.records.alarms.values() if alarm.code in TRAFFIC]:
        if (alarm.code, alarm.subject) not in true:
            state.clear_alarm(alarm.code, alarm.subject)
    for (code, subject), message in true.items():
        state.raise_alarm(code, subject, message)


def _faults(state: State, allowances: Allowances) -> Iterator[tuple[AlarmCode, str, str]]:
    for name, plc in sorted(state.records.plcs.items()):
        if plc.silent:
            yield AlarmCode.CONVEYOR_OFFLINE, name, f"the PLC of conveyor {name} is not reporting"
        for start, end in plc.stopped:
            yield (
                AlarmCode.SEGMENT_STOPPED,
                f"{start}/{end}",
                f"the segment from {start} to {end} has stopped",
            )
    for pallet in sorted(state.index.traffic.riding.values(), key=lambda pallet: pallet.turn):
        if pallet.spot and pallet.spot[1] == OFF and _has_passed(state, pallet.order.ready_s):
            go_missing(state, pallet, f"was taken off at {pallet.spot[0]}, and no remove came")
        elif pallet.spot:
            yield from _pallet_faults(state, allowances, pallet, *pallet.spot)


def _pallet_faults(
    state: State, allowances: Allowances, pallet: Pallet, point: str, onward: str
) -> Iterator[tuple[AlarmCode, str, str]]:
    points, ways, order = state.records.points, allowances.ways, pallet.order
    segment = ways.open.get((point, onward))
    if segment and not points[onward].present and state.index.traffic.first((point, onward)) is pallet:
        since_s = max(points[onward].since_s, pallet.order.ready_s)
        if _has_passed(state, since_s + 3 * segment.travel_s + LATE_S):
            message = f"{pallet.id} left {point}, but has not reached {onward}"
            if alarm_id(AlarmCode.PALLET_LATE, pallet.id) not in state.records.alarms:
                # If one ahead of it was lifted off, each that has come since has the name of the one before.
                labels.doubt(
                    state,
                    (each for each in labels.in_run(state, (point, onward)) if each.spot != pallet.spot),
                    message,
                )
            yield AlarmCode.PALLET_LATE, pallet.id, message
    elif onward == COMING and _has_passed(state, order.ready_s + LATE_S):
        yield (
            AlarmCode.PALLET_LATE,
            pallet.id,
            f"a fork set {pallet.id} down at {point}, but the conveyor has not seen it",
        )
    elif not onward and points[point].repeat and _has_passed(state, points[point].since_s + LATE_S):
        yield AlarmCode.PALLET_LATE, pallet.id, f"the PLC has not taken the route of {pallet.id} at {point}"
    elif not onward and not points[point].to and order.stage is not HANDLED and order.destination != point:
        ends = [order.destination] if order.destination else ways.destinations
        if (
            not any(end != point and ways.path(point, end) for end in ends)
            and state.records.plcs[ways.network.plc_of[point]].online
        ):
            yield (
                AlarmCode.NO_WAY,
                pallet.id,
                f"no open way leads on for {pallet.id}, which stands at {point}",
            )
    if order.doubtful:
        where = (
            describe(pallet)
            if order.destination == point
            else f"on its way to {order.destination or 'the rack'}"
        )
        yield (
            AlarmCode.PALLET_IN_DOUBT,
            pallet.id,
            f"the pallet that the record has as {pallet.id} may be another; it is {where}",
        )


def _has_passed(state: State, steady_s: float) -> bool:
    if steady_s > state.header.steady_s:
        state.wake_at(_TIMER, steady_s)
    return steady_s <= state.header.steady_s
