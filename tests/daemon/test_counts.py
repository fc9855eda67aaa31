"""Counts that are partial, damaged or out of date, given with `asrsd ctl` to a daemon on a real broker."""

import json
import time

import pytest

from asrsd._core.model.errors import InputError
from asrsd._daemon.control import news
from asrsd._messages.fields import iso
from tests.support.cli import invoke

RACK = {f"P{n}": f"A1-L-{n:03}-01" for n in range(1, 11)}


def listing(rack, header="load,slot"):
    return "".join(f"{line}\n" for line in (header, *map(",".join, rack.items())))


class Counter:
    """Someone with a full rack, which the record has rightly."""

    def __init__(self, live):
        self.live, self.file = live, live.folder / "count.csv"
        (live.folder / "rack.csv").write_text(listing(RACK))
        self.peer = live.start()
        self.write(listing(RACK))
        self.apply()

    def write(self, text):
        time.sleep(0.02)  # A file's time is only good to a few milliseconds.
        self.file.write_text(text)
        time.sleep(0.02)

    def say(self, *words):
        return invoke("ctl", *words, "--config", self.live.path).stdout

    def apply(self, *flags):
        self.result = json.loads(self.say("reconcile", self.file, "--apply", "--json", *flags))
        return {row["load"]: row["difference"] for row in self.result["differences"]}

    def stock(self, field="slot"):
        return {row["load"]: row.get(field) for row in self.peer.ask("inventory")["items"]}


@pytest.fixture
def counter(live):
    return Counter(live)


def test_a_count_writes_off_nothing_that_it_did_not_see(counter):
    for text, told in (
        ("load,slot\n", "lists no load"),
        ("load,slot\nP1,A1-L-001-01\n", "lacks 9 of the 10"),
    ):
        counter.write(text)
        assert "--apply would refuse" in counter.say("reconcile", counter.file)
        with pytest.raises(InputError, match=f"{told}.*--slots.*--absent"):
            counter.apply()
    assert counter.apply("--slots", "A1-L-001-*") == {}

    rest = {load: f"{slot},," for load, slot in list(RACK.items())[2:]}
    header = "load,slot,weight_kg,hold"
    for bad, second in [
        ("P1,A1-L-001-01,n/a,recall", "missing"),
        ("P1,A9-L-001-01,,recall", "missing"),
        ("#N/A,a1-l-1-1,,recall", "missing"),
        ("P1,A1-L-001-01,1,250,recall", "missing"),
        ('P1,"A1-L-001-01,,recall', "missing"),
        ("P1,DOCK-1,,recall", "missing"),
        ("Pl,A1-L-OO1-01,,recall", "skipped"),
    ]:
        counter.write(listing(rest, header) + f"{bad}\n")
        flags = "--skip-bad-rows", "--outside", "DOCK-*"
        rows = json.loads(counter.say("reconcile", counter.file, "--json", *flags))["differences"]
        found = {row["load"]: row["difference"] for row in rows}
        assert (found["P1"] in ("skipped", "slot in doubt"), found["P2"]) == (True, second), bad
    assert "hold 'recall'" in counter.say("reconcile", counter.file, "--apply", "--absent", "gone", *flags)
    assert counter.stock() == RACK

    counter.write("load,slot\nP1,A1-L-001-01\n")
    counter.apply("--absent", "missing")
    assert counter.result["applied"] == {"missing": 9}
    counter.apply("--absent", "gone")
    assert counter.result["applied"] == {"gone": 9}


