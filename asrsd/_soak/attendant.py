"""An operator, who follows the runbook: read the alarm, look at the steel, give an order.

Alarms that should end by themselves are left alone. Now and then the operator also does something
that no alarm asked for. The record is read from the controller; every change is a control message.
"""

from collections.abc import Callable
from itertools import count
from typing import Any

from pydantic_core import from_json

from asrsd._core.controller.records import Where
from asrsd._core.controller.state import State
from asrsd._core.model.alarms import HOLDS, Alarm, AlarmCode
from asrsd._mqtt.messages.fields import encode
from asrsd._soak.checker import Checker, is_unsettled
from asrsd._soak.driver import Driver
from asrsd._soak.steel import Steel
from asrsd._soak.wms import Wms
from asrsd._soak.world import Waits, World, require

_TO_CLEAR = (AlarmCode.CRANE_UNREADABLE, AlarmCode.UNEXPECTED_LOAD, AlarmCode.NO_SLOT, AlarmCode.CLOCK_JUMPED)
_PATIENCE_S = 4.0

Json = dict[str, Any]


class Attendant:
    def __init__(self, world: World, steel: Steel, checker: Checker, driver: Driver, wms: Wms) -> None:
        self._world, self._steel, self._checker, self._driver, self._wms = world, steel, checker, driver, wms
        self._random, self._ids = world.random, count(1)
        self.busy = False

    @property
    def _state(self) -> State:
        return self._driver.engine.state

    def rounds(self, whims: float) -> Waits[None]:
        choices: list[Callable[[], Waits[None]]] = [self._block, self._block, self._cancel, self._interrupt]
        choices += [self._rearrange, self._rearrange, self._look]
        while True:
            yield self._random.uniform(0.2, 3)
            self.busy = True
            for id in sorted(self._state.records.alarms):
                if alarm := self._state.records.alarms.get(id):
                    yield from self._deal_with(alarm)
            if self._world.calm or self._random.random() < 0.1:
                yield from self._take_stock()
            if self._world.chance(whims):
                yield from self._random.choice(choices)()
            self.busy = False

    # Orders

    def _order(self, op: str, id: str | None = None, **arguments: object) -> Waits[Json | None]:
        """The reply; None if there was none, or it said to try later."""
        replies: list[bytes] = []
        payload = encode({"id": id or f"o{next(self._ids)}", "op": op} | arguments)
        self._driver.order(payload, replies.append)
        until_s = self._world.now_s + _PATIENCE_S
        while not replies and self._world.now_s < until_s:
            yield 0.1
        reply: Json = from_json(replies[0]) if replies else {}
        code = reply.get("error", {}).get("code")
        self._world.happened(f"order {op}", f"{arguments} {reply.get('error', '') if reply else 'no reply'}")
        require(code not in ("unknown_op", "bad_field"), f"{payload!r} was answered with {reply}")
        return reply if reply and code != "try_later" else None

    def _insist(self, op: str, **arguments: object) -> Waits[bool]:
        """Repeat an order until it is answered, and sometimes once more."""
        id = f"o{next(self._ids)}"
        while (reply := (yield from self._order(op, id, **arguments))) is None:
            yield 0.5
        if self._world.chance(0.2):
            again = yield from self._order(op, id, **arguments)
            require(again in (None, reply), f"order {id} got the reply {reply}, and then {again}")
        return bool(reply["ok"])

    # Alarms

    def _deal_with(self, alarm: Alarm) -> Waits[None]:
        code, subject = alarm.code, alarm.subject
        if code in HOLDS:
            yield from self._release(subject)
        elif code in (AlarmCode.SLOT_OCCUPIED, AlarmCode.SLOT_EMPTY):
            if found := self._steel.in_slot(subject):
                yield from self._settle(found)
            yield from self._order("unblock", slots=[subject])
        elif code is AlarmCode.LOAD_MISSING:
            yield from self._settle(self._state.index.pallet_of[subject].id)
        elif code is AlarmCode.FORK_STUCK and (pallet := self._steel.cranes[subject].fork):
            yield from self._take_away(pallet)
        elif code is AlarmCode.CONVEYOR_STUCK:
            waiting = [pallet for pallet, station in self._steel.returned.items() if station == subject]
            if waiting and self._steel.merge(waiting[0], subject):
                yield from self._take_away(waiting[0])
        elif code in (AlarmCode.STATION_EMPTY, AlarmCode.STATION_FULL) and self._world.chance(0.3):
            yield from self._cancel()
        elif code in _TO_CLEAR:
            yield from self._order("clear", alarm=alarm.id)

    def _is_at_rest(self, name: str) -> bool:
        """Whether the crane stands still, and the status shows what its own panel does."""
        crane, record = self._steel.cranes[name], self._state.cranes[name]
        report = record.report
        shown = report and (report.boot, report.seq, report.busy, report.loaded)
        return shown == (crane.boot, crane.seq, False, bool(crane.fork)) and not (crane.busy or record.cycle)

    def _release(self, name: str) -> Waits[None]:
        thorough = self._random.random() < 0.5
        for pallet in self._in_question(name):
            if self._is_at_rest(name) and (thorough or not self._is_right(pallet)):
                yield from self._settle(pallet)
        held = self._state.holds[name] and self._is_at_rest(name)
        if held and all(map(self._is_right, self._in_question(name))):
            yield from self._order("confirm", crane=name)

    def _in_question(self, crane: str) -> list[str]:
        recorded = self._state.index.on_fork.get(crane)
        names = [*self._state.cranes[crane].doubts, recorded and recorded.id, self._steel.cranes[crane].fork]
        return list(dict.fromkeys(name for name in names if name))

    def _is_right(self, name: str) -> bool:
        return self._checker.agrees(name, self._state.pallets.get(name))

    def _settle(self, name: str, first: bool = True) -> Waits[None]:
        """Say where a pallet truly is, after whichever pallet the record has in its place."""
        steel = self._steel
        place = steel.place_of(name)
        for rival in list(self._state.pallets.values()):
            there = {Where.SLOT: rival.at, Where.FORK: rival.aisle}.get(rival.where)
            if place and there == place and rival.id != name:
                if first:
                    yield from self._settle(rival.id, first=False)
                elif rival.id in steel.tampered:
                    yield from self._order("locate", load=rival.loads[0].id, place="missing")
                break
        place, pallet = steel.place_of(name), self._state.pallets.get(name)
        if pallet is None and (place is None or name not in steel.tampered):
            return
        if pallet and any(
            task.request.id not in self._checker.status for task in self._state.puts_on(pallet)
        ):
            return  # It is coming in again, and the steel will not show that until the store is saved.
        if pallet and name in steel.set_down and pallet.bound == pallet.at == place:
            yield from self._take_away(name)  # It was turned away, and has been set down where it came in.
            return
        if pallet and name in steel.coming:
            place = pallet.at
        load = pallet.loads[0].id if pallet else name
        reply = yield from self._order("locate", load=load, place=place or "gone", sku="S1")
        code = reply and reply.get("error", {}).get("code")
        if code in ("wrong_station", "does_not_fit") and steel.place_of(name) == place:
            yield from self._take_away(name)

    def _take_away(self, name: str) -> Waits[None]:
        self._world.say("taken away", name)
        self._steel.tampered[name] = None
        self._steel.remove(name)
        yield from self._settle(name)

    def _take_stock(self) -> Waits[None]:
        """Find what was moved by hand, and put blocked slots back into use."""
        for name in list(self._steel.tampered):
            pallet = self._state.pallets.get(name)
            if not self._is_right(name) and not (pallet and is_unsettled(self._state, pallet)):
                yield from self._settle(name)
        if blocks := sorted(self._state.records.blocks):
            yield from self._order("unblock", slots=blocks)

    # Whims

    def _block(self) -> Waits[None]:
        reserved = sorted(pallet.target for pallet in self._state.pallets.values() if pallet.target)
        slot = self._random.choice(self._random.choice([reserved, []]) or list(self._steel.site.slots))
        yield from self._order("block", slots=[self._random.choice([slot, slot, slot[:4] + "*"])])

    def _cancel(self) -> Waits[None]:
        if not (tasks := sorted(id for id in self._state.tasks if id in self._checker.status)):
            return
        started = [id for id in tasks if self._state.tasks[id].started]
        task = self._state.tasks[self._random.choice(started or tasks)]
        id, pallet = task.request.id, None
        if task.request.type == "store" and (pallet := self._wms.lift(task.load, id)) is None:
            return
        if not (yield from self._insist("cancel", request=id)) and pallet:
            self._steel.lifted.discard(pallet)

    def _interrupt(self) -> Waits[None]:
        crane = self._random.choice(list(self._steel.cranes))
        op = self._random.choice(["pause", "withdraw", "drain"])
        yield from self._insist(op, **({} if op == "drain" else {"crane": crane}))
        yield self._random.uniform(0, 2)
        yield from self._insist("resume")

    def _rearrange(self) -> Waits[None]:
        """Stop the cranes, and move a pallet by hand: to a slot, to a station, or out of the site."""
        steel = self._steel
        yield from self._insist("pause")
        for _ in range(20):
            if self._driver.is_settled and all(map(self._is_at_rest, steel.cranes)):
                if name := self._any_pallet():
                    self._move_by_hand(name)
                    while name in steel.tampered:
                        yield from self._settle(name)
                        yield 0.1
                break
            yield 0.1
        yield from self._insist("resume")

    def _any_pallet(self) -> str | None:
        steel, state = self._steel, self._state
        busy = {*steel.coming, *steel.lifted, *steel.merging, *steel.tampered, *self._wms.scanning.values()}
        names = [name for name in steel.loads if name not in busy and name in state.pallets]
        names = [name for name in names if not is_unsettled(state, state.pallets[name])]
        active = [name for name in names if state.pallets[name].where is not Where.SLOT]
        return self._random.choice(self._random.choice([active, names]) or names) if names else None

    def _move_by_hand(self, name: str) -> None:
        steel, random = self._steel, self._random
        pallet = self._state.pallets[name]
        stations = (
            [] if pallet.where is Where.HANDLING else [s for s in steel.site.stations if s != pallet.at]
        )
        place = random.choice(random.choice([steel.open_slots(name), stations]) or ["gone"])
        self._world.happened("moved by hand", f"{name} to {place}")
        steel.tampered[name] = None
        steel.pick_up(name)
        if place in steel.site.slots:
            steel.cranes[steel.site.slots[place].aisle].rack[place] = name
        elif place in stations:
            steel.set_down[name] = place
        else:
            steel.remove(name)

    def _look(self) -> Waits[None]:
        yield from self._order(self._random.choice(["status", "inventory", "requests", "alarms", "blocked"]))
        if tasks := sorted(self._state.tasks):
            task = self._state.tasks[self._random.choice(tasks)]
            yield from self._order("explain", request=task.request.id)
            yield from self._order("history", load=task.load)
