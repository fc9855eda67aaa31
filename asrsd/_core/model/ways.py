"""The ways through a site's conveyors, while some segments are out of service.

A station is a point where a journey can begin or end. No way leads through one unless there is no other.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache
from itertools import pairwise
from math import inf
from typing import TYPE_CHECKING

from asrsd._core.model.conveyor import Link, Segment
from asrsd._core.model.site import Site

if TYPE_CHECKING:
    import networkx as nx

_THROUGH_S = 1e7
"""What a way is charged for passing through a station."""
_MOST_CIRCLING = 2


@dataclass(frozen=True)
class Spur:
    """The part of a conveyor that leads to one station and nowhere else."""

    links: frozenset[Link]
    points: frozenset[str]
    room: dict[Link, int]
    """For each segment by which it is entered, how many pallets fit from there to the station."""


class Ways:
    def __init__(self, site: Site, stopped: frozenset[Link]) -> None:
        import networkx as nx  # It is slow to load, which a site with no conveyors is spared.

        self._site, self.network = site, site.network
        stops, points = self.network.stops, self.network.plc_of
        aisles = [station for station in site.stations.values() if station.name in points]
        self.feeds = [s.name for s in aisles if s.is_input and self.network.entering[s.name]]
        """The aisles' inputs that a conveyor feeds."""
        self.drains = [s.name for s in aisles if s.is_output and self.network.leaving[s.name]]
        """The aisles' outputs from which a conveyor takes pallets away."""
        self.origins = [*self.drains, *(s.name for s in stops.values() if s.role in ("input", "work"))]
        self.destinations = [*self.feeds, *(s.name for s in stops.values() if s.role != "input")]
        self._stations = {*self.origins, *self.destinations}
        # A detour through a station would form a cycle that no loop's limit has allowed for.
        self._no_detour = self._stations - ways_of(site).in_line if stopped else set()
        self.open = {link: each for link, each in self.network.segments.items() if link not in stopped}
        self._graph: nx.DiGraph[str] = nx.DiGraph()
        self._graph.add_nodes_from(points)
        for link, segment in self.open.items():
            self._graph.add_edge(
                *link, weight=segment.travel_s + 1e-6 + _THROUGH_S * (link[0] in self._stations)
            )
        self._backwards = self._graph.reverse()
        self.path, self.spur, self.allowance = cache(self._path), cache(self._spur), cache(self._allowance)
        self.loops_on, self._paths_to = cache(self._loops_on), cache(self._all_paths_to)

    def _all_paths_to(self, end: str) -> dict[str, list[str]]:
        import networkx as nx

        paths: dict[str, list[str]] = nx.single_source_dijkstra_path(self._backwards, end)
        return paths

    def _path(self, start: str, end: str) -> tuple[str, ...]:
        """Its points, both ends included. Empty if there is no way."""
        path = tuple(reversed(self._paths_to(end).get(start, ())))
        return path if self._no_detour.isdisjoint(path[1:-1]) else ()

    def travel_s(self, start: str, end: str) -> float:
        path = self.path(start, end)
        return sum(self.open[link].travel_s for link in pairwise(path)) if path else inf

    def nearest(self, start: str, *roles: str) -> list[str]:
        """The stops in reach, nearest first, of the first of these roles that has any."""
        for role in roles:
            found = [
                s.name for s in self.network.stops.values() if s.role == role and self.path(start, s.name)
            ]
            if found:
                return sorted(found, key=lambda stop: self.travel_s(start, stop))
        return []

    @cached_property
    def in_line(self) -> set[str]:
        """The stations that some journey has to pass through."""
        ways = (self.path(start, end)[1:-1] for start in self.origins for end in self.destinations)
        return {point for way in ways for point in way if point in self._stations}

    @cached_property
    def _loops(self) -> tuple[dict[str, int], list[int]]:
        """Points that pallets can circle among form a loop. Gives each one's loop, and each loop's limit."""
        import networkx as nx

        track: nx.DiGraph[str] = nx.DiGraph()
        for (start, end), segment in self.open.items():
            if start not in self._stations or start in self.in_line:
                track.add_edge(start, end, weight=segment.positions + 1)
        loop_of, limits = dict[str, int](), list[int]()
        for points in sorted(map(sorted, nx.strongly_connected_components(track))):
            if points[1:]:
                part = track.subgraph(points).copy()
                # Each cycle has a merge in it, or is the whole loop.
                merges = [point for point in points if part.in_degree(point) > 1] or points[:1]
                loop_of |= dict.fromkeys(points, len(limits))
                limits.append(min(_shortest_cycle(part, point) for point in merges) - 1)
        return loop_of, limits

    def loop_at(self, point: str) -> int | None:
        return self._loops[0].get(point)

    def limit(self, loop: int) -> int:
        """With no more pallets than this on it, none of a loop's cycles can be full."""
        return self._loops[1][loop]

    def _loops_on(self, start: str, end: str) -> frozenset[int]:
        return frozenset(
            loop for loop in map(self.loop_at, self.path(start, end) or (start,)) if loop is not None
        )

    def round_again(self, point: str, but_not: str | None = None) -> str | None:
        """The next point on a way that comes back to this one."""
        loop = self.loop_at(point)
        onward = [
            end
            for end in self._graph[point]
            if end != but_not and loop is not None and self.loop_at(end) == loop
        ]
        return min(onward, key=lambda end: self.travel_s(end, point), default=None)

    def _spur(self, station: str) -> Spur:
        links, points, room = set[Link](), {station}, dict[Link, int]()
        todo = [] if station in self.in_line else [(station, 1)]
        for point, behind in todo:
            for segment in self._entering(point):
                link, fits = (segment.start, point), behind + segment.positions
                links.add(link)
                if (
                    segment.start not in self._stations | points
                    and len(self.network.leaving[segment.start]) == 1  # A stopped way may open again.
                ):
                    points.add(segment.start)
                    todo.append((segment.start, fits + 1))
                else:
                    room[link] = fits
        return Spur(frozenset(links), frozenset(points), room)

    def _entering(self, point: str) -> Iterator[Segment]:
        return (each for each in self.network.entering[point] if (each.start, point) in self.open)

    def _allowance(self, station: str) -> int:
        """How many pallets may be bound for a station: what its spur holds, and a few that can circle."""
        room = self.spur(station).room
        if not room:
            return 1 + min((each.positions for each in self._entering(station)), default=0)
        loops = [self.loop_at(start) if self.round_again(start, end) else None for start, end in room]
        shares = (0 if loop is None else self.limit(loop) // (2 * self._served[loop]) for loop in loops)
        return min(room.values()) + min(_MOST_CIRCLING, *shares)

    @cached_property
    def _served(self) -> dict[int | None, int]:
        """How many destinations each loop leads to directly."""
        loops = [{self.loop_at(start) for start, _ in self.spur(end).room} for end in self.destinations]
        return {loop: sum(loop in each for each in loops) for each in loops for loop in each}

    def dead_ends(self) -> list[str]:
        """The points from which a pallet could reach neither an aisle nor a way out."""
        stops = self.network.stops
        ends = [name for name in self.destinations if name not in stops or stops[name].role != "work"]
        return [point for point in self.network.plc_of if not any(self.path(point, end) for end in ends)]

    def out_of_reach(self) -> dict[str, list[str]]:
        """For each station where a journey can begin, the destinations that it has no way to."""
        found = {
            start: [end for end in self.destinations if not self.path(start, end)] for start in self.origins
        }
        return {start: ends for start, ends in found.items() if ends}


def _shortest_cycle(track: "nx.DiGraph[str]", point: str) -> int:
    import networkx as nx

    lengths = nx.single_source_dijkstra_path_length(track, point)
    return int(min(lengths[before] + track[before][point]["weight"] for before in track.predecessors(point)))


@lru_cache(maxsize=32)
def ways_of(site: Site, stopped: frozenset[Link] = frozenset()) -> Ways:
    return Ways(site, stopped)


def layout_faults(site: Site, mixed_loading: bool) -> list[str]:
    """What would strand a pallet, or let the conveyors lock up."""
    if not site.network.segments:
        return []
    ways, network, faults = ways_of(site), site.network, []
    if dead := [point for point in ways.dead_ends() if network.entering[point] or point in ways.origins]:
        stranded = [f"{start} cannot reach {', '.join(ends)}" for start, ends in ways.out_of_reach().items()]
        what = f"no way leads from {', '.join(dead[:10])} to an aisle's input, an output or a reject lane"
        faults.append("; ".join([f"there is a dead end: {what}", *stranded[:10]]))
    for stop in network.stops.values():
        if stop.role == "input" and ways.loop_at(stop.name) is not None:
            faults.append(
                f"the input {stop.name} lies on a loop, which people could fill; give it a segment of its own"
            )
    if mixed_loading and (ways.feeds or ways.drains):
        faults.append(
            "mixed loading needs people at the aisles' stations, so it cannot be used with conveyors there"
        )
    return faults
