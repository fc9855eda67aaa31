"""Zone design by turns: the best cells for given classes, then the best class for each product.

With the classes fixed, sharing out the cells is a transportation problem. Its duals are a rent for each slot,
so a product belongs in the zone where its travel plus the rent for its stock is least. Zones take whatever
shape their stations call for, where those of Ashayeri et al. are squares in time.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from asrsd_policies._solvers.arrays import Floats, Ints
from asrsd_policies._solvers.rack_travel import (
    Face,
    ProductDemand,
    even_traffic,
    expected_s,
    marginal_s,
    nearest_first,
)
from asrsd_policies._solvers.zoning import SPARE, Zoning, by_zone, turnover_classes, zone_sizes

DEFAULT_ZONES = 8
MOST_ZONES = 26

_MOST_BLOCKS = 600
_MOST_TURNS = 12
_PATIENCE = 3  # Turns without a gain. Rounding to whole cells makes the descent uneven.


@dataclass(frozen=True, eq=False)
class Design:
    """Zones, fastest first, and what they cost."""

    zoning: Zoning
    travel_s: float  # A transaction.
    move_s: Floats  # [flow, cell] the marginal cost of a move
    rent_s: Floats  # [cell] the travel that others lose when a slot there is taken throughout


def design_zones(face: Face, demand: ProductDemand, count: int, single_share: float) -> Design:
    """The best design found that has at most `count` zones."""
    starts = (place(face, demand, classes, single_share) for classes in first_classes(face, demand, count))
    designs = (_improve(face, demand, start, count, single_share) for start in starts)
    return min(designs, key=lambda design: design.travel_s)


def _improve(face: Face, demand: ProductDemand, design: Design, count: int, single_share: float) -> Design:
    best, stale = design, 0
    for _ in range(_MOST_TURNS):
        options = [reclassify(face, demand, design)]
        if _same_stations(demand.flows):
            options.append(turnover_classes(face, demand, count, design.move_s))
        placed = [place(face, demand, classes, single_share, design.move_s) for classes in options]
        design = min(placed, key=lambda design: design.travel_s)
        best, stale = (design, 0) if design.travel_s < best.travel_s - 1e-9 else (best, stale + 1)
        if stale == _PATIENCE:
            break
    return best


def first_classes(face: Face, demand: ProductDemand, count: int) -> list[Ints]:
    """Classes to start from: by turnover and, where products differ in their stations, by those too."""
    starts = [turnover_classes(face, demand, count)]
    if not _same_stations(demand.flows):
        starts.append(_station_classes(demand, count))
    return starts


def place(
    face: Face, demand: ProductDemand, classes: Ints, single_share: float, move_s: Floats | None = None
) -> Design:
    """The best cells for these classes, at an earlier design's marginal costs or those of even traffic."""
    if move_s is None:
        move_s = marginal_s(face, even_traffic(face, demand), single_share)
    while True:
        classes = _fastest_first(demand, classes)
        flows, sizes = by_zone(classes, demand.flows), zone_sizes(face, demand, classes)
        share_out = _share_by_rank if _same_stations(flows) else _share_by_transport
        cells, rent_s = share_out(face, flows / sizes[:, None] @ move_s, sizes)
        # In a small rack, rounding can leave a class with no cell. It joins its neighbour.
        homeless = np.setdiff1d(classes, cells[face.slots > 0])
        if not homeless.size:
            break
        classes = np.where(classes == homeless[0], abs(homeless[0] - 1), classes)

    zoning = Zoning(classes, cells)
    traffic = zoning.traffic(face, demand)
    return Design(
        zoning, expected_s(face, traffic, single_share), marginal_s(face, traffic, single_share), rent_s
    )


def reclassify(face: Face, demand: ProductDemand, design: Design, margin: float = 0.0) -> Ints:
    """[product] its cheapest zone. It stays put unless moving gains more than `margin` of its cost."""
    zoning, cost_s = design.zoning, _zone_costs_s(face, demand, design)
    now_s = cost_s[np.arange(len(cost_s)), zoning.products]
    return np.where(cost_s.min(axis=1) < (1 - margin) * now_s, cost_s.argmin(axis=1), zoning.products)


def average_zone(face: Face, demand: ProductDemand, design: Design) -> int:
    """The cheapest zone for a product of average turnover and stations."""
    return int(_zone_costs_s(face, demand, design).sum(axis=0).argmin())


def _zone_costs_s(face: Face, demand: ProductDemand, design: Design) -> Floats:
    """[product, zone] the product's travel there, plus the rent for its stock."""
    spread = design.zoning.spread(face).T
    return np.asarray(
        demand.flows @ (design.move_s @ spread) + np.outer(demand.space, design.rent_s @ spread)
    )


def _same_stations(flows: Floats) -> bool:
    """Whether rows differ only in how busy they are, to a few moves in a hundred."""
    mix = flows.sum(axis=0) / flows.sum()
    return bool(np.abs(flows - np.outer(flows.sum(axis=1), mix)).sum() <= 0.03 * flows.sum())


