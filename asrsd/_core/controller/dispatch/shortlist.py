"""What a crane may do next.

Within each kind of job, only the most urgent are listed. Urgency is, in this order: being the
oldest job and overtaken too often, priority, and a deadline at risk. If one kind is more urgent
than the other, the cycle must include it. A policy therefore cannot starve or delay anything.
"""

from dataclasses import replace
from operator import attrgetter

from asrsd._core.controller.dispatch import relocation
from asrsd._core.controller.reports import outcomes
from asrsd._core.controller.requests import allocation, mixing, trading
from asrsd._core.controller.state.jobs import Jobs, Shortlist
from asrsd._core.controller.state.records import Crane, Pallet
from asrsd._core.controller.state.state import State
from asrsd._core.controller.state.transitions import HANDLING, SLOT, STATION
from asrsd._core.model.advice import Job
from asrsd._core.model.site import Aisle, Station

MAX_RETRIEVALS = 500
MAX_STORES_AHEAD = 64

_SEQ = attrgetter("seq")
_Urgency = tuple[bool, int, bool]


def shortlist(state: State, crane: Crane) -> Shortlist:
    index = state.index
    jobs = index.jobs[crane.name]
    found = Shortlist([], jobs.retrievals.values, {})
    if not jobs.count:
        return found
    closed = closed_outputs(state, crane)
    if trading.is_behind(state):
        found.retrievals = [
            job for job in found.retrievals if allocation.may_go(state, state.pallets[job.id])
        ]
    for station, conveyor in jobs.conveyors.items():
        retry = crane.empty.get(station)
        if retry and retry.at_s > state.header.steady_s:
            state.wake_at(crane.name, retry.at_s)
        elif conveyor.values:
            front = _inheriting(conveyor.values) if jobs.pressing else conveyor.values[0]
            _add_front(state, crane, found, front, closed)
    if closed:
        found.retrievals = [job for job in found.retrievals if job.station.name not in closed]
    moves, room = jobs.moves.values, index.rooms[crane.name]
    if room.deep:
        found.retrievals = relocation.reachable(state, room, found.retrievals, closed)
        moves = relocation.reachable(state, room, moves, closed)
    found.stores.sort(key=_SEQ)
    _narrow(state, crane, found, moves, jobs)
    found.retrievals = found.retrievals[:MAX_RETRIEVALS]
    return found


def closed_outputs(state: State, crane: Crane) -> set[str]:
    closed = set(crane.report.full) if crane.report else set()
    for station, retry in crane.full.items():
        if retry.at_s > state.header.steady_s:
            closed.add(station)
            state.wake_at(crane.name, retry.at_s)
    return closed


def outputs_to_reject(state: State, pallet: Pallet, closed: set[str]) -> list[Station]:
    """Where a pallet can be turned away. If its own station is full, that may be of this very pallet."""
    outputs = state.site.aisles[pallet.aisle].outputs
    own = [s for s in outputs if pallet.where is STATION and s.name == pallet.at]
    if own and own[0].positions == 1:  # At another like it, a pallet might come in before the drop.
        outputs = tuple(s for s in outputs if s.positions != 1)
    return [s for s in outputs if s.name not in closed] or [s for s in own if s.positions in (None, 1)]


def stores_behind(state: State, front: Job) -> list[tuple[Job, int]]:
    """The plain stores that follow on the conveyor, each with the grades in which it could go now."""
    index = state.index
    aisle = front.station.aisle
    behind = []
    for job in index.jobs[aisle].conveyors[front.station.name].values[1:MAX_STORES_AHEAD]:
        pallet = state.pallets[job.id]
        promise = index.promise_to(pallet)
        grades = index.rooms[aisle].with_free(promise) if promise and pallet.where is STATION else 0
        if not grades:
            break
        behind.append((job, grades))
    return behind


def _inheriting(conveyor: list[Job]) -> Job:
    """A conveyor cannot overtake, so its first load is as pressing as any behind it."""
    deadline = min((job.deadline for job in conveyor if job.deadline is not None), default=None)
    return replace(conveyor[0], priority=max(job.priority for job in conveyor), deadline=deadline)


def _add_front(state: State, crane: Crane, found: Shortlist, job: Job, closed: set[str]) -> None:
    pallet = state.pallets[job.id]
    room = state.index.rooms[pallet.aisle]
    if pallet.where is HANDLING:
        return
    if pallet.doubtful:
        found.alone = job if crane.can_read_first else found.alone
    elif pallet.stray and pallet.handled_s > state.header.steady_s:
        state.wake_at(crane.name, pallet.handled_s)
    elif pallet.stray:
        found.alone = job if outputs_to_reject(state, pallet, closed) else found.alone
    elif pallet.joins:
        _add_partner(state, found, job, pallet)
    elif job.slot is not None:
        found.stores.append(job)
        found.grades[job.id] = room.grade_bit(job.slot)
    elif usable := usable_grades(state, pallet):
        found.stores.append(job)
        found.grades[job.id] = usable
    elif outcomes.is_new(state, pallet) and outputs_to_reject(state, pallet, closed):
        hopeless = room.hopeless(state.index.grades(pallet))
        futile = hopeless or is_in_its_own_way(state, crane, job.station, closed)
        found.alone = job if futile else found.alone


