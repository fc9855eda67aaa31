"""A backup is one file with all that a new computer needs, and a restore loses nothing that is there."""

import contextlib
import json
import os
import shutil
import signal
import sqlite3
import stat

import pytest

from asrsd._core.model.errors import InputError
from asrsd._files.site.config import read_config
from asrsd._journal import carried
from asrsd._journal.backup import back_up
from asrsd._journal.schema import JournalError
from asrsd._journal.state_folder import lock
from asrsd._journal.verify import verify
from tests.release.mid_work import PASSWORD
from tests.release.plant import Plant, install, saved, unpack
from tests.support.cli import invoke
from tests.support.console import Console, add_user
from tests.support.live import LiveSite

SITE_FILES = {"site.toml", "locations.csv", "plugins/tidy.py", "plugins/proving.py"}


@pytest.fixture
def old(tmp_path):
    """The folder of a site with a locations table, plugins and the user `shift`."""
    install("0.2.0", folder := tmp_path / "old")
    for name in ("journal.sqlite3", "console-users.json"):
        unpack(name, folder / "state" / name, "0.2.0")
    return folder


def edit(path, old, new):
    text = path.read_text()
    assert old in text
    path.write_text(text.replace(old, new))


def backed_up(folder):
    return back_up(read_config(folder / "site.toml"), 0)


def restore(backup, folder, *flags):
    """Gives what the user is told."""
    done = invoke("journal", "restore", backup, "--config", folder / "site.toml", "--json", *flags)
    return "\n".join(json.loads(done.stdout)["notes"])


def files_in(folder):
    found = {str(path.relative_to(folder)): path for path in folder.rglob("*") if path.is_file()}
    return {name: path.read_bytes() for name, path in found.items() if not name.startswith("state/")}


def users_of(folder):
    listed = json.loads(invoke("user", "list", "--config", folder / "site.toml", "--json").stdout)
    return {user["name"]: user["role"] for user in listed}


def test_a_new_computer_runs_the_site_from_the_one_file(live, tmp_path):
    plant = Plant.as_released(live, "0.2.0")
    live.run()
    made = plant.peer.ask("backup")
    assert (made["files"], made["warnings"]) == (5, [])
    assert stat.S_IMODE(os.stat(made["path"]).st_mode) == 0o600
    assert live.kill_daemon(signal.SIGTERM) == 0

    with contextlib.closing(LiveSite(tmp_path / "new")) as new:
        new.broker.port = live.broker.port
        assert "these came back: shift" in restore(made["path"], new.folder)
        new.run()
        assert "Authorization" in Console.of(new.folder, plant.console_port).sign_in("shift", PASSWORD)
        assert plant.peer.ask("status")["policies"] == {"storage": "tidy", "routing": "proving"}
        assert len(plant.listed("inventory")) == len(saved("answers", "0.2.0")["inventory"])
        assert not [alarm for alarm in plant.listed("alarms") if alarm["code"].startswith("policy")]


def test_all_that_the_site_file_names_travels_but_its_secrets(old, tmp_path):
    public = {"ca.crt", "maps/a1.toml", "zones.toml", "plugins/_shared/table.csv"}
    secret = {"daemon.password", "plugins/console.txt", "plugins/plc.der", "api.txt"}
    for name in (*public, *secret, "operator.password", "plugins/__pycache__/x.pyc", "plugins/.git/HEAD"):
        (old / name).parent.mkdir(exist_ok=True)
        (old / name).write_text(f"the text of {name}")
    (old / "both.pem").write_text("-----BEGIN EC PRIVATE KEY-----\nthe text of both.pem")
    (old / "zones.toml").chmod(0o640)
    mqtt = 'user = "daemon"\npassword_file = "daemon.password"\nca_file = "ca.crt"\ncert_file = "both.pem"'
    edit(old / "site.toml", "tls = false", mqtt)
    edit(old / "site.toml", "host_names = []", 'token_file = "plugins/console.txt"')
    options = 'class-zones = { layout = "zones.toml" }, acme = { api_key = "api.txt" }, tidy'
    edit(old / "site.toml", "{ tidy", f"{{ {options}")
    access = 'cert_file = "ca.crt"\nkey_file = "./plugins/../plugins/plc.der"\nserver_cert_file = "ca.crt"'
    edit(old / "site.toml", "[gateways.A1]", f'[gateways.A1]\nmap = "maps/a1.toml"\n{access}')

    made = backed_up(old)
    told = restore(made.path, new := tmp_path / "new")
    assert made.warnings == []
    assert files_in(new) == {name: (old / name).read_bytes() for name in SITE_FILES | public}
    assert stat.S_IMODE((new / "zones.toml").stat().st_mode) == 0o640
    for name in (*secret, "both.pem"):
        assert f"the text of {name}".encode() not in made.path.read_bytes()
        assert f"Bring {new / name} yourself" in told


