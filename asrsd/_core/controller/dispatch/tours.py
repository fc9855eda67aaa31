"""From the policies' advice to the steps of one command.

A tour is the picks and drops between two moments at which the crane's free forks are all empty. With one
fork, that is a store, a retrieval, or a store and then a retrieval.
"""

from collections.abc import Iterator, Sequence

from asrsd._core.controller.dispatch import forks, relocation, validator
from asrsd._core.controller.dispatch.commands import position, stands_for
from asrsd._core.controller.dispatch.shortlist import closed_outputs, stores_behind
from asrsd._core.controller.requests import allocation
from asrsd._core.controller.state.jobs import Shortlist
from asrsd._core.controller.state.records import Crane, Pallet
from asrsd._core.controller.state.room import Room
from asrsd._core.controller.state.state import State
from asrsd._core.controller.state.transitions import SLOT
from asrsd._core.model.advice import CycleAnswer, Job, first_cycle
from asrsd._core.model.crane import Step
from asrsd._core.model.forks import JOBS_A_FORK, Stop, Visit, pack, pick_and_drop, reaching, together, tour_s
from asrsd._core.model.site import Slot, Station


def advised(state: State, crane: Crane, work: Shortlist, advice: CycleAnswer) -> list[Stop]:
    """The advised tour, if it is legal now. Every tour that a policy proposes passes here."""
    visits: dict[str, Visit] = {}
    kinds = []
    stores = _stores(state, work) if advice.tour else work.stores
    for pallet, slot in advice.jobs:
        for job in work.retrievals if slot is None else stores:
            if job.id == pallet and (slot is None or advice.tour or _may_take(state, work, job, slot)):
                visits[pallet] = job, slot
                kinds.append(job.kind)
                break
        else:
            return []
    if advice.tour:
        stops = _as_given(state, work, visits, advice.tour)
        if not stops or validator.objection(state, crane, steps_of(state, stops), lanes=False):
            return []
        stops = _pruned(state, crane, work, stops)
    elif first_cycle(kinds) == len(advice.jobs):
        stops = _packed(state, crane, work, list(visits.values()))
    else:
        return []
    return stops if work.must is None or any(stop.job.kind == work.must for stop in stops) else []


def _stores(state: State, work: Shortlist) -> list[Job]:
    most = len(work.forks) * JOBS_A_FORK
    return [*work.stores, *(job for front in work.stores for job, _ in stores_behind(state, front, most))]


def _may_take(state: State, work: Shortlist, job: Job, slot: int) -> bool:
    room = state.index.rooms[work.aisle]
    fits = slot == job.slot if job.slot is not None else room.is_free_for(slot, work.grades[job.id])
    return fits and bool(reaching(room.aisle, work.forks, slot))


def _as_given(
    state: State, work: Shortlist, visits: dict[str, Visit], tour: Sequence[tuple[str, int]]
) -> list[Stop]:
    aisle = state.site.aisles[work.aisle]
    if (
        sorted(name for name, _ in tour) != sorted([*visits] * 2)
        or len(visits) > len(work.forks) * JOBS_A_FORK
    ):
        return []
    stops, picked = [], set()
    for name, fork in tour:
        job, slot = visits[name]
        if fork not in work.forks or not 0 <= (slot or 0) < len(aisle.slots):
            return []
        stops.append(pick_and_drop(aisle, job, slot, fork)[name in picked])
        picked.add(name)
    return stops


def _packed(
    state: State, crane: Crane, work: Shortlist, visits: list[Visit], stores: list[Job] | None = None
) -> list[Stop]:
    aisle = state.site.aisles[work.aisle]
    if len(work.forks) == 1:  # There is no choice, and the visits are those of one cycle.
        return [stop for visit in visits for stop in pick_and_drop(aisle, *visit, work.forks[0])]
    stores = [job for job, slot in visits if slot is not None] if stores is None else stores
    return pack(aisle, position(state, crane, work.aisle), stands_for(crane), work.forks, stores, visits)


def _pruned(state: State, crane: Crane, work: Shortlist, stops: list[Stop]) -> list[Stop]:
    """Leave out the jobs that are each legal, but not in one tour."""
    while job := _crowded_out(state, crane, stops) or _without_room(state, work, stops):
        picks = [stop.job for stop in stops if stop.picks]
        behind = picks[picks.index(job) :] if job.kind == "store" else [job]
        gone = {each.id for each in behind if each.kind == job.kind and each.station == job.station}
        stops = [stop for stop in stops if stop.job.id not in gone]
    return stops


