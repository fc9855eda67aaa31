"""A plugin's tour is checked before the controller sees it, and a refusal says what was wrong."""

from pathlib import Path

import numpy as np
import pytest

from asrsd._core.model.advice import CycleQuestion, Job, Snapshot
from asrsd._core.model.request import Load
from asrsd._policy_host import asking
from asrsd.plugin import Leg, Offer, Plan, RoutingPolicy, View
from tests.support.sites import config

AISLE = config(crane="forks = 2\nfork_columns = [[1, 9], [2, 10]]").layout.aisles["A1"]
IO, FAR = AISLE.stations[0], len(AISLE.slots) - 1
JOBS = {name: Job(name, "store", Load(name), IO, None, n, 0.0) for n, name in enumerate(("S1", "S2"))}
JOBS |= {"R": Job("R", "retrieve", Load("R"), IO, 9, 3, 0.0)}


def routed(*moves):
    class Given(RoutingPolicy):
        def plan(self, work):
            tour = [Leg(JOBS[name], slot, fork) for name, fork, slot in moves]
            return Plan(tour[:1], tour=tour)

    policy = Given(View([AISLE], Snapshot(0.0, {"A1": b"\1" * len(AISLE.slots)}, [], [])), None, None, Path())
    conveyors = [[(JOBS["S1"], 1), (JOBS["S2"], 1)]]
    question = CycleQuestion(1, 0.0, "A1", IO, conveyors, [JOBS["R"]], None, False, forks=(1, 2), refills=[9])
    priced = {name: Offer(np.array([4, 5, 9, FAR]), np.zeros(4)) for name in ("S1", "S2")}
    return asking.route(policy, "given", question, priced, asking.unrouted(question, None, priced))


def test_a_store_may_take_the_slot_that_its_tour_has_emptied():
    answer = routed(("S1", 1, None), ("R", 2, None), ("S1", 1, 9), ("R", 2, None))
    assert answer.jobs == (("R", None), ("S1", 9))
    assert answer.tour == (("S1", 1), ("R", 2), ("S1", 1), ("R", 2))


@pytest.mark.parametrize(
    ("moves", "words"),
    [
        ([("S2", 1, 4), ("S2", 1, 4)], "could be picked next"),
        ([("S1", 3, 4), ("S1", 3, 4)], "not among the forks"),
        ([("S1", 1, 4), ("R", 1, None)], "while S1 is on it"),
        ([("S1", 1, 4)], "ends with S1 on a fork"),
        ([("S1", 1, 9), ("S1", 1, 9)], "not empty by then"),
        ([("S1", 1, 4), ("S2", 2, 4), ("S1", 1, 4), ("S2", 2, 4)], "not empty by then"),
        ([("S1", 1, FAR), ("S1", 1, FAR)], "fork 1 does not reach"),
    ],
)
def test_an_impossible_tour_is_refused(moves, words):
    with pytest.raises(asking.IllegalAnswer, match=words):
        routed(*moves)
