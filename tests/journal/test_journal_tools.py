"""Export, verify, backup and restore, on the journal of a real run."""

import contextlib
import json
import shutil
import signal
import sqlite3
import time
from datetime import UTC, datetime

from asrsd._journal.verify import verify
from tests.support.live import wait_for

MIXED = "[mixed_loading]\nenabled = true\nhandling_s = 0.01"


def lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def test_a_live_run_verifies_and_replays_to_the_same_stock(live):
    wms = live.start(["A1", "A2"], columns=2, levels=1, storage="random", tables=MIXED)
    for n in range(10):
        assert (
            wms.request(id=f"s{n}", type="store", load=f"P{n}", sku=f"S{n % 2}", fill=0.5)["status"]
            == "completed"
        )
    shared = [row for row in live.json("ctl", "inventory") if row["pallet"] != row["load"]]
    assert len(shared) == 2
    wms.request(type="retrieve", load="nothing")
    wms.ask("pause")
    wms.request(id="withdrawn", type="retrieve", load="P0", until="accepted")
    wms.request(type="cancel", request="withdrawn")
    wms.request(id="open", type="retrieve", sku="S1", until="accepted")
    time.sleep(0.01)  # So that the period begins after that request, to the millisecond.
    midway = datetime.now(UTC).isoformat()
    live.kill_daemon()
    live.run()
    wms.ask("resume")
    wms.expect("event", request="open", status="completed")
    wms.request(id="last", type="retrieve", load="P8")
    left = {f"P{n}" for n in range(10)} - {"P1", "P8"}

    assert live.json("journal", "verify")["ok"]
    stream, stock, trace = (live.folder / name for name in ("stream.jsonl", "stock.csv", "trace.jsonl"))
    summary = live.json("export", "-o", stream, "--stock", stock)
    assert summary == {"requests": 12, "stock": 0, "left_out": {"rejected": 1, "cancelled": 1, "cancel": 1}}
    result = live.json("replay", stream, "--stock", stock, "--storage", "closest-open", "--trace", trace)
    assert (result["completed"], result["rejected"]) == (12, 0)
    stored, taken = (
        {row["load"] for row in lines(stream) if row["type"] == t} for t in ("store", "retrieve")
    )
    assert stored - taken == left == {row["load"] for row in wms.ask("inventory")["items"]}

    assert live.json("export", "-o", stream, "--stock", stock, "--since", midway)["stock"] == 10
    assert [(row["id"], row["load"]) for row in lines(stream)] == [("open", "P1"), ("last", "P8")]
    assert live.json("replay", stream, "--stock", stock)["completed"] == 2
    check_that_verify_finds_each_edit(live)


def check_that_verify_finds_each_edit(live):
    backup = live.json("ctl", "backup")["path"]
    edits = {
        "the commands": "UPDATE inputs SET commands = replace(commands, 'P3', 'P4')",
        "event 3,": "UPDATE events SET value = replace(value, 'completed', 'failed') WHERE seq = 3",
        "pallets P2": "UPDATE records SET value = replace(value, 'S0', 'S1') WHERE key = 'P2'",
        "the next input": "DELETE FROM inputs WHERE number = 20",
    }
    for what, statement in edits.items():
        edited = shutil.copy(backup, live.folder / "edited.sqlite3")
        with contextlib.closing(sqlite3.connect(edited)) as db, db:
            db.execute(statement)
        assert what in verify(edited).difference.what
    assert live.command("journal", "verify", edited).returncode == 1


def test_a_restored_backup_begins_an_epoch_and_holds_the_cranes_until_the_stock_is_confirmed(live):
    wms = live.start()
    old_epoch = wms.request(type="store", load="P1")["epoch"]
    backup = wms.ask("backup")["path"]
    slot = wms.request(type="store", load="P2")["slot"]
    assert "already running" in live.command("journal", "restore", backup).stderr
    live.kill_daemon(signal.SIGTERM)
    (junk := live.folder / "junk").write_text("not a journal")
    assert live.command("journal", "restore", junk).returncode == 1

    restored = live.json("journal", "restore", backup)
    assert (restored["loads"], verify(live.folder / restored["old_journal"] / "journal.sqlite3").events) == (
        1,
        6,
    )
    live.run()
    accepted = wms.request(type="store", load="P3", until="accepted")
    assert accepted["epoch"] == restored["epoch"] != old_epoch
    wait_for(lambda: wms.ask("status")["cranes"]["A1"]["held"] == ["journal_behind", "stock_unconfirmed"])
    assert len(wms.on("crane/A1/command")) == 2
    wms.ask("locate", load="P2", place=slot)
    wms.ask("confirm")
    assert wms.expect("event", load="P3", status="completed")["slot"] != slot
    assert {event["epoch"] for event in wms.ask("events")["items"]} == {restored["epoch"]}
    assert verify(live.folder / "state" / "journal.sqlite3").difference is None
