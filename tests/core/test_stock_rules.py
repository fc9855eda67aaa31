"""Lots, expiry, holds, `amend` and the tolerance on oldest-first."""

import pytest

from asrsd._core.model.request import StockItem

START = 1.8e9
DAY = 24 * 3600


def item(load, column, **goods):
    return StockItem(load, goods.pop("sku", "S"), f"A1-L-{column:03}-01", **goods)


def shipped(sim, count, **fields):
    for _ in range(count):
        sim.retrieve(sku="S", **fields)
        sim.run(3)
    return sim.came_out()


def test_a_returned_pallet_keeps_its_age(floor):
    sim = floor()
    sim.bring("new", sku="S")
    sim.bring("returned", sku="S", received="2026-01-01T00:00:00Z")
    sim.run(6)
    assert shipped(sim, 2) == ["returned", "new"]


def test_earliest_expiry_goes_first_and_an_expired_or_held_load_stays(floor):
    stock = [
        item("never", 1),
        item("late", 2, expires=START + 9 * DAY),
        item("soon", 3, expires=START + DAY),
        item("expired", 4, expires=START - 1),
        item("held", 5, expires=START + 3600, hold="lab"),
    ]
    sim = floor(stock=stock, tables='[retrieval]\norder = "expiry"')
    assert shipped(sim, 3) == ["soon", "late", "never"]
    assert sim.end(sim.retrieve(sku="S")) == "no_stock"
    by_name = [sim.retrieve("expired"), sim.retrieve("held")]
    sim.run()
    assert [sim.end(request) for request in by_name] == ["completed"] * 2


def test_a_retrieval_keeps_to_its_lot(floor):
    sim = floor(stock=[item("a", 1, lot="L1"), item("b", 2, lot="L2")])
    assert sim.end(sim.retrieve("a", lot="L2")) == "wrong_field"
    assert shipped(sim, 2, lot="L2") == ["b"]


@pytest.mark.parametrize("change", ["amend", "order", "expiry"])
def test_a_load_that_becomes_unfit_after_it_was_reserved_is_exchanged(floor, change):
    sim = floor(stock=[item("first", 1, lot="L1", expires=START + 5), item("second", 2)])
    sim.order("pause")
    request = sim.retrieve(sku="S")
    if change == "amend":
        sim.send("amend", "first", hold="lab")
    elif change == "order":
        sim.order("hold", lot="L1", reason="recall")
    else:
        sim.wait(6)
    sim.restart()
    sim.order("resume")
    sim.run()
    assert (sim.last(request)["load"], sim.came_out(), sim.alarms()) == ("second", ["second"], [])


def test_a_hold_takes_back_a_command_that_the_crane_has_not_taken(floor):
    sim = floor(stock=[item("first", 1), item("second", 2)])
    sim.deaf = True
    sim.retrieve(sku="S")
    sim.deaf = False
    sim.send("amend", "first", hold="lab")
    sim.run()
    assert (sim.came_out(), sim.alarms()) == (["second"], [])


def test_a_hold_that_comes_too_late_is_an_alarm(floor):
    sim = floor(stock=[item("first", 1), item("second", 2)])
    sim.retrieve(sku="S")
    sim.run(1)
    sim.send("amend", "first", hold="lab")
    sim.run()
    assert (sim.came_out(), sim.alarms()) == (["first"], ["held_load_left:first"])


def test_a_recall_holds_a_whole_lot_until_it_is_released(floor):
    sim = floor(stock=[item("a", 1, lot="L1"), item("b", 2, lot="L1"), item("c", 3, lot="L2")])
    assert sim.order("hold", sku="S", lot="L1", reason="recall")["loads"] == 2
    assert [load["load"] for load in sim.order("inventory", held=True)["items"]] == ["a", "b"]
    assert shipped(sim, 2) == ["c"]
    sim.order("release", lot="L1")
    assert shipped(sim, 2) == ["c", "a", "b"]
    assert sim.refusal("hold", reason="of nothing") == "bad_field"


def test_an_amend_has_its_three_events_and_changes_only_what_it_names(floor):
    sim = floor(stock=[item("a", 1, lot="L1", hold="lab", weight_kg=400)])
    request = sim.send("amend", "a", hold=False, weight_kg=410)
    assert [e["status"] for e in sim.events if e["request"] == request] == [
        "accepted",
        "started",
        "completed",
    ]
    sim.restart()
    (load,) = sim.order("inventory")["items"]
    assert (load["lot"], load["weight_kg"], "hold" in load) == ("L1", 410, False)


def test_an_amend_that_the_slot_cannot_bear_changes_nothing(floor):
    sim = floor(stock=[item("a", 1, weight_kg=400)], slots="[[aisles.slots]]\nmax_weight_kg = 500")
    before = sim.order("inventory")
    assert sim.end(sim.send("amend", "a", weight_kg=600, lot="L1")) == "does_not_fit"
    assert sim.end(sim.send("amend", "nobody", lot="L1")) == "unknown_load"
    assert sim.order("inventory") == before


def test_a_waiting_request_can_get_another_priority_and_station(floor):
    stations = '{ name = "IO", column = 0 }, { name = "OUT", column = 11, role = "output" }'
    sim = floor(stations=stations, stock=[item("a", 1), item("b", 2), item("c", 3)])
    sim.order("pause")
    first, second, third = (sim.retrieve(load) for load in "abc")
    sim.send("amend", request=third, priority=5, station="OUT")
    sim.order("priority", request=second, priority=2)
    assert sim.end(sim.send("amend", request=first, weight_kg=1)) == "wrong_field"
    sim.order("resume")
    assert sim.end(sim.send("amend", request=third, priority=0)) == "already_started"
    sim.run()
    assert list(sim.floor.set_down.items()) == [("c", "A1-OUT"), ("b", "A1-IO"), ("a", "A1-IO")]
    assert sim.end(sim.send("amend", request=first, priority=1)) == "already_ended"


def test_a_tolerance_takes_the_nearest_load_within_it(floor):
    ages = {"oldest": (9, 0), "within": (5, 2), "beyond": (1, 4)}
    stock = [item(load, column, received=START - (9 - day) * DAY) for load, (column, day) in ages.items()]
    sim = floor(stock=stock, tables=f"[retrieval]\ntolerance_s = {3 * DAY}")
    assert shipped(sim, 3) == ["within", "oldest", "beyond"]
