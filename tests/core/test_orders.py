"""An operator's orders, and what they do to shared pallets."""

import pytest

from asrsd._core.model.request import StockItem
from tests.support.sites import SCANNER, TWO_ENDS
from tests.support.yard import MIXED

NEAR, NEXT, FAR = "A1-L-001-01", "A1-R-001-01", "A1-L-009-01"
SHARED = [StockItem(load, "S", FAR, fill=0.5) for load in ("P1", "P2")]


def test_a_pause_lets_the_cycle_finish_and_outlives_a_restart(build):
    yard = build()
    first, second = yard.send("store", "P1"), yard.send("store", "P2")
    yard.order("pause", crane="A1")
    yard.restart()
    yard.run()
    assert (yard.end(first), yard.end(second), yard.condition()) == ("completed", "accepted", "paused")
    yard.order("resume", crane="A1")
    yard.run()
    assert yard.end(second) == "completed"


def test_a_drain_finishes_accepted_work_and_puts_off_new_work(build):
    yard = build()
    first = yard.send("store", "P1")
    yard.order("drain")
    yard.restart()
    assert yard.end(yard.send("store", "P2", id="new")) == "try_later"
    yard.run()
    assert yard.end(first) == "completed"
    yard.order("resume")
    assert yard.end(yard.send("store", "P2", id="new")) == "started"


def test_slots_are_blocked_by_name_or_by_prefix_and_all_or_none(build):
    yard = build()
    assert yard.refusal("block", slots=[NEAR, "A1-L-011-*"]) == "unknown_slot"
    yard.order("block", slots=[NEXT, "A1-L-010-*"])
    yard.restart()
    assert [block["slot"] for block in yard.order("blocked")["items"]] == ["A1-L-010-01", "A1-L-010-02", NEXT]


def test_an_expired_order_is_refused(build):
    yard = build()
    assert yard.refusal("pause", expires="2020-01-01T00:00:00Z") == "expired"
    assert yard.condition() == "idle"


@pytest.mark.parametrize(
    ("load", "place", "code"),
    [
        ("P1", FAR, "slot_taken"),
        ("P1", "A1", "fork_mismatch"),
        ("P1", "A1-OUT", "wrong_station"),
        ("P1", "the yard", "unknown_place"),
        ("P9", "gone", "unknown_load"),
    ],
)
def test_a_place_that_cannot_be_right_is_refused_and_changes_nothing(build, load, place, code):
    yard = build(stations=TWO_ENDS, stock=[("P1", "S", NEAR), ("P2", "S", FAR)])
    assert yard.refusal("locate", load=load, place=place) == code
    assert yard.record() == yard.rack()


def test_a_load_in_a_running_command_cannot_be_located(build):
    yard = build()
    yard.send("store", "P1")
    assert yard.refusal("locate", load="P1", place=FAR) == "load_moving"
    assert yard.refusal("locate", load="stray", place=NEAR) == "slot_taken"


def test_a_load_found_in_a_reserved_slot_takes_it(build):
    yard = build(stock=[("P1", "S", NEAR)])
    yard.order("pause")
    move = yard.send("move", "P1", slot=FAR)
    yard.order("locate", load="stray", place=FAR)
    yard.restart()
    assert (yard.end(move), yard.record()) == ("slot_taken", {"P1": NEAR, "stray": FAR})


def test_a_retrieval_follows_its_load_to_another_aisle(build):
    yard = build(["A1", "A2"], stock=[("P1", "S", NEAR)])
    yard.order("pause")
    request = yard.send("retrieve", "P1")
    yard.cranes["A2"].rack["A2-L-002-01"] = yard.crane.rack.pop(NEAR)
    yard.order("locate", load="P1", place="A2-L-002-01")
    yard.restart()
    yard.order("resume")
    yard.run()
    assert (yard.end(request), yard.last(request)["station"]) == ("completed", "A2-IO")
    notes = [entry.get("note", "") for entry in yard.order("history", load="P1")["history"]]
    assert f"an operator says that it is at A2-L-002-01; it was in slot {NEAR}" in notes


def test_a_missing_load_found_at_an_input_goes_in_ahead_of_the_queue(build):
    yard = build(stock=[("P1", "S", FAR)])
    yard.order("pause")
    yard.crane.rack.clear()
    yard.order("locate", load="P1", place="missing")
    yard.send("store", "P2")
    yard.order("locate", load="P1", place="A1-IO")
    yard.order("resume")
    yard.run()
    assert yard.record() == yard.rack() == {"P1": NEAR, "P2": NEXT}
    assert yard.alarms() == []


def test_one_load_that_is_gone_does_not_write_off_the_others_on_its_pallet(build):
    yard = build(tables=MIXED, stock=SHARED)
    yard.order("locate", load="P1", place="gone")
    yard.restart()
    assert yard.alarms() == ["load_missing:P2"]
    yard.order("locate", load="P2", place=FAR)
    assert (yard.record(), yard.alarms()) == ({"P2": FAR}, [])


def test_a_split_pallet_does_not_go_back_into_a_slot_that_is_blocked(build):
    yard = build(tables=MIXED, stock=SHARED)
    yard.order("block", slots=[FAR])
    request = yard.send("retrieve", "P2")
    yard.run()
    assert (yard.end(request), yard.last(request)["slot"]) == ("completed", FAR)
    assert yard.record() == yard.rack() == {"P1": NEAR}


def test_a_pallet_with_no_slot_to_go_back_to_is_an_alarm_until_it_has_one(build):
    yard = build(tables=MIXED, stock=SHARED)
    yard.order("block", slots=["A1-*"])
    yard.send("retrieve", "P2")
    yard.run()
    yard.restart()
    assert yard.alarms() == ["conveyor_stuck:A1-IO"]
    yard.order("unblock", slots=[NEXT])
    yard.run()
    assert (yard.record(), yard.alarms()) == ({"P1": NEXT}, [])


def test_a_pallet_that_is_never_scanned_back_is_an_alarm_that_locate_ends(build):
    yard = build(stations=SCANNER, tables=MIXED, stock=SHARED)
    request = yard.send("retrieve", "P2")
    yard.run(610)
    yard.restart()
    assert yard.alarms() == ["pallet_not_back:P1"]
    yard.order("locate", load="P1", place="A1-IO")
    yard.run()
    assert (yard.end(request), yard.record(), yard.alarms()) == ("completed", {"P1": FAR}, [])


def test_a_scanner_station_takes_no_load_with_the_id_of_a_pallet_that_is_still_here(build):
    yard = build(stations=SCANNER, tables=MIXED, stock=SHARED)
    yard.send("retrieve", "P1")
    yard.run()
    yard.send("arrive", "P1", station="A1-IO")
    yard.run()
    assert yard.record() == {"P2": FAR}
    assert yard.end(yard.send("store", "P1")) == "duplicate_load"


def test_a_scan_of_a_load_that_nothing_names_is_an_alarm(build):
    yard = build(stations=SCANNER)
    assert yard.end(yard.send("arrive", "P1", station="A1-IO")) == "unknown_load"
    yard.restart()
    assert yard.alarms() == ["unexpected_load:A1-IO"]
    yard.order("clear", alarm="unexpected_load")
    assert yard.alarms() == []
