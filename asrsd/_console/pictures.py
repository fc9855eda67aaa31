"""The live state in the shapes that the page draws."""

import base64
import heapq
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from asrsd._console import conveyors
from asrsd._console.activity import Activity
from asrsd._console.health import problems
from asrsd._console.remedies import remedy
from asrsd._core.controller.state.reading import SiteState
from asrsd._core.controller.state.records import Crane, Task, Where
from asrsd._core.model.advice import Job
from asrsd._core.model.alarms import HOLDS, Alarm, AlarmCode
from asrsd._core.model.location import SIDES
from asrsd._core.model.site import Aisle, is_listed, within_reach
from asrsd._daemon.control import causes, views
from asrsd._daemon.daemon import Daemon
from asrsd._journal.engine import VERSION, Engine

ALARMS_SHOWN = 100
REQUESTS_SHOWN = 5
PALLETS_SHOWN = 8
GROUPS_SHOWN = 6
BLOCKS_SHOWN = 4
POSITIONS_SHOWN = 66
STOPPING = {
    *HOLDS,
    AlarmCode.CRANE_OFFLINE,
    AlarmCode.CRANE_NOT_AUTOMATIC,
    AlarmCode.CRANE_STALLED,
    AlarmCode.COMMAND_UNANSWERED,
    AlarmCode.FORK_STUCK,
    AlarmCode.CONVEYOR_OFFLINE,
    AlarmCode.DISK_FULL,
    AlarmCode.DATABASE_AWAY,
}
_OF_SILENCE = (
    AlarmCode.CRANE_OFFLINE,
    AlarmCode.CRANE_STALLED,
    AlarmCode.COMMAND_UNANSWERED,
    AlarmCode.REQUEST_WAITING,
)

Json = dict[str, Any]


def site(engine: Engine) -> Json:
    aisles = [_rack(aisle) for aisle in engine.site.aisles.values()]
    shifts = engine.config.console.shifts
    about = {"name": engine.site.name, "version": VERSION, "zone": engine.config.timezone}
    return about | {"shifts": shifts, "aisles": aisles, "network": conveyors.network(engine.site)}


def _rack(aisle: Aisle) -> Json:
    rack: Json = {key: getattr(aisle, key) for key in ("name", "columns", "levels", "depth", "stations")}
    if is_listed(aisle):
        rack["listed"] = [(s.name, SIDES.index(s.side), s.column, s.level, s.depth) for s in aisle.slots]
    return rack


def status(daemon: Daemon, activity: Activity) -> Json:
    engine, state = daemon.engine, daemon.engine.state
    blocks = state.records.blocks.values()
    oldest = (state.tasks.get(id) for id in islice(activity.accepted_at, REQUESTS_SHOWN))
    return {
        "time": engine.clock.time(),
        "steady_s": engine.clock.monotonic(),
        "problems": problems(daemon),
        "started": daemon.started.is_set(),
        "daemons": daemon.turn and daemon.turn.fields(),
        "draining": state.header.draining,
        "loads": views.loads_present(state),
        "missing_loads": views.loads_missing(state),
        "open_requests": len(state.tasks),
        "oldest_s": activity.oldest_s,
        "oldest": [request_fields(task) for task in oldest if task],
        "groups": [_group(state, name) for name in islice(state.index.in_group, GROUPS_SHOWN)],
        "open_groups": len(state.index.in_group),
        "blocked_slots": len(state.blocks_on),
        "blocks": [causes.block_row(block) for block in islice(reversed(blocks), BLOCKS_SHOWN)],
        "block_count": len(blocks),
        "policies": {
            kind: {
                "name": supervisor.choice.name,
                "running": supervisor.active is not None,
                "faults": supervisor.fault_count,
                "earlier": supervisor.earlier[-1].name if supervisor.earlier else None,
            }
            for kind, supervisor in daemon.policies.supervisors.items()
        },
    }


def request_fields(task: Task) -> Json:
    """A retrieval's station is where its load ends up, and not the aisle's output on the way there."""
    return views.task_fields(task) | {"station": task.destination or task.station}


