"""Choosing each crane's next command.

An idle crane tries these in order, and the first that yields a command or a question ends the round:
empty the fork, clear a conveyor's first pallet, make a move, run the policies' cycle, fetch a load
early for its group, stage a load, go to dwell.
"""

from dataclasses import replace

from asrsd._core.controller.dispatch import fork, precedence, relocation
from asrsd._core.controller.dispatch.commands import advice_on, ask, position, send, supervise
from asrsd._core.controller.dispatch.shortlist import closed_outputs, shortlist, stores_behind
from asrsd._core.controller.reports import outcomes
from asrsd._core.controller.requests import mixing, trading
from asrsd._core.controller.state.jobs import Shortlist
from asrsd._core.controller.state.records import Crane, Cycle
from asrsd._core.controller.state.state import State
from asrsd._core.controller.state.transitions import AWAITING_ANSWER, SLOT, Phase, Trigger
from asrsd._core.model.advice import CycleAnswer, Job, first_cycle
from asrsd._core.model.crane import MAX_COUNTER, Step
from asrsd._core.model.site import Station, nearest

LONG_QUEUE = 64
"""From this many jobs on, advice given ahead is kept: asking again takes longer, and gains less."""

_Legs = list[tuple[Job, int | None]]
"""Jobs in order, each store with its slot."""


def dispatch(state: State, crane: Crane, plan_ahead: bool) -> None:
    index, asked = state.index, state.asked.pop(crane.name, None)
    header = state.header
    if asked and crane.phase is Phase.ADVISED and asked[0] == header.now and asked[1] == header.steady_s:
        _next_cycle(state, crane, asked[2])  # Only the answer has come since, so its list still holds.
        return
    if index.handling[crane.name]:
        _end_handling(state, crane)
    if trading.is_behind(state):
        _give_up_unfit_at_hand(state, crane)
    if crane.cycle:
        supervise(state, crane, crane.cycle)
        if plan_ahead and state.in_service(crane.name):
            _ask_ahead(state, crane, crane.cycle)
    elif state.in_service(crane.name) and crane.report and not crane.report.busy and crane.seq < MAX_COUNTER:
        if pallet := state.index.on_fork.get(crane.name):
            fork.empty_fork(state, crane, pallet)
        elif crane.phase not in AWAITING_ANSWER or crane.purpose == "staging":
            if index.rooms[crane.name].deep:
                _drop_unsound_moves(state, crane)
                _drop_unreachable_merges(state, crane)
            _next_cycle(state, crane, shortlist(state, crane))


def _give_up_unfit_at_hand(state: State, crane: Crane) -> None:
    """What a crane has or is fetching cannot wait for its slice."""
    names = [step.load for step in crane.cycle.command.steps[crane.cycle.done :]] if crane.cycle else []
    for pallet in (state.index.on_fork.get(crane.name), *(state.pallets.get(name or "") for name in names)):
        if pallet:
            trading.give_up_unfit(state, pallet)


def _end_handling(state: State, crane: Crane) -> None:
    """With no scanner to see a pallet come back, it counts as back after `handling_s`."""
    for pallet in sorted(state.index.handling[crane.name].values(), key=lambda pallet: pallet.turn):
        if state.site.stations[pallet.at].scanner:
            continue
        if pallet.handled_s > state.header.steady_s:
            state.wake_at(crane.name, pallet.handled_s)
        else:
            outcomes.handled(state, pallet)


def _ask_ahead(state: State, crane: Crane, cycle: Cycle) -> None:
    """Once the last pick is done, the rack is as the next cycle will find it."""
    picks_left = any(step.do == "pick" for step in cycle.command.steps[cycle.done :])
    outdated = crane.phase is Phase.ADVISED_OUTDATED and _is_worth_asking_again(state, crane)
    if not (crane.phase is Phase.UNPLANNED or outdated) or cycle.repeat or picks_left:
        return
    work = shortlist(state, crane)
    if job := _being_dug_out(crane, work):
        pallet = state.pallets[job.id]
        if front := relocation.in_front_of(state, pallet):
            relocation.ask_where(state, crane, pallet, front)
    elif work.stores or work.retrievals:
        _ask(state, crane, work)


def _is_worth_asking_again(state: State, crane: Crane) -> bool:
    """Whether advice that was given ahead has missed new work, or has been improved on since."""
    advice = advice_on(crane, "cycle")
    if advice is None or advice.busy or state.index.jobs[crane.name].count >= LONG_QUEUE:
        return False
    return crane.phase is Phase.ADVISED_OUTDATED or (crane.phase is Phase.ADVISED_AHEAD and advice.ask_again)


