"""Choosing each crane's next command, and seeing that it arrives.

An idle crane goes through these phases, and the first that yields a command ends the round:
empty the fork, turn away a load with no slot, make a move, run the policies' cycle, go to dwell.
"""

from asrsd._core.controller import mixing, outcomes
from asrsd._core.controller.effects import Decision
from asrsd._core.controller.records import Crane, Cycle, Pallet, Retry
from asrsd._core.controller.shortlist import Shortlist, closed_outputs, shortlist, stores_behind
from asrsd._core.controller.state import State
from asrsd._core.model.advice import CycleAnswer, CycleQuestion, Job
from asrsd._core.model.alarms import AlarmCode
from asrsd._core.model.crane import MAX_COUNTER, Command, Step
from asrsd._core.model.site import Place, Station, nearest, within_reach

LONG_QUEUE = 8
"""From this many jobs on, advice given ahead is kept even if more work came: asking again is too slow."""
PALLET_LATE_S = 600.0

_Legs = list[tuple[Job, int | None]]


def back_off(state: State, last: Retry | None, first_s: float) -> Retry:
    tries = last.tries + 1 if last else 0
    return Retry(tries, state.header.steady_s + first_s * 2 ** min(tries, 4))


def dispatch(state: State, crane: Crane, plan_ahead: bool) -> None:
    state.wakes_s.pop(crane.name, None)
    if state.index.handling:
        _end_handling(state, crane)
    if crane.cycle:
        _supervise(state, crane, crane.cycle)
        if plan_ahead and state.in_service(crane.name):
            _ask_ahead(state, crane, crane.cycle)
    elif state.in_service(crane.name) and crane.report and not crane.report.busy and crane.seq < MAX_COUNTER:
        if pallet := state.index.on_fork.get(crane.name):
            _empty_fork(state, crane, pallet)
        elif not crane.asked:
            _next_cycle(state, crane)


def _position(state: State, crane: Crane) -> Place:
    aisle = state.site.aisles[crane.name]
    return within_reach(aisle, crane.report.column, crane.report.level) if crane.report else aisle.stations[0]


def advise(state: State, answer: CycleAnswer) -> None:
    crane = state.cranes.get(answer.crane)
    if crane and crane.asked and answer.number == crane.question:
        crane.asked, crane.advice = False, answer
        state.stirred.add(crane.name)


def _end_handling(state: State, crane: Crane) -> None:
    out = [pallet for pallet in state.index.handling.values() if pallet.aisle == crane.name]
    for pallet in sorted(out, key=lambda pallet: pallet.turn):
        scanner = state.site.stations[pallet.at].scanner
        if (due_s := pallet.handled_s + scanner * PALLET_LATE_S) > state.header.steady_s:
            state.wake_at(crane, due_s)
        elif scanner:
            message = f"pallet {pallet.id} has not come back to {pallet.at}"
            state.raise_alarm(AlarmCode.PALLET_NOT_BACK, pallet.id, message)
        else:
            outcomes.handled(state, pallet)


def _supervise(state: State, crane: Crane, cycle: Cycle) -> None:
    """Repeat a command until the crane shows it, and say so when it takes too long."""
    if not crane.online or not crane.report or crane.report.mode != "automatic":
        return
    now_s, timeouts, command = state.header.steady_s, state.site.timeouts, cycle.command
    if cycle.repeat:
        if cycle.repeat.at_s <= now_s:
            state.out.commands.append(
                Command(crane.name, command.boot, command.seq, ()) if cycle.withdrawn else command
            )
            cycle.repeat = back_off(state, cycle.repeat, timeouts.command_repeat_s)
        state.wake_at(crane, cycle.repeat.at_s)
    late_s = cycle.progress_s + (timeouts.command_alarm_s if cycle.repeat else timeouts.step_alarm_s)
    if now_s < late_s:
        state.wake_at(crane, late_s)
    elif cycle.repeat:
        state.raise_alarm(
            AlarmCode.COMMAND_UNANSWERED, crane.name, f"{crane.name} has not taken command {command.seq}"
        )
    else:
        message = (
            f"{crane.name} has finished no step of command {command.seq} for {timeouts.step_alarm_s:g} s"
        )
        state.raise_alarm(AlarmCode.CRANE_STALLED, crane.name, message)


def _ask_ahead(state: State, crane: Crane, cycle: Cycle) -> None:
    """Once the last pick is done, the rack is as the next cycle will find it."""
    steps = cycle.command.steps
    if crane.asked or crane.advice or cycle.repeat or any(step.do == "pick" for step in steps[cycle.done :]):
        return
    work = shortlist(state, crane)
    if work.stores or work.retrievals:
        _ask(state, crane, work, state.site.place(steps[-1].at))


