"""What the soak's restores have found, as plain cases."""

from asrsd._core.model.request import StockItem
from asrsd._files.logs.stock_count import Part, differences
from tests.support.sites import config


def test_a_load_that_has_left_does_not_follow_its_pallet_from_the_station_into_the_rack():
    site = config().layout
    waiting = {"where": "station", "place": site.inputs[0].name, "unconfirmed": True}
    pallets = {"P1": "P1", "P2": "P1", "P3": "P3"}
    record = {load: waiting | {"load": load, "pallet": pallet} for load, pallet in pallets.items()}
    found = differences([StockItem("P1", slot=next(iter(site.slots)))], record, Part(site, []), "gone")
    assert [(each.load, each.kind) for each in found] == [("P1", "moved"), ("P2", "gone")]
