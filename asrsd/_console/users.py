"""The console's named users: a file in the state folder, which `asrsd user` edits and the daemon reads."""

import contextlib
import re
from collections.abc import Iterator
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path

from argon2 import PasswordHasher
from argon2.exceptions import InvalidHashError, VerificationError
from pydantic import TypeAdapter, ValidationError

from asrsd._core.model.errors import InputError
from asrsd._files.site.config import Config
from asrsd._journal.state_folder import USERS, taking_turns, write_private

MAX_USERS = 1000
MIN_PASSWORD, MAX_PASSWORD = 8, 200
TOKEN_USER = "token"
"""Stands in the journal for whoever has the console's token."""

_NAME = re.compile(r"\w[\w.@-]{0,63}")
# Argon2id with 19 MiB and two passes, on one lane: a check leaves the other cores to the cranes.
_hasher = PasswordHasher(time_cost=2, memory_cost=19 * 1024, parallelism=1)


class Role(StrEnum):
    """Each may do all that those before it may."""

    VIEWER = "viewer"
    OPERATOR = "operator"
    ENGINEER = "engineer"

    def covers(self, other: "Role") -> bool:
        return list(Role).index(self) >= list(Role).index(other)


@dataclass(slots=True)
class User:
    role: Role
    password_hash: str


_USERS = TypeAdapter(dict[str, User])


def users_path(config: Config) -> Path:
    return config.path(config.state_dir) / USERS


def read_users(path: Path) -> dict[str, User]:
    try:
        return _USERS.validate_json(path.read_bytes())
    except FileNotFoundError:
        return {}
    except OSError as error:
        hint = "; it is for the daemon's user and root" if isinstance(error, PermissionError) else ""
        raise InputError(f"cannot read the console's users in {path}: {error.strerror}{hint}") from None
    except ValidationError:
        raise InputError(f"{path} is damaged; restore it, or delete it and add the users again") from None


@contextlib.contextmanager
def editing(path: Path) -> Iterator[dict[str, User]]:
    """The users, which are saved when the block ends. Two commands at once take turns."""
    try:
        with taking_turns(path.parent):
            users = read_users(path)
            yield users
            if len(users) > MAX_USERS:
                raise InputError(f"the console takes at most {MAX_USERS} users")
            write_private(path, _USERS.dump_json(users, indent=2))
    except OSError as error:
        raise InputError(f"cannot write the console's users to {path}: {error.strerror}") from None


def user_name(text: str) -> str:
    """Names are kept in small letters, since a tablet's keyboard capitalises the first."""
    name = text.strip().lower()
    if not _NAME.fullmatch(name):
        raise InputError("a user's name has 1 to 64 letters, digits or _ . @ -, and starts with no . @ -")
    if name == TOKEN_USER:
        raise InputError(f"the name {TOKEN_USER} stands for the console's token; choose another")
    return name


def hash_password(password: str) -> str:
    if not MIN_PASSWORD <= len(password) <= MAX_PASSWORD:
        raise InputError(f"a password has {MIN_PASSWORD} to {MAX_PASSWORD} characters")
    return _hasher.hash(password.encode(errors="replace"))


def has_password(user: User | None, password: str) -> bool:
    """Takes as long for a user who does not exist, so that the time gives no names away."""
    given = password.encode(errors="replace")
    if user is None:
        _hasher.hash(given)
        return False
    try:
        return _hasher.verify(user.password_hash, given)
    except (VerificationError, InvalidHashError):
        return False
