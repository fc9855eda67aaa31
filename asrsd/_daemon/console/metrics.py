"""`/metrics`. Counters follow the journal; gauges are read from the live state at each scrape."""

import asyncio
from collections import Counter as Tally
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any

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

from asrsd._core.controller.effects import Effects
from asrsd._core.controller.inputs import Input
from asrsd._core.model.advice import BatchPlan
from asrsd._core.model.alarms import AlarmCode
from asrsd._core.model.event import FINAL
from asrsd._daemon.console.activity import Activity
from asrsd._daemon.control import views
from asrsd._daemon.daemon import Daemon
from asrsd._journal.engine import VERSION

CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_WAITS_S = (1, 5, 15, 30, 60, 120, 300, 600, 1200, 1800, 3600, 7200, 14400)
_JOBS = ("store", "retrieve", "move")
_CRANE_STATES = ("idle", "busy", "paused", "held", "manual", "fault", "offline")


class Metrics(Collector):
    def __init__(self, daemon: Daemon, activity: Activity) -> None:
        self._daemon, self._activity = daemon, activity
        disable_created_metrics()  # type: ignore[no-untyped-call]
        self._registry = registry = CollectorRegistry()

        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(f"asrsd_{name}", text, labels, registry=registry)

        self._ended = counter("requests", "Requests that have ended.", "type", "status")
        self._commands = counter("commands", "Cycles given to a crane.", "crane")
        self._fallbacks = counter("fallbacks", "Cycles in which the fallback stood in for a policy.", "crane")
        self._plans = counter("plans", "Cycles that were taken from a batch's plan.", "crane", "proven")
        self._last_plans: dict[str, BatchPlan] = {}
        self._raised = counter("alarms_raised", "Alarms that were raised, or whose message changed.", "code")
        self._waits = Histogram(
            "asrsd_request_wait_seconds",
            "From acceptance to completion.",
            ["type"],
            buckets=_WAITS_S,
            registry=registry,
        )
        self._start_at_zero()
        ProcessCollector(namespace="asrsd", registry=registry)
        registry.register(self)

    def _start_at_zero(self) -> None:
        """Prometheus sees no increase in a series that first appears at 1."""
        for kind in _JOBS:
            self._waits.labels(kind)
            for status in sorted(FINAL):
                self._ended.labels(kind, status)
        for crane in self._daemon.engine.site.aisles:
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
        for family in list(self._registry.collect()):
            await asyncio.sleep(0)
            parts.append(generate_latest(_Collected(family)))
        return b"".join(parts)

    def collect(self) -> Iterator[Metric]:
        yield from self._of_daemon()
        yield from self._of_cranes()
        yield from self._of_policies()

    def _of_daemon(self) -> Iterator[Metric]:
        daemon, engine = self._daemon, self._daemon.engine
        state = engine.state
        yield _gauges(
            "info", "The site and asrsd's version.", "site version", [(engine.site.name, VERSION, 1)]
        )
        for name, text, value in (
            ("broker_connected", "1 while the MQTT broker is connected.", daemon.ready.is_set()),
            ("journal_writable", "0 while nothing can be saved.", not engine.disk_alarm),
            ("loop_lag_seconds", "Time since the control loop or the journal last moved.", daemon.lag_s),
            ("draining", "1 while new work is turned away by an operator's order.", state.header.draining),
            ("loads", "Loads on record.", len(state.index.pallet_of)),
            ("open_requests", "Accepted requests that have not ended.", len(state.tasks)),
            ("open_requests_limit", "The site file's limits.backlog.", engine.site.backlog),
            ("oldest_request_seconds", "Age of the oldest open request.", self._activity.oldest_s),
            ("blocked_slots", "Slots that are blocked.", len(state.records.blocks)),
        ):
            yield GaugeMetricFamily(f"asrsd_{name}", text, value)
        standing = Tally(alarm.code for alarm in views.standing_alarms(engine))
        yield _gauges(
            "alarms", "Standing alarms.", "code", [(code.value, standing[code]) for code in AlarmCode]
        )

    def _of_cranes(self) -> Iterator[Metric]:
        engine = self._daemon.engine
        cranes = {name: views.crane_fields(engine, engine.state.cranes[name]) for name in engine.site.aisles}
        states = [(name, word, c["state"] == word) for name, c in cranes.items() for word in _CRANE_STATES]
        yield _gauges("crane_state", "1 for the state that a crane is in.", "crane state", states)
        serving = [(name, engine.state.in_service(name)) for name in cranes]
        yield _gauges("crane_in_service", "1 if a crane can be given work.", "crane", serving)
        for name, text, key in (
            ("waiting_jobs", "Jobs in a crane's queues.", "waiting"),
            ("free_slots", "Slots that are not occupied, reserved or blocked.", "free_slots"),
            ("slots", "All slots of a crane's aisle.", "slots"),
        ):
            yield _gauges(name, text, "crane", [(crane, fields[key]) for crane, fields in cranes.items()])

    def _of_policies(self) -> Iterator[Metric]:
        supervisors = self._daemon.policies.supervisors
        serving = [
            (kind, supervisor.choice.name, supervisor.active is not None)
            for kind, supervisor in supervisors.items()
        ]
        yield _gauges("policy_up", "0 while the fallback serves in a policy's place.", "kind policy", serving)
        faults = CounterMetricFamily(
            "asrsd_policy_faults", "Errors and time-outs of policies.", labels=["kind"]
        )
        for kind, supervisor in supervisors.items():
            faults.add_metric([kind], supervisor.fault_count)
        yield faults
        for name, text, field in (
            ("plan_jobs", "Jobs in the last batch that was planned for a crane.", "jobs"),
            ("plan_cost_seconds", "That plan's travel plus prices.", "cost_s"),
            ("plan_bound_seconds", "The least that any plan for that batch can cost.", "bound_s"),
            ("plan_proven", "1 if that plan is proven optimal.", "proven"),
        ):
            rows = [(crane, getattr(plan, field)) for crane, plan in self._last_plans.items()]
            yield _gauges(name, text, "crane", rows)


@dataclass
class _Collected(Collector):
    family: Metric

    def collect(self) -> list[Metric]:
        return [self.family]


def _gauges(name: str, text: str, labels: str, rows: Iterable[tuple[Any, ...]]) -> Metric:
    """Each row has the labels' values, and then the gauge's."""
    family = GaugeMetricFamily(f"asrsd_{name}", text, labels=labels.split())
    for *values, value in rows:
        family.add_metric(values, value)
    return family
