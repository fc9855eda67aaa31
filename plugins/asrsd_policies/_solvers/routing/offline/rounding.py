"""Feasible plans without search: from nothing, or from a fractional answer.

Dual commands form chains, since each empties the slot that the next may fill. A chain starts at an opening
or at a retrieval made on its own, and must not close into a tour.
"""

import numpy as np

from asrsd_policies._solvers.arrays import Ints
from asrsd_policies._solvers.routing.offline.batch import PaperBatch
from asrsd_policies._solvers.routing.table import Flows, chains


def round_plan(batch: PaperBatch, flows: Flows) -> Ints:
    """Each row's column in a feasible plan that keeps as much of `flows` as it can."""
    picks = np.full(batch.slots + 1, batch.unused)
    picks[-1] = batch.back
    kept = chains(batch.table, flows, batch.stores)
    for chain in kept:
        picks[chain[:-1]] = chain[1:]
    _join(batch, picks, kept)
    _store_the_rest(batch, picks)
    connect(batch, picks)
    return picks


def _join(batch: PaperBatch, picks: Ints, chains: list[list[int]]) -> None:
    """Hang each chain that starts with a single retrieval on the end of another, where that saves travel."""
    alone = batch.costs[:-1, batch.back]
    ends = np.array([chain[-1] for chain in chains], dtype=np.intp)
    left = batch.stores - (batch.slots - len(chains))
    if not left:
        return
    # A new dual command replaces the single store into its own slot, or else the dearest one.
    replaced = np.minimum(alone[ends], np.partition(alone[ends], left - 1)[left - 1])
    starts = [c for c, chain in enumerate(chains) if chain[0] < batch.retrievals]
    group = np.arange(len(chains))
    for c in sorted(starts, key=lambda c: -alone[chains[c][0]]):
        extra = np.where(group == group[c], np.inf, batch.costs[ends, chains[c][0]] - replaced)
        best = extra.argmin()
        if left and extra[best] < 0:
            picks[ends[best]], replaced[best] = chains[c][0], -np.inf
            group[group == group[c]] = group[best]
            left -= 1


def _store_the_rest(batch: PaperBatch, picks: Ints) -> None:
    free = np.flatnonzero(picks == batch.unused)
    left = batch.stores - (batch.slots - len(free))
    picks[free[batch.costs[free, batch.back].argsort(kind="stable")[:left]]] = batch.back


def connect(batch: PaperBatch, picks: Ints) -> None:
    """Add the cheapest trip from the input to the output, if property 3.3 or A.3 calls for one."""
    fetched = picks[picks < batch.retrievals]
    if batch.dwell == "input":
        if batch.retrievals and not (picks[batch.retrievals :] < batch.retrievals).any():
            singles = np.setdiff1d(np.arange(batch.retrievals), fetched)
            picks[-1] = singles[batch.costs[-1, singles].argmin()]
    elif batch.stores and batch.across not in picks and batch.unused not in picks[fetched]:
        singles = np.flatnonzero(picks[:-1] == batch.back)
        extra = batch.costs[singles, batch.across] - batch.costs[singles, batch.back]
        picks[singles[extra.argmin()]] = batch.across
