"""Reading the journal. Any number of readers can run beside the daemon."""

import json
import sqlite3
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from asrsd._core.controller.state.records import Records
from asrsd._journal.batch import RequestRow
from asrsd._journal.codec import records_from
from asrsd._journal.migrations import format_of
from asrsd._journal.schema import damaged, open_to_read

HISTORY_ROWS = 100


class Reader:
    def __init__(self, path: Path, *, check: bool = True) -> None:
        self.path = path
        self.db = open_to_read(path, check=check)

    def close(self) -> None:
        self.db.close()

    @property
    def format(self) -> int:
        return format_of(self.db)

    def rows(self, query: str, *values: object) -> Iterator[Any]:
        try:
            # Not the cursor itself: dropping this generator would close that, even after the connection.
            yield from iter(self.db.execute(query, values).fetchone, None)
        except sqlite3.DatabaseError as error:
            raise damaged(self.path, error) from None

    def first(self, query: str, *values: object) -> Any:
        """The first column of the first row, or None."""
        found = list(self.rows(f"{query} LIMIT 1", *values))
        return found[0][0] if found else None

    def records(self, checkpoint: int | None = None) -> Records | None:
        """The present records, or those at a checkpoint. None in a new journal."""
        if checkpoint is None:
            rows = self.rows("SELECT kind, key, value FROM records ORDER BY kind, key")
        else:
            rows = self.rows("SELECT kind, key, value FROM checkpoint_records WHERE number = ?", checkpoint)
        try:
            return records_from(rows)
        except (ValueError, KeyError) as error:
            raise damaged(self.path, f"a record cannot be read: {error}") from None

    def setting(self, key: str) -> Any:
        value = self.first("SELECT value FROM settings WHERE key = ?", key)
        try:
            return None if value is None else json.loads(value)
        except ValueError:
            raise damaged(self.path, f"the setting {key} cannot be read") from None

    def last_input(self) -> int:
        return self.first("SELECT max(number) FROM inputs") or 0

    def last_checkpoint_s(self) -> float | None:
        steady_s: float | None = self.first("SELECT steady_s FROM checkpoints ORDER BY number DESC")
        return steady_s

    def request(self, id: str) -> RequestRow | None:
        # Before format 3 there is no sender.
        for _, digest, entry, event, ended_s, *sender in list(
            self.rows("SELECT * FROM requests WHERE id = ?", id)
        ):
            return RequestRow(event, ended_s, digest, entry, *sender)
        return None

    def reply(self, order: str) -> str | None:
        reply: str | None = self.first("SELECT reply FROM orders WHERE id = ?", order)
        return reply

    def events(self, after: int, limit: int = -1) -> list[tuple[int, str]]:
        return list(
            self.rows("SELECT seq, value FROM events WHERE seq > ? ORDER BY seq LIMIT ?", after, limit)
        )

    def stock_changes(self, epoch: str, after: int, limit: int = -1) -> list[tuple[int, int, str]]:
        """The number of each, the `seq` of the event before it, and its message."""
        if self.format < 2:
            return []
        query = "SELECT number, after_seq, value FROM stock_changes WHERE epoch = ? AND number > ?"
        return list(self.rows(f"{query} ORDER BY number LIMIT ?", epoch, after, limit))

    def history(self, load: str) -> list[Any]:
        """The latest events and notes of a load, oldest first."""
        rows = [
            row
            for table in ("notes", "events")
            for row in self.rows(
                f"SELECT steady_s, rowid, value FROM {table} WHERE load = ? ORDER BY rowid DESC LIMIT ?",
                load,
                HISTORY_ROWS,
            )
        ]
        entries = [(steady_s, json.loads(value), rowid) for steady_s, rowid, value in rows]
        entries.sort(key=lambda entry: (entry[0], "seq" in entry[1], entry[2]))
        return [entry[1] for entry in entries[-HISTORY_ROWS:]]

    def decisions(self, request: str) -> list[Any]:
        query = "SELECT value FROM decisions WHERE request = ? ORDER BY rowid DESC LIMIT 10"
        return [json.loads(value) for (value,) in self.rows(query, request)][::-1]
