"""Priorities, deadlines and starvation; and what becomes of a policy's advice."""

import pytest

from asrsd._core.model.advice import CycleAnswer
from tests.support.controller_sim import ControllerSim
from tests.support.sites import TWO_ENDS

STOCK = {f"P{n}": f"A1-L-{n:03}-01" for n in range(1, 11)}


def newest_first(question):
    return CycleAnswer(question.crane, question.number, "test", "test", ((question.retrievals[-1].id, None),))


def paused(**keywords):
    sim = ControllerSim(stock=STOCK, **keywords)
    sim.pause()
    return sim


def test_a_store_and_a_retrieval_share_a_cycle():
    sim = paused(stations=TWO_ENDS)
    sim.send("retrieve", "P5")
    sim.send("store", "new")
    sim.run()
    assert sim.trips() == [["pick A1-IN", "drop A1-R-001-01", "pick A1-L-005-01", "drop A1-OUT"]]


def test_higher_priority_goes_first_whatever_the_policy_prefers():
    sim = paused(advise=newest_first)
    for load, priority in (("P1", 5), ("P2", 0), ("P3", 2), ("P4", -1)):
        sim.send("retrieve", load, priority=priority)
    assert sim.run() == ["P1", "P3", "P2", "P4"]


def test_an_urgent_store_hurries_the_loads_ahead_of_it_without_overtaking_them():
    sim = paused(advise=newest_first)
    sim.send("retrieve", "P1")
    sim.send("retrieve", "P2")
    sim.send("store", "ahead")
    sim.send("store", "urgent", priority=1)
    assert sim.run() == ["ahead", "P1", "urgent", "P2"]
    assert [question.must for question in sim.questions[:1]] == ["store"]


def test_a_deadline_counts_once_it_is_at_risk():
    sim = paused(advise=newest_first)
    sim.send("retrieve", "P1", deadline=1e6)
    sim.send("retrieve", "P2", deadline=60.0)
    sim.send("retrieve", "P3", deadline=30.0)
    sim.send("retrieve", "P4")
    assert sim.run() == ["P3", "P2", "P4", "P1"]


@pytest.mark.parametrize("priority", [0, 9])
def test_the_oldest_job_is_overtaken_only_so_often(priority):
    sim = paused(advise=newest_first, tables="[limits]\nmax_overtakes = 3")
    sim.send("retrieve", "P1")
    for n in range(2, 9):
        sim.send("retrieve", f"P{n}", priority=priority)
    assert sim.run()[:4] == ["P8", "P7", "P6", "P1"]


@pytest.mark.parametrize(
    "jobs",
    [
        (("new", 0),),  # P1 is there.
        (("new", 10_000),),
        (("new", -1),),
        (("behind", 1),),
        (("P9", None),),  # Nobody asked for it.
        (("P5", None), ("new", 1)),  # No cycle.
    ],
)
def test_illegal_advice_gives_way_to_the_fallback(jobs):
    sim = paused(advise=lambda question: CycleAnswer(question.crane, question.number, "test", "test", jobs))
    sim.send("store", "new")
    sim.send("store", "behind")
    sim.send("retrieve", "P5")
    sim.run()
    assert sim.trips()[0] == ["pick A1-IO", "drop A1-R-001-01", "pick A1-L-005-01", "drop A1-IO"]
    assert sim.decisions[0].fallback


def test_the_next_cycle_is_planned_while_the_crane_finishes_this_one():
    sim = ControllerSim(stock=STOCK, advise=newest_first)
    sim.send("retrieve", "P1")
    sim.send("retrieve", "P2")
    sim.step()
    assert [(question.early, question.at.name) for question in sim.questions[1:]] == [(True, "A1-IO")]
    sim.step()
    assert (len(sim.questions), sim.trips()[1][0]) == (2, "pick A1-L-002-01")


@pytest.mark.parametrize(
    ("dwell", "rest"), [("stay", "A1-L-001-01"), ("input", "A1-IN"), ("output", "A1-OUT")]
)
def test_an_idle_crane_follows_its_dwell_rule(dwell, rest):
    sim = ControllerSim(stations=TWO_ENDS, crane=f'dwell = "{dwell}"')
    sim.send("store", "P1")
    sim.run()
    assert sim.cranes["A1"].at.name == rest
