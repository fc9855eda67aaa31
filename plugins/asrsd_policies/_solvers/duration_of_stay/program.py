"""The integer program of section 3.2, on HiGHS.

HiGHS's tolerances are absolute, so one very far slot can hide the differences between all the others.
Travel is therefore written as a sum over *steps*. Step k is the time from slot k - 1 to slot k, and every
load of rank k or more pays it. Lemma 1 gives a floor on how many must, and only the loads above the floors
are charged. A step that costs more than the whole excess of the best plan is as good as barred, so its cost
is capped, and what is left spans a range that HiGHS can resolve.
"""

import math
from collections.abc import Callable
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from asrsd_policies._solvers.arrays import Floats, Ints
from asrsd_policies._solvers.duration_of_stay.bound import ideal_ranks

Report = Callable[[Ints, float], None]
"""Hears a plan, and the most travel that any other plan can save on it. At 0 it is proven optimal."""

EXCESS = 1e3
"""What the best plan's excess costs in HiGHS's units."""
RESOLUTION = 1e-7
"""The share of that excess to which HiGHS's bound is trusted."""


class ExactSearch:
    """`times` are the slots' one-way times in rising order, and `start` is any plan that fits them."""

    def __init__(self, stays: Floats, times: Floats, start: Ints, report: Report) -> None:
        self._stays, self._ranks, self._report = stays, start, report
        self._steps = 4 * np.diff(times, prepend=times[0])
        self._floors = self._beyond(ideal_ranks(stays))
        # A difference of a thousandth of the least real step counts as none.
        self._negligible = 1e-3 * self._steps.min(where=self._steps > 1e-9 * times, initial=math.inf)
        self._slack = self._excess(start)

    def run(self) -> None:
        untried = np.ones(len(self._steps), bool)
        self._narrow(self._excess(self._ranks))
        while self._slack > 0:
            before = self._excess(self._ranks)
            self._least_travel(before)
            if self._slack == 0 or self._excess(self._ranks) < before / 2:
                continue
            # A long step hides the others, and no plan meets its floor. Find its true floor.
            charged = untried * self._steps * (self._beyond(self._ranks) - self._floors)
            if not charged.any():
                return
            untried[step := int(charged.argmax())] = False
            paying = (np.arange(len(untried)) >= step).astype(np.float64)
            least = _minimise(self._stays, paying, self._ranks, self._keep)
            self._floors[step] = max(self._floors[step], math.ceil(max(least, 0) - 1e-3))
            self._narrow(self._excess(self._ranks))

    def _least_travel(self, excess: float) -> None:
        unit, margin = excess / EXCESS, RESOLUTION * excess
        capped = np.minimum(self._steps, 2 * excess) / unit

        def bounded(least: float) -> None:
            # With no load below a floor, capping lowers no plan's excess below zero, and raises none.
            slack = self._excess(self._ranks) - unit * (least - float(capped @ self._floors))
            self._narrow(0.0 if slack <= margin <= self._negligible else max(slack, 0) + margin)

        bounded(_minimise(self._stays, capped.cumsum(), self._ranks, self._keep, bounded))

    def _keep(self, ranks: Ints) -> None:
        if (saving := float(self._steps @ (self._beyond(self._ranks) - self._beyond(ranks)))) > 0:
            # The subtraction loses digits when the saving is huge, so it errs on the safe side.
            self._ranks, self._slack = ranks, max(self._slack - saving, 0) + RESOLUTION * saving
            self._slack = min(self._slack, self._excess(ranks))
            self._report(self._ranks, self._slack)

    def _narrow(self, slack: float) -> None:
        if slack < self._slack or not slack:
            self._slack = slack
            self._report(self._ranks, slack)

    def _beyond(self, ranks: Ints) -> Ints:
        return loads_beyond(ranks, len(self._steps))

    def _excess(self, ranks: Ints) -> float:
        return float(self._steps @ (self._beyond(ranks) - self._floors))


def _minimise(
    stays: Floats,
    costs: Floats,
    start: Ints,
    found: Callable[[Ints], None],
    bounded: Callable[[float], None] = lambda _: None,
) -> float:
    """A lower bound on the sum of the loads' slots' `costs`. Plans and bounds are told as they come.

    The paper's rows (3) and (4) keep each pair of overlapping loads apart, with N²K variables. Loads that
    overlap in pairs are all in stock at some one moment, so a row for each slot and moment says the same,
    needs only the variables x(i, k), and has a far tighter relaxation.
    """
    loads, slots = len(stays), len(costs)
    one_slot_each = sparse.kron(sparse.eye(loads), np.ones((1, slots)))  # (2)
    moments = _fullest_moments(stays)[:, None]
    in_stock = sparse.csr_array((stays[:, 0] <= moments) & (moments < stays[:, 1]), dtype=float)
    rows = sparse.vstack([one_slot_each, sparse.kron(in_stock, sparse.eye(slots))], format="csr")
    rows.eliminate_zeros()
    row_floor = (np.arange(rows.shape[0]) < loads).astype(float)
    size = loads * slots
    columns = np.arange(size, dtype=np.int32)

    def improved(values: Any) -> None:
        found(np.reshape(values, (loads, slots)).argmax(axis=1))

    highs = highspy.Highs()  # type: ignore[no-untyped-call]
    highs.silent()
    for option, value in {"mip_rel_gap": 0.0, "mip_abs_gap": 1e-6}.items():
        highs.setOptionValue(option, value)
    highs.addVars(size, np.zeros(size), np.ones(size))
    highs.changeColsCost(size, columns, np.tile(costs, loads))  # (1)
    highs.changeColsIntegrality(size, columns, np.ones(size, np.uint8))  # (5)
    highs.addRows(
        len(row_floor), row_floor, np.ones(len(row_floor)), rows.nnz, rows.indptr, rows.indices, rows.data
    )
    highs.setSolution(size, columns, (start[:, None] == np.arange(slots)).ravel().astype(float))
    highs.cbMipImprovingSolution.subscribe(lambda event: improved(event.data_out.mip_solution))
    highs.cbMipInterrupt.subscribe(lambda event: bounded(event.data_out.mip_dual_bound))
    highs.run()
    if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
        return -math.inf
    improved(highs.getSolution().col_value)
    return float(highs.getInfo().mip_dual_bound)


def loads_beyond(ranks: Ints, slots: int) -> Ints:
    """For each rank, how many loads have that rank or a higher one."""
    return np.bincount(ranks, minlength=slots)[::-1].cumsum()[::-1]


def program_size(stays: Floats, slots: int) -> int:
    """The number of nonzero coefficients in the program, found without building it."""
    first, last = _fullest_moments(stays).searchsorted(stays).T
    return int(len(stays) + (last - first).sum()) * slots


def _fullest_moments(stays: Floats) -> Floats:
    """The last arrival before each departure. At any other moment the stock is part of one of theirs."""
    arrivals = np.sort(stays[:, 0])
    return np.unique(arrivals[arrivals.searchsorted(stays[:, 1]) - 1])
