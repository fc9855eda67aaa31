"""The integer program claims no false proof, and stops when it is told to."""

import contextlib
import json
import signal
import subprocess
import sys
import time
from fractions import Fraction
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest

from asrsd_policies._solvers.duration_of_stay.heuristics import grh, peak, squeeze
from asrsd_policies._solvers.duration_of_stay.plan import Method, plan_storage
from asrsd_policies._solvers.duration_of_stay.program import ExactSearch
from tests.support.data import DATA, needs_data


def random_stays(seed, loads, span, longest):
    rng = np.random.default_rng(seed)
    arrivals = rng.uniform(0, span, loads)
    return np.c_[arrivals, arrivals + rng.uniform(1, longest, loads)]


def fits(stays, ranks):
    pairs = combinations(zip(stays.tolist(), ranks, strict=True), 2)
    return not any(i == j and a[0] < b[1] and b[0] < a[1] for (a, i), (b, j) in pairs)


def least_travel(stays, times):
    """In exact arithmetic, over every way to give each load in turn a slot that is free."""
    ways = {(0.0,) * len(times): 0}
    for arrival, departure in sorted(stays.tolist()):
        before, ways = ways, {}
        for ends, travel in before.items():
            busy = [end if end > arrival else 0.0 for end in ends]
            for k in (k for k, end in enumerate(busy) if not end):
                state, total = (*busy[:k], departure, *busy[k + 1 :]), travel + 4 * Fraction(times[k])
                ways[state] = min(total, ways.get(state, total))
    return min(ways.values())


@pytest.mark.parametrize("spare", [0, 1])
@pytest.mark.parametrize(("unit", "far"), [(1, 50), (1e-9, 50), (1, 1e9), (1, 1e15)])
def test_the_optimum_is_found_and_every_bound_is_true_however_far_a_slot_is(unit, far, spare):
    for seed in range(3, 6):
        stays = random_stays(seed, 16, 60, 20)
        near = np.random.default_rng(seed).uniform(5, 40, peak(stays) + spare - 1)
        times, start, reports = unit * np.r_[np.sort(near), far], squeeze(stays, grh(stays), peak(stays)), []
        ExactSearch(stays, times, start, lambda *best, reports=reports: reports.append(best)).run()
        least = least_travel(stays, times.tolist())
        excesses = [4 * sum(map(Fraction, times[ranks].tolist())) - least for ranks, _ in reports]
        assert all(fits(stays, ranks) for ranks, _ in reports)
        assert all(e <= slack * (1 + 1e-12) for e, (_, slack) in zip(excesses, reports, strict=True))
        assert reports[-1][1] == 0


@needs_data
def test_the_far_slot_case_gives_its_known_optimum():
    case = json.loads((DATA / "storage" / "far-slot.jsonl").read_text())
    plan = plan_storage(np.array(case["loads"]), np.array(case["slots"]), Method.EXACT)
    assert (plan.travel, plan.gap) == (pytest.approx(case["optimum"]), 0)


HARD = random_stays(0, 600, 500, 90), np.linspace(5, 60, 80)


def test_at_the_time_limit_it_gives_the_best_plan_so_far_and_no_proof():
    plan = plan_storage(*HARD, Method.EXACT, time_limit_s=0.2)
    assert fits(HARD[0], plan.assignment)
    assert plan.bound < plan.travel <= plan_storage(*HARD, Method.GBH).travel


def has_started_the_solver(pid):
    """A library may run a short-lived child of its own while it is imported."""
    for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split():
        with contextlib.suppress(OSError):
            if b"duration_of_stay.exact" in Path(f"/proc/{child}/cmdline").read_bytes():
                return True
    return False


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_ctrl_c_gives_the_best_plans_so_far_and_no_solver_outlives_the_command(tmp_path, stop):
    line = json.dumps({"loads": HARD[0].tolist(), "slots": HARD[1].tolist()})
    (file := tmp_path / "hard.jsonl").write_text(f"{line}\n{line}\n")
    words = [sys.executable, "-m", "asrsd", "plan", "storage", file, "--method", "exact", "--json"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as command:
        while not has_started_the_solver(command.pid):
            assert command.poll() is None
            time.sleep(0.02)
        command.send_signal(stop)
        out, err = command.communicate(timeout=30)  # The solver holds the same stderr open until it ends.
    if stop == signal.SIGINT:
        assert (command.returncode, "interrupted" in err) == (130, True)
        assert [fits(HARD[0], p["assignment"]) and not p["optimal"] for p in json.loads(out)] == [True] * 2
