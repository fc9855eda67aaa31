"""Aisles, their slots and stations, and how long a crane takes between them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property, lru_cache
from typing import Any, Literal, TypeVar

import numpy as np
from numpy.typing import NDArray

from asrsd._core.model.axis import Axis
from asrsd._core.model.conveyor import Network
from asrsd._core.model.limits import LimitRule, SlotLimits, graded
from asrsd._core.model.location import SIDES, Location, grid_name
from asrsd._core.model.request import Load

Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Bools = NDArray[np.bool_]

ABREAST_M = 0.005
"""Two forks can serve their places from one stop if the crane's positions for them differ by less."""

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
    depth: int = 1
    """1 at the aisle; 2 for the back slot of a lane."""


@dataclass(frozen=True)
class Station(Place):
    is_input: bool
    is_output: bool
    scanner: bool = False
    no_read: str | None = None
    """What its scanner sends for a label that it cannot read."""
    positions: int | None = None
    """1 if loads come in and go out over a single position."""
    x_m: float | None = None
    y_m: float | None = None
    """Its true position, where that is not the position of its column or level."""
    forks: tuple[int, ...] = ()
    """Those that can pick at once here, or drop at once, from the one that faces the head of the queue."""


@dataclass(frozen=True)
class CraneModel:
    speed_x_m_s: float
    speed_y_m_s: float
    acceleration_x_m_s2: float | None = None
    acceleration_y_m_s2: float | None = None
    fork_s: float = 0.0
    dwell: Literal["stay", "input", "output"] = "stay"
    deep_fork_s: float | None = None
    """A pick or a drop at a back slot. None stands for `fork_s`."""
    forks: int = 1
    name: str | None = None
    """None for a crane that serves one aisle, and has its name."""
    fork_spacing_m: float = 0.0
    """To serve a place at x with fork k, the crane stands at x - (k - 1) times this."""
    fork_columns: tuple[tuple[int, int], ...] = ()
    """The first and the last column of slots that each fork reaches. Empty if all reach all."""
    change_s: float = 0.0
    change_column: int = 0
    """A crane with a `name` changes aisle at this column and level 1, which takes `change_s`."""


