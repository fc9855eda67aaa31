"""Passwords, TLS and roles, on Mosquitto with the files in config/."""

import asyncio
import contextlib
import json
import os
import subprocess

import pytest

from asrsd._core.model.errors import InputError
from asrsd._files.site.config import MqttTable
from asrsd._mqtt.access import read_credentials
from asrsd._mqtt.link import LinkError, connect
from tests.support.live import MOSQUITTO, asrsd, wait_for
from tests.support.secure import USERS, SecureBroker, certify, password_of
from tests.support.sites import SCANNER, config

pytestmark = pytest.mark.skipif(MOSQUITTO is None, reason="Mosquitto is not installed")

CRANE_TOPICS = {f"crane/{crane}/{what}" for crane in ("A1", "A2") for what in ("command", "state")}
TOPICS = {"request", "event", "stock", "query", "answer", "control", "reply", "status"} | CRANE_TOPICS
MAY_WRITE = {
    "wms": {"request", "query"},
    "A1": {"crane/A1/state"},
    "operator": {"request", "control"},
    "daemon": {"event", "stock", "answer", "reply", "status", "crane/A1/command", "crane/A2/command"},
}
MAY_READ = {
    "wms": {"event", "stock", "answer", "status"},
    "A1": {"crane/A1/command"},
    "daemon": {"request", "query", "control", "status", "crane/A1/state", "crane/A2/state"},
}


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    broker = SecureBroker(tmp_path_factory.mktemp("broker")).start()
    yield broker
    broker.kill()


def site(mqtt, **changes):
    return config().model_copy(update={"mqtt": MqttTable(**mqtt | changes)})


async def send(mqtt, topics, payload=b"{}"):
    async with connect(site(mqtt).broker, "sender", []) as link:
        for topic in topics:
            link.publish(topic, payload)
        await link.flush()


async def topics_before_the_end(link):
    heard = set()
    async with asyncio.timeout(30):
        while (message := await anext(link)).payload != b"end":
            heard.add(message.topic)
    return heard


@pytest.mark.parametrize("way", ["by_password", "by_certificate"])
@pytest.mark.parametrize("user", MAY_WRITE)
async def test_a_role_writes_only_its_own_topics(broker, user, way):
    async with connect(site(broker.by_password("operator")).broker, "witness", ["#"]) as witness:
        await send(getattr(broker, way)(user), TOPICS)
        await send(broker.by_password("daemon"), ["event"], b"end")
        assert await topics_before_the_end(witness) == MAY_WRITE[user]


@pytest.mark.parametrize("user", MAY_READ)
async def test_a_role_reads_only_its_own_topics(broker, user):
    async with connect(site(broker.by_certificate(user)).broker, "listener", ["#"]) as listener:
        for sender in USERS:
            await send(broker.by_password(sender), TOPICS)
        await send(broker.by_password("daemon"), ["status", "crane/A1/command"], b"end")
        assert await topics_before_the_end(listener) == MAY_READ[user]


async def test_a_certificate_counts_for_more_than_the_user_that_is_claimed(broker):
    async with connect(site(broker.by_password("operator")).broker, "witness", ["#"]) as witness:
        await send(broker.by_certificate("wms") | {"user": "daemon"}, TOPICS)
        await send(broker.by_password("daemon"), ["event"], b"end")
        assert await topics_before_the_end(witness) == MAY_WRITE["wms"]


async def test_each_way_of_being_refused_is_named(broker, tmp_path):
    certify(tmp_path, "wms")
    password, certificate = broker.by_password("wms"), broker.by_certificate("wms")
    foreign = {"cert_file": tmp_path / "wms.crt", "key_file": tmp_path / "wms.key"}
    for mqtt, said in [
        (password | {"user": "operator"}, "refuses the user operator with this password"),
        (password | {"password_file": None}, "refuses the user wms without a password"),
        ({"port": broker.port}, "wants a user and a password"),
        (password | {"port": broker.tls_port}, "if this port is for TLS"),
        (certificate | {"port": broker.port}, "is this the broker's port for TLS"),
        (certificate | {"cert_file": None, "key_file": None}, "if it wants a client certificate"),
        (certificate | foreign, "from another authority"),
        (certificate | {"ca_file": tmp_path / "ca.crt"}, "its certificate is not trusted"),
        (certificate | {"host": "localhost"}, "Hostname mismatch"),
    ]:
        with pytest.raises(LinkError, match=said) as refusal:
            await send(mqtt, [])
        assert "s3cret" not in str(refusal.value)


