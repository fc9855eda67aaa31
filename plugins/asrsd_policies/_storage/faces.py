"""Aisles as the zone solvers see them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from asrsd.plugin import Aisle, Floats, Ints, Station
from asrsd_policies._solvers.rack_travel import Face


@dataclass(frozen=True, eq=False)
class AisleGroup:
    """Aisles that are built alike, and so share one set of zones."""

    aisles: Sequence[Aisle]

    @property
    def names(self) -> list[str]:
        return [aisle.name for aisle in self.aisles]

    @cached_property
    def face(self) -> Face:
        aisle = self.aisles[0]
        return Face(
            across_s=np.array(aisle.x_s[: aisle.columns]),
            up_s=np.array(aisle.y_s[: aisle.levels]),
            slots=cell_slots(aisle) * len(self.aisles),
            station_s=np.array([by_cell(aisle, aisle.travel_from(station)) for station in aisle.stations]),
            between_s=np.array([[aisle.travel_s(a, b) for b in aisle.stations] for a in aisle.stations]),
            inputs=np.flatnonzero([station.is_input for station in aisle.stations]),
            outputs=np.flatnonzero([station.is_output for station in aisle.stations]),
        )

    @cached_property
    def station_numbers(self) -> dict[str, int]:
        """Each station's row in the face, by its full name."""
        return {station.name: row for aisle in self.aisles for row, station in enumerate(aisle.stations)}


def cells_of(aisle: Aisle) -> Ints:
    """[slot] its cell: a column and a level, on both sides and at any depth."""
    return (aisle.column - 1) * aisle.levels + aisle.level - 1


def cell_slots(aisle: Aisle) -> Floats:
    """[cell] how many slots it has; none in a gap."""
    return np.bincount(cells_of(aisle), minlength=aisle.columns * aisle.levels).astype(float)


def by_cell(aisle: Aisle, times_s: Floats) -> Floats:
    """[cell] the times of its slots. A gap gets the longest, so that it is the last to be chosen."""
    cell_s = np.full(aisle.columns * aisle.levels, times_s.max())
    cell_s[cells_of(aisle)] = times_s
    return cell_s


def group_aisles(aisles: Iterable[Aisle]) -> list[AisleGroup]:
    groups: dict[object, list[Aisle]] = {}
    for aisle in aisles:
        stations = tuple((short_name(s), s.column, s.level, s.is_input, s.is_output) for s in aisle.stations)
        build = (
            aisle.columns,
            aisle.levels,
            aisle.column_width_m,
            aisle.level_height_m,
            aisle.crane,
            stations,
            cells_of(aisle).tobytes(),
            *(aisle.travel_from(station).tobytes() for station in aisle.stations),
        )
        groups.setdefault(build, []).append(aisle)
    return [AisleGroup(alike) for alike in groups.values()]


def short_name(station: Station) -> str:
    """`IO` for `A1-IO`."""
    return station.name.removeprefix(f"{station.aisle}-")
