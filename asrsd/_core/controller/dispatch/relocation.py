"""Moves that no request asked for: clearing a lane, and staging a load while the crane is idle.

Both reserve a slot as a store does, and are followed like any other command, so they survive a
crash at any step. The storage policy proposes, and what it proposes is checked here.
"""

import math
from collections.abc import Callable

from asrsd._core.controller.dispatch.commands import advice_on, ask, send
from asrsd._core.controller.requests import allocation
from asrsd._core.controller.state.orders import Errand
from asrsd._core.controller.state.records import Crane, Pallet, Retry, Where
from asrsd._core.controller.state.state import State
from asrsd._core.controller.state.transitions import AWAITING_ANSWER, Trigger
from asrsd._core.model.advice import Job
from asrsd._core.model.crane import Step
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


def reach_test(state: State, aisle: str, closed: set[str]) -> Callable[[Job], bool] | None:
    """Tells whether a job's lane is clear, or can be cleared. None if that holds for every job."""
    room = state.index.rooms[aisle]
    if not room.deep or (room.roomy and not room.obstructions):
        return None
    has_slot: dict[int, bool] = {}

    def can_reach(job: Job) -> bool:
        pallet = state.pallets[job.id]
        front = in_front_of(state, pallet)
        if front is None:
            return not room.is_obstructed(state.site.slots[pallet.at].index)
        grades = state.index.ledger.grades(front)
        if grades not in has_slot:
            has_slot[grades] = bool(room.with_free(grades) or room.last_resort(grades))
        return has_slot[grades] or first_in_lane(state, job, closed) is not job

    return can_reach


def is_in_reach(state: State, job: Job) -> bool:
    test = reach_test(state, job.station.aisle, set())
    return test is None or test(job)


def ask_where(state: State, crane: Crane, pallet: Pallet, front: Pallet) -> None:
    """Ask the storage policy for a slot for the load in front of this one."""
    room, origin = state.index.rooms[crane.aisle], state.site.slots[front.at].index
    grades = room.for_relocation(state.index.ledger.grades(front), origin)
    if grades:
        job = Job(front.id, "store", front.loads[0], room.aisle.inputs[0], None, 0, state.header.now)
        question = ask(state, crane, "relocation")
        question.conveyors, question.origin = [[(job, grades)]], origin
        state.choose(crane, pallet)


def fetch(state: State, crane: Crane, pallet: Pallet, last: Step, reason: str | None) -> bool:
    """Send the command that picks a stored pallet and ends with `last`, clearing its lane first.

    False if the storage policy had to be asked first.
    """
    steps, advice, fallback = [], advice_on(crane, "relocation"), None
    if front := in_front_of(state, pallet):
        if advice is None or state.index.chosen.get(crane.name) is not pallet:
            ask_where(state, crane, pallet, front)
            if crane.phase in AWAITING_ANSWER:
                return False
        offered = advice.offers.get(front.id, ()) if advice else ()
        slot = _slot_for(state, front, [slot for slot, _ in offered])
        fallback = None if offered or advice is None else "the storage policy gave no answer"
        steps = _steps_to(state, front, slot, f"to clear the way for {pallet.id}")
        cleared = f"{front.id} stood in front of {pallet.id}, and was moved to {slot.name}"
        reason = f"{reason}; {cleared}" if reason else cleared
    early = [task.request.id for task in state.gets_on(pallet)] if last.do == "move" else None
    steps += [Step("pick", pallet.at, pallet.id), last]
    send(state, crane, steps, advice if front else None, fallback, reason, early)
    return True


def _slot_for(state: State, front: Pallet, offered: list[int]) -> Slot:
    """The first slot offered that is still legal, or else the nearest."""
    room, origin = state.index.rooms[front.aisle], state.site.slots[front.at]
    grades = room.for_relocation(state.index.ledger.grades(front), origin.index)
    for slot in offered:
        if room.is_free_for(slot, grades):
            return room.aisle.slots[slot]
    found = room.closest(grades, origin) or room.last_resort(state.index.ledger.grades(front))
    if found is None:
        raise LookupError(f"the lane of {front.id} was taken to be clearable, but no slot is left")
    return found


def _steps_to(state: State, pallet: Pallet, slot: Slot, why: str) -> list[Step]:
    state.note(pallet, f"it is being moved from {pallet.at} to {slot.name}, {why}")
    return [Step("pick", pallet.at, pallet.id), Step("drop", slot.name, pallet.id)]


def stage(state: State, crane: Crane) -> bool:
    """Give an idle crane a staging move, or ask for one. False if there is none to be had for now."""
    site, index, now_s = state.site, state.index, state.header.steady_s
    room = index.rooms[crane.aisle]
    if state.header.draining or index.jobs[crane.aisle].count or not room.stored or not room.with_free(-1):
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
                state.edit(pallet, staged=pallet.staged + 1, staged_from=pallet.at)
                crane.staged_s.append(math.ceil(now_s))
                why = ": ".join(filter(None, [f"staged by {advice.storage}", advice.notes.get("staging")]))
                steps = _steps_to(state, pallet, room.aisle.slots[slot], why)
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
    ask(state, crane, "staging").fixed = frozenset(load.id for pallet in spent for load in pallet.loads)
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
