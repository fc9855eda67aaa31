"""Routing in the order of the requests."""

import heapq
from itertools import islice
from typing import Any

from asrsd.plugin import Job, Leg, Plan, RoutingPolicy, Work


class FillsForks(RoutingPolicy):
    """Looks as far down a conveyor as a crane has forks."""

    def start(self, saved: Any) -> None:
        self.stores_ahead = max(rack.aisle.crane.forks for rack in self.view.racks.values())


def next_stores(work: Work) -> list[Job]:
    """The oldest, one for each fork, that the conveyors' order allows."""
    if len(work.forks) == 1:
        return list(work.stores[:1])
    merged = heapq.merge(*work.conveyors, key=lambda job: job.seq)
    return list(islice(merged, len(work.forks)))


def oldest_first(work: Work) -> Plan:
    return work.fill([Leg(job) for job in (*next_stores(work), *work.retrievals[: len(work.forks)])])


class Single(RoutingPolicy):
    """One job a trip, ending at a station: after a store, the nearest."""

    def plan(self, work: Work) -> Plan:
        firsts = [job for job in (*work.stores[:1], *work.retrievals[:1]) if work.must in (None, job.kind)]
        job = min(firsts, key=lambda job: job.seq)
        if job.kind == "retrieve":
            return Plan([Leg(job)])
        slot = int(work.offers[job.id].slots[0])
        return Plan(
            [Leg(job, slot)], end=min(work.aisle.stations, key=lambda s: work.aisle.travel_s(s, slot))
        )


class Fcfs(FillsForks):
    """First come, first served, with a store and a retrieval for each fork."""

    def plan(self, work: Work) -> Plan:
        return oldest_first(work)
