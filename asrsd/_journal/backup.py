"""Copying the journal while it is in use."""

import contextlib
import shutil
import sqlite3
import tempfile
from datetime import UTC, datetime
from pathlib import Path

from asrsd._journal.schema import PAGE_BYTES, JournalError, open_to_read, put_in_place
from asrsd._journal.state_folder import BACKUPS, COPYING

_SPARE_BYTES = 256 * 2**20


def back_up(journal: Path, now: float) -> Path:
    """Write a copy into `backups` beside the journal, unless that would nearly fill the disk."""
    folder = journal.parent / BACKUPS
    if shutil.disk_usage(journal.parent).free < journal.stat().st_size + _SPARE_BYTES:
        raise JournalError(f"a backup would leave under {_SPARE_BYTES >> 20} MB free in {journal.parent}")
    stamp = datetime.fromtimestamp(now, UTC).strftime("%Y%m%dT%H%M%S.%f")[:-3]
    return copy(journal, folder / f"journal-{stamp}Z.sqlite3")


def copy(journal: Path, target: Path) -> Path:
    """One consistent moment of the journal, as a single file."""
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=COPYING) as scratch:
            draft = Path(scratch) / target.name
            with contextlib.closing(open_to_read(journal, check=False)) as source:
                source.execute(f"PRAGMA page_size = {PAGE_BYTES}")
                source.execute("VACUUM INTO ?", [str(draft)])
            put_in_place(draft, target)
    except (OSError, sqlite3.Error) as error:
        raise JournalError(f"cannot copy {journal} to {target}: {error}") from None
    return target
