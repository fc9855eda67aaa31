"""The finished runs of a study that has not ended, in the user's cache folder."""

import hashlib
import os
import pickle
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from asrsd._replay.compare.running.job import ReplayJob
from asrsd._replay.compare.runs import Run

KEPT_DAYS = 30


class KeptRuns:
    """A run's file is named for all that it depends on, so a change to any of that makes it run again."""

    def __init__(self, policies_digest: str, warn: Callable[[str], None]) -> None:
        cache = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
        self._folder, self._digest, self._warn = Path(cache, "asrsd", "runs"), policies_digest, warn
        self._ours: set[Path] = set()
        self._can_write = True
        with suppress(OSError):
            for path in self._folder.iterdir():
                if time.time() - path.stat().st_mtime > KEPT_DAYS * 86_400:
                    path.unlink()

    def __len__(self) -> int:
        return len(self._ours)

    def place_of(self, job: ReplayJob) -> Path:
        return self._folder / hashlib.sha256(f"{self._digest} {job.digest()}".encode()).hexdigest()

    def find(self, path: Path) -> Run | None:
        try:
            with path.open("rb") as file:
                # A pickle runs code, so nobody else's is opened.
                content = file.read() if os.fstat(file.fileno()).st_uid == os.getuid() else b""
        except OSError:
            return None
        if hashlib.sha256(content[32:]).digest() != content[:32]:  # A power cut may leave it half written.
            return None
        self._ours.add(path)
        run: Run = pickle.loads(content[32:])
        return run

    def keep(self, path: Path, run: Run) -> None:
        content = pickle.dumps(run)
        try:
            self._folder.mkdir(0o700, parents=True, exist_ok=True)
            path.write_bytes(hashlib.sha256(content).digest() + content)
            self._ours.add(path)
        except OSError as error:
            if self._can_write:
                self._warn(f"cannot keep runs in {self._folder} ({error.strerror}); XDG_CACHE_HOME moves it")
            self._can_write = False

    def discard(self) -> None:
        """The study is whole."""
        while self._ours:
            with suppress(OSError):
                self._ours.pop().unlink()
