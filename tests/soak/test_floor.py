"""The floor that replay runs on is the live simulator's, without its limits and its faults."""

import pytest

from asrsd._core.model.crane import Command, Step
from asrsd._core.model.event import Event
from asrsd_sim._loading import faultless_floor
from tests.support.sites import config


@pytest.mark.parametrize(("named", "error"), [("P1", None), ("P2", "bad_command"), ("P50", "bad_command")])
def test_a_replay_fails_a_store_that_goes_out_of_turn(named, error):
    site = config().layout
    floor, station, slot = faultless_floor(site, {}), site.inputs[0].name, next(iter(site.slots))
    for seq in range(1, 51):
        floor.hear(Event(seq, 0.0, f"r{seq}", "store", "accepted", seq, f"P{seq}", station))
    crane = floor.cranes["A1"]
    crane.receive(Command("A1", 1, 1, (Step("pick", station, named), Step("drop", slot, named))))
    while crane.busy:
        crane.finish_step()
    assert (crane.error, crane.rack) == (error, {} if error else {slot: "P1"})
