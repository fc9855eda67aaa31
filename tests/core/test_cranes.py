"""A crane stops, falls silent, reboots or says something odd, and its messages go astray."""

import pytest

NEAR, FAR = "A1-L-001-01", "A1-L-009-01"


@pytest.mark.parametrize("mode", ["manual", "fault"])
@pytest.mark.parametrize("steps_done", [0, 1, 2, 3])
def test_a_crane_carries_on_from_where_it_left_automatic(build, mode, steps_done):
    yard = build(stock=[("P1", "S", FAR)])
    yard.order("pause")
    requests = [yard.send("store", "P2"), yard.send("retrieve", "P1")]
    yard.order("resume")
    yard.run(steps_done)
    yard.crane.set_mode(mode)
    yard.run()
    yard.restart()
    assert (yard.alarms(), yard.condition(), len(yard.commands)) == (["crane_not_automatic:A1"], mode, 1)

    yard.crane.set_mode("automatic")
    yard.run()
    assert [yard.end(request) for request in requests] == ["completed", "completed"]
    assert yard.record() == yard.rack() == {"P2": NEAR}
    assert yard.alarms() == []


def test_a_spell_in_manual_that_no_state_showed_is_still_dealt_with(build):
    yard = build()
    store = yard.send("store", "P1")
    yard.crane.finish_step()
    yard.crane.set_mode("manual")
    yard.crane.set_mode("automatic")
    yard.restart()
    assert [(step.do, step.at) for step in yard.commands[-1].steps] == [("drop", NEAR)]
    yard.run()
    assert yard.end(store) == "completed"


def test_a_silent_crane_is_offline_and_avoided_until_its_next_state(build):
    yard = build(["A1", "A2"], stock=[("P1", "S", NEAR), ("P2", "S", "A2-L-001-01")])
    yard.crane.cut_off = True
    yard.wait(6)
    yard.restart()
    assert (yard.condition(), yard.alarms()) == ("offline", ["crane_offline:A1"])
    store, by_product = yard.send("store", "P3"), yard.send("retrieve", sku="S")
    by_load = yard.send("retrieve", "P1")
    yard.run()
    assert (yard.last(store)["station"], yard.last(by_product)["load"]) == ("A2-IO", "P2")
    assert [yard.end(request) for request in (store, by_product, by_load)] == ["completed"] * 2 + ["accepted"]

    yard.crane.cut_off = False
    yard.run()
    assert (yard.end(by_load), yard.alarms()) == ("completed", [])


def test_requests_that_come_before_any_state_after_a_restart_avoid_the_aisle_that_was_out(build):
    yard = build(["A1", "A2"], stock=[("P1", "S", NEAR), ("P2", "S", "A2-L-001-01")])
    yard.crane.cut_off = True
    yard.wait(6)
    yard.crash()
    store, by_product = yard.send("store", "P3"), yard.send("retrieve", sku="S")
    assert (yard.last(store)["station"], yard.last(by_product)["load"]) == ("A2-IO", "P2")
    assert yard.commands == []


def test_the_oldest_load_goes_first_whichever_crane_reports_first_after_a_restart(build):
    yard = build(["A1", "A2"], stock=[("P1", "S", NEAR), ("P2", "S", "A2-L-001-01")])
    yard.crash()
    yard.hear(yard.state("A2"), "A2")
    assert yard.last(yard.send("retrieve", sku="S"))["load"] == "P1"


def test_a_reboot_while_idle_needs_nobody_and_its_old_states_are_ignored(build):
    yard = build()
    yard.send("store", "P1")
    yard.run()
    late = yard.state() | {"loaded": True}
    yard.crane.reboot(7)
    yard.report()
    yard.restart()
    yard.hear(late)
    request = yard.send("retrieve", "P1")
    yard.run()
    assert (yard.commands[-1].boot, yard.commands[-1].seq) == (7, 1)
    assert (yard.end(request), yard.alarms()) == ("completed", [])


@pytest.mark.parametrize(("steps_done", "place"), [(0, "A1-IO"), (1, "A1"), (2, NEAR)])
def test_a_reboot_in_mid_command_holds_the_crane_and_the_slot_until_the_load_is_located(
    build, steps_done, place
):
    yard = build(["A1", "A2"])
    store = yard.send("store", "P1", station="A1-IO")
    for _ in range(steps_done):
        yard.crane.finish_step()
    yard.crane.reboot(7)
    yard.report()
    yard.restart()
    elsewhere = yard.send("store", "P2")
    yard.run()
    assert (yard.condition(), yard.end(store), yard.end(elsewhere)) == ("held", "started", "completed")
    assert yard.order("status")["cranes"]["A1"]["free_slots"] == 39
    assert yard.refusal("clear", alarm="crane_rebooted") == "crane_held"

    yard.order("locate", load="P1", place=place)
    yard.run()
    assert (yard.end(store), yard.alarms()) == ("completed", [])
    assert yard.record() == yard.rack()


def test_a_late_state_of_an_unseen_boot_does_not_cost_the_true_boot_its_numbering(build):
    yard = build()
    yard.send("store", "P1")
    yard.run()
    yard.hear(yard.state() | {"boot": 99, "seq": 0, "done": 0})
    yard.settle()
    yard.restart()
    yard.run()
    request = yard.send("retrieve", "P1")
    yard.run()
    assert (yard.commands[-1].boot, yard.commands[-1].seq) == (1, 2)
    assert (yard.end(request), yard.alarms()) == ("completed", [])


