"""Keeps one kind of policy running in a live site, and replaces it without a pause.

A replacement is loaded in a fresh worker. It catches up and passes a smoke test while the active
policy still serves. If the active policy's worker ends, it is restarted. A policy that keeps failing
is replaced by the last good one. If there is none, it is restarted after ever longer delays.
"""

import asyncio
import contextlib
import math
from collections import deque
from collections.abc import AsyncIterator, Callable, Coroutine
from dataclasses import dataclass, replace
from typing import Any, NoReturn, Protocol

import structlog

from asrsd._core.model.advice import Snapshot
from asrsd._core.model.alarms import AlarmCode
from asrsd._files.site.config import Config
from asrsd._policy_host import starting
from asrsd._policy_host.choices import Choices
from asrsd._policy_host.loader import Choice, Kind, PluginError, folders_of, origin
from asrsd._policy_host.process import CallFailed, Worker, WorkerError
from asrsd._policy_host.service import Identity
from asrsd._policy_host.starting import START_DEADLINE_S

FAULTS_TO_REVERT = 3
FAULT_WINDOW_S = 600.0
RESTART_DELAYS_S = (5.0, 300.0)
"""The first and the longest wait before a policy that keeps failing is tried again."""
OPEN_WITHIN_S = 8.0
"""How long start-up waits for a plugin's own code. After that the fallback serves until it is ready."""
TAKE_OVER_WITHIN_S = 0.5
MAX_WAITING_CHANGES = 8

_log = structlog.get_logger()


class SupervisorContext(Protocol):
    """What a supervisor needs of the daemon."""

    def snapshot(self) -> Snapshot:
        """The state now, after sending all news up to now."""

    def send_news(self) -> None: ...
    def setting(self, key: str) -> Any: ...
    def set_setting(self, key: str, value: object) -> None: ...
    def alarm(self, code: AlarmCode, subject: str, message: str) -> None: ...
    def spawn(self, work: Coroutine[Any, Any, None]) -> None: ...


@dataclass
class ActivePolicy:
    worker: Worker
    identity: Identity
    stores_ahead: int = 1


