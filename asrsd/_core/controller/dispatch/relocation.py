"""Moves that no request asked for: clearing a lane, and staging a load while the crane is idle.

Both reserve a slot as a store does, and are followed like any other command, so they survive a
crash at any step. The storage policy proposes, and what it proposes is checked here.
"""

import math
from collections.abc import Callable, Sequence

from asrsd._core.controller.dispatch import forks
from asrsd._core.controller.dispatch.commands import advice_on, ask, send
from asrsd._core.controller.requests import allocation
from asrsd._core.controller.state.orders import NONE, Errand
from asrsd._core.controller.state.records import Crane, Pallet, Retry, Where
from asrsd._core.controller.state.state import State
from asrsd._core.controller.state.transitions import AWAITING_ANSWER, Trigger
from asrsd._core.model.advice import Job
from asrsd._core.model.crane import Step
from asrsd._core.model.forks import Stop, reaching
from asrsd._core.model.site import Slot

STAGING_EVERY_S = 60.0
"""After the policy had nothing to stage. The wait doubles, up to four times this."""
_HOUR_S = 3600.0


def in_front_of(state: State, pallet: Pallet) -> Pallet | None:
    return state.index.places.in_front_of(state.site.slots[pallet.at])


def first_in_lane(state: State, job: Job, closed: set[str]) -> Job:
    """If the load in front is to be fetched or moved as well, it goes first."""
    front = in_front_of(state, state.pallets[job.id])
    own = state.index.job_of(front) if front and allocation.may_go(state, front) else None
    return own if own and (own.kind == "store" or own.station.name not in closed) else job


def reach_test(
    state: State, aisle: str, closed: set[str], using: Sequence[int] = ()
) -> Callable[[Job], bool] | None:
    """Tells whether a fork reaches a job, and its lane is clear or can be cleared. None if all jobs pass."""
    room = state.index.rooms[aisle]
    if not room.aisle.crane.fork_columns and (not room.deep or (room.roomy and not room.obstructions)):
        return None
    crane = state.crane_at[aisle]
    using = using or forks.working(state, crane)
    has_slot: dict[tuple[int, ...], bool] = {}

    def can_reach(job: Job) -> bool:
        pallet = state.pallets[job.id]
        home, front = state.site.slots[pallet.at].index, in_front_of(state, pallet)
        able = reaching(room.aisle, using, home)
        if not able or (job.kind == "store" and not reaching(room.aisle, able, job.slot or 0)):
            return False
        if front is None:
            return not room.is_obstructed(home)
        if (first := first_in_lane(state, job, closed)) is not job:
            return can_reach(first)
        grades = state.index.ledger.grades(front)
        if (key := (grades, *able)) not in has_slot:
            reached = forks.within(state, aisle, able)
            free = room.with_free(grades) if reached is None else room.closest(grades, job.station, reached)
            has_slot[key] = bool(free or room.last_resort(grades, reached))
        return has_slot[key] or len(holders(state, crane, pallet, able)) > 1

    return can_reach


def holders(state: State, crane: Crane, pallet: Pallet, spare: Sequence[int]) -> Sequence[int]:
    """The forks that could hold the load in front of this one, and then put it in this one's slot."""
    room, back = state.index.rooms[pallet.aisle], state.site.slots[pallet.at].index
    front = room.aisle.front_of.item(back)
    usable = not (back in room.blocked or front in room.blocked or back in room.reserved)
    alike = room.grade_bit(back) == room.grade_bit(front) and not state.pallets[room.stored[front]].order.slot
    fits = alike and not room.objection(room.aisle.slots[back], state.pallets[room.stored[front]].loads)
    return reaching(room.aisle, spare, back) if usable and fits and forks.carries_several(crane) else ()


def dig(state: State, pick: Stop, front: Pallet, holder: int) -> list[Stop]:
    """A pick from a back slot, while another fork holds the load that stood in front."""
    job = _as_job(state, front)
    return [Stop(job, state.site.slots[front.at], holder, True), pick, Stop(job, pick.place, holder, False)]


def _as_job(state: State, pallet: Pallet) -> Job:
    station = state.site.aisles[pallet.aisle].inputs[0]
    return Job(pallet.id, "store", pallet.loads[0], station, None, 0, state.header.now)


