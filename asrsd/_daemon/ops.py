"""The control orders that need more than the engine: policies, shadows and backups."""

import asyncio
from collections.abc import Awaitable, Callable
from dataclasses import asdict, dataclass, replace
from typing import Any

from asrsd._core.model.errors import InputError, OperationError
from asrsd._core.model.event import Problem
from asrsd._daemon.control import news, views
from asrsd._daemon.control.orders import Finish, Op
from asrsd._daemon.policies import LivePolicies
from asrsd._daemon.shadow import Shadow
from asrsd._daemon.standby.handover import handover_op
from asrsd._daemon.standby.turn import LeaseTurn
from asrsd._journal.backup import back_up
from asrsd._journal.commit_loop import Listener
from asrsd._journal.engine import Engine
from asrsd._policy_host.loader import Choice, Kind, PluginError, available, configured, folders_of
from asrsd._policy_host.supervisor import PolicySupervisor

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
    """Copy the journal, the users and the site's files into one file, in the state folder's `backups`."""


def slow_op(
    arguments: type, changes: bool, policies: LivePolicies, work: Callable[[Any], Awaitable[object]]
) -> Op:
    """An op that is answered when its coroutine ends. The daemon goes on meanwhile."""

    async def run(given: object, finish: Finish) -> None:
        try:
            finish(await work(given), None)
        except (InputError, OperationError, OSError) as error:
            finish(
                None, Problem("policy_refused" if isinstance(error, PluginError) else "failed", str(error))
            )

    return Op(arguments, changes, later=lambda given, finish: policies.spawn(run(given, finish)))


def daemon_ops(
    engine: Engine, policies: LivePolicies, listeners: list[Listener], turn: LeaseTurn | None
) -> dict[str, Op]:
    def status(engine: Engine, query: views.Status) -> Json:
        names = {kind: supervisor.choice.name for kind, supervisor in policies.supervisors.items()}
        return {"policies": names} | views.status(engine, query) | (turn.fields() if turn else {})

    async def policy_list(_: PolicyList) -> Json:
        found = {
            kind: await asyncio.to_thread(available, kind, folders_of(supervisor.config))
            for kind, supervisor in policies.supervisors.items()
        }
        return {
            kind: _policy_fields(supervisor) | {"available": found[kind]}
            for kind, supervisor in policies.supervisors.items()
        }

    async def policy_set(order: PolicySet) -> Json:
        supervisor = policies.supervisors[order.kind]
        await supervisor.swap(_choice(supervisor, order.name, order.options))
        return _policy_fields(supervisor)

    async def policy_rollback(order: PolicyRollback) -> Json:
        await policies.supervisors[order.kind].roll_back()
        return _policy_fields(policies.supervisors[order.kind])

    async def backup(_: Backup) -> Json:
        made = await asyncio.to_thread(back_up, engine.config, engine.clock.time())
        return asdict(made) | {"path": str(made.path), "bytes": made.path.stat().st_size}

    return {
        "status": Op(views.Status, False, status),
        "load_news": Op(news.LoadNews, False, news.load_news),
        "stock_news": Op(news.StockNews, False, news.stock_news),
        "policy_list": slow_op(PolicyList, False, policies, policy_list),
        "policy_set": slow_op(PolicySet, True, policies, policy_set),
        "policy_rollback": slow_op(PolicyRollback, True, policies, policy_rollback),
        "backup": slow_op(Backup, True, policies, backup),
        "handover": handover_op(turn),
    } | _shadow_ops(Shadow(engine, policies, listeners), policies)


def _shadow_ops(shadow: Shadow, policies: LivePolicies) -> dict[str, Op]:
    async def start(order: ShadowStart) -> Json:
        candidates = {}
        for kind, supervisor in policies.supervisors.items():
            name, options = getattr(order, kind), getattr(order, f"{kind}_options")
            if name:
                candidates[kind] = _choice(supervisor, name, options)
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
        "shadow_start": slow_op(ShadowStart, True, policies, start),
        "shadow_status": Op(ShadowStatus, False, lambda engine, query: shadow.status()),
        "shadow_stop": slow_op(ShadowStop, True, policies, stop),
        "shadow_promote": slow_op(ShadowPromote, True, policies, promote),
    }


def _choice(supervisor: PolicySupervisor, name: str, options: Json | None) -> Choice:
    choice = configured(supervisor.config, supervisor.kind, name)
    return replace(choice, options=choice.options | (options or {}))


def _policy_fields(supervisor: PolicySupervisor) -> Json:
    return {
        "name": supervisor.choice.name,
        "options": supervisor.choice.options,
        "running": supervisor.active.identity.label if supervisor.active else None,
        "from_journal": supervisor.choice.source is not None,
        "faults": supervisor.fault_count,
        "last_fault": supervisor.last_fault,
        "earlier": [choice.name for choice in reversed(supervisor.earlier)],
    }
