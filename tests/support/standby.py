"""A live site with several computers, each with its own site file, state folder and cables."""

import contextlib
import json
import shutil
import signal
import sqlite3
import subprocess
import threading
import time
import urllib.error
import urllib.request
from collections import Counter

from tests.support.live import ASRSD, FINAL, PATIENCE_S, LiveSite, asrsd, free_port, wait_for
from tests.support.postgres import Cable


class Computer:
    def __init__(self, site, name, cables):
        self.site, self.name, self.process = site, name, None
        self.folder = site.folder / name
        self.folder.mkdir()
        self.path, self.state = self.folder / "site.toml", self.folder / "state"
        self.console_port, self.api_port = free_port(), free_port()
        self.to_database = Cable(site.cluster.port) if cables else None
        self.to_broker = Cable(site.broker.port) if cables else None
        self.write()

    def write(self, standby="", change=lambda text: text, more=""):
        """`standby` has further lines for that table. With None there is no such table."""
        site = self.site
        text = site.path.read_text().replace(
            f"port = {site.broker.port}", f"port = {(self.to_broker or site.broker).port}"
        )
        text = text.replace("[console]\nenabled = false", f"[console]\nport = {self.console_port}")
        if standby is not None:
            text += f'\n[standby]\nname = "{self.name}"\nlease_s = {site.lease_s}\n{standby}\n'
            text += f'database = "{site.cluster.url(self.to_database and self.to_database.port)}"\n'
            text += f'password_file = "{site.cluster.password_file}"\n'
        self.path.write_text(change(text) + more)
        return self

    def start(self, *flags, **options):
        with (self.folder / "log").open("ab") as log:
            run = [*ASRSD, "run", "--config", self.path, *flags]
            self.process = subprocess.Popen(run, stdout=log, stderr=log, **options)
        return self

    def stop(self, number=signal.SIGTERM):
        self.process.send_signal(number)
        return self.process.wait(PATIENCE_S)

    def burn(self):
        """The process dies, and the disk with it."""
        self.stop(signal.SIGKILL)
        shutil.rmtree(self.state)

    def command(self, *words):
        return asrsd(*words, "--config", self.path)

    def log(self):
        return (self.folder / "log").read_text()

    def get(self, path, port=None, token=None):
        """The status and the body, or None if nothing listens."""
        request = urllib.request.Request(f"http://127.0.0.1:{port or self.console_port}{path}")
        if token:
            request.add_header("Authorization", f"Bearer {token}")
        try:
            with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            with error:
                return error.status, error.read().decode()
        except OSError:
            return None

    def events(self):
        with contextlib.closing(
            sqlite3.connect(f"file:{self.state}/journal.sqlite3?mode=ro", uri=True)
        ) as db:
            return [json.loads(text) for (text,) in db.execute("SELECT value FROM events ORDER BY seq")]

    def close(self):
        if self.process:
            self.process.kill()
            self.process.wait()
        for cable in filter(None, (self.to_database, self.to_broker)):
            cable.close()