def test_the_records_later_news_wins(counter):
    peer = counter.peer
    wrong = {"P5": "A1-R-005-02", "P6": "A1-R-006-02", "P7": "A1-R-007-02"}
    count = {load: f"{slot},L1" for load, slot in (RACK | wrong).items()}
    counter.write(listing(count, "load,slot,lot"))
    assert peer.request(type="retrieve", load="P1")["status"] == "completed"
    stored = peer.request(type="store", load="new")["slot"]
    assert peer.request(type="move", load="P2", slot="A1-R-006-02")["status"] == "completed"
    peer.ask("locate", load="P3", place="gone")
    assert peer.request(type="amend", load="P4", lot="L2")["status"] == "completed"
    peer.ask("locate", load="P5", place=RACK["P5"])
    found = counter.apply()
    outdated = dict.fromkeys(["P1", "new", "P2", "P3", "P4", "P5"], "outdated")
    amended = dict.fromkeys(["P8", "P9", "P10"], "amended")
    assert found == outdated | amended | {"P6": "slot in doubt", "P7": "moved"}
    assert "retrieved at" in counter.result["differences"][0]["why"]
    kept = {load: slot for load, slot in RACK.items() if load not in ("P1", "P3")}
    assert counter.stock() == kept | {"new": stored, "P2": "A1-R-006-02", "P7": "A1-R-007-02"}
    assert counter.stock("lot")["P4"] == "L2"

    # This one is typed up after the load has left.
    before = iso(time.time())
    assert peer.request(type="retrieve", load="P9")["status"] == "completed"
    counter.write(listing({"P9": RACK["P9"]}))
    part = "--slots", RACK["P9"]
    assert counter.apply(*part) == {"P9": "outdated"}
    assert "--taken-at" in counter.result["warnings"][0]
    assert counter.apply(*part, "--taken-at", before) == {"P9": "outdated"}
    with pytest.raises(InputError, match="has not come yet"):
        counter.apply("--taken-at", "2999-01-01")
    assert counter.apply(*part, "--taken-at", "now") == {"P9": "found"}


def test_after_a_restore_a_count_settles_what_was_in_flight(counter):
    live, peer = counter.live, counter.peer
    assert peer.request(type="retrieve", load="P1")["status"] == "completed"
    peer.ask("pause")
    for load in ("a", "b", "c"):
        peer.request("accepted", id=load, type="store", load=load)
    backup = peer.ask("backup")["path"]
    peer.ask("resume")
    rack = {load: peer.expect("event", request=load, status="completed")["slot"] for load in "abc"}
    assert peer.request(type="retrieve", load="P2")["status"] == "completed"
    live.kill_daemon()
    invoke("journal", "restore", backup, "--config", live.path)
    live.run()
    rack |= {load: slot for load, slot in RACK.items() if load not in ("P1", "P2")}
    counter.write(listing(rack))
    assert counter.apply() == dict.fromkeys("abc", "moved") | {"P2": "missing"}
    assert counter.stock() == rack
    assert peer.ask("requests")["items"] == []


def test_the_dates_of_goods_reach_the_record_as_written(counter):
    rows = "0,store,fed,S1,3600,2999-03-01,2020-01-01\n1,store,spoilt,S2,,2020-11-08,\n"
    counter.write(f"time,type,load,sku,due,expires,received\n{rows}")
    assert counter.live.command("feed", counter.file, "--speed", 1000).returncode == 0
    counter.say("amend", "P1", "--expires", "2999-03-01")
    counter.say("locate", "P2", RACK["P2"], "--expires", "2999-03-01")
    expires = counter.stock("expires")
    assert expires["fed"] == expires["P1"] == expires["P2"] == "2999-03-02T00:00:00.000Z"
    assert counter.stock("received")["fed"] == "2020-01-01T00:00:00.000Z"
    assert counter.peer.request(type="retrieve", sku="S2")["error"]["code"] == "no_stock"

    today = iso(time.time() + 60)[:10]
    counter.write(f"load,sku,expires\nP3,S3,{today}\n")
    counter.apply("--absent", "keep")
    assert counter.peer.request(type="retrieve", sku="S3")["load"] == "P3"


def test_news_comes_in_pages_that_miss_nothing(build, monkeypatch):
    monkeypatch.setattr(news, "_ROWS_A_PAGE", 3)
    sim = build(stock=[(load, "S1", slot) for load, slot in RACK.items()])
    for load, slot in RACK.items():
        sim.order("locate", load=load, place=slot.replace("L", "R"))
    with monkeypatch.context() as patch:
        patch.setattr(news, "PAGE_BYTES", 230)
        first = news.load_news(sim.engine, news.LoadNews(list(RACK)))
    assert [item["load"] for item in first["items"]] == list(RACK)[: first["done"]] == ["P1", "P2", "P3"]
    loads, page = [], {"next": 2**70}
    while page["next"]:
        page = news.stock_news(sim.engine, news.StockNews(0, page["next"]))
        loads += [item["load"] for item in page["items"]]
    assert loads == list(RACK)[::-1]
    assert news.stock_news(sim.engine, news.StockNews(2e9)) == {"items": [], "next": None}
