"""Pallets on a conveyor loop. The simulated floor, which keeps its own truth, is the witness."""

import pytest

from asrsd._core.controller import inputs
from asrsd._core.model.errors import InputError
from asrsd._files.site.config import parse_config
from tests.support.belts import LOOP, loop_site
from tests.support.traffic import Traffic


def test_goods_come_in_over_the_dock_and_spread_over_the_aisles():
    site = Traffic(loop_site())
    stores = [site.ask("store", f"N{n}", station="DOCK") for n in range(24)]
    site.run(3600)
    assert {site.ends[each].slot for each in stores} == set(site.truth().values())
    assert len({slot[:2] for slot in site.truth().values()}) == 4
    assert site.is_settled() and not site.alarmed


def test_a_paused_aisle_takes_no_more_pallets():
    site = Traffic(loop_site())
    site.handle(inputs.Pause("A2"))
    for n in range(12):
        site.ask("store", f"N{n}", station="DOCK")
    site.run(3600)
    assert {slot[:2] for slot in site.truth().values()} == {"A1", "A3", "A4"}
    assert site.is_settled()


@pytest.mark.parametrize("fault", ["tall", "overhanging"])
def test_a_pallet_out_of_shape_goes_to_the_reject_lane_with_no_crane(fault):
    site = Traffic(loop_site())
    site.belts.heights_m["N"] = 2.5 if fault == "tall" else 1.0
    site.belts.overhanging = {"N"} if fault == "overhanging" else set()
    store = site.ask("store", "N", station="DOCK")
    site.run(900)
    assert (site.ends[store].status, site.ends[store].error.code) == ("failed", "no_slot")
    assert site.floor.set_down == {"N": "REJECT"}
    assert not any(crane.busy_s for crane in site.floor.cranes.values())
    assert site.is_settled()


@pytest.mark.parametrize("unreadable", [set(), {"X"}])
def test_a_pallet_that_no_store_names_goes_to_the_reject_lane(unreadable):
    site = Traffic(loop_site())
    site.belts.unreadable = unreadable
    site.floor.hands.bring("DOCK", "X")
    site.run(900)
    assert site.floor.set_down == {"X": "REJECT"}
    assert site.is_settled()


def test_a_pallet_goes_from_picker_to_picker_and_back_with_its_goods():
    site = Traffic(loop_site(), stock=1)
    received = site.state.load("P0").received
    first, second = (site.ask("retrieve", "P0", station=station) for station in ("PICK1", "PICK3"))
    site.run(1800)
    assert 90 < site.ends[second].time - site.ends[first].time < 90 + 60
    assert (site.state.load("P0").sku, site.state.load("P0").received) == ("tea", received)
    assert site.is_settled() and site.books().keys() == {"P0"} and not site.alarmed


@pytest.mark.parametrize(("kind", "left"), [("remove", {}), ("store", {"P0": "salt"})])
def test_a_picker_takes_a_pallet_off_or_sends_it_back_with_other_goods(kind, left):
    site = Traffic(loop_site(), stock=1)
    site.away.add("PICK2")
    site.ask("retrieve", "P0", station="PICK2")
    assert site.ends[site.ask("done", "P0")].error.code == "not_at_station"
    site.run(600)
    end = site.ask(kind, "P0", **({"sku": "salt"} if left else {}))
    site.run(900)
    assert site.ends[end].status == "completed"
    assert {load: site.state.load(load).sku for load in site.books()} == left
    assert site.is_settled() and not site.alarmed


def test_a_picker_who_is_away_stops_no_other():
    site = Traffic(loop_site(), stock=90)
    site.away.add("PICK2")
    for n in range(90):
        site.ask("retrieve", f"P{n}", station=f"PICK{n % 3 + 1}")
    site.run(2 * 3600)
    assert [len(site.arrivals(f"PICK{n}")) for n in (1, 2, 3)] == [30, 1, 30]
    site.away.clear()
    site.run(2 * 3600)
    assert site.is_settled() and not site.alarmed


def test_a_truck_arrives_in_order_with_several_pallets_under_way():
    site, loads = Traffic(loop_site(), stock=33), [f"P{n * 7 % 33}" for n in range(33)]
    for position, load in enumerate(loads, 1):
        site.ask("retrieve", load, station="SHIP", group="T", position=position)
    site.run(400)
    assert len(list(site.belts.places())) > 2
    site.run(7200)
    assert site.arrivals("SHIP") == list(site.floor.set_down) == loads
    assert site.is_settled() and not site.alarmed


