import os
from types import SimpleNamespace

import pytest

from asrsd._console import board
from tests.support.console import CHROMIUM, Console, SimConsole, add_user, chromium
from tests.support.live import MOSQUITTO, PATIENCE_S, LiveSite, free_port

ZONED = """
from asrsd.plugin import Offer, StoragePolicy

class Zoned(StoragePolicy):
    def offer(self, store):
        return Offer(store.free[-1:], [7.0], "the farthest slot")

    def zones(self, aisle):
        return ["<i>front" if column <= 5 else "back" for column in aisle.column]
"""


def need(program, name):
    if program is None:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{name} is not installed")


@pytest.fixture(scope="session")
def site(tmp_path_factory):
    """One site for all tests. Each uses its own loads and slots, and leaves the cranes in service."""
    need(MOSQUITTO, "Mosquitto")
    live, port = LiveSite(tmp_path_factory.mktemp("console")), free_port()
    (live.folder / "plugins").mkdir()
    (live.folder / "plugins/zoned.py").write_text(ZONED)
    try:
        peer = live.start(
            ("A1", "A2"), 10, 4, console=f"port = {port}", policy='plugin_dir = "plugins"\ndeadline_s = 30'
        )
        for role in ("viewer", "operator", "engineer"):
            add_user(live.path, f"the-{role}", role)
        yield SimpleNamespace(live=live, peer=peer, console=Console.of(live.folder, port))
    finally:
        live.close()


@pytest.fixture
def simulated(tmp_path, monkeypatch):
    """Starts consoles over the simulated floor, whose pictures follow it closely."""
    monkeypatch.setattr(board, "_STATUS_EVERY_S", 0.1)
    started = []

    def start(*args, **keywords):
        (folder := tmp_path / str(len(started))).mkdir()
        started.append(SimConsole(folder, *args, **keywords))
        return started[-1]

    yield start
    for each in started:
        each.close()


# Playwright runs an event loop while it lives, so it must be gone before other modules' async tests.
@pytest.fixture(scope="module")
def browser():
    need(CHROMIUM, "Chromium")
    with chromium() as browser:
        yield browser


@pytest.fixture
def page(browser):
    """A test fails if its page throws, breaks its content policy, or asks anything of another host."""
    from playwright.sync_api import expect

    expect.set_options(timeout=PATIENCE_S * 1000)
    with browser.new_context(viewport={"width": 1300, "height": 800}, timezone_id="Europe/Berlin") as context:
        page, faults = context.new_page(), []
        page.on("pageerror", lambda error: faults.append(error.stack))
        page.on("console", lambda line: "Content Security" in line.text and faults.append(line.text))
        page.on("request", lambda sent: "//127.0.0.1:" in sent.url or faults.append(sent.url))
        yield page
    assert not faults
