"""The place of one kind of policy in a live site: who holds it, and how another takes it over.

A newcomer is loaded in a fresh worker, catches up, and passes a trial while the holder still
serves. A holder whose worker ends is restarted. One that keeps failing gives way to the last good
policy or, if there is none, is restarted ever more rarely.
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
from asrsd._files.site import Config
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
MAX_WAITING_CHANGES = 8

_log = structlog.get_logger()


class Surroundings(Protocol):
    """What a seat needs of the daemon."""

    def snapshot(self) -> Snapshot:
        """The state now, after sending all news up to now."""

    def send_news(self) -> None: ...
    def recall(self, key: str) -> Any: ...
    def keep(self, key: str, value: object) -> None: ...
    def alarm(self, code: AlarmCode, subject: str, message: str) -> None: ...
    def spawn(self, work: Coroutine[Any, Any, None]) -> None: ...


@dataclass
class Holder:
    worker: Worker
    identity: Identity
    stores_ahead: int = 1


class Seat:
    def __init__(self, kind: Kind, config: Config, site: Surroundings) -> None:
        self.kind, self.config, self._site = kind, config, site
        self.choices = Choices(kind, config, site.recall(f"policy {kind}"))
        self.holder: Holder | None = None
        self.listeners: list[Callable[[bytes], None]] = []
        """Where news goes: the holder, and a newcomer that is catching up."""
        self.fault_count = 0
        self.last_fault: str | None = None
        self._loop = asyncio.get_running_loop()
        self._workers: set[Worker] = set()
        self._faults = deque([-math.inf] * FAULTS_TO_REVERT, maxlen=FAULTS_TO_REVERT)
        self._changing, self._changes = asyncio.Lock(), 0
        self._stirred, self._launched, self._tried = asyncio.Event(), asyncio.Event(), asyncio.Event()

    @property
    def choice(self) -> Choice:
        return self.choices.current

    @property
    def earlier(self) -> list[Choice]:
        return self.choices.earlier

    async def open(self) -> None:
        """Seat the chosen policy at start-up. Only a misspelt name stops the daemon."""
        if self.choice.name == getattr(self.config.policy, self.kind) and not self.choice.source:
            origin(self.choice, folders_of(self.config))
        self._site.spawn(self._tend())
        await self._launched.wait()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(OPEN_WITHIN_S):
                await self._tried.wait()

    def close(self) -> None:
        self.holder = None
        for worker in list(self._workers):
            self._dismiss(worker)

    # Orders. Each raises PluginError, with the holder still in place, if the newcomer fails.

    async def swap(self, choice: Choice) -> None:
        async with self._turn():
            await self._take_over(choice, ordered=True, keep_last=True)

    async def roll_back(self) -> None:
        async with self._turn():
            if not self.earlier:
                raise PluginError(f"there is no earlier {self.kind} policy to go back to")
            await self._take_over(self.earlier[-1], ordered=True)

    async def reload(self, config: Config) -> None:
        """Follow the site file where it has changed, and load the code afresh."""
        async with self._turn():
            self.config = config
            await self._take_over(
                replace(self.choices.under(config), source=None), ordered=True, keep_last=True
            )
            self.choices.follow(config)
            self._remember()

    def restart(self) -> None:
        """Give the holder a new view, because the old one ran ahead of the journal."""
        self.close()
        self._stirred.set()

    @contextlib.asynccontextmanager
    async def _turn(self) -> AsyncIterator[None]:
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
        """Put a question at once. The future gives the holder's answer, or None."""
        answer, holder, asked = self._loop.create_future(), self.holder, self._loop.time()
        deadline_s = self.config.policy.deadline_s

        def settle(call: asyncio.Future[Any]) -> None:
            error, took_s = call.exception(), self._loop.time() - asked
            if holder is self.holder and isinstance(error, CallFailed):
                self._holder_fault(str(error))
            # One stall makes many answers late, and counts once.
            elif holder is self.holder and not error and took_s > deadline_s and asked > self._faults[-1]:
                self._holder_fault(f"with questions queuing, an answer took {took_s:.1f} s")
            if not answer.done():
                answer.set_result(None if error else call.result())

        if holder is None or holder.worker.ended:
            answer.set_result(None)
        else:
            holder.worker.call(op, *arguments, deadline_s=deadline_s).add_done_callback(settle)
        return answer

    @property
    def excuse(self) -> str:
        """Why a question has just gone unanswered."""
        if self.holder and self.holder.worker.ended:
            return self.holder.worker.ended
        return f"{self.last_fault:.300}" if self.last_fault else "it was starting"

    async def save(self) -> None:
        """Have the journal keep what the holder has learned."""
        self._site.send_news()
        key = self.holder.identity.memory if self.holder and not self._is_failing() else None
        if key and (text := await self.ask("save")) is not None:
            self._site.keep(f"memory {self.kind} {key}", text)

    def memory(self, identity: Identity) -> str | None:
        """What was last saved for a policy."""
        return self._site.recall(f"memory {self.kind} {identity.memory}") if identity.memory else None

    # Faults

    def _holder_fault(self, why: str) -> None:
        if self.holder and self.holder.worker.ended:
            self._dismiss(self.holder.worker)
            self.holder = None
        self._fault(f"{self.kind} policy {self.choice.name}: {why}")

    def _fault(self, message: str) -> None:
        self.fault_count += 1
        self.last_fault = message
        was_failing = self._is_failing()
        self._faults.append(self._loop.time())
        if self._is_failing() and not was_failing:
            self._remember()
        self._site.alarm(AlarmCode.POLICY_FAULT, self.kind, message)
        self._stirred.set()

    def _is_failing(self) -> bool:
        return self._faults[0] > self._loop.time() - FAULT_WINDOW_S

    async def _tend(self) -> NoReturn:
        """See that the seat has a holder, and a good one if there is any."""
        delay_s = 0.0
        while True:
            if self.holder is None and (self._is_failing() or delay_s) and not self.earlier:
                delay_s = min(max(2 * delay_s, RESTART_DELAYS_S[0]), RESTART_DELAYS_S[1])
                await self._stirring(delay_s)
            async with self._changing:
                if self._is_failing() and self.earlier:
                    await self._revert()
                elif self.holder is None:
                    await self._restart()
            self._tried.set()
            if self.holder and not (self._is_failing() and self.earlier):
                await self._stirring(None)
                if self._faults[-2] < self._loop.time() - FAULT_WINDOW_S:
                    delay_s = 0.0

    async def _stirring(self, timeout_s: float | None) -> None:
        """Wait for a fault or a new holder."""
        self._stirred.clear()
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                await self._stirred.wait()

    async def _restart(self) -> None:
        try:
            await self._take_over(self.choices.serving or self.choice, ordered=False)
        except PluginError as error:
            self._fault(str(error))

    async def _revert(self) -> None:
        failed, good = self.choice.name, self.earlier[-1]
        # It stays failed, however long this takes.
        self._faults.extend([self._loop.time()] * FAULTS_TO_REVERT)
        try:
            await self._take_over(good, ordered=False)
        except PluginError as error:
            self.earlier.pop()
            self._fault(f"{self.last_fault:.1000}; and no way back to {good.name}: {error}")
            return
        back = "its earlier version" if good.name == failed else good.name
        message = f"{self.kind} policy {failed} failed {FAULTS_TO_REVERT} times, so {back} is back"
        self._site.alarm(AlarmCode.POLICY_REVERTED, self.kind, message)

    # Changing hands

    async def _take_over(self, choice: Choice, ordered: bool, keep_last: bool = False) -> None:
        try:
            worker = await starting.spawn(choice, self.config)
        finally:
            self._launched.set()
        self._workers.add(worker)
        try:
            newcomer = await self._bring_up(worker, choice, ordered)
        except BaseException:
            self._dismiss(worker)
            raise
        if self.holder:
            self.holder.worker.on_fault = lambda why: None
            self._site.spawn(self._retire(self.holder.worker))
        self.holder, identity = newcomer, newcomer.identity
        worker.on_fault = self._holder_fault
        loaded = replace(choice, source=identity.source)
        if ordered or loaded != self.choices.serving or self.earlier[-1:] == [loaded]:
            self.choices.seat(loaded, identity.on_disk, keep_last and not self._is_failing())
            self._faults.extend([-math.inf] * FAULTS_TO_REVERT)
            self._stirred.set()
        self._remember()
        _log.info("policy in place", kind=self.kind, policy=identity.label, pid=worker.pid)

    async def _bring_up(self, worker: Worker, choice: Choice, ordered: bool) -> Holder:
        identity = await starting.load(worker, choice, self.config)
        await self.save()
        memory = self.memory(identity)
        await asyncio.sleep(0)
        snapshot, missed = self._site.snapshot(), list[bytes]()
        self.listeners.append(missed.append)
        try:
            await starting.brief(worker, choice, snapshot, memory)
            # After a fault, a trial keeps the same fault from costing a crane another deadline.
            again = choice == self.choices.serving and self._faults[-1] > -math.inf
            if ordered or again:
                await starting.try_out(worker, choice, self.config.policy.deadline_s)
            stores_ahead = await self._start(worker, choice, may_forget=bool(memory) and not ordered)
        finally:
            self.listeners.remove(missed.append)
        worker.write(b"".join(missed))
        self.listeners.append(worker.write)
        with starting.blaming(choice, "failed to catch up"):
            await worker.call("ping", deadline_s=START_DEADLINE_S)
            if worker.ended:
                await worker.call("ping", deadline_s=START_DEADLINE_S)  # Raises the reason.
        return Holder(worker, identity, stores_ahead)

    async def _start(self, worker: Worker, choice: Choice, may_forget: bool) -> int:
        """With nobody at hand to put it right, a policy does better without its memory than not at all."""
        with starting.blaming(choice, "failed to start"):
            try:
                return int(await worker.call("start", True, deadline_s=START_DEADLINE_S))
            except CallFailed as error:
                if not may_forget:
                    raise
                stores_ahead = int(await worker.call("start", False, deadline_s=START_DEADLINE_S))
                message = f"{error}; it has started again without what it had learned"
                self._site.alarm(AlarmCode.POLICY_FAULT, self.kind, message)
                return stores_ahead

    async def _retire(self, worker: Worker) -> None:
        """Let the old holder answer what it was already asked."""
        try:
            with contextlib.suppress(WorkerError):
                await worker.call("ping", deadline_s=self.config.policy.deadline_s)
        finally:
            self._dismiss(worker)

    def _dismiss(self, worker: Worker) -> None:
        if worker.write in self.listeners:
            self.listeners.remove(worker.write)
        self._workers.discard(worker)
        worker.stop()

    def _remember(self) -> None:
        self._site.keep(f"policy {self.kind}", self.choices.saved(sound=not self._is_failing()))
