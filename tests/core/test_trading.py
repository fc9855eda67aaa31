"""Orders that have not started trade loads."""

import itertools
import random

import pytest

from asrsd._core.model.advice import ChangeKind
from asrsd._core.model.request import StockItem

DAY_S, NOW = 86400, 1.8e9
TWO = [StockItem("a", "S", "A1-L-001-01", lot="L"), StockItem("b", "S", "A1-L-002-01", lot="M")]


def paused(floor, *args, **keywords):
    sim = floor(*args, **keywords)
    sim.order("pause")
    return sim


def test_the_urgent_order_is_served_when_its_load_is_held(floor):
    sim = paused(floor, stock=TWO)
    urgent, idle = sim.retrieve(sku="S", priority=9), sim.retrieve(sku="S", priority=-5)
    sim.order("hold", load="a", reason="glass found")
    sim.order("resume")
    sim.run()
    assert (sim.last(urgent)["load"], sim.end(urgent), sim.end(idle)) == ("b", "completed", "no_stock")


@pytest.mark.parametrize("wish", [{"sku": "S", "lot": "L"}, {"load": "a"}])
def test_an_order_for_any_load_makes_way_for_one_that_needs_its_load(floor, wish):
    sim = paused(floor, stock=TWO)
    loose, picky = sim.retrieve(sku="S", priority=5), sim.retrieve(**wish)
    sim.order("resume")
    sim.run()
    assert [(sim.end(each), sim.last(each)["load"]) for each in (loose, picky)] == [
        ("completed", "b"),
        ("completed", "a"),
    ]


def test_an_amended_order_swaps_with_another(floor):
    sim = paused(floor, stock=TWO)
    first, second = sim.retrieve(sku="S"), sim.retrieve(sku="S")
    assert sim.end(sim.send("amend", request=first, lot="M")) == "completed"
    sim.order("resume")
    sim.run()
    assert [sim.last(each)["load"] for each in (first, second)] == ["b", "a"]


def test_the_policies_hear_that_both_loads_of_a_swap_are_still_requested(floor):
    sim = paused(floor, stock=TWO)
    first, _ = sim.retrieve(sku="S"), sim.retrieve(sku="S")
    controller = sim.engine.controller
    controller.take_news()
    sim.send("amend", request=first, lot="M")
    last_news = {change.load.id: change.kind for change in controller.take_news().changes}
    assert last_news == dict.fromkeys("ab", ChangeKind.REQUESTED)


def test_a_started_order_keeps_its_load(floor):
    sim = floor(stock=TWO[:1])
    first = sim.retrieve(sku="S")
    assert sim.end(sim.retrieve(sku="S", priority=9)) == "no_stock"
    sim.run()
    assert sim.end(first) == "completed"


def suits(order, item):
    lasts = item.expires > NOW + order.get("min_life_s", 0)
    in_reach = order.get("station", item.slot)[:2] == item.slot[:2]
    return (
        lasts and in_reach and order.get("lot") in (None, item.lot) and order.get("load") in (None, item.load)
    )


def can_serve(orders, stock):
    choices = [[item.load for item in stock if suits(order, item)] for order in orders]
    return any(len(set(loads)) == len(loads) for loads in itertools.product(*choices))


@pytest.mark.parametrize("seed", range(25))
def test_an_order_goes_without_only_if_no_assignment_serves_it_with_those_as_urgent(floor, seed):
    chance = random.Random(seed)
    stock = [
        StockItem(
            f"P{n}",
            "S",
            f"A{n % 2 + 1}-L-{n + 1:03}-01",
            lot=chance.choice("LM"),
            expires=NOW + chance.choice([1, 5]) * DAY_S,
        )
        for n in range(6)
    ]
    sim, orders = paused(floor, ("A1", "A2"), stock=stock), {}
    wishes = [{"lot": "L"}, {"lot": "M"}, {"station": "A1-IO"}, {"min_life_s": 2 * DAY_S}, {}, {}]
    for _ in range(12):
        if chance.random() < 0.2 and stock:
            sim.order("hold", load=stock.pop(chance.randrange(len(stock))).load, reason="spoilt")
        else:
            order = (
                {"sku": "S", "priority": chance.randrange(3)} | chance.choice(wishes) | chance.choice(wishes)
            )
            orders[sim.retrieve(**order)] = order
        served = {item["request"]: item["load"] for item in sim.order("requests")["items"]}
        assert all(
            any(item.load == name and suits(orders[id], item) for item in stock)
            for id, name in served.items()
        )
        for id in orders.keys() - served.keys():
            rivals = [
                orders[other] for other in served if orders[other]["priority"] >= orders[id]["priority"]
            ]
            assert not can_serve([orders.pop(id), *rivals], stock)


def test_a_load_with_too_little_life_for_one_order_goes_to_another(floor):
    sim = paused(floor, stock=TWO)
    picky, loose = sim.retrieve(sku="S", min_life_s=DAY_S), sim.retrieve(sku="S")
    sim.send("amend", "a", expires="2027-01-15T12:00:00Z")
    sim.order("resume")
    sim.run()
    assert [(sim.end(each), sim.last(each)["load"]) for each in (picky, loose)] == [
        ("completed", "b"),
        ("completed", "a"),
    ]
