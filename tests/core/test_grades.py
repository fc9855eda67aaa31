"""Grades as bit sets, against the plain rule for one slot and against networkx's flows."""

import math
import random

import networkx as nx
import pytest

from asrsd._core.controller.state.grades import Grader, with_room
from asrsd._core.model.limits import SlotLimits
from asrsd._core.model.request import Load


def most_placed(promised, supply):
    graph = nx.DiGraph()
    graph.add_nodes_from(["loads", "slots"])
    for kind, count in promised.items():
        graph.add_edge("loads", ("kind", kind), capacity=count)
        graph.add_edges_from((("kind", kind), grade) for grade in range(len(supply)) if kind >> grade & 1)
    for grade, count in enumerate(supply):
        graph.add_edge(grade, "slots", capacity=max(count, 0))
    return nx.maximum_flow_value(graph, "loads", "slots")


@pytest.mark.parametrize("seed", range(3))
def test_a_grade_has_room_if_one_more_slot_of_it_could_be_taken(seed):
    chance = random.Random(seed)
    for _ in range(40):
        supply = [chance.randrange(-1, 4) for _ in range(5)]
        promised = {chance.randrange(32): chance.randrange(1, 4) for _ in range(chance.randrange(5))}
        placed = most_placed(promised, supply)
        more = [promised | {1 << grade: promised.get(1 << grade, 0) + 1} for grade in range(5)]
        roomy = sum(1 << grade for grade in range(5) if most_placed(more[grade], supply) > placed)
        assert (
            with_room(promised, supply, sum(1 << i for i, count in enumerate(supply) if count > 0)) == roomy
        )


def test_the_grader_agrees_with_each_grade_s_own_limits():
    chance = random.Random(1)

    def tags():
        return chance.sample(["cold", "dry"], chance.randrange(3))

    heights, weights = [1.0, 1.5, math.inf], [300.0, 600.0, math.inf]
    grades = [
        SlotLimits(chance.choice(heights), chance.choice(weights), frozenset(tags()), chance.random() < 0.3)
        for _ in range(40)
    ]
    for _ in range(300):
        loads = [
            Load(
                "",
                height_m=chance.choice([None, 1.0, 1.2, 2.0]),
                weight_kg=chance.choice([None, 300.0, 500.0]),
                tags=tuple(tags()),
            )
            for _ in range(chance.randrange(1, 3))
        ]
        assert Grader(grades).grades_for(loads) == sum(
            1 << i for i, each in enumerate(grades) if not each.objection(loads)
        )
