"""An operator, who follows the runbook: read the alarm, look at the floor, give an order.

Alarms that should end by themselves are left alone. Now and then the operator also does something
that no alarm asked for. Every change to the record is a control message.
"""

from collections.abc import Callable

from asrsd._core.model.alarms import HOLDS, Alarm, AlarmCode, alarm_id
from asrsd._soak.checker import Checker
from asrsd._soak.corrections import Corrections
from asrsd._soak.daemon import SimDaemon
from asrsd._soak.record import Where
from asrsd._soak.scenario import SoakScenario
from asrsd._soak.warehouse import Warehouse
from asrsd._soak.world import Waits, World

_TO_CLEAR = (
    *(AlarmCode.CRANE_UNREADABLE, AlarmCode.UNEXPECTED_LOAD, AlarmCode.NO_SLOT),
    *(AlarmCode.CLOCK_JUMPED, AlarmCode.HELD_LOAD_LEFT, AlarmCode.SEQUENCE_BROKEN),
)
_BREAK_S = 20.0


class Operator:
    def __init__(
        self, world: World, scenario: SoakScenario, warehouse: Warehouse, checker: Checker, daemon: SimDaemon
    ) -> None:
        self._world, self._scenario, self._warehouse = world, scenario, warehouse
        self._checker, self._daemon, self._random = checker, daemon, world.random
        self._corrections = Corrections(world, warehouse, checker, daemon)
        self.terminal = self._corrections.terminal
        self._order, self._insist = self.terminal.order, self.terminal.insist
        self.busy = self.gone_home = self.is_draining = False
        self._record, self._said, self._queues = checker.record, checker.said, checker.queues

    def rounds(self) -> Waits[None]:
        whims: list[Callable[[], Waits[None]]] = [self._cancel, self._interrupt]
        whims += [self._rearrange, self._rearrange, self._look, self._prioritise]
        while not self.gone_home:
            self.busy = True
            for id in sorted(self._said.alarms):
                if alarm := self._said.alarms.get(id):
                    yield from self._deal_with(alarm)
            if self._world.calm or self._random.random() < 0.15:
                yield from self._corrections.take_stock()
            if self._world.chance(self._scenario.whims):
                yield from self._random.choice(whims)()
            self.busy = False
            yield (
                _BREAK_S
                if self._world.chance(self._scenario.operator_breaks)
                else self._random.uniform(0.2, 3)
            )

    def be_hasty(self) -> Waits[None]:
        """Clear every alarm, and unblock every slot, without a look at the floor."""
        for id in sorted(self._said.alarms):
            yield from self._order("clear", alarm=id)
        if blocks := self._record.blocked:
            yield from self._order("unblock", slots=blocks)

    def drain(self, is_time: Callable[[], bool]) -> Waits[None]:
        """Take no new work until all that was accepted has ended."""
        while not is_time():
            yield 0.5
        self.is_draining = True
        yield from self._insist("drain")
        while self._said.open and self._said.draining:
            yield 0.5
        self._world.counts["drained"] += self._said.draining
        yield from self._insist("resume")
        self.is_draining = False

    # Alarms

    def _deal_with(self, alarm: Alarm) -> Waits[None]:
        code, subject, warehouse, corrections = alarm.code, alarm.subject, self._warehouse, self._corrections
        if self._scenario.is_quiet and not self._needs_no_help(alarm):
            return
        if code in HOLDS:
            yield from self._release(subject)
        elif code in (AlarmCode.SLOT_OCCUPIED, AlarmCode.SLOT_EMPTY):
            if not self._has_bad_sensor(self._record.crane_at[subject]):
                if found := warehouse.in_slot(subject):
                    yield from corrections.settle(found)
                yield from self._order("unblock", slots=[subject])
        elif code is AlarmCode.LOAD_MISSING:
            pallet = self._record.carriers[subject]
            if not self._has_bad_sensor(self._record.crane_at[pallet.at]):
                yield from corrections.settle(pallet.id)
        elif code is AlarmCode.COUNT_SHORT:
            for name in [p.id for p in self._record.pallets.values() if p.where is Where.MISSING]:
                yield from corrections.settle(name)
        elif code is AlarmCode.FORK_STUCK and corrections.is_at_rest(subject):
            for recorded in [p for p in self._record.carried(subject) if f" {p.id}," in alarm.message]:
                if on_fork := warehouse.cranes[subject].forks[recorded.fork - 1]:
                    warehouse.disturb(recorded.id)
                    yield from corrections.write_off(on_fork)
                    if recorded.id != on_fork:
                        yield from corrections.settle(recorded.id)
        elif code is AlarmCode.CONVEYOR_STUCK:
            yield from self._look_for_pallets(warehouse.site.stations[subject].aisle)
            waiting = warehouse.conveyors[subject].returned[:1]
            if waiting and warehouse.merge(waiting[0]):
                yield from corrections.write_off(waiting[0])
        elif code is AlarmCode.ORDER_IN_DOUBT:
            yield from self._look_at_conveyor(subject)
        elif code is AlarmCode.STATION_EMPTY:
            yield from self._look_for_pallets(warehouse.site.stations[subject].aisle)
        elif code is AlarmCode.REQUEST_WAITING:
            yield from self._end_wait(*subject.partition("/")[::2])
        elif code is AlarmCode.POSITION_MISSING:
            yield from self._order("skip", group=subject)
        elif code in _TO_CLEAR:
            yield from self._order("clear", alarm=alarm.id)
        if code in (AlarmCode.STATION_EMPTY, AlarmCode.STATION_FULL) and self._world.chance(0.1):
            yield from self._cancel()

    def _needs_no_help(self, alarm: Alarm) -> bool:
        """Whether it only tells of something, or of a position that the WMS is not trying to send."""
        if alarm.code is not AlarmCode.POSITION_MISSING:
            return alarm.code in _TO_CLEAR
        sent, answered = self._checker.requests, self._checker.status
        return all(id in answered for id, request in sent.items() if request.get("group") == alarm.subject)

    def _has_bad_sensor(self, crane: str) -> bool:
        return bool(self._warehouse.cranes[crane].sensor_stuck) or self._said.shows(
            AlarmCode.SENSOR_SUSPECT, crane
        )

    def _release(self, name: str) -> Waits[None]:
        corrections, crane = self._corrections, self._warehouse.cranes[name]
        if suspicion := self._said.alarms.get(alarm_id(AlarmCode.SENSOR_SUSPECT, name)):
            crane.sensor_stuck = None
            if self._was_false(suspicion):
                yield from self._order("undo", crane=name)
                return
        thorough = self._random.random() < 0.5
        for pallet in self._in_question(name):
            if corrections.is_at_rest(name) and (thorough or not corrections.is_right(pallet)):
                yield from corrections.settle(pallet)
        for station in (station for aisle in crane.aisles for station in aisle.inputs):
            conveyor = self._warehouse.conveyors[station.name]
            if corrections.is_at_rest(name) and not self._checker.identity.is_in_order(conveyor):
                yield from corrections.put_in_order(conveyor)
        held = name in self._said.held and corrections.is_at_rest(name)
        if held and all(map(corrections.is_right, self._in_question(name))):
            yield from self._order("confirm", crane=name)

    def _was_false(self, suspicion: Alarm) -> bool:
        """Whether each slot that the alarm names is as the record had it before."""
        finding, _, slots = suspicion.message.partition(": ")
        for slot in slots.split(", "):
            there, alarm = (
                self._warehouse.in_slot(slot),
                self._said.alarms.get(alarm_id(AlarmCode.SLOT_EMPTY, slot)),
            )
            is_full = "empty slots" in finding and alarm is not None and f"held {there}," in alarm.message
            if not (is_full or ("occupied slots" in finding and there is None)):
                return False
        return True

    def _in_question(self, crane: str) -> list[str]:
        recorded = [pallet.id for pallet in self._record.carried(crane)]
        names = [*self._record.doubts(crane), *recorded, *self._warehouse.cranes[crane].forks]
        return list(dict.fromkeys(name for name in names if name))

    def _look_at_conveyor(self, station: str) -> Waits[None]:
        warehouse, conveyor = self._warehouse, self._warehouse.conveyors[station]
        yield from self._look_for_pallets(conveyor.station.aisle)
        for first in self._queues.at(station)[:1]:
            if (
                not self._checker.identity.is_in_doubt(first)
                or first.id in warehouse.absent
                or first.id in warehouse.coming
            ):
                return
            if self._record.is_stray(first) or warehouse.queue_at(conveyor)[:1] == [first.id]:
                yield from self._corrections.settle(first.id)
            else:
                yield from self._corrections.put_in_order(conveyor)

    def _look_for_pallets(self, aisle: str) -> Waits[None]:
        """Bring each pallet that has not come, or cancel its store."""
        warehouse = self._warehouse
        for name in sorted(warehouse.absent | warehouse.set_down.keys()):
            pallet = self._record.pallets.get(name)
            if pallet and self._record.aisle_at[pallet.at] != aisle:
                continue
            if name in warehouse.set_down:
                is_settled = not self._checker.identity.is_unsettled(name)
                if pallet and pallet.where is Where.EXPECTED and is_settled:
                    self._corrections.send_round(name, pallet.at)
            elif name in warehouse.absent and name not in warehouse.lifted:
                stores = (
                    self._record.requests_on(pallet, "store")
                    if pallet and self._random.random() < 0.5
                    else []
                )
                if stores and warehouse.lift(name):
                    yield from self._cancel_lifted(stores[0]["request"], name)
                else:
                    warehouse.put_back(name)

    def _end_wait(self, place: str, what: str) -> Waits[None]:
        record = self._record
        if what == "scanner":
            yield from self._look_for_pallets(place)
        elif what == "lanes" and not record.blocked:
            if not self._corrections.is_at_rest(record.site.crane_of[place]):
                return
            # Pallets that were found have taken the slots that were kept for clearing lanes.
            aisle = record.site.aisles[place]
            for row in record.requests.values():
                wanted = record.carriers[row["load"]]
                if wanted.where is not Where.SLOT or record.aisle_at[wanted.at] != place:
                    continue
                front = aisle.front_of[record.site.slots[wanted.at].index]
                if front >= 0 and (pallet := self._warehouse.in_slot(aisle.slots[front].name)):
                    self._world.happened("lane cleared by hand", pallet)
                    yield from self._corrections.write_off(pallet)
                    return

    # Whims

    def _prioritise(self) -> Waits[None]:
        if tasks := sorted(self._said.open):
            yield from self._order("priority", request=self._random.choice(tasks), priority=2)

    def _cancel(self) -> Waits[None]:
        if not (tasks := sorted(id for id in self._said.open if id in self._checker.status)):
            return
        started = [id for id in tasks if self._record.requests[id]["status"] == "started"]
        row = self._record.requests[self._random.choice(started or tasks)]
        if row["type"] != "store":
            yield from self._insist("cancel", request=row["request"])
        elif self._warehouse.lift(pallet := self._warehouse.carrier.get(row["load"], "")):
            yield from self._cancel_lifted(row["request"], pallet)

    def _cancel_lifted(self, store: str, pallet: str) -> Waits[None]:
        if not (yield from self._insist("cancel", request=store)) and pallet in self._warehouse.lifted:
            self._warehouse.put_back(pallet)

    def _interrupt(self) -> Waits[None]:
        crane = self._random.choice(list(self._warehouse.cranes))
        if (forks := len(self._warehouse.cranes[crane].forks)) > 1 and self._random.random() < 0.6:
            fork = self._random.randint(1, forks)
            self._world.counts["fork paused"] += 1
            yield from self._insist("pause", crane=crane, fork=fork)
            yield self._random.choice([0.5, 2.0, 6.0])
            yield from self._insist("resume", crane=crane, fork=fork)
            return
        op = self._random.choice(["pause", "withdraw", "drain"])
        yield from self._insist(op, **({} if op == "drain" else {"crane": crane}))
        yield self._random.choice([0.5, 2.0, 6.0])
        yield from self._insist("resume")

    def _rearrange(self) -> Waits[None]:
        """Stop the cranes, and move a pallet by hand: to a slot, to a station, or out of the site."""
        warehouse = self._warehouse
        yield from self._insist("pause")
        for _ in range(20):
            if self._daemon.is_settled and all(map(self._corrections.is_at_rest, warehouse.cranes)):
                if name := self._any_pallet():
                    self._move_by_hand(name)
                    yield from self._corrections.settle(name)
                break
            yield 0.1
        yield from self._insist("resume")

    def _any_pallet(self) -> str | None:
        warehouse, record = self._warehouse, self._record
        busy = {*warehouse.coming, *warehouse.absent, *warehouse.merging, *warehouse.disturbed}
        busy |= {*warehouse.unreadable, *warehouse.unnamed}
        names = [name for name in warehouse.loads if name not in busy and name in record.pallets]
        names = [name for name in names if not warehouse.is_being_scanned(name)]
        names = [name for name in names if not self._checker.identity.is_unsettled(name)]
        active = [name for name in names if record.pallets[name].where is not Where.SLOT]
        return self._random.choice(self._random.choice([active, names]) or names) if names else None

    def _move_by_hand(self, name: str) -> None:
        warehouse, random, pallet = self._warehouse, self._random, self._record.pallets[name]
        stations = (
            [] if pallet.where is Where.HANDLING else [s for s in warehouse.conveyors if s != pallet.at]
        )
        place = random.choice(random.choice([warehouse.open_slots(name), stations]) or ["gone"])
        self._world.happened("moved by hand", f"{name} to {place}")
        warehouse.disturb(name)
        warehouse.pick_up(name)
        if place in warehouse.site.slots:
            warehouse.put_in_slot(name, place)
        elif place in stations:
            warehouse.set_down[name] = place
        else:
            warehouse.remove(name)

    def _look(self) -> Waits[None]:
        yield from self._order(self._random.choice(["status", "inventory", "requests", "alarms", "blocked"]))
        if tasks := sorted(self._said.open):
            row = self._record.requests[self._random.choice(tasks)]
            yield from self._order("explain", request=row["request"])
            yield from self._order("history", load=row["load"])
