"""A daemon's own journal, as a copy of the shared log."""

import contextlib
import json
import secrets
import shutil
import sqlite3
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from asrsd._journal import schema
from asrsd._journal.batch import Rows
from asrsd._journal.reader import Reader
from asrsd._journal.standby.log import Lease, LogEntry, LogProgress, chained, unpack
from asrsd._journal.state_folder import write_private
from asrsd._journal.writer import CannotSave, Writer

SET_ASIDE = "replaced-by-snapshot"
_SETTING = "standby"
_ID_FILE = "standby-id"


@dataclass(frozen=True)
class Bookmark:
    """The last entry that a journal has. It is a setting, written in the same transaction as that entry."""

    origin: str
    term: int
    number: int
    digest: str
    input: int
    """The journal's last input then. If it has a later one, it has been written apart from the log."""
    leader: str | None = None
    """The id of the daemon whose journal this is, while that knows of no other that has been active since."""

    @property
    def progress(self) -> LogProgress:
        return LogProgress(self.term, self.number)

    def has_all_that_was_said(self, id: str, heard: LogProgress) -> bool:
        """A standby may have got one more batch than its leader, which then never spoke of it."""
        return self.leader == id and heard <= (self.term, self.number + 1)


def bookmark_of(journal: Reader) -> Bookmark | None:
    saved = journal.setting(_SETTING)
    return Bookmark(**saved) if saved else None


def folder_id(folder: Path) -> str:
    """A folder that was copied from another computer gets an id of its own."""
    if not (path := folder / _ID_FILE).exists():
        write_private(path, secrets.token_hex(8).encode())
    return chained(str(folder.stat().st_ino), path.read_bytes())[:16]


class JournalCopy:
    """Use it from one thread at a time, with the state folder locked."""

    def __init__(self, path: Path, *, sync: bool = True) -> None:
        self.path, self._sync = path, sync
        if not path.exists():
            schema.create(path)
        with contextlib.closing(Reader(path)):
            self._open()

    def _open(self) -> None:
        self.writer = Writer(self.path, sync=self._sync)
        self.read_again()

    def read_again(self) -> None:
        with self.reading() as journal:
            self.mark, self._input = bookmark_of(journal), journal.last_input()

    def close(self) -> None:
        self.writer.close()

    @contextlib.contextmanager
    def reading(self) -> Iterator[Reader]:
        with contextlib.closing(Reader(self.path, check=False)) as journal:
            yield journal

    @property
    def progress(self) -> LogProgress:
        return self.mark.progress if self.mark else LogProgress()

    @property
    def has_left(self) -> bool:
        """Whether it was a copy, and has since been run alone or restored from a backup."""
        return self.mark is not None and self.mark.input != self._input

    @property
    def has_history(self) -> bool:
        """Whether it has ever had a request or a load."""
        with self.reading() as journal:
            header = json.loads(journal.first("SELECT value FROM records WHERE kind = 'header'") or "{}")
        return bool(header.get("number") or header.get("event_seq"))

    def seed_digest(self, id: str) -> str:
        """What a log that begins from this journal ends in. So a seeding whose reply was lost is known."""
        return chained(self.mark.digest if self.mark else "", f"{id} {self._input}".encode())

    def begin(self, lease: Lease) -> None:
        """The log has been seeded from this journal."""
        self._save(Bookmark(lease.origin, lease.term, lease.head, lease.digest, self._input, lease.holder.id))

    def disown(self) -> None:
        """Another daemon may have gone further than this one."""
        if self.mark and self.mark.leader:
            self._save(replace(self.mark, leader=None))

    def apply(self, entries: Sequence[LogEntry], leader: str | None = None) -> None:
        self.commit([unpack(entry.data) for entry in entries], entries[-1], leader)

    def commit(self, batches: Sequence[Rows], last: LogEntry, leader: str | None) -> bool:
        """As `Writer.commit`, for the rows of the entries up to `last`."""
        assert self.mark
        input = max((rows.inputs[-1][0] for rows in batches if rows.inputs), default=self._input)
        return self._save(
            Bookmark(self.mark.origin, last.term, last.number, last.digest, input, leader), batches
        )

    def _save(self, mark: Bookmark, batches: Sequence[Rows] = ()) -> bool:
        try:
            more_to_prune = self.writer.commit(*batches, Rows(settings={_SETTING: json.dumps(vars(mark))}))
        except CannotSave:
            self.read_again()  # A write that reported an error may still have reached the disk.
            raise
        self.mark, self._input = mark, max(self._input, mark.input)
        return more_to_prune

    def replace_with(self, draft: Path) -> None:
        """The journal that was here is kept, until the next time."""
        with contextlib.closing(Reader(draft)), contextlib.closing(sqlite3.connect(draft)) as db, db:
            forget = "UPDATE settings SET value = json_set(value, '$.leader', NULL) WHERE key = ?"
            db.execute(forget, [_SETTING])
        is_worth_keeping, aside = self.has_history, self.path.parent / SET_ASIDE
        shutil.copymode(self.path, draft)
        self.close()
        try:
            if is_worth_keeping:
                shutil.rmtree(aside, ignore_errors=True)
                aside.mkdir()
            # The file goes last, so that no write-ahead log is left for the next one to adopt.
            for file in sorted(self.path.parent.glob(f"{self.path.name}*"), reverse=True):
                file.rename(aside / file.name) if is_worth_keeping else file.unlink()
            schema.put_in_place(draft, self.path)
        finally:
            if not self.path.exists():
                schema.create(self.path)
            self._open()
