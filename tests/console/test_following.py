"""Each alarm's remedy, followed to the letter in a browser against the simulated floor.

Afterwards no alarm, request or block is left, and the record has just what the racks have.
"""

import re

import pytest
from playwright.sync_api import expect

from asrsd._core.controller.inputs import Restored
from asrsd._core.model.alarms import AlarmCode, alarm_id
from asrsd._core.model.request import StockItem
from asrsd_sim._floor import Equipment
from tests.support.console import press, turn_to
from tests.support.engine_sim import MIXED
from tests.support.sites import SCANNER, TWO_ENDS

TIMEOUTS = "[timeouts]\nstep_alarm_s = 12\nwait_alarm_s = 25\n"
SCANNED = TWO_ENDS.replace('"input"', '"input", scanner = true')
STOCK = [(f"P{n}", f"S{n}", f"A1-L-{(n + 1) // 2:03}-0{2 - n % 2}") for n in range(1, 21)]
SLOT = {load: slot for load, _, slot in STOCK}
SHARED = [StockItem(load, load, "A1-L-009-01", fill=0.5) for load in ("P1", "P2")]
SITES = {
    "cranes": {"stations": TWO_ENDS, "stock": STOCK},
    "slots": {"stations": TWO_ENDS, "stock": STOCK},
    "conveyors": {"stations": SCANNED, "stock": STOCK},
    "labels": {"stations": TWO_ENDS, "stock": STOCK, "equipment": Equipment(readers=frozenset({"A1"}))},
    "splits": {"stations": SCANNER, "stock": SHARED, "tables": MIXED},
}
TO_CLEAR = ("crane_unreadable", "policy_fault", "policy_reverted", "clock_jumped", "database_went_back")
OFF_THE_FLOOR = {"webhook_behind", "database_away", "running_alone"}
OFF_THE_FLOOR |= {"standby_absent", "standby_behind", "standby_unfit"}
"""These are mended on other computers, and end by themselves. The page has nothing to press."""
NOT_FOLLOWED = {"conveyor_offline", "conveyor_unreadable", "segment_stopped", "no_way", "pallet_late"}
NOT_FOLLOWED |= {"pallet_in_doubt", "fork_out_of_service"}
"""The sites here have no conveyor loop and one fork, so no browser follows these remedies."""
CASES = {name: [] for name in SITES}


def follows(site, *codes):
    return lambda case: CASES[site].append((case, codes))


class Operator:
    def __init__(self, page, served):
        self.page, self.do, self.read = page, served.do, set()
        self.panel, self.dialog = page.get_by_label("Alarms", exact=True), page.get_by_role("dialog")

    def __getattr__(self, name):
        """The simulator's own methods, called in its thread."""
        found = self.do(lambda sim: getattr(sim, name))
        return (lambda *args, **more: self.do(lambda _: found(*args, **more))) if callable(found) else found

    def reads(self, code, subject, words):
        """The alarm, which says these words."""
        alarm = self.panel.locator(f'li[data-key="{alarm_id(code, subject)}"]')
        expect(alarm).to_contain_text(re.compile(words))
        if not alarm.locator("details[open]").count():
            alarm.locator("summary").click()
        self.read.add(code)
        return alarm

    def gives(self, within, label, verb, **typed):
        press(within, label)
        for name, text in typed.items():
            self.dialog.locator(f"[name={name}]").fill(text)
        press(self.dialog, verb)
        expect(self.dialog).to_be_hidden()

    def says_where(self, load):
        """Look for it on the floor, and give the answer that names its place."""
        place = self.do(lambda sim: sim.floor.place_of(load))
        question = self.panel.get_by_role("group", name=f"Where is {load}?")
        question.wait_for()
        offered = [
            text for text in question.get_by_role("button").all_inner_texts() if text.endswith(f" {place}")
        ]
        if offered or place is None:
            self.gives(question, offered[0] if offered else "It has left the site", "Record")
        else:
            self.gives(question, "Somewhere else…", "Record", place=place)

    def takes_away(self, load):
        self.do(lambda sim: sim.floor.pick_up(load))

    def unblocks_all(self):
        side = self.page.get_by_label("Blocked slots")
        while blocks := self.order("blocks")["items"]:
            self.gives(side.locator(f'[data-key="{blocks[-1]["id"]}"]'), "Unblock…", "Unblock")

    def clears(self, alarm):
        press(alarm, "Clear")
        expect(alarm).to_be_hidden()


