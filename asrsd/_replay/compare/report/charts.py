"""Where the lines of a chart and the cells of a heat map go. `templates/charts.html` draws them."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timedelta, tzinfo
from typing import Any

import numpy as np

from asrsd._core.model.site import Floats
from asrsd._replay.compare.recorder import RackShape

Ticks = list[tuple[float, str]]
Drawing = dict[str, Any]

# From pale to dark, so that it reads in grey print and to the colour-blind.
HEAT = ("#fff3c4", "#fee08b", "#fdbe5c", "#f9963f", "#ee6a32", "#d1412f", "#a31f34", "#6b0f35")
UNUSED = "#eceff3"
_WIDTH, _HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 800, 230, 48, 28, 26, 26
_TIME_STEPS_S = (1, 5, 15, 60, 300, 900, 3600, 10_800, 21_600, 43_200, 86_400, 172_800, 604_800, 1_209_600)


@dataclass(frozen=True)
class Series:
    name: str
    colour: str
    x: Floats
    y: Floats  # NaN leaves a gap.
    marks: Sequence[str] = ()  # For each point, "dot" or "cross".
    dashes: str = "none"


def line_chart(
    title: str, lines: Sequence[Series], ticks: Ticks, unit: str, span: tuple[float, float], limit: float = 0
) -> Drawing:
    """A `limit` is drawn across. To keep it readable, the chart ends at about three times its height."""
    highest = max(limit * 1.05, *(float(np.nan_to_num(line.y).max()) for line in lines)) or 1.0
    highest = min(highest, 3 * limit or highest)
    step = _round_step(highest / 5)
    top = step * math.ceil(highest / step)

    def x_of(value: float) -> float:
        return _LEFT + (value - span[0]) / (span[1] - span[0]) * (_WIDTH - _LEFT - _RIGHT)

    def y_of(value: float) -> float:
        return _HEIGHT - _BOTTOM - value / top * (_HEIGHT - _TOP - _BOTTOM)

    def marks(line: Series) -> Iterator[tuple[str, float, float]]:
        for mark, x, y in zip(line.marks, line.x, line.y, strict=False):
            if y <= top:
                yield mark, x_of(x), y_of(y)

    return {
        "title": title,
        "unit": unit,
        "size": (_WIDTH, _HEIGHT),
        "frame": (_LEFT, _TOP, _WIDTH - _RIGHT, _HEIGHT - _BOTTOM),
        "levels": [(y_of(level), f"{level:,.6g}") for level in np.arange(0, top + step / 2, step)],
        "ticks": [(x_of(value), label) for value, label in ticks],
        "limit": y_of(limit) if limit else None,
        "lines": [
            {
                "name": line.name,
                "colour": line.colour,
                "dashes": line.dashes,
                "strokes": _strokes(line, x_of, y_of),
                "marks": marks(line),
            }
            for line in lines
        ],
    }


def _strokes(
    line: Series, x_of: Callable[[float], float], y_of: Callable[[float], float]
) -> Iterator[tuple[bool, float, float]]:
    """Each point, and whether it is joined to the one before."""
    drawing = False
    for x, y in zip(line.x, line.y, strict=True):
        if not math.isnan(y):
            yield drawing, x_of(x), y_of(y)
        drawing = not math.isnan(y)


def _round_step(least: float) -> float:
    power = 10.0 ** math.floor(math.log10(least))
    return next(power * factor for factor in (1, 2, 5, 10) if power * factor >= least)


def growth_ticks(least: float, most: float) -> Ticks:
    step = max(_round_step((most - least) / 9), 0.01)
    marks = np.arange(math.ceil((least - 1) / step - 1e-6), math.floor((most - 1) / step + 1e-6) + 1) * step
    return [(1 + mark, f"{mark:+.0%}" if mark else "as logged") for mark in marks]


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


def heat_map(rack: RackShape, face: Floats, hottest: float) -> Drawing:
    """The rack as seen from the aisle, with its stations. Colours follow `heat_steps(hottest)`."""
    columns = [1, rack.columns, *(column for _, column, _ in rack.stations)]
    levels = [1, rack.levels, *(level for _, _, level in rack.stations)]
    width, margin = 480, 10
    across, up = max(columns) - min(columns) + 1, max(levels) - min(levels) + 1
    height = min(max(width * up * rack.level_height_m / (across * rack.column_width_m), 70), 260)
    column_w, level_h = width / across, height / up

    def corner(column: float, level: float) -> tuple[float, float]:
        return margin + (column - min(columns)) * column_w, margin + (max(levels) - level + 1) * level_h

    shades = np.where(face > 0, heat_steps(hottest)[1:-1].searchsorted(face), -1)
    return {
        "size": (width + 2 * margin, height + 2 * margin),
        "origin": corner(1, 1),
        "scale": (column_w * rack.columns / face.shape[0], -level_h * rack.levels / face.shape[1]),
        "cells": [
            (HEAT[shade] if shade >= 0 else UNUSED, np.argwhere(shades == shade).tolist())
            for shade in np.unique(shades)
        ],
        "stations": [(name, *corner(column + 0.5, level + 0.5)) for name, column, level in rack.stations],
    }


def heat_steps(hottest: float) -> Floats:
    """Where the colours change. A few slots take most visits, so the steps are finer at the cool end."""
    steps: Floats = np.linspace(0, 1, len(HEAT) + 1) ** 2 * hottest
    return steps


def wait_unit(longest_s: float) -> tuple[str, int]:
    return ("seconds", 1) if longest_s < 300 else ("minutes", 60) if longest_s < 18_000 else ("hours", 3600)
