"""The `stock` topic has the guarantees of events."""

import contextlib
import json
import sqlite3

from asrsd._core.controller.inputs import Hold, Locate, Restored
from asrsd._journal.engine import DAY_S
from asrsd._journal.verify import verify
from asrsd._messages.stock import StockMessage

SLOTS = [f"A1-L-{column:03}-01" for column in range(1, 6)]


def told(changes):
    return [(change["number"], change["change"], change["load"], change.get("slot")) for change in changes]


def test_each_correction_is_told_and_numbered_without_gaps_across_a_restart(build):
    sim = build(stock=[("P1", "S", SLOTS[0])])
    sim.order("locate", load="P1", place=SLOTS[1])
    sim.order("locate", load="P2", place=SLOTS[2], sku="T")
    sim.restart()
    sim.order("locate", load="P1", place="missing")
    sim.order("locate", load="P2", place="gone")
    expected = [
        (1, "moved", "P1", SLOTS[1]),
        (2, "found", "P2", SLOTS[2]),
        (3, "missing", "P1", None),
        (4, "gone", "P2", None),
    ]
    assert (told(sim.stock_changes), sim.events) == (expected, [])
    assert sim.stock_changes[1]["sku"] == "T"
    assert sim.order("stock_changes", since=1)["items"] == sim.stock_changes[1:]
    for change in sim.stock_changes:
        assert StockMessage.model_validate(change).model_fields_set == change.keys()


def test_a_change_that_could_not_be_saved_is_never_told_and_leaves_no_gap(build):
    sim = build(stock=[("P1", "S", SLOTS[0])])
    sim.disk_full = True
    assert sim.refusal("locate", load="P1", place=SLOTS[1]) == "try_later"
    sim.disk_full = False
    sim.wait(2)
    sim.order("locate", load="P1", place=SLOTS[2])
    assert told(sim.stock_changes) == [(1, "moved", "P1", SLOTS[2])]


def test_after_a_crash_unpublished_events_and_changes_are_sent_in_the_order_they_happened(build):
    sim = build(stock=[("P1", "S", SLOTS[0])])
    sim.order("pause")
    sim.engine.feed(Locate("P1", SLOTS[1]))
    sim.submit(b'{"id": "r", "type": "retrieve", "load": "P1"}')
    sim.engine.feed(Locate("P1", "gone"))
    batch = sim.engine.take_batch()
    sim.writer.commit(batch.rows)
    sim.crash()
    assert sim.engine.unpublished() == batch.messages
    messages = [json.loads(message.payload) for message in batch.messages]
    assert [message.get("change") or message["status"] for message in messages[:2]] == ["moved", "accepted"]
    for index, message in enumerate(messages):
        if "change" in message:
            assert message["after_seq"] == sum("seq" in earlier for earlier in messages[:index])


def test_a_new_epoch_counts_from_one_again(build):
    sim = build(stock=[("P1", "S", SLOTS[0])])
    sim.order("locate", load="P1", place=SLOTS[1])
    sim.order("locate", load="P1", place=SLOTS[2])
    sim.engine.feed(Restored("new"))
    sim.engine.feed(Locate("P1", SLOTS[3]))
    sim.writer.commit(sim.engine.take_batch().rows)
    sim.crash()
    sim.commits.resend()
    page = sim.order("stock_changes")
    assert (page["epoch"], told(page["items"])) == ("new", [(1, "moved", "P1", SLOTS[3])])
    assert sim.stock_changes[2:] == page["items"]


def test_a_recall_is_paged_and_in_the_end_pruned(build):
    slots = [f"A1-L-{column:03}-{level:02}" for column in range(1, 121) for level in range(1, 6)]
    sim = build(columns=120, levels=5, stock=[(f"P{n}", "S", slot) for n, slot in enumerate(slots)])
    sim.engine.feed(Hold("recall", sku="S"))
    sim.wait(12)
    items, page = [], {"next": 0}
    while page["next"] is not None:
        page = sim.order("stock_changes", since=page["next"])
        assert len(page["items"]) < 600
        items += page["items"]
    assert [(item["number"], item["hold"]) for item in items] == [(n, "recall") for n in range(1, 601)]

    sim.now_s += 100 * DAY_S
    sim.wait(3)
    sim.order("locate", load="P0", place="gone")
    assert told(sim.order("stock_changes")["items"]) == [(601, "gone", "P0", None)]


def test_verify_compares_the_stock_changes(build):
    sim = build(stock=[("P1", "S", SLOTS[0])])
    for slot in SLOTS[1:]:
        sim.order("locate", load="P1", place=slot)
    assert verify(sim.path).difference is None
    with contextlib.closing(sqlite3.connect(sim.path)) as db, db:
        db.execute("DELETE FROM stock_changes WHERE number = 2")
    assert verify(sim.path).difference.what.startswith("stock change 2")
