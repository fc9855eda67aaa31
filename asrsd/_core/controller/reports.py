"""Reconciling a crane's state with the record.

A state is believed as far as it agrees with the command in flight. Where it does not, the crane is
held, and the pallets of that command stay reserved until an operator says where they are.
"""

from dataclasses import replace

from asrsd._core.controller import outcomes
from asrsd._core.controller.dispatch import back_off
from asrsd._core.controller.inputs import Heard, Silent
from asrsd._core.controller.records import Crane, Cycle, Retry
from asrsd._core.controller.state import State
from asrsd._core.model.alarms import AlarmCode
from asrsd._core.model.crane import CraneState, Step

BOOTS_REMEMBERED = 64

# The step at which each error can happen: what it does, and whether at a station.
_STEP_ERRORS = {
    "slot_occupied": ("drop", False),
    "slot_empty": ("pick", False),
    "station_empty": ("pick", True),
    "station_full": ("drop", True),
}


def silent(state: State, silence: Silent) -> None:
    crane = state.cranes[silence.crane]
    crane.online, crane.silent = False, True
    state.stirred.add(crane.name)
    state.raise_alarm(AlarmCode.CRANE_OFFLINE, crane.name, f"{crane.name} is not reporting")


def heard(state: State, message: Heard) -> None:
    crane, report = state.cranes[message.crane], message.state
    if report.full:
        names = (name if name in state.site.stations else f"{crane.name}-{name}" for name in report.full)
        report = replace(report, full=tuple(name for name in names if name in state.site.stations))
    last, crane.report = crane.report, report
    state.stirred.add(crane.name)
    if last and last.boot != report.boot:
        _rebooted(state, crane, last.boot, report.boot)
    _note_condition(state, crane, last, report)
    if last and last.boot != report.boot:
        last = None
    if report.seq > crane.seq:
        message_text = (
            f"{crane.name} has run command {report.seq}, but the last in the journal is {crane.seq}"
        )
        crane.seq = report.seq
        _hold(state, crane, AlarmCode.JOURNAL_BEHIND, message_text)
    elif last and report.seq < last.seq:
        _hold(
            state,
            crane,
            AlarmCode.CRANE_ERROR,
            f"{crane.name} went back from command {last.seq} to {report.seq}",
        )
    elif crane.cycle and report.seq == crane.seq:
        _follow(state, crane, crane.cycle, report)
    elif report.error not in (None, "aborted", last.error if last else None, *_STEP_ERRORS):
        _hold(state, crane, AlarmCode.CRANE_ERROR, f"{crane.name} reports the error {report.error}")
    elif not report.busy and not crane.doubts and not fork_agrees(state, crane):
        _hold(state, crane, AlarmCode.FORK_MISMATCH, _fork_message(crane, report))


def fork_agrees(state: State, crane: Crane) -> bool:
    return crane.report is None or crane.report.loaded == (crane.name in state.index.on_fork)


def _fork_message(crane: Crane, report: CraneState) -> str:
    seen, recorded = ("a load on its fork", "none") if report.loaded else ("an empty fork", "a load")
    return f"{crane.name} reports {seen}, where the record has {recorded}"


def _rebooted(state: State, crane: Crane, old_boot: int, new_boot: int) -> None:
    crane.old_boots[old_boot] = crane.seq
    crane.seq = crane.old_boots.pop(new_boot, 0)  # Not 0 if `watch` has revived a boot.
    if len(crane.old_boots) > BOOTS_REMEMBERED:
        del crane.old_boots[next(iter(crane.old_boots))]
    if crane.cycle and any(step.load for step in crane.cycle.command.steps[crane.cycle.done :]):
        distrust(state, crane, AlarmCode.CRANE_REBOOTED, f"{crane.name} rebooted during a command")
    _close(state, crane)


def _note_condition(state: State, crane: Crane, last: CraneState | None, report: CraneState) -> None:
    """Keep the alarms that mirror the crane's own state."""
    if not crane.online or not last or last.mode != report.mode:
        crane.online, crane.silent, crane.parked = True, False, None
        state.clear_alarm(AlarmCode.CRANE_OFFLINE, crane.name)
        if report.mode == "automatic":
            state.clear_alarm(AlarmCode.CRANE_NOT_AUTOMATIC, crane.name)
        else:
            state.raise_alarm(
                AlarmCode.CRANE_NOT_AUTOMATIC, crane.name, f"{crane.name} is in {report.mode} mode"
            )
        if crane.cycle:
            crane.cycle.progress_s = state.header.steady_s
            if crane.cycle.repeat:
                crane.cycle.repeat = Retry(-1, state.header.steady_s)
    for station in report.full:
        state.raise_alarm(AlarmCode.STATION_FULL, station, f"{station} is full")
    for station in last.full if last else ():
        if station not in report.full:
            crane.full.pop(station, None)
            state.clear_alarm(AlarmCode.STATION_FULL, station)


def _follow(state: State, crane: Crane, cycle: Cycle, report: CraneState) -> None:
    steps = cycle.command.steps
    if cycle.repeat or report.done > cycle.done:
        cycle.repeat, cycle.progress_s = None, state.header.steady_s
        _not_late(state, crane)
    if not cycle.done <= report.done <= len(steps):
        message = f"{crane.name} reports {report.done} steps done, of {len(steps)}, after {cycle.done}"
        _hold(state, crane, AlarmCode.CRANE_ERROR, message)
        return
    loaded = crane.name in state.index.on_fork
    for step in steps[cycle.done : report.done]:
        loaded = loaded if step.do == "move" else step.do == "pick"
    if loaded != report.loaded:
        # While the fork is moving, its sensor may be ahead of the count. Only a crane at rest is judged.
        if not report.busy:
            _hold(state, crane, AlarmCode.FORK_MISMATCH, _fork_message(crane, report))
        return
    while cycle.done < report.done:
        cycle.done += 1
        _step_done(state, crane, steps[cycle.done - 1], last=cycle.done == report.done)
    if not report.busy:
        _ended(state, crane, cycle, report.error)


