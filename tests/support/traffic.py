"""The controller and a simulated site with conveyors, on a virtual clock."""

import copy
import itertools
from dataclasses import replace

from asrsd._core.controller import inputs
from asrsd._core.controller.controller import Controller
from asrsd._core.controller.state.records import Header, Records
from asrsd._core.model.advice import CycleAnswer
from asrsd._core.model.event import FINAL
from asrsd._core.model.request import Request, StockItem
from asrsd_sim._floor import Equipment
from asrsd_sim._loading import EventFedFloor
from tests.support.belts import Agenda


class Traffic:
    """No policy answers, so the controller's own fallbacks decide. Pickers finish after `work_s`."""

    def __init__(self, site, stock=0, scanners=None, draw=None):
        """With `draw`, states come late, each machine's in order, and some states and routes are lost."""
        self._draw, self._due_s, self._heard = draw, {}, {}
        self.site, self.clock, self.ids = site, Agenda(), itertools.count()
        self.events, self.ends, self.away, self.alarmed = [], {}, set(), set()
        self.controller = Controller(site, Records(Header("test", now=0.0, steady_s=0.0)), plan_ahead=False)
        aisles = list(site.aisles.values())
        rack = {aisles[n % len(aisles)].slots[n // len(aisles)].name: f"P{n}" for n in range(stock)}
        items = [StockItem(load=load, slot=slot, sku="tea") for slot, load in rack.items()]
        assert self.controller.handle(inputs.Stock(items), 0.0, 0.0).refusal is None
        self.floor = EventFedFloor(site, Equipment(scanners=scanners), self, rack, 1)
        self.belts, self.after = self.floor.belts, self.clock.after
        self.belts.listeners.append(self._report)
        self._woken_s = None
        self._report_all()

    def after(self, delay_s, act):
        self.clock.after(delay_s, act)

    def sensed(self, crane):
        state = self.floor.cranes[crane].state()
        self._carry(crane, lambda: self.handle(inputs.Heard(crane, state)))

    def _carry(self, sender, deliver):
        lag_s = self._draw.choice((0, 0, 0.1, 3)) if self._draw else 0
        due_s = self._due_s[sender] = max(self.clock.now + lag_s, self._due_s.get(sender, 0) + 1e-6)
        self.after(due_s - self.clock.now, deliver)

    def _is_lost(self):
        return self._draw and self._draw.random() < 0.1

    def _report(self, conveyor, points=None):
        if self._is_lost():
            self.after(1, lambda: self._report(conveyor))
        else:
            state = self.belts.state(conveyor)
            self._carry(conveyor, lambda: self._take(conveyor, state))

    def _take(self, conveyor, state):
        """Only the points that have changed reach the controller."""
        boot, before = self._heard.get(conveyor, (None, {}))
        self._heard[conveyor] = state.boot, state.points
        points = {
            name: each
            for name, each in state.points.items()
            if (boot, before.get(name)) != (state.boot, each)
        }
        self.handle(inputs.ConveyorHeard(conveyor, replace(state, points=points)))

    def _report_all(self):
        self._heard.clear()
        for name in self.floor.cranes:
            self.sensed(name)
        for name in self.site.network.points_of:
            self._report(name)
        self.run(0.001)

    @property
    def state(self):
        return self.controller.state

    def restart(self):
        self.controller = Controller(self.site, copy.deepcopy(self.state.records), plan_ahead=False)
        self.handle(inputs.Start())
        self._report_all()

    def handle(self, cause):
        effects = self.controller.handle(cause, self.clock.now, self.clock.now)
        self.controller.take_news()
        self.alarmed |= {alarm.code for alarm in self.state.records.alarms.values()}
        for event in effects.events:
            self._hear(event)
        for route in effects.routes:
            if not self._is_lost():
                self.belts.receive(route)
        for command in effects.commands:
            if (crane := self.floor.cranes[command.crane]).receive(command):
                self._step(crane)
            self.sensed(crane.name)
        for question in effects.questions:
            self.handle(CycleAnswer(question.crane, question.number))
        if (wake_s := self.controller.wake_s) is not None and wake_s != self._woken_s:
            self._woken_s = wake_s
            self.after(max(wake_s - self.clock.now, 0) + 1e-6, lambda: self.handle(inputs.Tick()))
        return effects

    def _step(self, crane):
        def finish():
            crane.finish_step()
            if crane.busy:
                self._step(crane)
            self.sensed(crane.name)

        self.after(crane.step_s(), finish)

    def _hear(self, event):
        self.events.append(event)
        self.floor.hear(event)
        if event.status in FINAL:
            self.ends[event.request] = event
        stop = self.site.network.stops.get(event.station)
        if (event.type, event.status) == ("retrieve", "completed") and stop and stop.role == "work":
            self.after(stop.work_s, lambda: self._pick(event.load, stop.name))

    def _pick(self, load, station):
        if station in self.away:
            self.after(10, lambda: self._pick(load, station))
        else:
            self.ask("done", load)

    def ask(self, kind, load=None, **fields):
        request = Request(f"r{next(self.ids)}", kind, load, **fields)
        self.handle(inputs.Submit(request))
        return request.id

    def run(self, seconds):
        self.clock.run(seconds)

    def arrivals(self, station):
        """The loads that retrievals brought there, in order."""
        ends = self.ends.values()
        return [e.load for e in ends if (e.type, e.status, e.station) == ("retrieve", "completed", station)]

    def books(self):
        return {pallet.id: self.state.place_of(pallet) for pallet in self.state.pallets.values()}

    def truth(self):
        return {pallet: place for pallet, place in self.floor.places() if pallet not in self.floor.set_down}

    def alarms(self):
        return sorted((alarm.code, alarm.subject) for alarm in self.state.records.alarms.values())

    def is_settled(self):
        """Nothing is open, and every pallet is in the slot that the record gives."""
        assert (list(self.state.records.tasks), self.books()) == ([], self.truth())
        return set(self.books().values()) <= self.site.slots.keys()
