"""How fast `asrsd replay` runs, and how that scales with the stream and with the rack.

    python -m benchmarks.replay_speed DATA OTHER_ASRSD [plant] [smart] [scaling]

Figures are the CPU time and peak memory of the whole command, reading included. OTHER_ASRSD is the
`asrsd` command of release 0.2.0. It replays the plant at the same time, so both meet the same load on
the machine. Scaling leaves out start-up, which would flatter a long stream. Exits with 1 on a miss.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from pathlib import Path
from statistics import fmean

ASRSD = str(Path(sys.executable).with_name("asrsd"))
PLAIN = "closest-open", "fcfs"
MOST_MB = 500
DAYS = 5
LARGER_RACKS = {
    "aisles": {'"A10"': ", ".join(f'"A{number}"' for number in range(10, 101))},
    # Smaller slots keep the travel times, or longer queues would be what is measured.
    "slots an aisle": {
        "columns = 85": "columns = 425",
        "levels = 12": "levels = 24",
        "column_width_m = 1.1": "column_width_m = 0.22",
        "level_height_m = 1.8": "level_height_m = 0.9",
    },
}
Check = tuple[str, bool]


@dataclass(frozen=True)
class Cost:
    requests: int
    cpu_s: float
    peak_mb: float

    @property
    def request_s(self) -> float:
        return self.cpu_s / self.requests

    def __str__(self) -> str:
        rate = self.requests / self.cpu_s
        return (
            f"{self.requests:,} requests in {self.cpu_s:.1f} s, {rate:,.0f} a second, {self.peak_mb:.0f} MB"
        )


def replay(
    site: Path, stream: Path, stock: Path, policies: tuple[str, str] = PLAIN, asrsd: str = ASRSD
) -> Cost:
    storage, routing = policies
    command = [asrsd, "replay", stream, "-c", site, "--stock", stock, "--json"]
    with subprocess.Popen(
        [*command, "--storage", storage, "--routing", routing], stdout=subprocess.PIPE
    ) as process:
        printed = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    result = json.loads(printed) if status == 0 else None
    if not result or result["completed"] != result["requests"] or result["fallbacks"]:
        sys.exit(f"{storage} + {routing} did not do all the work itself: {result}")
    return Cost(result["requests"], usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024)


def replay_generated(site: Path, folder: Path, *, days: int, loads: int, runs: int = 1) -> tuple[Cost, float]:
    """A stream at the plant's rate: its cost less start-up, and the start-up time with its opening stock."""
    stream, stock, single = folder / "stream.csv", folder / "stock.csv", folder / "single.csv"
    shape = f"--days {days} --per-hour 200 --shifts 0-24 --products {loads // 100} --loads {loads} --lot 20"
    command = [ASRSD, "generate", "-c", site, "-o", stream, "--stock", stock, *shape.split()]
    subprocess.run(command, check=True, capture_output=True)
    single.write_text("time,type,load\n0,store,only\n")
    pairs = [(replay(site, stream, stock), replay(site, single, stock).cpu_s) for _ in range(runs)]
    cpu_s = fmean(whole.cpu_s - start_s for whole, start_s in pairs)
    return replace(pairs[0][0], cpu_s=cpu_s), fmean(start_s for _, start_s in pairs)


def plant_speed(data: Path, other: str, policies: tuple[str, str], least: float) -> Check:
    files = data / "sites/plant.toml", data / "streams/plant.csv.gz", data / "streams/plant-stock.csv.gz"
    with ThreadPoolExecutor() as pool:
        ours, theirs = pool.map(lambda asrsd: replay(*files, policies, asrsd), (ASRSD, other))
    ratio = theirs.cpu_s / ours.cpu_s
    verdict = f"plant, {' + '.join(policies)}: {ratio:.2f} times as fast (target {least}, under {MOST_MB} MB)"
    return f"{verdict}; {ours}, beside {theirs}", ratio >= least and ours.peak_mb < MOST_MB


def plant(data: Path, other: str, _: Path) -> Iterator[Check]:
    yield plant_speed(data, other, PLAIN, 1.3)


def smart(data: Path, other: str, _: Path) -> Iterator[Check]:
    yield plant_speed(data, other, ("dos-gbh", "milp"), 1.0)


def scaling(data: Path, _: str, folder: Path) -> Iterator[Check]:
    site = data / "sites" / "plant.toml"
    # Ten short runs last as long as the long one, so a machine whose speed varies treats both alike.
    base, start_s = replay_generated(site, folder, days=DAYS, loads=14_000, runs=10)
    print(f"the plant's rack: {base}, after {start_s:.1f} s of start-up", flush=True)
    long, _ = replay_generated(site, folder, days=10 * DAYS, loads=14_000)
    ratio = 10 * long.request_s / base.request_s
    yield f"ten times the stream: {ratio:.1f} times the time (target 11); {long}", ratio <= 11
    for title, changes in LARGER_RACKS.items():
        text = site.read_text()
        for old, new in changes.items():
            text = text.replace(old, new)
        (large_site := folder / "large.toml").write_text(text)
        large, start_s = replay_generated(large_site, folder, days=DAYS, loads=140_000)
        ratio = large.request_s / base.request_s
        verdict = f"ten times the {title}: {ratio:.2f} times the time a request (target 2)"
        yield f"{verdict}; {large}, after {start_s:.1f} s of start-up", ratio <= 2


def main() -> None:
    parts = {part.__name__: part for part in (plant, smart, scaling)}
    if len(sys.argv) < 3 or not set(sys.argv[3:]) <= parts.keys():
        sys.exit(__doc__)
    missed = False
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[3:] or parts:
            for text, met in parts[name](Path(sys.argv[1]), sys.argv[2], Path(folder)):
                print("met   " if met else "MISSED", text, flush=True)
                missed |= not met
    sys.exit(missed)


if __name__ == "__main__":
    main()
