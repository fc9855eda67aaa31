"""The running gateway: it polls the PLC, carries out the handshake's actions, and speaks to the daemon."""

import asyncio
import contextlib
import random
import secrets
from collections.abc import Sequence
from dataclasses import replace
from typing import NoReturn

import structlog

from asrsd._core.model.crane import MAX_COUNTER, CraneState
from asrsd._files.site.config import Config
from asrsd._messages.cranes import OFFLINE, parse_command, state_fields
from asrsd._messages.fields import BadMessage, encode
from asrsd._mqtt.link import Link, connect, keep_connected
from asrsd._mqtt.tasks import first_of
from asrsd._plc.gateway import handshake
from asrsd._plc.gateway.conditions import Values
from asrsd._plc.gateway.connection import PlcConnection
from asrsd._plc.gateway.drivers.base import PlcError
from asrsd._plc.gateway.handshake import Actions, NewBoot, Progress, Save, Write, Writes
from asrsd._plc.gateway.heartbeats import Heartbeats
from asrsd._plc.gateway.memory import Memory, TaskPhase
from asrsd._plc.gateway.plc_map import PlcMap
from asrsd._plc.gateway.reading import MappedReading
from asrsd._plc.gateway.signal_tables import shares_cell
from asrsd._plc.gateway.signals import Value
from asrsd._plc.gateway.store import MemoryStore

STATE_EVERY_S = 1.0
_TICKS_A_SAVE = 10_000
_WRAP_MARGIN = 1_000_000
_FIRST_LOOK_S = 0.002
_MAX_UNSENT = 100

_log = structlog.get_logger()


