"""How long a crane waits for its next command from `milp`, with about 100 jobs queued, on Mosquitto.

python -m benchmarks.routing_live DATA

One aisle of each site is half full, and takes about two minutes.
Each finished job is replaced by a new one of its kind.
"""

import asyncio
import json
import re
import sys
import tempfile
import time
from itertools import count
from pathlib import Path

import numpy as np

from asrsd._daemon import logs
from asrsd._files.site.config import read_config
from asrsd._mqtt.link import connect
from asrsd._mqtt.tasks import first_of
from asrsd_sim._live import LiveFloor
from benchmarks.meters import CraneWaits, reporting_steal
from tests.support.live import LiveSite

QUEUED, COMMANDS, CRANE_SPEED = 100, 110, 100
TARGET_MS = 50


async def waits_ms(config, stored):
    waits, numbers, rng = CraneWaits(backlog=True), count(), np.random.default_rng(1)
    async with connect(config.broker, "wms", ["event", "crane/#"]) as link:

        def send(kind):
            id = f"n{next(numbers)}"
            load = id if kind == "store" else stored.pop(rng.integers(len(stored)))
            link.publish("request", json.dumps({"id": id, "type": kind, "load": load}).encode())

        for kind in ("store", "retrieve") * (QUEUED // 2):
            send(kind)
        async for message in link:
            fields = json.loads(message.payload)
            if message.topic != "event":
                waits.hear(time.perf_counter(), message.topic, fields)
            elif fields["status"] == "completed":
                stored += [fields["load"]] * (fields["type"] == "store")
                send(fields["type"])
            if len(waits.waits_ms) >= COMMANDS:
                break
    return waits.waits_ms


def measure(live, site_file):
    live.copy(site_file, storage="dos-gbh", routing="milp")
    live.path.write_text(re.sub(r"names = .*", 'names = ["A1"]', live.path.read_text()))
    config = read_config(live.path)
    slots = np.random.default_rng(0).permutation(list(config.layout.slots)).tolist()
    rack = {slot: f"old{n}" for n, slot in enumerate(slots[::2])}
    stock = live.folder / "stock.csv"
    stock.write_text("load,slot\n" + "".join(f"{load},{slot}\n" for slot, load in rack.items()))
    live.broker.start()
    live.run("--stock", stock)
    found = []

    async def work():
        found.extend(await waits_ms(config, list(rack.values())))

    asyncio.run(first_of(LiveFloor(config, dict(rack), CRANE_SPEED).run(), work()))
    median, p99, most = np.percentile(found, [50, 99, 100])
    alarms = [alarm["code"] for alarm in live.peer(["reply"]).ask("alarms")["items"]]
    print(f"{site_file.stem:13} median {median:.1f} ms, p99 {p99:.1f} ms, most {most:.0f} ms", flush=True)
    return p99 < TARGET_MS and not any("policy" in code for code in alarms)


def main(data, sites):
    logs.configure("error")
    met = True
    with reporting_steal():
        for site in sites or ("plant", "flow-through", "two-port"):
            with tempfile.TemporaryDirectory() as folder:
                live = LiveSite(folder)
                try:
                    met &= measure(live, data / "sites" / f"{site}.toml")
                finally:
                    live.close()
    return met


if __name__ == "__main__":
    sys.exit(not main(Path(sys.argv[1]), sys.argv[2:]) if sys.argv[1:] else __doc__)
