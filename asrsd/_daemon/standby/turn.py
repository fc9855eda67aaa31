"""One term as the active daemon: keeping the lease, watching the standbys, and giving the lease up."""

import asyncio
import contextlib
import threading
from collections import deque
from typing import TYPE_CHECKING, Any, NoReturn

import structlog

from asrsd._core.controller.effects import Refusal
from asrsd._core.model.alarms import AlarmCode
from asrsd._daemon.standby.standbys import Standby, alarms_about, best_of, keep_alarms
from asrsd._journal.batch import Rows
from asrsd._journal.standby.leader import Leader
from asrsd._journal.standby.log import DatabaseAway, Deposed
from asrsd._journal.writer import CannotSave
from asrsd._messages.fields import unknown

if TYPE_CHECKING:
    from asrsd._daemon.daemon import Daemon
    from asrsd._daemon.standby.node import Node

BEHIND_AFTER_S = 3.0
ALARM_AFTER_S = 2.0
_STUCK_AFTER_S = 5.0
_TROUBLE_LOOKS = 10
"""Looks, and not seconds, so that a daemon does not take a stall of its own for the broker's."""
_LOOK_EVERY_S = 0.1

_log = structlog.get_logger()


class LeaseTurn:
    def __init__(self, node: "Node", leader: Leader, is_takeover: bool, went_back: str | None) -> None:
        self.node, self._leader, self._went_back = node, leader, went_back
        self.name, self.term = node.me.name, leader.term
        self.is_takeover = is_takeover
        """Whether cranes are waiting, because another daemon commanded them until just now."""
        self.successor: Standby | None = None
        self.is_handed_over = asyncio.Event()
        self._loop = asyncio.get_running_loop()
        self._daemon: Daemon | None = None
        self._numbers = deque([(self._loop.time(), 0)])
        self._over, self._is_away = threading.Event(), False
        self._deposed: Deposed | None = None
        # In a thread, since reading a large journal keeps the event loop busy for longer than a short lease.
        threading.Thread(target=self._keep_lease, name="lease", daemon=True).start()

    def commit(self, rows: Rows) -> bool:
        """In place of `Writer.commit`. A token that has let a request in gets to the database before it."""
        if self.node.files.have_changed and not self._is_away:
            with contextlib.suppress(CannotSave):
                self.node.files.exchange(self.node.log)
        return self._leader.commit(rows)

    @property
    def lag_s(self) -> float:
        daemon = self._daemon
        return daemon.lag_s if daemon and daemon.started.is_set() and not self._over.is_set() else 0.0

    def _keep_lease(self) -> None:
        lease_s = self.node.me.lease_s
        while not self._over.wait(min(lease_s / 5, 0.25)):
            if self.lag_s > max(lease_s, _STUCK_AFTER_S):
                continue  # It must not keep a standby from doing better.
            try:
                self._leader.renew(self.node.lease_log)
                self._is_away = False
            except DatabaseAway:
                self._is_away = True
            except Deposed as deposed:
                self._deposed = deposed
                return

    # The standbys

    def standbys(self) -> list[Standby]:
        ours, due = self.node.report(), self._numbers[0][1]
        return [Standby.judged(id, theirs, ours, due) for id, theirs in self.node.others.items()]

    def fields(self) -> dict[str, Any]:
        """For the op `status`."""
        standbys = [
            {"name": each.report.name, "version": each.report.version, "state": each.state, "why": each.why}
            for each in self.standbys()
        ]
        return {"active": self.name, "term": self.term, "standbys": standbys}

    async def watch(self, daemon: "Daemon") -> NoReturn:
        """It raises Deposed when this daemon must stop commanding."""
        self._daemon, engine = daemon, daemon.engine
        if self._went_back:
            engine.notice(AlarmCode.DATABASE_WENT_BACK, "database", f"{self._went_back}; nothing is lost")
        since_s: dict[tuple[AlarmCode, str], float] = {}
        troubled = 0
        while True:
            await asyncio.sleep(_LOOK_EVERY_S)
            now_s = self._loop.time()
            if self._deposed:
                raise self._deposed
            if self.node.peers.heard.term > self.term:
                raise Deposed("another daemon has told the broker of a later term")
            if self._is_away and not engine.disk_alarm:
                engine.save_published()  # The write fails, and so an idle site has its alarm too.
            self._numbers.append((now_s, self.node.copy.progress.number))
            while self._numbers[1][0] < now_s - BEHIND_AFTER_S:
                self._numbers.popleft()
            standbys = self.standbys()
            trouble, successor = self._trouble(daemon), best_of(standbys)
            troubled = troubled + 1 if trouble and successor else 0
            if successor and troubled >= _TROUBLE_LOOKS:
                self.successor = successor
                raise Deposed(f"{trouble}, so {successor.report.name} takes over")
            if self.node.has_database:
                wanted = alarms_about(standbys, self.name)
                if why := self.node.snapshot_failure:
                    wanted[AlarmCode.STANDBY_UNFIT, self.name] = f"the database's log is not cut short: {why}"
                since_s = {key: since_s.get(key, now_s) for key in wanted}
                keep_alarms(
                    engine, {key: wanted[key] for key in wanted if now_s - since_s[key] > ALARM_AFTER_S}
                )

    def _trouble(self, daemon: "Daemon") -> str | None:
        alarm = daemon.engine.disk_alarm
        if alarm and alarm.code is AlarmCode.DISK_FULL:
            return alarm.message
        return None if self.node.peers.has_broker else "this daemon cannot reach the broker"

    # The end

    def hand_over(self, name: str | None, force: bool) -> dict[str, Any]:
        if self.successor:
            raise Refusal("try_later", f"a handover to {self.successor.report.name} is under way")
        standbys = self.standbys()
        if name == self.name and all(each.report.name != name for each in standbys):
            return {"from": name, "to": name, "term": self.term, "differences": []}
        if not standbys:
            raise Refusal("no_standby", f"no daemon stands by for {self.name}")
        if not (named := [each for each in standbys if name in (None, each.report.name)]):
            raise Refusal("no_standby", unknown("standby", name, [each.report.name for each in standbys]))
        chosen = best_of(named) or min(named, key=lambda each: bool(each.inability))
        name = chosen.report.name
        if chosen.inability:
            raise Refusal("standby_unfit", f"{name} cannot take over: {chosen.inability}")
        if chosen.doubts and not force:
            raise Refusal("standby_unfit", f"{name}: {'; '.join(chosen.doubts)}. If that is meant, use force")
        self.successor = chosen
        self.is_handed_over.set()
        return {"from": self.name, "to": name, "term": self.term + 1, "differences": chosen.differences}

    async def end(self, is_deposed: bool) -> None:
        """A deposed daemon leaves the lease as it is, since it may be the one to take it again."""
        if self._over.is_set():
            return
        self._over.set()
        self._leader.end("this daemon is no longer active")
        if not is_deposed:
            self.successor = self.successor or best_of(self.standbys())
        if (self.successor or not is_deposed) and not self._is_away:
            _log.info("releasing the lease", to=self.successor and self.successor.report.name)
            successor = self.successor and self.successor.id
            await self.node.in_thread(self._leader.release, self.node.lease_log, successor)
