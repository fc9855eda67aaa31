"""How long a crane waits while a large recall, or a large trade of loads, is carried out.

    python -m benchmarks.recall

A real daemon on Mosquitto has 20,000 loads of one product. 2,000 orders wait in nine paused aisles, while the
tenth crane works through a backlog. The figure is that crane's longest wait for its next command, from the
operator's order until the WMS has heard of every load. Exits with 1 if one is over 0.1 s.
"""

import asyncio
import sys
import tempfile
import time

from asrsd._daemon import logs
from asrsd._files.site.config import read_config
from asrsd._mqtt.tasks import first_of
from asrsd_sim._live import LiveFloor
from benchmarks.live_speed import gaps_ms, spread
from benchmarks.meters import reporting_steal
from tests.support.live import LiveSite

SITE = {"aisles": [f"A{n}" for n in range(1, 11)], "columns": 100, "levels": 11}
LOADS, LOT, CRANE_SPEED, MOST_MS = 20_000, 2_000, 2_000, 100


def stock_of(site):
    """The first 4,000 loads are two lots in the paused aisles. A1 has another product."""
    paused = [slot for slot in site.slots if not slot.startswith("A1-")][: LOADS - LOT]
    rows = [(f"P{n}", "S", slot, f"L{min(n // LOT, 2)}") for n, slot in enumerate(paused)]
    return rows + [(f"B{n}", "busy", slot.name, "") for n, slot in enumerate(site.aisles["A1"].slots[:LOT])]


def retrieve(wms, name, count, **fields):
    """In small batches, as a WMS that waits for its answers would."""
    for first in range(0, count, 50):
        for n in range(first, first + 49):
            wms.publish("request", {"id": f"{name}{n}", "type": "retrieve"} | fields)
        wms.request(until=("accepted", "rejected"), id=f"{name}{first + 49}", type="retrieve", **fields)


def recall(wms, operator):
    operator.ask("hold", lot="L0", reason="recall")
    while len(wms.on("stock")) < LOT:
        time.sleep(0.5)


def trade(wms, operator):
    """Each new order needs a load of the lot that the earlier ones now have."""
    retrieve(wms, "picky", LOT, sku="S", lot="L1")


async def measure(live):
    config, missed = read_config(live.path), False
    wms, operator = live.peer(["event", "stock"]), live.peer(["reply"])
    for aisle in SITE["aisles"][1:]:
        await asyncio.to_thread(operator.ask, "pause", crane=aisle)
    await asyncio.to_thread(retrieve, wms, "any", LOT, sku="S")
    cases = {"With nothing else": lambda *_: time.sleep(3), "A lot is held": recall, "Orders trade": trade}
    for number, (name, case) in enumerate(cases.items()):
        await asyncio.to_thread(retrieve, wms, f"busy{number}-", 600, sku="busy")
        began = time.monotonic()
        waits_ms = await gaps_ms(config, asyncio.to_thread(case, wms, operator), backlog=True)
        print(f"{name}: done in {time.monotonic() - began:.1f} s; {spread(waits_ms)}")
        missed |= max(waits_ms) > MOST_MS
    return missed


async def with_cranes(live, rack):
    missed = asyncio.create_task(measure(live))
    await first_of(LiveFloor(read_config(live.path), rack, CRANE_SPEED).run(), asyncio.wait([missed]))
    return missed.result()


def main():
    logs.configure("error")
    with tempfile.TemporaryDirectory(dir="/var/tmp") as folder, reporting_steal():
        live = LiveSite(folder)
        try:
            live.write(**SITE).broker.start()
            rows = stock_of(read_config(live.path).layout)
            (live.folder / "stock.csv").write_text(
                "load,sku,slot,lot\n" + "".join(",".join(row) + "\n" for row in rows)
            )
            live.run("--stock", live.folder / "stock.csv")
            return asyncio.run(with_cranes(live, {slot: load for load, _, slot, _ in rows}))
        finally:
            live.close()


if __name__ == "__main__":
    sys.exit(main())
