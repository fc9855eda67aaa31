"""The live policy against `plan route`'s proven optimum, on the paper's own problem.

python -m benchmarks.routing_waves [WAVES OF EACH KIND]
"""

import sys
import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np

from tests.support.waves import Wave, without_highs

ON_AVERAGE, WORST_KIND = 0.005, 0.015


def main(count, folder):
    print("stores, openings, stations, dwell: travel above the optimum, mean and worst; CPU time a wave;")
    print("and the mean and worst without HiGHS")
    means, unaided_means = [], []
    for size, openings, apart, dwell in product((8, 16), (1, 10), (False, True), ("input", "output")):
        if dwell == "output" and not apart:
            continue
        waves = [Wave(folder, seed, size, openings, apart, dwell) for seed in range(100, 100 + count)]
        started_s = time.process_time()
        travel_s = np.array([wave.replayed_s("milp") for wave in waves])
        each_ms = 1000 * (time.process_time() - started_s) / count
        with without_highs():
            unaided_s = np.array([wave.replayed_s("milp") for wave in waves])
        excess, unaided = np.array([travel_s, unaided_s]) / [wave.optimum_s() for wave in waves] - 1
        means.append(excess.mean())
        unaided_means.append(unaided.mean())
        kind = f"{size:2} {openings:3} {'apart' if apart else 'together':9}{dwell:7}"
        aided = f"{excess.mean():8.3%}{excess.max():8.3%}{each_ms:6.0f} ms"
        print(f"{kind}{aided}{unaided.mean():8.3%}{unaided.max():8.3%}", flush=True)
    print(f"On average {np.mean(means):.3%} (target {ON_AVERAGE:.1%})")
    print(f"On the worst kind {max(means):.3%} (target {WORST_KIND:.1%})")
    print(f"Without HiGHS {np.mean(unaided_means):.3%}, and on the worst kind {max(unaided_means):.3%}")
    return np.mean(means) <= ON_AVERAGE and max(means) <= WORST_KIND


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        sys.exit(not main(int(sys.argv[1]) if sys.argv[1:] else 20, Path(scratch)))
