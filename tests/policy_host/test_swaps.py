"""Changing the policies of a real daemon."""

import importlib.util
import json
import os
import signal
import subprocess
import sys
import zipfile

import pytest

from tests.support.live import wait_for
from tests.support.plugins import COUNTER, children, cue, is_alive, moody_source, write_plugin

PLUGINS = 'plugin_dir = "plugins"'
LAST_SLOT = "A1-R-010-02"


def store(wms, load):
    """The cycle that stored the load, as `explain` tells it, with the slot."""
    event = wms.request(type="store", load=load)
    assert event["status"] == "completed"
    return wms.ask("explain", request=event["request"])["cycles"][-1] | event


def running(wms, kind="storage"):
    return wms.ask("policy_list")[kind]["running"] or ""


def refusal(wms, name, kind="storage", **fields):
    error = wms.order("policy_set", kind=kind, name=name, **fields)["error"]
    assert error["code"] == "policy_refused"
    return error["message"]


def test_a_swap_is_explained_refused_with_reasons_and_rolled_back(live):
    write_plugin(live.folder, "last", moody_source("storage"))
    router = write_plugin(live.folder, "first", moody_source("routing"))
    write_plugin(live.folder, "future", COUNTER + "    api_version = 2\n")
    wms = live.start(policy=PLUGINS, routing="first")

    assert live.json("ctl", "policy", "set", "storage", "last")["earlier"] == ["closest-open"]
    cycle = store(wms, "P1")
    assert (cycle["slot"], cycle["offers"]) == (LAST_SLOT, [{"slot": LAST_SLOT, "price_s": 7.0}])
    assert (cycle["storage"][:8], cycle["storage_note"]) == ("last 1 (", "the last slot")
    assert (cycle["routing"][:9], cycle["gap"], cycle["fallback"]) == ("first 1 (", 0.25, None)

    cue(router, "answer raises")
    cycle = store(wms, "P2")
    assert (cycle["slot"], cycle["storage"][:4], cycle["routing"]) == ("A1-L-010-02", "last", None)
    assert cycle["fallback"].startswith("the routing policy gave no answer: routing policy first: ValueError")
    cue(router, None)

    refused = live.command("ctl", "policy", "set", "storage", "future")
    assert refused.returncode == 1
    assert "storage policy future is for plugin API 2, and this asrsd has API 1" in refused.stderr
    assert 'unknown field "depht"' in refusal(wms, "last", options={"depht": 1})
    assert "did you mean last?" in refusal(wms, "lats")
    assert wms.ask("status")["policies"] == {"storage": "last", "routing": "first"}

    assert wms.ask("policy_rollback", kind="storage")["name"] == "closest-open"
    assert store(wms, "P3")["slot"] == "A1-L-001-01"
    assert "no earlier" in wms.order("policy_rollback", kind="storage")["error"]["message"]
    wait_for(lambda: len(children(live.daemon.pid)) == 2, "the old workers to be reaped")


def test_an_edit_that_keeps_failing_gives_way_to_the_code_before_it_even_after_a_restart(live):
    plugin = write_plugin(live.folder, "mine", COUNTER)
    wms = live.start(["A1", "A2"], policy=PLUGINS, storage="mine")
    good = running(wms)
    store(wms, "P1")
    plugin.write_text(moody_source("storage", version="2"))
    live.daemon.send_signal(signal.SIGHUP)
    wait_for(lambda: running(wms).startswith("mine 2"), "SIGHUP to load the edit")

    cue(plugin, "answer cheats")
    cycle = store(wms, "P2")  # Two faults: its station, and its slot.
    assert (cycle["storage"], cycle["routing"]) == (None, None)
    assert cycle["fallback"].startswith("the storage policy gave no answer")
    assert wms.ask("explain", request=cycle["request"])["entry"] == {"policy": "the fallback"}
    assert wms.ask("policy_list")["storage"]["faults"] == 2
    store(wms, "P3")
    assert "its earlier version is back" in wms.alarm("policy_reverted")["message"]
    # It knows what it had saved, and perhaps P3, which was stored while it started.
    stored = int(store(wms, "P4")["storage_note"].removesuffix(" stored, 4 here"))
    assert stored in (1, 2)

    assert live.kill_daemon(signal.SIGTERM) == 0
    live.run()
    cycle = store(wms, "P5")
    assert (cycle["storage"], cycle["storage_note"]) == (good, f"{stored + 1} stored, 5 here")
    assert wms.ask("policy_list")["storage"]["from_journal"]


