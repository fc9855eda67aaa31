"""What the daemons of a site share, and what a database must do to hold it."""

import hashlib
import json
import zlib
from dataclasses import dataclass, fields
from typing import Any, NamedTuple, Protocol

from asrsd._core.model.alarms import AlarmCode
from asrsd._journal.batch import RequestRow, Rows
from asrsd._journal.writer import CannotSave

_REQUEST_FIELDS = [field.name for field in fields(RequestRow) if field.name != "digest"]


class DatabaseAway(CannotSave):
    """The database gave no answer, or an error. What was asked of it may still have been done."""

    code, subject, what = AlarmCode.DATABASE_AWAY, "database", "the standby's database cannot be written"


class Deposed(Exception):
    """This daemon must stop commanding, and look at the log afresh. The text says why."""


class LogProgress(NamedTuple):
    """How far a history has come. A later term outranks any number of an earlier one."""

    term: int = 0
    number: int = 0


@dataclass(frozen=True)
class LogEntry:
    """One committed batch."""

    number: int
    term: int
    digest: str
    """Of this entry and all before it, so two histories never share one."""
    data: bytes


@dataclass(frozen=True)
class Claimant:
    """A daemon that may hold the lease."""

    id: str
    """The same for each process that runs on one state folder."""
    name: str
    instance: str
    lease_s: float
    rack: str = ""
    """A digest of its site file's equipment."""


@dataclass(frozen=True)
class Lease:
    """The one row that says who may append, and where the log ends."""

    origin: str
    """The same for all copies of one journal."""
    format: int
    seeded: int
    """The term in which the log last began afresh from a daemon's journal."""
    term: int
    holder: Claimant
    """The last to take it, even if it has run out."""
    head: int
    digest: str
    expires: float
    """On the database's clock."""
    left_s: float = 0.0
    released: bool = False
    successor: str | None = None
    """The id of a daemon that need not wait for it to run out."""
    alone: Claimant | None = None
    """A daemon that has carried on without the database, which makes this log out of date."""

    @property
    def progress(self) -> LogProgress:
        return LogProgress(self.term, self.head)


@dataclass(frozen=True)
class StoredSnapshot:
    id: str
    number: int
    parts: int


class SharedLog(Protocol):
    """Each call is one transaction, so a daemon that freezes holds no lock. Each may raise DatabaseAway."""

    def lease(self) -> Lease | None:
        """None if the database has no log of this site."""

    def seed(self, seen: Lease | None, new: Lease) -> bool:
        """Begin the log afresh and hold its lease, unless the lease is no longer as it was seen."""

    def take(self, seen: Lease, holder: Claimant) -> bool:
        """Hold the lease for the next term, unless it is no longer as it was seen."""

    def renew(self, term: int, holder: Claimant) -> Lease | None:
        """The lease, renewed. None if it is not this holder's in this term, or has been released."""

    def release(self, term: int, holder: Claimant, successor: str | None) -> None: ...

    def append(self, entry: LogEntry, after: str, holder: Claimant) -> bool:
        """Add it, if `renew` would succeed for its term and the log ends in the digest `after`."""

    def entries(self, after: int) -> list[LogEntry]:
        """The next few that the log still has."""

    def snapshot(self) -> StoredSnapshot | None:
        """The latest whole one since the log was seeded."""

    def begin_snapshot(self, id: str, seeded: int, number: int, maker: Claimant) -> None: ...
    def put_part(self, id: str, part: int, data: bytes) -> None: ...

    def finish_snapshot(self, id: str, parts: int, keep_bytes: int) -> None:
        """Drop the earlier snapshots, and all but `keep_bytes` of the entries that this one covers."""

    def part(self, id: str, part: int) -> bytes | None:
        """None if a later snapshot has taken its place."""


def chained(before: str, data: bytes) -> str:
    return hashlib.blake2b(before.encode() + data, digest_size=16).hexdigest()


def pack(rows: Rows) -> bytes:
    filled: dict[str, Any] = {
        field.name: value
        for field in fields(rows)
        if (value := getattr(rows, field.name)) not in ([], {}, None)
    }
    filled["requests"] = [
        (id, row.digest and row.digest.hex(), {name: getattr(row, name) for name in _REQUEST_FIELDS})
        for id, row in rows.requests.items()
    ]
    filled["records"] = list(rows.records.items())
    return zlib.compress(json.dumps(filled, separators=(",", ":")).encode(), 1)


def unpack(data: bytes) -> Rows:
    filled = json.loads(zlib.decompress(data))
    filled["requests"] = {
        id: RequestRow(digest=digest and bytes.fromhex(digest), **others)
        for id, digest, others in filled["requests"]
    }
    filled["records"] = {tuple(key): value for key, value in filled["records"]}
    return Rows(**filled)
