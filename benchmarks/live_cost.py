"""What a live request costs in CPU and in bytes written, beside another installation of asrsd.

Usage: python -m benchmarks.live_cost DATA OTHER_ASRSD [REQUESTS]

Both daemons run at the same time, each on its own Mosquitto, with the plant's stock and the default
policies. Each gets the same requests from the same feed, and has the same simulated cranes. The CPU
is that of the daemon and its policies' workers. The bytes are those that the kernel sends to the disk.
"""

import asyncio
import contextlib
import sys
import tempfile
from itertools import islice
from pathlib import Path

from asrsd._daemon import logs
from asrsd._files.site import read_config
from asrsd._files.stock import read_stock
from asrsd._files.stream import read_stream
from asrsd._mqtt.tasks import first_of
from asrsd_sim._feed import Feed
from asrsd_sim._live import LiveFloor
from benchmarks.meters import cpu_s, written_bytes
from tests.support.live import ASRSD, LiveSite
from tests.support.plugins import children

CRANE_SPEED = 400
WARM_UP_REQUESTS = 200
LOADS = {"One open request": 1, "Ten open requests": 10, "500 open requests": 500}


def spent(live):
    workers = children(live.daemon.pid)
    return cpu_s(live.daemon.pid), sum(map(cpu_s, workers)), written_bytes(live.daemon.pid)


async def cost(live, requests, ahead):
    """For one request: milliseconds in the daemon and in its workers, and kB."""
    before, feed = spent(live), Feed(read_config(live.path), 1e9, ahead)
    await feed.run(requests)
    assert feed.counts["completed"] == len(requests), feed.problems
    daemon_s, workers_s, written = (after - then for after, then in zip(spent(live), before, strict=True))
    return [figure / len(requests) for figure in (1000 * daemon_s, 1000 * workers_s, written / 1000)]


async def compare(sites, stream, count):
    warm_up = list(islice(stream, WARM_UP_REQUESTS))
    await asyncio.gather(*(cost(live, warm_up, 10) for live in sites))
    for name, ahead in LOADS.items():
        requests = list(islice(stream, count))
        other, this = await asyncio.gather(*(cost(live, requests, ahead) for live in sites))
        print(f"{name}:")
        for label, (daemon_ms, workers_ms, kb) in (("other", other), ("this ", this)):
            print(
                f"  {label} {daemon_ms:5.2f} ms in the daemon, {workers_ms:5.2f} ms in workers, {kb:5.1f} kB"
            )
        print(
            f"  CPU {sum(this[:2]) / sum(other[:2]) - 1:+.0%}, bytes {this[2] / other[2] - 1:+.0%}",
            flush=True,
        )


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
            live.run("--stock", stock)
            sites.append(live)
        asyncio.run(measure(sites, read_stream(data / "streams/plant-due.csv.gz"), read_stock(stock), count))


if __name__ == "__main__":
    main()
