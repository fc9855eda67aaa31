"""What one reading of a PLC means, by its map."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable

from asrsd._plc.gateway.handshake.memory import ENDS, PlcTask, Progress, Writes
from asrsd._plc.gateway.handshake.terms import Write
from asrsd._plc.gateway.maps.conditions import Values
from asrsd._plc.gateway.maps.plc_map import ERRORS, PlcMap
from asrsd._plc.gateway.maps.signal_map import SignalMap
from asrsd._plc.gateway.maps.signals import Signal, shown

MAX_TEXT = 200
_FURTHEST = 1_000_000


class MappedReading(ABC):
    """The `Reading` of the handshake. `values` lacks the signals of another PLC that cannot be reached."""

    start_is_low = True
    start_is_on_its_way = start_may_be_lost = False

    def __init__(self, plc_map: PlcMap, values: Values, settled: bool, watched: bool) -> None:
        self._map, self.values, self.settled, self.watched = plc_map, values, settled, watched
        status, rack = plc_map.status, plc_map.file.rack
        has_fault = status["fault"].holds(values)
        if has_fault and plc_map.asks_daemon and self.progress(None) is Progress.FAILED:
            has_fault = False  # Or the command that deletes the task would never come.
        self.is_manual = not status["automatic"].permits(values)
        self.mode = "fault" if has_fault else "manual" if self.is_manual else "automatic"
        self.loaded = status["loaded"].holds(values)
        self.ready, self.may_delete = status["ready"].permits(values), plc_map.delete_when.permits(values)
        self.wiped = plc_map.canary is not None and not values[plc_map.canary.name]
        home = plc_map.aisle.stations[0]
        self.position = (
            self._coordinate(plc_map.column, rack.first_column, home.column),
            self._coordinate(plc_map.level, rack.first_level, home.level),
        )
        # A station whose sensor cannot be read counts as full.
        self.full = tuple(
            name for name, full in plc_map.full.items() if full.names - values.keys() or full.holds(values)
        )
        is_read = self.loaded and status["label_valid"].permits(values)
        label = values.get(plc_map.label.name) if plc_map.label and is_read else None
        self.label = str(label)[:MAX_TEXT] if label else None

    @abstractmethod
    def progress(self, task: PlcTask | None) -> Progress: ...

    @abstractmethod
    def shows(self, what: Writes, task: PlcTask | None) -> bool: ...

    @abstractmethod
    def evidence(self) -> str: ...

    def is_unsent(self, task: PlcTask) -> bool:
        return False

    def is_mid_pulse(self, task: PlcTask | None) -> bool:
        return False

    def difference(self, write: Write) -> str:
        return self.evidence()

    def _coordinate(self, signal: Signal | None, first: int, default: int) -> int:
        if signal is None or not math.isfinite(value := float(self.values.get(signal.name, math.nan))):
            return default
        return max(-_FURTHEST, min(round(value) - first + 1, _FURTHEST))

    def error(self, task: PlcTask) -> str | None:
        return error_in(self._map, self.values, task, self.loaded)

    def fault_text(self) -> str | None:
        return self._texts(self.values)

    def _texts(self, values: Values) -> str | None:
        own = self._map.fault_text
        texts = [str(values[own.name])] if own and values.get(own.name) else []
        for name, table in self._map.fault_texts.items():
            if name in values:
                texts += table.of(values[name]) or ([f"{name} = {values[name]}"] if values[name] else [])
        return "; ".join(texts)[:MAX_TEXT] or None


class SignalReading(MappedReading):
    _map: SignalMap

    def __init__(
        self,
        plc_map: SignalMap,
        values: Values,
        settled: bool,
        start_is_low: bool = True,
        watched: bool = True,
    ) -> None:
        self._progress: dict[PlcTask | None, Progress] = {}
        super().__init__(plc_map, values, settled, watched)
        self.start_is_low = start_is_low

    def progress(self, task: PlcTask | None) -> Progress:
        if task not in self._progress:
            self._progress[task] = progress_in(self._map, self.values, task)
        return self._progress[task]

    def shows(self, what: Writes, task: PlcTask | None) -> bool:
        if what is Writes.START and self._map.start_is_pulse:
            return False
        return all(self.values[s.name] == value for s, value in self._map.values(what, task).items())

    def is_mid_pulse(self, task: PlcTask | None) -> bool:
        return any(self.values[name] == value for name, value in self._map.peaks(task))

    def evidence(self) -> str:
        tested = {name for each in ("idle", "running", *ENDS) for name in self._map.status[each].names}
        signals = [signal for name, signal in self._map.signals.items() if name in tested]
        return listed(self.values, (s.name for s in signals if not s.array or self.values[s.name]))

    def difference(self, write: Write) -> str:
        written = self._map.values(write.what, write.task).items()
        wrong = [(s.name, value) for s, value in written if self.values[s.name] != value]
        return ", ".join(f"{name} = {shown(self.values[name])} for {shown(value)}" for name, value in wrong)


def progress_in(plc_map: PlcMap, values: Values, task: PlcTask | None) -> Progress:
    status, fields = plc_map.status, plc_map.fields(task) if task else None
    is_idle = status["idle"].holds(values) and not any(end.holds(values) for end in plc_map.latched.values())
    # An idle PLC may go on showing its last number as finished. That matters only to that task.
    if task or not is_idle:
        for end in ENDS:
            if status[end].holds(values, fields):
                return end
    if is_idle:
        return Progress.IDLE
    # Where only its number shows that a task runs, any number but 0 is some task's.
    echoes = (tests for tests in status["running"].alternatives if all(test.echo for test in tests))
    has_number = task is None and any(values.get(tests[0].names[0]) for tests in echoes)
    return Progress.RUNNING if has_number or status["running"].holds(values, fields) else Progress.UNKNOWN


def error_in(plc_map: PlcMap, values: Values, task: PlcTask, loaded: bool) -> str | None:
    """One code may stand for several errors. The step that failed tells which is meant."""
    step = task.steps[-1 if loaded else 0]
    kind = "station" if any(step.at == station.name for station in plc_map.aisle.stations) else "rack"
    errors = [name for name, error in plc_map.errors.items() if error.holds(values)]
    suits = [
        name for name in errors if ERRORS[name][0] in (None, step.do) and ERRORS[name][1] in (None, kind)
    ]
    return next(iter(suits + errors), None)


def listed(values: Values, names: Iterable[str]) -> str:
    return ", ".join(f"{name} = {shown(values[name])}" for name in names)
