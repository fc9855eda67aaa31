"""Writing the journal: one transaction a batch, on disk before it returns."""

import contextlib
import sqlite3
from collections.abc import Sequence
from functools import cache
from itertools import chain
from pathlib import Path

from asrsd._core.model.alarms import AlarmCode
from asrsd._journal.batch import Rows
from asrsd._journal.migrations import migrate
from asrsd._journal.schema import JournalError, damaged

_PRUNE_ROWS = 500
_ROWS_A_STATEMENT = 256
_REQUEST_UPDATE = "ON CONFLICT (id) DO UPDATE SET event = excluded.event, ended_s = excluded.ended_s"
# REPLACE would move the row, and so write its index too.
_VALUE_UPDATE = "ON CONFLICT ({}) DO UPDATE SET value = excluded.value"
_FOLD_LOG_AFTER_BYTES = 4 * 2**20


class CannotSave(Exception):
    """The disk is full or failing. The batch is not to be relied on."""

    code, subject, what = AlarmCode.DISK_FULL, "journal", "the journal cannot be written"
    """For its alarm."""


class Writer:
    """Opening it upgrades a journal of an older format. Use it from one thread at a time."""

    def __init__(self, path: Path, *, sync: bool = True) -> None:
        """Only a simulation, whose crashes spare the operating system, may do without `sync`."""
        self._path = path
        self._db = sqlite3.connect(path, isolation_level=None, check_same_thread=False, cached_statements=256)
        self._db.execute("PRAGMA journal_mode = WAL")
        self._db.execute(f"PRAGMA synchronous = {'FULL' if sync else 'OFF'}")
        self._db.execute("PRAGMA cache_size = -32768")
        self._db.execute(f"PRAGMA journal_size_limit = {64 * 2**20}")
        (page_bytes,) = self._db.execute("PRAGMA page_size").fetchone()
        self._db.execute(f"PRAGMA wal_autocheckpoint = {_FOLD_LOG_AFTER_BYTES // page_bytes}")
        try:
            migrate(self._db)
        except sqlite3.Error as error:
            self._db.close()
            raise JournalError(
                f"cannot upgrade the journal {path}: {error}. It keeps its old format."
            ) from None

    def close(self) -> None:
        self._db.close()

    def commit(self, *batches: Rows) -> bool:
        """All in one transaction. Returns whether pruning stopped at its limit, with more to do."""
        try:
            self._db.execute("BEGIN IMMEDIATE")
            more_to_prune = False
            for rows in batches:
                self._write(rows)
                more_to_prune |= rows.prune_before_s is not None and self._prune(rows.prune_before_s)
            self._db.execute("COMMIT")
        except sqlite3.DatabaseError as error:
            with contextlib.suppress(sqlite3.Error):
                self._db.rollback()
            if isinstance(error, sqlite3.OperationalError):
                raise CannotSave(str(error)) from error
            raise damaged(self._path, error) from error
        return more_to_prune

    def _write(self, rows: Rows) -> None:
        self._each("INSERT INTO inputs VALUES {}", rows.inputs)
        self._each("INSERT INTO events VALUES {}", rows.events)
        self._each("INSERT INTO stock_changes VALUES {}", rows.stock_changes)
        self._each("INSERT INTO alarm_log VALUES {}", rows.alarm_log)
        self._each("REPLACE INTO figures VALUES {}", rows.figures)
        self._each("INSERT INTO decisions VALUES {}", rows.decisions)
        self._each("INSERT INTO notes VALUES {}", rows.notes)
        self._each("INSERT INTO orders VALUES {}", rows.orders)
        requests = [(id, r.digest, r.entry, r.event, r.ended_s, r.sender) for id, r in rows.requests.items()]
        self._each("INSERT INTO requests VALUES {} " + _REQUEST_UPDATE, requests)
        self._each(
            "INSERT INTO settings VALUES {} " + _VALUE_UPDATE.format("key"), list(rows.settings.items())
        )
        records = [(*key, value) for key, value in rows.records.items() if value]
        self._each("INSERT INTO records VALUES {} " + _VALUE_UPDATE.format("kind, key"), records)
        gone = [key for key, value in rows.records.items() if not value]
        self._each("DELETE FROM records WHERE (kind, key) IN (SELECT * FROM (VALUES {}))", gone)
        if rows.checkpoint:
            self._db.execute("INSERT INTO checkpoints VALUES (?, ?, ?, ?)", rows.checkpoint)
            copy = "INSERT INTO checkpoint_records SELECT ?, * FROM records ORDER BY kind, key"
            self._db.execute(copy, rows.checkpoint[:1])

    def _each(self, statement: str, rows: Sequence[tuple[object, ...]]) -> None:
        """Many rows a statement. `executemany` would wait for the interpreter's lock after every row."""
        start = 0
        while start < len(rows):
            left = len(rows) - start
            count = left if left <= 8 else min(1 << left.bit_length() - 1, _ROWS_A_STATEMENT)
            values = list(chain.from_iterable(rows[start : start + count]))
            self._db.execute(_with_marks(statement, len(rows[0]), count), values)
            start += count

    def _prune(self, before_s: float) -> bool:
        """Delete a little of what is older. Inputs go only up to a checkpoint, so the rest can be rerun."""
        db, counts = self._db, []
        for table in ("events", "stock_changes", "decisions", "notes", "orders", "alarm_log", "figures"):
            oldest = f"SELECT rowid FROM {table} ORDER BY rowid LIMIT {_PRUNE_ROWS}"
            counts.append(
                db.execute(
                    f"DELETE FROM {table} WHERE rowid IN ({oldest}) AND steady_s < ?", [before_s]
                ).rowcount
            )
        (base,) = db.execute(
            "SELECT coalesce(max(number), -1) FROM checkpoints WHERE steady_s < ?", [before_s]
        ).fetchone()
        db.execute("DELETE FROM checkpoints WHERE number < ?", [base])
        for table, condition, bound in (
            ("requests", "ended_s < ?", before_s),
            ("inputs", "number < ?", base),
            ("checkpoint_records", "number < ?", base),
        ):
            old = f"SELECT rowid FROM {table} WHERE {condition} LIMIT {_PRUNE_ROWS}"
            counts.append(db.execute(f"DELETE FROM {table} WHERE rowid IN ({old})", [bound]).rowcount)
        return max(counts) == _PRUNE_ROWS


@cache
def _with_marks(statement: str, columns: int, rows: int) -> str:
    return statement.format(",".join([f"({','.join('?' * columns)})"] * rows))
