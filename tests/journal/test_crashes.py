"""Crashes, a full disk, a wrong clock and failing policies."""

import json

import pytest

from asrsd._core.model.advice import CycleAnswer
from asrsd._core.model.request import StockItem
from tests.support.yard import MIXED

NEAR = "A1-L-001-01"


def test_accepted_work_resumes_unprompted_after_a_restart(build):
    yard = build()
    yard.crane.cut_off = True
    yard.wait(6)
    stores = [yard.send("store", f"P{n}") for n in range(3)]
    yard.crane.cut_off = False
    yard.restart()
    yard.run()
    assert [yard.end(store) for store in stores] == ["completed"] * 3


def test_what_was_saved_but_never_published_is_sent_after_a_crash(build):
    yard = build()
    yard.engine.submit(yard.engine.screen(b'{"id": "r", "type": "store", "load": "P1"}'))
    yard.engine.feed(yard.advise(yard.engine.questions.pop()))
    yard.writer.commit(yard.engine.take_batch().rows)
    yard.crash()
    assert [json.loads(each.payload)["status"] for each in yard.engine.unpublished()] == [
        "accepted",
        "started",
    ]
    yard.run()
    assert (yard.end("r"), [command.seq for command in yard.commands]) == ("completed", [1])


def test_a_repeated_request_or_order_changes_nothing_even_after_a_restart(build):
    yard = build()
    yard.send("store", "P1", id="r")
    yard.run()
    yard.order("pause", id="o")
    yard.order("resume")
    yard.restart()
    yard.send("store", "P1", id="r")
    yard.order("pause", id="o")
    assert yard.events[-1] == yard.events[-2]
    assert yard.condition() == "idle"
    assert yard.end(yard.send("store", "P2", id="r")) == "id_conflict"


def test_a_full_disk_accepts_nothing_and_the_site_resumes_when_there_is_room(build):
    yard = build()
    running = yard.send("store", "P1")
    yard.disk_full = True
    assert yard.end(yard.send("store", "P2", id="later")) == "try_later"
    yard.run()
    assert (yard.alarms(), yard.refusal("pause")) == (["disk_full:journal"], "try_later")
    assert (yard.end(running), len(yard.commands)) == ("started", 1)

    yard.disk_full = False
    yard.wait(1)
    yard.send("store", "P2", id="later")
    yard.run()
    assert (yard.end(running), yard.end("later"), yard.alarms()) == ("completed", "completed", [])
    assert [event["seq"] for event in yard.events if "seq" in event] == [1, 2, 3, 4, 5, 6]


def test_a_full_disk_never_calls_a_saved_request_unrecorded(build):
    yard = build()
    yard.send("store", "P1", id="saved")
    yard.disk_full = True
    yard.crane.finish_step()
    yard.hear(yard.state())
    for _ in ("in the batch that fails", "while the disk is full"):
        yard.events.clear()
        yard.send("store", "P1", id="saved")
        assert yard.end("saved") == "started"


def test_a_timer_that_is_due_when_the_disk_fills_publishes_nothing(build):
    shared = [StockItem(load, slot=NEAR, fill=0.5) for load in ("P1", "P2")]
    yard = build(["A1", "A2"], tables=MIXED, stock=shared)
    request = yard.send("retrieve", "P2")
    yard.run(2)
    yard.now_s += 5
    yard.order("pause", crane="A2")  # Saves a time at which the split is over, before a tick has said so.
    yard.disk_full = True
    yard.wait(3)
    assert yard.end(request) == "started"
    yard.disk_full = False
    yard.run()
    assert [event["status"] for event in yard.events] == ["accepted", "started", "completed"]


@pytest.mark.parametrize("jump_s", [-400 * 86_400, 400 * 86_400])
def test_a_jump_of_the_wall_clock_moves_no_timer_and_prunes_nothing(build, jump_s):
    yard = build()
    yard.send("store", "P1", id="r")
    yard.wall_s += jump_s
    yard.run()
    yard.restart()
    yard.wait(1)
    assert (yard.end("r"), yard.alarms(), len(yard.commands)) == ("completed", ["clock_jumped:clock"], 1)
    assert yard.end(yard.send("store", "P2", id="r")) == "id_conflict"


def test_a_burst_is_queued_while_a_policy_thinks_and_the_fallback_then_serves_it(build):
    yard = build()
    fall_back, yard.advise = yard.advise, lambda question: None
    stores = [yard.send("store", f"P{n}") for n in range(30)]
    assert {yard.end(store) for store in stores} == {"accepted"}
    yard.advise = fall_back
    yard.restart()
    yard.run(70)
    assert {yard.end(store) for store in stores} == {"completed"}


def test_no_crane_is_sent_for_a_load_in_another_aisle(build):
    yard = build(["A1", "A2"], stock=[("P1", "S", NEAR), ("P2", "S", "A2-L-001-01")])
    other = {"A1": "P2", "A2": "P1"}
    yard.advise = lambda q: CycleAnswer(q.crane, q.number, "bad", "bad", ((other[q.crane], None),), "A2-IO")
    yard.order("pause")
    requests = [yard.send("retrieve", "P1"), yard.send("retrieve", "P2")]
    yard.restart()
    yard.order("resume")
    yard.run()
    assert all(step.at.startswith(command.crane) for command in yard.commands for step in command.steps)
    assert [yard.end(request) for request in requests] == ["completed"] * 2
