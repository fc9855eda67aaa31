"""The control orders that need more than the engine: policies, shadows and backups."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, replace
from typing import Any

from asrsd._core.model.errors import InputError, OperationError
from asrsd._core.model.event import Problem
from asrsd._daemon.advisers import Advisers
from asrsd._daemon.control import views
from asrsd._daemon.control.orders import Finish, Op
from asrsd._daemon.shadow import Listener, Shadow
from asrsd._journal.backup import back_up
from asrsd._journal.engine import Engine
from asrsd._policy_host.loader import Choice, Kind, PluginError, available, configured, folders_of
from asrsd._policy_host.seat import Seat

Json = dict[str, Any]


@dataclass(slots=True)
class PolicyList:
    """The policies in place, the earlier ones, and those that can be chosen."""


@dataclass(slots=True)
class PolicySet:
    """Load a policy afresh and, once it has passed a trial, put it in place."""

    kind: Kind
    name: str
    options: Json | None = None
    """Each replaces the site file's option of that name."""


@dataclass(slots=True)
class PolicyRollback:
    """Go back to the policy before, with the code that it had."""

    kind: Kind


@dataclass(slots=True)
class ShadowStart:
    """Try a candidate beside the active policies, each on a simulated copy of the site. Name one or both."""

    storage: str | None = None
    routing: str | None = None
    storage_options: Json | None = None
    routing_options: Json | None = None


@dataclass(slots=True)
class ShadowStatus:
    """Travel and waits under the candidate, and under the active policies."""


@dataclass(slots=True)
class ShadowStop:
    """End the shadow. Its last figures stay."""


@dataclass(slots=True)
class ShadowPromote:
    """Swap the candidate in, with the code that was tried, and end the shadow."""


@dataclass(slots=True)
class Backup:
    """Copy the journal into the folder `backups` beside it."""


def slow_op(
    arguments: type, changes: bool, advisers: Advisers, work: Callable[[Any], Awaitable[object]]
) -> Op:
    """An op that is answered when its coroutine ends. The daemon goes on meanwhile."""

    async def run(given: object, finish: Finish) -> None:
        try:
            finish(await work(given), None)
        except (InputError, OperationError, OSError) as error:
            finish(
                None, Problem("policy_refused" if isinstance(error, PluginError) else "failed", str(error))
            )

    return Op(arguments, changes, later=lambda given, finish: advisers.spawn(run(given, finish)))


def daemon_ops(engine: Engine, advisers: Advisers, listeners: list[Listener]) -> dict[str, Op]:
    def status(engine: Engine, query: views.Status) -> Json:
        names = {kind: seat.choice.name for kind, seat in advisers.seats.items()}
        return {"policies": names} | views.status(engine, query)

    async def policy_list(_: PolicyList) -> Json:
        found = {
            kind: await asyncio.to_thread(available, kind, folders_of(seat.config))
            for kind, seat in advisers.seats.items()
        }
        return {
            kind: _seat_fields(seat) | {"available": found[kind]} for kind, seat in advisers.seats.items()
        }

    async def policy_set(order: PolicySet) -> Json:
        seat = advisers.seats[order.kind]
        await seat.swap(_choice(seat, order.name, order.options))
        return _seat_fields(seat)

    async def policy_rollback(order: PolicyRollback) -> Json:
        await advisers.seats[order.kind].roll_back()
        return _seat_fields(advisers.seats[order.kind])

    async def backup(_: Backup) -> Json:
        path = await asyncio.to_thread(back_up, engine.journal.path, engine.clock.time())
        return {"path": str(path), "bytes": path.stat().st_size}

    return {
        "status": Op(views.Status, False, status),
        "policy_list": slow_op(PolicyList, False, advisers, policy_list),
        "policy_set": slow_op(PolicySet, True, advisers, policy_set),
        "policy_rollback": slow_op(PolicyRollback, True, advisers, policy_rollback),
        "backup": slow_op(Backup, True, advisers, backup),
    } | _shadow_ops(Shadow(engine, advisers, listeners), advisers)


def _shadow_ops(shadow: Shadow, advisers: Advisers) -> dict[str, Op]:
    async def start(order: ShadowStart) -> Json:
        candidates = {}
        for kind, seat in advisers.seats.items():
            name, options = getattr(order, kind), getattr(order, f"{kind}_options")
            if name:
                candidates[kind] = _choice(seat, name, options)
            elif options:
                raise InputError(f"there are {kind} options, but no {kind} policy is named")
        if not candidates:
            raise InputError("name a candidate: a storage policy, a routing policy, or both")
        await shadow.start(candidates)
        return shadow.status()

    async def stop(_: ShadowStop) -> Json:
        shadow.stop()
        return shadow.status()

    async def promote(_: ShadowPromote) -> Json:
        await shadow.promote()
        return shadow.status()

    return {
        "shadow_start": slow_op(ShadowStart, True, advisers, start),
        "shadow_status": Op(ShadowStatus, False, lambda engine, query: shadow.status()),
        "shadow_stop": slow_op(ShadowStop, True, advisers, stop),
        "shadow_promote": slow_op(ShadowPromote, True, advisers, promote),
    }


def _choice(seat: Seat, name: str, options: Json | None) -> Choice:
    choice = configured(seat.config, seat.kind, name)
    return replace(choice, options=choice.options | (options or {}))


def _seat_fields(seat: Seat) -> Json:
    return {
        "name": seat.choice.name,
        "options": seat.choice.options,
        "running": seat.holder.identity.label if seat.holder else None,
        "from_journal": seat.choice.source is not None,
        "faults": seat.fault_count,
        "last_fault": seat.last_fault,
        "earlier": [choice.name for choice in reversed(seat.earlier)],
    }
