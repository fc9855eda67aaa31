"""The gateway's memory on disk: a row or two in SQLite, which also locks out a second gateway."""

import sqlite3

import structlog
from pydantic import TypeAdapter, ValidationError

from asrsd._core.model.errors import OperationError
from asrsd._files.site.config import Config
from asrsd._plc.gateway.handshake.memory import Memory

_CODEC = TypeAdapter(Memory)
_log = structlog.get_logger()


class MemoryStore:
    def __init__(self, config: Config, crane: str) -> None:
        self._path = path = config.path(config.state_dir) / "gateways" / f"{crane}.db"
        self.found: Memory | None = None
        """What the last run saved. None calls for a new boot."""
        self.found_telegrams: str | None = None
        """The same for a conversation of telegrams."""
        path.parent.mkdir(parents=True, exist_ok=True)
        try:
            self._open()
        except sqlite3.OperationalError as error:
            if error.sqlite_errorcode == sqlite3.SQLITE_BUSY:
                raise OperationError(f"another gateway is using {path}; a crane has only one") from None
            raise OperationError(f"cannot open {path}: {error}") from None
        except (sqlite3.DatabaseError, ValidationError):
            self.close()
            aside = path.replace(path.with_suffix(".damaged"))
            _log.warning("the gateway's memory is damaged, so it takes a new boot", kept_as=str(aside))
            self._open()

    def _open(self) -> None:
        self._db = sqlite3.connect(self._path, timeout=1, isolation_level=None)
        self._db.executescript(
            "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
            "BEGIN EXCLUSIVE; CREATE TABLE IF NOT EXISTS memory (id INTEGER PRIMARY KEY, value TEXT);"
            "CREATE TABLE IF NOT EXISTS telegrams (id INTEGER PRIMARY KEY, value TEXT); COMMIT"
        )
        row = self._db.execute("SELECT value FROM memory").fetchone()
        self.found = _CODEC.validate_json(row[0]) if row else None
        [self.found_telegrams] = self._db.execute("SELECT value FROM telegrams").fetchone() or [None]

    def save(self, memory: Memory) -> None:
        """Returns once it is on disk."""
        self._replace("memory", _CODEC.dump_json(memory).decode())

    def save_telegrams(self, state: str) -> None:
        self._replace("telegrams", state)

    def _replace(self, table: str, value: str) -> None:
        try:
            self._db.execute(f"REPLACE INTO {table} VALUES (1, ?)", [value])
        except sqlite3.Error as error:
            raise OperationError(f"cannot save to {self._path}, so no task can be sent: {error}") from None

    def close(self) -> None:
        self._db.close()
