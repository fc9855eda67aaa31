"""Putting a backup in the journal's place, and the files that it carries in theirs."""

import contextlib
import os
import secrets
import shutil
import sqlite3
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from asrsd._core.controller.inputs import Restored
from asrsd._core.model.errors import InputError
from asrsd._files.site.config import Config, config_of, without_locations
from asrsd._files.site.toml import parse_toml
from asrsd._files.tables.text import read_text
from asrsd._journal import backup, carried, schema, state_folder
from asrsd._journal.engine import Engine
from asrsd._journal.put_back import PutBack
from asrsd._journal.reader import Reader
from asrsd._journal.writer import CannotSave, Writer


@dataclass(frozen=True)
class Restoration:
    epoch: str
    loads: int
    open_requests: int
    backed_up_at: float
    old_journal: Path | None


def restore_site(source: Path, site_file: Path, note: Callable[[str], None]) -> Restoration:
    """All that the backup holds. If there is no site file yet, the backup's own is used, and written last."""
    schema.check_sqlite()
    files = carried.load(source)
    own = next((file for file in files if file.kind == "site file"), None)
    is_new = not os.path.lexists(site_file)
    keys = _keys_of(own, source, site_file) if is_new else parse_toml(read_text(site_file), site_file)
    config = without_locations(keys, site_file)
    folder = config.path(config.state_dir)
    _check_site(source, config)
    is_elsewhere = not folder.resolve().is_relative_to(config.path().resolve())
    if is_new and is_elsewhere and (folder / schema.FILE_NAME).exists():
        raise InputError(
            f"there is no {site_file}, and the backup's site file names the state folder {folder}, "
            "which has a journal. Restore with --files-only first, and check state_dir."
        )
    back = PutBack(config.file, folder, note)
    with state_folder.lock(folder):
        back.site_files([file for file in files if not (is_new and file is own)])
    # A site file without its journal would let the daemon start with an empty rack.
    done = restore(source, config_of(keys, site_file), back)
    back.site_files([own] if own and is_new else [])
    return done


def restore_site_files(source: Path, site_file: Path, note: Callable[[str], None]) -> None:
    """Only the site file and what it names, so that they can be edited before the journal follows."""
    if not (files := carried.load(source)):
        raise InputError(f"{source} holds only a journal, as backups did before version 0.3")
    PutBack(site_file.absolute(), site_file.absolute().parent, note).site_files(files)


def _keys_of(own: carried.File | None, source: Path, site_file: Path) -> dict[str, Any]:
    if own is None or own.content is None:
        raise InputError(
            f"there is no {site_file}, and {source} holds no site file. "
            "Backups have had one since version 0.3. Put the site's own file there first."
        )
    with tempfile.TemporaryDirectory() as scratch:
        (copy := Path(scratch, "site.toml")).write_bytes(own.content)
        return parse_toml(read_text(copy), site_file)


def _check_site(source: Path, config: Config) -> None:
    """Before any file is written."""
    with contextlib.closing(Reader(source, check=False)) as journal:
        if (owner := journal.setting("site")) not in (None, config.site):
            raise InputError(f"{source} is a backup of site {owner}, and {config.file} is for {config.site}")


def restore(source: Path, config: Config, back: PutBack | None = None) -> Restoration:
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
        epoch = begin_epoch(draft, config)
        if journal.exists():
            shutil.copymode(journal, draft)
        state_folder.hand_over(folder, draft)
        (back or PutBack(config.file, folder, lambda note: None)).state_files(carried.load(source))
        old = _move_aside(folder)
        schema.put_in_place(draft, journal)
        state_folder.sweep(folder)
    loads = sum(len(pallet.loads) for pallet in records.pallets.values())
    return Restoration(epoch, loads, len(records.tasks), records.header.now, old)


def begin_epoch(path: Path, config: Config) -> str:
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
