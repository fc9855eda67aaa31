"""The journal's format, and how a file is created, recognised and checked."""

import contextlib
import os
import sqlite3
from pathlib import Path

from asrsd._core.model.errors import InputError, OperationError
from asrsd._journal.migrations import FORMAT, migrate

FILE_NAME = "journal.sqlite3"
PAGE_BYTES = 1024
"""A commit writes a whole page for each row that it changes, and nearly all rows fit in this."""
OLDEST_SQLITE = (3, 33)
"""Backups need 3.27, and large commits 3.32. Before 3.33, each start would check the whole history."""
_VALUES_A_STATEMENT = 32_766
_APPLICATION_ID = int.from_bytes(b"ASRS")
_CHECK_ALL_BELOW_BYTES = 64 * 2**20

# This is format 1, and `migrations` adds the rest.
# Start-up reads only `records` and `settings`, so its time follows the rack and not the history.
# Rows are pruned by `steady_s`, which a wrong wall clock cannot advance.
_SCHEMA = """
CREATE TABLE records (kind TEXT, key TEXT, value TEXT NOT NULL, PRIMARY KEY (kind, key)) WITHOUT ROWID;
CREATE TABLE settings (key TEXT PRIMARY KEY, value TEXT NOT NULL);

CREATE TABLE inputs (
    number INTEGER PRIMARY KEY, now REAL NOT NULL, steady_s REAL NOT NULL,
    kind TEXT NOT NULL, value TEXT NOT NULL, commands TEXT
);
CREATE TABLE checkpoints (
    number INTEGER PRIMARY KEY,  -- The last input before it.
    now REAL NOT NULL, steady_s REAL NOT NULL, site TEXT NOT NULL
);
CREATE TABLE checkpoint_records (number INTEGER NOT NULL, kind TEXT, key TEXT, value TEXT NOT NULL);
CREATE INDEX checkpoint_records_by_number ON checkpoint_records (number);

CREATE TABLE events (seq INTEGER PRIMARY KEY, steady_s REAL NOT NULL, load TEXT, value TEXT NOT NULL);
CREATE INDEX events_by_load ON events (load);
CREATE TABLE requests (id TEXT PRIMARY KEY, digest BLOB, entry TEXT, event TEXT NOT NULL, ended_s REAL);
CREATE INDEX requests_by_end ON requests (ended_s) WHERE ended_s IS NOT NULL;
CREATE TABLE decisions (steady_s REAL NOT NULL, request TEXT NOT NULL, value TEXT NOT NULL);
CREATE INDEX decisions_by_request ON decisions (request);
CREATE TABLE notes (steady_s REAL NOT NULL, load TEXT NOT NULL, value TEXT NOT NULL);
CREATE INDEX notes_by_load ON notes (load);
CREATE TABLE orders (steady_s REAL NOT NULL, id TEXT UNIQUE, value TEXT NOT NULL, reply TEXT NOT NULL);
"""


class JournalError(OperationError):
    """The journal cannot be used. It has been left as it was."""


def damaged(path: Path, detail: object) -> JournalError:
    return JournalError(
        f"the journal {path} is damaged ({str(detail)[:300]}). It has been left untouched. "
        "Keep a copy of its folder, then restore a backup with asrsd journal restore."
    )


def check_sqlite() -> None:
    """An SQLite that lacks something would run well until the first backup, or the first busy minute."""
    lack = None
    with contextlib.closing(sqlite3.connect(":memory:")) as db:
        try:
            db.execute("SELECT json('{}')")
        except sqlite3.OperationalError:
            lack = "was built without the JSON functions"
        if db.getlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER) < _VALUES_A_STATEMENT:
            lack = f"was built with SQLITE_MAX_VARIABLE_NUMBER below {_VALUES_A_STATEMENT}"
    if sqlite3.sqlite_version_info < OLDEST_SQLITE:
        lack = "is too old"
    if lack:
        raise InputError(
            f"this Python's SQLite, {sqlite3.sqlite_version}, {lack}. asrsd needs a usual build of SQLite "
            f"{'.'.join(map(str, OLDEST_SQLITE))} or later. Use a newer system, or another Python."
        )


def create(path: Path) -> None:
    """Make an empty journal in one step, so that a file without the schema always means damage."""
    draft = path.with_suffix(".new")
    draft.unlink(missing_ok=True)
    with contextlib.closing(sqlite3.connect(draft)) as db:
        db.execute(f"PRAGMA page_size = {PAGE_BYTES}")
        db.executescript(
            f"BEGIN; {_SCHEMA}PRAGMA application_id = {_APPLICATION_ID}; PRAGMA user_version = 1; COMMIT;"
        )
        migrate(db)
        db.execute("PRAGMA journal_mode = WAL")
    put_in_place(draft, path)


def put_in_place(draft: Path, path: Path) -> None:
    """Give a finished file its name, so that a power cut leaves either all of it or none."""
    _sync(draft)
    draft.replace(path)
    _sync(path.parent)


def open_to_read(path: Path, *, check: bool = True) -> sqlite3.Connection:
    """A connection that cannot write, to a file that is a journal of this format or an older one."""
    if not path.is_file():
        raise JournalError(f"there is no journal at {path}")
    try:
        db = sqlite3.connect(f"{path.absolute().as_uri()}?mode=ro", uri=True, isolation_level=None)
    except sqlite3.Error as error:
        raise JournalError(f"cannot open the journal {path}: {error}") from None
    try:
        _recognise(db, path, check)
    except BaseException:
        db.close()
        raise
    return db


def _recognise(db: sqlite3.Connection, path: Path, check: bool) -> None:
    try:
        (application,) = db.execute("PRAGMA application_id").fetchone()
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if application != _APPLICATION_ID:
            raise damaged(path, "it is empty, or not a journal of asrsd")
        if version > FORMAT:
            raise JournalError(
                f"the journal {path} has format {version}, and this asrsd reads up to {FORMAT}. "
                "It has been left untouched. Run the newer asrsd that wrote it."
            )
        scope = "" if path.stat().st_size < _CHECK_ALL_BELOW_BYTES else "(records)"
        if check and (finding := db.execute(f"PRAGMA quick_check{scope}").fetchone()[0]) != "ok":
            raise damaged(path, " ".join(finding.split()))
    except sqlite3.OperationalError as error:
        raise JournalError(f"cannot read the journal {path}: {error}") from None
    except (sqlite3.DatabaseError, UnicodeError) as error:
        raise damaged(path, error) from None


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