def _crowded_out(state: State, crane: Crane, stops: list[Stop]) -> Job | None:
    used, loaded, comes_back = set(), 0, False
    for job, place, _, picks in stops:
        loaded += 1 if picks else -1
        if loaded > 1 and not forks.carries_several(crane):
            return job
        if isinstance(place, Station):
            # A pallet that comes back goes ahead of its conveyor's queue, so no store may be picked after it.
            shared = not picks and _comes_back(state, state.pallets[job.id])
            if (comes_back and (picks or shared)) or (place.positions == 1 and (place.name, picks) in used):
                return job
            comes_back |= shared
            used |= {(place.name, picks), (place.name, True)}
    return None


def _comes_back(state: State, pallet: Pallet) -> bool:
    return len(pallet.loads) > 1 or pallet.id in state.joiners


def _without_room(state: State, work: Shortlist, stops: list[Stop]) -> Job | None:
    """The first store whose slot is not free, or is owed to another once the stores before have theirs."""
    room, ledger, emptied = state.index.rooms[work.aisle], state.index.ledger, set()
    picked = set()
    with room.trying() as take:
        for job, place, _, picks in stops:
            if not isinstance(place, Slot):
                continue
            slot, promise = place.index, ledger.promise_to(state.pallets[job.id])
            if picks:
                picked.add(slot)
                emptied |= {slot} if may_refill(room, job) else set()
            elif (back := room.aisle.back_of.item(slot)) in picked and back not in room.reserved:
                return job  # It would wall in the slot that a pallet has just left for a merge.
            elif promise is None:
                if slot != job.slot:
                    return job
            elif (
                room.may_fill(slot, promise)
                if slot in emptied
                else room.is_free_for(slot, room.usable(promise))
            ):
                take(slot, job.id, promise)
            elif job.id not in work.grades or room.usable(promise) or not _may_take(state, work, job, slot):
                return job
            else:  # It cannot be turned away, so it may have the slot that is kept for clearing lanes.
                take(slot, job.id, promise)
    return None


def may_refill(room: Room, job: Job) -> bool:
    """Whether a store may take this retrieval's slot in the same tour."""
    slot = job.slot or 0
    if room.emptying.get(slot) != job.id or slot in room.blocked or slot in room.reserved:
        return False
    front, back = room.aisle.front_of.item(slot), room.aisle.back_of.item(slot)
    if front >= 0:
        return not room.holder(front) and front not in room.blocked
    return back < 0 or (back in room.stored and back not in room.wanted)


def fallback(state: State, crane: Crane, work: Shortlist, advice: CycleAnswer) -> list[Stop]:
    """First come, first served, into the best slot offered or else the closest open one."""
    room, visits = state.index.rooms[work.aisle], list[Visit]()
    for job in work.stores[:1]:
        offered = (slot for slot, _ in advice.offers.get(job.id, ()) if _may_take(state, work, job, slot))
        slot, reached = next(offered, job.slot), forks.within(state, work.aisle, work.forks)
        if slot is None and (closest := room.closest(work.grades[job.id], job.station, reached)):
            slot = closest.index
        visits.append((job, slot))
    stops = _packed(state, crane, work, visits + [(job, None) for job in work.retrievals[:1]])
    for job in work.retrievals[1 : len(work.forks)]:
        stops = _with(state, crane, work, stops, [*_visits(stops), (job, None)]) or stops
    return stops


def _visits(stops: list[Stop]) -> list[Visit]:
    return [(job, None if picks else at.index) for job, at, _, picks in stops if isinstance(at, Slot)]


def _with(
    state: State, crane: Crane, work: Shortlist, stops: list[Stop], visits: list[Visit], *stores: Job
) -> list[Stop]:
    """The tour with more visits, or nothing if they do not all fit."""
    picked = [stop.job for stop in stops if stop.picks and stop.job.kind == "store"]
    more = _packed(state, crane, work, visits, [*picked, *stores])
    return more if more and len(_pruned(state, crane, work, more)) == len(more) else []


def topped_up(state: State, crane: Crane, work: Shortlist, stops: list[Stop]) -> list[Stop]:
    """Give spare forks the work that no policy was shown.

    That is the next most urgent retrievals, and a store for which only a retrieval can make room.
    """
    aisle = state.site.aisles[work.aisle]
    fetched = [stop.job for stop in stops if stop.picks and stop.job.kind == "retrieve"]
    if work.next_up and len(fetched) == len(work.retrievals):
        for tier in work.next_up:
            nearest_first = sorted(tier, key=lambda job: aisle.travel_s(fetched[-1].slot or 0, job.slot or 0))
            for job in nearest_first[: len(work.forks)]:
                stops = _with(state, crane, work, stops, [*_visits(stops), (job, None)]) or stops
    for store in work.slotless:
        visits = _visits(stops)
        for n, (job, slot) in enumerate(visits, 1):
            refilled = [*visits[:n], (store, job.slot), *visits[n:]]
            if slot is None and (more := _with(state, crane, work, stops, refilled, store)):
                stops = more
                break
    return stops


