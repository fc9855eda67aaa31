"""The linear relaxation on HiGHS, over the few cells of the table that matter.

Cells are priced in as they are needed and rows are added as they are broken, always from the last basis.
"""

import math
from collections.abc import Iterable, Sequence

import highspy
import numpy as np

from asrsd_policies._solvers.arrays import Bools, Floats, Ints
from asrsd_policies._solvers.routing.table import Block, Cut, Flows, MoveTable

NEIGHBOURS = 5
DEAREST = 1e3
"""Costs are scaled to this, so that HiGHS's tolerances mean the same in any unit of time."""
PENALTY = 1e7
"""For missing a row. It keeps every branch feasible, so that there are always prices."""
OPTIONS: dict[str, bool | int | str] = {
    "output_flag": False,
    "presolve": "off",
    "simplex_scale_strategy": 0,
    # Devex: steepest edge works out its weights again after every change, which outlasts most solves.
    "simplex_dual_edge_weight_strategy": 1,
}


class Relaxation:
    """HiGHS has a row for each of the table's rows, then its columns, then each sum of blocks."""

    def __init__(self, table: MoveTable, likely: Bools, ceiling: float) -> None:
        """`ceiling` is the cost of some feasible plan."""
        self._table = table
        height, width = table.costs.shape
        # A cell that costs more than that plan leaves room for is never picked, so it can be made cheaper.
        # Otherwise one very far slot would set the scale, and hide the differences between all the others.
        allowed = np.isfinite(table.costs)
        least = np.nan_to_num(table.costs.min(axis=1), posinf=0)
        room = 2 * max(ceiling - table.constant - float(least @ table.supply), 0)
        costs = np.minimum(table.costs, least[:, None] + room, where=allowed, out=table.costs.copy())
        self._unit = (float(np.abs(costs).max(where=allowed, initial=0)) or 1.0) / DEAREST
        self._costs = costs / self._unit
        self._highs = highs = highspy.Highs()  # type: ignore[no-untyped-call]
        for option, value in OPTIONS.items():
            highs.setOptionValue(option, value)
        self._lower: Floats = np.r_[table.supply, table.lower]
        self._upper: Floats = np.r_[table.supply, table.upper]
        highs.addRows(height + width, self._lower, self._upper, 0, [], [], [])
        self._row_of: dict[tuple[Block, ...], int] = {}
        # The rows that hold for good, those of this branch, and those that can be missed at a penalty.
        self._limits: dict[int, tuple[float, float]] = {}
        self._branches: list[int] = []
        self._elastic: set[int] = set()
        # For each block, HiGHS's row and the part of the table that it covers.
        self._owner = np.empty(0, np.intp)
        self._block_rows, self._block_columns = np.empty((0, height), bool), np.empty((0, width), bool)
        # For each of HiGHS's columns, its cell; -1 for a penalty.
        self._i, self._j = np.empty(0, np.intp), np.empty(0, np.intp)
        self._present = np.zeros((height, width), bool)
        self._duals = np.zeros(height + width)
        self._add_cells(likely & allowed)
        if (table.lower == table.upper).all():  # No move is always open, so a branch may bar them all.
            self._add_penalties(range(height + width))

    def solve(self, time_left_s: float) -> tuple[float, Flows] | None:
        """The optimum over the present cells and rows, or None if the time ran out."""
        highs = self._highs
        highs.setOptionValue("time_limit", highs.getRunTime() + max(time_left_s, 0.0))
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            return None
        solution = highs.getSolution()
        self._duals, values = np.array(solution.row_dual), np.array(solution.col_value)
        used = np.flatnonzero((values > 1e-7) & (self._i >= 0))
        cells = zip(self._i[used].tolist(), self._j[used].tolist(), strict=True)
        value = self._table.constant + self._unit * highs.getObjectiveValue()
        return value, dict(zip(cells, values[used].tolist(), strict=True))

    def price(self) -> tuple[float, bool]:
        """A bound over *all* cells, and whether any were worth adding.

        The bound is Lagrangian, so it holds for any prices, however inexact HiGHS's are.
        """
        height, width = self._costs.shape
        duals = np.zeros(len(self._lower))
        duals[: len(self._duals)] = self._duals
        limits: Floats = np.where(duals > 0, self._lower, self._upper)
        duals[np.isinf(limits)] = limits[np.isinf(limits)] = 0
        weights = duals[self._owner]
        active = np.flatnonzero(weights)
        reduced = self._costs - duals[height : height + width]
        if len(active):
            reduced -= self._block_rows[active].T @ (weights[active, None] * self._block_columns[active])
        picking = self._table.supply > 0
        bound = float(
            duals[height:] @ limits[height:] + reduced.min(axis=1)[picking] @ self._table.supply[picking]
        )
        # The best absent cell of each row and of each column is added, if it would lower the cost.
        reduced -= duals[:height, None]
        reduced[self._present] = 0
        wanted = np.zeros_like(self._present)
        wanted[np.arange(height), reduced.argmin(axis=1)] = True
        wanted[reduced.argmin(axis=0), np.arange(width)] = True
        wanted &= reduced < -1e-7
        if added := bool(wanted.any()):
            self._add_cells(wanted)
        return self._table.constant + self._unit * bound, added

    def cut(self, cuts: list[Cut]) -> bool:
        """Add rows for good, and say whether any was new."""
        self._add_rows(cut.blocks for cut in cuts)
        new = False
        for cut in cuts:
            row = self._row_of[cut.blocks]
            if row not in self._limits:
                new, self._limits[row] = True, (cut.lower, cut.upper)
                self._limit(row, max(cut.lower, self._lower[row]), min(cut.upper, self._upper[row]))
        return new

    def branch(self, rules: list[Cut]) -> None:
        """Put these rules in place of the last branch's."""
        self._add_rows(rule.blocks for rule in rules)
        for row in self._branches:
            self._limit(row, *self._limits.get(row, (-math.inf, math.inf)))
        self._branches = [self._row_of[rule.blocks] for rule in rules]
        for row, rule in zip(self._branches, rules, strict=True):
            self._limit(row, rule.lower, rule.upper)

    def _limit(self, row: int, lower: float, upper: float) -> None:
        self._lower[row], self._upper[row] = lower, upper
        self._highs.changeRowBounds(row, lower, upper)
        if lower > -math.inf and row not in self._elastic:
            self._add_penalties([row])

    def _add_penalties(self, rows: Sequence[int]) -> None:
        count = len(rows)
        self._elastic.update(rows)
        entries = _packed(np.arange(count), np.array(rows), count)
        self._highs.addCols(
            count, np.full(count, PENALTY), np.zeros(count), np.full(count, math.inf), *entries
        )
        self._i, self._j = np.append(self._i, [-1] * count), np.append(self._j, [-1] * count)

    def _add_rows(self, sums: Iterable[tuple[Block, ...]]) -> None:
        """Give each sum a row, as yet without limits, unless it has one."""
        new = [blocks for blocks in dict.fromkeys(sums) if blocks not in self._row_of]
        if not new:
            return
        first = len(self._lower)
        self._row_of.update({blocks: row for row, blocks in enumerate(new, first)})
        owner = np.array([row for row, blocks in enumerate(new, first) for _ in blocks])
        rows, columns = (np.zeros((len(owner), size), bool) for size in self._costs.shape)
        for b, (block_rows, block_columns) in enumerate(block for blocks in new for block in blocks):
            rows[b, block_rows] = columns[b, block_columns] = True
        block, cell = np.nonzero(rows[:, self._i] & columns[:, self._j] & (self._i >= 0))
        free = np.full(len(new), math.inf)
        self._highs.addRows(len(new), -free, free, *_packed(owner[block] - first, cell, len(new)))
        self._lower, self._upper = np.append(self._lower, -free), np.append(self._upper, free)
        self._owner = np.append(self._owner, owner)
        self._block_rows = np.concatenate([self._block_rows, rows])
        self._block_columns = np.concatenate([self._block_columns, columns])

    def _add_cells(self, wanted: Bools) -> None:
        i, j = np.nonzero(wanted)
        count = len(i)
        block, cell = np.nonzero(self._block_rows[:, i] & self._block_columns[:, j])
        cells = np.concatenate([np.arange(count), np.arange(count), cell])
        rows = np.concatenate([i, len(self._costs) + j, self._owner[block]])
        self._highs.addCols(
            count, self._costs[i, j], np.zeros(count), self._table.supply[i], *_packed(cells, rows, count)
        )
        self._i, self._j = np.append(self._i, i), np.append(self._j, j)
        self._present |= wanted


def _packed(lines: Ints, entries: Ints, count: int) -> tuple[int, Ints, Ints, Floats]:
    """Ones at these places of `count` rows or columns, in HiGHS's compressed form."""
    order = lines.argsort(kind="stable")
    return len(lines), lines[order].searchsorted(np.arange(count)), entries[order], np.ones(len(lines))


def mark_neighbours(cells: Bools, between: Floats) -> None:
    """Mark each slot's nearest retrievals, and each retrieval's nearest slots."""
    for times, marks in ((between, cells), (between.T, cells.T)):
        if count := min(NEIGHBOURS, times.shape[1]):
            nearest = times.argpartition(count - 1, axis=1)[:, :count]
            marks[np.arange(len(times))[:, None], nearest] = True
