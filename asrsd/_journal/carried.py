"""The files that a backup carries beside the journal, as rows of a table that no live journal has."""

import contextlib
import os
import sqlite3
import stat
from collections.abc import Sequence
from dataclasses import astuple, dataclass
from pathlib import Path
from typing import Literal

from asrsd._core.model.errors import InputError
from asrsd._files.site.config import Config, parse_config
from asrsd._files.site.named_files import named_files
from asrsd._files.tables.text import read_text
from asrsd._journal.reader import Reader
from asrsd._journal.state_folder import TRAVELLING

MAX_FILES, MAX_BYTES = 10_000, 128 * 2**20
"""Of all files together."""
SECRET = "it is secret"
_TABLE = """CREATE TABLE carried_files (
    kind TEXT NOT NULL, name TEXT NOT NULL, content BLOB, left_out TEXT,
    mode INTEGER, owner TEXT, owner_group TEXT
)"""

Kind = Literal["state", "site file", "named"]


@dataclass(frozen=True)
class File:
    kind: Kind
    name: str
    """From the state folder, or as the site file names it."""
    content: bytes | None = None
    left_out: str | None = None
    """Why there is no content."""
    mode: int = 0o600
    owner: str | None = None
    group: str | None = None


def gather(config: Config) -> tuple[list[File], list[str]]:
    """The files as they are now, and warnings. None of them is a reason to go without a backup."""
    state, warnings = config.path(config.state_dir), []
    try:
        on_disk = parse_config(read_text(config.file), config.file)
    except InputError as error:
        on_disk = config
        warnings.append(f"the site file could not start a daemon as it is now: {error}")
    if on_disk.model_dump(exclude={"policy"}) != config.model_dump(exclude={"policy"}):
        warnings.append(f"{config.file} has changed since the daemon started, and the backup has the new one")

    wanted: list[tuple[Kind, str, Path]] = [("site file", config.file.name, config.file)]
    wanted += [("state", name, state / name) for name in TRAVELLING if os.path.lexists(state / name)]
    # The running site's files too, since the journal may fit only those.
    named = [*named_files(on_disk), *(named_files(config) if on_disk is not config else ())]
    secrets = {str(file.name) for file in named if file.is_secret}
    names = dict.fromkeys(str(file.name) for file in named if config.path(file.name) != config.file)
    wanted += [("named", name, config.path(Path(name))) for name in names]

    files, room = [], MAX_BYTES
    for kind, name, path in wanted[:MAX_FILES]:
        file = File(kind, name, left_out=SECRET) if name in secrets else _read(kind, name, path, room)
        files.append(file)
        room -= len(file.content or b"")
        if file.left_out not in (None, SECRET):
            warnings.append(f"{path} is not in the backup: {file.left_out}")
    if len(wanted) > MAX_FILES:
        warnings.insert(0, f"the site names {len(wanted):,} files, and a backup takes only {MAX_FILES:,}")
    return files, warnings


def _read(kind: Kind, name: str, path: Path, room: int) -> File:
    try:
        name.encode()
        status = path.stat()
        if not stat.S_ISREG(status.st_mode):
            return File(kind, name, left_out="it is not a plain file")
        if status.st_size > room:
            return File(kind, name, left_out=f"a backup takes only {MAX_BYTES >> 20} MiB of files")
        content = path.read_bytes()
    except UnicodeError:
        return File(kind, ascii(name), left_out="its name is not UTF-8")
    except OSError as error:
        return File(kind, name, left_out=f"it could not be read ({error.strerror})")
    if kind == "named" and b"PRIVATE KEY-----" in content:
        return File(kind, name, left_out=SECRET)
    owner = group = None
    with contextlib.suppress(KeyError):
        owner, group = path.owner(), path.group()
    return File(kind, name, content, None, stat.S_IMODE(status.st_mode), owner, group)


def store(copy: Path, files: Sequence[File]) -> None:
    """Make these the files that a copy of a journal carries."""
    with contextlib.closing(sqlite3.connect(copy)) as db, db:
        # The hashes of passwords must not linger in a restored journal, which more users may read.
        db.execute("PRAGMA secure_delete = ON")
        db.execute("DROP TABLE IF EXISTS carried_files")
        if files:
            copy.chmod(0o600)
            db.execute(_TABLE)
            db.executemany("INSERT INTO carried_files VALUES (?, ?, ?, ?, ?, ?, ?)", map(astuple, files))


def load(backup: Path) -> list[File]:
    """There are none in a backup from before version 0.3, or in a journal that was moved aside."""
    with contextlib.closing(Reader(backup)) as journal:
        if not journal.first("SELECT name FROM sqlite_master WHERE name = 'carried_files'"):
            return []
        return [File(*row) for row in journal.rows("SELECT * FROM carried_files ORDER BY rowid")]
