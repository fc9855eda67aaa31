"""Zones: which products share which cells, and what traffic follows."""

from dataclasses import dataclass

import numpy as np

from asrsd_policies._solvers.arrays import Floats, Ints
from asrsd_policies._solvers.partition import best_cuts
from asrsd_policies._solvers.rack_travel import Face, ProductDemand, even_traffic, marginal_s, nearest_first

SPARE = -1
_MOST_CUTS_TRIED = 300


@dataclass(frozen=True, eq=False)
class Zoning:
    """Zones are numbered from 0. Each has products and cells, and other cells are SPARE."""

    products: Ints  # [product] its zone
    cells: Ints  # [cell] its zone

    @property
    def count(self) -> int:
        return int(self.products.max()) + 1

    def spread(self, face: Face) -> Floats:
        """[zone, cell] the share of a zone's loads: they lie evenly (Ashayeri et al., assumption 8)."""
        slots = (self.cells == np.arange(self.count)[:, None]) * face.slots
        return np.asarray(slots / slots.sum(axis=1, keepdims=True))

    def traffic(self, face: Face, demand: ProductDemand) -> Floats:
        """[flow, cell] the moves that follow."""
        return np.asarray(by_zone(self.products, demand.flows).T @ self.spread(face))


def by_zone(zones: Ints, values: Floats) -> Floats:
    """Sums the rows of `values` [product, ...] by the products' zones."""
    return np.asarray((zones == np.arange(zones.max() + 1)[:, None]) @ values)


def room_for(stock: Floats) -> Floats:
    """The slots to give a class whose stock was [moment, class].

    A class that never overflows has pushed all slower ones outward, and one that is given its mean overflows
    half the time. Travel changes little between the two, and the upper quartile lies in that trough. But
    where stock is steady, the slower zones are full and an overflow goes far, so a near peak is covered.
    """
    mean = stock.mean(axis=0)
    usual = np.maximum(np.quantile(stock, 0.75, axis=0), mean)
    return np.asarray(np.minimum(usual + np.sqrt(mean), stock.max(axis=0)))


def zone_sizes(face: Face, demand: ProductDemand, zones: Ints) -> Floats:
    """[zone] its slots, in whole cells. If the rack is too small for that, all are scaled down."""
    cell = face.slots.max()
    needs = np.maximum(room_for(by_zone(zones, demand.stock.T).T), cell)
    sizes = np.ceil(needs / cell - 1e-9) * cell
    if sizes.sum() > face.slots.sum():
        sizes = needs * min(1.0, face.slots.sum() / needs.sum())
    return np.asarray(sizes)


def turnover_ranking(face: Face, demand: ProductDemand) -> tuple[Ints, Floats]:
    """The products, fastest first, and the slots that each adds to the room needed by those before it."""
    ranked = np.argsort(-demand.turnover, kind="stable")
    sizes = np.diff(room_for(demand.stock[:, ranked].cumsum(axis=1)), prepend=0)
    sizes = np.maximum(sizes, demand.space[ranked] / 100)
    return ranked, sizes * min(1.0, face.slots.sum() / sizes.sum())


def typical_s(face: Face, demand: ProductDemand, move_s: Floats | None = None) -> Floats:
    """[cell] what a move of the average product costs there; by default as a single cycle in even traffic."""
    if move_s is None:
        move_s = marginal_s(face, even_traffic(face, demand), 1.0)
    flows = demand.flows.sum(axis=0)
    return np.asarray(flows / flows.sum() @ move_s)


def turnover_classes(face: Face, demand: ProductDemand, count: int, move_s: Floats | None = None) -> Ints:
    """[product] Kim's classes on real cells: the ranking by turnover, cut for the least travel."""
    cell_s = typical_s(face, demand, move_s)
    cells, (ranked, sizes) = nearest_first(face, cell_s), turnover_ranking(face, demand)
    space = np.r_[0, sizes.cumsum()]
    moves = np.r_[0, demand.flows.sum(axis=1)[ranked].cumsum()]

    tried = np.arange(len(space))
    if len(tried) > _MOST_CUTS_TRIED:
        progress = space / space[-1] + moves / moves[-1]
        tried = np.unique(np.searchsorted(progress, np.linspace(0, 2, _MOST_CUTS_TRIED)))
        tried = np.union1d(np.minimum(tried, len(ranked)), [len(ranked)])
    slots = face.slots[cells]
    travel = np.interp(space[tried], np.r_[0, slots.cumsum()], np.r_[0, (slots * cell_s[cells]).cumsum()])
    cuts = tried[best_cuts(space[tried], moves[tried], travel, count)]

    zones = np.empty(len(ranked), np.intp)
    zones[ranked] = np.searchsorted(cuts, np.arange(len(ranked)), side="right")
    return zones


def ranked_traffic(face: Face, demand: ProductDemand, zones: Ints | None = None) -> Floats:
    """[flow, cell] when classes take the cells in order of travel. Without classes, this is full turnover."""
    if zones is None:
        ranked, sizes = turnover_ranking(face, demand)
        flows = demand.flows[ranked]
    else:
        flows, sizes = by_zone(zones, demand.flows), zone_sizes(face, demand, zones)
    cells = nearest_first(face, typical_s(face, demand))
    cell_edges, edges = np.r_[0, face.slots[cells].cumsum()], np.r_[0, sizes.cumsum()]

    traffic = np.empty((flows.shape[1], len(cells)))
    for row, flow in zip(traffic, flows.T, strict=True):
        row[cells] = np.diff(np.interp(cell_edges, edges, np.r_[0, flow.cumsum()]))
    return traffic
