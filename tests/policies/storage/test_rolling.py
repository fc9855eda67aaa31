"""The prices that a rolling plan gives."""

import numpy as np
import pytest

from asrsd_policies._solvers.duration_of_stay.heuristics import greedy_path, grh, longest_path
from asrsd_policies._solvers.duration_of_stay.rolling import rents, throughputs

EXAMPLE = np.array([[1, 2], [1, 3], [3, 4], [2, 5]], float)


def test_each_slot_serves_the_loads_of_its_path():
    # GBH's first slot takes loads 1 and 4, until time 5, and its second takes 2 and 3, until time 4.
    assert list(throughputs(EXAMPLE, longest_path)) == [2 / 5, 2 / 4]
    # GRH's takes 1 and 3. Loads 2 and 4 overlap, so a third slot is wanted as well.
    assert list(throughputs(EXAMPLE, greedy_path)) == [2 / 4, 1 / 3, 1 / 5]


def test_the_greedy_path_is_what_grh_puts_in_the_nearest_slot():
    random = np.random.default_rng(0)
    arrivals = np.sort(random.integers(0, 60, 200)).astype(float)
    stays = np.column_stack([arrivals, arrivals + random.integers(1, 9, 200)])
    assert greedy_path(*stays.T) == np.flatnonzero(grh(stays) == 0).tolist()


def test_rent_is_the_travel_that_the_displaced_loads_add():
    # Two loads move from a slot at 10 s to one at 14 s, and that moves one on to a slot at 20 s.
    assert rents(np.array([2.0, 1.0]), np.array([10.0, 14.0, 20.0])) == pytest.approx([14, 6, 0])
