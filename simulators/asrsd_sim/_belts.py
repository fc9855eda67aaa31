"""Conveyors with real positions, and their PLCs, following the conveyor rules.

Each point and each position of a segment is a cell for one pallet. A pallet sets off when the next cell
is free, and takes an equal share of the segment's time to get there. So queues move up step by step,
and a full loop stands still for ever. It keeps its own truth, does no I/O, and has only its driver's timer.
"""

from collections.abc import Callable, Collection, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial

from asrsd._core.model.conveyor import ConveyorState, Link, Network, PointState, Route

Timer = Callable[[float, Callable[[], object]], None]


@dataclass(eq=False, slots=True)
class _Cell:
    name: str
    is_point: bool
    pallet: str | None = None
    trip: object = None
    """Set while the pallet is still on its way into this cell."""
    belt: "_Belt | None" = None
    """The segment that moves the pallet on. A point has one only while its pallet has a route."""
    next: "_Cell | None" = None
    waiting: "dict[_Cell, None]" = field(default_factory=dict)
    """The cells whose pallets want this one, in the order in which they came to a stop."""


@dataclass(eq=False, slots=True)
class _Belt:
    link: Link
    step_s: float
    cells: list[_Cell]
    """Its positions, and then the point at its end."""
    stopped: bool = False
    stalled: bool = False


