"""The few changes that the rest of `conveying` is made of."""

from asrsd._core.controller.reports import outcomes
from asrsd._core.controller.requests import allocation
from asrsd._core.controller.state.records import Pallet
from asrsd._core.controller.state.state import State
from asrsd._core.controller.state.traffic import ON
from asrsd._core.controller.state.transitions import CONVEYOR, OUTSIDE, Cause
from asrsd._core.model.advice import ChangeKind
from asrsd._core.model.event import Problem
from asrsd._core.model.ways import Ways, ways_of


def open_ways(state: State) -> Ways:
    """Without what is stopped or closed, or belongs to a PLC that is offline."""
    network, links = state.site.network, set[tuple[str, str]]()
    for name, plc in state.records.plcs.items():
        links.update(plc.stopped, (link for link in plc.closed if link[1]))
        if plc.silent or plc.boot is None:
            points = network.points_of[name]
            links.update(
                (each.start, each.end)
                for point in points
                for each in (*network.leaving[point], *network.entering[point])
            )
    return ways_of(state.site, frozenset(links))


def is_closed(state: State, station: str) -> bool:
    """Whether new pallets should be kept from a stop, or from an aisle's input."""
    aisle = state.site.stations.get(station)
    if aisle and state.is_out(state.crane_at[aisle.aisle]):
        return True
    return (station, "") in state.records.plcs[state.site.network.plc_of[station]].closed


def standing_at(state: State, point: str) -> Pallet | None:
    return state.index.traffic.first((point, ON))


def next_point(state: State, pallet: Pallet) -> str:
    """The first point at which it can still be given a route."""
    point, onward = pallet.spot or ("", "")
    if (point, onward) in state.site.network.segments:
        return onward
    return (state.records.points[point].to if onward == ON else None) or point


def place(state: State, pallet: Pallet, spot: tuple[str, str]) -> None:
    if pallet.where is not CONVEYOR:
        state.move(pallet, Cause.CONVEY, CONVEYOR, spot=spot)
    state.edit(pallet, spot=spot, turn=state.next_number())
    state.replan(pallet, ready_s=state.header.steady_s)


def give_room(state: State, pallet: Pallet, entry: str) -> None:
    """Its room is now in the aisle of this input. The policies count it as coming in there."""
    aisle, get = pallet.aisle, state.get_of.get(pallet.loads[0].id)
    was_stored = pallet.home is not None
    state.move(pallet, Cause.CONVEY, CONVEYOR, entry, spot=pallet.spot)
    state.edit(pallet, home=None)
    if not pallet.stray and (was_stored or pallet.aisle != aisle):
        state.tell(ChangeKind.MOVED, pallet.loads[0], pallet)
    if get and not get.released and pallet.aisle != aisle:
        if outputs := allocation.exits(state, entry, get.request.station):
            state.change_task(get, station=outputs[0].name)
        else:
            state.end_task(
                get, "failed", pallet, error=Problem("wrong_aisle", f"the load went to aisle {pallet.aisle}")
            )
            state.tell(ChangeKind.RELEASED, pallet.loads[0], pallet)


def go_missing(state: State, pallet: Pallet, how: str) -> None:
    if pallet.stray:
        state.note(pallet, f"it {how}")
        state.move(pallet, Cause.OPERATOR, OUTSIDE)
    else:
        outcomes.lost(state, pallet, Cause.NOT_FOUND, how)
