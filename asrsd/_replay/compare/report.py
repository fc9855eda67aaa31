"""One HTML page with no script and nothing to fetch, so that it can be mailed, filed and printed."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from html import escape
from importlib.resources import files
from zoneinfo import ZoneInfo

import numpy as np

from asrsd._core.model.site import Aisle, Floats, Site
from asrsd._files.tables.table import counted
from asrsd._replay.compare import charts, findings, summary
from asrsd._replay.compare.charts import Series
from asrsd._replay.compare.comparison import Comparison
from asrsd._replay.compare.recorder import WEEK_S
from asrsd._replay.compare.runner import Setup
from asrsd._replay.compare.summary import Row, duration
from asrsd._replay.scenario import Scenario

_NOTHING_RUNS = "default-src 'none'; style-src 'unsafe-inline'"
_BASELINE_COLOUR = "#6b7480"
_COLOURS = ("#0b63c5", "#e08a00", "#009e73", "#c9519a")  # More lines than this cannot be told apart.


def render_report(comparison: Comparison, lost: Sequence[str]) -> str:
    """`lost` tells of the runs that did not finish."""
    scenario, rows = comparison.scenario, comparison.rows
    site = scenario.config.layout
    zone = ZoneInfo(scenario.config.timezone) if scenario.stream.absolute else None
    cautions = [*comparison.evidence.doubts(), *lost, *findings.cautions(rows)]
    shows_waits = not comparison.evidence.has_false_queues
    body = [
        f'<p class="kicker">Policy comparison for {escape(site.name)}</p>',
        *_what_was_read(comparison, zone),
        *(f'<p class="caution">{escape(caution)}</p>' for caution in cautions),
        f"<h1>{escape(comparison.finding)}</h1>",
        _results(rows),
        *(f"<p>{escape(remark)}</p>" for remark in findings.remarks(rows)),
        *_capacity(comparison),
        *_weeks(rows, scenario, zone),
        *(_staging(rows) if shows_waits else ()),
        *(_over_time(rows, zone) if shows_waits else ()),
        *(_over_rates(rows) if shows_waits else ()),
        *_heat_maps(summary.at_first_rate(rows), site),
        "<h2>The policies</h2>",
        _terms(comparison.policies.items()),
        *_small_print(rows),
        *_site_lines(comparison),
    ]
    style = files(__package__).joinpath("report.css").read_text("utf-8")
    page = (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_NOTHING_RUNS}">\n'
        f"<title>Policy comparison for {escape(site.name)}</title>\n"
        f"<style>\n{style}</style>\n</head>\n<body>\n" + "\n".join(body) + "\n</body>\n</html>\n"
    )
    return page.encode(errors="replace").decode()  # A file's name need not be valid text.


def _what_was_read(comparison: Comparison, zone: ZoneInfo | None) -> Iterator[str]:
    scenario, evidence = comparison.scenario, comparison.evidence
    site, others = scenario.config.layout, len(scenario.stream) - evidence.movements
    start_s, end_s = scenario.stream.times_s[[0, -1]]
    days = " to ".join(dict.fromkeys(_day(each, zone) for each in (start_s, end_s))) if zone else None
    requests = [counted(evidence.stores, "store"), counted(evidence.retrievals, "retrieval")]
    requests += [counted(others, "other request")] if others else []
    notes = comparison.notes
    if scenario.stream.has("due").any():
        notes.append(
            "The log says when loads will leave. If those times were filled in afterwards, policies that use "
            "them show their best case here"
        )
    read = {
        "Log": f"{comparison.files[0]}: {', '.join(requests)}; {days or findings.period(end_s - start_s)}",
        "Opening stock": ": ".join([*comparison.files[1:], counted(evidence.opening, "load")]),
        "Rack": f"{counted(len(site.aisles), 'crane')} and {counted(len(site.slots), 'slot')}. The cranes "
        "are simulated from the speeds in the site file, and never break down or wait for a conveyor.",
    }
    yield '<section class="read"><h2>What was read, assumed and left out</h2>'
    yield _terms(read.items())
    items = "".join(f"<li>{escape(note)}.</li>" for note in notes)
    yield f"<ul>{items}</ul>" if notes else "<p>Every row was read as it stands.</p>"
    yield "</section>"


def _day(time_s: float, zone: ZoneInfo) -> str:
    return f"{datetime.fromtimestamp(time_s, zone):%d %b %Y}".lstrip("0")


def _terms(terms: Iterable[tuple[str, str]]) -> str:
    return "<dl>" + "".join(f"<dt>{escape(a)}</dt><dd>{escape(b)}</dd>" for a, b in terms) + "</dl>"


def _table(titles: Sequence[str], rows: Iterable[tuple[str, Sequence[str]]], names: int) -> str:
    """Each row has a class. The first columns hold `names`, and the others figures."""

    def cells(tag: str, texts: Sequence[str]) -> str:
        starts = [f'<{tag} class="name">'] * names + [f"<{tag}>"] * (len(texts) - names)
        return "".join(f"{start}{escape(text)}</{tag}>" for start, text in zip(starts, texts, strict=True))

    body = "\n".join(f'<tr class="{kind}">{cells("td", texts)}</tr>' for kind, texts in rows)
    head = f"<thead><tr>{cells('th', titles)}</tr></thead>"
    return f'<div class="scroll"><table>{head}<tbody>{body}</tbody></table></div>'


def _results(rows: Sequence[Row]) -> str:
    columns, winner = summary.columns(rows), summary.best(rows)

    def kind(row: Row) -> str:
        if row is winner and not row.has_false_queues:
            return "best"
        return "baseline" if row.is_baseline else "other"

    lines = (
        (kind(row), [row.run.setup.storage, row.run.setup.routing, *(column.text(row) for column in columns)])
        for row in rows
    )
    return _table(["Storage", "Routing", *(column.title for column in columns)], lines, 2)


def _capacity(comparison: Comparison) -> Iterator[str]:
    if comparison.on_capacity:
        yield "<h2>How much more the rack can take</h2>"
        yield from (f"<p>{escape(text)}</p>" for text in comparison.on_capacity)
    if comparison.capacities:
        yield (
            '<p class="quiet">Pallets are stores and retrievals, over the hours in which there were any. The '
            "log was replayed faster and faster, with the same stock and the same bursts. "
            "<code>--wait-limit</code> sets another limit.</p>"
        )


def _weeks(rows: Sequence[Row], scenario: Scenario, zone: ZoneInfo | None) -> Iterator[str]:
    drawn = _drawn(rows)
    shown = [row for row in summary.at_first_rate(rows) if row.spread and row.run.setup.name in drawn]
    if not shown:
        return
    week_s = WEEK_S * shown[0].run.setup.rate
    lines = []
    for week, savings in enumerate(zip(*(row.weekly_savings for row in shown), strict=True)):
        start = (
            _day(scenario.stream.times_s[0] + week * week_s, zone)
            if zone
            else f"day {week * week_s / 86_400:g}"
        )
        lines.append(("other", [start, *("" if each is None else f"{each:z.1%}" for each in savings)]))
    yield "<h2>The saving, week by week</h2>"
    yield '<p class="quiet">Each policy starts with no history, and with the opening stock as it lay.</p>'
    yield _table(["Week from", *(row.run.setup.name for row in shown)], lines, 1)


def _staging(rows: Sequence[Row]) -> Iterator[str]:
    lines: dict[Setup, tuple[str, list[str]]] = {}
    for staged, plain in findings.staged_beside_unstaged(rows):
        for row in (plain, staged):
            setup, cells = row.run.setup, []
            for now, before in zip(_staging_figures(row), _staging_figures(plain), strict=True):
                cells.append(duration(now, [before]) + f" ({findings.change(now, before)})" * (row is staged))
            name = f"{setup.storage} + {setup.routing}"
            cells = [name, setup.staging, *cells, f"{row.result.relocations:,}"]
            lines[setup] = "baseline" if row is plain else "other", cells
    if lines:
        yield "<h2>What staging gains and costs</h2>"
        yield '<p class="quiet">Idle cranes bring loads forward to shorten waits, which takes more moves.</p>'
        titles = ["Policies", "Staging", "Mean retrieval wait", "p95 retrieval wait", "Travel", "Relocations"]
        yield _table(titles, lines.values(), 2)


def _staging_figures(row: Row) -> tuple[float, float, float]:
    return row.result.retrieval_wait_s["mean"], row.result.retrieval_wait_s["p95"], row.result.travel_s


def _drawn(rows: Sequence[Row]) -> dict[str, str]:
    """The pairs that get a line, with their colours: those with the least travel, and the baseline."""
    ranked = sorted(summary.at_first_rate(rows), key=lambda row: row.rank)
    others = (row.run.setup.name for row in ranked if not row.is_baseline)
    baseline = {row.run.setup.name: _BASELINE_COLOUR for row in ranked if row.is_baseline}
    return dict(zip(others, _COLOURS, strict=False)) | baseline


def _over_time(rows: Sequence[Row], zone: ZoneInfo | None) -> Iterator[str]:
    colours = _drawn(rows)
    details = {row.run.setup.name: row.run.detail for row in summary.at_first_rate(rows)}
    edges_s = rows[0].run.detail.edges_s
    middles_s, span_s = (edges_s[1:] + edges_s[:-1]) / 2, (edges_s[0], edges_s[-1])
    ticks = charts.time_ticks(*span_s, zone)
    unit, size_s = _wait_unit(details[pair].wait_s for pair in colours)
    which = f" Shown are the baseline and the {len(_COLOURS)} pairs with the least travel." * (
        len(details) > len(colours)
    )
    yield "<h2>Waits and queues over time</h2>"
    yield f'<p class="quiet">Each point is the mean over {duration(edges_s[1] - edges_s[0])}.{which}</p>'
    yield _legend(colours)
    waits = [
        Series(pair, colour, middles_s, details[pair].wait_s / size_s) for pair, colour in colours.items()
    ]
    yield charts.line_chart("Waits over time", waits, ticks, f"Wait, in {unit}", span_s)
    queues = [Series(pair, colour, middles_s, details[pair].queue) for pair, colour in colours.items()]
    yield charts.line_chart("Queues over time", queues, ticks, "Requests waiting or under way", span_s)


def _over_rates(rows: Sequence[Row]) -> Iterator[str]:
    rates = sorted({row.run.setup.rate for row in rows})
    if len(rates) < 2:
        return
    colours = _drawn(rows)
    p95_s = {(row.run.setup.name, row.run.setup.rate): row.result.wait_s["p95"] for row in rows}
    waits_s = {pair: np.array([p95_s.get((pair, rate), np.nan) for rate in rates]) for pair in colours}
    unit, size_s = _wait_unit(waits_s.values())
    lines = [
        Series(pair, colour, np.array(rates), waits_s[pair] / size_s) for pair, colour in colours.items()
    ]
    yield "<h2>Waits as the work grows</h2>"
    yield _legend(colours)
    ticks = [(rate, f"{rate:g}×") for rate in rates]
    yield charts.line_chart("Waits by rate", lines, ticks, f"p95 wait, in {unit}", (rates[0], rates[-1]))


def _wait_unit(waits_s: Iterable[Floats]) -> tuple[str, int]:
    longest_s = max(np.nan_to_num(each).max() for each in waits_s)
    return ("seconds", 1) if longest_s < 300 else ("minutes", 60) if longest_s < 18_000 else ("hours", 3600)


def _legend(colours: dict[str, str]) -> str:
    keys = (
        f'<span><i style="background:{colour}"></i>{escape(pair)}'
        f"{' (baseline)' * (colour == _BASELINE_COLOUR)}</span>"
        for pair, colour in colours.items()
    )
    return f'<p class="legend">{"".join(keys)}</p>'


def _heat_maps(rows: Sequence[Row], site: Site) -> Iterator[str]:
    groups: dict[object, list[Aisle]] = {}
    for aisle in site.aisles.values():
        stations = tuple((station.column, station.level, station.is_input) for station in aisle.stations)
        groups.setdefault((aisle.columns, aisle.levels, stations), []).append(aisle)
    yield "<h2>Where the cranes went</h2>"
    yield (
        '<p class="quiet">The rack seen from the aisle, with its stations as dots. The darker a slot, the '
        "more often a load went in or out. Travel is short when the dark slots are near the stations.</p>"
    )
    for aisles in groups.values():
        faces = [
            np.mean([charts.rack_face(aisle, row.run.detail.visits[aisle.name]) for aisle in aisles], axis=0)
            for row in rows
        ]
        hottest = max(float(face.max()) for face in faces) or 1.0
        if len(groups) > 1:
            yield f"<h3>{escape(', '.join(aisle.name for aisle in aisles))}</h3>"
        yield _heat_legend(hottest)
        yield '<div class="maps">'
        for row, face in zip(rows, faces, strict=True):
            pair = row.run.setup.name
            caption = f"<b>{escape(pair)}</b> {duration(row.result.travel_s)}{', baseline' * row.is_baseline}"
            picture = charts.heat_map(f"Visits to each slot under {pair}", aisles[0], face, hottest)
            yield f"<figure><figcaption>{caption}</figcaption>{picture}</figure>"
        yield "</div>"


def _heat_legend(hottest: float) -> str:
    limits = (f"{limit:,.0f}" if limit >= 10 else f"{limit:.2g}" for limit in charts.heat_steps(hottest)[1:])
    keys = zip((charts.UNUSED, *charts.HEAT), ("0", *limits), strict=True)
    boxes = "".join(
        f'<span><i class="box" style="background:{colour}"></i>{text}</span>' for colour, text in keys
    )
    return f'<p class="legend"><span>Mean visits a slot, up to</span>{boxes}</p>'


def _small_print(rows: Sequence[Row]) -> Iterator[str]:
    yield "<h2>How to read this</h2>"
    yield (
        "<p>The same requests were replayed through the asrsd controller under each pair of policies. The "
        "storage policy chooses slots, and the routing policy the order of the work.</p>"
    )
    yield _terms((column.title, column.meaning) for column in summary.columns(rows))


def _site_lines(comparison: Comparison) -> Iterator[str]:
    if lines := comparison.site_lines:
        yield "<h2>Lines for the site file</h2>"
        if comparison.evidence.is_short:
            yield "<p>Confirm them on a longer log first.</p>"
        yield f"<pre>{escape(lines)}</pre>"
