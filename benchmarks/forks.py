"""What a second fork gains: on waves against the optimum, on the plant, and in a saturated miniload.

python -m benchmarks.forks DATA [waves|plant|miniload ...]
"""

import sys
import tempfile
import time
from itertools import product
from pathlib import Path
from random import Random
from unittest.mock import patch

import numpy as np

from asrsd._core.model.request import Request, StockItem
from asrsd._files.site.config import parse_config
from asrsd._replay.replay import Replay, replay
from asrsd._replay.scenario import load_policy
from asrsd_policies._routing import tours
from benchmarks.storage_savings import Run, read
from tests.support.waves import Wave

ABOVE_OPTIMUM, CRANE_TIME_SAVED, WAIT_SAVED, SLOWER = 0.015, 0.11, 0.30, 2.0
WAVES, OPENINGS = 6, 3
MINILOAD = """
site = "miniload"
[[aisles]]
names = ["M1"]
columns = 60
levels = 20
column_width_m = 0.5
level_height_m = 0.4
stations = [{{ name = "IO", column = 0, level = 3, forks = {at_once} }}]
[aisles.crane]
speed_x_m_s = 5.0
speed_y_m_s = 2.5
acceleration_x_m_s2 = 2.5
acceleration_y_m_s2 = 2.0
fork_s = 3.0
forks = {forks}
fork_spacing_m = 0.5
"""


def waves(data):
    print("stores, stations: mean and worst travel above the optimum; its ratio to one fork's;")
    print("and the mean if every plan is the first that a waiting crane would get")
    means = []
    with tempfile.TemporaryDirectory() as scratch:
        for size, apart in product((4, 5, 6), (False, True)):
            seeds, folder = range(100, 100 + WAVES), Path(scratch)
            ones_s = [Wave(folder, seed, size, OPENINGS, apart).optimum_s() for seed in seeds]
            cases = [Wave(folder, seed, size, OPENINGS, apart, forks=2) for seed in seeds]
            least_s = np.array([case.least_travel_s() for case in cases])
            excess = [case.replayed_s("milp") for case in cases] / least_s - 1
            with patch.object(tours, "IN_REPLAY", tours.AT_ONCE):
                hasty = [case.replayed_s("milp") for case in cases] / least_s - 1
            means.append(excess.mean())
            kind = f"{size} {'apart' if apart else 'together':9}"
            figures = f"{excess.mean():8.2%}{excess.max():8.2%}{least_s.sum() / sum(ones_s):7.2f}"
            print(f"{kind}{figures}{hasty.mean():8.2%}", flush=True)
    print(f"On average {np.mean(means):.2%}; on the worst kind {max(means):.2%} (target {ABOVE_OPTIMUM:.1%})")
    return max(means) <= ABOVE_OPTIMUM


def plant(data):
    results, cpu_s = [], []
    for site in ("plant", "plant-twin"):
        config, stream, stock = read(data, Run(site, due="true"))
        policies = load_policy(config, "storage", "dos-gbh"), load_policy(config, "routing", "milp")
        started_s = time.process_time()
        results.append(result := replay(config.layout, stream, stock, *policies))
        cpu_s.append(time.process_time() - started_s)
        assert (result.completed, result.fallbacks) == (result.requests, 0), result
        wait_s = result.retrieval_wait_s["p95"]
        print(
            f"{site}: crane time {result.crane_s:,.0f} s, p95 wait {wait_s:.0f} s, CPU {cpu_s[-1]:.0f} s",
            flush=True,
        )
    one, two = results
    crane, wait = 1 - two.crane_s / one.crane_s, 1 - two.retrieval_wait_s["p95"] / one.retrieval_wait_s["p95"]
    print(f"Crane time saved {crane:.1%} (target {CRANE_TIME_SAVED:.0%})")
    print(f"p95 retrieval wait saved {wait:.1%} (target {WAIT_SAVED:.0%})")
    print(f"Replay takes {cpu_s[1] / cpu_s[0]:.2f} times as long (target {SLOWER:g})")
    return crane >= CRANE_TIME_SAVED and wait >= WAIT_SAVED and cpu_s[1] <= SLOWER * cpu_s[0]


def _moves_an_hour(forks, routing, queue=16, moves=1500):
    """The rack is 80% full, and `queue` stores and as many retrievals of random totes always wait."""
    config, random = parse_config(MINILOAD.format(forks=forks, at_once=[1, 2][:forks])), Random(1)
    slots = random.sample(sorted(config.layout.slots), 1920)
    stock = [StockItem(f"old{n}", None, slot) for n, slot in enumerate(slots)]
    policies = load_policy(config, "storage", "closest-open"), load_policy(config, "routing", routing)
    run, sent = Replay(config.layout, stock, *policies), {"store": 0, "retrieve": 0}
    while sum(sent.values()) < moves:
        waiting = [request.type for request, _ in run._open.values()]
        for kind, prefix in (("store", "new"), ("retrieve", "old")):
            for _ in range(queue - waiting.count(kind)):
                run.send(run.now, Request(f"{kind}{sent[kind]}", kind, f"{prefix}{sent[kind]}"))
                sent[kind] += 1
        run.run_until(run.now + 2)
    result = run.result()
    assert not result.fallbacks, result
    return 3600 * result.completed / run.now


def miniload(data):
    print("routing: moves an hour with one fork, and with two")
    for routing in ("fcfs", "nearest-neighbour", "milp"):
        one, two = (_moves_an_hour(forks, routing) for forks in (1, 2))
        print(f"{routing:18}{one:6.0f}{two:6.0f}{two / one - 1:+8.0%}", flush=True)
    return True


if __name__ == "__main__":
    blocks = {block.__name__: block for block in (waves, plant, miniload)}
    met = [blocks[name](Path(sys.argv[1])) for name in sys.argv[2:] or blocks]
    sys.exit(not all(met))
