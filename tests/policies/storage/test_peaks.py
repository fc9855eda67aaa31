"""The peaks of a set of slots, against every choice of moments and every choice of loads."""

from itertools import product

import numpy as np
import pytest

from asrsd_policies._solvers.duration_of_stay.peaks import peak_chances, staying

MOMENTS = np.arange(1.0, 6.0)


def case(seed):
    """Ten loads, whether each is there at each moment, and the room in two sets of slots."""
    random = np.random.default_rng(seed)
    arrivals = random.uniform(0, 5, 10)
    stays = np.column_stack([arrivals, arrivals + random.uniform(0.3, 3, 10)])
    present = (stays[:, :1] <= MOMENTS) & (stays[:, 1:] > MOMENTS)
    return stays, present, np.sort(random.integers(1, 4, (2, len(MOMENTS)))).astype(float)


def choices(count):
    return np.array(list(product([False, True], repeat=count)))


@pytest.mark.parametrize("seed", range(5))
def test_a_chance_is_the_share_of_all_choices_of_moments_that_include_it(seed):
    stays, present, rooms = case(seed)
    doubts, odds, picks = np.array([0.5, 2.0]), np.linspace(0.2, 1, 5), choices(5)
    found = peak_chances(staying(stays, np.ones(10), MOMENTS), rooms, doubts, odds)
    for chances, room, doubt in zip(found, rooms, doubts, strict=True):
        turned_away = np.array([present[:, pick].any(axis=1).sum() - room[pick].sum() for pick in picks])
        weights = np.exp(turned_away / doubt) * [odds[pick].prod() for pick in picks]
        assert chances == pytest.approx(weights @ picks / weights.sum())


@pytest.mark.parametrize("seed", range(5))
def test_without_doubt_the_peaks_turn_away_as_many_as_the_best_plan(seed):
    stays, present, rooms = case(seed)
    plans, odds = choices(10).astype(int), np.array([1e-3, 1e-6, 1e-12, 1e-24, 1e-48])  # These break ties.
    found = peak_chances(staying(stays, np.ones(10), MOMENTS), rooms, np.full(2, 1e-3), odds)
    for peaks, room in zip(found > 0.5, rooms, strict=True):
        most_held = plans[(plans @ present <= room).all(axis=1)].sum(axis=1).max()
        assert present[:, peaks].any(axis=1).sum() - room[peaks].sum() == 10 - most_held
