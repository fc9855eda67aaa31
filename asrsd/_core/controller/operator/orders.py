"""What an operator can change. An order is checked in full before any of it is done."""

from asrsd._core.controller import inputs
from asrsd._core.controller.dispatch import commands, forks
from asrsd._core.controller.effects import Refusal
from asrsd._core.controller.reports import doubts as holds
from asrsd._core.controller.reports import outcomes
from asrsd._core.controller.requests.answers import cranes_named
from asrsd._core.controller.state.reading import SiteState
from asrsd._core.controller.state.records import Crane, Pallet, Where
from asrsd._core.controller.state.state import State
from asrsd._core.controller.state.transitions import Cause
from asrsd._core.model.alarms import CONDITIONS, HOLDS, TRAFFIC, Alarm, AlarmCode
from asrsd._core.model.event import Problem


def pause(state: State, order: inputs.Pause) -> None:
    if order.fork is not None:
        crane = _with_fork(state, order.crane, order.fork)
        if len({*crane.paused_forks, order.fork}) >= state.site.aisles[crane.aisle].crane.forks:
            raise Refusal("last_fork", f"that would leave {crane.name} no fork; pause the crane instead")
        crane.paused_forks = sorted({*crane.paused_forks, order.fork})
        commands.withdraw(state, crane.name)
        forks.update(state, crane)
        return
    for crane in cranes_named(state, order.crane):
        crane.paused = True
        commands.withdraw(state, crane.name)


def resume(state: State, order: inputs.Resume) -> None:
    if order.fork is not None:
        crane = _with_fork(state, order.crane, order.fork)
        crane.paused_forks = [fork for fork in crane.paused_forks if fork != order.fork]
        forks.update(state, crane)
        return
    for crane in cranes_named(state, order.crane):
        crane.paused = False
    if order.crane is None:
        state.header.draining = False


def _with_fork(state: State, name: str | None, fork: int) -> Crane:
    if name is None:
        raise Refusal("bad_field", "fork: name its crane too")
    (crane,) = cranes_named(state, name)
    if not 1 <= fork <= (count := state.site.aisles[crane.aisle].crane.forks):
        raise Refusal("unknown_fork", f"{crane.name} has no fork {fork}; it has {count}")
    return crane


def drain(state: State, order: inputs.Drain) -> None:
    state.header.draining = True


def withdraw(state: State, order: inputs.Withdraw) -> None:
    (crane,) = cranes_named(state, order.crane)
    if not crane.cycle or not crane.cycle.repeat:
        raise Refusal("nothing_to_withdraw", f"{crane.name} has no unanswered command")
    # Otherwise the same work would be sent again at once.
    crane.paused = True
    commands.withdraw(state, crane.name)


def confirm(state: State, order: inputs.Confirm) -> None:
    held = [crane for crane in cranes_named(state, order.crane) if state.holds[crane.name]]
    if not held:
        raise Refusal("not_held", f"{order.crane} is not held" if order.crane else "no crane is held")
    for crane in held:
        if crane.online and not crane.cycle and crane.report and crane.report.busy:
            raise Refusal("crane_busy", f"{crane.name} is still running a command that the record lacks")
        if (
            crane.online
            and not crane.cycle
            and not (holds.fork_agrees(state, crane) or _lost_strays(state, crane))
        ):
            seen = holds.fork_message(state, crane)
            raise Refusal("fork_mismatch", f"{seen}; correct the record first, with locate")
        if crane.online and (why := holds.why_unreadable(state, crane)):
            raise Refusal("crane_unreadable", f"{why}; correct its gateway or the site file first")
    for crane in held:
        for stray in _lost_strays(state, crane):
            state.move(stray, Cause.OPERATOR, Where.OUTSIDE)
        doubts, crane.doubts = crane.doubts, []
        for name in doubts:
            if pallet := state.pallets.get(name):
                state.note(pallet, "an operator confirmed its place")
                if not state.in_command(pallet):
                    state.replan(pallet, doubtful=False)
                    outcomes.stand_down(state, pallet)
        crane.surprises = []
        for code in HOLDS:
            state.clear_alarm(code, crane.name)


def _lost_strays(state: State, crane: Crane) -> list[Pallet]:
    """Strays that a backup had on a fork, and that have gone since. No count would show that."""
    report = crane.report
    if not (report and crane.online and AlarmCode.STOCK_UNCONFIRMED in state.holds[crane.name]):
        return []
    carried, seen = state.forks_of(crane), report.loaded_forks
    lost = [pallet for fork, pallet in carried.items() if fork not in seen]
    return lost if seen <= carried.keys() and all(pallet.stray for pallet in lost) else []


def clear_alarm(state: State, order: inputs.ClearAlarm) -> None:
    alarms = [alarm for alarm in state.records.alarms.values() if order.alarm in (alarm.id, alarm.code)]
    if not alarms:
        raise Refusal("unknown_alarm", f"there is no alarm {order.alarm}")
    alarms.sort(key=lambda alarm: alarm.id)
    for alarm in alarms:
        if alarm.code in state.holds.get(alarm.subject, ()):
            raise Refusal(
                "crane_held", f"{alarm.id} holds its crane, and ends with its cause. {alarm.remedy}"
            )
        if cause_stands(state, alarm):
            raise Refusal(
                "cause_stands", f"{alarm.id} is still true, and ends with its cause. {alarm.remedy}"
            )
    for alarm in alarms:
        state.clear_alarm(alarm.code, alarm.subject)


def cause_stands(state: SiteState, alarm: Alarm) -> bool:
    """Whether an alarm tells of something that is still so, and not only of something that happened."""
    if alarm.code is AlarmCode.UNEXPECTED_LOAD:
        return any(
            state.place_of(stray) == alarm.subject or (stray.at == alarm.subject and not stray.spot)
            for stray in state.index.strays.values()
        )
    if alarm.code in (AlarmCode.SLOT_OCCUPIED, AlarmCode.SLOT_EMPTY):
        found = alarm.code.removeprefix("slot_")
        return any(block.found == found for block in state.blocks_on.get(alarm.subject, ()))
    if alarm.code is AlarmCode.LOAD_MISSING:
        return alarm.subject in state.index.pallet_of
    return (
        alarm.code in CONDITIONS
        or alarm.code in TRAFFIC
        or alarm.code in (AlarmCode.POSITION_MISSING, AlarmCode.COUNT_SHORT)
    )


def cancel(state: State, order: inputs.CancelRequest) -> None:
    task = state.tasks.get(order.request)
    if task is None:
        raise Refusal("unknown_request", f"no request {order.request} is open")
    if why := outcomes.why_unstoppable(state, task):
        raise Refusal("already_started", why)
    if task.started:
        outcomes.call_off(state, task, "failed", Problem("abandoned", "an operator gave the request up"))
    else:
        outcomes.call_off(state, task, "cancelled")
