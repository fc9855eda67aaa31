"""What a daemon with `[standby]` does for as long as its process lives, whether or not it is active."""

import asyncio
import contextlib
import math
import secrets
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import NoReturn, TypeVar

import structlog
from pydantic import ValidationError

from asrsd._daemon.standby import fit
from asrsd._daemon.standby.peers import NO_ECHO, Peers
from asrsd._daemon.standby.standbys import DaemonReport
from asrsd._daemon.standby.turn import LeaseTurn
from asrsd._daemon.standby.warm import OverheardStates, SpareWorkers
from asrsd._files.site.config import Config
from asrsd._journal.schema import FILE_NAME
from asrsd._journal.standby import snapshots
from asrsd._journal.standby.connection import DatabaseConnection
from asrsd._journal.standby.copy import JournalCopy, folder_id
from asrsd._journal.standby.files import SharedFiles
from asrsd._journal.standby.follower import Follower
from asrsd._journal.standby.leader import Leader
from asrsd._journal.standby.log import Claimant, DatabaseAway
from asrsd._journal.standby.postgres import PostgresLog
from asrsd._journal.versions import VERSION
from asrsd._journal.writer import CannotSave
from asrsd._mqtt.topics import state_topics
from asrsd._policy_host.choices import Choices
from asrsd._policy_host.loader import KINDS, Choice

FOLLOW_EVERY_S = 0.1
_REPORT_EVERY_S = 0.5
_MIN_ABSENT_S = 2.0
_LOOK_AT_PLUGINS_S = 2.0
_SNAPSHOT_AGAIN_S = 10.0
_SNAPSHOT_FIRST_BELOW_BYTES = 32 * 2**20
_BULK_TIMEOUT_S = 120.0

_T = TypeVar("_T")
_log = structlog.get_logger()


def claimant(config: Config) -> Claimant:
    assert config.standby
    id, table = folder_id(config.path(config.state_dir)), config.standby
    return Claimant(id, table.own_name, secrets.token_hex(8), table.lease_s, fit.rack_digest(config))


def bulk_log(config: Config, timeout_s: float = _BULK_TIMEOUT_S) -> PostgresLog:
    return PostgresLog(DatabaseConnection(config, timeout_s), config.site)


