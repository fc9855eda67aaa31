"""What is accepted, what is rejected and why."""

import pytest

from asrsd._core.controller import inputs
from tests.support.controller_sim import ControllerSim
from tests.support.sites import SCANNER, TWO_ENDS

STOCK = {"old": ("A1-L-009-01", "S1"), "new": ("A1-L-001-01", "S1"), "other": ("A2-L-001-01", "S2")}


@pytest.mark.parametrize(
    ("type", "fields", "code"),
    [
        ("store", {"load": "old"}, "duplicate_load"),
        ("store", {"load": "P", "station": "A9-IN"}, "unknown_station"),
        ("store", {"load": "P", "station": "A1-OUT"}, "wrong_station"),
        ("store", {"load": "P", "tags": ("frozen",)}, "does_not_fit"),
        ("retrieve", {"load": "P"}, "unknown_load"),
        ("retrieve", {"sku": "S9"}, "no_stock"),
        ("retrieve", {"sku": "S1", "station": "A2-OUT"}, "no_stock"),
        ("retrieve", {"load": "old", "station": "A2-OUT"}, "wrong_station"),
        ("retrieve", {"load": "old", "station": "A1-IN"}, "wrong_station"),
        ("move", {"load": "old", "slot": "A1-L-001-01"}, "slot_taken"),
        ("move", {"load": "old", "slot": "A2-L-002-01"}, "wrong_aisle"),
        ("move", {"load": "old", "slot": "A1-L-099-01"}, "unknown_slot"),
        ("cancel", {"request": "nothing"}, "unknown_request"),
        ("announce", {"load": "old"}, "duplicate_load"),
        ("arrive", {"load": "P", "station": "A1-IN"}, "no_scanner"),
    ],
)
def test_a_request_that_cannot_be_done_is_rejected_and_moves_nothing(type, fields, code):
    sim = ControllerSim(["A1", "A2"], stations=TWO_ENDS, stock=STOCK)
    event = sim.send(type, **fields)
    assert (event.status, event.error.code, event.accepted_seq) == ("rejected", code, None)
    assert (sim.run(), sim.commands) == ([], [])


def test_a_retrieval_by_product_takes_the_oldest_unreserved_load():
    sim = ControllerSim(["A1", "A2"], stock=STOCK)
    sim.pause()
    sim.send("store", "newest", sku="S1", station="A1-IO")
    first = sim.send("retrieve", sku="S1")
    assert [first.load, *(sim.send("retrieve", sku="S1").load for _ in range(2))] == [
        "old",
        "new",
        "newest",
    ]
    assert sim.send("retrieve", sku="S1").error.code == "no_stock"
    assert sim.send("retrieve", "old").error.code == "load_reserved"
    sim.send("cancel", request=first.request)
    assert sim.send("retrieve", sku="S1").load == "old"


def test_given_a_load_and_a_product_the_load_decides():
    assert ControllerSim(["A1", "A2"], stock=STOCK).send("retrieve", "other", sku="S1").load == "other"


def test_a_retrieval_waits_for_its_load_to_be_stored():
    sim = ControllerSim()
    sim.send("store", "P1")
    assert sim.send("retrieve", "P1").status == "accepted"
    assert sim.run() == ["P1", "P1"]
    assert sim.trips() == [["pick A1-IO", "drop A1-L-001-01"], ["pick A1-L-001-01", "drop A1-IO"]]


def test_only_a_request_that_has_not_started_can_be_cancelled():
    sim = ControllerSim()
    started, waiting = sim.send("store", "P1"), sim.send("store", "P2")
    retrieval = sim.send("retrieve", "P2")
    assert sim.send("cancel", request=started.request).error.code == "already_started"
    assert sim.send("cancel", request=waiting.request).status == "completed"
    assert sim.latest(waiting.request).status == "cancelled"
    assert sim.latest(retrieval.request).error.code == "load_cancelled"
    sim.run()
    assert list(sim.rack()) == ["P1"]


def test_a_move_keeps_its_slot_from_other_loads():
    sim = ControllerSim(stock={"P1": "A1-R-009-02"})
    sim.pause()
    sim.send("store", "P2")
    sim.send("move", "P1", slot="A1-L-001-01")
    sim.run()
    assert sim.rack() == {"P1": "A1-L-001-01", "P2": "A1-R-001-01"}


def test_new_work_avoids_an_aisle_that_is_out_unless_all_are():
    sim = ControllerSim(["A1", "A2"], stock={"a": ("A1-L-001-01", "S"), "b": ("A2-L-001-01", "S")})
    sim.feed(inputs.Silent("A1"))
    assert [sim.send("store", f"P{n}").station for n in range(3)] == ["A2-IO"] * 3
    assert sim.send("retrieve", sku="S").load == "b"
    assert sim.send("retrieve", sku="S").load == "a"
    assert sim.send("store", "P9", station="A1-IO").status == "accepted"


def test_at_a_scanner_loads_go_in_the_order_that_they_were_seen():
    sim = ControllerSim(["A1", "A2"], stations=SCANNER)
    for load in ("P1", "P2", "P3"):
        sim.send("store", load, station="A1-IO")
    assert sim.run() == []
    sim.pause()
    for load, station in (("P2", "A1-IO"), ("P1", "A1-IO"), ("P3", "A2-IO")):
        assert sim.send("arrive", load, station=station).status == "completed"
    assert sim.send("arrive", "stray", station="A1-IO").error.code == "unknown_load"
    assert sim.run() == ["P2", "P1", "P3"]
    assert (sim.rack()["P3"], sim.alarms()) == ("A2-L-001-01", ["unexpected_load"])


def test_announcements_reach_the_policies_until_the_load_comes_or_they_lapse():
    sim = ControllerSim()
    sim.send("announce", "P1", sku="S1", eta=100.0)
    sim.send("announce", "P2", eta=100.0)
    assert [load.id for load in sim.controller.state.snapshot().announced] == ["P1", "P2"]
    sim.send("store", "P2")
    sim.now += 2 * 24 * 3600
    sim.send("announce", "P3")
    assert [load.id for load in sim.controller.state.snapshot().announced] == ["P3"]