class Gateway:
    def __init__(
        self,
        config: Config,
        plc_map: PlcMap,
        plcs: Sequence[PlcConnection],
        store: MemoryStore,
    ) -> None:
        self._config, self._map, self._store = config, plc_map, store
        self._plc, *self._others = plcs
        self._topic = f"crane/{plc_map.aisle.name}"
        # With no memory, any number may be the one that the PLC saw last.
        self._memory = store.found or Memory(secrets.randbits(31), random.randint(*plc_map.file.task.numbers))
        self._tick = self._memory.last_tick
        self._link: Link | None = None
        self._reading: MappedReading | None = None
        """None while the PLC is offline."""
        self._other_values: dict[str, Value] = {}
        self._wrote_since_reading = self._watched = False
        self._published: CraneState | None = None
        self._published_s = self._changed_s = 0.0
        self._low_since_s: float | None = None
        self._wake, self._was_online = asyncio.Event(), asyncio.Event()
        self.status = "Waiting for the PLC"

    async def run(self) -> None:
        self._now_s = asyncio.get_running_loop().time
        if (task := self._memory.task) and self._map.objection(task):
            self._memory = replace(self._memory, task=None, source=None)
            self._new_boot("The site file or the map no longer fits the last task")
        await first_of(self._keep_plc(), self._keep_broker(), *map(self._keep_other, self._others))

    # The PLC

    async def _keep_plc(self) -> NoReturn:
        while True:
            try:
                async with self._plc.opened():
                    try:
                        await self._poll()
                    except PlcError as error:
                        self._go_offline(str(error))  # At once, since closing may take a while.
            except PlcError as error:
                self._go_offline(str(error))
            await asyncio.sleep(self._plc.retry_s)

    async def _poll(self) -> NoReturn:
        link, last = self._map.link, await self._plc.read()
        beats = Heartbeats(self._map, last, self._now_s(), listen_first=not self._was_online.is_set())
        self._changed_s, wait_s = self._now_s(), link.poll_s
        while True:
            self._wake.clear()
            began_s, values = self._now_s(), await self._plc.read()
            beats.observe(values, began_s)
            is_steady, last = values == last or self._gist(values) == self._gist(last), values
            if not is_steady:
                # A reading may mix two scans of the PLC. Only what two in a row agree on is believed.
                self._changed_s, wait_s = self._now_s(), 0
            elif not beats.is_alive(began_s):
                self._go_offline(beats.trouble(began_s))
                self._changed_s = self._now_s()
            elif await self._act(
                values, settled=beats.has_run_since(self._changed_s + link.settle_s, began_s)
            ):
                self._changed_s, wait_s = self._now_s(), 0
            if not self._could_repeat_start() and (beat := beats.due(self._now_s())):
                await self._plc.write(beat)
            if wait_s:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout_at(began_s + wait_s):
                        await self._wake.wait()
            # The PLC answers a write within a scan or two, so the next looks come sooner than a period.
            wait_s = min(2 * wait_s or _FIRST_LOOK_S, link.poll_s) if self._awaits_answer() else link.poll_s

    def _gist(self, values: Values) -> list[Value]:
        """What must not be caught halfway through a change."""
        numbers = (None, self._memory.task.number) if self._memory.task else (None,)
        truths = [each.holds(values, number) for each in self._map.deciding for number in numbers]
        return [*truths, values[self._map.label.name] if self._map.label else ""]

    def _awaits_answer(self) -> bool:
        if self._reading is None or self._memory.phase is not TaskPhase.NONE:
            return False
        return self._memory.busy or self._reading.progress(None) is not Progress.IDLE

    def _could_repeat_start(self) -> bool:
        """A heartbeat in the start's register would set the start again, if the PLC cleared it just then."""
        beat, memory = self._map.own_beat, self._memory
        if beat is None or memory.phase is TaskPhase.NONE:
            return False
        start = self._map.values(Writes.START, memory.task)
        is_recent = self._now_s() - self._changed_s < self._map.link.settle_s
        is_set = (
            self._reading is None
            or self._wrote_since_reading
            or self._reading.shows(Writes.START, memory.task)
        )
        return is_recent and is_set and any(shares_cell(beat, signal, self._map.link) for signal in start)

    async def _act(self, values: Values, settled: bool) -> bool:
        """Follow the handshake as far as this reading allows. Says whether anything was written."""
        if self._reading is None:
            self.status = "Online"
            _log.info("the PLC is online", plc=self._plc.endpoint.url)
        self._watched |= self._memory.phase is TaskPhase.NONE
        now_s = self._now_s()
        self._low_since_s = None if self._map.start_is_set(values) else self._low_since_s or now_s
        start_is_low = now_s - (self._low_since_s or now_s) >= self._map.link.scan_s
        values = {**values, **self._other_values}
        self._reading = reading = MappedReading(self._map, values, settled, start_is_low, self._watched)
        self._was_online.set()
        self._wrote_since_reading = False
        must_wrap = max(self._tick, self._memory.seq) > MAX_COUNTER - _WRAP_MARGIN
        # Only once the daemon has had time to hear how the last command ended.
        if must_wrap and not self._memory.busy and settled and self._link and not self._link.unsent:
            self._new_boot(None)
        while not self._wrote_since_reading and (
            actions := handshake.decide(self._memory, reading, self._map)
        ):
            await self._carry_out(actions)
        self._publish()
        return self._wrote_since_reading

    async def _carry_out(self, actions: Actions) -> None:
        for action in actions:
            match action:
                case Save(memory):
                    self._save(memory)
                    self._publish()
                case NewBoot(why):
                    self._new_boot(why)
                case Write(what, task):
                    self._wrote_since_reading = True
                    values = self._map.values(what, task)
                    _log.debug(
                        "write", what=what.value, values={s.name: value for s, value in values.items()}
                    )
                    await self._plc.write(values, in_order=what is not Writes.BODY)

    def _save(self, memory: Memory) -> None:
        before = self._memory
        # An action may have been decided before the last ticks were reserved.
        last_tick = max(memory.last_tick, before.last_tick) if memory.boot == before.boot else 0
        self._store.save(memory := replace(memory, last_tick=last_tick))
        self._memory = memory
        if memory.error and not before.error:
            step = memory.steps[memory.done]
            _log.warning("step failed", do=step.do, at=step.at, error=memory.error, text=memory.fault_text)
        elif memory.task and memory.phase is TaskPhase.ARMED and before.phase is TaskPhase.NONE:
            _log.info("task", number=memory.task.number, seq=memory.seq, steps=str(memory.task))

    def _new_boot(self, why: str | None) -> None:
        _log.warning("new boot", why=why or "a counter is about to wrap")
        self._save(handshake.rebooted(self._memory, secrets.randbits(31), why))
        self._tick = 0

    def _go_offline(self, why: str | None) -> None:
        if self._reading and self._link:
            self._link.publish(f"{self._topic}/state", OFFLINE)
        self._reading = self._published = self._low_since_s = None
        self._watched = False
        if why and self.status != (status := f"The PLC is offline: {why}"):
            self.status = status
            _log.warning("the PLC is offline", plc=self._plc.endpoint.url, why=why)

    async def _keep_other(self, plc: PlcConnection) -> NoReturn:
        said = None
        while True:
            try:
                async with plc.opened():
                    while True:
                        self._other_values.update(await plc.read())
                        said = None
                        await asyncio.sleep(plc.endpoint.link.poll_s)
            except PlcError as error:
                for signal in plc.signals:
                    self._other_values.pop(signal.name, None)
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
                self._publish()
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
        # No action is overtaken: the only save that follows a write is made while the crane is busy.
        if self._reading and (memory := handshake.take(self._memory, command, self._reading.mode)):
            self._save(memory)
            self._publish()
            self._wake.set()

    def _publish(self) -> None:
        if self._link is None or self._reading is None or self._link.unsent > _MAX_UNSENT:
            return
        state, now_s = self._state(self._reading), self._now_s()
        if state == self._published and now_s - self._published_s < STATE_EVERY_S - self._map.link.poll_s:
            return
        self._published, self._published_s, self._tick = state, now_s, self._tick + 1
        if self._tick > self._memory.last_tick:
            self._save(replace(self._memory, last_tick=self._tick + _TICKS_A_SAVE))
        self._link.publish(f"{self._topic}/state", encode(state_fields(replace(state, tick=self._tick))))

    def _state(self, plc: MappedReading) -> CraneState:
        memory, can = self._memory, self._map
        return CraneState(
            *(memory.boot, 0, plc.mode, memory.seq, memory.done, memory.busy, plc.loaded, memory.error),
            *plc.position,
            full=plc.full,
            label=plc.label,
            fault_text=self._fault_text(plc),
            whole_moves=can.whole_moves or None,
            travels=None if can.travels else False,
        )

    def _fault_text(self, plc: MappedReading) -> str | None:
        memory = self._memory
        if plc.mode != "automatic" and (text := plc.fault_text()):
            return text
        if memory.busy and plc.settled and memory.phase in (TaskPhase.NONE, TaskPhase.ARMED):
            return plc.fault_text() or f"The PLC is not {'idle' if plc.ready else 'ready'}"
        return memory.fault_text