class Node:
    def __init__(self, config: Config, has_stock: bool) -> None:
        """The state folder must be locked."""
        assert config.standby
        folder = config.path(config.state_dir)
        self.config, self.me, self._log_bytes = config, claimant(config), int(config.standby.log_mb * 2**20)
        self.copy, self.files = JournalCopy(folder / FILE_NAME), SharedFiles(folder)
        # Each kind of work has a connection of its own, so that no crane waits for another's statement.
        timeout_s = min(max(self.me.lease_s / 2, 1.5), 5.0)
        self.log = PostgresLog(DatabaseConnection(config, timeout_s, retry_s=0.5), config.site)
        self.lease_log = PostgresLog(
            DatabaseConnection(config, timeout_s, durable=False, retry_s=0.5), config.site
        )
        self._chores_log = PostgresLog(DatabaseConnection(config, timeout_s, durable=False), config.site)
        self._bulk_log = bulk_log(config)
        self._threads, self._closing = ThreadPoolExecutor(6, "standby"), threading.Event()
        self._loop, self._snapshotting = asyncio.get_running_loop(), asyncio.Lock()
        self._follower = Follower(self.log, self.copy, self.me, time)
        self.peers = Peers(config.broker, self.me, lambda: (self.copy.progress, self.turn is not None))
        self.spares = SpareWorkers()
        self.overheard = OverheardStates(config.broker, self.me.instance, state_topics(config.layout))
        self.turn: LeaseTurn | None = None
        self.others: dict[str, DaemonReport] = {}
        """The daemons that have reported lately, by id."""
        self.has_database = False
        self._site_print, self._plugins_print = fit.of_site(config), fit.of_plugins(config)
        self._failures: dict[str, str] = {}
        self._brings_stock = has_stock or self.copy.has_history

    def close(self) -> None:
        self._closing.set()
        self.spares.close()
        if self.has_database:
            with contextlib.suppress(DatabaseAway):
                self._chores_log.withdraw(self.me)
        for log in (self.log, self.lease_log, self._chores_log, self._bulk_log):
            log.close()
        self._threads.shutdown()
        self._follower.close()
        self.copy.close()

    async def in_thread(self, work: Callable[..., _T], *arguments: object) -> _T:
        return await self._loop.run_in_executor(self._threads, work, *arguments)

    def follow(self, config: Config) -> None:
        """After a reload."""
        self.config, self._site_print = config, fit.of_site(config)

    # How it is

    @property
    def active_name(self) -> str | None:
        if self.turn:
            return self.me.name
        lease = self._follower.lease
        is_held = lease and lease.left_s > 0 and not lease.released and "following" not in self._failures
        return lease.holder.name if lease and is_held and lease.holder != self.me else None

    @property
    def obstacle(self) -> str | None:
        """What keeps this daemon from taking over."""
        if host := self.peers.lone_host:
            return f"a daemon on {host} has run this site without the database, and has not joined since"
        return self._failures.get("following") or self._follower.obstacle

    @property
    def why_unable(self) -> str | None:
        """Why it would not take over if the active daemon failed now."""
        if self._follower.needs_force and not self.obstacle:
            return "its site file has other equipment than the last active daemon's"
        return self.obstacle or (None if self.peers.has_broker else "it is not connected to the broker")

    @property
    def snapshot_failure(self) -> str | None:
        return self._failures.get("storing a snapshot")

    @property
    def summary(self) -> str:
        """For systemd."""
        if self.turn:
            return "Active" if self.peers.has_broker else "Active, and waiting for the broker"
        return f"Standby, but {why}" if (why := self.why_unable) else "Standby"

    @property
    def lag_s(self) -> float:
        return self.turn.lag_s if self.turn else 0.0

    def report(self) -> DaemonReport:
        faults = [*self.spares.faults, *[NO_ECHO] * (not self.peers.hears_itself)]
        return DaemonReport.model_construct(
            name=self.me.name,
            version=VERSION,
            active=self.turn is not None,
            number=self.copy.progress.number,
            has_broker=self.peers.has_broker,
            brings_stock=self._brings_stock,
            is_loading=not self.turn and self._follower.is_loading,
            is_warm=self.spares.is_warm,
            obstacle=None if self.turn else self.obstacle,
            faults=faults
            + [why for what, why in self._failures.items() if what == "sharing users and tokens"],
            rack=self.me.rack,
            fingerprint=self._site_print | self._plugins_print,
        )

    def _note(self, what: str, error: CannotSave | None) -> None:
        """Log a failure when it begins or changes, and when it ends."""
        if error is None:
            if self._failures.pop(what, None):
                _log.info(f"{what} works again")
        elif self._failures.get(what) != (why := f"{error.what}: {error}"):
            self._failures[what] = why
            _log.warning(f"{what} has failed, and is tried again", why=why)

    # Waiting

    async def wait_for_lease(self) -> None:
        """Follow the log until this daemon holds the lease, and has a `turn`."""
        said: object = None
        warmed_s = -math.inf
        while True:
            self.overheard.begin()
            if self._loop.time() - warmed_s > 1:
                warmed_s = self._loop.time()
                self.spares.keep(self.config, await self.in_thread(self._choices), self._plugins_print)
            peers, seen = self.peers, self._follower.lease
            may_lead = peers.is_sure and not peers.lone_host and self.spares.is_warm
            if not (seen or self.copy.mark or self._brings_stock):
                # It must not begin an empty site ahead of one that has started beside it with a full one.
                may_lead &= self.has_database and not any(each.brings_stock for each in self.others.values())
            try:
                leader = await self.in_thread(self._follower.step, peers.heard, may_lead)
            except CannotSave as error:
                self._note("following", error)
            else:
                self._note("following", None)
                if leader:
                    await self._begin(leader, seen is not None and seen.holder.id != self.me.id)
                    return
            why = "it needs a snapshot" if self._follower.is_loading else self.why_unable
            if said != (said := (self.active_name, why)):
                about = {"name": self.me.name, "active": self.active_name}
                if why:
                    _log.warning("standing by, and unable to take over", why=why, **about)
                else:
                    _log.info("standing by", **about)
            if not self._follower.has_more:
                await asyncio.sleep(FOLLOW_EVERY_S)

    def _choices(self) -> list[Choice]:
        with self.copy.reading() as journal:
            return [Choices(kind, self.config, journal.setting(f"policy {kind}")).current for kind in KINDS]

    async def _begin(self, leader: Leader, is_takeover: bool) -> None:
        went_back, self._follower.went_back = self._follower.went_back, None
        self.turn = LeaseTurn(self, leader, is_takeover, went_back)
        has_seeded = self.copy.progress.term == leader.term
        _log.info("this daemon is active", name=self.me.name, term=leader.term, seeded=has_seeded)
        if went_back:
            _log.error("the database has gone back in time, and this journal replaces its log", why=went_back)
        await self._exchange_files(overrule=has_seeded)
        if has_seeded and self.copy.path.stat().st_size < _SNAPSHOT_FIRST_BELOW_BYTES:
            await self._snapshot_if_due()

    async def end_turn(self) -> None:
        """Call this once nothing commits any more."""
        assert self.turn
        await self.turn.end(is_deposed=False)  # If it has not got as far as commanding.
        turn, self.turn = self.turn, None
        self._follower.forget()
        if turn.successor:
            with contextlib.suppress(CannotSave):
                await self.in_thread(self.copy.disown)

    # Chores

    async def run(self) -> None:
        async with asyncio.TaskGroup() as group:
            for chore in (self._report, self._share_files, self._watch_plugins, self._snapshots):
                group.create_task(chore())
            group.create_task(self.peers.run())
            group.create_task(self.overheard.listen())

    @property
    def _is_in_step(self) -> bool:
        return self.turn is not None or (self._follower.is_following and not self.obstacle)

    async def _report(self) -> NoReturn:
        absent_s = max(self.me.lease_s, _MIN_ABSENT_S)
        while True:
            try:
                rows = await self.in_thread(self._chores_log.report, self.me, self.report().model_dump())
            except DatabaseAway:
                self.has_database, self.others = False, {}
            else:
                self.has_database, self.others = True, {}
                for id, age_s, report in rows:
                    with contextlib.suppress(ValidationError):
                        if age_s < absent_s:
                            self.others[id] = DaemonReport.model_validate(report)
            await asyncio.sleep(min(self.me.lease_s / 4, _REPORT_EVERY_S))

    async def _share_files(self) -> NoReturn:
        exchanged_s = -math.inf
        while True:
            await asyncio.sleep(FOLLOW_EVERY_S)
            is_due = self.files.have_changed or self._loop.time() - exchanged_s > _REPORT_EVERY_S
            if is_due and self.has_database and self._is_in_step:
                await self._exchange_files()
                exchanged_s = self._loop.time()

    async def _exchange_files(self, overrule: bool = False) -> None:
        try:
            await self.in_thread(lambda: self.files.exchange(self._chores_log, overrule=overrule))
        except CannotSave as error:
            self._note("sharing users and tokens", None if isinstance(error, DatabaseAway) else error)
        else:
            self._note("sharing users and tokens", None)

    async def _watch_plugins(self) -> NoReturn:
        while True:
            await asyncio.sleep(_LOOK_AT_PLUGINS_S)
            if self.config.policy.plugin_dir or self._plugins_print:
                self._plugins_print = await self.in_thread(fit.of_plugins, self.config)

    async def _snapshots(self) -> NoReturn:
        while True:
            await asyncio.sleep(_REPORT_EVERY_S)
            if self.has_database and self._is_in_step and not await self._snapshot_if_due():
                await asyncio.sleep(_SNAPSHOT_AGAIN_S)

    async def _snapshot_if_due(self) -> bool:
        """False if it failed. The active daemon waits longer, since no crane feels a standby's work."""
        async with self._snapshotting:
            try:
                size = await self.in_thread(self._bulk_log.size, self.me)
                if size and size.needs_snapshot(self._log_bytes, 2 if self.turn else 1):
                    began_s, kept = self._loop.time(), self._log_bytes // 4
                    await self.in_thread(
                        snapshots.upload, self._bulk_log, self.copy.path, self.me, kept, self._closing
                    )
                    _log.info("snapshot stored", took_s=round(self._loop.time() - began_s, 2))
            except CannotSave as error:
                self._note("storing a snapshot", error)
                return False
        self._note("storing a snapshot", None)
        return True
