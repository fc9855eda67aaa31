"""Shadow mode: a candidate and the active policies, each on its own copy of the site, commanding nothing.

Each copy is a worker process of low priority. The live site only ever appends to their backlog, so
a slow copy falls behind, and in the end is given up, without anything waiting for it.
"""

import asyncio
import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import structlog

from asrsd._core.model.errors import OperationError
from asrsd._core.model.site import Site
from asrsd._daemon.policies import LivePolicies
from asrsd._daemon.shadow_feed import MAX_BACKLOG, Call, ShadowFeed
from asrsd._journal.commit_loop import Listener
from asrsd._journal.engine import Engine
from asrsd._messages.fields import iso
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
class _ShadowRun:
    changes: list[Kind]
    active: _Side
    candidate: _Side
    feed: ShadowFeed
    state: State = "running"
    problem: str | None = None


class Shadow:
    """At most one run at a time. Its last figures stay until the next begins."""

    def __init__(self, engine: Engine, policies: LivePolicies, listeners: list[Listener]) -> None:
        self._engine, self._policies, self._listeners = engine, policies, listeners
        self._run: _ShadowRun | None = None
        self._busy = False

    async def start(self, candidates: dict[Kind, Choice]) -> None:
        """Raises PluginError, and leaves an earlier run running, if a policy does not start."""
        with self._alone(), contextlib.ExitStack() as undo:
            active = {
                kind: supervisor.choices.serving or supervisor.choice
                for kind, supervisor in self._policies.supervisors.items()
            }
            # One after the other, so that starting never takes more than one processor.
            candidate = await self._side("candidate", active | candidates, undo)
            sides = await self._side("copy of the active policies", active, undo), candidate
            await self._policies.save()
            run = _ShadowRun(list(candidates), *sides, ShadowFeed(self._engine))
            self._listeners.append(run.feed.hear)
            undo.callback(self._listeners.remove, run.feed.hear)
            for side in sides:
                await self._open(side, run.feed)
                side.worker.lower_priority(NICENESS)  # Only now, since an operator waits for the start.
            run.feed.stock.clear()
            self._end("stopped")
            self._run = run
            self._policies.spawn(self._follow(run, undo.pop_all()))
            _log.info(
                "shadow started", **{str(kind): each.label for kind, each in candidate.identities.items()}
            )

    def stop(self) -> None:
        if self._run is None:
            raise OperationError("no shadow has been started")
        self._end("stopped")

    async def promote(self) -> None:
        """Swap in the very code that was tried, even if its file has changed since."""
        run = self._run
        if run is None or run.state not in ("running", "stopped"):
            why = (
                f"the shadow has {'failed' if run.problem else 'been promoted'}"
                if run
                else "none was started"
            )
            raise OperationError(f"there is no candidate to promote: {why}")
        with self._alone():
            for kind in run.changes:
                tried = replace(run.candidate.choices[kind], source=run.candidate.identities[kind].source)
                try:
                    await self._policies.supervisors[kind].swap(tried)
                except PluginError as error:
                    half = "" if kind == run.changes[0] else f"the {run.changes[0]} policy is in place, but "
                    raise PluginError(f"{half}{error}") from None
            self._end("promoted")
            run.state = "promoted"

    def status(self) -> Json:
        if (run := self._run) is None:
            return {"state": "none"}
        feed = run.feed
        old, new = (side.figures["travel_per_job_s"] for side in (run.active, run.candidate))
        return {
            "state": run.state,
            "problem": run.problem,
            "since": iso(feed.opening.now),
            "requests": feed.requests,
            "behind": len(feed.backlog),
            "pace": feed.pace and float(f"{feed.pace:.3g}"),
            "changes": {
                str(kind): {"name": choice.name, "options": choice.options}
                for kind, choice in run.candidate.choices.items()
                if kind in run.changes
            },
            "active": run.active.fields(),
            "candidate": run.candidate.fields(),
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
        config = self._policies.storage.config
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

    async def _open(self, side: _Side, feed: ShadowFeed) -> None:
        supervisors = self._policies.supervisors
        memories = {kind: supervisors[kind].memory(identity) for kind, identity in side.identities.items()}
        for first in range(0, len(feed.stock), LOADS_A_CALL):
            await side.call(("stock", feed.stock[first : first + LOADS_A_CALL]), deadline_s=_START_DEADLINE_S)
        site: Site = replace(self._engine.site)  # Without its cached tables, which are slow to send.
        start = "start", site, feed.opening, memories
        side.figures = await side.call(start, ("figures", feed.opening.now), deadline_s=_START_DEADLINE_S)

    async def _follow(self, run: _ShadowRun, undo: contextlib.ExitStack) -> None:
        with undo:
            try:
                while run.state == "running":
                    if run.feed.overflowed:
                        raise PluginError(f"the copies fell {MAX_BACKLOG:,} requests behind")
                    if not await self._round(run):
                        await asyncio.sleep(_REFRESH_S)
            except PluginError as error:
                if run.state == "running":
                    run.state, run.problem = "failed", str(error)
                    _log.warning("shadow failed", why=run.problem)

    async def _round(self, run: _ShadowRun) -> bool:
        """Bring both copies to the same moment. Says whether more is waiting."""
        backlog, pace = run.feed.backlog, run.feed.pace
        if pace is None:
            return False
        work: list[Call] = [backlog[n] for n in range(min(len(backlog), _CALLS_A_ROUND))]
        more = len(backlog) > len(work)
        calls = ("keep_pace", pace), *work, ("figures", work[-1][1] if more else self._engine.clock.time())
        deadline_s = DEADLINES_A_REQUEST * self._policies.storage.config.policy.deadline_s
        figures = [await side.call(*calls, deadline_s=deadline_s) for side in (run.candidate, run.active)]
        run.candidate.figures, run.active.figures = figures
        for _ in work:
            backlog.popleft()
        return more

    def _end(self, state: State) -> None:
        if self._run and self._run.state == "running":
            self._run.state = state
            self._run.active.worker.stop()
            self._run.candidate.worker.stop()
            _log.info(f"shadow {state}")
