"""The physical truth: the simulated floor, with the loads that are on each pallet."""

import math
from collections.abc import Callable, Collection
from dataclasses import dataclass

from asrsd._core.model.request import Load
from asrsd._soak.scenario import SoakScenario
from asrsd._soak.world import World, require
from asrsd_sim._floor import Conveyor, Floor, Scan


@dataclass
class Wiring:
    """Carries what the floor's scanners and sensors see."""

    world: World
    on_scan: Callable[[Scan], None] = lambda scan: None
    on_sense: Callable[[str], None] = lambda crane: None

    def after(self, delay_s: float, act: Callable[[], object]) -> None:
        self.world.after(delay_s, act)

    def scanned(self, scan: Scan) -> None:
        self.on_scan(scan)

    def sensed(self, crane: str) -> None:
        self.on_sense(crane)


class Warehouse(Floor):
    def __init__(self, world: World, scenario: SoakScenario) -> None:
        self.wiring, self.limits = Wiring(world), scenario.limits
        super().__init__(scenario.config.layout, scenario.equipment, self.wiring, {}, 1)
        self.loads: dict[str, dict[str, Load]] = {}
        """What is on each pallet."""
        self.carrier: dict[str, str] = {}
        self.coming: dict[str, str] = {}
        """Pallets that the WMS has yet to send to a conveyor, each with the id of its store."""
        self.lifted: set[str] = set()
        """Absent pallets whose store someone is trying to cancel."""
        self.unnamed: set[str] = set()
        """Pallets that were put on a conveyor with no store."""
        self.taken_in: set[str] = set()
        """Pallets that a fork has lifted on their way back in, while the record still has them waiting."""
        self.merging: dict[str, str] = {}
        """The load that each pallet waits to have put on it."""
        self.disturbed: dict[str, None] = {}
        """Pallets that the record may have wrong through no fault of the controller's, until it is right."""
        self.disordered: dict[str, None] = {}
        """Conveyors of whose order the same is true."""

    def add(self, pallet: str, load: Load) -> None:
        require(load.id not in self.carrier, f"load {load.id} was let in twice")
        require(pallet not in self.loads, f"two pallets are called {pallet}")
        self.loads[pallet], self.carrier[load.id] = {load.id: load}, pallet

    def remove(self, pallet: str) -> None:
        self.pick_up(pallet)
        self.forget(pallet)
        self.unnamed.discard(pallet)
        for load in self.loads.pop(pallet):
            del self.carrier[load]

    def hand_out(self, load: str) -> None:
        pallet = self.carrier[load]
        if len(self.loads[pallet]) == 1:
            self.remove(pallet)
        else:
            del self.loads[pallet][load], self.carrier[load]

    def pick_up(self, pallet: str) -> None:
        self.taken_in.discard(pallet)
        self.lifted.discard(pallet)
        self.coming.pop(pallet, None)
        super().pick_up(pallet)

    def put_in_slot(self, pallet: str, slot: str) -> None:
        self.crane_at[self.site.slots[slot].aisle].rack[slot] = pallet

    def disturb(self, *pallets: str | None) -> None:
        self.disturbed |= dict.fromkeys(filter(None, pallets))

    def lift(self, pallet: str) -> bool:
        """Hold a new pallet back while its store is cancelled. False if it is too late for that."""
        conveyor = self.conveyor_of(pallet)
        if pallet in self.lifted or not (conveyor or pallet in self.coming) or self.is_being_scanned(pallet):
            return False
        if conveyor and pallet in conveyor.line and (pallet in self.unreadable or pallet in self.unnamed):
            return False  # The record has it as a stray, which no cancel would take out of the order.
        self.lifted.add(pallet)
        self.absent.add(pallet)
        return True

    def put_back(self, pallet: str) -> None:
        self.lifted.discard(pallet)
        super().put_back(pallet)

    def is_being_scanned(self, pallet: str) -> bool:
        return any(pallet in conveyor.unanswered for conveyor in self.conveyors.values())

    def queue_at(self, conveyor: Conveyor) -> list[str]:
        """The pallets whose order the record should know, as the fork will meet them."""
        unseen = [] if conveyor.station.scanner else conveyor.approaching
        joined = {self.carrier.get(load) for load in self.merging.values()}
        return [pallet for pallet in (*conveyor.returned, *conveyor.line, *unseen) if pallet not in joined]

    def fits(self, loads: Collection[Load], slot: str) -> bool:
        limits = self.limits[slot]
        return sum(load.weight_kg or 0 for load in loads) <= limits.get("max_weight_kg", math.inf) and all(
            (load.height_m or 0) <= limits.get("max_height_m", math.inf)
            and set(load.tags).issubset(limits.get("tags", ()))
            and (load.tags or not limits.get("exclusive"))
            for load in loads
        )

    def open_slots(self, pallet: str) -> list[str]:
        """Where a person could put it."""
        loads = self.loads[pallet].values()
        return [
            name
            for name, slot in self.site.slots.items()
            if not self.in_slot(name)
            and not self.crane_at[slot.aisle].is_blocked(slot)
            and self.fits(loads, name)
        ]

    def merge(self, pallet: str) -> bool:
        """Put on a pallet the load that it came out for. False if that is not to be had yet."""
        if (load := self.merging.get(pallet)) is None:
            return True
        joiner = self.carrier.get(load, "")
        conveyor = self.conveyor_of(joiner)
        if not conveyor or joiner in self.absent or self.is_being_scanned(joiner):
            return False
        loads = self.loads[joiner]
        self.remove(joiner)
        self.loads[pallet] |= loads
        self.carrier[load] = pallet
        del self.merging[pallet]
        fill = sum(each.fill for each in self.loads[pallet].values())
        require(fill < 1.001 or pallet in self.disturbed, f"{pallet} is overfilled")
        return True

    def take(self, station: str, named: str, behind: int = 0) -> str | None:
        returned = self.conveyors[station].returned[:1]
        if returned and not self.merge(returned[0]):
            return None
        pallet = super().take(station, named, behind)
        if pallet and returned:
            self.taken_in.add(pallet)
        return pallet
