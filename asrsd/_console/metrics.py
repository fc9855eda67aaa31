"""`/metrics`. Counters follow the journal; gauges are read from the live state at each scrape."""

import asyncio
from collections import Counter as Tally
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from prometheus_client import (
    CollectorRegistry,
    Counter,
    Histogram,
    ProcessCollector,
    disable_created_metrics,
    generate_latest,
)
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from asrsd._console import conveyors
from asrsd._console.activity import Activity
from asrsd._core.controller.effects import Effects
from asrsd._core.controller.inputs import Input
from asrsd._core.model.advice import BatchPlan
from asrsd._core.model.alarms import AlarmCode
from asrsd._core.model.event import FINAL
from asrsd._daemon.control import views
from asrsd._daemon.daemon import Daemon
from asrsd._journal.engine import VERSION

if TYPE_CHECKING:
    from asrsd._daemon.standby.node import Node

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_WAITS_S = (1, 5, 15, 30, 60, 120, 300, 600, 1200, 1800, 3600, 7200, 14400)
_JOBS = ("store", "retrieve", "move")
_CRANE_STATES = ("idle", "busy", "paused", "held", "manual", "fault", "offline")

SERIES = {
    "requests_total": ("type status", "Requests that have ended, except messages answered `invalid`."),
    "request_wait_seconds": ("type", "A histogram of the time from acceptance to completion."),
    "open_requests": ("", "Accepted requests that have not ended."),
    "open_requests_limit": ("", "The site file's `limits.backlog`."),
    "oldest_request_seconds": ("", "The age of the oldest open request."),
    "crane_state": ("crane state", f"1 for the state that a crane is in: {', '.join(_CRANE_STATES)}."),
    "crane_in_service": ("crane", "1 if a crane can be given work."),
    "fork_in_service": (
        "crane fork",
        "For a crane with several forks: 0 if that one is paused or has failed.",
    ),
    "waiting_jobs": ("crane", "Jobs in a crane's queues."),
    "commands_total": ("crane", "Cycles given to a crane."),
    "fallbacks_total": ("crane", "Cycles in which the fallback stood in for a policy."),
    "slots": ("crane", "All slots of a crane's aisles."),
    "free_slots": ("crane", "Slots that can take a load now."),
    "conveyor_online": ("conveyor", "1 while a conveyor's PLC reports."),
    "conveyor_pallets": ("conveyor", "Pallets on a conveyor, without those that wait for a crane's fork."),
    "conveyor_pallets_in_doubt": ("conveyor", "Those of them that may be another than the record says."),
    "conveyor_stopped_segments": ("conveyor", "Segments that a PLC reports as out of service."),
    "conveyor_closed_ways": ("conveyor", "Segments and stations that an operator has closed."),
    "blocked_slots": ("", "Slots that are blocked."),
    "loads": ("", "Loads in the site, without those that are missing."),
    "missing_loads": ("", "Loads that are on record, but were not found."),
    "alarms": ("code", "Alarms that stand."),
    "alarms_raised_total": ("code", "Alarms that were raised, or whose message changed, except `disk_full`."),
    "policy_up": ("kind policy", "0 while the fallback serves in a policy's place."),
    "policy_faults_total": ("kind", "Errors and time-outs of policies."),
    "plans_total": ("crane proven", "Cycles that were taken from a batch's plan."),
    "plan_jobs": ("crane", "Jobs in the last batch that was planned for a crane."),
    "plan_cost_seconds": ("crane", "The travel plus prices of a crane's last plan."),
    "plan_bound_seconds": ("crane", "The least that any plan for a crane's last batch can cost."),
    "plan_proven": ("crane", "1 if a crane's last plan is proven optimal."),
    "broker_connected": ("", "1 while the MQTT broker is connected."),
    "journal_writable": ("", "0 while nothing can be saved."),
    "draining": ("", "1 while new work is turned away by an operator's order."),
    "loop_lag_seconds": (
        "",
        "The time since the control loop or the journal last moved, normally under 0.1.",
    ),
    "active": ("name", "With a standby: 1 on the active daemon, and 0 on the others. `name` is its own."),
    "database_connected": ("", "With a standby: 1 while the database answers."),
    "log_batch": ("", "With a standby: the last batch of the shared log that this daemon's journal has."),
    "standbys_ready": ("", "On the active daemon: how many standbys fit and could take over now."),
    "info": ("site version", "Always 1. Its labels are the site and asrsd's version."),
}
"""The labels and the meaning of each series, by its name after `asrsd_`. The manual is made from this."""


