"""Putting back the files that a backup carries. What is there already is never lost, and the user is told."""

import contextlib
import json
import os
import shutil
import tempfile
import time
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from asrsd._journal import state_folder
from asrsd._journal.carried import File
from asrsd._journal.schema import put_in_place


class PutBack:
    """It writes only in the site file's folder and in `folder`, where it also sets files aside."""

    def __init__(self, site_file: Path, folder: Path, note: Callable[[str], None]) -> None:
        self._site_file, self._folder, self._note = site_file, folder, note

    def site_files(self, files: Sequence[File]) -> None:
        for file in files:
            if file.kind != "state":
                place = self._site_file if file.kind == "site file" else self._site_file.parent / file.name
                self._site_file_to(place, file)

    def _site_file_to(self, place: Path, file: File) -> None:
        if file.content is None:
            if not os.path.lexists(place):
                self._note(f"Bring {place} yourself. The backup lacks it, since {file.left_out}.")
            return
        if os.path.lexists(place):
            if not _holds(place, file.content):
                self._note(f"Kept {place}, which differs from the backup's. That is {self._set_aside(file)}.")
        elif not Path(os.path.realpath(place)).is_relative_to(os.path.realpath(self._site_file.parent)):
            self._note(
                f"{place} is outside the site's folder, so copy it yourself from {self._set_aside(file)}."
            )
        else:
            try:
                _write(Path(os.path.realpath(place)), file)
            except OSError as error:
                self._note(
                    f"Cannot write {place} ({error.strerror}), so copy it from {self._set_aside(file)}."
                )
            else:
                self._note(f"Wrote {place}.")

    def state_files(self, files: Sequence[File]) -> None:
        """An entry that is here is newer than the backup's, and stays. Those that are not here come back."""
        for file in files:
            if file.kind != "state":
                continue
            what, theirs = state_folder.TRAVELLING.get(file.name), _entries(file.content)
            if file.content is None:
                self._note(f"The backup lacks {what or file.name}, since {file.left_out}.")
            elif what is None or theirs is None:
                self._note(
                    f"This version cannot use the backup's {file.name}. It is {self._set_aside(file)}."
                )
            else:
                with state_folder.taking_turns(self._folder):
                    self._merge(self._folder / file.name, theirs, what)

    def _merge(self, path: Path, theirs: dict[str, Any], what: str) -> None:
        ours = _entries(path.read_bytes()) if path.exists() else {}
        if ours is None:
            self._note(f"{path} was damaged, and is now {path.rename(self._aside / f'damaged-{path.name}')}.")
            ours = {}
        if back := sorted(theirs.keys() - ours.keys()):
            state_folder.write_private(path, json.dumps(theirs | ours, indent=2).encode())
            state_folder.hand_over(self._folder, path)
            self._note(
                f"Of {what}, these came back: {', '.join(back)}. Remove any that should have no access."
            )
        if newer := sorted(name for name in ours if ours[name] != theirs.get(name)):
            self._note(
                f"Of {what}, these are newer than the backup, and stay as they are: {', '.join(newer)}."
            )

    @cached_property
    def _aside(self) -> Path:
        self._folder.mkdir(parents=True, exist_ok=True)
        prefix = time.strftime("from-backup-%Y%m%dT%H%M%SZ-", time.gmtime())
        folder = Path(tempfile.mkdtemp(dir=self._folder, prefix=prefix))
        state_folder.hand_over(self._folder, folder)
        return folder

    def _set_aside(self, file: File) -> Path:
        name = Path(file.name)
        parts = ["up" if part == ".." else "root" if part == name.anchor else part for part in name.parts]
        _write(target := self._aside.joinpath(*parts), file)
        return target


def _holds(path: Path, content: bytes) -> bool:
    try:
        return path.is_file() and path.stat().st_size == len(content) and path.read_bytes() == content
    except OSError:
        return False


def _entries(content: bytes | None) -> dict[str, Any] | None:
    try:
        entries = json.loads(content or b"")
    except (ValueError, RecursionError):
        return None
    return entries if isinstance(entries, dict) else None


def _write(path: Path, file: File) -> None:
    """With its old permissions, and for root with its old owner, so that the daemon can still read it."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=path.parent, prefix=state_folder.COPYING) as scratch:
        (draft := Path(scratch, "file")).write_bytes(file.content or b"")
        draft.chmod(file.mode & 0o775)
        if os.geteuid() == 0 and file.owner and file.group:
            with contextlib.suppress(LookupError):
                shutil.chown(draft, file.owner, file.group)
        put_in_place(draft, path)
