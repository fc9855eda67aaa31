"""The units, and what the services say to a notify socket. systemd itself is never started."""

import asyncio
import json
import os
import re
import secrets
import shlex
import shutil
import signal
import socket
import subprocess
import sys
from pathlib import Path

import pytest

from asrsd._daemon import systemd
from asrsd_sim._plc.kinds import PlcKind
from tests.support.live import PATIENCE_S, wait_for
from tests.support.plc_site import PlcSite

UNITS = Path(__file__).parents[2] / "systemd"
each_unit = pytest.mark.parametrize(
    "unit", ["asrsd.service", "asrsd-simulator.service", "asrsd-gateway@.service"]
)
needs_systemd = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="systemd is not installed")

# The daemon, with a journal whose writes hang for as long as a file exists.
ON_A_STUCK_DISK = """
import os, sys, time
from asrsd._cli.main import main
from asrsd._journal.writer import Writer

def commit(self, rows, commit=Writer.commit, flag=sys.argv.pop(1)):
    while os.path.exists(flag):
        time.sleep(0.01)
    commit(self, rows)

Writer.commit = commit
main()
"""


class Manager:
    def __init__(self, abstract=True, folder=None):
        address = f"@asrsd-test-{secrets.token_hex(8)}" if abstract else str(folder / "notify")
        self.socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
        self.socket.bind(re.sub("^@", "\0", address))
        self.variables = {"NOTIFY_SOCKET": address, "WATCHDOG_USEC": "400000"}

    def hear(self, timeout_s=PATIENCE_S):
        self.socket.settimeout(timeout_s)
        try:
            return self.socket.recv(4096).decode().split("\n")
        except (TimeoutError, BlockingIOError):
            return []

    def expect(self, line):
        return wait_for(lambda: line in (lines := self.hear()) and lines, line)


@pytest.fixture
def manager():
    manager = Manager()
    with manager.socket:
        yield manager


def settings(unit, key):
    return re.findall(rf"^{key}=(.*)", (UNITS / unit).read_text(), re.MULTILINE)


def command(line, live, **replacements):
    """A unit's command line, with this test's folder for the system's."""
    for old, new in ({"/etc/asrsd": live.folder, "%S/asrsd-simulator": live.folder} | replacements).items():
        line = line.replace(old, str(new))
    return shlex.split(line)


def environment(manager):
    return os.environ | manager.variables | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}


@pytest.fixture
def start(live, manager):
    started = []

    def start(words):
        with (live.folder / "run.log").open("ab") as log:
            started.append(subprocess.Popen(words, env=environment(manager), stderr=log))
        return started[-1]

    yield start
    for process in started:
        process.kill()
        process.wait()


@needs_systemd
@each_unit
def test_a_unit_is_sound_and_confined(unit):
    verified = subprocess.run(["systemd-analyze", "verify", UNITS / unit], capture_output=True, check=False)
    assert verified.returncode == 0
    assert unit.encode() not in verified.stderr  # An unknown key is only a warning.
    report = subprocess.check_output(
        ["systemd-analyze", "security", "--offline=true", UNITS / unit], text=True
    )
    assert float(re.search(r"exposure level for \S+ ([\d.]+)", report)[1]) <= 2.5
    assert settings(unit, "Type") == ["notify"]
    assert settings(unit, "User") == ["asrsd"] or settings(unit, "DynamicUser") == ["yes"]


def test_the_daemon_s_unit_starts_reloads_and_stops(live, manager, start):
    live.write().broker.start()
    peer = live.peer()
    daemon = start(command(*settings("asrsd.service", "ExecStart"), live))
    assert manager.hear() == ["READY=1", "STATUS=Online"]
    assert peer.ask("status")["policies"]["routing"] == "fcfs"
    manager.expect("WATCHDOG=1")

    live.write(routing="single")
    for line in settings("asrsd.service", "ExecReload"):
        subprocess.run(command(line, live, **{"$MAINPID": daemon.pid}), env=environment(manager), check=True)
    wait_for(lambda: manager.hear() and peer.ask("status")["policies"]["routing"] == "single", "the reload")

    live.broker.kill()
    manager.expect("STATUS=Waiting for the broker")
    manager.expect("WATCHDOG=1")
    daemon.send_signal(signal.SIGTERM)
    manager.expect("STOPPING=1")
    assert daemon.wait(PATIENCE_S) == 0
    assert all(json.loads(line)["level"] != "error" for line in live.log().splitlines())


def test_the_watchdog_starves_while_the_journal_hangs(live, manager, start):
    live.write().broker.start()
    stuck = live.folder / "stuck"
    start([sys.executable, "-c", ON_A_STUCK_DISK, stuck, "run", "--config", live.path])
    manager.expect("WATCHDOG=1")
    stuck.touch()
    peer = live.peer()
    peer.publish("request", {"id": "r1", "type": "store", "load": "P1"})
    wait_for(lambda: not manager.hear(1.0), "silence", timeout_s=20)
    assert not peer.on("event")
    stuck.unlink()
    assert manager.hear() == ["WATCHDOG=1"]


def test_the_simulator_s_unit_starts_and_keeps_its_rack(live, manager, start):
    live.write().broker.start()
    simulator = start(command(*settings("asrsd-simulator.service", "ExecStart"), live))
    assert manager.hear()[0] == "READY=1"
    manager.expect("WATCHDOG=1")
    live.peer().expect("crane/A1/state", online=True)
    simulator.terminate()
    assert simulator.wait(PATIENCE_S) == 0
    assert live.simulated_rack() == {}


def test_the_gateway_s_unit_takes_its_map_and_its_plc_from_the_site_file(live, manager, start):
    live.write().broker.start()
    with PlcSite(live, PlcKind.STEPWISE_MODBUS) as site:
        shutil.copy(site.map_file, live.folder / "crane.toml")
        live.write(tables=f'[gateways.A1]\nmap = "crane.toml"\nplc = "{site.url()}"')
        gateway = start(command(*settings("asrsd-gateway@.service", "ExecStart"), live, **{"%i": "A1"}))
        assert manager.hear()[0] == "READY=1"
        manager.expect("STATUS=Online")
        peer = live.peer()
        peer.expect("crane/A1/state", online=True)
        gateway.terminate()
        assert gateway.wait(PATIENCE_S) == 0
        peer.expect("crane/A1/state", online=False)
    assert (live.folder / "state/gateways/A1.db").exists()


async def test_it_gets_ready_without_a_broker_and_leaves_another_s_watchdog_alone(tmp_path, monkeypatch):
    manager = Manager(abstract=False, folder=tmp_path)
    for name, value in (manager.variables | {"WATCHDOG_PID": "1"}).items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(systemd, "_WAIT_FOR_BROKER_S", 0.01)
    reporting = asyncio.create_task(systemd.report_daemon(asyncio.Event(), lambda: 0.0))
    with manager.socket:
        assert await asyncio.to_thread(manager.hear) == ["READY=1", "STATUS=Waiting for the broker"]
        assert await asyncio.to_thread(manager.hear, 0.3) == []
    systemd.notify("STOPPING=1")  # With the manager gone.
    reporting.cancel()
