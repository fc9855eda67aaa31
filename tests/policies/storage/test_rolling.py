"""The prices that a rolling plan gives."""

import numpy as np
import pytest

from asrsd_policies._solvers.duration_of_stay.heuristics import greedy_path, grh, longest_path
from asrsd_policies._solvers.duration_of_stay.rolling import displaced, rents

EXAMPLE = np.array([[1, 2], [1, 3], [3, 4], [2, 5]], float)
MOMENTS = np.array([1.0, 2.0, 3.0, 4.0])


def lost(free_from, path):
    return [row.tolist() for row in displaced(EXAMPLE, np.array(free_from, float), MOMENTS, path)]


def test_a_slot_loses_the_loads_of_the_best_path_that_come_while_it_is_taken():
    # GBH's first slot takes loads 1 and 4, and its second 2 and 3. Nothing is left for the third.
    assert lost([0, 0, 0], longest_path) == [[0, 1, 1, 2], [0, 1, 1, 2], [0, 0, 0, 0]]
    # GRH's takes 1 and 3. Loads 2 and 4 overlap, so the third slot is wanted as well.
    assert lost([0, 0, 0], greedy_path) == [[0, 1, 1, 2], [0, 0, 1, 1], [0, 0, 1, 1]]


def test_an_occupied_slot_takes_only_loads_that_come_after_it_empties():
    assert lost([np.inf, 0, 0], longest_path)[2] == [0, 1, 1, 2]
    assert lost([3, 0, 0], longest_path)[2] == [0, 1, 1, 1]


def test_the_greedy_path_is_what_grh_puts_in_the_nearest_slot():
    random = np.random.default_rng(0)
    arrivals = np.sort(random.integers(0, 60, 200)).astype(float)
    stays = np.column_stack([arrivals, arrivals + random.integers(1, 9, 200)])
    assert greedy_path(*stays.T) == np.flatnonzero(grh(stays) == 0).tolist()


def test_rent_is_the_travel_that_the_displaced_loads_add():
    # Two loads move from a slot at 10 s to one at 14 s, and that moves one on to a slot at 20 s.
    assert rents(np.array([[2.0], [1.0]]), np.array([10.0, 14.0, 20.0])).ravel() == pytest.approx([14, 6, 0])
