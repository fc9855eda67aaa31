"""How long a truck's 33 pallets take to come out in order, as a group and one after another.

Usage: python -m benchmarks.sequences DATA

The pallets stand at random in the plant's rack, and the cranes have no other work. One after another, each is
requested at the moment when the one before it has come out.
"""

import statistics
import sys
from pathlib import Path
from random import Random

from asrsd._core.model.request import Request, StockItem
from asrsd._files.site.config import read_config
from asrsd._policy_host.loader import Choice, folders_of, load
from asrsd._replay.replay import Replay
from asrsd._replay.tally import Observer

PALLETS, TRUCKS, TARGET = 33, 20, 0.40


class Deliveries(Observer):
    def __init__(self):
        self.events = []

    def ended(self, request, sent_s, event):
        self.events.append(event)


def loading_s(config, stock, as_group):
    choices = Choice("storage", "closest-open"), Choice("routing", "fcfs")
    out, site = Deliveries(), config.layout
    run = Replay(site, stock, *(load(choice, folders_of(config)) for choice in choices), observers=[out])
    for position, item in enumerate(stock, 1):
        group = {"group": "truck", "position": position} if as_group else {}
        run.send(run.now, Request(f"r{position}", "retrieve", item.load, **group))
        while not as_group and len(out.events) < position:
            run.run_until(run.now + 0.1)
    run.finish()
    if [(e.load, e.status) for e in out.events] != [(item.load, "completed") for item in stock]:
        raise SystemExit("the pallets did not come out in order")
    return out.events[-1].time


def main(data):
    config = read_config(data / "sites" / "plant.toml")
    times_s = []
    for truck in range(TRUCKS):
        slots = Random(truck).sample(list(config.layout.slots), PALLETS)
        stock = [StockItem(f"P{n}", None, slot) for n, slot in enumerate(slots)]
        times_s.append([loading_s(config, stock, as_group) for as_group in (True, False)])
    grouped_s, single_s = map(statistics.mean, zip(*times_s, strict=True))
    ratios = [group / single for group, single in times_s]
    print(f"As a group: {grouped_s:.0f} s. One after another: {single_s:.0f} s. Means of {TRUCKS} trucks.")
    print(f"Ratio: {grouped_s / single_s:.1%}, from {min(ratios):.1%} to {max(ratios):.1%}.")
    return grouped_s / single_s <= TARGET


if __name__ == "__main__":
    sys.exit(0 if main(Path(sys.argv[1])) else 1)
