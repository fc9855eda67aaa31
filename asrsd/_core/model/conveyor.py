"""A site's conveyors, and what asrsd and their PLCs say to each other."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

Role = Literal["input", "output", "work", "reject"]
Link = tuple[str, str]
"""A segment, by the points at its two ends."""


@dataclass(frozen=True)
class Segment:
    """It runs one way, holds `positions` pallets between its two points, and lets none overtake."""

    start: str
    end: str
    positions: int
    travel_s: float


@dataclass(frozen=True)
class ConveyorStation:
    """A station of a conveyor."""

    name: str
    role: Role
    work_s: float = 0.0


@dataclass(frozen=True, eq=False)
class Network:
    """All conveyors of a site. A point is a junction, a stop, or an aisle's station, and holds one pallet."""

    plc_of: dict[str, str] = field(default_factory=dict)
    """The conveyor that each point belongs to."""
    segments: dict[Link, Segment] = field(default_factory=dict)
    stops: dict[str, ConveyorStation] = field(default_factory=dict)

    def keeps(self, destination: str | None) -> bool:
        """Whether a pallet that is sent there stays in the site, and so needs room in the rack."""
        stop = self.stops.get(destination or "")
        return destination is not None and (stop is None or stop.role == "work")

    @cached_property
    def points_of(self) -> dict[str, tuple[str, ...]]:
        """By conveyor."""
        names = dict.fromkeys(self.plc_of.values())
        return {name: tuple(point for point, plc in self.plc_of.items() if plc == name) for name in names}

    @cached_property
    def leaving(self) -> dict[str, list[Segment]]:
        found: dict[str, list[Segment]] = {point: [] for point in self.plc_of}
        for segment in self.segments.values():
            found[segment.start].append(segment)
        return found

    @cached_property
    def entering(self) -> dict[str, list[Segment]]:
        found: dict[str, list[Segment]] = {point: [] for point in self.plc_of}
        for segment in self.segments.values():
            found[segment.end].append(segment)
        return found


@dataclass(slots=True)
class PointState:
    """`count` is how many pallets have come in this boot. The other fields describe the last."""

    count: int
    present: bool = False
    came_from: str | None = None
    label: str | None = None
    to: str | None = None
    no_read: bool = False
    height_m: float | None = None
    weight_kg: float | None = None
    profile_ok: bool | None = None


@dataclass(slots=True)
class ConveyorState:
    boot: int
    tick: int
    stopped: tuple[Link, ...] = ()
    points: dict[str, PointState] = field(default_factory=dict)


@dataclass(slots=True)
class Route:
    conveyor: str
    boot: int
    point: str
    count: int
    to: str