def _group(state: SiteState, name: str) -> Json:
    """How far a truck's sequence has come. `positions` has a word for each, from `first` on."""
    group, waiting = state.records.groups[name], state.index.in_group[name]
    passed, last = set(group.passed), max(waiting)
    first = max(1, min(group.turn - POSITIONS_SHOWN // 2, last - POSITIONS_SHOWN + 1))

    def word(position: int) -> str:
        if task := waiting.get(position):
            return "moving" if state.in_command(state.index.pallet_of[task.load]) or task.started else "open"
        return "passed" if position in passed else "out" if position <= group.delivered else "absent"

    leader = waiting.get(group.turn)
    return {
        "name": name,
        "out": group.delivered - sum(position <= group.delivered for position in passed),
        "open": len(waiting),
        "turn": group.turn,
        "next": leader and leader.load,
        "first": first,
        "positions": [word(position) for position in range(first, min(last + 1, first + POSITIONS_SHOWN))],
    }


def alarms(daemon: Daemon) -> Json:
    """Those that stop a crane come first, and then the newest."""
    engine, standing = daemon.engine, views.standing_alarms(daemon.engine)
    if not daemon.ready.is_set():
        # With no broker no crane can be heard. The page says that once, and blames none of them.
        standing = [a for a in standing if not (a.code in _OF_SILENCE and a.subject in engine.state.cranes)]
        standing = [a for a in standing if a.code is not AlarmCode.CONVEYOR_OFFLINE]
    first = heapq.nlargest(ALARMS_SHOWN, standing, key=lambda alarm: (alarm.code in STOPPING, alarm.since))
    return {"count": len(standing), "items": [_alarm(engine.state, alarm) for alarm in first]}


def _alarm(state: SiteState, alarm: Alarm) -> Json:
    return views.alarm_fields(alarm) | remedy(state, alarm) | {"stops": alarm.code in STOPPING}


def slots(state: SiteState, aisle: Aisle, start: int, stop: int) -> list[Any]:
    """For each slot: 0 if it is free, or its use, its loads as (id, product), and why it is blocked."""
    room, blocks, requested = state.index.rooms[aisle.name], state.blocks_on, state.get_of
    cells: list[Any] = []
    for slot in aisle.slots[start:stop]:
        if room.free[slot.index]:
            cells.append(0)
            continue
        # An empty slot is not free while it is blocked, or its lane fills from another slot.
        use, loads = "empty", []
        if pallet := state.pallets.get(room.stored.get(slot.index) or room.reserved.get(slot.index, "")):
            use = "stored" if pallet.at == slot.name and pallet.where is Where.SLOT else "reserved"
            for load in pallet.loads:
                loads.append((load.id, load.sku))
                if use == "stored" and (load.id in requested or load.id in state.put_of):
                    use = "requested"
            if use == "stored" and any(map(state.holds_on, pallet.loads)):
                use = "held"
            elif use == "stored" and pallet.staged:
                use = "staged"
        reasons = "; ".join(block.reason for block in blocks.get(slot.name, ()))
        cells.append((use, loads, reasons) if reasons else (use, loads))
    return cells


def departures(aisle: Aisle, times: dict[int, float], now: float) -> Json:
    """Seconds from `now` by slot, as little-endian 32-bit floats. NaN is unknown."""
    ahead_s = np.full(len(aisle.slots), np.nan, "<f4")
    known = np.fromiter(times.values(), float, len(times))
    ahead_s[np.fromiter(times, np.intp, len(times))] = np.clip(known - now, -1e12, 1e12)
    return {"time": now, "ahead_s": base64.b64encode(ahead_s.tobytes()).decode()}


def _conveyor(state: SiteState, jobs: list[Job]) -> Json:
    """The first pallets, in the order that the fork will take them."""
    pallets = [state.pallets[job.id] for job in jobs[:PALLETS_SHOWN]]
    first = [{"id": p.id, "stray": p.stray, "label": p.label, "doubtful": p.order.doubtful} for p in pallets]
    return {"count": len(jobs), "first": first}


@dataclass(slots=True)
class _Leg:
    seq: int
    done: int
    began_s: float
    model_s: float


class Motion:
    """A crane, with how long its present step should take.

    A position is recorded only when a step ends, so the page moves the crane by the site file's speeds.
    These are scaled by the pace of the latest steps, which also suits a simulator that runs fast.
    """

    def __init__(self, aisle: Aisle) -> None:
        self._aisle, self._pace = aisle, 1.0
        self._leg: _Leg | None = None

    def picture(self, engine: Engine) -> Json:
        name = self._aisle.name
        crane, jobs, room = (
            engine.state.crane_at[name],
            engine.state.index.jobs[name],
            engine.state.index.rooms[name],
        )
        queues = {
            "stores": sum(map(len, jobs.conveyors.values())),
            "retrievals": len(jobs.retrievals) + len(jobs.later),
            "moves": len(jobs.moves),
        }
        more = {
            "name": crane.name,
            "slots": len(room.free),
            "queues": queues,
            "taken": len(room.stored) + len(room.reserved),
            "fault_text": crane.report and crane.report.fault_text,
            "conveyors": {at: _conveyor(engine.state, queue.values) for at, queue in jobs.conveyors.items()},
            "expected": len(engine.state.index.expected[name]),
        }
        return views.crane_fields(engine, crane) | more | self._way(engine, crane)

    def _way(self, engine: Engine, crane: Crane) -> Json:
        cycle, report, aisle = crane.cycle, crane.report, self._aisle
        if not (cycle and report and cycle.command.steps[cycle.done :]) or crane.aisle != aisle.name:
            return {"route": [], "leg": None}
        steps = cycle.command.steps[cycle.done :]
        route = [engine.site.place(step.at) for step in steps]
        if cycle.repeat or not (crane.online and report.busy):
            return {"route": route, "leg": None}
        came_from = engine.site.aisles.get(report.aisle or "", aisle) if aisle.crane.name else aisle
        travel_s = engine.site.travel_s(within_reach(came_from, report.column, report.level), route[0])
        fork_s = 0.0 if steps[0].do == "move" else aisle.fork_s(route[0])
        leg, last = _Leg(cycle.command.seq, cycle.done, cycle.progress_s, travel_s + fork_s), self._leg
        if last and last.model_s and (leg.seq, leg.done) == (last.seq, last.done + 1):
            # One slow step is a hold-up, not a slow crane.
            self._pace = max(1e-3, min((leg.began_s - last.began_s) / last.model_s, 1.25 * self._pace))
        self._leg = leg
        began_s = leg.began_s - engine.steady_s + engine.clock.monotonic()
        return {"route": route, "leg": {"began_s": round(began_s, 2), "travel_s": travel_s * self._pace}}
