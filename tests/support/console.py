"""A live site with its console, a plain HTTP client for it, and headless Chromium."""

import contextlib
import http.client
import json
import shutil
from dataclasses import dataclass
from urllib.parse import urlencode

from prometheus_client.parser import text_string_to_metric_families

from tests.support.cli import invoke
from tests.support.live import PATIENCE_S, is_listening, wait_for

CHROMIUM = next(filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None)
PASSWORD = "correct horse"
_QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@contextlib.contextmanager
def chromium():
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=_QUIET)


def add_user(path, name, role):
    invoke("user", "add", name, "--role", role, "--config", path, input=f"{PASSWORD}\n")


def press(within, label):
    within.get_by_role("button", name=label, exact=True).click()


def agree(dialog, verb):
    """Give an order whose dialog has a warning."""
    dialog.get_by_label("Yes, I mean this").check()
    press(dialog, verb)
    dialog.wait_for(state="hidden")


def turn_to(page, name):
    page.get_by_role("navigation").get_by_role("link", name=name).click()


def search(page, text):
    page.locator(".pulse").wait_for()
    page.get_by_role("search").get_by_role("searchbox").fill(text)
    page.keyboard.press("Enter")
    return page.get_by_label("Search result")


def sign_in(page, console, name):
    page.goto(console.address)
    press(page, "Sign in…")
    page.get_by_label("Name").fill(name)
    page.get_by_label("Password").fill(PASSWORD)
    page.keyboard.press("Enter")
    page.get_by_role("button", name="Sign out").wait_for()


@dataclass
class Console:
    port: int
    token: str

    @classmethod
    def of(cls, folder, port):
        wait_for(lambda: is_listening(port), "the console")
        return cls(port, (folder / "state/console-token").read_text().strip())

    @property
    def address(self):
        return f"http://127.0.0.1:{self.port}/"

    @property
    def link(self):
        return f"{self.address}#token={self.token}"

    @property
    def bearer(self):
        return {"Authorization": f"Bearer {self.token}"}

    def open(self, path, headers=None, body=None, timeout_s=PATIENCE_S):
        connection = http.client.HTTPConnection("127.0.0.1", self.port, timeout=timeout_s)
        headers = {"Connection": "close"} | (headers or {})
        connection.request("GET" if body is None else "POST", path, body, headers)
        return connection.getresponse()

    def fetch(self, path, headers=None, body=None):
        with self.open(path, headers, body) as response:
            return response.status, response.read().decode()

    def order(self, op, headers=None, **fields):
        status, text = self.fetch("/api/control", headers, json.dumps({"op": op, **fields}))
        return status, json.loads(text)

    def get(self, path, **query):
        status, text = self.fetch(f"/api/{path}?{urlencode(query)}", self.bearer)
        assert status == 200, text
        return json.loads(text)["result"]

    def sign_in(self, name, password=PASSWORD):
        """The headers of a new session, or the error's code."""
        reply = json.loads(
            self.fetch("/api/sign-in", body=json.dumps({"name": name, "password": password}))[1]
        )
        return (
            {"Authorization": f"Bearer {reply['result']['secret']}"}
            if reply["ok"]
            else reply["error"]["code"]
        )

    def metric(self, name, **labels):
        """The sum of the series that have these labels."""
        families = text_string_to_metric_families(self.fetch("/metrics")[1])
        samples = [sample for family in families for sample in family.samples if sample.name == name]
        assert samples, f"no series {name}"
        return sum(sample.value for sample in samples if labels.items() <= sample.labels.items())
