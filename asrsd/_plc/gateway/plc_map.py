"""A map file, checked and bound to one aisle: what to write for a task, and which signals mean what."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from asrsd._core.model.errors import InputError
from asrsd._core.model.site import Site
from asrsd._messages.fields import unknown
from asrsd._plc.gateway.addressing import FIELDS, Addressing, for_aisle, short_name
from asrsd._plc.gateway.conditions import Condition, Values, condition
from asrsd._plc.gateway.handshake import Writes
from asrsd._plc.gateway.map_file import MapError, MapFile, OtherPlcTable, read_map_file
from asrsd._plc.gateway.memory import PlcTask
from asrsd._plc.gateway.signal_tables import named, refuse_overlaps, refuse_shared_cells, signals_from
from asrsd._plc.gateway.signals import Signal, Value
from asrsd._plc.gateway.templates import Template, template

# Each error that a PLC may report, with the step at which it can happen. None stands for any.
ERRORS = {
    "slot_occupied": ("drop", "rack"),
    "slot_empty": ("pick", "rack"),
    "station_empty": ("pick", "station"),
    "station_full": ("drop", "station"),
    "slot_blocked": (None, "rack"),
    "fork_empty": ("drop", None),
    "fork_occupied": ("pick", None),
    "bad_command": (None, None),
    "aborted": (None, None),
}
_OF_CRANE = ("automatic", "fault", "ready", "loaded", "idle", "label_valid")
_OF_TASK = ("running", "finished", "by_hand", "failed")


@dataclass(frozen=True)
class OtherPlc:
    """One that is only read, for the stations' `full` signals."""

    name: str
    table: OtherPlcTable
    signals: dict[str, Signal]


@dataclass(frozen=True)
class FaultTexts:
    """A vendor's texts for the values of one signal, and for its bits."""

    signal: str
    of_value: dict[Value, str]
    of_bit: dict[int, str]

    def of(self, value: Value) -> list[str]:
        texts = [self.of_value[value]] if value in self.of_value else []
        return texts + [text for bit, text in self.of_bit.items() if int(value) >> bit & 1]


