"""Each hold is a record of its own, and ending one never ends another."""

import pytest

from asrsd._core.model.request import StockItem
from asrsd._messages.fields import iso

DAY_S = 86400


def load(name, n, **fields):
    return StockItem(name, fields.pop("sku", "S"), f"A1-L-{n:03}-01", **fields)


STOCK = [load("K1", 1, lot="L"), load("K2", 2, lot="L"), load("K3", 3, lot="M")]


def held(sim):
    return {item["load"]: item["hold"] for item in sim.order("inventory", held=True)["items"]}


def ships(sim):
    """All that orders by product can get."""
    before = len(sim.came_out())
    while sim.end(sim.retrieve(sku="S")) != "no_stock":
        sim.run(10)
    return sim.came_out()[before:]


def test_releasing_a_lot_leaves_a_pallet_s_own_hold(floor):
    sim = floor(stock=STOCK)
    sim.order("hold", load="K1", reason="glass found")
    sim.order("hold", lot="L", reason="recall")
    assert held(sim) == {"K1": "glass found; recall", "K2": "recall"}
    sim.restart()
    said = sim.order("release", lot="L")
    assert ([hold["reason"] for hold in said["ended"]], said["released"]) == (["recall"], 1)
    assert (said["still_held"], said["held_by"][0]["reason"]) == (1, "glass found")
    assert ships(sim) == ["K2", "K3"]


@pytest.mark.parametrize("scope", [{"load": "K1"}, {"lot": "L"}, {"sku": "S"}])
def test_the_wms_ends_only_its_own_hold(floor, scope):
    sim = floor(stock=STOCK)
    sim.order("hold", reason="recall", **scope)
    sim.send("amend", "K1", hold="lab")
    assert [hold["owner"] for hold in sim.order("inventory", load="K1")["items"][0]["holds"]] == [
        "operator",
        "wms",
    ]
    sim.send("amend", "K1", hold=False)
    assert held(sim)["K1"] == "recall"


def test_neither_a_count_nor_a_second_store_ends_an_operator_s_hold(floor):
    sim = floor(stock=STOCK)
    sim.order("hold", load="K1", reason="glass found")
    sim.send("amend", "K2", hold="wet", by_operator=True)
    counted = [{"load": f"K{n}", "slot": f"A1-L-00{n}-01", "hold": False} for n in (1, 2)]
    sim.order("reconcile", counted=counted)
    sim.order("locate", load="K1", place="missing")
    sim.send("store", "K1", sku="S")
    assert held(sim) == {"K1": "glass found", "K2": "wet"}


def test_a_recall_covers_loads_that_come_later_come_back_or_join_the_lot(floor):
    sim = floor(stock=STOCK)
    assert sim.order("hold", lot="N", reason="early")["loads"] == 0
    sim.order("hold", lot="L", reason="recall")
    sim.retrieve("K1")
    sim.run()
    sim.bring("K1", sku="S", lot="L")
    sim.bring("K4", sku="S", lot="N")
    sim.send("amend", "K3", lot="L")
    sim.order("locate", load="K5", place="A1-L-009-01", goods={"sku": "S", "lot": "L"})
    sim.run()
    assert (sorted(held(sim)), ships(sim)) == (["K1", "K2", "K3", "K4", "K5"], [])


def test_releasing_a_load_ends_its_own_holds_and_only_then_exempts_it(floor):
    sim = floor(stock=STOCK[:2])
    sim.order("hold", lot="L", reason="recall")
    sim.order("hold", load="K1", reason="glass found")
    assert sim.order("release", load="K1")["still_held"] == 1
    assert sim.order("release", load="K1")["exempt_from"][0]["reason"] == "recall"
    sim.restart()
    assert ships(sim) == ["K1"]
    sim.bring("K1", sku="S", lot="L")
    assert sorted(held(sim)) == ["K1", "K2"]


def test_the_wms_s_holds_end_by_scope_only_if_they_share_a_reason(floor):
    sim = floor(stock=[load("K1", 1, lot="L", hold="lab"), load("K2", 2, lot="L", hold="customs")])
    assert sim.refusal("release", lot="L") == "several_holds"
    sim.send("amend", "K2", hold="lab")
    sim.order("hold", load="K2", reason="glass found")
    sim.order("release", lot="L")
    assert held(sim) == {"K2": "glass found"}


def test_holds_are_listed_and_ended_singly_or_all_at_once(floor):
    sim = floor(stock=STOCK)
    first = sim.order("hold", lot="L", reason="recall", author="qa")["hold"]
    assert sim.order("hold", lot="L", reason="recall")["hold"] == first
    sim.order("hold", lot="L", reason="customs")
    sim.order("hold", load="K3", reason="wet")
    listed = [
        (each["scope"], each["reason"], each["author"], each["loads"]) for each in sim.order("holds")["items"]
    ]
    assert listed == [
        ("lot L", "recall", "qa", 2),
        ("lot L", "customs", "operator", 2),
        ("load K3", "wet", "operator", 1),
    ]
    assert sim.refusal("release", lot="L") == "several_holds"
    sim.order("release", hold=first)
    assert (held(sim)["K1"], sim.refusal("release", hold=first)) == ("customs", "unknown_hold")
    assert sim.order("release", sku="S")["ended"] == []
    sim.order("release", lot="L", all=True)
    assert held(sim) == {"K3": "wet"}


def test_nothing_of_a_large_recall_ships_while_it_is_still_being_told(floor):
    stock = [StockItem(f"P{n}", "S", f"A1-{'LR'[n % 2]}-{n // 2 + 1:03}-01", lot="L") for n in range(300)]
    sim = floor(columns=200, stock=[*stock, StockItem("good", "S", "A1-L-200-01")])
    sim.order("pause")
    orders = [sim.retrieve(sku="S", priority=n) for n in range(300)]
    sim.order("hold", lot="L", reason="recall")
    sim.order("resume")
    sim.restart()
    sim.run(10)
    assert (sim.came_out(), sim.end(orders[-1])) == (["good"], "completed")
    assert {sim.end(each) for each in orders[:-1]} == {"no_stock"}
    assert sorted(change["load"] for change in sim.stock_changes) == sorted(item.load for item in stock)


def test_an_order_asks_for_shelf_life_and_an_expiry_can_be_cleared(floor):
    now = 1.8e9
    sim = floor(stock=[load("short", 1, expires=now + DAY_S), load("long", 2, expires=now + 9 * DAY_S + 20)])
    sim.order("pause")
    order = sim.retrieve(sku="S", min_life_s=9 * DAY_S)
    assert (sim.last(order)["load"], sim.end(sim.retrieve(sku="S", min_life_s=2 * DAY_S))) == (
        "long",
        "no_stock",
    )
    sim.send("amend", "short", expires=False, lot=False)
    sim.wait(25)
    sim.order("resume")
    sim.run()
    assert (sim.came_out(), sim.record()) == (["short"], {"long": "A1-L-002-01"})
    assert sim.order("inventory")["items"][0]["expires"] == iso(now + 9 * DAY_S + 20)
    assert sim.end(sim.retrieve("long", min_life_s=1)) == "bad_field"
