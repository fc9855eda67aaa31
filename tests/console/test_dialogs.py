"""An order does what its dialog showed, and nothing more."""

import re

from playwright.sync_api import expect

from tests.support.console import agree, press, search, turn_to
from tests.support.live import wait_for


def reasons(peer, load):
    return [hold["reason"] for hold in peer.ask("history", load=load)["now"].get("holds", [])]


def test_holds_end_singly_and_a_recall_overtakes_an_open_release_and_an_open_retrieval(site, page):
    peer, dialog, said = site.peer, page.get_by_role("dialog"), page.get_by_role("status")
    for level in (1, 2):
        peer.ask("locate", load=f"JAM{level}", place=f"A2-R-010-0{level}", sku="jam", lot="J1")
    peer.ask("hold", load="JAM1", reason="torn wrap")
    page.goto(site.console.link)
    found = search(page, "JAM1")
    press(found, "Release…")
    expect(dialog).to_contain_text("1 of its 1 load for shipping")
    peer.ask("hold", lot="J1", reason="glass")
    press(dialog, "Release")
    expect(dialog).to_contain_text(re.compile("0 of its 1 load.*glass.*Not done"))
    assert reasons(peer, "JAM1") == ["torn wrap", "glass"]
    expect(found.get_by_role("group")).to_have_text([re.compile("torn wrapload JAM1"), re.compile("lot J1")])
    press(dialog, "Release")
    expect(said).to_contain_text(
        "Ended: torn wrap (load JAM1). 0 loads released. 1 still held: glass (lot J1)"
    )

    turn_to(page, "Holds")
    press(page, "Hold a lot or product…")
    dialog.get_by_label("Product").fill("jam")
    dialog.get_by_label("Reason").fill("new label")
    expect(dialog).to_contain_text("2 loads now")
    press(dialog, "Hold")
    table = page.get_by_role("table", name="Holds")
    row = table.get_by_role("row", name="new label")
    expect(row).to_contain_text(re.compile(r"Product jam2new labeltoken\d\d:"))
    for reason, left in (("new label", ["glass"]), ("glass", [])):
        press(table.get_by_role("row", name=reason), "End…")
        press(dialog, "End the hold")
        expect(said).to_contain_text(f"Ended: {reason}")
        assert reasons(peer, "JAM2") == left

    # Typing in the form after the recall does not hide it.
    press(search(page, "JAM2"), "Retrieve…")
    expect(dialog).to_contain_text("in slot A2-R-010-02")
    hold = peer.ask("hold", sku="jam", reason="mould")["hold"]
    dialog.get_by_label("Priority").fill("3")
    press(dialog, "Retrieve")
    expect(dialog).to_contain_text(re.compile("It is on hold: mould.*Not done"))
    press(dialog, "Retrieve")
    expect(dialog).to_contain_text("tick its box")
    assert not peer.on("event", load="JAM2")
    press(dialog, "Close")
    peer.ask("release", hold=hold)
    assert site.console.get("past/orders", search="release")["rows"][-1]["refused"]


def test_what_is_surprising_is_asked_about_and_blocks_of_one_reason_end_singly(site, page):
    peer, dialog = site.peer, page.get_by_role("dialog")
    peer.ask("locate", load="KNOWN", place="a2-r-010-04")
    page.goto(site.console.link)
    found = search(page, "a2-r-010-03")
    press(found, "Record a load here…")
    dialog.get_by_label("Load", exact=True).fill("KNOWN")
    page.keyboard.press("Enter")
    expect(dialog).to_contain_text(re.compile("The record has KNOWN in A2-R-010-04.*tick its box"))
    assert peer.ask("history", load="KNOWN")["now"]["slot"] == "A2-R-010-04"
    agree(dialog, "Record")
    assert peer.ask("history", load="KNOWN")["now"]["slot"] == "A2-R-010-03"
    peer.ask("locate", load="KNOWN", place="GONE")

    press(found, "Block…")
    dialog.get_by_label("whole bay").fill("*")
    press(dialog, "Block")
    expect(dialog).to_contain_text(re.compile("160 slots.*every slot of the site.*tick its box"))
    press(dialog, "Close")
    for bay in ("a2-r-009-*", "A2-R-010-*"):
        peer.ask("block", slots=[bay], reason="paint")
    side = page.get_by_label("Blocked slots")
    for bay, left in (("A2-R-009-*", ["A2-R-010-*"]), ("A2-R-010-*", [])):
        press(side.get_by_role("group").filter(has_text=bay), "Unblock…")
        expect(dialog).to_contain_text("4 of its 4 slots")
        press(dialog, "Unblock")
        expect(dialog).to_be_hidden()
        assert [block["scope"] for block in peer.ask("blocks")["items"]] == left


def test_a_second_click_or_key_does_not_undo_a_pause(site, page):
    page.goto(site.console.link)
    aisle = page.get_by_label("Aisle A1")
    box = aisle.get_by_role("button", name="Pause").bounding_box()
    # The second click comes just as Resume has taken the place of Pause.
    page.evaluate("""() => new MutationObserver(() => {
        const resume = [...document.querySelectorAll("button")].find((each) => each.textContent === "Resume");
        if (resume) window.again ??= resume.dispatchEvent(new MouseEvent("click", { detail: 2 }));
    }).observe(document.body, { childList: true, subtree: true })""")
    page.mouse.dblclick(box["x"] + 9, box["y"] + 9, delay=100)
    page.keyboard.press("Enter")
    wait_for(lambda: page.evaluate("window.again !== undefined"), "the second click")
    assert site.peer.ask("status")["cranes"]["A1"]["paused"]
    press(aisle, "Resume")
    expect(aisle).to_contain_text("Idle")
