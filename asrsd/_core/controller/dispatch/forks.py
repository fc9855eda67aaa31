"""Which of a crane's forks are in service, which are free, and the slots that none of them reaches."""

from collections.abc import Sequence

from asrsd._core.controller.reports import outcomes
from asrsd._core.controller.state.reading import SiteState
from asrsd._core.controller.state.records import Block, Crane
from asrsd._core.controller.state.state import State
from asrsd._core.controller.state.transitions import Trigger
from asrsd._core.model.crane import ERRORS
from asrsd._core.model.forks import reached_by
from asrsd._core.model.site import Bools

_ALL = [tuple(range(1, count + 1)) for count in range(5)]


def working(state: SiteState, crane: Crane) -> Sequence[int]:
    forks = _ALL[state.site.aisles[crane.aisle].crane.forks]
    return tuple(fork for fork in forks if fork not in crane.out_forks) if crane.out_forks else forks


def free(state: SiteState, crane: Crane) -> Sequence[int]:
    """The working forks that will be empty once its command has ended."""
    loaded = set(state.forks_of(crane))
    for step in crane.cycle.command.steps[crane.cycle.done :] if crane.cycle else ():
        if step.do != "move":
            (loaded.add if step.do == "pick" else loaded.discard)(step.fork)
    forks = working(state, crane)
    return tuple(fork for fork in forks if fork not in loaded) if loaded else forks


def carries_several(crane: Crane) -> bool:
    """Whether one fork may pick while another is loaded. A PLC that knows only whole moves cannot."""
    return not (crane.report and crane.report.whole_moves)


def within(state: SiteState, aisle: str, forks: Sequence[int]) -> Bools | None:
    """The slots that one of these forks reaches. None if every fork reaches all."""
    rack = state.site.aisles[aisle]
    return reached_by(rack, forks) if rack.crane.fork_columns else None


def failed(crane: Crane) -> dict[int, str]:
    """The forks that report a fault of their own, which is no command's error, each with its words."""
    report = crane.report
    forks = enumerate(report.forks or (), 1) if report else ()
    return {n: f.error for n, f in forks if report and f.error and f.error not in (report.error, *ERRORS)}


def update(state: State, crane: Crane) -> None:
    """Take paused and failed forks out of service, and block the slots that only they reach."""
    count = state.site.aisles[crane.aisle].crane.forks
    out = sorted(fork for fork in {*crane.paused_forks, *failed(crane)} if fork <= count)
    if out != crane.out_forks:
        crane.out_forks = out
        state.advance(crane, Trigger.FORGET)
    forks, slots = working(state, crane), []
    for aisle in state.site.cranes[crane.name] if out and forks else ():
        if (reached := within(state, aisle.name, forks)) is not None:
            slots += [aisle.slots[slot].name for slot in (~reached).nonzero()[0]]
    old = [each for each in state.records.blocks.values() if each.crane and each.crane not in state.cranes]
    old += [each for each in state.records.blocks.values() if each.crane == crane.name]
    if slots and not any(each.slots == slots for each in old):
        reason, scope = "no fork in service reaches it", f"beyond the forks of {crane.name}"
        block = Block(
            state.next_cause("B"), reason, state.header.now, crane.name, slots, scope, crane=crane.name
        )
        outcomes.block(state, block)
    for each in old:
        if each.slots != slots:
            outcomes.unblock(state, each, list(each.slots))
