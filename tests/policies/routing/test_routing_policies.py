"""What the routing policies choose, on a rack where a column or a level takes one second."""

from dataclasses import replace

import pytest

from asrsd.plugin import Aisle, CraneModel, Station
from asrsd_policies._routing.greedy import NearestNeighbour, ShortestLeg, TotalTravel
from asrsd_policies._routing.milp import Milp
from tests.support.crane_work import question, started

IN, OUT = Station("IN", "A", 0, 1, True, False), Station("OUT", "A", 31, 1, False, True)
FRONT, REAR = Station("FRONT", "A", 0, 1, True, True), Station("REAR", "A", 31, 1, True, True)
AISLE = Aisle("A", 30, 20, 1.0, 1.0, (IN, OUT, FRONT, REAR), CraneModel(1.0, 1.0))
ALL = [NearestNeighbour, ShortestLeg, TotalTravel, Milp]


def slot(column, level=1):
    return next(each.index for each in AISLE.slots if (each.column, each.level) == (column, level))


def work(stores=(), retrievals=(), at=FRONT, **more):
    return question(AISLE, stores, retrievals, at, **more)


def plan(policy, asked):
    return started(policy, AISLE).plan(asked)


def steps(policy, asked):
    return [(leg.job.id, leg.slot) for leg in plan(policy, asked).legs]


@pytest.mark.parametrize(
    ("policy", "column", "retrieval"),
    # The three legs take 20 + 1 + 16, 2 + 3 + 29 and 10 + 2 + 19 seconds.
    [(NearestNeighbour, 20, "r0"), (ShortestLeg, 2, "r1"), (TotalTravel, 10, "r2")],
)
def test_each_usual_rule_picks_its_own_pair(policy, column, retrieval):
    offer = dict.fromkeys([slot(2), slot(10, 11), slot(20, 16)], 0)
    asked = work([(IN, offer)], [(OUT, slot(21, 17)), (OUT, slot(2, 4)), (OUT, slot(12, 13))], at=IN)
    (_, chosen), (fetched, _) = steps(policy, asked)
    assert (AISLE.slots[chosen].column, fetched) == (column, retrieval)


@pytest.mark.parametrize("policy", ALL)
def test_with_no_store_the_retrieval_beside_the_crane_goes_first(policy):
    asked = work(retrievals=[(FRONT, slot(9, 18)), (FRONT, slot(12))], at=AISLE.slots[slot(13)])
    assert steps(policy, asked)[0] == ("r1", None)


@pytest.mark.parametrize("policy", ALL)
def test_a_store_alone_takes_the_best_slot(policy):
    assert steps(policy, work([(FRONT, {slot(2): 0, slot(5): 0})])) in ([("s0", None)], [("s0", slot(2))])


@pytest.mark.parametrize(("later_s", "first"), [(100, "r1"), (300, "r0")])
def test_a_near_retrieval_goes_ahead_of_a_far_one_unless_that_is_much_older(later_s, first):
    asked = work(retrievals=[(FRONT, slot(20)), (FRONT, slot(1))])
    asked.retrievals[1] = replace(asked.retrievals[1], accepted_at=later_s)
    assert steps(Milp, asked)[0] == (first, None)


def test_a_dual_cycle_takes_the_farthest_slot_on_its_way():
    asked = work([(FRONT, {slot(2): 0, slot(8): 0, slot(15): 0})], [(FRONT, slot(10))])
    assert steps(Milp, asked) == [("s0", slot(8)), ("r0", None)]


def test_a_price_outweighs_a_shorter_trip():
    assert steps(Milp, work([(FRONT, {slot(2): 7, slot(5): 0})])) == [("s0", slot(5))]
    assert steps(Milp, work([(FRONT, {slot(2): 5, slot(5): 0})])) == [("s0", slot(2))]


def test_a_slot_is_left_for_the_load_behind_that_needs_it_more():
    asked = work([(FRONT, {slot(1): 0, slot(2): 0}), (FRONT, {slot(1): 0, slot(9): 0})])
    assert steps(Milp, asked) == [("s0", slot(2)), ("s1", slot(1))]


def test_loads_offered_the_same_single_slot_are_planned_one_at_a_time():
    assert steps(Milp, work([(FRONT, {slot(1): 0})] * 3)) == [("s0", slot(1))]


def test_the_conveyor_beside_the_crane_goes_first():
    asked = work([(FRONT, {slot(1): 0}), (REAR, {slot(30): 0})], at=REAR)
    assert [name for name, _ in steps(Milp, asked)] == ["s1", "s0"]


def test_an_urgent_kind_of_job_is_in_the_first_cycle():
    stores, retrievals = [(IN, {slot(1): 0}), (IN, {slot(2): 0})], [(OUT, slot(30))]
    assert steps(Milp, work(stores, retrievals, at=OUT))[0][0] == "r0"
    assert steps(Milp, work(stores, retrievals, at=OUT, must="store"))[0][0] == "s0"
    assert [name for name, _ in steps(Milp, work(stores, retrievals, at=IN))[:2]] == ["s0", "s1"]
    assert [name for name, _ in steps(Milp, work(stores, retrievals, at=IN, must="retrieve"))[:2]] == [
        "s0",
        "r0",
    ]


def test_equal_costs_go_to_the_slot_that_is_offered_first():
    offer = {slot(9): 0, slot(4): 10, slot(6): 6}
    assert steps(Milp, work([(FRONT, offer)])) == [("s0", slot(9))]
    assert {each for _, each in steps(Milp, work([(FRONT, offer)] * 2))} == {slot(9), slot(4)}


def test_a_store_alone_leaves_a_cell_its_last_opening_if_that_costs_little():
    # Both are 5 s from the station, but only the second has a free slot opposite.
    last, spare, far = slot(5, 2), slot(5, 3), slot(6)
    milp = started(Milp, AISLE, free={last, spare, spare + 1, far, far + 1})
    assert milp.plan(work([(FRONT, {last: 0, spare: 0})])).legs[0].slot == spare
    assert milp.plan(work([(FRONT, {last: 0, far: 0})])).legs[0].slot == last
    assert milp.plan(work([(FRONT, {last: 0, spare: 0})], [(FRONT, last + 1)])).legs[0].slot == last


def test_a_lone_store_settles_a_tie_toward_the_stock():
    low, high = slot(9, 1), slot(9, 10)  # Both are 9 s from the station.
    milp, asked = started(Milp, AISLE), work([(FRONT, {low: 0, high: 0})])
    assert milp.plan(asked).legs[0].slot == low
    milp.view.racks["A"].load_in[slot(9, 20)] = "old"
    assert milp.plan(asked).legs[0].slot == high


@pytest.mark.parametrize(("later_s", "first"), [(600, ["s0", "r1"]), (1200, ["r0", "s0"])])
def test_a_dual_cycle_goes_ahead_of_a_single_job_unless_that_is_much_older(later_s, first):
    asked = work([(FRONT, {slot(20): 0})], [(FRONT, slot(1, 2)), (FRONT, slot(21))])
    asked.stores[0] = asked.conveyors[0][0] = replace(asked.stores[0], accepted_at=later_s)
    asked.retrievals[1] = replace(asked.retrievals[1], accepted_at=later_s)
    assert [name for name, _ in steps(Milp, asked)[:2]] == first
