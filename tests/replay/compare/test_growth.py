"""Growing a log, and the search for headroom."""

import random
from collections import Counter

import pytest

from asrsd._files.logs.workload import read_workload
from asrsd._files.site.config import parse_config
from asrsd._files.tables.options import ReadOptions
from asrsd._replay.compare.headroom import GrowthTrial, Headroom, next_growth
from asrsd._replay.growth import grown
from asrsd._replay.scenario import Scenario
from tests.support.small_site import SITE

LARGE = SITE.replace("columns = 5", "columns = 25").replace("levels = 2", "levels = 4")  # 200 slots.


@pytest.fixture
def read(tmp_path):
    def read(rows, stock=("load,slot",), site=LARGE):
        paths = tmp_path / "log.csv", tmp_path / "stock.csv"
        for path, lines in zip(paths, (rows, stock), strict=True):
            path.write_text("\n".join(lines))
        return read_workload(*paths, parse_config(site), ReadOptions())

    return read


def run(workload, site=LARGE):
    return Scenario.of(parse_config(site), workload).run("closest-open", "fcfs")


def log_of(stays):
    events = [(came, "store", n) for n, (came, _) in enumerate(stays)]
    events += [(left, "retrieve", n) for n, (_, left) in enumerate(stays)]
    return ["time,type,load", *(f"{time_s},{kind},P{n}" for time_s, kind, n in sorted(events))]


def test_the_headroom_is_where_a_log_that_was_grown_by_hand_runs_out_of_slots(compare, replay):
    rng = random.Random(1)
    stays = [(300 * n, 300 * n + rng.randrange(30_000, 60_000)) for n in range(400)]
    [result], text = compare(log_of(stays), "--routing fcfs --wait-limit 15", LARGE)
    growth = result["headroom"]["growth"]
    assert result["headroom"]["limited_by"] == "slots"
    assert f"can take {growth - 1:.0%} more business" in text
    assert result["capacity"]["rate"] == growth

    def turns_away(growth):
        """More loads come in the same time, and stay as long as the one that they follow."""
        more = [stays[int(n / growth)] for n in range(int(400 * growth))]
        return "no_room" in replay(log_of(more), LARGE)["problems"]

    assert (turns_away(growth - 0.03), turns_away(growth + 0.04)) == (False, True)


def test_cranes_limit_a_rack_with_slots_to_spare(compare):
    # Loads that come together are done after 5, 11, 17 and 23 s, and leave no slower.
    rows = log_of([(1200 * n, 1200 * n + 600) for n in range(100)])
    results, text = compare(rows, "--routing single --growth 1,3 --wait-limit 0.25")
    assert [(row["growth"], row["completed"], "headroom" in row) for row in results] == [
        (1, 200, True),
        (3, 600, False),
    ]
    # The p95 passes 15 s once a third load is one request in twenty: x / (2 + x) = 0.05.
    assert results[0]["headroom"] == {"growth": pytest.approx(2.1, abs=0.07), "limited_by": "cranes"}
    assert "before its cranes fall behind" in text


def test_a_rack_that_is_already_too_small_has_a_growth_below_1(compare):
    rows = log_of([(100 * n, 10_000 + 100 * n) for n in range(40)])
    [result], text = compare(rows, "--routing fcfs --wait-limit 15")
    assert result["headroom"] == {"growth": pytest.approx(20 / 40, abs=0.011), "limited_by": "slots"}
    assert "there is no room for 20 stores" in text


@pytest.mark.parametrize("growth", [0.5, 1.3, 2.25])
def test_products_stock_and_bursts_grow_alike_and_every_order_finds_a_load(read, growth):
    skus = ["a"] * 20 + ["b"] * 10
    stock = ["load,sku,slot", *(f"old{n},{sku}," for n, sku in enumerate(skus))]
    rows = ["time,type,load,sku"]
    for day in range(4):
        rows += [f"{day * 86_400},store,P{day}+{n},{sku}" for n, sku in enumerate(skus)]
        rows += [f"{day * 86_400 + 40_000},retrieve,,{sku}" for sku in skus]
    rows += [f"400000,retrieve,,{sku}" for sku in skus]
    before = read(rows, stock)
    after = grown(before, growth)

    def counts(workload):
        stock = Counter(item.sku for item in workload.stock)
        return stock + Counter((time_s, request.sku) for time_s, request in workload.stream)

    assert counts(after) == pytest.approx({key: n * growth for key, n in counts(before).items()}, abs=2)
    result = run(after)
    assert (result.completed, result.problems) == (pytest.approx(270 * growth, abs=3), {})


@pytest.mark.parametrize("growth", [0.3, 0.7, 1.2, 1.5, 2.6])
def test_twins_follow_holds_lots_expiry_cancels_groups_and_moves(read, growth):
    site = LARGE + '[retrieval]\norder = "expiry"\n'
    rows = ["time,id,type,load,sku,lot,expires,hold,request,group,position,slot"]
    for n in range(12):
        t = n * 10_000
        rows += [
            f"{t},,store,late{n},s,,{t + 9000},,,,,",
            f"{t + 1},,store,soon{n},s,,{t + 1500},,,,,",
            f"{t + 2},,store,held{n},s,L,{t + 8000},glass,,,,",
            f"{t + 3},,store,moved{n},t,,,,,,,",
            f"{t + 500},,move,moved{n},,,,,,,,A1-L-025-04",
            f"{t + 1000},,retrieve,,s,,,,,,,",
            f"{t + 1600},,amend,held{n},,,,false,,,,",
            f"{t + 1700},lone{n},retrieve,late{n},,,,,,,,",
            f"{t + 1700},,cancel,,,,,,lone{n},,,",
            f"{t + 2000},,retrieve,moved{n},,,,,,truck,3,",
            f"{t + 2000},,retrieve,,s,L,,,,truck,1,",
            f"{t + 2000},,retrieve,,s,,,,,truck,2,",
        ]
    workload = read(rows, site=site)
    assert run(workload, site).problems == {}
    result = run(grown(workload, growth, by_expiry=True), site)
    assert (result.problems, result.unfinished) == ({}, 0)
    assert result.requests == pytest.approx(12 * (11 * growth + min(growth, 1)), rel=0.12)


@pytest.mark.parametrize("full_at", [0.05, 0.3, 1.02, 3, 12, 50])
@pytest.mark.parametrize(
    ("limited_by", "usable"), [("cranes", 1), ("slots", 1), ("slots", 0.8), ("slots", 1.7)]
)
def test_the_search_ends_just_below_the_limit_in_a_few_runs(full_at, limited_by, usable):
    """Slot limits leave some slots unusable, and mixed loading puts several loads in one."""

    def trial(growth):
        if limited_by == "slots":
            return GrowthTrial(
                growth, "slots" * (growth > full_at) or None, 60, min(usable * growth / full_at, 1)
            )
        wait_s = 60 / (1 - 0.9 * growth / full_at) if growth < full_at / 0.9 else 1e5
        return GrowthTrial(growth, "cranes" * (wait_s > 600.001) or None, wait_s, 0.01)

    trials = [trial(1.0)]
    while growth := next_growth(trials, 600):
        trials.append(trial(growth))
    found, true = Headroom(trials), min(full_at, 16) * (full_at >= 0.1)
    assert true / 1.03 - 0.01 <= found.growth <= true
    assert found.limited_by == (limited_by if full_at < 16 else None)
    assert len(trials) <= (20 if usable != 1 else 11 if limited_by == "cranes" else 6)
