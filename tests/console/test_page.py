import re
import signal
import time
from datetime import UTC, datetime

from playwright.sync_api import expect

from tests.support.console import press, search
from tests.support.live import wait_for


def middle_of(page, aisle, side, column, level):
    """Where a slot is on the screen, going by the numbers on the face's axes."""
    face = page.get_by_role("img", name=f"{side} face of {aisle}")
    face.scroll_into_view_if_needed()
    across = face.locator("text:not(.level)").get_by_text(str(column), exact=True).bounding_box()
    up = face.locator("text.level").get_by_text(str(level), exact=True).bounding_box()
    return across["x"] + across["width"] / 2, up["y"] + up["height"] / 2


def colour_at(page, point):
    script = """([x, y]) => {
        const canvas = document.elementFromPoint(x, y), box = canvas.getBoundingClientRect();
        return [...canvas.getContext("2d").getImageData(x - box.left, y - box.top, 1, 1).data];
    }"""
    return page.evaluate(script, list(point))


def test_a_viewer_is_asked_for_the_token_before_pausing_a_crane(site, page):
    page.goto(site.console.address)
    aisle, dialog = page.get_by_label("Aisle A1"), page.get_by_role("dialog")
    press(aisle, "Pause")
    press(dialog, "Use the console's token instead")
    dialog.get_by_label("Token or link").fill("not the token")
    press(dialog, "Unlock")
    expect(dialog).to_contain_text("not this console's token")
    dialog.get_by_label("Token or link").fill(site.console.link)
    press(dialog, "Unlock")
    expect(dialog).to_be_hidden()
    assert not site.peer.ask("status")["cranes"]["A1"]["paused"]

    press(aisle, "Pause")
    expect(page.get_by_label("Cranes")).to_contain_text("A1 paused")
    assert site.peer.ask("status")["cranes"]["A1"]["paused"]
    press(aisle, "Resume")
    expect(aisle).to_contain_text("Idle")


def test_loads_are_drawn_in_their_slots_and_a_bay_is_blocked_and_unblocked(site, page):
    page.goto(site.console.link)
    expect(page).to_have_url(site.console.address)
    soon, late = (middle_of(page, "A2", "Right", column, 3) for column in (6, 8))
    free = wait_for(lambda: (colour := colour_at(page, soon))[3] and colour, "the rack")
    for load, slot, stay_s in (("SOON", "A2-R-006-03", 3600), ("LATE", "A2-R-008-03", 9e6)):
        due = datetime.fromtimestamp(time.time() + stay_s, UTC).isoformat()
        site.peer.request(type="store", load=load, station="A2-IO", due=due)
        assert site.peer.request(type="move", load=load, slot=slot)["status"] == "completed"
    wait_for(lambda: sum(colour_at(page, soon)) < sum(colour_at(page, late)) < sum(free), "the shading")
    page.mouse.move(*soon)
    expect(page.locator("#tip")).to_contain_text(re.compile("A2-R-006-03SOON"))

    page.mouse.click(*late)
    found = page.get_by_label("Search result")
    press(found, "Block…")
    page.get_by_label("whole bay").fill("A2-R-008-*")
    page.get_by_label("Reason").fill("bent beam")
    press(page.get_by_role("dialog"), "Block")
    expect(found).to_contain_text("bent beam")
    blocked = {item["slot"]: item["reason"] for item in site.peer.ask("blocked")["items"]}
    assert blocked == {f"A2-R-008-0{level}": "bent beam" for level in range(1, 5)}
    expect(page.get_by_label("Blocked slots")).to_contain_text("A2-R-008-*, 4 slots")
    press(page.get_by_label("Blocked slots"), "Unblock…")
    press(page.get_by_role("dialog"), "Unblock")
    expect(page.get_by_label("Blocked slots")).to_be_hidden()
    assert site.peer.ask("blocked")["items"] == []


def test_the_racks_stay_in_place_when_the_legend_changes(site, page):
    page.goto(site.console.link)
    legend, racks = page.locator("#legend"), page.locator("#aisles")
    for width in (1100, 1400):
        page.set_viewport_size({"width": width, "height": 800})
        page.get_by_label("Zone").check()
        expect(legend).to_contain_text("no zones")
        top = racks.bounding_box()["y"]
        page.get_by_label("Departure").check()
        expect(legend).to_contain_text(re.compile("no expected departures|Leaves within"))
        assert racks.bounding_box()["y"] == top


