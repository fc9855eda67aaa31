"""The controller with simulated cranes, stepped by hand. With no `advise`, the fallback decides."""

import itertools
from pathlib import Path

from asrsd._core.controller import inputs
from asrsd._core.controller.controller import Controller
from asrsd._core.controller.state.records import Header, Records
from asrsd._core.model.advice import CycleAnswer
from asrsd._core.model.request import Request, StockItem
from asrsd._policy_host import loader
from asrsd._policy_host.local import LocalPolicies
from asrsd_sim._loading import faultless_floor
from tests.support.sites import config


class ControllerSim:
    def __init__(self, *args, stock=None, advise=None, **keywords):
        """`stock` maps each load to its slot, or to its slot and product."""
        self.site = config(*args, **keywords).layout
        self.controller = Controller(self.site, Records(Header("test")))
        self.advise = advise or (lambda question: CycleAnswer(question.crane, question.number))
        self.now, self.events, self.commands, self.questions, self.decisions = 0.0, [], [], [], []
        self._ids = itertools.count(1)
        places = {
            load: (place, None) if isinstance(place, str) else place for load, place in (stock or {}).items()
        }
        rack = {slot: load for load, (slot, _) in places.items()}
        self._floor = faultless_floor(self.site, rack)
        self.cranes = self._floor.cranes
        self.feed(inputs.Stock([StockItem(load, sku, slot) for load, (slot, sku) in places.items()]))
        for name in self.cranes:
            self.report(name)

    def feed(self, cause):
        effects = self.controller.handle(cause, self.now, self.now)
        self.events += effects.events
        self.commands += effects.commands
        self.decisions += effects.decisions
        for event in effects.events:
            self._floor.hear(event)
        for command in effects.commands:
            if self.cranes[command.crane].receive(command):
                self.report(command.crane)
        for question in effects.questions:
            self.questions.append(question)
            self.feed(self.advise(question))
        return effects

    def report(self, name):
        self.feed(inputs.Heard(name, self.cranes[name].state()))

    def send(self, type, load=None, **fields):
        """Gives the request's latest event."""
        request = Request(fields.pop("id", f"r{next(self._ids)}"), type, load, **fields)
        self.feed(inputs.Submit(request))
        return self.latest(request.id)

    def latest(self, id):
        return next(event for event in reversed(self.events) if event.request == id)

    def pause(self):
        self.feed(inputs.Pause())

    def resume(self):
        self.feed(inputs.Resume())

    def step(self):
        """Let one crane finish a step, or time pass until the controller's next timer. False at rest."""
        busy = next((crane for crane in self.cranes.values() if crane.busy), None)
        wake_s = self.controller.wake_s
        if busy:
            self.now += busy.step_s()
            busy.finish_step()
            assert busy.error is None, (busy.error, busy.steps)
            self.report(busy.name)
        elif wake_s is not None:
            self.now = max(self.now, wake_s)
            self.feed(inputs.Tick())
        return bool(busy or wake_s is not None)

    def run(self):
        """Resume, and work until at rest. Gives the loads in the order that their requests completed."""
        before = len(self.events)
        self.resume()
        while self.step():
            pass
        return [event.load for event in self.events[before:] if event.status == "completed"]

    def rack(self):
        """The slot of each pallet, by the simulator."""
        return {pallet: slot for crane in self.cranes.values() for slot, pallet in crane.rack.items()}

    def trips(self):
        return [[f"{step.do} {step.at}" for step in command.steps] for command in self.commands]

    def alarms(self):
        return sorted(alarm.code for alarm in self.controller.state.records.alarms.values())


def with_policies(sim, storage="closest-open", routing="fcfs"):
    """Let shipped policies advise. It is an error if one fails."""
    kinds = ("storage", storage), ("routing", routing)
    loaded = [
        loader.load(loader.Choice(kind, name, {}), loader.Folders(Path(), None)) for kind, name in kinds
    ]
    sim.controller.take_news()
    policies = LocalPolicies(sim.site, sim.controller.state.snapshot(), *loaded, seed=0)

    def asking(method):
        def advise(question):
            policies.hear(sim.controller.take_news())
            answer = method(question)
            assert not policies.faults, policies.first_fault
            return answer

        return advise

    sim.advise, sim.advise_entry = asking(policies.cycle), asking(policies.entry)
    return sim
