"""Injecting a scenario's faults, and what follows from each for the warehouse, the WMS and the operator."""

from dataclasses import dataclass, replace

from asrsd._core.model.request import Load
from asrsd._messages.cranes import OFFLINE
from asrsd._soak.gateways import CraneOnNetwork
from asrsd._soak.operator import Operator
from asrsd._soak.record import STAND_IN, Record, Where
from asrsd._soak.scenario import SoakScenario
from asrsd._soak.warehouse import Warehouse
from asrsd._soak.wms import Wms
from asrsd._soak.world import Waits, World
from asrsd_sim._faults import OVERSIZE_M, Fault, Injected, inject, lacks

_BY_HAND = (Fault.SLOT_OCCUPIED, Fault.SLOT_EMPTY, Fault.FORK_LOADED, Fault.FORK_EMPTIED, Fault.WRONG_PALLET)
_LASTS_S = [0.001, 0.5, 0.5, 3.0, 3.0, 3.0, 12.0, 20.0]


@dataclass
class Mishaps:
    world: World
    scenario: SoakScenario
    warehouse: Warehouse
    wms: Wms
    operator: Operator
    record: Record

    def strike(self, gateways: list[CraneOnNetwork]) -> Waits[None]:
        """Inject faults until calm comes. One that needs work under way waits a little for it."""
        world, random = self.world, self.world.random
        faults = [fault for fault in self.scenario.faults if not lacks(fault, self.warehouse)]
        while faults and not world.calm:
            fault = random.choice(faults)
            for _ in range(20):
                gateway = random.choice(gateways)
                if not world.calm and (injected := inject(fault, self.warehouse, gateway.crane, random)):
                    world.happened(f"fault {fault}", injected.what)
                    self._follow_up(fault, injected, gateway)
                    break
                yield 0.05
            yield random.expovariate(1 / self.scenario.fault_every_s)

    def jump_clock(self) -> Waits[None]:
        world = self.world
        while not world.calm:
            jump_s = world.random.choice([-1, 1]) * world.random.choice([5, 3600, 400 * 86_400])
            world.wall_offset_s += jump_s
            world.happened("clock jump", jump_s)
            yield world.random.expovariate(1 / 30)

    def _follow_up(self, fault: Fault, injected: Injected, gateway: CraneOnNetwork) -> None:
        world, warehouse = self.world, self.warehouse
        for pallet in injected.pallets:
            if fault in _BY_HAND:
                self._moved_by_hand(pallet)
            elif fault is Fault.STRAY_PALLET:
                warehouse.add(pallet, Load(pallet))
                warehouse.unnamed.add(pallet)
                world.start(self._look_after_stray(pallet))
            elif fault is Fault.TURNED_AWAY:
                self.wms.cancel_store_of(pallet)
            elif fault is Fault.OVERSIZE:
                loads = warehouse.loads[pallet]
                loads |= {name: replace(load, height_m=OVERSIZE_M) for name, load in loads.items()}
        if fault is Fault.FORK_EMPTIED:  # The record has a stray under a name of its own.
            recorded = (pallet.id for pallet in self.record.carried(gateway.crane.name))
            names = [*recorded, *(step.load for step in gateway.crane.steps)]
            warehouse.disturb(*(name for name in names if name and name.startswith(STAND_IN)))
        if fault is Fault.HASTY_OPERATOR:
            world.start(self.operator.be_hasty())
        if injected.end:
            lasts_s = world.random.choice(_LASTS_S)
            world.after(lasts_s, injected.end)
            world.after(lasts_s, gateway.report)
        gateway.report()
        if fault is Fault.SILENT and world.random.random() < 0.5:
            gateway.say(OFFLINE)

    def _look_after_stray(self, pallet: str) -> Waits[None]:
        """Its store may come at about the time of its scan, or once the crane is sent to turn it away.

        Someone may then lift it off and scan it again, with or without that store.
        """
        world, random, conveyor = self.world, self.world.random, self.warehouse.conveyor_of(pallet)
        if not (conveyor and conveyor.station.scanner):
            return
        station, is_too_late = conveyor.station, random.random() < 0.4
        yield random.uniform(0, 1)
        for _ in range(200 if is_too_late else 0):
            command = self.record.command(self.record.crane_at[station.name])
            step = command["steps"][0] if command else None
            is_fetched = step and step.at == station.name and (step.load or "").startswith(STAND_IN)
            if world.calm or (is_fetched and conveyor.line[:1] == [pallet]):
                break
            yield 0.05
        if not world.calm and (is_too_late or random.random() < 0.5):
            self.wms.store_late(pallet, station.name)
        yield 0.02
        is_there = pallet in conveyor.line and pallet not in self.warehouse.absent and not conveyor.unanswered
        if is_there and pallet in self.warehouse.unnamed and world.chance(0.7):
            is_awaited = pallet in self.record.pallets and self.record.pallets[pallet].where is Where.EXPECTED
            world.happened("stray scanned again" + " after its store" * is_awaited, pallet)
            self.warehouse.put_last(conveyor, pallet)

    def _moved_by_hand(self, pallet: str) -> None:
        warehouse, random = self.warehouse, self.world.random
        warehouse.disturb(pallet)
        if pallet not in warehouse.loads:
            warehouse.add(pallet, Load(pallet))
        elif warehouse.place_of(pallet):
            return
        elif random.random() < 0.6 and (slots := warehouse.open_slots(pallet)):
            warehouse.put_in_slot(pallet, slot := random.choice(slots))
            self.world.happened("misplaced by hand", f"{pallet} is put into {slot}")
        else:
            warehouse.remove(pallet)
