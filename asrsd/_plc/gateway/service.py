"""The running gateway: it carries out the handshake's actions, and speaks to the daemon."""

import asyncio
import contextlib
import random
import secrets
from dataclasses import replace
from typing import NoReturn

import structlog

from asrsd._core.model.crane import MAX_COUNTER, CraneState
from asrsd._files.site.config import Config
from asrsd._messages.cranes import OFFLINE, parse_command, state_fields
from asrsd._messages.fields import BadMessage, encode
from asrsd._mqtt.link import Link, connect, keep_connected
from asrsd._mqtt.tasks import first_of
from asrsd._plc.gateway.drivers.base import PlcError, WriteRefused
from asrsd._plc.gateway.drivers.connection import PlcConnection
from asrsd._plc.gateway.handshake import commands, waits
from asrsd._plc.gateway.handshake.memory import Memory, TaskPhase
from asrsd._plc.gateway.handshake.terms import Actions, NewBoot, Save, Write, Wrote
from asrsd._plc.gateway.maps.reading import MAX_TEXT, MappedReading
from asrsd._plc.gateway.maps.signals import Value
from asrsd._plc.gateway.port import Plcs
from asrsd._plc.gateway.store import MemoryStore

STATE_EVERY_S = 1.0
_TICKS_A_SAVE = 10_000
_WRAP_MARGIN = 1_000_000
_MAX_UNSENT = 100

_log = structlog.get_logger()


