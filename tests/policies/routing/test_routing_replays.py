"""The routing policies behind the real controller, with simulated cranes."""

import numpy as np
import pytest

from asrsd._core.model.advice import CycleAnswer
from asrsd._core.model.request import Request, StockItem
from asrsd._replay.replay import replay
from asrsd._replay.scenario import load_policy
from asrsd._replay.tally import Observer
from tests.support.controller_sim import ControllerSim
from tests.support.sites import ONE_STATION, TWO_ENDS, config

TWO_PORTS = ONE_STATION + ', { name = "REAR", column = 11, level = 1, role = "both" }'
LOW_ROOF = "[[aisles.slots]]\nlevels = [1, 2]\nmax_height_m = 1.0"


class Log(Observer):
    def __init__(self):
        self.commands, self.events = [], []

    def commanded(self, time_s, command):
        self.commands.append((time_s, command))

    def ended(self, request, sent_s, event):
        self.events.append(event)


def run(routing, site, stream, stock):
    log = Log()
    policies = load_policy(site, "storage", "closest-open"), load_policy(site, "routing", routing)
    result = replay(site.layout, stream, stock, *policies, observers=[log])
    assert (result.completed, result.fallbacks, result.policy_fault) == (len(stream), 0, None)
    return result, log


def rush(site, pressing):
    """Forty stores, every third one tall, and forty retrievals, faster than the crane can work."""
    rng = np.random.default_rng(0)
    slots, inputs = rng.permutation(list(site.layout.slots))[:40].tolist(), site.layout.aisles["A1"].inputs
    stream = []
    for n in range(40):
        urgency = {"priority": int(n % 7 == 0), "deadline": 400.0 if n % 9 == 0 else None} if pressing else {}
        station, height_m = inputs[n % len(inputs)].name, 1.5 if n % 3 == 0 else 0.5
        stream += [
            (8.0 * n, Request(f"s{n}", "store", f"new{n}", station=station, height_m=height_m)),
            (8.0 * n, Request(f"r{n}", "retrieve", f"old{n}", **urgency)),
        ]
    return stream, [StockItem(f"old{n}", None, slot) for n, slot in enumerate(slots)]


@pytest.mark.parametrize("stations", [ONE_STATION, TWO_ENDS, TWO_PORTS], ids=["one", "ends", "ports"])
@pytest.mark.parametrize("routing", ["milp", "nearest-neighbour", "shortest-leg", "total-travel"])
def test_every_answer_is_legal_under_limits_priorities_and_deadlines(routing, stations):
    site = config(levels=4, stations=stations, slots=LOW_ROOF)
    _, log = run(routing, site, *rush(site, pressing=True))
    stored = [(int(event.request[1:]), event) for event in log.events if event.request[0] == "s"]
    assert all(site.layout.slots[event.slot].level > 2 for n, event in stored if n % 3 == 0)
    for station in site.layout.stations:
        order = [n for n, event in stored if event.station == station]
        assert order == sorted(order)


@pytest.mark.parametrize("stations", [ONE_STATION, TWO_ENDS, TWO_PORTS], ids=["one", "ends", "ports"])
def test_milp_travels_less_than_fcfs_and_repeats_exactly(stations):
    site = config(levels=4, stations=stations)
    (result, log), (_, again), (fcfs, _) = (
        run(routing, site, *rush(site, pressing=False)) for routing in ("milp", "milp", "fcfs")
    )
    assert log.commands == again.commands
    assert result.travel_s < 0.95 * fcfs.travel_s


def test_a_retrieval_that_never_makes_the_best_pair_is_not_starved():
    # The rack is full up to column 20, so stores go far in, and pair best with the retrievals there.
    slots = [f"A1-{side}-{column:03}-01" for column in range(1, 21) for side in "LR"]
    stock = [StockItem(slot, None, slot) for slot in slots]
    stream = [(0.0, Request(f"s{n}", "store", f"new{n}")) for n in range(2)]
    stream += [(0.0, Request("near", "retrieve", slots[0]))]
    for slot in slots[25:]:
        stream += [
            (0.0, Request(f"s-{slot}", "store", f"new-{slot}")),
            (0.0, Request(slot, "retrieve", slot)),
        ]

    def retrievals_ahead(max_overtakes):
        site = config(columns=40, levels=1, tables=f"[limits]\nmax_overtakes = {max_overtakes}")
        _, log = run("milp", site, stream, stock)
        return [event.request for event in log.events if event.request[0] != "s"].index("near")

    # Two go while the older stores are done, and three more once it is the oldest job.
    assert retrievals_ahead(3) <= 5 < 10 < retrievals_ahead(100)


@pytest.mark.parametrize("stations", [ONE_STATION, TWO_ENDS], ids=["one", "ends"])
def test_milp_keeps_a_trucks_sequence_in_double_deep_lanes(stations):
    site, rng = config(levels=2, stations=stations, depth=2), np.random.default_rng(1)
    stock = [StockItem(slot.name, None, slot.name) for slot in site.layout.slots.values() if slot.column > 3]
    loads = rng.permutation([item.load for item in stock])[:24].tolist()
    stream = [(0.0, Request(f"s{n}", "store", f"new{n}")) for n in range(10)]
    stream += [(0.0, Request(load, "retrieve", load)) for load in loads[8:]]
    stream += [(0.0, Request(f"t{n}", "retrieve", loads[n], group="T", position=n + 1)) for n in range(8)]
    _, log = run("milp", site, stream, stock)
    for kind, count in ("t", 8), ("s", 10):
        assert [e.request for e in log.events if e.request[0] == kind] == [f"{kind}{n}" for n in range(count)]


@pytest.mark.parametrize(("ask_again", "early"), [(False, [False, True]), (True, [False, True, False])])
def test_a_policy_that_is_still_improving_is_asked_again_when_the_crane_is_free(ask_again, early):
    def advise(asked):
        jobs = ((asked.retrievals[0].id, None),)
        return CycleAnswer(asked.crane, asked.number, "test", "test", jobs, ask_again=ask_again)

    sim = ControllerSim(stock={"P1": "A1-L-001-01", "P2": "A1-L-002-01"}, advise=advise)
    sim.pause()
    sim.send("retrieve", "P1")
    sim.send("retrieve", "P2")
    assert sim.run() == ["P1", "P2"]
    assert [asked.early for asked in sim.questions] == early
