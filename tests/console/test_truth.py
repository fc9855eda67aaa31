"""What the page says is what the record says, one search finds it, and the keyboard keeps its place."""

import re
from datetime import date, datetime
from zoneinfo import ZoneInfo

import openpyxl
from playwright.sync_api import expect

from asrsd._core.model.request import StockItem
from tests.support.console import press, search, turn_to

BERLIN = ZoneInfo("Europe/Berlin")


def rows(page, label):
    return page.get_by_role("table", name=label, exact=True).locator("tbody tr")


def test_one_search_answers_a_recall_and_the_log_and_the_export_agree_with_it(simulated, page, tmp_path):
    # The site is on UTC, and the browser east of it.
    goods = {"sku": "Ölaf", "lot": "L-77", "expires": "2031-03-02T00:00:00Z"}

    def shift(sim):
        for load in ("K1", "K2", "K3"):
            sim.bring(load, **goods | {"lot": "L-76" if load == "K3" else "L-77"})
        sim.run(8)
        sim.send("amend", "K3", lot="L-77")
        sim.retrieve("K1", id="K2", group="Lorry-9", position=1)
        sim.run(4)
        sim.order("locate", load="K3", place="missing")
        sim.order("locate", load="K3", place="gone")
        sim.send("move", "K2", id="by-ctl", slot="A1-R-007-02", by_operator=True)
        sim.run(4)
        sim.order("release", hold=sim.order("hold", load="K2", reason="lab")["hold"])
        sim.bring("K1", sku="other", lot="M-1")
        sim.run(4)

    served = simulated(stock=[("GHOST", "tea", "A1-L-010-02")])
    served.do(shift)
    page.goto(served.console.link)
    search(page, "l-77")
    expect(rows(page, "Stock")).to_have_text([re.compile("K2ÖlafL-77A1-R-007-02.*2031-03-01")])
    expect(rows(page, "Left the site")).to_have_text(
        [re.compile("K3.*Written off"), re.compile("K1ÖlafL-772031-03-01Retrieved to A1-IOK2")]
    )
    expect(rows(page, "Ended requests")).to_have_count(5)
    today = datetime.now(BERLIN).date()
    page.get_by_label("to", exact=True).fill("2020-01-01")
    expect(page.locator("#page-search")).to_contain_text("Nothing matches.")

    for path, words, count in (
        ("past/requests", "öLAF retrieve", 1),
        ("past/requests", "other", 1),
        ("past/requests", "lorry-9", 1),
        ("past/requests", f"{today} move", 1),
        ("past/requests", "2020-01-01", 0),
        ("past/alarms", "K3 is MISSING", 1),
        ("stock", "a1-r-007-*", 1),
        ("stock", "2031-03-01", 1),
        ("stock", "2031-03-02", 0),
    ):
        assert len(served.console.get(path, search=words, zone="Europe/Berlin")["rows"]) == count, words

    found = search(page, "K3")
    expect(found).to_contain_text(re.compile("no longer in the siteProductÖlafLotL-77.*from L-76 to L-77"))
    expect(search(page, "K2")).to_contain_text("Why it is thereSlot bythe request")
    press(found.locator("p.part"), "K2")
    expect(found).to_contain_text("retrieve, completed")

    served.do(lambda sim: sim.floor.pick_up("GHOST"))
    request = served.console.order("retrieve", served.console.bearer, load="GHOST")[1]["result"]["request"]
    served.do(lambda sim: sim.run(3))
    page.goto(f"{served.console.address}#log?list=orders")
    expect(rows(page, "Orders").first).to_contain_text(re.compile(f"Failed.*{request}"))
    expect(rows(page, "Orders").filter(has_text="A1-R-007-02")).to_contain_text("Completedby-ctl")

    page.goto(f"{served.console.address}#stock?search=K2")
    with page.expect_download() as download:
        press(page, "Export to Excel")
    download.value.save_as(tmp_path / "stock.xlsx")
    saved = dict(zip(*openpyxl.load_workbook(tmp_path / "stock.xlsx").active.values, strict=True))
    assert saved["expires"].date() == date(2031, 3, 1)
    assert abs(saved["received"].replace(tzinfo=BERLIN) - datetime.now(BERLIN)).total_seconds() < 1800


