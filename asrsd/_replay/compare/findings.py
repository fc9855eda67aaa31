"""A comparison in words: what the log can show, what it shows, and what to do about it."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from asrsd._files.tables.table import counted
from asrsd._replay.compare.summary import Row, at_first_rate, best, duration, troubles
from asrsd._replay.recorded import AS_RECORDED, has_slots
from asrsd._replay.scenario import Scenario

# Idle nights and weekends keep crane use low while the days' queues grow, so long waits count too.
_SATURATED = "busy 90% of the time, or a mean wait of an hour"
_SATURATED_USE, _SATURATED_WAIT_S = 0.9, 3600
_NOTICEABLE = 0.0005  # A smaller share prints as 0.0%.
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
    def of(cls, scenario: Scenario, has_stock_file: bool) -> "Evidence":
        stream = scenario.stream
        stores, retrievals = (int(stream.of_type(kind).sum()) for kind in ("store", "retrieve"))
        days, hours = float(np.ptp(stream.times_s)) / 86_400, len(np.unique(stream.times_s // 3600))
        times = days, hours, stream.rounded_to, stream.is_spread
        return cls(stores, retrievals, len(scenario.stock), *times, has_slots(stream) and not has_stock_file)

    @property
    def movements(self) -> int:
        return self.stores + self.retrievals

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


def finding(rows: Sequence[Row], evidence: Evidence) -> str:
    if not best(rows).result.travel_s:
        return "No crane moved, so there is nothing to compare."
    if evidence.has_false_queues:
        return "No finding: the log's times are too coarse. Export the true times, or add --shifts."
    return "The log is too short to rely on. In it, " * evidence.is_short + _outcome(rows, evidence.is_short)


def _outcome(rows: Sequence[Row], continues: bool) -> str:
    winner = best(rows)
    name, result = winner.run.setup, winner.result
    if winner.baseline is None or len(at_first_rate(rows)) == 1:
        work = counted(result.completed, "request")
        return f"{name} takes {duration(result.travel_s)} of crane travel for {work}."
    base = winner.baseline
    if (winner.saving or 0) < _NOTICEABLE:
        return f"{'no' if continues else 'No'} policy here saves travel over the baseline, {base.setup}."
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
            f"Week by week, {winner.run.setup} saves between {spread[0]:z.1%} and {spread[1]:z.1%}."
            + " Since it loses in some weeks, expect less than the total shows." * (spread[0] < -_NOTICEABLE)
        )
    elif (winner.saving or 0) >= _NOTICEABLE:
        yield "The log is under two weeks long, so it cannot show how the saving varies from week to week."
    yield from map(_trade, staged_beside_unstaged(rows))
    detail = winner.run.detail
    if detail.loaded_bound_s is not None and winner.left_to_gain is not None:
        loaded = duration(detail.loaded_s, [detail.loaded_bound_s])
        yield (
            f"Storage lower bound: {winner.run.setup} carries loads for {loaded}, and no "
            f"choice of slots could take less than {duration(detail.loaded_bound_s)}, so at most "
            f"{winner.left_to_gain:.1%} of that is left to gain."
        )
    rates = sorted({row.run.setup.rate for row in rows})
    saturation: dict[str, float] = {}
    for row in sorted(rows, key=lambda row: row.run.setup.rate):
        if row.result.crane_use >= _SATURATED_USE or row.result.wait_s["mean"] >= _SATURATED_WAIT_S:
            saturation.setdefault(row.run.setup.name, row.run.setup.rate)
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
            runs_by_trouble.setdefault(trouble, []).append(str(row.run.setup))
    for trouble, names in runs_by_trouble.items():
        yield f"{'Every run' if len(names) == len(rows) > 1 else ', '.join(names)}: {trouble}"


def staged_beside_unstaged(rows: Sequence[Row]) -> list[tuple[Row, Row]]:
    """Each run that staged loads, with the run of the same policies that did not."""
    by_setup = {row.run.setup: row for row in at_first_rate(rows)}
    pairs = ((row, by_setup.get(replace(setup, staging="off"))) for setup, row in by_setup.items())
    return [(row, plain) for row, plain in pairs if plain and plain is not row]


def _trade(pair: tuple[Row, Row]) -> str:
    staged, plain = (row.result for row in pair)
    if staged.travel_s == plain.travel_s and staged.relocations == plain.relocations:
        return f"{pair[0].run.setup} staged no load."
    mean, p95 = (change(staged.retrieval_wait_s[n], plain.retrieval_wait_s[n]) for n in ("mean", "p95"))
    return (
        f"Beside no staging, {pair[0].run.setup} changes a retrieval's mean wait by {mean} "
        f"and its p95 by {p95}, travel by {change(staged.travel_s, plain.travel_s)}, "
        f"and relocations by {staged.relocations - plain.relocations:+,}."
    )


def change(value: float, reference: float) -> str:
    return f"{value / reference - 1 if reference else 0:+z.1%}"


def policy_lines(rows: Sequence[Row], evidence: Evidence) -> list[str]:
    """The site file's lines for the best run, as far as the log can vouch for it."""
    winner = best(rows)
    setup = winner.run.setup
    if evidence.has_false_queues or winner.does_less or winner.result.policy_fault:
        return []
    if winner.baseline and (winner.saving or 0) < _NOTICEABLE:
        setup = winner.baseline.setup
    chosen = {"storage": setup.storage, "routing": setup.routing}
    if any(row.run.setup.staging != "off" for row in rows):
        chosen["staging"] = setup.staging
    if setup.storage == AS_RECORDED or not evidence.stores:
        chosen = {"routing": setup.routing}
    return ["[policy]", *(f"{key} = {json.dumps(name)}" for key, name in chosen.items())]