class Belts:
    def __init__(
        self,
        network: Network,
        after: Timer,
        boot: int = 1,
        scanners: Collection[str] = (),
        gauges: Collection[str] = (),
    ) -> None:
        self.network, self.after, self.scanners, self.gauges = network, after, set(scanners), set(gauges)
        self.listeners: list[Callable[[str, list[str]], None]] = []
        """Each hears a conveyor's name and its changed points. They are called from a timer, so they may act.
        There may be no points, if only `stopped` has changed."""
        self.labels: dict[str, str] = {}
        """What a scanner reads on a pallet with the wrong label."""
        self.unreadable: set[str] = set()
        self.heights_m: dict[str, float] = {}
        self.weights_kg: dict[str, float] = {}
        self.overhanging: set[str] = set()
        """Pallets that fail a gauge's check of their profile."""
        self.boots = dict.fromkeys(network.points_of, boot)
        self._ticks = dict.fromkeys(network.points_of, 0)
        self._points = {name: _Cell(name, True) for name in network.plc_of}
        self._shown = {name: PointState(0) for name in network.plc_of}
        self._belts = {link: self._belt(link) for link in network.segments}
        self._stopped: dict[Link, None] = {}
        self._cell_of: dict[str, _Cell] = {}
        self._wrong_turns: dict[str, str] = {}
        self._changed: dict[str, dict[str, None]] = {}

    def _belt(self, link: Link) -> _Belt:
        segment = self.network.segments[link]
        cells = [_Cell(">".join(link), False) for _ in range(segment.positions)]
        belt = _Belt(link, segment.travel_s / (segment.positions + 1), [*cells, self._points[segment.end]])
        for cell, following in zip(cells, belt.cells[1:], strict=True):
            cell.belt, cell.next = belt, following
        return belt

    # The PLCs

    def state(self, conveyor: str, points: Iterable[str] | None = None) -> ConveyorState:
        """Of all its points, or only of these. A PLC lists the stopped segments that begin at its points."""
        self._ticks[conveyor] += 1
        names = self.network.points_of[conveyor] if points is None else points
        stopped = tuple(link for link in self._stopped if self.network.plc_of[link[0]] == conveyor)
        shown = {name: replace(self._shown[name]) for name in names}
        return ConveyorState(self.boots[conveyor], self._ticks[conveyor], stopped, shown)

    def receive(self, route: Route) -> bool:
        """Take a route if the rules allow it."""
        belt = self._belts.get((route.point, route.to))
        if belt is None or belt.stopped or self.network.plc_of[route.point] != route.conveyor:
            return False
        shown, cell = self._shown[route.point], self._points[route.point]
        if (route.boot, route.count) != (self.boots[route.conveyor], shown.count):
            return False
        if not shown.present or shown.to is not None:
            return False
        shown.to = route.to
        belt = self._belts[route.point, self._wrong_turns.pop(route.point, route.to)]
        cell.belt, cell.next = belt, belt.cells[0]
        self._tell(route.point)
        self._move([cell])
        return True

    # Where things are

    def at(self, point: str) -> str | None:
        """The pallet that stands at a point."""
        cell = self._points[point]
        return None if cell.trip else cell.pallet

    def is_free(self, point: str) -> bool:
        """Whether no pallet stands there, and none is running in."""
        return self._points[point].pallet is None

    def shown(self, point: str) -> PointState:
        return self._shown[point]

    def place_of(self, pallet: str) -> str | None:
        """The point that it stands at or is running into, or a segment as `FROM>TO`."""
        return cell.name if (cell := self._cell_of.get(pallet)) else None

    def places(self) -> Iterator[tuple[str, str]]:
        return ((pallet, cell.name) for pallet, cell in self._cell_of.items())

    # What forks and people do, rightly or wrongly

    def put_on(self, place: str | Link, pallet: str) -> bool:
        """Set a pallet on a point, or on the first free position of a segment, if there is room."""
        if pallet in self._cell_of:
            raise ValueError(f"{pallet} is on the conveyor already, at {self.place_of(pallet)}")
        cells = [self._points[place]] if isinstance(place, str) else self._belts[place].cells[:-1]
        if (cell := next((cell for cell in cells if cell.pallet is None), None)) is None:
            return False
        cell.pallet, self._cell_of[pallet] = pallet, cell
        self._arrive(cell, None, None)
        return True

    def lift_off(self, pallet: str) -> bool:
        """From wherever it is. Only a point notices."""
        if (cell := self._cell_of.pop(pallet, None)) is None:
            return False
        self._move(self._vacate(cell))
        return True

    # Faults

    def misroute(self, point: str, to: str) -> None:
        """The next pallet that is given a route here goes this way, though the state shows its route."""
        if (point, to) not in self._belts:
            raise ValueError(f"no segment leads from {point} to {to}")
        self._wrong_turns[point] = to

    def stall(self, link: Link, stalled: bool = True) -> None:
        """Nothing moves on a segment, and no state says so."""
        self._belts[link].stalled = stalled
        self._move([*reversed(self._belts[link].cells), self._points[link[0]]])

    def stop(self, link: Link, stopped: bool = True) -> None:
        """Take a segment out of service, with the pallets that are on it."""
        belt, start = self._belts[link], self._points[link[0]]
        belt.stopped, shown = stopped, self._shown[start.name]
        if stopped:
            self._stopped[link] = None
        else:
            self._stopped.pop(link, None)
        if stopped and shown.present and shown.to == link[1]:
            shown.to = None
            self._forget_route(start)
            self._tell(start.name)
        self._note(self.network.plc_of[start.name])
        self._move([*reversed(belt.cells), start])

    def reboot(self, conveyor: str, boot: int) -> None:
        """Lose the counts and the routes. The pallets stay, and those on segments run on."""
        self.boots[conveyor], self._ticks[conveyor] = boot, 0
        for point in self.network.points_of[conveyor]:
            self._shown[point] = PointState(0, self._shown[point].present)
            self._forget_route(self._points[point])
            self._tell(point)

    # Motion

    def _move(self, cells: list[_Cell]) -> None:
        """Set off each of these that can go, and all that it makes room for."""
        for cell in cells:  # It grows.
            pallet, belt, target = cell.pallet, cell.belt, cell.next
            if pallet is None or cell.trip or belt is None or target is None or belt.stopped or belt.stalled:
                continue
            if target.pallet is not None:
                target.waiting[cell] = None
                continue
            target.pallet, target.trip, self._cell_of[pallet] = pallet, object(), target
            self.after(belt.step_s, partial(self._arrive, target, target.trip, belt.link[0]))
            cells += self._vacate(cell)

    def _vacate(self, cell: _Cell) -> list[_Cell]:
        """Gives the cells that waited for it. The longest waiting is first, so merges are fair."""
        cell.pallet = cell.trip = None
        if cell.next:
            cell.next.waiting.pop(cell, None)
        if cell.is_point:
            self._forget_route(cell)
            self._shown[cell.name].present = False
            self._tell(cell.name)
        return list(cell.waiting)

    @staticmethod
    def _forget_route(point: _Cell) -> None:
        if point.next:
            point.next.waiting.pop(point, None)
        point.belt = point.next = None

    def _arrive(self, cell: _Cell, trip: object, came_from: str | None) -> None:
        if cell.trip is not trip or (pallet := cell.pallet) is None:
            return  # It was lifted off on the way.
        cell.trip = None
        if not cell.is_point:
            self._move([cell])
            return
        shown = self._shown[cell.name] = PointState(self._shown[cell.name].count + 1, True, came_from)
        if cell.name in self.scanners:
            shown.no_read = pallet in self.unreadable
            shown.label = None if shown.no_read else self.labels.get(pallet, pallet)
        if cell.name in self.gauges:
            shown.height_m, shown.weight_kg = self.heights_m.get(pallet), self.weights_kg.get(pallet)
            shown.profile_ok = pallet not in self.overhanging
        self._tell(cell.name)

    def _tell(self, point: str) -> None:
        self._note(self.network.plc_of[point])[point] = None

    def _note(self, conveyor: str) -> dict[str, None]:
        if conveyor not in self._changed:
            self._changed[conveyor] = {}
            self.after(0.0, partial(self._call_listeners, conveyor))
        return self._changed[conveyor]

    def _call_listeners(self, conveyor: str) -> None:
        points = list(self._changed.pop(conveyor))
        for listener in self.listeners:
            listener(conveyor, points)
