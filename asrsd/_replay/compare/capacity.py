"""How much more work a rack can take before its waits pass a limit, found by replaying the log faster."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

from asrsd._replay.compare.findings import Evidence
from asrsd._replay.compare.runner import Outcome, Run, Setup
from asrsd._replay.compare.summary import duration, undone

LEAST_MOVEMENTS = 100
RATES = (0.125, 16.0)
_CLOSE_ENOUGH = 1.05
_MOST_ROUNDS = 7


@dataclass(frozen=True)
class Capacity:
    name: str  # Of the policies.
    wait_limit_s: float
    per_hour_now: float  # Stores and retrievals, over the hours in which there were any.
    rate: float | None  # The highest that was replayed with a p95 wait within the limit.

    def as_json(self) -> dict[str, float | None]:
        more = None if self.rate is None else round(self.per_hour_now * (self.rate - 1), 1)
        now = round(self.per_hour_now, 1)
        return {"wait_limit_s": self.wait_limit_s, "rate": self.rate, "per_hour": now, "more_per_hour": more}

    def __str__(self) -> str:
        limit, now = duration(self.wait_limit_s).replace(".0 ", " "), self.per_hour_now
        if self.rate is None:
            return (
                f"Under {self.name}, more than one request in twenty waits over {limit}, even at a far lower "
                "rate. The log's bursts are too large for that limit."
            )
        most, before = now * self.rate, f"before one request in twenty waits over {limit}"
        if self.rate < 1:
            return (
                f"Under {self.name}, the log's {now:,.0f} pallets an hour are already too many: "
                f"the rack can take {most:,.0f} {before}."
            )
        if self.rate == 1:
            room = f"no more than the log's {now:,.0f} pallets an hour"
        else:
            growth = f"{self.rate - 1:.0%} more" if self.rate < 2 else f"{self.rate:.1f} times as many"
            room = (
                f"{'at least ' * (self.rate == RATES[1])}{most - now:,.0f} more pallets an hour "
                f"({most:,.0f} in place of {now:,.0f}, or {growth})"
            )
        return f"Under {self.name}, the rack can take {room} {before}."


def why_unknown(evidence: Evidence) -> str | None:
    if evidence.rounded_to:
        return "Waits depend on when the work comes, so how much more the rack can take needs the true times."
    if evidence.movements < LEAST_MOVEMENTS:
        return "The log is too short to show how many more pallets an hour the rack can take."
    return None


def find_capacities(
    runs: Sequence[Run],
    evidence: Evidence,
    wait_limit_s: float,
    replay: Callable[[list[Setup]], Mapping[Setup, Outcome]],
) -> list[Capacity]:
    """One for the policies of each run. The searches go side by side, a round at a time."""
    waits_s = {run.setup: {run.setup.rate: run.result.wait_s["p95"]} for run in runs}
    for _ in range(_MOST_ROUNDS):
        rates = ((run, next_rate(waits_s[run.setup], wait_limit_s)) for run in runs)
        if not (setups := {replace(run.setup, rate=rate): run for run, rate in rates if rate}):
            break
        for setup, outcome in replay(list(setups)).items():
            first, wait_s = setups[setup], math.inf
            # Work that is turned away does not wait, and must not count as done in time.
            if isinstance(outcome, Run) and undone(outcome.result) <= 1.1 * undone(first.result):
                wait_s = outcome.result.wait_s["p95"]
            waits_s[first.setup][setup.rate] = wait_s
    per_hour = evidence.movements / evidence.working_hours
    return [
        Capacity(setup.name, wait_limit_s, per_hour, _bracket(waits, wait_limit_s)[0])
        for setup, waits in waits_s.items()
    ]


def _bracket(waits_s: Mapping[float, float], limit_s: float) -> tuple[float | None, float | None]:
    """The highest rate below all that pass the limit, and the lowest of those."""
    high = min((rate for rate, wait_s in waits_s.items() if wait_s > limit_s), default=None)
    return max((rate for rate in waits_s if high is None or rate < high), default=None), high


def next_rate(waits_s: Mapping[float, float], limit_s: float) -> float | None:
    """Between two rates, waits are taken to follow a power of the rate. None ends the search."""
    low, high = _bracket(waits_s, limit_s)

    def room(rate: float) -> float:
        return math.log(limit_s / min(max(waits_s[rate], 1e-3), 1e9))

    if low and high:
        share = min(max(room(low) / (room(low) - room(high)), 0.25), 0.75)
        rate = low * (high / low) ** share if high / low > _CLOSE_ENOUGH else low
    elif low:
        rate = max(min(low * min(max(math.exp(room(low)), 1.25), 4), RATES[1]), low)
    else:
        high = min(waits_s)
        rate = min(max(high * min(max(math.exp(room(high)), 0.25), 0.8), RATES[0]), high)
    return None if rate in waits_s or round(rate, 3) in waits_s else round(rate, 3)
