"""full-turnover and class-zones, at work under the real controller."""

import json
from itertools import count, pairwise

import numpy as np
import pytest

from asrsd._core.model.errors import InputError
from asrsd._core.model.request import Request, StockItem
from asrsd._replay.tally import Observer
from asrsd_sim._steady_demand import Product, steady_demand
from tests.support import zones

THREE_ZONES = """
[[policy.options.class-zones.zones]]
name = "fast"
skus = ["F"]
areas = [{ columns = [1, 2], levels = [1, 1] }]

[[policy.options.class-zones.zones]]
name = "middling"
skus = ["M"]
areas = [{ columns = [1, 3], levels = [1, 1] }]

[[policy.options.class-zones.zones]]
name = "slow"
share = 0.2
"""
_numbers = count()


class Drops(Observer):
    def __init__(self):
        self.slots = []

    def commanded(self, time_s, command):
        """Keeps the drops at slots, which are named like A1-L-001-01."""
        self.slots += [step for step in command.steps if step.do == "drop" and step.at[3:5] in ("L-", "R-")]


def site_of(folder, columns, levels, options="", stations=zones.ONE_STATION, aisles=("A1",)):
    return zones.write_site(folder, options, zones.aisles_table(aisles, columns, levels, stations))


def store(run, drops, sku, loads=1, **fields):
    """Returns the drop steps."""
    before = len(drops.slots)
    for _ in range(loads):
        name = f"N{next(_numbers)}"
        run.send(run.now, Request(name, "store", name, sku, **fields))
        run.run_until(run.now + 300)
    return drops.slots[before:]


def columns(steps):
    return [int(step.at[5:8]) for step in steps]


def test_loads_go_to_the_zones_in_the_site_file(tmp_path):
    drops = Drops()
    run = zones.start_replay(site_of(tmp_path, 5, 1, THREE_ZONES), "class-zones", observers=[drops])
    assert [columns(store(run, drops, sku)) for sku in ("unlisted", None, "M", "F")] == [[4], [4], [3], [1]]
    names = run.policies.storage.zones(run.site.aisles["A1"])
    assert names[::2] == ["fast", "fast", "middling", "slow", "spare"]


def test_a_full_zone_overflows_outward_then_inward_until_the_rack_is_full(tmp_path):
    drops = Drops()
    run = zones.start_replay(site_of(tmp_path, 5, 1, THREE_ZONES), "class-zones", observers=[drops])
    assert columns(store(run, drops, "M", 10)) == [3, 3, 4, 4, 5, 5, 2, 2, 1, 1]
    assert (run.finish().completed, run.result().fallbacks) == (10, 0)


@pytest.mark.parametrize("policy", ["class-zones", "full-turnover"])
def test_a_product_is_spread_over_the_aisles_whatever_else_they_hold(tmp_path, policy):
    stock = [StockItem(f"O{column}", "other", f"A1-L-{column:03}-01") for column in range(1, 8)]
    drops = Drops()
    site = site_of(tmp_path, 8, 1, aisles=("A1", "A2"))
    run = zones.start_replay(site, policy, stock=stock, observers=[drops])
    assert [step.at[:2] for step in store(run, drops, "S", 4)] == ["A2", "A1", "A2", "A1"]


def test_a_load_that_may_use_either_input_takes_the_one_by_its_zone(tmp_path):
    site = site_of(tmp_path, 20, 1, stations=zones.two_stations(20))
    rear = {"name": "rear", "areas": [{"columns": [17, 18], "levels": [1, 1]}]}
    drops = Drops()
    run = zones.start_replay(site, "class-zones", observers=[drops], zones=[rear])
    assert columns(store(run, drops, "S", 3)) == [18, 18, 17]


def warehouse(fast):
    """Twelve products of eight loads. Three have nine tenths of the moves."""
    return [Product(8, 27 if number in fast else 1) for number in range(1, 13)]


