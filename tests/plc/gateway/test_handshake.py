"""The handshake against a PLC with other habits than the reference ones, and against one that misbehaves."""

from itertools import count
from pathlib import Path

import pytest

from tests.support.vendor_plcs import Resetting, SignalRig

MAP = Path(__file__).parent / "maps/alarms.toml"
STORE, RETRIEVE = ("pick A1-IO", "drop A1-R-003-02"), ("pick A1-R-003-02", "drop A1-IO")
STORED, RETRIEVED = (1, 101, 2, 3, 2), (2, 101, 2, 3, 2)
EMPTY_SLOT, LIGHT_CURTAIN = (0, 1), (59, 2)


@pytest.fixture
def rig_with(changed):
    def rig_with(*keys):
        rig = SignalRig(changed(MAP, "[task]", "\n".join(("[task]", *keys))), Resetting)
        rig.wait(0.5)
        return rig

    return rig_with


def test_tasks_run_where_the_body_is_cleared_and_each_order_has_a_fresh_id(rig_with):
    rig = rig_with()
    assert [rig.run(*steps) for steps in (STORE, RETRIEVE, STORE)] == [(2, None)] * 3
    assert rig.plc.moves == [STORED, RETRIEVED, STORED]
    assert [value for _, name, value in rig.writes if name == "id"] == [1, 2, 3, 4, 5, 6]
    rig.wait(1)
    writes = len(rig.writes)
    rig.wait(20)
    assert (len(rig.writes), rig.plc.number, rig.memory.error) == (writes, 0, None)
    assert rig.run("pick A1-L-001-01", "drop A1-L-002-01") == (0, "bad_command")


def test_a_reset_is_one_pulse_of_the_given_length(rig_with):
    rig = rig_with()
    rig.plc.alarm_ahead = [EMPTY_SLOT]
    assert (rig.run(*RETRIEVE), rig.memory.fault_text) == ((0, "slot_empty"), "Slot empty")
    orders = [(at_s, value) for at_s, name, value in rig.writes if name == "order"]
    [(rises_s, falls_s)] = [(at_s, orders[n + 1][0]) for n, (at_s, value) in enumerate(orders) if value == 5]
    assert (falls_s - rises_s, rig.plc.resets) == (pytest.approx(0.1), 1)
    assert rig.run(*STORE) == (2, None)


@pytest.mark.parametrize("alarm", [EMPTY_SLOT, LIGHT_CURTAIN])
def test_a_kill_at_any_save_or_write_leaves_no_pulse_standing_and_no_move_made_twice(changed, alarm):
    plc_map = changed(MAP, "[task]", "[task]\nresumes = true")
    for kills_in in count():
        rig = SignalRig(plc_map, Resetting)
        rig.plc.alarm_ahead, rig.kills_in = [alarm], kills_in
        ends = rig.run(*RETRIEVE), rig.run(*STORE)
        rig.wait(0.5)
        if rig.memory.boot == 1:
            first = ((0, "slot_empty"), []) if alarm is EMPTY_SLOT else ((2, None), [RETRIEVED])
            assert (ends, rig.plc.moves, rig.plc.order) == ((first[0], (2, None)), [*first[1], STORED], 0)
        else:
            # A whole move that is found aborted may have done anything.
            assert (alarm, rig.plc.moves.count(RETRIEVED)) == (LIGHT_CURTAIN, 1)
        if rig.kills_in >= 0:
            break
    assert kills_in > 40


def test_a_failed_task_that_runs_on_holds_the_crane_before_any_failure_is_reported(rig_with):
    rig = rig_with()
    rig.plc.alarm_ahead = [LIGHT_CURTAIN]
    assert rig.run(*RETRIEVE)[1] in ("unexpected_task", "unexpected_end")
    assert "task 2, a pick at A1-R-003-02 and a drop at A1-IO, after it was given up" in rig.memory.fault_text
    rig.wait(3)
    assert (rig.memory.error, rig.plc.moves, rig.plc.order) == ("unexpected_end", [RETRIEVED], 0)


def test_a_reset_that_is_no_pulse_is_taken_back_when_the_task_runs_on(changed):
    class Level(Resetting):
        def scan(self, now_s):
            setattr(self, "alarms[59]", 0 if self.order == 5 else getattr(self, "alarms[59]"))
            super().scan(now_s)

    rig = SignalRig(changed(MAP, "delete = [", "resumes = true\ndelete = { order = 5 }\n# ["), Level)
    rig.plc.alarm_ahead = [LIGHT_CURTAIN]
    rig.start(*RETRIEVE)
    rig.wait(10, until=lambda: rig.memory.resumed and not rig.plc.order)
    assert (rig.plc.order, rig.plc.running, rig.finish()) == (0, 2, (2, None))


