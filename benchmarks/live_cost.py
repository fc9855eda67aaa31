"""What a live request costs in CPU and in bytes written, beside another installation of asrsd.

Usage: python -m benchmarks.live_cost DATA OTHER_ASRSD [REQUESTS [STAGING]]

Both daemons run at the same time, each on its own Mosquitto, with the plant's stock and the default
policies. Each gets the same requests from the same feed, and has the same simulated cranes. The CPU
is that of the daemon and its policies' workers. The bytes are those that the kernel sends to the disk.
A crane's wait is measured as in `live_speed`. With STAGING, only this installation stages loads.
"""

import asyncio
import contextlib
import sys
import tempfile
from itertools import islice
from pathlib import Path

from asrsd._daemon import logs
from asrsd._files.logs.stock import read_stock
from asrsd._files.logs.stream import read_stream
from asrsd._files.site.config import read_config
from asrsd._mqtt.tasks import first_of
from asrsd_sim._feed import Feed
from asrsd_sim._live import LiveFloor
from benchmarks.live_speed import gaps_ms, spread
from benchmarks.meters import cpu_s, written_bytes
from tests.support.live import ASRSD, LiveSite
from tests.support.plugins import children

CRANE_SPEED = 400
STAGING_MOVES = 3600
"""An hour. The default limit would stop cranes this fast within seconds."""
WARM_UP_REQUESTS = 200
LOADS = {"One open request": 1, "Ten open requests": 10, "500 open requests": 500}


def spent(live):
    workers = children(live.daemon.pid)
    return cpu_s(live.daemon.pid), sum(map(cpu_s, workers)), written_bytes(live.daemon.pid)


async def cost(live, requests, ahead):
    """Milliseconds of CPU and kB for one request, and a line that also gives the cranes' waits."""
    config = read_config(live.path)
    before, feed = spent(live), Feed(config, 1e9, ahead)
    waits_ms = await gaps_ms(config, feed.run(requests))
    assert feed.counts["completed"] == len(requests), feed.problems
    daemon_s, workers_s, written = (
        (after - then) / len(requests) for after, then in zip(spent(live), before, strict=True)
    )
    line = f"{1000 * daemon_s:5.2f} ms in the daemon, {1000 * workers_s:4.2f} ms in workers, "
    line += f"{written / 1000:5.1f} kB, {feed.stock.counts['moved']} loads staged"
    line += f"; a crane's wait: {spread(waits_ms)}" if waits_ms else ""
    return daemon_s + workers_s, written, line


async def compare(sites, stream, count):
    warm_up = list(islice(stream, WARM_UP_REQUESTS))
    await asyncio.gather(*(cost(live, warm_up, 10) for live in sites))
    for name, ahead in LOADS.items():
        requests = list(islice(stream, count))
        other, this = await asyncio.gather(*(cost(live, requests, ahead) for live in sites))
        print(f"{name}: CPU {this[0] / other[0] - 1:+.0%}, bytes {this[1] / other[1] - 1:+.0%}")
        print(f"  other {other[2]}\n  this  {this[2]}", flush=True)


async def measure(sites, stream, stock, count):
    rack = {item.slot: item.load for item in stock}
    floors = [LiveFloor(read_config(live.path), dict(rack), CRANE_SPEED).run() for live in sites]
    await first_of(*floors, compare(sites, iter(stream), count))


def main():
    data, other, count = Path(sys.argv[1]), sys.argv[2], int(sys.argv[3]) if sys.argv[3:] else 1000
    stock = data / "streams/plant-due-stock.csv.gz"
    logs.configure("error")
    with contextlib.ExitStack() as stack:
        sites = []
        for program in ([other], ASRSD):
            # Not in /tmp, which may be kept in memory.
            live = LiveSite(stack.enter_context(tempfile.TemporaryDirectory(dir="/var/tmp")))
            stack.callback(live.close)
            live.program = program
            live.copy(data / "sites/plant.toml", storage="dos-gbh", routing="milp").broker.start()
            if sys.argv[4:] and program is ASRSD:
                staging = f'[policy]\nstaging = "{sys.argv[4]}"\nstaging_moves_per_hour = {STAGING_MOVES}'
                live.path.write_text(live.path.read_text().replace("[policy]", staging))
            live.run("--stock", stock)
            sites.append(live)
        asyncio.run(measure(sites, read_stream(data / "streams/plant-due.csv.gz"), read_stock(stock), count))


if __name__ == "__main__":
    main()
