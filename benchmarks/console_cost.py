"""What the console costs the daemon, on the plant with 20,000 loads and 45 days of history.

    python -m benchmarks.console_cost DATA

The daemon runs in this process, so that each turn of its event loop and each job of its threads can be
laid to the console or to the rest. Times are processor time, which other programs disturb least.
The console's cost includes its background processes. A command can wait for one of its turns.
"""

import asyncio
import contextlib
import inspect
import json
import random
import resource
import socket
import sqlite3
import sys
import tempfile
import threading
import time
from pathlib import Path

import numpy as np

from asrsd._core.model.request import StockItem
from asrsd._daemon import logs
from asrsd._files.logs.write import write_stock
from asrsd._files.site.config import read_config
from asrsd._serve import serve
from benchmarks.meters import CraneWaits
from tests.support.console import Console
from tests.support.live import LiveSite, free_port, wait_for

LOADS = 20_000
SPAN_S = 30
SPEED = 10
DAYS, EVENTS = 45, 650_000
PATIENCE_S = 1800

turns_s: dict[bool, list[float]] = {True: [], False: []}
"""Of the console, and of the rest."""
background_s: list[float] = []


def time_the_console():
    run, to_thread = asyncio.Handle._run, asyncio.to_thread

    def timed_turn(handle):
        if threading.current_thread() is not threading.main_thread():
            return run(handle)
        owner = getattr(handle._callback, "__self__", None)
        work = owner.get_coro() if isinstance(owner, asyncio.Task) else None
        code = work.cr_code.co_filename if inspect.iscoroutine(work) else ""
        began_s = time.thread_time()
        run(handle)
        turns_s["/_console/" in code or "/aiohttp/" in code].append(time.thread_time() - began_s)
        return None

    def timed_thread(job, *args):
        def timed():
            began_s = time.thread_time()
            try:
                return job(*args)
            finally:
                if "._console." in str(getattr(job, "__module__", "")):
                    background_s.append(time.thread_time() - began_s)

        return to_thread(timed)

    asyncio.Handle._run, asyncio.to_thread = timed_turn, timed_thread


def children_s():
    return sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])


def reset():
    for times_s in (*turns_s.values(), background_s):
        times_s.clear()
    background_s.append(-children_s())


def spent_s():
    return sum(turns_s[True]) + sum(background_s) + children_s()


def cost_s(console, name, path, body=None):
    """The median of three answers."""
    costs_s, longest_s = [], 0.0
    for _ in range(3):
        reset()
        status, answer = fetch(console, path, body)
        assert status == 200, answer
        costs_s.append(spent_s())
        longest_s = max(longest_s, *turns_s[True])
    print(f"{name:42} {1000 * np.median(costs_s):5.0f} ms, longest turn {1000 * longest_s:.1f} ms")
    return np.median(costs_s)


def fetch(console, path, body=None):
    with console.open(f"/api/{path}", body=body and json.dumps(body), timeout_s=PATIENCE_S) as response:
        return response.status, response.read()


def measure(name, peer, stock):
    """While the cranes do two jobs a second, which is 36 times the plant's own rate."""
    reset()
    began_s = time.monotonic()
    for _ in range(SPAN_S):
        load = stock.pop().load
        peer.publish("request", {"id": f"out-{load}", "type": "retrieve", "load": load})
        peer.publish("request", {"id": f"in-{load}", "type": "store", "load": f"new-{load}"})
        time.sleep(1)
    span_s = time.monotonic() - began_s
    print(
        f"{name:42} console {spent_s() / span_s:5.1%} of a core, rest {sum(turns_s[False]) / span_s:5.1%}, "
        f"longest turn {1000 * max(turns_s[True]):.1f} ms"
    )


@contextlib.contextmanager
def viewers(console, tables):
    """Each follows the board. `tables` has for each the path that it refreshes and how often, or None."""
    done = threading.Event()

    def read(line):
        with contextlib.suppress(OSError):
            while line.recv(1 << 16):
                pass

    def ask_for_the_shadow():
        while not done.wait(2):
            console.order("shadow_status")

    def refresh(path, every_s):
        while not done.wait(every_s):
            fetch(console, path)

    lines = [socket.create_connection(("127.0.0.1", console.port)) for _ in tables]
    threads = [threading.Thread(target=refresh, args=table) for table in tables if table]
    for line in lines:
        line.sendall(b"GET /api/board HTTP/1.1\r\nHost: localhost\r\n\r\n")
        threads += [threading.Thread(target=read, args=[line]), threading.Thread(target=ask_for_the_shadow)]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        done.set()
        for line in lines:
            line.shutdown(socket.SHUT_RDWR)
            line.close()
        for thread in threads:
            thread.join()


def add_history(journal):
    """Copies of this run's events, notes and figures, under earlier numbers."""
    with contextlib.closing(sqlite3.connect(journal, timeout=60, isolation_level=None)) as db:
        events = db.execute("SELECT steady_s, load, value FROM events").fetchall()
        notes = db.execute("SELECT * FROM notes").fetchall()
        start, steady_s, tally = db.execute("SELECT * FROM figures ORDER BY length(value) DESC").fetchone()
        # A real quarter of an hour has waits of many lengths.
        waits = {f"{kind} waits {step}": 1 for kind in ("store", "retrieve") for step in range(70, 100)}
        tally = json.dumps(json.loads(tally) | waits | {"store wait_s": 2000, "retrieve wait_s": 2000})
        quarters = [(start - 900 * n, steady_s, tally) for n in range(2, 96 * DAYS)]
        parts = [("events VALUES (?, ?, ?, ?)", range(n, n + 5000)) for n in range(0, EVENTS, 5000)]
        for into, numbers in [*parts, ("figures VALUES (?, ?, ?)", None)]:
            rows = [(-1 - n, *old(events, n)) for n in numbers] if numbers else quarters
            db.executescript("PRAGMA synchronous = OFF; BEGIN IMMEDIATE")
            db.executemany(f"INSERT OR IGNORE INTO {into}", rows)
            # One load leaves for every six events.
            db.executemany(
                "INSERT INTO notes VALUES (?, ?, ?)", [old(notes, n) for n in (numbers or ())[::6]]
            )
            db.commit()
            time.sleep(0.1)