def test_of_a_plugin_folder_that_holds_the_site_file_only_the_code_travels(old):
    (old / "operator.password").write_text("not for the backup")
    edit(old / "site.toml", 'plugin_dir = "plugins"', 'plugin_dir = "."')
    assert {file.name for file in carried.load(backed_up(old).path)} == SITE_FILES | {"console-users.json"}


def test_the_restored_journal_keeps_no_trace_of_the_files_and_the_users_stay_private(old, tmp_path):
    restore(backup := backed_up(old).path, new := tmp_path / "new")
    assert verify(backup).difference is None
    assert b"$argon2id$" in backup.read_bytes()
    assert b"$argon2id$" not in (new / "state/journal.sqlite3").read_bytes()
    assert stat.S_IMODE((new / "state/console-users.json").stat().st_mode) == 0o600


def test_users_come_back_and_newer_ones_stay_as_they_are(old):
    site = old / "site.toml"
    add_user(site, "removed", "viewer")
    backup = backed_up(old).path
    invoke("user", "remove", "removed", "--config", site)
    invoke("user", "role", "shift", "viewer", "--config", site)
    add_user(site, "later", "engineer")
    told = restore(backup, old)
    assert users_of(old) == {"later": "engineer", "removed": "viewer", "shift": "viewer"}
    assert "came back: removed." in told and "stay as they are: later, shift." in told


def test_a_damaged_file_of_users_is_set_aside(old):
    backup = backed_up(old).path
    (old / "state/console-users.json").write_text("{half")
    assert "was damaged" in restore(backup, old)
    assert users_of(old) == {"shift": "operator"}
    assert [path.read_text() for path in old.glob("state/from-backup-*/damaged-*")] == ["{half"]


def test_a_file_that_differs_is_kept_and_the_backup_s_is_set_aside(old):
    backup, before = backed_up(old).path, files_in(old)
    edit(old / "site.toml", "backlog = 1000", "backlog = 2000")
    edit(old / "plugins/tidy.py", "it goes first", "it goes soon")
    edited = files_in(old)
    (old / "locations.csv").unlink()
    told = restore(backup, old)
    assert files_in(old) == edited
    (aside,) = old.glob("state/from-backup-*")
    assert files_in(aside) == {name: before[name] for name in ("site.toml", "plugins/tidy.py")}
    assert f"Kept {old}/site.toml" in told and str(aside / "plugins/tidy.py") in told
    assert "proving" not in told


@pytest.mark.parametrize("name", ["../elsewhere/map.toml", "{tmp}/elsewhere/map.toml", "link/map.toml"])
def test_nothing_is_written_outside_the_site_s_folders(old, tmp_path, name):
    (elsewhere := tmp_path / "elsewhere").mkdir()
    (new := tmp_path / "new").mkdir()
    for folder in (old, new):
        (folder / "link").symlink_to(elsewhere)
    (elsewhere / "map.toml").write_text("a map")
    edit(old / "site.toml", "[gateways.A1]", f'[gateways.A1]\nmap = "{name.format(tmp=tmp_path)}"')
    backup = backed_up(old).path
    (elsewhere / "map.toml").unlink()
    told = restore(backup, new)
    assert list(elsewhere.iterdir()) == []
    (copy,) = new.glob("state/from-backup-*/**/map.toml")
    assert copy.read_text() == "a map" and f"copy it yourself from {copy}" in told