def test_a_swapped_policy_shades_zones_and_explains_a_load_whose_name_stays_text(site, page):
    page.goto(site.console.link)
    policies, dialog = page.get_by_label("Policies"), page.get_by_role("dialog")
    policies.get_by_role("button", name="Change…").first.click()
    dialog.get_by_label("Policy").select_option("zoned")
    press(dialog, "Change")
    expect(dialog).to_be_hidden()
    assert site.peer.ask("status")["policies"]["storage"] == "zoned"
    page.get_by_label("Zone").check()
    expect(page.locator("#legend")).to_have_text("<i>frontback")

    load = '<img src="x"> größe'
    slot = site.peer.request(type="store", load=load, sku="<b>tea", station="A1-IO")["slot"]
    found = search(page, load)
    for text in (load, "<b>tea", "the farthest slot", "7.0 s", f"completed at {slot}"):
        expect(found).to_contain_text(text)
    expect(search(page, "TEA")).to_contain_text("1 load in the racks")
    search(page, "no such thing")
    expect(page.locator("#page-search")).to_contain_text("Nothing matches")

    press(policies, "Undo…")
    press(dialog, "Go back")
    expect(policies).to_contain_text("closest-open")


def test_an_alarm_is_resolved_by_its_remedy(site, page):
    page.goto(site.console.link)
    site.peer.ask("locate", load="GHOST", place="A1-L-009-04")
    assert site.peer.request(type="retrieve", load="GHOST")["status"] == "failed"
    alarms, dialog = page.get_by_label("Alarms"), page.get_by_role("dialog")
    expect(alarms).to_contain_text("Where is GHOST?")
    expect(alarms).not_to_contain_text("asrsd ctl")
    expect(page).to_have_title(re.compile("2 alarms"))
    assert site.console.metric("asrsd_alarms", code="slot_empty") == 1

    press(alarms, "Somewhere else…")
    dialog.get_by_label("Place").fill("the yard")
    press(dialog, "Record")
    expect(dialog.get_by_role("alert")).to_contain_text("the yard")
    press(dialog, "Close")
    press(alarms, "It has left the site")
    press(dialog, "Record")
    expect(page).to_have_title(re.compile("1 alarm "))
    press(alarms, "Unblock…")
    press(dialog, "Unblock")
    expect(alarms).to_contain_text("None")
    assert site.peer.ask("status")["alarms"] == []

    page.get_by_role("link", name="Log").click()
    expect(page.get_by_role("row", name="GHOST is missing")).to_contain_text("tokenLocate")
    page.get_by_label("Orders", exact=True).check()
    expect(page.get_by_role("row", name="the yard")).to_contain_text("Refused")


def test_a_shadow_is_started_and_its_results_are_shown(site, page):
    page.goto(site.console.link)
    policies, dialog = page.get_by_label("Policies").first, page.get_by_role("dialog")
    press(policies, "Try a shadow…")
    dialog.get_by_label("Storage").select_option("zoned")
    press(dialog, "Start")
    expect(dialog).to_be_hidden()
    for number in range(6):
        site.peer.request(type="store", load=f"SHADOWED-{number}")
    expect(policies).to_contain_text(re.compile(r"\d% more travel"))
    expect(policies).to_contain_text("Too early to tell")
    press(policies, "Promote…")
    expect(dialog).to_contain_text(re.compile("Storagefrom closest-open to zonedRoutingstays fcfs"))
    assert list(site.peer.ask("shadow_status")["changes"]) == ["storage"]
    press(dialog, "Close")
    press(policies, "Stop")
    expect(policies).to_contain_text("stopped")
    assert f"{-100 * site.peer.ask('shadow_status')['travel_saved']:.1f}% more" in policies.inner_text()


def test_a_narrow_page_says_when_it_is_stale_sends_no_order_and_recovers(site, page):
    page.set_viewport_size({"width": 360, "height": 700})
    page.goto(site.console.link)
    aisle = page.get_by_label("Aisle A1")
    expect(aisle).to_contain_text("Idle")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    site.live.daemon.send_signal(signal.SIGSTOP)
    try:
        expect(page.locator("#notices")).to_contain_text("Not live")
        press(aisle, "Pause")
        expect(page.get_by_role("status")).to_contain_text("Not sent")
        press(page, "Sign out")
        expect(page.get_by_role("button", name="Sign in…")).to_be_visible()
    finally:
        site.live.daemon.send_signal(signal.SIGCONT)
    expect(page.locator("#notices")).to_be_empty()
    expect(page.get_by_role("status")).to_be_empty()
    wait_for(lambda: all(c["state"] == "idle" for c in site.peer.ask("status")["cranes"].values()), "rest")
