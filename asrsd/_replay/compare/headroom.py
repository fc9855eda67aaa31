"""How much more business a site can take, and what runs out first. The log is grown until something does."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from asrsd._replay.compare.runs import Overfull, Run
from asrsd._replay.tally import Result

SEARCHED = (0.1, 16.0)
_STEP = 0.01
_GUESSES = 3  # Once so many have run out of slots, the search only halves its range.


@dataclass(frozen=True)
class Bottleneck:
    is_reached: Callable[[Result, float], bool]  # By this result, under this wait limit in seconds.
    event: str  # Follows "before".
    precision: float  # The search ends within this share. Waits are too noisy for a fine one.


def turned_away(result: Result) -> int:
    """The stores for which the rack had no room."""
    return sum(result.problems[code]["count"] for code in result.problems.keys() & {"no_room", "no_slot"})


# The first that is reached is named. So long waits are the cranes', unless an earlier entry explains them.
BOTTLENECKS = {
    "slots": Bottleneck(lambda result, _: turned_away(result) > 0, "its slots run out", 0.01),
    "cranes": Bottleneck(
        lambda result, limit_s: result.wait_s["p95"] > limit_s, "its cranes fall behind", 0.03
    ),
}


def bottleneck(result: Result, wait_limit_s: float) -> str | None:
    return next((name for name, each in BOTTLENECKS.items() if each.is_reached(result, wait_limit_s)), None)


@dataclass(frozen=True)
class GrowthTrial:
    """All that the search keeps of a run."""

    growth: float
    limited_by: str | None
    wait_s: float  # The p95. NaN if the opening stock did not fit.
    fill: float  # The share of the slots that were in use at the peak.

    @classmethod
    def of(cls, growth: float, outcome: Run | Overfull, slots: int, wait_limit_s: float) -> "GrowthTrial":
        if isinstance(outcome, Overfull):
            return cls(growth, "slots", math.nan, 1.0)
        result = outcome.result
        return cls(growth, bottleneck(result, wait_limit_s), result.wait_s["p95"], result.peak_slots / slots)


@dataclass(frozen=True)
class Headroom:
    trials: Sequence[GrowthTrial]

    @property
    def growth(self) -> float:
        """The most that was run and reached no limit, or 0."""
        low, _ = _bracket(self.trials)
        return low.growth if low else 0.0

    @property
    def limited_by(self) -> str | None:
        """None if no run reached a limit."""
        _, high = _bracket(self.trials)
        return high.limited_by if high else None

    def as_json(self) -> dict[str, Any]:
        return {"growth": self.growth, "limited_by": self.limited_by}


def _bracket(trials: Iterable[GrowthTrial]) -> tuple[GrowthTrial | None, GrowthTrial | None]:
    """The last trial before any reaches a limit, and the first that does."""
    low = None
    for trial in sorted(trials, key=lambda trial: trial.growth):
        if trial.limited_by:
            return low, trial
        low = trial
    return low, None


def next_growth(trials: Sequence[GrowthTrial], wait_limit_s: float) -> float | None:
    """None ends the search. Stock is taken to grow in proportion, and waits as a power of the growth."""
    low, high = _bracket(trials)
    if low is None:
        least = min(trials, key=lambda trial: trial.growth)
        share = 0.5 if least.limited_by == "slots" else min(max(_slack(least, wait_limit_s), 0.25), 0.8)
        growth = max(_on_grid(least.growth * share), SEARCHED[0])
        return growth if growth < least.growth else None
    if high is None:
        guess = min(_when_full(low, trials), low.growth * min(max(_slack(low, wait_limit_s), 1.25), 4))
        growth = min(_on_grid(max(guess, low.growth + _STEP)), SEARCHED[1])
        return growth if growth > low.growth else None
    if high.growth - low.growth <= BOTTLENECKS[high.limited_by or ""].precision * low.growth:
        return None
    growth = _on_grid(max(_between(low, high, trials, wait_limit_s), low.growth + _STEP))
    return growth if growth < high.growth else None


def _between(
    low: GrowthTrial, high: GrowthTrial, trials: Sequence[GrowthTrial], wait_limit_s: float
) -> float:
    middle, full = (low.growth + high.growth) / 2, _when_full(low, trials)
    if high.limited_by == "slots":
        if sum(trial.limited_by == "slots" for trial in trials) > _GUESSES:
            return middle
        # Where not every slot can be used, the limit lies below `full`: step back ever further.
        return full if full < high.growth else max(3 * high.growth - 2 * full - _STEP, middle)
    above, below = _slack(low, wait_limit_s), _slack(high, wait_limit_s)
    share = math.log(above) / math.log(above / below) if below < 1 <= above else 0.5
    return low.growth * math.pow(high.growth / low.growth, min(max(share, 0.25), 0.75))


def _when_full(low: GrowthTrial, trials: Sequence[GrowthTrial]) -> float:
    """A full rack may take more, as when loads share pallets. Each time that it does, the step doubles."""
    crowded = sum(not trial.limited_by and trial.fill > 1 - _STEP for trial in trials)
    return low.growth * max(1 / max(low.fill, 1e-9), 1 + _STEP * math.pow(2, max(crowded - 2, 0)))


def _slack(trial: GrowthTrial, wait_limit_s: float) -> float:
    return wait_limit_s / max(trial.wait_s, 1e-3)


def _on_grid(growth: float) -> float:
    return round(math.floor(growth / _STEP + 1e-6) * _STEP, 2)
