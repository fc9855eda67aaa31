"""How well a conveyor loop feeds its pickers and a truck, on a virtual clock.

    python -m benchmarks.conveyors DATA

The site is `loop.toml`, half full, and the controller's fallbacks choose slots and order. Exits with 1 if
a target is missed.
"""

import random
import sys
import time
import tomllib
from pathlib import Path

from asrsd._files.site.config import config_of, read_config
from tests.support.belts import LOOP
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


def large_site():
    """40 aisles and 60 pickers on a loop of 360 points."""
    ring, aisles, pickers = [f"L{n}" for n in range(360)], [f"A{n}" for n in range(40)], range(60)
    links = [*zip(ring, [*ring[1:], ring[0]], strict=True), ("L359", "SHIP")]
    for n, aisle in enumerate(aisles):
        links += [(ring[9 * n], f"{aisle}-IN"), (f"{aisle}-OUT", ring[9 * n + 1])]
    for n in pickers:
        links += [(ring[6 * n + 2], f"PICK{n}"), (f"PICK{n}", ring[6 * n + 4])]
    stations = [{"name": f"PICK{n}", "role": "work", "work_s": 90} for n in pickers]
    keys = tomllib.loads(LOOP)
    keys["aisles"][0]["names"] = aisles
    keys["conveyors"][0] |= {
        "stations": [*stations, {"name": "SHIP", "role": "output"}],
        "segments": [{"from": start, "to": end, "positions": 2, "travel_s": 6} for start, end in links],
    }
    return config_of(keys, Path("large.toml")).layout


def route_ms():
    """The controller's CPU time for each state that it answers with a route, once the loop is busy."""
    site, times, riding = Traffic(large_site(), STOCK), [], []
    for n, load in enumerate(drawn(0, STOCK)):
        site.ask("retrieve", load, station=f"PICK{n % 60}")
    handle = site.controller.handle

    def timed(*arguments):
        start_s = time.process_time()
        effects = handle(*arguments)
        if effects.routes and len(site.state.index.traffic.riding) >= 280:
            times.append((time.process_time() - start_s) * 1000)
            riding.append(len(site.state.index.traffic.riding))
        return effects

    site.controller.handle = timed
    while len(times) < 500:
        site.run(1)
    return len(site.site.network.plc_of), min(riding), sorted(times)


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
    points, riding, times = route_ms()
    median, p99 = times[len(times) // 2], times[len(times) * 99 // 100]
    print(
        f"With {points} points and {riding} pallets or more, a route takes {median:.1f} ms (p99 {p99:.1f})."
    )
    return int(
        p99 > 50
        or busy < 0.95
        or others < 0.9
        or any(3 * group_s >= singly_s for group_s, singly_s in trucks)
    )


if __name__ == "__main__":
    sys.exit(main(sys.argv[1]))
