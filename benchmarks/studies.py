"""What `asrsd compare` promises of a study. Each part takes about a minute.

python -m benchmarks.studies DATA cores      # two cores against one; it needs a quiet machine
python -m benchmarks.studies DATA memory     # a study of few runs against one of many
python -m benchmarks.studies DATA growth     # the headroom against a log that was grown by chance
"""

import csv
import gzip
import json
import os
import random
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ASRSD = Path(sys.executable).with_name("asrsd")
PLAIN = "--storage", "closest-open", "--routing", "fcfs"


def asrsd(*words):
    """The command's JSON, its time on the clock, and the peak memory of its own process in MB."""
    began = time.monotonic()
    with tempfile.TemporaryDirectory() as cache, tempfile.TemporaryFile() as output:
        process = subprocess.Popen(
            [ASRSD, *map(str, words), "--json"],
            stdout=output,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"XDG_CACHE_HOME": cache},
        )
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"this failed: asrsd {' '.join(map(str, words))}")
        output.seek(0)
        return json.load(output), time.monotonic() - began, usage.ru_maxrss / 1024


def cores(data, _):
    study = "compare", data / "streams/crossdock.csv.gz", "-c", data / "sites/crossdock.toml"
    study += (
        "--storage",
        "dos-gbh,closest-open",
        "--routing",
        "fcfs",
        "--vary",
        "aisles.levels=10,11,12,13,14,15",
    )
    (alone, one_s, _), (together, two_s, _) = (asrsd(*study, "--jobs", jobs) for jobs in (1, 2))
    print(f"{len(alone)} runs: {one_s:.1f} s on one core and {two_s:.1f} s on two")
    print(f"{one_s / two_s:.2f} times the speed (the target is 1.7); the same results: {alone == together}")


def memory(data, folder):
    """The plant's rack, which is what takes the room, with few requests."""
    with gzip.open(data / "streams/crossdock.csv.gz", "rt") as file:
        (folder / "short.csv").write_text("".join(file.readlines()[:100]))
    for runs in (4, 100):
        values = ",".join(map(str, range(1, runs + 1)))
        study = "compare", folder / "short.csv", "-c", data / "sites/plant.toml", *PLAIN, "--wait-limit", 0
        _, _, peak_mb = asrsd(
            *study, "--vary", f"aisles.crane.fork_s={values}", "--report", folder / "r.html"
        )
        print(f"{runs} runs: {peak_mb:.1f} MB at the peak")


def growth(data, folder):
    log, site = data / "streams/crossdock.csv.gz", ("-c", data / "sites/crossdock.toml", *PLAIN)
    rows, _, _ = asrsd("compare", log, *site, "--growth", "1,1.08,1.14,1.37", "--wait-limit", 15)
    print(f"Headroom: {rows[0]['headroom']}")
    with gzip.open(log, "rt") as file:
        header, *lines = csv.reader(file)
    loads = [load for _, kind, load, *_ in lines if kind == "store"]
    for row in rows[1:]:
        results = [row]
        for seed in range(3):
            doubled = set(random.Random(seed).sample(loads, round((row["growth"] - 1) * len(loads))))
            more = [[at, kind, f"{load}b", *rest] for at, kind, load, *rest in lines if load in doubled]
            with (folder / "grown.csv").open("w") as file:
                csv.writer(file).writerows([header, *sorted(lines + more, key=lambda line: float(line[0]))])
            results.append(asrsd("replay", folder / "grown.csv", *site)[0])
        away = [each["problems"].get("no_room", {"count": 0})["count"] for each in results]
        waits = [round(each["wait_s"]["p95"] / 60, 1) for each in results]
        print(f"Growth {row['growth']}: {away[0]} stores turned away, and a p95 wait of {waits[0]} min")
        print(f"  grown by chance: {away[1:]} stores, and {waits[1:]} min")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        {part.__name__: part for part in (cores, memory, growth)}[sys.argv[2]](
            Path(sys.argv[1]), Path(scratch)
        )
