"""One computer of the pair: its disk, its clock, and the life of the process on it."""

import shutil
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import cast

from asrsd._journal.batch import Rows
from asrsd._journal.commit_loop import CommitLoop
from asrsd._journal.engine import Engine
from asrsd._journal.outbox import Batch
from asrsd._journal.schema import FILE_NAME
from asrsd._journal.standby.copy import Bookmark, JournalCopy
from asrsd._journal.standby.follower import Follower
from asrsd._journal.standby.leader import Leader
from asrsd._journal.standby.log import Claimant, DatabaseAway, Deposed, SharedLog
from asrsd._journal.writer import CannotSave
from asrsd._messages.outgoing import Outgoing
from asrsd._soak.standby.database import DatabaseCable, SimDatabase


class _CopyThatFills(JournalCopy):
    is_full: Callable[[], bool]

    def _save(self, mark: Bookmark, batches: Sequence[Rows] = ()) -> bool:
        if batches and self.is_full():
            raise CannotSave("database or disk is full")
        return super()._save(mark, batches)


class SimComputer:
    """It is also its follower's clock."""

    def __init__(self, database: SimDatabase, folder: Path, lease_s: float, loses: float) -> None:
        self._world, self._lease_s, self.name = database.world, lease_s, folder.name
        self.path, self.cable = folder / FILE_NAME, DatabaseCable(database, loses)
        self.log = cast(SharedLog, self.cable)
        self.full_until_s = 0.0
        self.leader: Leader | None = None
        self.straggler: Straggler | None = None
        self._boots = self._disks = 0
        self.boot()

    def time(self) -> float:
        return self.monotonic()

    def monotonic(self) -> float:
        return self._world.now_s + self._clock_offset_s

    def boot(self) -> None:
        self._boots, self.is_up = self._boots + 1, True
        self._clock_offset_s = self._world.random.uniform(0, 1e6)
        self.me = Claimant(f"{self.name} {self._disks}", self.name, str(self._boots), self._lease_s)
        self.path.parent.mkdir(exist_ok=True)
        self.copy = _CopyThatFills(self.path, sync=False)
        self.copy.is_full = lambda: self._world.now_s < self.full_until_s
        self.follower = Follower(self.log, self.copy, self.me, self)

    def stand_by(self) -> None:
        self.leader = self.straggler = None
        self.follower.forget()

    def die(self, with_disk: bool = False) -> None:
        self.stand_by()
        self.is_up = False
        self.follower.close()
        self.copy.close()
        if with_disk:
            self._disks += 1
            shutil.rmtree(self.path.parent)

    def renew(self) -> None:
        """Raises Deposed."""
        try:
            if self.leader:
                self.leader.renew(self.log)
        except DatabaseAway:
            pass


class Straggler:
    """A daemon that still takes itself for the active one, when the checks no longer do.

    It is deposed and has not heard, or the log has a batch that it has given up. What it says is delivered.
    """

    def __init__(self, engine: Engine, leader: Leader, outbox: list[Outgoing], is_frozen: bool) -> None:
        self.engine, self.outbox, self.is_frozen = engine, outbox, is_frozen
        self.written: Batch | None = None
        self._commits = CommitLoop(engine, leader.commit, outbox.append)
        engine.on_work = lambda: None

    def go_on(self, renew: Callable[[], None]) -> bool:
        """Finish what it had written, and try to commit more. False once it knows that it must stop."""
        if batch := self.written:
            self.written = None
            self._commits.finish(batch)
        if len(self.engine.unsaved_batches()) > 1:
            return True  # Its last write has not returned yet.
        try:
            self.engine.save_published()
            if batch := self._commits.take():
                self._commits.write(batch)
                self._commits.finish(batch)
            renew()
        except Deposed:
            return False
        return True
