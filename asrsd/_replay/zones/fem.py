"""The test cycles of FEM 9.851, in its first case: loads come in and go out at one corner of the rack."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from asrsd._core.model.axis import Axis
from asrsd._core.model.site import Aisle

_POINTS = (1 / 5, 2 / 3), (2 / 3, 1 / 5)  # As shares of the rack's length and height.


def scaled(shape: float) -> dict[str, float]:
    """On a continuous rack whose area is 1, in travel time."""
    single, dual = _travel(lambda along, up: max(along, up * shape) / math.sqrt(shape))
    return {"single": single, "dual": dual}


def in_seconds(aisles: Sequence[Aisle]) -> dict[str, float] | None:
    """For a group of like aisles. None if their stations are elsewhere."""
    aisle, crane = aisles[0], aisles[0].crane
    if not _has_a_corner_station(aisle):
        return None
    x = Axis(0, 0, 0, aisle.column_width_m, {}, crane.speed_x_m_s, crane.acceleration_x_m_s2)
    y = Axis(0, 0, 0, aisle.level_height_m, {}, crane.speed_y_m_s, crane.acceleration_y_m_s2)
    # From the first slot's middle to the last one's, and half a slot at each end.
    spans_m = np.ptp([aisle.position_m(slot) for slot in aisle.slots], axis=0).tolist()
    length_m, height_m = spans_m[0] + x.pitch_m, spans_m[1] + y.pitch_m
    single_s, dual_s = _travel(lambda along, up: max(x.time_s(along * length_m), y.time_s(up * height_m)))
    return {
        "length_m": length_m,
        "height_m": height_m,
        "single_travel_s": single_s,
        "dual_travel_s": dual_s,
        "single_s": single_s + 2 * crane.fork_s,
        "dual_s": dual_s + 4 * crane.fork_s,
        "single_moves_per_hour": len(aisles) * 3600 / (single_s + 2 * crane.fork_s),
        "dual_moves_per_hour": len(aisles) * 2 * 3600 / (dual_s + 4 * crane.fork_s),
    }


def _travel(time: Callable[[float, float], float]) -> tuple[float, float]:
    """A single cycle is the mean of the two round trips, and a dual cycle visits both points."""
    first, second = _POINTS
    single = time(*first) + time(*second)
    return single, single + time(second[0] - first[0], first[1] - second[1])


def _has_a_corner_station(aisle: Aisle) -> bool:
    """Whether all its stations are in one corner, or just outside it."""
    station = aisle.stations[0]
    return (
        len({aisle.position_m(each) for each in aisle.stations}) == 1
        and station.column in (0, 1, aisle.columns, aisle.columns + 1)
        and station.level in (0, 1, aisle.levels, aisle.levels + 1)
    )
