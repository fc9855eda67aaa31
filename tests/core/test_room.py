"""Slot limits, and the promise that an accepted load has a slot."""

import itertools

from hypothesis import given, settings
from hypothesis import strategies as st

from asrsd._core.controller import inputs
from tests.support.controller_sim import ControllerSim

LIMITS = """
[[aisles.slots]]
max_height_m = 1.2
max_weight_kg = 500
[[aisles.slots]]
columns = [1, 1]
sides = ["L"]
max_height_m = 2.0
[[aisles.slots]]
columns = [3, 3]
sides = ["R"]
tags = ["flammable"]
exclusive = true
"""
# The same, slot by slot: height, and whether it is the one for flammable goods.
SLOTS = {
    "A1-L-001-01": (2.0, False),
    "A1-R-001-01": (1.2, False),
    "A1-L-002-01": (1.2, False),
    "A1-R-002-01": (1.2, False),
    "A1-L-003-01": (1.2, False),
    "A1-R-003-01": (1.2, True),
}


def limited():
    sim = ControllerSim(columns=3, levels=1, slots=LIMITS)
    sim.pause()
    return sim


def test_a_load_that_no_slot_can_take_is_told_why():
    assert (
        "2.5 m is above the height limit of 2 m" in limited().send("store", "P", height_m=2.5).error.message
    )
    assert (
        "600 kg is above the weight limit of 500 kg"
        in limited().send("store", "P", weight_kg=600).error.message
    )


def test_a_low_load_leaves_the_only_tall_slot_to_the_tall_load_behind_it():
    sim = limited()
    sim.send("store", "low", height_m=1.0)
    sim.send("store", "tall", height_m=1.8)
    assert sim.send("store", "tall too", height_m=1.8).error.code == "no_room"
    sim.run()
    assert sim.rack() == {"low": "A1-R-001-01", "tall": "A1-L-001-01"}


def fits(load, slot):
    return load[0] <= SLOTS[slot][0] and load[1] == SLOTS[slot][1]


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.lists(st.tuples(st.sampled_from([1.0, 1.0, 1.8]), st.booleans()), max_size=9))
def test_a_store_is_accepted_exactly_when_some_placing_of_all_loads_exists(loads):
    sim, accepted = limited(), {}
    for n, load in enumerate(loads):
        wanted = [*accepted.values(), load]
        possible = any(all(map(fits, wanted, slots)) for slots in itertools.permutations(SLOTS, len(wanted)))
        event = sim.send("store", f"P{n}", height_m=load[0], tags=("flammable",) * load[1])
        assert (event.status == "accepted") == possible
        if possible:
            accepted[f"P{n}"] = load
    assert sim.run() == list(accepted)
    assert all(fits(accepted[load], slot) for load, slot in sim.rack().items())


def full():
    sim = ControllerSim(columns=1, levels=1, stock={"a": "A1-L-001-01", "b": "A1-R-001-01"})
    sim.pause()
    return sim


def test_a_pending_retrieval_makes_room_only_if_its_load_is_in_a_slot():
    sim = full()
    assert sim.send("store", "P1").error.code == "no_room"
    sim.send("retrieve", "a")
    assert sim.send("store", "P1").status == "accepted"
    sim.send("retrieve", "P1")
    assert sim.send("store", "P2").error.code == "no_room"
    assert sim.run() == ["a", "P1", "P1"]


def test_a_store_that_loses_its_room_is_taken_to_the_output_and_fails():
    sim = full()
    retrieval, store = sim.send("retrieve", "a"), sim.send("store", "P1")
    sim.feed(inputs.CancelRequest(retrieval.request))
    sim.run()
    assert sim.trips() == [["pick A1-IO", "drop A1-IO"]]
    assert (sim.latest(store.request).error.code, sim.alarms()) == ("no_slot", ["no_slot"])
    assert sorted(sim.rack()) == ["a", "b"]
