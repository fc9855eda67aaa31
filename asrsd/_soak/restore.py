"""A backup from the thick of the work is restored, and the manual's three steps must mend the books."""

import contextlib
from pathlib import Path

from asrsd._core.controller.inputs import Restored
from asrsd._soak.checker import Bystander
from asrsd._soak.counts import Count
from asrsd._soak.daemon import SimDaemon
from asrsd._soak.gateways import connect
from asrsd._soak.record import Where
from asrsd._soak.scenario import SoakScenario
from asrsd._soak.terminal import Terminal
from asrsd._soak.warehouse import Warehouse
from asrsd._soak.world import Waits, World, require

_TIME_S = 300.0


def restore(world: World, scenario: SoakScenario, warehouse: Warehouse, backup: Path) -> None:
    """The site is at rest, and everyone but the cranes and one operator has gone home."""
    world.forget_agenda()
    world.happened("restore")
    for crane in warehouse.cranes.values():
        crane.reads_labels = False  # The floor knows shared pallets by ids that the backup never gave.
    bystander = Bystander(world, warehouse)
    with contextlib.closing(SimDaemon(world, scenario, bystander, backup)) as daemon:
        daemon.engine.feed(Restored("restored"))
        connect(world, warehouse, bystander, daemon)
        world.start(daemon.keep_time())
        recovery = _Recovery(world, scenario, warehouse, bystander, Terminal(world, daemon, "restore-"))
        world.start(recovery.run())
        until_s = world.now_s + _TIME_S
        while not recovery.is_done:
            require(world.now_s < until_s, "after a restore, the cranes never came to rest")
            world.run_for(1.0)


class _Recovery:
    def __init__(
        self,
        world: World,
        scenario: SoakScenario,
        warehouse: Warehouse,
        bystander: Bystander,
        terminal: Terminal,
    ) -> None:
        self._world, self._warehouse, self._terminal = world, warehouse, terminal
        self._record, self._clock_jumps = bystander.record, scenario.clock_jumps
        self.is_done = False

    def run(self) -> Waits[None]:
        record, cranes = self._record, self._warehouse.cranes
        yield 2.0
        self._world.counts["restore with work in flight"] += bool(record.requests)
        yield from self._count()
        yield from self._settle_doubts()
        for id in list(record.requests):
            if id in record.requests:
                yield from self._terminal.order("cancel", request=id)
        for crane in cranes:
            yield from self._order("confirm", crane=crane)
        yield from self._order("resume")
        yield 3.0
        while any(map(record.command, cranes)):
            yield 0.05
        self._check()
        self.is_done = True

    def _order(self, op: str, **arguments: object) -> Waits[None]:
        reply = yield from self._terminal.order(op, None, **arguments)
        require(reply and reply["ok"], f"after a restore, {op} {arguments} was answered with {reply}")

    def _count(self) -> Waits[None]:
        warehouse = self._warehouse
        for name, pallet in warehouse.carrier.items():
            # An empty cell erases nothing, so a count cannot say that an id is now on goods with no tag.
            was_tagged = name in self._record.carriers and self._record.load(name).tags
            if was_tagged and not warehouse.loads[pallet][name].tags:
                yield from self._order("locate", load=name, place="gone")
        count = Count(self._world, warehouse, warehouse.loads, [])
        order = yield from count.compare(self._terminal, "gone", not self._clock_jumps)
        yield from self._order("reconcile", **order or {})

    def _settle_doubts(self) -> Waits[None]:
        """A count does not cover the conveyors. The crane's alarm names what is in doubt there."""
        record = self._record
        for name in [name for crane in self._warehouse.cranes for name in record.doubts(crane)]:
            pallet = record.pallets.get(name)
            if pallet and pallet.where is not Where.SLOT:
                self._world.happened("written off after a restore", name)
                for load in [load.id for load in pallet.loads]:
                    yield from self._order("locate", load=load, place="gone")

    def _check(self) -> None:
        warehouse, record = self._warehouse, self._record
        rack = {load: warehouse.place_of(pallet) for load, pallet in warehouse.carrier.items()}
        books = {
            n: p.at if p.where is Where.SLOT else f"{p.where} {p.at}" for n, p in record.carriers.items()
        }
        for load in sorted(rack.keys() | books.keys()):
            places = f"at {rack.get(load)}, and on the books at {books.get(load)}"
            require(rack.get(load) == books.get(load), f"after a restore, load {load} is {places}")
        require(not record.requests, f"after a restore, {', '.join(record.requests)} cannot end")