class PolicySupervisor:
    def __init__(self, kind: Kind, config: Config, context: SupervisorContext) -> None:
        self.kind, self.config, self._context = kind, config, context
        self.choices = Choices(kind, config, context.setting(f"policy {kind}"))
        self.active: ActivePolicy | None = None
        self.listeners: list[Callable[[bytes], None]] = []
        """Where news goes: the active policy, and a replacement that is catching up."""
        self.fault_count = 0
        self.last_fault: str | None = None
        self._loop = asyncio.get_running_loop()
        self._workers: set[Worker] = set()
        self._spare: Worker | None = None
        self._faults = deque([-math.inf] * FAULTS_TO_REVERT, maxlen=FAULTS_TO_REVERT)
        self._changing, self._changes = asyncio.Lock(), 0
        self._changed, self._launched, self._tried = asyncio.Event(), asyncio.Event(), asyncio.Event()

    @property
    def choice(self) -> Choice:
        return self.choices.current

    @property
    def earlier(self) -> list[Choice]:
        return self.choices.earlier

    def adopt(self, spare: Worker | None) -> None:
        """Use this worker for the next start, in place of a fresh one."""
        self._spare = spare
        self._workers.update(filter(None, [spare]))

    async def open(self, is_takeover: bool = False) -> None:
        """Start the chosen policy at start-up. Only a misspelt name stops the daemon, but not a takeover."""
        is_named = self.choice.name == getattr(self.config.policy, self.kind) and not self.choice.source
        if is_named and not is_takeover:
            origin(self.choice, folders_of(self.config))
        self._context.spawn(self._supervise())
        if not is_takeover:
            await self._launched.wait()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(TAKE_OVER_WITHIN_S if is_takeover else OPEN_WITHIN_S):
                await self._tried.wait()

    def close(self) -> None:
        self.active = None
        for worker in list(self._workers):
            self._stop_worker(worker)

    # Orders. Each raises PluginError, with the active policy still in place, if the replacement fails.

    async def swap(self, choice: Choice) -> None:
        async with self._change_lock():
            await self._activate(choice, ordered=True, keep_last=True)

    async def roll_back(self) -> None:
        async with self._change_lock():
            if not self.earlier:
                raise PluginError(f"there is no earlier {self.kind} policy to go back to")
            await self._activate(self.earlier[-1], ordered=True)

    async def reload(self, config: Config) -> None:
        """Follow the site file where it has changed, and load the code afresh."""
        async with self._change_lock():
            self.config = config
            await self._activate(
                replace(self.choices.under(config), source=None), ordered=True, keep_last=True
            )
            self.choices.follow(config)
            self._save_choices()

    def restart(self) -> None:
        """Restart the active policy, whose view holds changes that could not be saved."""
        self.close()
        self._changed.set()

    @contextlib.asynccontextmanager
    async def _change_lock(self) -> AsyncIterator[None]:
        if self._changes >= MAX_WAITING_CHANGES:
            raise PluginError(f"{MAX_WAITING_CHANGES} changes of the {self.kind} policy are waiting already")
        self._changes += 1
        try:
            async with self._changing:
                yield
        finally:
            self._changes -= 1

    # Questions

    def ask(self, op: str, *arguments: object) -> asyncio.Future[Any]:
        """Put a question at once. The future gives the active policy's answer, or None."""
        answer, active, asked = self._loop.create_future(), self.active, self._loop.time()
        deadline_s = self.config.policy.deadline_s

        def settle(call: asyncio.Future[Any]) -> None:
            error, took_s = call.exception(), self._loop.time() - asked
            if active is self.active and isinstance(error, CallFailed):
                self._active_fault(str(error))
            # One stall makes many answers late, and counts once.
            elif active is self.active and not error and took_s > deadline_s and asked > self._faults[-1]:
                self._active_fault(f"with questions queuing, an answer took {took_s:.1f} s")
            if not answer.done():
                answer.set_result(None if error else call.result())

        if active is None or active.worker.ended:
            answer.set_result(None)
        else:
            active.worker.call(op, *arguments, deadline_s=deadline_s).add_done_callback(settle)
        return answer

    @property
    def why_unanswered(self) -> str:
        """Why a question has just gone unanswered."""
        if self.active and self.active.worker.ended:
            return self.active.worker.ended
        return f"{self.last_fault:.300}" if self.last_fault else "it was starting"

    async def save(self) -> None:
        """Have the journal keep what the active policy has learned."""
        self._context.send_news()
        key = self.active.identity.memory if self.active and not self._is_failing() else None
        if key and (text := await self.ask("save")) is not None:
            self._context.set_setting(f"memory {self.kind} {key}", text)

    def memory(self, identity: Identity) -> str | None:
        """What was last saved for a policy."""
        return self._context.setting(f"memory {self.kind} {identity.memory}") if identity.memory else None

    # Faults

    def _active_fault(self, why: str) -> None:
        if self.active and self.active.worker.ended:
            self._stop_worker(self.active.worker)
            self.active = None
        self._fault(f"{self.kind} policy {self.choice.name}: {why}")

    def _fault(self, message: str) -> None:
        self.fault_count += 1
        self.last_fault = message
        was_failing = self._is_failing()
        self._faults.append(self._loop.time())
        if self._is_failing() and not was_failing:
            self._save_choices()
        self._context.alarm(AlarmCode.POLICY_FAULT, self.kind, message)
        self._changed.set()

    def _is_failing(self) -> bool:
        return self._faults[0] > self._loop.time() - FAULT_WINDOW_S

    async def _supervise(self) -> NoReturn:
        """Restart a policy that has ended, and revert one that keeps failing."""
        delay_s = 0.0
        while True:
            if self.active is None and (self._is_failing() or delay_s) and not self.earlier:
                delay_s = min(max(2 * delay_s, RESTART_DELAYS_S[0]), RESTART_DELAYS_S[1])
                await self._wait_for_change(delay_s)
            async with self._changing:
                if self._is_failing() and self.earlier:
                    await self._revert()
                elif self.active is None:
                    await self._restart()
            self._tried.set()
            if self.active and not (self._is_failing() and self.earlier):
                await self._wait_for_change(None)
                if self._faults[-2] < self._loop.time() - FAULT_WINDOW_S:
                    delay_s = 0.0

    async def _wait_for_change(self, timeout_s: float | None) -> None:
        """Wait for a fault or a new active policy."""
        self._changed.clear()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await self._changed.wait()

    async def _restart(self) -> None:
        try:
            await self._activate(self.choices.serving or self.choice, ordered=False)
        except PluginError as error:
            self._fault(str(error))

    async def _revert(self) -> None:
        failed, good = self.choice.name, self.earlier[-1]
        # Renew the faults, so that the policy still counts as failing if reverting is slow.
        self._faults.extend([self._loop.time()] * FAULTS_TO_REVERT)
        try:
            await self._activate(good, ordered=False)
        except PluginError as error:
            self.earlier.pop()
            self._fault(f"{self.last_fault:.1000}; and no way back to {good.name}: {error}")
            return
        back = "its earlier version" if good.name == failed else good.name
        message = f"{self.kind} policy {failed} failed {FAULTS_TO_REVERT} times, so {back} is back"
        self._context.alarm(AlarmCode.POLICY_REVERTED, self.kind, message)

    # Replacing the active policy

    async def _activate(self, choice: Choice, ordered: bool, keep_last: bool = False) -> None:
        spare, self._spare = self._spare, None
        try:
            worker = spare if spare and not spare.ended else await starting.spawn(choice, self.config)
        finally:
            self._launched.set()
        self._workers.add(worker)
        try:
            replacement = await self._prepare(worker, choice, ordered)
        except BaseException:
            self._stop_worker(worker)
            raise
        if self.active:
            self.active.worker.on_fault = lambda why: None
            self._context.spawn(self._drain_and_stop(self.active.worker))
        self.active, identity = replacement, replacement.identity
        worker.on_fault = self._active_fault
        loaded = replace(choice, source=identity.source)
        if ordered or loaded != self.choices.serving or self.earlier[-1:] == [loaded]:
            self.choices.activate(loaded, identity.on_disk, keep_last and not self._is_failing())
            self._faults.extend([-math.inf] * FAULTS_TO_REVERT)
            self._changed.set()
        self._save_choices()
        _log.info("policy in place", kind=self.kind, policy=identity.label, pid=worker.pid)

    async def _prepare(self, worker: Worker, choice: Choice, ordered: bool) -> ActivePolicy:
        identity = await starting.load(worker, choice, self.config)
        await self.save()
        memory = self.memory(identity)
        await asyncio.sleep(0)
        snapshot, missed = self._context.snapshot(), list[bytes]()
        self.listeners.append(missed.append)
        try:
            await starting.send_snapshot(worker, choice, snapshot, memory)
            # After a fault, a smoke test keeps the same fault from costing a crane another deadline.
            again = choice == self.choices.serving and self._faults[-1] > -math.inf
            if ordered or again:
                await starting.run_smoke_test(worker, choice, self.config.policy.deadline_s)
            stores_ahead = await self._start(worker, choice, may_forget=bool(memory) and not ordered)
        finally:
            self.listeners.remove(missed.append)
        worker.write(b"".join(missed))
        self.listeners.append(worker.write)
        with starting.as_plugin_error(choice, "failed to catch up"):
            await worker.call("ping", deadline_s=START_DEADLINE_S)
            if worker.ended:
                await worker.call("ping", deadline_s=START_DEADLINE_S)  # Raises the reason.
        return ActivePolicy(worker, identity, stores_ahead)

    async def _start(self, worker: Worker, choice: Choice, may_forget: bool) -> int:
        """With `may_forget`, a policy that cannot start from its saved memory starts without it."""
        with starting.as_plugin_error(choice, "failed to start"):
            try:
                return int(await worker.call("start", True, deadline_s=START_DEADLINE_S))
            except CallFailed as error:
                if not may_forget:
                    raise
                stores_ahead = int(await worker.call("start", False, deadline_s=START_DEADLINE_S))
                message = f"{error}; it has started again without what it had learned"
                self._context.alarm(AlarmCode.POLICY_FAULT, self.kind, message)
                return stores_ahead

    async def _drain_and_stop(self, worker: Worker) -> None:
        """Let the replaced policy answer what it was already asked."""
        try:
            with contextlib.suppress(WorkerError):
                await worker.call("ping", deadline_s=self.config.policy.deadline_s)
        finally:
            self._stop_worker(worker)

    def _stop_worker(self, worker: Worker) -> None:
        if worker.write in self.listeners:
            self.listeners.remove(worker.write)
        self._workers.discard(worker)
        worker.stop()

    def _save_choices(self) -> None:
        self._context.set_setting(f"policy {self.kind}", self.choices.saved(sound=not self._is_failing()))
