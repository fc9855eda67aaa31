"""The backlog, the retention, and journals that must not be used."""

import contextlib
import sqlite3

import pytest

from asrsd._core.model.errors import InputError
from asrsd._journal.engine import DAY_S, Engine
from asrsd._journal.reader import Reader
from asrsd._journal.schema import JournalError
from tests.support.sites import SCANNER, config

NEAR, FAR = "A1-L-001-01", "A1-L-009-01"


def test_past_the_backlog_work_is_put_off_unrecorded_but_a_cancel_is_taken(build):
    sim = build(tables="[limits]\nbacklog = 3")
    sim.order("pause")
    stores = [sim.send("store", f"P{n}") for n in range(4)]
    sim.restart()
    assert [sim.end(store) for store in stores] == ["accepted"] * 3 + ["try_later"]
    assert sim.end(sim.send("cancel", request=stores[0])) == "completed"
    assert sim.end(sim.send("store", "another", id=stores[3])) == "accepted"


def test_the_refusal_of_an_oversized_request_names_it_so_that_its_sender_stops(build):
    sim = build()
    assert sim.end(sim.send("store", "P1", id="big", meta="x" * 70_000)) == "too_large"
    assert sim.end(sim.send("store", "P1", id="big")) == "started"


def test_the_default_backlog_is_ten_thousand_or_more():
    assert config().layout.backlog >= 10_000


def test_the_journal_stays_level_once_history_is_as_old_as_the_retention(build):
    sim = build(tables="[limits]\nretention_days = 30.0", stock=[("kept", "S", FAR)])
    pages = []
    for day in range(0, 150, 3):
        for n in range(5):
            sim.send("store", f"P{day}-{n}", id=f"in-{day}-{n}")
            sim.send("retrieve", f"P{day}-{n}")
        sim.order("resume")
        sim.run(20)
        sim.now_s += 3 * DAY_S
        sim.wait(2)
        pages.append(sim.journal.db.execute("PRAGMA page_count").fetchone()[0])
    assert pages[9] > 1.5 * pages[1], "it should grow at first, or this shows nothing"
    assert pages[-1] <= 1.1 * pages[15]
    assert sim.end(sim.send("store", "other", id="in-123-0")) == "id_conflict"
    assert sim.end(sim.send("store", "other", id="in-0-0")) == "started"
    sim.restart()
    assert sim.record()["kept"] == FAR


def test_an_open_request_is_remembered_past_the_retention(build):
    sim = build()
    sim.order("pause")
    sim.send("store", "P1", id="old")
    sim.now_s += 100 * DAY_S
    sim.wait(2)
    sim.restart()
    assert sim.end(sim.send("store", "P1", id="old")) == "accepted"
    assert sim.order("status")["open_requests"] == 1


@pytest.mark.parametrize(
    ("change", "told"),
    [
        ({"columns": 5}, f"load P2: the site has no {FAR}"),
        ({"aisles": ["B1"]}, f"load P1: the site has no {NEAR}"),
        ({"slots": "[[aisles.slots]]\nmax_weight_kg = 100.0"}, "load P3: in .* 500 kg is above"),
    ],
)
def test_a_site_file_that_no_longer_fits_the_stock_is_refused_naming_the_loads(build, change, told):
    sim = build(stock=[("P1", "S", NEAR), ("P2", "S", FAR)])
    sim.send("store", "P3", weight_kg=500.0)
    sim.run()
    with pytest.raises(InputError, match=told):
        Engine(config(**change), sim.journal, sim)


def test_a_scanner_cannot_be_taken_out_while_a_load_waits_for_it(build):
    sim = build(stations=SCANNER)
    sim.send("store", "P1")
    with pytest.raises(InputError, match="load P1: it is waiting to be scanned"):
        Engine(config(), sim.journal, sim)


def test_a_site_file_may_grow(build):
    sim = build(stock=[("P1", "S", FAR)])
    sim.config = config(["A1", "A2"], columns=20, levels=3)
    sim.restart()
    assert sim.record() == {"P1": FAR}


def _run_sql(statement):
    def spoil(path):
        with contextlib.closing(sqlite3.connect(path)) as db, db:
            db.execute(statement)

    return spoil


def _overwrite(start, data):
    return lambda path: path.write_bytes((old := path.read_bytes())[:start] + data + old[start + len(data) :])


@pytest.mark.parametrize(
    ("spoil", "told"),
    [
        (_run_sql("PRAGMA user_version = 99"), "has format 99"),
        (_run_sql("UPDATE records SET value = '{' WHERE kind = 'pallets'"), "damaged"),
        (_run_sql("DELETE FROM records WHERE kind = 'header'"), "damaged"),
        (_run_sql("DELETE FROM records"), "damaged"),
        (_run_sql("DELETE FROM records WHERE key = 'P2'"), "damaged"),
        (_run_sql(f"UPDATE records SET value = replace(value, '{FAR}', '{NEAR}')"), "damaged"),
        (_run_sql("DELETE FROM events WHERE seq = (SELECT max(seq) FROM events)"), "damaged"),
        (_run_sql("DROP TABLE settings"), "damaged"),
        (_overwrite(0, b"not a database"), "damaged"),
        (_overwrite(4096, b"\xff" * 4096), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:20_000]), "damaged"),
        (lambda path: path.write_bytes(b""), "damaged"),
    ],
)
def test_a_damaged_or_newer_journal_is_reported_and_left_byte_for_byte(build, spoil, told):
    sim = build(stock=[("P1", "S", NEAR), ("P2", "S", FAR)])
    sim.send("retrieve", "P2")
    sim.close()
    spoil(sim.path)
    before = sim.path.read_bytes()
    with pytest.raises(JournalError, match=told), contextlib.closing(Reader(sim.path)) as journal:
        Engine(sim.config, journal, sim)
    assert sim.path.read_bytes() == before