def test_a_move_to_another_aisle_keeps_its_slot_from_the_start():
    site = Traffic(loop_site(), stock=2)
    slot = site.site.aisles["A3"].slots[5].name
    move, rival = (site.ask("move", load, slot=slot) for load in ("P0", "P1"))
    site.run(900)
    assert (site.ends[move].status, site.ends[rival].status) == ("completed", "rejected")
    assert site.truth()["P0"] == slot and site.is_settled()


def lift_one_from_a_queue(site):
    """Two pallets wait behind the one at PICK1, whose picker is away. The first is lifted off."""
    site.away.add("PICK1")
    for n in range(3):
        site.ask("retrieve", f"P{n}", station="PICK1")
    site.run(900)
    lifted, follower = (pallet.id for pallet in site.state.index.traffic.in_order(("L9", "PICK1")))
    site.belts.lift_off(lifted)
    return lifted, follower


def test_a_pallet_that_is_lifted_off_puts_those_behind_it_in_doubt():
    site = Traffic(loop_site(), stock=4)
    lifted, follower = lift_one_from_a_queue(site)
    site.away.clear()
    site.run(1800)
    assert ("pallet_late", follower) in site.alarms()
    assert site.state.is_in_doubt(site.state.pallets[lifted])


def test_reading_a_label_settles_a_pallet_in_doubt_and_the_one_that_is_late():
    site = Traffic(loop_site(), stock=4)
    lifted, follower = lift_one_from_a_queue(site)
    site.ask("done", site.belts.at("PICK1"))
    site.run(300)
    site.belts.stop(("L10", "L11"))
    site.ask("done", lifted)
    site.run(300)
    assert {("pallet_in_doubt", lifted), ("pallet_late", follower)} <= set(site.alarms())
    assert site.handle(inputs.Locate(follower, "L3")).refusal.code == "point_empty"
    assert site.handle(inputs.Locate(follower, "L10")).refusal is None
    assert site.handle(inputs.Locate(lifted, "gone")).refusal is None
    site.away.clear()
    site.belts.stop(("L10", "L11"), False)
    site.run(1800)
    assert site.is_settled() and not site.alarms()


def test_a_silent_plc_is_sent_no_pallets_until_it_reports_again():
    site = Traffic(loop_site(), stock=1)
    site.handle(inputs.ConveyorSilent("front"))
    site.ask("retrieve", "P0", station="SHIP")
    site.run(900)
    assert site.alarms() == [("conveyor_offline", "front")]
    assert not any(crane.busy_s for crane in site.floor.cranes.values())
    site.handle(inputs.ConveyorHeard("front", site.belts.state("front")))
    site.run(900)
    assert site.arrivals("SHIP") == ["P0"] and not site.alarms()


def test_a_scanner_finds_the_pallet_that_came_in_the_place_of_another():
    site = Traffic(loop_site(), stock=4, scanners=frozenset({"DOCK", "PICK1"}))
    lifted, follower = lift_one_from_a_queue(site)
    site.away.clear()
    site.run(1800)
    assert site.arrivals("PICK1")[1:] == [follower]
    assert ("pallet_late", lifted) in site.alarms()
    assert site.handle(inputs.Locate(lifted, "gone")).refusal is None
    site.run(900)
    assert site.is_settled()


def test_a_stopped_segment_has_an_alarm_and_holds_only_its_own_pallets():
    site = Traffic(loop_site(), stock=2)
    site.belts.stop(("L9", "PICK1"))
    site.run(1)
    held, free = (site.ask("retrieve", f"P{n}", station=f"PICK{n + 1}") for n in range(2))
    site.run(900)
    assert (held in site.ends, free in site.ends) == (False, True)
    assert site.alarms() == [("segment_stopped", "L9/PICK1")]
    site.belts.stop(("L9", "PICK1"), False)
    site.run(900)
    assert site.is_settled() and not site.alarms()


def test_a_closed_station_is_sent_nothing_until_it_is_opened():
    site = Traffic(loop_site(), stock=1)
    site.handle(inputs.CloseWay("PICK1"))
    site.ask("retrieve", "P0", station="PICK1")
    site.run(900)
    assert not any(crane.busy_s for crane in site.floor.cranes.values())
    site.handle(inputs.OpenWay("PICK1"))
    site.run(900)
    assert site.arrivals("PICK1") == ["P0"] and site.is_settled()


def test_a_dead_end_is_refused_with_the_stations_that_it_cuts_off():
    broken = LOOP.replace('from = "PICK3", to = "L14"', 'from = "PICK3", to = "X"')
    with pytest.raises(InputError, match=r"dead end.*PICK3 cannot reach A1-IN"):
        parse_config(broken)
