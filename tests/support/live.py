"""Real parts for tests and benchmarks: a broker on loopback, asrsd's processes, and a plain MQTT client."""

import contextlib
import fcntl
import functools
import itertools
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from pathlib import Path

import paho.mqtt.client as mqtt

from tests.support.sites import site_text

MOSQUITTO = shutil.which("mosquitto", path=f"{os.environ.get('PATH', '')}:/usr/sbin")
if os.environ.get("ASRSD_TEST_BROKER") == "embedded":
    MOSQUITTO = None
ASRSD = [sys.executable, "-m", "asrsd"]
PATIENCE_S = 60
FINAL = ("completed", "failed", "cancelled", "rejected", "invalid")
_PORTS = iter(range(20_000, 32_000))
_EMBEDDED_BROKER = (
    "import sys, iotcore; "
    "iotcore.Broker(port=int(sys.argv[1]), listen='127.0.0.1', max_payload_size=2**22).run_forever()"
)


def wait_for(condition, what="the condition", timeout_s=PATIENCE_S):
    """The first true value that `condition` gives."""
    until = time.monotonic() + timeout_s
    while not (value := condition()):
        if time.monotonic() > until:
            raise TimeoutError(f"waited {timeout_s} s for {what}")
        time.sleep(0.01)
    return value


def free_port():
    """A port that stays this process's, even while nothing listens on it.

    It is below those that the system gives to outgoing connections, and a lock keeps other test runs off it.
    """
    for port in _PORTS:
        with contextlib.suppress(OSError):
            fcntl.lockf(_port_locks(), fcntl.LOCK_EX | fcntl.LOCK_NB, 1, port)
            socket.create_server(("127.0.0.1", port)).close()
            return port
    raise RuntimeError("no port is free")


@functools.cache
def _port_locks():
    return os.open(Path(tempfile.gettempdir(), f"asrsd-test-ports-{os.getuid()}"), os.O_CREAT | os.O_RDWR)


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def asrsd(*words, **options):
    return subprocess.run(
        [*ASRSD, *map(str, words)], capture_output=True, text=True, timeout=300, check=False, **options
    )


class Broker:
    """Mosquitto as the manual sets it up, or without it the demo's broker, which saves nothing."""

    def __init__(self, folder, settings="allow_anonymous true"):
        self.port, self.process = free_port(), None
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)
        as_root = "user root" if os.geteuid() == 0 else ""
        (self.folder / "mosquitto.conf").write_text(
            f"{as_root}\nlistener {self.port} 127.0.0.1\n{settings}\n"
            f"persistence true\npersistence_location {self.folder}/\nautosave_interval 600\n"
            "max_queued_messages 50000\nmax_inflight_messages 200\nset_tcp_nodelay true\n"
        )

    def start(self):
        with (self.folder / "mosquitto.log").open("ab") as log:
            mosquitto = [MOSQUITTO, "-c", self.folder / "mosquitto.conf"]
            embedded = [sys.executable, "-c", _EMBEDDED_BROKER, str(self.port)]
            self.process = subprocess.Popen(mosquitto if MOSQUITTO else embedded, stdout=log, stderr=log)
        wait_for(lambda: is_listening(self.port), "the broker")
        return self

    def kill(self):
        if self.process:
            self.process.kill()
            self.process.wait()


class Peer:
    """A client that shares no code with asrsd. It keeps every message of the site, in order."""

    def __init__(self, port, site="test", topics=("#",)):
        self.root, self.messages = f"asrs/v1/{site}/", []
        self._ids, self._subscribed = itertools.count(1), threading.Event()
        self.client = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2)
        self.client.on_connect = lambda *_: self.client.subscribe(
            [(self.root + topic, 1) for topic in topics]
        )
        self.client.on_subscribe = lambda *_: self._subscribed.set()
        self.client.on_message = self._keep
        self.client.reconnect_delay_set(0.1, 0.1)
        self.client.connect("127.0.0.1", port)
        self.client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.client.loop_start()
        wait_for(self._subscribed.is_set, "the subscription")

    def _keep(self, _client, _data, message):
        topic = message.topic.removeprefix(self.root)
        if topic not in ("request", "control"):
            try:
                self.messages.append((topic, json.loads(message.payload)))
            except (ValueError, RecursionError):
                self.messages.append((topic, {}))

    def close(self):
        self.client.disconnect()
        self.client.loop_stop()

    def publish(self, topic, message, **options):
        payload = message if isinstance(message, bytes) else json.dumps(message)
        return self.client.publish(self.root + topic, payload, qos=1, **options)

    def on(self, topic, **fields):
        return [
            m for t, m in list(self.messages) if t == topic and all(m.get(k) == v for k, v in fields.items())
        ]

    def expect(self, topic, **fields):
        return wait_for(lambda: self.on(topic, **fields), f"{fields} on {topic}")[-1]

    def request(self, until=FINAL, **fields):
        """Send a request, and give its first event with one of these statuses."""
        fields.setdefault("id", f"r{id(self)}-{next(self._ids)}")
        self.publish("request", fields)
        statuses = [until] if isinstance(until, str) else until
        return wait_for(
            lambda: [e for e in self.on("event", request=fields["id"]) if e["status"] in statuses],
            f"{until} of {fields}",
        )[0]

    def order(self, op, **fields):
        """The whole reply."""
        fields.setdefault("id", f"o{id(self)}-{next(self._ids)}")
        before = len(self.on("reply", id=fields["id"]))
        self.publish("control", {"op": op, **fields})
        return wait_for(lambda: self.on("reply", id=fields["id"])[before:], f"the reply to {op}")[0]

    def ask(self, op, **fields):
        reply = self.order(op, **fields)
        assert reply["ok"], reply
        return reply["result"]

    def alarm(self, code):
        return wait_for(
            lambda: [a for a in self.ask("status")["alarms"] if a["code"] == code], f"alarm {code}"
        )[0]


