"""A live site with its console, a plain HTTP client for it, and headless Chromium."""

import asyncio
import contextlib
import http.client
import json
import shutil
import threading
import time
from dataclasses import dataclass
from types import SimpleNamespace
from urllib.parse import urlencode

from aiohttp import web
from prometheus_client.parser import text_string_to_metric_families

from asrsd._console.access import Access
from asrsd._console.activity import Activity
from asrsd._console.board import Board
from asrsd._console.figures import Figures
from asrsd._console.metrics import Metrics
from asrsd._console.routes import Routes
from asrsd._console.sessions import Sessions
from asrsd._daemon.policies import LivePolicies
from tests.support.cli import invoke
from tests.support.floor_sim import FloorSim
from tests.support.live import PATIENCE_S, free_port, is_listening, wait_for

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


class _FloorToday(FloorSim):
    def crash(self):
        self.wall_s = time.time() // 1
        super().crash()


class SimConsole:
    """The real console, served from a thread over a `FloorSim`. It starts at once, and needs no broker."""

    def __init__(self, folder, *args, **keywords):
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)
        self._thread.start()
        self.console = Console(free_port(), "0123456789abcdef")
        self._wait(self._start(folder, args, keywords))

    async def _start(self, folder, args, keywords):
        sim = self._sim = _FloorToday(folder, *args, **keywords)
        daemon = self.daemon = SimpleNamespace(engine=sim.engine, control=sim.control, lag_s=0, turn=None)
        daemon.policies = LivePolicies(sim.engine, lambda work: work.close())
        daemon.ready, daemon.started = asyncio.Event(), asyncio.Event()
        daemon.ready.set()
        daemon.started.set()
        activity = Activity(sim.engine)
        board, figures = Board(daemon, activity), Figures(sim.engine, self._settled)
        sim.commits.listeners.append(board.hear)
        access = Access(sim.config.console, self.console.token, Sessions(folder / "users.json"))
        app = Routes(daemon, access, board, Metrics(daemon, activity), figures).application()
        self._runner = web.AppRunner(app, handler_cancellation=True, shutdown_timeout=0.01)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", self.console.port).start()
        self._ticking = asyncio.create_task(self._tick())

    async def _settled(self):
        self._sim.settle()

    async def _tick(self):
        """The page takes a clock that stands still for a dead daemon."""
        while True:
            began_s = time.monotonic()
            await asyncio.sleep(0.01)
            self._sim.now_s += time.monotonic() - began_s
            began_s = time.monotonic()
            self._sim.settle()
            self._sim.now_s += time.monotonic() - began_s + 0.001

    def _wait(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(PATIENCE_S)

    def do(self, act):
        """Call `act(sim)` in the simulator's thread."""

        async def call():
            return act(self._sim)

        return self._wait(call())

    def close(self):
        async def stop():
            await self._runner.cleanup()
            for task in (others := asyncio.all_tasks() - {asyncio.current_task()}):
                task.cancel()
            await asyncio.gather(*others, return_exceptions=True)
            await self._loop.shutdown_default_executor()
            self._sim.close()

        self._wait(stop())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()
