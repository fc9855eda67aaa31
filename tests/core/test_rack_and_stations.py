"""The rack or a station is not as the record says."""

from tests.support.sites import TWO_ENDS

NEAR, NEXT, FAR = "A1-L-001-01", "A1-R-001-01", "A1-L-009-01"


def test_an_occupied_slot_is_blocked_and_the_load_goes_to_another(build):
    sim = build()
    sim.crane.rack[NEAR] = "stray"
    store = sim.send("store", "P1")
    sim.run(2)
    sim.restart()
    sim.run()
    assert sim.last(store)["slot"] == sim.rack()["P1"] == NEXT
    assert sim.alarms() == [f"slot_occupied:{NEAR}"]
    assert [block["slot"] for block in sim.order("blocked")["items"]] == [NEAR]

    sim.order("locate", load="stray", place=NEAR, sku="S")
    sim.order("unblock", slots=[NEAR])
    assert sim.record() == sim.rack()
    assert sim.alarms() == []


def test_an_empty_slot_fails_a_request_by_load_and_its_drop_never_runs(build):
    sim = build(stock=[("P1", "S", NEAR), ("P2", "S", FAR)])
    del sim.crane.rack[NEAR]
    request = sim.send("retrieve", "P1")
    sim.run()
    sim.restart()
    assert sim.end(request) == sim.end(sim.send("retrieve", "P1")) == "load_missing"
    assert len(sim.commands) == 1
    assert sim.alarms() == ["load_missing:P1", f"slot_empty:{NEAR}"]
    assert sim.record() == {"P2": FAR}
    assert [item["load"] for item in sim.order("inventory", missing=True)["items"]] == ["P1"]


def test_an_empty_slot_gives_a_request_by_product_the_next_load(build):
    sim = build(stock=[("P1", "S", NEAR), ("P2", "S", FAR)])
    del sim.crane.rack[NEAR]
    request = sim.send("retrieve", sku="S")
    sim.run(1)
    sim.restart()
    sim.run()
    assert [event["status"] for event in sim.events] == ["accepted", "started", "completed"]
    assert sim.last(request)["load"] == "P2"
    assert sim.rack() == {}


def test_an_empty_input_holds_its_store_while_the_rest_of_the_cycle_is_planned_again(build):
    sim = build(stock=[("P1", "S", FAR)])
    sim.crane.jammed.add("A1-IO")
    sim.order("pause")
    store, retrieval = sim.send("store", "P2"), sim.send("retrieve", "P1")
    sim.order("resume")
    assert len(sim.commands[0].steps) == 4
    sim.run(60)
    sim.restart()
    assert (sim.end(store), sim.end(retrieval)) == ("started", "completed")
    assert sim.alarms() == ["station_empty:A1-IO"]
    assert 4 <= len(sim.commands) <= 8, "it should keep trying, less and less often"

    sim.crane.jammed.clear()
    sim.run(40)
    assert (sim.end(store), sim.alarms()) == ("completed", [])


def test_an_operator_gives_up_a_store_whose_load_never_comes(build):
    sim = build()
    sim.crane.jammed.add("A1-IO")
    first, second = sim.send("store", "P1"), sim.send("store", "P2")
    sim.run(1)
    sim.order("cancel", request=first)
    sim.crane.jammed.clear()
    sim.run()
    assert (sim.end(first), sim.end(second), sim.alarms()) == ("abandoned", "completed", [])


def test_a_full_output_holds_its_retrievals_while_stores_go_on(build):
    sim = build(stations=TWO_ENDS, stock=[("P1", "S", FAR)])
    sim.crane.full.add("A1-OUT")
    sim.report()
    retrieval, store = sim.send("retrieve", "P1"), sim.send("store", "P2")
    sim.run()
    sim.restart()
    assert (sim.end(retrieval), sim.end(store)) == ("accepted", "completed")
    assert sim.alarms() == ["station_full:A1-OUT"]

    sim.crane.full.clear()
    sim.run()
    assert (sim.end(retrieval), sim.alarms()) == ("completed", [])


def test_a_load_that_cannot_be_set_down_goes_back_so_that_other_work_can_be_done(build):
    sim = build(stations=TWO_ENDS, stock=[("P1", "S", FAR)])
    sim.crane.full_unseen.add("A1-OUT")
    retrieval = sim.send("retrieve", "P1")
    sim.run(2)
    store = sim.send("store", "P2")
    sim.restart()
    sim.run()
    assert (sim.end(retrieval), sim.end(store)) == ("started", "completed")

    sim.crane.full_unseen.clear()
    sim.run(40)
    assert (sim.end(retrieval), sim.alarms()) == ("completed", [])
    assert sim.record() == sim.rack() == {"P2": NEAR}


def test_a_full_station_is_forgotten_once_nothing_waits_for_it(build):
    sim = build(stations=TWO_ENDS, stock=[("P1", "S", FAR)])
    sim.crane.full_unseen.add("A1-OUT")
    retrieval = sim.send("retrieve", "P1")
    sim.run(2)
    sim.send("store", "P2")
    sim.wait(5)
    sim.run(1)
    assert sim.commands[-1].steps[0].at == FAR, "it should be putting the load back"
    sim.order("pause")
    sim.run(2)
    sim.order("cancel", request=retrieval)
    sim.order("resume")
    sim.run(40)
    assert sim.alarms() == []


def test_a_load_on_the_fork_with_nowhere_to_go_is_an_alarm_until_it_is_taken_off(build):
    sim = build(stock=[("P1", "S", NEAR)])
    move = sim.send("move", "P1", slot=FAR)
    sim.run(1)
    sim.order("block", slots=["A1-*"])
    sim.crane.rack[FAR] = "stray"
    sim.run()
    sim.restart()
    assert "fork_stuck:A1" in sim.alarms()

    sim.crane.fork = None
    sim.report()
    sim.order("locate", load="P1", place="gone")
    assert (sim.end(move), sim.condition()) == ("load_gone", "idle")
    assert sim.alarms() == [f"slot_occupied:{FAR}"]
