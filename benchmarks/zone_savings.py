"""What zones save: on a site like that of Ashayeri et al., and on the plant's stream.

python -m benchmarks.zone_savings DATA [paper|plant]
"""

import resource
import sys
import tempfile
from pathlib import Path

import numpy as np

from asrsd._files.logs.workload import read_workload
from asrsd._files.site.config import read_config
from asrsd._files.tables.options import ReadOptions
from asrsd_sim._steady_demand import Product, steady_demand
from tests.support import zones

# The paper's Table 2: locations, products and share of activity. Its zone 6, of 540 locations, is empty.
TABLE_2 = [
    (4704, 89, 33.42),
    (1800, 132, 51.54),
    (1236, 56, 6.35),
    (3708, 66, 5.34),
    (732, 20, 1.33),
    (1272, 7, 2.02),
]
# 13,992 slots, of the paper's size and at its speeds.
PAPER_AISLES = f"""
[[aisles]]
names = ["A1", "A2", "A3", "A4", "A5", "A6"]
columns = 106
levels = 11
column_width_m = 1.24
level_height_m = 2.2
stations = {zones.two_stations(106)}
crane = {{ speed_x_m_s = 2.33, speed_y_m_s = 0.67 }}
"""
BOTH = ("FRONT", "REAR")
# The paper does not say which stations its products use. Each rule is given two tosses of a coin.
STATIONS = {
    "each product keeps to one station": lambda a, b: ((BOTH[a],), (BOTH[a],)),
    "each has an input and an output": lambda a, b: ((BOTH[a],), (BOTH[b],)),
    "each move names either": lambda a, b: (BOTH, BOTH),
    "no move names one": lambda a, b: ((None,), (None,)),
}


def paper_products(stations):
    rng = np.random.default_rng(0)
    return [
        Product(len(loads), activity / count, *stations(*rng.integers(2, size=2)))
        for locations, count, activity in TABLE_2
        for loads in np.array_split(np.arange(locations), count)
    ]


def paper(folder):
    site = zones.write_site(folder, PAPER_AISLES)
    for title, stations in STATIONS.items():
        products = paper_products(stations)
        generated = steady_demand(products, 100_000, gap_s=30, lag=100)
        files = [*zones.write_files(folder, generated), "--config", site]
        before_s = children_s()
        plan = zones.plan("zones", *files, "--output", folder / "zones.toml")
        print(
            f"{title}: {figures(plan)}; the command took {children_s() - before_s:.1f} s of CPU", flush=True
        )
        if title == next(iter(STATIONS)):
            entries = {f"S{number}": product.inputs[0] for number, product in enumerate(products, 1)}
            for storage, options in ("random", {}), ("class-zones", {"layout": "zones.toml"}):
                run = zones.start_replay(site, storage, **options)
                zones.fill(run, generated.stock, entries)
                print(
                    f"  replay, {storage}: {zones.travel_a_move_s(run, generated.requests[:30_000])[0]:.2f} s"
                )


def plant(data, folder):
    site, stream, stock = (
        data / "sites/plant.toml",
        data / "streams/plant.csv.gz",
        data / "streams/plant-stock.csv.gz",
    )
    layout = folder / "zones.toml"
    print(
        "plant:", figures(zones.plan("zones", stream, "--stock", stock, "--config", site, "--output", layout))
    )
    workload = read_workload(stream, stock, read_config(site), ReadOptions())
    runs = [(name, {}) for name in ("random", "closest-open", "class-zones", "full-turnover")]
    for storage, options in [*runs, ("class-zones", {"layout": layout})]:
        run = zones.start_replay(site, storage, stock=workload.stock, **options)
        for time_s, request in workload.stream:
            run.send(time_s, request)
        result = run.finish()
        title = f"{storage} with that layout" if options else storage
        print(
            f"  {title:30} {result.travel_s / result.completed:.2f} s a move, p95 wait "
            f"{result.wait_s['p95']:.0f} s, {result.completed} completed, {result.fallbacks} fallbacks",
            flush=True,
        )


def figures(plan):
    return f"random {plan['random_s']:.2f} s, " + ", ".join(
        f"{title} {plan[key]:.2f} s ({1 - plan[key] / plan['random_s']:.1%})"
        for title, key in (
            ("the paper's algorithm", "heuristic_s"),
            ("adapted", "adapted_s"),
            ("designed", "expected_s"),
        )
    )


def children_s():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


if __name__ == "__main__":
    if len(sys.argv) < 2 or sys.argv[2:] not in ([], ["paper"], ["plant"]):
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        if sys.argv[2:] != ["plant"]:
            paper(Path(scratch))
        if sys.argv[2:] != ["paper"]:
            plant(Path(sys.argv[1]).resolve(), Path(scratch))
