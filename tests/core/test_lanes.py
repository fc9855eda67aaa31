"""Double-deep lanes. The simulated crane fails any step through an occupied front slot."""

import random

import pytest

from asrsd._core.model.advice import CycleAnswer

BACK, FRONT = "A1-L-005-01-2", "A1-L-005-01"
LANE = [("back", "S", BACK), ("front", "T", FRONT)]


def test_a_lane_is_filled_from_the_back(floor):
    sim = floor(columns=1, levels=1, depth=2)
    for load in ("P1", "P2", "P3"):
        sim.bring(load)
    sim.run()
    assert sim.record() == sim.rack()
    assert all(f"{slot}-2" in sim.rack().values() for slot in sim.rack().values() if not slot.endswith("-2"))


def test_a_blocked_retrieval_relocates_the_front_load_and_says_so(floor):
    sim = floor(depth=2, stock=LANE)
    request = sim.retrieve("back")
    sim.run()
    assert (sim.end(request), sim.came_out(), sim.record()) == ("completed", ["back"], sim.rack())
    (cycle,) = sim.order("explain", request=request)["cycles"]
    assert f"front stood in front of back, and was moved to {sim.rack()['front']}" in cycle["reason"]
    notes = [entry["note"] for entry in sim.order("history", load="front")["history"]]
    assert f"moved from {FRONT} to {sim.rack()['front']}" in notes


def test_the_storage_policy_says_where_the_front_load_goes(floor):
    sim = floor(depth=2, stock=LANE)
    far = sim.site.slots["A1-R-010-02-2"]
    sim.advise = lambda q: CycleAnswer(q.crane, q.number, "mine", offers={"front": [(far.index, 0.0)]})
    sim.retrieve("back")
    sim.run()
    assert sim.rack() == {"front": far.name}


def test_if_both_loads_of_a_lane_are_requested_neither_is_relocated(floor):
    sim = floor(depth=2, stock=LANE)
    sim.order("pause")
    sim.retrieve("back")
    sim.retrieve("front")
    sim.order("resume")
    sim.run()
    assert (sim.came_out(), sum(len(command.steps) for command in sim.commands)) == (["front", "back"], 4)


@pytest.mark.parametrize("steps", range(5))
@pytest.mark.parametrize("upset", ["restart", "manual"])
def test_a_relocation_survives_an_upset_at_any_step(floor, steps, upset):
    sim = floor(depth=2, stock=LANE)
    request = sim.retrieve("back")
    sim.run(steps)
    if upset == "manual":
        sim.crane.set_mode("manual")
        sim.report()
        sim.crane.set_mode("automatic")
    sim.restart()
    sim.run()
    assert (sim.end(request), sim.came_out(), sim.alarms()) == ("completed", ["back"], [])
    assert sim.record() == sim.rack()


@pytest.mark.parametrize("seed", range(3))
def test_a_rack_that_takes_no_more_can_be_emptied_in_any_order(floor, seed):
    sim = floor(columns=3, levels=1, depth=2)
    loads = [f"P{n}" for n in range(11)]  # One of the 12 slots is kept for clearing lanes.
    for load in loads:
        sim.bring(load)
    sim.run(40)
    assert sim.end(sim.send("store", "one more")) == "no_room"
    random.Random(seed).shuffle(loads)
    for load in loads:
        sim.retrieve(load)
        sim.run(5)
    assert (sim.came_out(), sim.rack(), sim.alarms()) == (loads, {}, [])


def test_a_move_may_not_wall_an_empty_slot_in_or_pass_through_a_load(floor):
    sim = floor(depth=2, stock=[*LANE, ("alone", "S", "A1-L-002-01")])
    assert sim.end(sim.send("move", "front", slot="A1-L-001-01")) == "slot_taken"
    assert sim.end(sim.send("move", "front", slot="A1-L-002-01-2")) == "slot_taken"
    request = sim.send("move", "back", slot="A1-L-001-01-2")
    sim.run()
    assert (sim.end(request), sim.rack()["back"], sim.record()) == ("completed", "A1-L-001-01-2", sim.rack())


def test_an_unknown_pallet_in_front_stops_its_lane_until_it_is_located(floor):
    sim = floor(depth=2, stock=LANE[:1])
    sim.crane.rack[FRONT] = "stranger"
    request = sim.retrieve("back")
    sim.run()
    assert sim.alarms() == [f"slot_occupied:{FRONT}"]
    assert "the slot in front" in sim.order("explain", request=request)["waiting_for"]
    sim.order("locate", load="stranger", place=FRONT)
    sim.run()
    assert (sim.end(request), sim.came_out(), sim.record()) == ("completed", ["back"], sim.rack())


def test_a_missing_front_load_does_not_stop_the_one_behind_it(floor):
    sim = floor(depth=2, stock=LANE)
    del sim.crane.rack[FRONT]
    request = sim.retrieve("back")
    sim.run()
    assert (sim.end(request), sim.codes()) == ("completed", ["load_missing", "slot_empty"])


def test_a_shared_pallet_is_dug_out_split_and_put_back(floor):
    stock = [
        ("a", "S", BACK, None, None, None, (), 0.5),
        ("b", "S", BACK, None, None, None, (), 0.5),
        LANE[1],
    ]
    sim = floor(depth=2, stock=stock, tables="[mixed_loading]\nenabled = true\nhandling_s = 5.0")
    request = sim.retrieve("b")
    sim.run(5)
    sim.floor.send_back("A1-IO", "a")
    sim.run()
    assert (sim.end(request), sim.record()) == ("completed", sim.rack())
    assert sorted(sim.rack()) == ["a", "front"]
