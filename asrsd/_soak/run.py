"""One seed: work under faults, then calm, in which all must come right."""

import contextlib
import tempfile
import traceback
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from random import Random

from asrsd._journal import backup
from asrsd._journal.schema import FILE_NAME
from asrsd._soak.checker import Checker
from asrsd._soak.daemon import SimDaemon
from asrsd._soak.gateways import connect
from asrsd._soak.mishaps import Mishaps
from asrsd._soak.operator import Operator
from asrsd._soak.restore import restore
from asrsd._soak.scenario import SoakScenario, scenario
from asrsd._soak.standby.pair import SimPair
from asrsd._soak.stock_controller import StockController
from asrsd._soak.warehouse import Warehouse
from asrsd._soak.wms import Wms
from asrsd._soak.world import LATE_S, Violation, World, require

_MEMORY_DISK = Path("/dev/shm")
_STUCK_S = 120.0
"""With no progress for this long, the faults stop. If they have stopped already, the site is stuck."""


@dataclass(frozen=True)
class Outcome:
    seed: int
    requests: int
    counts: Counter[str]
    """How often each fault, alarm, order and end of a request came about."""
    failure: str | None


def run_seed(
    seed: int, requests: int, trace: Callable[[str], None] | None = None, standby: bool = False
) -> Outcome:
    world = World(Random(seed), trace)
    plan = scenario(world.random)
    if standby:
        plan = replace(plan, restores=False)
    world.say("scenario", plan)
    failure, folder = None, _MEMORY_DISK if _MEMORY_DISK.is_dir() else None
    with (
        tempfile.TemporaryDirectory(prefix="asrsd-soak-", dir=folder) as path,
        contextlib.closing(
            _Run(world, plan, Path(path) / FILE_NAME, SimPair if standby else SimDaemon)
        ) as run,
    ):
        try:
            run.work(requests)
            if plan.fills_up:
                run.fill_and_empty()
            if plan.restores:
                run.restore()
        except Violation as violation:
            failure = str(violation)
        except Exception as error:
            failure = "".join(traceback.format_exception(error, limit=-4)).rstrip()
    return Outcome(seed, run.wms.sent, world.counts, failure and f"at {world.now_s:.3f} s, {failure}")