@follows("cranes", "crane_offline", "crane_not_automatic", "crane_stalled", "request_waiting")
def a_crane_is_out_and_comes_back(op):
    op.order("pause")
    op.crane.cut_off = True
    op.wait(7)
    op.reads("crane_offline", "A1", "Check the crane's power")
    expect(op.page.get_by_label("Cranes")).to_contain_text("A1 offline, paused")
    op.crane.cut_off = False
    op.order("resume")
    op.wait(1)
    op.retrieve("P1")
    op.wait(14)
    op.reads("crane_stalled", "A1", "switch it to manual and back")
    op.crane.set_mode("manual")
    op.wait(30)
    op.reads("request_waiting", "A1", "Deal with what they wait for")
    op.reads("crane_not_automatic", "A1", "put it in automatic")
    op.crane.set_mode("automatic")


@follows("cranes", "command_unanswered")
def a_command_is_withdrawn(op):
    op.do(lambda sim: setattr(sim, "deaf", True))
    op.retrieve("P2")
    op.wait(12)
    press(op.reads("command_unanswered", "A1", "Resume the crane"), "Withdraw and pause")
    expect(op.page.get_by_label("Cranes")).to_contain_text("paus")
    op.do(lambda sim: setattr(sim, "deaf", False))
    op.run(20)
    press(op.page.get_by_label("Aisle A1"), "Resume")
    expect(op.page.get_by_role("status")).to_contain_text("Resumed")


@follows("cranes", "crane_rebooted", "fork_mismatch")
def a_crane_restarts_and_loses_its_load(op):
    op.retrieve("P3")
    op.crane.finish_step()
    op.crane.reboot(2)
    op.report()
    op.reads("crane_rebooted", "A1", "say where each pallet is")
    op.says_where("P3")
    op.run(5)
    op.crane.fork = "FOUND"
    op.report()
    op.gives(op.reads("fork_mismatch", "A1", "Look at the fork"), "Enter its label…", "Record", load="FOUND")


@follows("cranes", "crane_error", "journal_behind", "stock_unconfirmed")
def a_held_crane_is_released(op):
    op.retrieve("P4")
    op.crane.busy, op.crane.error = False, "E417"
    op.report()
    alarm = op.reads("crane_error", "A1", "Say where its pallets are, then release it")
    op.says_where("P4")
    op.gives(alarm, "Release the crane…", "Release")
    op.run(5)
    op.crane.seq += 3
    op.report()
    op.gives(op.reads("journal_behind", "A1", "Check the aisle"), "Release the crane…", "Release")
    op.do(lambda sim: sim.engine.feed(Restored("beef")))
    op.report()
    op.gives(op.reads("stock_unconfirmed", "A1", "Cancel the requests"), "Release the crane…", "Release")


@follows("cranes", *TO_CLEAR)
def what_has_passed_is_cleared(op):
    for code in TO_CLEAR:
        op.do(lambda sim, code=code: sim.engine.notice(AlarmCode(code), "it", "as it was told"))
    for code in TO_CLEAR:
        op.clears(op.reads(code, "it", "lear this alarm"))


@follows("cranes", "disk_full")
def the_disk_is_freed(op):
    op.do(lambda sim: setattr(sim, "disk_full", True))
    op.retrieve("P5")
    op.reads("disk_full", "journal", "Free space")
    op.do(lambda sim: setattr(sim, "disk_full", False))


@follows("slots", "slot_empty", "load_missing", "slot_occupied")
def a_pallet_stands_in_the_wrong_slot(op):
    op.crane.rack["A1-R-001-01"] = op.crane.rack.pop(SLOT["P20"])
    op.retrieve("P20")
    op.run(3)
    op.bring("NEW")
    op.run(6)
    alarm = op.reads("slot_occupied", "A1-R-001-01", "record it, then unblock")
    op.reads("load_missing", "P20", "Look for it")
    op.gives(alarm, "Record the load…", "Record", load="P20")
    op.gives(alarm, "Unblock…", "Unblock")
    op.gives(op.reads("slot_empty", SLOT["P20"], "really empty"), "Unblock…", "Unblock")


@follows("slots", "sensor_suspect")
def a_sensor_is_mended(op):
    op.crane.sensor_stuck = "empty"
    for load in ("P1", "P2", "P3"):
        op.retrieve(load)
        op.run(2)
    alarm = op.reads("sensor_suspect", "A1", "mend the sensor")
    op.crane.sensor_stuck = None
    op.gives(alarm, "The sensor was wrong…", "Take it back")


@follows("slots", "count_short")
def a_count_overlooks_five_loads_and_rightly_lacks_one(op):
    lacked = [f"P{n}" for n in range(4, 10)]
    op.takes_away("P9")
    op.order("reconcile", missing=lacked)
    op.reads("count_short", "stock", "say where it is")
    expect(op.page.get_by_label("The last hour")).to_contain_text(f"{len(op.rack()) - 5} loads, 6 missing")
    for load in lacked:
        op.says_where(load)


