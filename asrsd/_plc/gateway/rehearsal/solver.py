"""Finding values of signals under which some conditions hold and others do not."""

import contextlib
import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from asrsd._plc.gateway.maps.conditions import Condition, Test, Values
from asrsd._plc.gateway.maps.map_file import MapError
from asrsd._plc.gateway.maps.signals import Signal, Value
from asrsd._plc.gateway.maps.templates import Fields

_MAX_TRIES = 20_000


class TooHard(Exception):
    """The search was given up, which says nothing against the map."""


@dataclass(frozen=True)
class Goal:
    key: str
    condition: Condition
    truth: bool = True
    task: Fields | None = None


@dataclass(frozen=True)
class _Among:
    name: str
    values: frozenset[Value]


@dataclass(frozen=True)
class _Group:
    needs_all: bool
    parts: tuple["_Among | _Group", ...]


_Choices = dict[str, list[Value]]


def solve(goals: Sequence[Goal], signals: Mapping[str, Signal], now: Values, fixed: Values) -> Values | None:
    """Values for the signals that are tested: those of `now` where possible, and those of `fixed` always.

    A signal that is not among `signals` has no value, and so matches nothing.
    """
    tests = [(test, goal.task) for goal in goals for table in goal.condition.alternatives for test in table]
    choices: _Choices = {}
    for test, task in tests:
        for name in (name for name in test.names if name in signals):
            choices.setdefault(name, [now.get(name, signals[name].blank)]).extend(_edges(test, task))
    for name, edges in choices.items():
        choices[name] = [fixed[name]] if name in fixed else _fitting(signals[name], edges)
    found = _search([_formula(goal, choices) for goal in goals], choices, iter(range(_MAX_TRIES)))
    return found if found is None else {name: values[0] for name, values in found.items()}


def conflict(goals: Sequence[Goal], signals: Mapping[str, Signal], fixed: Values, when: str) -> MapError:
    """Blames the first of these goals that cannot be had with those before it, and names those that
    matter."""

    def fails(some: Sequence[Goal], held: Values = fixed) -> bool:
        return solve(some, signals, {}, held) is None

    *rest, culprit = next(goals[:end] for end in range(1, len(goals) + 1) if fails(goals[:end]))
    for goal in list(rest):
        if fails([*(fewer := [each for each in rest if each is not goal]), culprit]):
            rest = fewer
    causes = [f"{each.key} {'holds' if each.truth else 'does not'}" for each in rest]
    if not fails([*rest, culprit], {}):
        tested = {name for each in (*rest, culprit) for name in each.condition.names}
        causes.append(f"the gateway's own value stands in {', '.join(sorted(tested & fixed.keys()))}")
    problem = "it cannot hold" if culprit.truth else "it always holds"
    return MapError(
        culprit.key, f"{problem} {when}" + (f", as long as {' and '.join(causes)}" if causes else "")
    )


def _edges(test: Test, task: Fields | None) -> Iterator[Value]:
    yield from test.among or ()
    for end in (end for end in test.between or () if math.isfinite(end)):
        yield from (end, math.floor(end) - 1, math.floor(end), math.ceil(end), math.ceil(end) + 1)
    if test.echo and task:
        yield test.echo.value(task)


def _fitting(signal: Signal, edges: list[Value]) -> list[Value]:
    """Those that the signal can hold, and some that no test names."""
    found: list[Value] = []
    for value in (*edges, signal.blank, *range(len(set(edges)) + 2)):
        with contextlib.suppress(ValueError):
            is_real = signal.cell.type.startswith("float")
            found.append(value if is_real else signal.convert(value))
    return list(dict.fromkeys(found))


def _formula(goal: Goal, choices: _Choices) -> _Group:
    """By De Morgan's laws, a condition that must not hold has `all` and `any` swapped throughout."""

    def among(test: Test, name: str) -> _Among | _Group:
        if name not in choices:
            return _Group(not goal.truth, ())
        return _Among(name, frozenset(v for v in choices[name] if test.accepts(v, goal.task) == goal.truth))

    def of_test(test: Test) -> _Group:
        return _Group(test.needs_all == goal.truth, tuple(among(test, name) for name in test.names))

    tables = goal.condition.tables(goal.task)
    return _Group(not goal.truth, tuple(_Group(goal.truth, tuple(map(of_test, each))) for each in tables))


def _search(todo: list[_Among | _Group], choices: _Choices, tries: Iterator[int]) -> _Choices | None:
    choices, forks = dict(choices), []
    while todo:
        part = todo.pop()
        if isinstance(part, _Among):
            choices[part.name] = [value for value in choices[part.name] if value in part.values]
            if not choices[part.name]:
                return None
        elif part.needs_all or len(part.parts) == 1:
            todo += part.parts
        else:
            forks.append(part)
    if not forks:
        return choices
    first, *later = sorted(forks, key=lambda fork: len(fork.parts))
    for part in sorted(first.parts, key=lambda part: not _is_met(part, choices)):
        if next(tries, None) is None:
            raise TooHard
        if (found := _search([*later, part], choices, tries)) is not None:
            return found
    return None


def _is_met(part: _Among | _Group, choices: _Choices) -> bool:
    """With no change to any signal."""
    if isinstance(part, _Among):
        return choices[part.name][0] in part.values
    return (all if part.needs_all else any)(_is_met(each, choices) for each in part.parts)
