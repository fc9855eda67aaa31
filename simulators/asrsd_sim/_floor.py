"""The physical floor: cranes, racks, and conveyors on which pallets stand in order.

A fork takes whatever stands in front of it, whichever pallet the command names. The live simulator,
replay and the soak all run this model.
It does no I/O: its driver gives it a timer, and carries its scans.
"""

import sys
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from typing import Protocol

from asrsd._core.model.conveyor import Network
from asrsd._core.model.site import Site, Station
from asrsd_sim._belts import Belts
from asrsd_sim._crane import SimCrane
from asrsd_sim._hands import Hands

_LOOK_AGAIN_S = 1.0


@dataclass(frozen=True)
class Equipment:
    """What the floor has that the site file does not say."""

    conveyor_length: int = 8
    """How many pallets fit between a scanner and the fork, and on an output."""
    transit_s: float = 0.0
    """How long a conveyor takes to move up."""
    clear_s: float = 0.0
    """How long a pallet stays on an output."""
    single: frozenset[str] = frozenset()
    """Stations with one position for both directions, besides those that the site file marks."""
    readers: frozenset[str] = frozenset()
    """Cranes with a label reader on the fork."""
    whole_moves: frozenset[str] = frozenset()
    """Cranes that cannot run a pick without its drop."""
    senses_outputs: bool = True
    """Whether a crane sees a pallet in the way at an output before a drop fails there."""
    endless: bool = False
    """Conveyors are as long as they need be, have a position for each direction, and move up at once."""
    scanners: frozenset[str] | None = None
    """The points of `[[conveyors]]` that read labels. None means the docks."""
    gauges: frozenset[str] | None = None
    """Those that measure pallets. None means the docks."""


@dataclass(frozen=True, slots=True)
class Scan:
    station: str
    pallet: str
    label: str | None
    height_m: float | None = None


class FloorDriver(Protocol):
    def after(self, delay_s: float, act: Callable[[], object]) -> None: ...

    def scanned(self, scan: Scan) -> None:
        """Send `arrive`, and call `Floor.scan_answered` once it has its final event."""

    def sensed(self, crane: str) -> None:
        """The crane's state has changed."""


@dataclass(eq=False)
class Conveyor:
    station: Station
    length: int
    single: bool
    checked_by_fork: bool
    """It has no scanner, but its crane reads labels. So pallets need not keep their order."""
    approaching: list[str] = field(default_factory=list)
    """Pallets that wait for room on it. They have not passed its scanner."""
    line: list[str] = field(default_factory=list)
    """The pallets on it, from the fork's end."""
    returned: list[str] = field(default_factory=list)
    """Pallets that go in ahead of the line."""
    leaving: int = 0
    """How many pallets stand on the way out."""
    unanswered: list[str] = field(default_factory=list)
    """Pallets whose scan has no answer yet. The scanner lets no other by meanwhile."""
    stopped: bool = False
    """Nothing reaches the fork until those scans are answered."""

    @property
    def is_full(self) -> bool:
        return (
            bool(self.leaving or self.line or self.returned) if self.single else self.leaving >= self.length
        )


def docks_of(network: Network) -> frozenset[str]:
    return frozenset(stop.name for stop in network.stops.values() if stop.role == "input")


