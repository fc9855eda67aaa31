"""A crane's two conversations: questions to the policies, and commands until it has taken them."""

from collections.abc import Sequence

from asrsd._core.controller.dispatch import validator
from asrsd._core.controller.effects import Decision
from asrsd._core.controller.inputs import AskAgain
from asrsd._core.controller.requests import mixing
from asrsd._core.controller.state.orders import NONE, Errand, Turn
from asrsd._core.controller.state.records import Crane, Cycle, Pallet, Retry
from asrsd._core.controller.state.state import State
from asrsd._core.controller.state.transitions import AWAITING_ANSWER, Phase, Trigger
from asrsd._core.model.advice import CycleAnswer, CycleQuestion, Purpose
from asrsd._core.model.crane import Command, Step
from asrsd._core.model.site import Place, within_reach


def back_off(state: State, last: Retry | None, first_s: float) -> Retry:
    tries = last.tries + 1 if last else 0
    return Retry(tries, state.header.steady_s + first_s * 2 ** min(tries, 4))


def position(state: State, crane: Crane, within: str) -> Place:
    """Where its next command will start from, or will enter that aisle."""
    aisle = state.site.aisles[within]
    if crane.aisle != within:
        return aisle.gate
    if crane.cycle:
        return state.site.place(crane.cycle.command.steps[-1].at)
    return within_reach(aisle, crane.report.column, crane.report.level) if crane.report else aisle.stations[0]


def stands_for(crane: Crane) -> int:
    """The fork that faces its `position`."""
    return next(s.fork for s in reversed(crane.cycle.command.steps) if not s.together) if crane.cycle else 1


def ask(state: State, crane: Crane, purpose: Purpose, aisle: str, forks: Sequence[int]) -> CycleQuestion:
    """Open a question, for the caller to fill in. An answer to an earlier one no longer counts."""
    if crane.phase is not Phase.UNPLANNED:
        state.advance(crane, Trigger.FORGET)
    state.advance(crane, Trigger.ASK_AHEAD if crane.cycle else Trigger.ASK)
    crane.question, crane.purpose = crane.question + 1, purpose
    at, ahead = position(state, crane, aisle), crane.cycle is not None
    question = CycleQuestion(crane.question, state.header.now, crane.name, at, [], [], None, ahead, purpose)
    question.forks, question.at_fork = forks, stands_for(crane) if ahead else 1
    state.out.questions.append(question)
    return question


def drop_unsent_question(state: State, crane: Crane) -> None:
    """The input that raised it has since changed the crane's work, so a policy might find no legal answer."""
    questions = state.out.questions
    if questions and any(question.crane == crane.name for question in questions):
        questions[:] = [question for question in questions if question.crane != crane.name]
        state.advance(crane, Trigger.FORGET)


def advise(state: State, answer: CycleAnswer) -> None:
    crane = state.cranes.get(answer.crane)
    if crane and crane.phase in AWAITING_ANSWER and answer.number == crane.question:
        state.advance(crane, Trigger.ANSWER, answer)


def ask_again(state: State, order: AskAgain) -> None:
    crane = state.cranes.get(order.crane)
    if crane and crane.phase in AWAITING_ANSWER and order.number == crane.question:
        state.advance(crane, Trigger.FORGET)


def advice_on(crane: Crane, purpose: Purpose) -> CycleAnswer | None:
    return crane.advice if crane.purpose == purpose else None


def send(
    state: State,
    crane: Crane,
    steps: list[Step],
    advice: CycleAnswer | None = None,
    fallback: str | None = None,
    reason: str | None = None,
    serves: list[str] | None = None,
    purpose: Errand = Errand.RELOCATION,
) -> None:
    """Check a command, make each drop the next leg of its pallet's order, and send it.

    `serves` has the requests that it works for, besides those that its drops start. `purpose` is that of
    a trip from slot to slot which no request asked for.
    """
    validator.check(state, crane, steps)
    if state.index.chosen:
        state.choose(crane, None)
    state.advance(crane, Trigger.FORGET)
    crane.seq += 1
    crane.parked = crane.staging = None
    crane.aisle = state.site.place(steps[-1].at).aisle
    command = Command(crane.name, crane.report.boot if crane.report else 0, crane.seq, tuple(steps))
    repeat = back_off(state, None, state.site.timeouts.command_repeat_s)
    crane.cycle = Cycle(command, state.header.steady_s, repeat)
    state.wake_at(crane.name, repeat.at_s)
    served = []
    for step in reversed(steps):
        pallet = state.pallets.get(step.load or "")
        if pallet and step.do == "drop":
            _send_off(state, pallet, step.at, purpose)
        elif pallet and not state.in_command(pallet):  # It stays on the fork, until its turn or its label.
            state.progress(
                pallet,
                Turn.SEND,
                purpose=Errand.RETRIEVAL if pallet.order.stage is NONE else pallet.order.purpose,
            )
    for step in steps:
        if step.do == "drop":
            served += _start(state, state.pallets[step.load or ""], step.at)
    state.out.commands.append(command)
    state.out.decisions.append(Decision(command, served + (serves or []), advice, fallback, reason))


def _send_off(state: State, pallet: Pallet, to: str, unasked: Errand) -> None:
    order = pallet.order
    if to not in state.site.stations:
        purpose = unasked if order.stage is NONE or order.station else order.purpose
        state.progress(pallet, Turn.SEND, purpose=purpose, slot=to, station=None)
    elif pallet.stray or state.is_new(pallet):
        state.progress(pallet, Turn.SEND, purpose=Errand.TURN_AWAY, station=to, slot=None)
    else:
        purpose = Errand.HANDLING if pallet.loads[1:] or pallet.id in state.joiners else Errand.RETRIEVAL
        state.progress(
            pallet, Turn.SEND, purpose=purpose, station=to, slot=order.slot if order.station else None
        )


def _start(state: State, pallet: Pallet, at: str) -> list[str]:
    """Mark as started the requests that a drop serves, and give their ids."""
    tasks = state.puts_on(pallet)
    served, joiner = [], None
    if pallet.order.station and not tasks:
        tasks = [task for task in state.gets_on(pallet) if task.station == at and state.has_turn(task)]
        joiner = mixing.due_joiner(state, pallet, at) if pallet.id in state.joiners else None
    for task in tasks:
        state.start_task(task, pallet)
        served.append(task.request.id)
    return served + _start(state, joiner, at) if joiner else served


def withdraw(state: State, crane: str) -> None:
    """Take back a command that the crane has not shown yet. It may have taken it all the same."""
    cycle = state.crane(crane).cycle
    if cycle and cycle.repeat and not cycle.withdrawn:
        cycle.withdrawn, cycle.repeat = True, Retry(-1, state.header.steady_s)


def supervise(state: State, crane: Crane, cycle: Cycle) -> None:
    """Repeat a command until the crane shows it, and notice when it takes too long."""
    if not crane.online or not crane.report or crane.report.mode != "automatic":
        return
    now_s, timeouts, command = state.header.steady_s, state.site.timeouts, cycle.as_sent or cycle.command
    if cycle.repeat:
        if cycle.repeat.at_s <= now_s:
            state.out.commands.append(
                Command(crane.name, command.boot, command.seq, ()) if cycle.withdrawn else command
            )
            cycle.repeat = back_off(state, cycle.repeat, timeouts.command_repeat_s)
        state.wake_at(crane.name, cycle.repeat.at_s)
    late_s = cycle.progress_s + (timeouts.command_alarm_s if cycle.repeat else timeouts.step_alarm_s)
    if now_s < late_s:
        state.wake_at(crane.name, late_s)
    else:
        cycle.late = True
