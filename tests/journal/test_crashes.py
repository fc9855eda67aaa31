"""Crashes, a full disk, a wrong clock and failing policies."""

import json

import pytest

from asrsd._core.model.advice import CycleAnswer
from asrsd._core.model.request import StockItem
from tests.support.engine_sim import MIXED

NEAR = "A1-L-001-01"


def test_accepted_work_resumes_unprompted_after_a_restart(build):
    sim = build()
    sim.crane.cut_off = True
    sim.wait(6)
    stores = [sim.send("store", f"P{n}") for n in range(3)]
    sim.crane.cut_off = False
    sim.restart()
    sim.run()
    assert [sim.end(store) for store in stores] == ["completed"] * 3


def test_what_was_saved_but_never_published_is_sent_after_a_crash(build):
    sim = build()
    sim.submit(b'{"id": "r", "type": "store", "load": "P1"}')
    sim.engine.feed(sim.advise(sim.engine.questions.pop()))
    sim.writer.commit(sim.engine.take_batch().rows)
    sim.crash()
    assert [json.loads(each.payload)["status"] for each in sim.engine.unpublished()] == [
        "accepted",
        "started",
    ]
    sim.run()
    assert (sim.end("r"), [command.seq for command in sim.commands]) == ("completed", [1])


def test_a_repeated_request_or_order_changes_nothing_even_after_a_restart(build):
    sim = build()
    sim.send("store", "P1", id="r")
    sim.run()
    sim.order("pause", id="o")
    sim.order("resume")
    sim.restart()
    sim.send("store", "P1", id="r")
    sim.order("pause", id="o")
    assert sim.events[-1] == sim.events[-2]
    assert sim.condition() == "idle"
    assert sim.end(sim.send("store", "P2", id="r")) == "id_conflict"


def test_a_full_disk_accepts_nothing_and_the_site_resumes_when_there_is_room(build):
    sim = build()
    running = sim.send("store", "P1")
    sim.disk_full = True
    assert sim.end(sim.send("store", "P2", id="later")) == "try_later"
    sim.run()
    assert (sim.alarms(), sim.refusal("pause")) == (["disk_full:journal"], "try_later")
    assert (sim.end(running), len(sim.commands)) == ("started", 1)

    sim.disk_full = False
    sim.wait(1)
    sim.send("store", "P2", id="later")
    sim.run()
    assert (sim.end(running), sim.end("later"), sim.alarms()) == ("completed", "completed", [])
    assert [event["seq"] for event in sim.events if "seq" in event] == [1, 2, 3, 4, 5, 6]


def test_a_full_disk_never_calls_a_saved_request_unrecorded(build):
    sim = build()
    sim.send("store", "P1", id="saved")
    sim.disk_full = True
    sim.crane.finish_step()
    sim.hear(sim.state())
    for _ in ("in the batch that fails", "while the disk is full"):
        sim.events.clear()
        sim.send("store", "P1", id="saved")
        assert sim.end("saved") == "started"


def test_a_timer_that_is_due_when_the_disk_fills_publishes_nothing(build):
    shared = [StockItem(load, slot=NEAR, fill=0.5) for load in ("P1", "P2")]
    sim = build(["A1", "A2"], tables=MIXED, stock=shared)
    request = sim.send("retrieve", "P2")
    sim.run(2)
    sim.now_s += 5
    sim.order("pause", crane="A2")  # Saves a time at which the split is over, before a tick has said so.
    sim.disk_full = True
    sim.wait(3)
    assert sim.end(request) == "started"
    sim.disk_full = False
    sim.run()
    assert [event["status"] for event in sim.events] == ["accepted", "started", "completed"]


@pytest.mark.parametrize("jump_s", [-400 * 86_400, 400 * 86_400])
def test_a_jump_of_the_wall_clock_moves_no_timer_and_prunes_nothing(build, jump_s):
    sim = build()
    sim.send("store", "P1", id="r")
    sim.wall_s += jump_s
    sim.run()
    sim.restart()
    sim.wait(1)
    assert (sim.end("r"), sim.alarms(), len(sim.commands)) == ("completed", ["clock_jumped:clock"], 1)
    assert sim.end(sim.send("store", "P2", id="r")) == "id_conflict"


def test_a_burst_is_queued_while_a_policy_thinks_and_the_fallback_then_serves_it(build):
    sim = build()
    fall_back, sim.advise = sim.advise, lambda question: None
    stores = [sim.send("store", f"P{n}") for n in range(30)]
    assert {sim.end(store) for store in stores} == {"accepted"}
    sim.advise = fall_back
    sim.restart()
    sim.run(70)
    assert {sim.end(store) for store in stores} == {"completed"}


def test_no_crane_is_sent_for_a_load_in_another_aisle(build):
    sim = build(["A1", "A2"], stock=[("P1", "S", NEAR), ("P2", "S", "A2-L-001-01")])
    other = {"A1": "P2", "A2": "P1"}
    sim.advise = lambda q: CycleAnswer(q.crane, q.number, "bad", "bad", ((other[q.crane], None),), "A2-IO")
    sim.order("pause")
    requests = [sim.send("retrieve", "P1"), sim.send("retrieve", "P2")]
    sim.restart()
    sim.order("resume")
    sim.run()
    assert all(step.at.startswith(command.crane) for command in sim.commands for step in command.steps)
    assert [sim.end(request) for request in requests] == ["completed"] * 2


def test_a_question_that_shares_a_lost_batch_is_answered_from_what_was_saved(build):
    sim = build()
    sim.submit(b'{"id": "r", "type": "store", "load": "P1"}')
    sim.disk_full = True
    status = sim.order("status")
    assert (status["open_requests"], [alarm["code"] for alarm in status["alarms"]]) == (0, ["disk_full"])
