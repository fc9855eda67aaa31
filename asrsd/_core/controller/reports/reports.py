"""Reconciling a crane's state with the record.

A state is believed as far as it agrees with the command in flight. Where it does not, the crane is
held, and the pallets of that command stay reserved until an operator says where they are.
"""

import math
from dataclasses import replace
from itertools import takewhile

from asrsd._core.controller.dispatch import forks
from asrsd._core.controller.dispatch.commands import back_off
from asrsd._core.controller.inputs import Heard, Silent
from asrsd._core.controller.reports import identity, outcomes, surprises
from asrsd._core.controller.reports.doubts import distrust, fork_agrees, fork_message, hold, why_unreadable
from asrsd._core.controller.state.records import Crane, Cycle, Retry
from asrsd._core.controller.state.state import State
from asrsd._core.controller.state.transitions import FORK, STATION, Trigger
from asrsd._core.model.alarms import AlarmCode
from asrsd._core.model.crane import ERRORS, STEP_ERRORS, CraneState, Step
from asrsd._core.model.site import Slot

BOOTS_REMEMBERED = 64


def silent(state: State, silence: Silent) -> None:
    crane = state.crane(silence.crane)
    crane.online, crane.silent = False, True


def heard(state: State, message: Heard) -> None:
    crane, report = state.crane(message.crane), message.state
    here = report.aisle if report.aisle and state.site.crane_of.get(report.aisle) == crane.name else None
    if report.full:
        prefix = here or crane.aisle
        names = (name if name in state.site.stations else f"{prefix}-{name}" for name in report.full)
        own = [station.name for aisle in state.site.cranes[crane.name] for station in aisle.stations]
        report = replace(report, full=tuple(name for name in names if name in own))
    last, crane.report = crane.report, report
    if last and last.boot != report.boot:
        _rebooted(state, crane, last.boot, report.boot)
    _note_condition(state, crane, last, report)
    if last and last.boot != report.boot:
        last = None
    if (report.forks or crane.out_forks) and forks.failed(crane).keys() ^ crane.out_forks:
        forks.update(state, crane)
    may_differ = report.forks is not None or report.aisle or state.site.aisles[crane.aisle].crane.forks > 1
    if may_differ and (why := why_unreadable(state, crane)):
        crane.seq = max(crane.seq, report.seq)
        hold(state, crane, AlarmCode.CRANE_ERROR, why)
    elif report.seq > crane.seq:
        message_text = (
            f"{crane.name} has run command {report.seq}, but the last in the journal is {crane.seq}"
        )
        crane.seq = report.seq
        hold(state, crane, AlarmCode.JOURNAL_BEHIND, message_text)
    elif last and report.seq < last.seq:
        hold(
            state,
            crane,
            AlarmCode.CRANE_ERROR,
            f"{crane.name} went back from command {last.seq} to {report.seq}",
        )
    elif crane.cycle and report.seq == crane.seq:
        _follow(state, crane, crane.cycle, report)
    elif report.error not in (None, "aborted", last.error if last else None, *STEP_ERRORS):
        hold(state, crane, AlarmCode.CRANE_ERROR, _error_message(crane, report, ""))
    elif not report.busy and not crane.doubts and not fork_agrees(state, crane):
        hold(state, crane, AlarmCode.FORK_MISMATCH, fork_message(state, crane))
    if here and not crane.cycle:
        crane.aisle = here


def _error_message(crane: Crane, report: CraneState, at: str) -> str:
    words = f" ({report.fault_text})" if report.fault_text else ""
    return f"{crane.name} reports the error {report.error}{words}{at}"


def _rebooted(state: State, crane: Crane, old_boot: int, new_boot: int) -> None:
    crane.old_boots[old_boot] = crane.seq
    crane.seq = crane.old_boots.pop(new_boot, 0)  # Not 0 if `watch` has revived a boot.
    if len(crane.old_boots) > BOOTS_REMEMBERED:
        del crane.old_boots[next(iter(crane.old_boots))]
    if crane.cycle and any(step.load for step in crane.cycle.command.steps[crane.cycle.done :]):
        words = f" ({crane.report.fault_text})" if crane.report and crane.report.fault_text else ""
        distrust(state, crane, AlarmCode.CRANE_REBOOTED, f"{crane.name} rebooted during a command{words}")
    state.end_cycle(crane)