def test_a_task_that_may_resume_is_followed_and_is_reset_only_three_times(rig_with):
    rig = rig_with("resumes = true")
    rig.plc.alarm_ahead = [LIGHT_CURTAIN] * 2
    assert (rig.run(*RETRIEVE), rig.plc.moves) == ((2, None), [RETRIEVED])
    rig.plc.alarm_ahead, rig.plc.resets = [LIGHT_CURTAIN] * 9, 0
    assert (rig.run(*STORE), rig.plc.resets, rig.waits_for_operator) == ((0, None), 3, True)
    assert rig.reading.fault_text() == "Light curtain"


def test_a_pulse_that_a_crane_in_manual_ignores_comes_again_once_it_is_back(rig_with):
    rig = rig_with()
    scan = rig.plc.scan
    rig.start(*RETRIEVE)
    rig.wait(0.5)
    vars(rig.plc).update({"automatic": False, "alarms[0]": 1, "scan": lambda _: None})
    assert rig.finish() == (0, "slot_empty")
    rig.wait(10)
    vars(rig.plc).update(automatic=True, scan=scan)
    assert (rig.run(*STORE), rig.plc.resets) == ((2, None), 1)
    assert [value for _, name, value in rig.writes if name == "order"].count(5) == 2


def test_a_failed_task_stays_until_the_operator_presses_the_button(rig_with):
    rig = rig_with("delete_when = { button = true }")
    rig.plc.alarm_ahead = [EMPTY_SLOT]
    assert (rig.run(*RETRIEVE), rig.plc.resets, rig.waits_for_operator) == ((0, None), 0, True)
    rig.plc.button = True
    assert (rig.finish(), rig.plc.resets) == ((0, "slot_empty"), 1)


def test_a_failed_task_can_stay_until_the_daemon_has_released_the_crane(rig_with):
    rig = rig_with('delete_when = "confirmed"')
    rig.plc.alarm_ahead = [EMPTY_SLOT]
    assert rig.run(*RETRIEVE) == (0, "plc_error")
    rig.wait(30)
    assert (rig.plc.resets, rig.memory.error, rig.waits_for_operator) == (0, "plc_error", False)
    assert "slot_empty" in rig.memory.fault_text
    assert (rig.run(*STORE), rig.plc.resets) == ((2, None), 1)


def test_a_start_that_is_not_taken_is_taken_back_before_the_crane_is_held(rig_with):
    rig = rig_with()
    rig.plc.takes_tasks, began_s = False, rig.now_s
    assert (rig.run(*STORE), rig.plc.order) == ((0, "no_progress"), 0)
    assert 5 < rig.now_s - began_s < 8
    assert "has not taken task 2 after 5.2 s (task.start): running = 0, done = 0" in rig.memory.fault_text
    rig.plc.takes_tasks = True
    rig.wait(5)
    assert rig.plc.moves == []
    assert rig.run(*STORE) == (2, None)


@pytest.mark.parametrize(
    ("forced", "said"),
    [
        ({"level": 9}, "does not keep what is written after 5.2 s (task.body): level = 9 for 2"),
        ({"station": 7}, "does not keep what is written after 5.2 s (task.clear): station = 7 for 0"),
        ({"done": 2}, "finished a task that it was not given: running = 0, done = 2"),
        ({"running": 77, "_left_s": 9}, "runs a task that it was not given: running = 77"),
        ({"_left_s": 9}, "has not ended task 2 after 20 s (status.finished): running = 2"),
    ],
)
def test_whatever_stalls_the_handshake_holds_the_crane_and_is_named(rig_with, forced, said):
    rig = rig_with("run_s = 20")
    scan = rig.plc.scan
    rig.plc.scan = lambda now_s: (scan(now_s), vars(rig.plc).update(forced))
    assert rig.run(*STORE)[1] in ("no_progress", "unexpected_task", "unexpected_end")
    assert said in rig.memory.fault_text


def test_an_end_that_outlasts_its_acknowledgement_holds_a_crane_that_has_no_command(rig_with):
    rig = rig_with()
    assert rig.run(*STORE) == (2, None)
    rig.plc.scan = lambda _: None
    rig.wait(6)
    assert rig.memory.error == "no_progress"
    assert "still shows its task as finished after 5.2 s (task.acknowledge)" in rig.memory.fault_text


def test_no_limit_runs_and_nothing_is_a_surprise_while_an_operator_has_the_crane(rig_with):
    rig = rig_with()
    assert rig.run(*STORE) == (2, None)
    rig.wait(1)
    vars(rig.plc).update(automatic=False, running=900, _left_s=30, _task="by hand")
    rig.wait(40)
    rig.plc.automatic = True
    assert (rig.memory.error, rig.run(*RETRIEVE)) == (None, (2, None))
