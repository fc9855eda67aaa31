"""Local search on a rounded plan, which tends to be right but for a few long links.

Two chains can trade their tails. And apart from its two ends, a chain costs the sum of its links whichever
way they run, so it is a travelling salesman's path: Lin and Kernighan's sequences of reversals shorten it.
"""

import time

import numpy as np

from asrsd_policies._solvers.arrays import Floats, Ints
from asrsd_policies._solvers.routing.offline.batch import PaperBatch, travel
from asrsd_policies._solvers.routing.offline.rounding import connect

LONGEST_LINKS = 6
FIRST_STEPS = 3
DEPTH = 12


def polish(batch: PaperBatch, picks: Ints, deadline_s: float) -> Ints:
    """A feasible plan that is no dearer."""
    traded = picks.copy()
    while time.monotonic() < deadline_s and _trade_tails(batch, traded):
        pass
    connect(batch, traded)
    picks = min(traded, picks.copy(), key=batch.cost)
    for chain in batch.chains(picks):
        if len(chain) > 3 and time.monotonic() < deadline_s:
            _reorder(batch, picks, chain, deadline_s)
    return picks


def _trade_tails(batch: PaperBatch, picks: Ints) -> bool:
    """Let rows of different chains swap columns where that saves travel, and say whether any did.

    A chain's first retrieval counts as picked by a row that costs nothing. One spare such row, which
    picks `back`, lets a chain split.
    """
    chains, slots = batch.chains(picks), batch.slots
    chain_of = np.empty(slots + 1, np.intp)
    for number, chain in enumerate(chains):
        chain_of[chain] = number
    chain_of[-1] = chain_of[picks[-1]] if picks[-1] < batch.retrievals else -1
    singles = [chain[0] for chain in chains if chain[0] < batch.retrievals and chain[0] != picks[-1]]
    chain_of = np.concatenate([chain_of, chain_of[singles], [-2]])
    columns = np.array([*picks, *singles, batch.back])
    # Only a row that picks a retrieval need be the first of a pair.
    firsts = np.flatnonzero(columns < batch.retrievals)
    table = np.vstack([batch.costs, np.where(np.arange(batch.unused + 1) <= batch.back, 0, np.inf)])
    rows = np.minimum(np.arange(len(columns)), slots + 1)
    now = table[rows, columns]
    extra = table[rows[firsts]][:, columns] + table[:, columns[firsts]][rows].T - now - now[firsts, None]
    extra[chain_of[firsts, None] == chain_of] = np.inf
    seconds, least = extra.argmin(axis=1), extra.min(axis=1)
    touched: set[int] = set()
    for k in least.argsort(kind="stable")[: np.count_nonzero(least < -1e-9 * now.max())]:
        pair = [firsts[k], seconds[k]]
        if touched.isdisjoint(chain_of[pair]):
            touched.update(chain_of[pair])
            columns[pair] = columns[pair[::-1]]
    picks[:] = columns[: slots + 1]
    return bool(touched)


def _reorder(batch: PaperBatch, picks: Ints, chain: list[int], deadline_s: float) -> None:
    from_opening = chain[0] >= batch.retrievals
    slots, ending = np.array(chain[from_opening:]), picks[chain[-1]]
    # The row, if any, that picks the chain's first retrieval.
    lead = chain[0] if from_opening else batch.slots if picks[-1] == chain[0] else None
    times = _closed(
        travel(batch.points[slots][:, None], batch.points[slots]),
        (0 if lead is None else batch.costs[lead, slots]) - batch.fetch[slots],
        batch.costs[slots, ending] - batch.way_in[slots],
    )
    slots = slots[_shortened(times, deadline_s)]
    picks[slots] = [*slots[1:], ending]
    if lead is not None:
        picks[lead] = slots[0]


def _closed(between: Floats, to_start: Floats, to_end: Floats) -> Floats:
    """The path as a tour: two more points stand for its end and its start, and nothing can part them."""
    times = np.pad(between, (0, 2))
    times[-2, :-2] = times[:-2, -2] = to_end - to_end.min()
    times[-1, :-2] = times[:-2, -1] = to_start - to_start.min()
    times[-2, -1] = times[-1, -2] = -len(times) * times.max()
    return times


def _shortened(times: Floats, deadline_s: float) -> Ints:
    """The path's points from start to end, once no attack on its longest links gains."""
    tour, least_gain = np.arange(len(times)), 1e-9 * times.max()
    while time.monotonic() < deadline_s:
        longest = times[tour, np.roll(tour, 1)].argsort()[::-1][:LONGEST_LINKS]
        paths = (np.roll(tour, -link)[::way] for link in longest for way in (1, -1))
        attempts = (_reversals(times, path, rank) for path in paths for rank in range(FIRST_STEPS))
        better = next((path for gain, path in attempts if gain > least_gain), None)
        if better is None:
            break
        tour = better
    tour = np.roll(tour, -int(tour.argmax()))
    return tour[1:-1] if tour[-1] == len(tour) - 2 else tour[:1:-1]


def _reversals(times: Floats, path: Ints, rank: int) -> tuple[float, Ints]:
    """Open the tour before `path[0]`, and keep joining that loose end to a point within, reversing the rest.

    The first step is the best but `rank`, and the others are the best. Gives the best tour passed on the way.
    """
    best, gain = (0.0, path), times[path[0], path[-1]]
    joined = np.zeros(len(times), bool)
    for _ in range(DEPTH):
        new = times[path[0], path[2:]]
        gains = np.where((new < gain) & ~joined[path[2:]], times[path[1:-1], path[2:]] - new, -np.inf)
        step = gains.argsort()[-1 - rank] if rank else gains.argmax()
        if gains[step] == -np.inf:
            break
        joined[path[step + 2]], gain, rank = True, gain + gains[step], 0
        path = np.concatenate([path[step + 1 :: -1], path[step + 2 :]])
        if (closed := gain - times[path[0], path[-1]]) > best[0]:
            best = closed, path
    return best
