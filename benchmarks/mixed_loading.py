"""Ishigaki and Hibino's experiment: 72 products, each half a pallet, in 40 slots.

Usage: python -m benchmarks.mixed_loading [ORDERS]

An order picks a product by the demand curve G(i) = i^s, and retrieves it if it is in stock, or else stores
it. Orders come far apart, and each is a single cycle. A column and a level are each 1 s, forking is free,
and a cycle is the crane's travel plus the handling. The second table sends trucks that take loads together.
"""

import sys

import numpy as np

from asrsd._core.model.request import Request
from asrsd._files.site.config import parse_config
from asrsd._policy_host.loader import Choice, folders_of, load
from asrsd._replay.replay import replay
from asrsd._replay.tally import Observer

PRODUCTS = 72
CURVES = (1.0, 0.748, 0.569, 0.431, 0.317, 0.222, 0.139, 0.065)
HANDLING_S = (0.0, 1.0, 2.0)
GAP_S = 600.0
SITE = """
site = "mixed"
[mixed_loading]
enabled = true
handling_s = {handling_s}
[[aisles]]
names = ["A1"]
columns = 5
levels = 4
column_width_m = 1.0
level_height_m = 1.0
stations = [{{ name = "IO", column = 0, level = 0 }}]
crane = {{ speed_x_m_s = 1.0, speed_y_m_s = 1.0 }}
"""


def orders(s, count):
    demand = np.diff(np.linspace(0, 1, PRODUCTS + 1) ** s)
    in_stock, stream = {}, []
    for n, product in enumerate(np.random.default_rng(1).choice(PRODUCTS, count, p=demand)):
        if product in in_stock:
            request = Request(f"r{n}", "retrieve", in_stock.pop(product))
        else:
            in_stock[product] = f"P{n}"
            request = Request(f"r{n}", "store", f"P{n}", f"S{product}", fill=0.5)
        stream.append((n * GAP_S, request))
    return stream


def trucks(count):
    """Each load leaves on one of the next twelve trucks; about 55 are in stock."""
    chance, stream, truck_every = np.random.default_rng(1), [], 9
    for n in range(count // 2):
        due = (n // truck_every + chance.integers(1, 13)) * truck_every * GAP_S - GAP_S / 2
        stream.append((n * GAP_S, Request(f"s{n}", "store", f"P{n}", due=float(due), fill=0.5)))
        stream.append((float(due), Request(f"r{n}", "retrieve", f"P{n}")))
    return sorted(stream, key=lambda entry: entry[0])


def cycle_s(stream, handling_s, storage, **options):
    """The mean time an order, and the crane's trips an order."""
    config = parse_config(SITE.format(handling_s=handling_s))
    choices = Choice("storage", storage, options), Choice("routing", "single")
    handlings = _Handlings()
    result = replay(
        config.layout, stream, [], *(load(c, folders_of(config)) for c in choices), observers=[handlings]
    )
    assert result.completed == len(stream) and not result.fallbacks, result
    return (result.travel_s + handling_s * handlings.count) / len(stream), result.single_cycles / len(stream)


class _Handlings(Observer):
    """A pallet that is picked at the station again has been merged or split."""

    def __init__(self):
        self.count, self._seen = 0, set()

    def commanded(self, time_s, command):
        if (first := command.steps[0]).at == "A1-IO":
            self.count += first.load in self._seen
            self._seen.add(first.load)


def main():
    count = int(sys.argv[1]) if sys.argv[1:] else 5000
    ranked = [f"S{n}" for n in range(PRODUCTS)]
    print("s      " + "".join(f"handling {h:g} s: random dedicated   " for h in HANDLING_S))
    for s in CURVES:
        stream = orders(s, count)
        pairs = [
            (cycle_s(stream, h, "closest-open")[0], cycle_s(stream, h, "mix-dedicated", products=ranked)[0])
            for h in HANDLING_S
        ]
        print(
            f"{s:<7}" + "".join(f"{random:20.2f}{dedicated:10.2f}   " for random, dedicated in pairs),
            flush=True,
        )
    print("\nTrucks, handling 2 s: seconds and trips an order")
    for storage in ("closest-open", "dos-gbh", "mix-together"):
        print(f"{storage:14}" + "{:6.2f}{:6.2f}".format(*cycle_s(trucks(count), 2.0, storage)))


if __name__ == "__main__":
    main()
