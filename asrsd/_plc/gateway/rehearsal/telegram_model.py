"""The model of a PLC that exchanges telegrams. They pass through the real parser, channel and ledger."""

from collections.abc import Iterator
from dataclasses import replace

from asrsd._plc.gateway.drivers.base import PlcError
from asrsd._plc.gateway.handshake.memory import ENDS, PlcTask, Progress, Writes
from asrsd._plc.gateway.handshake.terms import Write
from asrsd._plc.gateway.maps.conditions import Values
from asrsd._plc.gateway.maps.map_file import MapError
from asrsd._plc.gateway.maps.signals import Value
from asrsd._plc.gateway.rehearsal.script import ModelPlc
from asrsd._plc.gateway.rehearsal.solver import Goal, conflict, solve
from asrsd._plc.gateway.telegrams.conversation import Conversation
from asrsd._plc.gateway.telegrams.framing import Framer, Garbled
from asrsd._plc.gateway.telegrams.layouts import TYPE, ReceivedLayout, Telegram
from asrsd._plc.gateway.telegrams.ledger import TelegramReading
from asrsd._plc.gateway.telegrams.telegram_map import TelegramMap


class TelegramModel(ModelPlc):
    """It answers at once, so no time passes. Its mode and its fork are put straight into the ledger."""

    _map: TelegramMap

    def __init__(self, plc_map: TelegramMap) -> None:
        super().__init__(plc_map)
        self._catalogue, self._talk = plc_map.catalogue, Conversation(plc_map)
        self._progress = Progress.IDLE
        self._task: PlcTask | None = None
        self._starts = self._is_answered = self._is_open = False
        self._number = 0
        self._last: Values = {}

    @property
    def is_at_rest(self) -> bool:
        return self._progress is Progress.IDLE

    def read(self, settled: bool) -> TelegramReading:
        goals, values = self._crane("ready"), self._talk.ledger.state.values
        signals = {n: s for each in self._layouts(told=True) for n, s in each.told.items()}
        if (found := solve(goals, signals, values, {})) is None:
            raise conflict(goals, signals, {}, "by the fields of the PLC's telegrams")
        values |= found
        reading = TelegramReading(self._talk.ledger, {}, settled, watched=True)
        reading.loaded = self.loaded
        return reading

    def write(self, write: Write) -> None:
        self._talk.write(write, 0)
        if write.what is Writes.START:
            self._starts, self._task = True, write.task
        self._is_answered |= write.what in (Writes.ACKNOWLEDGE, Writes.DELETE, Writes.KEEP)

    def scan(self) -> None:
        if not self._is_open:
            self._open()
        self._acknowledge()
        task = self._task
        if task and self._starts:
            self._starts, self._progress = False, Progress.RUNNING
            if self._map.shows_running:
                self._send(
                    self._stage(Progress.RUNNING, task), "while a task runs", [self._goal("idle", False)]
                )
        elif task and self._progress is Progress.RUNNING:
            self._progress, self._is_answered = self._end(task), False
            self._send(self._stage(self._progress, task), f"when a task has {self._progress}", self._idle())
        elif task and self._progress in ENDS:
            self._leave_end(task)

    def _open(self) -> None:
        self._is_open, catalogue = True, self._catalogue
        self._talk.open(0)
        self._acknowledge()
        if self._map.status["idle"]:
            self._send(self._idle(), "while the PLC waits for a task")
        if catalogue.synchronised:
            goal = Goal("telegrams.synchronised", catalogue.synchronised)
            self._send([goal], "after connecting", [self._goal(end, False) for end in ENDS], told=False)
        self._talk.channel.is_synchronised = True

    def _leave_end(self, task: PlcTask) -> None:
        record, finished = self._talk.ledger.state.record, self._progress is Progress.FINISHED
        awaits = self._map.telegrams[Writes.ACKNOWLEDGE if finished else Writes.DELETE]
        is_latched = self._talk.ledger.progress(None) is not Progress.IDLE
        if is_latched and not self._is_answered and (awaits or (record and record.is_unanswered)):
            return
        if is_latched and finished and not awaits:
            problem = "this key is missing. Nothing else tells the PLC to leave status.finished"
            raise MapError("task.acknowledge", f"{problem}, and it does not count as status.idle")
        self._progress = Progress.IDLE
        if is_latched:
            self._send(self._idle(), "after a task", [self._goal(end, False, task) for end in ENDS])

    def _idle(self) -> list[Goal]:
        return self._stage(Progress.IDLE, None) if self._map.status["idle"] else []

    def _acknowledge(self) -> None:
        catalogue, outbox = self._catalogue, self._talk.channel.state.outbox
        self._talk.frames(0)
        while outbox and outbox[0].sequence is not None:
            letter, field = outbox[0], catalogue.sent[outbox[0].name].sequence
            numbers = dict.fromkeys(("sequence", field.name if field else ""), letter.sequence or 0)
            sent = dict.fromkeys(catalogue.sent_names, "") | letter.values | numbers
            goals = [
                Goal("telegrams.answered", catalogue.answered, True, sent),
                *(
                    Goal(f"telegrams.{name}", getattr(catalogue, name), False)
                    for name in ("garbled", "refused")
                ),
            ]
            nice = [self._goal(end, False) for end in ENDS]
            self._send(goals, f"in answer to telegrams.send.{letter.name}", nice, told=False)
            if outbox and outbox[0] is letter:
                raise MapError("telegrams.answered", f"no telegram answers telegrams.send.{letter.name}")
            self._talk.frames(0)

    def _layouts(self, told: bool) -> Iterator[ReceivedLayout]:
        """An acknowledgement has `told` nothing of the crane."""
        return (each for each in self._catalogue.received if not (told and each.is_acknowledgement))

    def _send(self, goals: list[Goal], when: str, nice: list[Goal] | None = None, told: bool = True) -> None:
        """A telegram that meets these goals, and those that are `nice` if the map allows it."""
        problem = None
        for tried in ([*goals, *nice], goals) if nice else (goals,):
            for layout in self._layouts(told):
                try:
                    if telegram := self._telegram(layout, tried):
                        self._talk.hear(telegram, 0)
                        return
                except (ValueError, PlcError) as error:
                    problem = problem or MapError(layout.key, error)
        if problem is None and solve(goals, self._map.signals, {}, {}) is None:
            problem = conflict(goals, self._map.signals, {}, when)
        hint = "A table counts only if one telegram has all of its fields, and fits that telegram's `when`"
        raise problem or MapError(goals[0].key, f"no telegram can meet it {when}. {hint}")

    def _telegram(self, layout: ReceivedLayout, goals: list[Goal]) -> Telegram | None:
        """Raises ValueError if it would not be read back as it was meant."""
        catalogue = self._catalogue
        earlier = catalogue.received[: catalogue.received.index(layout)]
        rivals = [Goal("", each.when, False) for each in earlier if each.size == layout.size]
        own = [Goal(f"{layout.key}.when", layout.when)] if layout.when else []
        fixed: dict[str, Value] = {TYPE: layout.name, **layout.sets}
        fixed |= {field.name or field.key: value for field, value in layout.expected.items()}
        signals = layout.told | {TYPE: catalogue.signals[TYPE]}
        found = solve([*goals, *own, *rivals], signals, {}, fixed)
        if found is None and (found := solve([*goals, *own], signals, {}, fixed)) is None:
            return None
        self._number = self._number % min(catalogue.sequence[1], 9) + 1
        values = ({layout.sequence.name: self._number} if layout.sequence else {}) | fixed | dict(found)
        plain = {name: value for name, value in values.items() if not _is_scaled(layout, name)}
        [heard, *_] = [*Framer(catalogue.style, catalogue.received).feed(layout.encode(plain)), None]
        if heard is None or isinstance(heard, Garbled):
            raise ValueError(f"it would be dropped, since {heard or 'it seems incomplete'}")
        if heard.layout.name != layout.name:
            raise ValueError(f"it would be taken for {heard.layout.key}; tell them apart with when")
        return replace(heard, values=heard.values | dict(found))


def _is_scaled(layout: ReceivedLayout, name: str) -> bool:
    signal = layout.signals.get(name)
    return signal is not None and ((signal.scale, signal.offset) != (1, 0) or "float" in signal.cell.type)
