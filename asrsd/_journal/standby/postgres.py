"""The shared log in PostgreSQL. Several sites may use one database, since each row names its site."""

import json
from dataclasses import asdict, dataclass
from typing import Any

from asrsd._journal.standby.connection import DatabaseConnection, NoTables
from asrsd._journal.standby.log import Claimant, Lease, LogEntry, StoredSnapshot

Json = dict[str, Any]

SUCCESSOR_GOES_FIRST_S = 2.0
_ENTRIES_AT_ONCE, _BYTES_AT_ONCE = 500, 2**20

# The lock only keeps two new daemons from creating the tables at once.
_TABLES = """
SELECT pg_advisory_xact_lock(hashtext('asrsd tables'));
CREATE TABLE IF NOT EXISTS asrsd_lease (
    site text PRIMARY KEY, origin text NOT NULL, format integer NOT NULL, seeded bigint NOT NULL,
    term bigint NOT NULL, holder jsonb NOT NULL, head bigint NOT NULL, digest text NOT NULL,
    expires double precision NOT NULL, released boolean NOT NULL DEFAULT false, successor text, alone jsonb,
    bytes bigint NOT NULL DEFAULT 0  -- Of all entries that there have ever been.
);
CREATE TABLE IF NOT EXISTS asrsd_log (
    site text, number bigint, term bigint NOT NULL, digest text NOT NULL, data bytea NOT NULL,
    bytes bigint NOT NULL,  -- The lease's count, after this entry.
    PRIMARY KEY (site, number)
);
CREATE TABLE IF NOT EXISTS asrsd_snapshots (
    id text PRIMARY KEY, site text NOT NULL, seeded bigint NOT NULL, number bigint NOT NULL,
    maker text NOT NULL, log_bytes bigint NOT NULL, parts integer, bytes bigint  -- Null until it is whole.
);
CREATE TABLE IF NOT EXISTS asrsd_snapshot_parts (
    id text REFERENCES asrsd_snapshots ON DELETE CASCADE, part integer, data bytea NOT NULL,
    PRIMARY KEY (id, part)
);
CREATE TABLE IF NOT EXISTS asrsd_daemons (
    site text, id text, instance text NOT NULL, seen double precision NOT NULL, report json NOT NULL,
    PRIMARY KEY (site, id)
);
CREATE TABLE IF NOT EXISTS asrsd_files (site text PRIMARY KEY, version bigint NOT NULL, files text NOT NULL);
"""
_NOW = "extract(epoch FROM clock_timestamp())::float8"
_LEASE = f"""origin, format, seeded, term, holder, head, digest, expires, expires - {_NOW},
    released, successor, alone"""
_AS_SEEN = "site = %(site)s AND term = %(term)s AND expires = %(expires)s AND digest = %(digest)s"
_IS_HELD = "site = %(site)s AND term = %(term)s AND holder->>'instance' = %(instance)s AND NOT released"
_RENEWED = f"expires = {_NOW} + %(lease_s)s"
_APPEND = f"""
WITH held AS (
    UPDATE asrsd_lease
    SET head = %(number)s, digest = %(digest)s, bytes = bytes + length(%(data)s), {_RENEWED}
    WHERE {_IS_HELD} AND digest = %(after)s RETURNING bytes
)
INSERT INTO asrsd_log SELECT %(site)s, %(number)s, %(term)s, %(digest)s, %(data)s, bytes FROM held RETURNING 1
"""
_SEED = f"""
INSERT INTO asrsd_lease AS old (site, origin, format, seeded, term, holder, head, digest, expires)
VALUES (%(site)s, %(origin)s, %(format)s, %(new_term)s, %(new_term)s, %(holder)s::jsonb, %(head)s,
    %(new_digest)s, {_NOW} + %(lease_s)s)
ON CONFLICT (site) DO UPDATE SET origin = excluded.origin, format = excluded.format, seeded = excluded.seeded,
    term = excluded.term, holder = excluded.holder, head = excluded.head, digest = excluded.digest,
    expires = excluded.expires, released = false, successor = NULL, alone = NULL
WHERE old.term = %(term)s AND old.expires = %(expires)s AND old.digest = %(digest)s RETURNING 1
"""
_ENTRIES = f"""
SELECT number, term, digest, data FROM (
    SELECT *, first_value(bytes) OVER (ORDER BY number) AS first FROM (
        SELECT * FROM asrsd_log WHERE site = %(site)s AND number > %(after)s
        ORDER BY number LIMIT {_ENTRIES_AT_ONCE}
    ) next
) sized WHERE bytes - first < {_BYTES_AT_ONCE} ORDER BY number
"""
_LATEST_SNAPSHOT = """asrsd_snapshots JOIN asrsd_lease USING (site, seeded)
    WHERE site = %(site)s AND parts IS NOT NULL ORDER BY number DESC LIMIT 1"""
_IS_PRESENT = f"""maker IN (SELECT instance FROM asrsd_daemons
    WHERE site = %(site)s AND seen BETWEEN {_NOW} - 30 AND {_NOW} + 30)"""
