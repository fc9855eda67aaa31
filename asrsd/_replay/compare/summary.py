"""A comparison's table, the same for the terminal and the report."""

import json
from collections.abc import Callable, Iterator, Sequence
from dataclasses import asdict, dataclass
from itertools import groupby
from typing import Any, Literal

from asrsd._files.site.changes import KeyChange
from asrsd._files.tables.table import counted
from asrsd._replay.compare.headroom import Headroom, turned_away
from asrsd._replay.compare.runs import Run, Setup
from asrsd._replay.tally import Result

NOTICEABLE = 0.0005  # A smaller share prints as 0.0%.


@dataclass(frozen=True)
class Row:
    """A run beside the baseline's run with the same business, if that one finished."""

    run: Run
    baseline: Run | None
    has_false_queues: bool = False
    """The log's times are too coarse, so it shows no saving."""
    falls_short: bool = False
    """It left more work undone than the baseline, or than another design. With a holdout, before that."""
    headroom: Headroom | None = None

    @property
    def setup(self) -> Setup:
        return self.run.setup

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
        return less(self.result.travel_s, self.baseline.result.travel_s)

    @property
    def weekly_savings(self) -> list[float | None]:
        """Empty for a log of under two weeks, and None for a week without work."""
        if self.baseline is None or self.has_false_queues or len(self.run.detail.weekly_travel_s) < 2:
            return []
        weeks = (run.detail.weekly_travel_s.tolist() for run in (self.run, self.baseline))
        return list(map(less, *weeks))

    @property
    def spread(self) -> tuple[float, float] | None:
        """The savings of the worst week and of the best."""
        savings = [each for each in self.weekly_savings if each is not None]
        return (min(savings), max(savings)) if savings[1:] and not self.is_baseline else None

    @property
    def left_to_gain(self) -> float | None:
        detail = self.run.detail
        return None if detail.loaded_bound_s is None else less(detail.loaded_bound_s, detail.loaded_s)

    @property
    def does_less(self) -> bool:
        """To leave work undone saves travel, and is no saving."""
        return self.baseline is not None and undone(self.result) > undone(self.baseline.result)

    @property
    def rank(self) -> tuple[int, bool, float]:
        """Lower is better. What the plain rules did in a failing policy's place is not to its credit."""
        travel_s, left = _to_choose_by(self.run)
        return left if self.falls_short else 0, self.result.policy_fault is not None, travel_s

    def part_saving(self, part: Literal["earlier", "later"]) -> float | None:
        """With a holdout, the saving before it or on it."""
        ours = getattr(self.run.detail, part)
        if ours is None or self.baseline is None or self.has_false_queues:
            return None
        return less(ours.travel_s, getattr(self.baseline.detail, part).travel_s)

    def as_json(self) -> dict[str, Any]:
        setup = self.setup
        return {
            **{name: getattr(setup, name) for name in ("storage", "routing", "rate", "staging", "growth")},
            "vary": {change.key: _jsonable(change) for change in setup.design.changes},
            **asdict(self.result),
            "saving": rounded(self.saving),
            "weekly_savings": list(map(rounded, self.weekly_savings)),
            "loaded_s": self.run.detail.loaded_s,
            "loaded_bound_s": self.run.detail.loaded_bound_s,
        }


@dataclass(frozen=True)
class Column:
    title: str
    meaning: str
    text: Callable[[Row], str]


def rows_of(runs: Sequence[Run], baseline: Setup, has_false_queues: bool) -> list[Row]:
    """`runs` are in order of business."""
    rows = []
    for _, group in groupby(runs, key=lambda run: run.setup.business):
        peers = list(group)
        base = next((run for run in peers if run.setup.name == baseline.name), None)
        left = {run.setup: _to_choose_by(run)[1] for run in peers}
        least = {setup.design: count for setup, count in sorted(left.items(), key=lambda each: -each[1])}
        fewest = min(least.values())
        # The baseline sets the measure, unless its design is itself too small for the work.
        allowed = left[base.setup] if base and least[base.setup.design] == fewest else fewest
        rows += [
            Row(run, base, has_false_queues, left[run.setup] > allowed or least[run.setup.design] > fewest)
            for run in peers
        ]
    return rows


