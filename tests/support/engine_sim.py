"""The engine and a real journal with simulated cranes, on a clock that the test turns.

Everything passes as bytes, as over a broker. With no `advise`, the fallback decides.
"""

import itertools
import json

from asrsd._core.controller.inputs import Stock
from asrsd._core.model.advice import CycleAnswer
from asrsd._core.model.request import StockItem
from asrsd._daemon.control.orders import Control
from asrsd._daemon.payloads import hear_crane, screen
from asrsd._journal import schema
from asrsd._journal.commit_loop import CommitLoop
from asrsd._journal.engine import Engine
from asrsd._journal.reader import Reader
from asrsd._journal.writer import CannotSave, Writer
from asrsd._messages.cranes import parse_command, state_fields
from asrsd._messages.outgoing import Sender
from asrsd_sim._loading import faultless_floor
from tests.support.sites import config

MIXED = "[mixed_loading]\nenabled = true\nhandling_s = 5.0"


class EngineSim:
    def __init__(self, folder, *args, stock=(), **keywords):
        """Each of `stock` is the fields of a StockItem: load, product and slot."""
        self.config, self.path = config(*args, **keywords), folder / schema.FILE_NAME
        self.site, self.now_s, self.wall_s = self.config.layout, 0.0, 1.8e9
        self.events, self.commands, self._ids = [], [], itertools.count(1)
        self.stock_changes, self.sender = [], Sender(self._deliver, hears_events=True)
        self.disk_full = self.deaf = False
        self.advise = lambda question: CycleAnswer(question.crane, question.number)
        items = [item if isinstance(item, StockItem) else StockItem(*item) for item in stock]
        rack = {item.slot: item.load for item in reversed(items)}
        self.cranes = self._cranes(rack)
        self.crane = self.cranes["A1"]
        schema.create(self.path)
        self.writer, self.journal = Writer(self.path, sync=False), Reader(self.path)
        self.crash()
        self.engine.feed(Stock(items))
        self.report()

    def _cranes(self, rack):
        return faultless_floor(self.site, rack).cranes

    def close(self):
        self.journal.close()
        self.writer.close()

    def time(self):
        return self.wall_s + self.now_s

    def monotonic(self):
        return self.now_s

    def crash(self):
        """Start again from what is on disk."""
        self.engine = Engine(self.config, self.journal, self)
        self.control = Control(self.engine)
        self.commits = CommitLoop(self.engine, self._write, self._deliver)

    def restart(self):
        self.crash()
        self.report()

    def settle(self):
        """Save and deliver until nothing more follows."""
        while True:
            while self.engine.questions:
                if answer := self.advise(self.engine.questions.pop(0)):
                    self.engine.feed(answer)
            if not (batch := self.commits.take()):
                return
            self.commits.write(batch)
            self.commits.finish(batch)

    def _write(self, rows):
        if self.disk_full:
            raise CannotSave("database or disk is full")
        return self.writer.commit(rows)

    def _deliver(self, message):
        if message.seq:
            self.engine.published(message.seq, message.kind)
        if message.kind in ("event", "stock"):
            (self.events if message.kind == "event" else self.stock_changes).append(
                json.loads(message.payload)
            )
            return
        name = message.to
        self.commands.append(command := parse_command(message.payload, name, self.site))
        if not self.deaf and not self.cranes[name].cut_off and self.cranes[name].receive(command):
            self.hear(self.state(name), name)

    def state(self, name="A1"):
        return state_fields(self.cranes[name].state())

    def hear(self, state, name="A1"):
        hear_crane(self.engine, name, json.dumps(state).encode())

    def report(self):
        for name, crane in self.cranes.items():
            if not crane.cut_off:
                self.hear(self.state(name), name)
        self.settle()

    def wait(self, seconds):
        """Let time pass, in which no crane finishes a step."""
        for _ in range(seconds):
            self.now_s += 1
            if self.engine.disk_alarm:
                self.settle()
            self.report()
            self.engine.tick()
            self.settle()

    def run(self, seconds=30):
        """Let time pass, in which each crane finishes a step a second."""
        for _ in range(seconds):
            for crane in self.cranes.values():
                if crane.busy and not crane.stalled:
                    crane.finish_step()
            self.wait(1)

    def submit(self, payload, advice=None, more=False):
        """Give the engine a request, and save nothing yet."""
        if request := screen(self.engine, payload, self.sender):
            self.engine.submit(request, advice, self.sender, more=more)

    def send(self, type, load=None, **fields):
        """Gives the request's id."""
        fields = {"id": f"r{next(self._ids)}", "type": type, "load": load} | fields
        self.submit(json.dumps(fields).encode())
        self.settle()
        return fields["id"]

    def last(self, request):
        return next(event for event in reversed(self.events) if event["request"] == request)

    def end(self, request):
        """The code of its error if it has one, or else its status."""
        event = self.last(request)
        return event["error"]["code"] if "error" in event else event["status"]

    def try_order(self, op, **fields):
        replies = []
        order = {"id": f"o{next(self._ids)}", "op": op} | fields
        self.control.handle(json.dumps(order).encode(), replies.append)
        self.settle()
        return json.loads(replies[0])

    def order(self, op, **fields):
        reply = self.try_order(op, **fields)
        assert reply["ok"], reply
        return reply["result"]

    def refusal(self, op, **fields):
        return self.try_order(op, **fields)["error"]["code"]

    def alarms(self):
        return [alarm["id"] for alarm in self.order("alarms")["items"]]

    def condition(self, crane="A1"):
        return self.order("status")["cranes"][crane]["state"]

    def record(self):
        """The place of each load, by the inventory."""
        return {item["load"]: item["place"] for item in self.order("inventory")["items"]}

    def rack(self):
        """The slot of each pallet, by the simulator."""
        return {pallet: slot for crane in self.cranes.values() for slot, pallet in crane.rack.items()}
