"""The cross-dock through real gateways, the daemon and Mosquitto, checked against every physical step.

Usage: python -m benchmarks.plc_gateway DATA PEERS [day | upsets | short | cost] [KIND ...]

day     Its first day, through servers that others wrote. benchmarks/plc_servers.py says how to prepare PEERS.
upsets  Its first day again, in one aisle, with 200 kills of the gateway and 50 broken lines. With telegrams,
the 50 are lost, repeated, late, garbled or cut short, or their connection hangs half open. short   The same
with the first 200 requests, 20 kills and 12 such faults. It is run only if named. cost    The time that a
gateway adds to a step, and its share of a core.
"""

import csv
import gzip
import random
import sys
import tempfile
import time
from itertools import cycle, islice, pairwise, takewhile
from pathlib import Path

import numpy as np

from asrsd._core.model.crane import Command, Step
from asrsd._daemon import logs
from asrsd._files.site.config import read_config
from asrsd._messages.cranes import command_fields
from asrsd_sim._plc.kinds import PlcKind
from benchmarks.meters import cpu_s, reporting_steal, resident_mb
from benchmarks.plc_servers import NAMES, outside_server
from tests.support.live import LiveSite, wait_for
from tests.support.plc_site import LINE_FAULTS, TELEGRAM_FAULTS, PlcSite, soak

COST_SPEED, COST_S = 25, 60
TELEGRAMS = PlcKind.WHOLE_MOVE_TELEGRAM
STEPWISE = [kind for kind in PlcKind if kind.startswith("stepwise")]


def first_day(data, folder):
    with gzip.open(data / "streams/crossdock.csv.gz", "rt") as whole, (folder / "day.csv").open("w") as day:
        rows = csv.reader(whole)
        csv.writer(day).writerows([next(rows), *takewhile(lambda row: float(row[0]) < 86_400, rows)])
    return folder / "day.csv"


def verdict(site, counts):
    audit = site.audit()
    is_clean = counts["completed"] == counts["requests"] and not any(vars(audit).values())
    return f"{'clean' if is_clean else 'NOT CLEAN'}: {counts}, {len(site.steps)} steps, {vars(audit)}"


def day(live, kind, stream, peers):
    with PlcSite(live, kind, 20_000, outside_server(kind.protocol, peers), direct=True) as site:
        counts, _ = soak(site, stream, [], timeout_s=1800)
        return f"on {NAMES[kind.protocol]}, {verdict(site, counts)}"


def upsets(live, kind, stream, _, kills=200, faults=50):
    """A second crane would use up the day's work while the first one's gateway is starting again."""
    live.path.write_text(live.path.read_text().replace('["A1", "A2"]', '["A1"]').replace("= 48", "= 96"))
    with PlcSite(live, kind, 1000) as site:
        kinds = TELEGRAM_FAULTS if kind.protocol == "telegram" else LINE_FAULTS
        each = ["kill"] * kills + list(islice(cycle(kinds), faults))
        counts, struck = soak(site, stream, each, timeout_s=1800)
        return f"{dict(struck)} before the day ended, {verdict(site, counts)}"


def short(live, kind, stream, peers):
    stream.write_text("".join(stream.read_text().splitlines(keepends=True)[:201]))
    return upsets(live, kind, stream, peers, kills=20, faults=12)


def cost(live, kind, *_):
    """From the end of one task's motion to the start of the next, within commands that shuffle one pallet."""
    layout, chance, gaps_ms = read_config(live.path).layout, random.Random(1), []
    slots = [slot.name for slot in layout.aisles["A1"].slots]
    at, peer = slots[0], live.peer(["crane/A1/state"])
    with PlcSite(live, kind, COST_SPEED, rack={at: "P1"}, direct=True) as site:
        site.start_gateway()
        boot = wait_for(lambda: peer.on("crane/A1/state", online=True))[0]["boot"]
        pid, seq = site.gateways["A1"].pid, 0
        began_s, used_s = time.monotonic(), cpu_s(pid)
        while time.monotonic() < began_s + COST_S:
            via, to = chance.sample(slots, 2)
            steps = tuple(map(Step, cycle(["pick", "drop"]), [at, via, via, to], cycle(["P1"])))
            at, seq = to, seq + 1
            peer.publish("crane/A1/command", command_fields(Command("A1", boot, seq, steps), layout))
            wait_for(lambda seq=seq: peer.on("crane/A1/state", seq=seq, done=4))
            gaps_ms += [
                1000 * (b.began_s - a.ended_s)
                for a, b in pairwise(site.steps[-4:])
                if a.do == "drop" or kind.startswith("stepwise")
            ]
        share, size_mb = (cpu_s(pid) - used_s) / (time.monotonic() - began_s), resident_mb(pid)
    median, p95, most = np.percentile(gaps_ms, [50, 95, 100])
    waits = f"{len(gaps_ms)} waits, median {median:.0f} ms, p95 {p95:.0f}, longest {most:.0f}"
    return f"{waits}; {share:.1%} of a core, {size_mb:.0f} MB"


def main(data, peers, part=None, *kinds):
    logs.configure("error")
    upset = [PlcKind.STEPWISE_MODBUS, TELEGRAMS]
    usual = {day: STEPWISE, upsets: upset, short: upset, cost: [*STEPWISE, TELEGRAMS]}
    for run in (run for run in usual if part == run.__name__ or (part is None and run is not short)):
        for kind in map(PlcKind, kinds or usual[run]):
            with tempfile.TemporaryDirectory() as folder:
                live, began_s = LiveSite(folder).copy(Path(data, "sites/crossdock.toml")), time.monotonic()
                try:
                    live.broker.start()
                    result = run(live, kind, first_day(Path(data), Path(folder)), peers)
                except BaseException:
                    print(live.log("gateway")[-3000:], live.log()[-3000:], sep="\n")
                    raise
                finally:
                    live.close()
                print(f"{run.__name__}, {kind}, {result}; {time.monotonic() - began_s:.0f} s", flush=True)


with reporting_steal():
    main(*sys.argv[1:])
