"""Throughput and waits over the last hour. It is kept in memory, and starts afresh with the daemon."""

import asyncio
from array import array
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np

from asrsd._core.model.event import FINAL, Event
from asrsd._journal.engine import Engine

SAMPLE_S = 5
BARS = 30
_SAMPLES_KEPT = 3600 // SAMPLE_S


@dataclass(slots=True)
class _Sample:
    waits_s: "array[float]" = field(default_factory=lambda: array("d"))
    open_requests: int = 0


class Activity:
    def __init__(self, engine: Engine) -> None:
        self._engine = engine
        tasks = sorted(engine.state.tasks.values(), key=lambda task: task.seq)
        self.accepted_at = {task.request.id: task.accepted_at for task in tasks}
        """The open requests, oldest first."""
        self._samples: deque[_Sample] = deque(maxlen=_SAMPLES_KEPT)
        self._filling = _Sample()
        self._trend: dict[str, Any] | None = None

    def hear(self, event: Event) -> float | None:
        """Gives the wait of a store, retrieval or move that has completed."""
        if event.status == "accepted":
            self.accepted_at[event.request] = event.time
        elif event.status in FINAL:
            accepted_at = self.accepted_at.pop(event.request, None)
            if event.status == "completed" and event.type in ("store", "retrieve", "move"):
                wait_s = 0.0 if accepted_at is None else max(0.0, event.time - accepted_at)
                self._filling.waits_s.append(wait_s)
                return wait_s
        return None

    @property
    def oldest_s(self) -> float:
        """How long the oldest open request has waited."""
        now = self._engine.clock.time()
        return max(0.0, now - next(iter(self.accepted_at.values()), now))

    async def keep_sampling(self) -> NoReturn:
        while True:
            await asyncio.sleep(SAMPLE_S)
            self.sample()

    def sample(self) -> None:
        self._filling.open_requests = len(self.accepted_at)
        self._samples.append(self._filling)
        self._filling, self._trend = _Sample(), None

    def trend(self) -> dict[str, Any]:
        """Up to `BARS` bars, oldest first. They widen as the first hour fills."""
        if self._trend is None:
            samples = list(self._samples)
            width = max(1, -(-len(samples) // BARS))
            bars = [samples[end - width : end] for end in range(len(samples), width - 1, -width)][::-1]
            self._trend = _figures(samples) | {"bars": [_figures(bar) for bar in bars], "bars_at_most": BARS}
        return self._trend


def _figures(samples: list[_Sample]) -> dict[str, Any]:
    waits_s, span_s = _joined(sample.waits_s for sample in samples), len(samples) * SAMPLE_S
    # The nearest rank, which is always a wait that some request had.
    rank = -(-len(waits_s) * 95 // 100) - 1
    return {
        "span_s": span_s,
        "per_hour": len(waits_s) * 3600 / span_s if span_s else None,
        "open_requests": max((sample.open_requests for sample in samples), default=0),
        "mean_s": float(waits_s.mean()) if len(waits_s) else None,
        "p95_s": float(np.partition(waits_s, rank)[rank]) if len(waits_s) else None,
    }


def _joined(arrays: Iterable["array[float]"]) -> Any:
    return np.frombuffer(b"".join(arrays))