def _note_condition(state: State, crane: Crane, last: CraneState | None, report: CraneState) -> None:
    if not crane.online or not last or last.mode != report.mode:
        crane.online, crane.silent, crane.parked = True, False, None
        if crane.cycle:
            crane.cycle.progress_s = state.header.steady_s
            if crane.cycle.repeat:
                crane.cycle.repeat = Retry(-1, state.header.steady_s)
    for station in last.full if last else ():
        if station not in report.full:
            crane.full.pop(station, None)


def _follow(state: State, crane: Crane, cycle: Cycle, report: CraneState) -> None:
    steps = cycle.command.steps
    if cycle.repeat or report.done > cycle.done:
        cycle.repeat, cycle.progress_s, cycle.late = None, state.header.steady_s, False
    if not cycle.done <= report.done <= len(steps):
        message = f"{crane.name} reports {report.done} steps done, of {len(steps)}, after {cycle.done}"
        hold(state, crane, AlarmCode.CRANE_ERROR, message)
        return
    loaded, seen = set(state.forks_of(crane)), report.loaded_forks
    for step in steps[cycle.done : report.done]:
        if step.do != "move":
            (loaded.add if step.do == "pick" else loaded.discard)(step.fork)
    uncounted = [] if loaded == seen else _uncounted(steps, report, loaded ^ seen)
    if uncounted is None:
        if not report.busy:
            hold(state, crane, AlarmCode.FORK_MISMATCH, fork_message(state, crane, loaded))
        return
    while crane.cycle and cycle.done < report.done:
        _step_done(state, crane, cycle, cycle.command.steps[cycle.done])
    for step in uncounted if not report.busy else ():
        if crane.cycle:
            _count_out_of_turn(state, crane, cycle, step)
    if report.label or report.forks:
        turns = {fork: pallet.turn for fork, pallet in state.forks_of(crane).items()}
        for fork in sorted(seen, key=lambda fork: (turns.get(fork, math.inf), fork)):
            if crane.cycle and (label := report.label_on(fork)):
                _check_label(state, crane, cycle, fork, label)
    if crane.cycle and not report.busy:
        _ended(state, crane, cycle, report)


def _uncounted(steps: tuple[Step, ...], report: CraneState, changed: set[int]) -> list[Step] | None:
    """The steps beyond `done` that explain why these forks' sensors have changed. None if none would."""
    run = [step for step in _run_at(steps, report.done) if step.fork in changed]
    if report.busy:  # While a fork is moving, its sensor may be ahead of the count. A label proves the pick.
        run = [step for step in run if _is_read(steps[: report.done], step, report)]
    elif not run or not (report.error in STEP_ERRORS or report.error_of(steps[report.done].fork)):
        return None  # It was only broken off, so someone may have been at a fork since.
    else:
        run = [step for step in run if step is not steps[report.done] and not report.error_of(step.fork)]
    return run if {step.fork for step in run} == changed else None


def _run_at(steps: tuple[Step, ...], first: int) -> list[Step]:
    """A pick or a drop, and those that run together with it."""
    run = [step for step in steps[first : first + 1] if step.do != "move"]
    return run + list(takewhile(lambda step: step.together, steps[first + 1 :])) if run else []


def _is_read(done: tuple[Step, ...], step: Step, report: CraneState) -> bool:
    """Whether a fork shows the label of a new load, and not still that of its last."""
    label = report.label_on(step.fork)
    last = next((each.load for each in reversed(done) if each.fork == step.fork), None)
    return step.do == "pick" and label is not None and label != last


def _count_out_of_turn(state: State, crane: Crane, cycle: Cycle, step: Step) -> None:
    """It ran together with an earlier step, which failed."""
    done, rest = cycle.command.steps[: cycle.done], cycle.command.steps[cycle.done :]
    cycle.command = replace(cycle.command, steps=(*done, step, *(each for each in rest if each is not step)))
    _step_done(state, crane, cycle, step)
    if crane.cycle and step.do == "pick" and step.at in state.site.stations:
        # The head of the queue was empty, so the pallet behind it may be the first one, come late.
        state.replan(state.pallets[step.load or ""], doubtful=True)


def _check_label(state: State, crane: Crane, cycle: Cycle, fork: int, label: str) -> None:
    coming = (step.load for step in cycle.command.steps[cycle.done :] if step.load and step.fork == fork)
    named = state.forks_of(crane).get(fork) or state.pallets[next(coming)]
    identity.read_label(state, crane, named, label)