def test_each_unusable_file_is_named(broker, tmp_path):
    password, certificate = broker.by_password("wms"), broker.by_certificate("wms")
    (tmp_path / "empty").touch()
    locking = ["openssl", "pkey", "-in", certificate["key_file"], "-aes128", "-passout", "pass:word"]
    subprocess.run([*locking, "-out", tmp_path / "locked"], check=True)
    for mqtt, said in [
        (password | {"user": None}, "mqtt.password_file needs mqtt.user"),
        (password | {"password_file": tmp_path / "absent"}, "cannot read mqtt.password_file .*absent"),
        (password | {"password_file": tmp_path / "empty"}, "should hold one line"),
        (password | {"password_file": broker.folder / "asrsd.passwords"}, "should hold one line"),
        (certificate | {"cert_file": None}, "mqtt.key_file needs mqtt.cert_file"),
        (certificate | {"ca_file": tmp_path / "empty"}, "holds no PEM certificate"),
        (certificate | {"key_file": tmp_path / "absent"}, "cannot read mqtt.key_file .*absent"),
        (certificate | {"key_file": broker.certs / "A1.key"}, "do not belong together"),
        (certificate | {"key_file": tmp_path / "locked"}, "has a passphrase"),
        (certificate | {"cert_file": tmp_path / "empty"}, "should be PEM"),
    ]:
        with pytest.raises(InputError, match=said):
            read_credentials(site(mqtt).broker)


def test_an_identity_in_the_environment_takes_nothing_from_the_files(broker, monkeypatch):
    daemon = site(broker.by_password("daemon") | broker.by_certificate("daemon"))
    monkeypatch.setenv("ASRSD_MQTT_USER", "operator")
    access = read_credentials(daemon.broker)
    assert (access.user, access.password, access.certificate) == ("operator", None, None)
    assert access.tls


def ask(broker, **query):
    async def as_wms():
        async with (
            connect(site(broker.by_password("wms")).broker, "asker", ["answer"]) as link,
            asyncio.timeout(30),
        ):
            link.publish("query", json.dumps({"id": "q"} | query).encode())
            return json.loads((await anext(link)).payload)

    return asyncio.run(as_wms())


def test_each_command_works_in_its_role_and_no_secret_is_kept(live):
    live.broker = broker = SecureBroker(live.folder / "secure")
    table = broker.by_password("daemon") | broker.by_certificate("daemon")
    lines = "\n".join(f"{key} = {json.dumps(value, default=str)}" for key, value in table.items())
    text = live.write(stations=SCANNER).path.read_text()
    live.path.write_text(text.replace(f"port = {broker.port}", lines))
    (live.folder / "stream.csv").write_text("time,type,load\n0,store,P1\n1,retrieve,P1\n")

    def role(user):
        files = broker.by_certificate(user)
        return os.environ | {
            f"ASRSD_MQTT_{key.upper()}": str(files[key]) for key in ("cert_file", "key_file")
        }

    def command(user, *words):
        return asrsd(*words, "--config", live.path, env=role(user))

    live.daemon = live.spawn("run", "--log-level", "debug")
    live.spawn("simulate", "--speed", 1000, env=role("simulator"))
    broker.start()
    wait_for(lambda: '"ready"' in live.log(), "the daemon")
    fed = command("wms", "feed", live.folder / "stream.csv", "--speed", 1000, "--json")
    assert json.loads(fed.stdout)["completed"] == 2
    swap = command("wms", "ctl", "policy", "set", "routing", "single", "--timeout", 1)
    assert (swap.returncode, "may this user reach it" in swap.stderr) == (1, True)
    assert [event["seq"] for event in ask(broker, op="events", since=7)["result"]["items"]] == [8, 9]
    assert ask(broker, op="policy_set", kind="routing", name="single")["error"]["code"] == "unknown_op"
    status = command("operator", "ctl", "status", "--json")
    assert json.loads(status.stdout)["policies"]["routing"] == "fcfs"

    live.kill_daemon()
    kept = [*live.folder.glob("*.log"), *(live.folder / "state").iterdir()]
    written = "".join(done.stdout + done.stderr for done in (fed, swap, status)).encode()
    for path in kept:
        with contextlib.suppress(IsADirectoryError):
            written += path.read_bytes()
    assert b"daemon.password" in written  # The journal names the file.
    assert password_of("daemon")[:10].encode() not in written
    assert (broker.certs / "daemon.key").read_bytes().splitlines()[1] not in written
