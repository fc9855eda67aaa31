"""The writes of a map of signals: values in order, with pauses between them."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from asrsd._plc.gateway.maps.addressing import FIELDS
from asrsd._plc.gateway.maps.map_file import MapError
from asrsd._plc.gateway.maps.signal_tables import elements
from asrsd._plc.gateway.maps.signals import Signal
from asrsd._plc.gateway.maps.templates import Template, template

MAX_PAUSES_S = 10


@dataclass(frozen=True)
class Delay:
    seconds: float


@dataclass(frozen=True)
class Sequence:
    steps: tuple[Template | Delay, ...] = ()

    @cached_property
    def templates(self) -> list[Template]:
        return [step for step in self.steps if isinstance(step, Template)]

    @cached_property
    def last(self) -> dict[Signal, Template]:
        """What each signal is left at."""
        return {each.signal: each for each in self.templates}

    @property
    def pauses_s(self) -> float:
        return sum(step.seconds for step in self.steps if isinstance(step, Delay))

    @property
    def is_plain(self) -> bool:
        """It has no pause, and writes no signal twice."""
        return len(self.steps) == len(self.last)

    def peaks(self, clear: "Sequence") -> Iterator[Template]:
        """The writes that begin a pulse, which is a signal that is set and then put back to rest."""
        for each in self.templates:
            last, rest = self.last[each.signal], clear.last.get(each.signal)
            if each.given != last.given and last.given == (rest.given if rest else each.signal.blank):
                yield each


def sequence(key: str, given: object, signals: Mapping[str, Signal]) -> Sequence:
    tables: list[Any] = given if isinstance(given, list) else [given]
    if not all(isinstance(table, dict) for table in tables):
        raise MapError(key, "write a table of signals and values, such as { order = 1 }, or a list of those")
    steps: list[Template | Delay] = []
    for name, value in (item for table in tables for item in table.items()):
        if name != "wait_s" or name in signals:
            steps += [template(f"{key}.{name}", each, value, FIELDS) for each in elements(signals, name, key)]
        elif type(value) in (int, float) and value > 0:
            steps.append(Delay(value))
        else:
            raise MapError(f"{key}.wait_s", "should be a number of seconds above 0")
    if (found := Sequence(tuple(steps))).pauses_s > MAX_PAUSES_S:
        raise MapError(key, f"its pauses add up to more than {MAX_PAUSES_S} s")
    return found
