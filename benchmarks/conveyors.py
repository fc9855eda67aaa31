"""How well a conveyor loop feeds its pickers and a truck, on a virtual clock.

    python -m benchmarks.conveyors DATA

The site is `loop.toml`, half full, and the controller's fallbacks choose slots and order. Exits with 1 if
a target is missed.
"""

import random
import sys
from pathlib import Path

from asrsd._files.site.config import read_config
from tests.support.traffic import Traffic

STOCK, WARM_UP_S, AWAY_S, TRUCK = 960, 900, 1800, 33
PICKERS = ("PICK1", "PICK2", "PICK3")


def drawn(seed, count):
    return [f"P{n}" for n in random.Random(seed).sample(range(STOCK), count)]


def shares(layout, seed, away, seconds):
    """For each picker who is there, the share of the time for which a pallet waits for their work."""
    site = Traffic(layout, STOCK)
    for n, load in enumerate(drawn(seed, 300)):
        site.ask("retrieve", load, station=PICKERS[n % 3])
    site.run(WARM_UP_S)
    site.away.update(away)
    site.run(seconds)
    for station in (station for station in PICKERS if station not in away):
        work_s = layout.network.stops[station].work_s
        starts = (e.time for e in site.ends.values() if (e.type, e.station) == ("retrieve", station))
        spans = (min(start + work_s, site.clock.now) - max(start, WARM_UP_S) for start in starts)
        yield sum(span for span in spans if span > 0) / seconds


def truck_s(layout, seed, as_group):
    site, loads = Traffic(layout, STOCK), drawn(seed, TRUCK)
    for position, load in enumerate(loads, 1):
        request = site.ask(
            "retrieve", load, station="SHIP", **({"group": "T", "position": position} if as_group else {})
        )
        while request not in site.ends and (not as_group or position == TRUCK):
            site.run(1)
    assert site.arrivals("SHIP") == loads
    return site.clock.now


def main(data):
    layout, seeds = read_config(Path(data) / "sites" / "loop.toml").layout, range(3)
    busy = min(share for seed in seeds for share in shares(layout, seed, (), 3600))
    others = min(share for seed in seeds for share in shares(layout, seed, {PICKERS[seed]}, AWAY_S))
    trucks = [(truck_s(layout, seed, True), truck_s(layout, seed, False)) for seed in seeds]
    print(f"The least busy of three pickers has a pallet {busy:.1%} of the time (target 95%).")
    print(f"With one away for half an hour, the less busy of the others has one {others:.1%} (target 90%).")
    for group_s, singly_s in trucks:
        print(
            f"A truck takes {group_s:.0f} s, which is {group_s / singly_s:.0%} of one at a time (target 33%)."
        )
    return int(busy < 0.95 or others < 0.9 or any(3 * group_s >= singly_s for group_s, singly_s in trucks))


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
