"""Series charts and rack heat maps, as inline SVG."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from html import escape

import numpy as np

from asrsd._core.model.site import Aisle, Floats, Ints

Ticks = list[tuple[float, str]]

# From pale to dark, so that it reads in grey print and to the colour-blind.
HEAT = ("#fff3c4", "#fee08b", "#fdbe5c", "#f9963f", "#ee6a32", "#d1412f", "#a31f34", "#6b0f35")
UNUSED = "#eceff3"
_WIDTH, _HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 1000, 250, 56, 24, 24, 26
_MOST_CELLS = (160, 40)
_TIME_STEPS_S = (1, 5, 15, 60, 300, 900, 3600, 10_800, 21_600, 43_200, 86_400, 172_800, 604_800, 1_209_600)


@dataclass(frozen=True)
class Series:
    name: str
    colour: str
    x: Floats
    y: Floats  # NaN leaves a gap.


def line_chart(
    title: str, lines: Sequence[Series], ticks: Ticks, unit: str, span: tuple[float, float]
) -> str:
    """The first line is drawn on top."""
    highest = max(float(np.nan_to_num(line.y).max()) for line in lines) or 1.0
    step = _round_step(highest / 4)
    top = step * math.ceil(highest / step)

    def x_of(value: float) -> float:
        return _LEFT + (value - span[0]) / (span[1] - span[0]) * (_WIDTH - _LEFT - _RIGHT)

    def y_of(value: float) -> float:
        return _HEIGHT - _BOTTOM - value / top * (_HEIGHT - _TOP - _BOTTOM)

    parts = [f'<text x="0" y="11">{escape(unit)}</text>']
    for level in np.arange(0, top + step / 2, step):
        y = y_of(level)
        parts.append(f'<path class="grid" d="M{_LEFT} {y:.1f}H{_WIDTH - _RIGHT}"/>')
        parts.append(f'<text x="{_LEFT - 8}" y="{y + 4:.1f}" text-anchor="end">{level:,.6g}</text>')
    for value, label in ticks:
        parts.append(f'<path class="grid" d="M{x_of(value):.1f} {_HEIGHT - _BOTTOM}v5"/>')
        parts.append(
            f'<text x="{x_of(value):.1f}" y="{_HEIGHT - 6}" text-anchor="middle">{escape(label)}</text>'
        )
    for line in reversed(lines):
        path = "".join(_strokes(line, x_of, y_of))
        parts.append(
            f'<path class="line" stroke="{line.colour}" d="{path}"><title>{escape(line.name)}</title></path>'
        )
    return _svg(title, _WIDTH, _HEIGHT, parts)


def _strokes(line: Series, x_of: Callable[[float], float], y_of: Callable[[float], float]) -> Iterator[str]:
    drawing = False
    for x, y in zip(line.x, line.y, strict=True):
        if not math.isnan(y):
            point = f"{x_of(x):.1f} {y_of(y):.1f}"
            yield f"L{point}" if drawing else f"M{point}h0"  # With round caps, a lone point shows as a dot.
        drawing = not math.isnan(y)


def _round_step(least: float) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)


def time_ticks(start_s: float, end_s: float, zone: tzinfo | None) -> Ticks:
    """Dates on the wall clock of `zone`, or without one, time from the start."""
    least_s = (end_s - start_s) / 9
    step_s = next((step for step in _TIME_STEPS_S if step >= least_s), 86_400 * _round_step(least_s / 86_400))
    if zone is None:
        size_s, unit = next(
            each for each in ((86_400, "d"), (3600, "h"), (60, "min"), (1, "s")) if step_s >= each[0]
        )
        marks = np.arange(math.ceil(start_s / step_s), math.floor(end_s / step_s) + 1) * step_s
        return [
            (mark, f"day {mark / size_s:g}" if unit == "d" else f"{mark / size_s:g} {unit}") for mark in marks
        ]
    form = "%d %b" if step_s >= 86_400 else "%a %H:%M" if step_s >= 60 else "%H:%M:%S"
    midnight = datetime.fromtimestamp(start_s, zone).replace(hour=0, minute=0, second=0, microsecond=0)
    first = int((start_s - midnight.timestamp() - 3600) // step_s)
    moments = (
        midnight + timedelta(seconds=n * step_s) for n in range(first, first + 12 + int(7200 // step_s))
    )
    return [(at.timestamp(), at.strftime(form)) for at in moments if start_s <= at.timestamp() <= end_s]


def rack_face(aisle: Aisle, visits: Ints) -> Floats:
    """Mean visits a slot as [column, level], over sides and depths. A very large rack is in blocks."""
    cell, size = (aisle.column - 1) * aisle.levels + aisle.level - 1, aisle.columns * aisle.levels
    means = np.bincount(cell, visits, size) / np.maximum(np.bincount(cell, minlength=size), 1)
    face: Floats = means.reshape(aisle.columns, aisle.levels)
    for axis, most in enumerate(_MOST_CELLS):
        if face.shape[axis] > most:
            blocks = np.array_split(face, most, axis)
            face = np.stack([block.mean(axis) for block in blocks], axis)
    return face


def heat_map(title: str, aisle: Aisle, face: Floats, hottest: float) -> str:
    """The rack as seen from the aisle, with its stations. Colours follow `heat_steps(hottest)`."""
    columns = [1, aisle.columns, *(station.column for station in aisle.stations)]
    levels = [1, aisle.levels, *(station.level for station in aisle.stations)]
    width, margin = 480, 10
    across, up = max(columns) - min(columns) + 1, max(levels) - min(levels) + 1
    height = min(max(width * up * aisle.level_height_m / (across * aisle.column_width_m), 70), 260)
    column_w, level_h = width / across, height / up

    def corner(column: int, level: int) -> tuple[float, float]:
        return margin + (column - min(columns)) * column_w, margin + (max(levels) - level + 1) * level_h

    shades = np.where(face > 0, heat_steps(hottest)[1:-1].searchsorted(face), -1)
    left, bottom = corner(1, 1)
    scale = f"{column_w * aisle.columns / face.shape[0]:.4f} {-level_h * aisle.levels / face.shape[1]:.4f}"
    parts = [
        f'<g transform="translate({left:.1f} {bottom:.1f}) scale({scale})" shape-rendering="crispEdges">'
    ]
    for shade in np.unique(shades):
        cells = "".join(f"M{x} {y}h1v1h-1z" for x, y in np.argwhere(shades == shade))
        parts.append(f'<path fill="{HEAT[shade] if shade >= 0 else UNUSED}" d="{cells}"/>')
    parts.append("</g>")
    for station in aisle.stations:
        x, y = corner(station.column, station.level)
        name = escape(station.name.removeprefix(f"{aisle.name}-"))
        parts.append(
            f'<circle class="station" cx="{x + column_w / 2:.1f}" cy="{y - level_h / 2:.1f}" r="5">'
            f"<title>{name}</title></circle>"
        )
    return _svg(title, width + 2 * margin, height + 2 * margin, parts)


def heat_steps(hottest: float) -> Floats:
    """Where the colours change. A few slots take most visits, so the steps are finer at the cool end."""
    steps: Floats = np.linspace(0, 1, len(HEAT) + 1) ** 2 * hottest
    return steps


def _svg(title: str, width: float, height: float, parts: Sequence[str]) -> str:
    box = f"0 0 {width:.0f} {height:.0f}"
    return f'<svg viewBox="{box}" role="img" aria-label="{escape(title)}">{"".join(parts)}</svg>'
