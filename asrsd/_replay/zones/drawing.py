"""Where each part of the drawing of a rack's zones goes. `templates/zones.svg` draws them."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from scipy.ndimage import distance_transform_edt, label

from asrsd._core.model.site import Bools, Ints
from asrsd._replay.pages import render
from asrsd_policies._solvers.zoning import SPARE
from asrsd_policies._storage.faces import AisleGroup, short_name

Zones = Sequence[Mapping[str, Any]]  # As `plan zones --json` lists them.

_WIDTH, _MARGIN, _LINE = 860, 70, 22
_SPARE_COLOUR = "#eceff1"
# Hot to cold, for fast to slow. Each zone is also labelled, so nothing rests on colour.
_RAMP = np.array(
    [(240, 105, 80), (250, 170, 95), (250, 230, 140), (170, 220, 165), (125, 190, 220), (160, 155, 215)]
)


def draw_zones(title: str, subtitle: str, faces: Sequence[tuple[AisleGroup, Ints, Zones]]) -> str:
    """Each face is a group of aisles, the zone of each of its cells, and those zones."""
    placed, top = [], 112.0
    for group, cells, zones in faces:
        placed.append((top, face := _face(group, cells, zones)))
        top += face["height"] + 130 + _LINE * (len(zones) + 1)
    sizes = {"width": _WIDTH, "height": top - 12, "margin": _MARGIN, "line": _LINE}
    return render(
        "zones.svg", title=title, subtitle=subtitle, faces=placed, spare_colour=_SPARE_COLOUR, **sizes
    )


def _face(group: AisleGroup, cells: Ints, zones: Zones) -> dict[str, Any]:
    aisle, names = group.aisles[0], group.names
    shape = aisle.levels * aisle.level_height_m / (aisle.columns * aisle.column_width_m)
    height = min(max(_WIDTH * shape, 160), 480)
    wide, high = _WIDTH / aisle.columns, height / aisle.levels
    grid = cells.reshape(aisle.columns, aisle.levels)

    def x(column: float) -> float:
        return (column - 0.5) * wide

    def y(level: float) -> float:
        return height - (level - 0.5) * high

    def box(left: int, right: int, low: int, top: int) -> tuple[float, ...]:
        return x(left - 0.5), y(low - 0.5), x(right + 0.5), y(top + 0.5)

    return {
        "aisles": names if len(names) <= 12 else [*names[:3], "…", names[-1]],
        "height": height,
        "zones": [
            {
                "name": zone["name"],
                "colour": _colour(number, len(zones)),
                "areas": [box(*area["columns"], *area["levels"]) for area in zone["areas"]],
                "labels": [(x(column), y(level)) for column, level in _middles(grid == number, wide, high)],
            }
            for number, zone in enumerate(zones)
        ],
        # A border is a box with no width, or with no height.
        "borders": [box(c + 2, c + 1, v + 1, v + 1) for c, v in np.argwhere(np.diff(grid, axis=0))]
        + [box(c + 1, c + 1, v + 2, v + 1) for c, v in np.argwhere(np.diff(grid, axis=1))],
        "columns": [(x(column), column) for column in _ticks(aisle.columns)],
        "levels": [(y(level), level) for level in _ticks(aisle.levels)],
        "stations": [
            {
                "name": short_name(station),
                "x": min(max(x(station.column), -10), _WIDTH + 10),
                "y": min(max(y(station.level), -6), height + 6),
                "is_low": station.level <= 1,
            }
            for station in aisle.stations
        ],
        "legend": _legend(zones, int(group.face.slots[cells == SPARE].sum())),
    }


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


def _legend(zones: Zones, spare_slots: int) -> Iterator[tuple[str | None, str, list[str]]]:
    """Each line's colour, name and figures."""
    yield None, "zone", ["products", "slots", "mean stock", "moves"]
    for number, zone in enumerate(zones):
        counts = [f"{count:,.0f}" for count in (len(zone["skus"]), zone["slots"], zone["mean_stock"])]
        yield _colour(number, len(zones)), zone["name"], [*counts, f"{zone['move_share']:.1%}"]
    if spare_slots:
        yield _SPARE_COLOUR, "spare", ["", f"{spare_slots:,}"]


def _colour(number: int, count: int) -> str:
    at = number / max(count - 1, 1) * (len(_RAMP) - 1)
    return "#" + "".join(f"{round(np.interp(at, np.arange(len(_RAMP)), shades)):02x}" for shades in _RAMP.T)


def _ticks(count: int) -> list[int]:
    step = next(step for power in range(8) for base in (1, 2, 5) if count / (step := base * 10**power) <= 14)
    return sorted({1, *range(step, count + 1, step)})
