"""Holding a crane, where its record and the rack may disagree, until an operator has looked."""

from asrsd._core.controller.dispatch.commands import withdraw
from asrsd._core.controller.reports.outcomes import name_of
from asrsd._core.controller.state.records import Crane
from asrsd._core.controller.state.state import State
from asrsd._core.controller.state.transitions import Trigger
from asrsd._core.model.alarms import AlarmCode


def fork_agrees(state: State, crane: Crane) -> bool:
    return crane.report is None or crane.report.loaded == bool(state.forks_of(crane))


def hold(state: State, crane: Crane, code: AlarmCode, message: str) -> None:
    if crane.cycle and crane.cycle.repeat and crane.report and crane.report.seq < crane.cycle.command.seq:
        # The crane may yet take this command, so it is withdrawn and followed to its end.
        withdraw(state, crane.name)
        state.raise_alarm(code, crane.name, message)
    else:
        distrust(state, crane, code, message)


def distrust(state: State, crane: Crane, code: AlarmCode, message: str) -> None:
    """Hold a crane, stop following its command, and put in doubt the pallets that it may have moved."""
    pallets = state.end_cycle(crane)
    if code is AlarmCode.LOAD_IN_DOUBT or not fork_agrees(state, crane):
        pallets += state.forks_of(crane).values()
    suspect(state, crane, [pallet.id for pallet in pallets], message, code)


def suspect(
    state: State, crane: Crane, pallets: list[str], message: str, code: AlarmCode = AlarmCode.LOAD_IN_DOUBT
) -> None:
    """Hold a crane until an operator has said where these pallets are. A running command is followed."""
    crane.doubts = list(dict.fromkeys([*crane.doubts, *pallets]))
    state.advance(crane, Trigger.FORGET)
    if crane.doubts:
        loads = " and ".join(name_of(state.pallets[name]) for name in crane.doubts)
        message += f"; the place of {loads} is in doubt"
    for name in crane.doubts:
        state.note(state.pallets[name], message)
    state.raise_alarm(code, crane.name, message)
