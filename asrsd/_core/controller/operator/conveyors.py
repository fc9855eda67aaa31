"""An operator takes part of a conveyor out of service, or says which pallet stands on a point."""

from asrsd._core.controller.conveying import labels, stations
from asrsd._core.controller.conveying.spots import place, standing_at
from asrsd._core.controller.effects import Refusal
from asrsd._core.controller.inputs import CloseWay, OpenWay
from asrsd._core.controller.reports import outcomes
from asrsd._core.controller.state.records import Pallet
from asrsd._core.controller.state.state import State
from asrsd._core.controller.state.traffic import ON
from asrsd._core.controller.state.transitions import Cause


def close_or_open(state: State, order: CloseWay | OpenWay) -> None:
    network, link = state.site.network, (order.point, order.to or "")
    is_station = (
        order.to is None
        and order.point in network.plc_of
        and (order.point in network.stops or order.point in state.site.stations)
    )
    if not (is_station or link in network.segments):
        what = f"segment from {order.point} to {order.to}" if order.to else f"station {order.point}"
        raise Refusal("unknown_place", f"no conveyor has a {what}")
    plc = state.plc(network.plc_of[order.point])
    others = tuple(each for each in plc.closed if each != link)
    plc.closed = (*others, link) if isinstance(order, CloseWay) else others


def check_point(state: State, point: str) -> None:
    if not state.records.points[point].present:
        raise Refusal("point_empty", f"the conveyor reports no pallet at {point}")


def stands_at(state: State, pallet: Pallet, point: str) -> None:
    """The pallet that the record had there changes places with this one, and is then in doubt."""
    other = standing_at(state, point)
    if other is not pallet:
        if pallet.spot:
            labels.become(state, point, other, pallet, None)
        else:
            if other:
                labels.displace(state, other)
            pallet_aisle = state.site.aisles.get(pallet.aisle) or next(iter(state.site.aisles.values()))
            outcomes.onto_conveyor(state, pallet, Cause.OPERATOR, (point, ON), pallet_aisle.name)
        place(state, pallet, (point, ON))
    state.point(point).unnamed = None
    state.replan(pallet, doubtful=False, checked=True)
    if not stations.is_at_work(pallet):
        stations.arrive(state, pallet, point)
