"""The rack or a station is not as the record says."""

from tests.support.sites import TWO_ENDS

NEAR, NEXT, FAR = "A1-L-001-01", "A1-R-001-01", "A1-L-009-01"


def test_an_occupied_slot_is_blocked_and_the_load_goes_to_another(build):
    yard = build()
    yard.crane.rack[NEAR] = "stray"
    store = yard.send("store", "P1")
    yard.run(2)
    yard.restart()
    yard.run()
    assert yard.last(store)["slot"] == yard.rack()["P1"] == NEXT
    assert yard.alarms() == [f"slot_occupied:{NEAR}"]
    assert [block["slot"] for block in yard.order("blocked")["items"]] == [NEAR]

    yard.order("locate", load="stray", place=NEAR, sku="S")
    yard.order("unblock", slots=[NEAR])
    assert yard.record() == yard.rack()
    assert yard.alarms() == []


def test_an_empty_slot_fails_a_request_by_load_and_its_drop_never_runs(build):
    yard = build(stock=[("P1", "S", NEAR), ("P2", "S", FAR)])
    del yard.crane.rack[NEAR]
    request = yard.send("retrieve", "P1")
    yard.run()
    yard.restart()
    assert yard.end(request) == yard.end(yard.send("retrieve", "P1")) == "load_missing"
    assert len(yard.commands) == 1
    assert yard.alarms() == ["load_missing:P1", f"slot_empty:{NEAR}"]
    assert yard.record() == {"P2": FAR}
    assert [item["load"] for item in yard.order("inventory", missing=True)["items"]] == ["P1"]


def test_an_empty_slot_gives_a_request_by_product_the_next_load(build):
    yard = build(stock=[("P1", "S", NEAR), ("P2", "S", FAR)])
    del yard.crane.rack[NEAR]
    request = yard.send("retrieve", sku="S")
    yard.run(1)
    yard.restart()
    yard.run()
    assert [event["status"] for event in yard.events] == ["accepted", "started", "completed"]
    assert yard.last(request)["load"] == "P2"
    assert yard.rack() == {}


def test_an_empty_input_holds_its_store_while_the_rest_of_the_cycle_is_planned_again(build):
    yard = build(stock=[("P1", "S", FAR)])
    yard.crane.jammed.add("A1-IO")
    yard.order("pause")
    store, retrieval = yard.send("store", "P2"), yard.send("retrieve", "P1")
    yard.order("resume")
    assert len(yard.commands[0].steps) == 4
    yard.run(60)
    yard.restart()
    assert (yard.end(store), yard.end(retrieval)) == ("started", "completed")
    assert yard.alarms() == ["station_empty:A1-IO"]
    assert 4 <= len(yard.commands) <= 8, "it should keep trying, less and less often"

    yard.crane.jammed.clear()
    yard.run(40)
    assert (yard.end(store), yard.alarms()) == ("completed", [])


def test_an_operator_gives_up_a_store_whose_load_never_comes(build):
    yard = build()
    yard.crane.jammed.add("A1-IO")
    first, second = yard.send("store", "P1"), yard.send("store", "P2")
    yard.run(1)
    yard.order("cancel", request=first)
    yard.crane.jammed.clear()
    yard.run()
    assert (yard.end(first), yard.end(second), yard.alarms()) == ("abandoned", "completed", [])


def test_a_full_output_holds_its_retrievals_while_stores_go_on(build):
    yard = build(stations=TWO_ENDS, stock=[("P1", "S", FAR)])
    yard.crane.full.add("A1-OUT")
    yard.report()
    retrieval, store = yard.send("retrieve", "P1"), yard.send("store", "P2")
    yard.run()
    yard.restart()
    assert (yard.end(retrieval), yard.end(store)) == ("accepted", "completed")
    assert yard.alarms() == ["station_full:A1-OUT"]

    yard.crane.full.clear()
    yard.run()
    assert (yard.end(retrieval), yard.alarms()) == ("completed", [])


def test_a_load_that_cannot_be_set_down_goes_back_so_that_other_work_can_be_done(build):
    yard = build(stations=TWO_ENDS, stock=[("P1", "S", FAR)])
    yard.crane.full_unseen.add("A1-OUT")
    retrieval = yard.send("retrieve", "P1")
    yard.run(2)
    store = yard.send("store", "P2")
    yard.restart()
    yard.run()
    assert (yard.end(retrieval), yard.end(store)) == ("started", "completed")

    yard.crane.full_unseen.clear()
    yard.run(40)
    assert (yard.end(retrieval), yard.alarms()) == ("completed", [])
    assert yard.record() == yard.rack() == {"P2": NEAR}


def test_a_full_station_is_forgotten_once_nothing_waits_for_it(build):
    yard = build(stations=TWO_ENDS, stock=[("P1", "S", FAR)])
    yard.crane.full_unseen.add("A1-OUT")
    retrieval = yard.send("retrieve", "P1")
    yard.run(2)
    yard.send("store", "P2")
    yard.wait(5)
    yard.run(1)
    assert yard.commands[-1].steps[0].at == FAR, "it should be putting the load back"
    yard.order("pause")
    yard.run(2)
    yard.order("cancel", request=retrieval)
    yard.order("resume")
    yard.run(40)
    assert yard.alarms() == []


def test_a_load_on_the_fork_with_nowhere_to_go_is_an_alarm_until_it_is_taken_off(build):
    yard = build(stock=[("P1", "S", NEAR)])
    move = yard.send("move", "P1", slot=FAR)
    yard.run(1)
    yard.order("block", slots=["A1-*"])
    yard.crane.rack[FAR] = "stray"
    yard.run()
    yard.restart()
    assert "fork_stuck:A1" in yard.alarms()

    yard.crane.fork = None
    yard.report()
    yard.order("locate", load="P1", place="gone")
    assert (yard.end(move), yard.condition()) == ("load_gone", "idle")
    assert yard.alarms() == [f"slot_occupied:{FAR}"]