def _ask(state: State, crane: Crane, work: Shortlist, at: Place) -> None:
    crane.question += 1
    crane.asked, crane.advice, crane.early, crane.outdated = True, None, crane.cycle is not None, False
    conveyors = [[(job, work.grades[job.id]), *stores_behind(state, job)] for job in work.stores]
    number, now = crane.question, state.header.now
    question = CycleQuestion(number, now, crane.name, at, conveyors, work.retrievals, work.must, crane.early)
    state.out.questions.append(question)


def _next_cycle(state: State, crane: Crane) -> None:
    work = shortlist(state, crane)
    advice, crane.advice = crane.advice, None
    if work.homeless:
        pallet = state.pallets[work.homeless.id]
        _send(
            state,
            crane,
            [Step("pick", pallet.at, pallet.id), _turn_away(state, crane, pallet, work.homeless.station)],
        )
    elif work.move:
        pallet = state.pallets[work.move.id]
        _count_overtakes(crane, work, [pallet.id])
        steps = [Step("pick", pallet.at, pallet.id), Step("drop", pallet.target or "", pallet.id)]
        _send(state, crane, steps, reason=work.reason or "a move goes alone, in its turn")
    elif not work:
        if crane.full and not state.index.jobs[crane.name].retrievals:
            _forget_full(state, crane)
        _dwell(state, crane)
    elif advice is None:
        _ask(state, crane, work, _position(state, crane))
    else:
        legs = _advised_legs(state, work, advice)
        short = len(work.stores) + len(work.retrievals) < LONG_QUEUE
        if crane.early and ((advice.routing and not legs) or (crane.outdated and short)):
            _ask(state, crane, work, _position(state, crane))
        else:
            _run(state, crane, work, advice, legs)


def _forget_full(state: State, crane: Crane) -> None:
    """Nothing waits for the stations where a drop failed, so no drop will show when they are clear."""
    closed = closed_outputs(state, crane)
    for station in [station for station in crane.full if station not in closed]:
        del crane.full[station]
        state.clear_alarm(AlarmCode.STATION_FULL, station)


def _advised_legs(state: State, work: Shortlist, advice: CycleAnswer) -> _Legs:
    """The advised cycle, if it is legal now."""
    legs: _Legs = []
    for pallet, slot in advice.jobs:
        jobs = work.retrievals if slot is None else work.stores
        job = next((job for job in jobs if job.id == pallet), None)
        if job is None or (slot is not None and not _may_take(state, work, job, slot)):
            return []
        legs.append((job, slot))
    kinds = [job.kind for job, _ in legs]
    is_cycle = kinds in (["store"], ["retrieve"], ["store", "retrieve"])
    return legs if is_cycle and (work.must is None or work.must in kinds) else []


def _may_take(state: State, work: Shortlist, job: Job, slot: int) -> bool:
    room = state.index.rooms[job.station.aisle]
    if job.slot is not None:
        return slot == job.slot
    return 0 <= slot < len(room.free) and bool(room.free[slot] and room.grade_bit(slot) & work.grades[job.id])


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
    aisle = state.site.aisles[crane.name]
    fallback = None
    if not legs:
        silence = advice.notes.get("fallback", "the policies gave no answer")
        fallback = "the advice was no longer legal" if advice.routing else silence
    end = state.site.stations.get(advice.end or "") if legs else None
    legs = legs or _fallback_legs(state, work, advice)
    if legs[0][0].kind == "store" and not advice.storage:
        fallback = fallback or "the storage policy gave no answer"
    steps = []
    for job, slot in legs:
        pallet = state.pallets[job.id]
        if slot is None:
            pallet.bound = job.station.name
            state.unsaved.add(("pallets", pallet.id))  # In a slot, its footprint does not depend on this.
        else:
            pallet.target = aisle.slots[slot].name
            state.changed(pallet)
        steps += [
            Step("pick", pallet.at, pallet.id),
            Step("drop", pallet.bound or pallet.target or "", pallet.id),
        ]
    if end and end.aisle == crane.name and end.name != steps[-1].at:
        steps.append(Step("move", end.name))
    _count_overtakes(crane, work, [job.id for job, _ in legs])
    _send(state, crane, steps, advice, fallback, work.reason)


def _count_overtakes(crane: Crane, work: Shortlist, served: list[str]) -> None:
    if work.oldest in served:
        crane.oldest, crane.overtakes = None, 0
    else:
        crane.oldest, crane.overtakes = work.oldest, crane.overtakes + 1 if crane.oldest == work.oldest else 1


