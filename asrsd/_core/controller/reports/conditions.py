"""Alarms that mirror an aisle's state, and what its requests wait for outside the daemon.

Both are worked out afresh after each change to the aisle. So such an alarm cannot outlast its
cause, and no cause can stand without its alarm.
"""

import heapq
from collections.abc import Iterable, Iterator
from itertools import chain, islice

from asrsd._core.controller.dispatch import carried, forks, relocation
from asrsd._core.controller.dispatch.commands import position
from asrsd._core.controller.dispatch.shortlist import (
    closed_outputs,
    is_full_of_input,
    is_in_its_own_way,
    needs_slot,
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
    """Gives whether its aisles have changed in a way that could make another load the better one to fetch."""
    if _is_untroubled(state, crane):
        return False
    name, now_s, aisles = crane.name, state.header.steady_s, state.site.cranes[crane.name]
    alarms = {(code, subject): message for code, subject, message in _faults(state, crane)}
    waits = list(_waits(state, crane, alarms))
    scans = {f"{aisle.name}/scanner" for aisle in aisles}
    before = crane.waits.keys() - scans, crane.long_out
    crane.waits = {key: crane.waits.get(key, now_s) for key, _, _ in waits}
    for key, what, pallets in waits:
        if late := _late(state, crane, crane.waits[key], pallets):
            alarms[AlarmCode.REQUEST_WAITING, key] = _waiting_message(state, late, what)
    for code, subject in sorted(state.conditions[name] - alarms.keys()):
        state.clear_alarm(code, subject)
    for (code, subject), message in alarms.items():
        state.raise_alarm(code, subject, message)
    state.conditions[name] = set(alarms)
    for aisle in aisles:
        (state.obstructed.add if crane.waits else state.obstructed.discard)(aisle.name)
    crane.long_out = state.is_out(crane) and _has_passed(
        state, crane, crane.waits[name] + state.site.timeouts.reallocate_s
    )
    return before != (crane.waits.keys() - scans, crane.long_out)


def lacks_slot(state: State, crane: Crane) -> bool:
    """Whether its work stands until a slot is emptied that no accepted request will empty."""
    stuck = any(
        code in (AlarmCode.FORK_STUCK, AlarmCode.CONVEYOR_STUCK) for code, _ in state.conditions[crane.name]
    )
    return stuck or any(key.endswith("/lanes") for key in crane.waits)


def _is_untroubled(state: State, crane: Crane) -> bool:
    """The quick answer for a crane that is working normally."""
    report = crane.report
    if crane.waits or crane.empty or crane.full or crane.reads_labels or crane.out_forks:
        return False
    if state.conditions[crane.name]:
        return False
    if report is None or report.full or (crane.cycle.late if crane.cycle else report.busy or report.loaded):
        return False
    index = state.index
    for aisle in state.site.cranes[crane.name]:
        room = index.rooms[aisle.name]
        if index.expected[aisle.name] or index.handling[aisle.name] or room.obstructions or not room.roomy:
            return False
    return not state.is_out(crane)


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
    index = state.index
    for aisle in state.site.cranes[name]:
        for station in index.jobs[aisle.name].conveyors:
            if front := index.places.first_at(station):
                yield from _conveyor_faults(state, crane, station, front)
        for pallet in sorted(index.handling[aisle.name].values(), key=lambda pallet: pallet.turn):
            if _has_passed(state, crane, pallet.order.ready_s + PALLET_LATE_S):
                yield (
                    AlarmCode.PALLET_NOT_BACK,
                    pallet.id,
                    f"pallet {pallet.id} has not come back to {pallet.at}",
                )
    faults, on_forks = forks.failed(crane), state.forks_of(crane)
    for fork in crane.out_forks:
        load = f", with {outcomes.name_of(on_forks[fork])} on it" if fork in on_forks and not cycle else ""
        if fork in faults or load:
            why = f"reports {faults[fork]}" if fork in faults else "is paused"
            yield AlarmCode.FORK_OUT_OF_SERVICE, f"{name}/{fork}", f"fork {fork} of {name} {why}{load}"
    for _, stuck in sorted(on_forks.items()):
        if _is_stuck_on_fork(state, crane, stuck):
            yield AlarmCode.FORK_STUCK, name, f"no slot can take {stuck.id}, which is on the fork"


def _full_outputs(state: State, crane: Crane) -> list[str]:
    """A station where a drop failed is forgotten once nothing needs it, since no drop will show it clear."""
    closed, index = closed_outputs(state, crane), state.index
    for station in [station for station in crane.full if station not in closed]:
        jobs = index.jobs[state.site.stations[station].aisle] if station in state.site.stations else None
        wanted = jobs and any(job.station.name == station for job in jobs.retrievals)
        merging = (
            station in index.places.queues
            and (first := index.places.first_at(station))
            and first.order.partner
        )
        dropping = crane.cycle and any(step.at == station for step in crane.cycle.command.steps)
        if not (
            wanted
            or merging
            or dropping
            or any(p.order.station == station for p in state.forks_of(crane).values())
        ):
            del crane.full[station]
    full = {*crane.full, *(crane.report.full if crane.report else ())}
    # Pallets wait their turn on an output that a conveyor drains, and it has alarms of its own.
    return sorted(station for station in full if not state.site.network.leaving.get(station))


def _conveyor_faults(
    state: State, crane: Crane, station: str, front: Pallet
) -> Iterator[tuple[AlarmCode, str, str]]:
    requests = "".join(f" (request {task.request.id})" for task in state.puts_on(front)[:1])
    name = outcomes.name_of(front) if front.stray else front.id
    if front.order.doubtful:
        yield AlarmCode.ORDER_IN_DOUBT, station, f"{name}{requests} may not be the first pallet at {station}"
    if station in crane.empty:
        message = f"{name}{requests} is not at {station}"
        if picks := crane.unchecked.get(station):
            message += f"; if a pallet ahead of it was lifted off, {', '.join(picks)} may bear wrong names"
        yield AlarmCode.STATION_EMPTY, station, message
    if needs_slot(front) and not state.is_new(front) and _gets_no_slot(state, crane, front):
        message = f"no slot can take load {outcomes.name_of(front)}, which waits at {station} to go back"
        yield AlarmCode.CONVEYOR_STUCK, station, message


def _gets_no_slot(state: State, crane: Crane, front: Pallet) -> bool:
    if usable_grades(state, front):
        return False
    hopeless = state.index.rooms[front.aisle].hopeless(state.index.ledger.grades(front))
    station, closed = state.site.stations[front.at], closed_outputs(state, crane)
    return hopeless or is_in_its_own_way(state, crane, station, closed)


def _is_stuck_on_fork(state: State, crane: Crane, pallet: Pallet) -> bool:
    """Whether it has no slot, and no output either, other than where a pallet waits for this very fork."""
    if pallet.id in crane.doubts or pallet.fork in crane.out_forks:
        return False
    if carried.may_wait(state, crane, pallet, pallet.fork):
        return False
    exits = (
        [state.site.stations[name]]
        if (name := pallet.order.station or carried.way_out(state, pallet))
        else []
    )
    if pallet.stray or state.is_new(pallet):
        exits = list(state.site.aisles[pallet.aisle].outputs)
    if not all(is_full_of_input(state, crane, station) for station in exits) or (crane.cycle and not exits):
        return False
    if not exits and carried.waits_for_turn(state, pallet) and not shortlist(state, crane):
        return False
    return pallet.stray or carried.slot_for(state, pallet, position(state, crane, pallet.aisle)) is None


def why_out(state: SiteState, crane: Crane) -> str | None:
    """Why a crane is doing no work, if the reason lies outside the daemon."""
    report = crane.report
    reasons = (
        (crane.silent or report is None, "is offline"),
        (state.holds[crane.name], "is held"),
        (report and report.mode != "automatic", "is not in automatic"),
        (crane.paused, "is paused"),
        (not forks.working(state, crane), "has no fork in service"),
        (crane.cycle and crane.cycle.late, "is late with its command"),
        (report and report.busy and not crane.cycle, "is busy with a command that the record lacks"),
    )
    return next((text for holds, text in reasons if holds), None)


def _waits(state: State, crane: Crane, alarms: _Alarms) -> Iterator[_Wait]:
    name, index, loads = crane.name, state.index, list(state.forks_of(crane).values())
    queues = [index.jobs[aisle.name] for aisle in state.site.cranes[name]]
    why = why_out(state, crane) or ((AlarmCode.FORK_STUCK, name) in alarms and "has no slot for its load")
    if why:
        yield (
            name,
            f"crane {name}, which {why}",
            chain([pallet.id for pallet in loads], _all_pallets(queues)),
        )
    if crane.out_forks:
        stranded = [pallet.id for pallet in loads if pallet.fork in crane.out_forks]
        yield (
            f"{name}/forks/{'+'.join(map(str, crane.out_forks))}",
            f"a fork of {name} that is out of service",
            stranded,
        )
    full = [station for code, station in alarms if code is AlarmCode.STATION_FULL]
    for station in full:
        bound = [p for p in loads if p.order.station == station or not (p.order.station or crane.cycle)]
        retrievals = (job for jobs in queues for job in jobs.retrievals)
        waiting: Iterable[str] = (job.id for job in retrievals if job.station.name == station)
        if any(p.stray or not carried.slot_for(state, p, position(state, crane, p.aisle)) for p in bound):
            waiting = _all_pallets(queues)  # The load cannot be put back, so all of the crane's work waits.
        yield f"{station}/out", f"room at {station}", chain([p.id for p in bound], _eagerly(waiting))
    for aisle in state.site.cranes[name]:
        yield from _aisle_waits(state, crane, aisle.name, full)


def _aisle_waits(state: State, crane: Crane, aisle: str, full: list[str]) -> Iterator[_Wait]:
    index = state.index
    jobs, expected = index.jobs[aisle], index.expected[aisle]
    if expected:
        yield f"{aisle}/scanner", f"a scan in aisle {aisle}", expected
    fronts = {station: front for station in jobs.conveyors if (front := index.places.first_at(station))}
    causes = {station: _conveyor_waits_for(state, crane, front, full) for station, front in fronts.items()}
    for station, front in fronts.items():
        what, partner = causes[station], state.pallets.get(front.order.partner or "")
        if partner and not what and causes.get(partner.at):
            what = f"pallet {partner.id}, which {front.id} is to join, to get past {partner.at}"
        if what:
            yield f"{station}/in", what, (job.id for job in jobs.conveyors[station])
    in_reach = relocation.reach_test(state, aisle, set(full))
    if in_reach and (walled_in := [j.id for j in (*jobs.retrievals, *jobs.moves) if not in_reach(j)]):
        what = f"a way into its lane in aisle {aisle}: a free slot, or a blocked front slot to be cleared"
        what += ", or a fork that is out of service" if crane.out_forks else ""
        yield f"{aisle}/lanes", what, walled_in


def _all_pallets(aisles: list[Jobs]) -> Iterator[str]:
    queues = [
        queue
        for jobs in aisles
        for queue in (jobs.retrievals, jobs.moves, jobs.later, *jobs.conveyors.values())
    ]
    return (job.id for job in heapq.merge(*queues, key=lambda job: job.seq))


def _eagerly(pallets: Iterable[str]) -> list[str]:
    return list(islice(pallets, REQUESTS_NAMED + 1))


def _conveyor_waits_for(state: State, crane: Crane, front: Pallet, full: list[str]) -> str | None:
    station = front.at
    if front.order.doubtful and not crane.can_read_first:
        return f"someone to say which pallet is first at {station}"
    if station in crane.empty:
        return f"{outcomes.name_of(front)} to reach {station}"
    if front.where is Where.HANDLING:
        scanner = state.site.stations[station].scanner
        return f"pallet {front.id} to be scanned at {station} after its merge or split" if scanner else None
    if full and (front.stray or front.order.partner):
        return f"room at {' or '.join(full)}, for the first pallet at {station}"
    if needs_slot(front) and not usable_grades(state, front):
        return f"a free slot in aisle {front.aisle}, for the first pallet at {station}"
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
