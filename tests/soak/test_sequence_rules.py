"""Where a name is used again, the soak demands an alarm if a controller could know, and only then."""

from random import Random

import pytest

from asrsd._core.controller.effects import Effects
from asrsd._core.controller.inputs import Tick
from asrsd._core.model.event import Event
from asrsd._soak.said import Exchange
from asrsd._soak.sequence_rules import SequenceRules
from asrsd._soak.world import Violation, World


def play(story):
    """`a1` is the request for position 1 of truck `a`, and `a1!` its delivery. No alarm is raised."""
    sent = {}
    rules = SequenceRules(World(Random(1)), sent)
    for word in story.split():
        id, effects, request = word[:2], Effects(), {}
        if word.endswith("!"):
            effects.events.append(Event(1, 0.0, id, "retrieve", "completed"))
        else:
            request = sent[id] = {"group": "door", "position": int(id[1]), "meta": {"truck": id[0]}}
        rules.saved(Exchange(Tick(), effects, {}, request))


def test_requests_that_could_have_been_the_earlier_trucks_need_no_alarm():
    """Both stories send the controller the same messages, and the first is in perfect order."""
    play("a1 a1! a2 a2! b4 b1 b1!")
    play("a1 a1! b2 b2! b4 b1 b1!")


@pytest.mark.parametrize("story", ["a1 a1! b2 b1 b2! b1!", "a1 a1! b3 b2 b2! b3! b1 b1!"])
def test_any_other_wrong_order_needs_one(story):
    with pytest.raises(Violation, match="in silence"):
        play(story)