def is_in_reach(state: State, job: Job) -> bool:
    test = reach_test(state, job.station.aisle, set())
    return test is None or test(job)


def ask_where(state: State, crane: Crane, pallet: Pallet, front: Pallet, using: Sequence[int]) -> None:
    """Ask the storage policy for a slot for the load in front of this one."""
    room, origin = state.index.rooms[pallet.aisle], state.site.slots[front.at]
    grades = room.for_relocation(state.index.ledger.grades(front), origin.index)
    able = reaching(room.aisle, using, origin.index)
    reached = forks.within(state, pallet.aisle, able)
    if grades and (reached is None or room.closest(grades, origin, reached)):
        question = ask(state, crane, "relocation", pallet.aisle, able)
        question.conveyors, question.origin = [[(_as_job(state, front), grades)]], origin.index
        state.choose(crane, pallet)


def fetch(
    state: State, crane: Crane, pallet: Pallet, last: Step, reason: str | None, using: Sequence[int]
) -> bool:
    """Send the command that picks a stored pallet and ends with `last`, clearing its lane first.

    False if the storage policy had to be asked first.
    """
    aisle, slots = state.site.aisles[pallet.aisle], state.site.slots
    ends = [slots[name].index for name in (pallet.at, last.at) if name in slots]
    fork, advice, fallback = reaching(aisle, using, *ends)[0], None, None
    steps = [Step("pick", pallet.at, pallet.id, fork), last]
    last.fork = fork
    if front := in_front_of(state, pallet):
        if spare := holders(state, crane, pallet, [each for each in using if each != fork]):
            slot, holder = slots[pallet.at], spare[0]
        else:
            advice = advice_on(crane, "relocation")
            if advice is None or state.index.chosen.get(crane.name) is not pallet:
                ask_where(state, crane, pallet, front, using)
                if crane.phase in AWAITING_ANSWER:
                    return False
            offered = advice.offers.get(front.id, ()) if advice else ()
            slot = _slot_for(state, front, [slot for slot, _ in offered], reaching(aisle, using, ends[0]))
            fallback = None if offered or advice is None else "the storage policy gave no answer"
            holder = reaching(aisle, using, ends[0], slot.index)[0]
        away = _steps_to(state, front, slot, f"to clear the way for {pallet.id}", holder)
        steps = [away[0], steps[0], away[1], last] if spare else away + steps
        cleared = f"{front.id} stood in front of {pallet.id}, and was moved to {slot.name}"
        reason = f"{reason}; {cleared}" if reason else cleared
    early = [task.request.id for task in state.gets_on(pallet)] if last.do == "move" else None
    send(state, crane, steps, advice, fallback, reason, early)
    return True


def _slot_for(state: State, front: Pallet, offered: list[int], able: Sequence[int]) -> Slot:
    """The first slot offered that is still legal, or else the nearest."""
    room, origin = state.index.rooms[front.aisle], state.site.slots[front.at]
    fits, reached = state.index.ledger.grades(front), forks.within(state, front.aisle, able)
    grades = room.for_relocation(fits, origin.index)
    for slot in offered:
        if room.is_free_for(slot, grades) and reaching(room.aisle, able, slot):
            return room.aisle.slots[slot]
    found = room.closest(grades, origin, reached) or room.closest(fits, origin, reached)
    if (found := found or room.last_resort(fits, reached)) is None:
        raise LookupError(f"the lane of {front.id} was taken to be clearable, but no slot is left")
    return found


def _steps_to(state: State, pallet: Pallet, slot: Slot, why: str, fork: int) -> list[Step]:
    state.note(pallet, f"it is being moved from {pallet.at} to {slot.name}, {why}")
    return [Step("pick", pallet.at, pallet.id, fork), Step("drop", slot.name, pallet.id, fork)]


