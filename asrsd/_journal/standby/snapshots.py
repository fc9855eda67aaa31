"""A whole journal in the database, as its file in compressed parts. Either way, one part is in memory."""

import contextlib
import secrets
import shutil
import sqlite3
import tempfile
import threading
import zlib
from collections.abc import Generator, Iterator
from pathlib import Path

from asrsd._journal.reader import Reader
from asrsd._journal.schema import JournalError
from asrsd._journal.standby.copy import Bookmark, JournalCopy, bookmark_of
from asrsd._journal.standby.log import Claimant, SharedLog, StoredSnapshot
from asrsd._journal.state_folder import SNAPSHOT
from asrsd._journal.writer import CannotSave

PART_BYTES = 2 * 2**20
"""Before compression. A part shares the database's disk with the batches that cranes wait for."""
_PAGES_AT_ONCE = 2048
_SPARE_BYTES = 64 * 2**20


class _Stopped(Exception):
    pass


def upload(
    log: SharedLog, journal: Path, maker: Claimant, keep_bytes: int, stop: threading.Event | None = None
) -> None:
    """Store the journal as it is now, while it goes on being written. It raises CannotSave."""

    def check_stop(*_: int) -> None:
        if stop and stop.is_set():
            raise _Stopped

    with contextlib.suppress(_Stopped), _draft(journal) as draft:
        if shutil.disk_usage(draft.parent).free < journal.stat().st_size + _SPARE_BYTES:
            raise CannotSave(f"there is no room in {journal.parent} for a second copy of the journal")
        id, parts = secrets.token_hex(8), 0
        with contextlib.closing(Reader(journal, check=False)) as source:
            source.db.execute("BEGIN")  # Otherwise the copy would begin again after each commit.
            mark, lease = bookmark_of(source), log.lease()
            if not (mark and lease and _is_of(mark, lease.origin, lease.seeded, source.last_input())):
                return
            log.begin_snapshot(id, lease.seeded, mark.number, maker)
            with contextlib.closing(sqlite3.connect(draft)) as target:
                target.executescript("PRAGMA journal_mode = OFF; PRAGMA synchronous = OFF")
                source.db.backup(target, pages=_PAGES_AT_ONCE, progress=check_stop)
        with draft.open("rb") as file:
            while data := file.read(PART_BYTES):
                check_stop()
                log.put_part(id, parts, zlib.compress(data, 1))
                parts += 1
        log.finish_snapshot(id, parts, keep_bytes)


def _is_of(mark: Bookmark, origin: str, seeded: int, last_input: int) -> bool:
    return mark.origin == origin and mark.term >= seeded and mark.input == last_input


def download(log: SharedLog, snapshot: StoredSnapshot, copy: JournalCopy) -> Generator[str, None, None]:
    """Put a snapshot in the journal's place. After each part it says how far it is."""
    with _draft(copy.path) as draft:
        with draft.open("wb") as file:
            for part in range(snapshot.parts):
                if (data := log.part(snapshot.id, part)) is None:
                    return
                file.write(zlib.decompress(data))
                yield f"it is loading a snapshot, and has {100 * (part + 1) // snapshot.parts}%"
        copy.replace_with(draft)


@contextlib.contextmanager
def _draft(journal: Path) -> Iterator[Path]:
    try:
        with tempfile.TemporaryDirectory(dir=journal.parent, prefix=SNAPSHOT) as scratch:
            yield Path(scratch, "draft.sqlite3")
    except (OSError, sqlite3.Error, zlib.error, JournalError) as error:
        raise CannotSave(f"a snapshot cannot be copied: {error}") from None
