"""Signing in and out, and the limit on wrong passwords.

A session is a random secret that the browser sends like the token. Only its digest is kept, in a
file, so that nobody has to sign in again after a restart of the daemon.
"""

import asyncio
import hashlib
import math
import secrets
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import structlog
from pydantic import TypeAdapter, ValidationError

from asrsd._console.users import Role, User, has_password, read_users
from asrsd._core.model.errors import InputError
from asrsd._http.access import Denied
from asrsd._journal.state_folder import write_private

SHIFT_S = 14 * 3600
WALL_DISPLAY_S = 30 * 24 * 3600
"""How long a session can give orders, and how long a viewer's lasts."""
SESSIONS_A_USER = 32
ATTEMPT_WINDOW_S = 300
ATTEMPTS_A_NAME, ATTEMPTS_AN_ADDRESS, ATTEMPTS_IN_ALL = 5, 20, 200

_log = structlog.get_logger()


@dataclass(frozen=True, slots=True)
class SignedIn:
    name: str
    role: Role


@dataclass(slots=True)
class _Session:
    name: str
    password: str
    """A digest of the password's hash, so that a new password ends the session."""
    began: float


@dataclass(slots=True, eq=False)
class _Attempt:
    name: str
    address: str
    at_s: float
    password: str | None
    """The hash that it was tried against."""


_SESSIONS = TypeAdapter(dict[str, _Session])


class Sessions:
    def __init__(self, users_file: Path, now: Callable[[], float] = time.time) -> None:
        self._users_file, self._file = users_file, users_file.with_name("console-sessions.json")
        self._now = now
        self._users: dict[str, User] = {}
        self._users_stamp: object = None
        self._failures: list[_Attempt] = []
        self._hashing, self._saving = asyncio.Lock(), asyncio.Lock()
        try:
            self._open = _SESSIONS.validate_json(self._file.read_bytes())
        except (OSError, ValidationError):
            self._open = {}

    @property
    def users(self) -> dict[str, User]:
        """As the file has them now. If it cannot be read there are none, and the token still works."""
        try:
            status = self._users_file.stat()
        except OSError:
            return {}
        if self._users_stamp != (stamp := (status.st_ino, status.st_ctime_ns, status.st_size)):
            self._users_stamp, self._users = stamp, {}
            try:
                self._users = read_users(self._users_file)
            except InputError as error:
                _log.error("no user can sign in", why=str(error))
        return self._users

    def identify(self, secret: str) -> SignedIn | None:
        session = self._open.get(_digest(secret))
        user = self.users.get(session.name) if session else None
        if not (session and user and session.password == _digest(user.password_hash)):
            return None
        lasts_s = WALL_DISPLAY_S if user.role is Role.VIEWER else SHIFT_S
        return SignedIn(session.name, user.role) if self._now() < session.began + lasts_s else None

    async def sign_in(self, name: str, password: str, address: str) -> str:
        """Gives the session's secret."""
        name = name.strip().lower()
        # It counts as wrong until it proves right, so that attempts sent together are limited too.
        self._count(_Attempt(name, address, self._now(), self._hash_of(name)))
        async with self._hashing:
            user = self.users.get(name)
            right = await asyncio.to_thread(has_password, user, password)
        if not (right and user):
            # An unknown name may be a password that was typed into the wrong box.
            _log.warning("wrong name or password", user=name if user else None, peer=address)
            raise Denied(401, "wrong_password", "the name or the password is wrong")
        self._failures = [attempt for attempt in self._failures if attempt.name != name]
        secret = secrets.token_urlsafe(32)
        self._open[_digest(secret)] = _Session(name, _digest(user.password_hash), self._now())
        for key in [key for key, session in self._open.items() if session.name == name][:-SESSIONS_A_USER]:
            del self._open[key]
        _log.info("signed in", user=name, peer=address)
        await self._save()
        return secret

    async def sign_out(self, secret: str) -> None:
        if self._open.pop(_digest(secret), None):
            await self._save()

    def _hash_of(self, name: str) -> str | None:
        user = self.users.get(name)
        return user.password_hash if user else None

    def _count(self, new: _Attempt) -> None:
        recent = [old for old in self._failures if 0 <= new.at_s - old.at_s < ATTEMPT_WINDOW_S]
        # A new password ends a lockout.
        self._failures = [old for old in recent if old.name != new.name or old.password == new.password]
        for limit, earlier in (
            (ATTEMPTS_A_NAME, [old for old in self._failures if old.name == new.name]),
            (ATTEMPTS_AN_ADDRESS, [old for old in self._failures if old.address == new.address]),
            (ATTEMPTS_IN_ALL, self._failures),
        ):
            if len(earlier) >= limit:
                wait_min = math.ceil((earlier[-limit].at_s + ATTEMPT_WINDOW_S - new.at_s) / 60)
                raise Denied(429, "too_many_attempts", f"too many wrong tries; try again in {wait_min} min")
        self._failures.append(new)

    async def _save(self) -> None:
        async with self._saving:
            oldest = self._now() - WALL_DISPLAY_S
            self._open = {key: session for key, session in self._open.items() if session.began > oldest}
            try:
                await asyncio.to_thread(write_private, self._file, _SESSIONS.dump_json(self._open))
            except OSError as error:
                # A full disk is just when an operator needs to get in.
                _log.warning("the console's sessions cannot be saved", why=error.strerror)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()
