"""What the soak's counts and restores have found, as plain cases."""

import contextlib

from asrsd._core.model.request import StockItem
from asrsd._daemon.control.news import LoadNews, load_news
from asrsd._files.logs.stock_count import Part, differences
from tests.support.floor_sim import FloorSim
from tests.support.sites import config


def test_a_load_that_has_left_does_not_follow_its_pallet_from_the_station_into_the_rack():
    site = config().layout
    waiting = {"where": "station", "place": site.inputs[0].name, "unconfirmed": True}
    pallets = {"P1": "P1", "P2": "P1", "P3": "P3"}
    record = {load: waiting | {"load": load, "pallet": pallet} for load, pallet in pallets.items()}
    found = differences([StockItem("P1", slot=next(iter(site.slots)))], record, Part(site, []), "gone")
    assert [(each.load, each.kind) for each in found] == [("P1", "moved"), ("P2", "gone")]


def test_a_count_hears_of_a_pallet_that_was_out_meanwhile_and_is_back_in_its_slot(tmp_path):
    slot = "A1-L-001-01"
    with contextlib.closing(FloorSim(tmp_path, stock=[("P1", "S", slot)])) as sim:
        sim.crane.full_unseen.add("A1-IO")
        sim.retrieve("P1")
        sim.run(3)
        assert sim.crane.fork == "P1"
        sim.bring("P2")
        while sim.crane.fork == "P1":
            sim.run(1)
        assert sim.rack()["P1"] == slot
        assert [each["news"] for each in load_news(sim.engine, LoadNews(["P1"]))["items"]] == ["carried"]
