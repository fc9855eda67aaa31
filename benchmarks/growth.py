"""Whether the cost of an input follows what it changes, and not the size of the site.

    python -m benchmarks.growth [NAME...]

Each case runs the controller alone, small and then large, and gives the CPU time of a request and of the
longest single input. The large one may take twice as long for each request, and no input over 0.1 s.
Exits with 1 on a miss.
"""

import gc
import itertools
import sys
import time

from asrsd._core.controller import inputs
from asrsd._core.model.request import Request, StockItem
from tests.support.controller_sim import ControllerSim

AISLES = [f"A{n}" for n in range(1, 11)]
MOST_RATIO, MOST_INPUT_S, DAY_S = 2.0, 0.1, 86400.0


class Timed(ControllerSim):
    """20,400 slots. Only the controller's own time counts."""

    def __init__(self, goods, **keywords):
        self.spent_s = self.longest_s = 0.0
        self.requests = 0
        super().__init__(AISLES, 85, 12, **keywords)
        slots = itertools.chain(*zip(*(aisle.slots for aisle in self.site.aisles.values()), strict=True))
        stock = [
            StockItem(f"P{n}", slot=slot.name, **each)
            for n, (each, slot) in enumerate(zip(goods, slots, strict=False))
        ]
        for item in stock:
            self.cranes[item.slot.partition("-")[0]].rack[item.slot] = item.load
        self.feed(inputs.Stock(stock))
        handle = self.controller.handle

        def timed(*arguments):
            began_s = time.process_time()
            effects = handle(*arguments)
            took_s = time.process_time() - began_s
            self.spent_s, self.longest_s = self.spent_s + took_s, max(self.longest_s, took_s)
            self.controller.take_news(), self.controller.take_unsaved()
            return effects

        self.controller.handle = timed
        self.start()

    def start(self):
        """What came before is not counted."""
        gc.collect()
        gc.freeze()
        self.spent_s, self.longest_s, self.requests = 0.0, 0.0, 0

    def ask(self, count, kind="retrieve", **fields):
        """A field that is a function gets the request's number."""
        for n in range(count):
            given = {name: value(n) if callable(value) else value for name, value in fields.items()}
            self.feed(inputs.Submit(Request(f"r{next(self._ids)}", kind, **given)))
        self.requests += count

    def pass_time(self, seconds):
        self.now += seconds
        self.feed(inputs.Tick())
        while (wake_s := self.controller.wake_s) is not None and wake_s <= self.now:
            self.feed(inputs.Tick())

    def work(self, commands):
        self.resume()
        until = len(self.commands) + commands
        while len(self.commands) < until and self.step():
            pass
        self.requests += commands


def one_product(loads, **fields):
    return [{"sku": "S"} | {name: value(n) for name, value in fields.items()} for n in range(loads)]


def by_lot(loads):
    sim = Timed(one_product(loads, lot=lambda n: "new" if n >= loads - 500 else "old"))
    sim.ask(500, sku="S", lot="new")
    return sim


def behind_expired_loads(loads):
    sim = Timed(one_product(loads, expires=lambda n: -1.0 if n < loads - 1000 else 9 * DAY_S))
    sim.ask(1000, sku="S")
    return sim


def behind_short_lived_loads(loads):
    sim = Timed(one_product(loads, expires=lambda n: DAY_S if n < loads - 1000 else 9 * DAY_S))
    sim.ask(1000, sku="S", min_life_s=2 * DAY_S)
    return sim


def with_cranes_paused(loads):
    sim = Timed(one_product(loads))
    sim.pause()
    sim.ask(500, sku="S")
    return sim


def _open_orders(orders, goods, **fields):
    sim = Timed(goods)
    sim.pause()
    sim.ask(orders, **{"sku": "S"} | fields)
    sim.start()
    return sim


def half_the_loads_expire(orders):
    sim = _open_orders(orders, one_product(20_000, expires=lambda n: 10.0 if n < 10_000 else 9 * DAY_S))
    sim.pass_time(20)
    sim.requests = orders
    return sim


def a_lot_is_held(orders):
    """A tenth of the stock, with an order on each of its loads."""
    sim = _open_orders(orders, one_product(10 * orders, lot=lambda n: "bad" if n < orders else "good"))
    sim.feed(inputs.Hold("recall", lot="bad"))
    sim.pass_time(0)
    sim.requests = orders
    return sim


def orders_trade(orders):
    """Each new order needs a lot that earlier orders for any lot have taken."""
    sim = _open_orders(orders, one_product(20_000, lot=lambda n: "first" if n < orders else "second"))
    sim.ask(200, sku="S", lot="first")
    return sim


def urgent_orders_displace(orders):
    sim = _open_orders(orders, one_product(orders))
    sim.ask(200, sku="S", priority=1)
    return sim


def an_aisle_stops(orders):
    goods = [{"sku": "S", "received": float(n % 10 > 0)} for n in range(20_000)]
    sim = Timed(goods)
    sim.ask(orders, sku="S")
    sim.feed(inputs.Pause("A1"))
    sim.start()
    sim.pass_time(61)
    sim.requests = orders
    return sim


def working_off_priorities(orders):
    sim = _open_orders(orders, one_product(20_000), priority=lambda n: n % 7, deadline=lambda n: DAY_S + n)
    sim.work(150)
    return sim


def timers_with_groups(groups):
    sim = Timed(one_product(20_000))
    sim.ask(groups, sku="S", group=lambda n: f"truck {n}", position=2)
    sim.start()
    for _ in range(50):
        sim.pass_time(1)
    sim.ask(50, sku="S", group=lambda n: f"late {n}", position=2)
    return sim


def sets_of_limits(sets):
    side = round(sets**0.5)
    rules = [f"columns = [{n + 1}, 85]\nmax_weight_kg = {500 + 10 * n}" for n in range(side)]
    rules += [
        f'levels = [{n // 2 + 1}, 12]\nsides = ["{"LR"[n % 2]}"]\nmax_height_m = {1 + n / 20}'
        for n in range(side)
    ]
    sim = Timed([], slots="\n".join(f"[[aisles.slots]]\n{rule}" for rule in rules))
    sim.pause()
    sim.ask(
        60,
        "store",
        load=lambda n: f"N{n}",
        station="A1-IO",
        weight_kg=lambda n: 480.0 + n,
        height_m=lambda n: 0.9 + n / 200,
    )
    sim.work(59)
    return sim


CASES = [
    ("loads", 2_000, 20_000, [by_lot, behind_expired_loads, behind_short_lived_loads, with_cranes_paused]),
    (
        "orders",
        200,
        2_000,
        [
            half_the_loads_expire,
            a_lot_is_held,
            orders_trade,
            urgent_orders_displace,
            an_aisle_stops,
            working_off_priorities,
        ],
    ),
    ("groups", 600, 6_000, [timers_with_groups]),
    ("sets", 25, 256, [sets_of_limits]),
]


def main(names):
    missed = False
    for unit, small, large, cases in CASES:
        for case in cases:
            if names and case.__name__ not in names:
                continue
            sims = [case(size) for size in (small, large)]
            few, many = (sim.spent_s / sim.requests for sim in sims)
            longest_s = max(sim.longest_s for sim in sims)
            misses = many > MOST_RATIO * few or longest_s > MOST_INPUT_S
            missed |= misses
            print(
                f"{case.__name__}, {small:,} and {large:,} {unit}: {few * 1e6:.0f} and {many * 1e6:.0f} µs, "
                f"{many / few:.1f} times; longest input {longest_s * 1e3:.0f} ms{' MISSED' * misses}",
                flush=True,
            )
    return missed


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
