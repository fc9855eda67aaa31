"""Loads of a group come out in the order of their positions."""

import random

import pytest

AISLES = ("A1", "A2", "A3")
STOCK = [(f"P{n}", "S", f"{AISLES[n % 3]}-L-{n + 1:03}-01") for n in range(9)]


def order(sim, loads, group="truck", first=1):
    return [sim.retrieve(load, group=group, position=n) for n, load in enumerate(loads, first)]


@pytest.mark.parametrize("seed", range(3))
def test_positions_come_out_in_order_whatever_order_they_were_asked_in(floor, seed):
    sim, chance = floor(AISLES, stock=STOCK), random.Random(seed)
    loads = chance.sample([load for load, _, _ in STOCK], 9)
    for position, load in chance.sample(list(enumerate(loads, 1)), 9):
        sim.retrieve(load, group="truck", position=position)
        sim.run(1)
    sim.restart()
    sim.run(40)
    assert (sim.came_out(), sim.alarms()) == (loads, [])


def test_idle_cranes_fetch_early_and_wait_with_the_load(floor):
    sim = floor(AISLES, stock=STOCK)
    sim.crane.stalled = True
    order(sim, ["P0", "P1", "P2"])
    sim.run(5)
    assert ([crane.fork for crane in sim.cranes.values()], sim.came_out()) == ([None, "P1", "P2"], [])
    sim.crane.stalled = False
    sim.run(5)
    assert sim.came_out() == ["P0", "P1", "P2"]


def test_a_crane_that_waits_with_a_load_puts_it_back_for_other_work(floor):
    sim = floor(AISLES, stock=STOCK)
    sim.order("pause", crane="A1")
    _, second = order(sim, ["P0", "P1"])
    sim.run(5)
    assert "position 1 of group truck" in sim.order("explain", request=second)["waiting_for"]
    sim.retrieve("P4")
    sim.run(10)
    assert sim.came_out() == ["P4"]
    sim.order("resume")
    sim.run(10)
    assert (sim.came_out(), sim.record()) == (["P4", "P0", "P1"], sim.rack())


def test_two_groups_that_cross_do_not_deadlock(floor):
    sim = floor(AISLES, stock=STOCK)
    sim.retrieve("P0", group="a", position=2)
    sim.retrieve("P1", group="b", position=2)
    sim.run(5)
    sim.retrieve("P4", group="a", position=1)
    sim.retrieve("P3", group="b", position=1)
    sim.run()
    out = sim.came_out()
    assert out.index("P4") < out.index("P0") and out.index("P3") < out.index("P1")


def test_the_back_load_of_a_lane_can_go_before_its_front_load(floor):
    sim = floor(depth=2, stock=[("back", "S", "A1-L-005-01-2"), ("front", "S", "A1-L-005-01")])
    sim.order("pause")
    order(sim, ["back", "front"])
    sim.order("resume")
    sim.run()
    assert sim.came_out() == ["back", "front"]


def test_a_position_that_is_rejected_fails_or_is_cancelled_is_passed_over(floor):
    sim = floor(AISLES, stock=STOCK)
    del sim.cranes["A2"].rack["A2-L-002-01"]
    sim.order("pause")
    requests = order(sim, ["nobody", "P1", "P2", "P3"])
    sim.send("cancel", request=requests[2])
    sim.order("resume")
    sim.run()
    assert [sim.end(each) for each in requests] == ["unknown_load", "load_missing", "cancelled", "completed"]


def test_a_position_is_given_once(floor):
    sim = floor(AISLES, stock=STOCK)
    order(sim, ["P0"], first=2)
    assert sim.end(sim.retrieve("P1", group="truck", position=2)) == "position_taken"
    order(sim, ["P2"])
    sim.run()
    assert sim.came_out() == ["P2", "P0"]


def test_a_finished_group_s_name_can_be_used_again(floor):
    sim = floor(AISLES, stock=STOCK)
    order(sim, ["P0", "P1"])
    sim.run()
    order(sim, ["P3"], first=2)
    sim.run()
    order(sim, ["P2"])
    sim.run()
    assert sim.came_out() == ["P0", "P1", "P2", "P3"]


def first_truck(floor, pause_s):
    sim = floor(AISLES, stock=STOCK)
    order(sim, ["P0", "P1", "P2"])
    sim.run()
    sim.now_s += pause_s
    return sim


@pytest.mark.parametrize("pause_s", [0, 8 * 3600])
def test_a_name_that_is_used_again_from_the_last_position_loads_in_order_if_nothing_has_gone(floor, pause_s):
    sim = first_truck(floor, pause_s)
    sim.order("pause")
    for position in range(6, 0, -1):
        sim.retrieve(f"P{position + 2}", group="truck", position=position)
    sim.order("resume")
    sim.run(60)
    assert (sim.came_out(), sim.alarms()) == ([f"P{n}" for n in range(9)], [])


@pytest.mark.parametrize("between_s", [0, 1, 10])
@pytest.mark.parametrize("positions", [(6, 5, 4, 3, 2, 1), (4, 5, 6, 1, 2, 3)])
def test_a_truck_that_went_out_of_order_under_an_old_name_has_an_alarm(floor, positions, between_s):
    sim = first_truck(floor, 8 * 3600)
    for position in positions:
        sim.retrieve(f"P{position + 2}", group="truck", position=position)
        sim.run(between_s)
    sim.run(60)
    assert (sorted(sim.came_out()), sim.alarms()) == ([f"P{n}" for n in range(9)], ["sequence_broken:truck"])


def test_a_position_that_comes_again_after_it_was_passed_over_has_an_alarm(floor):
    sim = floor(AISLES, stock=STOCK)
    order(sim, ["nobody", "P1"])
    sim.run()
    order(sim, ["P0"])
    assert sim.alarms() == ["sequence_broken:truck"]