def _step_done(state: State, crane: Crane, cycle: Cycle, step: Step) -> None:
    pallet, place = state.pallets.get(step.load or ""), state.site.place(step.at)
    if pallet and pallet.order.doubtful and step.do == "drop":
        message = f"{crane.name} has moved a pallet from {pallet.at}, where the order was in doubt"
        distrust(state, crane, AlarmCode.LOAD_IN_DOUBT, message)
        return
    cycle.done += 1
    if pallet is None:
        return
    if isinstance(place, Slot) and crane.surprises:
        surprises.step_succeeded(state, crane, step.do, place)
    if step.do == "pick":
        if pallet.where is STATION and state.site.stations[pallet.at].scanner:
            identity.note_pick(state, crane, pallet)
        if pallet.where is not FORK:  # Its label may have been read before the pick was counted.
            outcomes.picked(state, pallet, step.fork)
    elif not isinstance(place, Slot):
        crane.full.pop(step.at, None)
        outcomes.delivered(state, pallet, place)
    elif pallet.stray:
        identity.stray_shelved(state, crane, pallet, place)
    else:
        outcomes.shelved(state, pallet, place)


def _suits(state: State, error: str, step: Step) -> bool:
    """Whether a step can fail with this error."""
    slot = state.site.slots.get(step.at)
    if error == "slot_blocked":
        return slot is not None and step.do != "move" and slot.depth == 2
    expected = {"pick": "_empty", "drop": "_occupied" if slot else "_full"}.get(step.do)
    return error == f"{'slot' if slot else 'station'}{expected}"


def _ended(state: State, crane: Crane, cycle: Cycle, report: CraneState) -> None:
    rest = cycle.command.steps[cycle.done :]
    if not rest and report.error is None:
        crane.parked = cycle.command.steps[-1].at
        state.end_cycle(crane)
        return
    failures = _failures(rest, report) if rest else []
    error = failures[0][1] if failures else report.error
    unsuited = [(step, why) for step, why in failures if why != "aborted" and not _suits(state, why, step)]
    if error is None and not (cycle.withdrawn and cycle.done == 0):
        message = f"{crane.name} stopped with no error after {cycle.done} steps of command {crane.seq}"
        hold(state, crane, AlarmCode.CRANE_ERROR, message)
    elif unsuited or (not rest and error != "aborted"):
        at = "".join(f" at the {step.do} at {step.at}" for step, _ in unsuited[:1])
        seen = replace(report, error=unsuited[0][1]) if unsuited else report
        hold(state, crane, AlarmCode.CRANE_ERROR, _error_message(crane, seen, at))
    elif cycle.done > report.done and any(p.order.doubtful for p in state.forks_of(crane).values()):
        message = f"{crane.name} found the head of the queue at {rest[0].at} empty, and a pallet behind it"
        distrust(state, crane, AlarmCode.LOAD_IN_DOUBT, message)
    else:
        left = state.end_cycle(crane)
        if rest:
            state.advance(crane, Trigger.FORGET)
        recovered = set()
        for step, why in failures:
            if why in STEP_ERRORS and step.at not in recovered:
                recovered.add(step.at)
                _recover(state, crane, step, why)
        for pallet in left:
            outcomes.stand_down(state, pallet)


def _failures(rest: tuple[Step, ...], report: CraneState) -> list[tuple[Step, str]]:
    """The step that the command stopped at, and those beside it that failed too, each with its error."""
    own = report.error_of(rest[0].fork) if rest[0].do != "move" else None
    error = own if own in ERRORS else report.error or own
    beside = [(step, report.error_of(step.fork)) for step in _run_at(rest, 0)[1:]]
    return [(step, why) for step, why in [(rest[0], error), *beside] if why] if error else []


def _recover(state: State, crane: Crane, step: Step, error: str) -> None:
    pallet, timeouts = state.pallets[step.load or ""], state.site.timeouts
    state.note(pallet, f"the {step.do} at {step.at} failed with {error}")
    if error == "station_empty":
        crane.empty[step.at] = back_off(state, crane.empty.get(step.at), timeouts.station_retry_s)
    elif error == "station_full":
        if step.at not in crane.full:
            crane.put_back_s = state.header.steady_s + timeouts.station_full_s
        crane.full[step.at] = back_off(state, crane.full.get(step.at), timeouts.station_retry_s)
    else:
        surprises.believe(state, crane, error, state.site.slots[step.at], pallet)
