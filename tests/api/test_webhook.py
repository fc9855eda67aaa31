"""The webhook against a real receiver, on the engine and a real journal."""

import asyncio
import base64
import contextlib
import json
import ssl
import time

import pytest
from standardwebhooks import Webhook as Verifier

from asrsd._api import webhook
from asrsd._api.signing import read_keys
from asrsd._core.model.errors import InputError
from asrsd._mqtt.tasks import first_of
from tests.support.api import SECRET, Receiver
from tests.support.live import PATIENCE_S, free_port
from tests.support.secure import certify

STOCK = [("P1", "S", "A1-L-001-01")]
ALARM = "webhook_behind:webhook"


@pytest.fixture
def receiver(monkeypatch):
    monkeypatch.setattr(webhook, "RETRY_S", (0.01, 0.04))
    monkeypatch.setattr(webhook, "_WATCH_S", 0.01)
    with contextlib.closing(Receiver()) as receiver:
        yield receiver


@pytest.fixture
def site(build, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def site(receiver, more=""):
        sim = build(stock=STOCK, tables=f"[api]\n{receiver.table(tmp_path, more)}")
        sim.wall_s = time.time()
        sim.engine.cursors.join(webhook.CONSUMER, sim.engine.state.header)
        return sim

    return site


async def post_until(sim, condition):
    hook = webhook.Webhook(sim.engine, sim.config.api.webhook)
    sim.commits.listeners.append(hook.hear)

    async def waiting():
        while not condition():
            await asyncio.sleep(0.005)

    async with asyncio.timeout(PATIENCE_S):
        await first_of(hook.deliver(), hook.watch(), waiting())


def alarm_says(sim):
    return "".join(alarm["message"] for alarm in sim.order("alarms")["items"] if alarm["id"] == ALARM)


async def test_a_long_backlog_comes_whole_in_order_and_signed_by_both_secrets(site, receiver, tmp_path):
    sim, other = site(receiver), "whsec_" + base64.b64encode(b"the next key" * 3).decode()
    (tmp_path / "webhook.secret").write_text(f"{SECRET}\r\n{other}\r\n")
    for n in range(300):
        sim.send("retrieve", f"unknown é {n}")
        if n % 50 == 0:
            sim.order("locate", load="P1", place=f"A1-L-00{2 + n // 50}-01")
    await post_until(sim, lambda: len(receiver.taken("events")) == 300)
    assert (receiver.taken("events"), receiver.taken("stock_changes")) == (sim.events, sim.stock_changes)
    assert len(receiver.posts) > 1 and len(sim.stock_changes) == 6
    for _, headers, body, _ in receiver.posts:
        assert len(body) < 64 * 1024
        post = Verifier(SECRET).verify(body, headers)
        assert Verifier(other).verify(body, headers) == post
        seqs = [event["seq"] for event in post["events"]]
        assert all(seqs[0] - 1 <= change["after_seq"] <= seqs[-1] for change in post["stock_changes"])


@pytest.mark.parametrize(("status", "says"), [(500, "500"), (307, "no redirect"), (None, "does not answer")])
async def test_a_failing_receiver_gets_the_same_post_again_under_an_alarm(site, receiver, status, says):
    sim = site(receiver, ", alarm_s = 0.05, timeout_s = " + ("0.1" if status is None else "30"))
    receiver.status = status
    sim.send("retrieve", "P1", id="r")
    sim.run(5)
    await post_until(sim, lambda: says in alarm_says(sim) and len(receiver.posts) > 2)
    assert len({(path, headers["webhook-id"], body) for path, headers, body, _ in receiver.posts}) == 1
    sim.restart()
    receiver.status = 200
    await post_until(sim, lambda: not alarm_says(sim))
    assert {event["status"] for event in receiver.taken("events")} == {"accepted", "started", "completed"}


async def test_the_delays_double(site, receiver, monkeypatch):
    sim, delays, sleep = site(receiver), [], asyncio.sleep
    monkeypatch.setattr(webhook, "RETRY_S", (100, 500))
    monkeypatch.setattr(asyncio, "sleep", lambda s: sleep(s if s < 100 else delays.append(s) or 0))
    receiver.status = 503
    sim.send("retrieve", "unknown")
    await post_until(sim, lambda: len(delays) >= 5)
    assert delays[:5] == [100, 200, 400, 500, 500]


async def test_the_alarm_says_that_nothing_listens_and_keeps_the_url_to_itself(site, receiver):
    receiver.url = f"http://user:secret@127.0.0.1:{free_port()}/asrs?key=secret"
    sim = site(receiver, ", alarm_s = 0.01")
    sim.send("retrieve", "unknown")
    await post_until(sim, lambda: "Connection refused" in alarm_says(sim))
    assert "secret" not in json.dumps(sim.order("alarms"))


@pytest.mark.parametrize("trusted", [True, False])
async def test_a_receiver_s_certificate_is_checked(site, receiver, tmp_path, trusted):
    certify(tmp_path, "wms", "IP:127.0.0.1")
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(tmp_path / "wms.crt", tmp_path / "wms.key")
    with contextlib.closing(Receiver(tls)) as secure:
        sim = site(secure, ', ca_file = "ca.crt"' if trusted else ", alarm_s = 0.01")
        sim.send("retrieve", "unknown")
        await post_until(sim, lambda: secure.posts or "not trusted" in alarm_says(sim))
    assert bool(secure.posts) == trusted


@pytest.mark.parametrize(
    "text", ["", "whsec_", "c2VjcmV0", "whsec_not base64!", "whsec_é", "whsec_AAAA " * 500]
)
def test_a_bad_secret_is_explained(tmp_path, text):
    (tmp_path / "secret").write_text(text)
    with pytest.raises(InputError, match="whsec_ and a key in base 64"):
        read_keys(tmp_path / "secret")
