"""A comparison in words: what the log can show, and what it shows."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from asrsd._files.logs.workload import Workload
from asrsd._files.tables.table import counted
from asrsd._replay.compare import holdout
from asrsd._replay.compare.designs import SiteDesign
from asrsd._replay.compare.runs import AS_LOGGED
from asrsd._replay.compare.summary import NOTICEABLE, Row, at_first_business, best, duration, troubles, undone
from asrsd._replay.recorded import AS_RECORDED, has_slots
from asrsd._replay.tally import Result

# Idle nights and weekends keep crane use low while the days' queues grow, so long waits count too.
_SATURATED = "busy 90% of the time, or a mean wait of an hour"
_SATURATED_USE, _SATURATED_WAIT_S = 0.9, 3600
_LEAST_DAYS, _LEAST_MOVEMENTS = 4, 500  # Four days is the span of a working week's log.


@dataclass(frozen=True)
class Evidence:
    """How much a log holds."""

    stores: int
    retrievals: int
    opening: int
    days: float
    working_hours: int  # Hours in which any request came.
    rounded_to: str | None
    is_spread: bool
    has_unseen_stock: bool  # The log's slots were chosen among loads that we may not know of.

    @classmethod
    def of(cls, workload: Workload, has_stock_file: bool) -> "Evidence":
        stream = workload.stream
        stores, retrievals = (int(stream.of_type(kind).sum()) for kind in ("store", "retrieve"))
        days, hours = float(np.ptp(stream.times_s)) / 86_400, len(np.unique(stream.times_s // 3600))
        times = days, hours, stream.rounded_to, stream.is_spread
        return cls(stores, retrievals, len(workload.stock), *times, has_slots(stream) and not has_stock_file)

    @property
    def movements(self) -> int:
        return self.stores + self.retrievals

    @property
    def per_hour(self) -> float:
        return self.movements / self.working_hours

    @property
    def has_false_queues(self) -> bool:
        return self.rounded_to is not None and not self.is_spread

    @property
    def is_short(self) -> bool:
        return self.days < _LEAST_DAYS or self.movements < _LEAST_MOVEMENTS

    def doubts(self) -> Iterator[str]:
        if self.has_false_queues:
            yield (
                "The log is too coarse to support a finding: its times are rounded to the "
                f"{self.rounded_to}. Work that comes all at once makes false queues, in which routing saves "
                "far more than it would."
            )
        elif self.is_spread:
            yield (
                f"The log's times are rounded to the {self.rounded_to}, and its work was spread evenly. "
                "Real waits are longer, and routing may save more than is shown."
            )
        if self.is_short:
            yield (
                f"The log is too short to support a finding: it has {counted(self.movements, 'movement')} in "
                f"{period(self.days * 86_400)}. That takes a working week and {_LEAST_MOVEMENTS} movements, "
                "and a month is better."
            )
        if self.has_unseen_stock:
            yield (
                "Without a stock file, loads that never moved are unknown. The policies may then use good "
                f"slots that were really taken, which overstates their saving on {AS_RECORDED}."
            )
        if not self.stores:
            yield "The log has no stores, so storage policies cannot be judged on it."
        elif self.stores < self.opening / 2:
            yield (
                f"The log stores {counted(self.stores, 'load')}, and the rack began with {self.opening:,}. "
                "Most loads lie where no policy put them, so the full effect of storage needs a longer log."
            )


def period(seconds: float) -> str:
    return f"{seconds / 86_400:.0f} days" if seconds > 172_800 else duration(seconds)


def finding(rows: Sequence[Row], evidence: Evidence, held_out: float | None) -> str:
    if not best(rows).result.travel_s:
        return "No crane moved, so there is nothing to compare."
    if evidence.has_false_queues:
        return "No finding: the log's times are too coarse. Export the true times, or add --shifts."
    if held_out and len(at_first_business(rows)) > 1:
        return "The log is too short to rely on. " * evidence.is_short + " ".join(
            holdout.verdict(rows, held_out)
        )
    return "The log is too short to rely on. In it, " * evidence.is_short + _outcome(rows, evidence.is_short)


def _outcome(rows: Sequence[Row], continues: bool) -> str:
    winner = best(rows)
    name, result = winner.setup, winner.result
    if winner.baseline is None or len(at_first_business(rows)) == 1:
        work = counted(result.completed, "request")
        return f"{name} takes {duration(result.travel_s)} of crane travel for {work}."
    base = winner.baseline
    if (more := undone(base.result) - undone(result)) > 0 and name.design != base.setup.design:
        return (
            f"{name} has the least crane travel among those that do the most work. "
            f"It completes {counted(more, 'request')} that the baseline, {base.setup.name}, does not."
        )
    if (winner.saving or 0) < NOTICEABLE:
        nothing = f"{'no' if continues else 'No'} {'run' if name.design else 'policy'}"
        return f"{nothing} here saves travel over the baseline, {base.setup}."
    waits_s = base.result.wait_s["mean"], result.wait_s["mean"]
    before, after = (duration(each, waits_s) for each in waits_s)
    rises = waits_s[1] > waits_s[0]
    waits = (
        f"{'but' if rises else 'and'} the mean wait {'rises' if rises else 'falls'} from {before} to {after}"
    )
    return (
        f"{name} takes {winner.saving:.1%} less crane travel than {base.setup.name}, which saves "
        f"{duration(base.result.travel_s - result.travel_s)}, "
        f"{f'and the mean wait stays at {after}' if before == after else waits}."
    )


def remarks(rows: Sequence[Row]) -> Iterator[str]:
    """How steady the best run's saving is, how far it is from the bound, and where the cranes saturate."""
    winner = best(rows)
    if winner.has_false_queues:
        return
    if spread := winner.spread:
        yield (
            f"Week by week, {winner.setup} saves between {spread[0]:z.1%} and {spread[1]:z.1%}."
            + " Since it loses in some weeks, expect less than the total shows." * (spread[0] < -NOTICEABLE)
        )
    elif (winner.saving or 0) >= NOTICEABLE:
        yield "The log is under two weeks long, so it cannot show how the saving varies from week to week."
    yield from map(_trade, staged_beside_unstaged(rows))
    detail = winner.run.detail
    if detail.loaded_bound_s is not None and winner.left_to_gain is not None:
        loaded = duration(detail.loaded_s, [detail.loaded_bound_s])
        yield (
            f"Storage lower bound: {winner.setup} carries loads for {loaded}, and no "
            f"choice of slots could take less than {duration(detail.loaded_bound_s)}, so at most "
            f"{winner.left_to_gain:.1%} of that is left to gain."
        )
    yield from _saturation(rows)
    yield from _without_effect(rows)


