"""The floor of the live simulator and of replay, loaded from the events as a WMS would load it.

The live simulator may start late or miss events, and a command may overtake the event that tells
of its pallet. So a pallet that it has heard nothing of is taken to stand where the command expects it,
unless a stray or unreadable one is in front. Every pallet that it knows of keeps its true place.
"""

from collections.abc import Callable, Mapping

from asrsd._core.model.event import FINAL, Event
from asrsd._core.model.site import Site, nearest
from asrsd_sim._belts import Timer
from asrsd_sim._floor import Conveyor, Equipment, Floor, FloorDriver, Scan

_REMEMBERED = 10_000


class EventFedFloor(Floor):
    def __init__(
        self,
        site: Site,
        equipment: Equipment,
        driver: FloorDriver,
        rack: Mapping[str, str],
        boot: int,
        scans: bool = True,
    ) -> None:
        """Unless `scans` is set, someone else sends `arrive`, and its events move the pallets."""
        super().__init__(site, equipment, driver, rack, boot)
        self._scans = scans
        self._seq: int | None = None
        self._stores: dict[str, str] = {}
        """The open store of each pallet."""
        self._pallets: dict[str, str] = {}
        """The pallet of each open store."""
        self._sent_to: dict[str, Conveyor] = {}
        """A replay may have thousands of pallets waiting, too many to search."""
        self._taken_early: dict[str, None] = {}
        self._handling: dict[str, Event] = {}
        """The started requests on shared pallets."""
        self._docked: dict[str, tuple[str, str]] = {}
        """The pallet and the point of each open store that comes in over `[[conveyors]]`."""

    def store_of(self, pallet: str) -> str | None:
        return self._stores.get(pallet)

    def conveyor_of(self, pallet: str) -> Conveyor | None:
        return self._sent_to.get(pallet)

    def release(self, station: str, pallet: str, position: int | None = None) -> None:
        if station not in self._points:
            self._sent_to[pallet] = self.conveyors[station]
        super().release(station, pallet, position)

    def pick_up(self, pallet: str) -> None:
        self._sent_to.pop(pallet, None)
        super().pick_up(pallet)

    # Events

    def begin_epoch(self) -> None:
        """The journal is new or restored, and knows nothing of what stands on the conveyors."""
        self._seq = None
        for pallet in list(self._stores):
            self._end_store(pallet, leaves=self.conveyor_of(pallet) is not None)
        for pallet, _ in self._docked.values():
            self.hands.withdraw(pallet)
        self._docked.clear()
        self._taken_early.clear()
        self._handling.clear()

    def hear(self, event: Event) -> None:
        last = self._seq
        is_new = last is None or event.seq > last
        if is_new:
            self._seq = event.seq
            if last is not None and event.seq > last + 1:
                self._lose_track()
        if event.pallet is None and not self._handling and event.type == "retrieve":
            return
        if self._points and self._hear_of_belts(event, is_new):
            return
        if event.status in FINAL:
            self._handling.pop(event.request, None)
        elif event.status == "started" and event.pallet and is_new:
            self._handling[event.request] = event
        if event.type == "store" and event.status in FINAL:
            if pallet := self._pallets.get(event.request):
                self._end_store(pallet, leaves=event.status != "completed" or pallet in self.joiners)
            self._taken_early.pop(event.load or "", None)
        elif event.station not in self.conveyors:
            return
        elif (event.type, event.status) == ("store", "accepted") and event.request not in self._pallets:
            self._accepted(event, self.conveyors[event.station], is_new)
        elif (event.type, event.status) == ("arrive", "completed") and is_new and not self._scans:
            self._scanned_by_others(event.load or "", self.conveyors[event.station])

    def _hear_of_belts(self, event: Event, is_new: bool) -> bool:
        """Whether the event concerns a pallet that people put on a point, or take off."""
        pallet, station = event.pallet or event.load or "", event.station or ""
        if (event.type, event.status) == ("remove", "completed") and is_new:
            self.hands.take_off(pallet)
        elif event.type == "store" and event.status in FINAL and event.request in self._docked:
            pallet, dock = self._docked.pop(event.request)
            if (
                not self.hands.withdraw(pallet)
                and event.status == "cancelled"
                and self.belts.at(dock) == pallet
            ):
                self.hands.take_off(pallet)
        elif (event.type, event.status) == ("store", "accepted") and station in self._points:
            stop, stops = self.site.network.stops.get(station), self.site.network.stops
            stands = stops.get(self.belts.place_of(pallet) or "")
            comes_back = any(each and each.role == "work" for each in (stop, stands))
            is_due = event.request not in self._docked and (is_new or self.place_of(pallet) is None)
            if is_due and not comes_back:
                self._docked[event.request] = pallet, station
                self.release(station, pallet)
        else:
            return False
        return True

    def _accepted(self, event: Event, conveyor: Conveyor, is_new: bool) -> None:
        load, station = event.load or "", conveyor.station
        if not (is_new or station.scanner):
            return  # A repeat of a missed event says nothing of where the pallet stands by now.
        is_renamed = event.pallet is not None and event.pallet.startswith(f"{load}~")
        pallet = (event.pallet or "") if is_renamed else load
        if pallet in self._stores:
            self._end_store(pallet, leaves=self.conveyor_of(pallet) is not None)
        self._stores[pallet], self._pallets[event.request] = event.request, pallet
        if event.pallet and not is_renamed:
            self.joiners.add(pallet)
        if pallet in self._taken_early:
            del self._taken_early[pallet]
        elif pallet not in self._sent_to and (self._scans or not station.scanner):
            self.set_down.pop(pallet, None)
            self.release(station.name, pallet)

    def _scanned_by_others(self, pallet: str, conveyor: Conveyor) -> None:
        if pallet in self._taken_early:
            del self._taken_early[pallet]
        elif pallet in self._stores:
            self._take_off(pallet)
            self._sent_to[pallet] = conveyor
            conveyor.line.append(pallet)
            self.move_up(conveyor)

    def _end_store(self, pallet: str, leaves: bool) -> None:
        del self._pallets[self._stores.pop(pallet)]
        # An operator may have said that it is in a slot, so it leaves the conveyor in any case.
        self._take_off(pallet)
        if leaves:
            self.forget(pallet)

    def _take_off(self, pallet: str) -> None:
        if conveyor := self._sent_to.pop(pallet, None):
            (conveyor.line if pallet in conveyor.line else conveyor.approaching).remove(pallet)
            self.absent.discard(pallet)
            self.move_up(conveyor)

    def _lose_track(self) -> None:
        """Events were missed, and one may have cancelled a store whose pallet is on a conveyor."""
        for pallet in list(self._stores):
            conveyor = self.conveyor_of(pallet)
            if conveyor and (pallet in conveyor.line or not conveyor.station.scanner):
                self._take_off(pallet)

    # As a fork meets the stations

    def take(self, station: str, named: str, behind: int = 0) -> str | None:
        if station in self._points:
            return super().take(station, named, behind)
        conveyor = self.conveyors[station]
        if conveyor.approaching:
            self.fill(conveyor)
        line = conveyor.line
        is_unknown = named not in self._sent_to and named not in self.crane_at[conveyor.station.aisle].forks
        if named and is_unknown and (self._goes_back(named) or not self._is_odd(line)):
            if self.set_down.pop(named, None) is None and named not in self._stores:
                _remember(self._taken_early, named)
            return named
        # A part load that has been merged stands here until its store's last event has come.
        while line and line[0] != named and line[0] in self.joiners and named in line:
            self._take_off(line[0])
        pallet = super().take(station, named, behind)
        self._sent_to.pop(pallet or "", None)
        return pallet

    def _is_odd(self, line: list[str]) -> bool:
        return bool(line) and (line[0] not in self._stores or line[0] in self.unreadable)

    def _goes_back(self, pallet: str) -> bool:
        return self.site.mixed_loading and pallet in self.set_down

    def put(self, station: str, pallet: str) -> bool:
        if self.equipment.endless and not self.site.mixed_loading and station not in self._points:
            return True  # Nothing is in its way, and it will not be back.
        return super().put(station, pallet)

    def _left_at(self, pallet: str, station: str) -> None:
        super()._left_at(pallet, station)
        if len(self.set_down) > _REMEMBERED:
            del self.set_down[next(iter(self.set_down))]

    def handled(self, pallet: str, station: str) -> None:
        """A pallet that leaves whole ends its requests at once. One that has not is scanned to go back."""
        events = [event for event in self._handling.values() if event.pallet == pallet]
        out = self.site.stations[station]
        aisle = self.site.aisles[out.aisle]
        back = out if out.is_input else nearest(aisle, aisle.inputs, out)
        back = next((self.site.stations[e.station or ""] for e in events if e.type == "store"), back)
        if events and back.scanner and self._scans and back.name not in self._points:
            self.scan(self.conveyors[back.name], pallet)


class _Unattended:
    """Nothing on an endless conveyor takes time, and someone else scans."""

    def __init__(self, timer: Timer | None) -> None:
        self._timer = timer

    def after(self, delay_s: float, act: Callable[[], object]) -> None:
        if self._timer:
            self._timer(delay_s, act)
        else:
            act()

    def scanned(self, scan: Scan) -> None:
        pass

    def sensed(self, crane: str) -> None:
        pass


def faultless_floor(site: Site, rack: Mapping[str, str], timer: Timer | None = None) -> EventFedFloor:
    """Nothing goes wrong here, so a step that names the wrong pallet is a bug, and fails.

    A site with `[[conveyors]]` needs a `timer`.
    """
    equipment, driver = Equipment(senses_outputs=False, endless=True), _Unattended(timer)
    floor = EventFedFloor(site, equipment, driver, rack, 1, False)
    for crane in floor.cranes.values():
        crane.checks_names = True
    return floor


def _remember(recent: dict[str, None], pallet: str) -> None:
    recent[pallet] = None
    if len(recent) > _REMEMBERED:
        del recent[next(iter(recent))]
