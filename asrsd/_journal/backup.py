"""Backing a running site up: a copy of its journal, which carries the site's other files."""

import contextlib
import shutil
import sqlite3
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

from asrsd._files.site.config import Config
from asrsd._journal import carried
from asrsd._journal.schema import FILE_NAME, PAGE_BYTES, JournalError, open_to_read, put_in_place
from asrsd._journal.state_folder import BACKUPS, COPYING

_SPARE_BYTES = 256 * 2**20
_WARNINGS_SHOWN = 20


@dataclass(frozen=True)
class BackupFile:
    path: Path
    files: int
    """How many it carries beside the journal."""
    warnings: list[str]


def back_up(config: Config, now: float) -> BackupFile:
    """Write one file into `backups` beside the journal, unless that would nearly fill the disk."""
    journal = config.path(config.state_dir) / FILE_NAME
    files, warnings = carried.gather(config)
    contents = [file.content for file in files if file.content is not None]
    needed = journal.stat().st_size + sum(map(len, contents))
    if shutil.disk_usage(journal.parent).free < needed + _SPARE_BYTES:
        raise JournalError(f"a backup would leave under {_SPARE_BYTES >> 20} MB free in {journal.parent}")
    stamp = datetime.fromtimestamp(now, UTC).strftime("%Y%m%dT%H%M%S.%f")[:-3]
    path = copy(journal, journal.parent / BACKUPS / f"journal-{stamp}Z.sqlite3", files)
    if len(warnings) > _WARNINGS_SHOWN:
        warnings[_WARNINGS_SHOWN:] = [f"and {len(warnings) - _WARNINGS_SHOWN} more"]
    return BackupFile(path, len(contents), warnings)


def copy(journal: Path, target: Path, files: Sequence[carried.File] = ()) -> Path:
    """One consistent moment of the journal, as a single file that carries just these files."""
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=target.parent, prefix=COPYING) as scratch:
            draft = Path(scratch) / target.name
            with contextlib.closing(open_to_read(journal, check=False)) as source:
                source.execute(f"PRAGMA page_size = {PAGE_BYTES}")
                source.execute("VACUUM INTO ?", [str(draft)])
            carried.store(draft, files)
            put_in_place(draft, target)
    except (OSError, sqlite3.Error) as error:
        raise JournalError(f"cannot copy {journal} to {target}: {error}") from None
    return target
