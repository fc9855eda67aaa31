"""The form in which both routing problems are written: a table of moves, of which some are picked."""

import math
from itertools import pairwise
from typing import NamedTuple

from asrsd_policies._solvers.arrays import Floats

Flows = dict[tuple[int, int], float]
"""The value of each cell that is above zero."""
Block = tuple[tuple[int, ...], tuple[int, ...]]
"""Some rows and some columns, standing for the sum of the cells where they cross."""


class MoveTable(NamedTuple):
    """Its first rows are the slots, retrieval points first. Its first columns are those retrievals."""

    slots: int
    retrievals: int
    costs: Floats
    """Infinite where a move is barred."""
    constant: float
    supply: Floats
    """How many cells each row picks."""
    lower: Floats
    upper: Floats
    """How often each column may be picked."""


class Cut(NamedTuple):
    blocks: tuple[Block, ...]
    lower: float = -math.inf
    upper: float = math.inf


def links(table: MoveTable, flows: Flows) -> Flows:
    """The dual commands between each pair of slots, whichever comes first."""
    both_ways: Flows = {}
    for (i, j), value in flows.items():
        if j < table.retrievals and i < table.slots:
            pair = (i, j) if i > j else (j, i)
            both_ways[pair] = both_ways.get(pair, 0.0) + value
    return both_ways


def chains(table: MoveTable, flows: Flows, stores: int) -> list[list[int]]:
    """Runs of slots, in which each dual command empties the next, that keep as much of `flows` as they can.

    Links are taken fullest first. Direction waits, since fractional answers often run half each way.
    """
    ending_at = {slot: [slot] for slot in range(table.slots)}
    for (i, j), value in sorted(links(table, flows).items(), key=lambda item: -item[1]):
        first, second = ending_at.get(i), ending_at.get(j)
        if value < 0.25 or not stores:
            break
        if first is None or second is None or first is second:
            continue
        first, second = first if first[-1] == i else first[::-1], second if second[0] == j else second[::-1]
        if min(first[0], second[-1]) >= table.retrievals or (i >= table.retrievals and len(first) > 1):
            continue
        del ending_at[i], ending_at[j]
        ending_at[first[0]] = ending_at[second[-1]] = first + second
        stores -= 1
    return [_oriented(table, path, flows) for end, path in ending_at.items() if end == path[0]]


def _oriented(table: MoveTable, path: list[int], flows: Flows) -> list[int]:
    if max(path[0], path[-1]) >= table.retrievals:
        forwards = path[0] >= table.retrievals
    else:
        forwards = sum(flows.get((i, j), 0) - flows.get((j, i), 0) for i, j in pairwise(path)) >= 0
    return path if forwards else path[::-1]
