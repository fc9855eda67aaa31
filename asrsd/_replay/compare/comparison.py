"""All that `compare` has found, for the terminal and the report to show."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from asrsd._files.logs.workload import Workload
from asrsd._files.site.config import Config
from asrsd._replay.compare import findings, holdout
from asrsd._replay.compare.designs import DesignSize, SiteDesign
from asrsd._replay.compare.findings import Evidence
from asrsd._replay.compare.headroom import Headroom, bottleneck
from asrsd._replay.compare.runs import AS_LOGGED, Business, Overfull, Run, RunOutcome, Setup
from asrsd._replay.compare.summary import Row, best, rows_of
from asrsd._replay.recorded import AS_RECORDED


@dataclass(frozen=True)
class Comparison:
    config: Config
    workload: Workload
    files: Sequence[str]  # The names of the log, and of its stock file.
    evidence: Evidence
    setups: Sequence[Setup]  # Those that were asked for.
    outcomes: Mapping[Setup, RunOutcome]  # Of those, and of any run that failed in a search for headroom.
    headrooms: Mapping[Setup, Headroom]
    sizes: Mapping[SiteDesign, DesignSize]
    wait_limit_s: float | None
    held_out: float | None
    policies: Mapping[str, str]  # Each one's own line about itself.
    own_notes: Sequence[str]
    file_lines: Sequence[str]  # The `[files]` table that would save the flags given.

    @cached_property
    def rows(self) -> list[Row]:
        runs = [run for setup in self.setups if isinstance(run := self.outcomes[setup], Run)]
        # What really happened is the baseline, and best of all on the rack that it happened in.
        own = DesignSize.of(self.config, SiteDesign())[:2]
        recorded = [setup for setup in self.setups if setup.storage == AS_RECORDED]
        baselines = [setup for setup in recorded if self.sizes[setup.design][:2] == own] + recorded
        baselines += [setup for setup in self.setups if not isinstance(self.outcomes[setup], Overfull)]
        rows = rows_of(runs, baselines[0], self.evidence.has_false_queues) if runs else []
        return [replace(row, headroom=self.headrooms.get(row.setup)) for row in rows]

    @cached_property
    def businesses(self) -> list[Business]:
        """From the least to the most."""
        return sorted({setup.business for setup in self.setups}, key=lambda each: each.rate * each.growth)

    @cached_property
    def home(self) -> Business:
        """Where the search for headroom starts: at the log as it stands, if that was run."""
        return AS_LOGGED if AS_LOGGED in self.businesses else self.setups[0].business

    @property
    def finding(self) -> str:
        return findings.finding(self.rows, self.evidence, self.held_out)

    @property
    def notes(self) -> list[str]:
        notes = [note for row in self.rows for note in row.result.notes]
        return list(dict.fromkeys([*self.workload.notes, *self.own_notes, *notes]))

    @property
    def too_small(self) -> list[str]:
        """The runs that could not start, once for each design and business."""
        found = {
            (setup.design, setup.business): outcome.why
            for setup, outcome in self.outcomes.items()
            if isinstance(outcome, Overfull)
        }
        return [
            f"Not run {f'with {design}' if design else 'on this site'}"
            f"{f' at {business}' * (business != AS_LOGGED)}: {why}"
            for (design, business), why in found.items()
        ]

    @property
    def lost(self) -> list[str]:
        failures = ((s, each) for s, each in self.outcomes.items() if isinstance(each, Exception))
        return [f"{setup} did not finish: {error}" for setup, error in failures]

    def meets_limit(self, row: Row) -> bool:
        """Whether it did all the work in time, by its own policies."""
        limit_s = self.wait_limit_s
        if not limit_s or row.falls_short or row.result.policy_fault:
            return False
        return bottleneck(row.result, limit_s) is None

    def picks(self, business: Business) -> dict[SiteDesign, Row]:
        """Each design's best run: one that meets the wait limit, if any does."""
        rows = (row for row in self.rows if row.setup.business == business)
        picks: dict[SiteDesign, Row] = {}
        for row in sorted(rows, key=lambda row: (not self.meets_limit(row), row.rank)):
            picks.setdefault(row.setup.design, row)
        return picks

    def smallest(self, business: Business) -> Row | None:
        """The best run of the smallest design that meets the wait limit."""
        rows = filter(self.meets_limit, self.picks(business).values())
        return min(rows, key=lambda row: (self.sizes[row.setup.design], row.rank), default=None)

    def to_search(self, every_row: bool) -> list[Setup]:
        """The runs whose headroom is wanted: all, or just those that the report's first page speaks of."""
        rows = [row for row in self.rows if row.setup.business == self.home]
        named = {row.setup for row in self.picks(self.home).values()} | {best(self.rows).setup}
        return [row.setup for row in rows if every_row or row.is_baseline or row.setup in named]

    def as_json(self) -> list[dict[str, Any]]:
        winner, doubts = best(self.rows), list(self.evidence.doubts())
        return [
            row.as_json()
            | {"slots": self.sizes[row.setup.design].slots, "capacity": self._capacity(row), "doubts": doubts}
            | ({"headroom": row.headroom.as_json()} if row.headroom else {})
            | ({"holdout": holdout.as_json(row, row is winner)} if self.held_out else {})
            for row in self.rows
        ]

    def _capacity(self, row: Row) -> dict[str, float | None] | None:
        """The headroom, in pallets an hour."""
        if row.headroom is None:
            return None
        flow, per_hour = round(row.headroom.growth * row.setup.rate, 3) or None, self.evidence.per_hour
        return {
            "wait_limit_s": self.wait_limit_s,
            "rate": flow,
            "per_hour": round(per_hour, 1),
            "more_per_hour": flow and round(per_hour * (flow - 1), 1),
        }
