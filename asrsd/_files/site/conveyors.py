"""The site file's `[[conveyors]]` tables, and the network that they describe."""

from collections.abc import Mapping, Sequence
from typing import Annotated

from pydantic import Field, StringConstraints

from asrsd._core.model.conveyor import ConveyorStation, Link, Network, Role, Segment
from asrsd._files.site.aisles import AislesTable
from asrsd._files.site.toml import Label, Positive, Section

MAX_CONVEYORS = 100
MAX_POINTS = 2000
MAX_SEGMENTS = 4000

# An aisle's station is two labels with a hyphen between them.
_Point = Annotated[str, StringConstraints(pattern=r"^\w[\w.-]*$", max_length=129)]


class StopTable(Section):
    name: Label
    """A point that a segment names. Requests give it as `station`."""
    role: Role
    """Pallets come in at an `input`, leave at an `output` or a `reject` lane, and return from `work`."""
    work_s: float = Field(0, ge=0, le=1e6)
    """How long people take over a pallet here. It serves planning and simulation."""


class SegmentTable(Section):
    start: _Point = Field(alias="from")
    """The point where it begins: a junction of any name, or a station of an aisle or of a conveyor."""
    to: _Point
    """The point where it ends."""
    positions: int = Field(ge=0, le=1000)
    """How many pallets it holds between its two points."""
    travel_s: Positive
    """The time from point to point when nothing is in the way. It serves planning and simulation."""


class ConveyorTable(Section):
    name: Label
    """The PLC's name in topics, as in `conveyor/NAME/state`."""
    stations: list[StopTable] = Field([], max_length=MAX_POINTS)
    """The points where people or other machines meet the conveyor."""
    segments: list[SegmentTable] = Field(min_length=1, max_length=MAX_SEGMENTS)
    """A site has up to 4,000 of these, and 2,000 points. A point belongs to the first table to name it."""


def network_of(tables: Sequence[ConveyorTable]) -> Network:
    """Raises ValueError if the tables contradict each other."""
    plc_of: dict[str, str] = {}
    segments: dict[Link, Segment] = {}
    stops: dict[str, ConveyorStation] = {}
    for number, table in enumerate(tables):
        where, known = f"conveyor {table.name}", len(plc_of)
        if any(table.name == other.name for other in tables[:number]):
            raise ValueError(f"two conveyors are called {table.name}")
        for stop in table.stations:
            if stop.name in stops:
                raise ValueError(f"{where}: the station {stop.name} is listed twice")
            stops[stop.name] = ConveyorStation(stop.name, stop.role, stop.work_s)
            plc_of.setdefault(stop.name, table.name)
        for segment in table.segments:
            link = start, end = segment.start, segment.to
            if start == end:
                raise ValueError(f"{where}: a segment leads from {start} to itself")
            if link in segments:
                raise ValueError(
                    f"{where}: the segment from {start} to {end} is listed twice; "
                    "a route names only the next point, so give a second lane a point of its own"
                )
            segments[link] = Segment(start, end, segment.positions, segment.travel_s)
            for point in link:
                plc_of.setdefault(point, table.name)
        if len(plc_of) == known:
            raise ValueError(f"{where} has no point of its own, since earlier tables name them all")
    ends = {point for link in segments for point in link}
    for name in stops:
        if name not in ends:
            raise ValueError(f"conveyor {plc_of[name]}: no segment begins or ends at the station {name}")
    for what, count, most in (("points", len(plc_of), MAX_POINTS), ("segments", len(segments), MAX_SEGMENTS)):
        if count > most:
            raise ValueError(f"the conveyors have {count:,} {what}; the limit is {most:,}")
    return Network(plc_of, segments, stops)


def check_names(network: Network, groups: Sequence[AislesTable], reserved: Mapping[str, str]) -> None:
    """Requests and orders give a place by its name alone. Listed slots are checked as they are read."""
    taken, stations = dict(reserved), dict[str, str]()
    for group in groups:
        for name in group.names:
            aisle = group.aisle(name)
            taken |= {name: "an aisle", aisle.crane.name or name: "a crane"}
            stations |= {station.name: f"a station of {name}" for station in aisle.stations}
            stations |= {s.name: f"the short name of {name}-{s.name}" for s in group.stations}
            sides = f"{name}-L-", f"{name}-R-"
            if not group.locations and any(each.startswith(sides) for each in network.plc_of):
                taken |= dict.fromkeys((slot.name for slot in aisle.slots), f"a slot of {name}")
    for point, conveyor in network.plc_of.items():
        kind = "station" if point in network.stops else "point"
        if other := taken.get(point) or (kind == "station" and stations.get(point)):
            raise ValueError(f"conveyor {conveyor}: the {kind} {point} needs another name: that is {other}")
    taken |= dict.fromkeys(network.plc_of, "a point")
    for conveyor in network.points_of:
        if conveyor in taken:
            raise ValueError(f"the conveyor {conveyor} needs another name: that is {taken[conveyor]}")