def test_a_load_on_the_fork_that_the_record_lacks_holds_the_crane(build):
    yard = build()
    yard.crane.fork = "stray"
    yard.report()
    yard.restart()
    store = yard.send("store", "P1")
    yard.run()
    assert (yard.alarms(), yard.commands) == (["fork_mismatch:A1"], [])
    assert yard.refusal("confirm") == "fork_mismatch"

    yard.order("locate", load="stray", place="A1")
    yard.run()
    assert yard.end(store) == "completed"
    assert yard.record() == yard.rack()


def test_an_unknown_error_keeps_the_reservation_until_an_operator_confirms(build):
    yard = build(stock=[("P1", "S", NEAR)])
    request = yard.send("retrieve", "P1")
    yard.crane.busy, yard.crane.error = False, "drive_overheated"
    yard.run()
    yard.restart()
    assert yard.alarms() == ["crane_error:A1"]
    assert yard.end(yard.send("retrieve", "P1")) == "load_reserved"
    assert yard.refusal("cancel", request=request) == "already_started"

    yard.order("confirm", crane="A1")
    yard.run()
    assert (yard.end(request), yard.alarms()) == ("completed", [])


def test_a_crane_ahead_of_the_journal_is_held_until_at_rest_and_numbering_goes_on_above_it(build):
    yard = build()
    yard.crane.seq, yard.crane.busy = 41, True
    yard.report()
    yard.restart()
    yard.send("store", "P1")
    assert yard.alarms() == ["journal_behind:A1"]
    assert yard.refusal("confirm") == "crane_busy"

    yard.crane.busy = False
    yard.report()
    yard.order("confirm")
    assert [command.seq for command in yard.commands] == [42]


def test_a_step_that_never_ends_is_an_alarm_until_it_does(build):
    yard = build(tables="[timeouts]\nstep_alarm_s = 20.0")
    yard.send("store", "P1")
    yard.wait(21)
    yard.restart()
    assert yard.alarms() == ["crane_stalled:A1"]
    yard.run(1)
    assert yard.alarms() == []


def test_an_unanswered_command_is_repeated_with_back_off_and_can_be_withdrawn(build):
    yard = build(stock=[("P1", "S", NEAR)])
    yard.deaf = True
    request = yard.send("retrieve", "P1")
    yard.wait(20)
    assert yard.commands == [yard.commands[0]] * 5  # At 0, 1, 3, 7 and 15 s.
    yard.restart()
    assert yard.alarms() == ["command_unanswered:A1"]

    yard.order("withdraw", crane="A1")
    assert (yard.commands[-1].seq, yard.commands[-1].steps) == (1, ())
    assert yard.refusal("cancel", request=request) == "already_started"
    yard.deaf = False
    yard.wait(5)
    yard.order("cancel", request=request)
    assert (yard.end(request), yard.alarms(), yard.record()) == ("abandoned", [], {"P1": NEAR})


def test_a_command_that_outruns_its_withdrawal_ends_by_what_the_crane_did(build):
    yard = build(stock=[("P1", "S", NEAR)])
    yard.deaf = True
    request = yard.send("retrieve", "P1")
    yard.order("withdraw", crane="A1")
    assert yard.end(yard.send("cancel", request=request)) == "already_started"
    yard.restart()
    yard.crane.receive(yard.commands[0])
    yard.run()
    assert (yard.end(request), yard.record()) == ("completed", {})


def test_a_crane_whose_position_is_a_little_off_is_not_sent_to_dwell_for_ever(build):
    yard = build(crane='dwell = "input"')
    true_state = yard.state
    yard.state = lambda name="A1": true_state(name) | {"column": 3}
    yard.run()
    assert [[step.do for step in command.steps] for command in yard.commands] == [["move"]]


def test_timeouts_are_settings(build):
    yard = build(tables="[timeouts]\ncommand_repeat_s = 30.0\ncommand_alarm_s = 60.0")
    yard.deaf = True
    yard.send("store", "P1")
    yard.wait(29)
    assert (len(yard.commands), yard.alarms()) == (1, [])
    yard.wait(1)
    assert len(yard.commands) == 2


def test_lost_repeated_and_reordered_states_end_a_request_once(build):
    yard = build()
    store = yard.send("store", "P1")
    yard.crane.finish_step()
    picked = yard.state()
    yard.crane.finish_step()
    dropped = yard.state()
    for state in (dropped, picked, dropped):
        yard.hear(state)
        yard.settle()
        yard.crash()
    yard.run()
    assert [event["status"] for event in yard.events] == ["accepted", "started", "completed"]
    assert (yard.last(store)["slot"], yard.alarms(), len(yard.commands)) == (NEAR, [], 1)


def test_an_unreadable_state_is_an_alarm_that_names_the_field(build):
    yard = build()
    yard.hear(yard.state() | {"busy": "perhaps"})
    yard.settle()
    yard.restart()
    (alarm,) = yard.order("alarms")["items"]
    assert alarm["code"] == "crane_unreadable"
    assert "busy" in alarm["message"]
