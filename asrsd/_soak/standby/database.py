"""What PostgreSQL does for the daemons. The tests hold this and the real one to the same contract."""

import copy
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from asrsd._journal.standby.log import Claimant, DatabaseAway, Lease, LogEntry, StoredSnapshot
from asrsd._soak.world import World, require

_ENTRIES_AT_ONCE = 5
_SUCCESSOR_GOES_FIRST_S = 2.0


@dataclass
class _Tables:
    lease: Lease | None = None
    entries: dict[int, LogEntry] = field(default_factory=dict)
    snapshots: dict[str, tuple[int, int, list[bytes]]] = field(default_factory=dict)
    """The term of the seeding, the last batch, and the parts."""
    whole: str | None = None


class MemoryLog:
    def __init__(self, now: Callable[[], float]) -> None:
        self._now, self._tables = now, _Tables()

    def back_up(self) -> Callable[[], None]:
        """Gives the way to restore it."""
        tables = copy.deepcopy(self._tables)
        return lambda: setattr(self, "_tables", copy.deepcopy(tables))

    def lease(self) -> Lease | None:
        lease = self._tables.lease
        return lease and replace(lease, left_s=lease.expires - self._now())

    def _is_as_seen(self, seen: Lease | None) -> bool:
        lease = self._tables.lease
        return lease is None or (seen is not None and replace(seen, left_s=0.0) == lease)

    def is_held(self, term: int, holder: Claimant) -> bool:
        lease = self._tables.lease
        return lease is not None and (lease.term, lease.holder, lease.released) == (term, holder, False)

    def _change(self, lasts_s: float, **changes: Any) -> None:
        assert self._tables.lease
        self._tables.lease = replace(self._tables.lease, expires=self._now() + lasts_s, **changes)

    def seed(self, seen: Lease | None, new: Lease) -> bool:
        if is_done := self._is_as_seen(seen):
            self._tables.lease = replace(new, expires=self._now() + new.holder.lease_s)
        return is_done

    def take(self, seen: Lease, holder: Claimant) -> bool:
        if is_done := self._tables.lease is not None and self._is_as_seen(seen):
            self._change(holder.lease_s, term=seen.term + 1, holder=holder, released=False, successor=None)
        return is_done

    def renew(self, term: int, holder: Claimant) -> Lease | None:
        if not self.is_held(term, holder):
            return None
        self._change(holder.lease_s)
        return self.lease()

    def release(self, term: int, holder: Claimant, successor: str | None) -> None:
        if self.is_held(term, holder):
            self._change(_SUCCESSOR_GOES_FIRST_S if successor else 0.0, released=True, successor=successor)

    def append(self, entry: LogEntry, after: str, holder: Claimant) -> bool:
        lease = self._tables.lease
        if not (lease and self.is_held(entry.term, holder) and lease.digest == after):
            return False
        self._tables.entries[entry.number] = entry
        self._change(holder.lease_s, head=entry.number, digest=entry.digest)
        return True

    def entries(self, after: int) -> list[LogEntry]:
        return [entry for number, entry in self._tables.entries.items() if number > after][:_ENTRIES_AT_ONCE]

    def snapshot(self) -> StoredSnapshot | None:
        tables = self._tables
        if not (tables.lease and tables.whole):
            return None
        seeded, number, parts = tables.snapshots[tables.whole]
        return StoredSnapshot(tables.whole, number, len(parts)) if seeded == tables.lease.seeded else None

    def begin_snapshot(self, id: str, seeded: int, number: int, maker: Claimant) -> None:
        self._tables.snapshots[id] = (seeded, number, [])

    def put_part(self, id: str, part: int, data: bytes) -> None:
        self._tables.snapshots[id][2].append(data)

    def finish_snapshot(self, id: str, parts: int, keep_bytes: int) -> None:
        tables = self._tables
        if tables.whole and tables.snapshots[tables.whole][:2] > tables.snapshots[id][:2]:
            return
        tables.snapshots, tables.whole = {id: tables.snapshots[id]}, id
        for number in sorted((n for n in tables.entries if n <= tables.snapshots[id][1]), reverse=True):
            if keep_bytes <= 0:
                del tables.entries[number]
            else:
                keep_bytes -= len(tables.entries[number].data)

    def part(self, id: str, part: int) -> bytes | None:
        return self._tables.snapshots[id][2][part] if id in self._tables.snapshots else None


class SimDatabase:
    """The server. It also checks, apart from the lease's own row, that no deposed daemon appends."""

    def __init__(self, world: World) -> None:
        self.world, self.clock_offset_s, self.down_until_s = world, 5e8, 0.0
        self.log = MemoryLog(lambda: world.now_s + self.clock_offset_s)
        self.last_to_take: Claimant | None = None
        self.last_entry: LogEntry | None = None


class DatabaseCable:
    """A daemon's `SharedLog`. It may be cut, and may lose the reply to what has been done."""

    def __init__(self, database: SimDatabase, loses: float) -> None:
        self._database, self._world, self._loses = database, database.world, loses
        self.cut_until_s = 0.0

    def __getattr__(self, name: str) -> Callable[..., Any]:
        return lambda *arguments: self._call(name, *arguments)

    def _call(self, name: str, *arguments: Any) -> Any:
        world, database = self._world, self._database
        if world.now_s < max(self.cut_until_s, database.down_until_s):
            raise DatabaseAway("it does not answer")
        result = self._run(name, *arguments)
        if name in ("append", "take", "seed") and result and world.chance(self._loses):
            world.happened("reply lost", name)
            if world.random.random() < 0.5:
                return self._run(name, *arguments)  # As the real connection sends it again.
            self.cut_until_s = world.now_s + world.random.choice([0.1, 1.0, 6.0])
            raise DatabaseAway("the connection was lost")
        return result

    def _run(self, name: str, *arguments: Any) -> Any:
        database = self._database
        result = getattr(database.log, name)(*arguments)
        if result and name == "append":
            entry, _, holder = arguments
            require(holder == database.last_to_take, f"{holder.name} has appended a batch, and is deposed")
            database.last_entry = entry
        elif result and name in ("take", "seed"):
            database.last_to_take = arguments[1] if name == "take" else arguments[1].holder
        return result
