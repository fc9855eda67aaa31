"""What release 0.1.0 stored opens whole, and its work is finished. `record.py` wrote the fixtures."""

import contextlib
import json
import signal
import sqlite3

import pytest

from asrsd._journal.schema import JournalError
from asrsd._journal.verify import verify
from tests.release.plant import FIXTURES, Plant, unpack
from tests.support.live import asrsd

ANSWERS = json.loads((FIXTURES / "answers.json").read_text())


def check_that_nothing_is_lost(peer):
    for op in ("inventory", "requests", "blocked"):
        for then, now in zip(ANSWERS[op], peer.ask(op)["items"], strict=True):
            assert then.items() <= now.items()
    assert {alarm["id"] for alarm in ANSWERS["alarms"]} <= {a["id"] for a in peer.ask("alarms")["items"]}


def finish_the_work(plant):
    plant.until(lambda: all(crane["online"] for crane in plant.peer.ask("status")["cranes"].values()))
    plant.peer.ask("locate", load="A4a", place="A4")
    for name, crane in plant.peer.ask("status")["cranes"].items():
        if "stock_unconfirmed" in crane["held"]:
            plant.peer.ask("confirm", crane=name)
    plant.peer.ask("resume")
    plant.scan("other-host")
    plant.scan("unscanned")
    for request in ANSWERS["requests"]:
        assert plant.end_of(request["request"])["status"] == "completed"

    record = {item["pallet"]: item["slot"] for item in plant.peer.ask("inventory")["items"]}
    assert record == {pallet: slot for slot, pallet in plant.floor["rack"].items()}
    delivered = {name: loads for name, loads in plant.floor["stations"].items() if loads}
    assert delivered == {
        "A1-OUT": ["A1c", "A1a"],
        "A2-OUT": ["A2b"],
        "A4-OUT": ["A4a"],
        "A5-OUT": ["A5a", "A5b"],
    }


def check_that_verify_passes_what_this_version_wrote(live):
    assert live.kill_daemon(signal.SIGTERM) == 0
    found = verify(path := live.folder / "state/journal.sqlite3")
    assert found.difference is None
    assert {other.version for other in found.other_versions} <= {"0.1.0"}
    edit(path, "UPDATE events SET value = replace(value, 'completed', 'failed') WHERE load = 'third'")
    assert "event" in verify(path).difference.what


def edit(path, statement):
    with contextlib.closing(sqlite3.connect(path)) as db, db:
        assert db.execute(statement).rowcount


def test_the_journal_opens_whole_and_its_work_is_finished(live):
    plant = Plant.as_released(live)
    live.run()
    peer, last = plant.peer, ANSWERS["events"][-1]
    check_that_nothing_is_lost(peer)
    assert peer.ask("events", since=last["seq"] - 3)["items"][:3] == ANSWERS["events"]
    assert peer.ask("status")["cranes"]["A4"]["held"] == ["crane_rebooted"]
    repeat = peer.request(id="store-cold", type="store", load="cold", station="A1-IN", tags=["cold"])
    assert (repeat["status"], repeat["epoch"]) == ("completed", last["epoch"])

    finish_the_work(plant)
    (cycle,) = peer.ask("explain", request="store-third")["cycles"]
    assert (cycle["storage_note"], cycle["routing_note"]) == ("inherited 4, weight 2.0", "paired")
    assert peer.ask("policy_rollback", kind="storage")["name"] == "dos-gbh"
    assert peer.ask("policy_rollback", kind="routing")["name"] == "milp"
    assert plant.end_of(plant.store("coming", "A1", sku="Sa"))["status"] == "completed"
    assert [alarm for alarm in peer.ask("alarms")["items"] if alarm["code"].startswith("policy")] == []
    check_that_verify_passes_what_this_version_wrote(live)


def test_the_backup_is_restored_whole_and_its_work_is_finished(live):
    plant = Plant.as_released(live)
    backup = unpack("backup.sqlite3", live.folder / "backup.sqlite3")
    before = backup.read_bytes()
    assert live.json("journal", "restore", backup)["open_requests"] == len(ANSWERS["requests"])
    assert backup.read_bytes() == before
    live.run()
    check_that_nothing_is_lost(plant.peer)
    assert "stock_unconfirmed" in plant.peer.ask("status")["cranes"]["A1"]["held"]
    # Two cranes end the commands that they had at the backup, and an operator records where the loads went.
    plant.until(lambda: not any(crane["state"]["busy"] for crane in plant.floor["cranes"].values()))
    plant.peer.ask("locate", load="lifted", place=plant.slot_of("lifted"))
    plant.peer.ask("locate", load="A2b", place="A2-OUT")
    finish_the_work(plant)
    check_that_verify_passes_what_this_version_wrote(live)


def test_verify_names_the_other_version_where_its_inputs_rerun_differently(tmp_path):
    backup = unpack("backup.sqlite3", tmp_path / "backup.sqlite3")
    edit(backup, "UPDATE inputs SET commands = replace(commands, 'A1b', 'decided otherwise')")
    done = asrsd("journal", "verify", backup)
    assert (done.returncode, done.stderr) == (0, "")
    assert "Another version, asrsd 0.1.0, wrote inputs" in done.stdout
    assert "damaged" not in done.stdout


def test_another_version_is_no_excuse_for_a_lost_input_or_a_lost_pallet(tmp_path):
    backup = unpack("backup.sqlite3", tmp_path / "backup.sqlite3")
    edit(backup, "DELETE FROM inputs WHERE number = 50")
    assert verify(backup).difference.what == "the next input"
    edit(backup, "DELETE FROM records WHERE kind = 'pallets' AND key = 'second'")
    with pytest.raises(JournalError, match="damaged"):
        verify(backup)
