"""The map of a PLC whose memory is read and written."""

from collections.abc import Iterator
from functools import lru_cache

from asrsd._plc.gateway.handshake.memory import PlcTask, Writes
from asrsd._plc.gateway.maps.conditions import Values
from asrsd._plc.gateway.maps.map_file import MapError
from asrsd._plc.gateway.maps.plc_map import PlcMap, joined
from asrsd._plc.gateway.maps.signal_tables import refuse_overlaps, refuse_shared_cells, signals_from
from asrsd._plc.gateway.maps.signals import Signal, Value
from asrsd._plc.gateway.maps.templates import Template, template
from asrsd._plc.gateway.maps.writes import Delay, Sequence, sequence

_ANSWERS = (Writes.ACKNOWLEDGE, Writes.DELETE, Writes.KEEP)
_OF_TASK = (Writes.BODY, Writes.START)


class SignalMap(PlcMap):
    task_key = "task.body"

    def templates(self, what: Writes) -> list[Template]:
        return self._writes[what].templates

    def reads_back(self, what: Writes) -> bool:
        return self._writes[what].is_plain and not self.has_message_id(what)

    @property
    def least_answer_s(self) -> float:
        return self.settle_s + max(each.pauses_s for each in self._writes.values())

    def steps(
        self, what: Writes, task: PlcTask | None, message: int | None = None
    ) -> Iterator[tuple[Signal, Value] | Delay]:
        """With no task, what depends on one is left out."""
        fields = {**(self.fields(task) if task else {}), **({} if message is None else {"message": message})}
        for step in self._writes[what].steps:
            if isinstance(step, Delay):
                yield step
            elif step.fields <= fields.keys():
                yield step.signal, step.value(fields)

    def _values(self, what: Writes, task: PlcTask | None) -> dict[Signal, Value]:
        """What a reading shows after these writes, but for any message id that is not the task's."""
        fields = self.fields(task) if task else {}
        known = fields.keys() - (() if what in _OF_TASK else ["message"])
        return {signal: t.value(fields) for signal, t in self._writes[what].last.items() if t.fields <= known}

    def _peaks(self, task: PlcTask | None) -> list[tuple[str, Value]]:
        """The values that a signal has only in the middle of a pulse."""
        fields = self.fields(task) if task else {}
        peaks = [(t.signal, t.value(fields)) for t in self._pulses if t.fields <= fields.keys()]
        levels = {item for what in Writes for item in self.values(what, task).items()}
        return [(signal.name, value) for signal, value in peaks if (signal, value) not in levels]

    def start_is_set(self, values: Values) -> bool:
        return any(values[t.signal.name] != t.given for t in self._resets if not t.fields)

    def _bind_signals(self) -> None:
        file, beats = self.file, self.file.heartbeat
        if "telegrams" in file.model_fields_set:
            raise MapError("telegrams", 'this table needs link.protocol = "telegram"')
        required = {"to_plc": file.to_plc, "from_plc": file.from_plc, "task.body": file.task.body}
        required |= {f"status.{name}": getattr(file.status, name) for name in ("automatic", "loaded", "idle")}
        for key in (key for key, given in required.items() if not given):
            raise MapError(key, "this key is missing")
        self.to_plc = signals_from(file.to_plc, "to_plc", file.link)
        self.from_plc = signals_from(file.from_plc, "from_plc", file.link)
        self.signals = joined([self.to_plc, self.from_plc])
        refuse_overlaps(self.signals.values())
        refuse_shared_cells(self.to_plc.values(), self.from_plc.values(), file.link)
        self.canary = self._one(file.task.canary, "task.canary", self.to_plc)
        self.plc_beat = self._one(beats.from_plc, "heartbeat.from_plc", self.from_plc)
        self.own_beat = self._one(beats.to_plc, "heartbeat.to_plc", self.to_plc, number=True)
        if self.own_beat and beats.max:
            template("heartbeat.max", self.own_beat, beats.max, ())
        self.settle_s = file.link.settle_s

    def _bind_writes(self) -> None:
        task = self.file.task
        delete = task.acknowledge if task.delete is None else task.delete
        given = task.model_dump() | {"delete": delete, "keep": delete if task.keep is None else task.keep}
        writes = {what: sequence(f"task.{what}", given.get(what, {}), self.to_plc) for what in Writes}
        self.is_acknowledged, self.deletes = bool(task.acknowledge), bool(delete)

        clear, body = writes[Writes.CLEAR], writes[Writes.BODY].last
        pulses = [(peak, each.last[peak.signal]) for each in writes.values() for peak in each.peaks(clear)]
        self._pulses, ends = [peak for peak, _ in pulses], {end.signal: end for _, end in pulses}
        self.start_is_pulse = any(writes[Writes.START].peaks(clear))
        """No reading then shows that it was written."""
        rest = ends | clear.last
        self._resets = [t for t in rest.values() if t.signal in writes[Writes.START].last]
        self.withdraws = bool(self._resets)
        # A start that still stood while its body was cleared would be that of another task.
        first = self._resets if body.keys() & rest.keys() else []
        unsaid = [end for signal, end in ends.items() if signal not in clear.last]
        later = [step for step in clear.steps if not (clear.is_plain and step in first)]
        writes[Writes.CLEAR] = Sequence((*first, *(each for each in unsaid if each not in first), *later))
        writes[Writes.REST] = Sequence(tuple(t for signal, t in rest.items() if signal not in body))
        released = ends.keys() | writes[Writes.DELETE].last.keys() | writes[Writes.KEEP].last.keys()
        lowered = [t for signal, t in rest.items() if signal in released and "message" not in t.fields]
        writes[Writes.RELEASE] = Sequence(tuple(lowered))
        # A start that is still set when the PLC becomes idle would run the task again.
        for what in _ANSWERS:
            resets = [
                t for t in self._resets if t.signal not in writes[what].last and "message" not in t.fields
            ]
            writes[what] = Sequence((*resets, *writes[what].steps))
        self._writes = writes
        self.values, self.peaks = lru_cache(maxsize=64)(self._values), lru_cache(maxsize=4)(self._peaks)

    def _check_task(self) -> None:
        body, start, clear = (self._writes[what] for what in (Writes.BODY, Writes.START, Writes.CLEAR))
        if not start.templates:
            raise MapError("task.start", "should write at least one signal")
        if not body.is_plain:
            raise MapError("task.body", "should be one table; a pause before the start goes in task.start")
        for signal in start.last.keys() & body.last.keys():
            raise MapError(
                body.last[signal].key, "task.start writes it too, so the body could start the task"
            )
        trigger = start.templates[-1]
        if not trigger.fields & {"number", "message"} and trigger.signal not in clear.last:
            raise MapError("task.clear", f"should reset {trigger.signal.name}, to take back a start")
        for each in (t for what in Writes for t in self.templates(what) if t.signal is self.own_beat):
            raise MapError(each.key, "that signal is the heartbeat")
        if self.canary:
            setters = [(what, t) for what in Writes for t in self.templates(what) if t.signal is self.canary]
            if [(what, "number" in t.fields) for what, t in setters] != [(Writes.BODY, True)]:
                raise MapError(
                    "task.canary",
                    "only task.body may write it, with {number}; otherwise leave this key out",
                )
        super()._check_task()
