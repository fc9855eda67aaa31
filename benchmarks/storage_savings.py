"""Travel, waits and relocations of the storage policies, each beside its baseline.

python -m benchmarks.storage_savings DATA [crossdock|plant|staging|lanes|tolerance|constants ...]

Each run is given over the whole stream and over its second half. The plant's second half was not used to
choose any constant.
"""

import random
import sys
import time
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from unittest.mock import patch

import numpy as np

from asrsd._files.logs.workload import read_workload
from asrsd._files.site.config import read_config
from asrsd._files.tables.options import ReadOptions
from asrsd._replay.replay import Replay
from asrsd._replay.scenario import Scenario, load_policy
from asrsd._replay.tally import Observer
from asrsd_policies._storage.stays import rents

NOISE_S = 2 * 3600
WRONG_SHARE = 0.1


@dataclass(frozen=True)
class Run:
    site: str
    storage: str = "dos-gbh"
    due: str = "none"
    """`true`, `noisy`, `shuffled` or `none`."""
    routing: str = "fcfs"
    staging: str = "off"
    tolerance_days: int = 0
    constant: tuple[str, object] | None = None
    """One of the planner's, and another value for it."""

    def __str__(self):
        extras = [f"staging {self.staging}"] * (self.staging != "off")
        extras += [f"tolerance {self.tolerance_days} days"] * bool(self.tolerance_days)
        extras += ["{} = {}".format(*self.constant)] if self.constant else []
        return ", ".join([self.site, self.storage, self.routing, f"due {self.due}", *extras])


def dock(storage="dos-gbh", due="true", routing="single", site="crossdock", **more):
    return Run(site, storage, due, routing, **more)


def staged(due, *levels):
    return [Run("plant", due=due, staging=level) for level in ("off", *levels)]


CONSTANTS = {
    "HORIZON": [2.25, 9.0],
    "DOUBT": [0.02, 0.08],
    "MODEL_SLOTS": [24, 96],
    "MODEL_TURNOVERS": [6, 24],
}

# The first run of a block is its baseline.
BLOCKS = {
    "crossdock": [
        [dock("closest-open"), dock(), dock("dos-grh"), dock(due="shuffled"), dock(due="none")],
        [dock("closest-open", routing="fcfs"), dock(routing="fcfs"), dock(routing="milp")],
        [
            dock("closest-open", routing="fcfs", site="flow-through"),
            dock(routing="milp", site="flow-through"),
        ],
        [dock(routing="fcfs", staging=level) for level in ("off", "thrifty", "full")],
    ],
    "plant": [[Run("plant", "closest-open"), Run("plant", due="true"), Run("plant")]],
    "staging": [
        staged("true", "full", "thrifty"),
        staged("noisy", "full"),
        staged("none", "thrifty"),
        staged("shuffled", "full"),
    ],
    "lanes": [
        [Run("plant-deep", storage) for storage in ("closest-open", "same-product")],
        [Run("plant", due="true"), Run("plant-deep", due="true")],
        [Run("plant"), Run("plant-deep")],
    ],
    "tolerance": [[Run("plant"), Run("plant", tolerance_days=7)]],
    "constants": [
        [dock("closest-open")]
        + [dock(constant=(name, value)) for name, values in CONSTANTS.items() for value in values]
    ],
}


class Waits(Observer):
    def __init__(self):
        self.of_retrievals_s = []

    def ended(self, request, sent_s, event):
        if request.type == "retrieve":
            self.of_retrievals_s.append(event.time - sent_s)


def spoil_dues(stream, stock, how):
    """`noisy`: up to two hours out, and a tenth have another load's stay. `shuffled`: all have."""
    rng, start_s = random.Random(0), stream[0][0]
    stays_s = [request.due - time_s for time_s, request in stream if request.due is not None]

    def spoilt(item, time_s):
        if item.due is None:
            return item
        if how == "shuffled" or rng.random() < WRONG_SHARE:
            return replace(item, due=time_s + rng.choice(stays_s))
        return replace(item, due=item.due + rng.uniform(-NOISE_S, NOISE_S))

    return [(time_s, spoilt(r, time_s)) for time_s, r in stream], [spoilt(item, start_s) for item in stock]


def read(data, run):
    config = read_config(data / "sites" / f"{run.site}.toml")
    name = "crossdock" if not run.site.startswith("plant") else "plant" if run.due == "none" else "plant-due"
    stock_path = data / "streams" / f"{name}-stock.csv.gz"
    options = ReadOptions(columns={"slot": "ignore"} if run.site == "plant-deep" else {})
    paths = data / "streams" / f"{name}.csv.gz", stock_path if stock_path.exists() else None
    scenario = Scenario.of(config, read_workload(*paths, config, options))
    stream, stock = list(scenario.stream), scenario.stock
    if run.due in ("noisy", "shuffled"):
        stream, stock = spoil_dues(stream, stock, run.due)
    elif run.due == "none" and name == "crossdock":
        stream = [(time_s, replace(request, due=None)) for time_s, request in stream]
    return config, stream, stock


@cache
def measure(data, run):
    """The figures of the whole stream and of its second half, and the CPU time."""
    config, stream, stock = read(data, run)
    site = replace(config.layout, staging=run.staging, tolerance_s=run.tolerance_days * 86400.0)
    policies = load_policy(config, "storage", run.storage), load_policy(config, "routing", run.routing)
    waits, started_s = Waits(), time.process_time()
    with patch.object(rents, *run.constant or ("HORIZON", rents.HORIZON)):
        replay = Replay(site, stock, *policies, start_s=stream[0][0], observers=[waits])
        marks = [(replay.result(), 0)]
        for sent, (time_s, request) in enumerate(stream):
            if sent == len(stream) // 2:
                marks.append((replay.result(), len(waits.of_retrievals_s)))
            replay.send(time_s, request)
        end = replay.finish()
    if end.fallbacks or end.completed != end.requests:
        sys.exit(f"{run} did not do all the work itself: {end}")

    def since(start, retrieved):
        moves, waits_s = end.completed - start.completed, waits.of_retrievals_s[retrieved:]
        return {
            "travel s": (end.travel_s - start.travel_s) / moves,
            "crane s": (end.crane_s - start.crane_s) / moves,
            "wait s": np.mean(waits_s),
            "p95 s": np.percentile(waits_s, 95),
            "relocations": (end.relocations - start.relocations) / len(waits_s),
        }

    return [since(*mark) for mark in marks], time.process_time() - started_s


def show(data, run, baseline):
    (parts, cpu_s), (base_parts, base_cpu_s) = measure(data, run), measure(data, baseline)
    print(f"{run}: {cpu_s:.0f} s of CPU, {cpu_s / base_cpu_s:.2f} times the baseline's")
    for name, figures, base in zip(("whole", "second half"), parts, base_parts, strict=True):
        changes = [f"{key} {figures[key]:.2f} ({figures[key] / base[key] - 1:+.1%})" for key in [*base][:-1]]
        print(f"  {name:12}", *changes, f"relocations {figures['relocations']:.4f}", sep="  ", flush=True)


def main(data, groups):
    print("Travel and crane time are for each move; waits and relocations are for each retrieval.\n")
    for block in (block for group in groups for block in BLOCKS[group]):
        for run in block:
            show(data, run, block[0])
        print()


if __name__ == "__main__":
    if len(sys.argv) < 2 or not set(sys.argv[2:]) <= set(BLOCKS):
        sys.exit(__doc__)
    main(Path(sys.argv[1]), sys.argv[2:] or BLOCKS)