def _fastest_first(demand: ProductDemand, classes: Ints) -> Ints:
    classes = np.unique(classes, return_inverse=True)[1]
    turnover = by_zone(classes, demand.flows.sum(axis=1)) / by_zone(classes, demand.space)
    return np.asarray(np.argsort(np.argsort(-turnover, kind="stable"))[classes])


def _share_by_rank(face: Face, cost_s: Floats, sizes: Floats) -> tuple[Ints, Floats]:
    """The transportation problem when all zones rank the cells alike: the fastest zone chooses first."""
    order = nearest_first(face, cost_s.sum(axis=0) / (cost_s.max() or 1))
    slots = face.slots[order]
    # A cell goes to the zone that holds its middle.
    zones = np.searchsorted(sizes.cumsum(), slots.cumsum() - slots / 2)
    # A slot's rent is what the loads behind it would gain by all moving up one place.
    gaps_s = np.vstack([np.diff(cost_s[:, order]), np.zeros(len(order) - 1)])
    gains_s = gaps_s[zones[1:], np.arange(len(order) - 1)]

    cells, rent_s = np.empty(len(order), np.intp), np.empty(len(order))
    cells[order] = np.where(zones < len(sizes), zones, SPARE)
    rent_s[order] = np.r_[gains_s[::-1].cumsum()[::-1], 0]
    return cells, rent_s


def _share_by_transport(face: Face, cost_s: Floats, sizes: Floats) -> tuple[Ints, Floats]:
    """[cell] its zone and its rent, where cost_s [zone, cell] is the travel that one slot brings."""
    block = _blocks(face)
    zones, blocks, scale = len(sizes), int(block.max()) + 1, cost_s.max() or 1
    # Many cells tie. A slight pull toward the floor, strongest on the fastest zone, keeps zones whole.
    height = np.arange(len(block)) % len(face.up_s) / len(face.up_s)
    costs = cost_s / scale + 1e-4 * np.outer(np.arange(zones, 0, -1) / zones, height)
    slots = np.bincount(block, face.slots)
    solution = linprog(
        np.concatenate([np.bincount(block, row) / np.bincount(block) for row in costs]),
        A_ub=sparse.kron(np.ones((1, zones)), sparse.eye(blocks)),
        b_ub=slots,
        A_eq=sparse.kron(sparse.eye(zones), np.ones((1, blocks))),
        b_eq=sizes * (1 - 1e-9),
        options={"presolve": False},
    )
    # The few blocks that zones share are dealt out cell by cell.
    order = np.argsort(block, kind="stable")
    taken = solution.x.reshape(zones, blocks)
    shares = np.vstack([taken, slots - taken.sum(axis=0)]).clip(min=0).T.ravel()
    middles = face.slots[order].cumsum() - face.slots[order] / 2
    owners = np.empty(len(block), np.intp)
    owners[order] = np.searchsorted(shares.cumsum(), middles) % (zones + 1)
    return np.where(owners < zones, owners, SPARE), -solution.ineqlin.marginals[block] * scale


def _blocks(face: Face) -> Ints:
    """[cell] its block. Blocks are near square in time, and few enough to solve any rack at once."""
    columns, levels = len(face.across_s), len(face.up_s)
    wide = high = 1
    while -(-columns // wide) * -(-levels // high) > _MOST_BLOCKS:
        narrow = wide * face.across_s[-1] / columns <= high * face.up_s[-1] / levels
        if high >= levels or (narrow and wide < columns):
            wide += 1
        else:
            high += 1
    return np.add.outer(np.arange(columns) // wide * -(-levels // high), np.arange(levels) // high).ravel()


def _station_classes(demand: ProductDemand, count: int) -> Ints:
    """Classes that are alike in turnover and stations: the most mixed one is split, again and again."""
    # On the square root of turnover, a few very fast products do not take all the classes.
    points = demand.flows / demand.space[:, None] / np.sqrt(np.maximum(demand.turnover, 1e-12))[:, None]
    classes = np.zeros(len(points), np.intp)
    for new in range(1, count):
        splits = [_split(np.flatnonzero(classes == old), points, demand.space) for old in range(new)]
        gain, leavers = max(splits, key=lambda split: split[0])
        if gain <= 1e-9:
            break
        classes[leavers] = new
    return classes


def _split(members: Ints, points: Floats, weights: Floats) -> tuple[float, Ints]:
    """The best cut across a class's principal axis: the variance that it removes, and those on one side."""
    if len(members) < 2:
        return 0.0, members
    weights = weights[members]
    centred = points[members] - np.average(points[members], axis=0, weights=weights)
    along = centred @ np.linalg.eigh(centred.T * weights @ centred)[1][:, -1]
    order = np.argsort(along, kind="stable")
    below = weights[order].cumsum()[:-1]
    gains = (weights * along)[order].cumsum()[:-1] ** 2 * (1 / below + 1 / (weights.sum() - below))
    return float(gains.max()), members[order[: gains.argmax() + 1]]
