"""The zone-growing algorithm of Ashayeri et al., sections 3.4 and 3.5.

The paper ranks products by their moves, gives each its mean stock, and fills the zones in that order. The
*adapted* algorithm is not theirs. It ranks by moves a slot, allows for swings in stock, and gives a zone only
the products that use its station most.
"""

from collections.abc import Iterator
from itertools import cycle

import numpy as np

from asrsd_policies._solvers.arrays import Bools, Floats, Ints
from asrsd_policies._solvers.rack_travel import Face, ProductDemand, expected_s
from asrsd_policies._solvers.zoning import SPARE, Zoning, room_for


def grow_zones(face: Face, demand: ProductDemand, single_share: float, adapted: bool = False) -> Zoning:
    """Forms zones around each station in turn, and enlarges each for as long as expected travel falls."""
    ranked = np.argsort(-(demand.turnover if adapted else demand.flows.sum(axis=1)), kind="stable")
    users = _users(face, demand) if adapted else np.ones((len(ranked), face.stations), bool)
    # Products that are not placed yet count as one last zone, which has all the cells that are left.
    zoning = Zoning(np.zeros(len(ranked), np.intp), np.zeros(len(face.slots), np.intp))
    zone = idle_turns = 0
    for station in cycle(range(face.stations)):
        waiting = ranked[users[ranked, station] & (zoning.products[ranked] == zone)]
        needs = (
            room_for(demand.stock[:, waiting].cumsum(axis=1)) if adapted else demand.space[waiting].cumsum()
        )
        grown, least_s = None, np.inf
        for larger in _enlargements(face, demand, zoning, face.station_s[station], waiting, needs):
            travel_s = expected_s(face, larger.traffic(face, demand), single_share)  # Step 4.
            if travel_s > least_s:  # Step 5b.
                break
            grown, least_s = larger, travel_s
        if grown is None:
            idle_turns += 1
        else:
            zoning, zone, idle_turns = grown, zone + 1, 0
        if idle_turns == face.stations or zone == zoning.count:
            break
    return zoning


def _users(face: Face, demand: ProductDemand) -> Bools:
    """[product, station] whether the product uses this station about as much as any."""
    # [flow, station] where a flow's moves go. One that names no station may use any that suits it.
    uses = (face.ends[:, :, None] == np.arange(face.stations)).any(axis=1)
    use = demand.flows @ (uses / uses.sum(axis=1, keepdims=True))
    return np.asarray(use >= 0.8 * use.max(axis=1, keepdims=True))


def _enlargements(
    face: Face, demand: ProductDemand, zoning: Zoning, reach_s: Floats, waiting: Ints, needs: Floats
) -> Iterator[Zoning]:
    """Steps 2 and 3: ever larger squares in time, cut from the last zone, each with the products that fit.

    `needs` has the slots for the first of the `waiting` products, for the first two, and so on.
    """
    zone = zoning.count - 1
    unassigned = zoning.cells == zone
    # A square grows by one position on the slower axis, and by as many as take that long on the other.
    step_s = max((axis[-1] - axis[-2] for axis in (face.across_s, face.up_s) if len(axis) > 1), default=1.0)
    rings = np.ceil(reach_s / step_s - 1e-9)

    placed = 0
    for ring in np.unique(rings[unassigned]):
        square = unassigned & (rings <= ring)
        room = face.slots[square].sum()
        fitting = int(np.searchsorted(needs, room + 1e-9, side="right"))
        if fitting == placed or room == 0:  # Step 3a.
            continue
        placed = fitting
        products = np.where(zoning.products == zone, zone + 1, zoning.products)
        products[waiting[:placed]] = zone
        others, outside = products > zone, unassigned & ~square
        if others.any() and face.slots[outside].sum() < demand.space[others].sum():
            return
        yield Zoning(products, np.where(outside, zone + 1 if others.any() else SPARE, zoning.cells))
