"""Part loads that share pallets."""

import pytest

from asrsd._core.model.request import Request
from asrsd._policy_host.loader import Choice, folders_of, load
from asrsd._replay.replay import replay
from asrsd._replay.tally import Observer
from tests.support.controller_sim import ControllerSim
from tests.support.sites import SCANNER, TWO_ENDS, config

MIXED = "[mixed_loading]\nenabled = true\nhandling_s = 20"


def tight(**keywords):
    """Two slots: a half pallet in one, and a full one in the other."""
    sim = ControllerSim(columns=1, levels=1, tables=MIXED, **keywords)
    for load_id, fill in (("half", 0.5), ("full", None)):
        sim.send("store", load_id, fill=fill, weight_kg=300)
        if "stations" in keywords and keywords["stations"] == SCANNER:
            sim.send("arrive", load_id, station="A1-IO")
    sim.run()
    sim.commands.clear()
    return sim


def test_to_add_a_load_its_partner_comes_out_and_goes_back():
    sim = tight(stations=TWO_ENDS)
    store, began = sim.send("store", "joiner", fill=0.5), sim.now
    assert (store.station, store.pallet) == ("A1-IN", "half")
    assert sim.run() == ["joiner"]
    assert sim.trips() == [["pick A1-L-001-01", "drop A1-OUT"], ["pick A1-IN", "drop A1-L-001-01"]]
    assert {step.load for command in sim.commands for step in command.steps} == {"half"}
    assert sim.now - began == (0 + 10 + 11 + 1) + 4 * 3 + 20  # Travel, forks and handling.


def test_to_take_one_load_off_the_rest_goes_back_under_the_pallets_id():
    sim = tight()
    sim.send("store", "joiner", fill=0.5)
    sim.run()
    sim.send("retrieve", "half")
    assert sim.run() == ["half"]
    assert sim.rack()["half"] == "A1-L-001-01"
    sim.send("retrieve", "joiner")
    assert sim.run() == ["joiner"]
    assert list(sim.rack()) == ["full"]


def test_loads_that_are_wanted_together_leave_in_one_trip():
    sim = tight()
    sim.send("store", "joiner", fill=0.5)
    sim.run()
    sim.commands.clear()
    sim.pause()
    sim.send("retrieve", "half")
    sim.send("retrieve", "joiner")
    assert sim.run() == ["half", "joiner"]
    assert sim.trips() == [["pick A1-L-001-01", "drop A1-IO"]]


def test_fill_and_slot_limits_hold_for_the_whole_pallet():
    sim = tight(slots="[[aisles.slots]]\nmax_weight_kg = 500")
    assert sim.send("store", "big", fill=0.6).error.code == "no_room"
    assert sim.send("store", "heavy", fill=0.2, weight_kg=201).error.code == "no_room"
    assert sim.send("store", "light", fill=0.2, weight_kg=200).pallet == "half"
    assert sim.send("store", "one more", fill=0.2, weight_kg=1).error.code == "no_room"


def test_at_a_scanner_the_pallet_goes_back_when_it_is_seen():
    sim = tight(stations=SCANNER)
    sim.send("store", "joiner", fill=0.5)
    sim.send("arrive", "joiner", station="A1-IO")
    assert (sim.run(), sim.alarms()) == ([], ["pallet_not_back", "request_waiting"])
    sim.send("arrive", "half", station="A1-IO")
    assert (sim.run(), sim.alarms()) == (["joiner"], [])


def test_with_mixed_loading_off_a_part_load_takes_a_slot():
    sim = ControllerSim(columns=1, levels=1)
    assert [sim.send("store", f"P{n}", fill=0.1).status for n in range(3)] == [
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


def test_a_load_does_not_wait_in_silence_for_a_partner_that_is_held_up_on_another_conveyor(floor):
    stations = '{ name = "IO", column = 0 }, { name = "BACK", column = 2 }'
    sim = floor(columns=1, levels=1, stations=stations, tables=f"{MIXED}\n[timeouts]\nwait_alarm_s = 5")
    sim.send("store", "never comes", station="IO")
    sim.bring("half", fill=0.5, station="IO")
    sim.crane.jammed.add("A1-IO")
    joiner = sim.bring("joiner", fill=0.5, station="BACK")
    assert sim.last(joiner)["pallet"] == "half"
    sim.run(20)
    told = {alarm["id"]: alarm["message"] for alarm in sim.order("alarms")["items"]}
    assert f"request {joiner} " in told["request_waiting:A1-BACK/in"]
    assert "pallet half, which joiner is to join" in told["request_waiting:A1-BACK/in"]
