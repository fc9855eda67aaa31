"""One seed: work under faults, then calm, in which all must come right."""

import contextlib
import tempfile
import traceback
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from random import Random

from asrsd._journal.schema import FILE_NAME
from asrsd._soak.attendant import Attendant
from asrsd._soak.checker import Checker
from asrsd._soak.driver import Driver
from asrsd._soak.gateways import Gateway, strike
from asrsd._soak.scenario import Scenario, scenario
from asrsd._soak.steel import Steel
from asrsd._soak.wms import Wms
from asrsd._soak.world import LATE_S, Violation, Waits, World, require

_MEMORY_DISK = Path("/dev/shm")
_STUCK_S = 120.0
"""With no event for this long, the faults stop. With none for as long again, the site is stuck."""


@dataclass(frozen=True)
class Outcome:
    seed: int
    requests: int
    counts: Counter[str]
    """How often each fault, alarm, order and end of a request came about."""
    failure: str | None


def run_seed(seed: int, requests: int, trace: Callable[[str], None] | None = None) -> Outcome:
    world = World(Random(seed), trace)
    plan = scenario(world.random)
    world.trouble = plan.trouble
    world.say("scenario", plan)
    steel = Steel(plan.config.layout)
    checker, failure = Checker(world, steel), None
    with (
        tempfile.TemporaryDirectory(
            prefix="asrsd-soak-", dir=_MEMORY_DISK if _MEMORY_DISK.is_dir() else None
        ) as folder,
        contextlib.closing(Driver(world, plan, checker, Path(folder) / FILE_NAME)) as driver,
    ):
        wms = Wms(world, plan, steel, checker, driver)
        driver.subscribers["event"] = wms.hear
        driver.subscribers["stock"] = lambda payload: None
        attendant = Attendant(world, steel, checker, driver, wms)
        try:
            _start(world, plan, steel, checker, driver)
            for process in (wms.work(requests), wms.follow_up(), wms.scan(), attendant.rounds(plan.whims)):
                world.start(process)
            _run_until(world, wms, lambda: wms.sent >= requests)
            world.calm = True
            world.say("calm", "the faults stop")
            world.run_for(LATE_S)
            _run_until(
                world, wms, lambda: wms.sent >= requests and not _unsettled(steel, driver, wms, attendant)
            )
            require(not (left := _unsettled(steel, driver, wms, attendant)), f"the site is stuck with {left}")
            driver.audit()
        except Violation as violation:
            failure = str(violation)
        except Exception as error:
            failure = "".join(traceback.format_exception(error, limit=-4)).rstrip()
    return Outcome(seed, wms.sent, world.counts, failure and f"at {world.now_s:.3f} s, {failure}")


def _start(world: World, plan: Scenario, steel: Steel, checker: Checker, driver: Driver) -> None:
    gateways = [Gateway(world, crane, checker, driver.crane_state) for crane in steel.cranes.values()]
    for gateway in gateways:
        driver.subscribers[f"crane/{gateway.crane.aisle.name}/command"] = gateway.receive
        world.start(gateway.beat())
    world.start(driver.keep_time())
    world.start(strike(world, plan, steel, gateways))
    if plan.clock_jumps:
        world.start(_jump_clock(world))


def _jump_clock(world: World) -> Waits[None]:
    while not world.calm:
        jump_s = world.random.choice([-1, 1]) * world.random.choice([5, 3600, 400 * 86_400])
        world.wall_offset_s += jump_s
        world.happened("clock jump", jump_s)
        yield world.random.expovariate(1 / 30)


def _run_until(world: World, wms: Wms, is_done: Callable[[], bool]) -> None:
    seq, progress_s = wms.seq, world.now_s
    while not is_done() and world.now_s - progress_s < _STUCK_S:
        world.run_for(0.7)
        if wms.seq != seq:
            seq, progress_s = wms.seq, world.now_s


def _unsettled(steel: Steel, driver: Driver, wms: Wms, attendant: Attendant) -> str:
    """What still stands between the site and rest."""
    state = driver.engine.state
    left = {
        "open requests": [*wms.open, *state.tasks],
        "alarms": sorted(state.records.alarms),
        "commands in flight": [name for name, crane in sorted(state.cranes.items()) if crane.cycle],
        "cranes out of service": [name for name in steel.cranes if not state.in_service(name)],
        "pallets outside the rack": [p for p, place in steel.places() if place not in steel.site.slots],
        "pallets that the record has wrong": list(steel.tampered),
        "work in hand": ["the journal"] * (not driver.is_settled) + ["the operator"] * attendant.busy,
    }
    return "; ".join(f"{what}: {', '.join(names[:8])}" for what, names in left.items() if names)
