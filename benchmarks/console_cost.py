"""What the console costs the daemon and a browser, on the plant's 20,400 slots.

    python -m benchmarks.console_cost DATA

The daemon runs in this process, so that each turn of its event loop can be timed and laid to the
console or to the rest. Times are processor time, which other programs on the machine disturb least.
"""

import asyncio
import contextlib
import inspect
import random
import socket
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

from asrsd._core.model.request import StockItem
from asrsd._daemon import logs
from asrsd._daemon.serve import serve
from asrsd._files.site import read_config
from asrsd._files.write import write_stock
from tests.support.console import Console, chromium
from tests.support.live import LiveSite, free_port, wait_for

LOADS = 17_000
SPAN_S = 20
JOBS_A_SECOND = 2
SPEED = 10

turns_s: dict[bool, list[float]] = {True: [], False: []}
"""Of the console, and of the rest."""


def time_turns():
    run = asyncio.Handle._run

    def timed(handle):
        if threading.current_thread() is not threading.main_thread():
            return run(handle)
        owner = getattr(handle._callback, "__self__", None)
        work = owner.get_coro() if isinstance(owner, asyncio.Task) else None
        code = work.cr_code.co_filename if inspect.iscoroutine(work) else ""
        began_s = time.thread_time()
        run(handle)
        turns_s["/_console/" in code or "/aiohttp/" in code].append(time.thread_time() - began_s)
        return None

    asyncio.Handle._run = timed


def measure(name, peer, stock, each_second=lambda: None):
    for turns in turns_s.values():
        turns.clear()
    began_s = time.monotonic()
    for _ in range(SPAN_S):
        for _ in range(JOBS_A_SECOND // 2):
            load = stock.pop().load
            peer.publish("request", {"id": f"out-{load}", "type": "retrieve", "load": load})
            peer.publish("request", {"id": f"in-{load}", "type": "store", "load": f"new-{load}"})
        each_second()
        time.sleep(1)
    span_s, console_ms = time.monotonic() - began_s, 1000 * np.array(turns_s[True])
    print(
        f"{name:34} console {console_ms.sum() / 1000 / span_s:6.2%} of a core, "
        f"rest {sum(turns_s[False]) / span_s:6.2%}; console's turns: "
        f"99% within {np.percentile(console_ms, 99):.1f} ms, longest {console_ms.max():.1f} ms"
    )


@contextlib.contextmanager
def viewers(console, count, reading):
    def read(line):
        with contextlib.suppress(OSError):
            while line.recv(1 << 16):
                pass

    lines = [socket.socket() for _ in range(count)]
    for line in lines:
        if not reading:
            line.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
        line.connect(("127.0.0.1", console.port))
        line.sendall(b"GET /api/board HTTP/1.1\r\nHost: localhost\r\n\r\n")
        if reading:
            threading.Thread(target=read, args=[line], daemon=True).start()
    yield
    for line in lines:
        line.shutdown(socket.SHUT_RDWR)
        line.close()


def in_browser(console, peer, stock):
    with chromium() as browser:
        page = browser.new_page(viewport={"width": 1920, "height": 1080})
        tools = page.context.new_cdp_session(page)
        tools.send("Performance.enable", {"timeDomain": "threadTicks"})

        def busy_s():
            found = tools.send("Performance.getMetrics")["metrics"]
            return next(metric["value"] for metric in found if metric["name"] == "TaskDuration")

        page.goto(console.link)
        page.get_by_text("Leaves within").wait_for(timeout=60_000)
        before_s, began_s = busy_s(), time.monotonic()
        measure("Chromium", peer, stock)
        print(f"The page's main thread: {(busy_s() - before_s) / (time.monotonic() - began_s):.1%} of a core")
        repaint = """async () => {
            const aisles = [...(await import("./site.js")).site.aisles.values()];
            for (const aisle of aisles) aisle.changed = true;
            while (aisles.some((aisle) => aisle.changed)) await new Promise(requestAnimationFrame);
        }"""
        before_s = busy_s()
        page.evaluate(repaint)
        print(f"Painting all slots afresh, one aisle a frame: {1000 * (busy_s() - before_s):.0f} ms")


def drive(live, port, stock):
    console, peer = Console.of(live.folder, port), live.peer(["reply", "status"])
    peer.expect("status", online=True)
    wait_for(lambda: all(crane["online"] for crane in peer.ask("status")["cranes"].values()), "the cranes")
    measure("No browser", peer, stock)
    measure("A scrape of /metrics each second", peer, stock, lambda: console.fetch("/metrics"))
    for name, count, reading in (("1 viewer", 1, True), ("30 viewers", 30, True), ("30 stuck", 30, False)):
        with viewers(console, count, reading):
            measure(name, peer, stock)
    in_browser(console, peer, stock)


async def main(live, data):
    port, rng = free_port(), random.Random(0)
    live.copy(data / "sites/plant.toml", storage="dos-gbh")
    live.path.write_text(live.path.read_text().replace("enabled = false", f"port = {port}"))
    config = read_config(live.path)
    stock = [
        StockItem(f"P{i}", f"S{rng.randrange(300)}", slot, time.time() + rng.expovariate(1e-6))
        for i, slot in enumerate(rng.sample(list(config.layout.slots), LOADS))
    ]
    write_stock(live.folder / "stock.csv", stock, absolute=True)
    live.broker.start()
    live.simulate("--stock", live.folder / "stock.csv", speed=SPEED)
    stop = asyncio.Event()
    async with asyncio.TaskGroup() as group:
        group.create_task(serve(live.path, config, stop, lambda: stock))
        await asyncio.to_thread(drive, live, port, list(stock))
        stop.set()


if __name__ == "__main__":
    logs.configure("error")
    time_turns()
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(LiveSite(folder)) as site:
        asyncio.run(main(site, Path(sys.argv[1])))
