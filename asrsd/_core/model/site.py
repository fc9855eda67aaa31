"""The steel: aisles, their slots and stations, and how long a crane takes between them."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property, lru_cache
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

from asrsd._core.model.limits import LimitRule, SlotLimits
from asrsd._core.model.request import Load

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]
SIDES = ("L", "R")

_Array = TypeVar("_Array", bound=NDArray[Any])


@dataclass(frozen=True)
class Place:
    """A point on an aisle's rack face."""

    name: str
    aisle: str
    column: int
    level: int


@dataclass(frozen=True)
class Slot(Place):
    side: str
    index: int
    """Its position in the aisle's arrays."""


@dataclass(frozen=True)
class Station(Place):
    is_input: bool
    is_output: bool
    scanner: bool = False


@dataclass(frozen=True)
class CraneModel:
    speed_x_m_s: float
    speed_y_m_s: float
    acceleration_x_m_s2: float | None = None
    acceleration_y_m_s2: float | None = None
    fork_s: float = 0.0
    dwell: Literal["stay", "input", "output"] = "stay"


@dataclass(frozen=True, eq=False)
class Aisle:
    """One crane's rack. Arrays have one entry a slot, and an `int` stands for the slot at that index."""

    name: str
    columns: int
    levels: int
    column_width_m: float
    level_height_m: float
    stations: tuple[Station, ...]
    crane: CraneModel
    _rules: tuple[LimitRule, ...] = ()

    def __getstate__(self) -> dict[str, object]:
        # The cached tables are quicker to rebuild than to send to a worker.
        return {item.name: getattr(self, item.name) for item in fields(self)}

    @cached_property
    def slots(self) -> tuple[Slot, ...]:
        places = zip(self.column.tolist(), self.level.tolist(), strict=True)
        return tuple(
            Slot(
                f"{self.name}-{SIDES[i % 2]}-{column:03}-{level:02}",
                self.name,
                column,
                level,
                SIDES[i % 2],
                i,
            )
            for i, (column, level) in enumerate(places)
        )

    @cached_property
    def column(self) -> Ints:
        return _read_only(np.arange(2 * self.columns * self.levels) // (2 * self.levels) + 1)

    @cached_property
    def level(self) -> Ints:
        return _read_only(np.arange(2 * self.columns * self.levels) // 2 % self.levels + 1)

    @cached_property
    def inputs(self) -> tuple[Station, ...]:
        return tuple(station for station in self.stations if station.is_input)

    @cached_property
    def outputs(self) -> tuple[Station, ...]:
        return tuple(station for station in self.stations if station.is_output)

    @cached_property
    def x_s(self) -> tuple[float, ...]:
        """The time to travel 0, 1, 2, … columns."""
        first, last = self._reach[0]
        return tuple(
            _axis_s(n * self.column_width_m, self.crane.speed_x_m_s, self.crane.acceleration_x_m_s2)
            for n in range(last - first + 1)
        )

    @cached_property
    def y_s(self) -> tuple[float, ...]:
        """The time to travel 0, 1, 2, … levels."""
        first, last = self._reach[1]
        return tuple(
            _axis_s(n * self.level_height_m, self.crane.speed_y_m_s, self.crane.acceleration_y_m_s2)
            for n in range(last - first + 1)
        )

    @cached_property
    def _reach(self) -> tuple[tuple[int, int], tuple[int, int]]:
        columns = [0, self.columns + 1, *(station.column for station in self.stations)]
        levels = [1, self.levels, *(station.level for station in self.stations)]
        return (min(columns), max(columns)), (min(levels), max(levels))

    def travel_s(self, start: Place | int, end: Place | int) -> float:
        """The time between two places. Both axes move at once."""
        a = start if isinstance(start, Place) else self.slots[start]
        b = end if isinstance(end, Place) else self.slots[end]
        x_s, y_s = self.x_s[abs(a.column - b.column)], self.y_s[abs(a.level - b.level)]
        return x_s if x_s > y_s else y_s

    def travel_from(self, start: Place | int, slots: Ints | None = None) -> Floats:
        """The time from a place to each of `slots`, or to every slot."""
        if isinstance(start, Station) and start.name in self._from_station:
            times = self._from_station[start.name]
            return times if slots is None else times[slots]
        place = start if isinstance(start, Place) else self.slots[start]
        column, level = (
            (self.column, self.level) if slots is None else (self.column[slots], self.level[slots])
        )
        return self._gaps_s(column - place.column, level - place.level)

    def travel_from_nearest(self, stations: Iterable[Station]) -> Floats:
        """The time between every slot and whichever of these stations is nearest to it."""
        times: Floats = np.min([self.travel_from(station) for station in stations], axis=0)
        return times

    def travel_between(self, starts: Ints, ends: Ints) -> Floats:
        """The matrix of times from each slot of `starts` to each slot of `ends`."""
        return self._gaps_s(
            self.column[starts][:, None] - self.column[ends], self.level[starts][:, None] - self.level[ends]
        )

    def _gaps_s(self, columns: Ints, levels: Ints) -> Floats:
        x_s, y_s = self._axes_s
        times: Floats = np.maximum(x_s[np.abs(columns)], y_s[np.abs(levels)])
        return times

    @cached_property
    def _axes_s(self) -> tuple[Floats, Floats]:
        return np.array(self.x_s), np.array(self.y_s)

    @cached_property
    def _from_station(self) -> dict[str, Floats]:
        return {
            station.name: _read_only(self._gaps_s(self.column - station.column, self.level - station.level))
            for station in self.stations
        }

    @cached_property
    def _grading(self) -> tuple[tuple[SlotLimits, ...], Ints]:
        grades = {SlotLimits(): 0}
        grade = np.zeros(len(self.column), dtype=np.intp)
        for rule in self._rules:
            covered = (
                (rule.columns[0] <= self.column)
                & (self.column <= rule.columns[1])
                & (rule.levels[0] <= self.level)
                & (self.level <= rule.levels[1])
                & np.resize([side in rule.sides for side in SIDES], len(grade))
            )
            after = [grades.setdefault(rule.over(limits), len(grades)) for limits in list(grades)]
            grade[covered] = np.array(after)[grade[covered]]
            grades, grade = _without_unused(list(grades), grade)
        return tuple(grades), _read_only(grade)

    def fits(self, load: Load) -> Bools:
        """Which slots' limits allow this load."""
        grades, grade = self._grading
        allowed: Bools = np.array([limits.objection([load]) is None for limits in grades])[grade]
        return allowed


def grading(aisle: Aisle) -> tuple[tuple[SlotLimits, ...], Ints]:
    """The aisle's distinct slot limits, called grades, and each slot's index into them."""
    return aisle._grading


def of_grades(aisle: Aisle, grades: int, among: Bools) -> Bools:
    """Those of the marked slots whose grade is in the bit set `grades`."""
    limits, grade = grading(aisle)
    if grades + 1 == 1 << len(limits):
        return among
    allowed: Bools = np.array([bool(grades >> i & 1) for i in range(len(limits))])[grade]
    return among & allowed


def nearest(aisle: Aisle, stations: Sequence[Station], to: Place) -> Station:
    return (
        stations[0] if len(stations) == 1 else min(stations, key=lambda station: aisle.travel_s(station, to))
    )


@lru_cache(maxsize=1 << 15)
def within_reach(aisle: Aisle, column: int, level: int) -> Place:
    """The place nearest to a reported position that the travel tables cover."""
    (left, right), (low, high) = aisle._reach
    if not (left <= column <= right and low <= level <= high):
        column, level = min(max(column, left), right), min(max(level, low), high)
    return Place("", aisle.name, column, level)


@dataclass(frozen=True)
class Timeouts:
    crane_silent_s: float = 5.0
    command_repeat_s: float = 1.0
    command_alarm_s: float = 10.0
    step_alarm_s: float = 600.0
    station_retry_s: float = 2.0
    station_full_s: float = 5.0


@dataclass(frozen=True, eq=False)
class Site:
    """All that the controller needs from the site file."""

    name: str
    aisles: dict[str, Aisle]
    timeouts: Timeouts = field(default_factory=Timeouts)
    mixed_loading: bool = False
    handling_s: float = 30.0
    backlog: int = 20_000
    max_overtakes: int = 16

    @cached_property
    def slots(self) -> dict[str, Slot]:
        return {slot.name: slot for aisle in self.aisles.values() for slot in aisle.slots}

    @cached_property
    def stations(self) -> dict[str, Station]:
        return {station.name: station for aisle in self.aisles.values() for station in aisle.stations}

    @cached_property
    def inputs(self) -> list[Station]:
        return [station for station in self.stations.values() if station.is_input]

    def place(self, name: str) -> Slot | Station:
        return self.stations.get(name) or self.slots[name]

    def stations_called(self, name: str) -> list[Station]:
        """`A1-IO` is one station; a bare `IO` is that station in every aisle."""
        if name in self.stations:
            return [self.stations[name]]
        return [self.stations[full] for aisle in self.aisles if (full := f"{aisle}-{name}") in self.stations]


def _axis_s(distance_m: float, speed: float, acceleration: float | None) -> float:
    if acceleration is None:
        return distance_m / speed
    if distance_m >= speed**2 / acceleration:
        return distance_m / speed + speed / acceleration
    return 2 * math.sqrt(distance_m / acceleration)


def _without_unused(grades: list[SlotLimits], grade: Ints) -> tuple[dict[SlotLimits, int], Ints]:
    used, renumbered = np.unique(grade, return_inverse=True)
    return {grades[old]: new for new, old in enumerate(used)}, renumbered


def _read_only(array: _Array) -> _Array:
    array.flags.writeable = False
    return array
