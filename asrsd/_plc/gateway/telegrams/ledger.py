"""What the PLC's telegrams have said of the crane and its task. It does no I/O and reads no clock.

A telegram that has the fields of `status.idle` tells a *state*, which lasts until the next such telegram.
Any other that ends a task is an *event*, which the ledger shows until the handshake has answered it.
"""

from dataclasses import dataclass, field
from enum import StrEnum

from asrsd._plc.gateway.handshake.memory import ENDS, PlcTask, Progress, Writes
from asrsd._plc.gateway.maps.conditions import Values
from asrsd._plc.gateway.maps.plc_map import ERRORS
from asrsd._plc.gateway.maps.reading import MappedReading, error_in, listed, progress_in
from asrsd._plc.gateway.maps.signals import Value
from asrsd._plc.gateway.telegrams.channel import Fate
from asrsd._plc.gateway.telegrams.telegram_map import TelegramMap

_ANSWERS = (Writes.ACKNOWLEDGE, Writes.DELETE, Writes.KEEP)
_TASKS_REMEMBERED = 4


class Delivery(StrEnum):
    """Of the task's start."""

    SENDING = "sending"
    SENT = "sent"
    IN_DOUBT = "in_doubt"
    UNANSWERED = "unanswered"
    REFUSED = "refused"
    ACCEPTED = "accepted"
    SEEN = "seen"
    """The PLC has spoken of the task."""


@dataclass
class TaskRecord:
    task: PlcTask
    delivery: Delivery = Delivery.SENDING
    progress: Progress = Progress.IDLE
    report: dict[str, Value] = field(default_factory=dict)
    """The fields of the telegram that told its progress."""
    end: Progress | None = None
    is_unanswered: bool = False
    """Its end was an event, which the handshake has yet to answer."""


@dataclass
class LedgerState:
    values: dict[str, Value] = field(default_factory=dict)
    shown: dict[str, Value] | None = None
    """The fields of the last state, unless an event has overtaken it."""
    record: TaskRecord | None = None
    past: list[TaskRecord] = field(default_factory=list)
    stray: tuple[Progress, dict[str, Value]] | None = None
    """An event that fits no task of the gateway's."""
    written: list[Writes] = field(default_factory=list)
    carries: bool = False
    """Stands in for a fork's sensor that the map lacks."""


class CraneLedger:
    def __init__(self, plc_map: TelegramMap, state: LedgerState) -> None:
        self.map, self.state = plc_map, state
        state.values = dict.fromkeys(plc_map.catalogue.flags, False) | state.values
        self.fork_is_stale = False
        """Nothing has been heard of the fork since the task ended."""
        self._delivered_s = -float("inf")

    def open(self) -> None:
        """For each new connection. What was sent with no acknowledgement may have been lost with the last."""
        state, self._delivered_s = self.state, -float("inf")
        if state.record and state.record.delivery is Delivery.SENT:
            state.record.delivery = Delivery.IN_DOUBT
        if self.map.catalogue.knows_repeats != "always":
            self.await_answer()

    def write(self, what: Writes, task: PlcTask | None) -> bool:
        """Says whether the write's telegrams should go out."""
        state, record = self.state, self.state.record
        if what is Writes.START and task:
            state.past = [*state.past, *([record] if record and record.end else [])][-_TASKS_REMEMBERED:]
            state.record, state.written = TaskRecord(task), []
            for name in self.map.reason_names - self.map.crane_names:
                state.values.pop(name, None)
            return True
        if what in _ANSWERS and state.stray and not (record and record.is_unanswered):
            state.stray = None
            return False  # They would name the gateway's own task.
        state.written = [*(each for each in state.written if each is not what), what]
        if what in _ANSWERS and record and record.is_unanswered:
            record.is_unanswered = False
            record.progress = Progress.IDLE if record.progress is Progress.FAILED else record.progress
            return record.delivery is not Delivery.REFUSED
        return True

    def delivered(self, fate: Fate, answer: Values, now_s: float) -> None:
        record = self.state.record
        if record is None or record.delivery is not Delivery.SENDING:
            return
        record.delivery = Delivery[fate.name]
        self._delivered_s = -float("inf") if fate is Fate.IN_DOUBT else now_s
        record.progress = Progress.RUNNING
        if fate in (Fate.REFUSED, Fate.UNANSWERED):
            told = self.map.reason_names | self.map.catalogue.refused.names
            record.progress = record.end = Progress.FAILED
            record.report, record.is_unanswered = {n: v for n, v in answer.items() if n in told}, True

    def hear(self, telegram: Values, now_s: float) -> None:
        plc_map, state, record = self.map, self.state, self.state.record
        kept = plc_map.crane_names | plc_map.reason_names
        state.values |= {name: value for name, value in telegram.items() if name in kept}
        told = {n: v for n, v in telegram.items() if n in plc_map.task_names or n in plc_map.reason_names}
        is_state, has_fork = (plc_map.status[name].can_be_told(telegram) for name in ("idle", "loaded"))
        self.fork_is_stale &= not has_fork
        if is_state:
            before, state.shown = self._general(None), told
            if self._general(None) is not before:
                self.await_answer()
        own = self._told_of(record.task, told) if record else None
        if record and own and not (own in ENDS and record.end not in (None, own, Progress.FAILED)):
            self.fork_is_stale |= (
                own in ENDS and own is not record.end and plc_map.has_sensor and not has_fork
            )
            self._follow(record, own, told, is_state)
        elif record and is_state and self._is_denied(record, now_s):
            record.progress = progress_in(plc_map, told, record.task)
        elif not is_state:
            self._note_stray(told)

    def _note_stray(self, told: dict[str, Value]) -> None:
        """A late copy of an earlier task's end is no news."""
        end, past = self._told_of(None, told), self.state.past
        if end and end in ENDS and not any(self._told_of(each.task, told) is each.end for each in past):
            self.state.stray = end, told

    def _told_of(self, task: PlcTask | None, told: Values) -> Progress | None:
        fields = self.map.fields(task) if task else None
        return next(
            (each for each in (*ENDS, Progress.RUNNING) if self.map.status[each].holds(told, fields)), None
        )

    def _follow(self, record: TaskRecord, progress: Progress, told: dict[str, Value], is_state: bool) -> None:
        if record.progress in (Progress.FINISHED, Progress.BY_HAND):
            return
        if progress is Progress.RUNNING and record.is_unanswered:
            return  # It may count as busy until its failure is answered.
        if progress is record.end and record.progress is Progress.IDLE:
            return  # It confirms a delete.
        record.delivery, record.progress, record.report = Delivery.SEEN, progress, told
        if progress in ENDS:
            record.end, record.is_unanswered = progress, not is_state
            self._infer_fork(record)
            if not is_state:
                self.state.shown = None
                self.await_answer()

    def _is_denied(self, record: TaskRecord, now_s: float) -> bool:
        """Whether a state that says nothing of the task shows that the PLC does not have it."""
        if record.progress is Progress.FAILED:
            return not record.is_unanswered
        if record.progress in ENDS or record.delivery is Delivery.SENDING:
            return False
        is_due = record.delivery is Delivery.SEEN or now_s - self._delivered_s > self.map.link.settle_s
        return self.map.shows_running and is_due

    def await_answer(self) -> None:
        self.state.written = [what for what in self.state.written if what not in _ANSWERS]

    def _infer_fork(self, record: TaskRecord) -> None:
        steps = record.task.steps
        if record.end is not Progress.FAILED and steps[-1].do != "move":
            self.state.carries = record.end is Progress.FINISHED and steps[-1].do == "pick"
        elif len(steps) == 2:
            self.state.carries = self.failed_steps(record) == {"drop"}

    def failed_steps(self, record: TaskRecord) -> set[str | None]:
        """The kinds of step that the failure's code may stand for."""
        values = self.state.values | record.report
        return {ERRORS[name][0] for name, error in self.map.errors.items() if error.holds(values)}

    def progress(self, task: PlcTask | None) -> Progress:
        state, record = self.state, self.state.record
        if record and task == record.task:
            return Progress.UNKNOWN if state.stray and record.progress not in ENDS else record.progress
        if task is None and record and record.is_unanswered:
            return record.progress
        return state.stray[0] if task is None and state.stray else self._general(task)

    def _general(self, task: PlcTask | None) -> Progress:
        shown = self.state.shown
        return Progress.IDLE if shown is None else progress_in(self.map, shown, task)


