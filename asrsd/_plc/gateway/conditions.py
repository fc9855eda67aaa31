"""A map's conditions. A table holds if all of its signals match, and a list if any of its tables does."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from asrsd._plc.gateway.map_file import MapError
from asrsd._plc.gateway.signal_tables import named
from asrsd._plc.gateway.signals import Signal, Value
from asrsd._plc.gateway.templates import Template, template

Values = Mapping[str, Value]


@dataclass(frozen=True)
class _Test:
    name: str
    among: frozenset[Value] | None = None
    between: tuple[float, float] | None = None
    number: Template | None = None
    negated: bool = False

    def passes(self, values: Values, number: int | None) -> bool:
        value = values[self.name]
        if self.among is not None:
            return (value in self.among) != self.negated
        if self.between:
            return self.between[0] <= float(value) <= self.between[1]
        if self.number is None or number is None:
            return True
        return (value == self.number.value({"number": number})) != self.negated


@dataclass(frozen=True)
class Condition:
    alternatives: tuple[tuple[_Test, ...], ...]

    def holds(self, values: Values, number: int | None = None) -> bool:
        """With no number, any task's will do; but a table that tests only the number then says nothing."""
        return any(
            all(test.passes(values, number) for test in tests)
            and (number is not None or not all(test.number for test in tests))
            for tests in self.alternatives
        )

    def permits(self, values: Values) -> bool:
        """For a condition that a map may leave out, and that then always holds."""
        return not self.alternatives or self.holds(values)

    def without_numbers(self) -> "Condition":
        return Condition(tuple(ts for ts in self.alternatives if not any(test.number for test in ts)))

    @property
    def names(self) -> set[str]:
        return {test.name for tests in self.alternatives for test in tests}

    @property
    def numbers(self) -> list[Template]:
        return [test.number for tests in self.alternatives for test in tests if test.number]


def condition(key: str, given: object, signals: Mapping[str, Signal], of_task: bool = False) -> Condition:
    """None never holds. Only a condition `of_task` may test the task's number."""
    tables: list[Any] = [] if given is None else given if isinstance(given, list) else [given]
    if not all(isinstance(table, dict) and table for table in tables):
        raise MapError(key, "write a table of signals and values, such as { state = 2 }, or a list of those")
    return Condition(
        tuple(
            tuple(_test(f"{key}.{name}", named(signals, name, key), table[name], of_task) for name in table)
            for table in tables
        )
    )


def _test(key: str, signal: Signal, wanted: object, of_task: bool) -> _Test:
    negated = False
    if isinstance(wanted, dict):
        if wanted.keys() != {"not"}:
            return _range(key, signal, wanted)
        negated, wanted = True, wanted["not"]
    if isinstance(wanted, list):
        among = frozenset(template(key, signal, each, ()).given for each in wanted)
        return _Test(signal.name, among, negated=negated)
    one = template(key, signal, wanted, ["number"] if of_task else [])
    if one.fields:
        return _Test(signal.name, number=one, negated=negated)
    return _Test(signal.name, frozenset([one.given]), negated=negated)


def _range(key: str, signal: Signal, ends: dict[str, object]) -> _Test:
    low, high = ends.get("min", float("-inf")), ends.get("max", float("inf"))
    is_range = ends and ends.keys() <= {"min", "max"} and not signal.cell.is_text
    if not (is_range and isinstance(low, int | float) and isinstance(high, int | float)):
        raise MapError(key, "write a value, a list of values, { not = 0 } or { min = 1, max = 9 }")
    return _Test(signal.name, between=(low, high))
