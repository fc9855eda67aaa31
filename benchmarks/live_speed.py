"""The live daemon on Mosquitto, with ten aisles, the plant's stock and the default policies.

Usage: python -m benchmarks.live_speed DATA

1. A bare round trip through the broker, between two clients.
2. How long a crane that has work waiting goes without a command after it finishes one.
3. How many requests a second are accepted, that is, on disk and answered, and how long the cranes wait then.
4. The memory of the daemon and its workers at the end.
"""

import asyncio
import gc
import json
import sys
import tempfile
import time
from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np

from asrsd._daemon import logs
from asrsd._files.logs.stock import read_stock
from asrsd._files.logs.stream import read_stream
from asrsd._files.site.config import read_config
from asrsd._messages.fields import encode
from asrsd._messages.requests import request_fields
from asrsd._mqtt.link import connect
from asrsd._mqtt.tasks import first_of
from asrsd_sim._feed import Feed
from asrsd_sim._live import LiveFloor
from benchmarks.meters import CraneWaits, cpu_s, reporting_steal, resident_mb
from tests.support.live import LiveSite
from tests.support.plugins import children

CRANE_SPEED = 100
STEADY_REQUESTS = 2500
BURST_REQUESTS = 10_000


async def round_trips_ms(config):
    async with (
        connect(config.broker, "ping", ["pong"]) as ping,
        connect(config.broker, "pong", ["ping"]) as pong,
    ):
        times = []
        for _ in range(1000):
            began = time.perf_counter()
            ping.publish("ping", b"{}")
            pong.publish("pong", (await anext(pong)).payload)
            await anext(ping)
            times.append(1000 * (time.perf_counter() - began))
            await asyncio.sleep(0.002)
    return times


async def gaps_ms(config, work, backlog=False):
    """The cranes' waits, until `work` ends."""
    waits = CraneWaits(backlog)

    async def watch():
        async with connect(config.broker, "watch", waits.topics) as link:
            async for message in link:
                waits.hear(time.perf_counter(), message.topic, json.loads(message.payload))

    await first_of(watch(), work)
    return waits.waits_ms


async def accepted_a_second(config, requests):
    async with connect(config.broker, "burst", ["event"]) as link:
        began, answered = time.perf_counter(), {}
        for _, request in requests:
            link.publish("request", encode(request_fields(request)))
        while len(answered) < len(requests):
            event = json.loads((await anext(link)).payload)
            if event["status"] in ("accepted", "rejected", "invalid"):
                answered[event["request"]] = event["status"]
        return list(answered.values()).count("accepted") / (time.perf_counter() - began)


def spread(times_ms):
    median, p99, most = np.percentile(times_ms, [50, 99, 100])
    return f"median {median:.1f} ms, p99 {p99:.1f} ms, most {most:.0f} ms, of {len(times_ms)}"


async def measure(live, stream, stock):
    config = read_config(live.path)
    requests = iter(stream)
    print("Broker round trip:", spread(await round_trips_ms(config)))

    async def burst():
        sent = [
            (t, replace(r, due=r.due and time.time() + r.due - t))
            for t, r in islice(requests, BURST_REQUESTS)
        ]
        before_s = cpu_s(live.daemon.pid)
        rate = await accepted_a_second(config, sent)
        used_ms = 1000 * (cpu_s(live.daemon.pid) - before_s) / len(sent)
        print(f"Accepted: {rate:.0f} requests a second, at {used_ms:.2f} ms of the daemon's CPU each")

    async def work():
        steady = Feed(config, 1e9).run(islice(requests, STEADY_REQUESTS))
        print("Crane's wait for its next command:", spread(await gaps_ms(config, steady)))
        print("Crane's wait during that burst:", spread(await gaps_ms(config, burst(), backlog=True)))

    gc.freeze()  # This process is the stopwatch, and must not pause.
    await first_of(LiveFloor(config, {item.slot: item.load for item in stock}, CRANE_SPEED).run(), work())
    processes = [live.daemon.pid, *children(live.daemon.pid)]
    print(f"Daemon and workers: {sum(map(resident_mb, processes)):.0f} MB")
    print(
        "Alarms of the policies:",
        [a["message"] for a in live.peer(["reply"]).ask("alarms")["items"] if "policy" in a["code"]],
    )


def main():
    data = Path(sys.argv[1])
    stock = data / "streams/plant-due-stock.csv.gz"
    logs.configure("error")
    with reporting_steal(), tempfile.TemporaryDirectory() as folder:
        live = LiveSite(folder).copy(data / "sites/plant.toml", storage="dos-gbh", routing="milp")
        try:
            live.broker.start()
            live.run("--stock", stock)
            asyncio.run(measure(live, read_stream(data / "streams/plant-due.csv.gz"), read_stock(stock)))
        finally:
            live.close()


if __name__ == "__main__":
    main()
