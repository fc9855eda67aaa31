"""Cases in which two troubles meet. The truth is the simulated floor's."""

import json

from asrsd._core.model.advice import EntryAnswer
from asrsd._core.model.request import StockItem
from tests.support.engine_sim import MIXED
from tests.support.sites import SCANNER

SHORT = "[timeouts]\nwait_alarm_s = 20"
TWO_OUTPUTS = '{ name = "IO", column = 0 }, { name = "OUT", column = 11, role = "output" }'
ONE_POSITION = '{ name = "IO", column = 0, positions = 1 }'
TWO_SLOTS = [("P1", "S", "A1-L-001-01"), ("P2", "S", "A1-R-001-01")]


def turning_away(floor, *behind):
    """The crane has set off to turn X away when its store comes."""
    sim = floor(stations=SCANNER)
    sim.put_on("X")
    stores = [sim.bring(load) for load in behind]
    sim.wait(10)
    assert sim.crane.busy
    return sim, [sim.send("store", "X"), *stores]


def test_a_double_read_of_a_pallet_whose_store_came_too_late_is_no_second_pallet(floor):
    sim, _ = turning_away(floor)
    assert sim.end(sim.send("arrive", "X", station="A1-IO")) == "already_arrived"
    sim.bring("P1")
    sim.run()
    assert (sim.came_out(), sim.record()["P1"]) == (["X"], sim.rack()["P1"])


def test_a_pallet_whose_store_came_too_late_is_lifted_off_and_no_other_is_booked_for_it(floor):
    sim, _ = turning_away(floor, "P1")
    sim.floor.pick_up("X")
    sim.put_on("X")
    sim.run()
    assert (sim.came_out(), sim.condition(), sim.rack()) == (["P1"], "held", {})


def test_a_pallet_whose_store_came_too_late_is_shelved_if_it_is_scanned_again(floor):
    sim = floor(stations=SCANNER)
    sim.put_on("X")
    sim.put_on("Y")
    sim.wait(10)
    store = sim.send("store", "X")
    sim.floor.pick_up("X")
    sim.put_on("X")
    sim.run()
    assert (sim.end(store), sim.came_out(), sim.record()) == ("completed", ["Y"], sim.rack())


def test_a_repeated_command_keeps_its_steps_when_a_scan_has_changed_the_order(floor):
    sim = floor(stations=SCANNER)
    sim.deaf = True
    sim.bring("P1")
    sim.bring("P2")
    sim.floor.pick_up("P1")
    sim.put_on("P1")
    sim.wait(3)
    assert len(sim.commands) > 1
    assert all(command == sim.commands[0] for command in sim.commands)


def test_a_load_that_is_held_while_in_doubt_is_given_up_once_it_is_located(floor):
    sim = floor(stock=TWO_SLOTS)
    request = sim.retrieve(sku="S")
    sim.crane.reboot(2)
    sim.report()
    sim.send("amend", "P1", hold="damaged")
    sim.order("locate", load="P1", place="A1-L-001-01")
    sim.run()
    assert (sim.end(request), sim.came_out()) == ("completed", ["P2"])


def test_a_load_that_is_held_while_its_pallet_is_out_for_another_is_given_up(floor):
    stock = [StockItem(load, load.upper(), "A1-L-001-01", fill=0.5) for load in "ab"]
    sim = floor(stations=TWO_OUTPUTS, stock=stock, tables=MIXED)
    sim.retrieve("b", station="IO")
    request = sim.retrieve(sku="A", station="OUT")
    sim.send("amend", "a", hold="damaged")
    sim.run(3)
    sim.floor.send_back("A1-IO", "a")
    sim.run()
    assert (sim.end(request), list(sim.rack())) == ("no_stock", ["a"])


def test_two_stations_with_one_position_do_not_deadlock_a_full_aisle(floor):
    stations = '{ name = "FRONT", column = 0, positions = 1 }, { name = "BACK", column = 2, positions = 1 }'
    sim = floor(columns=1, levels=1, stations=stations, stock=TWO_SLOTS)
    sim.order("pause")
    retrievals = [sim.retrieve("P1", station="FRONT"), sim.retrieve("P2", station="BACK")]
    sim.bring("P3", station="FRONT")
    sim.bring("P4", station="BACK")
    sim.order("resume")
    sim.run(200)
    assert [sim.end(request) for request in retrievals] == ["completed"] * 2
    assert sim.record() == sim.rack()


def test_work_that_waits_behind_a_load_with_a_full_output_and_no_slot_is_named(floor):
    sim = floor(columns=1, levels=1, stations=TWO_OUTPUTS, stock=TWO_SLOTS, tables=SHORT)
    sim.retrieve("P1", station="IO")
    other = sim.retrieve("P2", station="OUT")
    sim.order("block", slots=["A1-L-001-01"])
    sim.crane.full.add("A1-IO")
    sim.run(60)
    assert f"{other} (load P2" in sim.alarm("request_waiting")


def test_a_load_that_was_fetched_early_and_has_lost_its_slot_has_an_alarm_when_other_work_comes(floor):
    sim = floor(("A1", "A2"), columns=1, levels=1, stock=[*TWO_SLOTS, ("P0", "S", "A2-L-001-01")])
    sim.cranes["A2"].stalled = True
    sim.retrieve("P0", group="truck", position=1)
    sim.retrieve("P1", group="truck", position=2)
    sim.run(3)
    sim.order("block", slots=["A1-L-001-01"])
    assert sim.alarms() == []
    sim.retrieve("P2")
    assert sim.alarms() == ["fork_stuck:A1"]


