"""Choosing each crane's next command.

An idle crane tries these in order, and the first that yields a command or a question ends the round:
empty the forks, clear a conveyor's first pallet, make a move, run the policies' tour, fetch a load
early for its group, stage a load, go to dwell.
"""

from collections.abc import Sequence
from dataclasses import replace

from asrsd._core.controller.dispatch import carried, forks, precedence, relocation, tours
from asrsd._core.controller.dispatch.commands import advice_on, ask, position, send, supervise
from asrsd._core.controller.dispatch.shortlist import (
    MAX_STORES_AHEAD,
    closed_outputs,
    is_full_of_input,
    needs_slot,
    shortlist,
    stores_behind,
    usable_grades,
)
from asrsd._core.controller.reports import outcomes
from asrsd._core.controller.requests import mixing, trading
from asrsd._core.controller.state.jobs import Shortlist
from asrsd._core.controller.state.records import Crane, Cycle
from asrsd._core.controller.state.state import State
from asrsd._core.controller.state.transitions import AWAITING_ANSWER, SLOT, Phase, Trigger
from asrsd._core.model.advice import CycleAnswer, Job
from asrsd._core.model.crane import MAX_COUNTER, Step
from asrsd._core.model.forks import Stop
from asrsd._core.model.site import Station, nearest

LONG_QUEUE = 64
"""From this many jobs on, advice given ahead is kept: asking again takes longer, and gains less."""

STORES_A_TOUR = 16
"""How many of a conveyor's stores the policies see, if the crane has several forks."""
REFILLS = 64


def dispatch(state: State, crane: Crane, plan_ahead: bool) -> None:
    index, asked = state.index, state.asked.pop(crane.name, None)
    header = state.header
    if asked and crane.phase is Phase.ADVISED and asked[0] == header.now and asked[1] == header.steady_s:
        _next_cycle(state, crane, asked[2])  # Only the answer has come since, so its list still holds.
        return
    for aisle in state.site.cranes[crane.name]:
        if index.handling[aisle.name]:
            _end_handling(state, crane, aisle.name)
    if trading.is_behind(state):
        _give_up_unfit_at_hand(state, crane)
    if crane.cycle:
        supervise(state, crane, crane.cycle)
        if plan_ahead and state.in_service(crane):
            _ask_ahead(state, crane, crane.cycle)
    elif state.in_service(crane) and crane.report and not crane.report.busy:
        _find_work(state, crane)


def _find_work(state: State, crane: Crane) -> None:
    if crane.seq >= MAX_COUNTER:
        return
    on_forks = state.forks_of(crane)
    loads = [on_forks[fork] for fork in forks.working(state, crane) if fork in on_forks] if on_forks else None
    if loads:
        carried.empty_forks(state, crane, loads)
    using = forks.free(state, crane) if on_forks else forks.working(state, crane)
    if crane.cycle or not using or (loads and not forks.carries_several(crane)):
        return
    if crane.phase not in AWAITING_ANSWER or crane.purpose == "staging":
        aisles = state.site.cranes[crane.name]
        for aisle in aisles:
            if state.joiners:
                _give_up_futile_merges(state, crane, aisle.name)
            if state.index.rooms[aisle.name].deep:
                _give_up_unsound_slots(state, aisle.name)
        work = shortlist(state, crane, using)
        for aisle in () if loads else aisles:
            while not work and _recall_slot(state, aisle.name):
                work = shortlist(state, crane, using)
        if not loads or work:
            _next_cycle(state, crane, work)


def _give_up_unfit_at_hand(state: State, crane: Crane) -> None:
    """What a crane has or is fetching cannot wait for its slice."""
    names = [step.load for step in crane.cycle.command.steps[crane.cycle.done :]] if crane.cycle else []
    for pallet in (*state.forks_of(crane).values(), *(state.pallets[name] for name in names if name)):
        trading.give_up_unfit(state, pallet)


def _end_handling(state: State, crane: Crane, aisle: str) -> None:
    """With no scanner to see a pallet come back, it counts as back after `handling_s`."""
    for pallet in sorted(state.index.handling[aisle].values(), key=lambda pallet: pallet.turn):
        if state.site.stations[pallet.at].scanner or state.is_in_doubt(pallet):
            continue
        if pallet.order.ready_s > state.header.steady_s:
            state.wake_at(crane.name, pallet.order.ready_s)
        else:
            outcomes.handled(state, pallet)


def _ask_ahead(state: State, crane: Crane, cycle: Cycle) -> None:
    """Once the last pick is done, the rack is as the next cycle will find it."""
    picks_left = any(step.do == "pick" for step in cycle.command.steps[cycle.done :])
    outdated = crane.phase is Phase.ADVISED_OUTDATED and _is_worth_asking_again(state, crane)
    if not (crane.phase is Phase.UNPLANNED or outdated) or cycle.repeat or picks_left:
        return
    work = shortlist(state, crane, forks.free(state, crane))
    if job := _being_dug_out(state, crane, work):
        pallet = state.pallets[job.id]
        if front := relocation.in_front_of(state, pallet):
            relocation.ask_where(state, crane, pallet, front, work.forks)
    elif work.stores or work.retrievals:
        _ask(state, crane, work)


