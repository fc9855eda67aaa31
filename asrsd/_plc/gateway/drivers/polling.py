"""The port to a PLC whose memory is read again and again."""

import asyncio
import contextlib
import struct
from collections.abc import AsyncGenerator
from itertools import groupby
from typing import NoReturn

import structlog

from asrsd._plc.gateway.drivers.base import PlcError
from asrsd._plc.gateway.drivers.connection import PlcConnection
from asrsd._plc.gateway.drivers.heartbeats import Heartbeats
from asrsd._plc.gateway.handshake.memory import Progress, TaskPhase, Writes
from asrsd._plc.gateway.handshake.terms import Write
from asrsd._plc.gateway.maps.conditions import Values
from asrsd._plc.gateway.maps.reading import SignalReading
from asrsd._plc.gateway.maps.signal_map import SignalMap
from asrsd._plc.gateway.maps.signal_tables import shares_cell
from asrsd._plc.gateway.maps.signals import Cell, Value
from asrsd._plc.gateway.maps.writes import Delay
from asrsd._plc.gateway.port import Listener, Look, Port, Seen
from asrsd._plc.gateway.store import MemoryStore

_FIRST_LOOK_S = 0.002
_WATCH_EVERY_S = 0.2
_WRITES_AT_ONCE = 8

_log = structlog.get_logger()


class PolledPort(Port):
    def __init__(self, plc_map: SignalMap, plc: PlcConnection) -> None:
        self._map, self._plc, self.url = plc_map, plc, plc.endpoint.url
        self._reading: SignalReading | None = None
        """None while the PLC is offline, and from a write until the next reading."""
        self._was_online = False
        self._changed_s = 0.0
        self._low_since_s: float | None = None

    async def run(self, listener: Listener) -> NoReturn:
        self._listener, self._now_s = listener, asyncio.get_running_loop().time
        while True:
            try:
                async with self._plc.opened():
                    try:
                        await self._poll()
                    except PlcError as error:
                        self._go_offline(str(error))  # At once, since closing may take a while.
                        raise
            except PlcError as error:
                self._go_offline(str(error))
            await asyncio.sleep(self._plc.retry_s)

    def _go_offline(self, why: str | None) -> None:
        self._reading = self._low_since_s = None
        self._listener.go_offline(why)

    async def _poll(self) -> NoReturn:
        link, last, wake = self._map.link, await self._plc.read(), self._listener.wake
        self._beats = beats = Heartbeats(self._map, last, self._now_s(), listen_first=not self._was_online)
        self._changed_s, wait_s, writes = self._now_s(), link.poll_s, 0
        while True:
            wake.clear()
            began_s, values = self._now_s(), await self._plc.read()
            beats.observe(values, began_s)
            is_steady, last = values == last or self._gist(values) == self._gist(last), values
            if not is_steady:
                # A reading may mix two scans of the PLC. Only what two in a row agree on is believed.
                self._changed_s, wait_s = self._now_s(), 0
            elif not beats.is_alive(began_s):
                self._go_offline(beats.trouble(began_s))
                self._changed_s = self._now_s()
            elif await self._act(values, beats.has_run_since(self._changed_s + link.settle_s, began_s)):
                # Writes that have no effect must not flood the PLC.
                writes += 1
                self._changed_s, wait_s = self._now_s(), 0 if writes < _WRITES_AT_ONCE else link.poll_s
            else:
                writes = 0
            if not self._could_repeat_start():
                await self._beat()
            if wait_s:
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout_at(began_s + wait_s):
                        await wake.wait()
            # The PLC answers a write within a scan or two, so the next looks come sooner than a period.
            wait_s = min(2 * wait_s or _FIRST_LOOK_S, link.poll_s) if self._awaits_answer() else link.poll_s

    def _gist(self, values: Values) -> list[Value]:
        """What must not be caught halfway through a change."""
        task = self._listener.memory.task
        tasks = (None, self._map.fields(task)) if task else (None,)
        truths = [each.holds(values, fields) for each in self._map.deciding for fields in tasks]
        return [*truths, values[self._map.label.name] if self._map.label else ""]

    def _awaits_answer(self) -> bool:
        memory = self._listener.memory
        if memory.phase is not TaskPhase.NONE or self._listener.is_offline:
            return False
        return memory.busy or self._reading is None or self._reading.progress(None) is not Progress.IDLE

    def _could_repeat_start(self) -> bool:
        """A heartbeat in the start's register would set the start again, if the PLC cleared it just then."""
        task = self._listener.memory.task_out
        if task is None or not self._beat_shares_start():
            return False
        is_recent = self._now_s() - self._changed_s < self._map.link.settle_s
        return is_recent and (self._reading is None or self._reading.shows(Writes.START, task))

    def _beat_shares_start(self) -> bool:
        beat, start = self._map.own_beat, self._map.templates(Writes.START)
        return beat is not None and any(shares_cell(beat, each.signal, self._map.link) for each in start)

    async def _beat(self) -> None:
        if beat := self._beats.due(self._now_s()):
            await self._plc.write(beat)

    async def _act(self, values: Values, settled: bool) -> bool:
        listener, now_s, self._was_online = self._listener, self._now_s(), True
        self._low_since_s = None if self._map.start_is_set(values) else self._low_since_s or now_s
        start_is_low = now_s - (self._low_since_s or now_s) >= self._map.link.scan_s
        values = {**values, **listener.other_values}
        self._reading = SignalReading(self._map, values, settled, start_is_low, listener.watched)
        return await listener.act(self._reading)

    async def write(self, write: Write) -> None:
        self._reading, steps = None, self._map.steps(write.what, write.task, write.message)
        is_body = write.what is Writes.BODY
        # The body's order does not matter, so it takes as few requests as it can.
        for _, run in groupby(enumerate(steps), lambda each: 0 if is_body else each[0]):
            group = [step for _, step in run]
            if isinstance(group[0], Delay):
                await self._pause(group[0].seconds, beats=not self._beat_shares_start())
            else:
                values = dict(step for step in group if not isinstance(step, Delay))
                _log.debug("write", what=write.what.value, values={s.name: v for s, v in values.items()})
                await self._plc.write(values, in_order=not is_body)

    async def _pause(self, seconds: float, beats: bool) -> None:
        """Neither the PLC nor the daemon may take the gateway for dead meanwhile."""
        ends_s = self._now_s() + seconds
        while (left_s := ends_s - self._now_s()) > 0:
            await asyncio.sleep(min(left_s, self._map.link.poll_s))
            self._listener.publish()
            if beats:
                await self._beat()

    async def watch(
        self, other_values: Values, store: MemoryStore | None = None
    ) -> AsyncGenerator[Look, None]:
        async with self._plc.opened():
            while True:
                signals = await look_at(self._plc)
                values = {each.signal.name: each.value for each in signals}
                yield Look(signals, SignalReading(self._map, {**values, **other_values}, settled=True))
                await asyncio.sleep(_WATCH_EVERY_S)


async def look_at(plc: PlcConnection) -> list[Seen]:
    cells, is_node = await plc.read_cells(), plc.endpoint.link.protocol == "opcua"
    return [
        Seen(
            each,
            each.key,
            each.at,
            ascii(stored) if is_node else _hex(each.cell, stored),
            each.decode(stored),
        )
        for each in plc.signals
        for stored in [cells[each.cell]]
    ]


def _hex(cell: Cell, stored: Value) -> str:
    """The bytes in the order of their addresses, grouped by register."""
    with contextlib.suppress(ValueError, struct.error):
        return cell.pack(stored).hex(" ", -2 if cell.in_registers else 1).upper()
    return "?"
