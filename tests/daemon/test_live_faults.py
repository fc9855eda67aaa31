"""Faults with real processes, a real broker and a disk that really refuses to write."""

import resource

from tests.support.live import asrsd, wait_for


def test_a_disk_that_refuses_writes_accepts_nothing_and_loses_nothing(live):
    peer = live.start()
    assert peer.request(type="store", load="P1")["status"] == "completed"
    limits = resource.prlimit(live.daemon.pid, resource.RLIMIT_FSIZE)
    resource.prlimit(live.daemon.pid, resource.RLIMIT_FSIZE, (1, limits[1]))

    second = {"id": "second", "type": "store", "load": "P2"}
    assert peer.request(**second)["error"]["code"] == "try_later"
    assert "cannot be written" in peer.alarm("disk_full")["message"]
    assert peer.order("pause")["error"]["code"] == "try_later"
    assert [item["load"] for item in peer.ask("inventory")["items"]] == ["P1"]

    resource.prlimit(live.daemon.pid, resource.RLIMIT_FSIZE, limits)
    wait_for(lambda: not peer.ask("status")["alarms"], "the alarm to end")
    peer.request(until="completed", **second)
    live.kill_daemon()
    live.run()
    assert [item["load"] for item in peer.ask("inventory")["items"]] == ["P1", "P2"]
    assert [event["seq"] for event in peer.ask("events")["items"]] == [1, 2, 3, 4, 5, 6]


def test_injected_faults_raise_their_alarms_and_a_hold_outlives_a_kill(live):
    live.write(columns=50, levels=5).broker.start()
    live.simulate("--fault", "slot-occupied", "--fault-every", 0.05, speed=50)
    live.run()
    peer = live.peer()
    store = peer.request(type="store", load="P1", until="accepted")
    assert f"is put into {peer.alarm('slot_occupied')['subject']}" in live.log("simulate")
    live.simulator.kill()
    peer.alarm("crane_offline")
    live.kill_daemon()

    # The new simulator is a crane that has rebooted, and whose fork is empty.
    live.simulate()
    live.run()
    wait_for(lambda: peer.ask("status")["cranes"]["A1"]["state"] == "held", "the hold")
    assert peer.ask("status")["cranes"]["A1"]["in_doubt"] == ["P1"]
    peer.ask("locate", load="P1", place="A1-IO")
    peer.expect("event", request=store["request"], status="completed")


def test_the_daemon_leaves_a_damaged_journal_as_it_is(live):
    live.write()
    journal = live.folder / "state" / "journal.sqlite3"
    journal.parent.mkdir()
    journal.write_bytes(b"SQLite format 3\0" + bytes(range(256)) * 40)
    before = journal.read_bytes()
    done = live.command("run")
    assert (done.returncode, journal.read_bytes()) == (1, before)
    assert "damaged" in done.stderr
    assert "Traceback" not in done.stderr


def test_opening_stock_that_cannot_be_saved_stops_the_start_and_loads_at_the_next(live):
    live.write(columns=200, levels=10).broker.start()
    stock = live.folder / "stock.csv"
    rows = (f"P{c}.{n},A1-L-{c:03}-{n:02}\n" for c in range(1, 201) for n in range(1, 11))
    stock.write_text("load,slot\n" + "".join(rows))

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, 200_000))

    done = asrsd("run", "--config", live.path, "--stock", stock, preexec_fn=small_disk)
    assert done.returncode == 1
    assert "the opening stock cannot be saved" in done.stderr
    live.run("--stock", stock)
    assert live.peer().ask("status")["loads"] == 2000
