"""Accepted work never waits for something that asrsd itself has reserved, refuses, or will never do."""

import pytest

from asrsd._core.model.request import StockItem
from asrsd._messages.fields import iso
from asrsd_sim._floor import Equipment
from tests.support.engine_sim import MIXED

ONE_POSITION = '{ name = "IO", column = 0, level = 1, role = "both", positions = 1 }'
SINGLE = Equipment(single=frozenset({"A1-IO"}))
ENDED = {"completed", "slot_taken", "no_slot"}


def full_lanes(floor, spare):
    names = [f"A1-{side}-00{column}-01{depth}" for column in (1, 2) for side in "LR" for depth in ("-2", "")]
    return floor(
        columns=2, levels=1, depth=2, stock=[(name, "S", name) for name in names if name not in spare]
    )


def test_a_covered_load_may_not_move_into_the_slot_that_its_lane_needs(floor):
    sim = full_lanes(floor, spare=["A1-R-002-01"])
    assert sim.end(sim.send("move", "A1-L-001-01-2", slot="A1-R-002-01")) == "slot_taken"
    move, fetch = sim.send("move", "A1-L-001-01", slot="A1-R-002-01"), sim.retrieve("A1-R-001-01-2")
    sim.run()
    assert (sim.end(move), sim.end(fetch)) == ("completed", "completed")


def test_a_move_gives_its_slot_up_when_a_block_leaves_no_other_for_clearing_lanes(floor):
    sim = full_lanes(floor, spare=["A1-R-002-01", "A1-L-002-01"])
    sim.order("pause")
    move, fetch = sim.send("move", "A1-L-001-01-2", slot="A1-R-002-01"), sim.retrieve("A1-R-001-01-2")
    sim.order("block", slots=["A1-L-002-01"])
    sim.order("resume")
    sim.run()
    assert (sim.end(move), sim.end(fetch), sim.record()) == ("slot_taken", "completed", sim.rack())


def test_a_move_into_the_slot_that_the_fork_s_load_has_just_left_stops_nothing(floor):
    stock = [("out", "S", "A1-L-001-01"), ("moved", "S", "A1-R-001-01"), ("next", "S", "A1-L-002-01")]
    sim = floor(
        columns=2,
        levels=1,
        stations=ONE_POSITION,
        equipment=SINGLE,
        stock=[*stock, ("x", "S", "A1-R-002-01")],
    )
    requests = [sim.retrieve("out")]
    sim.run(1)
    requests += [sim.send("move", "moved", slot="A1-L-001-01"), sim.retrieve("next"), sim.bring("new")]
    sim.run(120)
    assert ({sim.end(each) for each in requests} <= ENDED, sim.end(requests[0])) == (True, "completed")
    assert sim.record() == sim.rack()


@pytest.mark.parametrize("stations", [ONE_POSITION, ONE_POSITION.replace(", positions = 1", "")])
def test_no_partner_is_brought_to_the_position_where_its_part_load_stands(floor, stations):
    stock = [StockItem("half", "S", "A1-L-001-01", fill=0.5), StockItem("full", "S", "A1-R-001-01")]
    sim = floor(columns=1, levels=1, stations=stations, equipment=SINGLE, tables=MIXED, stock=stock)
    store = sim.send("store", "part", fill=0.5)
    if sim.end(store) != "no_room":
        sim.put_on("part")
    sim.run(120)
    assert (sim.end(store) in ("no_room", "no_slot"), len(sim.commands) < 12) == (True, True)


def test_a_group_meets_a_deadline_that_the_same_requests_meet_alone(floor):
    slots = [
        f"A1-{side}-{column:03}-0{level}" for column in range(1, 34) for side in "LR" for level in (1, 2)
    ]
    sim = floor(columns=33, stock=[(f"P{n}", "S", slot) for n, slot in enumerate(slots)])
    sim.order("pause")
    for n in range(100):
        sim.retrieve(f"P{n}")
    deadline = iso(sim.time() + 70)
    truck = [sim.retrieve(f"P{100 + n}", group="t", position=n + 1, deadline=deadline) for n in range(30)]
    sim.order("resume")
    sim.run(70)
    assert {sim.end(each) for each in truck} == {"completed"}


def test_a_group_s_first_position_is_as_urgent_as_its_last(floor):
    sim = floor(stock=[(f"P{n}", "S", f"A1-L-00{n + 1}-01") for n in range(4)])
    sim.order("pause")
    sim.retrieve("P0")
    sim.retrieve("P1", group="t", position=1)
    sim.retrieve("P2", group="t", position=2, priority=5)
    sim.order("resume")
    sim.run()
    assert sim.came_out() == ["P1", "P2", "P0"]


@pytest.mark.parametrize("draining", [False, True])
def test_the_position_that_a_group_waits_for_is_taken_in_past_a_drain_or_the_backlog(floor, draining):
    sim = floor(tables="[limits]\nbacklog = 2", stock=[(f"P{n}", "S", f"A1-L-00{n}-01") for n in range(1, 5)])
    for position in (3, 2):
        sim.retrieve(f"P{position}", group="t", position=position)
    if draining:
        sim.order("drain")
    assert sim.end(sim.retrieve("P4", group="t", position=4)) == "try_later"
    sim.retrieve("P1", group="t", position=1)
    sim.run()
    assert sim.came_out() == ["P1", "P2", "P3"]


def test_a_drain_takes_in_the_retrieval_that_a_walled_in_load_needs(floor):
    sim = full_lanes(floor, spare=[])
    fetch = sim.retrieve("A1-L-001-01-2")
    sim.order("drain")
    sim.retrieve("A1-R-002-01")
    sim.run()
    assert (sim.end(fetch), sim.end(sim.retrieve("A1-L-002-01"))) == ("completed", "try_later")
