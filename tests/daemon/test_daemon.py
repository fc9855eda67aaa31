"""The daemon as a process, on a real broker."""

import json
import signal

from tests.support.live import wait_for


def test_a_load_goes_in_and_comes_out(live):
    wms = live.start()
    stored = wms.request(id="r1", type="store", load="P1", sku="S1")
    assert (stored["status"], stored["station"], stored["slot"]) == ("completed", "A1-IO", "A1-L-001-01")
    assert [(row["load"], row["sku"], row["slot"]) for row in live.json("ctl", "inventory")] == [
        ("P1", "S1", "A1-L-001-01")
    ]
    assert wms.request(id="r2", type="retrieve", sku="S1")["load"] == "P1"

    events = wms.on("event")
    assert [event["seq"] for event in events] == [1, 2, 3, 4, 5, 6]
    assert [event["status"] for event in events] == ["accepted", "started", "completed"] * 2
    assert [event["accepted_seq"] for event in events] == [1, 1, 1, 4, 4, 4]
    first = wms.on("crane/A1/command")[0]
    assert first["steps"] == [
        {"do": "pick", "at": "A1-IO", "load": "P1", "column": 0, "level": 1},
        {"do": "drop", "at": "A1-L-001-01", "load": "P1", "side": "L", "column": 1, "level": 1},
    ]
    status = live.json("ctl", "status")
    assert (status["policies"], status["alarms"]) == ({"storage": "closest-open", "routing": "fcfs"}, [])
    assert wms.ask("explain", request="r1")["cycles"][0]["fallback"] is None

    assert live.kill_daemon(signal.SIGTERM) == 0
    wms.expect("status", online=False)
    logged = [json.loads(line) for line in live.log().splitlines()]
    assert any(line.get("request") == "r1" and line["event"] == "completed" for line in logged)


def test_it_waits_for_a_broker_and_outlives_one(live):
    live.write()
    daemon = live.spawn("run")
    wait_for(lambda: "waiting for the broker" in live.log())
    for _ in range(2):
        live.broker.start()
        peer = live.peer()
        wait_for(lambda: peer.publish("control", {"id": "o", "op": "status"}) and peer.on("reply"))  # noqa: B023
        assert peer.expect("status", online=True)["epoch"]
        live.broker.kill()
    daemon.terminate()
    assert daemon.wait(30) == 0


def test_a_second_daemon_on_the_state_folder_is_refused(live):
    live.write().broker.start()
    live.run()
    second = live.command("run")
    assert second.returncode == 1
    assert f"process {live.daemon.pid}" in second.stderr
    assert live.peer().ask("status")["loads"] == 0


def test_requests_sent_while_it_is_down_or_unsaved_at_a_kill_come_again(live):
    live.write(columns=60).broker.start()
    live.run()
    wms = live.peer()
    live.daemon.send_signal(signal.SIGSTOP)
    for n in range(100):
        wms.publish("request", {"id": f"r{n}", "type": "store", "load": f"P{n}"}).wait_for_publish()
    live.daemon.send_signal(signal.SIGCONT)
    wms.expect("event", request="r0")
    live.kill_daemon()
    wms.expect("status", online=False)
    wms.publish("request", {"id": "r100", "type": "store", "load": "P100"})
    live.run()
    wms.expect("event", request="r100")
    wait_for(lambda: len({event["request"] for event in wms.on("event", status="accepted")}) == 101)
    assert {event["request"]: event["seq"] for event in wms.on("event")} == {
        f"r{n}": n + 1 for n in range(101)
    }


def test_retained_requests_and_orders_are_ignored(live):
    live.write().broker.start()
    peer = live.peer()
    peer.publish("request", {"id": "old", "type": "store", "load": "P0"}, retain=True)
    peer.publish("control", {"id": "old", "op": "drain"}, retain=True).wait_for_publish()
    live.run()
    assert peer.request(type="store", load="P1", until="accepted")["seq"] == 1
    assert peer.ask("status")["draining"] is False


def test_bad_messages_on_every_topic_leave_it_working(live):
    wms = live.start()
    bad = [
        b"",
        b"\xff\xfe",
        b"[]",
        b"{" * 50_000,
        b"[" * 60_000,
        b" " * 2_000_000,
        b'{"id": 1e999}',
        b'{"id":"\\ud800"}',
    ]
    for payload in bad:
        for topic in ("request", "control", "crane/A1/state", "crane/nobody/state"):
            wms.publish(topic, payload)
    assert wms.request(type="store", load="P1")["status"] == "completed"
    assert len(wms.on("event", status="invalid")) == len(bad)
    wait_for(lambda: len(wms.on("reply", ok=False)) == len(bad))
    assert wms.alarm("crane_unreadable")["subject"] == "A1"


def test_opening_stock_is_loaded_once(live):
    stock = live.folder / "stock.csv"
    stock.write_text("load,sku,slot\n007,S1,A1-R-004-02\n008,S1,A1-L-001-01\n")
    live.write().broker.start()
    live.simulate("--stock", stock)
    live.run("--stock", stock)
    assert live.json("ctl", "retrieve", "--sku", "S1")["load"] == "007"
    live.kill_daemon(signal.SIGTERM)
    live.run("--stock", stock)
    assert [row["load"] for row in live.json("ctl", "inventory")] == ["008"]


def test_an_operator_works_the_site_from_the_command_line(live):
    peer = live.start()

    def ctl(*words, exits=0):
        done = live.command("ctl", *words)
        assert done.returncode == exits, done.stderr
        return done.stdout + done.stderr

    ctl("block", "A1-L-001-*", "--reason", "bent beam")
    assert "slot A1-R-001-01" in ctl("store", "[b]P1", "--sku", "S1", "--id", "s1")
    assert "bent beam" in ctl("blocked")
    assert "closest-open" in ctl("explain", "s1")
    assert "unknown_load" in ctl("retrieve", "P9", exits=1)
    ctl("pause", "A1")
    peer.request(id="m1", type="move", load="[b]P1", slot="A1-L-005-02", until="accepted")
    assert "m1" in ctl("requests")
    assert "paused" in ctl("status")
    ctl("cancel", "m1")
    ctl("locate", "[b]P1", "A1-L-009-01")
    assert "[b]P1: slot A1-L-009-01" in ctl("history", "[b]P1")
    assert "no crane A7" in ctl("resume", "A7", exits=1)
    assert [event["status"] for event in live.json("ctl", "events", "--since", "4")] == [
        "accepted",
        "cancelled",
    ]


def test_ctl_says_when_no_daemon_answers(live):
    live.write()
    assert "cannot reach the broker" in live.command("ctl", "status").stderr
    live.broker.start()
    silent = live.command("ctl", "status", "--timeout", "0.2")
    assert (silent.returncode, "no answer from the daemon" in silent.stderr) == (1, True)
