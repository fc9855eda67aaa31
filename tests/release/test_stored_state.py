"""What each release stored opens whole, and its work is finished. `mid_work.py` says what that was."""

import contextlib
import json
import signal
import sqlite3

import pytest

from asrsd._journal.schema import JournalError
from asrsd._journal.verify import verify
from tests.release.plant import RELEASES, UNKNOWN, Plant, saved, unpack
from tests.support.live import asrsd

every_release = pytest.mark.parametrize("release", RELEASES)
DELIVERED = {"A1-OUT": ["A1c", "A1a"], "A2-OUT": ["A2b"], "A4-OUT": ["A4a"], "A5-OUT": ["A5a", "A5b"]}
DELIVERED_TOO = {
    "B2-OUT": ["g1", "g3"],
    "B3-OUT": ["g2", "g4"],
    "C1-OUT": [UNKNOWN],
    "D1-IO": ["back", "next-back"],
}
NOTES = {
    "0.1.0": ("inherited 4, weight 2.0", "paired"),
    "0.2.0": ("hold 11, lot 6, expires 1, received 2, of 11", "proved"),
}
"""What the release's plugins say of a store, from their view and their saved memory."""


def check_that_nothing_is_lost(plant, answers):
    for op in ("inventory", "requests"):
        for then, now in zip(answers[op], plant.listed(op), strict=True):
            assert then.items() <= now.items()
    assert {alarm["id"] for alarm in answers["alarms"]} <= {alarm["id"] for alarm in plant.listed("alarms")}
    check_that_holds_and_blocks_stand(plant, answers)


def check_that_holds_and_blocks_stand(plant, answers):
    held = {item["load"]: item["hold"] for item in answers["inventory"] if "hold" in item}
    assert {item["load"]: item["hold"] for item in plant.listed("inventory", held=True)} == held
    blocked = plant.listed("blocked")
    assert {item["slot"] for item in blocked} == {item["slot"] for item in answers["blocked"]}
    for then in answers["blocked"]:
        assert then["reason"] in json.dumps([now for now in blocked if now["slot"] == then["slot"]])


def finish_the_work(plant, release):
    answers = saved("answers", release)
    plant.await_cranes()
    plant.until(plant.is_at_rest)
    plant.look_into_doubts()
    plant.peer.ask("resume")
    plant.scan("other-host")
    plant.scan("unscanned")
    if release != "0.1.0":
        plant.peer.request(type="cancel", request="store-taken-off")
    for request in (item["request"] for item in answers["requests"]):
        ended = plant.end_of(request)["status"]
        assert ended == ("cancelled" if request == "store-taken-off" else "completed"), request
    if release != "0.1.0":
        check_the_newer_work(plant)

    plant.check_the_books()
    delivered = {name: loads for name, loads in plant.floor["stations"].items() if loads}
    assert delivered == (DELIVERED if release == "0.1.0" else DELIVERED | DELIVERED_TOO)
    check_that_holds_and_blocks_stand(plant, answers)


def check_the_newer_work(plant):
    peer = plant.peer
    assert sorted(("g4", "g3", "g2"), key=lambda load: plant.end_of(f"retrieve-{load}")["seq"]) == [
        "g2",
        "g3",
        "g4",
    ]
    plant.until(lambda: peer.on("stock", change="moved", load="sooner"), "the second staging move")
    assert {plant.place_of(load).partition("-")[0] for load in ("soon", "sooner")} == {"near"}
    assert "out of the way" in json.dumps(peer.ask("explain", request="retrieve-next-back"))
    for product in "WOP":
        assert peer.request(type="retrieve", sku=product)["error"]["code"] == "no_stock"
    for slot in ("B1-L-007-01", "B1-L-007-02", "B1-L-008-01", "B1-L-008-02", "B1-R-008-01"):
        assert peer.request(type="move", load="freed-lot", slot=slot)["error"]["code"] == "slot_taken"


def check_that_verify_passes_what_this_version_wrote(live, release):
    assert live.kill_daemon(signal.SIGTERM) == 0
    found = verify(path := live.folder / "state/journal.sqlite3")
    assert found.difference is None
    assert {other.version for other in found.other_versions} <= {release}
    edit(path, "UPDATE events SET value = replace(value, 'completed', 'failed') WHERE load = 'third'")
    assert "event" in verify(path).difference.what


def edit(path, statement):
    with contextlib.closing(sqlite3.connect(path)) as db, db:
        assert db.execute(statement).rowcount


