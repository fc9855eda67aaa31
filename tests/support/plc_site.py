"""A live site whose cranes stand behind simulated PLCs, with a log of every physical step.

The floor runs in a thread of the test. The daemon and the gateways are processes, and each gateway
reaches its PLC over a line that can be broken.
"""

import asyncio
import contextlib
import json
import random
import subprocess
import threading
import time
from collections import Counter, defaultdict
from dataclasses import dataclass
from types import SimpleNamespace

from asrsd._files.site.config import read_config
from asrsd._files.site.gateways import PlcAccess
from asrsd._mqtt.tasks import first_of
from asrsd._plc.gateway.loading import plcs_of
from asrsd._plc.gateway.service import Gateway
from asrsd._plc.gateway.store import MemoryStore
from asrsd_sim._live import LiveFloor
from asrsd_sim._plc.live import PlcCrane
from tests.support.live import free_port, wait_for

LINE_FAULTS = ("request lost", "reply lost", "silence")
TELEGRAM_FAULTS = ("lost", "repeated", "late", "garbled", "cut short", "half open")


class Line:
    """Passes bytes between a gateway and its PLC, until it is told to fail at some request."""

    def __init__(self, plc_port):
        self.host, self.port, self._plc_port = "127.0.0.1", free_port(), plc_port
        self.address = f"{self.host}:{self.port}"
        self._countdown, self._fault, self._action = 0, None, None
        self.struck = threading.Event()

    def strike(self, requests, fault=None, action=None):
        """At the request of this number from now, have one of LINE_FAULTS, or call `action`."""
        self.struck.clear()
        self._fault, self._action, self._countdown = fault, action, requests

    async def serve(self, from_gateway, to_gateway):
        with contextlib.suppress(OSError, asyncio.CancelledError), contextlib.closing(to_gateway):
            from_plc, to_plc = await asyncio.open_connection(self.host, self._plc_port)
            replies = asyncio.create_task(self._replies(from_plc, to_gateway))
            try:
                await self._requests(from_gateway, to_plc, replies)
            finally:
                replies.cancel()
                to_plc.close()

    async def _requests(self, from_gateway, to_plc, replies):
        while data := await from_gateway.read(65536):
            self._countdown -= 1
            fault = self._fault if self._countdown == 0 else None
            if fault != "request lost":
                to_plc.write(data)
            if self._countdown == 0:
                if self._action:
                    self._action()
                self.struck.set()
            if fault:
                replies.cancel()
                await (from_gateway.read() if fault == "silence" else asyncio.sleep(0.01))
                return

    async def _replies(self, from_plc, to_gateway):
        with contextlib.suppress(OSError):
            while data := await from_plc.read(65536):
                to_gateway.write(data)
        to_gateway.close()


class TelegramLine(Line):
    """It fails at a numbered telegram or its acknowledgement, in either direction."""

    async def serve(self, from_gateway, to_gateway):
        with contextlib.suppress(OSError, asyncio.CancelledError), contextlib.closing(to_gateway):
            from_plc, to_plc = await asyncio.open_connection(self.host, self._plc_port)
            hangs = asyncio.Event()
            with contextlib.closing(to_plc), contextlib.suppress(EOFError):
                await first_of(
                    self._pass(from_gateway, to_plc, hangs), self._pass(from_plc, to_gateway, hangs)
                )

    async def _pass(self, reader, writer, hangs):
        def write(data):
            return writer.is_closing() or hangs.is_set() or writer.write(data)

        later = asyncio.get_running_loop().call_later
        while telegram := await reader.readuntil(b"##"):
            counts = b"LIFE" not in telegram
            self._countdown -= counts
            strikes = counts and self._countdown == 0
            match self._fault if strikes else None:
                case "lost":
                    pass
                case "repeated":
                    write(telegram * 2)
                case "late":
                    later(1.5, write, telegram)
                case "garbled":
                    write(telegram[:11] + b"\xff" + telegram[12:])
                case "cut short":
                    write(telegram[:23])
                case "half open":
                    hangs.set()
                case _:
                    write(telegram)
            if strikes:
                if self._action:
                    self._action()
                self.struck.set()


@dataclass
class PhysicalStep:
    crane: str
    do: str
    at: str
    pallet: str | None
    error: str | None
    began_s: float
    ended_s: float


class _LoggedCrane(PlcCrane):
    def __init__(self, site, program, server, steps):
        super().__init__(site, program, server)
        self._steps, self._began_s = steps, 0.0

    def _scan(self):
        seq = self.crane.seq
        super()._scan()
        if self.crane.seq != seq:
            self._began_s = time.perf_counter()

    def _finish_step(self):
        crane, step, carried = self.crane, self.crane.steps[0], self.crane.fork
        super()._finish_step()
        what = self.name, step.do, step.at, carried or crane.fork, crane.error
        self._steps.append(PhysicalStep(*what, self._began_s, time.perf_counter()))


