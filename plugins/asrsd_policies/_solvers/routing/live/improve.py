"""Good routes without a search. Each step here is one assignment problem, and takes microseconds."""

import math
from collections.abc import Iterable
from functools import cache
from itertools import combinations

import numpy as np
from scipy.optimize import linear_sum_assignment

from asrsd_policies._solvers.arrays import Floats, Ints
from asrsd_policies._solvers.routing.live.ordering import in_order
from asrsd_policies._solvers.routing.live.work import FETCH, Route, Waiting

TIE_S = 1e-7
_BARRED = 1e6
MOST_ROUNDS = 3
MOST_STEPS_EXCHANGED, EXCHANGES_TRIED = 24, 12


def relax(work: Waiting, favoured: Iterable[tuple[int, int]] = ()) -> tuple[float, Route | None]:
    """The cheapest moves if their order were free, which is the paper's program without rows (6) and (9).

    Gives their cost, a lower bound unless some cells are `favoured`, and a route that is made from them.
    """
    table = work.table
    costs = table.costs
    if favoured := list(favoured):
        costs = costs.copy()
        costs[tuple(zip(*favoured, strict=True))] -= work.onward[np.isfinite(work.onward)].max()
    rows = np.repeat(np.arange(len(costs)), table.supply.astype(np.intp))
    columns = np.repeat(np.arange(costs.shape[1]), table.lower.astype(np.intp))
    picks = columns[linear_sum_assignment(costs[rows][:, columns])[1]]
    bound = float(table.costs[rows, picks].sum())
    _break_tours(work, rows, picks)
    return bound, route_of(work, list(zip(rows.tolist(), picks.tolist(), strict=True)))


def route_of(work: Waiting, cells: list[tuple[int, int]]) -> Route | None:
    """A feasible route that makes these moves, or as many of them as it can."""
    least = sum([work.table.costs.item(cell) for cell in cells])
    routes: list[Route] = []
    refills = any(row < len(work.retrievals) and column < work.first_slot for row, column in cells)
    for make_room in (False, True)[: 1 + refills]:
        routes.append(route := in_order(work, cells, make_room))
        if work.cost(route) <= least + TIE_S:
            return route
    return cheapest(work, [improved(work, route) for route in routes])


def cheapest(work: Waiting, routes: Iterable[Route | None]) -> Route | None:
    """The first that no other beats. None if none is feasible."""
    best, least = None, math.inf
    for route in routes:
        if route and (cost := work.cost(route)) < least - TIE_S:
            best, least = route, cost
    return best


def _break_tours(work: Waiting, rows: Ints, picks: Ints) -> None:
    """Splice each tour into the route, by the cheapest exchange of two moves (Karp's patching)."""
    costs, count = work.table.costs, len(work.retrievals)
    follower, seen = picks[:count].tolist(), set()
    for first in range(count):
        path, slot = [], first
        while slot < count and slot not in seen:
            seen.add(slot)
            path.append(slot)
            slot = follower[slot]
        if slot not in path:
            continue
        tour = np.array(path[path.index(slot) :])
        # Rows that belong to a later tour will do too: the two become one, which is broken in its turn.
        others = picks < work.first_slot
        others[tour] = False
        rest = np.flatnonzero(others)
        extra = costs[tour][:, picks[rest]] + costs[:, picks[tour]][rows[rest]].T
        extra -= costs[tour, picks[tour]][:, None] + costs[rows[rest], picks[rest]]
        inside, outside = divmod(int(extra.argmin()), len(rest))
        pair = [tour[inside], rest[outside]]
        picks[pair] = picks[pair[::-1]]
        follower = picks[:count].tolist()


def improved(work: Waiting, route: Route) -> Route | None:
    """Choose the slots afresh for this order, then the retrievals' turns for those slots, and so on."""
    cost = work.cost(route)
    for _ in range(MOST_ROUNDS):
        before = cost
        for change in (_best_slots, _best_odd_turns, _best_even_turns, _best_exchange):
            if (changed := change(work, route)) and (new := work.cost(changed)) < cost - TIE_S:
                route, cost = changed, new
        if not cost < before:
            break
    return route if cost < math.inf else None


def repaired(work: Waiting, left: Route) -> Route | None:
    """The rest of an earlier route, with the jobs that have come since. A slot that is gone is -1."""
    stores = [store for store, _ in left if store != FETCH]
    fetched = {slot for store, slot in left if store == FETCH}
    route = [*left]
    route += [(store, -1) for store in range(len(work.stores)) if store not in stores]
    route += [(FETCH, slot) for slot in range(len(work.retrievals)) if slot not in fetched]
    route = _in_conveyor_order(work, route)  # A load that was lifted off and put back has another place.
    if any(slot < 0 for _, slot in route):
        return (placed := _best_slots(work, route)) and improved(work, placed)
    return improved(work, route)


