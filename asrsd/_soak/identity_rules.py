"""Identity: each pallet is where the record says, under its own name.

The record may be behind on a pallet that is in a command or in doubt. It may be wrong about one that
is *disturbed*: moved by hand, or mixed up with another where nothing could have shown it. Any other
difference from the warehouse is a violation.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from asrsd._core.controller.inputs import Heard
from asrsd._core.model.alarms import HOLDS, Alarm, AlarmCode
from asrsd._core.model.crane import Step
from asrsd._core.model.event import Event
from asrsd._core.model.request import Load
from asrsd._soak.queues import ConveyorOrder
from asrsd._soak.record import STAND_IN, PalletFacts, Record, Where
from asrsd._soak.said import Said
from asrsd._soak.warehouse import Warehouse
from asrsd._soak.world import Violation, World
from asrsd_sim._crane import SimCrane
from asrsd_sim._floor import Conveyor

_UNNAMED = "?"


@dataclass(slots=True)
class MixUp:
    """A fork took another pallet than its command named. It is judged when that command has ended."""

    crane: str
    command: tuple[int, int]
    at: str
    named: str
    taken: str
    fork: int
    evident: bool
    """Whether the controller had the means to know: from the conveyor's order, or from the label."""
    held: bool = False


class IdentityRules:
    def __init__(
        self, world: World, warehouse: Warehouse, record: Record, said: Said, queues: ConveyorOrder
    ) -> None:
        self._world, self._warehouse = world, warehouse
        self._record, self._said, self._queues = record, said, queues
        self.mix_ups: list[MixUp] = []
        self.corrected_s: dict[str, float] = {}
        """When each pallet last ceased to be disturbed."""

    # Whether the record agrees

    def is_unsettled(self, name: str) -> bool:
        """Whether the record admits that it may be behind on this pallet."""
        if any(name in (mix_up.named, mix_up.taken) for mix_up in self.mix_ups):
            return True
        pallet = self._record.pallets.get(name)
        return pallet is not None and self._record.is_unsettled(pallet)

    def agrees(self, name: str) -> bool:
        warehouse, pallet = self._warehouse, self._record.pallets.get(name)
        place = warehouse.place_of(name)
        if pallet is None or pallet.where is Where.MISSING:
            is_stray = name in warehouse.unnamed and self._passes_for_stray(name, place)
            return name not in warehouse.loads or is_stray or self._is_joining(name)
        crane = self._record.crane_at[pallet.at]
        fork = warehouse.cranes[crane].forks[pallet.fork - 1]
        if self._record.is_stray(pallet):
            return pallet.where is not Where.FORK or (fork is not None and self._is_unplaced(fork))
        if {load.id for load in pallet.loads} - {warehouse.merging.get(name)} != set(
            warehouse.loads.get(name, ())
        ):
            return False
        if pallet.where is Where.SLOT or pallet.where is Where.FORK:
            return place == pallet.at if pallet.where is Where.SLOT else fork == name
        if pallet.where is Where.STATION:
            return name in warehouse.coming or (place == pallet.at and name not in warehouse.set_down)
        return (
            self._passes_for_stray(name, place)
            if pallet.where is Where.EXPECTED
            else name in warehouse.set_down
        )

    def _passes_for_stray(self, name: str, place: str | None) -> bool:
        if place and place in self._warehouse.cranes:
            recorded = self._record.forks.get((place, self._warehouse.cranes[place].forks.index(name) + 1))
            return recorded is not None and self._record.is_stray(recorded)
        return place not in self._record.site.slots

    def _is_joining(self, name: str) -> bool:
        return any(self._warehouse.carrier.get(load) == name for load in self._warehouse.merging.values())

    def _is_unplaced(self, name: str) -> bool:
        return name not in self._record.pallets or self._record.pallets[name].where is Where.EXPECTED

    def is_in_doubt(self, pallet: PalletFacts) -> bool:
        """Whether an alarm says that it may not be the first on its conveyor."""
        return (
            self._said.shows(AlarmCode.ORDER_IN_DOUBT, pallet.at) and pallet in self._queues.at(pallet.at)[:1]
        )

    def is_in_order(self, conveyor: Conveyor) -> bool:
        warehouse = self._warehouse
        waiting = (p for p in self._queues.at(conveyor.station.name) if p.where is Where.STATION)
        recorded = [
            _UNNAMED if self._record.is_stray(p) else p.id for p in waiting if p.id not in warehouse.coming
        ]
        true = [_UNNAMED if self._is_unplaced(name) else name for name in warehouse.queue_at(conveyor)]
        return recorded == [name for name in true if name != _UNNAMED or not conveyor.checked_by_fork]

    def check(self, names: Iterable[str]) -> None:
        warehouse = self._warehouse
        for name in names:
            if not (name in warehouse.disturbed or self.agrees(name) or self.is_unsettled(name)):
                truth = f"at {warehouse.place_of(name)} with {list(warehouse.loads.get(name, ()))}"
                raise Violation(
                    f"pallet {name} is {truth}, but the record has {self._record.pallets.get(name)}"
                )

    # What happens on the floor, and what the controller hears of it

    def picked(self, crane: SimCrane, step: Step) -> None:
        taken, warehouse = crane.forks[step.fork - 1] or "", self._warehouse
        if taken != step.load:
            self._world.happened("mix-up", f"{crane.name} takes {taken} for {step.load} at {step.at}")
            conveyor = warehouse.conveyors.get(step.at)
            evident = conveyor is not None and not (
                conveyor.checked_by_fork or step.at in warehouse.disordered
            )
            self.mix_ups.append(
                MixUp(
                    crane.name, (crane.boot, crane.seq), step.at, step.load or "", taken, step.fork, evident
                )
            )

    def heard(self, heard: Heard) -> None:
        report = heard.state
        for mix_up in self.mix_ups:
            if (mix_up.crane, mix_up.command, mix_up.taken) == (
                heard.crane,
                (report.boot, report.seq),
                report.label_on(mix_up.fork),
            ):
                mix_up.evident = True

    def alarmed(self, alarm: Alarm) -> None:
        for mix_up in self.mix_ups:
            mix_up.held |= alarm.code in HOLDS and alarm.subject == mix_up.crane

    def accepted(self, event: Event, goods: Load) -> None:
        """A store's pallet comes into being, unless it was there before its store."""
        warehouse, load = self._warehouse, event.load or ""
        pallet = self._record.carriers[load].id if load in self._record.carriers else load
        if pallet in warehouse.unnamed and pallet not in warehouse.disturbed:
            self._world.counts["store after its scan"] += 1
            return
        for name in (warehouse.carrier.get(load), pallet):
            if name in warehouse.loads and (name in warehouse.disturbed or self.is_unsettled(name)):
                self._note_disorder(name)
                warehouse.remove(name)  # It was missing, and has been brought round to an input.
        warehouse.add(pallet, goods)
        warehouse.coming[pallet] = event.request

    def ended(self, event: Event) -> None:
        """What a request's last event says has happened to a load, has."""
        warehouse, load = self._warehouse, event.load or ""
        pallet = warehouse.carrier.get(load, event.pallet or load)
        mix_ups = [each for each in self.mix_ups if pallet in (each.named, each.taken)]
        excused = pallet in warehouse.disturbed or any(each.held or not each.evident for each in mix_ups)
        is_out = warehouse.set_down.get(pallet) == event.station and load in warehouse.carrier
        if event.status == "completed":
            is_true = is_out if event.type == "retrieve" else warehouse.in_slot(event.slot or "") == pallet
            is_blatant = any(each.evident and not each.held and each.named == pallet for each in mix_ups)
            if not is_true and (is_blatant or not excused):
                place = warehouse.place_of(pallet)
                raise Violation(f"{event.request} is complete, but its load {load} is at {place}")
            warehouse.unreadable.discard(pallet)
            warehouse.unnamed.discard(pallet)
            if event.type == "retrieve" and is_out:
                self._world.counts["split"] += len(warehouse.loads[pallet]) > 1
                warehouse.hand_out(load)
        elif event.type == "store" and load in warehouse.carrier:
            code = event.error.code if event.error else None
            if code in (None, "abandoned") or (code == "no_slot" and is_out):
                warehouse.remove(pallet)

    # After each commit

    def follow(self) -> None:
        """People at the stations do what the saved record tells them, and excuses lapse."""
        warehouse = self._warehouse
        for mix_up in list(self.mix_ups):
            self._judge(mix_up)
        if self._record.site.mixed_loading:
            self._follow_merges()
        warehouse.taken_in = {n for n in warehouse.taken_in if self._queues.goes_ahead(n)}
        for name in list(warehouse.set_down):
            self._follow_station(name, self._record.pallets.get(name))
        for name in list(warehouse.disturbed):
            # A scan that is still on its way may tell of a place that the pallet has since left.
            may_change = self.is_unsettled(name) or warehouse.is_being_scanned(name)
            if not may_change and self.agrees(name):
                del warehouse.disturbed[name]
                self.corrected_s[name] = self._world.now_s
        self._follow_conveyors()

    def note_unknown_loads(self, names: Iterable[str]) -> None:
        """A fork had a pallet with no sure name. The record calls it unknown, which is true enough.

        If that may be the first pallet of a conveyor, the record keeps that one there, under an alarm.
        """
        for name in names:
            pallet = self._record.pallets.get(name)
            if (
                pallet
                and pallet.where is Where.STATION
                and self.is_in_doubt(pallet)
                and not self.agrees(name)
            ):
                self._warehouse.disturb(name)
            if pallet and name.startswith(STAND_IN) and pallet.where is Where.SLOT:
                there = self._warehouse.in_slot(pallet.at)
                if there is None or self._is_unplaced(there):
                    self._warehouse.disturb(name, there)

    def _judge(self, mix_up: MixUp) -> None:
        warehouse, sent = self._warehouse, self._said.commands[mix_up.crane]
        crane, on_fork = warehouse.cranes[mix_up.crane], self._record.forks.get((mix_up.crane, mix_up.fork))
        mix_up.held |= mix_up.crane in self._said.held
        followed = (sent.boot, sent.seq) == mix_up.command and self._record.command(mix_up.crane)
        running = crane.busy and (crane.boot, crane.seq) == mix_up.command
        may_be_read = on_fork and on_fork.id == mix_up.named and crane.reads_labels and not mix_up.held
        if followed or running or may_be_read:
            return
        self.mix_ups.remove(mix_up)
        names = [mix_up.named, mix_up.taken]
        if mix_up.evident and not mix_up.held:
            self._world.counts["mix-up put right"] += not mix_up.named.startswith(STAND_IN)
            self.check(names)
        else:
            warehouse.disturb(*names, on_fork.id if on_fork else None)
            if mix_up.at in warehouse.conveyors:
                warehouse.disordered[mix_up.at] = None

    def _follow_merges(self) -> None:
        warehouse = self._warehouse
        warehouse.joiners = {
            name for name, pallet in self._record.pallets.items() if self._record.partner_of(pallet)
        }
        for name, pallet in self._record.pallets.items():
            for load in (
                pallet.loads[1:] if self._queues.goes_ahead(name) and name not in warehouse.merging else ()
            ):
                if warehouse.carrier.get(load.id, name) != name:
                    self._world.happened("merge", f"{load.id} onto {name}")
                    warehouse.merging[name] = load.id
        for name, load_id in list(warehouse.merging.items()):
            joiner, record = warehouse.carrier.get(load_id), self._record.carriers.get(load_id)
            waits = joiner in warehouse.coming or (joiner and warehouse.conveyor_of(joiner))
            if (
                waits
                and record
                and record.id == name
                and self._queues.goes_ahead(name)
                and name in warehouse.loads
            ):
                warehouse.joiners.add(joiner or "")
            elif waits or joiner in warehouse.disturbed or joiner is None or name in warehouse.disturbed:
                del warehouse.merging[name]
                warehouse.disturb(name, joiner)

    def _follow_station(self, name: str, pallet: PalletFacts | None) -> None:
        warehouse = self._warehouse
        if pallet is None:
            if name in warehouse.unnamed and not (name in warehouse.disturbed or self.is_unsettled(name)):
                warehouse.remove(name)
        elif pallet.where is Where.HANDLING:
            conveyor = warehouse.conveyors[pallet.at]
            is_free = conveyor.station.scanner and not conveyor.unanswered
            if is_free and name not in warehouse.disturbed and warehouse.merge(name):
                warehouse.scan(conveyor, name)
        elif (
            pallet.where is Where.STATION and self._queues.goes_ahead(name) and name not in warehouse.taken_in
        ):
            warehouse.send_back(pallet.at, name)
            turns = {each.id: turn for turn, each in enumerate(self._queues.at(pallet.at))}
            warehouse.conveyors[pallet.at].returned.sort(key=lambda each: turns.get(each, -1))

    def _follow_conveyors(self) -> None:
        warehouse = self._warehouse
        for name in sorted(self._said.held):
            inputs = (s.name for aisle in self._record.site.cranes[name] for s in aisle.inputs)
            warehouse.disordered |= dict.fromkeys(inputs)
        for station in list(warehouse.disordered):
            conveyor = warehouse.conveyors[station]
            is_still = not (conveyor.unanswered or any(each.at == station for each in self.mix_ups))
            if (
                is_still
                and self._record.crane_at[station] not in self._said.held
                and self.is_in_order(conveyor)
            ):
                del warehouse.disordered[station]
        for name in warehouse.disturbed:
            self._note_disorder(name)

    def _note_disorder(self, name: str) -> None:
        warehouse, pallet = self._warehouse, self._record.pallets.get(name)
        recorded = pallet.at if pallet and pallet.where in (Where.STATION, Where.HANDLING) else None
        for place in (recorded, None if name in warehouse.set_down else warehouse.place_of(name)):
            if place and place in warehouse.conveyors:
                warehouse.disordered[place] = None
