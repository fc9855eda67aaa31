"""Whether `dos-gbh` keeps its saving over a family of streams, beside `closest-open` and release 0.1.0.

    python -m benchmarks.storage_family DATA OTHER_ASRSD [tuning] [held-out] [--cache FOLDER]

OTHER_ASRSD is the `asrsd` command of release 0.1.0. Savings are in travel, against `closest-open` under the
same routing policy. `--cache` keeps the two baselines' results for the next run, so empty it when anything
but `dos-gbh` has changed. Exits with 1 if `dos-gbh` is over half a point behind either, on any stream.
"""

import argparse
import hashlib
import json
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import fmean

from benchmarks.storage_streams import HELD_OUT, TUNING, Member, write

ASRSD = str(Path(sys.executable).with_name("asrsd"))
HALVES = {"tuning": TUNING, "held-out": HELD_OUT}
MOST_BEHIND = 0.005


def travel_s(asrsd: str, storage: str, routing: str, files: list[Path], cache: Path | None = None) -> float:
    digest = hashlib.sha256(repr([asrsd, storage, routing, *map(Path.read_bytes, files)]).encode())
    kept = cache / digest.hexdigest() if cache else None
    if kept and kept.exists():
        return float(kept.read_text())
    stream, stock, site = files
    command = [asrsd, "replay", stream, "-c", site, "--storage", storage, "--routing", routing, "--json"]
    command += ["--stock", stock] * (len(stock.read_text().splitlines()) > 1)
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    result = json.loads(done.stdout) if done.returncode == 0 else None
    if not result or result["completed"] != result["requests"] or result["fallbacks"]:
        sys.exit(f"{storage} did not do all the work itself: {result or done.stderr}")
    if kept:
        kept.write_text(repr(result["travel_s"]))
    return result["travel_s"]


def savings(member: Member, data: Path, other: str, folder: Path, cache: Path | None) -> tuple[float, float]:
    """Those of this release and of the other."""
    files = write(member, data, folder)
    base_s = travel_s(ASRSD, "closest-open", member.routing, files, cache)
    theirs_s = travel_s(other, "dos-gbh", member.routing, files, cache)
    return 1 - travel_s(ASRSD, "dos-gbh", member.routing, files) / base_s, 1 - theirs_s / base_s


def main() -> None:
    parser = argparse.ArgumentParser(usage=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("other")
    parser.add_argument("halves", nargs="*")
    parser.add_argument("--cache", type=Path)
    options = parser.parse_intermixed_args()
    if not set(options.halves) <= HALVES.keys():
        sys.exit(__doc__)
    if options.cache:
        options.cache.mkdir(parents=True, exist_ok=True)
    missed = 0
    with tempfile.TemporaryDirectory() as folder:
        for half in options.halves or HALVES:
            print(f"{half:6}    now   0.1.0")
            rows = []
            for member in HALVES[half]:
                ours, theirs = savings(member, options.data, options.other, Path(folder), options.cache)
                rows.append((ours, theirs))
                missed += (behind := max(theirs, 0.0) - ours > MOST_BEHIND)
                print(f"{'MISSED' if behind else 'met':6} {ours:7.2%} {theirs:7.2%}  {member}", flush=True)
            print("mean  ", *(f"{fmean(column):7.2%}" for column in zip(*rows, strict=True)), end="\n\n")
    sys.exit(missed > 0)


if __name__ == "__main__":
    main()
