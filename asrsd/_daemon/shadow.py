"""Shadow mode: a candidate and the active policies, each on its own copy of the site, commanding nothing.

Each copy is a worker process of low priority. The live site only ever appends to their backlog, so
a slow copy falls behind, and in the end is given up, without anything waiting for it.
"""

import asyncio
import contextlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import structlog

from asrsd._core.controller.effects import Effects
from asrsd._core.controller.inputs import Input
from asrsd._core.model.errors import OperationError
from asrsd._core.model.site import Site
from asrsd._daemon.advisers import Advisers
from asrsd._daemon.mirror import MAX_BACKLOG, Call, Mirror
from asrsd._journal.engine import Engine
from asrsd._mqtt.messages.fields import iso
from asrsd._policy_host.loader import Choice, Kind, PluginError, folders_of
from asrsd._policy_host.process import Worker, WorkerError
from asrsd._policy_host.service import Identity
from asrsd._policy_host.starting import LOADS_A_CALL

NICENESS = 10
DEADLINES_A_REQUEST = 30
"""A copy plans as replay does, all at once, and gets little of a busy computer."""
_START_DEADLINE_S = 60.0
_CALLS_A_ROUND = 100
_REFRESH_S = 0.5
_SERVICE = "asrsd._replay.shadow:ShadowService"

Json = dict[str, Any]
Listener = Callable[[Input, Effects], None]
State = Literal["running", "stopped", "failed", "promoted"]

_log = structlog.get_logger()


@dataclass
class _Side:
    title: str
    choices: dict[Kind, Choice]
    worker: Worker
    identities: dict[Kind, Identity] = field(default_factory=dict)
    figures: Json = field(default_factory=dict)

    async def call(self, *calls: tuple[Any, ...], deadline_s: float) -> Any:
        """The result of the last."""
        pending = [self.worker.call(*call, deadline_s=deadline_s) for call in calls]
        results = await asyncio.gather(*pending, return_exceptions=True)
        for result in results:
            if isinstance(result, WorkerError):
                raise PluginError(f"the {self.title}: {result}")
        return results[-1]

    def fields(self) -> Json:
        return {str(kind): choice.name for kind, choice in self.choices.items()} | self.figures


@dataclass
class _Trial:
    changes: list[Kind]
    active: _Side
    candidate: _Side
    mirror: Mirror
    state: State = "running"
    problem: str | None = None


