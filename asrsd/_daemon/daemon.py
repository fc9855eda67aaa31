"""The control loop: broker to engine to journal to broker.

Work comes on two connections. Requests and events share a persistent one, whose messages are
acknowledged only once they are on disk. Cranes, conveyors and operators have the other, so that a
burst of requests never stands between a crane and its next command. A third only listens to `status`.
"""

import asyncio
import contextlib
from collections.abc import Awaitable, Callable, Coroutine
from functools import partial
from typing import Any, NoReturn

import structlog

from asrsd._core.model.alarms import Alarm
from asrsd._daemon.admissions import Admissions
from asrsd._daemon.control.orders import Control
from asrsd._daemon.intake import Intake
from asrsd._daemon.logs import log_alarm, log_effects
from asrsd._daemon.ops import daemon_ops
from asrsd._daemon.payloads import ConveyorStates, hear_crane
from asrsd._daemon.policies import LivePolicies
from asrsd._daemon.presence import Presence
from asrsd._daemon.saver import Saver
from asrsd._daemon.standby.turn import LeaseTurn
from asrsd._journal.commit_loop import CommitLoop
from asrsd._journal.engine import VERSION, Engine
from asrsd._journal.writer import Writer
from asrsd._messages.cranes import OFFLINE
from asrsd._messages.outgoing import Outgoing, Sender
from asrsd._mqtt.link import Link, connect, keep_connected
from asrsd._mqtt.tasks import first_of
from asrsd._mqtt.topics import state_topics, topic_of

_TICK_S = 0.1
_MAX_UNKNOWN_CRANES = 20
_WILL = ("status", OFFLINE, True)

_log = structlog.get_logger()


