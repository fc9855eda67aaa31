"""A map's conditions. A table holds if all of its signals match, and a list if any of its tables does."""

from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from asrsd._plc.gateway.maps.map_file import MapError
from asrsd._plc.gateway.maps.signal_tables import elements
from asrsd._plc.gateway.maps.signals import Signal, Value
from asrsd._plc.gateway.maps.templates import Fields, Template, template

Values = Mapping[str, Value]


@dataclass(frozen=True)
class Test:
    names: tuple[str, ...]
    """One signal, or the elements of an array."""
    among: frozenset[Value] | None = None
    between: tuple[float, float] | None = None
    echo: Template | None = None
    """It depends on the task."""
    negated: bool = False
    needs_all: bool = True

    def accepts(self, value: Value, task: Fields | None) -> bool:
        if self.among is not None:
            return (value in self.among) != self.negated
        if self.between:
            return self.between[0] <= float(value) <= self.between[1]
        if self.echo is None or task is None:
            return True
        return (value == self.echo.value(task)) != self.negated

    def passes(self, values: Values, task: Fields | None) -> bool:
        """A signal that has no value matches nothing."""
        for name in self.names:
            if (name in values and self.accepts(values[name], task)) != self.needs_all:
                return not self.needs_all
        return self.needs_all


@dataclass(frozen=True)
class Condition:
    alternatives: tuple[tuple[Test, ...], ...] = ()

    def __bool__(self) -> bool:
        """Whether the map has it."""
        return bool(self.alternatives)

    def tables(self, task: Fields | None) -> Iterable[tuple[Test, ...]]:
        return self._of_any_task if task is None else self.alternatives

    @cached_property
    def _of_any_task(self) -> list[tuple[Test, ...]]:
        """With no task, any will do; but a table that tests only which task it is then says nothing."""
        return [tests for tests in self.alternatives if not all(test.echo for test in tests)]

    def holds(self, values: Values, task: Fields | None = None) -> bool:
        return any(all(test.passes(values, task) for test in tests) for tests in self.tables(task))

    def permits(self, values: Values) -> bool:
        """For a condition that a map may leave out, and that then always holds."""
        return not self or self.holds(values)

    def can_be_told(self, names: Collection[str]) -> bool:
        """Whether these are all the signals of one of its tables."""
        return any(all(name in names for test in tests for name in test.names) for tests in self.alternatives)

    def without_echoes(self) -> "Condition":
        return Condition(tuple(ts for ts in self.alternatives if not any(test.echo for test in ts)))

    @cached_property
    def names(self) -> frozenset[str]:
        return frozenset(name for tests in self.alternatives for test in tests for name in test.names)

    @property
    def echoes(self) -> list[Template]:
        return [test.echo for tests in self.alternatives for test in tests if test.echo]


def condition(
    key: str, given: object, signals: Mapping[str, Signal], fields: Collection[str] = ()
) -> Condition:
    """None never holds. It may test these `fields`."""
    tables: list[Any] = [] if given is None else given if isinstance(given, list) else [given]
    if not all(isinstance(table, dict) and table for table in tables):
        raise MapError(key, "write a table of signals and values, such as { state = 2 }, or a list of those")
    return Condition(
        tuple(
            tuple(
                _tests(f"{key}.{name}", elements(signals, name, key), table[name], fields) for name in table
            )
            for table in tables
        )
    )


def _tests(key: str, signals: list[Signal], wanted: object, fields: Collection[str]) -> Test:
    names = tuple(signal.name for signal in signals)
    if isinstance(wanted, dict) and wanted.keys() in ({"any"}, {"all"}):
        [(how, inner)] = wanted.items()
        return replace(_test(key, signals[0], inner, fields), names=names, needs_all=how == "all")
    test = _test(key, signals[0], wanted, fields)
    # Only with 0 is it plain which is meant: all are 0, or any is not.
    if len(names) > 1 and test.among != frozenset([signals[0].blank]):
        raise MapError(key, "this is an array, so write { any = ... } or { all = ... } around the value")
    return replace(test, names=names, needs_all=not test.negated)


def _test(key: str, signal: Signal, wanted: object, fields: Collection[str]) -> Test:
    negated, names = False, (signal.name,)
    if isinstance(wanted, dict):
        if wanted.keys() != {"not"}:
            return _range(key, signal, wanted)
        negated, wanted = True, wanted["not"]
    if isinstance(wanted, list):
        among = frozenset(template(key, signal, each, ()).given for each in wanted)
        return Test(names, among, negated=negated)
    one = template(key, signal, wanted, fields)
    if one.fields:
        return Test(names, echo=one, negated=negated)
    return Test(names, frozenset([one.given]), negated=negated)


def _range(key: str, signal: Signal, ends: dict[str, object]) -> Test:
    low, high = ends.get("min", float("-inf")), ends.get("max", float("inf"))
    is_range = ends and ends.keys() <= {"min", "max"} and not signal.cell.is_text
    if not (is_range and isinstance(low, int | float) and isinstance(high, int | float)):
        raise MapError(key, "write a value, a list of values, { not = 0 } or { min = 1, max = 9 }")
    return Test((signal.name,), between=(low, high))
