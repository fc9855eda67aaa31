"""Holding a crane, where its record and the rack may disagree, until an operator has looked."""

from asrsd._core.controller.dispatch.commands import withdraw
from asrsd._core.controller.reports.outcomes import name_of
from asrsd._core.controller.state.reading import SiteState
from asrsd._core.controller.state.records import Crane
from asrsd._core.controller.state.state import State
from asrsd._core.controller.state.transitions import Trigger
from asrsd._core.model.alarms import AlarmCode


def fork_agrees(state: State, crane: Crane) -> bool:
    return crane.report is None or crane.report.loaded_forks == state.forks_of(crane).keys()


def fork_name(state: SiteState, crane: Crane, fork: int) -> str:
    several = state.site.aisles[crane.aisle].crane.forks > 1
    return f"fork {fork} of {crane.name}" if several else f"the fork of {crane.name}"


def fork_message(state: State, crane: Crane, recorded: set[int] | None = None) -> str:
    """How its sensors disagree with the forks that are loaded by the record."""
    seen = crane.report.loaded_forks if crane.report else set()
    fork = min(seen ^ (set(state.forks_of(crane)) if recorded is None else recorded), default=1)
    several = state.site.aisles[crane.aisle].crane.forks > 1
    if fork in seen:
        where = f"fork {fork}" if several else "its fork"
        return f"{crane.name} reports a load on {where}, where the record has none"
    empty = f"fork {fork} empty" if several else "an empty fork"
    return f"{crane.name} reports {empty}, where the record has a load"


def why_unreadable(state: State, crane: Crane) -> str | None:
    """Why its last state cannot be that of the crane in the site file."""
    report, model = crane.report, state.site.aisles[crane.aisle].crane
    if report is None:
        return None
    if (count := 1 if report.forks is None else len(report.forks)) != model.forks:
        return (
            f"the state of {crane.name} has {count} for its number of forks, and the site file {model.forks}"
        )
    if report.forks and not report.busy and report.loaded != bool(report.loaded_forks):
        return f"the state of {crane.name} has a `loaded` that its `forks` contradict"
    if model.name and report.aisle is not None and state.site.crane_of.get(report.aisle) != crane.name:
        return f"{crane.name} reports the aisle {report.aisle}, which it does not serve"
    return None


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
