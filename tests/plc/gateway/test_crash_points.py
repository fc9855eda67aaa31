"""The handshake, searched exhaustively against three kinds of PLC."""

from pathlib import Path

import pytest

from asrsd._plc.gateway.handshake import tasks
from asrsd._plc.gateway.handshake.memory import Writes
from asrsd._plc.gateway.handshake.terms import Save, Write
from asrsd._plc.gateway.loading import read_map
from asrsd_sim._plc.kinds import PlcKind
from tests.support.handshake_search import LastFinished, Stepwise, WholeMove, search
from tests.support.sites import config

MAPS = {
    Stepwise: PlcKind.STEPWISE_MODBUS.map_file,
    WholeMove: PlcKind.WHOLE_MOVE_S7.map_file,
    LastFinished: Path(__file__).parent / "maps/last-finished.toml",
}


def searched(kind, **options):
    return search(read_map(MAPS[kind], config().layout, "A1"), kind, **options)


@pytest.mark.parametrize("kind", MAPS)
def test_however_often_the_gateway_is_killed_each_move_happens_once_with_no_operator(kind):
    result = searched(kind)
    assert (result.faults, result.ends) == (set(), {"done"})


@pytest.mark.parametrize("kind", MAPS)
def test_with_manual_mode_and_a_cold_start_too_the_record_is_right_or_the_crane_is_held(kind):
    result = searched(kind, manuals=1, cold_starts=1)
    assert (result.faults, result.ends) == (set(), {"done", "held"})


def swapping(write):
    """The handshake, with this write before the save that should precede it."""

    def decide(*given):
        match actions := tasks.decide(*given):
            case (Save() as save, Write(what) as second, *rest) if what is write:
                return (second, save, *rest)
        return actions

    return decide


def test_acknowledging_before_saving_runs_a_whole_move_twice():
    assert searched(WholeMove, decide=swapping(Writes.ACKNOWLEDGE)).faults == {"a move is started twice"}


def test_acknowledging_before_saving_makes_a_stepwise_crane_need_an_operator():
    assert "held" in searched(Stepwise, decide=swapping(Writes.ACKNOWLEDGE)).ends


def test_starting_before_saving_runs_a_move_twice():
    assert searched(WholeMove, decide=swapping(Writes.START)).faults == {"a move is started twice"}


def test_a_whole_move_that_stops_unwatched_is_not_taken_for_one_that_never_began(monkeypatch):
    monkeypatch.setattr(tasks, "_may_have_dropped", lambda *_: False)
    assert searched(WholeMove, manuals=1).faults == {"the record is wrong"}
