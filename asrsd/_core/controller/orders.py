"""What an operator can change. An order is checked in full before any of it is done."""

import sys
from bisect import bisect_left, bisect_right

from asrsd._core.controller import inputs, outcomes, reports
from asrsd._core.controller.effects import Refusal
from asrsd._core.controller.records import Crane, Where
from asrsd._core.controller.state import State
from asrsd._core.model.alarms import HOLDS, AlarmCode
from asrsd._core.model.event import Problem
from asrsd._core.model.site import Slot


def pause(state: State, order: inputs.Pause) -> None:
    for crane in _cranes(state, order.crane):
        crane.paused = True
        if crane.cycle and crane.cycle.repeat:
            reports.withdraw(state, crane.cycle)


def resume(state: State, order: inputs.Resume) -> None:
    for crane in _cranes(state, order.crane):
        crane.paused = False
    if order.crane is None:
        state.header.draining = False


def drain(state: State, order: inputs.Drain) -> None:
    state.header.draining = True


def withdraw(state: State, order: inputs.Withdraw) -> None:
    (crane,) = _cranes(state, order.crane)
    if not crane.cycle or not crane.cycle.repeat:
        raise Refusal("nothing_to_withdraw", f"{crane.name} has no unanswered command")
    # Otherwise the same work would be sent again at once.
    crane.paused = True
    reports.withdraw(state, crane.cycle)


def confirm(state: State, order: inputs.Confirm) -> None:
    held = [crane for crane in _cranes(state, order.crane) if state.holds[crane.name]]
    if not held:
        raise Refusal("not_held", f"{order.crane} is not held" if order.crane else "no crane is held")
    for crane in held:
        if crane.online and not crane.cycle and crane.report and crane.report.busy:
            raise Refusal("crane_busy", f"{crane.name} is still running a command that the record lacks")
        if crane.online and not crane.cycle and not reports.fork_agrees(state, crane):
            seen = "a load on its fork" if crane.report and crane.report.loaded else "an empty fork"
            raise Refusal(
                "fork_mismatch", f"{crane.name} reports {seen}; correct the record first, with locate"
            )
    for crane in held:
        doubts, crane.doubts = crane.doubts, []
        for name in doubts:
            if pallet := state.pallets.get(name):
                state.note(pallet, "an operator confirmed its place")
                outcomes.stand_down(state, pallet)
        for code in HOLDS:
            state.clear_alarm(code, crane.name)


def block(state: State, order: inputs.BlockSlots) -> None:
    for slot in _slots(state, order.slots):
        outcomes.block(state, slot, order.reason)


def unblock(state: State, order: inputs.UnblockSlots) -> None:
    for slot in _slots(state, order.slots):
        outcomes.block(state, slot, None)
        state.clear_alarm(AlarmCode.SLOT_OCCUPIED, slot.name)
        state.clear_alarm(AlarmCode.SLOT_EMPTY, slot.name)


def clear_alarm(state: State, order: inputs.ClearAlarm) -> None:
    alarms = [alarm for alarm in state.records.alarms.values() if order.alarm in (alarm.id, alarm.code)]
    if not alarms:
        raise Refusal("unknown_alarm", f"there is no alarm {order.alarm}")
    for alarm in alarms:
        if alarm.code in state.holds.get(alarm.subject, ()):
            raise Refusal(
                "crane_held", f"{alarm.id} holds its crane, and ends with its cause. {alarm.remedy}"
            )
    for alarm in sorted(alarms, key=lambda alarm: alarm.id):
        state.clear_alarm(alarm.code, alarm.subject)


def cancel(state: State, order: inputs.CancelRequest) -> None:
    task = state.tasks.get(order.request)
    if task is None:
        raise Refusal("unknown_request", f"no request {order.request} is open")
    if not task.started:
        outcomes.call_off(state, task, "cancelled")
        return
    pallet = state.index.pallet_of[task.load]
    if pallet.id in state.cranes[pallet.aisle].doubts:
        raise Refusal(
            "already_started", f"the place of {pallet.id} is in doubt; say where it is first, with locate"
        )
    partner = state.pallets.get(pallet.joins or "")
    moving = state.in_command(pallet) or (partner and partner.bound)
    untouched = outcomes.is_new(state, pallet) if task.request.type == "store" else not pallet.parting
    if moving or pallet.where is Where.FORK or not untouched:
        raise Refusal(
            "already_started", f"{pallet.id} is being moved; pause {pallet.aisle} and try again at rest"
        )
    outcomes.call_off(state, task, "failed", Problem("abandoned", "an operator gave the request up"))


def _cranes(state: State, name: str | None) -> list[Crane]:
    if name is not None and name not in state.cranes:
        raise Refusal("unknown_crane", f"the site has no crane {name}; it has {', '.join(state.site.aisles)}")
    names = list(state.site.aisles) if name is None else [name]
    state.stirred.update(names)
    return [state.cranes[name] for name in names]


def _slots(state: State, names: list[str]) -> list[Slot]:
    """A name that ends in `*` stands for every slot that begins with the rest."""
    known, slots = sorted(state.site.slots), dict[str, Slot]()
    for name in dict.fromkeys(names):
        first, last = (name[:-1], name[:-1] + chr(sys.maxunicode)) if name.endswith("*") else (name, name)
        found = known[bisect_left(known, first) : bisect_right(known, last)]
        if not found:
            raise Refusal("unknown_slot", f"the site has no slot {name}")
        slots |= {each: state.site.slots[each] for each in found}
    return list(slots.values())
