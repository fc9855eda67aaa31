"""All that `compare` has found, for the terminal and the report to show."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from asrsd._replay.compare import findings
from asrsd._replay.compare.capacity import Capacity, why_unknown
from asrsd._replay.compare.findings import Evidence
from asrsd._replay.compare.summary import Row, at_first_rate
from asrsd._replay.scenario import Scenario


@dataclass(frozen=True)
class Comparison:
    scenario: Scenario
    files: Sequence[str]  # The names of the log, and of its stock file.
    rows: Sequence[Row]
    evidence: Evidence
    capacities: Sequence[Capacity] | None  # None if nobody asked.
    policies: Mapping[str, str]  # Each one's own line about itself.
    file_lines: Sequence[str]  # The `[files]` table that would save the flags given.

    @property
    def finding(self) -> str:
        return findings.finding(self.rows, self.evidence)

    @property
    def notes(self) -> list[str]:
        return list(dict.fromkeys(note for row in self.rows for note in row.result.notes))

    @property
    def on_capacity(self) -> list[str]:
        if self.capacities is None:
            return []
        return list(map(str, self.capacities)) or [why_unknown(self.evidence) or ""]

    @property
    def site_lines(self) -> str:
        tables = findings.policy_lines(self.rows, self.evidence), self.file_lines
        return "\n\n".join("\n".join(lines) for lines in tables if lines)

    def as_json(self) -> list[dict[str, Any]]:
        found = {each.name: each.as_json() for each in self.capacities or ()}
        first, doubts = set(map(id, at_first_rate(self.rows))), list(self.evidence.doubts())
        return [
            row.as_json()
            | {"capacity": found.get(row.run.setup.name) if id(row) in first else None, "doubts": doubts}
            for row in self.rows
        ]
