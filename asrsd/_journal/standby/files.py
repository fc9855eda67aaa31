"""The users and the tokens, kept the same on every computer, whichever of them a command is run on.

They are not in the log, because the journal may be read by more people than the hashes of passwords.
Each daemon remembers what it last agreed with the database, so it can tell its own changes from others'.
"""

import json
import threading
from pathlib import Path
from typing import TYPE_CHECKING, Any

from asrsd._journal.state_folder import TRAVELLING, taking_turns, write_private
from asrsd._journal.writer import CannotSave

if TYPE_CHECKING:
    from asrsd._journal.standby.postgres import PostgresLog

_AGREED = "standby-files.json"

Files = dict[str, dict[str, Any]]
"""The entries of each file, by name."""


class SharedFiles:
    def __init__(self, folder: Path) -> None:
        self._folder, self._turn = folder, threading.Lock()
        self._paths = [folder / name for name in TRAVELLING]
        saved = _read(folder / _AGREED) or {}
        self._version: int | None = saved.get("version")
        self._agreed: Files = saved.get("files", {})
        self._stamps: list[object] | None = None

    @property
    def have_changed(self) -> bool:
        """Whether a command has changed one here. This is quick."""
        return self._stamps != self._stamp()

    def _stamp(self) -> list[object]:
        stamps: list[object] = []
        for path in self._paths:
            try:
                status = path.stat()
                stamps.append((status.st_ino, status.st_mtime_ns, status.st_size))
            except OSError:
                stamps.append(None)
        return stamps

    def exchange(self, log: "PostgresLog", *, overrule: bool = False) -> None:
        """With `overrule`, the database gets the files just as they are here. It raises CannotSave."""
        with self._turn:
            try:
                while not self._exchange(log, overrule):
                    pass
            except OSError as error:
                raise CannotSave(f"the users and tokens in {self._folder}: {error.strerror}") from None

    def _exchange(self, log: "PostgresLog", overrule: bool) -> bool:
        """False if another daemon or a command has changed them meanwhile."""
        stamps, (version, text) = self._stamp(), log.files(self._version)
        if text is None and stamps == self._stamps and not overrule:
            return True
        theirs: Files = self._agreed if text is None else json.loads(text)
        ours = {path.name: entries for path in self._paths if (entries := _read(path)) is not None}
        # A database that has gone back in time would bring a revoked token back to life.
        if has_gone_back := version < (self._version or 0):
            merged = self._agreed | ours
        else:
            merged = ours if overrule else self._merged(ours, theirs)
        if merged != theirs or has_gone_back:
            seen, version = version, max(version, self._version or 0) + 1
            if not log.put_files(seen, version, json.dumps(merged)):
                return False
        with taking_turns(self._folder):
            if self._stamp() != stamps:
                self._version, self._agreed = None, self._agreed | ours  # The rest is still news.
                return False
            for path in self._paths:
                if path.name in merged and merged[path.name] != ours.get(path.name):
                    write_private(path, json.dumps(merged[path.name], indent=2).encode())
            if (version, merged) != (self._version, self._agreed):
                agreed = {"version": version, "files": merged}
                write_private(self._folder / _AGREED, json.dumps(agreed).encode())
            self._version, self._agreed, self._stamps = version, merged, self._stamp()
        return True

    def _merged(self, ours: Files, theirs: Files) -> Files:
        """If both have changed an entry, the database's stands. A missing or damaged file changes nothing."""
        merged = {file: dict(entries) for file, entries in theirs.items()}
        for file, entries in ours.items():
            agreed, result = self._agreed.get(file, {}), merged.setdefault(file, {})
            for name in agreed.keys() - entries.keys():
                result.pop(name, None)
            result |= {name: entry for name, entry in entries.items() if result.get(name) == agreed.get(name)}
        return merged


def _read(path: Path) -> dict[str, Any] | None:
    try:
        entries = json.loads(path.read_bytes())
    except (FileNotFoundError, ValueError, RecursionError):
        return None
    return entries if isinstance(entries, dict) else None
