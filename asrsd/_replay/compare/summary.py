"""A comparison's table, the same for the terminal and the report."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from asrsd._files.tables.table import counted
from asrsd._replay.compare.runner import Run, Setup
from asrsd._replay.tally import Result


@dataclass(frozen=True)
class Row:
    """A run beside the baseline's run at the same rate, if that one finished."""

    run: Run
    baseline: Run | None
    has_false_queues: bool = False
    """The log's times are too coarse, so it shows no saving."""

    @property
    def result(self) -> Result:
        return self.run.result

    @property
    def is_baseline(self) -> bool:
        return self.run is self.baseline

    @property
    def saving(self) -> float | None:
        if self.baseline is None or self.has_false_queues:
            return None
        return _less(self.result.travel_s, self.baseline.result.travel_s)

    @property
    def weekly_savings(self) -> list[float | None]:
        """Empty for a log of under two weeks, and None for a week without work."""
        if self.baseline is None or self.has_false_queues or len(self.run.detail.weekly_travel_s) < 2:
            return []
        weeks = (run.detail.weekly_travel_s.tolist() for run in (self.run, self.baseline))
        return list(map(_less, *weeks))

    @property
    def spread(self) -> tuple[float, float] | None:
        """The savings of the worst week and of the best."""
        savings = [each for each in self.weekly_savings if each is not None]
        return (min(savings), max(savings)) if savings[1:] and not self.is_baseline else None

    @property
    def left_to_gain(self) -> float | None:
        detail = self.run.detail
        return None if detail.loaded_bound_s is None else _less(detail.loaded_bound_s, detail.loaded_s)

    @property
    def does_less(self) -> bool:
        """To leave work undone saves travel, and is no saving."""
        return self.baseline is not None and undone(self.result) > undone(self.baseline.result)

    @property
    def rank(self) -> tuple[bool, bool, float]:
        """Lower is better. What the plain rules did in a failing policy's place is not to its credit."""
        return self.does_less, self.result.policy_fault is not None, self.result.travel_s

    def as_json(self) -> dict[str, Any]:
        return {
            **asdict(self.run.setup),
            **asdict(self.result),
            "saving": _rounded(self.saving),
            "weekly_savings": list(map(_rounded, self.weekly_savings)),
            "loaded_s": self.run.detail.loaded_s,
            "loaded_bound_s": self.run.detail.loaded_bound_s,
        }


@dataclass(frozen=True)
class Column:
    title: str
    meaning: str
    text: Callable[[Row], str]


def rows_of(runs: Sequence[Run], baseline: Setup, has_false_queues: bool) -> list[Row]:
    baselines = {run.setup.rate: run for run in runs if run.setup.name == baseline.name}
    return [Row(run, baselines.get(run.setup.rate), has_false_queues) for run in runs]


def undone(result: Result) -> int:
    return result.requests - result.completed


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
            [seconds(peer.result) for peer in rows if peer.run.setup.rate == row.run.setup.rate],
        )

    staged = any(row.run.setup.staging != "off" for row in rows)
    shows_waits = not rows[0].has_false_queues
    # Each column, and whether it tells anything of these rows.
    every: list[tuple[Column, object]] = [
        (
            Column(
                "Staging", "How freely idle cranes move loads forward.", lambda row: row.run.setup.staging
            ),
            staged,
        ),
        (
            Column(
                "Rate",
                "How many times as fast as in the log the requests came.",
                lambda row: f"{row.run.setup.rate:g}×",
            ),
            any(row.run.setup.rate != 1 for row in rows),
        ),
        (
            Column(
                "Travel",
                "The time that all cranes spent moving, without fork time.",
                timed(lambda result: result.travel_s),
            ),
            True,
        ),
        (Column("Saving", "Of travel, against the baseline.", _saving), shows_waits),
        (
            Column("By week", "The saving in the worst week and in the best.", _spread),
            any(row.spread for row in rows),
        ),
        (
            Column(
                "Left to gain",
                "The most loaded travel that better slots could still save, even knowing the future.",
                lambda row: "" if row.left_to_gain is None else f"{row.left_to_gain:.1%}",
            ),
            shows_waits and any(row.left_to_gain is not None for row in rows),
        ),
        (
            Column(
                "Mean wait", "From a request to its completion.", timed(lambda result: result.wait_s["mean"])
            ),
            shows_waits,
        ),
        (
            Column(
                "p95 wait",
                "Nineteen requests in twenty waited less than this.",
                timed(lambda result: result.wait_s["p95"]),
            ),
            shows_waits,
        ),
        (
            Column(
                "Relocations",
                "Moves from slot to slot: to clear a lane, to stage a load, or as the log recorded.",
                lambda row: f"{row.result.relocations:,}",
            ),
            staged or any(row.result.relocations for row in rows),
        ),
        (
            Column("Late", "Requests completed after their deadline.", lambda row: f"{row.result.late:,}"),
            shows_waits and any(row.result.late for row in rows),
        ),
        (
            Column(
                "Crane use",
                "The share of all hours, idle nights included, that a crane was working.",
                lambda row: f"{row.result.crane_use:.0%}",
            ),
            True,
        ),
        (
            Column(
                "Dual cycles",
                "The share of trips that stored one load and retrieved another.",
                lambda row: f"{dual_share(row.result):.0%}",
            ),
            shows_waits,
        ),
        (
            Column("Peak slots", "The most slots in use at once.", lambda row: f"{row.result.peak_slots:,}"),
            True,
        ),
        (
            Column(
                "Fallbacks",
                "Decisions that the plain rules took because a policy failed.",
                lambda row: f"{row.result.fallbacks:,}",
            ),
            any(row.result.fallbacks for row in rows),
        ),
    ]
    return [column for column, tells in every if tells]


def at_first_rate(rows: Sequence[Row]) -> list[Row]:
    return [row for row in rows if row.run.setup.rate == rows[0].run.setup.rate]


def best(rows: Sequence[Row]) -> Row:
    return min(at_first_rate(rows), key=lambda row: row.rank)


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


def _spread(row: Row) -> str:
    return " to ".join(f"{each:z.1%}" for each in row.spread or ())


def _rounded(share: float | None) -> float | None:
    return None if share is None else round(share, 6)


def _less(value: float, reference: float) -> float | None:
    return 1 - value / reference if reference else None
