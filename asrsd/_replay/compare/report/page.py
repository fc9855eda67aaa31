"""One HTML page with no script and nothing to fetch, so that it can be mailed, filed and printed."""

from collections.abc import Iterator, Sequence
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from asrsd._files.tables.table import counted
from asrsd._replay.compare import advice, findings, summary
from asrsd._replay.compare.comparison import Comparison
from asrsd._replay.compare.recorder import WEEK_S
from asrsd._replay.compare.report import charts
from asrsd._replay.compare.report.charts import Series
from asrsd._replay.compare.report.first_page import first_page
from asrsd._replay.compare.runs import Setup
from asrsd._replay.compare.summary import Row, duration, percent
from asrsd._replay.pages import render

_BASELINE_COLOUR = "#6b7480"
_COLOURS = ("#0b63c5", "#e08a00", "#009e73", "#c9519a")  # More lines than this cannot be told apart.
_MOST_MAPS = 12

_Lines = list[tuple[str, list[str]]]  # A table's rows, each with its class.


def render_report(comparison: Comparison) -> str:
    rows, config = comparison.rows, comparison.config
    zone = ZoneInfo(config.timezone) if comparison.workload.stream.absolute else None
    shows_waits = not comparison.evidence.has_false_queues
    columns = summary.columns(rows)
    return render(
        "report.html",
        site=config.site,
        first=first_page(comparison),
        comparison=comparison,
        doubts=list(comparison.evidence.doubts()),
        cautions=[*comparison.lost, *comparison.too_small, *findings.cautions(rows)],
        read=_what_was_read(comparison, zone),
        has_due=bool(comparison.workload.stream.has("due").any()),
        columns=columns,
        results=_results(rows, columns),
        remarks=list(findings.remarks(rows)),
        weeks=_weeks(rows, float(comparison.workload.stream.times_s[0]), zone),
        staging=_staging(rows) if shows_waits else [],
        colours=_drawn(rows),
        baseline_colour=_BASELINE_COLOUR,
        over_time=_over_time(rows, zone) if shows_waits else None,
        over_rates=_over_rates(rows) if shows_waits else None,
        racks=list(_heat_maps(summary.at_first_business(rows))),
        site_lines=advice.site_lines(comparison),
    )


def _what_was_read(comparison: Comparison, zone: ZoneInfo | None) -> dict[str, str]:
    stream, evidence, site = comparison.workload.stream, comparison.evidence, comparison.config.layout
    start_s, end_s = stream.times_s[[0, -1]]
    days = " to ".join(dict.fromkeys(_day(each, zone) for each in (start_s, end_s))) if zone else None
    requests = [counted(evidence.stores, "store"), counted(evidence.retrievals, "retrieval")]
    requests += [counted(others, "other request")] if (others := len(stream) - evidence.movements) else []
    return {
        "log": f"{comparison.files[0]}: {', '.join(requests)}; {days or findings.period(end_s - start_s)}",
        "stock": ": ".join([*comparison.files[1:], counted(evidence.opening, "load")]),
        "rack": f"{counted(len(site.aisles), 'aisle')} and {counted(len(site.slots), 'slot')}",
    }


def _day(time_s: float, zone: ZoneInfo) -> str:
    return f"{datetime.fromtimestamp(time_s, zone):%d %b %Y}".lstrip("0")


def _results(rows: Sequence[Row], columns: Sequence[summary.Column]) -> _Lines:
    winner = summary.best(rows)

    def kind(row: Row) -> str:
        if row is winner and not row.has_false_queues:
            return "best"
        return "baseline" if row.is_baseline else "other"

    return [
        (kind(row), [row.setup.storage, row.setup.routing, *(column.text(row) for column in columns)])
        for row in rows
    ]


def _weeks(rows: Sequence[Row], start_s: float, zone: ZoneInfo | None) -> dict[str, Any] | None:
    drawn = _drawn(rows)
    shown = [row for row in summary.at_first_business(rows) if row.spread and row.setup.name in drawn]
    if not shown:
        return None
    week_s = WEEK_S * shown[0].setup.rate
    lines = []
    for week, savings in enumerate(zip(*(row.weekly_savings for row in shown), strict=False)):
        start = _day(start_s + week * week_s, zone) if zone else f"day {week * week_s / 86_400:g}"
        lines.append(("other", [start, *map(percent, savings)]))
    return {"names": [row.setup.name for row in shown], "lines": lines}


