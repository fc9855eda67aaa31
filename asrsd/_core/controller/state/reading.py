"""What other packages may see of the controller. Only an input changes it."""

from collections.abc import Mapping, Sequence, Set

from asrsd._core.controller.state.index import Index
from asrsd._core.controller.state.orders import SENT
from asrsd._core.controller.state.records import Block, Crane, Pallet, Records, Task
from asrsd._core.controller.state.transitions import FORK, MISSING
from asrsd._core.model.advice import Snapshot
from asrsd._core.model.alarms import HOLDS, AlarmCode
from asrsd._core.model.request import Load
from asrsd._core.model.site import Site


class SiteState:
    """The part of `State` that reads. The records that it hands out are the controller's own, not copies."""

    def __init__(self, site: Site, records: Records) -> None:
        self.site, self.records, self.header = site, records, records.header
        self.pallets: Mapping[str, Pallet] = records.pallets
        self.tasks: Mapping[str, Task] = records.tasks
        self.cranes: Mapping[str, Crane] = records.cranes
        self.crane_at: Mapping[str, Crane] = {
            aisle: records.cranes[name] for aisle, name in site.crane_of.items()
        }
        """By aisle."""
        self.holds: Mapping[str, set[AlarmCode]] = {name: set() for name in site.cranes}
        """The alarms that hold each crane."""
        for alarm in records.alarms.values():
            if alarm.code in HOLDS and alarm.subject in self.holds:
                self.holds[alarm.subject].add(alarm.code)
        self._index = index = Index(site, records)
        self._stale: dict[int, Pallet] = {}
        # These are never stale:
        self.put_of: Mapping[str, Task] = index.ledger.put_of
        self.get_of: Mapping[str, Task] = index.ledger.get_of
        self.joiners: Mapping[str, Sequence[Pallet]] = index.ledger.joiners
        self.blocks_on: Mapping[str, Sequence[Block]] = index.ledger.blocks_on
        self.has_turn, self.quarantine = index.has_turn, index.quarantine
        self.holds_on, self.why_held = index.quarantine.on, index.quarantine.reasons

    @property
    def index(self) -> Index:
        """Brought up to date when it is next read, so that several changes to a pallet cost one refresh."""
        if self._stale:
            self._index.refresh(self._stale.values())
            self._stale.clear()
        return self._index

    def in_service(self, crane: Crane) -> bool:
        """Whether it can be given a command."""
        return crane.online and not self.is_out(crane)

    def is_out(self, crane: Crane) -> bool:
        """Whether new work should avoid its aisles. Just after a start, that goes by what was last known."""
        if crane.silent or crane.paused or crane.report is None or self.holds[crane.name]:
            return True
        if crane.out_forks and len(crane.out_forks) >= self.site.aisles[crane.aisle].crane.forks:
            return True
        return crane.report.mode != "automatic"

    def is_unconfirmed(self, pallet: Pallet) -> bool:
        """Whether its crane stands held, so that a person knows better than the record where it is."""
        crane = self.crane_at.get(pallet.aisle)
        if crane is None or crane.cycle or not self.holds[crane.name]:
            return False
        return not (crane.online and crane.report and crane.report.busy)

    def is_in_doubt(self, pallet: Pallet) -> bool:
        return pallet.id in self.crane_at[pallet.aisle].doubts

    def forks_of(self, crane: Crane) -> Mapping[int, Pallet]:
        """The pallet on each of its forks that has one."""
        return self.index.places.forks[crane.name]

    def place_of(self, pallet: Pallet) -> str:
        """Its slot or station, the crane that has it, or the last point of a conveyor that it came to."""
        if pallet.spot:
            return pallet.spot[0]
        return self.site.crane_of[pallet.aisle] if pallet.where is FORK else pallet.at

    def conveyor(self, station: str) -> list[Pallet]:
        """The pallets at an input station, in the order that a fork will take them."""
        return list(self.index.places.in_order_of_access(self.site.stations[station]))

    @staticmethod
    def in_command(pallet: Pallet) -> bool:
        """Whether a crane may be moving it at this moment."""
        return pallet.order.stage is SENT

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
        if len(pallet.loads) == 1:  # Nearly always, and three times as quick.
            return [task] if (task := self.put_of.get(pallet.loads[0].id)) else []
        return [self.put_of[load.id] for load in pallet.loads if load.id in self.put_of]

    def gets_on(self, pallet: Pallet) -> list[Task]:
        if len(pallet.loads) == 1:
            return [task] if (task := self.get_of.get(pallet.loads[0].id)) else []
        return [self.get_of[load.id] for load in pallet.loads if load.id in self.get_of]

    def is_being_stored(self, load: Load) -> bool:
        put = self.put_of.get(load.id)
        return put is not None and put.request.type == "store"

    def is_new(self, pallet: Pallet) -> bool:
        """Whether nothing on it has been in the rack, so that it can be turned away."""
        return pallet.loads[0].id in self.put_of and all(map(self.is_being_stored, pallet.loads))

    def _slot_of(self, load: Load, pallet: Pallet) -> int | None:
        """Where the policies count a load as being. One that is merged is not stored until its pallet is."""
        slot = self.site.slots.get(pallet.home or "")
        return slot.index if slot and not (load.id in self.put_of and self.is_being_stored(load)) else None

    def snapshot(self) -> Snapshot:
        loads = [
            (load, pallet.aisle, self._slot_of(load, pallet), load.id in self.get_of)
            for pallet in self.pallets.values()
            if pallet.where is not MISSING and not pallet.stray
            for load in pallet.loads
        ]
        free = {name: bytes(room.free) for name, room in self.index.rooms.items()}
        announced = list(self.records.announced.values())
        cranes_at = {name: crane.aisle for name, crane in self.cranes.items()}
        return Snapshot(self.header.now, free, loads, announced, self.site.staging, cranes_at)
