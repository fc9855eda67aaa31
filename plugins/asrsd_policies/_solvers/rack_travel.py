"""Expected travel on a real rack face, for any traffic, any stations and any share of single cycles.

After Ashayeri, Heuts, Beekhof and Wilhelm, "On the determination of class-based storage assignments in an
AS/RS having two I/O locations", sections 3.1 to 3.3, with two changes. Sums over the real cells replace
integrals over rectangles, so acceleration counts and a zone can have any shape. And the crane's empty run
from where one cycle ends to where the next begins is counted, which the paper leaves out.

A cell is a column and a level: the slots on both sides, in all like aisles. A flow is one kind of move: a
store from each station, a store from the nearest input, and then the same for retrievals and outputs.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from asrsd_policies._solvers.arrays import Floats, Ints


@dataclass(frozen=True, eq=False)
class Face:
    """A rack face, in travel time. Cell c is at column c // levels and level c % levels."""

    across_s: Floats  # [columns] the time to cross 0, 1, 2... columns
    up_s: Floats  # [levels]
    slots: Floats  # [cell] how many
    station_s: Floats  # [station, cell]
    between_s: Floats  # [station, station]
    inputs: Ints
    outputs: Ints

    @property
    def stations(self) -> int:
        return len(self.station_s)

    def flow(self, retrieval: bool, station: int | None) -> int:
        return retrieval * (self.stations + 1) + (self.stations if station is None else station)

    @cached_property
    def ends(self) -> Ints:
        """[flow, cell] the station of such a move."""
        named = np.indices(self.station_s.shape)[0]
        nearest_in, nearest_out = (
            some[self.station_s[some].argmin(axis=0)] for some in (self.inputs, self.outputs)
        )
        return np.vstack([named, nearest_in, named, nearest_out])

    @cached_property
    def loaded_s(self) -> Floats:
        """[flow, cell] the time between the cell and that station."""
        return np.take_along_axis(self.station_s, self.ends, axis=0)

    def mean_s_from(self, shares: Floats) -> Floats:
        """[cell] the mean time to each cell from a cell drawn by `shares`: the paper's E(t_ij)."""
        # Time depends only on the offset, so the sum over all pairs of cells is a convolution.
        columns, levels = len(self.across_s), len(self.up_s)
        size = (2 * columns, 2 * levels)
        spectrum = np.fft.rfft2(shares.reshape(columns, levels), size) * self._offset_spectrum
        return np.asarray(np.fft.irfft2(spectrum, size)[:columns, :levels].ravel())

    @cached_property
    def _offset_spectrum(self) -> NDArray[np.complex128]:
        across, up = (np.r_[axis, 0, axis[:0:-1]] for axis in (self.across_s, self.up_s))
        return np.fft.rfft2(np.maximum.outer(across, up))


@dataclass(frozen=True, eq=False)
class ProductDemand:
    """What a set of products asks of a face."""

    flows: Floats  # [product, flow] moves; in the long run, as many of a product's come in as go out
    stock: Floats  # [moment, product] loads in the rack, at sample moments

    @cached_property
    def space(self) -> Floats:
        """[product] the mean number of slots. A load that stayed between two samples still took some."""
        return np.asarray(np.maximum(self.stock.mean(axis=0), 0.25 / len(self.stock)))

    @cached_property
    def turnover(self) -> Floats:
        """[product] moves for each slot taken."""
        return np.asarray(self.flows.sum(axis=1) / self.space)


def balanced_flows(face: Face, counts: Floats) -> Floats:
    """[product, flow] each product's counted moves, split evenly between stores and retrievals.

    Each half keeps its own mix of stations. A product that has only come, or only gone, borrows that of all.
    """
    halves = []
    for seen, stations in zip(np.hsplit(counts, 2), (face.inputs, face.outputs), strict=True):
        mix = np.zeros_like(seen)
        if len(stations) == 1 or not seen.any():  # Naming the only station is the same as naming none.
            mix[:, -1] = 1
        else:
            mix = np.where(seen.any(axis=1, keepdims=True), seen, seen.sum(axis=0))
        halves.append(mix / mix.sum(axis=1, keepdims=True))
    return np.asarray(np.hstack(halves) * counts.sum(axis=1, keepdims=True) / 2)


def expected_s(face: Face, traffic: Floats, single_share: float) -> float:
    """Equation (1): travel a transaction, where `traffic` [flow, cell] is in proportion to the moves made.

    `single_share` is the paper's f. A dual cycle is two transactions.
    """
    traffic = traffic / traffic.sum()
    own_s, shared_s = _legs_s(face, traffic, single_share)
    return float((traffic * (own_s + shared_s / 2)).sum())


def between_s(face: Face, traffic: Floats) -> float:
    """The mean travel between the slots of two moves."""
    cells = traffic.sum(axis=0) / traffic.sum()
    return float(cells @ face.mean_s_from(cells))


def marginal_s(face: Face, traffic: Floats, single_share: float) -> Floats:
    """[flow, cell] what one more such move adds to travel: the gradient of `expected_s`."""
    own_s, shared_s = _legs_s(face, traffic / traffic.sum(), single_share)
    return own_s + shared_s


def _legs_s(face: Face, traffic: Floats, f: float) -> tuple[Floats, Floats]:
    """[flow, cell] the legs that a move has to itself, and the empty legs that join it to its neighbours.

    Moves are independent (assumption 10), so a neighbour is a draw from the traffic. An empty leg has a
    move at each end, and is counted at both.
    """
    n = face.stations + 1
    stores, retrievals = 2 * traffic[:n], 2 * traffic[n:]
    store_cells, retrieval_cells = stores.sum(axis=0), retrievals.sum(axis=0)
    starts = np.bincount(face.ends[:n].ravel(), stores.ravel())

    # For each retrieval there are 1 + f cycles: f single stores, and one that ends with the retrieval.
    # A single store ends at the station nearest its slot.
    nearest = face.station_s.argmin(axis=0)
    after_stores = np.bincount(nearest, store_cells, face.stations)
    rests = (f * after_stores + np.bincount(face.ends[n:].ravel(), retrievals.ravel())) / (1 + f)
    onward_s = (face.between_s @ starts + f * face.station_s @ retrieval_cells) / (1 + f)

    own_s = np.vstack([face.loaded_s[:n] + f * face.station_s.min(axis=0), face.loaded_s[n:]])
    shared_s = onward_s[face.ends]
    shared_s[:n] = f * onward_s[nearest] + (rests @ face.between_s)[face.ends[:n]]
    shared_s[n:] += f * rests @ face.station_s
    if f < 1:
        shared_s[:n] += (1 - f) * face.mean_s_from(retrieval_cells)
        shared_s[n:] += (1 - f) * face.mean_s_from(store_cells)
    return own_s, shared_s


def even_traffic(face: Face, demand: ProductDemand) -> Floats:
    """[flow, cell] with every product spread over the whole face."""
    return np.outer(demand.flows.sum(axis=0), face.slots)


def random_traffic(face: Face, demand: ProductDemand) -> Floats:
    """[flow, cell] under random storage, where a store that names no input takes one at random too."""
    traffic, unnamed = even_traffic(face, demand), face.flow(False, None)
    traffic[face.inputs] += traffic[unnamed] / len(face.inputs)
    traffic[unnamed] = 0
    return traffic


def nearest_first(face: Face, cell_s: Floats) -> Ints:
    """The cells in order of `cell_s`. Ties go to the cell nearer a station, which keeps zones whole."""
    return np.lexsort((face.station_s.min(axis=0), cell_s.round(9)))
