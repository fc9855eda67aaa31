"""A shift's work in a real browser: the tables, the past, a tablet and the keyboard."""

import re

import openpyxl
from playwright.sync_api import expect

from tests.support.console import agree, press, sign_in, turn_to
from tests.support.live import wait_for


def test_an_operator_finds_holds_exports_moves_and_retrieves_stock(site, page, tmp_path):
    peer, dialog = site.peer, page.get_by_role("dialog")
    loads = {"000123456789012345678": "A1-R-008-01", "=1+1": "A1-R-008-02"}
    for load, slot in loads.items():
        goods = {"sku": "cocoa", "lot": "L7", "expires": "2020-01-31T23:30:00Z"}
        peer.request(type="store", load=load, station="A1-IO", **goods)
        assert peer.request(type="move", load=load, slot=slot)["status"] == "completed"
    sign_in(page, site.console, "the-operator")
    turn_to(page, "Stock")
    page.get_by_label("Search load").fill("COCOA l7")
    expect(page.locator("#page-stock footer")).to_contain_text("1 to 2 of 2")
    row = page.get_by_role("table", name="Stock").get_by_role("row", name="=1+1")
    expect(row).to_contain_text(re.compile("2020-02-01.*Expired"))

    press(row, "Hold…")
    dialog.get_by_label("Which loads").select_option(label="All of lot L7 of product cocoa")
    dialog.get_by_label("Reason").fill("recall")
    press(dialog, "Hold")
    expect(page.get_by_text("Held: recall")).to_have_count(2)

    with page.expect_download() as download:
        press(page, "Export to Excel")
    download.value.save_as(tmp_path / "stock.xlsx")
    head, *rows = openpyxl.load_workbook(tmp_path / "stock.xlsx").active.rows
    saved = [{name.value: cell.value for name, cell in zip(head, cells, strict=True)} for cells in rows]
    assert {(item["load"], item["slot"], item["hold"]) for item in saved} == {
        (*each, "recall") for each in loads.items()
    }
    assert {cells[0].data_type for cells in rows} == {"s"}

    press(row, "Release…")
    agree(dialog, "Release")
    expect(page.get_by_text("Held: recall")).to_have_count(1)
    press(row, "Move…")
    dialog.get_by_label("To slot").fill("A1-R-008-01")
    press(dialog, "Move")
    expect(dialog.get_by_role("alert")).to_contain_text("A1-R-008-01")
    dialog.get_by_label("To slot").fill("A1-R-009-03")
    press(dialog, "Move")
    expect(row).to_contain_text("A1-R-009-03")
    press(row, "Retrieve…")
    expect(dialog).to_contain_text("It has expired")
    agree(dialog, "Retrieve")
    peer.expect("event", type="retrieve", load="=1+1", status="completed")
    assert site.console.get("past/orders", search="retrieve =1+1")["rows"][0]["user"] == "the-operator"


def test_by_keyboard_alone_a_request_is_hurried_and_cancelled_and_a_slot_is_opened(site, page):
    peer, keys = site.peer, page.keyboard

    def tab_to(target):
        target.wait_for()
        for _ in range(80):
            if target.evaluate("node => node === document.activeElement"):
                return
            keys.press("Tab")
        raise AssertionError(f"{target} cannot be reached")

    for number, slot in enumerate(("A2-L-009-01", "A2-L-009-02"), 2):
        peer.ask("locate", load=f"T{number}", place=slot)
    peer.ask("pause", crane="A2")
    for number in (2, 3):
        peer.request(
            "accepted", id=f"truck/{number}", type="retrieve", load=f"T{number}", group="G", position=number
        )
    page.goto(site.console.link)
    expect(page.get_by_label("Truck sequences")).to_contain_text("0 out, 2 to go")
    tab_to(page.get_by_label("Truck sequences").get_by_role("link"))
    keys.press("Enter")
    row = page.get_by_role("table", name="Open requests").get_by_role("row", name="truck/3")
    expect(row).to_contain_text("crane A2, which is paused")
    tab_to(row.get_by_role("button", name="Priority…"))
    # The focus stays on its row while the one above it goes.
    peer.ask("cancel", request="truck/2")
    expect(page.locator("#page-requests footer")).to_contain_text("1 to 1 of 1")
    keys.press("Enter")
    page.get_by_role("spinbutton").press("ArrowUp")
    keys.press("Enter")
    wait_for(lambda: [item["priority"] for item in peer.ask("requests")["items"]] == [1], "the priority")
    expect(page.get_by_role("dialog")).to_be_hidden()
    tab_to(row.get_by_role("button", name="Cancel…"))
    keys.press("Enter")
    tab_to(page.get_by_role("button", name="Cancel the request"))
    keys.press("Enter")
    peer.expect("event", request="truck/3", status="cancelled")
    peer.ask("resume")
    expect(page.get_by_role("dialog")).to_be_hidden()
    page.get_by_label("Open", exact=True).press("ArrowRight")
    for key in ("Tab", "Backspace"):
        keys.press(key)
    expect(
        page.get_by_role("table", name="Ended requests").get_by_role("row", name="truck/3")
    ).to_contain_text("Cancelled")

    page.go_back()
    tab_to(page.get_by_role("img", name="Left face of A2"))
    for key in ["ArrowRight"] * 9 + ["ArrowUp", "Enter"]:
        keys.press(key)
    expect(page.get_by_label("Search result")).to_contain_text(re.compile("A2-L-009-02.*T3"))
    keys.press("Escape")
    expect(page.get_by_role("img", name="Left face of A2")).to_be_focused()


def test_a_viewer_sees_every_page_on_a_tablet_and_is_offered_no_order(site, page):
    assert site.peer.request(type="store", load="SEEN")["status"] == "completed"
    page.set_viewport_size({"width": 768, "height": 1024})
    sign_in(page, site.console, "the-viewer")
    for name, text in (
        ("Floor", "nothing waiting"),
        ("Requests", "No request is open"),
        ("Stock", "SEEN"),
        ("Log", "Past alarms"),
        ("Figures", "Jobs done"),
    ):
        turn_to(page, name)
        expect(page.locator(".page:visible")).to_contain_text(text)
        assert page.evaluate("document.documentElement.scrollWidth") <= 768
        expect(page.locator("button.order")).to_have_count(0)
    stored = len(site.peer.on("event", type="store", status="completed"))
    for period in ("shift", "day"):
        page.get_by_role("radio", name=f"By {period}").check()
        expect(page.get_by_role("table", name=f"By {period}")).to_be_visible()
        table = page.get_by_role("table", name=f"By {period}")
        assert sum(map(int, table.locator("tbody td:nth-child(2)").all_inner_texts())) == stored

    secret = page.evaluate("localStorage.token")
    press(page, "Sign out")
    wait_for(lambda: site.console.order("pause", {"Authorization": f"Bearer {secret}"})[0] == 401, "the end")


def test_periods_follow_the_local_clock_when_summer_time_ends(site, page):
    page.goto(site.console.address)
    script = """async (kind) => {
        const { edges } = await import("./periods.js");
        const found = edges(kind, Date.parse("2026-10-25T12:00Z") / 1000, ["22:00", "06:00"]);
        return found.slice(1).map((edge, i) => (edge - found[i]) / 3600);
    }"""
    assert page.evaluate(script, "hour") == [1] * 24
    assert page.evaluate(script, "shift")[-4:] == [8, 16, 9, 16]
    assert page.evaluate(script, "day")[-2:] == [24, 25]
