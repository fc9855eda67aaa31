"""Alarms that mirror an aisle's state, and what its requests wait for outside the daemon.

Both are worked out afresh after each change to the aisle. So such an alarm cannot outlast its
cause, and no cause can stand without its alarm.
"""

import heapq
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from asrsd._core.controller.dispatch import fork, relocation
from asrsd._core.controller.dispatch.commands import position
from asrsd._core.controller.dispatch.shortlist import (
    closed_outputs,
    is_full_of_input,
    is_in_its_own_way,
    shortlist,
    usable_grades,
)
from asrsd._core.controller.reports import outcomes
from asrsd._core.controller.state.jobs import Jobs
from asrsd._core.controller.state.reading import SiteState
from asrsd._core.controller.state.records import Crane, Pallet, Task, Where
from asrsd._core.controller.state.state import State
from asrsd._core.model.alarms import AlarmCode

PALLET_LATE_S = 600.0
REQUESTS_NAMED = 10

_Alarms = dict[tuple[AlarmCode, str], str]
_Wait = tuple[str, str, Iterable[str]]
"""A key, what is waited for, and the pallets that wait for it, oldest first."""


def update(state: State, crane: Crane) -> bool:
    """Gives whether the aisle has changed in a way that could make another load the better one to fetch."""
    if _is_untroubled(state, crane):
        return False
    name, now_s = crane.name, state.header.steady_s
    alarms = {(code, subject): message for code, subject, message in _faults(state, crane)}
    waits = list(_waits(state, crane, alarms))
    before = crane.waits.keys() - {f"{name}/scanner"}, crane.long_out
    crane.waits = {key: crane.waits.get(key, now_s) for key, _, _ in waits}
    for key, what, pallets in waits:
        if late := _late(state, crane, crane.waits[key], pallets):
            alarms[AlarmCode.REQUEST_WAITING, key] = _waiting_message(state, late, what)
    for code, subject in sorted(state.conditions[name] - alarms.keys()):
        state.clear_alarm(code, subject)
    for (code, subject), message in alarms.items():
        state.raise_alarm(code, subject, message)
    state.conditions[name] = set(alarms)
    (state.obstructed.add if crane.waits else state.obstructed.discard)(name)
    crane.long_out = state.is_out(name) and _has_passed(
        state, crane, crane.waits[name] + state.site.timeouts.reallocate_s
    )
    return before != (crane.waits.keys() - {f"{name}/scanner"}, crane.long_out)


def _is_untroubled(state: State, crane: Crane) -> bool:
    """The quick answer for an aisle that is working normally."""
    name, report = crane.name, crane.report
    if crane.waits or crane.empty or crane.full or crane.reads_labels or state.conditions[name]:
        return False
    if report is None or report.full or (crane.cycle.late if crane.cycle else report.busy or report.loaded):
        return False
    index = state.index
    room = index.rooms[name]
    waiting = index.expected[name].values or index.handling[name] or room.obstructions
    return room.roomy and not (waiting or state.is_out(name))


def _has_passed(state: State, crane: Crane, steady_s: float) -> bool:
    if steady_s > state.header.steady_s and state.tasks:
        state.wake_at(crane.name, steady_s)
    return steady_s <= state.header.steady_s


def _faults(state: State, crane: Crane) -> Iterator[tuple[AlarmCode, str, str]]:
    name, report, cycle = crane.name, crane.report, crane.cycle
    if crane.silent:
        yield AlarmCode.CRANE_OFFLINE, name, f"{name} is not reporting"
    words = f": {report.fault_text}" if report and report.fault_text else ""
    if report and report.mode != "automatic":
        yield AlarmCode.CRANE_NOT_AUTOMATIC, name, f"{name} is in {report.mode} mode{words}"
    if cycle and cycle.late and cycle.repeat:
        yield AlarmCode.COMMAND_UNANSWERED, name, f"{name} has not taken command {cycle.command.seq}"
    elif cycle and cycle.late:
        late = f"for {state.site.timeouts.step_alarm_s:g} s{words}"
        yield AlarmCode.CRANE_STALLED, name, f"{name} has finished no step of command {crane.seq} {late}"
    for station in _full_outputs(state, crane):
        yield AlarmCode.STATION_FULL, station, f"{station} is full"
    for station, conveyor in state.index.jobs[name].conveyors.items():
        if conveyor.values:
            yield from _conveyor_faults(state, crane, station, state.pallets[conveyor.values[0].id])
    for pallet in sorted(state.index.handling[name].values(), key=lambda pallet: pallet.turn):
        if _has_passed(state, crane, pallet.handled_s + PALLET_LATE_S):
            yield AlarmCode.PALLET_NOT_BACK, pallet.id, f"pallet {pallet.id} has not come back to {pallet.at}"
    if (stuck := state.index.on_fork.get(name)) and _is_stuck_on_fork(state, crane, stuck):
        yield AlarmCode.FORK_STUCK, name, f"no slot can take {stuck.id}, which is on the fork"


