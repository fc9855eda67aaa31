"""The HTTP API beside MQTT, on one live daemon with ten aisles, the plant's stock and the default policies.

Usage: python -m benchmarks.http_api DATA [ROUNDS]

1. A crane's wait for its next command, as in `live_speed`, without and with 50 clients that follow
   `/v1/events`. The clients run in another process. Also how late they hear, and the daemon's memory.
2. How many requests a second are accepted over MQTT, and in lists of 500 from one HTTP client.

The two sides of each take turns, in the order ABBA, so that a drift of the host or the backlog hits both.
"""

import asyncio
import contextlib
import gc
import json
import multiprocessing
import re
import sys
import tempfile
import time
from dataclasses import replace
from datetime import datetime
from itertools import islice
from pathlib import Path

import aiohttp
import numpy as np

from asrsd._daemon import logs
from asrsd._files.logs.stock import read_stock
from asrsd._files.logs.stream import read_stream
from asrsd._files.site.config import read_config
from asrsd._messages.fields import encode
from asrsd._messages.requests import request_fields
from asrsd._mqtt.tasks import first_of
from asrsd_sim._feed import Feed
from asrsd_sim._live import LiveFloor
from benchmarks.live_speed import CRANE_SPEED, accepted_a_second, gaps_ms, spread
from benchmarks.meters import cpu_s, reporting_steal, resident_mb
from tests.support.api import Api
from tests.support.live import LiveSite

CLIENTS = 50
STEADY_REQUESTS = 400
BURST_REQUESTS = 2000
LIST = 500


async def follow(api, since, delays_ms):
    """A plain socket, since a client library would take more CPU from the host than the daemon does."""
    reader, writer = await asyncio.open_connection("127.0.0.1", api.port)
    rest = f"&wait_s=30 HTTP/1.1\r\nHost: bench\r\nAuthorization: Bearer {api.token}\r\n\r\n"
    while True:
        writer.write(f"GET /v1/events?since={since}{rest}".encode())
        head = await reader.readuntil(b"\r\n\r\n")
        items = json.loads(await reader.readexactly(int(re.search(rb"Length: (\d+)", head)[1])))["items"]
        if items:
            assert (items[0]["seq"], items[-1]["seq"]) == (since + 1, since + len(items))
            since += len(items)
            delays_ms.append(1000 * (time.time() - datetime.fromisoformat(items[0]["time"]).timestamp()))


def follow_when_told(api, pipe):
    async def until_told():
        since, delays_ms = api.get("status").json["seq"], []
        pipe.send("following")
        await first_of(asyncio.to_thread(pipe.recv), *(follow(api, since, delays_ms) for _ in range(CLIENTS)))
        return delays_ms

    while pipe.recv():
        pipe.send(asyncio.run(until_told()))


@contextlib.asynccontextmanager
async def followed(pipe, delays_ms):
    pipe.send("start")
    await asyncio.to_thread(pipe.recv)
    yield
    pipe.send("stop")
    delays_ms += await asyncio.to_thread(pipe.recv)


async def compare_waits(live, requests, rounds, pipe):
    config, pid = read_config(live.path), live.daemon.pid
    await Feed(config, 1e9).run(islice(requests, STEADY_REQUESTS))
    waits_ms, used_s, delays_ms, before_mb, grown_mb = {False: [], True: []}, [0, 0], [], resident_mb(pid), 0
    for has_clients in [False, True, True, False] * rounds:
        async with followed(pipe, delays_ms) if has_clients else contextlib.nullcontext():
            began_s = cpu_s(pid)
            steady = Feed(config, 1e9).run(islice(requests, STEADY_REQUESTS))
            waits_ms[has_clients] += await gaps_ms(config, steady)
            used_s[has_clients] += cpu_s(pid) - began_s
            grown_mb = max(grown_mb, resident_mb(pid) - before_mb)
    print(f"A crane's wait with no client: {spread(waits_ms[False])}; {used_s[False]:.1f} s of CPU")
    print(f"With {CLIENTS} clients: {spread(waits_ms[True])}; {used_s[True]:.1f} s of CPU")
    alone, among = (np.percentile(waits_ms[has_clients], 99) for has_clients in (False, True))
    print(f"The p99 is {among / alone:.2f} times as long.")
    print(f"The oldest event of a page is this late: {spread(delays_ms)}")
    print(f"The daemon's memory grew by at most {grown_mb:.0f} MB in all.", flush=True)


async def accepted_in_lists(api, requests):
    async with aiohttp.ClientSession(headers={"Authorization": f"Bearer {api.token}"}) as session:
        began, accepted = time.perf_counter(), 0
        for start in range(0, len(requests), LIST):
            body = encode([request_fields(request) for _, request in requests[start : start + LIST]])
            async with session.post(f"http://127.0.0.1:{api.port}/v1/requests", data=body) as response:
                accepted += sum(event["status"] == "accepted" for event in await response.json())
        return accepted / (time.perf_counter() - began)


async def compare_rates(live, api, requests):
    config, pid = read_config(live.path), live.daemon.pid
    rates, used_ms = {"MQTT": [], "HTTP": []}, {"MQTT": [], "HTTP": []}
    for way in ["MQTT", "HTTP", "HTTP", "MQTT", "HTTP", "MQTT", "MQTT", "HTTP"]:
        sent = [
            (t, replace(r, due=r.due and time.time() + r.due - t))
            for t, r in islice(requests, BURST_REQUESTS)
        ]
        began_s = cpu_s(pid)
        rates[way].append(
            await (accepted_a_second(config, sent) if way == "MQTT" else accepted_in_lists(api, sent))
        )
        used_ms[way].append(1000 * (cpu_s(pid) - began_s) / len(sent))
    mean = {way: len(each) / sum(1 / rate for rate in each) for way, each in rates.items()}
    for way, rate in mean.items():
        print(
            f"{way}: {rate:.0f} accepted a second, at {np.mean(used_ms[way]):.2f} ms of the daemon's CPU each"
        )
    print(f"Lists are accepted at {mean['HTTP'] / mean['MQTT']:.2f} times MQTT's rate.")


async def measure(live, api, stream, stock, rounds, pipe):
    async def work():
        requests = iter(stream)
        await compare_waits(live, requests, rounds, pipe)
        pipe.send(None)
        await compare_rates(live, api, requests)

    gc.freeze()  # This process is the stopwatch, and must not pause.
    floor = LiveFloor(read_config(live.path), {item.slot: item.load for item in stock}, CRANE_SPEED)
    await first_of(floor.run(), work())


def main():
    data, rounds = Path(sys.argv[1]), int(sys.argv[2]) if sys.argv[2:] else 3
    stock, stream = data / "streams/plant-due-stock.csv.gz", data / "streams/plant-due.csv.gz"
    logs.configure("error")
    with (
        reporting_steal(),
        tempfile.TemporaryDirectory() as folder,
        contextlib.closing(LiveSite(folder)) as live,
    ):
        api = Api()
        live.copy(data / "sites/plant.toml", storage="dos-gbh", routing="milp").broker.start()
        live.path.write_text(f"{live.path.read_text()}\n{api.table()}\n")
        live.run("--stock", stock)
        api = api.with_new_token(live.path, "bench")
        pipe, theirs = multiprocessing.Pipe()
        multiprocessing.get_context("spawn").Process(
            target=follow_when_told, args=(api, theirs), daemon=True
        ).start()
        asyncio.run(measure(live, api, read_stream(stream), read_stock(stock), rounds, pipe))


if __name__ == "__main__":
    main()
