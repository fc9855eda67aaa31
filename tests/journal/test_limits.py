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
    yard = build(tables="[limits]\nbacklog = 3")
    yard.order("pause")
    stores = [yard.send("store", f"P{n}") for n in range(4)]
    yard.restart()
    assert [yard.end(store) for store in stores] == ["accepted"] * 3 + ["try_later"]
    assert yard.end(yard.send("cancel", request=stores[0])) == "completed"
    assert yard.end(yard.send("store", "another", id=stores[3])) == "accepted"


def test_the_refusal_of_an_oversized_request_names_it_so_that_its_sender_stops(build):
    yard = build()
    assert yard.end(yard.send("store", "P1", id="big", meta="x" * 70_000)) == "too_large"
    assert yard.end(yard.send("store", "P1", id="big")) == "started"


def test_the_default_backlog_is_ten_thousand_or_more():
    assert config().layout.backlog >= 10_000


def test_the_journal_stays_level_once_history_is_as_old_as_the_retention(build):
    yard = build(tables="[limits]\nretention_days = 30.0", stock=[("kept", "S", FAR)])
    pages = []
    for day in range(0, 150, 3):
        for n in range(5):
            yard.send("store", f"P{day}-{n}", id=f"in-{day}-{n}")
            yard.send("retrieve", f"P{day}-{n}")
        yard.order("resume")
        yard.run(20)
        yard.now_s += 3 * DAY_S
        yard.wait(2)
        pages.append(yard.journal.db.execute("PRAGMA page_count").fetchone()[0])
    assert pages[9] > 1.5 * pages[1], "it should grow at first, or this shows nothing"
    assert pages[-1] <= 1.1 * pages[15]
    assert yard.end(yard.send("store", "other", id="in-123-0")) == "id_conflict"
    assert yard.end(yard.send("store", "other", id="in-0-0")) == "started"
    yard.restart()
    assert yard.record()["kept"] == FAR


def test_an_open_request_is_remembered_past_the_retention(build):
    yard = build()
    yard.order("pause")
    yard.send("store", "P1", id="old")
    yard.now_s += 100 * DAY_S
    yard.wait(2)
    yard.restart()
    assert yard.end(yard.send("store", "P1", id="old")) == "accepted"
    assert yard.order("status")["open_requests"] == 1


@pytest.mark.parametrize(
    ("change", "told"),
    [
        ({"columns": 5}, f"load P2: the site has no {FAR}"),
        ({"aisles": ["B1"]}, f"load P1: the site has no {NEAR}"),
        ({"slots": "[[aisles.slots]]\nmax_weight_kg = 100.0"}, "load P3: in .* 500 kg is above"),
    ],
)
def test_a_site_file_that_no_longer_fits_the_stock_is_refused_naming_the_loads(build, change, told):
    yard = build(stock=[("P1", "S", NEAR), ("P2", "S", FAR)])
    yard.send("store", "P3", weight_kg=500.0)
    yard.run()
    with pytest.raises(InputError, match=told):
        Engine(config(**change), yard.journal, yard)


def test_a_scanner_cannot_be_taken_out_while_a_load_waits_for_it(build):
    yard = build(stations=SCANNER)
    yard.send("store", "P1")
    with pytest.raises(InputError, match="load P1: it is waiting to be scanned"):
        Engine(config(), yard.journal, yard)


def test_a_site_file_may_grow(build):
    yard = build(stock=[("P1", "S", FAR)])
    yard.config = config(["A1", "A2"], columns=20, levels=3)
    yard.restart()
    assert yard.record() == {"P1": FAR}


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
    yard = build(stock=[("P1", "S", NEAR), ("P2", "S", FAR)])
    yard.send("retrieve", "P2")
    yard.close()
    spoil(yard.path)
    before = yard.path.read_bytes()
    with pytest.raises(JournalError, match=told), contextlib.closing(Reader(yard.path)) as journal:
        Engine(yard.config, journal, yard)
    assert yard.path.read_bytes() == before
