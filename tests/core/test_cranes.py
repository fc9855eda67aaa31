"""A crane stops, falls silent, reboots or says something odd, and its messages go astray."""

import pytest

NEAR, FAR = "A1-L-001-01", "A1-L-009-01"


@pytest.mark.parametrize("mode", ["manual", "fault"])
@pytest.mark.parametrize("steps_done", [0, 1, 2, 3])
def test_a_crane_carries_on_from_where_it_left_automatic(build, mode, steps_done):
    sim = build(stock=[("P1", "S", FAR)])
    sim.order("pause")
    requests = [sim.send("store", "P2"), sim.send("retrieve", "P1")]
    sim.order("resume")
    sim.run(steps_done)
    sim.crane.set_mode(mode)
    sim.run()
    sim.restart()
    assert (sim.alarms(), sim.condition(), len(sim.commands)) == (["crane_not_automatic:A1"], mode, 1)

    sim.crane.set_mode("automatic")
    sim.run()
    assert [sim.end(request) for request in requests] == ["completed", "completed"]
    assert sim.record() == sim.rack() == {"P2": NEAR}
    assert sim.alarms() == []


def test_a_spell_in_manual_that_no_state_showed_is_still_dealt_with(build):
    sim = build()
    store = sim.send("store", "P1")
    sim.crane.finish_step()
    sim.crane.set_mode("manual")
    sim.crane.set_mode("automatic")
    sim.restart()
    assert [(step.do, step.at) for step in sim.commands[-1].steps] == [("drop", NEAR)]
    sim.run()
    assert sim.end(store) == "completed"


def test_a_silent_crane_is_offline_and_avoided_until_its_next_state(build):
    sim = build(["A1", "A2"], stock=[("P1", "S", NEAR), ("P2", "S", "A2-L-001-01")])
    sim.crane.cut_off = True
    sim.wait(6)
    sim.restart()
    assert (sim.condition(), sim.alarms()) == ("offline", ["crane_offline:A1"])
    store, by_product = sim.send("store", "P3"), sim.send("retrieve", sku="S")
    by_load = sim.send("retrieve", "P1")
    sim.run()
    assert (sim.last(store)["station"], sim.last(by_product)["load"]) == ("A2-IO", "P2")
    assert [sim.end(request) for request in (store, by_product, by_load)] == ["completed"] * 2 + ["accepted"]

    sim.crane.cut_off = False
    sim.run()
    assert (sim.end(by_load), sim.alarms()) == ("completed", [])


def test_requests_that_come_before_any_state_after_a_restart_avoid_the_aisle_that_was_out(build):
    sim = build(["A1", "A2"], stock=[("P1", "S", NEAR), ("P2", "S", "A2-L-001-01")])
    sim.crane.cut_off = True
    sim.wait(6)
    sim.crash()
    store, by_product = sim.send("store", "P3"), sim.send("retrieve", sku="S")
    assert (sim.last(store)["station"], sim.last(by_product)["load"]) == ("A2-IO", "P2")
    assert sim.commands == []


def test_the_oldest_load_goes_first_whichever_crane_reports_first_after_a_restart(build):
    sim = build(["A1", "A2"], stock=[("P1", "S", NEAR), ("P2", "S", "A2-L-001-01")])
    sim.crash()
    sim.hear(sim.state("A2"), "A2")
    assert sim.last(sim.send("retrieve", sku="S"))["load"] == "P1"


def test_a_reboot_while_idle_needs_nobody_and_its_old_states_are_ignored(build):
    sim = build()
    sim.send("store", "P1")
    sim.run()
    late = sim.state() | {"loaded": True}
    sim.crane.reboot(7)
    sim.report()
    sim.restart()
    sim.hear(late)
    request = sim.send("retrieve", "P1")
    sim.run()
    assert (sim.commands[-1].boot, sim.commands[-1].seq) == (7, 1)
    assert (sim.end(request), sim.alarms()) == ("completed", [])


@pytest.mark.parametrize(("steps_done", "place"), [(0, "A1-IO"), (1, "A1"), (2, NEAR)])
def test_a_reboot_in_mid_command_holds_the_crane_and_the_slot_until_the_load_is_located(
    build, steps_done, place
):
    sim = build(["A1", "A2"])
    store = sim.send("store", "P1", station="A1-IO")
    for _ in range(steps_done):
        sim.crane.finish_step()
    sim.crane.reboot(7)
    sim.report()
    sim.restart()
    elsewhere = sim.send("store", "P2")
    sim.run()
    assert (sim.condition(), sim.end(store), sim.end(elsewhere)) == ("held", "started", "completed")
    assert sim.order("status")["cranes"]["A1"]["free_slots"] == 39
    assert sim.refusal("clear", alarm="crane_rebooted") == "crane_held"

    sim.order("locate", load="P1", place=place)
    sim.run()
    assert (sim.end(store), sim.alarms()) == ("completed", [])
    assert sim.record() == sim.rack()


def test_a_late_state_of_an_unseen_boot_does_not_cost_the_true_boot_its_numbering(build):
    sim = build()
    sim.send("store", "P1")
    sim.run()
    sim.hear(sim.state() | {"boot": 99, "seq": 0, "done": 0})
    sim.settle()
    sim.restart()
    sim.run()
    request = sim.send("retrieve", "P1")
    sim.run()
    assert (sim.commands[-1].boot, sim.commands[-1].seq) == (1, 2)
    assert (sim.end(request), sim.alarms()) == ("completed", [])


