"""All cranes wait for the same two workers, so one crane's long batch must not hold up the others."""

import math

from asrsd._core.model.advice import CycleAnswer, CycleQuestion

SHORT = 16
"""Stores on one conveyor, or retrievals. A router that prices no more is always shown everything."""
SHARE = 0.1
"""Of the time, which longer batches may take."""


class LongBatches:
    """Lets one long batch through at a time, with a rest after it. Meanwhile the others are cut short."""

    def __init__(self) -> None:
        self._open: tuple[str, int, float] | None = None
        """The crane and number of the question that has been let through, and when."""
        self._rest_until_s = -math.inf
        self._cut: set[tuple[str, int]] = set()

    def admit(self, question: CycleQuestion, stores_ahead: int, now_s: float) -> None:
        """Call this before the policies see the question, which it may shorten."""
        longest = max([len(question.retrievals), *map(len, question.conveyors)])
        if min(stores_ahead, longest) <= SHORT:
            return
        if self._open or now_s < self._rest_until_s:
            question.retrievals = question.retrievals[:SHORT]
            question.conveyors = [conveyor[:SHORT] for conveyor in question.conveyors]
            self._cut.add((question.crane, question.number))
        else:
            self._open = question.crane, question.number, now_s

    def answered(self, answer: CycleAnswer, now_s: float) -> None:
        key = answer.crane, answer.number
        if key in self._cut:
            self._cut.remove(key)
            note = f"the policies were busy, so they saw only the first {SHORT} jobs of each queue"
            answer.notes["routing"] = "; ".join(filter(None, [answer.notes.get("routing"), note]))
            answer.busy = True
        elif self._open and self._open[:2] == key:
            asked_s, self._open = self._open[2], None
            self._rest_until_s = asked_s + (now_s - asked_s) / SHARE