class PlcSite:
    """`live` has a site file and a running broker. `server(program, port)` makes a PLC's server."""

    def __init__(
        self, live, kind, speed=1000, server=None, map_file=None, rack=(), direct=False, program=None
    ):
        self.live, self.kind, self.map_file = live, kind, map_file or kind.map_file
        self.floor, self.steps, self.gateways = LiveFloor(read_config(live.path), dict(rack), speed), [], {}
        server = server or (lambda program, port: kind.server(program.memory, "127.0.0.1", port))
        for name, crane in self.floor.floor.cranes.items():
            running = (program or kind.program)(crane)
            self.floor.cranes[name] = _LoggedCrane(
                self.floor, running, server(running, free_port()), self.steps
            )
        self.plcs = self.floor.cranes
        line = TelegramLine if kind.protocol == "telegram" else Line
        self.lines = {} if direct else {name: line(plc.server.port) for name, plc in self.plcs.items()}

    def __enter__(self):
        self._thread = threading.Thread(target=asyncio.run, args=[self._run()], daemon=True)
        self._thread.start()
        wait_for(lambda: all(plc.listening.is_set() for plc in self.plcs.values()), "the PLCs", 300)
        return self

    async def _run(self):
        self._loop, self._task = asyncio.get_running_loop(), asyncio.current_task()
        with contextlib.ExitStack() as servers, contextlib.suppress(asyncio.CancelledError):
            for line in self.lines.values():
                servers.callback((await asyncio.start_server(line.serve, line.host, line.port)).close)
            await self.floor.run()

    def __exit__(self, *_):
        for gateway in self.gateways.values():
            gateway.kill()
            gateway.wait()
        self._loop.call_soon_threadsafe(self._task.cancel)
        self._thread.join()

    def on_floor(self, act, crane="A1"):
        """Do something to a simulated crane, in the floor's own thread."""

        async def acted():
            act(self.plcs[crane].crane)
            self.plcs[crane].report()

        asyncio.run_coroutine_threadsafe(acted(), self._loop).result()

    def url(self, crane="A1"):
        return self.kind.url(self.lines.get(crane) or self.plcs[crane].server)

    def start_gateway(self, crane="A1"):
        self.gateways[crane] = self.live.spawn(
            "gateway", crane, "--map", self.map_file, "--plc", self.url(crane)
        )

    def run_gateway(self, crane="A1"):
        """In the floor's thread, which saves starting a process. Cancel the result to stop it."""

        config = self.floor.config
        plcs = plcs_of(self.map_file, config.layout, crane, self.url(crane), PlcAccess())

        async def run():
            with contextlib.closing(MemoryStore(config, crane)) as store:
                await Gateway(config, plcs, store).run()

        return asyncio.run_coroutine_threadsafe(run(), self._loop)

    def start_all(self):
        """Gives a client, once every crane is in service."""
        for crane in self.plcs:
            self.start_gateway(crane)
        self.live.run()
        self.peer = peer = self.live.peer(["event", "reply", "crane/+/state"])
        wait_for(lambda: all(c["online"] for c in peer.ask("status")["cranes"].values()), "the cranes")
        return peer

    def upset(self, crane, what, chance):
        """A kill, or a fault of the line, at a random request while the crane works. Waits for its return."""
        gateway, line = self.gateways[crane], self.lines[crane]

        def kill():  # The gateway gets a moment in which to save what it has read, or not.
            self._loop.call_later(chance.choice([0, chance.uniform(0, 0.004)]), gateway.kill)

        line.strike(
            chance.randint(1, 20 if self.kind.protocol == "telegram" else 60),
            *((None, kill) if what == "kill" else (what, None)),
        )
        wait_for(line.struck.is_set, f"a request of {crane}")
        if what == "kill":
            gateway.wait()
            self.start_gateway(crane)
        if what not in ("kill", "half open", *LINE_FAULTS):
            return  # The connection stays.
        heard = len(self.peer.messages)

        def is_back():
            states = [m for topic, m in self.peer.messages[heard:] if topic == f"crane/{crane}/state"]
            return (
                states and states[-1]["online"] and (what == "kill" or not all(m["online"] for m in states))
            )

        wait_for(is_back, f"{crane} after {what}")

    def feed(self, stream):
        return self.live.spawn("feed", stream, "--speed", 1e9, "--json", stdout=subprocess.PIPE)

    def audit(self):
        """With the cranes at rest: the ways in which the floor differs from what was asked and booked."""
        asked = defaultdict(list)
        for event in {each["seq"]: each for each in self.peer.on("event", status="completed")}.values():
            places = [event["station"], event["slot"]]
            asked[event["load"]] += places if event["type"] == "store" else places[::-1]
        made = defaultdict(list)
        for step in self.steps:
            if not step.error:
                made[step.pallet].append(step.at)
        booked = {row["slot"]: row["load"] for row in self.live.json("ctl", "inventory") if row["slot"]}
        return SimpleNamespace(
            wrong_routes=[pallet for pallet in asked.keys() | made.keys() if asked[pallet] != made[pallet]],
            wrong_slots=sorted(booked.items() ^ self.floor.rack().items()),
            failed_steps=Counter(step.error for step in self.steps if step.error),
            alarms=[alarm["code"] for alarm in self.peer.ask("status")["alarms"]],
            new_boots=len({(t, m["boot"]) for t, m in self.peer.messages if "boot" in m}) - len(self.plcs),
        )


def soak(site, stream, upsets, seed=1, timeout_s=120):
    """Feed a stream while these upsets strike. Gives the feed's counts, and the upsets before it ended."""
    chance, at_work = random.Random(seed), Counter()
    peer, feed = site.start_all(), site.feed(stream)
    for what in chance.sample(upsets, len(upsets)):
        before = len(site.steps)
        wait_for(lambda before=before: len(site.steps) > before or feed.poll() is not None, "a step")
        crane = site.steps[-1].crane
        site.upset(crane, what, chance)
        at_work[what] += feed.poll() is None
    counts = json.loads(feed.communicate(timeout=timeout_s)[0])
    wait_for(lambda: not any(c["command"] for c in peer.ask("status")["cranes"].values()), "rest")
    return counts, at_work
