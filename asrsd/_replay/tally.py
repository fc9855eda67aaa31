"""What a replay adds up."""

from array import array
from collections import Counter
from collections.abc import Container
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from asrsd._core.model.crane import Command
from asrsd._core.model.event import Event
from asrsd._core.model.request import Request


class Observer:
    """Hears a replay as it runs. Times are on the stream's clock."""

    def ended(self, request: Request, sent_s: float, event: Event) -> None:
        """A request has had its final event."""

    def commanded(self, time_s: float, command: Command) -> None:
        """A crane was given a command."""


@dataclass(frozen=True)
class Result:
    requests: int
    """The sum of `completed`, `rejected`, `failed`, `cancelled` and `unfinished`."""
    completed: int
    rejected: int
    failed: int
    cancelled: int
    unfinished: int
    travel_s: float
    """All cranes' travel, without fork time."""
    single_cycles: int
    """Commands that served one load."""
    dual_cycles: int
    """Commands that served two loads or more."""
    peak_slots: int
    """The most slots in use at once."""
    wait_s: dict[str, float]
    """The `mean`, `p95` and `max` from request to completion, over stores, retrievals and moves."""
    late: int
    """Requests that were completed after their `deadline`."""
    crane_use: float
    """The share of the time that the mean crane was moving or forking."""
    fallbacks: int
    """Decisions that the plain rules took for a failing policy."""
    problems: dict[str, dict[str, Any]]
    """For each code of a rejection or failure: its `count`, and the `first` message."""
    policy_fault: str | None
    """The first error that a policy made."""
    relocations: int
    """Moves from slot to slot: to clear a lane, to stage a load, or as the log recorded."""
    crane_s: float
    """Travel and fork time of all cranes."""
    retrieval_wait_s: dict[str, float]
    """The same as `wait_s`, for retrievals alone."""
    notes: list[str] = field(default_factory=list)
    """All that was assumed or left out."""
    span_s: float = 0.0
    """From the first request to the last outcome."""
    stations: dict[str, dict[str, float]] = field(default_factory=dict)
    """For each station of a conveyor: its `visits`, and the share of `span_s` that they kept it `busy`, at
    `work_s` each."""


class Tally(Observer):
    def __init__(self, stations: Container[str]) -> None:
        self._stations = stations
        self.ends: Counter[str] = Counter()
        self.cycles: Counter[int] = Counter()
        self.problems: dict[str, dict[str, Any]] = {}
        self.late = 0
        self.slot_to_slot = 0
        self.last_end_s: float | None = None
        self._waits_s = {kind: array("d") for kind in ("store", "retrieve", "move")}

    def ended(self, request: Request, sent_s: float, event: Event) -> None:
        self.ends[event.status] += 1
        self.last_end_s = event.time
        if event.error:
            first = {"count": 0, "first": f"request {request.id}: {event.error.message}"}
            self.problems.setdefault(event.error.code, first)["count"] += 1
        elif event.status == "completed" and request.type in self._waits_s:
            self._waits_s[request.type].append(event.time - sent_s)
            self.late += request.deadline is not None and event.time > request.deadline

    def commanded(self, time_s: float, command: Command) -> None:
        """A relocation on the way does not make a cycle dual, since no request is served by it."""
        drops, relocations, from_slot = 0, 0, {}
        for step in command.steps:
            if step.do == "pick":
                from_slot[step.fork] = step.at not in self._stations
            elif step.do == "drop":
                drops += 1
                relocations += from_slot.get(step.fork, False) and step.at not in self._stations
        self.slot_to_slot += relocations
        self.cycles[2 if drops - relocations > 1 else min(drops, 1)] += 1

    @property
    def moves(self) -> int:
        """The completed requests of that type."""
        return len(self._waits_s["move"])

    def wait_s(self, *kinds: str) -> dict[str, float]:
        waits = np.concatenate([self._waits_s[kind] for kind in kinds or self._waits_s])
        waits = waits if len(waits) else np.zeros(1)
        figures = {"mean": waits.mean(), "p95": np.percentile(waits, 95), "max": waits.max()}
        return {name: round(float(value), 3) for name, value in figures.items()}
