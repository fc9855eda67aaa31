"""Replays of a site with conveyors. A picker takes 90 s."""

import pytest

from asrsd._core.model.request import Request, StockItem
from asrsd._files.logs.workload import read_workload
from asrsd._files.site.config import parse_config
from asrsd._files.tables.options import ReadOptions
from asrsd._replay.growth import grown
from asrsd._replay.pickers import last_visits
from asrsd._replay.replay import replay
from asrsd._replay.scenario import load_policy
from asrsd._replay.tally import Observer
from tests.support.belts import LOOP


class Ends(Observer):
    def __init__(self):
        self.events = {}

    def ended(self, request, sent_s, event):
        self.events[request.id] = event


def run(*rows):
    """Each row is a time, a type, a load and a station. Its id is its number."""
    config, ends = parse_config(LOOP), Ends()
    stream = [(at, Request(str(n), kind, load, station=to)) for n, (at, kind, load, to) in enumerate(rows)]
    stock = [StockItem("P", slot="A1-L-001-01"), StockItem("Q", slot="A2-L-001-01")]
    policies = load_policy(config, "storage", "closest-open"), load_policy(config, "routing", "fcfs")
    result = replay(
        config.layout, stream, stock, *policies, observers=[ends], last_visits=last_visits(stream)
    )
    assert (result.completed, result.problems) == (len(rows), {})
    return result, [ends.events[str(n)] for n in range(len(rows))]


def test_goods_come_in_at_the_dock_and_leave_by_the_shipping_lane():
    result, ends = run((50, "store", "N", "DOCK"), (500, "retrieve", "N", "SHIP"))
    assert ends[0].time > 50 + 20 + 12
    assert result.span_s == pytest.approx(ends[1].time - 50, abs=0.001)
    assert {name: each["visits"] for name, each in result.stations.items() if each["visits"]} == {
        "DOCK": 1,
        "SHIP": 1,
    }


def test_a_pallet_waits_for_the_picker_to_finish_with_the_one_before():
    result, ends = run((0, "retrieve", "P", "PICK1"), (0, "retrieve", "Q", "PICK1"))
    assert abs(ends[0].time - ends[1].time) == pytest.approx(90 + 12 / 3)
    assert result.stations["PICK1"] == {"visits": 2, "busy": round(90 / result.span_s, 4)}


@pytest.mark.parametrize("kind", ["store", "remove"])
def test_what_a_log_gives_too_early_waits_for_the_picker(kind):
    _, ends = run((0, "retrieve", "P", "PICK1"), (1, kind, "P", None))
    assert ends[1].time >= ends[0].time + 90
    assert bool(ends[1].slot) == (kind == "store")


@pytest.mark.parametrize("kind", ["store", "done"])
def test_what_a_log_gives_too_late_has_been_done(kind):
    _, ends = run((0, "retrieve", "P", "PICK1"), (5000, kind, "P", None), (6000, "retrieve", "P", "SHIP"))
    assert ends[1].time == 5000


@pytest.mark.parametrize("between", [[], [(1, "done", "P", None)], [(1, "store", "P", None)]])
def test_a_pallet_serves_one_picker_after_another(between):
    first, second = (0, "retrieve", "P", "PICK1"), (2, "retrieve", "P", "PICK2")
    result, ends = run(first, *between, second, (3, "store", "P", None))
    assert ends[0].time + 90 < ends[-2].time < ends[-1].time - 90
    assert result.stations["PICK2"]["visits"] == 1


def test_a_pallet_that_the_log_removes_late_does_not_go_back_to_the_rack():
    _, ends = run((0, "retrieve", "P", "PICK1"), (5000, "remove", "P", None), (6000, "store", "P", "DOCK"))
    assert ends[2].slot


def test_one_load_serves_all_the_picks_of_its_product(tmp_path):
    rows = "".join(f"{n * 1000},retrieve,S,{to}\n" for n, to in enumerate(["PICK1", "PICK2", "SHIP"]))
    (log := tmp_path / "log.csv").write_text("time,type,sku,station\n" + rows)
    workload = read_workload(log, None, parse_config(LOOP), ReadOptions(), infer_stock=True)
    assert [item.sku for item in workload.stock] == ["S"]
    for growth in (1.3, 1.7):
        larger = grown(workload, growth, work=["PICK1", "PICK2"])
        assert len(larger.stream) == 3 * len(larger.stock)
