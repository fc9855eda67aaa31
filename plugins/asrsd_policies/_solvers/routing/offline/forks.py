"""The paper's batch, for a crane with several forks at one point."""

import time
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from asrsd_policies._solvers.routing.offline.batch import PaperBatch, travel
from asrsd_policies._solvers.routing.tours import TourBatch, TourSearch

MAX_SLOTS = 2000
MAX_OPTIONS = 8_000_000
"""States times forks times places, which bounds a pass's memory to about a gigabyte."""
MAX_TRAIL = 10_000_000


class ForksSolution(NamedTuple):
    moves: list[tuple[str, int | str, int]]
    """Each is a pick or a drop, its slot or station, and its fork."""
    travel: float
    bound: float


def solve(batch: PaperBatch, forks: int, limit_s: float, interrupted: Callable[[], bool]) -> ForksSolution:
    """Search ever more widely. The first route is made whatever the time."""
    until_s, jobs = time.monotonic() + limit_s, batch.stores + batch.retrievals
    if not jobs:
        return ForksSolution([], 0.0, 0.0)
    stations = [batch.entry] * bool(batch.stores) + [batch.exit]
    points = np.concatenate([batch.points, stations])
    home = travel(points, batch.entry if batch.dwell == "input" else batch.exit)[None]
    conveyors = [[0] * batch.stores] if batch.stores else []
    times = travel(points[:, None], points)[None, :, None, :]
    two_way = [bool((batch.entry == batch.exit).all())] * len(conveyors)
    prices = np.zeros((1, batch.slots))
    search = TourSearch(
        TourBatch(forks, [0] * batch.retrievals, conveyors, prices, times, home, home, two_way)
    )
    width, widest = 4, min(MAX_OPTIONS // (forks * len(points)), MAX_TRAIL // (2 * jobs))
    while not search.route or (search.bound < search.cost and width <= widest):
        for _ in search.search(width):
            if search.route and (time.monotonic() >= until_s or interrupted()):
                widest = 0
                break
        width *= 4
    moves, loaded = list[tuple[str, int | str, int]](), [False] * forks
    for fork, place, _ in search.route:
        do = "drop" if loaded[fork] else "pick"
        at = place if place < batch.slots else "output" if loaded[fork] else "input"
        moves.append((do, at, fork + 1))
        loaded[fork] = not loaded[fork]
    return ForksSolution(moves, search.cost, search.bound)
