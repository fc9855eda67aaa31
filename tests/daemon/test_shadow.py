"""Shadow mode. In the test site a column is 1 s away, a level 2 s, and a pick or drop takes 3 s."""

import os
import signal
from pathlib import Path

from asrsd._core.controller.inputs import BlockSlots
from asrsd._core.model.request import Load, Request
from asrsd._policy_host.loader import Choice, Folders
from asrsd._replay.shadow import Opening, ShadowService
from tests.support.belts import loop_site
from tests.support.live import wait_for
from tests.support.plugins import COUNTER, children, cue, is_alive, moody_source, write_plugin
from tests.support.sites import config


def copy_of(stock, aisles=("A1",), site=None):
    copy = ShadowService()
    for choice in (Choice("storage", "closest-open"), Choice("routing", "fcfs")):
        copy.load(choice, Folders(Path(), None))
    copy.stock([(slot, load, (Load(load, number=n),)) for n, (load, slot) in enumerate(stock.items(), 1)])
    opening = Opening(0.0, len(stock), {}, {}, {}, {}, 0)
    copy.start(site or config(aisles).layout, opening, {"storage": None, "routing": None})
    return copy


def test_a_load_that_is_in_another_aisle_in_the_copy_leaves_by_that_aisles_station():
    copy = copy_of({"P1": "A2-L-004-01"}, aisles=("A1", "A2"))
    copy.send(0, Request("r1", "retrieve", "P1", station="A1-IO"))
    figures = copy.figures(100)
    assert (figures["completed"], figures["refused"], figures["travel_s"]) == (1, 0, 8)


def test_a_load_that_visits_a_picker_stays_in_the_copy():
    copy = copy_of({"P1": "A2-L-004-01"}, site=loop_site())
    copy.send(0, Request("r1", "retrieve", "P1", station="PICK1"))
    copy.send(2000, Request("r2", "retrieve", "P1", station="SHIP"))
    figures = copy.figures(4000)
    assert (figures["completed"], figures["refused"]) == (2, 0)


def test_a_cancel_that_comes_too_late_for_the_copy_is_undone():
    copy = copy_of({"P1": "A1-L-004-01"})
    copy.send(0, Request("r1", "retrieve", "P1"))
    copy.send(0.5, Request("r2", "store", "P2"))
    copy.call_off(1, "r2", Request("undo r2", "retrieve", "P2"))  # Still on the conveyor.
    copy.call_off(1, "r1", Request("undo r1", "store", "P1"))  # Under way.
    copy.send(2, Request("r3", "retrieve", "P1"))
    figures = copy.figures(1000)
    # Out from column 4, back to column 1, and out again.
    assert (figures["travel_s"], figures["refused"], figures["unfinished"]) == (8 + 1 + 1, 0, 0)


def test_the_copy_keeps_the_live_cranes_pace_and_blocks():
    copy = copy_of({})
    copy.keep_pace(4.0)
    copy.order(0, BlockSlots(["A1-L-001*", "A1-R-001*"]))
    copy.send(0, Request("r1", "store", "P1"))
    figures = copy.figures(100)
    assert (figures["travel_s"], figures["wait_s"]["max"]) == (2, (3 + 2 + 3) / 4)


def completed(wms, jobs):
    def done():
        shadow = wms.ask("shadow_status")
        assert shadow["state"] == "running", shadow
        return shadow["active"]["completed"] == shadow["candidate"]["completed"] == jobs and shadow

    return wait_for(done, f"{jobs} jobs in both copies")


def test_a_candidate_is_compared_on_the_live_work_and_promoted_as_it_was_tried(live):
    write_plugin(live.folder, "counter", COUNTER)
    # The candidate starts only if it has the active policy's memory, and sees the stock in its slots.
    source = moody_source("storage").replace(
        'act("start")', 'assert saved["stored"] and self.view.racks["A1"].slot_of'
    )
    plugin = write_plugin(live.folder, "last", source + '    memory = "count"\n')
    wms = live.start(policy='plugin_dir = "plugins"', storage="counter")
    assert wms.ask("shadow_status") == {"state": "none"}
    assert wms.request(type="store", load="P1", sku="S1")["slot"] == "A1-L-001-01"
    wms.ask("pause")
    wms.request("accepted", id="open", type="retrieve", sku="S1")

    assert wms.ask("shadow_start", storage="last")["requests"] == 1
    wms.ask("resume")
    wms.expect("event", request="open", status="completed")
    completed(wms, 1)
    assert wms.request(type="retrieve", load="nothing")["status"] == "rejected"
    assert wms.request(type="store", load="P2")["slot"] == "A1-L-001-01"
    shadow = completed(wms, 2)
    # Both fetch P1 from column 1. Then P2 goes to column 1, or to column 10.
    assert (shadow["active"]["travel_s"], shadow["candidate"]["travel_s"]) == (2 + 1, 2 + 10)
    assert (shadow["travel_saved"], shadow["requests"], shadow["candidate"]["refused"]) == (-3, 2, 0)
    assert "The candidate travels 300.0% more a job." in live.command("ctl", "shadow", "status").stdout
    assert len({command["seq"] for command in wms.on("crane/A1/command")}) == 3

    assert wms.order("shadow_start", routing="fcsf")["error"]["message"].endswith("did you mean fcfs?")
    assert wms.ask("shadow_status")["state"] == "running"

    plugin.write_text("half an edit")
    assert wms.ask("shadow_promote")["state"] == "promoted"
    assert wms.request(type="store", load="P3")["slot"] == "A1-R-010-02"
    wait_for(lambda: len(children(live.daemon.pid)) == 2, "the copies to end")


def test_a_candidate_that_hangs_or_dies_troubles_nothing_live(live):
    plugin = write_plugin(live.folder, "moody", moody_source("routing"))
    wms = live.start(policy='plugin_dir = "plugins"')
    wms.ask("shadow_start", routing="moody")
    cue(plugin, "answer spawns")
    for n in range(5):
        event = wms.request(type="store", load=f"P{n}")
        assert wms.ask("explain", request=event["request"])["cycles"][0]["fallback"] is None
    noted = plugin.with_suffix(".child")
    child = int(wait_for(lambda: noted.exists() and noted.read_text(), "the candidate to hang"))
    assert wms.ask("shadow_status")["behind"] == 5

    (hung,) = [pid for pid in children(live.daemon.pid) if child in children(pid)]
    os.kill(hung, signal.SIGKILL)
    problem = wait_for(lambda: wms.ask("shadow_status")["problem"])
    assert problem.startswith("the candidate: its process ended by signal 9")
    assert not wms.order("shadow_promote")["ok"]
    assert wms.ask("status")["alarms"] == []
    wait_for(lambda: len(children(live.daemon.pid)) == 2 and not is_alive(child), "the copies to end")