def _empty_fork(state: State, crane: Crane, pallet: Pallet) -> None:
    """Carry on from where an earlier command stopped."""
    closed, at = closed_outputs(state, crane), _position(state, crane)
    if pallet.bound and pallet.bound not in closed:
        _send(state, crane, [Step("drop", pallet.bound, pallet.id)], reason="the load was still on the fork")
        return
    if pallet.bound and (crane.put_back_s > state.header.steady_s or not shortlist(state, crane)):
        if crane.put_back_s > state.header.steady_s:
            state.wake_at(crane, crane.put_back_s)
        return
    slot = pallet.target or _slot_for_fork(state, pallet, at)
    if slot:
        reason = (
            f"{pallet.bound} was full, and other work waited"
            if pallet.bound
            else "the load was still on the fork"
        )
        pallet.target, pallet.bound = slot, None
        state.changed(pallet)
        _send(state, crane, [Step("drop", slot, pallet.id)], reason=reason)
    elif not pallet.bound:
        _no_slot_for_fork(state, crane, pallet, at, closed)


def _slot_for_fork(state: State, pallet: Pallet, at: Place) -> str | None:
    room, grades = state.index.rooms[pallet.aisle], state.index.grades(pallet)
    origin = state.site.slots.get(pallet.at)
    if origin and room.free[origin.index] and room.grade_bit(origin.index) & grades:
        return origin.name
    # A full fork stops the whole aisle, so it may take a slot that was promised to another load.
    usable = room.usable(grades) if state.index.promise_to(pallet) is not None else 0
    slot = room.closest(usable or grades, at)
    return slot.name if slot else None


def _no_slot_for_fork(state: State, crane: Crane, pallet: Pallet, at: Place, closed: set[str]) -> None:
    gets = state.gets_on(pallet)
    if outcomes.is_new(state, pallet):
        if any(station.name not in closed for station in state.site.aisles[crane.name].outputs):
            _send(state, crane, [_turn_away(state, crane, pallet, at)])
    elif len(gets) == len(pallet.loads) == 1 and not state.puts_on(pallet):
        if gets[0].station not in closed:
            pallet.bound = gets[0].station
            state.changed(pallet)
            _send(
                state,
                crane,
                [Step("drop", pallet.bound or "", pallet.id)],
                reason="the load was still on the fork",
            )
    else:
        state.raise_alarm(
            AlarmCode.FORK_STUCK, crane.name, f"no slot can take {pallet.id}, which is on the fork"
        )


def _turn_away(state: State, crane: Crane, pallet: Pallet, near: Place) -> Step:
    aisle, closed = state.site.aisles[crane.name], closed_outputs(state, crane)
    station = nearest(aisle, [station for station in aisle.outputs if station.name not in closed], near)
    pallet.bound = station.name
    state.changed(pallet)
    message = f"no slot is left for load {pallet.id} in aisle {crane.name}; it goes to {station.name}"
    state.raise_alarm(AlarmCode.NO_SLOT, pallet.id, message)
    return Step("drop", station.name, pallet.id)


def _dwell(state: State, crane: Crane) -> None:
    aisle = state.site.aisles[crane.name]
    if aisle.crane.dwell != "stay":
        stations: tuple[Station, ...] = aisle.inputs if aisle.crane.dwell == "input" else aisle.outputs
        at = _position(state, crane)
        station, parked = nearest(aisle, stations, at), any(each.name == crane.parked for each in stations)
        if (station.column, station.level) != (at.column, at.level) and not parked:
            _send(state, crane, [Step("move", station.name)])


def _send(
    state: State,
    crane: Crane,
    steps: list[Step],
    advice: CycleAnswer | None = None,
    fallback: str | None = None,
    reason: str | None = None,
) -> None:
    crane.seq += 1
    crane.asked, crane.advice, crane.parked = False, None, None
    command = Command(crane.name, crane.report.boot if crane.report else 0, crane.seq, tuple(steps))
    repeat = back_off(state, None, state.site.timeouts.command_repeat_s)
    crane.cycle = Cycle(command, state.header.steady_s, repeat)
    state.wake_at(crane, repeat.at_s)
    state.clear_alarm(AlarmCode.FORK_STUCK, crane.name)
    served = [request for step in steps if step.do == "drop" for request in _start(state, step)]
    state.out.commands.append(command)
    state.out.decisions.append(Decision(command, served, advice, fallback, reason))


def _start(state: State, drop: Step) -> list[str]:
    """Mark as started the requests that this drop serves, and give their ids."""
    pallet = state.pallets[drop.load or ""]
    tasks = state.puts_on(pallet)
    if pallet.bound and not tasks:
        tasks = [task for task in state.gets_on(pallet) if task.station == drop.at]
        if joiner := mixing.due_joiner(state, pallet, drop.at):
            tasks += state.puts_on(joiner)
    for task in tasks:
        state.start_task(task, state.index.pallet_of[task.load])
    return [task.request.id for task in tasks]
