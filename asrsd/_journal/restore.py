"""Putting a backup in the journal's place."""

import contextlib
import secrets
import shutil
import sqlite3
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

from asrsd._core.controller.inputs import Restored
from asrsd._files.site.config import Config
from asrsd._journal import backup, schema, state_folder
from asrsd._journal.engine import Engine
from asrsd._journal.reader import Reader
from asrsd._journal.writer import CannotSave, Writer


@dataclass(frozen=True)
class Restoration:
    epoch: str
    loads: int
    open_requests: int
    backed_up_at: float
    old_journal: Path | None


def restore(source: Path, config: Config) -> Restoration:
    """Begin a new epoch from the backup, with every crane held. The old journal is moved aside."""
    folder = config.path(config.state_dir)
    journal = folder / schema.FILE_NAME
    with (
        state_folder.lock(folder),
        tempfile.TemporaryDirectory(dir=folder, prefix=state_folder.RESTORING) as scratch,
    ):
        state_folder.hand_over(folder, Path(scratch))
        with contextlib.closing(Reader(source)) as original:
            records = original.records()
        if records is None:
            raise schema.JournalError(f"the backup {source} is empty")
        draft = backup.copy(source, Path(scratch) / schema.FILE_NAME)
        epoch = _begin_epoch(draft, config)
        if journal.exists():
            shutil.copymode(journal, draft)
        state_folder.hand_over(folder, draft)
        old = _move_aside(folder)
        schema.put_in_place(draft, journal)
        state_folder.sweep(folder)
    loads = sum(len(pallet.loads) for pallet in records.pallets.values())
    return Restoration(epoch, loads, len(records.tasks), records.header.now, old)


def _begin_epoch(path: Path, config: Config) -> str:
    try:
        with (
            contextlib.closing(Writer(path)) as writer,
            contextlib.closing(Reader(path, check=False)) as journal,
        ):
            engine = Engine(config, journal, time)
            engine.feed(Restored(secrets.token_hex(4)))
            writer.commit(engine.take_batch().rows)
    except (CannotSave, sqlite3.Error) as error:
        raise schema.JournalError(f"cannot write in {path.parent.parent}: {error}") from None
    return engine.state.header.epoch


def _move_aside(folder: Path) -> Path | None:
    files = sorted(folder.glob(f"{schema.FILE_NAME}*"), reverse=True)
    if not files:
        return None
    aside = Path(
        tempfile.mkdtemp(dir=folder, prefix=time.strftime("replaced-%Y%m%dT%H%M%SZ-", time.gmtime()))
    )
    state_folder.hand_over(folder, aside)
    for file in files:
        file.rename(aside / file.name)
    return aside
