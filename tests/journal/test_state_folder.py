"""The state folder keeps its owner, names a wrong one, and is swept of drafts."""

import contextlib
import os
import stat
import subprocess
import sys
import tempfile
from pathlib import Path

import pytest

from asrsd._files.site.config import read_config
from asrsd._journal.restore import restore
from asrsd._journal.schema import JournalError
from asrsd._journal.state_folder import open_for_daemon
from tests.release.plant import install, unpack

# Root may write anything, so as root the daemon's user is another one.
DAEMON = os.geteuid() or 65534
KILLED_AT_RENAME = """
import os, pathlib, sys
from asrsd._files.site.config import read_config
from asrsd._journal import backup, restore

def replace(draft, target, replace=pathlib.Path.replace):
    return os._exit(9) if target.parent.name in ("state", "backups") else replace(draft, target)

pathlib.Path.replace = replace
config = read_config(pathlib.Path("site.toml"))
backup.back_up(config, 0) if sys.argv[1] == "backup" else restore.restore(pathlib.Path("backup"), config)
"""


@pytest.fixture
def site():
    """Not under pytest's folder, which other users cannot enter."""
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        folder.chmod(0o755)
        install("0.1.0", folder)
        unpack("backup.sqlite3", folder / "backup")
        journal = unpack("journal.sqlite3", folder / "state/journal.sqlite3")
        for path in (journal, journal.parent):
            os.chown(path, DAEMON, -1)
        yield folder


@contextlib.contextmanager
def as_the_daemon():
    me = os.geteuid()
    os.seteuid(DAEMON)
    try:
        yield
    finally:
        os.seteuid(me)


def kill_during(work, site):
    assert (
        subprocess.run([sys.executable, "-c", KILLED_AT_RENAME, work], cwd=site, check=False).returncode == 9
    )


@pytest.mark.parametrize("journal_is_lost", [False, True])
def test_a_restore_by_root_leaves_everything_to_the_daemon_s_user(site, journal_is_lost):
    journal = site / "state/journal.sqlite3"
    journal.unlink() if journal_is_lost else journal.chmod(0o600)
    restore(site / "backup", read_config(site / "site.toml"))
    assert {path.stat().st_uid for path in (site / "state").rglob("*")} == {DAEMON}
    assert journal_is_lost or stat.S_IMODE(journal.stat().st_mode) == 0o600


@pytest.mark.parametrize("name", ["", "lock", "journal.sqlite3", "journal.sqlite3-wal"])
def test_a_file_that_the_daemon_cannot_write_is_named_with_its_owner(site, name):
    path = site / "state" / name
    path.touch()
    os.chown(path, os.geteuid(), -1)
    path.chmod(0o555)
    with as_the_daemon(), pytest.raises(JournalError) as refusal, open_for_daemon(site / "state"):
        pass
    path.chmod(0o755)
    assert f"cannot write {path}, which belongs to {path.owner()}" in str(refusal.value)
    assert str(refusal.value).endswith(str(site / "state"))


def test_the_copy_of_a_killed_backup_is_gone_after_the_next_start(site, live):
    kill_during("backup", site)
    (draft,) = (backups := site / "state/backups").iterdir()
    (finished := backups / "journal-1.sqlite3").touch()
    assert any(draft.iterdir())
    live.write().broker.start()
    (live.folder / "state").mkdir()
    backups.rename(backups := live.folder / "state/backups")
    live.run()
    assert [path.name for path in backups.iterdir()] == [finished.name]


def test_after_a_killed_restore_the_daemon_does_not_start_with_an_empty_rack(site):
    kill_during("restore", site)
    assert not (site / "state/journal.sqlite3").exists()
    with pytest.raises(JournalError, match="restore again"), open_for_daemon(site / "state"):
        pass
    assert restore(site / "backup", read_config(site / "site.toml")).loads > 10
    with open_for_daemon(site / "state"):
        assert not list((site / "state").glob(".*"))
