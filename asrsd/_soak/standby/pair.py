"""Two daemons in the place of one, and all that may befall them, their cables and their database."""

import contextlib
import copy
from collections.abc import Callable
from pathlib import Path

from asrsd._journal.batch import Rows
from asrsd._journal.engine import PROBE, Engine
from asrsd._journal.outbox import Batch
from asrsd._journal.reader import Reader
from asrsd._journal.standby import snapshots
from asrsd._journal.standby.leader import Leader
from asrsd._journal.standby.log import Deposed, LogProgress, unpack
from asrsd._journal.writer import CannotSave
from asrsd._soak.checker import Checker
from asrsd._soak.daemon import SimDaemon
from asrsd._soak.scenario import SoakScenario
from asrsd._soak.standby.computer import SimComputer, Straggler
from asrsd._soak.standby.database import SimDatabase
from asrsd._soak.world import Waits, World, require

_STEP_S = 0.1
_FROZEN_AT_MOST_S = 15.0


class _OnlyInTheLog(Exception):
    """The log has the batch, and the daemon takes it for lost."""

    def __init__(self, error: CannotSave) -> None:
        self.error = error


class SimPair(SimDaemon):
    def __init__(self, world: World, scenario: SoakScenario, checker: Checker, path: Path) -> None:
        self._database, self._lease_s = SimDatabase(world), world.random.choice([0.6, 2.0, 5.0])
        loses = world.random.choice([0.0, 0.02, 0.1])
        self._computers = [
            SimComputer(self._database, path.with_name(name), self._lease_s, loses)
            for name in ("pc-a", "pc-b")
        ]
        self._active, self._heard = self._computers[0], LogProgress()
        """The computer that took the lease last, and the furthest progress that the broker has heard of."""
        self._readers: list[Reader] = []
        self._is_in_log, self._last_input = False, 0
        self._restore: Callable[[], None] | None = None
        is_calm, world.calm = world.calm, True
        self._active.leader = self._active.follower.step(self._heard, True)
        world.calm = is_calm
        super().__init__(world, scenario, checker, self._active.path)
        self._writer.close()
        for process in (self._run_computers(), self._strike()):
            world.start(process)

    def close(self) -> None:
        for reader in (self.journal, *self._readers):
            reader.close()
        for computer in self._computers:
            if computer.is_up:
                computer.die()

    @property
    def _other(self) -> SimComputer:
        return next(each for each in self._computers if each is not self._active)

    # Each computer's own loop

    def _run_computers(self) -> Waits[None]:
        while True:
            for computer in self._world.random.sample(self._computers, 2):
                if computer.is_up and not (computer.straggler and computer.straggler.is_frozen):
                    self._heard = max(self._heard, computer.copy.progress)
                    with contextlib.suppress(CannotSave):
                        self._step(computer)
            yield _STEP_S

    def _step(self, computer: SimComputer) -> None:
        if computer.straggler:
            self._straggle(computer)
        elif computer.leader:
            try:
                computer.renew()
            except Deposed as why:
                self._step_down(str(why))
        else:
            was_loading, computer.follower.has_more = computer.follower.is_loading, True
            while computer.follower.has_more and not computer.leader:
                if leader := computer.follower.step(self._heard, True):
                    self._take_over(computer, leader)
            if was_loading and not computer.follower.is_loading:
                self._world.happened("snapshot loaded", computer.name)
        if computer.is_up and (computer.leader or computer.follower.is_following) and not computer.straggler:
            is_due = computer.log.snapshot() is None or self._world.chance(0.004)
            if is_due and not (computer.follower.obstacle and not computer.leader):
                snapshots.upload(
                    computer.log, computer.path, computer.me, self._world.random.choice([0, 5000])
                )

    def _straggle(self, computer: SimComputer) -> None:
        if straggler := computer.straggler:
            straggler.is_frozen = False
            goes_on = straggler.go_on(computer.renew)
            for message in straggler.outbox:
                self._world.happened("said by a deposed daemon", message.kind)
            messages, straggler.outbox[:] = list(straggler.outbox), []
            outbox, self._outbox = self._outbox, messages
            self._publish()
            self._outbox = outbox
            if not goes_on:
                computer.stand_by()

    def _step_down(self, why: str) -> None:
        self._world.happened("step down", why)
        self.up = False
        self._active.stand_by()

    def _leave_behind(self, is_frozen: bool = False) -> Straggler:
        assert self._active.leader
        self._checker.record.follow(copy.copy(self.engine))  # The straggler may read its journal again.
        self.up, self._active.straggler = (
            False,
            Straggler(self.engine, self._active.leader, self._outbox, is_frozen),
        )
        self._outbox = []
        return self._active.straggler

    def _take_over(self, computer: SimComputer, leader: Leader) -> None:
        world, before = self._world, self._active
        world.happened("lease taken again" if computer is before else "takeover", computer.name)
        world.counts["log seeded again"] += bool(computer.follower.went_back)
        computer.follower.went_back = None
        if self.up:
            world.happened("takeover from a living daemon")
            self._leave_behind()
        if before.straggler:  # The worst moment for it is before the new daemon's first batch.
            world.after(world.random.random() * self._scenario.commit_s, self._straggle, before)
        if self._scenario.clock_jumps and computer is not before and not world.calm:
            world.wall_offset_s += world.random.choice([-3600, -5, 5, 3600])
        in_use = [each.straggler.engine.journal for each in self._computers if each.straggler]
        self._readers.append(self.journal)
        self._active, computer.leader, self._full_until_s = computer, leader, 0.0
        self.journal = Reader(computer.path, check=False)
        is_whole = self.journal.last_input() >= self._last_input
        require(is_whole, f"{computer.name} has taken over without a batch that was committed")
        self._start()
        for reader in self._readers:
            if reader not in in_use:
                reader.close()
        self._readers = in_use

    # Batches

    def _commit(self, engine: Engine) -> None:
        if not self._is_running(engine):
            return
        try:
            super()._commit(engine)
        except Deposed as why:
            self._step_down(str(why))
        except _OnlyInTheLog as lost:
            self._world.happened("batch given up, and in the log")
            self._checker.committed(batch := engine.unsaved_batches()[-1])
            batch.write_error = lost.error
            self._leave_behind().written = batch

    def _write(self, rows: Rows) -> bool:
        computer, before = self._active, self._database.last_entry
        computer.full_until_s = max(computer.full_until_s, self._full_until_s)
        assert computer.leader
        try:
            more_to_prune = computer.leader.commit(rows)
        except CannotSave as error:
            if self._database.last_entry is not before:
                raise _OnlyInTheLog(error) from None
            raise
        entry = self._database.last_entry
        logged = unpack(entry.data) if entry and entry is not before else None
        self._is_in_log = logged is not None and logged.records == rows.records
        self._last_input = rows.inputs[-1][0] if rows.inputs else self._last_input
        return more_to_prune

    def _finish(self, engine: Engine, batch: Batch | None) -> None:
        if batch and batch.rows and batch.write_error is None and self._is_running(engine):
            require(self._is_in_log or not batch.is_awaited, "a batch is spoken of before the log has it")
        if self._is_running(engine):
            super()._finish(engine, batch)
        for computer in self._computers:
            if computer.straggler and computer.straggler.engine is engine and batch:
                computer.straggler.written = batch

    def audit(self) -> None:
        super().audit()
        ours, theirs = self._active.copy, self._other.copy
        if self._other.is_up and ours.mark and theirs.mark and ours.mark.digest == theirs.mark.digest:
            with theirs.reading() as journal:
                tables = _tables(journal)
            for name, rows in _tables(self.journal).items():
                require(rows == tables[name], f"the two journals differ in {name} after the same batch")
            self._world.counts["journals compared"] += 1

    # Faults

    @property
    def _is_whole(self) -> bool:
        """Whether the site could lose one more thing. No design survives the loss of every copy."""
        other, lease = self._other, self._database.log.lease()
        is_following = other.is_up and other.follower.is_following and not other.leader
        is_held = lease is not None and lease.progress == self._active.copy.progress
        return self.up and is_following and is_held and self._database.log.snapshot() is not None

    def _crash(self, when: str) -> None:
        self._world.happened(f"crash {when}")
        burns = self._is_whole and self._world.random.random() < 0.5
        self.up = False
        self._kill(self._active, burns)

    def _kill(self, computer: SimComputer, burns: bool) -> None:
        self._world.counts["disk lost"] += burns
        computer.die(burns)
        self._world.after(self._world.random.choice([0.01, 0.5, 6.0, 20.0]), computer.boot)

    def _strike(self) -> Waits[None]:
        world, random, database = self._world, self._world.random, self._database
        every_s = random.choice([2.0, 6.0])
        while True:
            yield random.expovariate(1 / every_s)
            if world.calm:
                return
            until_s = world.now_s + random.choice([0.3, 1.0, 1.5, 3.0]) * self._lease_s
            fault = random.choice(_FAULTS)
            if fault == "database cut":
                random.choice([self._active, *self._computers]).cable.cut_until_s = until_s
            elif fault == "database crash":
                database.down_until_s = until_s
            elif fault == "database clock jump":
                database.clock_offset_s += random.choice([-1, 1]) * random.choice([3, 3600])
            elif not (self._is_whole and self._strike_a_whole_site(fault, until_s)):
                continue
            world.happened(fault)

    def _strike_a_whole_site(self, fault: str, until_s: float) -> bool:
        world, active = self._world, self._active
        if fault == "freeze":
            world.after(_FROZEN_AT_MOST_S, self._end_freeze, active, self._leave_behind(is_frozen=True))
        elif fault == "standby killed":
            self._kill(self._other, world.random.random() < 0.3)
        elif fault == "handover" and active.leader:
            active.leader.release(active.log, self._other.me.id)
            self._step_down("a handover")
        elif self._restore is None:
            self._restore = self._database.log.back_up()
            return False
        else:
            self._restore()
            self._restore, self._database.down_until_s = None, until_s
        return True

    def _end_freeze(self, computer: SimComputer, straggler: Straggler) -> None:
        """Nobody has taken over, so the watchdog ends it."""
        if computer.straggler is straggler and straggler.is_frozen:
            self._kill(computer, False)


_FAULTS = ["database cut", "database crash", "database clock jump", "freeze", "standby killed", "handover"]
_FAULTS += ["database restored"]


def _tables(journal: Reader) -> dict[str, list[object]]:
    """Less the settings that are each computer's own."""
    names = [name for (name,) in journal.rows("SELECT name FROM sqlite_master WHERE type = 'table'")]
    tables = {name: list(journal.rows(f"SELECT * FROM {name}")) for name in names}
    tables["settings"] = sorted(row for row in tables["settings"] if row[0] not in ("standby", PROBE))
    return tables
