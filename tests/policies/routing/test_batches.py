"""The exact and anytime solver, against exhaustive search, the paper's loop and known optima."""

import json
import math
from itertools import count

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from asrsd_policies._solvers.routing.offline.batch import ImpossibleBatchError
from asrsd_policies._solvers.routing.offline.polish import polish
from asrsd_policies._solvers.routing.offline.program import solve
from asrsd_policies._solvers.routing.offline.rounding import round_plan
from asrsd_policies._solvers.routing.relaxation import Relaxation
from benchmarks.tanaka_araki_loop import printed_loop
from tests.support.data import DATA, needs_data
from tests.support.routes import as_batch, carry_out, exhaustive, random_case

LAYOUTS = [((1, 0), "input"), ((1, 0), "output"), ((0, 0), "input"), ((0, 0.3), "output")]


@st.composite
def cases(draw, most_retrievals, most_openings):
    # A coarse grid makes ties, and points that coincide.
    point = st.tuples(*[st.integers(0, draw(st.sampled_from([3, 1000])))] * 2)
    retrievals = draw(st.lists(point, max_size=most_retrievals))
    openings = draw(st.lists(point, max_size=most_openings))
    entry, room = draw(point), len(retrievals) + len(openings)
    return {
        "input": entry,
        "output": draw(st.just(entry) | point),
        "dwell": draw(st.sampled_from(["input", "output"])),
        "stores": draw(st.just(room) | st.integers(0, room)),
        "retrievals": retrievals,
        "openings": openings,
    }


def assert_proves(case, optimum):
    solution = solve(as_batch(case))
    assert solution.optimal
    assert carry_out(case, solution.route) == pytest.approx(solution.travel, abs=1e-9)
    assert solution.travel == pytest.approx(optimum, abs=1e-6)


def known(size):
    lines = (DATA / "routing" / f"routing-{size}.jsonl").read_text().splitlines()
    return [case for case in map(json.loads, lines) if case["optimum"] is not None]


@settings(max_examples=300, derandomize=True, deadline=None)
@given(cases(most_retrievals=5, most_openings=3))
def test_small_batches_match_exhaustive_search(case):
    assert_proves(case, exhaustive(case))


@pytest.mark.parametrize(("output", "dwell"), LAYOUTS)
@pytest.mark.parametrize(("stores", "openings"), [(12, 0), (9, 4)])
def test_middling_batches_match_the_printed_loop(output, dwell, stores, openings):
    case = random_case(stores, stores, 12, openings, output, dwell)
    assert_proves(case, printed_loop(case, 60)[0])


@needs_data
@pytest.mark.parametrize("size", ["small", "large"])
def test_known_optima_are_matched(size):
    for case in known(size):
        assert_proves(case, case["optimum"])


@pytest.mark.parametrize("unit", [1e-6, 1e6])
def test_the_unit_of_time_does_not_matter(unit):
    case = random_case(3, 25, 25, 0, output=(0, 0))
    scaled = case | {"retrievals": (np.array(case["retrievals"]) * unit).tolist()}
    solution = solve(as_batch(scaled))
    assert solution.optimal
    assert solution.travel / unit == pytest.approx(solve(as_batch(case)).travel, rel=1e-6)


@pytest.mark.parametrize("far", ["openings", "retrievals"])
def test_one_very_far_slot_hides_no_shorter_route(far):
    for seed in range(10):
        case = random_case(seed, 4, 4, 2)
        case[far].append([1e9, 0])
        solution = solve(as_batch(case))
        assert solution.optimal
        assert solution.travel == pytest.approx(exhaustive(case), abs=1e-6, rel=1e-11)


def test_an_interrupted_search_gives_its_best_route_so_far():
    case, steps = random_case(3, 30, 30, 0, output=(0, 0)), count()
    solution = solve(as_batch(case), interrupted=lambda: next(steps) > 3)
    assert carry_out(case, solution.route) == pytest.approx(solution.travel)
    assert not solution.optimal


def test_stopped_at_any_point_it_gives_a_feasible_route_and_a_true_bound(monkeypatch):
    case = random_case(3, 30, 30, 0, output=(0, 0))
    optimum = 45.55096584  # From the printed loop.
    solve_once, branch, deepest, solutions = Relaxation.solve, Relaxation.branch, [], []
    monkeypatch.setattr(Relaxation, "branch", lambda *both: (deepest.append(len(both[1])), branch(*both)))
    for allowed in (0, 1, 2, 4, 8, 16, 24, 32, 48, math.inf):
        solves = count()

        def until_late(relaxation, time_left_s, solves=solves, allowed=allowed):
            return solve_once(relaxation, time_left_s) if next(solves) < allowed else None

        monkeypatch.setattr(Relaxation, "solve", until_late)
        solutions.append(solution := solve(as_batch(case)))
        assert solution.bound <= optimum + 1e-6
        assert carry_out(case, solution.route) == pytest.approx(solution.travel)
        assert solution.optimal == (solution.travel - solution.bound <= 1e-6)
    assert max(deepest) > 1, "the case should need branching"
    assert solutions[-1].optimal
    assert solutions[-1].travel == pytest.approx(optimum, abs=1e-6)
    assert solutions[0].gap > solutions[len(solutions) // 2].gap > 0


def test_with_no_time_there_is_still_a_route_and_a_gap():
    case = random_case(1, 300, 300, 50)
    solution = solve(as_batch(case), 0)
    assert carry_out(case, solution.route) == pytest.approx(solution.travel)
    assert not solution.optimal
    assert 0 < solution.gap < 0.25


def test_highs_itself_stops_when_the_time_is_up():
    batch = as_batch(random_case(1, 300, 300, 0))
    assert (
        Relaxation(batch.table, np.isfinite(batch.costs), batch.cost(round_plan(batch, {}))).solve(0) is None
    )


@settings(max_examples=150, derandomize=True, deadline=None)
@given(cases(most_retrievals=25, most_openings=6), st.integers(0, 99))
def test_any_fractional_answer_rounds_to_a_feasible_plan_that_polishing_never_worsens(case, seed):
    batch, rng = as_batch(case), np.random.default_rng(seed)
    cells = np.argwhere(np.isfinite(batch.costs) & (rng.random(batch.costs.shape) < 0.15))
    rounded = round_plan(batch, {(i, j): rng.random() for i, j in cells.tolist()})
    polished = polish(batch, rounded, math.inf)
    assert batch.cost(polished) <= batch.cost(rounded) + 1e-6
    for picks in (rounded, polished):
        assert carry_out(case, batch.route(picks)) <= batch.cost(picks) + 1e-6


def test_polishing_untangles_a_chain():
    places = [4, 9, 2, 7, 5, 1, 8, 3, 6]
    case = random_case(0, 9, 9, 0, output=(0, 0)) | {"retrievals": [[100, y] for y in places]}
    batch = as_batch(case)
    tangled = round_plan(batch, {(i, i + 1): 1.0 for i in range(8)})
    # Ten trips out to the rack and back, and eight links of one level each.
    assert carry_out(case, batch.route(polish(batch, tangled, math.inf))) == 10 * 200 + 8


def test_more_stores_than_slots_is_refused():
    with pytest.raises(ImpossibleBatchError, match=r"stores is 4, but .* room for only 3"):
        as_batch(random_case(0, 4, 2, 1))