def _to_choose_by(run: Run) -> tuple[float, int]:
    """Travel, and requests left undone. A holdout has no part in any choice."""
    part = run.detail.earlier
    return (part.travel_s, part.undone) if part else (run.result.travel_s, undone(run.result))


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
        ordered = sorted(rows, key=lambda row: -seconds(row.result))
        least_s = {row.setup.business: seconds(row.result) for row in ordered}
        return lambda row: duration(seconds(row.result), [least_s[row.setup.business]])

    def varied(number: int, title: str) -> Column:
        change = rows[0].setup.design.changes[number]
        meaning = "The number of aisles." if change.counts_aisles else f"The site file's {change.key}."
        return Column(title, meaning, lambda row: row.setup.design.changes[number].text)

    staged = any(row.setup.staging != "off" for row in rows)
    shows_waits = not rows[0].has_false_queues
    has_holdout = shows_waits and rows[0].run.detail.later is not None
    # Each column, and whether it tells anything of these rows.
    every: list[tuple[Column, object]] = [
        *((varied(number, title), True) for number, title in enumerate(rows[0].setup.design.titles)),
        (
            Column("Staging", "How freely idle cranes move loads forward.", lambda row: row.setup.staging),
            staged,
        ),
        (
            Column(
                "Rate",
                "How many times as fast as in the log the requests came.",
                lambda row: f"{row.setup.rate:g}×",
            ),
            any(row.setup.rate != 1 for row in rows),
        ),
        (
            Column(
                "Growth",
                "How many times as many loads as in the log, with the same stays.",
                lambda row: f"{row.setup.growth:g}×",
            ),
            any(row.setup.growth != 1 for row in rows),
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
            Column(
                "Before holdout",
                "The saving on the earlier part of the log, by which the best was chosen.",
                lambda row: percent(row.part_saving("earlier")),
            ),
            has_holdout,
        ),
        (
            Column(
                "On holdout",
                "The saving on the last part of the log, which had no say in that choice.",
                lambda row: percent(row.part_saving("later")),
            ),
            has_holdout,
        ),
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
            Column("No room", "Stores that were turned away.", lambda row: f"{turned_away(row.result):,}"),
            any(turned_away(row.result) for row in rows),
        ),
        (
            Column(
                "Headroom",
                "The most growth that was run within the wait limit and the slots, and what runs out then.",
                lambda row: headroom_text(row.headroom),
            ),
            any(row.headroom for row in rows),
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


def at_first_business(rows: Sequence[Row]) -> list[Row]:
    return [row for row in rows if row.setup.business == rows[0].setup.business]


def best(rows: Sequence[Row]) -> Row:
    return min(at_first_business(rows), key=lambda row: row.rank)


def troubles(result: Result) -> Iterator[str]:
    for code, problem in result.problems.items():
        yield f"{counted(problem['count'], 'request')} ended with {code}, first {problem['first']}"
    if result.unfinished:
        left = counted(result.unfinished, "request")
        yield f"{left} never finished; in a stream with arrive rows, each load needs one"
    if result.policy_fault:
        yield f"the plain rules stood in {counted(result.fallbacks, 'time')}, first for {result.policy_fault}"


def _saving(row: Row) -> str:
    return "baseline" if row.is_baseline else percent(row.saving)


def percent(share: float | None) -> str:
    return "" if share is None else f"{share:z.1%}"


def headroom_text(headroom: Headroom | None) -> str:
    if headroom is None:
        return ""
    growth = f"{headroom.growth - 1:+z.0%}" if headroom.growth else "none"
    return f"{growth} ({headroom.limited_by})" if headroom.limited_by else f"{growth} or more"


def _jsonable(change: KeyChange) -> Any:
    """JSON has no dates, and no infinity."""
    try:
        json.dumps(change.value, allow_nan=False)
    except (TypeError, ValueError):
        return change.text
    return change.value


def _spread(row: Row) -> str:
    return " to ".join(f"{each:z.1%}" for each in row.spread or ())


def rounded(share: float | None) -> float | None:
    return None if share is None else round(share, 6)


def less(value: float, reference: float) -> float | None:
    return 1 - value / reference if reference else None
