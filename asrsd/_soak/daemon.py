"""The daemon's loop on virtual time. It crashes at any point, and its disk fills up.

A write takes effect the moment its batch is taken, and the engine learns of it a little later. So the
checker sees each batch while the controller's state is exactly what is on disk.
"""

from collections.abc import Callable
from itertools import count
from pathlib import Path

from asrsd._core.controller.effects import Effects
from asrsd._core.controller.inputs import Input
from asrsd._core.model.advice import EntryAnswer
from asrsd._core.model.request import Request
from asrsd._daemon.control import news
from asrsd._daemon.control.orders import Control, Op
from asrsd._daemon.payloads import hear_crane, screen
from asrsd._journal import schema
from asrsd._journal.batch import Rows
from asrsd._journal.commit_loop import CommitLoop
from asrsd._journal.engine import Engine
from asrsd._journal.outbox import Batch
from asrsd._journal.reader import Reader
from asrsd._journal.writer import CannotSave, Writer
from asrsd._messages.outgoing import Outgoing, Sender
from asrsd._mqtt.topics import topic_of
from asrsd._soak import rebuild
from asrsd._soak.checker import Checker
from asrsd._soak.policies import policies_for
from asrsd._soak.record import Json
from asrsd._soak.scenario import SoakScenario
from asrsd._soak.world import Waits, World

_TICK_S = 0.25
_NEWS = {
    "load_news": Op(news.LoadNews, False, news.load_news),
    "stock_news": Op(news.StockNews, False, news.stock_news),
}


class SimDaemon:
    def __init__(self, world: World, scenario: SoakScenario, checker: Checker, path: Path) -> None:
        self._world, self._scenario, self._checker = world, scenario, checker
        if not path.exists():
            schema.create(path)
        self._writer, self.journal = Writer(path, sync=False), Reader(path, check=False)
        self.subscribers: dict[str, Callable[[bytes], None]] = {}
        self._full_until_s = 0.0
        self._order: Json = {}
        self._start()

    def close(self) -> None:
        self.journal.close()
        self._writer.close()

    def _start(self) -> None:
        self.engine = Engine(self._scenario.config, self.journal, self._world)
        self.up, self._control = True, Control(self.engine)
        self._control.ops |= _NEWS
        self._outbox: list[Outgoing] = []
        self._sender = Sender(self._outbox.append, hears_events=True)
        self._commits = CommitLoop(self.engine, self._write, self._outbox.append)
        self._commits.on_disk_alarm = lambda alarm, raised: self._start_policies() if raised else None
        self._start_policies()
        self._checked: tuple[Input, Effects] | None = None
        self._committing = False
        self.engine.on_work = self._on_work
        self._on_work()
        self._commits.resend()
        self._publish()

    def _start_policies(self) -> None:
        self._checker.restarted(self.engine)
        self._policies = policies_for(self._world, self.engine.controller, self._scenario)

    def _crash(self, when: str) -> None:
        self._world.happened(f"crash {when}")
        self.up = False
        self._world.after(self._world.random.choice([0.01, 0.5, 6.0]), self._start)

    def _is_running(self, engine: Engine) -> bool:
        return self.up and engine is self.engine

    @property
    def takes_input(self) -> bool:
        return self.up and not self.engine.disk_alarm

    @property
    def is_settled(self) -> bool:
        return self.takes_input and not self._committing

    # Inputs

    def keep_time(self) -> Waits[None]:
        for ticks in count():
            if self.up:
                self.engine.tick()
            if not self.takes_input:
                self._checker.interrupted()
            elif ticks * _TICK_S % 1 == 0:
                self._checker.watch()
            if self.is_settled:
                self._checker.settled()
            yield _TICK_S

    def crane_state(self, crane: str, payload: bytes, stamp: tuple[int, int] | None = None) -> None:
        """`stamp` is the state's boot and tick."""
        if self.takes_input:
            hear_crane(self.engine, crane, payload)
            if stamp:
                self._checker.alarms.heard[crane] = stamp

    def order(self, payload: bytes, reply: Callable[[bytes], None], fields: Json | None = None) -> None:
        """The checker needs the `fields` of an order that changes something."""
        if self.up:
            self._order = fields or {}
            self._checker.blocks.before(self._order)
            self._control.handle(payload, reply)
            self._order = {}

    def request(self, payload: bytes) -> None:
        engine = self.engine
        if not self.up or (request := screen(engine, payload, self._sender)) is None:
            return
        if question := engine.controller.entry_question(request, self._world.time()):
            advice = self._policies.entry(question)
            self._world.after(self._policies.think_s(), self._submit, engine, request, advice)
        else:
            engine.submit(request, None, self._sender)

    def _submit(self, engine: Engine, request: Request, advice: EntryAnswer | None) -> None:
        if self._is_running(engine):
            engine.submit(request, advice, self._sender)

    def _answer(self, engine: Engine, answer: Input) -> None:
        if self._is_running(engine):
            engine.feed(answer)

    def _on_work(self) -> None:
        engine, world = self.engine, self._world
        if engine.batch.log and engine.batch.log[-1] is not self._checked:
            cause, effects = self._checked = engine.batch.log[-1]
            world.say("input", cause)
            self._checker.decided(engine, cause, effects, self._order)
        while engine.questions:
            answer = self._policies.cycle(engine.questions.pop(0))
            world.after(self._policies.think_s(), self._answer, engine, answer)
        if not self._committing:
            self._committing = True
            world.after(world.random.random() * self._scenario.commit_s, self._commit, engine)

    # Batches

    def _commit(self, engine: Engine) -> None:
        world, scenario = self._world, self._scenario
        if world.chance(scenario.crashes / 3):
            self._crash("before a commit")
            return
        if world.chance(scenario.disk_fills):
            world.happened("disk full")
            self._full_until_s = world.now_s + world.random.choice([0.01, 1.0, 8.0])
        if batch := self._commits.take():
            self._commits.write(batch)
            if batch.rows and batch.write_error is None:
                self._checker.committed(batch)
                if world.random.random() < scenario.audits and not engine.disk_alarm:
                    self.audit()
        world.after(world.random.random() * scenario.commit_s, self._finish, engine, batch)

    def _write(self, rows: Rows) -> bool:
        if self._world.now_s < self._full_until_s:
            raise CannotSave("database or disk is full")
        return self._writer.commit(rows)

    def audit(self) -> None:
        self._checker.audit()
        rebuild.check_restart(self.engine.state, self.journal)
        rebuild.check_view(self.engine.state, self._policies.view())

    def _finish(self, engine: Engine, batch: Batch | None) -> None:
        world = self._world
        if world.chance(self._scenario.crashes / 3):
            self._crash("after a commit")
            return
        if batch:
            self._commits.finish(batch)
        if world.chance(self._scenario.crashes / 3):
            del self._outbox[world.random.randint(0, len(self._outbox)) :]
            self._crash("while publishing")
        self._publish()
        self._committing = self.up and bool(engine.batch or engine.disk_alarm)
        if self._committing:
            world.after(_TICK_S if engine.disk_alarm else 0.0, self._commit, engine)

    def _publish(self) -> None:
        for message in self._outbox:
            self._world.say(topic_of(message), message.payload)
            self._checker.published(message)
            if subscriber := self.subscribers.get(topic_of(message)):
                self._world.send(subscriber, message.payload)
            if message.seq:
                self.engine.published(message.seq, message.kind)
        self._outbox.clear()