def test_a_found_load_that_stands_where_room_for_it_must_be_made_has_an_alarm(floor):
    sim = floor(columns=1, levels=1, stations=ONE_POSITION, stock=TWO_SLOTS)
    sim.put_on("X")
    sim.order("locate", load="X", place="A1-IO")
    sim.retrieve("P1")
    sim.run()
    assert "conveyor_stuck:A1-IO" in sim.alarms()


def test_a_load_that_is_late_going_back_into_a_lane_walls_no_slot_in(floor):
    sim = floor(
        columns=1, levels=1, depth=2, stock=[("a", "S", "A1-L-001-01-2"), ("b", "S", "A1-R-001-01-2")]
    )
    sim.order("locate", load="X", place="A1-IO")
    sim.run(2)
    front = sim.commands[0].steps[1].at
    sim.retrieve(sim.crane.rack[f"{front}-2"])
    sim.run()
    sim.put_on("X")
    sim.run(200)
    assert sim.rack()["X"] != front


def test_a_load_with_a_full_output_is_put_back_in_front_of_a_wanted_one_if_need_be(floor):
    stock = [("front", "S", "A1-L-001-01"), ("a", "S", "A1-L-001-01-2"), ("b", "S", "A1-R-001-01-2")]
    sim = floor(columns=1, levels=1, depth=2, stations=TWO_OUTPUTS, stock=stock)
    sim.retrieve("front", station="IO")
    sim.retrieve("a", station="IO")
    sim.retrieve("b", station="OUT")
    sim.crane.full.add("A1-IO")
    sim.run(200)
    assert (sim.came_out(), sim.record()) == (["b"], sim.rack())


def test_a_stray_on_the_fork_has_an_alarm_if_a_new_pallet_has_taken_the_only_output(floor):
    sim = floor(stations=f'{{ name = "IN", column = 11, role = "input", scanner = true }}, {ONE_POSITION}')
    sim.put_on("X", "A1-IN")
    sim.wait(10)
    sim.bring("P1", station="IO")
    sim.run(200)
    assert (sim.crane.fork, "fork_stuck:A1" in sim.alarms()) == ("X", True)


def test_a_policy_is_never_asked_about_a_load_whose_last_slot_has_just_gone(floor):
    stock = [("a", "A", "A1-L-001-01-2"), ("b", "S", "A1-R-001-01-2")]
    sim = floor(("A1", "A2"), columns=1, levels=1, depth=2, stock=[("old", "S", "A2-L-001-01-2"), *stock])
    sim.order("pause")
    sim.retrieve(sku="S")
    sim.retrieve("a")
    sim.send("store", "new", station="A1-IO")
    sim.wait(70)
    advise, has_slot, free = sim.advise, [], sim.engine.state.index.rooms["A1"].free
    sim.advise = lambda question: has_slot.append(not question.conveyors or any(free)) or advise(question)
    sim.order("resume", crane="A1")
    sim.run()
    assert has_slot
    assert all(has_slot)


def test_a_part_load_goes_alone_if_its_partner_is_walled_in(floor):
    stock = [StockItem("half", "S", "A1-L-001-01-2", fill=0.5)]
    sim = floor(columns=2, levels=1, depth=2, stock=stock, tables=MIXED)
    sim.crane.rack["A1-L-001-01"] = "unknown"
    fields = {"id": "r", "type": "store", "load": "P1", "fill": 0.5}
    sim.submit(json.dumps(fields).encode(), EntryAnswer("test", partner="half"))
    sim.put_on("P1")
    sim.run()
    assert (sim.end("r"), sim.record()["P1"]) == ("completed", sim.rack()["P1"])


def test_undo_does_not_shelve_a_missing_load_in_a_slot_that_was_found_occupied(floor):
    sim = floor(stock=TWO_SLOTS, tables="[limits]\nmax_surprises = 1")
    sim.retrieve("P1")
    sim.crane.full.add("A1-IO")
    sim.crane.sensor_stuck = "taken"
    sim.send("store", "P3")
    sim.run(200)
    sim.floor.pick_up("P1")
    sim.order("locate", load="P1", place="missing")
    sim.order("undo", crane="A1")
    assert "load_missing:P1" in sim.alarms()


def test_a_pallet_comes_back_from_a_split_although_a_stray_has_its_label(floor):
    stock = [StockItem(load, "S", "A1-L-001-01", fill=0.5) for load in "ab"]
    sim = floor(("A1", "A2"), stations=SCANNER, stock=stock, tables=MIXED)
    sim.order("pause", crane="A2")
    sim.send("arrive", "a", station="A2-IO")
    request = sim.retrieve("b")
    sim.run(5)
    assert (sim.end(sim.send("arrive", "a", station="A1-IO")), sim.end(request)) == ("completed", "completed")


def test_a_pallet_that_was_in_the_slot_kept_for_clearing_lanes_goes_back_after_a_split(floor):
    stock = [StockItem(load, "S", "A1-L-001-01", fill=0.5) for load in "ab"]
    stock += [(slot, "S", slot) for slot in ("A1-L-001-01-2", "A1-R-001-01", "A1-R-001-01-2")]
    sim = floor(columns=1, levels=1, depth=2, stock=stock, tables=MIXED)
    sim.retrieve("b")
    sim.run(3)
    sim.floor.send_back("A1-IO", "a")
    sim.run()
    assert (sim.rack()["a"], sim.alarms()) == ("A1-L-001-01", [])


def test_an_order_takes_a_load_that_is_fit_again_after_the_clock_was_set_back(floor):
    sim = floor(stations=SCANNER, stock=[StockItem("old", "S", "A1-L-001-01", expires=1.8e9 - 10)])
    sim.send("store", "unseen", sku="S")
    request = sim.retrieve(sku="S")
    sim.wall_s -= 30
    sim.send("store", "other", sku="T")
    sim.run()
    assert (sim.end(request), sim.came_out()) == ("completed", ["old"])
