"""No pallet is booked under another's name. The truth is the simulated floor's."""

import pytest

from asrsd_sim._floor import Equipment
from tests.support.sites import ONE_STATION, SCANNER

NO_READ = SCANNER.replace(" }", ', no_read = "NOREAD" }')
READER = Equipment(readers=frozenset({"A1"}))
LOW_FIRST_LEVEL = (
    "[[aisles.slots]]\nmax_height_m = 2.0\n[[aisles.slots]]\nlevels = [1, 1]\nmax_height_m = 1.0"
)


def test_good_pallets_flow_past_one_that_no_store_names(floor):
    sim = floor(stations=SCANNER)
    sim.put_on("X")
    stores = [sim.bring(load) for load in ("P1", "P2", "P3")]
    assert (sim.end(sim.scans[0]), sim.codes()) == ("unknown_load", ["unexpected_load"])
    assert sorted(sim.record()) == ["P1", "P2", "P3"]
    sim.run()
    assert [sim.end(request) for request in stores] == ["completed"] * 3
    assert (sim.record(), sim.came_out()) == (sim.rack(), ["X"])
    sim.retrieve("P3")
    sim.run()
    assert sim.came_out() == ["X", "P3"]


@pytest.mark.parametrize("stations", [SCANNER, NO_READ], ids=["no load", "the no-read text"])
def test_each_unreadable_label_is_one_more_pallet(floor, stations):
    sim = floor(stations=stations)
    sim.order("pause")
    sim.floor.unreadable |= {"X", "Y"}
    sim.put_on("X")
    sim.put_on("Y")
    sim.bring("P1")
    sim.restart()
    sim.order("resume")
    sim.run()
    assert (sim.record(), sim.came_out()) == (sim.rack(), ["X", "Y"])
    assert list(sim.rack()) == ["P1"]


def test_a_pallet_is_shelved_if_its_store_comes_after_its_scan(floor):
    sim = floor(stations=SCANNER)
    sim.order("pause")
    sim.put_on("P1")
    sim.bring("P2")
    late = sim.send("store", "P1")
    sim.order("resume")
    sim.run()
    assert (sim.end(late), sim.record(), sim.came_out(), sim.alarms()) == ("completed", sim.rack(), [], [])


def test_the_store_of_a_pallet_that_never_came_can_be_cancelled(floor):
    sim = floor()
    store = sim.send("store", "P1")
    sim.run(2)
    assert (sim.end(store), sim.codes()) == ("started", ["station_empty"])
    assert sim.end(sim.send("cancel", request=store)) == "completed"
    sim.bring("P2")
    sim.run()
    assert (sim.end(store), sim.record(), sim.alarms()) == ("cancelled", sim.rack(), [])


def test_a_store_cannot_be_cancelled_while_its_pick_is_in_flight(floor):
    sim = floor()
    store = sim.bring("P1")
    assert sim.end(sim.send("cancel", request=store)) == "already_started"
    sim.run()
    assert (sim.end(store), sim.record()) == ("completed", sim.rack())


@pytest.mark.parametrize("paused", [True, False], ids=["at rest", "with its pick in flight"])
def test_a_pallet_that_was_lifted_off_and_put_back_goes_last(floor, paused):
    sim = floor(stations=SCANNER)
    if paused:
        sim.order("pause")
    sim.bring("P1")
    sim.bring("P2")
    sim.floor.pick_up("P1")
    sim.put_on("P1")
    sim.order("resume")
    sim.run()
    assert list(sim.rack()) == ["P2", "P1"]
    assert (sim.record(), sim.alarms()) == (sim.rack(), [])


def test_a_pallet_that_is_lifted_off_for_good_is_noticed_at_the_last_pick(floor):
    sim = floor(stations=SCANNER)
    sim.order("pause")
    for load in ("P1", "P2", "P3"):
        sim.bring(load)
    sim.floor.pick_up("P1")
    sim.order("resume")
    sim.run(60)
    assert sim.record() != sim.rack()
    assert "P1, P2 may bear wrong names" in sim.alarm("station_empty")


@pytest.mark.parametrize("stations", [ONE_STATION, SCANNER], ids=["no scanner", "a scanner"])
def test_with_a_label_reader_the_others_go_ahead_of_a_pallet_that_is_lifted_off(floor, stations):
    sim = floor(stations=stations, equipment=READER)
    sim.order("pause")
    stores = [sim.bring(load) for load in ("P1", "P2", "P3")]
    sim.floor.pick_up("P1")
    sim.order("resume")
    sim.run(120)
    assert [sim.end(request) for request in stores] == ["started", "completed", "completed"]
    assert sim.rack() == {load: sim.record()[load] for load in ("P2", "P3")}
    assert "wrong names" not in sim.alarm("station_empty")


def test_a_pallet_is_saved_if_the_fork_reads_what_the_scanner_could_not(floor):
    sim = floor(stations=SCANNER, equipment=READER)
    sim.bring("P0")
    sim.run()
    store = sim.send("store", "P1")
    sim.floor.conveyors["A1-IO"].line.append("P1")
    sim.send("arrive", station="A1-IO")
    sim.run()
    assert (sim.end(store), sim.record(), sim.came_out(), sim.alarms()) == ("completed", sim.rack(), [], [])