def test_the_daemon_answers_during_a_hang_and_nothing_of_the_plugin_outlives_it(live):
    plugin = write_plugin(live.folder, "mine", moody_source("storage"))
    wms = live.start(policy=f"{PLUGINS}\ndeadline_s = 600")
    wms.ask("policy_set", kind="storage", name="mine")
    cue(plugin, "answer spawns")
    wms.request("accepted", id="r1", type="store", load="P1")
    noted = plugin.with_suffix(".child")
    child = int(wait_for(lambda: noted.exists() and noted.read_text(), "the plugin's child"))
    assert wms.ask("status")["open_requests"] == 1

    doomed = [child, *children(live.daemon.pid)]
    assert sum(map(is_alive, doomed)) == 3
    live.kill_daemon()
    wait_for(lambda: not any(map(is_alive, doomed)), "the workers and the child to end", 10)

    # The choice has survived. Under the usual deadline, its hang now costs that and no more.
    cue(plugin, "answer hangs")
    live.write(policy=PLUGINS).run()
    assert wms.expect("event", request="r1", status="completed")["slot"] == "A1-L-001-01"
    fallback = wms.ask("explain", request="r1")["cycles"][0]["fallback"]
    assert fallback == "the storage policy gave no answer: the deadline of 1 s passed"
    assert "so closest-open is back" in wms.alarm("policy_reverted")["message"]
    assert store(wms, "P2")["storage"].startswith("closest-open")


def test_a_package_installed_later_is_swapped_in_and_sighup_follows_the_site_file(live):
    if importlib.util.find_spec("pip") is None:
        pytest.skip("pip is not installed")
    packages = live.folder / "packages"
    packages.mkdir()
    live.write().broker.start()
    live.simulate()
    live.run(env=os.environ | {"PYTHONPATH": str(packages)})
    wms = live.peer()
    assert "acme" not in wms.ask("policy_list")["storage"]["available"]

    install = [sys.executable, "-m", "pip", "--isolated", "install", "--no-index", "--target", packages]
    subprocess.run([*install, "--disable-pip-version-check", wheel(live.folder)], check=True)
    assert wms.ask("policy_list")["storage"]["available"]["acme"] == "acme-slots"
    wms.ask("policy_set", kind="storage", name="acme")
    assert store(wms, "P1")["slot"] == LAST_SLOT

    live.write(routing="single")
    live.daemon.send_signal(signal.SIGHUP)
    wait_for(lambda: running(wms, "routing").startswith("single"), "SIGHUP to follow the site file")
    assert wms.ask("status")["policies"] == {"storage": "acme", "routing": "single"}
    assert not [line for line in map(json.loads, live.log().splitlines()) if line["level"] == "error"]


def wheel(folder):
    path, info = folder / "acme_slots-1.0-py3-none-any.whl", "acme_slots-1.0.dist-info"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("acme_slots.py", moody_source("storage"))
        archive.writestr(f"{info}/METADATA", "Metadata-Version: 2.1\nName: acme-slots\nVersion: 1.0\n")
        archive.writestr(f"{info}/WHEEL", "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n")
        archive.writestr(f"{info}/entry_points.txt", "[asrsd.storage]\nacme = acme_slots:Moody\n")
        archive.writestr(f"{info}/RECORD", "")
    return path