@follows("slots", "position_missing", "sequence_broken", "held_load_left")
def a_truck_goes_wrong(op):
    op.retrieve("P10", group="truck", position=2)
    op.run(30)
    op.gives(op.reads("position_missing", "truck", "skip the position"), "Skip the position…", "Skip")
    op.run(5)
    op.retrieve(sku="S11", group="truck", position=1)
    op.order("hold", load="P11", reason="glass")
    op.run(5)
    alarm = op.reads("sequence_broken", "truck", "against its loading list")
    alarm.get_by_role("link", name="What has come out").click()
    rows = op.page.get_by_role("table", name="Ended requests").locator("tbody tr")
    expect(rows).to_contain_text([re.compile("truck, no. 1.*P11"), re.compile("truck, no. 2.*P10")])
    op.clears(alarm)
    op.clears(op.reads("held_load_left", "P11", "Stop the load"))
    turn_to(op.page, "Floor")


@follows("conveyors", "unexpected_load")
def two_labels_cannot_be_read(op):
    op.floor.unreadable.update(("U1", "U2"))
    for load in ("U1", "U2"):
        op.bring(load)
    op.run(10)
    assert op.came_out() == ["U1", "U2"]
    alarm = op.reads(
        "unexpected_load", "A1-IN", r"unknown-\d+.*taken to A1-OUT.*unknown-\d+.*taken to A1-OUT"
    )
    op.gives(alarm, "It is U1", "Cancel the request")
    op.takes_away("U2")
    op.floor.unreadable.clear()
    op.put_on("U2", "A1-IN")
    op.clears(alarm)


@follows("conveyors", "station_empty", "order_in_doubt", "station_full")
def a_pallet_is_lifted_off_and_an_output_is_full(op):
    op.order("pause")
    op.bring("LIFTED")
    op.takes_away("LIFTED")
    op.order("resume")
    op.run(2)
    op.reads("station_empty", "A1-IN", "Has LIFTED been taken away")
    op.bring("NEXT")
    op.run(2)
    op.gives(op.reads("order_in_doubt", "A1-IN", "Is it LIFTED"), "It is off the conveyor", "Record")
    op.crane.full.add("A1-OUT")
    op.retrieve("P1")
    op.run(5)
    op.reads("station_full", "A1-OUT", "Clear the station")
    op.crane.full.clear()


@follows("conveyors", "no_slot", "fork_stuck")
def no_slot_is_left(op):
    op.order("pause")
    op.bring("LATE")
    op.order("block", slots=["A1-*"])
    op.order("resume")
    op.run(6)
    turned_away = op.reads("no_slot", "LATE", "Take the load from the output")
    op.crane.fork = "FOUND"
    op.report()
    op.order("locate", load="FOUND", place="A1")
    op.reads("fork_stuck", "A1", "unblock a slot")
    op.unblocks_all()
    op.clears(turned_away)


@follows("labels", "load_in_doubt")
def a_wrong_pallet_is_put_down_at_the_output(op):
    op.crane.rack.update({SLOT["P1"]: "P2", SLOT["P2"]: "P1"})
    request = op.retrieve("P1")
    op.run(4)
    assert op.came_out() == ["P2"]
    alarm = op.reads("load_in_doubt", "A1", "picked up P2.*put it down at A1-OUT: stop it there")
    expect(alarm).not_to_contain_text("fork")
    op.says_where("P2")
    op.says_where("P1")
    op.run(5)
    assert (op.end(request), op.came_out()) == ("completed", ["P2", "P1"])


@follows("splits", "pallet_not_back", "conveyor_stuck")
def a_split_pallet_is_late_and_has_no_slot(op):
    op.order("block", slots=["A1-*"])
    op.retrieve("P2")
    op.run(5)
    op.do(lambda sim: setattr(sim, "now_s", sim.now_s + 610))
    op.run(2)
    op.reads("pallet_not_back", "P1", "scan the pallet")
    op.do(lambda sim: sim.floor.send_back("A1-IO", "P1"))
    op.send("arrive", "P1", station="A1-IO")
    op.reads("conveyor_stuck", "A1-IO", "Unblock a slot")
    op.unblocks_all()


def test_every_alarm_has_a_case_or_is_listed_as_having_none():
    followed = {code for cases in CASES.values() for _, codes in cases for code in codes}
    assert followed == set(AlarmCode) - OFF_THE_FLOOR - NOT_FOLLOWED


@pytest.mark.parametrize("name", SITES)
def test_following_the_page_leaves_the_books_true_and_nothing_open(simulated, page, name):
    served = simulated(**SITES[name] | {"tables": TIMEOUTS + SITES[name].get("tables", "")})
    page.goto(served.console.link)
    for case, codes in CASES[name]:
        case(op := Operator(page, served))
        op.run(12)
        left = op.alarms(), op.order("requests")["items"], op.order("blocks")["items"]
        assert (case.__name__, op.read, *left) == (case.__name__, set(codes), [], [], [])
        assert (op.record(), op.order("status")["missing_loads"]) == (op.rack(), 0)
