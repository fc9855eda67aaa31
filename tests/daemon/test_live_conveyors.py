"""A daemon and the simulator's conveyors, on a real broker."""

from tests.support.belts import LOOP
from tests.support.live import wait_for


def test_a_pallet_comes_in_is_picked_from_and_is_shipped_through_a_kill(live, tmp_path):
    (source := tmp_path / "loop.toml").write_text(LOOP)
    live.copy(source).broker.start()
    peer = live.peer(["event", "reply", "conveyor/+/state"])
    live.simulate("--pickers", "--scanner", "L9", speed=200)
    live.run()
    peer.expect("conveyor/front/state", online=True)
    assert peer.request(type="store", load="P1", station="DOCK")["status"] == "completed"
    peer.request("accepted", id="pick", type="retrieve", load="P1", station="PICK2")
    live.kill_daemon()
    live.run()
    peer.expect("event", request="pick", status="completed")
    peer.expect("event", type="done", status="completed")
    assert peer.request(type="retrieve", load="P1", station="SHIP")["status"] == "completed"
    assert peer.on("conveyor/front/state")[-1]["points"]["L9"]["label"] == "P1"

    assert live.command("ctl", "close", "l3", "a2-in").stdout.startswith("Closed the segment")
    assert peer.order("open", point="L3", to="A2-IN")["ok"]
    assert not peer.order("close", point="nowhere")["ok"]
    assert live.json("check", "--broker")["broker"]["conveyors"]["front"]["answers"]
    peer.publish("conveyor/front/state", {"boot": 1, "tick": 1, "points": {}})
    assert "points.DOCK: is missing" in peer.alarm("conveyor_unreadable")["message"]
    live.simulator.kill()
    wait_for(lambda: not peer.on("conveyor/front/state")[-1].get("online", True), "the will")
    verified = live.command("journal", "verify")
    assert verified.returncode == 0, verified.stdout + verified.stderr