class Gateway:
    """The `Listener` of its port."""

    def __init__(self, config: Config, plcs: Plcs, store: MemoryStore) -> None:
        self._config, self._map, self._port, self._others = config, plcs.map, plcs.port, plcs.others
        self.store, self._topic, task = store, f"crane/{plcs.map.aisle.name}", plcs.map.file.task
        # With no memory, any number may be the one that the PLC saw last.
        self.memory = store.found or Memory(
            secrets.randbits(31), random.randint(*task.numbers), message=random.randint(*task.messages)
        )
        self.other_values: dict[str, Value] = {}
        self.wake, self._was_online = asyncio.Event(), asyncio.Event()
        self.status = "Waiting for the PLC"
        self._tick = self.memory.last_tick
        self._link: Link | None = None
        self._reading: MappedReading | None = None
        """None while the PLC is offline."""
        self._watched = False
        self._patience = waits.Patience(self._map.answer_s, task.run_s)
        self._published: CraneState | None = None
        self._published_s = 0.0

    async def run(self) -> None:
        self._now_s = asyncio.get_running_loop().time
        if (task := self.memory.task) and self._map.objection(task):
            self.memory = replace(self.memory, task=None, source=None)
            self._new_boot("The site file or the map no longer fits the last task")
        await first_of(self._port.run(self), self._keep_broker(), *map(self._keep_other, self._others))

    # The PLC

    @property
    def watched(self) -> bool:
        return self._watched or self.memory.phase is TaskPhase.NONE

    @property
    def is_offline(self) -> bool:
        return self._reading is None

    async def act(self, reading: MappedReading) -> bool:
        if self._reading is None:
            self.status = "Online"
            _log.info("the PLC is online", plc=self._port.url)
        self._reading, self._watched, wrote = reading, self.watched, False
        self._was_online.set()
        must_wrap = max(self._tick, self.memory.seq) > MAX_COUNTER - _WRAP_MARGIN
        # Only once the daemon has had time to hear how the last command ended.
        if must_wrap and not self.memory.busy and reading.settled and self._link and not self._link.unsent:
            self._new_boot(None)
        while not wrote and (
            actions := self._patience.decide(self.memory, reading, self._map, self._now_s())
        ):
            wrote = any(isinstance(action, Write) for action in actions)
            await self._carry_out(actions)
        self.publish()
        return wrote

    async def _carry_out(self, actions: Actions) -> None:
        for action in actions:
            match action:
                case Save(memory):
                    self._save(memory)
                    self.publish()
                case Wrote(what):
                    self._save(commands.noted(self.memory, what))
                case NewBoot(why):
                    self._new_boot(why)
                case Write():
                    try:
                        await self._port.write(action)
                    except WriteRefused as refusal:
                        if self._patience.refusal != str(refusal):
                            _log.warning("a write was refused", why=str(refusal))
                        self._patience.refusal = str(refusal)
                        return
                    self._patience.refusal = None

    def _save(self, memory: Memory) -> None:
        before = self.memory
        # An action may have been decided before the last ticks were reserved.
        last_tick = max(memory.last_tick, before.last_tick) if memory.boot == before.boot else 0
        self.store.save(memory := replace(memory, last_tick=last_tick))
        self.memory = memory
        if memory.error and before.busy:
            step = memory.steps[memory.done]
            _log.warning("step failed", do=step.do, at=step.at, error=memory.error, text=memory.fault_text)
        elif memory.error and (memory.error, memory.fault_text) != (before.error, before.fault_text):
            _log.warning("the crane is held", error=memory.error, text=memory.fault_text)
        elif memory.task and memory.phase is TaskPhase.ARMED and before.phase is TaskPhase.NONE:
            _log.info("task", number=memory.task.number, seq=memory.seq, steps=str(memory.task))
        elif memory.resumed > before.resumed:
            _log.warning("the task runs on after a failure", number=memory.number, failure=before.failure)

    def _new_boot(self, why: str | None) -> None:
        _log.warning("new boot", why=why or "a counter is about to wrap")
        self._save(commands.rebooted(self.memory, secrets.randbits(31), why))
        self._tick = 0

    def go_offline(self, why: str | None) -> None:
        if self._reading and self._link:
            self._link.publish(f"{self._topic}/state", OFFLINE)
        self._reading = self._published = None
        self._watched = False
        self._patience.pause()
        if why and self.status != (status := f"The PLC is offline: {why}"):
            self.status = status
            _log.warning("the PLC is offline", plc=self._port.url, why=why)

    async def _keep_other(self, plc: PlcConnection) -> NoReturn:
        said = None
        while True:
            try:
                async with plc.opened():
                    while True:
                        self.other_values.update(await plc.read())
                        said = None
                        await asyncio.sleep(plc.endpoint.link.poll_s)
            except PlcError as error:
                for signal in plc.signals:
                    self.other_values.pop(signal.name, None)
                if said != (said := str(error)):
                    _log.warning(
                        "its stations count as full while this PLC is offline", plc=plc.endpoint.url, why=said
                    )
            await asyncio.sleep(plc.retry_s)

    # The daemon

    async def _keep_broker(self) -> NoReturn:
        # A second gateway must not push the first off the broker, so it connects only once it has the PLC.
        await self._was_online.wait()
        await keep_connected(self._session)

    async def _session(self) -> None:
        will, name = (f"{self._topic}/state", OFFLINE, False), f"gateway-{self._map.aisle.name}"
        async with connect(self._config.broker, name, [f"{self._topic}/command"], will=will) as link:
            self._link, self._published = link, None
            try:
                self.publish()
                async for message in link:
                    self._hear(message.payload or b"")
            finally:
                self._link = None
                link.publish(*will)
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(1):
                        await link.flush()

    def _hear(self, payload: bytes) -> None:
        try:
            command = parse_command(payload, self._map.aisle.name, self._config.layout)
        except BadMessage as bad:
            _log.warning("unreadable command", why=bad.message)
            return
        # No action is overtaken: the only `Save` that follows a write is made while the crane is busy.
        if self._reading and (memory := commands.take(self.memory, command, self._mode(self._reading))):
            self._save(memory)
            self.publish()
            self.wake.set()

    def publish(self) -> None:
        if self._link is None or self._reading is None or self._link.unsent > _MAX_UNSENT:
            return
        state, now_s = self._state(self._reading), self._now_s()
        if state == self._published and now_s - self._published_s < STATE_EVERY_S - self._map.link.poll_s:
            return
        self._published, self._published_s, self._tick = state, now_s, self._tick + 1
        if self._tick > self.memory.last_tick:
            self._save(replace(self.memory, last_tick=self._tick + _TICKS_A_SAVE))
        self._link.publish(f"{self._topic}/state", encode(state_fields(replace(state, tick=self._tick))))

    def _mode(self, plc: MappedReading) -> str:
        is_stuck = plc.mode == "automatic" and waits.waits_for_operator(self.memory, plc, self._map)
        return "fault" if is_stuck else plc.mode

    def _state(self, plc: MappedReading) -> CraneState:
        memory, can, text = self.memory, self._map, self._fault_text(plc)
        return CraneState(
            *(
                memory.boot,
                0,
                self._mode(plc),
                memory.seq,
                memory.done,
                memory.busy,
                plc.loaded,
                memory.error,
            ),
            *plc.position,
            full=plc.full,
            label=plc.label,
            fault_text=text and text[:MAX_TEXT],
            whole_moves=can.whole_moves or None,
            travels=None if can.travels else False,
        )

    def _fault_text(self, plc: MappedReading) -> str | None:
        memory = self.memory
        if waits.waits_for_operator(memory, plc, self._map):
            return f"A failed task waits for an operator: {plc.fault_text() or plc.evidence()}"
        if plc.mode != "automatic" and (text := plc.fault_text()):
            return text
        if memory.busy and plc.settled and memory.phase in (TaskPhase.NONE, TaskPhase.ARMED):
            return plc.fault_text() or f"The PLC is not {'idle' if plc.ready else 'ready'}"
        return memory.fault_text