def test_the_focus_and_the_filters_outlast_orders_paging_and_a_reload(simulated, page):
    slots = [f"A1-L-{column:03}-0{level}" for column in range(1, 31) for level in (1, 2)]
    stock = [StockItem(f"P{n}", "x" * 150, slot, height_m=1.5) for n, slot in enumerate(slots)]
    low = "[[aisles.slots]]\nlevels = [3, 3]\nmax_height_m = 1"
    served, keys, dialog = (
        simulated(columns=30, levels=3, stock=stock, slots=low),
        page.keyboard,
        page.get_by_role("dialog"),
    )
    page.goto(served.console.link)
    page.get_by_role("button", name="Pause").press("Enter")
    expect(page.get_by_role("button", name="Resume")).to_be_focused()

    turn_to(page, "Stock")
    page.get_by_label("Search load").fill("a1-l")
    page.get_by_role("button", name="Place").click()
    page.get_by_role("button", name="Next").press("Enter")
    expect(page.locator("#page-stock footer")).to_contain_text("51 to 60")
    expect(page.get_by_role("button", name="Next")).to_be_focused()
    row = rows(page, "Stock").filter(has_text="P55")
    expect(row.get_by_role("button", name="Locate…")).to_be_in_viewport(ratio=1)
    row.get_by_role("button", name="Move…").press("Enter")
    offered = dialog.locator("option")
    expect(offered).to_have_count(30)
    names = offered.evaluate_all("options => options.map((option) => option.value)")
    assert names[0] == "A1-R-028-02"
    assert not [name for name in names if name.endswith("-03") or name in slots]
    keys.type(names[0].lower())
    keys.press("Enter")
    expect(row).to_contain_text("Moving to A1-R-028-02")
    expect(row.locator(":focus")).to_have_text("Hold…")

    page.set_viewport_size({"width": 1300, "height": 400})
    page.evaluate("scrollTo(0, 150)")
    page.reload()
    expect(row.locator(":focus")).to_have_text("Hold…")
    expect(page.get_by_label("Search load")).to_have_value("a1-l")
    assert page.evaluate("scrollY") == 150

    # A row that goes leaves the focus on its neighbour, and on none of that one's orders.
    served.do(lambda sim: sim.order("locate", load="P55", place="gone"))
    expect(page.locator("tr:focus")).to_contain_text("P56")


def test_a_lost_broker_is_one_cause_and_figures_are_those_of_one_period(simulated, page):
    served = simulated(("A1", "A2"), stock=[("P1", None, "A1-L-001-01")])

    def yesterday_and_today(sim):
        for load in ("OLD", "NEW"):
            sim.wall_s += 86400 * (-1 if load == "OLD" else 1)
            sim.bring(load)
            sim.run(4)
        sim.send("move", "P1", slot="A1-L-005-01")
        sim.run(4)
        for crane in sim.cranes.values():
            crane.cut_off = True
        sim.wait(7)

    served.do(yesterday_and_today)
    page.goto(served.console.address + "#figures?kind=shift")
    expect(page.get_by_label("Totals")).to_contain_text(re.compile("done21 in, 0 out, 1 moved.*paused"))
    alarms = page.get_by_label("Alarms", exact=True)
    expect(alarms).to_contain_text("A2 is offline")
    served.daemon.ready.clear()
    expect(page.locator("#notices")).to_contain_text("Check the broker")
    expect(alarms).not_to_contain_text("offline")
    served.daemon.started.clear()
    served.daemon.lag_s = 9
    expect(page.locator("#notices")).to_have_text("No work is being done: asrsd is still starting.")