def _being_dug_out(crane: Crane, work: Shortlist) -> Job | None:
    return next((job for job in work.retrievals if job.id == crane.digging), None) if crane.digging else None


def _ask(state: State, crane: Crane, work: Shortlist) -> None:
    question = ask(state, crane, "cycle")
    question.conveyors = [[(job, work.grades[job.id]), *stores_behind(state, job)] for job in work.stores]
    question.retrievals, question.must, crane.digging = work.retrievals, work.must, None


def _next_cycle(state: State, crane: Crane, work: Shortlist) -> None:
    if work.alone:
        _clear_conveyor(state, crane, work.alone)
    elif work.move:
        _serve_alone(state, crane, work, work.move, work.reason or "a move goes alone, in its turn")
    elif not (work.stores or work.retrievals):
        _idle(state, crane)
    elif crane.digging and (job := _being_dug_out(crane, work)):
        _serve_alone(state, crane, work, job, work.reason)
    elif advice := advice_on(crane, "cycle"):
        legs = _legal_legs(state, work, advice)
        spoilt = advice.routing and not legs
        if crane.phase is not Phase.ADVISED and (spoilt or _is_worth_asking_again(state, crane)):
            _ask(state, crane, work)
        else:
            _run(state, crane, work, advice, legs)
    else:
        _ask(state, crane, work)
        if crane.name not in state.wakes_s:  # Making the list again is what would set such a timer again.
            state.asked[crane.name] = state.header.now, state.header.steady_s, work


def _drop_unsound_moves(state: State, crane: Crane) -> None:
    room = state.index.rooms[crane.name]
    for job in list(state.index.jobs[crane.name].moves):
        if job.slot is not None and not room.is_sound_target(job.slot):
            outcomes.lose_target(state, state.pallets[job.id], "is out of reach, or would wall a slot in")


def _drop_unreachable_merges(state: State, crane: Crane) -> None:
    """A part load goes on alone if the lane of the pallet that it was to join cannot be cleared."""
    for conveyor in state.index.jobs[crane.name].conveyors.values() if state.joiners else ():
        for job in conveyor.values[:1]:
            partner = state.pallets.get(state.pallets[job.id].joins or "")
            if partner and partner.where is SLOT:
                fetch = [replace(job, id=partner.id)]
                if not relocation.reachable(state, state.index.rooms[crane.name], fetch, set()):
                    mixing.unpair(state, state.pallets[job.id])


def _clear_conveyor(state: State, crane: Crane, job: Job) -> None:
    pallet = state.pallets[job.id]
    steps = [Step("pick", pallet.at, pallet.id)]
    unread = pallet.doubtful or (pallet.stray and pallet.label is None)
    if unread and crane.can_read_first:
        serves = [task.request.id for task in state.puts_on(pallet)]
        send(state, crane, steps, reason="its label was read before its place was chosen", serves=serves)
    else:
        send(state, crane, [*steps, fork.turn_away(state, crane, pallet, job.station)])


def _serve_alone(state: State, crane: Crane, work: Shortlist, job: Job, reason: str | None) -> None:
    """A move, or a retrieval whose lane must be cleared."""
    first = relocation.first_in_lane(state, job, closed_outputs(state, crane))
    pallet = state.pallets[first.id]
    drop = Step("drop", (pallet.target or "") if first.kind == "store" else first.station.name, pallet.id)
    if relocation.fetch(state, crane, pallet, drop, reason):
        _count_overtake(state, work, [job.id])


def _idle(state: State, crane: Crane) -> None:
    if state.index.jobs[crane.name].later and _fetch_early(state, crane):
        return
    if crane.purpose != "staging" and crane.advice:
        state.advance(crane, Trigger.FORGET)
    if state.site.staging == "off" or not relocation.stage(state, crane):
        _dwell(state, crane)


def _fetch_early(state: State, crane: Crane) -> bool:
    """Wait at the output with the load whose turn comes next, unless other work might need the crane."""
    index, room = state.index, state.index.rooms[crane.name]
    jobs = index.jobs[crane.name]
    if jobs.count > len(jobs.later) or (crane.report and crane.report.whole_moves):
        return False
    pallet = precedence.early_fetch(state, crane.name)
    job = next((job for job in jobs.later if pallet and job.id == pallet.id), None)
    if pallet is None or job is None or not relocation.reachable(state, room, [job], set()):
        return False
    reason = f"it was fetched early, to wait for its turn in group {state.gets_on(pallet)[0].request.group}"
    relocation.fetch(state, crane, pallet, Step("move", job.station.name), reason)
    return True