@dataclass(frozen=True, eq=False)
class Aisle:
    """One aisle's rack. Arrays have one entry a slot, and an `int` stands for the slot at that index.

    Slots are in the order of depth, column, level and side, so all front slots come first.
    """

    name: str
    columns: int
    levels: int
    column_width_m: float
    level_height_m: float
    stations: tuple[Station, ...]
    crane: CraneModel
    _rules: tuple[LimitRule, ...] = ()
    depth: int = 1
    _locations: tuple[Location, ...] = field(default=(), repr=False)
    """The only slots that exist, in their order. With none, the rack is a full grid."""

    def __getstate__(self) -> dict[str, object]:
        # The cached tables are quicker to rebuild than to send to a worker.
        return {item.name: getattr(self, item.name) for item in fields(self)}

    @cached_property
    def slots(self) -> tuple[Slot, ...]:
        names = [location.name for location in self._locations]
        return tuple(
            Slot(
                names[i] if names else grid_name(self.name, SIDES[side], column, level, depth),
                self.name,
                column,
                level,
                SIDES[side],
                i,
                depth,
            )
            for i, (side, column, level, depth) in enumerate(zip(*self._places.tolist(), strict=True))
        )

    @cached_property
    def _places(self) -> Ints:
        """Four rows: each slot's side (0 or 1), column, level and depth."""
        if self._locations:
            rows = [(SIDES.index(at.side), at.column, at.level, at.depth) for at in self._locations]
            return _read_only(np.array(rows, dtype=np.intp).T.copy())
        depth, column, level, side = np.indices((self.depth, self.columns, self.levels, 2)).reshape(4, -1)
        return _read_only(np.array([side, column + 1, level + 1, depth + 1]))

    @cached_property
    def column(self) -> Ints:
        return np.asarray(self._places[1])

    @cached_property
    def level(self) -> Ints:
        return np.asarray(self._places[2])

    @cached_property
    def front_of(self) -> Ints:
        """The slot in front of each slot, or -1."""
        side, column, level, depth = self._places
        lane = (column * (self.levels + 1) + level) * 2 + side
        return _read_only(np.where(depth == 2, np.searchsorted(lane[depth == 1], lane), -1))

    @cached_property
    def back_of(self) -> Ints:
        """The slot behind each slot, or -1."""
        backs = np.flatnonzero(self.front_of >= 0)
        back_of = np.full(len(self.front_of), -1, dtype=np.intp)
        back_of[self.front_of[backs]] = backs
        return _read_only(back_of)

    def fork_s(self, at: Place | int) -> float:
        """The time of a pick or a drop at a slot or a station."""
        place = at if isinstance(at, Place) else self.slots[at]
        if isinstance(place, Slot) and place.depth == 2 and self.crane.deep_fork_s is not None:
            return self.crane.deep_fork_s
        return self.crane.fork_s

    @cached_property
    def slot_fork_s(self) -> Floats:
        """The time of a pick or a drop at each slot."""
        return _read_only(np.where(self.front_of < 0, float(self.fork_s(0)), self.fork_s(-1)))

    @cached_property
    def inputs(self) -> tuple[Station, ...]:
        return tuple(station for station in self.stations if station.is_input)

    @cached_property
    def outputs(self) -> tuple[Station, ...]:
        return tuple(station for station in self.stations if station.is_output)

    @cached_property
    def x_s(self) -> tuple[float, ...]:
        """The time to travel 0, 1, 2, … columns; of the mean width, where they are uneven."""
        return self._x.steps_s([station.x_m for station in self.stations])

    @cached_property
    def y_s(self) -> tuple[float, ...]:
        """The time to travel 0, 1, 2, … levels; of the mean height, where they are uneven."""
        return self._y.steps_s([station.y_m for station in self.stations])

    @cached_property
    def _x(self) -> Axis:
        measured_m = {at.column: at.x_m for at in self._locations if at.x_m is not None}
        motion = self.crane.speed_x_m_s, self.crane.acceleration_x_m_s2
        return Axis(*self._reach[0], 0, self.column_width_m, measured_m, *motion)

    @cached_property
    def _y(self) -> Axis:
        measured_m = {at.level: at.y_m for at in self._locations if at.y_m is not None}
        motion = self.crane.speed_y_m_s, self.crane.acceleration_y_m_s2
        return Axis(*self._reach[1], 1, self.level_height_m, measured_m, *motion)

    @cached_property
    def _is_even(self) -> bool:
        """Whether a trip's time follows from the number of columns and levels alone."""
        placed = any(station.x_m is not None or station.y_m is not None for station in self.stations)
        return not (placed or self._x.measured_m or self._y.measured_m)

    def position_m(self, at: Place | int) -> tuple[float, float]:
        """How far along the aisle a place is, and how high."""
        place = at if isinstance(at, Place) else self.slots[at]
        x_m, y_m = (place.x_m, place.y_m) if isinstance(place, Station) else (None, None)
        return (
            self._x.position_m(place.column) if x_m is None else x_m,
            self._y.position_m(place.level) if y_m is None else y_m,
        )

    @cached_property
    def _reach(self) -> tuple[tuple[int, int], tuple[int, int]]:
        columns = [
            0,
            self.columns + 1,
            self.crane.change_column,
            *(station.column for station in self.stations),
        ]
        levels = [1, self.levels, *(station.level for station in self.stations)]
        return (min(columns), max(columns)), (min(levels), max(levels))

    def travel_s(self, start: Place | int, end: Place | int) -> float:
        """The time between two places. Both axes move at once."""
        a = start if isinstance(start, Place) else self.slots[start]
        b = end if isinstance(end, Place) else self.slots[end]
        if self._is_even:
            x_s, y_s = self.x_s[abs(a.column - b.column)], self.y_s[abs(a.level - b.level)]
        else:
            (ax_m, ay_m), (bx_m, by_m) = self.position_m(a), self.position_m(b)
            x_s, y_s = self._x.time_s(abs(ax_m - bx_m)), self._y.time_s(abs(ay_m - by_m))
        return x_s if x_s > y_s else y_s

    @cached_property
    def reach(self) -> Bools:
        """[fork - 1, slot] whether that fork reaches that slot. Every fork reaches every station."""
        spans = np.array(self.crane.fork_columns or [(1, self.columns)] * self.crane.forks)
        return _read_only((spans[:, :1] <= self.column) & (self.column <= spans[:, 1:]))

    def fork_travel_s(self, start: Place | int, start_fork: int, end: Place | int, end_fork: int) -> float:
        """The time from where one fork faces `start` to where another, or the same, faces `end`."""
        shift_m = (end_fork - start_fork) * self.crane.fork_spacing_m
        if not shift_m:
            return self.travel_s(start, end)
        (ax_m, ay_m), (bx_m, by_m) = self.position_m(start), self.position_m(end)
        along_m = abs(bx_m - shift_m - ax_m)
        return max(self._x.time_s(along_m) if along_m >= ABREAST_M else 0.0, self._y.time_s(abs(ay_m - by_m)))

    def fork_travel_between(self, places: Sequence[Place], forks: Sequence[int]) -> Floats:
        """[fork, place, fork, place] `fork_travel_s` between all of these."""
        x_m, y_m = np.array([self.position_m(place) for place in places]).T
        stands_m = x_m - self.crane.fork_spacing_m * np.array(forks)[:, None]
        along_m = np.abs(stands_m[:, :, None, None] - stands_m)
        along_s = self._x.times_s(along_m * (along_m >= ABREAST_M))
        times: Floats = np.maximum(along_s, self._y.times_s(np.abs(y_m[:, None] - y_m))[:, None, :])
        return times

    @cached_property
    def gate(self) -> Place:
        """Where a crane that serves several aisles enters and leaves this one."""
        return Place("", self.name, self.crane.change_column, 1)

    def travel_from(self, start: Place | int, slots: Ints | None = None) -> Floats:
        """The time from a place to each of `slots`, or to every slot."""
        if isinstance(start, Station) and start.name in self._from_station:
            times = self._from_station[start.name]
            return times if slots is None else times[slots]
        return self._from_place(start if isinstance(start, Place) else self.slots[start], slots)

    def _from_place(self, place: Place, slots: Ints | None) -> Floats:
        x, y = self._coordinates
        from_x, from_y = (place.column, place.level) if self._is_even else self.position_m(place)
        if slots is not None:
            x, y = x[slots], y[slots]
        return self._gaps_s(x - from_x, y - from_y)

    def travel_from_nearest(self, stations: Iterable[Station]) -> Floats:
        """The time between every slot and whichever of these stations is nearest to it."""
        times: Floats = np.min([self.travel_from(station) for station in stations], axis=0)
        return times

    def travel_between(self, starts: Ints, ends: Ints) -> Floats:
        """The matrix of times from each slot of `starts` to each slot of `ends`."""
        x, y = self._coordinates
        return self._gaps_s(x[starts][:, None] - x[ends], y[starts][:, None] - y[ends])

    @cached_property
    def _coordinates(self) -> tuple[NDArray[Any], NDArray[Any]]:
        """Of each slot: column and level on an even rack, where times are looked up, and else metres."""
        if self._is_even:
            return self.column, self.level
        x, y = self._x, self._y
        return x.positions_m[self.column - x.first], y.positions_m[self.level - y.first]

    def _gaps_s(self, along: NDArray[Any], up: NDArray[Any]) -> Floats:
        if self._is_even:
            x_s, y_s = self._axes_s
            times: Floats = np.maximum(x_s[np.abs(along)], y_s[np.abs(up)])
        else:
            times = np.maximum(self._x.times_s(np.abs(along)), self._y.times_s(np.abs(up)))
        return times

    @cached_property
    def _axes_s(self) -> tuple[Floats, Floats]:
        return np.array(self.x_s), np.array(self.y_s)

    @cached_property
    def _from_station(self) -> dict[str, Floats]:
        return {station.name: _read_only(self._from_place(station, None)) for station in self.stations}

    @cached_property
    def _grading(self) -> tuple[tuple[SlotLimits, ...], Ints]:
        grades, grade = graded(self._places, self._rules, self._locations)
        return grades, _read_only(grade)

    def fits(self, load: Load) -> Bools:
        """Which slots' limits allow this load."""
        grades, grade = self._grading
        allowed: Bools = np.array([limits.objection([load]) is None for limits in grades])[grade]
        return allowed


