"""How long a full site takes to start using asrsd: `ctl reconcile --apply` of 20,000 loads.

    python -m benchmarks.reconcile

Each time is that of the whole command, from its start to its exit. It needs Mosquitto.
"""

import random
import tempfile
import time

from tests.support.live import LiveSite
from tests.support.sites import config

LOADS = 20_000
SITE = {"aisles": [f"A{n}" for n in range(1, 11)], "columns": 100, "levels": 11}


def timed(live, what, slots):
    rows = (f"P{n},S{n % 500},{slot},L{n % 2000},2999-01-01\n" for n, slot in enumerate(slots))
    (live.folder / "count.csv").write_text("load,sku,slot,lot,expires\n" + "".join(rows))
    began = time.monotonic()
    applied = live.json("ctl", "reconcile", live.folder / "count.csv", "--apply")["applied"]
    print(f"{what}: {time.monotonic() - began:.1f} s, {applied or 'no change'}")


def main():
    slots = random.Random(1).sample(list(config(**SITE).layout.slots), LOADS)
    with tempfile.TemporaryDirectory() as folder:
        live = LiveSite(folder)
        try:
            live.write(**SITE, storage="dos-gbh", routing="milp").broker.start()
            live.run()
            timed(live, "Into an empty record (the target is 10 s)", slots)
            timed(live, "The same list again", slots)
            timed(live, "Every load in another's slot", slots[1:] + slots[:1])
        finally:
            live.close()


if __name__ == "__main__":
    main()
