"""Overload does not feed itself: not in the daemon, in `asrsd feed`, or in the broker's settings."""

import asyncio
import json
import signal
import subprocess
import time
from collections import Counter

from asrsd._core.model.request import Request
from asrsd._daemon.intake import BEHIND_AFTER_S, CopyFilter
from asrsd._files.site.config import read_config
from asrsd._mqtt.link import connect
from asrsd_sim._feed import Feed
from asrsd_sim._stock_listener import StockListener
from tests.support.live import PATIENCE_S, wait_for
from tests.support.plugins import write_plugin
from tests.support.secure import CONFIG
from tests.support.sites import config

SLOW = """
import time
from asrsd.plugin import Offer, StoragePolicy

class Slow(StoragePolicy):
    def choose_station(self, load, stations):
        time.sleep(0.04 if load.id.startswith("P") else 0)
        return stations[0]

    def offer(self, store):
        return Offer([store.free[0]], [0.0])
"""


async def test_the_feed_repeats_ever_more_slowly_and_at_once_when_the_daemon_is_back(live):
    live.write().broker.start()
    site_file, copies = read_config(live.path), Counter()
    feed = Feed(site_file, 1.0)

    async def count_copies(silent_daemon, until):
        async with asyncio.timeout(PATIENCE_S):
            while not until():
                copies[json.loads((await anext(silent_daemon)).payload)["id"]] += 1

    async with connect(site_file.broker, "silent", ["request"]) as link:
        running = asyncio.create_task(feed.run((0.0, Request(f"r{n}", "store", f"P{n}")) for n in range(10)))
        await count_copies(link, lambda: len(copies) == 10)
        for second in range(120):
            feed.repeat_due(time.monotonic() + second)
        feed._link.publish("request", b'{"id": "end"}')
        await count_copies(link, lambda: copies.pop("end", 0))
        # Delays of 1, 2, 4, 8, 16 and 32 s, each up to half as long again. Every second would give 120.
        assert set(copies.values()) == {7}

        link.publish("status", b'{"online": true}')
        await count_copies(link, lambda: min(copies.values()) == 8)
        running.cancel()
        await asyncio.wait([running])


def test_copies_are_dropped_only_while_the_daemon_is_behind():
    copies = CopyFilter()

    def answered(now_s):
        copies.note_backlog(True, now_s)
        return sum(not copies.drops(payload, now_s) for payload in [b"one", b"other"] * 50)

    assert [answered(now_s) for now_s in (0, BEHIND_AFTER_S, 2, 10)] == [100, 4, 0, 4]
    copies.note_backlog(False, 11)
    assert answered(11) == 100


def test_a_daemon_that_is_behind_answers_few_of_the_copies_that_have_piled_up(live):
    write_plugin(live.folder, "slow", SLOW)
    live.write(["A1", "A2"], 50, storage="slow", policy='plugin_dir = "plugins"').broker.start()
    live.run()
    peer = live.peer(["event"])
    live.daemon.send_signal(signal.SIGSTOP)
    for n in [*range(64), *list(range(10)) * 100, 64]:
        sent = peer.publish("request", {"id": f"r{n}", "type": "store", "load": f"P{n}"})
    sent.wait_for_publish()
    live.daemon.send_signal(signal.SIGCONT)
    peer.expect("event", request="r64")
    answers = Counter(event["request"] for event in peer.on("event"))
    assert len(answers) == 65 and answers["r0"] > 1
    assert answers.total() < 300


def test_an_absent_subscriber_cannot_keep_the_broker_busy():
    lines = (CONFIG / "mosquitto.conf").read_text().splitlines()
    settings = dict(line.split(maxsplit=1) for line in lines if line and not line.startswith("#"))
    assert int(settings["max_queued_bytes"]) / int(settings["autosave_interval"]) < 100_000  # Bytes a second.
    assert config().limits.backlog < int(settings["max_queued_messages"]) <= 100_000
    assert "persistent_client_expiration" in settings


def test_the_feed_reports_the_stock_changes_of_its_run(live):
    peer = live.start()
    peer.ask("pause")
    (stream := live.folder / "stream.csv").write_text("time,type,load\n0,store,P1\n")
    feed = live.spawn("feed", stream, "--json", stdout=subprocess.PIPE)
    peer.expect("event", status="accepted")
    peer.ask("locate", load="stray", place="A1-L-009-02")
    assert peer.expect("stock", number=1).items() >= {"change": "found", "slot": "A1-L-009-02"}.items()
    peer.publish("query", {"id": "q", "op": "stock_changes", "since": 0})
    assert peer.expect("answer", id="q")["result"]["items"] == peer.on("stock")
    wait_for(lambda: "stock changed" in live.log("feed"), "the feed to hear of it")
    peer.ask("resume")
    assert json.loads(feed.communicate(timeout=PATIENCE_S)[0])["stock_changes"] == {"found": 1}


def test_the_feed_asks_for_stock_changes_that_it_missed_and_counts_each_once():
    listener = StockListener()
    changes = [{"epoch": "e", "number": n, "change": "moved"} for n in range(10)]
    for number in (4, 4, 5, 8):
        listener.hear(changes[number])
    query = listener.query()
    assert query["since"] == 5
    listener.hear_answer({"id": query["id"], "ok": True, "result": {"items": changes[6:]}})
    assert (listener.query(), listener.counts) == (None, {"moved": 6})
