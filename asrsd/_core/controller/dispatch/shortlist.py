"""What a crane may do next. `urgency` then keeps only the most urgent of that."""

from collections.abc import Sequence
from dataclasses import replace
from operator import attrgetter

from asrsd._core.controller.dispatch import forks, relocation
from asrsd._core.controller.dispatch.urgency import Candidates, choose_aisle, narrow
from asrsd._core.controller.requests import allocation, mixing, trading
from asrsd._core.controller.state.jobs import JobQueue, Shortlist
from asrsd._core.controller.state.records import Crane, Pallet
from asrsd._core.controller.state.state import State
from asrsd._core.controller.state.transitions import HANDLING, SLOT, STATION
from asrsd._core.model.advice import Job
from asrsd._core.model.forks import reaching
from asrsd._core.model.site import Station

MAX_STORES_AHEAD = 64


def shortlist(state: State, crane: Crane, using: Sequence[int] = ()) -> Shortlist:
    """The work for these forks, or else for all that are in service, in the aisle whose turn it is."""
    aisles, using = state.site.cranes[crane.name], using or forks.working(state, crane)
    if not aisles[0].crane.name:
        return _in_aisle(state, crane, Shortlist(crane.aisle, using, [], [], {}))
    lists = [_in_aisle(state, crane, Shortlist(aisle.name, using, [], [], {})) for aisle in aisles]
    busy = [found for found in lists if found]
    return choose_aisle(state, crane.aisle, busy) if busy else Shortlist(crane.aisle, using, [], [], {})


def _in_aisle(state: State, crane: Crane, found: Shortlist) -> Shortlist:
    jobs, fetches = state.index.jobs[found.aisle], list[Job]()
    if not jobs.count:
        return found
    closed = closed_outputs(state, crane)
    for station, conveyor in jobs.conveyors.items():
        retry = crane.empty.get(station)
        if retry and retry.at_s > state.header.steady_s:
            state.wake_at(crane.name, retry.at_s)
        elif conveyor.values:
            front = _inheriting(conveyor) if jobs.pressing else conveyor.values[0]
            _add_front(state, crane, found, front, closed, fetches)
    if found.stores[1:]:
        found.stores.sort(key=attrgetter("seq"))
    in_reach, behind = (
        relocation.reach_test(state, found.aisle, closed, found.forks),
        trading.is_behind(state),
    )

    def can_go(job: Job) -> bool:
        fit = not behind or allocation.may_go(state, state.pallets[job.id])
        return job.station.name not in closed and fit and (in_reach is None or in_reach(job))

    retrievals = Candidates(jobs.retrievals, fetches, can_go if closed or in_reach or behind else None)
    narrow(state, found, retrievals, Candidates(jobs.moves, (), in_reach))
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


def stores_behind(state: State, front: Job, most: int = MAX_STORES_AHEAD) -> list[tuple[Job, int]]:
    """The plain stores that follow on the conveyor, each with the grades in which it could go now."""
    index = state.index
    aisle = front.station.aisle
    behind = []
    for job in index.jobs[aisle].conveyors[front.station.name].values[1:most]:
        pallet = state.pallets[job.id]
        promise = index.ledger.promise_to(pallet)
        grades = index.rooms[aisle].with_free(promise) if promise and pallet.where is STATION else 0
        if not grades:
            break
        behind.append((job, grades))
    return behind


def _inheriting(conveyor: JobQueue) -> Job:
    """A conveyor cannot overtake, so its first load is as pressing as any behind it."""
    deadline = conveyor.timed.values[0].deadline if conveyor.timed.values else None
    return replace(conveyor.values[0], priority=next(conveyor.by_priority()).priority, deadline=deadline)


def _add_front(
    state: State, crane: Crane, found: Shortlist, job: Job, closed: set[str], fetches: list[Job]
) -> None:
    pallet = state.pallets[job.id]
    room = state.index.rooms[pallet.aisle]
    if pallet.where is HANDLING:
        return
    if pallet.order.doubtful:
        found.alone = job if crane.can_read_first else found.alone
    elif pallet.stray and pallet.order.ready_s > state.header.steady_s:
        state.wake_at(crane.name, pallet.order.ready_s)
    elif pallet.stray:
        found.alone = job if outputs_to_reject(state, pallet, closed) else found.alone
    elif pallet.order.partner:
        fetches += _fetch_of_partner(state, job, pallet)
    elif job.slot is not None:
        if reaching(room.aisle, found.forks, job.slot):
            found.stores.append(job)
            found.grades[job.id] = room.grade_bit(job.slot)
    elif usable := usable_grades(state, pallet):
        reached = forks.within(state, found.aisle, found.forks)
        if reached is None or room.closest(usable, job.station, reached):
            found.stores.append(job)
            found.grades[job.id] = usable
    else:
        found.slotless = [*found.slotless, job]
        if state.is_new(pallet) and outputs_to_reject(state, pallet, closed):
            hopeless = room.hopeless(state.index.ledger.grades(pallet))
            futile = hopeless or is_in_its_own_way(state, crane, job.station, closed)
            found.alone = job if futile else found.alone


def needs_slot(pallet: Pallet) -> bool:
    return pallet.where is STATION and not (pallet.stray or pallet.order.partner or pallet.order.slot)


def usable_grades(state: State, pallet: Pallet) -> int:
    """Where a pallet on a conveyor may go now.

    One that cannot be turned away may take the slot that is kept for clearing lanes, if no other is coming.
    """
    room, grades = state.index.rooms[pallet.aisle], state.index.ledger.grades(pallet)
    if usable := room.usable(grades):
        return usable
    return room.with_free(grades) if room.hopeless(grades) and not state.is_new(pallet) else 0


def _fetch_of_partner(state: State, job: Job, joiner: Pallet) -> list[Job]:
    """The crane fetches the pallet that a part load is to join, in that load's turn."""
    partner, station = state.pallets[joiner.order.partner or ""], mixing.merge_station(state, joiner)
    if not station or partner.where is not SLOT or partner.order.slot:
        return []
    return [
        replace(job, id=partner.id, kind="retrieve", station=station, slot=state.site.slots[partner.at].index)
    ]


def is_in_its_own_way(state: State, crane: Crane, station: Station, closed: set[str]) -> bool:
    """Whether a store waits for a slot whose load must come out where the store's own pallet stands.

    The store is turned away, unless a spare fork can hold it. A station with one position is known
    to be so. Any other is taken to be so once it has stayed full for a while.
    """
    if not station.is_output or station.positions not in (None, 1):
        return False
    retrievals = state.index.jobs[station.aisle].retrievals
    if any(job.station is not station and job.station.name not in closed for job in retrievals):
        return False
    if station.positions == 1 and all(job.station is station for job in retrievals):
        return not state.index.jobs[station.aisle].moves
    return any(job.station is station for job in retrievals) and is_full_of_input(state, crane, station)


def is_full_of_input(state: State, crane: Crane, station: Station) -> bool:
    """Whether an output has stayed full for so long that the pallet which waits there must be the cause."""
    is_full = station.name in crane.full or (crane.report and station.name in crane.report.full)
    if not (
        is_full
        and station.is_input
        and station.positions in (None, 1)
        and state.index.places.first_at(station.name)
    ):
        return False
    since_s = crane.waits.get(f"{station.name}/out", state.header.steady_s)
    due_s = since_s + 2 * state.site.timeouts.station_full_s
    if due_s > state.header.steady_s:
        state.wake_at(crane.name, due_s)
    return due_s <= state.header.steady_s
