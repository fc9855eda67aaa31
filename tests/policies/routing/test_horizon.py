"""The live solver against trying every schedule."""

import math
from itertools import product

import numpy as np
import pytest

from asrsd_policies._solvers.routing.horizon import NO_SLOT, STRAIGHT, Trip, schedule


def random_trips(seed):
    rng = np.random.default_rng(seed)
    waiting, trips = rng.integers(3), []
    for slots in [NO_SLOT, *(rng.permutation(4)[: rng.integers(1, 5)] for _ in range(rng.integers(1, 4)))]:
        # Low slots are cheap for every store, so that they are contested.
        costs = rng.integers(6, size=(len(slots), waiting + 1)) + 3.0 * slots[:, None]
        trips.append(Trip(slots, np.where(rng.random(costs.shape) < 0.1, math.inf, costs)))
    return trips


def feasible_costs(trips):
    waiting = trips[0].costs.shape[1] - 1
    found = {}
    for ways in product(range(STRAIGHT, waiting), repeat=len(trips)):
        taken = [j for j in ways if j != STRAIGHT]
        if len(set(taken)) < len(taken) or (waiting and not taken):
            continue
        for rows in product(*(range(len(trip.slots)) for trip in trips)):
            slots = tuple(trip.slots[row] for trip, row in zip(trips, rows, strict=True))
            cost = sum(trip.costs[row, j] for trip, row, j in zip(trips, rows, ways, strict=True))
            if len(set(slots)) == len(slots) and cost < math.inf:
                found[slots, ways] = cost
    return found


@pytest.mark.parametrize("hurried", [False, True])
def test_the_schedule_is_feasible_and_the_optimum_lies_between_its_bound_and_its_cost(hurried):
    gaps, impossible = 0, 0
    for seed in range(300):
        trips = random_trips(seed)
        found, costs = schedule(trips, lambda _: hurried), feasible_costs(trips)
        if not costs:
            assert found is None
            impossible += 1
            continue
        assert costs[tuple(found.slots), tuple(found.retrievals)] == found.cost
        assert found.bound <= min(costs.values()) <= found.cost
        gaps += found.bound < found.cost
    assert impossible
    assert bool(gaps) == hurried