def _saturation(rows: Sequence[Row]) -> Iterator[str]:
    businesses = sorted({row.setup.business for row in rows}, key=lambda each: each.rate * each.growth)
    saturated: set[str] = set()
    for business in businesses:
        if names := [
            row.setup.name
            for row in rows
            if row.setup.business == business
            and row.setup.name not in saturated
            and (row.result.crane_use >= _SATURATED_USE or row.result.wait_s["mean"] >= _SATURATED_WAIT_S)
        ]:
            saturated.update(names)
            where = str(business) or "rate 1"
            yield f"At {where} the cranes saturate ({_SATURATED}) under {', '.join(names)}."
    if businesses[1:] and not saturated:
        most = "the log's own business" if businesses[-1] == AS_LOGGED else businesses[-1]
        yield f"Up to {most} the cranes do not saturate ({_SATURATED})."


def _without_effect(rows: Sequence[Row]) -> Iterator[str]:
    """Such as the broker's port, or the columns of a rack whose slots come from a table."""
    for number, varied in enumerate(rows[0].setup.design.changes):
        results: dict[object, list[Result]] = {}
        for row in rows:
            others = tuple(each for n, each in enumerate(row.setup.design.changes) if n != number)
            results.setdefault(replace(row.setup, design=SiteDesign(others)), []).append(row.result)
        groups = [group for group in results.values() if group[1:]]
        if groups and all(result == group[0] for group in groups for result in group):
            yield f"{varied.key} made no difference to any run."


def cautions(rows: Sequence[Row]) -> Iterator[str]:
    """What a reader must know before trusting the table. What holds for every run is said once."""
    runs_by_trouble: dict[str, list[str]] = {}
    for row in rows:
        less = ["it completed fewer requests than the baseline, so its travel is not comparable"]
        more = ["it completed more requests than the baseline, so its saving is understated"]
        does_more = row.baseline is not None and undone(row.result) < undone(row.baseline.result)
        for trouble in [*troubles(row.result), *less * row.does_less, *more * does_more]:
            runs_by_trouble.setdefault(trouble, []).append(str(row.setup))
    for trouble, names in runs_by_trouble.items():
        yield f"{'Every run' if len(names) == len(rows) > 1 else ', '.join(names)}: {trouble}"


def staged_beside_unstaged(rows: Sequence[Row]) -> list[tuple[Row, Row]]:
    """Each run that staged loads, with the run of the same policies that did not."""
    by_setup = {row.setup: row for row in at_first_business(rows)}
    pairs = ((row, by_setup.get(replace(setup, staging="off"))) for setup, row in by_setup.items())
    return [(row, plain) for row, plain in pairs if plain and plain is not row]


def _trade(pair: tuple[Row, Row]) -> str:
    staged, plain = (row.result for row in pair)
    if staged.travel_s == plain.travel_s and staged.relocations == plain.relocations:
        return f"{pair[0].setup} staged no load."
    mean, p95 = (change(staged.retrieval_wait_s[n], plain.retrieval_wait_s[n]) for n in ("mean", "p95"))
    return (
        f"Beside no staging, {pair[0].setup} changes a retrieval's mean wait by {mean} "
        f"and its p95 by {p95}, travel by {change(staged.travel_s, plain.travel_s)}, "
        f"and relocations by {staged.relocations - plain.relocations:+,}."
    )


def change(value: float, reference: float) -> str:
    return f"{value / reference - 1 if reference else 0:+z.1%}"
