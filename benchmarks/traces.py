"""Whether a change to the controller has changed what it does: every command and event of a replay.

    python benchmarks/traces.py record DATA FOLDER [--requests N] [--plugins DIR] [--against OLD] [CASE ...]
    python benchmarks/traces.py compare OLD NEW

`record` replays with whichever asrsd this Python has, from 0.2.0 on, so it is run by its path and not
with -m. It writes one trace for each case. A CASE is a name or a pattern: plant-plain-off, 'deep-*'.
--plugins puts another checkout's `plugins` folder first, so that only the controller differs.
`compare` and --against name the first difference of each trace, and exit with 1 if there is one.
"""

import argparse
import contextlib
import dataclasses
import gzip
import io
import json
import os
import sys
import tempfile
import time
from collections import deque
from concurrent.futures import ProcessPoolExecutor
from fnmatch import fnmatch
from itertools import islice, zip_longest
from pathlib import Path

SITES = {
    "crossdock": ("crossdock", "crossdock", None, ()),
    "plant": ("plant", "plant", "plant-stock", ()),
    # The stock file names single-deep slots. Departure times make staging clear lanes ahead.
    "deep": ("plant-deep", "plant-due", "plant-due-stock", ("--column", "ignore=slot")),
}
POLICIES = {"plain": ("closest-open", "fcfs"), "default": ("dos-gbh", "milp")}
CASES = [f"{site}-{pair}-{staging}" for pair in POLICIES for staging in ("off", "full") for site in SITES]
LINES_BEFORE = 5
LINES_A_WRITE = 5000


class Recorder:
    """Writes what the controller gives out, and keeps count of the CPU time that the writing takes."""

    def __init__(self, file):
        self._file, self._waiting = file, []
        self.cpu_s = 0.0

    def listen(self) -> None:
        from asrsd._core.controller.controller import Controller

        handle = Controller.handle

        def recorded(controller, cause, now, steady_s):
            effects = handle(controller, cause, now, steady_s)
            if effects.events or effects.stock or effects.commands:
                self._site = controller.state.site
                self._waiting.append((now, effects.events, effects.stock, effects.commands))
                if len(self._waiting) >= LINES_A_WRITE:
                    self.flush()
            return effects

        Controller.handle = recorded

    def flush(self) -> None:
        try:
            from asrsd._messages.cranes import command_fields
        except ImportError:
            from asrsd._mqtt.messages.cranes import command_fields  # Where 0.2.0 has it.

        began = time.process_time()
        for now, events, changes, commands in self._waiting:
            for event in events:
                self._write(now, "event", event)
            for change in changes:
                self._write(now, "stock", change)
            for command in commands:
                self._write(now, "command", {"crane": command.crane} | command_fields(command, self._site))
        self._waiting.clear()
        self.cpu_s += time.process_time() - began

    def _write(self, now: float, kind: str, what) -> None:
        self._file.write(f"{now:.6f} {kind} {_encode(what)}\n")


def _given_fields(record) -> dict:
    """Only those that differ from their default, so that a new optional field changes no trace."""
    fields = dataclasses.fields(record)
    return {f.name: value for f in fields if (value := getattr(record, f.name)) != f.default}


_encode = json.JSONEncoder(default=_given_fields, sort_keys=True).encode


def record(case: str, data: Path, folder: Path, requests: int | None) -> None:
    from asrsd._cli.main import main as asrsd

    name, pair, staging = case.split("-")
    (site, stream, stock, options), (storage, routing) = SITES[name], POLICIES[pair]
    unfinished = folder / f"{case}.part"
    with tempfile.TemporaryDirectory() as scratch, gzip.open(unfinished, "wt", compresslevel=1) as file:
        with gzip.open(data / "streams" / f"{stream}.csv.gz", "rt") as rows:
            (part := Path(scratch, "stream.csv")).write_text("".join(islice(rows, requests and requests + 1)))
        sys.argv = ["asrsd", "replay", str(part), "-c", str(data / "sites" / f"{site}.toml"), "--json"]
        sys.argv += ["--storage", storage, "--routing", routing, "--staging", staging, *options]
        sys.argv += ["--stock", str(data / "streams" / f"{stock}.csv.gz")] if stock else []
        recorder, printed = Recorder(file), io.StringIO()
        recorder.listen()
        try:
            with contextlib.redirect_stdout(printed):
                asrsd()
        except SystemExit as end:
            if end.code:
                raise RuntimeError(f"the replay of {case} ended with {end.code}") from None
        recorder.flush()
    summary = {"cpu_s": round(time.process_time() - recorder.cpu_s, 2), **json.loads(printed.getvalue())}
    unfinished.replace(folder / f"{case}.gz")
    (folder / f"{case}.json").write_text(json.dumps(summary, indent=1))


def first_difference(old: Path, new: Path) -> str | None:
    before = deque(maxlen=LINES_BEFORE)
    with gzip.open(old, "rt") as olds, gzip.open(new, "rt") as news:
        for number, (was, now) in enumerate(zip_longest(olds, news, fillvalue="(the end)\n"), 1):
            if was != now:
                return f"line {number:,} differs\n{''.join(before)}- {was}+ {now}"
            before.append(f"  {was}")
    return None


def compare(case: str, old: Path, new: Path) -> bool:
    if not (old / f"{case}.json").exists():
        print(f"{case}: {old} has no such trace")
        return False
    was, now = (json.loads((folder / f"{case}.json").read_text())["cpu_s"] for folder in (old, new))
    difference = first_difference(old / f"{case}.gz", new / f"{case}.gz")
    print(f"{case}: CPU {was:.1f} s, then {now:.1f} s; {difference or 'identical'}", flush=True)
    return difference is None


def record_all(args: argparse.Namespace) -> bool:
    if args.plugins:
        if not (args.plugins / "asrsd_policies").is_dir():
            sys.exit(f"{args.plugins} has no asrsd_policies")
        sys.path.insert(0, str(args.plugins.resolve()))
    cases = [case for pattern in args.cases or ["*"] for case in CASES if fnmatch(case, pattern)]
    if not cases:
        sys.exit(f"the cases are {', '.join(CASES)}")
    args.folder.mkdir(parents=True, exist_ok=True)
    same = True
    for case in dict.fromkeys(cases):
        with ProcessPoolExecutor(1, max_tasks_per_child=1) as fresh:
            fresh.submit(record, case, args.data, args.folder, args.requests).result()
        if args.against:
            same &= compare(case, args.against, args.folder)
        else:
            print(case, flush=True)
    return same


def compare_all(args: argparse.Namespace) -> bool:
    if not (cases := [case for case in CASES if (args.new / f"{case}.json").exists()]):
        sys.exit(f"{args.new} has no traces")
    return sum(compare(case, args.old, args.new) for case in cases) == len(cases)


def main() -> None:
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    parser = argparse.ArgumentParser(usage=__doc__)
    if sys.argv[1:2] == ["compare"]:
        parser.add_argument("old", type=Path)
        parser.add_argument("new", type=Path)
        sys.exit(not compare_all(parser.parse_args(sys.argv[2:])))
    parser.add_argument("command", choices=["record"])
    parser.add_argument("data", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("cases", nargs="*")
    parser.add_argument("--requests", type=int)
    parser.add_argument("--plugins", type=Path)
    parser.add_argument("--against", type=Path)
    sys.exit(not record_all(parser.parse_intermixed_args()))


if __name__ == "__main__":
    main()
