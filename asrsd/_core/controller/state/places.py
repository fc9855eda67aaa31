"""What is in each place. A place has a capacity, and an order in which a fork can get at its pallets.

A slot or a fork holds one pallet, a lane is a stack of two slots, and a station's conveyor is a queue.
"""

from collections.abc import Iterator, Mapping

from asrsd._core.controller.state.jobs import JobQueue
from asrsd._core.controller.state.records import Pallet
from asrsd._core.model.site import Site, Slot, Station


class Places:
    def __init__(self, site: Site, pallets: Mapping[str, Pallet], queues: Mapping[str, JobQueue]) -> None:
        self._site, self._pallets = site, pallets
        self.stored: dict[str, dict[int, str]] = {name: {} for name in site.aisles}
        """By aisle, the pallet in each slot."""
        self.forks: dict[str, dict[int, Pallet]] = {name: {} for name in site.cranes}
        """By crane, the pallet on each fork that has one."""
        self.queues = queues
        """By input station, the job of each pallet that waits there."""

    def first_at(self, station: str) -> Pallet | None:
        jobs = self.queues[station].values
        return self._pallets[jobs[0].id] if jobs else None

    def in_slot(self, slot: Slot) -> Pallet | None:
        name = self.stored[slot.aisle].get(slot.index)
        return None if name is None else self._pallets[name]

    def in_front_of(self, slot: Slot) -> Pallet | None:
        if slot.depth == 1:
            return None
        aisle = self._site.aisles[slot.aisle]
        return self.in_slot(aisle.slots[aisle.front_of[slot.index]])

    def in_order_of_access(self, place: Slot | Station) -> Iterator[Pallet]:
        """The pallets that a fork would meet on its way to a place, and there."""
        if isinstance(place, Station):
            return (self._pallets[job.id] for job in self.queues.get(place.name, ()))
        return filter(None, (self.in_front_of(place), self.in_slot(place)))
