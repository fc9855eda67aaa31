"""Part loads that share pallets."""

import pytest

from asrsd._core.model.request import Request
from asrsd._policy_host.loader import Choice, folders_of, load
from asrsd._replay.replay import replay
from asrsd._replay.tally import Observer
from tests.support.bench import Bench
from tests.support.sites import SCANNER, TWO_ENDS, config

MIXED = "[mixed_loading]\nenabled = true\nhandling_s = 20"


def tight(**keywords):
    """Two slots: a half pallet in one, and a full one in the other."""
    bench = Bench(columns=1, levels=1, tables=MIXED, **keywords)
    for load_id, fill in (("half", 0.5), ("full", None)):
        bench.send("store", load_id, fill=fill, weight_kg=300)
        if "stations" in keywords and keywords["stations"] == SCANNER:
            bench.send("arrive", load_id, station="A1-IO")
    bench.run()
    bench.commands.clear()
    return bench


def test_to_add_a_load_its_partner_comes_out_and_goes_back():
    bench = tight(stations=TWO_ENDS)
    store, began = bench.send("store", "joiner", fill=0.5), bench.now
    assert (store.station, store.pallet) == ("A1-IN", "half")
    assert bench.run() == ["joiner"]
    assert bench.trips() == [["pick A1-L-001-01", "drop A1-OUT"], ["pick A1-IN", "drop A1-L-001-01"]]
    assert {step.load for command in bench.commands for step in command.steps} == {"half"}
    assert bench.now - began == (0 + 10 + 11 + 1) + 4 * 3 + 20  # Travel, forks and handling.


def test_to_take_one_load_off_the_rest_goes_back_under_the_pallets_id():
    bench = tight()
    bench.send("store", "joiner", fill=0.5)
    bench.run()
    bench.send("retrieve", "half")
    assert bench.run() == ["half"]
    assert bench.rack()["half"] == "A1-L-001-01"
    bench.send("retrieve", "joiner")
    assert bench.run() == ["joiner"]
    assert list(bench.rack()) == ["full"]


def test_loads_that_are_wanted_together_leave_in_one_trip():
    bench = tight()
    bench.send("store", "joiner", fill=0.5)
    bench.run()
    bench.commands.clear()
    bench.pause()
    bench.send("retrieve", "half")
    bench.send("retrieve", "joiner")
    assert bench.run() == ["half", "joiner"]
    assert bench.trips() == [["pick A1-L-001-01", "drop A1-IO"]]


def test_fill_and_slot_limits_hold_for_the_whole_pallet():
    bench = tight(slots="[[aisles.slots]]\nmax_weight_kg = 500")
    assert bench.send("store", "big", fill=0.6).error.code == "no_room"
    assert bench.send("store", "heavy", fill=0.2, weight_kg=201).error.code == "no_room"
    assert bench.send("store", "light", fill=0.2, weight_kg=200).pallet == "half"
    assert bench.send("store", "one more", fill=0.2, weight_kg=1).error.code == "no_room"


def test_at_a_scanner_the_pallet_goes_back_when_it_is_seen():
    bench = tight(stations=SCANNER)
    bench.send("store", "joiner", fill=0.5)
    bench.send("arrive", "joiner", station="A1-IO")
    assert (bench.run(), bench.alarms()) == ([], ["pallet_not_back"])
    bench.send("arrive", "half", station="A1-IO")
    assert (bench.run(), bench.alarms()) == (["joiner"], [])


def test_with_mixed_loading_off_a_part_load_takes_a_slot():
    bench = Bench(columns=1, levels=1)
    assert [bench.send("store", f"P{n}", fill=0.1).status for n in range(3)] == [
        "started",
        "accepted",
        "rejected",
    ]


class Pallets(Observer):
    def __init__(self):
        self.of = {}

    def ended(self, request, sent_s, event):
        if request.type == "store":
            self.of[request.load] = (event.pallet or request.load, event.slot)


def run(requests, storage, gap_s=0.0, columns=10, **options):
    site, pallets = config(columns=columns, levels=2 if columns > 1 else 1, tables=MIXED), Pallets()
    policies = (
        load(choice, folders_of(site))
        for choice in (Choice("storage", storage, options), Choice("routing", "milp"))
    )
    stream = [(n * gap_s, request) for n, request in enumerate(requests)]
    result = replay(site.layout, stream, [], *policies, observers=[pallets])
    assert (result.completed, result.fallbacks) == (len(requests), 0), result
    return result, pallets.of


@pytest.mark.parametrize("gap_s", [0.0, 200.0])
@pytest.mark.parametrize("storage", ["closest-open", "dos-gbh", "mix-dedicated", "mix-together"])
def test_72_half_pallets_go_into_40_slots_and_come_out_again(storage, gap_s):
    stores = [Request(f"s{n}", "store", f"P{n}", f"S{n}", fill=0.5) for n in range(72)]
    retrievals = [Request(f"r{n}", "retrieve", f"P{n * 5 % 72}") for n in range(72)]
    result, _ = run(stores + retrievals, storage, gap_s)
    assert result.peak_slots <= 40


def test_dedicated_partners_share_a_place_even_in_an_empty_rack():
    stores = [Request(f"s{n}", "store", f"P{n}", f"S{n}", fill=0.5) for n in (2, 0, 3, 1)]
    _, pallets = run(stores, "mix-dedicated", 200.0, products=["S0", "S1", "S2", "S3"])
    assert pallets["P0"] == pallets["P1"] == ("P0", "A1-L-001-01")
    assert pallets["P2"] == pallets["P3"] == ("P2", "A1-R-001-01")


def test_a_load_joins_the_one_that_it_will_leave_with():
    dues = {"early": 5000.0, "late": 9000.0, "with early": 5010.0}
    stores = [Request(name, "store", name, due=due, fill=0.5) for name, due in dues.items()]
    assert run(stores, "mix-together", 100.0, columns=1)[1]["with early"][0] == "early"
