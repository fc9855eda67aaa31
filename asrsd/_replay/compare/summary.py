"""A comparison in figures and words, the same for the terminal and the report."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from asrsd._files.table import counted
from asrsd._replay.compare.runner import Run, Trial
from asrsd._replay.tally import Result

# Idle nights and weekends keep crane use low while the days' queues grow, so long waits count too.
_SATURATED = "busy 90% of the time, or a mean wait of an hour"
_SATURATED_USE, _SATURATED_WAIT_S = 0.9, 3600
_NOTICEABLE = 0.0005  # A smaller share prints as 0.0%.


@dataclass(frozen=True)
class Row:
    """A run beside the baseline's run at the same rate, if that one finished."""

    run: Run
    baseline: Run | None

    @property
    def result(self) -> Result:
        return self.run.result

    @property
    def is_baseline(self) -> bool:
        return self.run is self.baseline

    @property
    def saving(self) -> float | None:
        return _less(self.result.travel_s, self.baseline.result.travel_s) if self.baseline else None

    @property
    def left_to_gain(self) -> float | None:
        detail = self.run.detail
        return None if detail.loaded_bound_s is None else _less(detail.loaded_bound_s, detail.loaded_s)

    @property
    def does_less(self) -> bool:
        """To leave work undone saves travel, and is no saving."""
        return self.baseline is not None and self.result.completed < self.baseline.result.completed

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """Lower is better. What the plain rules did in a failing policy's place is not to its credit."""
        return self.does_less, self.result.policy_fault is not None, self.result.travel_s

    def as_json(self) -> dict[str, Any]:
        return {
            **asdict(self.run.trial),
            **asdict(self.result),
            "saving": None if self.saving is None else round(self.saving, 6),
            "loaded_s": self.run.detail.loaded_s,
            "loaded_bound_s": self.run.detail.loaded_bound_s,
        }


@dataclass(frozen=True)
class Column:
    title: str
    meaning: str
    text: Callable[[Row], str]


def rows_of(runs: Sequence[Run], baseline: Trial) -> list[Row]:
    baselines = {run.trial.rate: run for run in runs if run.trial.pair == baseline.pair}
    return [Row(run, baselines.get(run.trial.rate)) for run in runs]


def duration(seconds: float, beside: Sequence[float] = ()) -> str:
    """In the unit that suits the least of it and the durations `beside` it."""
    least_s = min([seconds, *beside])
    if least_s < 120:
        return f"{seconds:,.0f} s"
    return f"{seconds / 60:,.1f} min" if least_s < 7200 else f"{seconds / 3600:,.1f} h"


def dual_share(result: Result) -> float:
    return result.dual_cycles / (result.single_cycles + result.dual_cycles or 1)


def columns(rows: Sequence[Row]) -> list[Column]:
    """Those after the two that name the policies."""

    def timed(seconds: Callable[[Result], float]) -> Callable[[Row], str]:
        return lambda row: duration(
            seconds(row.result),
            [seconds(peer.result) for peer in rows if peer.run.trial.rate == row.run.trial.rate],
        )

    rate = Column(
        "Rate",
        "How many times as fast as in the log the requests came.",
        lambda row: f"{row.run.trial.rate:g}×",
    )
    bound = Column(
        "Left to gain",
        "The most loaded travel that a better choice of slots could still save, even knowing the future.",
        lambda row: "" if row.left_to_gain is None else f"{row.left_to_gain:.1%}",
    )
    return [
        *([rate] if any(row.run.trial.rate != 1 for row in rows) else []),
        Column(
            "Travel",
            "The time that all cranes spent moving, without fork time.",
            timed(lambda result: result.travel_s),
        ),
        Column("Saving", "Of travel, against the baseline.", _saving),
        *([bound] if any(row.left_to_gain is not None for row in rows) else []),
        Column("Mean wait", "From a request to its completion.", timed(lambda result: result.wait_s["mean"])),
        Column(
            "p95 wait",
            "Nineteen requests in twenty waited less than this.",
            timed(lambda result: result.wait_s["p95"]),
        ),
        Column("Late", "Requests completed after their deadline.", lambda row: f"{row.result.late:,}"),
        Column(
            "Crane use",
            "The share of all hours, idle nights included, that a crane was working.",
            lambda row: f"{row.result.crane_use:.0%}",
        ),
        Column(
            "Dual cycles",
            "The share of trips that both stored and retrieved.",
            lambda row: f"{dual_share(row.result):.0%}",
        ),
        Column("Peak slots", "The most slots in use at once.", lambda row: f"{row.result.peak_slots:,}"),
        Column(
            "Fallbacks",
            "Decisions that the plain rules took because a policy failed.",
            lambda row: f"{row.result.fallbacks:,}",
        ),
    ]