def make_room(state: State, crane: Crane, aisle: str, using: Sequence[int]) -> bool:
    """Bring a lane's spare slot within reach, where only another fork reaches it. False if no move would.

    A load that both forks reach goes to that slot, and leaves its own for the load that is in the way.
    """
    room, jobs, ledger = state.index.rooms[aisle], state.index.jobs[aisle], state.index.ledger
    in_reach = reach_test(state, aisle, set(), using)
    for job in (job for job in (*jobs.retrievals, *jobs.moves) if in_reach and not in_reach(job)):
        pallet = state.pallets[job.id]
        if (front := in_front_of(state, pallet)) is None:
            continue
        ends = state.site.slots[pallet.at].index, job.slot or 0
        able = reaching(room.aisle, using, ends[0]) if reaching(room.aisle, using, *ends) else ()
        for home, name in sorted(room.stored.items()):
            other, ahead = state.pallets[name], room.aisle.front_of.item(home)
            is_open = not (room.holder(ahead) or {home, ahead} & room.blocked.keys() or home in room.reserved)
            if other is front or other.order.stage is not NONE or not is_open:
                continue
            if not (room.grade_bit(home) & ledger.grades(front) and reaching(room.aisle, able, home)):
                continue
            carriers = reaching(room.aisle, using, home)
            reached = forks.within(state, aisle, carriers)
            if reached is not None and ahead >= 0:
                reached[ahead] = False
            grades, at = ledger.grades(other), room.aisle.slots[home]
            if slot := room.closest(grades, at, reached) or room.last_resort(grades, reached):
                why = f"so that a fork can reach a slot for {front.id}, which stands in front of {pallet.id}"
                steps = _steps_to(state, other, slot, why, reaching(room.aisle, carriers, slot.index)[0])
                send(state, crane, steps, reason=f"{other.id} was moved, {why}")
                return True
    return False


def stage(state: State, crane: Crane) -> bool:
    """Give an idle crane a staging move, or ask for one. False if there is none to be had for now."""
    site, index, now_s = state.site, state.index, state.header.steady_s
    room = index.rooms[crane.aisle]
    has_jobs = any(index.jobs[aisle.name].count for aisle in site.cranes[crane.name])
    if state.header.draining or has_jobs or not room.stored or not room.with_free(-1):
        return False
    if crane.phase in AWAITING_ANSWER:
        return True
    crane.staged_s = [start_s for start_s in crane.staged_s if start_s + _HOUR_S > now_s]
    if len(crane.staged_s) >= site.staging_moves_per_hour:
        state.wake_at(crane.name, crane.staged_s[0] + _HOUR_S if crane.staged_s else math.inf)
        return False
    if advice := advice_on(crane, "staging"):
        for load, slot in advice.jobs[:1]:
            pallet = index.pallet_of.get(load)
            if pallet and slot is not None and _may_stage(state, crane, pallet, slot):
                able = reaching(room.aisle, forks.free(state, crane), site.slots[pallet.at].index, slot)
                if not able:
                    break
                state.edit(pallet, staged=pallet.staged + 1, staged_from=pallet.at)
                crane.staged_s.append(math.ceil(now_s))
                why = ": ".join(filter(None, [f"staged by {advice.storage}", advice.notes.get("staging")]))
                steps = _steps_to(state, pallet, room.aisle.slots[slot], why, able[0])
                send(state, crane, steps, reason=why, purpose=Errand.STAGING)
                return True
        state.advance(crane, Trigger.FORGET)
        tries = min(crane.staging.tries + 1, 2) if crane.staging else 0
        # On whole minutes, so that one timer serves all idle cranes.
        crane.staging = Retry(tries, (round(now_s / STAGING_EVERY_S) + 2**tries) * STAGING_EVERY_S)
    if crane.staging and crane.staging.at_s > now_s:
        state.wake_at(crane.name, crane.staging.at_s)
        return False
    spent = [*index.staged_out[crane.aisle].values(), *(state.pallets[name] for name in state.joiners)]
    question = ask(state, crane, "staging", crane.aisle, forks.free(state, crane))
    question.fixed = frozenset(load.id for pallet in spent for load in pallet.loads)
    return True


def _may_stage(state: State, crane: Crane, pallet: Pallet, slot: int) -> bool:
    if pallet.where is not Where.SLOT or pallet.aisle != crane.aisle or pallet.id in state.joiners:
        return False
    room, home = state.index.rooms[crane.aisle], state.site.slots[pallet.at].index
    if not room.is_free_for(slot, state.index.ledger.grades(pallet)) or room.aisle.back_of[slot] == home:
        return False
    if room.in_front(home) or room.is_obstructed(home) or not room.can_swap(home, slot):
        return False
    returns = room.aisle.slots[slot].name == pallet.staged_from
    return not returns and pallet.staged < state.site.staging_moves_per_load
