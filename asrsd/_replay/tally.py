"""What a replay adds up."""

from array import array
from collections import Counter
from dataclasses import dataclass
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
    completed: int
    rejected: int
    failed: int
    cancelled: int
    unfinished: int
    travel_s: float
    """Of all cranes, without fork time."""
    single_cycles: int
    dual_cycles: int
    peak_slots: int
    wait_s: dict[str, float]
    """From request to completion, over stores, retrievals and moves: mean, p95 and max."""
    late: int
    """Completed after their deadline."""
    crane_use: float
    """The share of the time that the mean crane was moving or forking."""
    fallbacks: int
    problems: dict[str, dict[str, Any]]
    """For each code of a rejection or failure: its count, and the first message."""
    policy_fault: str | None
    """The first error that a policy made."""


class Tally(Observer):
    def __init__(self) -> None:
        self.ends: Counter[str] = Counter()
        self.cycles: Counter[int] = Counter()
        self.problems: dict[str, dict[str, Any]] = {}
        self.late = 0
        self._waits_s = array("d")

    def ended(self, request: Request, sent_s: float, event: Event) -> None:
        self.ends[event.status] += 1
        if event.error:
            first = {"count": 0, "first": f"request {request.id}: {event.error.message}"}
            self.problems.setdefault(event.error.code, first)["count"] += 1
        elif event.status == "completed" and request.type in ("store", "retrieve", "move"):
            self._waits_s.append(event.time - sent_s)
            self.late += request.deadline is not None and event.time > request.deadline

    def commanded(self, time_s: float, command: Command) -> None:
        self.cycles[[step.do for step in command.steps].count("drop")] += 1

    def wait_s(self) -> dict[str, float]:
        waits = np.array(self._waits_s or [0.0])
        figures = {"mean": waits.mean(), "p95": np.percentile(waits, 95), "max": waits.max()}
        return {name: round(float(value), 3) for name, value in figures.items()}