class LiveSite:
    """A folder with a site file and a broker. `close` ends every process that it started."""

    def __init__(self, folder):
        self.folder = Path(folder)
        self.path = self.folder / "site.toml"
        self.broker = Broker(self.folder / "broker")
        self.name, self.daemon, self.simulator = "test", None, None
        self.program = ASRSD
        self._processes, self._peers = [], []

    def write(self, *args, **keywords):
        self.path.write_text(site_text(*args, port=self.broker.port, **keywords))
        return self

    def copy(self, site_file, **policies):
        """Use an existing site file, on this broker."""
        lines = []
        for line in Path(site_file).read_text().splitlines():
            key, _, value = (part.strip() for part in line.partition("="))
            self.name = value.strip('"') if key == "site" else self.name
            changed = {"port": self.broker.port} | policies
            lines.append(f"{key} = {json.dumps(changed[key])}" if key in changed else line)
        self.path.write_text("\n".join(lines) + "\n")
        return self

    def spawn(self, *words, **options):
        with (self.folder / f"{words[0]}.log").open("ab") as log:
            options = {"stdout": log, "stderr": log} | options
            process = subprocess.Popen([*self.program, *map(str, words), "--config", self.path], **options)
        self._processes.append(process)
        return process

    def peer(self, topics=("#",)):
        self._peers.append(Peer(self.broker.port, self.name, topics))
        return self._peers[-1]

    def run(self, *flags, **options):
        """Start the daemon, and wait until it says that it is online."""
        status = Peer(self.broker.port, self.name, ["status"])
        try:
            began = (
                time.strftime("%Y-%m-%dT%H:%M:%S", time.gmtime(now := time.time()))
                + f".{int(now % 1 * 1000):03}"
            )
            self.daemon = self.spawn("run", *flags, **options)

            def is_online():
                assert self.daemon.poll() is None, self.log()
                return any(message["time"] >= began for message in status.on("status", online=True))

            wait_for(is_online, "the daemon")
        finally:
            status.close()
        return self.daemon

    def simulate(self, *flags, speed=1000):
        self.simulator = self.spawn("simulate", "--speed", speed, "--rack", self.folder / "rack.csv", *flags)
        return self.simulator

    def start(self, *args, speed=1000, **keywords):
        """A whole site with its cranes in service. Gives a client."""
        self.write(*args, **keywords).broker.start()
        self.simulate(speed=speed)
        self.run()
        peer = self.peer()
        wait_for(lambda: all(c["online"] for c in peer.ask("status")["cranes"].values()), "the cranes")
        return peer

    def kill_daemon(self, number=signal.SIGKILL):
        self.daemon.send_signal(number)
        return self.daemon.wait(PATIENCE_S)

    def command(self, *words):
        return asrsd(*words, "--config", self.path)

    def json(self, *words):
        done = self.command(*words, "--json")
        assert done.returncode == 0, done.stderr
        return json.loads(done.stdout)

    def log(self, name="run"):
        return (self.folder / f"{name}.log").read_text()

    def simulated_rack(self):
        """The slot of each pallet, as the simulator last wrote it."""
        lines = (self.folder / "rack.csv").read_text(encoding="utf-8-sig").splitlines()[1:]
        return {line.split(",")[0]: line.split(",")[2] for line in lines}

    def close(self):
        for peer in self._peers:
            peer.close()
        for process in self._processes:
            process.kill()
            process.wait()
        self.broker.kill()