def _full_outputs(state: State, crane: Crane) -> list[str]:
    """A station where a drop failed is forgotten once nothing needs it, since no drop will show it clear."""
    closed, index = closed_outputs(state, crane), state.index
    for station in [station for station in crane.full if station not in closed]:
        wanted = any(job.station.name == station for job in index.jobs[crane.name].retrievals)
        dropping = crane.cycle and any(step.at == station for step in crane.cycle.command.steps)
        fork_load = index.on_fork.get(crane.name)
        if not (wanted or dropping or (fork_load and fork_load.bound == station)):
            del crane.full[station]
    return sorted({*crane.full, *(crane.report.full if crane.report else ())})


def _conveyor_faults(
    state: State, crane: Crane, station: str, front: Pallet
) -> Iterator[tuple[AlarmCode, str, str]]:
    requests = "".join(f" (request {task.request.id})" for task in state.puts_on(front)[:1])
    name = outcomes.name_of(front) if front.stray else front.id
    if front.doubtful:
        yield AlarmCode.ORDER_IN_DOUBT, station, f"{name}{requests} may not be the first pallet at {station}"
    if station in crane.empty:
        message = f"{name}{requests} is not at {station}"
        if picks := crane.unchecked.get(station):
            message += f"; if a pallet ahead of it was lifted off, {', '.join(picks)} may bear wrong names"
        yield AlarmCode.STATION_EMPTY, station, message
    if _needs_slot(front) and not outcomes.is_new(state, front) and _gets_no_slot(state, crane, front):
        message = f"no slot can take load {outcomes.name_of(front)}, which waits at {station} to go back"
        yield AlarmCode.CONVEYOR_STUCK, station, message


def _gets_no_slot(state: State, crane: Crane, front: Pallet) -> bool:
    if usable_grades(state, front):
        return False
    hopeless = state.index.rooms[crane.name].hopeless(state.index.grades(front))
    station, closed = state.site.stations[front.at], closed_outputs(state, crane)
    return hopeless or is_in_its_own_way(state, crane, station, closed)


def _needs_slot(pallet: Pallet) -> bool:
    return pallet.where is Where.STATION and not (pallet.stray or pallet.joins or pallet.target)


def _is_stuck_on_fork(state: State, crane: Crane, pallet: Pallet) -> bool:
    """Whether it has no slot, and no output either, other than where a pallet waits for this very fork."""
    if pallet.id in crane.doubts:
        return False
    exits = [state.site.stations[name]] if (name := pallet.bound or fork.way_out(state, pallet)) else []
    if pallet.stray or outcomes.is_new(state, pallet):
        exits = list(state.site.aisles[crane.name].outputs)
    if not all(is_full_of_input(state, crane, station) for station in exits) or (crane.cycle and not exits):
        return False
    if not exits and fork.waits_for_turn(state, pallet) and not shortlist(state, crane):
        return False
    return pallet.stray or fork.slot_for(state, pallet, position(state, crane)) is None


def why_out(state: SiteState, crane: Crane) -> str | None:
    """Why a crane is doing no work, if the reason lies outside the daemon."""
    report = crane.report
    reasons = (
        (crane.silent or report is None, "is offline"),
        (state.holds[crane.name], "is held"),
        (report and report.mode != "automatic", "is not in automatic"),
        (crane.paused, "is paused"),
        (crane.cycle and crane.cycle.late, "is late with its command"),
        (report and report.busy and not crane.cycle, "is busy with a command that the record lacks"),
    )
    return next((text for holds, text in reasons if holds), None)


