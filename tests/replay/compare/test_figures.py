"""The storage bound, the series behind the charts, and the making of a scenario."""

import math
import random
from itertools import combinations, product

import numpy as np
import pytest

from asrsd._core.model.errors import InputError
from asrsd._files.logs.workload import read_workload
from asrsd._files.site.config import parse_config
from asrsd._files.tables.options import ReadOptions
from asrsd._replay.compare.bound import Stays, least_loaded_travel_s
from asrsd._replay.compare.recorder import Recorder
from asrsd._replay.scenario import Scenario
from tests.support.small_site import SITE


@pytest.fixture
def scenario(tmp_path):
    def scenario(stream, stock="load,slot\n", site=SITE):
        (tmp_path / "stream.csv").write_text(stream)
        (tmp_path / "stock.csv").write_text(stock)
        config = parse_config(site)
        paths = tmp_path / "stream.csv", tmp_path / "stock.csv"
        return Scenario.of(config, read_workload(*paths, config, ReadOptions(), infer_stock=True))

    return scenario


def detail_of(scenario):
    recorder = Recorder(scenario)
    scenario.run("closest-open", "single", [recorder])
    return recorder.detail()


def least_by_search(loads, in_s, out_s, free_from_s):
    least_s = math.inf
    for slots in product(range(len(in_s)), repeat=len(loads)):
        placed = list(zip(slots, loads, strict=True))
        if all(free_from_s[slot] <= came for slot, (came, _) in placed) and not any(
            a == b and x[0] < y[1] and y[0] < x[1] for (a, x), (b, y) in combinations(placed, 2)
        ):
            least_s = min(
                least_s, sum(in_s[slot] + out_s[slot] * (left < math.inf) for slot, (_, left) in placed)
            )
    return least_s


@pytest.mark.parametrize("output_column", [0, 3])
def test_the_bound_never_passes_the_best_placement_and_mostly_meets_it(output_column):
    stations = f'role = "input" }}, {{ name = "OUT", column = {output_column}, role = "output" }}'
    text = SITE.replace("columns = 5", "columns = 3").replace("levels = 2", "levels = 1")
    site = parse_config(text.replace('role = "both" }', stations)).layout
    in_s = [slot.column for slot in site.slots.values()]
    out_s = [abs(slot.column - output_column) for slot in site.slots.values()]
    rng, met = random.Random(1), 0
    for _ in range(20):
        stays = Stays(set())
        stays.free_from_s = {slot: rng.choice([2, 5, math.inf]) for slot in rng.sample(list(site.slots), 2)}
        loads = [(came := rng.randrange(8), came + rng.choice([1, 2, 3, math.inf])) for _ in range(4)]
        stays.since_s = {str(number): came for number, (came, left) in enumerate(loads) if left == math.inf}
        stays.ended_s.extend(time_s for load in loads if load[1] < math.inf for time_s in load)
        least_s = least_by_search(loads, in_s, out_s, [stays.free_from_s.get(slot, 0) for slot in site.slots])
        assert least_loaded_travel_s(site, stays) <= least_s
        met += least_loaded_travel_s(site, stays) == least_s
    assert met >= 14


def test_opening_stock_keeps_its_slots_until_it_leaves(scenario):
    stock = "load,slot\n" + "".join(
        f"{side}{level},A1-{side}-001-0{level}\n" for side in "LR" for level in "12"
    )
    detail = detail_of(scenario("time,type,load\n0,store,a\n100,retrieve,L1\n200,store,b\n", stock))
    assert detail.loaded_bound_s == detail.loaded_s == 2 + 1 + 1


def test_there_is_no_bound_once_loads_change_slots(scenario):
    assert (
        detail_of(scenario("time,type,load,slot\n0,store,a,\n50,move,a,A1-L-005-01\n")).loaded_bound_s is None
    )


def test_waits_queues_and_visits_follow_the_run(scenario):
    # A store takes a pick, one column and a drop: 5 s. The next starts once the crane is back, a second on.
    detail = detail_of(scenario("time,type,load\n0,store,a\n0,store,b\n1200,retrieve,a\n"))
    assert detail.wait_s[0] == (5 + 11) / 2
    assert np.isnan(detail.wait_s[1:-1]).all()
    assert list(detail.queue[:3]) == [(5 + 10) / 10, 1 / 10, 0]
    assert [face.tolist() for face in detail.visits.values()] == [[[(2 + 1) / 2, 0]] + [[0, 0]] * 4]


def test_a_rate_scales_arrivals_and_stays_but_not_the_time_allowed(scenario):
    stream = "time,type,load,due,deadline\n100,store,a,,\n300,store,b,500,360\n"
    faster = scenario(stream, "load,slot,due\nc,,900\n").at_rate(2)
    time_s, request = list(faster.stream)[1]
    assert (time_s, request.due, request.deadline, faster.stock[0].due) == (200, 300, 260, 500)


def test_stock_without_a_slot_is_placed_where_it_fits_and_can_reach_its_station(scenario):
    site = SITE.replace('["A1"]', '["A1", "A2"]') + "[[aisles.slots]]\nlevels = [2, 2]\nmax_weight_kg = 100\n"
    stock = "load,slot,weight_kg\n" + "".join(f"heavy{n},,500\n" for n in range(20))
    stream = "time,type,load,sku,station\n" + "0,retrieve,,S1,A2-IO\n" * 10
    placed = scenario(stream, stock, site)
    assert {item.slot[-2:] for item in placed.stock if item.weight_kg} == {"01"}
    assert placed.run("closest-open", "fcfs").completed == 10
    with pytest.raises(InputError, match="no free slot suits"):
        scenario(stream + "0,retrieve,,S1,A2-IO\n", stock, site)