def _legal_legs(state: State, work: Shortlist, advice: CycleAnswer) -> _Legs:
    """The advised cycle, if it is legal now. Every cycle that a policy proposes passes here."""
    legs: _Legs = []
    kinds = []
    for pallet, slot in advice.jobs:
        for job in work.retrievals if slot is None else work.stores:
            if job.id == pallet and (slot is None or _may_take(state, work, job, slot)):
                legs.append((job, slot))
                kinds.append(job.kind)
                break
        else:
            return []
    return legs if first_cycle(kinds) == len(legs) and (work.must is None or work.must in kinds) else []


def _may_take(state: State, work: Shortlist, job: Job, slot: int) -> bool:
    if job.slot is not None:
        return slot == job.slot
    return state.index.rooms[job.station.aisle].is_free_for(slot, work.grades[job.id])


def _fallback_legs(state: State, work: Shortlist, advice: CycleAnswer) -> _Legs:
    """First come, first served, into the best slot offered or else the closest open one."""
    legs: _Legs = []
    for job in work.stores[:1]:
        offered = (slot for slot, _ in advice.offers.get(job.id, ()) if _may_take(state, work, job, slot))
        slot = next(offered, job.slot)
        if slot is None and (
            closest := state.index.rooms[job.station.aisle].closest(work.grades[job.id], job.station)
        ):
            slot = closest.index
        legs.append((job, slot))
    return legs + [(job, None) for job in work.retrievals[:1]]


def _run(state: State, crane: Crane, work: Shortlist, advice: CycleAnswer, legs: _Legs) -> None:
    fallback = None
    if not legs:
        silence = advice.notes.get("fallback", "the policies gave no answer")
        fallback = "the advice was no longer legal" if advice.routing else silence
    end = state.site.stations.get(advice.end or "") if legs else None
    legs = legs or _fallback_legs(state, work, advice)
    if legs[0][0].kind == "store" and not advice.storage:
        fallback = fallback or "the storage policy gave no answer"
    chosen = [job.id for job, _ in legs]
    blocked = _split_off_blocked(state, crane, legs) if state.index.rooms[crane.name].deep else None
    if blocked and not legs:
        _serve_alone(state, crane, work, blocked, work.reason)
        return
    steps = _reserve(state, legs)
    if end and not blocked and end.aisle == crane.name and end.name != steps[-1].at:
        steps.append(Step("move", end.name))
    _count_overtake(state, work, chosen)
    send(state, crane, steps, advice, fallback, work.reason)
    crane.digging = blocked.id if blocked else None


def _split_off_blocked(state: State, crane: Crane, legs: _Legs) -> Job | None:
    """Take out a retrieval whose lane must be cleared. It gets the next command, with the relocation."""
    if legs[-1][0].kind != "retrieve":
        return None
    job = relocation.first_in_lane(state, legs.pop()[0], closed_outputs(state, crane))
    covered = bool(legs) and state.site.aisles[crane.name].back_of[legs[0][1]] == job.slot
    if covered or job.kind == "store" or relocation.in_front_of(state, state.pallets[job.id]):
        return job
    legs.append((job, None))
    return None


def _reserve(state: State, legs: _Legs) -> list[Step]:
    steps = []
    for job, slot in legs:
        pallet = state.pallets[job.id]
        if slot is None:
            pallet.bound = to = job.station.name
            state.unsaved.add(("pallets", pallet.id))  # In a slot, its footprint does not depend on this.
        else:
            pallet.target = to = state.site.aisles[pallet.aisle].slots[slot].name
            state.changed(pallet)
        steps += [Step("pick", pallet.at, pallet.id), Step("drop", to, pallet.id)]
    return steps


def _count_overtake(state: State, work: Shortlist, served: list[str]) -> None:
    if work.oldest and work.oldest not in served:
        state.pallets[work.oldest].overtaken += 1
        state.unsaved.add(("pallets", work.oldest))


def _dwell(state: State, crane: Crane) -> None:
    aisle = state.site.aisles[crane.name]
    if aisle.crane.dwell != "stay":
        stations: tuple[Station, ...] = aisle.inputs if aisle.crane.dwell == "input" else aisle.outputs
        at = position(state, crane)
        station, parked = nearest(aisle, stations, at), any(each.name == crane.parked for each in stations)
        if (station.column, station.level) != (at.column, at.level) and not parked:
            retry = crane.staging
            send(state, crane, [Step("move", station.name)])
            crane.staging = retry