def old(rows, number):
    steady_s, _, value = rows[number % len(rows)]
    return steady_s, f"old-{number // 6}", value


def edges(count, length_s):
    end = int(time.time() // length_s + 1) * length_s
    return ",".join(str(end - n * length_s) for n in range(count, -1, -1))


def crane_waits(live, console):
    """By the wall clock. The two conditions take turns, so that both meet the same noise."""
    meter, peer = CraneWaits(backlog=True), live.peer(["crane/#"])
    peer.client.on_message = lambda _client, _data, message: meter.hear(
        time.monotonic(), message.topic.removeprefix(peer.root), json.loads(message.payload)
    )
    waits_ms = {"left alone": [], "during searches of all history": []}
    for name in list(waits_ms) * 12:
        meter.waits_ms, until_s = waits_ms[name], time.monotonic() + 5
        while time.monotonic() < until_s:
            if name == "left alone":
                time.sleep(0.1)
            else:
                fetch(console, "past/requests?search=nowhere")
    for name, found in waits_ms.items():
        median_ms, p95_ms = np.percentile(found, [50, 95])
        print(f"A crane's wait, {name}: median {median_ms:.1f} ms, p95 {p95_ms:.1f} ms, of {len(found)}")


def drive(live, port, stock):
    console, peer = Console.of(live.folder, port), live.peer(["reply", "status"])
    peer.expect("status", online=True)
    wait_for(lambda: all(crane["online"] for crane in peer.ask("status")["cranes"].values()), "the cranes")
    measure("No viewer", peer, stock)
    fetch(console, f"past/figures?edges={edges(1, 3600)}")
    add_history(live.folder / "state/journal.sqlite3")

    # A page rests 300 times as long as its answer took, within the limits in page/table.js and figures.js.
    def table(name, path, least_s=2, most_s=30):
        return path, min(max(least_s, 300 * cost_s(console, name, path)), most_s)

    tables = [
        table("Stock by load", "stock"),
        table("Stock, searched", "stock?search=S17&sort=place"),
        table("Open requests", "requests"),
        table("Ended requests", "past/requests"),
        table("Figures by shift", f"past/figures?edges={edges(21, 8 * 3600)}", 10, 120),
    ]
    cost_s(console, "Figures of 30 days", f"past/figures?edges={edges(30, 24 * 3600)}")
    cost_s(console, "A search of all history that finds nothing", "past/requests?search=nowhere")
    cost_s(console, "Ended requests of a lot", "past/requests?search=lot-3&rows=10")
    cost_s(console, "Loads that have left, none found", "past/loads?search=nowhere")
    cost_s(console, "Stock, searched by date", "stock?search=2031-03-01")
    recall = peer.ask("hold", lot="lot-3", reason="recall")["hold"]
    for name, order in (
        ("The dialog that ends a hold of 2,000", {"op": "release", "hold": recall}),
        ("The dialog that blocks every slot", {"op": "block", "slots": ["*"]}),
        ("The dialog of a move", {"op": "move", "load": stock[0].load}),
    ):
        cost_s(console, name, "preview", order)
    cost_s(console, "Holds", "holds")
    cost_s(console, "Stock on hold", "stock?show=held")
    cost_s(console, "Export", "stock.xlsx")
    for name, looked_at in (
        ("One viewer", [None]),
        ("Ten viewers of the floor", [None] * 10),
        ("Ten viewers, five of them of tables", [None] * 5 + tables),
    ):
        with viewers(console, looked_at):
            measure(name, peer, stock)

    wait_for(lambda: not peer.ask("status")["open_requests"], "the cranes to finish", PATIENCE_S)
    peer.ask("pause")
    for item in stock:
        peer.publish("request", {"id": f"out-{item.load}", "type": "retrieve", "load": item.load})
    while peer.ask("status")["open_requests"] < len(stock):
        time.sleep(2)
    cost_s(console, f"{len(stock):,} open requests", "requests")
    cost_s(console, "The same, searched and by priority", "requests?search=S17&sort=priority")
    peer.ask("resume")
    crane_waits(live, console)


def goods(number):
    return {
        "lot": f"lot-{number % 10}",
        "expires": time.time() // 86400 * 86400 + 86400 * (100 + number % 300),
    }


async def main(live, data):
    port, rng = free_port(), random.Random(0)
    live.copy(data / "sites/plant.toml", storage="dos-gbh")
    live.path.write_text(live.path.read_text().replace("enabled = false", f"port = {port}"))
    config = read_config(live.path)
    stock = [
        StockItem(f"P{i}", f"S{rng.randrange(300)}", slot, time.time() + rng.expovariate(1e-6), **goods(i))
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
    time_the_console()
    with tempfile.TemporaryDirectory() as folder, contextlib.closing(LiveSite(folder)) as site:
        asyncio.run(main(site, Path(sys.argv[1])))
