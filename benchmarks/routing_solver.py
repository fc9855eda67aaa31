"""`asrsd plan route`'s solver beside the paper's loop, and under a time limit. Takes about ten minutes.

python -m benchmarks.routing_solver DATA [proofs|limits]
"""

import json
import resource
import sys
import time
from pathlib import Path
from statistics import geometric_mean

from asrsd_policies._solvers.routing.offline.program import solve
from benchmarks.tanaka_araki_loop import printed_loop
from tests.support.routes import as_batch, carry_out, random_case

LOOP_LIMIT_S = 45


def describe(case):
    stations = "common" if case["input"] == case["output"] else f"dwell {case['dwell']}"
    return f"{case['stores']:4} + {len(case['retrievals']):4}, {len(case['openings']):4} open, {stations:12}"


def timed(case, limit_s):
    """The checked solution, with its CPU and wall time. Both include building the model."""
    cpu_s, wall_s = time.process_time(), time.monotonic()
    solution = solve(as_batch(case), limit_s)
    cpu_s, wall_s = time.process_time() - cpu_s, time.monotonic() - wall_s
    assert abs(carry_out(case, solution.route) - solution.travel) < 1e-6
    return solution, cpu_s, wall_s


def limits(cases):
    print("With a limit of 1 s: wall time, CPU time, excess over the known optimum or bound, own gap")
    for case in cases:
        solution, cpu_s, wall_s = timed(case, 1)
        excess = solution.travel / (case["optimum"] or case["lower_bound"]) - 1
        print(f"{describe(case)} {wall_s:6.3f} s {cpu_s:6.3f} s {abs(excess):8.4%} {solution.gap:8.4%}")
    print("With a limit of 8 s: wall time, CPU time, own gap")
    for openings, output, dwell in [(1000, (1, 0), "input"), (0, (1, 0), "output"), (0, (0, 0), "input")]:
        case = random_case(0, 1000, 1000, openings, output, dwell)
        solution, cpu_s, wall_s = timed(case, 8)
        print(f"{describe(case)} {wall_s:6.3f} s {cpu_s:6.3f} s {solution.gap:8.4%}")
    print(f"Peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024:.0f} MB")


def proofs(cases):
    print("CPU time to prove the optimum: the paper's loop, asrsd")
    ratios = []
    for case in cases:
        optimum, loop_s = printed_loop(case, LOOP_LIMIT_S)
        solution, cpu_s, _ = timed(case, LOOP_LIMIT_S)
        for known in filter(None, (optimum, case["optimum"])):
            assert solution.optimal
            assert abs(solution.travel - known) < 2e-6
        ratios += [loop_s / cpu_s] if optimum else []
        loop = f"{loop_s:7.3f} s" if optimum else " unproven"
        own = f"{cpu_s:7.3f} s" if solution.optimal else f" unproven, gap {solution.gap:.4%}"
        print(describe(case), loop, own, flush=True)
    print(
        f"Over the {len(ratios)} cases that the loop proves: {geometric_mean(ratios):.0f} times as fast "
        f"(geometric mean; from {min(ratios):.0f} to {max(ratios):.0f})"
    )


if __name__ == "__main__":
    lines = (Path(sys.argv[1]) / "routing" / "routing-large.jsonl").read_text().splitlines()
    # The loop takes more memory, so it goes last.
    for part in sys.argv[2:] or ["limits", "proofs"]:
        {"limits": limits, "proofs": proofs}[part]([json.loads(line) for line in lines])
