"""The report's first page, for a manager: what to choose, how much it can take, and what was assumed."""

import math
from typing import Any

import numpy as np

from asrsd._files.tables.table import counted
from asrsd._replay.compare import advice
from asrsd._replay.compare.comparison import Comparison
from asrsd._replay.compare.headroom import GrowthTrial, turned_away
from asrsd._replay.compare.report import charts
from asrsd._replay.compare.report.charts import Series
from asrsd._replay.compare.summary import Row, best, duration, headroom_text, undone

# Each line has dashes of its own too, for grey print.
_PENS = (
    ("#0b63c5", "none"),
    ("#e08a00", "8 4"),
    ("#009e73", "1 4"),
    ("#c9519a", "8 4 1 4"),
    ("#56b4e9", "3 4"),
    ("#a31f34", "14 5"),
    ("#7a5c00", "1 4 1 8"),
    ("#1b2430", "6 4 1 4 1 4"),
)


def first_page(comparison: Comparison) -> dict[str, Any]:
    chosen, is_sizing = advice.recommended(comparison), advice.is_sizing(comparison)
    rows = _shown(comparison, chosen)
    limit_s = comparison.wait_limit_s
    return {
        "headline": advice.headline(comparison),
        "paragraphs": [
            [] if is_sizing else [comparison.finding],
            *([sentence] for sentence in advice.on_the_limit(comparison)),
            list(advice.on_headroom(comparison)),
        ],
        "limit": limit_s and advice.limit_text(limit_s),
        "undone": undone(chosen.result) - chosen.result.cancelled if chosen else 0,
        "is_sizing": is_sizing,
        "business": advice.amount(comparison.home),
        "left_out": max(len(comparison.picks(comparison.home)) - len(rows), 0),
        "designs": [
            _line(comparison, row, rows) | {"pen": pen, "is_chosen": _stands_for(row, chosen, comparison)}
            for row, pen in zip(rows, _PENS, strict=False)
        ],
        "chart": _chart(comparison, rows),
        "has_growth": any(row.headroom or row.setup.growth != 1 for row in comparison.rows),
    }


def _shown(comparison: Comparison, chosen: Row | None) -> list[Row]:
    """Each design's best run, for as many as a chart can tell apart. With one design, its runs of note."""
    picks = comparison.picks(comparison.home)
    if comparison.evidence.has_false_queues:
        return []
    if len(comparison.sizes) == 1:
        wanted = {row.setup.name for row in (chosen or best(comparison.rows), *picks.values())}
        at_home = (row for row in comparison.rows if row.setup.business == comparison.home)
        return [row for row in at_home if row.is_baseline or row.setup.name in wanted]
    rows = sorted(picks.values(), key=lambda row: (comparison.sizes[row.setup.design], row.rank))
    middle = next((n for n, row in enumerate(rows) if chosen and row.setup.design == chosen.setup.design), 0)
    start = max(min(middle - len(_PENS) // 2, len(rows) - len(_PENS)), 0)
    return rows[start : start + len(_PENS)]


def _stands_for(row: Row, chosen: Row | None, comparison: Comparison) -> bool:
    """The recommended run may be one with more business than the table's."""
    if chosen is None or row.setup.design != chosen.setup.design:
        return False
    return len(comparison.sizes) > 1 or row.setup.name == chosen.setup.name


def _line(comparison: Comparison, row: Row, rows: list[Row]) -> dict[str, Any]:
    size, away = comparison.sizes[row.setup.design], turned_away(row.result)
    return {
        "design": str(row.setup.design) or counted(size.aisles, "aisle"),
        "policies": row.setup.policies,
        "slots": f"{size.slots:,}",
        "travel": duration(row.result.travel_s, [each.result.travel_s for each in rows]),
        "wait": duration(row.result.wait_s["p95"]),
        "verdict": "yes" if comparison.meets_limit(row) else f"no room for {away:,}" if away else "no",
        # Work that is refused for another reason, as when loads do not fit, would pass for room to grow.
        "headroom": "" if row.falls_short and not away else headroom_text(row.headroom),
    }


def _trials(comparison: Comparison, row: Row) -> list[GrowthTrial]:
    """Every growth at which this run's design and policies were replayed."""
    slots, setup = comparison.sizes[row.setup.design].slots, row.setup
    same = [
        each for each in comparison.rows if (each.setup.name, each.setup.rate) == (setup.name, setup.rate)
    ]
    asked = [GrowthTrial.of(each.setup.growth, each.run, slots, math.inf) for each in same]
    trials = [
        each for each in (row.headroom.trials if row.headroom else asked) if not math.isnan(each.wait_s)
    ]
    return sorted(trials, key=lambda trial: trial.growth)


def _chart(comparison: Comparison, rows: list[Row]) -> charts.Drawing | None:
    trials = [_trials(comparison, row) for row in rows]
    growths = [trial.growth for each in trials for trial in each]
    if len(set(growths)) < 2:
        return None
    limit_s = comparison.wait_limit_s or 0
    unit, size_s = charts.wait_unit(limit_s or max(trial.wait_s for each in trials for trial in each))
    lines = [
        Series(
            row.setup.name,
            colour,
            np.array([trial.growth for trial in each]),
            np.array([trial.wait_s / size_s for trial in each]),
            ["cross" if trial.limited_by == "slots" else "dot" for trial in each],
            dashes,
        )
        for row, (colour, dashes), each in zip(rows, _PENS, trials, strict=False)
    ]
    span = min(growths), max(growths)
    title = f"Within how many {unit} 19 requests in 20 are done"
    return charts.line_chart(
        "Wait against growth", lines, charts.growth_ticks(*span), title, span, limit_s / size_s
    )