def usable_grades(state: State, pallet: Pallet) -> int:
    """Where a pallet on a conveyor may go now.

    One that cannot be turned away may take the slot that is kept for clearing lanes, if no other is coming.
    """
    room, grades = state.index.rooms[pallet.aisle], state.index.grades(pallet)
    if usable := room.usable(grades):
        return usable
    return room.with_free(grades) if room.hopeless(grades) and not outcomes.is_new(state, pallet) else 0


def _add_partner(state: State, found: Shortlist, job: Job, joiner: Pallet) -> None:
    """The crane fetches the pallet that a part load is to join, in that load's turn."""
    partner = state.pallets[joiner.joins or ""]
    if partner.where is SLOT and not partner.target and allocation.may_go(state, partner):
        slot, station = state.site.slots[partner.at].index, mixing.merge_station(state, joiner)
        fetch = replace(job, id=partner.id, kind="retrieve", station=station, slot=slot)
        others = [other for other in found.retrievals if other.id != partner.id]
        found.retrievals = sorted([*others, fetch], key=_SEQ)


def is_in_its_own_way(state: State, crane: Crane, station: Station, closed: set[str]) -> bool:
    """Whether a store waits for a slot whose load must come out where the store's own pallet stands.

    One fork cannot swap two loads, so the store is turned away. A station with one position is known
    to be so. Any other is taken to be so once it has stayed full for a while.
    """
    if not station.is_output or station.positions not in (None, 1):
        return False
    retrievals = state.index.jobs[crane.name].retrievals
    if any(job.station is not station and job.station.name not in closed for job in retrievals):
        return False
    if station.positions == 1 and all(job.station is station for job in retrievals):
        return not state.index.jobs[crane.name].moves
    return any(job.station is station for job in retrievals) and is_full_of_input(state, crane, station)


def is_full_of_input(state: State, crane: Crane, station: Station) -> bool:
    """Whether an output has stayed full for so long that the pallet which waits there must be the cause."""
    is_full = station.name in crane.full or (crane.report and station.name in crane.report.full)
    if not (is_full and station.is_input and station.positions in (None, 1) and state.conveyor(station.name)):
        return False
    since_s = crane.waits.get(f"{station.name}/out", state.header.steady_s)
    due_s = since_s + 2 * state.site.timeouts.station_full_s
    if due_s > state.header.steady_s:
        state.wake_at(crane.name, due_s)
    return due_s <= state.header.steady_s


def _narrow(state: State, crane: Crane, found: Shortlist, moves: list[Job], queued: Jobs) -> None:
    firsts = found.stores[:1] + found.retrievals[:1] + moves[:1]
    if not firsts:
        return
    found.oldest = (min(firsts, key=_SEQ) if firsts[1:] else firsts[0]).id
    overtaken = state.pallets[found.oldest].overtaken
    starved = found.oldest if overtaken and overtaken >= state.site.max_overtakes else None
    if not starved and not queued.pressing:
        found.move = moves[0] if moves and moves[0].id == found.oldest else None
        return
    risk = _deadline_at_risk(state, state.site.aisles[crane.name], [*found.stores, *found.retrievals, *moves])
    found.stores, storing = _most_urgent(found.stores, starved, risk)
    found.retrievals, retrieving = _most_urgent(found.retrievals, starved, risk)
    moves, moving = _most_urgent(moves, starved, risk)
    kinds = [(found.stores, storing), (found.retrievals, retrieving), (moves, moving)]
    urgency = max(urgency for jobs, urgency in kinds if jobs)
    lead = min((jobs[0] for jobs, own in kinds if jobs and own == urgency), key=_SEQ)
    if moves and lead is moves[0]:
        found.move = lead
    elif found.stores and found.retrievals and storing != retrieving:
        found.must = "store" if storing > retrieving else "retrieve"
    if urgency[0]:
        found.reason = f"{lead.id} had been overtaken {overtaken} times"
    elif urgency[2]:
        found.reason = f"the deadline of {lead.id} was at risk"
    elif urgency[1]:
        found.reason = f"{lead.id} had priority {lead.priority}"


def _most_urgent(jobs: list[Job], starved: str | None, risk: float | None) -> tuple[list[Job], _Urgency]:
    if not jobs:
        return jobs, (False, 0, False)
    if jobs[0].id == starved:
        return jobs[:1], (True, 0, False)
    priority = max(job.priority for job in jobs)
    jobs = [job for job in jobs if job.priority == priority]
    hurried = [job for job in jobs if risk is not None and job.deadline is not None and job.deadline <= risk]
    if hurried:
        return [min(hurried, key=lambda job: job.deadline or 0.0)], (False, priority, True)
    return jobs, (False, priority, False)


def _deadline_at_risk(state: State, aisle: Aisle, jobs: list[Job]) -> float | None:
    """The latest deadline that might be missed if one other cycle went first, at the longest cycle time."""
    cycle_s = 3 * max(aisle.x_s[-1], aisle.y_s[-1]) + 4 * aisle.crane.fork_s
    deadlines = sorted(job.deadline for job in jobs if job.deadline is not None)
    at_risk = [
        time for ahead, time in enumerate(deadlines) if time < state.header.now + (ahead + 2) * cycle_s
    ]
    return at_risk[-1] if at_risk else None