def _waits(state: State, crane: Crane, alarms: _Alarms) -> Iterator[_Wait]:
    name, index = crane.name, state.index
    jobs, room, on_fork = index.jobs[name], index.rooms[name], index.on_fork.get(name)
    held = [on_fork.id] if on_fork else []
    why = why_out(state, crane) or ((AlarmCode.FORK_STUCK, name) in alarms and "has no slot for its load")
    if why:
        yield name, f"crane {name}, which {why}", chain(held, _all_pallets(jobs))
    if index.expected[name].values:
        yield f"{name}/scanner", f"a scan in aisle {name}", index.expected[name]
    full = [station for code, station in alarms if code is AlarmCode.STATION_FULL]
    for station in full:
        bound = held if on_fork and (on_fork.bound == station or not (on_fork.bound or crane.cycle)) else []
        waiting: Iterable[str] = (job.id for job in jobs.retrievals if job.station.name == station)
        if on_fork and bound and (on_fork.stray or not fork.slot_for(state, on_fork, position(state, crane))):
            waiting = _all_pallets(jobs)  # The load cannot be put back, so the whole aisle waits.
        yield f"{station}/out", f"room at {station}", chain(bound, _eagerly(waiting))
    for station, conveyor in jobs.conveyors.items():
        front = state.pallets[conveyor.values[0].id] if conveyor.values else None
        if front and (what := _conveyor_waits_for(state, crane, front, full)):
            yield f"{station}/in", what, (job.id for job in conveyor)
    if room.deep and (room.obstructions or not room.roomy):
        stored = [*jobs.retrievals, *jobs.moves]
        reached = {job.id for job in relocation.reachable(state, room, stored, set(full))}
        if walled_in := [job.id for job in stored if job.id not in reached]:
            what = f"a way into its lane in aisle {name}: a free slot, or a blocked front slot to be cleared"
            yield f"{name}/lanes", what, walled_in


def _all_pallets(jobs: Jobs) -> Iterator[str]:
    queues = (jobs.retrievals, jobs.moves, jobs.later, *jobs.conveyors.values())
    return (job.id for job in heapq.merge(*queues, key=lambda job: job.seq))


def _eagerly(pallets: Iterable[str]) -> list[str]:
    return list(islice(pallets, REQUESTS_NAMED + 1))


def _conveyor_waits_for(state: State, crane: Crane, front: Pallet, full: list[str]) -> str | None:
    station = front.at
    if front.doubtful and not crane.can_read_first:
        return f"someone to say which pallet is first at {station}"
    if station in crane.empty:
        return f"{outcomes.name_of(front)} to reach {station}"
    if front.where is Where.HANDLING:
        scanner = state.site.stations[station].scanner
        return f"pallet {front.id} to be scanned at {station} after its merge or split" if scanner else None
    if full and (front.stray or front.joins):
        return f"room at {' or '.join(full)}, for the first pallet at {station}"
    if _needs_slot(front) and not usable_grades(state, front):
        return f"a free slot in aisle {crane.name}, for the first pallet at {station}"
    return None


def _late(state: State, crane: Crane, since_s: float, pallets: Iterable[str]) -> list[Task]:
    """The first few requests on these pallets that have waited too long."""
    limit_s, late = state.site.timeouts.wait_alarm_s, list[Task]()
    if not _has_passed(state, crane, since_s + limit_s):
        return late
    for name in islice(pallets, 10 * REQUESTS_NAMED):
        pallet = state.pallets[name]
        tasks = state.puts_on(pallet) + state.gets_on(pallet)
        late += [task for task in tasks if _has_passed(state, crane, task.accepted_s + limit_s)]
        if len(late) > REQUESTS_NAMED:
            break
    return late


def _waiting_message(state: State, late: list[Task], what: str) -> str:
    named = [
        f"{task.request.id} (load {task.load}{f', at {task.station}' if task.station else ''})"
        for task in late[:REQUESTS_NAMED]
    ]
    who = f"request {named[0]} has" if len(late) == 1 else f"requests {', '.join(named)}"
    who += "" if len(late) == 1 else " and more have" if len(late) > REQUESTS_NAMED else " have"
    return f"{who} waited over {state.site.timeouts.wait_alarm_s:g} s for {what}"