def test_a_state_file_of_a_later_version_is_set_aside_whatever_its_name(old, tmp_path):
    backup = backed_up(old).path
    with contextlib.closing(sqlite3.connect(backup)) as db, db:
        db.execute("UPDATE carried_files SET name = '../../later.json' WHERE kind = 'state'")
    restore(backup, new := tmp_path / "new")
    (copy,) = tmp_path.rglob("later.json")
    assert copy.is_relative_to(new / "state")


def test_a_trial_restore_elsewhere_does_not_replace_the_real_journal(old, tmp_path):
    edit(old / "site.toml", 'state_dir = "state"', f'state_dir = "{old}/state"')
    backup, journal = backed_up(old).path, (old / "state/journal.sqlite3").read_bytes()
    with pytest.raises(InputError, match="--files-only"):
        restore(backup, new := tmp_path / "new")
    restore(backup, new, "--files-only")
    assert files_in(new).keys() == SITE_FILES and not (new / "state").exists()
    edit(new / "site.toml", f"{old}/state", "state")
    restore(backup, new)
    assert users_of(new) == {"shift": "operator"}
    assert (old / "state/journal.sqlite3").read_bytes() == journal


def test_a_restore_that_fails_leaves_no_site_file_to_start_an_empty_rack_with(old, tmp_path):
    edit(old / "site.toml", '"locations.csv"', '"../tables/locations.csv"')
    (tmp_path / "tables").mkdir()
    shutil.move(old / "locations.csv", table := tmp_path / "tables/locations.csv")
    backup = backed_up(old).path
    table.unlink()
    with pytest.raises(InputError, match=r"locations\.csv"):
        restore(backup, new := tmp_path / "new")
    assert not (new / "site.toml").exists()
    shutil.copy(next(new.glob("state/from-backup-*/up/tables/locations.csv")), table)
    restore(backup, new)
    assert (new / "site.toml").exists()


def test_a_refused_restore_writes_no_file(old):
    backup = backed_up(old).path
    (old / "plugins/tidy.py").unlink()
    with lock(old / "state"), pytest.raises(JournalError, match="already running"):
        restore(backup, old)
    edit(old / "site.toml", 'site = "test"', 'site = "other"')
    with pytest.raises(InputError, match="a backup of site test"):
        restore(backup, old)
    assert not (old / "plugins/tidy.py").exists()


def test_an_old_backup_leaves_the_users_alone_and_needs_a_site_file(old, tmp_path):
    backup = unpack("backup.sqlite3", tmp_path / "backup", "0.2.0")
    assert restore(backup, old) == ""
    assert users_of(old) == {"shift": "operator"}
    with pytest.raises(InputError, match="holds no site file"):
        restore(backup, tmp_path / "new")


def test_what_cannot_travel_is_named_and_the_backup_is_still_made(old, monkeypatch):
    edit(old / "site.toml", "[gateways.A1]", '[gateways.A1]\nmap = "absent.toml"')
    running = read_config(old / "site.toml")
    monkeypatch.setattr(carried, "MAX_BYTES", 100_000)
    (old / "plugins/large.bin").write_bytes(bytes(100_000))
    os.mkfifo(old / "plugins/pipe")
    edit(old / "site.toml", "backlog = 1000", "backlog = 2000")
    made = back_up(running, 0)
    assert made.files == 5
    for words, warning in zip(("has changed", "large.bin", "pipe", "absent"), made.warnings, strict=True):
        assert words in warning
    edit(old / "site.toml", "backlog = 2000", "backlog = many")
    assert "could not start a daemon" in back_up(running, 1).warnings[0]
