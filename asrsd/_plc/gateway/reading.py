"""What one reading of a PLC's signals means, by its map."""

import math

from asrsd._plc.gateway.conditions import Values
from asrsd._plc.gateway.handshake import Progress, Writes
from asrsd._plc.gateway.memory import PlcTask
from asrsd._plc.gateway.plc_map import ERRORS, PlcMap
from asrsd._plc.gateway.signals import Signal

MAX_TEXT = 200
_FURTHEST = 1_000_000
_ENDS = {"failed": Progress.FAILED, "by_hand": Progress.BY_HAND, "finished": Progress.FINISHED}


class MappedReading:
    """The `Reading` of the handshake. `values` lacks the signals of another PLC that cannot be reached."""

    def __init__(
        self, plc_map: PlcMap, values: Values, settled: bool, start_is_low: bool = True, watched: bool = True
    ) -> None:
        self._map, self.values = plc_map, values
        self.settled, self.start_is_low, self.watched = settled, start_is_low, watched
        status, rack = plc_map.status, plc_map.file.rack
        is_automatic = status["automatic"].holds(values)
        self.mode = "fault" if status["fault"].holds(values) else "automatic" if is_automatic else "manual"
        self.loaded = status["loaded"].holds(values)
        self.ready = status["ready"].permits(values)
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
        label = values[plc_map.label.name] if plc_map.label and is_read else None
        self.label = str(label)[:MAX_TEXT] if label else None

    def _coordinate(self, signal: Signal | None, first: int, default: int) -> int:
        if signal is None or not math.isfinite(value := float(self.values[signal.name])):
            return default
        return max(-_FURTHEST, min(round(value) - first + 1, _FURTHEST))

    def progress(self, task: PlcTask | None) -> Progress:
        status, values, number = self._map.status, self.values, task.number if task else None
        is_idle = status["idle"].holds(values) and not any(end.holds(values) for end in self._map.latched)
        # An idle PLC may go on showing its last number as finished. That matters only to that task.
        if task or not is_idle:
            for name, progress in _ENDS.items():
                if status[name].holds(values, number):
                    return progress
        if is_idle:
            return Progress.IDLE
        return Progress.RUNNING if status["running"].holds(values, number) else Progress.UNKNOWN

    def shows(self, what: Writes, task: PlcTask | None) -> bool:
        return all(
            self.values[signal.name] == value for signal, value in self._map.values(what, task).items()
        )

    def error(self, task: PlcTask) -> str | None:
        """One code may stand for several errors. The step that failed tells which is meant."""
        step = task.steps[-1 if self.loaded else 0]
        kind = "station" if any(step.at == station.name for station in self._map.aisle.stations) else "rack"
        shown = [name for name, error in self._map.errors.items() if error.holds(self.values)]
        suits = [
            name for name in shown if ERRORS[name][0] in (None, step.do) and ERRORS[name][1] in (None, kind)
        ]
        return next(iter(suits + shown), None)

    def fault_text(self) -> str | None:
        own = self._map.fault_text
        texts = [str(self.values[own.name])] if own and self.values[own.name] else []
        for table in self._map.fault_texts:
            value = self.values[table.signal]
            texts += table.of(value) or ([f"{table.signal} = {value}"] if value else [])
        return "; ".join(texts)[:MAX_TEXT] or None
