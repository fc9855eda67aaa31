"""An operator's orders, and what they do to shared pallets."""

import pytest

from asrsd._core.model.request import StockItem
from tests.support.engine_sim import MIXED
from tests.support.sites import SCANNER, TWO_ENDS

NEAR, NEXT, FAR = "A1-L-001-01", "A1-R-001-01", "A1-L-009-01"
SHARED = [StockItem(load, "S", FAR, fill=0.5) for load in ("P1", "P2")]


def test_a_pause_lets_the_cycle_finish_and_outlives_a_restart(build):
    sim = build()
    first, second = sim.send("store", "P1"), sim.send("store", "P2")
    sim.order("pause", crane="A1")
    sim.restart()
    sim.run()
    assert (sim.end(first), sim.end(second), sim.condition()) == ("completed", "accepted", "paused")
    sim.order("resume", crane="A1")
    sim.run()
    assert sim.end(second) == "completed"


def test_a_drain_finishes_accepted_work_and_puts_off_new_work(build):
    sim = build()
    first = sim.send("store", "P1")
    sim.order("drain")
    sim.restart()
    assert sim.end(sim.send("store", "P2", id="new")) == "try_later"
    sim.run()
    assert sim.end(first) == "completed"
    sim.order("resume")
    assert sim.end(sim.send("store", "P2", id="new")) == "started"


def test_slots_are_blocked_by_name_or_by_prefix_and_all_or_none(build):
    sim = build()
    assert sim.refusal("block", slots=[NEAR, "A1-L-011-*"]) == "unknown_slot"
    sim.order("block", slots=[NEXT, "A1-L-010-*"])
    sim.restart()
    assert [block["slot"] for block in sim.order("blocked")["items"]] == ["A1-L-010-01", "A1-L-010-02", NEXT]


def test_an_expired_order_is_refused(build):
    sim = build()
    assert sim.refusal("pause", expires="2020-01-01T00:00:00Z") == "expired"
    assert sim.condition() == "idle"


@pytest.mark.parametrize(
    ("load", "place", "code"),
    [
        ("P1", FAR, "slot_taken"),
        ("P1", "A1", "fork_mismatch"),
        ("P1", "A1-OUT", "wrong_station"),
        ("P1", "the sim", "unknown_place"),
        ("P9", "gone", "unknown_load"),
    ],
)
def test_a_place_that_cannot_be_right_is_refused_and_changes_nothing(build, load, place, code):
    sim = build(stations=TWO_ENDS, stock=[("P1", "S", NEAR), ("P2", "S", FAR)])
    assert sim.refusal("locate", load=load, place=place) == code
    assert sim.record() == sim.rack()


def test_a_load_in_a_running_command_cannot_be_located(build):
    sim = build()
    sim.send("store", "P1")
    assert sim.refusal("locate", load="P1", place=FAR) == "load_moving"
    assert sim.refusal("locate", load="stray", place=NEAR) == "slot_taken"


def test_a_load_found_in_a_reserved_slot_takes_it(build):
    sim = build(stock=[("P1", "S", NEAR)])
    sim.order("pause")
    move = sim.send("move", "P1", slot=FAR)
    sim.order("locate", load="stray", place=FAR)
    sim.restart()
    assert (sim.end(move), sim.record()) == ("slot_taken", {"P1": NEAR, "stray": FAR})


def test_a_retrieval_follows_its_load_to_another_aisle(build):
    sim = build(["A1", "A2"], stock=[("P1", "S", NEAR)])
    sim.order("pause")
    request = sim.send("retrieve", "P1")
    sim.cranes["A2"].rack["A2-L-002-01"] = sim.crane.rack.pop(NEAR)
    sim.order("locate", load="P1", place="A2-L-002-01")
    sim.restart()
    sim.order("resume")
    sim.run()
    assert (sim.end(request), sim.last(request)["station"]) == ("completed", "A2-IO")
    notes = [entry.get("note", "") for entry in sim.order("history", load="P1")["history"]]
    assert f"an operator says that it is at A2-L-002-01; it was in slot {NEAR}" in notes


def test_a_missing_load_found_at_an_input_goes_in_ahead_of_the_queue(build):
    sim = build(stock=[("P1", "S", FAR)])
    sim.order("pause")
    sim.crane.rack.clear()
    sim.order("locate", load="P1", place="missing")
    sim.send("store", "P2")
    sim.order("locate", load="P1", place="A1-IO")
    sim.order("resume")
    sim.run()
    assert sim.record() == sim.rack() == {"P1": NEAR, "P2": NEXT}
    assert sim.alarms() == []


def test_one_load_that_is_gone_does_not_write_off_the_others_on_its_pallet(build):
    sim = build(tables=MIXED, stock=SHARED)
    sim.order("locate", load="P1", place="gone")
    sim.restart()
    assert sim.alarms() == ["load_missing:P2"]
    sim.order("locate", load="P2", place=FAR)
    assert (sim.record(), sim.alarms()) == ({"P2": FAR}, [])


def test_a_split_pallet_does_not_go_back_into_a_slot_that_is_blocked(build):
    sim = build(tables=MIXED, stock=SHARED)
    sim.order("block", slots=[FAR])
    request = sim.send("retrieve", "P2")
    sim.run()
    assert (sim.end(request), sim.last(request)["slot"]) == ("completed", FAR)
    assert sim.record() == sim.rack() == {"P1": NEAR}


def test_a_pallet_with_no_slot_to_go_back_to_is_an_alarm_until_it_has_one(build):
    sim = build(tables=MIXED, stock=SHARED)
    sim.order("block", slots=["A1-*"])
    sim.send("retrieve", "P2")
    sim.run()
    sim.restart()
    assert sim.alarms() == ["conveyor_stuck:A1-IO"]
    sim.order("unblock", slots=[NEXT])
    sim.run()
    assert (sim.record(), sim.alarms()) == ({"P1": NEXT}, [])


def test_a_pallet_that_is_never_scanned_back_is_an_alarm_that_locate_ends(build):
    sim = build(stations=SCANNER, tables=MIXED, stock=SHARED)
    request = sim.send("retrieve", "P2")
    sim.run(610)
    sim.restart()
    assert sim.alarms() == ["pallet_not_back:P1", "request_waiting:A1-IO/in"]
    sim.order("locate", load="P1", place="A1-IO")
    sim.run()
    assert (sim.end(request), sim.record(), sim.alarms()) == ("completed", {"P1": FAR}, [])


def test_a_scanner_station_takes_no_load_with_the_id_of_a_pallet_that_is_still_here(build):
    sim = build(stations=SCANNER, tables=MIXED, stock=SHARED)
    sim.send("retrieve", "P1")
    sim.run()
    sim.send("arrive", "P1", station="A1-IO")
    sim.run()
    assert sim.record() == {"P2": FAR}
    assert sim.end(sim.send("store", "P1")) == "duplicate_load"


def test_a_scan_of_a_load_that_nothing_names_is_an_alarm(build):
    sim = build(stations=SCANNER)
    assert sim.end(sim.send("arrive", "P1", station="A1-IO")) == "unknown_load"
    sim.restart()
    assert sim.alarms() == ["unexpected_load:A1-IO"]
    sim.order("locate", load="P1", place="gone")
    assert sim.alarms() == []
