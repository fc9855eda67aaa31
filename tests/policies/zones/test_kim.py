"""The continuous rack, against Kim's tables and against sampling."""

import csv
from itertools import combinations

import numpy as np
import pytest

from asrsd_policies._solvers import kim
from asrsd_policies._solvers.partition import best_cuts
from tests.support.data import DATA, needs_data


@needs_data
def test_every_row_of_the_papers_tables_is_met():
    with (DATA / "kim-cycle-times.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 94
    for row in rows:
        shape = float(row["shape"])
        curve = kim.Curve.through(shape, int(row["abc"][:2] or 30) / 100, 0.3)
        if row["policy"] == "full-turnover":
            times = kim.full_turnover(curve)
        else:
            classes = 1 if row["policy"] == "random" else int(row["policy"][0])
            times = kim.class_based(curve, kim.best_boundaries(curve, classes))
        assert times.single / shape**0.5 == pytest.approx(float(row["single"]), abs=0.003), row
        if row["dual"]:
            assert times.dual / shape**0.5 == pytest.approx(float(row["dual"]), abs=0.003), row


@pytest.mark.parametrize("b", [0.001, 0.25, 0.77, 1])
def test_an_even_curve_gives_bozer_and_whites_formulas(b):
    for times in kim.full_turnover(kim.Curve(b)), kim.class_based(kim.Curve(b), np.array([0.4, 1])):
        assert times.single == pytest.approx(1 + b**2 / 3, abs=1e-5)
        assert times.dual == pytest.approx(4 / 3 + b**2 / 2 - b**3 / 30, abs=1e-5)


def test_the_decay_is_the_papers():
    assert kim.Curve.through(0.5, 0.8, 0.3).decay == pytest.approx(6.507, abs=0.002)


def test_the_steepest_curves_reach_the_papers_limit_on_dual_savings():
    times = kim.full_turnover(kim.Curve.through(1, 0.9999, 0.001))
    assert 1 - times.dual / (2 * times.single) == pytest.approx(0.2604, abs=1e-4)


def test_dual_cycles_with_classes_agree_with_sampling():
    rng = np.random.default_rng(1)
    points = rng.random((400_000, 2)) * [1, 0.4]
    reach = points.max(axis=1)
    curve, boundaries = kim.Curve(0.4, 7.0), np.array([0.2, 0.55, 1])
    classes = np.searchsorted(boundaries, reach)
    weights = (np.bincount(classes, np.exp(-7.0 * reach)) / np.bincount(classes))[classes]
    first, second = points[rng.choice(len(points), (2, 400_000), p=weights / weights.sum())]
    sampled = first.max(axis=1) + abs(first - second).max(axis=1) + second.max(axis=1)
    assert kim.class_based(curve, boundaries).dual == pytest.approx(sampled.mean(), rel=0.005)


def test_the_fit_recovers_the_curve_that_products_were_made_from():
    reach = (np.random.default_rng(2).random((20_000, 2)) * [1, 0.5]).max(axis=1)
    space = np.random.default_rng(3).uniform(1, 9, len(reach))
    assert kim.Curve.fitted(0.5, space * np.exp(-5 * reach), space).decay == pytest.approx(5, rel=0.02)


@pytest.mark.parametrize("seed", range(5))
def test_the_cuts_are_those_of_an_exhaustive_search(seed):
    rng = np.random.default_rng(seed)
    sizes = rng.uniform(1, 5, 9)
    moves, travel = sizes * np.sort(rng.exponential(size=9))[::-1], sizes * np.sort(rng.random(9))

    def cost(cuts):
        parts = np.split(np.arange(9), cuts)
        return sum(moves[part].sum() * travel[part].sum() / sizes[part].sum() for part in parts)

    totals = (np.r_[0, values.cumsum()] for values in (sizes, moves, travel))
    assert best_cuts(*totals, 3) == [*min(combinations(range(1, 9), 2), key=cost), 9]
