"""GRH, GBH, the integer program and the bound, against the paper, known optima and exhaustive search."""

import itertools
import json

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from asrsd_policies._solvers.duration_of_stay.bound import ideal_ranks
from asrsd_policies._solvers.duration_of_stay.heuristics import grh, longest_path
from asrsd_policies._solvers.duration_of_stay.plan import CannotPlanError, Method, plan_storage
from asrsd_sim._storage_instances import storage_instance
from tests.support.data import DATA, needs_data

EXAMPLE = np.array([[1, 2], [1, 3], [3, 4], [2, 5]], float)
seeded = settings(derandomize=True, deadline=None, max_examples=60)


def some_stays(most):
    stay = st.tuples(st.integers(0, 9), st.integers(1, 6)).map(lambda pair: (pair[0], sum(pair)))
    return st.lists(stay, min_size=1, max_size=most).map(lambda stays: np.array(sorted(stays), float))


def clashes(stays, slots):
    return any(
        slots[i] == slots[j] and stays[i][0] < stays[j][1] and stays[j][0] < stays[i][1]
        for i, j in itertools.combinations(range(len(stays)), 2)
    )


def most_at_once(stays):
    return max((sum(a <= moment < d for a, d in stays) for moment, _ in stays), default=0)


def cases(name):
    for line in (DATA / "storage" / name).read_text().splitlines():
        case = json.loads(line)
        yield np.array(case["loads"], float), np.array(case["slots"]), case


@pytest.mark.parametrize(
    ("method", "travel", "assignment"), [(Method.GRH, 28, [0, 1, 0, 2]), (Method.GBH, 24, [0, 1, 1, 0])]
)
def test_the_papers_example_gives_its_figure_3(method, travel, assignment):
    plan = plan_storage(EXAMPLE, np.array([1.0, 2.0, 3.0]), method)
    assert (plan.travel, plan.assignment, plan.bound) == (travel, assignment, 24)


@seeded
@given(some_stays(25))
def test_the_path_is_as_long_as_the_longest_in_the_papers_graph(stays):
    big = 100
    graph = nx.DiGraph()
    graph.add_weighted_edges_from((period, period + 1, 0) for period in range(16))
    graph.add_weighted_edges_from((int(a), int(d), big + d - a) for a, d in stays)
    path = stays[longest_path(stays[:, 0], stays[:, 1])]
    assert not clashes(path, [0] * len(path))
    assert sum(big + d - a for a, d in path) == nx.dag_longest_path_length(graph)


@seeded
@given(some_stays(8))
def test_ideal_ranks_count_the_most_loads_that_any_number_of_slots_can_hold(stays):
    subsets = [s for size in range(len(stays) + 1) for s in itertools.combinations(stays.tolist(), size)]
    needs = [(most_at_once(subset), len(subset)) for subset in subsets]
    ranks = ideal_ranks(stays)
    for slots in range(1, len(stays) + 1):
        assert (ranks < slots).sum() == max(size for need, size in needs if need <= slots)


@seeded
@given(some_stays(30), st.sampled_from([Method.GRH, Method.GBH]))
def test_a_rack_with_no_slot_to_spare_gets_a_plan_and_one_slot_less_an_error(stays, method):
    times = np.arange(most_at_once(stays), 0, -1.0)
    plan = plan_storage(stays, times, method)
    assert not clashes(stays, plan.assignment)
    assert plan.bound <= plan.travel == 4 * times[plan.assignment].sum()
    with pytest.raises(CannotPlanError, match=f"too few slots: {len(times)} loads"):
        plan_storage(stays, times[1:], method)


def test_a_heuristic_that_wants_more_slots_than_exist_is_squeezed_in():
    assert len(set(grh(EXAMPLE))) == 3
    assert plan_storage(EXAMPLE, np.array([1.0, 2.0]), Method.GRH).travel == 24


def test_the_generator_sends_each_lot_as_the_last_one_runs_out():
    instance = storage_instance(products=1, lot_size=5, seed=3)
    (arrival, first), *_ = instance["loads"]
    assert instance["loads"] == [(arrival, arrival + (first - arrival) * x) for x in range(1, 6)]
    crowd = storage_instance(products=40, lot_size=3, seed=3)
    assert crowd == storage_instance(products=40, lot_size=3, seed=3)
    assert 40 <= most_at_once(crowd["loads"]) <= len(crowd["slots"]) == 120


@needs_data
def test_exact_finds_every_known_optimum_and_gbh_nearly_all():
    found = dict.fromkeys([Method.GBH, Method.EXACT], 0)
    for stays, times, case in cases("storage-small.jsonl"):
        for method in found:
            plan = plan_storage(stays, times, method)
            assert not clashes(stays.tolist(), plan.assignment)
            assert plan.bound <= case["optimum"] + 1e-6
            found[method] += plan.travel == pytest.approx(case["optimum"], abs=1e-6)
    assert found[Method.EXACT] == 150
    assert found[Method.GBH] >= 145


@needs_data
def test_gbh_is_close_to_the_known_bound_on_large_cases():
    for stays, times, case in cases("storage-large.jsonl"):
        plan = plan_storage(stays, times, Method.GBH)
        assert plan.bound == pytest.approx(case["lower_bound"])
        assert plan.travel <= case["lower_bound"] * 1.0005


def test_ideal_ranks_wait_for_the_opening_stock_to_leave():
    free_from = np.array([3, np.inf, -np.inf, -np.inf])
    assert ideal_ranks(EXAMPLE, free_from).tolist() == [2, 3, 0, 2]
    assert free_from[0] == 3
