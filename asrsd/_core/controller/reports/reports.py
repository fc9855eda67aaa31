"""Reconciling a crane's state with the record.

A state is believed as far as it agrees with the command in flight. Where it does not, the crane is
held, and the pallets of that command stay reserved until an operator says where they are.
"""

from dataclasses import replace

from asrsd._core.controller.dispatch.commands import back_off
from asrsd._core.controller.inputs import Heard, Silent
from asrsd._core.controller.reports import identity, outcomes, surprises
from asrsd._core.controller.reports.doubts import distrust, fork_agrees, hold
from asrsd._core.controller.state.records import Crane, Cycle, Retry
from asrsd._core.controller.state.state import State
from asrsd._core.controller.state.transitions import FORK, STATION, Trigger
from asrsd._core.model.alarms import AlarmCode
from asrsd._core.model.crane import CraneState, Step
from asrsd._core.model.site import Slot

BOOTS_REMEMBERED = 64
_STEP_ERRORS = ("slot_occupied", "slot_empty", "slot_blocked", "station_empty", "station_full")


def silent(state: State, silence: Silent) -> None:
    crane = state.crane(silence.crane)
    crane.online, crane.silent = False, True


def heard(state: State, message: Heard) -> None:
    crane, report = state.crane(message.crane), message.state
    if report.full:
        names = (name if name in state.site.stations else f"{crane.aisle}-{name}" for name in report.full)
        own = [station.name for aisle in state.site.cranes[crane.name] for station in aisle.stations]
        report = replace(report, full=tuple(name for name in names if name in own))
    last, crane.report = crane.report, report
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
    elif report.error not in (None, "aborted", last.error if last else None, *_STEP_ERRORS):
        hold(state, crane, AlarmCode.CRANE_ERROR, _error_message(crane, report, ""))
    elif not report.busy and not crane.doubts and not fork_agrees(state, crane):
        hold(state, crane, AlarmCode.FORK_MISMATCH, _fork_message(crane, report))


def _error_message(crane: Crane, report: CraneState, at: str) -> str:
    words = f" ({report.fault_text})" if report.fault_text else ""
    return f"{crane.name} reports the error {report.error}{words}{at}"


def _fork_message(crane: Crane, report: CraneState) -> str:
    seen, recorded = ("a load on its fork", "none") if report.loaded else ("an empty fork", "a load")
    return f"{crane.name} reports {seen}, where the record has {recorded}"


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
    loaded = bool(state.forks_of(crane))
    for step in steps[cycle.done : report.done]:
        loaded = loaded if step.do == "move" else step.do == "pick"
    if loaded != report.loaded and not report.busy:
        hold(state, crane, AlarmCode.FORK_MISMATCH, _fork_message(crane, report))
        return
    # While the fork is moving, its sensor may be ahead of the count. A label proves the pick.
    picked_early = report.loaded and not loaded and report.label and _reads_next_pick(cycle, report)
    if loaded != report.loaded and not picked_early:
        return
    while crane.cycle and cycle.done < report.done:
        _step_done(state, crane, cycle, cycle.command.steps[cycle.done])
    if crane.cycle and report.loaded and report.label:
        _check_label(state, crane, cycle, report.label)
    if crane.cycle and not report.busy:
        _ended(state, crane, cycle, report)


def _reads_next_pick(cycle: Cycle, report: CraneState) -> bool:
    steps, done = cycle.command.steps, report.done
    return (
        done < len(steps) and steps[done].do == "pick" and not (done and steps[done - 1].load == report.label)
    )


def _check_label(state: State, crane: Crane, cycle: Cycle, label: str) -> None:
    named = state.forks_of(crane).get(1) or state.pallets[cycle.command.steps[cycle.done].load or ""]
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
    rest, error = cycle.command.steps[cycle.done :], report.error
    if not rest and error is None:
        crane.parked = cycle.command.steps[-1].at
        state.end_cycle(crane)
    elif error is None and not (cycle.withdrawn and cycle.done == 0):
        message = f"{crane.name} stopped with no error after {cycle.done} steps of command {crane.seq}"
        hold(state, crane, AlarmCode.CRANE_ERROR, message)
    elif error and error != "aborted" and not (rest and _suits(state, error, rest[0])):
        at = f" at the {rest[0].do} at {rest[0].at}" if rest else ""
        hold(state, crane, AlarmCode.CRANE_ERROR, _error_message(crane, report, at))
    else:
        left = state.end_cycle(crane)
        if rest:
            state.advance(crane, Trigger.FORGET)
        if error in _STEP_ERRORS:
            _recover(state, crane, rest[0], error)
        for pallet in left:
            outcomes.stand_down(state, pallet)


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