def _staging(rows: Sequence[Row]) -> _Lines:
    lines: dict[Setup, tuple[str, list[str]]] = {}
    for staged, plain in findings.staged_beside_unstaged(rows):
        for row in (plain, staged):
            cells = [plain.setup.name, row.setup.staging]
            for now, before in zip(_staging_figures(row), _staging_figures(plain), strict=True):
                cells.append(duration(now, [before]) + f" ({findings.change(now, before)})" * (row is staged))
            lines[row.setup] = (
                "baseline" if row is plain else "other",
                [*cells, f"{row.result.relocations:,}"],
            )
    return list(lines.values())


def _staging_figures(row: Row) -> tuple[float, float, float]:
    return row.result.retrieval_wait_s["mean"], row.result.retrieval_wait_s["p95"], row.result.travel_s


def _drawn(rows: Sequence[Row]) -> dict[str, str]:
    """The runs that get a line, with their colours: those with the least travel, and the baseline."""
    ranked = sorted(summary.at_first_business(rows), key=lambda row: row.rank)
    others = (row.setup.name for row in ranked if not row.is_baseline)
    baseline = {row.setup.name: _BASELINE_COLOUR for row in ranked if row.is_baseline}
    return dict(zip(others, _COLOURS, strict=False)) | baseline


def _over_time(rows: Sequence[Row], zone: ZoneInfo | None) -> dict[str, Any]:
    colours = _drawn(rows)
    details = {row.setup.name: row.run.detail for row in summary.at_first_business(rows)}
    edges_s = rows[0].run.detail.edges_s
    middles_s, span_s = (edges_s[1:] + edges_s[:-1]) / 2, (edges_s[0], edges_s[-1])
    ticks = charts.time_ticks(*span_s, zone)
    unit, size_s = charts.wait_unit(max(np.nan_to_num(details[name].wait_s).max() for name in colours))
    waits = [
        Series(name, colour, middles_s, details[name].wait_s / size_s) for name, colour in colours.items()
    ]
    queues = [Series(name, colour, middles_s, details[name].queue) for name, colour in colours.items()]
    return {
        "period": duration(edges_s[1] - edges_s[0]),
        "is_a_choice": len(details) > len(colours),
        "waits": charts.line_chart("Waits over time", waits, ticks, f"Wait, in {unit}", span_s),
        "queues": charts.line_chart(
            "Queues over time", queues, ticks, "Requests waiting or under way", span_s
        ),
    }


def _over_rates(rows: Sequence[Row]) -> charts.Drawing | None:
    peers = [row for row in rows if row.setup.growth == rows[0].setup.growth]
    rates, colours = sorted({row.setup.rate for row in peers}), _drawn(rows)
    if len(rates) < 2:
        return None
    p95_s = {(row.setup.name, row.setup.rate): row.result.wait_s["p95"] for row in peers}
    waits_s = {name: np.array([p95_s.get((name, rate), np.nan) for rate in rates]) for name in colours}
    unit, size_s = charts.wait_unit(np.nanmax(list(waits_s.values())))
    lines = [
        Series(name, colour, np.array(rates), waits_s[name] / size_s) for name, colour in colours.items()
    ]
    ticks = [(rate, f"{rate:g}×") for rate in rates]
    return charts.line_chart("Waits by rate", lines, ticks, f"p95 wait, in {unit}", (rates[0], rates[-1]))


def _heat_maps(rows: Sequence[Row]) -> Iterator[dict[str, Any]]:
    """A group for each shape of rack."""
    chosen = {row.setup for row in sorted(rows, key=lambda row: (not row.is_baseline, row.rank))[:_MOST_MAPS]}
    shown = [row for row in rows if row.setup in chosen]
    for shape in dict.fromkeys(shape for row in shown for shape in row.run.detail.visits):
        faces = [(row, row.run.detail.visits[shape]) for row in shown if shape in row.run.detail.visits]
        hottest = max(float(face.max()) for _, face in faces) or 1.0
        limits = (f"{each:,.0f}" if each >= 10 else f"{each:.2g}" for each in charts.heat_steps(hottest)[1:])
        yield {
            "shape": shape,
            "is_a_choice": len(shown) < len(rows),
            "legend": list(zip((charts.UNUSED, *charts.HEAT), ("0", *limits), strict=True)),
            "maps": [
                (row, duration(row.result.travel_s), charts.heat_map(shape, face, hottest))
                for row, face in faces
            ],
        }