class StandbySite(LiveSite):
    def __init__(self, folder, cluster, lease_s=1.0):
        super().__init__(folder)
        self.cluster, self.lease_s, self.computers, self.wms = cluster, lease_s, {}, None

    def open(self, *args, speed=200, **keywords):
        """Start the broker and the cranes."""
        if not self.path.exists():
            self.write(*args, **keywords)
        self.broker.start()
        self.simulate(speed=speed)
        self.watcher = self.peer(["event", "crane/+/command"])
        self._seldom = self.peer(["status", "reply"])  # Apart, since these are searched again and again.
        return self

    def computer(self, name, cables=False):
        self.computers[name] = Computer(self, name, cables)
        return self.computers[name]

    @property
    def status(self):
        return next((each for each in reversed(self._seldom.on("status")) if "probe" not in each), {})

    def wait_until_active(self, computer=None, after_term=0):
        def found():
            assert not computer or computer.process.poll() is None, computer.log()
            status = self.status
            is_meant = computer is None or status.get("active") == computer.name
            return is_meant and status.get("term", 0) > after_term and status

        return self.computers[wait_for(found, "a daemon to be active")["active"]]

    def ask(self, op, **fields):
        """An order that falls between two daemons is lost, so it is repeated."""
        id = f"ask-{time.monotonic_ns()}"
        for _ in range(2 * PATIENCE_S):
            self._seldom.publish("control", {"id": id, "op": op, **fields})
            with contextlib.suppress(TimeoutError):
                reply = wait_for(lambda: self._seldom.on("reply", id=id), timeout_s=0.5)[0]
                return reply["result"] if reply["ok"] else reply
        raise TimeoutError(f"no reply to {op}")

    def wait_for_standby(self, computer, state="ready"):
        def found():
            assert computer.process.poll() is None, computer.log()
            time.sleep(0.1)
            standbys = self.ask("status").get("standbys", ())
            return [each for each in standbys if (each["name"], each["state"]) == (computer.name, state)]

        return wait_for(found, f"{computer.name} to be {state}")[0]

    def alarms(self):
        time.sleep(0.05)
        return {alarm["id"]: alarm["message"] for alarm in self.ask("status")["alarms"]}

    def work(self, at_once=6, stock=20):
        self.wms = SteadyWms(self.watcher, at_once, stock)
        return self.wms

    def check(self, active):
        """End the work. Nothing may have been lost, done twice or told in two ways."""
        sent = self.wms.finish()
        events, heard = active.events(), self.watcher.on("event")
        assert [event["seq"] for event in events] == list(range(1, 3 * sent + 1))
        assert Counter(event["status"] for event in events) == dict.fromkeys(
            ("accepted", "started", "completed"), sent
        )
        assert len({event["epoch"] for event in events}) == 1
        assert all(event == events[event["seq"] - 1] for event in heard if "seq" in event)
        commands = {}
        for topic, command in list(self.watcher.messages):
            if topic.endswith("command"):
                assert commands.setdefault((topic, command["seq"]), command["steps"]) == command["steps"]
        # The simulator fails a move made twice: its slot is by then full, or empty.
        assert "step failed" not in self.log("simulate")
        inventory = {row["load"]: row["slot"] for row in self.ask("inventory")["items"]}
        wait_for(lambda: self.simulated_rack() == inventory, "the simulator's rack to equal the inventory")
        for computer in self.computers.values():
            assert "Traceback" not in computer.log() and self.cluster.password not in computer.log()
        return sent

    def close(self):
        if self.wms:
            self.wms.close()
        for computer in self.computers.values():
            computer.close()
        super().close()


class SteadyWms:
    """Keeps some requests open. It repeats one only until it is accepted, so a lost one would never end."""

    def __init__(self, peer, at_once, stock):
        self._peer, self._at_once, self._stock = peer, at_once, stock
        self.sent = self.completed = 0
        self._open, self._unanswered, self._stored = {}, {}, []
        self._is_sending, self._closed, self._read = True, threading.Event(), 0
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _run(self):
        while not self._closed.wait(0.01):
            messages = self._peer.messages[self._read :]
            self._read += len(messages)
            for topic, event in messages:
                if topic == "event" and "seq" in event:
                    self._hear(event)
            while self._is_sending and len(self._open) < self._at_once:
                self.sent += 1
                id, is_full = f"w{self.sent}", len(self._stored) > self._stock
                kind, load = ("retrieve", self._stored.pop(0)) if is_full else ("store", f"W{self.sent}")
                self._open[id], self._unanswered[id] = {"id": id, "type": kind, "load": load}, 0.0
            for id, due_s in self._unanswered.items():
                if due_s < time.monotonic():
                    self._peer.publish("request", self._open[id])
                    self._unanswered[id] = time.monotonic() + 0.5

    def _hear(self, event):
        self._unanswered.pop(event["request"], None)
        if event["status"] in FINAL and (request := self._open.pop(event["request"], None)):
            self.completed += 1
            if request["type"] == "store":
                self._stored.append(request["load"])

    def wait_for_progress(self, requests=8):
        goal = self.completed + requests
        wait_for(lambda: self.completed >= goal, "work to go on")

    def finish(self):
        self._is_sending = False

        def is_done():
            # This client's own connection may have missed the end of one, and a repeat brings it again.
            for request in list(self._open.values()):
                if request["id"] not in self._unanswered:
                    self._peer.publish("request", request)
            time.sleep(0.1)
            return not self._open

        wait_for(is_done, "the open requests to end")
        self.close()
        return self.sent

    def close(self):
        self._closed.set()
        self._thread.join()
