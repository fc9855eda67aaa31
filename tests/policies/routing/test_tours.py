"""Routes for several forks, against a search over all of the crane's states."""

import json
from itertools import product

import numpy as np
import pytest

from asrsd_policies._solvers.routing.offline import forks as several
from tests.support.crane_states import chebyshev, least_travel
from tests.support.live import asrsd
from tests.support.routes import as_batch, random_case
from tests.support.waves import Wave


def optimum(case, forks):
    slots = [(*point, n) for n, point in enumerate([*case["retrievals"], *case["openings"]])]
    fetches, home = len(case["retrievals"]), tuple(case[case["dwell"]])
    stations = tuple(case["input"]), tuple(case["output"]), home, home
    return least_travel(chebyshev, *stations, case["stores"], slots[:fetches], slots[fetches:], forks)


def carry_out(case, moves, forks):
    """The travel of these moves. It fails if one cannot be made."""
    points, held = [*case["retrievals"], *case["openings"]], {}
    slots = ["wanted"] * len(case["retrievals"]) + [None] * len(case["openings"])
    stops = [case[case["dwell"]]]
    for do, at, fork in moves:
        assert 1 <= fork <= forks
        assert (fork in held) == (do == "drop")
        stops.append(case[at] if isinstance(at, str) else points[at])
        if do == "pick":
            held[fork] = "new" if at == "input" else slots[at]
            assert at == "input" or held[fork] == "wanted"
        else:
            assert held.pop(fork) == ("wanted" if at == "output" else "new")
            assert at == "output" or slots[at] is None
        if isinstance(at, int):
            slots[at] = "new" if do == "drop" else None
    assert (held, slots.count("wanted"), slots.count("new")) == ({}, 0, case["stores"])
    stops = np.array([*stops, stops[0]], dtype=float)
    return np.abs(np.diff(stops, axis=0)).max(axis=1).sum()


@pytest.mark.parametrize(("stores", "retrievals", "openings"), [(3, 3, 2), (3, 3, 0), (0, 4, 0), (3, 0, 4)])
def test_a_small_batch_gets_the_least_travel_there_is(stores, retrievals, openings):
    for seed, (forks, output, dwell) in enumerate(product((2, 3), ((0, 0), (1, 0)), ("input", "output"))):
        case = random_case(seed, stores, retrievals, openings, output, dwell)
        moves, travel, bound = several.solve(as_batch(case), forks, 60, lambda: False)
        assert carry_out(case, moves, forks) == pytest.approx(travel)
        assert (travel, bound) == pytest.approx((optimum(case, forks),) * 2)


def test_with_no_time_it_gives_a_whole_route_and_a_true_bound():
    for seed, output in product(range(3), ((0, 0), (1, 0))):
        case = random_case(seed, 4, 4, 1, output)
        moves, travel, bound = several.solve(as_batch(case), 2, 0, lambda: False)
        assert carry_out(case, moves, 2) == pytest.approx(travel)
        assert 0 < bound <= optimum(case, 2) + 1e-9 <= travel + 2e-9


@pytest.mark.parametrize("apart", [False, True])
def test_milp_runs_a_wave_at_the_optimum(tmp_path, apart):
    wave = Wave(tmp_path, 1, 4, 2, apart, forks=2)
    assert wave.replayed_s("milp") == pytest.approx(wave.least_travel_s())


def test_plan_route_takes_the_number_of_forks(tmp_path):
    batch = {"input": [0, 0], "output": [0, 0], "dwell": "input", "stores": 0, "openings": []}
    (path := tmp_path / "batch.jsonl").write_text(json.dumps(batch | {"retrievals": [[3, 1], [5, 2]]}))
    travels = []
    for forks in ("1", "2"):
        (result,) = json.loads(asrsd("plan", "route", path, "--json", "--forks", forks).stdout)
        travels.append((result["travel"], result["optimal"]))
    assert travels == [(16, True), (10, True)]


def test_plan_cycle_time_adds_the_ways_between_a_tours_slots():
    words = ["plan", "cycle-time", "--shape", "1", "--policy", "random", "--forks", "2", "--json"]
    result = json.loads(asrsd(*words).stdout)
    # On the unit square, a round trip takes 4/3 and the way between two random points 7/15.
    assert (result["tour"], result["refill"]) == pytest.approx((4 / 3 + 21 / 15, 4 / 3 + 14 / 15), abs=2e-3)