def with_lanes_cleared(
    state: State, crane: Crane, work: Shortlist, stops: list[Stop]
) -> tuple[list[Stop], Job | None]:
    """Let a spare fork hold each load that is in the way, and take out the retrievals that none can clear.

    Gives the first of those too. It gets the next command, with its relocation.
    """
    aisle, closed = state.site.aisles[work.aisle], closed_outputs(state, crane)
    result, blocked, loaded = list[Stop](), list[Job](), set[int]()
    filled: dict[int, bool] = {}
    stand_in: dict[str, Job | None] = {}
    displaced: dict[str, Job] = {}
    for stop in stops:
        job, place, fork, picks = stop
        if job.kind == "store":
            result.append(stop)
            filled |= {place.index: True} if isinstance(place, Slot) else {}
        elif not picks:
            if (own := stand_in[job.id]) is None:
                continue
            result.append(Stop(own, own.station, fork, False))
        else:
            own = wanted = displaced.pop(job.id, job)
            if aisle.front_of.item(wanted.slot or 0) not in filled:
                own = relocation.first_in_lane(state, wanted, closed)
            pallet, stand_in[job.id] = state.pallets[own.id], None
            slot = state.site.slots[pallet.at]
            ahead = aisle.front_of.item(slot.index)
            front = None if ahead in filled else relocation.in_front_of(state, pallet)
            spare = [each for each in work.forks if each not in loaded and each != fork]
            stays = front and all(each.job.id != front.id for each in stops)  # It may be fetched for a merge.
            holders = relocation.holders(state, crane, pallet, spare) if stays else ()
            if own.kind == "store" or filled.get(ahead) or (front and not holders):
                blocked.append(own)
                continue
            pick = Stop(own, slot, fork, True)
            if front:
                digs = [relocation.dig(state, pick, front, holder) for holder in holders]
                last = result[-1] if result else pick
                result += min(digs, key=lambda dig: tour_s(aisle, last.place, last.fork, dig))
            else:
                result.append(pick)
            stand_in[job.id], filled[slot.index] = own, front is not None
            if own is not wanted:
                displaced[own.id] = wanted
        loaded ^= {fork}
    return result, next(iter(blocked), None)


def with_next_positions(state: State, crane: Crane, work: Shortlist, stops: list[Stop]) -> list[Stop]:
    """Let spare forks bring the loads that follow in a group. Each is dropped when its turn has come."""
    last = max((n for n, stop in enumerate(stops) if stop.picks), default=0)
    if stops[last].job.kind != "retrieve" or not forks.carries_several(crane):
        return stops
    aisle, end = (
        state.site.aisles[work.aisle],
        max(n for n, s in enumerate(stops) if isinstance(s.place, Slot)),
    )
    spare = [fork for fork in work.forks if all(stop.fork != fork for stop in stops[end + 1 :])]
    lanes = {(at.column, at.level, at.side) for _, at, _, _ in stops if isinstance(at, Slot)}
    picks = []
    for job in _followers(state, stops[last].job) if end >= last else ():
        slot, able = aisle.slots[job.slot or 0], reaching(aisle, spare, job.slot or 0)
        covered = relocation.in_front_of(state, state.pallets[job.id]) or not relocation.is_in_reach(
            state, job
        )
        if not able or covered or (slot.column, slot.level, slot.side) in lanes:
            break
        picks.append(Stop(job, slot, able[0], True))
        spare.remove(able[0])
    return [*stops[: end + 1], *picks, *stops[end + 1 :]]


def _followers(state: State, leader: Job) -> Iterator[Job]:
    index, gets = state.index, state.gets_on(state.pallets[leader.id])
    if len(gets) != 1 or not gets[0].request.group or _comes_back(state, state.pallets[leader.id]):
        return
    waiting, position = index.in_group[gets[0].request.group], gets[0].request.position or 0
    while task := waiting.get(position := position + 1):
        pallet = index.pallet_of[task.load]
        job = index.job_of(pallet, later=True) if pallet.where is SLOT else None
        plain = not (_comes_back(state, pallet) or state.puts_on(pallet) or state.in_command(pallet))
        if task.destination:
            return  # It gets its allowance on the conveyor only once its leader has set off.
        if not (job and plain and job.station == leader.station and allocation.may_go(state, pallet)):
            return
        yield job


def steps_of(state: State, stops: list[Stop]) -> list[Step]:
    steps = [Step("pick" if picks else "drop", place.name, job.id, fork) for job, place, fork, picks in stops]
    aisle = state.site.aisles[stops[0].place.aisle]
    if aisle.crane.forks > 1:
        for step, joins in zip(steps, together(aisle, stops), strict=True):
            step.together = joins
    return steps