class Floor:
    def __init__(
        self, site: Site, equipment: Equipment, driver: FloorDriver, rack: Mapping[str, str], boot: int
    ) -> None:
        self.site, self.equipment, self._driver = site, equipment, driver
        self.absent: set[str] = set()
        """Pallets that have a place in a conveyor's order, but are not there."""
        self.unreadable: set[str] = set()
        self.heights_m: dict[str, float] = {}
        """What the gauge will measure, where that is not what the store declared."""
        self.joiners: set[str] = set()
        """Part loads that wait to be put on another pallet."""
        self.set_down: dict[str, str] = {}
        """Pallets that have come out, each with its station."""
        self.cranes = {name: SimCrane(site, name, self, boot, rack) for name in site.cranes}
        self.crane_at = {aisle: self.cranes[name] for aisle, name in site.crane_of.items()}
        for name, crane in self.cranes.items():
            crane.checks_names, crane.reads_labels = False, name in equipment.readers
            crane.unreadable, crane.whole_moves = self.unreadable, name in equipment.whole_moves
        self.conveyors = {name: self._conveyor(station) for name, station in site.stations.items()}
        self._points = site.network.plc_of
        docks = docks_of(site.network)
        fitted = (docks if points is None else points for points in (equipment.scanners, equipment.gauges))
        self.belts = Belts(site.network, driver.after, boot, *fitted)
        """The site file's `[[conveyors]]`. An aisle's station that is one of their points has no line."""
        self.belts.unreadable, self.belts.heights_m = self.unreadable, self.heights_m
        self.belts.scanners |= {s.name for s in site.inputs if s.scanner and s.name in self._points}
        self.belts.listeners.append(self._sense_points)
        self.hands = Hands(self.belts, equipment.clear_s, self._left_at)

    def _conveyor(self, station: Station) -> Conveyor:
        if self.equipment.endless:
            return Conveyor(station, sys.maxsize, False, False)
        single = station.positions == 1 or station.name in self.equipment.single
        checked = not station.scanner and self.crane_at[station.aisle].reads_labels
        return Conveyor(station, 1 if single else self.equipment.conveyor_length, single, checked)

    # Where things are

    def places(self) -> Iterator[tuple[str, str]]:
        """Each pallet, with its station, crane or slot."""
        for name, conveyor in self.conveyors.items():
            for pallets in (conveyor.returned, conveyor.line, conveyor.approaching):
                yield from ((pallet, name) for pallet in pallets)
        yield from self.belts.places()
        yield from self.hands.places()
        yield from self.set_down.items()
        for name, crane in self.cranes.items():
            yield from ((pallet, name) for pallet in crane.forks if pallet)
            yield from zip(crane.rack.values(), crane.rack, strict=True)

    def place_of(self, pallet: str) -> str | None:
        for name, conveyor in self.conveyors.items():
            if pallet in conveyor.line or pallet in conveyor.approaching or pallet in conveyor.returned:
                return name
        if place := self.belts.place_of(pallet) or self.hands.place_of(pallet):
            return place
        if pallet in self.set_down:
            return self.set_down[pallet]
        for name, crane in self.cranes.items():
            if pallet in crane.forks:
                return name
            if pallet in crane.rack.values():
                return next(slot for slot, each in crane.rack.items() if each == pallet)
        return None

    def conveyor_of(self, pallet: str) -> Conveyor | None:
        """The conveyor by which a new pallet is coming in."""
        return next((c for c in self.conveyors.values() if pallet in c.line or pallet in c.approaching), None)

    def in_slot(self, slot: str) -> str | None:
        return self.crane_at[self.site.slots[slot].aisle].rack.get(slot)

    # As a fork meets the stations

    def take(self, station: str, named: str, behind: int = 0) -> str | None:
        if station in self._points:
            pallet = None if behind else self.belts.at(station)
            return pallet if pallet and self.belts.lift_off(pallet) else None
        conveyor = self.conveyors[station]
        pallets = conveyor.returned or conveyor.line
        pallet = self._first(
            pallets[behind:] if behind else pallets,
            passes_gaps=conveyor.checked_by_fork and not conveyor.returned,
        )
        if pallet is None or conveyor.stopped:
            return None
        pallets.remove(pallet)
        self.move_up(conveyor)
        return pallet

    def put(self, station: str, pallet: str) -> bool:
        if station in self._points:
            self.set_down.pop(pallet, None)
            return self.belts.put_on(station, pallet)
        conveyor = self.conveyors[station]
        if conveyor.is_full:
            return False
        self._left_at(pallet, station)
        if self.equipment.clear_s:
            conveyor.leaving += 1
            self._sense(conveyor)
            self._driver.after(self.equipment.clear_s, lambda: self._cleared(conveyor))
        return True

    def _left_at(self, pallet: str, station: str) -> None:
        self.set_down[pallet] = station

    def _cleared(self, conveyor: Conveyor) -> None:
        conveyor.leaving -= 1
        self.move_up(conveyor)

    def _first(self, pallets: list[str], passes_gaps: bool) -> str | None:
        for pallet in pallets if passes_gaps else pallets[:1]:
            if pallet not in self.absent:
                return pallet
        return None

    # What people and the conveyors' own controls do

    def release(self, station: str, pallet: str, position: int | None = None) -> None:
        """Send a pallet to an input, behind those already on their way unless `position` says otherwise."""
        if station in self._points:
            self.set_down.pop(pallet, None)
            self.hands.bring(station, pallet, position)
            return
        conveyor = self.conveyors[station]
        if self.equipment.endless:
            conveyor.line.append(pallet)
            return
        conveyor.approaching.insert(len(conveyor.approaching) if position is None else position, pallet)
        self.move_up(conveyor)

    def send_back(self, station: str, pallet: str) -> None:
        """Put a pallet that has come out where the fork will find it before the line."""
        conveyor = self.conveyors[station]
        self.set_down.pop(pallet, None)
        conveyor.returned.append(pallet)
        self._sense(conveyor)

    def pick_up(self, pallet: str) -> None:
        """Take a pallet from wherever it is."""
        self.absent.discard(pallet)
        if self.set_down.pop(pallet, None) or self.belts.lift_off(pallet) or self.hands.withdraw(pallet):
            return
        for conveyor in self.conveyors.values():
            for pallets in (conveyor.returned, conveyor.line, conveyor.approaching):
                if pallet in pallets:
                    pallets.remove(pallet)
                    self.move_up(conveyor)
                    return
        place = self.place_of(pallet)
        if place in self.cranes:
            forks = self.cranes[place].forks
            forks[forks.index(pallet)] = None
        elif place:
            del self.crane_at[self.site.slots[place].aisle].rack[place]

    def forget(self, pallet: str) -> None:
        """A pallet has left the site. Its id may come again, on another."""
        self.absent.discard(pallet)
        self.unreadable.discard(pallet)
        self.joiners.discard(pallet)
        self.belts.overhanging.discard(pallet)
        self.heights_m.pop(pallet, None)
        self.belts.weights_kg.pop(pallet, None)
        self.belts.labels.pop(pallet, None)

    def put_back(self, pallet: str) -> None:
        """An absent pallet takes its place again."""
        self.absent.discard(pallet)
        if conveyor := self.conveyor_of(pallet):
            self.move_up(conveyor)

    def put_last(self, conveyor: Conveyor, pallet: str) -> None:
        """Lift a pallet out of the line, and put it back at the end, past the scanner if there is one."""
        conveyor.line.remove(pallet)
        conveyor.line.append(pallet)
        if conveyor.station.scanner:
            conveyor.stopped = True
            self.scan(conveyor, pallet)

    def scan(self, conveyor: Conveyor, pallet: str) -> None:
        station = conveyor.station
        conveyor.unanswered.append(pallet)
        label = station.no_read if pallet in self.unreadable else pallet
        self._driver.scanned(Scan(station.name, pallet, label, self.heights_m.get(pallet)))

    def scan_answered(self, scan: Scan) -> None:
        conveyor = self.conveyors[scan.station]
        conveyor.unanswered.remove(scan.pallet)
        if not conveyor.unanswered:
            conveyor.stopped = False
            self.move_up(conveyor)

    def move_up(self, conveyor: Conveyor) -> None:
        if self.equipment.senses_outputs:
            self._sense(conveyor)
        if conveyor.approaching:
            self._driver.after(self.equipment.transit_s, lambda: self.fill(conveyor))

    def fill(self, conveyor: Conveyor) -> None:
        """Let pallets onto the conveyor while it has room."""
        station, crane = conveyor.station, self.crane_at[conveyor.station.aisle]
        while len(conveyor.line) < conveyor.length and not conveyor.unanswered:
            pallet = self._first(
                conveyor.approaching, passes_gaps=station.scanner or conveyor.checked_by_fork
            )
            if pallet is None or (conveyor.single and conveyor.is_full):
                break
            if conveyor.single and any(crane.forks) and crane.at is station:
                self._driver.after(self.equipment.transit_s or _LOOK_AGAIN_S, lambda: self.fill(conveyor))
                break
            conveyor.approaching.remove(pallet)
            conveyor.line.append(pallet)
            if station.scanner:
                self.scan(conveyor, pallet)
        self._sense(conveyor)

    def _sense(self, conveyor: Conveyor) -> None:
        self._show_full(conveyor.station, conveyor.is_full)

    def _sense_points(self, conveyor: str, points: list[str]) -> None:
        for point in points:
            if (station := self.site.stations.get(point)) and station.is_output:
                self._show_full(station, not self.belts.is_free(point))

    def _show_full(self, station: Station, is_full: bool) -> None:
        backed_up = self.crane_at[station.aisle].backed_up
        if self.equipment.senses_outputs and is_full != (station.name in backed_up):
            backed_up ^= {station.name}
            # Not at once: the crane may be in the middle of a step.
            self._driver.after(0.0, lambda: self._driver.sensed(self.site.crane_of[station.aisle]))
