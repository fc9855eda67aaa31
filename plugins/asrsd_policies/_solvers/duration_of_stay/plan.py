"""A whole plan for known arrivals and departures: a slot for each load, its travel, and a bound."""

import time
from collections.abc import Callable
from dataclasses import dataclass
from enum import StrEnum

import numpy as np

from asrsd_policies._solvers.arrays import Floats, Ints
from asrsd_policies._solvers.duration_of_stay.bound import ideal_ranks
from asrsd_policies._solvers.duration_of_stay.exact import solve_exact
from asrsd_policies._solvers.duration_of_stay.heuristics import gbh, grh, peak, squeeze
from asrsd_policies._solvers.duration_of_stay.program import loads_beyond, program_size

MAX_PROGRAM_SIZE = 5_000_000  # Nonzeros. Beyond this HiGHS needs gigabytes.


class Method(StrEnum):
    GRH = "grh"
    GBH = "gbh"
    EXACT = "exact"


class CannotPlanError(ValueError):
    """The instance has no plan, or is beyond the method."""


@dataclass(frozen=True)
class StoragePlan:
    assignment: list[int]
    travel: float
    slack: float
    """The most travel that another plan can save. It is kept apart, as it can be tiny beside `travel`."""

    @property
    def bound(self) -> float:
        return self.travel - self.slack

    @property
    def gap(self) -> float:
        """The largest share of this plan's travel that another plan could save."""
        return self.slack / self.travel if self.travel else 0.0


def plan_storage(
    stays: Floats,
    slot_times: Floats,
    method: Method,
    time_limit_s: float = 60.0,
    interrupted: Callable[[], bool] = lambda: False,
) -> StoragePlan:
    """Give each load an index into `slot_times`. Only the integer program can be cut short."""
    deadline_s = time.monotonic() + time_limit_s
    needed = peak(stays)
    if needed > len(slot_times):
        raise CannotPlanError(
            f"too few slots: {needed} loads are in stock at once, and there are {len(slot_times)} slots"
        )
    nearest_first = np.argsort(slot_times, kind="stable")[: len(stays)]
    times = slot_times[nearest_first]
    ranks = squeeze(stays, grh(stays) if method is Method.GRH else gbh(stays), len(times))
    above_ideal = loads_beyond(ranks, len(times)) - loads_beyond(ideal_ranks(stays), len(times))
    slack = float(4 * np.diff(times) @ above_ideal[1:])

    if method is Method.EXACT and slack and not interrupted():
        if program_size(stays, len(times)) > MAX_PROGRAM_SIZE:
            raise CannotPlanError(
                f"{len(stays)} loads in {len(times)} slots are too many for the exact method; "
                f"gbh is within {slack / _travel(times, ranks):.4%} of the optimum here"
            )
        ranks, proven = solve_exact(stays, times, ranks, deadline_s - time.monotonic(), interrupted)
        slack = min(slack, proven)
    return StoragePlan(nearest_first[ranks].tolist(), _travel(times, ranks), slack)


def _travel(times: Floats, ranks: Ints) -> float:
    """Equation (1). Summed by slot, so that plans with equal counts come to exactly the same figure."""
    return float(4 * times @ np.bincount(ranks, minlength=len(times)))
