"""An SQLite that would fail later is refused at once, before anything is written."""

import sqlite3

import pytest

from asrsd._core.model.errors import InputError
from asrsd._journal.schema import check_sqlite
from asrsd._journal.state_folder import open_for_daemon
from tests.release.plant import unpack
from tests.support.cli import invoke
from tests.support.sites import site_text


def pretend(monkeypatch, version):
    monkeypatch.setattr(sqlite3, "sqlite_version", version)
    monkeypatch.setattr(sqlite3, "sqlite_version_info", tuple(map(int, version.split("."))))


@pytest.mark.parametrize("version", ["3.26.0", "3.32.3"])
def test_a_check_a_start_and_a_restore_name_both_versions(monkeypatch, tmp_path, version):
    (site := tmp_path / "site.toml").write_text(site_text())
    backup = unpack("backup.sqlite3", tmp_path / "backup")
    pretend(monkeypatch, version)
    told = rf"SQLite, {version}, is too old.* 3\.33 or later"
    for words in (["check"], ["journal", "restore", backup]):
        with pytest.raises(InputError, match=told):
            invoke(*words, "--config", site)
    with pytest.raises(InputError, match=told), open_for_daemon(tmp_path / "state"):
        pass
    assert not (tmp_path / "state").exists()


def test_the_floor_itself_is_enough(monkeypatch, tmp_path):
    pretend(monkeypatch, "3.33.0")
    with open_for_daemon(tmp_path):
        assert (tmp_path / "lock").exists()


@pytest.mark.parametrize(
    ("cripple", "told"),
    [
        (lambda db: db.setlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER, 999), "MAX_VARIABLE_NUMBER"),
        (lambda db: db.create_function("json", 1, None), "without the JSON functions"),
    ],
)
def test_a_build_that_lacks_something_is_refused_too(monkeypatch, cripple, told):
    cripple(db := sqlite3.connect(":memory:"))
    monkeypatch.setattr(sqlite3, "connect", lambda _: db)
    with pytest.raises(InputError, match=told):
        check_sqlite()
