"""One connection to PostgreSQL, on which no call waits for longer than it is told to."""

import contextlib
import math
import os
import socket
import threading
import time
from collections.abc import Mapping
from typing import Any

import psycopg
from psycopg.conninfo import conninfo_to_dict

from asrsd._core.model.errors import InputError
from asrsd._files.site.config import Config
from asrsd._journal.standby.log import DatabaseAway

_CONNECT_WITHIN_S = 2
_RETRY_AFTER_S = 0.05
_WATCH_EVERY_S = 0.2
_SLOWEST_BYTES_A_SECOND = 2**20
_MAX_PASSWORD_BYTES = 4096
_SETTINGS = """SELECT set_config('default_transaction_isolation', 'read committed', false),
    set_config('statement_timeout', '0', false),
    set_config('synchronous_commit', CASE WHEN NOT %(durable)s THEN 'off'
        WHEN current_setting('synchronous_commit') = 'off' THEN 'on'
        ELSE current_setting('synchronous_commit') END, false)"""


def options_of(config: Config) -> dict[str, Any]:
    """What libpq needs. The password is read afresh, so that it can be changed without a restart."""
    assert config.standby
    try:
        given = conninfo_to_dict(config.standby.database)
    except psycopg.Error:
        raise InputError(
            "standby.database: should be an address such as postgresql://asrsd@db.example/asrsd"
        ) from None
    if "password" in given:
        raise InputError("standby.database: put the password into a file, and name that in password_file")
    options = {"connect_timeout": _CONNECT_WITHIN_S, "application_name": f"asrsd {config.site}"} | given
    options["client_encoding"] = "UTF8"  # Otherwise a database without an encoding gives bytes for text.
    if config.standby.password_file:
        path = config.path(config.standby.password_file)
        try:
            with path.open("rb") as file:
                lines = file.read(_MAX_PASSWORD_BYTES).decode("utf-8-sig").splitlines()
        except (OSError, UnicodeError) as error:
            why = error.strerror if isinstance(error, OSError) else "it is not UTF-8"
            raise InputError(f"standby.password_file: cannot read {path}: {why}") from None
        if len(filled := [line for line in lines if line.strip()]) != 1 or "\0" in filled[0]:
            raise InputError(f"standby.password_file: {path} should have one line, the password")
        options["password"] = filled[0]
    return options


class DatabaseConnection:
    """It connects when it is first needed, and again after a failure. Threads take turns on it.

    A pulled cable or a frozen server sends no error, and TCP's own time-outs take minutes. So a thread
    shuts the socket when an answer is overdue.
    """

    def __init__(self, config: Config, timeout_s: float, *, durable: bool = True, retry_s: float = 0) -> None:
        """A statement that fails within `retry_s` is sent again, so each must be safe to repeat."""
        self._config, self._timeout_s, self._durable, self._retry_s = config, timeout_s, durable, retry_s
        self._connection: psycopg.Connection[Any] | None = None
        self._socket: socket.socket | None = None
        self._password = ""
        self._turn, self._closed = threading.Lock(), threading.Event()
        self._due_s, self._is_overdue = math.inf, False
        threading.Thread(target=self._watch, name="database", daemon=True).start()

    def close(self) -> None:
        self._closed.set()
        self._shut()
        with self._turn:
            self._drop()

    def run(self, statement: str, values: Mapping[str, Any] | None = None, size: int = 0) -> list[Any]:
        """The rows of one statement, which is its own transaction. `size` is about how many bytes travel."""
        with self._turn:
            began_s, is_used = time.monotonic(), self._connection is not None
            while True:
                try:
                    return self._run(statement, values, self._timeout_s + size / _SLOWEST_BYTES_A_SECOND)
                except (psycopg.Error, InputError) as error:
                    why = self._why(error)
                    if isinstance(error, psycopg.errors.UndefinedTable):
                        raise NoTables(why) from None
                    # A connection that broke while it lay idle says nothing about the next one.
                    is_stale = (
                        is_used and isinstance(error, psycopg.OperationalError) and not self._is_overdue
                    )
                    self._drop()
                    if self._closed.is_set() or not (is_stale or time.monotonic() - began_s < self._retry_s):
                        raise DatabaseAway(why) from None
                time.sleep(0 if is_used else _RETRY_AFTER_S)
                is_used = False

    def _run(self, statement: str, values: Mapping[str, Any] | None, timeout_s: float) -> list[Any]:
        self._is_overdue, is_new = False, self._connection is None
        if self._closed.is_set():
            raise DatabaseAway("the daemon is stopping")
        if self._connection is None:
            options = options_of(self._config)
            self._password = options.get("password", "")
            self._connection = psycopg.connect(autocommit=True, prepare_threshold=1, **options)
            self._socket = socket.socket(fileno=os.dup(self._connection.fileno()))
        self._due_s = time.monotonic() + timeout_s
        try:
            if is_new:
                self._connection.execute(_SETTINGS, {"durable": self._durable})
            cursor = self._connection.execute(statement, values, binary=values is not None)
            return cursor.fetchall() if cursor.description else []
        finally:
            self._due_s = math.inf

    def _why(self, error: Exception) -> str:
        if self._is_overdue or isinstance(error, psycopg.errors.ConnectionTimeout):
            return "it does not answer"
        why = " ".join(str(error).partition("\n")[0].split()).removeprefix("connection failed: ")
        return (why.replace(self._password, "…") if self._password else why)[:300]

    def _drop(self) -> None:
        if self._connection:
            self._connection.close()
        if self._socket:
            self._socket.close()
        self._connection = self._socket = None

    def _watch(self) -> None:
        was_overdue = math.inf
        while not self._closed.wait(_WATCH_EVERY_S):
            # Twice, since after a stall of this process the answer may be there and only unread.
            if (due_s := self._due_s) == was_overdue < math.inf:
                self._is_overdue = True
                self._shut()
            was_overdue = due_s if due_s < time.monotonic() else math.inf

    def _shut(self) -> None:
        if link := self._socket:
            with contextlib.suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)


class NoTables(DatabaseAway):
    """The database is new, or has been emptied."""
