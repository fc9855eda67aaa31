"""One HTML page with no script and nothing to fetch, so that it can be mailed, filed and printed."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from html import escape
from importlib.resources import files
from itertools import islice
from zoneinfo import ZoneInfo

import numpy as np

from asrsd._core.model.site import Aisle, Floats, Site
from asrsd._files.table import counted
from asrsd._replay.compare import charts, summary
from asrsd._replay.compare.charts import Line
from asrsd._replay.compare.summary import Row, duration
from asrsd._replay.scenario import Scenario

_NOTHING_RUNS = "default-src 'none'; style-src 'unsafe-inline'"
_BASELINE_COLOUR = "#6b7480"
_COLOURS = ("#0b63c5", "#e08a00", "#009e73", "#c9519a")  # More lines than this cannot be told apart.


def render_report(rows: Sequence[Row], scenario: Scenario, stream_name: str, cautions: Sequence[str]) -> str:
    site = scenario.config.layout
    zone = ZoneInfo(scenario.config.timezone) if scenario.stream.absolute else None
    # A file's name need not be valid text.
    name = stream_name.encode(errors="replace").decode()
    facts = [
        name,
        counted(len(scenario.stream), "request"),
        _period(scenario, zone),
        counted(len(site.aisles), "crane"),
        counted(len(site.slots), "slot"),
    ]
    body = [
        f'<p class="kicker">Policy comparison for {escape(site.name)}</p>',
        f"<h1>{escape(summary.finding(rows))}</h1>",
        f'<p class="quiet">{escape(" · ".join(facts))}</p>',
        *(f'<p class="caution">{escape(caution)}</p>' for caution in cautions),
        _table(rows),
        *(f"<p>{escape(remark)}</p>" for remark in summary.remarks(rows)),
        *_over_time(rows, zone),
        *_over_rates(rows),
        *_heat_maps(summary.at_first_rate(rows), site),
        *_small_print(rows, scenario),
    ]
    style = files(__package__).joinpath("report.css").read_text("utf-8")
    return (
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_NOTHING_RUNS}">\n'
        f"<title>Policy comparison for {escape(site.name)}</title>\n"
        f"<style>\n{style}</style>\n</head>\n<body>\n" + "\n".join(body) + "\n</body>\n</html>\n"
    )


def _period(scenario: Scenario, zone: ZoneInfo | None) -> str:
    start_s, end_s = scenario.stream.times_s[[0, -1]]
    if zone is None:
        return (
            f"{(end_s - start_s) / 86_400:.0f} days"
            if end_s - start_s > 172_800
            else duration(end_s - start_s)
        )
    days = (f"{datetime.fromtimestamp(each, zone):%d %b %Y}".lstrip("0") for each in (start_s, end_s))
    return " to ".join(dict.fromkeys(days))


def _table(rows: Sequence[Row]) -> str:
    columns, winner = summary.columns(rows), summary.best(rows)
    head = "".join(f'<th title="{escape(column.meaning)}">{escape(column.title)}</th>' for column in columns)
    lines = [f"<thead><tr><th>Storage</th><th>Routing</th>{head}</tr></thead><tbody>"]
    for row in rows:
        texts = [row.run.trial.storage, row.run.trial.routing, *(column.text(row) for column in columns)]
        kind = "best" if row is winner else "baseline" if row.is_baseline else "other"
        lines.append(f'<tr class="{kind}">' + "".join(f"<td>{escape(text)}</td>" for text in texts) + "</tr>")
    return '<div class="scroll"><table>' + "\n".join(lines) + "</tbody></table></div>"


def _drawn(rows: Sequence[Row]) -> dict[str, str]:
    """The pairs that get a line, with their colours: those with the least travel, and the baseline."""
    ranked = sorted(summary.at_first_rate(rows), key=lambda row: row.rank)
    others = (row.run.trial.pair for row in ranked if not row.is_baseline)
    baseline = {row.run.trial.pair: _BASELINE_COLOUR for row in ranked if row.is_baseline}
    return dict(zip(others, _COLOURS, strict=False)) | baseline


def _over_time(rows: Sequence[Row], zone: ZoneInfo | None) -> Iterator[str]:
    colours = _drawn(rows)
    details = {row.run.trial.pair: row.run.detail for row in summary.at_first_rate(rows)}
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
    waits = [Line(pair, colour, middles_s, details[pair].wait_s / size_s) for pair, colour in colours.items()]
    yield charts.line_chart("Waits over time", waits, ticks, f"Wait, in {unit}", span_s)
    queues = [Line(pair, colour, middles_s, details[pair].queue) for pair, colour in colours.items()]
    yield charts.line_chart("Queues over time", queues, ticks, "Requests waiting or under way", span_s)


def _over_rates(rows: Sequence[Row]) -> Iterator[str]:
    rates = sorted({row.run.trial.rate for row in rows})
    if len(rates) < 2:
        return
    colours = _drawn(rows)
    p95_s = {(row.run.trial.pair, row.run.trial.rate): row.result.wait_s["p95"] for row in rows}
    waits_s = {pair: np.array([p95_s.get((pair, rate), np.nan) for rate in rates]) for pair in colours}
    unit, size_s = _wait_unit(waits_s.values())
    lines = [Line(pair, colour, np.array(rates), waits_s[pair] / size_s) for pair, colour in colours.items()]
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
        visits = [np.mean([row.run.detail.visits[aisle.name] for aisle in aisles], axis=0) for row in rows]
        faces = [charts.rack_face(aisles[0], each) for each in visits]
        hottest = max(float(face.max()) for face in faces) or 1.0
        if len(groups) > 1:
            yield f"<h3>{escape(', '.join(aisle.name for aisle in aisles))}</h3>"
        yield _heat_legend(hottest)
        yield '<div class="maps">'
        for row, face in zip(rows, faces, strict=True):
            pair = row.run.trial.pair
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


def _small_print(rows: Sequence[Row], scenario: Scenario) -> Iterator[str]:
    yield "<h2>How to read this</h2>"
    yield (
        "<p>The same requests were replayed through the asrsd controller under each pair of policies. The "
        "storage policy chooses slots, and the routing policy the order of the work. The cranes are "
        "simulated from the speeds in the site file, and never break down or wait for a conveyor.</p>"
    )
    if any(due is not None for due in islice(scenario.stream.values("due"), len(scenario.stream))):
        yield (
            "<p>The stream says when loads will leave. If those times were filled in afterwards, policies "
            "that use them show their best case here.</p>"
        )
    terms = (
        f"<dt>{escape(each.title)}</dt><dd>{escape(each.meaning)}</dd>" for each in summary.columns(rows)
    )
    yield f"<dl>{''.join(terms)}</dl>"