def test_a_load_on_the_fork_that_the_record_lacks_holds_the_crane(build):
    sim = build()
    sim.crane.fork = "stray"
    sim.report()
    sim.restart()
    store = sim.send("store", "P1")
    sim.run()
    assert (sim.alarms(), sim.commands) == (["fork_mismatch:A1"], [])
    assert sim.refusal("confirm") == "fork_mismatch"

    sim.order("locate", load="stray", place="A1")
    sim.run()
    assert sim.end(store) == "completed"
    assert sim.record() == sim.rack()


def test_an_unknown_error_keeps_the_reservation_until_an_operator_confirms(build):
    sim = build(stock=[("P1", "S", NEAR)])
    request = sim.send("retrieve", "P1")
    sim.crane.busy, sim.crane.error = False, "drive_overheated"
    sim.run()
    sim.restart()
    assert sim.alarms() == ["crane_error:A1"]
    assert sim.end(sim.send("retrieve", "P1")) == "load_reserved"
    assert sim.refusal("cancel", request=request) == "already_started"

    sim.order("confirm", crane="A1")
    sim.run()
    assert (sim.end(request), sim.alarms()) == ("completed", [])


def test_a_crane_ahead_of_the_journal_is_held_until_at_rest_and_numbering_goes_on_above_it(build):
    sim = build()
    sim.crane.seq, sim.crane.busy = 41, True
    sim.report()
    sim.restart()
    sim.send("store", "P1")
    assert sim.alarms() == ["journal_behind:A1"]
    assert sim.refusal("confirm") == "crane_busy"

    sim.crane.busy = False
    sim.report()
    sim.order("confirm")
    assert [command.seq for command in sim.commands] == [42]


def test_a_step_that_never_ends_is_an_alarm_until_it_does(build):
    sim = build(tables="[timeouts]\nstep_alarm_s = 20.0")
    sim.send("store", "P1")
    sim.wait(21)
    sim.restart()
    assert sim.alarms() == ["crane_stalled:A1"]
    sim.run(1)
    assert sim.alarms() == []


def test_an_unanswered_command_is_repeated_with_back_off_and_can_be_withdrawn(build):
    sim = build(stock=[("P1", "S", NEAR)])
    sim.deaf = True
    request = sim.send("retrieve", "P1")
    sim.wait(20)
    assert sim.commands == [sim.commands[0]] * 5  # At 0, 1, 3, 7 and 15 s.
    sim.restart()
    assert sim.alarms() == ["command_unanswered:A1"]

    sim.order("withdraw", crane="A1")
    assert (sim.commands[-1].seq, sim.commands[-1].steps) == (1, ())
    assert sim.refusal("cancel", request=request) == "already_started"
    sim.deaf = False
    sim.wait(5)
    sim.order("cancel", request=request)
    assert (sim.end(request), sim.alarms(), sim.record()) == ("abandoned", [], {"P1": NEAR})


def test_a_command_that_outruns_its_withdrawal_ends_by_what_the_crane_did(build):
    sim = build(stock=[("P1", "S", NEAR)])
    sim.deaf = True
    request = sim.send("retrieve", "P1")
    sim.order("withdraw", crane="A1")
    assert sim.end(sim.send("cancel", request=request)) == "already_started"
    sim.restart()
    sim.crane.receive(sim.commands[0])
    sim.run()
    assert (sim.end(request), sim.record()) == ("completed", {})


def test_a_crane_whose_position_is_a_little_off_is_not_sent_to_dwell_for_ever(build):
    sim = build(crane='dwell = "input"')
    true_state = sim.state
    sim.state = lambda name="A1": true_state(name) | {"column": 3}
    sim.run()
    assert [[step.do for step in command.steps] for command in sim.commands] == [["move"]]


def test_timeouts_are_settings(build):
    sim = build(tables="[timeouts]\ncommand_repeat_s = 30.0\ncommand_alarm_s = 60.0")
    sim.deaf = True
    sim.send("store", "P1")
    sim.wait(29)
    assert (len(sim.commands), sim.alarms()) == (1, [])
    sim.wait(1)
    assert len(sim.commands) == 2


def test_lost_repeated_and_reordered_states_end_a_request_once(build):
    sim = build()
    store = sim.send("store", "P1")
    sim.crane.finish_step()
    picked = sim.state()
    sim.crane.finish_step()
    dropped = sim.state()
    for state in (dropped, picked, dropped):
        sim.hear(state)
        sim.settle()
        sim.crash()
    sim.run()
    assert [event["status"] for event in sim.events] == ["accepted", "started", "completed"]
    assert (sim.last(store)["slot"], sim.alarms(), len(sim.commands)) == (NEAR, [], 1)


def test_an_unreadable_state_is_an_alarm_that_names_the_field(build):
    sim = build()
    sim.hear(sim.state() | {"busy": "perhaps"})
    sim.settle()
    sim.restart()
    (alarm,) = sim.order("alarms")["items"]
    assert alarm["code"] == "crane_unreadable"
    assert "busy" in alarm["message"]
