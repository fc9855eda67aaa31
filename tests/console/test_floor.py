"""Lanes, a site's own slot names and conveyors, in a real browser."""

import re

from playwright.sync_api import expect

from tests.support.console import Console
from tests.support.live import free_port
from tests.support.sites import SCANNER


def test_the_page_shows_own_names_lanes_and_a_conveyor_in_the_order_of_its_scans(live, page):
    port = free_port()
    lanes = [f"Bay{column}/{depth},A1,R,{column},1,{depth}" for column in (1, 4) for depth in (2, 1)]
    (live.folder / "bays.csv").write_text("\n".join(["slot,aisle,side,column,level,depth", *lanes]))
    live.write(("A1",), 4, 1, SCANNER, depth=2, console=f"port = {port}").broker.start()
    live.path.write_text(live.path.read_text().replace("depth = 2", 'depth = 2\nlocations = "bays.csv"'))
    live.run()
    peer = live.peer()
    peer.ask("locate", load="BEHIND", place="Bay4/2")
    for load in ("FIRST-ASKED", "FIRST-SCANNED"):
        peer.request("accepted", type="store", load=load, station="A1-IO")
    for load in ("FIRST-SCANNED", "STRANGER", "FIRST-ASKED"):
        peer.request(type="arrive", load=load, station="A1-IO")

    page.goto(Console.of(live.folder, port).link)
    pallets = page.get_by_role("list", name="Pallets at A1-IO").get_by_role("listitem")
    expect(pallets).to_have_text(["FIRST-SCANNED", "STRANGER, unknown", "FIRST-ASKED"])
    expect(page.get_by_label("The last hour")).to_contain_text("25%")
    back = page.get_by_role("img", name="Right face of A1, back slots")
    for key in ("ArrowLeft", "ArrowRight", "Enter"):
        back.press(key)
    expect(page.get_by_label("Search result")).to_contain_text(
        re.compile("Bay4/2.*BEHIND.*In frontBay4/1empty")
    )


def test_the_page_numbers_the_slots_of_a_double_deep_grid_as_the_daemon_does(build, site, page):
    sim = build(("A1",), 3, 2, depth=2)
    script = """async (rack) => {
        const { site, take, slotCalled } = await import("./site.js?apart");
        take("site", { aisles: [rack] });
        const aisle = site.aisles.get("A1");
        return aisle.cells.map((_, i) => [aisle.slotName(i), slotCalled(aisle.slotName(i)).index]);
    }"""
    page.goto(site.console.address)
    rack = {"name": "A1", "columns": 3, "levels": 2, "depth": 2}
    assert page.evaluate(script, rack) == [[slot.name, slot.index] for slot in sim.site.aisles["A1"].slots]