class TelegramReading(MappedReading):
    """It is good until the ledger changes."""

    _map: TelegramMap

    def __init__(self, ledger: CraneLedger, other_values: Values, settled: bool, watched: bool) -> None:
        self._ledger, self._state, self._record = ledger, ledger.state, ledger.state.record
        super().__init__(ledger.map, {**ledger.state.values, **other_values}, settled, watched)
        if not ledger.map.has_sensor:
            self.loaded = ledger.state.carries
        delivery = self._record.delivery if self._record else None
        self.start_is_on_its_way = delivery is Delivery.SENDING
        self.start_may_be_lost = delivery is Delivery.IN_DOUBT and ledger.map.keeps_ends

    def progress(self, task: PlcTask | None) -> Progress:
        return self._ledger.progress(task)

    def shows(self, what: Writes, task: PlcTask | None) -> bool:
        record = self._record
        if what is Writes.START:
            return record is not None and record.task == task and record.delivery is Delivery.SENDING
        if what in _ANSWERS and (self._state.stray or (record and record.is_unanswered)):
            return False
        return what in self._state.written or not self._map.telegrams[what]

    def is_unsent(self, task: PlcTask) -> bool:
        return self._record is None or self._record.task != task

    def error(self, task: PlcTask) -> str | None:
        record = self._record
        if record is None or record.delivery is Delivery.UNANSWERED:
            return None
        if self._ledger.fork_is_stale and not self.settled:
            return None
        is_blind = (
            not self._map.has_sensor and len(task.steps) == 2 and record.delivery is not Delivery.REFUSED
        )
        if is_blind and self._ledger.failed_steps(record) not in ({"pick"}, {"drop"}):
            return None  # Nothing shows whether the load is on the fork.
        return error_in(self._map, {**self.values, **record.report}, task, self.loaded)

    def fault_text(self) -> str | None:
        record = self._record
        if record is None or record.progress is not Progress.FAILED:
            return super().fault_text()
        if record.delivery is Delivery.UNANSWERED:
            return f"The PLC has not acknowledged task {record.task.number}; see {self._map.task_key}"
        text = self._texts({**self.values, **record.report})
        if record.delivery is Delivery.REFUSED:
            return (
                f"The PLC refused task {record.task.number}: {text or listed(record.report, record.report)}"
            )
        return text

    def evidence(self) -> str:
        state, record = self._state, self._record
        is_own = record and (record.is_unanswered or state.shown is None)
        told = state.stray[1] if state.stray else record.report if record and is_own else state.shown
        return listed(told, told) if told else "no telegram has told of it"
