"""A site's own history, exported and replayed: stock rules, lanes, and pallets that nobody announced."""

import pytest

from asrsd._core.model.request import StockItem
from asrsd._files.logs.workload import read_workload
from asrsd._files.logs.write import write_stock, write_stream
from asrsd._files.tables.options import ReadOptions
from asrsd._journal.export import Period
from asrsd._replay.scenario import Scenario
from asrsd._replay.tally import Observer
from tests.support.floor_sim import FloorSim
from tests.support.sites import SCANNER


class Retrieved(Observer):
    def __init__(self):
        self.loads = []

    def ended(self, request, sent_s, event):
        self.loads += [event.load] if request.type == "retrieve" else []


@pytest.fixture
def site(tmp_path):
    sims = []

    def site(*args, **keywords):
        sims.append(FloorSim(tmp_path, *args, **keywords))
        return sims[0]

    yield site
    sims[0].close()


@pytest.fixture
def exported(tmp_path):
    def exported(sim, since=None):
        period, paths = Period(sim.journal, since, None), (tmp_path / "log.csv", tmp_path / "stock.csv")
        write_stream(paths[0], period.requests(), absolute=True)
        write_stock(paths[1], period.stock(), absolute=True)
        return Scenario.of(sim.config, read_workload(*paths, sim.config, ReadOptions()))

    return exported


def retrieved(scenario):
    result = scenario.run("closest-open", "fcfs", [seen := Retrieved()])
    assert result.completed == result.requests, result.problems
    return seen.loads


def test_lots_holds_amends_and_sequences_replay_as_they_ran(site, exported):
    stock = [
        StockItem("held", "S1", "A1-L-001-01", lot="L1", hold="lab"),
        StockItem("stale", "S1", "A1-L-002-01", lot="L1", expires=1.7e9),
        StockItem("far", "S1", "A2-L-010-02", lot="L1", received=1.6e9),
        StockItem("near", "S2", "A1-L-003-01", lot="L2"),
    ]
    sim = site(["A1", "A2"], stock=stock)
    sim.bring("new", sku="S1", lot="L3", expires="2030-01-01T00:00:00Z", hold="customs")
    sim.run()
    sim.send("amend", "new", hold=False)
    sim.retrieve(sku="S1", lot="L1", group="truck", position=1)
    sim.retrieve(sku="nothing", group="truck", position=2)
    sim.retrieve(sku="S1", group="truck", position=3)
    sim.run(60)
    sim.order("pause")
    changed = sim.retrieve(sku="S2", lot="L2")
    sim.send("amend", "held", hold=False)
    sim.send("amend", request=changed, sku="S1", lot="L1")
    sim.order("resume")
    sim.run()
    assert sim.came_out() == ["far", "new", "held"]

    scenario = exported(sim)
    assert scenario.stock == stock
    store = next(request for _, request in scenario.stream)
    assert (store.lot, store.expires, store.hold) == ("L3", 1893456000, "customs")
    assert retrieved(scenario) == ["far", "new", "held"]


def test_a_period_may_begin_at_any_step_of_digging_a_load_out(site, exported):
    lanes = [("back", "S1", "A1-L-005-01-2"), ("front", "S2", "A1-L-005-01")]
    sim = site(depth=2, stock=lanes)
    sim.retrieve("back")
    moments = []
    while not sim.came_out():
        moments.append(sim.time() + 0.5)
        sim.run(1)
    sim.retrieve("front")
    sim.run()
    assert len(moments) >= 4
    for since in moments:
        assert sorted(retrieved(exported(sim, since))) == ["back", "front"]


def test_a_stray_is_left_out_and_a_measurement_is_kept(site, exported):
    sim = site(stations=SCANNER, stock=[("old", "S1", "A1-L-001-01")])
    sim.put_on("unknown")
    since = sim.time() + 0.5
    sim.run(1)
    sim.send("store", "P1", height_m=1.0)
    sim.send("arrive", "P1", station="A1-IO", height_m=1.4)
    sim.run(5)
    scenario = exported(sim, since)
    assert [item.load for item in scenario.stock] == ["old"]
    assert [(request.load, request.height_m) for _, request in scenario.stream] == [("P1", 1.4)]
