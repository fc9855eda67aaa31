"""The least loaded travel that any choice of slots could have had, with hindsight.

This is Lemma 1 of Chen, Langevin and Riopel, applied to the stays that a replay really had. It bounds
loaded travel, not all travel, because how far a crane runs empty is the routing policy's doing. Aisles,
named stations and slot limits are left out of it, which can only lower it.
"""

import math
from array import array

import numpy as np

from asrsd._core.model.site import Place, Site, Slot
from asrsd_policies._solvers.duration_of_stay.bound import ideal_ranks

MAX_LOADS_TIMES_SLOTS = 10**10  # About a minute's work.


class Stays:
    """When each load came into its slot and when it left."""

    def __init__(self, opening: set[str]) -> None:
        self.free_from_s = dict.fromkeys(opening, math.inf)  # The slots of the opening stock.
        self.since_s: dict[str, float] = {}  # The slots of the loads stored since, while they last.
        self.ended_s = array("d")  # Arrival, departure, arrival, ...
        self.fixed_s = 0.0  # Loaded travel that no choice of slot could have changed.
        self.relocated = False

    def carried(self, time_s: float, start: Place, end: Place, travel_s: float) -> None:
        if isinstance(end, Slot):
            self.relocated |= isinstance(start, Slot)
            self.since_s[end.name] = time_s
        elif start.name in self.since_s:
            self.ended_s.extend((self.since_s.pop(start.name), time_s))
        else:
            self.fixed_s += travel_s
            if isinstance(start, Slot):
                self.free_from_s[start.name] = time_s


def least_loaded_travel_s(site: Site, stays: Stays) -> float | None:
    """None where the lemma does not hold (loads change slots, or share one or a trip), or is too slow."""
    ended = np.array(stays.ended_s).reshape(-1, 2)
    lasting = np.array([(since_s, math.inf) for since_s in stays.since_s.values()]).reshape(-1, 2)
    loads = len(ended) + len(lasting)
    if stays.relocated or site.mixed_loading or loads * len(site.slots) > MAX_LOADS_TIMES_SLOTS:
        return None
    if any(aisle.crane.forks > 1 for aisle in site.aisles.values()):
        return None
    in_s = np.concatenate([aisle.travel_from_nearest(aisle.inputs) for aisle in site.aisles.values()])
    out_s = np.concatenate([aisle.travel_from_nearest(aisle.outputs) for aisle in site.aisles.values()])
    order = np.argsort(in_s + out_s, kind="stable")
    free_from_s = np.array([stays.free_from_s.get(name, -math.inf) for name in site.slots])[order]
    in_s, out_s = in_s[order], out_s[order]
    # Loads are ranked in order of departure, so those that never leave do not disturb the others' ranks.
    ranks = ideal_ranks(np.concatenate([ended, lasting]), free_from_s)
    ended_ranks, lasting_ranks = ranks[: len(ended)], ranks[len(ended) :]
    if np.array_equal(in_s, out_s):
        lasting_s = in_s[lasting_ranks].sum()
    else:  # The way in alone orders the slots differently. All we know is that each load has its own.
        lasting_s = np.sort(in_s[free_from_s < math.inf])[: len(lasting)].sum()
    return stays.fixed_s + float((in_s + out_s)[ended_ranks].sum() + lasting_s)
