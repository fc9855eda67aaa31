"""A site with a conveyor loop: its drawing, and its page in a real browser."""

import itertools
import math
import re

from playwright.sync_api import expect

from asrsd._console.layout import coordinates
from asrsd._core.model.conveyor import Network, Segment
from tests.support.belts import LOOP, loop_site
from tests.support.console import Console, add_user, press, search, sign_in, turn_to
from tests.support.live import free_port

ODD = "<i>P1"


def test_a_loop_is_drawn_round_with_its_spurs_outside():
    at = coordinates(loop_site().network)
    loop = [at.pop(f"L{n}") for n in range(1, 17)]
    centre = [sum(axis) / 16 for axis in zip(*loop, strict=True)]
    radii = [math.dist(centre, point) for point in loop]
    assert max(radii) < 1.25 * min(radii)
    assert min(math.dist(centre, point) for point in at.values()) > max(radii)
    sides = sum(map(math.dist, loop, [*loop[1:], loop[0]]))
    assert sides < 2 * math.pi * max(radii), "the loop is twisted"


def test_no_two_points_are_drawn_in_one_place():
    links = [*(("hub", f"spur{n}") for n in range(5)), ("apart", "too"), ("too", "apart")]
    points = dict.fromkeys(itertools.chain(*links), "front")
    network = Network(points, {link: Segment(*link, 1, 5.0) for link in links})
    at = coordinates(network)
    assert at == coordinates(network)
    assert min(itertools.starmap(math.dist, itertools.combinations(at.values(), 2))) > 1


class HandConveyor:
    """A PLC that reports only what the test tells it to."""

    def __init__(self, peer):
        self._peer, self._ticks = peer, itertools.count(1)
        self.points = {name: {"count": 0, "present": False} for name in loop_site().network.plc_of}
        self.stopped = []

    def report(self):
        state = {"online": True, "boot": 1, "tick": next(self._ticks), "stopped": self.stopped}
        self._peer.publish("conveyor/front/state", state | {"points": self.points})

    def put_on(self, point, label, start=None):
        count = self.points[point]["count"] + 1
        self.points[point] = {"count": count, "present": True, "label": label, "from": start}
        self.report()

    def send_on(self, point):
        route = self._peer.expect("conveyor/front/route", point=point, count=self.points[point]["count"])
        self.points[point] |= {"present": False, "to": route["to"]}
        self.report()


def test_the_page_follows_pallets_and_ways_and_an_operator_settles_a_doubt(live, page, tmp_path):
    port = free_port()
    (source := tmp_path / "loop.toml").write_text(LOOP + "[timeouts]\ncrane_silent_s = 600\n")
    live.copy(source).broker.start()
    live.path.write_text(live.path.read_text().replace("enabled = false", f"port = {port}"))
    add_user(live.path, "night", "operator")
    live.run()
    console, peer = Console.of(live.folder, port), live.peer(["event", "reply", "conveyor/+/route"])
    sign_in(page, console, "night")
    plan, alarms, dialog = (
        page.get_by_role("region", name="Conveyors"),
        page.get_by_label("Alarms"),
        page.get_by_role("dialog"),
    )
    expect(plan).to_contain_text("front is offline")
    assert console.metric("asrsd_conveyor_online", conveyor="front") == 0

    (plc := HandConveyor(peer)).report()
    crane = {"online": True, "boot": 1, "tick": 1, "mode": "automatic", "seq": 0, "done": 0, "busy": False}
    peer.publish("crane/A1/state", crane | {"loaded": False, "error": None, "column": 0, "level": 1})
    for load in (ODD, "P2"):
        peer.request("accepted", type="store", load=load, station="DOCK")
        plc.put_on("DOCK", load)
        plc.send_on("DOCK")
    plan.get_by_role("button", name=f"{ODD}, between DOCK and L1").click()
    expect(page.get_by_label("Search result")).to_contain_text("Wherebetween DOCK and L1")
    assert console.metric("asrsd_conveyor_pallets") == 2

    # With both ways on from L1 out of service, the second pallet comes there first.
    press(plan, "Close a way…")
    dialog.get_by_label("Station or segment").select_option(label="L1 to L2")
    press(dialog, "Take out of service")
    expect(plan.locator(".track.closed")).to_have_text("L1 to L2: closed")
    plc.stopped = [["L1", "A1-IN"]]
    plc.put_on("L1", "P2", "DOCK")
    expect(plan.locator(".track.stopped")).to_have_text("L1 to A1-IN: stopped")
    expect(plan.locator(".pallet.odd")).to_have_attribute("aria-label", re.compile(f"{ODD}, .*in doubt"))
    for title in ("Segment L1/A1-IN has stopped", "P2 has no way on", f"{ODD} may be another pallet"):
        expect(alarms).to_contain_text(title)
    for series in ("online", "stopped_segments", "closed_ways", "pallets_in_doubt"):
        assert console.metric(f"asrsd_conveyor_{series}", conveyor="front") == 1
    turn_to(page, "Stock")
    expect(page.get_by_role("table", name="Stock")).to_contain_text(re.compile("and L1.*in doubt.*at L1"))
    turn_to(page, "Floor")

    press(alarms.get_by_role("group", name="Has P2 been taken away?"), "It is off the conveyor")
    press(dialog, "Record")
    expect(dialog).to_be_hidden()
    plc.points["L1"]["present"] = False
    plc.report()
    plc.put_on("L1", None, "DOCK")
    press(alarms.get_by_role("group", name="Which load is at L1?"), "Enter its label…")
    dialog.get_by_label("Load", exact=True).fill(ODD)
    press(dialog, "Record")
    expect(plan.locator(".pallet:not(.odd) text")).to_have_text([ODD])
    press(plan, "Open L1 to L2…")
    press(dialog, "Open")
    peer.expect("conveyor/front/route", point="L1", to="L2")

    peer.ask("locate", load="P3", place="A2-L-001-01")
    press(search(page, "P3"), "Retrieve…")
    expect(dialog.get_by_role("option")).to_have_text(["PICK1", "PICK2", "PICK3", "SHIP", "REJECT"])
    dialog.get_by_label("Output station").select_option("PICK2")
    press(dialog, "Retrieve")
    turn_to(page, "Requests")
    expect(page.get_by_role("table", name="Open requests")).to_contain_text("to PICK2")