def at_first_rate(rows: Sequence[Row]) -> list[Row]:
    return [row for row in rows if row.run.trial.rate == rows[0].run.trial.rate]


def best(rows: Sequence[Row]) -> Row:
    return min(at_first_rate(rows), key=lambda row: row.rank)


def finding(rows: Sequence[Row]) -> str:
    winner = best(rows)
    name, result = winner.run.trial, winner.result
    if not result.travel_s:
        return "No crane moved, so there is nothing to compare."
    if winner.baseline is None or len(at_first_rate(rows)) == 1:
        work = counted(result.completed, "request")
        return f"{name} takes {duration(result.travel_s)} of crane travel for {work}."
    base = winner.baseline
    if (winner.saving or 0) < _NOTICEABLE:
        return f"No policy here saves travel over the baseline, {base.trial}."
    waits_s = base.result.wait_s["mean"], result.wait_s["mean"]
    before, after = (duration(each, waits_s) for each in waits_s)
    rises = waits_s[1] > waits_s[0]
    waits = (
        f"{'but' if rises else 'and'} the mean wait {'rises' if rises else 'falls'} from {before} to {after}"
    )
    return (
        f"{name} takes {winner.saving:.1%} less crane travel than {base.trial.pair}, which saves "
        f"{duration(base.result.travel_s - result.travel_s)}, "
        f"{f'and the mean wait stays at {after}' if before == after else waits}."
    )


def remarks(rows: Sequence[Row]) -> Iterator[str]:
    """How far the best run is from the bound, and where the cranes saturate."""
    winner = best(rows)
    detail = winner.run.detail
    if detail.loaded_bound_s is not None and winner.left_to_gain is not None:
        yield (
            f"Storage lower bound: {winner.run.trial} carries loads for {duration(detail.loaded_s)}, and no "
            f"choice of slots could take less than {duration(detail.loaded_bound_s)}, so at most "
            f"{winner.left_to_gain:.1%} of that is left to gain."
        )
    rates = sorted({row.run.trial.rate for row in rows})
    saturation: dict[str, float] = {}
    for row in sorted(rows, key=lambda row: row.run.trial.rate):
        if row.result.crane_use >= _SATURATED_USE or row.result.wait_s["mean"] >= _SATURATED_WAIT_S:
            saturation.setdefault(row.run.trial.pair, row.run.trial.rate)
    for rate in rates:
        if pairs := [pair for pair, lowest in saturation.items() if lowest == rate]:
            yield f"At rate {rate:g} the cranes saturate ({_SATURATED}) under {', '.join(pairs)}."
    if len(rates) > 1 and not saturation:
        yield f"Up to rate {rates[-1]:g} the cranes do not saturate ({_SATURATED})."


def cautions(rows: Sequence[Row]) -> Iterator[str]:
    """What a reader must know before trusting the table. What holds for every run is said once."""
    runs_by_trouble: dict[str, list[str]] = {}
    for row in rows:
        less = ["it completed fewer requests than the baseline, so its travel is not comparable"]
        for trouble in [*troubles(row.result), *(less if row.does_less else [])]:
            runs_by_trouble.setdefault(trouble, []).append(str(row.run.trial))
    for trouble, names in runs_by_trouble.items():
        yield f"{'Every run' if len(names) == len(rows) > 1 else ', '.join(names)}: {trouble}"


def troubles(result: Result) -> Iterator[str]:
    for code, problem in result.problems.items():
        yield f"{counted(problem['count'], 'request')} ended with {code}, first {problem['first']}"
    if result.unfinished:
        left = counted(result.unfinished, "request")
        yield f"{left} never finished; in a stream with arrive rows, each load needs one"
    if result.policy_fault:
        yield f"the plain rules stood in {counted(result.fallbacks, 'time')}, first for {result.policy_fault}"


def _saving(row: Row) -> str:
    if row.is_baseline:
        return "baseline"
    return "" if row.saving is None else f"{row.saving:z.1%}"


def _less(value: float, reference: float) -> float | None:
    return 1 - value / reference if reference else None
