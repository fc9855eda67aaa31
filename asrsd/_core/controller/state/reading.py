"""What other packages may see of the controller. Only an input changes it."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence, Set
from typing import Protocol

from asrsd._core.controller.state.jobs import Jobs, Ordered
from asrsd._core.controller.state.records import Block, Crane, GoodsHold, Header, Pallet, Records, Task
from asrsd._core.controller.state.room import Room
from asrsd._core.controller.state.transitions import FORK, MISSING
from asrsd._core.model.advice import Snapshot
from asrsd._core.model.alarms import AlarmCode
from asrsd._core.model.request import Load
from asrsd._core.model.site import Site


class Lookups(Protocol):
    """The part of `Index` that may be read from outside."""

    @property
    def pallet_of(self) -> Mapping[str, Pallet]: ...
    @property
    def on_fork(self) -> Mapping[str, Pallet]: ...
    @property
    def strays(self) -> Mapping[str, Pallet]: ...
    @property
    def expected(self) -> Mapping[str, Ordered[str]]: ...
    @property
    def in_group(self) -> Mapping[str, Mapping[int, Task]]: ...
    @property
    def jobs(self) -> Mapping[str, Jobs]: ...
    @property
    def rooms(self) -> Mapping[str, Room]: ...
    @property
    def of_product(self) -> Mapping[str | None, Set[str]]: ...
    @property
    def of_lot(self) -> Mapping[str | None, Set[str]]: ...
    @property
    def missing(self) -> Mapping[str, Pallet]: ...
    @property
    def blocks_on(self) -> Mapping[str, Sequence[Block]]: ...


class SiteState(ABC):
    """The half of `State` that reads. The records that it hands out are the controller's own, not copies."""

    site: Site
    records: Records
    header: Header
    pallets: Mapping[str, Pallet]
    tasks: Mapping[str, Task]
    cranes: Mapping[str, Crane]
    holds: Mapping[str, Set[AlarmCode]]
    put_of: Mapping[str, Task]
    get_of: Mapping[str, Task]
    has_turn: Callable[[Task], bool]
    holds_on: Callable[[Load], list[GoodsHold]]
    why_held: Callable[[Load], str | None]

    @property
    @abstractmethod
    def index(self) -> Lookups: ...

    def in_service(self, name: str) -> bool:
        """Whether a crane can be given a command."""
        return self.cranes[name].online and not self.is_out(name)

    def is_out(self, name: str) -> bool:
        """Whether new work should avoid an aisle. Just after a start, that goes by what was last known."""
        crane = self.cranes[name]
        if crane.silent or crane.paused or crane.report is None or self.holds[name]:
            return True
        return crane.report.mode != "automatic"

    def is_unconfirmed(self, pallet: Pallet) -> bool:
        """Whether its crane stands held, so that a person knows better than the record where it is."""
        crane = self.cranes.get(pallet.aisle)
        if crane is None or crane.cycle or not self.holds[crane.name]:
            return False
        return not (crane.online and crane.report and crane.report.busy)

    def loads_in(self, sku: str | None, lot: str | None) -> Set[str]:
        """The loads of a product, of a lot, or of both."""
        of_product, of_lot = self.index.of_product.get(sku, set()), self.index.of_lot.get(lot, set())
        return of_lot if sku is None else of_product if lot is None else of_product & of_lot

    def load(self, load_id: str) -> Load:
        for load in self.index.pallet_of[load_id].loads:
            if load.id == load_id:
                return load
        raise KeyError(load_id)

    def puts_on(self, pallet: Pallet) -> list[Task]:
        return _tasks_on(pallet, self.put_of)

    def gets_on(self, pallet: Pallet) -> list[Task]:
        return _tasks_on(pallet, self.get_of)

    def is_being_stored(self, load: Load) -> bool:
        put = self.put_of.get(load.id)
        return put is not None and put.request.type == "store"

    def conveyor(self, station: str) -> list[Pallet]:
        """The pallets at an input station, in the order that the fork will take them."""
        jobs = self.index.jobs[self.site.stations[station].aisle].conveyors[station]
        return [self.pallets[job.id] for job in jobs.values]

    def in_command(self, pallet: Pallet) -> bool:
        """Whether a crane may be moving it at this moment."""
        crane = self.cranes.get(pallet.aisle)
        cycle = crane.cycle if crane else None
        if cycle is None:
            return False
        return pallet.where is FORK or any(
            step.load == pallet.id for step in cycle.command.steps[cycle.done :]
        )

    def _slot_of(self, load: Load, pallet: Pallet) -> int | None:
        """Where the policies count a load as being. One that is merged is not stored until its pallet is."""
        slot = self.site.slots.get(pallet.home or "")
        return slot.index if slot and not self.is_being_stored(load) else None

    def snapshot(self) -> Snapshot:
        loads = [
            (load, pallet.aisle, self._slot_of(load, pallet), load.id in self.get_of)
            for pallet in self.pallets.values()
            if pallet.where is not MISSING and not pallet.stray
            for load in pallet.loads
        ]
        free = {name: bytes(room.free) for name, room in self.index.rooms.items()}
        announced = list(self.records.announced.values())
        return Snapshot(self.header.now, free, loads, announced, self.site.staging)


def _tasks_on(pallet: Pallet, task_of: Mapping[str, Task]) -> list[Task]:
    tasks = []
    for load in pallet.loads:
        if load.id in task_of:
            tasks.append(task_of[load.id])
    return tasks