class Metrics(Collector):
    def __init__(self, daemon: Daemon, activity: Activity) -> None:
        self._daemon, self._activity = daemon, activity
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._registry = registry = CollectorRegistry()

        self._ended = Counter(**_described("requests_total"), registry=registry)
        self._commands = Counter(**_described("commands_total"), registry=registry)
        self._fallbacks = Counter(**_described("fallbacks_total"), registry=registry)
        self._plans = Counter(**_described("plans_total"), registry=registry)
        self._last_plans: dict[str, BatchPlan] = {}
        self._raised = Counter(**_described("alarms_raised_total"), registry=registry)
        self._waits = Histogram(**_described("request_wait_seconds"), buckets=_WAITS_S, registry=registry)
        self._start_at_zero()
        ProcessCollector(namespace="asrsd", registry=registry)
        registry.register(self)

    def _start_at_zero(self) -> None:
        """Prometheus sees no increase in a series that first appears at 1."""
        for kind in _JOBS:
            self._waits.labels(kind)
            for status in sorted(FINAL):
                self._ended.labels(kind, status)
        for crane in self._daemon.engine.site.cranes:
            self._commands.labels(crane)
            self._fallbacks.labels(crane)
            for proven in ("true", "false"):
                self._plans.labels(crane, proven)
        for code in AlarmCode:
            self._raised.labels(code.value)

    def hear(self, _: Input, effects: Effects) -> None:
        for event in effects.events:
            if (wait_s := self._activity.hear(event)) is not None:
                self._waits.labels(event.type).observe(wait_s)
            if event.status in FINAL:
                self._ended.labels(event.type, event.status).inc()
        for decision in effects.decisions:
            self._commands.labels(decision.command.crane).inc()
            if decision.fallback:
                self._fallbacks.labels(decision.command.crane).inc()
            elif plan := decision.advice and decision.advice.batch:
                self._plans.labels(decision.command.crane, "true" if plan.proven else "false").inc()
                self._last_plans[decision.command.crane] = plan
        for alarm, raised in effects.alarms:
            if raised:
                self._raised.labels(alarm.code.value).inc()

    async def text(self) -> bytes:
        """Writing the series out is the slow part, so the event loop gets a turn after each family."""
        parts = []
        for each in list(self._registry.collect()):
            await asyncio.sleep(0)
            parts.append(generate_latest(_Collected(each)))
        return b"".join(parts)

    def collect(self) -> Iterator[Metric]:
        yield from self._of_daemon()
        yield from self._of_cranes()
        yield from self._of_conveyors()
        yield from self._of_policies()

    def _of_daemon(self) -> Iterator[Metric]:
        daemon, engine = self._daemon, self._daemon.engine
        state = engine.state
        yield family("info", [(engine.site.name, VERSION, 1)])
        for name, value in (
            ("broker_connected", daemon.ready.is_set()),
            ("journal_writable", not engine.disk_alarm),
            ("loop_lag_seconds", daemon.lag_s),
            ("draining", state.header.draining),
            ("loads", views.loads_present(state)),
            ("missing_loads", views.loads_missing(state)),
            ("open_requests", len(state.tasks)),
            ("open_requests_limit", engine.site.backlog),
            ("oldest_request_seconds", self._activity.oldest_s),
            ("blocked_slots", len(state.blocks_on)),
        ):
            yield family(name, [(value,)])
        if turn := daemon.turn:
            yield from of_node(turn.node)
            yield family("standbys_ready", [(sum(each.state == "ready" for each in turn.standbys()),)])
        standing = Tally(alarm.code for alarm in views.standing_alarms(engine))
        yield family("alarms", [(code.value, standing[code]) for code in AlarmCode])

    def _of_cranes(self) -> Iterator[Metric]:
        engine = self._daemon.engine
        cranes = {name: views.crane_fields(engine, engine.state.cranes[name]) for name in engine.site.cranes}
        states = [(name, word, c["state"] == word) for name, c in cranes.items() for word in _CRANE_STATES]
        yield family("crane_state", states)
        yield family(
            "crane_in_service",
            [(name, engine.state.in_service(engine.state.cranes[name])) for name in cranes],
        )
        forks = [(name, *each) for name, c in cranes.items() for each in enumerate(c.get("forks", ()), 1)]
        yield family("fork_in_service", [(name, str(n), fork["in_service"]) for name, n, fork in forks])
        for name, key in (("waiting_jobs", "waiting"), ("free_slots", "free_slots"), ("slots", "slots")):
            yield family(name, [(crane, fields[key]) for crane, fields in cranes.items()])

    def _of_conveyors(self) -> Iterator[Metric]:
        state = self._daemon.engine.state
        network, riding = state.site.network, conveyors.riding(state)
        plcs = [(name, state.records.plcs[name]) for name in network.points_of]
        yield family("conveyor_online", [(name, plc.online) for name, plc in plcs])
        yield family("conveyor_stopped_segments", [(name, len(plc.stopped)) for name, plc in plcs])
        yield family("conveyor_closed_ways", [(name, len(plc.closed)) for name, plc in plcs])
        for series, pallets in (
            ("conveyor_pallets", riding),
            ("conveyor_pallets_in_doubt", [pallet for pallet in riding if pallet.order.doubtful]),
        ):
            counts = Tally(network.plc_of[state.place_of(pallet)] for pallet in pallets)
            yield family(series, [(name, counts[name]) for name, _ in plcs])

    def _of_policies(self) -> Iterator[Metric]:
        kinds = self._daemon.policies.supervisors.items()
        yield family("policy_up", [(kind, each.choice.name, each.active is not None) for kind, each in kinds])
        yield family("policy_faults_total", [(kind, each.fault_count) for kind, each in kinds])
        for name, field in (
            ("plan_jobs", "jobs"),
            ("plan_cost_seconds", "cost_s"),
            ("plan_bound_seconds", "bound_s"),
            ("plan_proven", "proven"),
        ):
            yield family(name, [(crane, getattr(plan, field)) for crane, plan in self._last_plans.items()])


def of_node(node: "Node") -> Iterator[Metric]:
    yield family("active", [(node.me.name, node.turn is not None)])
    yield family("database_connected", [(node.has_database,)])
    yield family("log_batch", [(node.copy.progress.number,)])


@dataclass
class _Collected(Collector):
    family: Metric

    def collect(self) -> list[Metric]:
        return [self.family]


def _described(name: str) -> dict[str, Any]:
    labels, text = SERIES[name]
    return {"name": f"asrsd_{name}", "documentation": text, "labelnames": labels.split()}


def family(name: str, rows: Iterable[tuple[Any, ...]]) -> Metric:
    """Each row has the labels' values, and then the series' own."""
    labels, text = SERIES[name]
    kind = CounterMetricFamily if name.endswith("_total") else GaugeMetricFamily
    found = kind(f"asrsd_{name}", text, labels=labels.split())
    for *values, value in rows:
        found.add_metric(values, value)
    return found
