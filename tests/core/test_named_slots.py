"""A store that names its aisle or its slot."""

import pytest

FAR = "A2-R-009-02"


def test_a_store_goes_where_it_says_also_after_a_restart_and_an_abort(floor):
    sim = floor(("A1", "A2"))
    by_slot, by_aisle = sim.bring("P1", slot=FAR), sim.bring("P2", aisle="A2")
    sim.cranes["A2"].set_mode("manual")
    sim.restart()
    sim.cranes["A2"].set_mode("automatic")
    sim.run()
    assert (sim.last(by_slot)["slot"], sim.last(by_aisle)["slot"][:2], sim.record()) == (
        FAR,
        "A2",
        sim.rack(),
    )


@pytest.mark.parametrize(
    ("fields", "code"),
    [
        ({"slot": "A1-L-001-01"}, "slot_taken"),
        ({"slot": FAR, "tags": ["cold"]}, "does_not_fit"),
        ({"aisle": "A2", "tags": ["cold"]}, "does_not_fit"),
        ({"slot": "nowhere"}, "unknown_slot"),
        ({"aisle": "A9"}, "unknown_aisle"),
        ({"slot": FAR, "aisle": "A1"}, "wrong_aisle"),
        ({"slot": FAR, "station": "A1-IO"}, "wrong_station"),
    ],
)
def test_a_place_that_cannot_be_is_rejected(floor, fields, code):
    sim = floor(("A1", "A2"), stock=[("P0", "S", "A1-L-001-01")])
    assert sim.end(sim.send("store", "P1", **fields)) == code


def test_a_named_slot_breaks_no_promise_of_room(floor):
    sim = floor(columns=1, levels=1, stock=[("P0", "S", "A1-L-001-01")])
    sim.order("pause")
    sim.bring("P1")
    assert {
        sim.end(sim.send("store", "P2", **place)) for place in ({"slot": "A1-R-001-01"}, {"aisle": "A1"})
    } == {"slot_taken"}


def test_a_lane_is_filled_from_the_back_and_a_cancelled_store_walls_nothing_in(floor):
    sim = floor(depth=2)
    sim.order("pause")
    assert sim.end(sim.send("store", "P0", slot="A1-L-005-01")) == "slot_taken"
    sim.bring("back", slot="A1-L-005-01-2")
    sim.bring("front", slot="A1-L-005-01")
    cancelled = sim.send("store", "never", slot="A1-L-007-01-2")
    sim.bring("other", slot="A1-L-007-01")
    sim.send("cancel", request=cancelled)
    sim.order("resume")
    sim.run()
    rack = sim.rack()
    assert (rack["back"], rack["front"], rack["other"][-2:]) == ("A1-L-005-01-2", "A1-L-005-01", "-2")