def _step_done(state: State, crane: Crane, step: Step, last: bool) -> None:
    if step.load is None:
        return
    pallet, station = state.pallets[step.load], state.site.stations.get(step.at)
    if step.do == "pick":
        outcomes.leave_conveyor(state, pallet)
        outcomes.picked(state, pallet)
        if last:  # Otherwise its drop follows at once.
            state.changed(pallet)
    elif station is None:
        outcomes.shelved(state, pallet, state.site.slots[step.at])
    else:
        if crane.full.pop(step.at, None) and crane.report and step.at not in crane.report.full:
            state.clear_alarm(AlarmCode.STATION_FULL, step.at)
        outcomes.delivered(state, pallet, station)


def _ended(state: State, crane: Crane, cycle: Cycle, error: str | None) -> None:
    rest = cycle.command.steps[cycle.done :]
    if not rest and error is None:
        crane.parked = cycle.command.steps[-1].at
        _close(state, crane)
        return
    failed = (rest[0].do, rest[0].at in state.site.stations) if rest else None
    if error is None and rest and not (cycle.withdrawn and cycle.done == 0):
        message = f"{crane.name} stopped with no error after {cycle.done} steps of command {crane.seq}"
        _hold(state, crane, AlarmCode.CRANE_ERROR, message)
    elif error not in (None, "aborted") and (failed is None or _STEP_ERRORS.get(error or "") != failed):
        at = f" at the {rest[0].do} at {rest[0].at}" if rest else ""
        _hold(state, crane, AlarmCode.CRANE_ERROR, f"{crane.name} reports the error {error}{at}")
    else:
        _close(state, crane)
        if rest:
            crane.asked, crane.advice = False, None
        if error in _STEP_ERRORS:
            _recover(state, crane, rest[0], error)
        for name in dict.fromkeys(step.load for step in rest if step.load):
            outcomes.stand_down(state, state.pallets[name])


def _recover(state: State, crane: Crane, step: Step, error: str) -> None:
    pallet, timeouts = state.pallets[step.load or ""], state.site.timeouts
    state.note(pallet, f"the {step.do} at {step.at} failed with {error}")
    if error == "slot_occupied":
        message = f"{step.at} should have been empty, but {crane.name} found it occupied"
        state.raise_alarm(AlarmCode.SLOT_OCCUPIED, step.at, message)
        outcomes.block(state, state.site.slots[step.at], "found occupied")
    elif error == "slot_empty":
        state.raise_alarm(
            AlarmCode.SLOT_EMPTY, step.at, f"{step.at} should have held {pallet.id}, but it was empty"
        )
        outcomes.block(state, state.site.slots[step.at], "found empty")
        outcomes.lost(state, pallet, f"was not in {step.at}")
    elif error == "station_empty":
        crane.empty[step.at] = back_off(state, crane.empty.get(step.at), timeouts.station_retry_s)
        requests = "".join(f" (request {task.request.id})" for task in state.puts_on(pallet)[:1])
        state.raise_alarm(AlarmCode.STATION_EMPTY, step.at, f"{pallet.id}{requests} is not at {step.at}")
    else:
        if step.at not in crane.full:
            crane.put_back_s = state.header.steady_s + timeouts.station_full_s
        crane.full[step.at] = back_off(state, crane.full.get(step.at), timeouts.station_retry_s)
        state.raise_alarm(AlarmCode.STATION_FULL, step.at, f"{step.at} is full")


def _close(state: State, crane: Crane) -> None:
    crane.cycle = None
    _not_late(state, crane)


def _not_late(state: State, crane: Crane) -> None:
    if state.records.alarms:
        state.clear_alarm(AlarmCode.COMMAND_UNANSWERED, crane.name)
        state.clear_alarm(AlarmCode.CRANE_STALLED, crane.name)


def _hold(state: State, crane: Crane, code: AlarmCode, message: str) -> None:
    if crane.cycle and crane.cycle.repeat and crane.report and crane.report.seq < crane.cycle.command.seq:
        # The crane may yet take this command, so it is withdrawn and followed to its end.
        withdraw(state, crane.cycle)
        state.raise_alarm(code, crane.name, message)
    else:
        distrust(state, crane, code, message)


def distrust(state: State, crane: Crane, code: AlarmCode, message: str) -> None:
    """Hold a crane, and put in doubt the pallets that it may have moved."""
    if cycle := crane.cycle:
        crane.doubts += [step.load for step in cycle.command.steps[cycle.done :] if step.load]
        _close(state, crane)
    if not fork_agrees(state, crane) and (pallet := state.index.on_fork.get(crane.name)):
        crane.doubts.append(pallet.id)
    crane.doubts = list(dict.fromkeys(crane.doubts))
    crane.asked, crane.advice = False, None
    if crane.doubts:
        loads = " and ".join(outcomes.names(state.pallets[name]) for name in crane.doubts)
        message += f"; the place of {loads} is in doubt"
    for name in crane.doubts:
        state.note(state.pallets[name], message)
    state.raise_alarm(code, crane.name, message)


def withdraw(state: State, cycle: Cycle) -> None:
    if not cycle.withdrawn:
        cycle.withdrawn, cycle.repeat = True, Retry(-1, state.header.steady_s)
        state.stirred.add(cycle.command.crane)
