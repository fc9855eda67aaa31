"""Each alarm that holds a crane, cleared in a real browser by an operator with no shell."""

import contextlib
import itertools

from playwright.sync_api import expect

from asrsd._console.remedies import remedy
from asrsd._core.controller.inputs import Restored
from asrsd._core.model.alarms import HOLDS, Alarm, AlarmCode
from tests.support.console import Console, add_user, press, sign_in
from tests.support.engine_sim import EngineSim
from tests.support.live import free_port, wait_for
from tests.support.sites import TWO_ENDS


class HandCrane:
    """A crane that reports only what the test tells it to."""

    def __init__(self, peer):
        self._peer, self._ticks = peer, itertools.count(1000)
        self.state = {"online": True, "boot": 1, "mode": "automatic", "seq": 0, "done": 0, "busy": False}
        self.state |= {"loaded": False, "error": None, "column": 0, "level": 1}

    def report(self, **changes):
        self.state |= changes
        self._peer.publish("crane/A1/state", self.state | {"tick": next(self._ticks)})

    def take(self, **changes):
        """Wait for the next command, answer it so, and give its steps."""
        command = self._peer.expect("crane/A1/command", boot=self.state["boot"], seq=self.state["seq"] + 1)
        self.report(**{"seq": command["seq"], "done": 0, "error": None} | changes)
        return command["steps"]


def test_every_alarm_has_a_remedy_that_needs_no_shell(build):
    state = build().engine.state
    for code in AlarmCode:
        said = remedy(state, Alarm(code, "A1", "", 0.0))
        assert not any(word in said["remedy"] for word in ("asrsd ctl", "asrsd plugin", "{}")), code
        assert said["buttons"] or code not in HOLDS


def test_an_operator_clears_each_alarm_that_holds_a_crane(live, page):
    port, state = free_port(), live.folder / "state"
    state.mkdir()
    stock = [(f"P{n}", None, f"A1-L-00{n}-01") for n in range(1, 8)]
    with contextlib.closing(EngineSim(state, stations=TWO_ENDS, stock=stock)) as restored:
        restored.engine.feed(Restored("beef"))
        restored.settle()
    listening = f'port = {port}\nhost_names = ["pc"]'
    live.write(stations=TWO_ENDS, console=listening, tables="[timeouts]\ncrane_silent_s = 600").broker.start()
    add_user(live.path, "night", "operator")
    live.run()
    console, peer = Console.of(live.folder, port), live.peer()
    crane, alarms, dialog = HandCrane(peer), page.get_by_label("Alarms"), page.get_by_role("dialog")
    crane.report()
    page.goto(console.address)
    expect(page.locator("#notices")).to_contain_text("Sign in to see this site")
    expect(page.locator("main")).to_be_hidden()
    sign_in(page, console, "night")

    def give(label, verb, within=alarms):
        press(within, label)
        press(dialog, verb)
        expect(dialog).to_be_hidden()

    def answer(load, place):
        give(place, "Record", alarms.get_by_role("group", name=f"Where is {load}?"))

    def released():
        expect(alarms.locator("li.stop")).to_have_count(0)
        assert peer.ask("status")["cranes"]["A1"]["held"] == []

    def place_of(load):
        return peer.ask("history", load=load)["now"]["place"]

    # The journal was restored from a backup.
    alarms.get_by_role("link", name="Stock list").click()
    expect(page.get_by_role("table", name="Stock").get_by_role("row")).to_have_count(1 + len(stock))
    give("Release the crane…", "Release")
    released()
    page.get_by_role("link", name="Floor").click()

    # A pallet that nobody knows is on the fork. The crane cannot be released until it has a name,
    # and then no slot can take it.
    peer.ask("block", slots=["A1-*"])
    crane.report(loaded=True)
    press(alarms, "Release the crane…")
    press(dialog, "Release")
    expect(dialog).to_contain_text("correct the record first")
    press(dialog, "Close")
    press(alarms, "Enter its label…")
    dialog.get_by_label("Load", exact=True).fill("FOUND")
    press(dialog, "Record")
    expect(dialog).to_be_hidden()
    expect(alarms).to_contain_text("nowhere to put its load")
    press(alarms, "Show the load")
    give("Retrieve…", "Retrieve", page.get_by_label("Search result"))
    (step,) = crane.take(done=1, loaded=False)
    assert (step["load"], step["at"]) == ("FOUND", "A1-OUT")
    released()
    peer.ask("unblock", slots=["A1-*"])

    # The crane restarts in the middle of a retrieval, and has picked the load.
    peer.request("accepted", id="out-1", type="retrieve", load="P1")
    crane.take(busy=True)
    crane.report(boot=2, seq=0, busy=False, loaded=True)
    asked = alarms.get_by_role("group", name="Where is P1?").get_by_role("button")
    expect(asked).to_have_text(
        ["In A1-L-001-01", "On the fork of A1", "At A1-OUT", "Cannot find it", "Somewhere else…"]
    )
    answer("P1", "On the fork of A1")
    assert crane.take(done=1, loaded=False)[0]["at"] == "A1-OUT"
    peer.expect("event", request="out-1", status="completed")
    released()

    # An error of the vendor's. A colleague answers first, so this operator's open form is out of date.
    peer.request("accepted", id="out-2", type="retrieve", load="P2")
    crane.take(error="E417", fault_text="Hoist overload")
    expect(page.get_by_label("Aisle A1")).to_contain_text("Hoist overload")
    press(alarms, "In A1-L-002-01")
    expect(dialog).to_contain_text("waits to hear where it is")
    peer.ask("locate", load="P2", place="A1-OUT")
    expect(alarms).not_to_contain_text("Where is P2?")
    press(dialog, "Record")
    expect(dialog).to_contain_text("Not done")
    press(dialog, "Close")
    give("Release the crane…", "Release")
    released()

    # Something else has commanded the crane.
    crane.report(seq=crane.state["seq"] + 5, error=None, fault_text=None)
    expect(alarms).to_contain_text("not on record")
    give("Release the crane…", "Release")
    released()

    # The fork reads P4 where P3 should be.
    peer.request("accepted", id="out-3", type="retrieve", load="P3")
    crane.take(done=1, loaded=True, label="P4")
    expect(alarms).to_contain_text("may be mixed up")
    answer("P3", "Cannot find it")
    answer("P4", "On the fork of A1")
    assert crane.take(done=1, loaded=False, label=None)[0]["load"] == "P4"
    released()

    # A sensor calls every slot empty.
    for load in ("P5", "P6", "P7"):
        peer.request("accepted", type="retrieve", load=load)
        crane.take(error="slot_empty")
        wait_for(lambda load=load: peer.on("event", load=load, status="failed"), "the failure")
    give("The sensor was wrong…", "Take it back")
    released()
    assert [place_of(f"P{n}") for n in (5, 6, 7)] == ["A1-L-005-01", "A1-L-006-01", "A1-L-007-01"]

    ended = console.get("past/alarms", search="night")["rows"]
    assert {alarm["code"] for alarm in ended if alarm["stops"]} == {*HOLDS, AlarmCode.FORK_STUCK}