def test_a_double_read_is_one_pallet(floor):
    sim = floor(stations=SCANNER)
    sim.order("pause")
    sim.bring("P1")
    assert sim.end(sim.send("arrive", "P1", station="A1-IO")) == "already_arrived"
    sim.bring("P2")
    sim.order("resume")
    sim.run()
    assert (list(sim.rack()), sim.record()) == (["P1", "P2"], sim.rack())


def test_a_measured_height_replaces_the_declared_one(floor):
    sim = floor(stations=SCANNER, slots=LOW_FIRST_LEVEL)
    sim.floor.heights_m = {"tall": 1.5, "too tall": 2.5}
    stores = [sim.bring(load, height_m=0.9) for load in ("tall", "too tall", "low")]
    sim.run()
    assert [sim.end(request) for request in stores] == ["completed", "no_slot", "completed"]
    assert {load: slot[-2:] for load, slot in sim.rack().items()} == {"tall": "02", "low": "01"}
    assert (sim.record(), sim.came_out()) == (sim.rack(), ["too tall"])


def test_a_label_reader_on_the_fork_sorts_out_pallets_that_came_in_another_order(floor):
    sim = floor(equipment=READER)
    stores = [sim.send("store", load) for load in ("P1", "P2", "P3")]
    for load in ("P2", "P3", "P1"):
        sim.put_on(load)
    sim.run()
    assert [sim.end(request) for request in stores] == ["completed"] * 3
    assert (sim.record(), sim.alarms()) == (sim.rack(), [])


def test_a_wrong_label_on_a_load_from_the_rack_holds_the_crane(floor):
    sim = floor(equipment=READER, stock=[("P1", "S", "A1-L-001-01"), ("P2", "S", "A1-L-002-01")])
    sim.crane.rack = {"A1-L-001-01": "P2", "A1-L-002-01": "P1"}
    request = sim.retrieve("P1")
    sim.run()
    assert (sim.end(request), sim.condition(), sim.codes()) == ("started", "held", ["load_in_doubt"])
    assert "picked up P2" in sim.alarm("load_in_doubt")


def test_a_full_aisle_with_one_position_for_both_directions_does_not_deadlock(floor):
    stock = [("P1", "S", "A1-L-001-01"), ("P2", "S", "A1-R-001-01")]
    sim = floor(columns=1, levels=1, stock=stock, equipment=Equipment(single=frozenset({"A1-IO"})))
    sim.order("pause")
    retrieval, store = sim.retrieve("P1"), sim.bring("P3")
    sim.order("resume")
    sim.run(300)
    assert (sim.end(retrieval), sim.end(store)) == ("completed", "no_slot")
    assert sim.record() == sim.rack()


def test_a_load_in_an_exclusive_slot_can_be_located_with_its_goods(floor):
    sim = floor(slots='[[aisles.slots]]\ncolumns = [1, 1]\ntags = ["cold"]\nexclusive = true')
    assert sim.refusal("locate", load="P1", place="A1-L-001-01") == "does_not_fit"
    goods = {"tags": ["cold"], "height_m": 1.5, "lot": "L7", "expires": "2030-01-01T00:00:00.000Z"}
    sim.order("locate", load="P1", place="A1-L-001-01", **goods)
    sim.restart()
    (found,) = sim.order("inventory")["items"]
    assert {name: found[name] for name in goods} == goods


def test_an_order_s_own_expiry_is_not_taken_for_that_of_the_goods(floor):
    sim = floor()
    soon = "2027-01-15T08:01:00.000Z"  # A minute after the simulated clock's start.
    sim.order("locate", load="P1", place="A1-L-001-01", expires=soon)
    sim.order("locate", load="P2", place="A1-L-002-01", goods={"expires": soon})
    assert [load.get("expires") for load in sim.order("inventory")["items"]] == [None, soon]


def test_locate_refuses_goods_that_it_would_not_keep(floor):
    sim = floor(stock=[("P1", "S", "A1-L-001-01")])
    assert sim.refusal("locate", load="P1", place="gone", sku="T") == "bad_field"
    assert sim.refusal("locate", load="P1", place="A1-L-001-01", colour="red") == "bad_field"
    sim.order("locate", load="P1", place="A1-L-001-01", sku="T")
    assert sim.order("inventory")["items"][0]["sku"] == "T"


def test_a_stray_at_the_output_keeps_its_alarm_when_a_later_one_gets_its_store(floor):
    sim = floor(stations=SCANNER)
    sim.put_on("FIRST")
    sim.run(10)
    sim.put_on("SECOND")
    assert "SECOND" in sim.alarm("unexpected_load")
    sim.send("store", "SECOND")
    sim.run(10)
    assert sim.came_out() == ["FIRST"]
    assert [name in sim.alarm("unexpected_load") for name in ("FIRST", "SECOND")] == [True, False]
