"""The routing policies on the real streams, and how long `milp` takes to answer. Exits with 1 on a miss.

python -m benchmarks.routing_policies DATA travel
python -m benchmarks.routing_policies DATA highs
python -m benchmarks.routing_policies DATA answers
python -m benchmarks.routing_policies DATA against OTHER_ASRSD [SITE ...]

OTHER_ASRSD is the `asrsd` command of release 0.1.0. `replay_speed` compares the time that the plant takes.
"""

import json
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np

from asrsd._files.site.config import read_config
from asrsd_policies._routing.milp import PROVEN_WITHIN_S, Milp
from asrsd_policies._solvers.routing.search import RouteSearch
from benchmarks.replay_speed import ASRSD
from tests.support.cli import invoke
from tests.support.crane_work import question, started
from tests.support.waves import without_highs

POLICIES = ["fcfs", "nearest-neighbour", "shortest-leg", "total-travel", "milp"]
LEAST_SAVING, LONGEST_WAIT = 0.05, 1.25


def replayed(data, site, routing, asrsd=ASRSD):
    """Storage is `closest-open`, so that routing makes all the difference."""
    files = [data / "streams/crossdock.csv.gz"]
    if site in ("plant", "two-port"):
        files = [data / "streams/plant.csv.gz", "--stock", data / "streams/plant-stock.csv.gz"]
    options = ["-c", data / f"sites/{site}.toml", "--storage", "closest-open", "--routing", routing, "--json"]
    result = json.loads(subprocess.check_output([asrsd, "replay", *files, *options]))
    assert (result["completed"], result["fallbacks"]) == (result["requests"], 0)
    return result["travel_s"], result["wait_s"]


def travel(data):
    print("flow-through: travel, saving, and the mean, p95 and longest wait")
    results = {}
    for routing in POLICIES:
        travel_s, waits_s = results[routing] = replayed(data, "flow-through", routing)
        saving = 1 - travel_s / results["fcfs"][0]
        waits = "".join(f"{wait_s:7.0f} s" for wait_s in waits_s.values())
        print(f"{routing:18}{travel_s:9.0f} s{saving:7.2%}{waits}", flush=True)
    longest = waits_s["max"] / results["fcfs"][1]["max"]
    print(f"milp saves {saving:.2%} (target {LEAST_SAVING:.0%})")
    print(f"Its longest wait is {longest:.2f} times that of fcfs (target {LONGEST_WAIT})")
    return saving >= LEAST_SAVING and longest <= LONGEST_WAIT


def highs(data):
    """How much of `milp`'s saving on the cross-dock is owed to HiGHS. There is no target."""
    files = data / "streams/crossdock.csv.gz", "-c", data / "sites/flow-through.toml"
    plans, improved, plan, keep = [], set(), Milp.plan, RouteSearch._keep

    def travel_s():
        done = invoke("replay", *files, "--storage", "closest-open", "--routing", "milp", "--json")
        return json.loads(done.stdout)["travel_s"]

    def counted_plan(policy, work):
        plans.append(None)
        return plan(policy, work)

    def counted_keep(search, route):
        before_s = search.cost
        keep(search, route)
        improved.update([len(plans)] if search.cost < before_s - PROVEN_WITHIN_S else [])

    with mock.patch.object(Milp, "plan", counted_plan), mock.patch.object(RouteSearch, "_keep", counted_keep):
        aided_s = travel_s()
    with without_highs():
        unaided_s = travel_s()
    print(f"HiGHS improved {len(improved):,} of {len(plans):,} plans.")
    print(f"Travel is {aided_s:,.0f} s with it, and {unaided_s:,.0f} s without.")
    return True


def against(data, other, *sites):
    met = True
    for site in sites or ("crossdock", "plant", "two-port"):
        (travel_s, waits_s), (before_s, waits_before_s) = (
            replayed(data, site, "milp", a) for a in (ASRSD, other)
        )
        changes = travel_s / before_s - 1, waits_s["p95"] / waits_before_s["p95"] - 1
        print(f"{site:10} travel {changes[0]:+.2%}, p95 wait {changes[1]:+.2%} (target: no rise)", flush=True)
        met &= max(changes) <= 0
    return met


def answers(data):
    """Every store is offered the same slots at the same price, which makes the most conflicts."""
    rng = np.random.default_rng(0)
    print(
        "site, stores, slots offered, retrievals: mean and longest CPU time of a first answer, share proven"
    )
    for site, stores, offered, retrievals in [
        ("plant", 0, 0, 5),
        ("plant", 1, 16, 0),
        ("plant", 1, 16, 5),
        ("plant", 3, 16, 5),
        ("plant", 50, 128, 50),
        ("plant", 64, 2000, 300),
        ("two-port", 3, 16, 5),
        ("two-port", 50, 128, 50),
        ("two-port", 64, 2000, 300),
    ]:
        aisle = replace(read_config(data / "sites" / f"{site}.toml").layout.aisles["A1"], levels=14)
        times_ms, proven = [], []
        for _ in range(30):
            slots = rng.permutation(len(aisle.slots)).tolist()
            offer = dict.fromkeys(slots[:offered], 0)
            work = question(
                aisle,
                [(aisle.inputs[n % len(aisle.inputs)], offer) for n in range(stores)],
                [(aisle.outputs[slot % len(aisle.outputs)], slot) for slot in slots[offered:][:retrievals]],
                aisle.stations[0],
                time_left_s=1.0,
            )
            policy, started_s = started(Milp, aisle), time.process_time()
            proven.append(policy.plan(work).gap == 0)
            times_ms.append(1000 * (time.process_time() - started_s))
        figures = f"{np.mean(times_ms):7.2f} ms{max(times_ms):7.2f} ms{np.mean(proven):6.0%}"
        print(f"{site:9}{stores:2}{offered:6}{retrievals:5}{figures}")
    return True


if __name__ == "__main__":
    parts = {part.__name__: part for part in (travel, highs, against, answers)}
    if len(sys.argv) < 3 or sys.argv[2] not in parts:
        sys.exit(__doc__)
    sys.exit(not parts[sys.argv[2]](Path(sys.argv[1]), *sys.argv[3:]))
