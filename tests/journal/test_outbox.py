"""Each sender gets its own answer, and each consumer keeps its own place."""

import json

from asrsd._core.controller.inputs import Restored
from asrsd._core.model.request import Request
from asrsd._messages.outgoing import Sender

STOCK = [("P1", "S", "A1-L-001-01")]


def ask(sim, answers, id, load):
    sim.engine.submit(Request(id, "store", load), None, Sender(answers.append))


def said(messages):
    fields = [json.loads(message.payload) for message in messages]
    return [each.get("change") or each.get("error", {}).get("code") or each["status"] for each in fields]


def test_a_sender_is_answered_after_the_commit_and_no_consumer_hears_the_answer(build):
    sim, answers = build(), []
    sim.order("pause")
    for load in ("P1", "P1", "P2"):
        ask(sim, answers, "r", load)
    assert not answers
    sim.settle()
    assert said(answers) == ["accepted", "accepted", "id_conflict"]
    assert [event["status"] for event in sim.events] == ["accepted"]


def test_every_sender_of_a_lost_batch_is_answered_from_what_is_on_disk(build):
    sim, answers = build(), []
    sim.order("pause")
    sim.send("store", "P1", id="saved")
    sim.disk_full = True
    for id, load in [("lost", "P2"), ("lost", "P3"), ("saved", "P1"), ("saved", "P4")]:
        ask(sim, answers, id, load)
    sim.settle()
    assert said(answers) == ["try_later", "try_later", "accepted", "id_conflict"]


def test_a_consumer_begins_when_it_joins_and_keeps_its_place_apart_from_the_broker(build):
    sim = build(stock=STOCK)
    sim.order("pause")
    sim.send("store", "early")
    sim.engine.cursors.join("hook", sim.engine.state.header)
    sim.send("store", "P2")
    sim.order("locate", load="P1", place="A1-L-002-01")
    sim.send("retrieve", "unknown")
    sim.engine.published(sim.engine.unpublished("hook", 1)[0].seq, "event", "hook")
    sim.engine.save_published()
    sim.settle()
    sim.restart()
    assert said(sim.engine.unpublished("hook")) == ["moved", "unknown_load"]
    assert said(sim.engine.unpublished("hook", 1)) == ["moved"]
    assert sim.engine.unpublished() == []


def test_a_new_epoch_moves_a_consumer_that_is_not_running(build):
    sim = build(stock=STOCK)
    sim.engine.cursors.join("hook", sim.engine.state.header)
    sim.order("locate", load="P1", place="A1-L-002-01")
    sim.engine.published(1, "stock", "hook")
    sim.send("retrieve", "unknown")
    sim.restart()
    sim.engine.feed(Restored("new"))
    sim.order("locate", load="P1", place="A1-L-003-01")
    assert said(sim.engine.unpublished("hook")) == ["moved"]


def test_the_place_that_a_released_journal_keeps_for_the_broker_holds(build):
    sim = build(stock=STOCK)
    for slot in ("A1-L-002-01", "A1-L-003-01"):
        sim.send("retrieve", "unknown")
        sim.order("locate", load="P1", place=slot)
    rows = sim.engine.take_batch().rows
    rows.settings = {"published": "1", "published stock": "1"}
    sim.writer.commit(rows)
    sim.crash()
    assert [(each.kind, each.seq) for each in sim.engine.unpublished()] == [("event", 2), ("stock", 2)]