@every_release
def test_the_journal_opens_whole_and_its_work_is_finished(live, release):
    plant, answers = Plant.as_released(live, release), saved("answers", release)
    live.run()
    peer, last = plant.peer, answers["events"][-1]
    check_that_nothing_is_lost(plant, answers)
    assert peer.ask("events", since=last["seq"] - 3)["items"][:3] == answers["events"]
    assert {name: c["held"] for name, c in plant.cranes().items() if c["held"]} == {"A4": ["crane_rebooted"]}
    repeat = peer.request(id="store-cold", type="store", load="cold", station="A1-IN", tags=["cold"])
    assert (repeat["status"], repeat["epoch"]) == ("completed", last["epoch"])

    finish_the_work(plant, release)
    (cycle,) = peer.ask("explain", request="store-third")["cycles"]
    assert (cycle["storage_note"], cycle["routing_note"]) == NOTES[release]
    assert peer.ask("policy_rollback", kind="storage")["name"] == "dos-gbh"
    assert peer.ask("policy_rollback", kind="routing")["name"] == "milp"
    assert plant.end_of(plant.store("coming", "A1", sku="Sa"))["status"] == "completed"
    assert [alarm for alarm in plant.listed("alarms") if alarm["code"].startswith("policy")] == []
    check_that_verify_passes_what_this_version_wrote(live, release)


@every_release
def test_the_backup_is_restored_whole_and_its_work_is_finished(live, release):
    plant, answers = Plant.as_released(live, release), saved("answers", release)
    backup = unpack("backup.sqlite3", live.folder / "backup.sqlite3", release)
    before = backup.read_bytes()
    assert live.json("journal", "restore", backup)["open_requests"] == len(answers["requests"])
    assert backup.read_bytes() == before
    live.run()
    check_that_nothing_is_lost(plant, answers)
    assert all("stock_unconfirmed" in crane["held"] for crane in plant.cranes().values())
    finish_the_work(plant, release)
    check_that_verify_passes_what_this_version_wrote(live, release)


def test_each_old_hold_and_block_is_ended_only_by_whoever_gave_it(live):
    plant, answers = Plant.as_released(live, "0.2.0"), saved("answers", "0.2.0")
    live.run()
    peer, held = plant.peer, [item["load"] for item in answers["inventory"] if "hold" in item]

    def still_held():
        return {item["load"] for item in plant.listed("inventory", held=True)}

    def still_blocked():
        return {item["slot"] for item in plant.listed("blocked") if item["slot"].startswith("B1")}

    for load in held:
        assert peer.request(type="amend", load=load, hold=False)["status"] == "completed"
    assert still_held() == {load for load in held if load.startswith("o-")}
    peer.ask("release", sku="R", lot="L7")
    peer.ask("release", sku="P")
    assert still_held() == {"o-load", "o-amend", "o-over-wms"}
    for load in sorted(still_held()):
        peer.ask("release", load=load)
    assert still_held() == set()

    peer.ask("unblock", slots=["B1-*"])
    found = {"B1-L-007-01", "B1-L-007-02"}
    assert still_blocked() == found
    assert {f"slot_occupied:{slot}" for slot in found} <= {alarm["id"] for alarm in plant.listed("alarms")}
    peer.ask("unblock", slots=sorted(found))
    assert still_blocked() == set()


@every_release
def test_verify_names_the_other_version_where_its_inputs_rerun_differently(tmp_path, release):
    backup = unpack("backup.sqlite3", tmp_path / "backup.sqlite3", release)
    edit(backup, "UPDATE inputs SET commands = replace(commands, 'A1b', 'decided otherwise')")
    done = asrsd("journal", "verify", backup)
    assert (done.returncode, done.stderr) == (0, "")
    assert f"Another version, asrsd {release}, wrote inputs" in done.stdout
    assert "damaged" not in done.stdout


@every_release
def test_another_version_is_no_excuse_for_a_lost_input_or_a_lost_pallet(tmp_path, release):
    backup = unpack("backup.sqlite3", tmp_path / "backup.sqlite3", release)
    edit(backup, "DELETE FROM inputs WHERE number = 50")
    assert verify(backup).difference.what == "the next input"
    edit(backup, "DELETE FROM records WHERE kind = 'pallets' AND key = 'second'")
    with pytest.raises(JournalError, match="damaged"):
        verify(backup)
