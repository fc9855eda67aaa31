"""How the operator makes the record and the warehouse agree again, by looking at both."""

from asrsd._soak.checker import Checker
from asrsd._soak.daemon import SimDaemon
from asrsd._soak.record import Json, PalletFacts, Where
from asrsd._soak.terminal import Terminal
from asrsd._soak.warehouse import Warehouse
from asrsd._soak.world import Waits, World
from asrsd_sim._floor import Conveyor


class Corrections:
    def __init__(self, world: World, warehouse: Warehouse, checker: Checker, daemon: SimDaemon) -> None:
        self._world, self._warehouse, self._checker, self._daemon = world, warehouse, checker, daemon
        self._identity, self.terminal = checker.identity, Terminal(world, daemon)
        self._record, self._said, self._queues = checker.record, checker.said, checker.queues

    def is_right(self, name: str) -> bool:
        return self._identity.agrees(name)

    def is_at_rest(self, name: str) -> bool:
        """Whether the crane stands still, and the status shows what its own panel does."""
        crane, report = self._warehouse.cranes[name], self._said.reports.get(name)
        shown = report and (report.boot, report.seq, report.busy, report.loaded_forks)
        is_moving = (
            crane.busy or self._record.command(name) or any(m.crane == name for m in self._identity.mix_ups)
        )
        loaded = {fork for fork, pallet in enumerate(crane.forks, 1) if pallet}
        return shown == (crane.boot, crane.seq, False, loaded) and not is_moving

    # One pallet

    def settle(self, name: str, first: bool = True) -> Waits[None]:
        """Say where a pallet truly is, after whichever pallet the record has in its place."""
        warehouse = self._warehouse
        if rival := self._rival(name):
            if first:
                yield from self.settle(rival.id, first=False)
            elif rival.id in warehouse.disturbed:
                yield from self.terminal.order("locate", load=rival.loads[0].id, place="missing")
        pallet = self._record.pallets.get(name)
        if self._must_wait(name, pallet):
            return
        if pallet and self._record.is_stray(pallet):
            warehouse.disturb(warehouse.cranes[self._record.crane_at[pallet.at]].forks[pallet.fork - 1])
            warehouse.disordered[pallet.at] = None
            yield from self.terminal.order("locate", load=name, place="gone")
            return
        if name in warehouse.loads and not self._can_be_named(name, pallet):
            self._take_away(name)
        if name in warehouse.loads:
            yield from self._locate(name, pallet)
        elif pallet:
            yield from self.terminal.order("locate", load=pallet.loads[0].id, place="gone")

    def _rival(self, name: str) -> PalletFacts | None:
        place = self._place_of(name)
        for other in self._record.pallets.values() if place else ():
            places = {Where.SLOT: other.at, Where.FORK: f"{self._record.crane_at[other.at]}/{other.fork}"}
            if places.get(other.where) == place and other.id != name:
                return other
        return None

    def _place_of(self, name: str) -> str | None:
        """As `locate` takes it."""
        place = self._warehouse.place_of(name)
        crane = self._warehouse.cranes.get(place or "")
        return f"{place}/{crane.forks.index(name) + 1}" if crane else place

    def _must_wait(self, name: str, pallet: PalletFacts | None) -> bool:
        warehouse = self._warehouse
        if warehouse.is_being_scanned(name) or any(
            name in (m.named, m.taken) for m in self._identity.mix_ups
        ):
            return True
        if pallet is None:
            return name not in warehouse.disturbed
        # The pallet of a store that is not saved yet does not exist.
        return any(
            row["request"] not in self._checker.status
            for row in self._record.requests_on(pallet, "store", "move")
        )

    def _can_be_named(self, name: str, pallet: PalletFacts | None) -> bool:
        """Whether `locate` can describe this pallet as it is."""
        loads = set(self._warehouse.loads[name])
        if pallet is None:
            return loads == {name} and name not in self._record.carriers
        return loads == {load.id for load in pallet.loads} - {self._warehouse.merging.get(name)}

    def _locate(self, name: str, pallet: PalletFacts | None) -> Waits[None]:
        warehouse = self._warehouse
        place = self._place_of(name) or (pallet.at if pallet else "")
        is_at_station = place in warehouse.conveyors
        if pallet and pallet.where is Where.EXPECTED and is_at_station:
            self.send_round(name, pallet.at)
            return
        if not is_at_station and not warehouse.merge(name):
            return  # The record has a load on it that has yet to be put there.
        warehouse.unreadable.discard(name)
        if is_at_station:
            waits = pallet is not None and pallet.where is Where.STATION
            if pallet and waits and name in warehouse.set_down and not self._was_sent_to(pallet, place):
                del warehouse.set_down[name]
                conveyor = warehouse.conveyors[place := pallet.at]
                (conveyor.returned if self._queues.goes_ahead(name) else conveyor.line).insert(0, name)
                warehouse.move_up(conveyor)
            elif name not in warehouse.set_down and not (pallet and waits and pallet.at == place):
                warehouse.disturb(name)
                warehouse.pick_up(name)
                warehouse.set_down[name] = place
            if warehouse.site.stations[place].is_input:
                warehouse.disordered[place] = None
        warehouse.unnamed.discard(name)
        load = pallet.loads[0].id if pallet else name
        reply = yield from self.terminal.order("locate", load=load, place=place, **self._goods(name, pallet))
        code = reply and reply.get("error", {}).get("code")
        if code in ("wrong_station", "does_not_fit") and self._place_of(name) == place:
            yield from self.write_off(name)

    def _was_sent_to(self, pallet: PalletFacts, output: str) -> bool:
        crane = self._record.crane_at[pallet.at]
        is_open = output != pallet.at and pallet.id in self._record.doubts(crane)
        steps = self._said.commands[crane].steps if is_open else ()
        return any((step.do, step.at, step.load) == ("drop", output, pallet.id) for step in steps)

    def _goods(self, name: str, pallet: PalletFacts | None) -> Json:
        """What the operator reads off a pallet, or measures, unless it is shared."""
        load, *others = self._warehouse.loads[name].values()
        if others or (pallet and pallet.loads[1:]):
            return {}
        goods: Json = {
            "height_m": load.height_m,
            "weight_kg": load.weight_kg,
            "tags": load.tags,
            "fill": load.fill,
        }
        return {key: value for key, value in goods.items() if value} | ({} if pallet else {"sku": "S1"})

    def send_round(self, name: str, station: str) -> None:
        """Give a pallet a new label, and send it to its scanner again."""
        self._world.happened("sent round", name)
        self._warehouse.disturb(name)
        self._warehouse.pick_up(name)
        self._warehouse.unreadable.discard(name)
        self._warehouse.release(station, name)

    def _take_away(self, name: str) -> None:
        self._world.say("taken away", name)
        if (place := self._warehouse.place_of(name)) and name not in self._warehouse.set_down:
            self._warehouse.disordered |= {place: None} if place in self._warehouse.conveyors else {}
        self._warehouse.disturb(name)
        self._warehouse.remove(name)

    def write_off(self, name: str) -> Waits[None]:
        self._take_away(name)
        yield from self.settle(name)

    # A conveyor

    def put_in_order(self, conveyor: Conveyor) -> Waits[None]:
        """Stop the crane, settle what does not belong on its conveyor, and line the rest up as recorded."""
        warehouse, station = self._warehouse, conveyor.station
        crane = self._record.crane_at[station.name]
        yield from self.terminal.insist("pause", crane=crane)
        for _ in range(30):
            if self._identity.is_in_order(conveyor) and self._daemon.is_settled:
                break
            if self.is_at_rest(crane) and not conveyor.unanswered:
                warehouse.disordered[station.name] = None
                if odd := self._odd_one(conveyor):
                    warehouse.disturb(odd)
                    yield from self.settle(odd)
                else:
                    self._line_up(conveyor)
            yield 0.1
        yield from self.terminal.insist("resume", crane=crane)

    def _odd_one(self, conveyor: Conveyor) -> str | None:
        warehouse, waiting = self._warehouse, self._queues.at(conveyor.station.name)
        recorded = [p.id for p in waiting if p.where is Where.STATION and p.id not in warehouse.coming]
        queue = warehouse.queue_at(conveyor)
        odd = [name for name in recorded if name not in queue] + [n for n in queue if n not in recorded]
        return next(
            (name for name in odd if name in queue or not self._must_wait(name, self._record.pallets[name])),
            None,
        )

    def _line_up(self, conveyor: Conveyor) -> None:
        queue = self._warehouse.queue_at(conveyor)
        pallets = [p for p in self._queues.at(conveyor.station.name) if p.id in queue]
        for pallets_here in (conveyor.line, conveyor.approaching):
            pallets_here[:] = [name for name in pallets_here if name not in queue]
        conveyor.returned[:] = [p.id for p in pallets if self._queues.goes_ahead(p.id)]
        rest = conveyor.line if conveyor.station.scanner else conveyor.approaching
        rest += [p.id for p in pallets if not self._queues.goes_ahead(p.id)]
        self._warehouse.move_up(conveyor)

    # The whole site

    def take_stock(self) -> Waits[None]:
        """Find what was moved by hand, and put blocked slots back into use."""
        warehouse = self._warehouse
        if self._world.random.random() < 0.5:
            yield from self._reconcile()
        for name in list(warehouse.disturbed):
            if self._is_plainly_wrong(name):
                yield from self.settle(name)
        for name in sorted(warehouse.unnamed) if self._world.calm else ():
            if (conveyor := warehouse.conveyor_of(name)) and conveyor.checked_by_fork:
                warehouse.remove(name)  # With no scanner, only the pick for another store would find it.
            elif name in warehouse.absent - warehouse.lifted:
                warehouse.put_back(name)  # No alarm can tell of a pallet with neither a store nor a scan.
        for station in list(warehouse.disordered):
            conveyor = warehouse.conveyors[station]
            if station in warehouse.disordered and not self._identity.is_in_order(conveyor):
                yield from self.put_in_order(conveyor)
        if blocks := [slot for slot in self._record.blocked if not self._world.chance(0.3)]:
            yield from self.terminal.order("unblock", slots=blocks)

    def _is_plainly_wrong(self, name: str) -> bool:
        return not (self.is_right(name) or self._identity.is_unsettled(name))

    def _reconcile(self) -> Waits[None]:
        """Correct the racks with one order, as far as that can."""
        warehouse, counted, gone = self._warehouse, [], []
        for name in filter(self._is_plainly_wrong, warehouse.disturbed):
            pallet, place = self._record.pallets.get(name), warehouse.place_of(name)
            if self._must_wait(name, pallet) or (pallet and pallet.where not in (Where.SLOT, Where.MISSING)):
                continue
            if pallet and name not in warehouse.loads:
                gone += [load.id for load in pallet.loads]
            elif place in warehouse.site.slots and self._can_be_named(name, pallet):
                warehouse.unreadable.discard(name)
                warehouse.unnamed.discard(name)
                counted += [
                    {"load": load, "slot": place} | self._goods(name, pallet)
                    for load in warehouse.loads[name]
                ]
        if counted or gone:
            yield from self.terminal.order("reconcile", counted=counted, gone=gone)
