"""The API across kills, reloads, a broker that is away, and being stopped and started."""

import asyncio
import contextlib
import http.client
import signal
import ssl
import threading

import pytest

from asrsd._api import sending
from asrsd._api.server import serve_api
from asrsd._api.tokens import add_token, tokens_path
from asrsd._daemon.daemon import Daemon
from asrsd._journal.writer import CannotSave
from tests.support.api import Api, Receiver
from tests.support.live import PATIENCE_S, free_port, is_listening, wait_for
from tests.support.secure import certify


def store(id):
    return {"id": id, "type": "store", "load": id}


def test_a_site_on_tls_loses_nothing_to_a_kill_a_new_certificate_or_its_broker(live):
    certs, console = live.folder / "certs", free_port()
    certify(certs, "old", "IP:127.0.0.1")
    certify(certs, "new", "IP:127.0.0.1")
    files = 'cert_file = "certs/old.crt"\nkey_file = "certs/old.key"'
    api = Api(tls=ssl.create_default_context(cafile=certs / "ca.crt"))

    def shown():
        return {ssl.get_server_certificate(("127.0.0.1", port)) for port in (api.port, console)}

    with contextlib.closing(Receiver()) as receiver:
        receiver.status = 500
        tables = api.table(files, receiver.table(live.folder))
        live.write(columns=50, levels=10, console=f"port = {console}\n{files}", tables=tables).broker.start()
        live.run()
        api, answered = api.with_new_token(live.path, "wms"), []
        lists = [[store(f"P{n}-{m}") for m in range(20)] for n in range(20)]

        def send():
            with contextlib.suppress(OSError, http.client.HTTPException):
                for requests in lists:
                    answered.extend(api.post(requests).json)

        (sender := threading.Thread(target=send)).start()
        wait_for(lambda: answered, "an answer")
        live.kill_daemon()
        sender.join()
        live.run()
        live.broker.kill()
        receiver.status = 200
        again = [event for requests in lists for event in api.post(requests).json]
        assert again[: len(answered)] == answered
        assert [(event["seq"], event["status"]) for event in again] == [
            (n + 1, "accepted") for n in range(400)
        ]
        wait_for(lambda: receiver.taken("events") == again, "the webhook")

    old, new = ((certs / f"{name}.crt").read_text() for name in ("old", "new"))
    (certs / "old.crt").write_text(new)
    live.daemon.send_signal(signal.SIGHUP)
    wait_for(lambda: live.log().count("do not belong together") == 2, "both refusals")
    assert shown() == {old}
    (certs / "new.key").replace(certs / "old.key")
    live.daemon.send_signal(signal.SIGHUP)
    wait_for(lambda: shown() == {new}, "the new certificate")
    assert api.get("status").json["open_requests"] == 400
    assert live.command("console").stdout.startswith(f"https://127.0.0.1:{console}/")


class InProcess:
    """The daemon's parts on a simulated engine, with no broker and no policy."""

    def __init__(self, build):
        self.api = Api()
        self.sim = build(tables=self.api.table())
        self.sim.order("pause")
        self.api.token = add_token(tokens_path(self.sim.config), "wms")
        self.daemon = Daemon(self.sim.engine, self.sim.writer, lambda work: work.close())

    @contextlib.asynccontextmanager
    async def serving(self):
        work = [self.daemon.saver.run(), serve_api(self.daemon, self.sim.config.api)]
        async with asyncio.timeout(PATIENCE_S), asyncio.TaskGroup() as group:
            tasks = [group.create_task(each) for each in work]
            await asyncio.to_thread(wait_for, lambda: is_listening(self.api.port))
            yield
            for task in tasks:
                task.cancel()

    async def post(self, value):
        return await asyncio.to_thread(self.api.post, value)


@pytest.fixture
async def site(build, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    site = InProcess(build)
    yield site
    site.daemon.close()


async def test_nothing_is_taken_before_the_daemon_knows_that_it_is_the_only_one(site, monkeypatch):
    monkeypatch.setattr(sending, "_STARTS_WITHIN_S", 0.01)
    async with site.serving():
        assert (await site.post(store("P1"))).refusal == (503, "try_later")
        site.daemon.ready.set()
        assert (await site.post(store("P1"))).json["status"] == "accepted"


async def test_it_stops_with_its_connections_and_starts_again(site):
    site.daemon.ready.set()
    listeners = list(site.daemon.listeners)
    async with site.serving():
        poll = site.api.ask("stock-changes", wait_s=50)
        accepted = await site.post(store("P1"))
    with pytest.raises(ConnectionError):
        await asyncio.to_thread(poll)
    assert not is_listening(site.api.port)
    assert (site.daemon.listeners, site.daemon.reloads) == (listeners, [])
    async with site.serving():
        assert (await site.post(store("P1"))).json == accepted.json


async def test_no_answer_tells_of_what_the_disk_refused(site, monkeypatch):
    site.daemon.ready.set()
    writing, fail = threading.Event(), threading.Event()

    def write(rows):
        writing.set()
        fail.wait(PATIENCE_S)
        raise CannotSave("database or disk is full")

    monkeypatch.setattr(site.daemon._commits, "_commit", write)
    async with site.serving():
        post = asyncio.create_task(site.post([store("P1"), store("P2")]))
        await asyncio.to_thread(writing.wait, PATIENCE_S)
        inventory = site.api.ask("inventory")
        while not site.sim.engine.batch.receipts:
            await asyncio.sleep(0.005)
        assert not post.done()
        fail.set()
        assert [each["error"]["code"] for each in (await post).json] == ["try_later"] * 2
        assert (await asyncio.to_thread(inventory)).json["items"] == []


async def test_slow_bodies_fill_their_share_of_memory_only_until_their_time_is_up(site, monkeypatch):
    site.daemon.ready.set()
    monkeypatch.setattr(sending, "MAX_BODIES_BYTES", 1000)
    monkeypatch.setattr(sending, "BODY_WITHIN_S", 1.0)
    async with site.serving():
        slow = site.api.begin("POST", "/v1/requests", b" " * 990, {"Content-Length": "999"})
        assert (await site.post(store("P1"))).refusal == (503, "try_later")
        assert (await asyncio.to_thread(slow)).status == 408
        assert (await site.post(store("P1"))).status == 200


async def test_only_so_much_is_taken_while_the_broker_is_away(site, monkeypatch):
    site.daemon.ready.set()
    monkeypatch.setattr(sending, "MAX_UNPUBLISHED", 2)
    async with site.serving():
        assert [(await site.post(store(id))).status for id in ("P1", "P2", "P3")] == [200, 200, 503]
        site.sim.engine.published(2)
        assert (await site.post(store("P3"))).status == 200


async def test_a_bug_in_the_controller_stops_the_daemon_as_it_does_over_mqtt(site, monkeypatch):
    site.daemon.ready.set()
    site.daemon.spawn = (spawned := []).append
    async with site.serving():
        monkeypatch.setattr(type(site.sim.engine.controller), "handle", lambda *_: 1 / 0)
        assert (await site.post(store("P1"))).status == 500
    with pytest.raises(ZeroDivisionError):
        await spawned[0]
