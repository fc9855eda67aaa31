"""The check that every command passes."""

import pytest

from asrsd._core.controller.dispatch.validator import IllegalCommand, check
from asrsd._core.model.crane import Step

BACK, FRONT, ALONE, FREE, IO = "A1-L-001-01-2", "A1-L-001-01", "A1-L-002-01-2", "A1-L-003-01-2", "A1-IO"
LOW = "[[aisles.slots]]\ncolumns = [9, 9]\nmax_height_m = 1.0"


@pytest.fixture
def state(floor):
    sim = floor(
        ("A1", "A2"),
        depth=2,
        slots=LOW,
        stock=[("back", "S", BACK), ("front", "S", FRONT), ("alone", "S", ALONE)],
    )
    sim.order("pause")
    sim.order("block", slots=["A1-L-008-01-2"])
    sim.bring("first", station=IO, height_m=2.0)
    sim.bring("second", slot="A1-L-007-01-2")
    return sim.engine.state


def trip(load, start, end, fork=1):
    return [Step("pick", start, load, fork), Step("drop", end, load, fork)]


def test_each_step_finds_the_places_as_the_steps_before_left_them(state):
    steps = (
        trip("front", FRONT, FREE)
        + trip("back", BACK, IO)
        + trip("first", IO, BACK)
        + trip("second", IO, FRONT)
    )
    assert check(state, state.cranes["A1"], steps) is None


@pytest.mark.parametrize(
    ("steps", "why"),
    [
        (trip("back", BACK, IO), "front stands in front"),
        (trip("alone", FREE, IO), "not in that slot"),
        (trip("second", IO, FREE), "first stands ahead"),
        (trip("first", IO, ALONE), "alone is in that slot"),
        (trip("first", IO, "A1-L-007-01-2"), "kept for second"),
        (trip("first", IO, "A1-L-008-01-2"), "blocked"),
        (trip("first", IO, "A1-L-009-01-2"), "height limit"),
        (trip("alone", ALONE, "A2-IO"), "does not serve"),
        (trip("alone", ALONE, IO, fork=2), "no fork 2"),
        ([Step("drop", IO, "alone")], "not on that fork"),
        ([Step("pick", ALONE, "alone"), Step("pick", FRONT, "front")], "fork is loaded"),
    ],
)
def test_an_illegal_command_is_refused_with_its_reason(state, steps, why):
    with pytest.raises(IllegalCommand, match=why):
        check(state, state.cranes["A1"], steps)
