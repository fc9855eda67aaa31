"""Virtual time, chance, and a network that loses, repeats and delays messages."""

import heapq
from collections import Counter
from collections.abc import Callable, Generator
from itertools import count
from random import Random
from typing import Any, TypeVar

from asrsd_sim._faults import delays_s

LATE_S = 8.0
_HOP_S = 0.002
_FIRST_DAY = 1_800_000_000.0

T = TypeVar("T")
Waits = Generator[float, None, T]
"""A process. It yields the seconds that it waits."""


class Violation(Exception):
    """An invariant does not hold."""


def require(holds: object, otherwise: str) -> None:
    if not holds:
        raise Violation(otherwise)


class World:
    """It is also the engine's clock."""

    def __init__(self, random: Random, trace: Callable[[str], None] | None = None) -> None:
        self.random, self.trace = random, trace
        self.now_s = 0.0
        self.wall_offset_s = _FIRST_DAY
        self.calm = False
        """Set when the faults stop."""
        self.trouble = 0.0
        """The share of messages that are lost, repeated or late."""
        self.counts: Counter[str] = Counter()
        self._agenda: list[tuple[float, int, Callable[..., object], tuple[Any, ...]]] = []
        self._order = count()

    def time(self) -> float:
        return self.now_s + self.wall_offset_s

    def monotonic(self) -> float:
        return self.now_s

    def chance(self, share: float) -> bool:
        """Whether something goes wrong this time."""
        return not self.calm and self.random.random() < share

    def happened(self, kind: str, detail: object = "") -> None:
        self.counts[kind] += 1
        self.say(kind, detail)

    def say(self, kind: str, detail: object) -> None:
        if self.trace:
            self.trace(f"{self.now_s:9.3f} {kind} {detail.decode() if isinstance(detail, bytes) else detail}")

    def after(self, delay_s: float, act: Callable[..., object], *arguments: object) -> None:
        heapq.heappush(self._agenda, (self.now_s + delay_s, next(self._order), act, arguments))

    def forget_agenda(self) -> None:
        self._agenda.clear()

    def start(self, process: Waits[None]) -> None:
        if (delay_s := next(process, None)) is not None:
            self.after(delay_s, self.start, process)

    def send(self, deliver: Callable[..., object], *arguments: object, noisy: bool = False) -> None:
        delays = delays_s(self.random, 0.0 if self.calm else 0.5 if noisy else self.trouble, LATE_S)
        if delays != (0.0,):
            self.counts["message trouble"] += 1
        for delay_s in delays:
            self.after(_HOP_S + delay_s, deliver, *arguments)

    def run_for(self, seconds: float) -> None:
        agenda, until_s = self._agenda, self.now_s + seconds
        while agenda and agenda[0][0] <= until_s:
            self.now_s, _, act, arguments = heapq.heappop(agenda)
            act(*arguments)
        self.now_s = until_s