_BEGIN_SNAPSHOT = f"""
WITH abandoned AS (
    DELETE FROM asrsd_snapshots
    WHERE site = %(site)s AND parts IS NULL AND id != %(id)s AND (maker = %(maker)s OR NOT {_IS_PRESENT})
)
INSERT INTO asrsd_snapshots (id, site, seeded, number, maker, log_bytes)
SELECT %(id)s, site, %(seeded)s, %(number)s, %(maker)s, coalesce(
    (SELECT bytes FROM asrsd_log WHERE site = %(site)s AND number = %(number)s),
    (SELECT bytes - length(data) FROM asrsd_log WHERE site = %(site)s AND number = %(number)s::bigint + 1),
    bytes
) FROM asrsd_lease WHERE site = %(site)s ON CONFLICT DO NOTHING
"""
_FINISH_SNAPSHOT = """
WITH whole AS (
    UPDATE asrsd_snapshots
    SET parts = %(parts)s, bytes = (SELECT sum(length(data)) FROM asrsd_snapshot_parts WHERE id = %(id)s)
    WHERE id = %(id)s AND %(parts)s = (SELECT count(*) FROM asrsd_snapshot_parts WHERE id = %(id)s)
    RETURNING seeded, number, log_bytes
), earlier AS (
    DELETE FROM asrsd_snapshots old USING whole
    WHERE site = %(site)s AND id != %(id)s AND (old.seeded, old.number) < (whole.seeded, whole.number)
)
DELETE FROM asrsd_log entry USING whole WHERE site = %(site)s AND entry.number <= whole.number
    AND (entry.bytes <= whole.log_bytes - %(keep)s OR entry.term < whole.seeded)
"""
_REPORT = f"""
WITH mine AS (
    INSERT INTO asrsd_daemons VALUES (%(site)s, %(id)s, %(instance)s, {_NOW}, %(report)s::json)
    ON CONFLICT (site, id)
    DO UPDATE SET instance = excluded.instance, seen = excluded.seen, report = excluded.report
), forgotten AS (
    DELETE FROM asrsd_daemons WHERE site = %(site)s AND id != %(id)s AND abs({_NOW} - seen) > 86400
)
SELECT id, abs({_NOW} - seen), report FROM asrsd_daemons WHERE site = %(site)s AND id != %(id)s ORDER BY seen
"""


@dataclass(frozen=True)
class LogSize:
    since_snapshot: int
    """In bytes, as they are stored."""
    snapshot: int | None
    is_being_made: bool
    """Whether another daemon is storing a snapshot now."""

    def needs_snapshot(self, log_bytes: int, times: int) -> bool:
        """The log may grow as large as the snapshot, so that a long history is not copied again and again."""
        is_due = self.snapshot is None or self.since_snapshot > times * max(log_bytes, self.snapshot)
        return is_due and not self.is_being_made


