"""Which of a crane's jobs are the most urgent.

Urgency is, in this order: being the oldest job and overtaken too often, priority, and a deadline at risk.
If one kind of job is more urgent than the other, the cycle must include it. A policy therefore cannot starve
or delay anything.
"""

import heapq
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import islice, takewhile
from operator import attrgetter
from typing import Any

from asrsd._core.controller.state.index import longest_cycle_s
from asrsd._core.controller.state.jobs import JobQueue, Shortlist
from asrsd._core.controller.state.state import State
from asrsd._core.model.advice import Job

MAX_LISTED = 500
_NO_JOBS = JobQueue()
_SEQ = attrgetter("seq")
_Urgency = tuple[bool, int, bool]


@dataclass(slots=True)
class Candidates:
    """The jobs of one kind that could go next. They may be many, so they are read only as far as need be."""

    queue: JobQueue = _NO_JOBS
    extra: Sequence[Job] = ()
    """These take the place of any in the queue for the same pallet."""
    can_go: Callable[[Job], bool] | None = None

    def oldest_first(self) -> list[Job]:
        if not self.extra and not self.can_go:
            return self.queue.values[:MAX_LISTED]
        return list(islice(self._in_order(self.queue, self.extra, _SEQ), MAX_LISTED))

    def most_urgent(self, starved: Job | None, risk: float | None) -> tuple[list[Job], _Urgency]:
        ranked = self._in_order(self.queue.by_priority(), self.extra, lambda job: (-job.priority, job.seq))
        if (top := next(ranked, None)) is None:
            return [], (False, 0, False)
        if starved and starved is next(self._in_order(self.queue, self.extra, _SEQ)):
            return [starved], (True, 0, False)
        if risk is not None:
            timed = [job for job in self.extra if job.deadline is not None]
            soonest = self._in_order(self.queue.timed, timed, lambda job: (job.deadline, job.seq))
            for job in takewhile(lambda job: (job.deadline or 0.0) <= risk, soonest):
                if job.priority == top.priority:
                    return [job], (False, top.priority, True)
        equals = takewhile(lambda job: job.priority == top.priority, ranked)
        return [top, *islice(equals, MAX_LISTED - 1)], (False, top.priority, False)

    def _in_order(
        self, jobs: Iterable[Job], extra: Sequence[Job], key: Callable[[Job], Any]
    ) -> Iterator[Job]:
        if self.extra:
            replaced = {job.id for job in self.extra}
            jobs = heapq.merge(
                (job for job in jobs if job.id not in replaced), sorted(extra, key=key), key=key
            )
        return filter(self.can_go, jobs)


def narrow(state: State, aisle: str, found: Shortlist, retrievals: Candidates, moves: Candidates) -> None:
    """Fill in the list's retrievals and its move, and keep only the most urgent of each kind."""
    found.retrievals, moving = retrievals.oldest_first(), moves.oldest_first() if moves.queue.values else []
    firsts = found.stores[:1] + found.retrievals[:1] + moving[:1]
    if not firsts:
        return
    oldest = min(firsts, key=_SEQ) if firsts[1:] else firsts[0]
    found.oldest, overtaken = oldest.id, state.pallets[oldest.id].overtaken
    starved = oldest if overtaken and overtaken >= state.site.max_overtakes else None
    if not starved and not state.index.jobs[aisle].pressing:
        found.move = oldest if moving and moving[0] is oldest else None
        return
    risk = _deadline_at_risk(state, aisle)
    kinds = [each.most_urgent(starved, risk) for each in (Candidates(extra=found.stores), retrievals, moves)]
    (found.stores, storing), (found.retrievals, retrieving), (moving, _) = kinds
    urgency = max(urgency for jobs, urgency in kinds if jobs)
    lead = min((jobs[0] for jobs, own in kinds if jobs and own == urgency), key=_SEQ)
    if moving and lead is moving[0]:
        found.move = lead
    elif found.stores and found.retrievals and storing != retrieving:
        found.must = "store" if storing > retrieving else "retrieve"
    if urgency[0]:
        found.reason = f"{lead.id} had been overtaken {overtaken} times"
    elif urgency[2]:
        found.reason = f"the deadline of {lead.id} was at risk"
    elif urgency[1]:
        found.reason = f"{lead.id} had priority {lead.priority}"


def _deadline_at_risk(state: State, aisle: str) -> float | None:
    """The latest deadline that might be missed if one other cycle went first, at the longest cycle time."""
    deadlines, cycle_s = state.index.jobs[aisle].deadlines.values, longest_cycle_s(state.site.aisles[aisle])
    count = len(deadlines)
    while (
        count
        and (within := bisect_left(deadlines, state.header.now + (count + 1) * cycle_s, hi=count)) < count
    ):
        count = within
    return deadlines[count - 1] if count else None