def _in_conveyor_order(work: Waiting, route: Route) -> Route:
    """The same trips, each made with the load that is then at the front."""
    loads: dict[int, list[int]] = {}
    for number, store in reversed(list(enumerate(work.stores))):
        loads.setdefault(store.hub, []).append(number)
    return [(k if k == FETCH else loads[work.stores[k].hub].pop(), slot) for k, slot in route]


def _best_slots(work: Waiting, route: Route) -> Route | None:
    turns = [turn for turn, (store, _) in enumerate(route) if store != FETCH]
    if not turns:
        return None
    emptied = np.zeros(work.slots, np.intp)
    for turn, (store, slot) in enumerate(route):
        if store == FETCH:
            emptied[slot] = turn
    columns = _columns(work, route)
    costs = work.storing[[work.stores[route[turn][0]].run for turn in turns]]
    costs += work.onward[: work.slots, [columns[turn + 1] for turn in turns]].T
    costs[np.array(turns)[:, None] < emptied] = np.inf
    if (slots := _assigned(costs)) is None:
        return None
    route = list(route)
    for turn, slot in zip(turns, slots, strict=True):
        route[turn] = route[turn][0], slot
    return route


def _best_odd_turns(work: Waiting, route: Route) -> Route | None:
    return _best_turns(work, route, 1)


def _best_even_turns(work: Waiting, route: Route) -> Route | None:
    return _best_turns(work, route, 0)


def _best_turns(work: Waiting, route: Route, parity: int) -> Route | None:
    """Take out every other retrieval of each streak, and put them back in the best gaps, one to a gap."""
    kept: Route = []
    taken, streak = [], 0
    for step in route:
        streak = streak + 1 if step[0] == FETCH else 0
        if streak and streak % 2 == parity:
            taken.append(step[1])
        else:
            kept.append(step)
    if not taken:
        return None
    hubs = [work.slots + retrieval.hub for retrieval in work.retrievals]
    places, columns = _places(work, kept), _columns(work, kept)
    costs = work.onward[:, taken][places].T + work.onward[[hubs[slot] for slot in taken]][:, columns]
    straight = work.onward[places, columns]
    costs -= np.where(straight < np.inf, straight, 0)
    needed = {slot: turn for turn, (store, slot) in enumerate(kept) if store != FETCH}
    costs[np.arange(len(places)) > np.array([needed.get(slot, len(kept)) for slot in taken])[:, None]] = (
        np.inf
    )
    routes = []
    # If the first cycle must have a retrieval, that goes in one of the first two gaps.
    for filled in (0, 1)[: len(places)] if work.must == "retrieve" else (None,):
        forced = costs if filled is None else costs - _BARRED * (np.arange(len(places)) == filled)
        if (gaps := _assigned(forced)) is not None:
            routes.append(route := list(kept))
            for gap, slot in sorted(zip(gaps, taken, strict=True), reverse=True):
                route.insert(gap, (FETCH, slot))
    return cheapest(work, routes)


def _best_exchange(work: Waiting, route: Route) -> Route | None:
    """Let two neighbouring stretches change places. Only this changes which conveyor is served when."""
    count = min(len(route), MOST_STEPS_EXCHANGED) + 1
    # [a, b] from where gap a begins to where gap b ends. Gap g is the one before step g.
    joins = np.minimum(work.onward[_places(work, route)[:count]][:, _columns(work, route)[:count]], _BARRED)
    extra = joins - joins.diagonal()[:, None]
    a, b, c = _triples(count)
    gains = extra[a, b] + extra[b, c] + extra[c, a]
    routes = []
    for n in gains.argsort(kind="stable")[:EXCHANGES_TRIED].tolist():
        if gains[n] < -TIE_S:
            first, second = route[a[n] : b[n]], route[b[n] : c[n]]
            changed = _in_conveyor_order(work, [*route[: a[n]], *second, *first, *route[c[n] :]])
            routes.append(_best_slots(work, changed) or changed)
    return cheapest(work, routes)


@cache
def _triples(count: int) -> Ints:
    return np.array(list(combinations(range(count), 3)), np.intp).reshape(-1, 3).T


def _places(work: Waiting, route: Route) -> list[int]:
    """The row of `onward` at which the crane starts, and at which each step leaves it."""
    ends = [work.slots + work.retrievals[slot].hub if k == FETCH else slot for k, slot in route]
    return [work.slots + work.start, *ends]


def _columns(work: Waiting, route: Route) -> list[int]:
    """The column of `onward` that leads to each step, and to the end."""
    return [*[slot if k == FETCH else work.first_hub + work.stores[k].hub for k, slot in route], -1]


def _assigned(costs: Floats) -> list[int] | None:
    """Each row's column, or None if some row can have none."""
    try:
        columns: list[int] = linear_sum_assignment(costs)[1].tolist()
    except ValueError:
        return None
    return columns if len(columns) == len(costs) else None