class PostgresLog:
    """A `SharedLog`, and what else the daemons tell each other through the database."""

    def __init__(self, connection: DatabaseConnection, site: str) -> None:
        self._connection, self._site = connection, site

    def close(self) -> None:
        self._connection.close()

    def _run(self, statement: str, size: int = 0, /, **values: object) -> list[Any]:
        try:
            return self._connection.run(statement, values | {"site": self._site}, size)
        except NoTables:
            self._connection.run(_TABLES)
            return self._connection.run(statement, values | {"site": self._site}, size)

    # The lease

    def lease(self) -> Lease | None:
        return _lease(self._run(f"SELECT {_LEASE} FROM asrsd_lease WHERE site = %(site)s"))

    def seed(self, seen: Lease | None, new: Lease) -> bool:
        values = {"origin": new.origin, "format": new.format, "head": new.head}
        values |= {"new_term": new.term, "new_digest": new.digest}
        return bool(self._run(_SEED, **values, **_as_seen(seen), **_as_holder(new.holder)))

    def take(self, seen: Lease, holder: Claimant) -> bool:
        statement = f"""UPDATE asrsd_lease SET term = term + 1, holder = %(holder)s::jsonb, {_RENEWED},
            released = false, successor = NULL WHERE {_AS_SEEN} AND alone IS NULL RETURNING 1"""
        return bool(self._run(statement, **_as_seen(seen), **_as_holder(holder)))

    def renew(self, term: int, holder: Claimant) -> Lease | None:
        statement = f"UPDATE asrsd_lease SET {_RENEWED} WHERE {_IS_HELD} RETURNING {_LEASE}"
        return _lease(self._run(statement, term=term, instance=holder.instance, lease_s=holder.lease_s))

    def release(self, term: int, holder: Claimant, successor: str | None) -> None:
        statement = f"""UPDATE asrsd_lease SET released = true, successor = %(successor)s, {_RENEWED}
            WHERE {_IS_HELD}"""
        wait_s = SUCCESSOR_GOES_FIRST_S if successor else 0.0
        self._run(statement, term=term, instance=holder.instance, successor=successor, lease_s=wait_s)

    def mark_out_of_date(self, alone: Claimant) -> None:
        """No daemon takes the lease after this, until the log is seeded again."""
        statement = """UPDATE asrsd_lease SET alone = %(holder)s::jsonb, released = true, successor = NULL
            WHERE site = %(site)s AND alone IS NULL"""
        self._run(statement, **_as_holder(alone))

    # The log

    def append(self, entry: LogEntry, after: str, holder: Claimant) -> bool:
        held = {"instance": holder.instance, "lease_s": holder.lease_s}
        return bool(self._run(_APPEND, len(entry.data), after=after, **vars(entry), **held))

    def entries(self, after: int) -> list[LogEntry]:
        return [LogEntry(*row) for row in self._run(_ENTRIES, 16 * _BYTES_AT_ONCE, after=after)]

    # Snapshots

    def snapshot(self) -> StoredSnapshot | None:
        rows = self._run(f"SELECT id, number, parts FROM {_LATEST_SNAPSHOT}")
        return StoredSnapshot(*rows[0]) if rows else None

    def begin_snapshot(self, id: str, seeded: int, number: int, maker: Claimant) -> None:
        self._run(_BEGIN_SNAPSHOT, id=id, seeded=seeded, number=number, maker=maker.instance)

    def put_part(self, id: str, part: int, data: bytes) -> None:
        statement = (
            "INSERT INTO asrsd_snapshot_parts VALUES (%(id)s, %(part)s, %(data)s) ON CONFLICT DO NOTHING"
        )
        self._run(statement, len(data), id=id, part=part, data=data)

    def finish_snapshot(self, id: str, parts: int, keep_bytes: int) -> None:
        self._run(_FINISH_SNAPSHOT, id=id, parts=parts, keep=keep_bytes)

    def part(self, id: str, part: int) -> bytes | None:
        statement = "SELECT data FROM asrsd_snapshot_parts WHERE id = %(id)s AND part = %(part)s"
        rows = self._run(statement, 2 * _BYTES_AT_ONCE, id=id, part=part)
        return rows[0][0] if rows else None

    def size(self, asker: Claimant) -> LogSize | None:
        statement = f"""SELECT bytes - coalesce((SELECT log_bytes FROM {_LATEST_SNAPSHOT}), 0),
            (SELECT asrsd_snapshots.bytes FROM {_LATEST_SNAPSHOT}),
            EXISTS (SELECT FROM asrsd_snapshots WHERE site = %(site)s AND seeded = asrsd_lease.seeded
                AND parts IS NULL AND maker != %(instance)s AND {_IS_PRESENT})
            FROM asrsd_lease WHERE site = %(site)s"""
        rows = self._run(statement, instance=asker.instance)
        return LogSize(*rows[0]) if rows else None

    # The daemons, and their files

    def report(self, me: Claimant, report: Json) -> list[tuple[str, float, Json]]:
        """Say how this daemon is. Gives the id of each other one, the age of its report, and that report."""
        return self._run(_REPORT, id=me.id, instance=me.instance, report=json.dumps(report))

    def reports(self) -> list[tuple[str, float, Json]]:
        return self._run(f"SELECT id, abs({_NOW} - seen), report FROM asrsd_daemons WHERE site = %(site)s")

    def withdraw(self, me: Claimant) -> None:
        self._run("DELETE FROM asrsd_daemons WHERE site = %(site)s AND id = %(id)s", id=me.id)

    def files(self, known: int | None) -> tuple[int, str | None]:
        """Their version, and their text unless that version is known already."""
        statement = """SELECT version, CASE WHEN version IS DISTINCT FROM %(known)s::bigint THEN files END
            FROM asrsd_files WHERE site = %(site)s"""
        rows = self._run(statement, known=known)
        return rows[0] if rows else (0, "{}")

    def put_files(self, seen: int, version: int, text: str) -> bool:
        statement = """INSERT INTO asrsd_files AS old VALUES (%(site)s, %(version)s, %(text)s)
            ON CONFLICT (site) DO UPDATE SET version = excluded.version, files = excluded.files
            WHERE old.version = %(seen)s RETURNING 1"""
        return bool(self._run(statement, len(text), seen=seen, version=version, text=text))


def _as_seen(lease: Lease | None) -> Json:
    if lease is None:
        return {"term": -1, "expires": 0.0, "digest": ""}
    return {"term": lease.term, "expires": lease.expires, "digest": lease.digest}


def _as_holder(holder: Claimant) -> Json:
    return {"holder": json.dumps(asdict(holder), ensure_ascii=False), "lease_s": holder.lease_s}


def _claimant(saved: Json) -> Claimant:
    """A later version may have more to say of itself."""
    return Claimant(**{name: saved[name] for name in Claimant.__annotations__})


def _lease(rows: list[Any]) -> Lease | None:
    if not rows:
        return None
    row = list(rows[0])
    row[4], row[-1] = _claimant(row[4]), row[-1] and _claimant(row[-1])
    return Lease(*row)