class Shadow:
    """At most one trial at a time. Its last figures stay until the next begins."""

    def __init__(self, engine: Engine, advisers: Advisers, listeners: list[Listener]) -> None:
        self._engine, self._advisers, self._listeners = engine, advisers, listeners
        self._trial: _Trial | None = None
        self._busy = False

    async def start(self, candidates: dict[Kind, Choice]) -> None:
        """Raises PluginError, and leaves an earlier trial running, if a policy does not start."""
        with self._alone(), contextlib.ExitStack() as undo:
            active = {
                kind: seat.choices.serving or seat.choice for kind, seat in self._advisers.seats.items()
            }
            # One after the other, so that starting never takes more than one processor.
            candidate = await self._side("candidate", active | candidates, undo)
            sides = await self._side("copy of the active policies", active, undo), candidate
            await self._advisers.save()
            trial = _Trial(list(candidates), *sides, Mirror(self._engine))
            self._listeners.append(trial.mirror.hear)
            undo.callback(self._listeners.remove, trial.mirror.hear)
            for side in sides:
                await self._open(side, trial.mirror)
                side.worker.lower_priority(NICENESS)  # Only now, since an operator waits for the start.
            trial.mirror.stock.clear()
            self._end("stopped")
            self._trial = trial
            self._advisers.spawn(self._follow(trial, undo.pop_all()))
            _log.info(
                "shadow started", **{str(kind): each.label for kind, each in candidate.identities.items()}
            )

    def stop(self) -> None:
        if self._trial is None:
            raise OperationError("no shadow has been started")
        self._end("stopped")

    async def promote(self) -> None:
        """Swap in the very code that was tried, even if its file has changed since."""
        trial = self._trial
        if trial is None or trial.state not in ("running", "stopped"):
            why = (
                f"the shadow has {'failed' if trial.problem else 'been promoted'}"
                if trial
                else "none was started"
            )
            raise OperationError(f"there is no candidate to promote: {why}")
        with self._alone():
            for kind in trial.changes:
                tried = replace(trial.candidate.choices[kind], source=trial.candidate.identities[kind].source)
                try:
                    await self._advisers.seats[kind].swap(tried)
                except PluginError as error:
                    half = (
                        "" if kind == trial.changes[0] else f"the {trial.changes[0]} policy is in place, but "
                    )
                    raise PluginError(f"{half}{error}") from None
            self._end("promoted")
            trial.state = "promoted"

    def status(self) -> Json:
        if (trial := self._trial) is None:
            return {"state": "none"}
        mirror = trial.mirror
        old, new = (side.figures["travel_per_job_s"] for side in (trial.active, trial.candidate))
        return {
            "state": trial.state,
            "problem": trial.problem,
            "since": iso(mirror.opening.now),
            "requests": mirror.requests,
            "behind": len(mirror.backlog),
            "pace": mirror.pace and float(f"{mirror.pace:.3g}"),
            "active": trial.active.fields(),
            "candidate": trial.candidate.fields(),
            "travel_saved": round(1 - new / old, 4) if old and new is not None else None,
        }

    @contextlib.contextmanager
    def _alone(self) -> Iterator[None]:
        if self._busy:
            raise OperationError("a shadow is being started or promoted; try again when that is done")
        self._busy = True
        try:
            yield
        finally:
            self._busy = False

    async def _side(self, title: str, choices: dict[Kind, Choice], undo: contextlib.ExitStack) -> _Side:
        config = self._advisers.storage.config
        try:
            worker = await Worker.spawn(f"shadow {title}", _SERVICE, config.policy.memory_mb)
        except WorkerError as error:
            raise PluginError(f"the {title}: {error}") from None
        undo.callback(worker.stop)
        side = _Side(title, choices, worker)
        for kind, choice in choices.items():
            side.identities[kind] = await side.call(
                ("load", choice, folders_of(config)), deadline_s=_START_DEADLINE_S
            )
        return side

    async def _open(self, side: _Side, mirror: Mirror) -> None:
        seats = self._advisers.seats
        memories = {kind: seats[kind].memory(identity) for kind, identity in side.identities.items()}
        for first in range(0, len(mirror.stock), LOADS_A_CALL):
            await side.call(
                ("stock", mirror.stock[first : first + LOADS_A_CALL]), deadline_s=_START_DEADLINE_S
            )
        site: Site = replace(self._engine.site)  # Without its cached tables, which are slow to send.
        start = "start", site, mirror.opening, memories
        side.figures = await side.call(start, ("figures", mirror.opening.now), deadline_s=_START_DEADLINE_S)

    async def _follow(self, trial: _Trial, undo: contextlib.ExitStack) -> None:
        with undo:
            try:
                while trial.state == "running":
                    if trial.mirror.overflowed:
                        raise PluginError(f"the copies fell {MAX_BACKLOG:,} requests behind")
                    if not await self._round(trial):
                        await asyncio.sleep(_REFRESH_S)
            except PluginError as error:
                if trial.state == "running":
                    trial.state, trial.problem = "failed", str(error)
                    _log.warning("shadow failed", why=trial.problem)

    async def _round(self, trial: _Trial) -> bool:
        """Bring both copies to the same moment. Says whether more is waiting."""
        backlog, pace = trial.mirror.backlog, trial.mirror.pace
        if pace is None:
            return False
        work: list[Call] = [backlog[n] for n in range(min(len(backlog), _CALLS_A_ROUND))]
        more = len(backlog) > len(work)
        calls = ("keep_pace", pace), *work, ("figures", work[-1][1] if more else self._engine.clock.time())
        deadline_s = DEADLINES_A_REQUEST * self._advisers.storage.config.policy.deadline_s
        figures = [await side.call(*calls, deadline_s=deadline_s) for side in (trial.candidate, trial.active)]
        trial.candidate.figures, trial.active.figures = figures
        for _ in work:
            backlog.popleft()
        return more

    def _end(self, state: State) -> None:
        if self._trial and self._trial.state == "running":
            self._trial.state = state
            self._trial.active.worker.stop()
            self._trial.candidate.worker.stop()
            _log.info(f"shadow {state}")