class PlcMap:
    def __init__(self, file: MapFile, site: Site, crane: str) -> None:
        """Raises MapError."""
        self.file, self.link, self.aisle = file, file.link, site.aisles[crane]
        self._bind_signals()
        self._bind_conditions(site)
        self._bind_writes()
        uses = frozenset(field for each in self._writes.values() for t in each for field in t.fields)
        self._addressing = Addressing(file, site, self.aisle, uses)
        self.whole_moves, self.travels = self._addressing.whole_moves, self._addressing.travels
        self.is_acknowledged = bool(file.task.acknowledge)
        self.values = lru_cache(maxsize=32)(self._values)
        self._check_task(uses)
        self._check_fit()
        self._check_distinct()

    def number_after(self, number: int) -> int:
        first, last = self.file.task.numbers
        return number + 1 if first <= number < last else first

    def objection(self, task: PlcTask) -> str | None:
        if objection := self._addressing.objection(task):
            return objection
        try:
            for what in Writes:
                self.values(what, task)
        except ValueError as error:  # The load's id is the one field that is not known beforehand.
            return str(error)
        return None

    def start_is_set(self, values: Values) -> bool:
        return any(values[t.signal.name] != t.given for t in self._resets if not t.fields)

    def _values(self, what: Writes, task: PlcTask | None) -> dict[Signal, Value]:
        """In the order of writing. With no task, what depends on one is left out."""
        fields = self._addressing.fields(task) if task else {}
        return {t.signal: t.value(fields) for t in self._writes[what] if task or not t.fields}

    def _bind_signals(self) -> None:
        file = self.file
        self.to_plc = signals_from(file.to_plc, "to_plc", file.link)
        self.from_plc = signals_from(file.from_plc, "from_plc", file.link)
        self.others = [
            OtherPlc(name, table, signals_from(table.from_plc, f"other_plcs.{name}.from_plc", table))
            for name, table in file.other_plcs.items()
        ]
        self.signals = self.to_plc | self.from_plc
        self.all_signals: dict[str, Signal] = {}
        for group in (self.to_plc, self.from_plc, *(other.signals for other in self.others)):
            for name in group.keys() & self.all_signals.keys():
                raise MapError(group[name].key, f"{self.all_signals[name].key} has the same name")
            self.all_signals |= group
        for group in (self.signals, *(other.signals for other in self.others)):
            refuse_overlaps(group.values())
        refuse_shared_cells(self.to_plc.values(), self.from_plc.values(), file.link)

        def one(name: str | None, key: str, among: Mapping[str, Signal], text: bool | None) -> Signal | None:
            signal = None if name is None else named(among, name, key)
            if signal and text is False and signal.cell.is_text:
                raise MapError(key, f"{signal.key} should be a number")
            return signal

        self.column = one(file.status.column, "status.column", self.from_plc, text=False)
        self.level = one(file.status.level, "status.level", self.from_plc, text=False)
        self.label = one(file.status.label, "status.label", self.from_plc, text=None)
        self.fault_text = one(file.status.fault_text, "status.fault_text", self.from_plc, text=None)
        self.canary = one(file.task.canary, "task.canary", self.to_plc, text=None)
        self.plc_beat = one(file.heartbeat.from_plc, "heartbeat.from_plc", self.from_plc, text=None)
        self.own_beat = one(file.heartbeat.to_plc, "heartbeat.to_plc", self.to_plc, text=False)
        if self.own_beat and file.heartbeat.max:
            template("heartbeat.max", self.own_beat, file.heartbeat.max, ())
        self.fault_texts = [self._texts(name, texts) for name, texts in file.fault_texts.items()]

    def _texts(self, name: str, texts: Mapping[str, str]) -> FaultTexts:
        signal, found = named(self.from_plc, name, "fault_texts"), FaultTexts(name, {}, {})
        for code, text in texts.items():
            key, bit = f"fault_texts.{name}.{code}", code.removeprefix("bit")
            if bit == code or signal.cell.is_text:
                value = {"true": True, "false": False}.get(code, code) if signal.is_flag else code
                found.of_value[template(key, signal, value, ()).given] = text
            elif bit.isdecimal() and signal.cell.is_integer and int(bit) < 8 * signal.cell.size:
                found.of_bit[int(bit)] = text
            else:
                raise MapError(key, f"{signal.key} has no such bit; write bit0 for its lowest")
        return found

    def _bind_conditions(self, site: Site) -> None:
        file, aisle = self.file, self.aisle
        self.status = {
            name: condition(f"status.{name}", getattr(file.status, name), self.signals, name in _OF_TASK)
            for name in (*_OF_CRANE, *_OF_TASK)
        }
        for name in file.errors.keys() - ERRORS.keys():
            raise MapError("errors", unknown("error", name, ERRORS))
        self.errors = {name: condition(f"errors.{name}", c, self.signals) for name, c in file.errors.items()}
        if file.status.failed is None:
            self.status["failed"] = Condition(sum((each.alternatives for each in self.errors.values()), ()))
        self.latched = [self.status[name].without_numbers() for name in ("finished", "by_hand", "failed")]
        for name in file.full:
            if not any(station.is_output for station in site.stations_called(name)):
                raise MapError("full", unknown("output station", name, map(short_name, aisle.outputs)))
        self.full = {
            station.name: condition(f"full.{found[0]}", found[1], self.all_signals)
            for station in aisle.outputs
            if (found := for_aisle(file.full, aisle.name, short_name(station)))
        }
        self.deciding = [
            *(each for name, each in self.status.items() if name != "ready"),
            *self.errors.values(),
        ]
        """The conditions from which the handshake learns how a task is going."""

    def _bind_writes(self) -> None:
        def bound(name: str, given: Mapping[str, object]) -> list[Template]:
            key = f"task.{name}"
            return [template(f"{key}.{n}", named(self.to_plc, n, key), v, FIELDS) for n, v in given.items()]

        task = self.file.task
        delete = task.acknowledge if task.delete is None else task.delete
        given = task.model_dump() | {"delete": delete, "keep": delete if task.keep is None else task.keep}
        self._writes = {what: bound(what, given[what]) for what in Writes}
        # A start that is still set when the PLC becomes idle would run the task again.
        self._resets = [t for t in self._writes[Writes.CLEAR] if t.signal.name in task.start]
        for what in (Writes.ACKNOWLEDGE, Writes.DELETE, Writes.KEEP):
            self._writes[what][:0] = [t for t in self._resets if t.signal.name not in given[what]]

    def _check_task(self, uses: frozenset[str]) -> None:
        task, writes = self.file.task, self._writes
        if not 0 < task.numbers[0] < task.numbers[1] - 1:
            raise MapError("task.numbers", "should be [first, last], from 1 or above, with three or more")
        for name in task.start.keys() & task.body.keys():
            raise MapError(f"task.body.{name}", "task.start writes it too, so the body could start the task")
        trigger = writes[Writes.START][-1]
        if "number" not in trigger.fields and trigger.signal.name not in task.clear:
            raise MapError("task.clear", f"should reset {trigger.signal.name}, to take back a start")
        for each in (t for group in writes.values() for t in group if t.signal is self.own_beat):
            raise MapError(each.key, "that signal is the heartbeat")
        if self.canary:
            setters = [(what, t) for what in Writes for t in writes[what] if t.signal is self.canary]
            if [(what, "number" in t.fields) for what, t in setters] != [(Writes.BODY, True)]:
                raise MapError("task.canary", "should be a signal that only task.body writes, with {number}")
        if not self.whole_moves and not uses & {"code", "pick", "drop"}:
            raise MapError("task", "no signal gets {code}, so the PLC cannot tell a pick from a drop")

    def _check_fit(self) -> None:
        numbers = [t for each in self.status.values() for t in each.numbers]
        templates = [t for group in (*self._writes.values(), numbers) for t in group if t.fields]
        for task in self._addressing.extreme_tasks():
            fields = self._addressing.fields(task) | {"load": "0"}
            for each in templates:
                try:
                    each.value(fields)
                except ValueError as error:
                    keys = filter(None, (self._addressing.key_of(name, task) for name in sorted(each.fields)))
                    origin = "".join(f"; see {key}" for key in dict.fromkeys(keys))
                    raise MapError(each.key, f"{error} (for {task}{origin})") from None

    def _check_distinct(self) -> None:
        """Two tasks that look the same to the PLC would send a load to the wrong place."""
        templates = [t for what in (Writes.BODY, Writes.START) for t in self._writes[what]]
        templates = [t for t in templates if t.fields - {"number", "load"}]
        seen: dict[tuple[str, ...], PlcTask] = {}
        for task in self._addressing.tasks_at_every_place():
            fields = self._addressing.fields(task)
            if (other := seen.setdefault(tuple(t.text(fields) for t in templates), task)) != task:
                key = self._addressing.key_that_confuses(task, other)
                raise MapError(key, f"the PLC cannot tell {task} from {other}")


def read_map(path: Path, site: Site, crane: str) -> PlcMap:
    try:
        return PlcMap(read_map_file(path), site, crane)
    except MapError as error:
        raise InputError(f"{path}: {error}") from None