def grading(aisle: Aisle) -> tuple[tuple[SlotLimits, ...], Ints]:
    """The aisle's distinct slot limits, called grades, and each slot's index into them."""
    return aisle._grading


def is_listed(aisle: Aisle) -> bool:
    """Whether its slots come from a locations table."""
    return bool(aisle._locations)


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
    if not aisle._is_even and not 1 <= column <= aisle.columns:
        for station in aisle.stations:
            if (station.column, station.level) == (column, level):
                return station  # It may have a position of its own.
    return Place("", aisle.name, column, level)


@dataclass(frozen=True)
class Timeouts:
    crane_silent_s: float = 5.0
    command_repeat_s: float = 1.0
    command_alarm_s: float = 10.0
    step_alarm_s: float = 600.0
    station_retry_s: float = 2.0
    station_full_s: float = 5.0
    wait_alarm_s: float = 600.0
    reallocate_s: float = 60.0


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
    max_surprises: int = 3
    retrieval_order: Literal["oldest", "expiry"] = "oldest"
    tolerance_s: float = 0.0
    staging: Literal["off", "thrifty", "full"] = "off"
    staging_moves_per_load: int = 3
    staging_moves_per_hour: int = 120
    network: Network = field(default_factory=Network)

    @cached_property
    def slots(self) -> dict[str, Slot]:
        return {slot.name: slot for aisle in self.aisles.values() for slot in aisle.slots}

    @cached_property
    def crane_of(self) -> dict[str, str]:
        """The name of each aisle's crane."""
        return {name: aisle.crane.name or name for name, aisle in self.aisles.items()}

    @cached_property
    def cranes(self) -> dict[str, tuple[Aisle, ...]]:
        """The aisles that each crane serves."""
        names = dict.fromkeys(self.crane_of.values())
        return {
            name: tuple(a for a in self.aisles.values() if self.crane_of[a.name] == name) for name in names
        }

    @cached_property
    def slot_names(self) -> list[str]:
        return sorted(self.slots)

    @cached_property
    def stations(self) -> dict[str, Station]:
        return {station.name: station for aisle in self.aisles.values() for station in aisle.stations}

    @cached_property
    def inputs(self) -> list[Station]:
        return [station for station in self.stations.values() if station.is_input]

    @cached_property
    def places(self) -> dict[str, Slot | Station]:
        return {**self.slots, **self.stations}

    def place(self, name: str) -> Slot | Station:
        return self.places[name]

    def travel_s(self, start: Place, end: Place, start_fork: int = 1, end_fork: int = 1) -> float:
        """A crane's time between two of its places, with the change of aisle if there is one."""
        old, new = self.aisles[start.aisle], self.aisles[end.aisle]
        if old is new:
            return old.fork_travel_s(start, start_fork, end, end_fork)
        leaving_s = old.fork_travel_s(start, start_fork, old.gate, 1)
        return leaving_s + old.crane.change_s + new.fork_travel_s(new.gate, 1, end, end_fork)

    def stations_called(self, name: str) -> list[Station]:
        """`A1-IO` is one station; a bare `IO` is that station in every aisle."""
        if name in self.stations:
            return [self.stations[name]]
        return [self.stations[full] for aisle in self.aisles if (full := f"{aisle}-{name}") in self.stations]


def _read_only(array: _Array) -> _Array:
    array.flags.writeable = False
    return array
