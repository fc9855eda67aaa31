"""Rows that every feasible plan obeys, found when a fractional answer breaks them."""

import heapq
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence

from asrsd_policies._solvers.routing.table import Block, Cut, Flows, MoveTable, links

BROKEN_BY = 1e-4
FEW_SLOTS = 10


def within(slots: Iterable[int]) -> Block:
    """The dual commands among these retrieval points."""
    ordered = tuple(sorted(slots))
    return ordered, ordered


def tours(table: MoveTable, flows: Flows) -> list[Cut]:
    return [_no_tour(table, slots) for slots in _tours(_among_retrievals(table, flows))]


def _among_retrievals(table: MoveTable, flows: Flows) -> Flows:
    return {pair: value for pair, value in links(table, flows).items() if pair[0] < table.retrievals}


def _no_tour(table: MoveTable, slots: list[int]) -> Cut:
    """Row (9). For many slots it is sparser to say the same thing as: one of them picks something else."""
    if len(slots) <= FEW_SLOTS:
        return Cut((within(slots),), upper=len(slots) - 1)
    others = tuple(sorted(set(range(len(table.upper))).difference(slots)))
    return Cut(((tuple(sorted(slots)), others),), lower=1)


def _tours(among: Flows) -> Iterator[list[int]]:
    """Sets that break (9). Merge the two most tightly linked groups again and again, and test each."""
    near: dict[int, dict[int, float]] = defaultdict(dict)
    for (i, j), value in among.items():
        near[i][j] = near[j][i] = value
    members = {i: [i] for i in near}
    slack = dict.fromkeys(near, 0.0)
    heap = [(-value, i, j) for (i, j), value in among.items()]
    heapq.heapify(heap)
    while heap:
        _, i, j = heapq.heappop(heap)
        if i not in near or j not in near:
            continue
        members[i] += members.pop(j)
        slack[i] += slack[j] + 1 - near[i].pop(j)
        if slack[i] < -BROKEN_BY:
            yield list(members[i])
            slack[i] = 0.0
        for k, value in near.pop(j).items():
            if k != i:
                del near[k][j]
                near[i][k] = near[k][i] = near[i].get(k, 0.0) + value
                heapq.heappush(heap, (-near[i][k], i, k))


def first_retrieval(table: MoveTable, flows: Flows, start: int) -> list[Cut]:
    """Row (6): the first retrieval follows the row `start`, or a store into an opening."""
    rows = (*range(table.retrievals, table.slots), start)
    value = sum(
        flow
        for (i, j), flow in flows.items()
        if j < table.retrievals and (i == start or table.retrievals <= i < table.slots)
    )
    if not table.retrievals or value >= 1 - BROKEN_BY:
        return []
    return [Cut(((rows, tuple(range(table.retrievals))),), lower=1)]


def last_store(table: MoveTable, flows: Flows, endings: tuple[int, ...], unused: Sequence[int]) -> list[Cut]:
    """Rows (A6) and (A7): the last store goes on to an ending, or fetches from a slot that stays empty.

    `unused` has the column by which each retrieval's slot stays empty. The paper's z(j) is at most that, and
    at most the dual commands into j. Putting the smaller in place of each z gives a row that half a z
    cannot satisfy, as it does the printed one.
    """
    into = [0.0] * len(table.upper)
    for (i, j), value in flows.items():
        if i < table.slots:
            into[j] += value
    empty = [flows.get(cell, 0.0) for cell in enumerate(unused)]
    if sum(into[j] for j in endings) + sum(map(min, into, empty)) >= 1 - BROKEN_BY:
        return []
    fetched = tuple(j for j in range(table.retrievals) if into[j] < empty[j])
    left_empty = tuple(j for j in range(table.retrievals) if into[j] >= empty[j])
    blocks = (tuple(range(table.slots)), (*fetched, *endings)), (left_empty, tuple(sorted(set(unused))))
    return [Cut(blocks, lower=1)]


def blossoms(table: MoveTable, flows: Flows) -> list[Cut]:
    """Edmonds' 2-matching rows, which hold since a slot is in at most two dual commands.

    A handle is a connected set of fractional links, and its teeth are the whole links that leave it.
    """
    among = _among_retrievals(table, flows)
    handle_of: dict[int, list[int]] = {}
    for (i, j), value in among.items():
        if value < 1 - BROKEN_BY:
            first, second = handle_of.setdefault(i, [i]), handle_of.setdefault(j, [j])
            if first is not second:
                first += second
                handle_of.update(dict.fromkeys(second, first))
    cuts = []
    for handle in (set(handle) for slot, handle in handle_of.items() if slot == handle[0]):
        teeth = [pair for pair in among if (pair[0] in handle) != (pair[1] in handle)]
        inside = sum(value for (i, j), value in among.items() if i in handle and j in handle)
        upper = len(handle) + len(teeth) // 2
        if len(teeth) % 2 and inside + len(teeth) > upper + BROKEN_BY:
            cuts.append(Cut((within(handle), *map(within, teeth)), upper=upper))
    return cuts
