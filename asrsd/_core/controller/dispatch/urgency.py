"""Which of a crane's jobs are the most urgent.

Urgency is, in this order: being the oldest job and overtaken too often, priority, and a deadline at risk.
If one kind of job is more urgent than the other, the cycle must include it. A policy therefore cannot starve
or delay anything.
"""

import heapq
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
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


def narrow(state: State, found: Shortlist, retrievals: Candidates, moves: Candidates) -> None:
    """Fill in the list's retrievals and its move, and keep only the most urgent of each kind."""
    aisle = found.aisle
    found.retrievals, moving = retrievals.oldest_first(), moves.oldest_first() if moves.queue.values else []
    firsts = found.stores[:1] + found.retrievals[:1] + moving[:1]
    if not firsts:
        return
    oldest = min(firsts, key=_SEQ) if firsts[1:] else firsts[0]
    found.oldest, overtaken = oldest.id, state.pallets[oldest.id].overtaken
    starved, found.lead = oldest if overtaken and overtaken >= state.site.max_overtakes else None, oldest
    if not starved and not state.index.jobs[aisle].pressing:
        found.move = oldest if moving and moving[0] is oldest else None
        return
    risk = _deadline_at_risk(state, aisle)
    kinds = [each.most_urgent(starved, risk) for each in (Candidates(extra=found.stores), retrievals, moves)]
    (found.stores, storing), (found.retrievals, retrieving), (moving, _) = kinds
    urgency = max(urgency for jobs, urgency in kinds if jobs)
    lead = min((jobs[0] for jobs, own in kinds if jobs and own == urgency), key=_SEQ)
    found.lead, found.urgency = lead, urgency
    if 0 < len(found.retrievals) < len(found.forks):
        found.next_up = _next_up(found, retrievals, risk)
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


def _next_up(found: Shortlist, retrievals: Candidates, risk: float | None) -> list[list[Job]]:
    taken, tiers, can_go = {job.id for job in found.retrievals}, [], retrievals.can_go
    others = replace(retrievals, can_go=lambda job: job.id not in taken and (can_go is None or can_go(job)))
    while len(taken) < len(found.forks) and (tier := others.most_urgent(None, risk)[0]):
        tiers.append(tier)
        taken.update(job.id for job in tier)
    return tiers


def _deadline_at_risk(state: State, aisle: str) -> float | None:
    """The latest deadline that might be missed if one other cycle went first, at the longest cycle time."""
    site = state.site
    queues = [state.index.jobs[each.name].deadlines.values for each in site.cranes[site.crane_of[aisle]]]
    counts, cycle_s = [len(deadlines) for deadlines in queues], longest_cycle_s(site.aisles[aisle])
    while count := sum(counts):
        horizon = state.header.now + (count + 1) * cycle_s
        counts = [bisect_left(deadlines, horizon, hi=n) for deadlines, n in zip(queues, counts, strict=True)]
        if sum(counts) == count:
            return max(deadlines[n - 1] for deadlines, n in zip(queues, counts, strict=True) if n)
    return None


def choose_aisle(state: State, here: str, lists: list[Shortlist]) -> Shortlist:
    """A crane finishes the work of its aisle, unless another's is more urgent. Then it takes the oldest."""

    def first(found: Shortlist) -> tuple[int, str]:
        names = filter(None, (found.oldest, found.alone.id if found.alone else None))
        return min((job.seq if (job := state.index.job_of(state.pallets[n])) else 0, n) for n in names)

    oldest = min(lists, key=first)
    name = first(oldest)[1]
    overtaken = state.pallets[name].overtaken

    def rank(found: Shortlist) -> tuple[object, ...]:
        starved = found is oldest and overtaken and overtaken >= state.site.max_overtakes
        deadline = found.lead.deadline or 0.0 if found.lead and found.urgency[2] else 0.0
        return bool(starved), *found.urgency[1:], -deadline, found.aisle == here, -first(found)[0]

    chosen = max(lists, key=rank)
    chosen.oldest = name
    return chosen