def mean_columns(run, drops, products, moves, seed):
    """Runs a stream. Returns where each product was put, late in it."""
    requests = steady_demand(products, moves, gap_s=100, lag=3, seed=seed).requests
    zones.travel_a_move_s(run, requests)
    sku_of = {request.load: request.sku for _, request in requests}
    late = drops.slots[-moves // 6 :]
    return {
        sku: np.mean(columns(s for s in late if sku_of[s.load] == sku))
        for sku in {sku_of[s.load] for s in late}
    }


@pytest.mark.parametrize("policy", ["class-zones", "full-turnover"])
def test_fast_products_are_learned_and_followed_as_demand_drifts(tmp_path, policy):
    drops = Drops()
    run = zones.start_replay(site_of(tmp_path, 30, 2), policy, observers=[drops])
    zones.fill(run, steady_demand(warehouse([]), 0, 1, 1).stock)
    for seed, (fast, moves) in enumerate([((1, 2, 3), 1500), ((10, 11, 12), 3000)]):
        at = mean_columns(run, drops, warehouse(fast), moves, seed)
        # The 24 fast loads fill 6 of the 24 columns in use.
        assert np.mean([at.pop(f"S{number}") for number in fast]) < 7
        assert np.mean(list(at.values())) > 12


def classes(run):
    record = run.policies.storage.save()["A1"]
    return dict(zip(record["skus"], record["classes"], strict=True))


def test_classes_do_not_flap_under_steady_demand_and_outlive_a_restart(tmp_path):
    site = site_of(tmp_path, 30, 3)
    products = [Product(6, 0.85**number) for number in range(24)]
    stream = steady_demand(products, 4000, gap_s=100, lag=3)
    run = zones.start_replay(site, "class-zones", classes=3)
    zones.fill(run, stream.stock)
    start_s, seen = run.now, []
    for number, (time_s, request) in enumerate(stream.requests):
        run.send(start_s + time_s, request)
        if number >= 2000 and number % 24 == 0:  # Once a revision.
            seen.append(classes(run))
    changes = sum(before[sku] != after[sku] for before, after in pairwise(seen) for sku in before)
    assert changes <= 8
    assert (seen[-1]["S1"], seen[-1]["S24"]) == (0, 2)

    memory = json.loads(json.dumps(run.policies.storage.save()))
    assert classes(zones.start_replay(site, "class-zones", memory=memory, classes=3)) == classes(run)
    drops = Drops()
    heir = zones.start_replay(site, "full-turnover", memory=memory, observers=[drops])
    assert columns(store(heir, drops, "S1"))[0] == 1
    assert columns(store(heir, drops, "S24"))[0] > 15


def test_each_product_learns_a_zone_by_its_own_station(tmp_path):
    ends = [("FRONT",), ("REAR",)]
    products = [Product(6, 20 if n < 4 else 1, ends[n % 2], ends[n % 2]) for n in range(12)]
    run = zones.start_replay(
        site_of(tmp_path, 24, 2, stations=zones.two_stations(24)), "class-zones", classes=4
    )
    stream = steady_demand(products, 500, gap_s=100, lag=3)
    zones.fill(run, stream.stock, {f"S{n + 1}": ends[n % 2][0] for n in range(12)})
    zones.travel_a_move_s(run, stream.requests)
    names, learned = run.policies.storage.zones(run.site.aisles["A1"]), classes(run)
    assert (names[0], names[-3]) == ("ABCD"[learned["S1"]], "ABCD"[learned["S2"]])
    assert learned["S1"] == learned["S3"] != learned["S2"] == learned["S4"]


def zone(name="a", **fields):
    return {"name": name, "share": 0.2, **fields}


@pytest.mark.parametrize(
    ("options", "complaint"),
    [
        ({"zones": [zone(share=None)]}, "needs either areas or share"),
        (
            {"zones": [zone(share=None, areas=[{"columns": [1, 9], "levels": [1, 1]}])]},
            "within the 1 to 5 of A1",
        ),
        ({"zones": [zone(aisles=["B7"])]}, "the aisle 'B7'"),
        ({"zones": [zone(skus=["S"]), zone("b", skus=["S"])]}, "'S' is in zone 'a' and zone 'b'"),
        ({"zones": [zone(share=1), zone("b")]}, "'b' has no slots"),
        ({"zones": [zone(others=True), zone("b", others=True)]}, "both have others"),
        ({"layout": "absent.toml"}, "cannot read the layout"),
        ({"layout": "site.toml"}, "site: Extra inputs"),
        ({"layout": "zones.toml", "classes": 3}, "only one of classes and layout"),
    ],
)
def test_zones_that_do_not_fit_the_site_are_refused_with_the_reason(tmp_path, options, complaint):
    with pytest.raises(InputError, match=complaint):
        zones.start_replay(site_of(tmp_path, 5, 1), "class-zones", **options)
