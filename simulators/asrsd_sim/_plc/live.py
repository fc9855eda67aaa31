"""A crane of the live floor that is commanded through a PLC."""

import asyncio
import contextlib
import os
from collections.abc import Iterable
from typing import Any, NoReturn

from asrsd._core.model.errors import OperationError
from asrsd._messages.cranes import parse_command
from asrsd._messages.fields import BadMessage
from asrsd._mqtt.link import connect, keep_connected
from asrsd._mqtt.tasks import first_of
from asrsd_sim._live import LiveCrane, LiveFloor
from asrsd_sim._plc.kinds import PlcKind
from asrsd_sim._plc.programs import Program
from asrsd_sim._plc.server import PlcServer

SCAN_S = 0.005
"""How long after a change the program sees it. This is real time, whatever the floor's speed."""
_BEAT_S = 0.25
_HANG_UPS_A_BEAT = 0.2


class PlcCrane(LiveCrane):
    def __init__(self, site: LiveFloor, program: Program[Any], server: PlcServer[Any]) -> None:
        super().__init__(site, program.crane)
        self.program, self.server = program, server
        self.listening = asyncio.Event()
        self._next_scan: asyncio.TimerHandle | None = None
        program.memory.written = self._show

    async def run(self) -> None:
        self.program.scan()
        try:
            await self.server.start()
        except OSError as error:
            why = os.strerror(error.errno) if error.errno and error.errno > 0 else str(error)
            address = self.server.address
            raise OperationError(f"the PLC of {self.name} cannot listen on {address}: {why}") from None
        self.listening.set()
        try:
            await first_of(self._beat(), keep_connected(self._overhear, crane=self.name))
        finally:
            await self.server.stop()

    def _show(self) -> None:
        self._next_scan = self._next_scan or asyncio.get_running_loop().call_later(SCAN_S, self._scan)

    def _scan(self) -> None:
        self._next_scan, seq = None, self.crane.seq
        if not self.crane.cut_off:
            self.program.scan()
            if self.crane.seq != seq:
                self.report()

    async def _beat(self) -> NoReturn:
        """A silent crane is a PLC whose program has stopped, and a noisy one loses its connections."""
        while True:
            if not self.crane.cut_off:
                self.program.beat()
            if self.crane.noisy and self._site.random.random() < _HANG_UPS_A_BEAT:
                self.server.hang_up()
            self.report()
            await asyncio.sleep(_BEAT_S)

    async def _overhear(self) -> None:
        """The conveyors are loaded from what the broker tells of pallets. The PLC itself learns nothing."""
        config, topic = self._site.config, f"crane/{self.name}/command"
        async with connect(config.broker, f"sim-{self.name}", [topic]) as link:
            async for message in link:
                with contextlib.suppress(BadMessage):
                    steps = parse_command(message.payload or b"", self.name, config.layout).steps
                    self.program.expected = {s.at: s.load for s in steps if s.do == "pick" and s.load}


def put_behind_plcs(site: LiveFloor, kind: PlcKind, host: str, ports: Iterable[int]) -> list[PlcCrane]:
    """Give each crane of a floor that has not started a PLC, in place of its own connection to the broker."""
    cranes = []
    for crane, port in zip(site.floor.cranes.values(), ports, strict=False):
        program = kind.program(crane)
        cranes.append(PlcCrane(site, program, kind.server(program.memory, host, port)))
    site.cranes.update({crane.name: crane for crane in cranes})
    return cranes
