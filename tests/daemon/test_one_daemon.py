"""One daemon commands a site, whatever folder a second one starts from."""

import json
import shutil
import signal
import subprocess

import pytest

from tests.support.live import ASRSD, PATIENCE_S, wait_for
from tests.support.secure import SecureBroker


@pytest.fixture
def start_elsewhere(live):
    """Starts a daemon with the same site file in a folder of its own."""
    processes = []

    def start(name="second"):
        (folder := live.folder / name).mkdir(exist_ok=True)
        shutil.copy(live.path, folder)
        with (live.folder / f"{name}.log").open("wb") as log:
            processes.append(subprocess.Popen([*ASRSD, "run", "--config", folder / "site.toml"], stderr=log))
        return processes[-1]

    yield start
    for process in processes:
        process.kill()
        process.wait()


def test_a_daemon_on_a_copy_of_the_state_refuses_and_disturbs_nothing(live, start_elsewhere):
    peer = live.start()
    peer.request(type="store", load="P1", until="completed")
    shutil.copytree(live.folder / "state", live.folder / "second/state")
    first = peer.expect("status", online=True)

    assert start_elsewhere().wait(PATIENCE_S) == 1
    assert first["instance"] in live.log("second") and "Traceback" not in live.log("second")
    assert peer.request(type="retrieve", load="P1")["seq"] == 6
    assert {(status["online"], status.get("instance")) for status in peer.on("status")} == {
        (True, first["instance"])
    }
    assert live.peer(["status"]).expect("status") == first
    assert live.log().count('"ready"') == 1


def test_a_daemon_on_an_empty_folder_refuses_under_the_shipped_access_rules(live, start_elsewhere):
    live.broker = broker = SecureBroker(live.folder / "secure")
    lines = [
        f"{key} = {json.dumps(value, default=str)}" for key, value in broker.by_password("daemon").items()
    ]
    live.path.write_text(live.write().path.read_text().replace(f"port = {broker.port}", "\n".join(lines)))
    broker.start()
    live.spawn("run")
    wait_for(lambda: '"ready"' in live.log(), "the daemon")
    assert start_elsewhere().wait(PATIENCE_S) == 1
    assert "another asrsd" in live.log("second")
    assert live.log().count('"ready"') == 1


def test_of_two_that_wait_for_the_broker_together_one_stays(live, start_elsewhere):
    live.write()
    daemons = {name: start_elsewhere(name) for name in ("one", "other")}
    for name in daemons:
        wait_for(lambda name=name: live.log(name).count("policy in place") == 2, "the policies")
    live.broker.start()
    (loser,) = wait_for(lambda: [name for name in daemons if daemons[name].poll() is not None], "one to stop")
    assert daemons.pop(loser).returncode == 1
    assert '"ready"' not in live.log(loser)
    ((winner, process),) = daemons.items()
    peer = live.peer()
    assert peer.expect("status", online=True)["instance"] in live.log(winner)
    assert peer.ask("status")["site"] == "test" and process.poll() is None


def test_a_status_left_by_a_dead_daemon_stops_nobody_and_a_late_will_is_corrected(live):
    live.write().broker.start()
    peer = live.peer()
    stale = {"online": True, "instance": "dead", "time": "2020-01-01T00:00:00.000Z"}
    peer.publish("status", stale, retain=True).wait_for_publish()
    live.run()
    status = peer.expect("status", online=True, version=peer.ask("status")["version"])
    assert status["instance"] != "dead"

    peer.publish("status", {"online": False}, retain=True)
    wait_for(lambda: peer.on("status", **status)[1:], "the status to be published again")
    assert live.peer(["status"]).expect("status") == status


def test_a_frozen_daemon_that_was_replaced_stops_when_it_wakes(live, start_elsewhere):
    live.write().broker.start()
    live.run()
    peer = live.peer()
    live.daemon.send_signal(signal.SIGSTOP)
    second = start_elsewhere()
    wait_for(lambda: '"ready"' in live.log("second"), "the second daemon")
    live.daemon.send_signal(signal.SIGCONT)
    assert live.daemon.wait(PATIENCE_S) == 1
    assert peer.ask("status")["epoch"] in live.log("second") and second.poll() is None
    assert live.log("second").count('"ready"') == 1


def test_a_daemon_of_the_first_release_is_found_by_a_query(live):
    live.write().broker.start()
    old = live.peer(["query"])
    old.publish("status", {"online": True, "version": "0.1.0"}, retain=True).wait_for_publish()
    second = live.spawn("run")
    old.publish(
        "answer", {"id": old.expect("query")["id"], "ok": True, "result": {"items": [], "next": None}}
    )
    assert second.wait(PATIENCE_S) == 1
    assert "0.1.0" in live.log()