def _is_worth_asking_again(state: State, crane: Crane) -> bool:
    """Whether advice that was given ahead has missed new work, or has been improved on since."""
    advice = advice_on(crane, "cycle")
    if advice is None or advice.busy or state.index.jobs[crane.aisle].count >= LONG_QUEUE:
        return False
    return crane.phase is Phase.ADVISED_OUTDATED or (crane.phase is Phase.ADVISED_AHEAD and advice.ask_again)


def _being_dug_out(state: State, crane: Crane, work: Shortlist) -> Job | None:
    chosen = state.index.chosen.get(crane.name)
    return next((job for job in work.retrievals if job.id == chosen.id), None) if chosen else None


def _ask(state: State, crane: Crane, work: Shortlist) -> None:
    question, several = ask(state, crane, "cycle", work.aisle, work.forks), len(work.forks) > 1
    most = STORES_A_TOUR if several else MAX_STORES_AHEAD
    question.conveyors = [
        [(job, work.grades[job.id]), *stores_behind(state, job, most)] for job in work.stores
    ]
    if several and work.stores:
        room, first = state.index.rooms[work.aisle], work.retrievals[:REFILLS]
        question.refills = [job.slot or 0 for job in first if tours.may_refill(room, job)]
    question.retrievals, question.must = work.retrievals, work.must
    if state.index.chosen:
        state.choose(crane, None)


def _next_cycle(state: State, crane: Crane, work: Shortlist) -> None:
    if work.alone:
        _clear_conveyor(state, crane, work.alone, work.forks)
    elif work.move:
        _serve_alone(state, crane, work, work.move, work.reason or "a move goes alone, in its turn")
    elif not (work.stores or work.retrievals):
        _idle(state, crane, work.forks)
    elif job := _being_dug_out(state, crane, work):
        _serve_alone(state, crane, work, job, work.reason)
    elif advice := advice_on(crane, "cycle"):
        stops = tours.advised(state, crane, work, advice)
        spoilt = advice.routing and not stops
        if crane.phase is not Phase.ADVISED and (spoilt or _is_worth_asking_again(state, crane)):
            _ask(state, crane, work)
        else:
            _run(state, crane, work, advice, stops)
    else:
        _ask(state, crane, work)
        if crane.name not in state.wakes_s:  # Making the list again is what would set such a timer again.
            state.asked[crane.name] = state.header.now, state.header.steady_s, work


def _give_up_unsound_slots(state: State, aisle: str) -> None:
    """A slot that a request named has gone out of reach, or would wall an empty one in."""
    room, jobs = state.index.rooms[aisle], state.index.jobs[aisle]
    for job in [*jobs.moves, *(job for conveyor in jobs.conveyors.values() for job in conveyor.values[:1])]:
        if job.slot is not None and not room.is_sound_target(job.slot):
            outcomes.lose_target(state, state.pallets[job.id], "is out of reach, or would wall a slot in")


def _give_up_futile_merges(state: State, crane: Crane, aisle: str) -> None:
    """A part load goes on alone if its partner cannot be reached, or could not be set down beside it."""
    for conveyor in state.index.jobs[aisle].conveyors.values():
        for job in conveyor.values[:1]:
            joiner = state.pallets[job.id]
            partner = state.pallets.get(joiner.order.partner or "")
            station = partner and mixing.merge_station(state, joiner)
            if partner and partner.where is SLOT and station:
                in_its_way = station.name == joiner.at and is_full_of_input(state, crane, station)
                if not in_its_way and relocation.is_in_reach(state, replace(job, id=partner.id)):
                    continue
            elif partner is None or station:
                continue
            mixing.unpair(state, joiner)


def _recall_slot(state: State, aisle: str) -> bool:
    """The crane has nothing that it can do. Take back a lent slot, if its work waits for one."""
    index = state.index
    if not index.rooms[aisle].reserved:
        return False
    jobs = index.jobs[aisle]
    firsts = (index.places.first_at(station) for station in jobs.conveyors)
    needy = [
        p for p in firsts if p and needs_slot(p) and not p.order.doubtful and not usable_grades(state, p)
    ]
    walled_in = (job for job in (*jobs.retrievals, *jobs.moves) if not relocation.is_in_reach(state, job))
    needy += filter(None, (relocation.in_front_of(state, state.pallets[job.id]) for job in walled_in))
    return bool(needy) and outcomes.recall_slot(state, needy)