class Daemon:
    def __init__(
        self, engine: Engine, writer: Writer | LeaseTurn, spawn: Callable[[Coroutine[Any, Any, None]], None]
    ) -> None:
        """`spawn` runs a task whose failure stops the daemon. With a standby, a `LeaseTurn` writes."""
        self.engine, self.spawn = engine, spawn
        self.turn = turn = writer if isinstance(writer, LeaseTurn) else None
        self.policies = LivePolicies(engine, spawn)
        self.control = Control(engine)
        self.admissions = Admissions(engine, self.policies)
        broker = Sender(self._publish, hears_events=True)
        self._intake = Intake(engine, self.admissions, broker, partial(self._reply, "answer"), self.settled)
        self._commits = CommitLoop(engine, writer.commit, self._publish)
        self._commits.on_disk_alarm = self._on_disk_alarm
        self.saver = Saver(engine, self._commits)
        self.listeners = self._commits.listeners
        self.listeners.append(log_effects)
        self.control.ops |= daemon_ops(engine, self.policies, self.listeners, turn)
        self.presence = Presence(engine, turn)
        self.reloads: list[Callable[[], None]] = []
        """Called on SIGHUP, to read certificates and secrets again."""
        self.closers: list[Callable[[], Awaitable[None]]] = []
        """Awaited last in a clean stop, while the journal can still be written."""
        self.started = asyncio.Event()
        """Set once the policies are up. Until then the daemon only looks for another one."""
        self.ready = asyncio.Event()
        """Set while the broker is connected."""
        self._loop = asyncio.get_running_loop()
        self._ticked = self._loop.time()
        self._wms_link: Link | None = None
        self._crane_link: Link | None = None
        self._conveyors = ConveyorStates(engine)
        self._stopping = False
        engine.on_work = self._on_work

    @property
    def lag_s(self) -> float:
        """How long the control loop, or a write to the journal, has been stuck."""
        return self._loop.time() - min(self._ticked, self.saver.writing_since_s or self._ticked)

    def _on_work(self) -> None:
        self.saver.wake()
        if self.engine.questions:
            self.policies.ask_open_questions()
        if self.engine.aisle_questions:
            self.policies.ask_for_aisles()

    async def settled(self) -> None:
        """Wait until all that has happened so far is on disk, or refused."""
        done = asyncio.Event()
        self.engine.after_batch(done.set)
        await done.wait()

    # Engine to journal

    async def run_timers(self) -> NoReturn:
        while True:
            self._ticked = self._loop.time()
            self.engine.tick()
            if self.engine.disk_alarm:
                self.saver.wake()  # A probe of the disk may be due.
            await asyncio.sleep(_TICK_S)

    def _on_disk_alarm(self, alarm: Alarm, raised: bool) -> None:
        log_alarm(alarm, raised)
        if raised:
            for supervisor in self.policies.supervisors.values():
                supervisor.restart()

    # Journal to broker

    def _publish(self, message: Outgoing) -> None:
        """With no connection, numbered messages wait in the journal. Others are repeated if missed."""
        if link := self._crane_link if message.to else self._wms_link:
            sent = partial(self.engine.published, message.seq, message.kind) if message.seq else None
            link.publish(topic_of(message), message.payload, sent=sent)

    def _reply(self, topic: str, payload: bytes) -> None:
        if self._crane_link:
            self._crane_link.publish(topic, payload)

    # Broker to engine

    async def stay_connected(self) -> NoReturn:
        await keep_connected(self._session)

    async def _session(self) -> None:
        broker, presence, states = self.engine.config.broker, self.presence, state_topics(self.engine.site)
        async with contextlib.AsyncExitStack() as stack:
            status = await stack.enter_async_context(presence.listening())
            await presence.check(status)  # Any wait for an answer passes while the policies start.
            await self.started.wait()
            await presence.check(status)
            floor = await stack.enter_async_context(
                connect(broker, "floor", [*states, "control"], repeated=states, will=_WILL)
            )
            await presence.check(status)
            intake = await stack.enter_async_context(
                connect(broker, "intake", ["request", "query"], persistent=True)
            )
            await stack.enter_async_context(presence.online(floor))
            await self._serve(status, floor, intake)

    async def _serve(self, status: Link, floor: Link, intake: Link) -> None:
        self._crane_link, self._wms_link, state = floor, intake, self.engine.state
        try:
            self._commits.resend()
            about = {"epoch": state.header.epoch, "version": VERSION, "instance": self.presence.instance}
            _log.info("ready", site=state.site.name, loads=len(state.index.pallet_of), online=True, **about)
            self.ready.set()
            await first_of(
                self._intake.run(intake),
                self._take_states_and_orders(floor),
                self.presence.answer_probes(status, floor),
            )
        finally:
            self._crane_link = self._wms_link = None
            self.ready.clear()

    async def _take_states_and_orders(self, link: Link) -> None:
        unknown: set[str] = set()
        for topic, payload in self.turn.node.overheard.take() if self.turn else ():
            self._hear_state(topic, payload, unknown)
        async for message in link:
            if self._stopping or message.payload is None:
                continue
            if message.topic == "control":
                self.control.handle(message.payload, partial(self._reply, "reply"))
                await asyncio.sleep(0)
            else:
                self._hear_state(message.topic, message.payload, unknown)

    def _hear_state(self, topic: str, payload: bytes, unknown: set[str]) -> None:
        (kind, name, _), site = topic.split("/", 2), self.engine.site
        if kind == "crane" and name in site.cranes:
            hear_crane(self.engine, name, payload)
        elif kind == "conveyor" and name in site.network.points_of:
            self._conveyors.hear(name, payload)
        elif topic not in unknown and len(unknown) < _MAX_UNKNOWN_CRANES:
            unknown.add(topic)
            _log.warning(f"a {kind} reports that the site file does not have", topic=topic[:200])

    async def shut_down(self) -> None:
        """Take nothing more, and see that what was taken is saved and said."""
        self._stopping = self._intake.stopping = True
        await self.policies.save()
        await self.settled()
        for link in filter(None, (self._wms_link, self._crane_link)):
            await link.flush()
        self.engine.save_published()
        await self.settled()
        for close in self.closers:
            await close()

    def close(self) -> None:
        self.policies.close()
        self.saver.close()
