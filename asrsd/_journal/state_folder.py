"""The state folder: its one writer, its owner, its private files, and the drafts of a killed process."""

import contextlib
import fcntl
import os
import pwd
import shlex
import shutil
from collections.abc import Iterator
from pathlib import Path

from asrsd._journal.schema import FILE_NAME, JournalError, check_sqlite

BACKUPS = "backups"
USERS, TOKENS = "console-users.json", "api-tokens.json"
TRAVELLING = {USERS: "the console's users", TOKENS: "the API's tokens"}
"""The files that go wherever the journal goes, and what each holds. Each is a JSON object by name.

The console's token and sessions are made afresh, and a gateway's memory is true only where it ran.
"""
COPYING, RESTORING, SNAPSHOT = ".copying-", ".restoring-", ".snapshot-"
"""The prefixes of the folders that hold drafts."""
_LOCK = "lock"


@contextlib.contextmanager
def open_for_daemon(folder: Path) -> Iterator[None]:
    """Lock the folder, see that its journal can be written, and remove drafts."""
    check_sqlite()
    with lock(folder):
        # SQLite would open such a file read-only, and each commit would look like a full disk.
        _check_access(folder, *folder.glob(f"{FILE_NAME}*"))
        if any(folder.glob(f"{RESTORING}*/{FILE_NAME}")):
            raise JournalError(
                f"a restore into {folder} was cut short, so the journal may be missing or incomplete. "
                "Run asrsd journal restore again."
            )
        sweep(folder)
        yield


@contextlib.contextmanager
def lock(folder: Path) -> Iterator[None]:
    """Be the only writer in a state folder. The system releases the lock however the process ends."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = (folder / _LOCK).open("a+b", buffering=0)
    except OSError as error:
        if isinstance(error, PermissionError):
            _check_access(folder, folder / _LOCK)
        raise JournalError(f"cannot use the state folder {folder}: {error.strerror}") from None
    with file:
        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            owner = (folder / _LOCK).read_text(errors="replace").strip()[:20] or "unknown"
            raise JournalError(f"another asrsd (process {owner}) is already running on {folder}") from None
        with contextlib.suppress(OSError):
            file.truncate(0)
            file.write(b"%d\n" % os.getpid())
        yield


def sweep(folder: Path) -> None:
    """Remove what a backup, a restore or a snapshot left when it was killed. Call it with the lock held."""
    for draft in [
        *folder.glob(f"{RESTORING}*"),
        *folder.glob(f"{BACKUPS}/{COPYING}*"),
        *folder.glob(f"{SNAPSHOT}*"),
    ]:
        shutil.rmtree(draft, ignore_errors=True)


@contextlib.contextmanager
def taking_turns(folder: Path) -> Iterator[None]:
    """For changing a travelling file, which commands may do while the daemon runs."""
    folder.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


def write_private(path: Path, content: bytes) -> None:
    """Replace a file in one step, with one that only the folder's owner can read."""
    draft = path.with_suffix(".new")
    draft.unlink(missing_ok=True)
    with open(draft, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        if os.geteuid() == 0:
            owner = path.parent.stat()
            os.fchown(file.fileno(), owner.st_uid, owner.st_gid)
        file.write(content)
        file.flush()
        os.fsync(file.fileno())
    draft.replace(path)


def hand_over(folder: Path, *made: Path) -> None:
    """Give what root has made, and the lock, to the user whose daemon runs here."""
    known = (path.stat() for path in (folder / FILE_NAME, folder) if path.exists())
    owner = next((status for status in known if status.st_uid != 0), None)
    if owner and os.geteuid() == 0:
        for path in (folder / _LOCK, *made):
            os.chown(path, owner.st_uid, owner.st_gid, follow_symlinks=False)


def _check_access(folder: Path, *files: Path) -> None:
    for path in (folder, *files):
        if not os.path.exists(path) or os.access(path, os.R_OK | os.W_OK, effective_ids=True):
            continue
        if os.statvfs(path).f_flag & os.ST_RDONLY:
            raise JournalError(
                f"{path} is on a read-only file system. Under systemd, state_dir must be the unit's "
                "StateDirectory, or be named in its ReadWritePaths."
            )
        owner, me = _user(path.stat().st_uid), _user(os.geteuid())
        remedy = "chmod -R u+rw" if owner == me else f"chown -R {me}"
        raise JournalError(
            f"the user {me} cannot write {path}, which belongs to {owner}. "
            f"If {me} is the daemon's user, run: {remedy} {shlex.quote(str(folder))}"
        )


def _user(uid: int) -> str:
    try:
        return pwd.getpwuid(uid).pw_name
    except KeyError:
        return str(uid)