def _clear_conveyor(state: State, crane: Crane, job: Job, using: Sequence[int]) -> None:
    pallet = state.pallets[job.id]
    unread = pallet.order.doubtful or (pallet.stray and pallet.label is None)
    waiting = [fork for fork in using if carried.may_wait(state, crane, pallet, fork)]
    # A label is read before the slot is chosen, so the fork that reaches the most slots is the best.
    reach = state.site.aisles[pallet.aisle].reach
    fork = max(waiting or using, key=lambda fork: reach[fork - 1].sum())
    steps, serves = [Step("pick", pallet.at, pallet.id, fork)], [t.request.id for t in state.puts_on(pallet)]
    if unread and crane.can_read_first:
        send(state, crane, steps, reason="its label was read before its place was chosen", serves=serves)
    elif waiting:
        send(
            state, crane, steps, reason="it waited on a fork, while a slot was emptied for it", serves=serves
        )
    else:
        send(state, crane, [*steps, carried.turn_away(state, crane, pallet, job.station, fork)])


def _serve_alone(state: State, crane: Crane, work: Shortlist, job: Job, reason: str | None) -> None:
    """A move, or a retrieval whose lane must be cleared."""
    first = relocation.first_in_lane(state, job, closed_outputs(state, crane))
    pallet = state.pallets[first.id]
    drop = Step("drop", (pallet.order.slot or "") if first.kind == "store" else first.station.name, pallet.id)
    if relocation.fetch(state, crane, pallet, drop, reason, work.forks):
        _count_overtake(state, work, [job.id])


def _idle(state: State, crane: Crane, using: Sequence[int]) -> None:
    for aisle in state.site.cranes[crane.name]:
        has_lanes = aisle.crane.fork_columns and state.index.rooms[aisle.name].deep
        if has_lanes and relocation.make_room(state, crane, aisle.name, using):
            return
        if state.index.jobs[aisle.name].later.values and _fetch_early(state, crane, aisle.name, using):
            return
    if crane.purpose != "staging" and crane.advice:
        state.advance(crane, Trigger.FORGET)
    if state.site.staging == "off" or not relocation.stage(state, crane):
        _dwell(state, crane)


def _fetch_early(state: State, crane: Crane, aisle: str, using: Sequence[int]) -> bool:
    """Wait at the output with the load whose turn comes next, unless other work might need the crane."""
    queues = (state.index.jobs[each.name] for each in state.site.cranes[crane.name])
    if any(jobs.count > len(jobs.later) for jobs in queues) or (crane.report and crane.report.whole_moves):
        return False
    pallet = precedence.early_fetch(state, aisle)
    job = state.index.job_of(pallet, later=True) if pallet else None
    if pallet is None or job is None or not relocation.is_in_reach(state, job):
        return False
    reason = f"it was fetched early, to wait for its turn in group {state.gets_on(pallet)[0].request.group}"
    relocation.fetch(state, crane, pallet, Step("move", job.station.name), reason, using)
    return True


def _run(state: State, crane: Crane, work: Shortlist, advice: CycleAnswer, stops: list[Stop]) -> None:
    fallback, blocked = None, None
    if not stops:
        silence = advice.notes.get("fallback", "the policies gave no answer")
        fallback = "the advice was no longer legal" if advice.routing else silence
    end = state.site.stations.get(advice.end or "") if stops else None
    # A policy that plans for one fork gets the cycle that it asked for, and no more.
    fills_forks = len(work.forks) > 1 and (advice.tour or not stops)
    stops = stops or tours.fallback(state, crane, work, advice)
    if not advice.storage and any(stop.job.kind == "store" for stop in stops):
        fallback = fallback or "the storage policy gave no answer"
    if fills_forks:
        stops = tours.topped_up(state, crane, work, stops)
    chosen = [stop.job.id for stop in stops if stop.picks]
    if state.index.rooms[work.aisle].deep:
        stops, blocked = tours.with_lanes_cleared(state, crane, work, stops)
    if blocked and not stops:
        _serve_alone(state, crane, work, blocked, work.reason)
        return
    if fills_forks and state.index.in_group and not blocked:
        stops = tours.with_next_positions(state, crane, work, stops)
    steps = tours.steps_of(state, stops)
    if end and not blocked and end.aisle == work.aisle and end.name != steps[-1].at:
        steps.append(Step("move", end.name))
    _count_overtake(state, work, chosen)
    send(state, crane, steps, advice, fallback, work.reason)
    if blocked and not state.in_command(state.pallets[blocked.id]):
        state.choose(crane, state.pallets[blocked.id])


def _count_overtake(state: State, work: Shortlist, served: list[str]) -> None:
    if work.oldest and work.oldest not in served:
        state.overtake(state.pallets[work.oldest])


def _dwell(state: State, crane: Crane) -> None:
    aisle = state.site.aisles[crane.aisle]
    if aisle.crane.dwell != "stay":
        stations: tuple[Station, ...] = aisle.inputs if aisle.crane.dwell == "input" else aisle.outputs
        at = position(state, crane, crane.aisle)
        station, parked = nearest(aisle, stations, at), any(each.name == crane.parked for each in stations)
        if (station.column, station.level) != (at.column, at.level) and not parked:
            retry = crane.staging
            send(state, crane, [Step("move", station.name)])
            crane.staging = retry