class _Run:
    def __init__(
        self, world: World, plan: SoakScenario, journal: Path, daemon: type[SimDaemon] = SimDaemon
    ) -> None:
        self._world, self._plan, self._backup = world, plan, journal.with_name("backup")
        world.trouble, world.calm = plan.trouble, plan.is_quiet
        world.counts["quiet seed"] += plan.is_quiet
        world.counts["seed with lanes"] += plan.has_lanes
        self._warehouse = warehouse = Warehouse(world, plan)
        for crane in warehouse.cranes.values() if plan.forks_read_more else ():
            crane.unreadable = ()
        for crane in warehouse.cranes.values():
            crane.in_turn = len(crane.forks) > 1 and world.random.random() < 0.3
        self._checker = Checker(world, warehouse)
        self._daemon = daemon(world, plan, self._checker, journal)
        self.wms = Wms(world, plan, warehouse, self._checker, self._daemon)
        self._operator = Operator(world, plan, warehouse, self._checker, self._daemon)
        self._stock_controller = StockController(
            world, plan, warehouse, self._checker, self._operator.terminal
        )

    def close(self) -> None:
        self._daemon.close()

    def work(self, requests: int) -> None:
        world, wms = self._world, self.wms
        self._start()
        world.start(wms.work(requests))
        if self._plan.drains:
            start = world.random.randint(1, requests)
            world.start(self._operator.drain(lambda: wms.sent >= start))
        if self._plan.restores:
            moment = world.random.randint(1, requests)
            self._run_until(lambda: wms.sent >= moment and self._daemon.journal.last_input() > 0)
            backup.copy(self._daemon.journal.path, self._backup)
        self._run_until(lambda: wms.sent >= requests)
        world.calm = True
        world.say("calm", "the faults stop")
        world.run_for(LATE_S)
        self._run_until(lambda: wms.sent >= requests)
        self._come_to_rest()

    def _start(self) -> None:
        world, warehouse, daemon, wms = self._world, self._warehouse, self._daemon, self.wms
        gateways = connect(world, warehouse, self._checker, daemon)
        warehouse.wiring.on_scan = wms.scanned
        daemon.subscribers |= {"event": wms.hear_event, "stock": wms.hear_change}
        mishaps = Mishaps(world, self._plan, warehouse, wms, self._operator, self._checker.record)
        processes = [daemon.keep_time(), wms.follow_up(), self._operator.rounds()]
        processes += [self._stock_controller.rounds(), mishaps.strike(gateways)]
        for process in processes + [mishaps.jump_clock()] * self._plan.clock_jumps:
            world.start(process)

    def restore(self) -> None:
        restore(self._world, self._plan, self._warehouse, self._backup)

    def fill_and_empty(self) -> None:
        """With no operator, a rack that has taken all that it will can be emptied in any order."""
        world, wms, site = self._world, self.wms, self._warehouse.site
        self._retrieve_all(at_once=len(site.slots))
        self._operator.gone_home = True
        for _ in range(len(site.slots) + 5):
            wms.send(wms.demand.plain_store())
            self._run_until(lambda: len(wms.open) < 4)
        self._come_to_rest()
        spare = len(site.slots) - len(self._warehouse.loads)
        deep_aisles = len({slot.aisle for slot in site.slots.values() if slot.depth == 2})
        require(self._plan.has_limits or spare == deep_aisles, f"a full rack has {spare} empty slots")
        self._retrieve_all(at_once=world.random.choice([1, 3, 100]))
        require(not self._warehouse.loads, f"{', '.join(self._warehouse.loads)} could not be retrieved")
        world.counts["rack filled and emptied"] += 1

    def _retrieve_all(self, at_once: int) -> None:
        loads = sorted(self._warehouse.carrier)
        for load in self._world.random.sample(loads, len(loads)):
            self.wms.send({"type": "retrieve", "load": load})
            self._run_until(lambda: len(self.wms.open) < at_once)
        self._come_to_rest()

    def _run_until(self, is_done: Callable[[], bool]) -> None:
        world, is_calm = self._world, self._world.calm
        progress, progress_s = self._checker.progress.steps, world.now_s
        while not is_done() and world.now_s - progress_s < _STUCK_S:
            world.run_for(0.35)
            if self._checker.progress.steps != progress:
                progress, progress_s = self._checker.progress.steps, world.now_s
        if is_calm and not is_done():
            raise Violation(f"the site is stuck with {self._unsettled()}")

    def _come_to_rest(self) -> None:
        self._run_until(lambda: not self._unsettled())
        self._daemon.audit()
        self.wms.inventory().check(self._checker.record)

    def _unsettled(self) -> str:
        """What still stands between the site and rest."""
        warehouse, wms, record, said = self._warehouse, self.wms, self._checker.record, self._checker.said
        heard = len(wms.events.messages), len(wms.changes.messages)
        left = {
            "open requests": list(said.open | wms.open),
            "alarms": sorted(said.alarms),
            "blocked slots": record.blocked,
            "commands in flight": [name for name in warehouse.cranes if record.command(name)],
            "cranes out of service": [name for name in warehouse.cranes if not said.is_working(name)],
            "faults in": [
                n for n, c in warehouse.cranes.items() if c.sensor_stuck or c.full_unseen or c.jammed
            ],
            "pallets outside the rack": [p for p, at in warehouse.places() if at not in warehouse.site.slots],
            "pallets that the record has wrong": [*warehouse.disturbed, *warehouse.disordered],
            "work in hand": ["the journal"] * (not self._daemon.is_settled)
            + ["the operator"]
            * (self._operator.busy or self._operator.is_draining or self._stock_controller.busy)
            + ["the WMS"] * (heard != (record.status["seq"], record.status["stock_number"])),
        }
        return "; ".join(f"{what}: {', '.join(names[:8])}" for what, names in left.items() if names)
