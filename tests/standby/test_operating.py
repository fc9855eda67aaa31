"""What operators do with a standby, on real daemons: a handover, its alarms, and going on without it."""

import contextlib
import json

from tests.support.api import Api, Receiver
from tests.support.cli import invoke
from tests.support.live import PATIENCE_S, is_listening, wait_for

COUNTER = """\
from asrsd.plugin import Offer, StoragePolicy

class Counter(StoragePolicy):
    memory = "counter"

    def start(self, saved):
        self.starts = (saved or 0) + 1
        print(f"start {self.starts}")

    def save(self):
        return self.starts

    def offer(self, store):
        return Offer(store.free[:1], [0.0])
"""


def test_a_handover_carries_everything_over_and_a_standby_that_differs_has_an_alarm(site):
    site.open(policy='plugin_dir = "plugins"')
    a, b = site.computer("pc-a"), site.computer("pc-b")
    with contextlib.closing(Receiver()) as receiver:
        for each in (a, b):
            (each.folder / "plugins").mkdir()
            (each.folder / "plugins/counter.py").write_text(COUNTER)
            each.write(more=Api(each.api_port).table(receiver.table(each.folder)))
        site.wait_until_active(a.start())
        b.start()
        site.wait_for_standby(b)
        assert not is_listening(b.api_port)
        health = [
            (status, json.loads(body)["active"]) for status, body in (a.get("/healthz"), b.get("/healthz"))
        ]
        assert health == [(200, "pc-a"), (503, "pc-a")]
        series = a.get("/metrics")[1].splitlines()
        assert {
            'asrsd_active{name="pc-a"} 1.0',
            "asrsd_standbys_ready 1.0",
            "asrsd_database_connected 1.0",
        } <= {*series}
        assert 'asrsd_active{name="pc-b"} 0' in b.get("/metrics")[1]

        api = Api(a.api_port).with_new_token(a.path, "wms")
        invoke("user", "add", "ann", "--role", "operator", "--config", a.path, input="a password\n")
        assert api.finish(id="in", type="store", load="P1", lot="L1")["status"] == "completed"
        site.ask("hold", lot="L1", reason="recall")
        assert site.ask("policy_set", kind="storage", name="counter")["name"] == "counter"

        (b.folder / "plugins/counter.py").write_text(f"{COUNTER}\n# edited\n")
        assert "counter.py" in wait_for(lambda: site.alarms().get("standby_unfit:pc-b"), "the alarm")
        assert site.ask("handover", to="pc-c")["error"]["code"] == "no_standby"
        done = json.loads(a.command("ctl", "handover", "--json").stdout)
        assert (done["to"], done["differences"]) == ("pc-b", ["the plugin counter.py"])

        wait_for(lambda: is_listening(b.api_port) and not is_listening(a.api_port), "the API to move")
        wait_for(lambda: "start 2" in b.log(), "the chosen policy to start from what it had learned")
        api = Api(b.api_port, api.token)
        assert [load["hold"] for load in api.get("inventory").json["items"]] == ["recall"]
        assert "ann" in invoke("user", "list", "--config", b.path).stdout
        assert site.watcher.request(id="next", type="store", load="P2")["seq"] == 6
        wait_for(lambda: len(receiver.taken("events")) >= 6, "the webhook")
        assert [event["seq"] for event in receiver.taken("events")] == [1, 2, 3, 4, 5, 6]

        # A token that has let one request in outlives the computer on which it was made.
        site.wait_for_standby(a, "unfit")
        api, last = api.with_new_token(b.path, "erp"), {"id": "last", "type": "store", "load": "P3"}
        accepted = api.post(last).json
        b.burn()
        site.wait_until_active(a)
        wait_for(lambda: is_listening(a.api_port), "the API")
        api = Api(a.api_port, api.token)
        assert api.finish(**last)["accepted_seq"] == accepted["seq"] == 7
        wait_for(
            lambda: {event["seq"] for event in receiver.taken("events")} == {*range(1, 10)}, "the webhook"
        )
        assert [event["seq"] for event in receiver.taken("events")].count(1) == 1

    wait_for(lambda: list(site.alarms()) == ["standby_absent:standby"], "the alarm")
    assert site.ask("handover")["error"]["code"] == "no_standby"


def test_a_site_carries_on_without_its_database_and_joins_again(site, cluster):
    site.open(columns=30)
    a, b = site.computer("pc-a"), site.computer("pc-b")
    site.wait_until_active(a.start())
    wms = site.work()
    site.wait_for_standby(b.start())
    term = site.status["term"]
    cluster.crash()
    wait_for(lambda: "database_away:database" in site.alarms(), "the alarm")
    assert a.stop() == 0

    assert a.write("alone = true").start().process.wait(PATIENCE_S) == 1
    assert "while pc-b answers on the broker" in a.log()
    assert b.stop() == 0
    a.start()
    wms.wait_for_progress()
    assert list(site.alarms()) == ["running_alone:pc-a"]

    cluster.start()
    wait_for(lambda: "the database is back; to join" in a.log(), "it to mark the log as out of date")
    assert json.loads(invoke("standby", "status", "--json", "--config", b.path).stdout)["alone"] == "pc-a"
    assert a.stop() == 0
    b.start(), a.write().start()
    site.wait_until_active(a, after_term=term)
    site.wait_for_standby(b)
    assert a.stop() == 0
    site.wait_until_active(b)
    wms.wait_for_progress()
    site.check(b)
