"""A rack face and its zones, as SVG."""

import html
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.ndimage import distance_transform_edt, label

from asrsd._core.model.site import Aisle, Bools, Ints
from asrsd_policies._solvers.zoning import SPARE
from asrsd_policies._storage.faces import AisleGroup, short_name

Zones = Sequence[Mapping[str, Any]]  # As `plan zones --json` lists them.

_WIDTH, _MARGIN, _LINE = 1000, 70, 22
_FACE_WIDTH = _WIDTH - 2 * _MARGIN
_INK, _SPARE_COLOUR = "#1f2933", "#eceff1"
# Hot to cold, for fast to slow. Each zone is also labelled, so nothing rests on colour.
_RAMP = np.array(
    [(240, 105, 80), (250, 170, 95), (250, 230, 140), (170, 220, 165), (125, 190, 220), (160, 155, 215)]
)


def draw_zones(title: str, subtitle: str, faces: Sequence[tuple[AisleGroup, Ints, Zones]]) -> str:
    """Each face is a group of aisles, the zone of each of its cells, and those zones."""
    parts = [_text(_MARGIN, 36, title, 'font-size="20" font-weight="600"'), _text(_MARGIN, 60, subtitle)]
    top = 100.0
    for group, cells, zones in faces:
        aisle = group.aisles[0]
        height = float(
            np.clip(
                _FACE_WIDTH * aisle.levels * aisle.level_height_m / (aisle.columns * aisle.column_width_m),
                160,
                480,
            )
        )
        names = group.names if len(group.names) <= 12 else [*group.names[:3], "…", group.names[-1]]
        parts += [
            _text(_MARGIN, top, ", ".join(names), 'font-weight="600"'),
            f'<g transform="translate({_MARGIN} {top + 12:.0f})">',
            *_face(aisle, cells, zones, height),
            *_legend(zones, int(group.face.slots[cells == SPARE].sum()), height + 72),
            "</g>",
        ]
        top += height + 130 + _LINE * (len(zones) + 1)
    return (
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {_WIDTH} {top:.0f}" role="img" '
        f'font-family="system-ui, sans-serif" font-size="14" fill="{_INK}">\n'
        f'<title>{_escaped(title)}</title>\n<rect width="100%" height="100%" fill="#fff"/>\n'
        + "\n".join(parts)
        + "\n</svg>\n"
    )


def _face(aisle: Aisle, cells: Ints, zones: Zones, height: float) -> Iterator[str]:
    wide, high = _FACE_WIDTH / aisle.columns, height / aisle.levels
    grid = cells.reshape(aisle.columns, aisle.levels)

    def x(column: float) -> float:
        return (column - 0.5) * wide

    def y(level: float) -> float:
        return height - (level - 0.5) * high

    def rectangle(left: int, right: int, low: int, top: int) -> str:
        start = f"{x(left - 0.5):.1f}"
        return f"M{start} {y(low - 0.5):.1f}H{x(right + 0.5):.1f}V{y(top + 0.5):.1f}H{start}z"

    yield f'<rect width="{_FACE_WIDTH}" height="{height:.1f}" fill="{_SPARE_COLOUR}"/>'
    for number, zone in enumerate(zones):
        outline = "".join(rectangle(*area["columns"], *area["levels"]) for area in zone["areas"])
        tip = f"<title>{_escaped(zone['name'])}</title>"
        yield f'<path d="{outline}" fill="{_colour(number, len(zones))}">{tip}</path>'
    borders = [
        f"M{x(c + 1.5):.1f} {y(v + 0.5):.1f}v{-high:.1f}" for c, v in np.argwhere(np.diff(grid, axis=0))
    ]
    borders += [
        f"M{x(c + 0.5):.1f} {y(v + 1.5):.1f}h{wide:.1f}" for c, v in np.argwhere(np.diff(grid, axis=1))
    ]
    yield f'<path d="M0 0H{_FACE_WIDTH}V{height:.1f}H0z{"".join(borders)}" fill="none" stroke="{_INK}"/>'

    for number, zone in enumerate(zones):
        for column, level in _middles(grid == number, wide, high):
            yield _text(x(column), y(level) + 5, zone["name"], 'text-anchor="middle" font-weight="600"')
    for column in _ticks(aisle.columns):
        yield _text(x(column), height + 16, str(column), 'text-anchor="middle" font-size="11"')
    for level in _ticks(aisle.levels):
        yield _text(-22, y(level) + 4, str(level), 'text-anchor="end" font-size="11"')
    yield _text(_FACE_WIDTH / 2, height + 48, "column", 'text-anchor="middle" font-size="11"')
    yield _text(-height / 2, -48, "level", 'text-anchor="middle" font-size="11" transform="rotate(-90)"')
    for station in aisle.stations:
        at_x, at_y = (
            min(max(x(station.column), -10), _FACE_WIDTH + 10),
            min(max(y(station.level), -6), height + 6),
        )
        yield f'<circle cx="{at_x:.1f}" cy="{at_y:.1f}" r="7" stroke="#fff"/>'
        halo = 'stroke="#fff" stroke-width="3" paint-order="stroke"'
        below = height + 34 if station.level <= 1 else at_y - 12
        yield _text(at_x, below, short_name(station), f'text-anchor="middle" font-weight="600" {halo}')


