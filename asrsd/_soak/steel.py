"""The physical truth: where each pallet is, and which loads are on it.

A fork takes whatever is first on a conveyor, so naming another pallet is a violation. People at the
stations do what the journal tells them to, and it is a violation if that cannot be done.
"""

from collections.abc import Collection, Iterator

from asrsd._core.model.request import Load
from asrsd._core.model.site import Site, grading
from asrsd._soak.world import require
from asrsd_sim._crane import SimCrane


class Steel:
    def __init__(self, site: Site) -> None:
        self.site = site
        self.cranes = {name: SimCrane(site, name, self, 1, {}) for name in site.aisles}
        self.loads: dict[str, dict[str, Load]] = {}
        """What is on each pallet."""
        self.carrier: dict[str, str] = {}
        self.coming: dict[str, str] = {}
        """Pallets on their way to a conveyor, each with the id of its store."""
        self.queues: dict[str, list[str]] = {station.name: [] for station in site.inputs}
        self.lifted: set[str] = set()
        """Pallets held off their conveyor while a cancel is tried. Their gap holds up the rest."""
        self.set_down: dict[str, str] = {}
        """Pallets that have come out, each with its station."""
        self.returned: dict[str, str] = {}
        """Pallets that go in ahead of a station's queue."""
        self.taken_in: set[str] = set()
        """Those of them that a fork has lifted, while the record still has them waiting."""
        self.merging: dict[str, str] = {}
        """The load that each pallet waits to have put on it."""
        self.tampered: dict[str, None] = {}
        """Pallets that were moved by hand, until the record has caught up."""

    def add(self, pallet: str, load: Load) -> None:
        require(load.id not in self.carrier, f"load {load.id} was let in twice")
        require(pallet not in self.loads, f"two pallets are called {pallet}")
        self.loads[pallet], self.carrier[load.id] = {load.id: load}, pallet

    def remove(self, pallet: str) -> None:
        self.pick_up(pallet)
        self.lifted.discard(pallet)
        for load in self.loads.pop(pallet):
            del self.carrier[load]

    def hand_out(self, load: str) -> None:
        pallet = self.carrier[load]
        if len(self.loads[pallet]) == 1:
            self.remove(pallet)
        else:
            del self.loads[pallet][load], self.carrier[load]

    def pick_up(self, pallet: str) -> None:
        """Take a pallet from wherever it is."""
        self.taken_in.discard(pallet)
        for places in (self.set_down, self.returned, self.coming):
            if places.pop(pallet, None):
                return
        place = self.place_of(pallet) or ""
        if place in self.queues:
            self.queues[place].remove(pallet)
        elif place in self.cranes:
            self.cranes[place].fork = None
        elif place:
            del self.cranes[self.site.slots[place].aisle].rack[place]

    def place_of(self, pallet: str) -> str | None:
        """A slot, a station or a crane. None if it is not here, or not yet."""
        return next((place for each, place in self.places() if each == pallet), None)

    def places(self) -> Iterator[tuple[str, str]]:
        for station, queue in self.queues.items():
            yield from ((pallet, station) for pallet in queue)
        yield from self.set_down.items()
        yield from self.returned.items()
        for name, crane in self.cranes.items():
            if crane.fork:
                yield crane.fork, name
            yield from zip(crane.rack.values(), crane.rack, strict=True)

    def in_slot(self, slot: str) -> str | None:
        return self.cranes[self.site.slots[slot].aisle].rack.get(slot)

    def fits(self, loads: Collection[Load], slot: str) -> bool:
        place = self.site.slots[slot]
        grades, grade = grading(self.site.aisles[place.aisle])
        limits = grades[grade[place.index]]
        return sum(load.weight_kg or 0 for load in loads) <= limits.max_weight_kg and all(
            (load.height_m or 0) <= limits.max_height_m
            and limits.tags.issuperset(load.tags)
            and (load.tags or not limits.exclusive)
            for load in loads
        )

    def open_slots(self, pallet: str) -> list[str]:
        loads = self.loads[pallet].values()
        return [slot for slot in self.site.slots if not self.in_slot(slot) and self.fits(loads, slot)]

    def merge(self, pallet: str, station: str) -> bool:
        """Put on a pallet the load that it came out for. False if that is not there yet."""
        if (load := self.merging.get(pallet)) is None:
            return True
        joiner = self.carrier[load]
        if joiner in self.coming or not self._is_first(joiner, station):
            return False
        loads = self.loads[joiner]
        self.remove(joiner)
        self.loads[pallet] |= loads
        self.carrier[load] = pallet
        del self.merging[pallet]
        require(sum(each.fill for each in self.loads[pallet].values()) < 1.001, f"{pallet} is overfilled")
        return True

    def _is_first(self, pallet: str, station: str) -> bool:
        queue = self.queues[station]
        if not queue or queue[0] in self.lifted:
            return False
        require(queue[0] == pallet, f"{queue[0]} was taken for {pallet} at {station}")
        return True

    # As a fork meets the stations

    def take(self, station: str, pallet: str) -> str | None:
        return pallet if self._take(station, pallet) else None

    def _take(self, station: str, pallet: str) -> bool:
        if self.returned.get(pallet) == station:
            if not self.merge(pallet, station):
                return False
            del self.returned[pallet]
            self.taken_in.add(pallet)
            return True
        if pallet in self.tampered:
            return False
        require(station not in self.returned.values(), f"{pallet} went ahead of a pallet back at {station}")
        if not self._is_first(pallet, station):
            return False
        del self.queues[station][0]
        return True

    def put(self, station: str, pallet: str) -> bool:
        self.set_down[pallet] = station
        return True
