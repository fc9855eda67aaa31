"""Hosts, paths and names that are good TOML, but that a network or a broker will not take."""

import json
import subprocess
import sys

import pytest

from asrsd._core.model.errors import InputError
from asrsd._files.site.addresses import check_host
from tests.support.cli import invoke
from tests.support.live import asrsd, wait_for
from tests.support.relay import relay
from tests.support.sites import site_text


@pytest.mark.parametrize(
    "host", ["127.0.0.1", "127.1", "::1", "fe80::1%eth0", "plant-pc", "mqtt_1", "a.example.", "büro.example"]
)
def test_a_well_formed_host_is_taken(host):
    assert check_host("mqtt.host", host) is None


@pytest.mark.parametrize(
    ("host", "said"),
    [
        ("127.0.0..1", "an IP address"),
        ("127.0.0.256", "an IP address"),
        ("a" * 64, "an IP address"),
        ("plant pc", "an IP address"),
        ("mqtt://localhost", "leave out mqtt://"),
        ("localhost:1883", "leave out the port"),
        ("[::1]", "leave out the brackets"),
    ],
)
def test_a_malformed_host_is_refused_with_advice(host, said):
    with pytest.raises(InputError, match=said):
        check_host("mqtt.host", host)


@pytest.mark.parametrize("command", ["check", "run", "simulate", "ctl status"])
def test_a_bad_broker_host_is_an_input_error_of_each_command(tmp_path, command):
    (tmp_path / "site.toml").write_text(site_text().replace("[mqtt]", '[mqtt]\nhost = "127.0.0..1"'))
    done = asrsd(*command.split(), "-c", tmp_path / "site.toml")
    assert (done.returncode, done.stderr.startswith("asrsd: mqtt.host")) == (2, True), done.stderr
    assert not (tmp_path / "state").exists()


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (site_text(console='host = "127.0.0..1"'), "console.host"),
        (site_text(console='host_names = ["pc:8443", "[::1]:80", "https://pc"]'), "leave out https://"),
        (site_text(console="port = 1883"), "both 1883"),
        (site_text().replace('"state"', '"site.toml/state"'), "is a file"),
        (site_text().replace('"state"', r'"a\u0000"'), "null character"),
    ],
    ids=range(5),
)
def test_the_check_finds_what_would_fail_only_at_the_start(tmp_path, text, said):
    (tmp_path / "site.toml").write_text(text)
    with pytest.raises(InputError, match=said):
        invoke("check", "-c", tmp_path / "site.toml")


def test_the_check_warns_of_a_dot_in_a_name_that_is_part_of_topics(tmp_path):
    (tmp_path / "site.toml").write_text(site_text(["A.1", "A2"]).replace('"test"', '"hall.3"'))
    done = invoke("check", "-c", tmp_path / "site.toml", "--json")
    site, aisle = json.loads(done.stdout)["warnings"]
    assert ("hall-3" in site, "A-1" in aisle, done.stderr.count("RabbitMQ")) == (True, True, 2)


def test_a_topic_that_the_broker_changed_is_logged_and_so_is_an_unknown_crane(live):
    live.broker.start()
    live.name = "hall.3"

    def as_rabbitmq(data):
        return data.replace(b"hall.3/crane/A1", b"hall/3/crane/A1")

    with relay(live.broker.port, rewrite=as_rabbitmq) as port:
        live.path.write_text(site_text(port=port).replace('"test"', '"hall.3"'))
        live.run()
        peer = live.peer()
        for crane in ("A1", "A1", "a1", "a1"):
            peer.publish(f"crane/{crane}/state", {})
        peer.ask("status")
        wait_for(lambda: "crane/a1/state" in live.log(), "the log")
    assert [live.log().count(text) for text in ("hall/3/crane/A1", "crane/a1/state", "hall-3")] == [1, 1, 1]


SLOW_BROKER = """
import contextlib
from asrsd._cli import demo
from tests.support.relay import relay

@contextlib.contextmanager
def slow_broker(broker=demo._broker):
    with broker() as port, relay(port, hang_ups=12) as relayed:
        yield relayed

demo._broker = slow_broker
demo.demo(duration=0)
"""


def test_the_demo_waits_for_a_broker_that_hangs_up_at_first(pytestconfig):
    command = [sys.executable, "-c", SLOW_BROKER]
    done = subprocess.run(command, cwd=pytestconfig.rootpath, capture_output=True, text=True, check=False)
    assert "Done:" in done.stdout, done.stderr