def _middles(covered: Bools, wide: float, high: float) -> Iterator[tuple[float, float]]:
    """Where a label fits best, in the zone's largest piece and in any other that is near it in size."""
    pieces, _ = label(covered)
    sizes = np.bincount(pieces.ravel())[1:]
    for piece in np.flatnonzero(sizes >= sizes.max() / 4)[:8]:
        # At half steps, so that a label can sit between two cells.
        inside = np.pad(pieces == piece + 1, 1).repeat(2, axis=0).repeat(2, axis=1)
        inside = inside[1:, 1:] & inside[:-1, 1:] & inside[1:, :-1] & inside[:-1, :-1]
        depth = distance_transform_edt(inside, sampling=(wide, high))
        deepest = np.argwhere(depth >= 0.99 * depth.max())
        column, level = deepest[len(deepest) // 2] / 2
        yield column, level


def _legend(zones: Zones, spare_slots: int, top: float) -> Iterator[str]:
    rows = [("zone", "products", "slots", "mean stock", "moves")]
    rows += [
        (
            z["name"],
            f"{len(z['skus']):,}",
            f"{z['slots']:,}",
            f"{z['mean_stock']:,.0f}",
            f"{z['move_share']:.1%}",
        )
        for z in zones
    ]
    rows += [("spare", "", f"{spare_slots:,}", "", "")] if spare_slots else []
    for line, (name, *figures) in enumerate(rows):
        at, style = top + line * _LINE, "" if line else 'font-weight="600"'
        if line:
            colour = _colour(line - 1, len(zones)) if line <= len(zones) else _SPARE_COLOUR
            yield f'<rect y="{at - 12:.0f}" width="14" height="14" fill="{colour}" stroke="{_INK}"/>'
        yield _text(24, at, name, style)
        for place, figure in enumerate(figures):
            yield _text(260 + 110 * place, at, figure, f'text-anchor="end" {style}')


def _colour(number: int, count: int) -> str:
    at = number / max(count - 1, 1) * (len(_RAMP) - 1)
    return "#" + "".join(f"{round(np.interp(at, np.arange(len(_RAMP)), shades)):02x}" for shades in _RAMP.T)


def _ticks(count: int) -> list[int]:
    step = next(step for power in range(8) for base in (1, 2, 5) if count / (step := base * 10**power) <= 14)
    return sorted({1, *range(step, count + 1, step)})


def _text(x: float, y: float, words: str, style: str = "") -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" {style}>{_escaped(words)}</text>'


def _escaped(words: str) -> str:
    """XML has no way to write most control characters."""
    return html.escape("".join(each if each.isprintable() else "\ufffd" for each in words))
