"""Upgrading a journal that release 0.1.0 wrote."""

import contextlib
import sqlite3

import pytest

from asrsd._journal import migrations, schema
from asrsd._journal.reader import Reader
from asrsd._journal.writer import Writer
from tests.release.plant import Plant, unpack


@pytest.fixture
def old(tmp_path):
    return unpack("journal.sqlite3", tmp_path / "old.sqlite3")


def query(path, statement):
    with contextlib.closing(sqlite3.connect(path)) as db, db:
        return db.execute(statement).fetchall()


def dump(path):
    with contextlib.closing(sqlite3.connect(path)) as db:
        return [migrations.format_of(db), *db.iterdump()]


def test_an_upgraded_journal_has_the_tables_of_a_new_one_and_a_format_that_the_release_refuses(old, tmp_path):
    assert query(old, "PRAGMA user_version") == [(1,)]
    Writer(old).close()
    schema.create(new := tmp_path / "new.sqlite3")
    tables = "SELECT name, sql FROM sqlite_master ORDER BY name"
    assert query(old, tables) == query(new, tables)
    assert query(old, "PRAGMA user_version") == query(new, "PRAGMA user_version") == [(3,)]


def test_waits_and_overtakes_are_carried_over(old):
    query(old, "UPDATE records SET value = json_set(value, '$.steady_s', 90000.0) WHERE kind = 'header'")
    counted = "json_set(value, '$.oldest', 'A1a', '$.overtakes', 7)"
    query(old, f"UPDATE records SET value = {counted} WHERE kind = 'cranes' AND key = 'A1'")
    Writer(old).close()
    with contextlib.closing(Reader(old)) as journal:
        records = journal.records()
    assert records.pallets["A1a"].overtaken == 7
    assert records.tasks
    for task in records.tasks.values():
        assert 90000 - task.accepted_s == pytest.approx(records.header.now - task.accepted_at, abs=1e-3)


def test_an_upgrade_that_fails_half_way_leaves_the_old_format_whole(old):
    query(old, "CREATE TRIGGER fails BEFORE UPDATE ON records BEGIN SELECT raise(FAIL, 'no room'); END")
    before = dump(old)
    with pytest.raises(schema.JournalError, match=r"no room\. It keeps its old format"):
        Writer(old)
    assert dump(old) == before


def test_a_start_that_is_refused_upgrades_nothing(live):
    Plant.as_released(live)
    live.path.write_text(live.path.read_text().replace('"A5"', '"B5"'))
    before = dump(path := live.folder / "state" / schema.FILE_NAME)
    assert "no longer fits the stock" in live.command("run").stderr
    assert dump(path) == before
