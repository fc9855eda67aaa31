"""The field's usual rules. Each picks the next slot and retrieval together, and looks no further.

They choose among the slots that the storage policy offers, and ignore its prices. Stores keep their order.
With several forks, each further pair is chosen in the same way, from where the last one ends.
"""

from abc import abstractmethod

import numpy as np

from asrsd.plugin import Floats, Job, Leg, Place, Plan, Work
from asrsd_policies._routing.in_order import FillsForks, next_stores


class _BestPair(FillsForks):
    @abstractmethod
    def score(self, way_in_s: Floats, between_s: Floats, way_out_s: Floats) -> Floats:
        """Rate cycles by their three legs. The lowest goes next; ties go to the oldest retrieval."""

    def plan(self, work: Work) -> Plan:
        stores, retrievals, legs = next_stores(work), list(work.retrievals), list[Leg]()
        at: Place | int = stores[0].station if stores else work.at
        for _ in work.forks:
            pair = self._pair(work, at, stores.pop(0) if stores else None, retrievals, legs)
            legs += pair
            if pair and pair[-1].job.kind == "retrieve":
                at = pair[-1].job.slot or 0
                retrievals = [job for job in retrievals if job is not pair[-1].job]
        return work.fill(legs)

    def _pair(
        self, work: Work, at: Place | int, store: Job | None, retrievals: list[Job], before: list[Leg]
    ) -> list[Leg]:
        aisle = work.aisle
        if not retrievals:
            return [Leg(store)] if store else []
        sources = np.array([job.slot for job in retrievals])
        way_out_s = np.array([aisle.travel_s(job.station, job.slot or 0) for job in retrievals])
        slots = work.offers[store.id].slots if store else sources[:0]
        if store and before:
            refill = work.refills.get(store.id)
            emptied = [
                leg.job.slot for leg in before if refill and leg.slot is None and leg.job.slot in refill.slots
            ]
            taken = {leg.slot for leg in before}
            slots = np.array([slot for slot in (*emptied, *slots.tolist()) if slot not in taken], np.intp)
        if not (store and len(slots)):
            scores = self.score(np.zeros(1), aisle.travel_from(at, sources), way_out_s)
            return [Leg(retrievals[int(scores.argmin())])]
        scores = self.score(
            aisle.travel_from(at, slots), aisle.travel_between(sources, slots), way_out_s[:, None]
        )
        retrieval, slot = divmod(int(scores.argmin()), len(slots))
        return [Leg(store, int(slots[slot])), Leg(retrievals[retrieval])]


class NearestNeighbour(_BestPair):
    """The slot and the retrieval that are nearest to each other."""

    def score(self, way_in_s: Floats, between_s: Floats, way_out_s: Floats) -> Floats:
        return between_s


class ShortestLeg(_BestPair):
    """The least travel from the input, by way of a slot, to a retrieval."""

    def score(self, way_in_s: Floats, between_s: Floats, way_out_s: Floats) -> Floats:
        return way_in_s + between_s


class TotalTravel(_BestPair):
    """The shortest whole cycle."""

    def score(self, way_in_s: Floats, between_s: Floats, way_out_s: Floats) -> Floats:
        return way_in_s + between_s + way_out_s
