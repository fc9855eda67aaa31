"""A map file, checked and bound to one aisle: the part that is the same for signals and for telegrams."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import lru_cache

from asrsd._core.model.errors import InputError
from asrsd._core.model.site import Site
from asrsd._messages.fields import unknown
from asrsd._plc.gateway.handshake.memory import ENDS, PlcTask, Writes
from asrsd._plc.gateway.maps.addressing import FIELDS, Addressing, for_aisle, short_name
from asrsd._plc.gateway.maps.conditions import Condition, condition
from asrsd._plc.gateway.maps.fault_texts import fault_texts
from asrsd._plc.gateway.maps.map_file import MapError, MapFile, OtherPlcTable
from asrsd._plc.gateway.maps.signal_tables import named, refuse_overlaps, signals_from
from asrsd._plc.gateway.maps.signals import Signal
from asrsd._plc.gateway.maps.templates import Fields, Template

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
_USUAL_ANSWER_S = 5.0


@dataclass(frozen=True)
class OtherPlc:
    """One that is only read, for the stations' `full` signals."""

    name: str
    table: OtherPlcTable
    signals: dict[str, Signal]


class PlcMap(ABC):
    """The `Abilities` of the handshake."""

    from_plc: dict[str, Signal]
    signals: dict[str, Signal]
    """All that a condition may test."""
    is_acknowledged: bool
    withdraws: bool
    deletes: bool
    settle_s: float
    canary: Signal | None = None

    def __init__(self, file: MapFile, site: Site, crane: str) -> None:
        """Raises MapError."""
        self.file, self.link, self.aisle, self.site = file, file.link, site.cranes[crane][0], site
        if self.aisle.crane.forks > 1 or self.aisle.crane.name:
            raise InputError(f"{crane} has several forks or aisles, and a map describes only one of each")
        self.resumes, self.keeps_number = file.task.resumes, file.task.keeps_number
        self.fields = lru_cache(maxsize=32)(self._fields)
        self._bind_signals()
        self._bind_others()
        self._bind_conditions()
        self._bind_writes()
        echoes = [each for name in _OF_TASK for each in self.status[name].echoes]
        self._templates = [t for what in Writes for t in self.templates(what) if t.fields] + echoes
        self._uses = frozenset(field for each in self._templates for field in each.fields)
        self._addressing = Addressing(file, site, self.aisle, self._uses)
        self.whole_moves, self.travels = self._addressing.whole_moves, self._addressing.travels
        self._check_task()
        self._check_fit()
        self._check_distinct()

    @abstractmethod
    def _bind_signals(self) -> None: ...

    @abstractmethod
    def _bind_writes(self) -> None: ...

    @abstractmethod
    def templates(self, what: Writes) -> list[Template]:
        """In the order of writing."""

    @abstractmethod
    def reads_back(self, what: Writes) -> bool: ...

    @property
    @abstractmethod
    def task_key(self) -> str:
        """Where the map says what the PLC is told of a task."""

    @property
    def least_answer_s(self) -> float:
        """How long the gateway may itself need before it believes an answer."""
        return self.settle_s

    @property
    def answer_s(self) -> float:
        usual_s = self.least_answer_s + self.file.heartbeat.timeout_s + 1
        return self.link.answer_s or max(_USUAL_ANSWER_S, usual_s)

    def number_after(self, number: int) -> int:
        return following(number, self.file.task.numbers)

    def message_after(self, message: int) -> int:
        return following(message, self.file.task.messages) if "message" in self._uses else 0

    def has_message_id(self, what: Writes) -> bool:
        return any("message" in each.fields for each in self.templates(what))

    def objection(self, task: PlcTask) -> str | None:
        # The load's id is the one field that is not known beforehand.
        return self._addressing.objection(task) or self._misfit(self.fields(task))

    def _misfit(self, fields: Fields) -> str | None:
        try:
            for each in self._templates:
                each.value(fields)
        except ValueError as error:
            return str(error)
        return None

    def _fields(self, task: PlcTask) -> Fields:
        fields = self._addressing.fields(task)
        if self.file.task.unfit_load == "number" and self._misfit(fields):
            fields["load"] = str(task.number)
        return fields

    def _one(
        self, name: str | None, key: str, among: Mapping[str, Signal], number: bool = False
    ) -> Signal | None:
        signal = None if name is None else named(among, name, key)
        if signal and number and signal.cell.is_text:
            raise MapError(key, f"{signal.key} should be a number")
        return signal

    def _bind_others(self) -> None:
        self.others = [
            OtherPlc(name, table, signals_from(table.from_plc, f"other_plcs.{name}.from_plc", table))
            for name, table in self.file.other_plcs.items()
        ]
        self.all_signals = joined([self.signals, *(other.signals for other in self.others)])
        for other in self.others:
            refuse_overlaps(other.signals.values())

    def _bind_conditions(self) -> None:
        file, aisle, status = self.file, self.aisle, self.file.status
        self.column = self._one(status.column, "status.column", self.from_plc, number=True)
        self.level = self._one(status.level, "status.level", self.from_plc, number=True)
        self.label = self._one(status.label, "status.label", self.from_plc)
        self.fault_text = self._one(status.fault_text, "status.fault_text", self.from_plc)
        self.fault_texts = fault_texts(file.fault_texts, self.from_plc)
        self.status = {
            name: condition(
                f"status.{name}", getattr(status, name), self.signals, FIELDS if name in _OF_TASK else ()
            )
            for name in (*_OF_CRANE, *_OF_TASK)
        }
        for name in file.errors.keys() - ERRORS.keys():
            raise MapError("errors", unknown("error", name, ERRORS))
        self.errors = {name: condition(f"errors.{name}", c, self.signals) for name, c in file.errors.items()}
        if status.failed is None:
            self.status["failed"] = Condition(sum((each.alternatives for each in self.errors.values()), ()))
        self.shows_running = bool(self.status["running"])
        self.latched = {end: self.status[end].without_echoes() for end in ENDS}
        self._bind_delete_when(file.task.delete_when)
        for name in file.full:
            if not any(station.is_output for station in self.site.stations_called(name)):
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

    def _bind_delete_when(self, given: object) -> None:
        self.asks_daemon = given == "confirmed"
        if isinstance(given, str) and not self.asks_daemon:
            raise MapError("task.delete_when", 'write a condition, such as { button = true }, or "confirmed"')
        if self.asks_daemon and self.resumes:
            raise MapError("task.resumes", 'with delete_when = "confirmed", every failure ends its command')
        self.delete_when = condition("task.delete_when", None if self.asks_daemon else given, self.signals)
        self.asks_operator = bool(self.delete_when)

    def _check_task(self) -> None:
        check_range("task.numbers", self.file.task.numbers)
        check_range("task.messages", self.file.task.messages)
        if not self.whole_moves and not self._uses & {"code", "pick", "drop", "from_address", "to_address"}:
            raise MapError("task", "no signal gets {code}, so the PLC cannot tell a pick from a drop")
        if self.answer_s <= self.least_answer_s:
            problem = (
                f"should be above {self.least_answer_s:g}, which link.settle_s and the map's pauses take"
            )
            raise MapError("link.answer_s", problem)

    def _check_fit(self) -> None:
        stands_in = self.file.task.unfit_load == "number"
        for task in self._addressing.extreme_tasks():
            fields = self._addressing.fields(task) | {"load": str(task.number) if stands_in else "1"}
            for each in self._templates:
                try:
                    each.value(fields)
                except ValueError as error:
                    keys = [self._addressing.key_of(name, task) for name in sorted(each.fields)]
                    keys += ["task.unfit_load"] if stands_in and "load" in each.fields else []
                    origin = "".join(f"; see {key}" for key in dict.fromkeys(keys) if key)
                    raise MapError(each.key, f"{error} (for {task}{origin})") from None

    def _check_distinct(self) -> None:
        """Two tasks that look the same to the PLC would send a load to the wrong place."""
        templates = [t for what in (Writes.BODY, Writes.START) for t in self.templates(what)]
        templates = [t for t in templates if t.fields - {"number", "load", "message"}]
        seen: dict[tuple[str, ...], PlcTask] = {}
        for task in self._addressing.tasks_at_every_place():
            fields = self._addressing.fields(task)
            if (other := seen.setdefault(tuple(t.text(fields) for t in templates), task)) != task:
                key = self._addressing.key_that_confuses(task, other) or self.task_key
                raise MapError(key, f"the PLC cannot tell {task} from {other}")


def following(number: int, ends: list[int]) -> int:
    return number + 1 if ends[0] <= number < ends[1] else ends[0]


def check_range(key: str, ends: list[int], least: int = 1) -> None:
    if not least <= ends[0] < ends[1] - 1:
        raise MapError(key, f"should be [first, last], from {least} or above, with three or more")


def joined(groups: Iterable[Mapping[str, Signal]]) -> dict[str, Signal]:
    signals: dict[str, Signal] = {}
    for group in groups:
        for name in group.keys() & signals.keys():
            raise MapError(group[name].key, f"{signals[name].key} has the same name")
        signals |= group
    return signals
