"""A channel and a ledger, which are saved as one. It does no I/O."""

import json
from dataclasses import dataclass, field, replace

import structlog
from pydantic import TypeAdapter

from asrsd._plc.gateway.handshake.memory import Memory, Writes
from asrsd._plc.gateway.handshake.terms import Write
from asrsd._plc.gateway.maps.conditions import Values
from asrsd._plc.gateway.maps.signals import Value
from asrsd._plc.gateway.telegrams.channel import Channel, ChannelState, Fate
from asrsd._plc.gateway.telegrams.layouts import Telegram
from asrsd._plc.gateway.telegrams.ledger import CraneLedger, Delivery, LedgerState, TelegramReading
from asrsd._plc.gateway.telegrams.telegram_map import TelegramMap

_log = structlog.get_logger()


@dataclass
class _Saved:
    channel: ChannelState = field(default_factory=ChannelState)
    ledger: LedgerState = field(default_factory=LedgerState)


_CODEC = TypeAdapter(_Saved)


class Conversation:
    def __init__(self, plc_map: TelegramMap, saved: str | None = None) -> None:
        self._map, self._state = plc_map, _restored(plc_map, saved)
        self.channel = Channel(plc_map.catalogue, self._state.channel)
        self.ledger = CraneLedger(plc_map, self._state.ledger)
        self._saved_gist, self._is_touched = self._gist(), False
        self._shown: object = None
        self._changed_s = 0.0

    def open(self, now_s: float) -> None:
        self.channel.open(now_s)
        self._take_receipts(now_s)
        self.ledger.open()
        self._shown = None

    def follow(self, memory: Memory) -> None:
        """A start must not go out once the handshake has let go of its task."""
        if memory.task_out is None and any(each.tag == Writes.START for each in self.channel.state.outbox):
            self.channel.withdraw(Writes.START)
            self.ledger.delivered(Fate.UNANSWERED, {}, 0)
            self._is_touched = True

    def read(self, other_values: Values, watched: bool, now_s: float) -> TelegramReading | None:
        """None until the PLC has said enough."""
        if not self.is_online:
            return None
        reading, record = TelegramReading(self.ledger, other_values, False, watched), self.ledger.state.record
        shown = reading.mode, reading.loaded, reading.progress(None), record and reading.progress(record.task)
        if shown != self._shown:
            self._shown, self._changed_s = shown, now_s
        alive_s = self.channel.heard_s if self._map.catalogue.has_heartbeat else now_s
        reading.settled = alive_s > self._changed_s + self._map.settle_s
        return reading

    @property
    def unheard(self) -> list[str]:
        """The signals without which the crane's mode or its fork is not known."""
        status, values = self._map.status, self.ledger.state.values
        return sorted((status["automatic"].names | status["loaded"].names) - values.keys())

    @property
    def is_online(self) -> bool:
        return self.channel.is_synchronised and not self.unheard

    def hear(self, telegram: Telegram, now_s: float) -> None:
        ledger, self._is_touched = self.ledger, True
        is_news, was_stale = self.channel.hear(telegram, now_s), ledger.fork_is_stale
        self._take_receipts(now_s)
        if is_news:
            ledger.hear(telegram.values, now_s)
        if ledger.state.record and ledger.state.record.delivery is Delivery.SEEN:
            self.channel.withdraw(Writes.START)  # The PLC has it, and only the acknowledgement was lost.
        if ledger.fork_is_stale and not was_stale:
            self.channel.hurry()

    def write(self, write: Write, now_s: float) -> None:
        self._changed_s, self._is_touched = now_s, True
        fields: dict[str, Value] = {**self._map.catalogue.constants}
        fields |= self._map.fields(write.task) if write.task else {}
        fields |= {} if write.message is None else {"message": write.message}
        if self.ledger.write(write.what, write.task):
            for each in self._map.telegrams[write.what]:
                self.channel.post(each, each.values(fields), write.what)

    def frames(self, now_s: float) -> list[bytes]:
        try:
            frames = self.channel.frames(now_s)
            self._is_touched |= bool(frames)
            return frames
        finally:
            self._take_receipts(now_s)

    def _take_receipts(self, now_s: float) -> None:
        receipts, self.channel.receipts = self.channel.receipts, []
        self._is_touched |= bool(receipts)
        for each in receipts:
            is_good = each.fate in (Fate.ACCEPTED, Fate.SENT)
            if not is_good:
                fate = each.fate.name.lower().replace("_", " ")
                answer = str(each.answer) if each.answer else None
                _log.warning("a telegram has failed", of=f"task.{each.tag}", fate=fate, answer=answer)
            if each.fate is Fate.UNANSWERED and each.tag != Writes.START:
                self.ledger.await_answer()  # If the PLC still shows its task's end, it is answered again.
            if each.tag == Writes.START:
                if not is_good:
                    self.channel.withdraw(Writes.START)
                if not any(letter.tag == Writes.START for letter in self.channel.state.outbox):
                    self.ledger.delivered(each.fate, each.answer.values if each.answer else {}, now_s)

    def unsaved(self) -> str | None:
        """The state to save, if it has changed in a way that matters. A moving crane must not wear the disk
        out."""
        was_touched, self._is_touched = self._is_touched, False
        if not was_touched or (gist := self._gist()) == self._saved_gist:
            return None
        self._saved_gist = gist
        return json.dumps(_CODEC.dump_python(self._state))

    def _gist(self) -> str:
        channel, ledger = self._state.channel, self._state.ledger
        moving = {each.name for each in (self._map.column, self._map.level) if each}
        values = {name: value for name, value in ledger.values.items() if name not in moving}
        return repr(
            (channel.sequence, [each for each in channel.outbox if each.tag], replace(ledger, values=values))
        )


def _restored(plc_map: TelegramMap, saved: str | None) -> _Saved:
    """Without what no longer fits the map. If a task is then unaccounted for, the handshake holds the
    crane."""
    try:
        state = _CODEC.validate_python(json.loads(saved or "{}"))
    except ValueError:
        _log.warning("the saved state of the telegrams is damaged, and is dropped")
        return _Saved()
    ledger, catalogue = state.ledger, plc_map.catalogue

    def fitting(values: dict[str, Value]) -> dict[str, Value]:
        known = {name: plc_map.signals[name] for name in values.keys() & plc_map.signals.keys()}
        return {n: v for n, v in values.items() if n in known and known[n].cell.is_text == isinstance(v, str)}

    ledger.values, ledger.shown = fitting(ledger.values), ledger.shown and fitting(ledger.shown)
    ledger.past = [each for each in ledger.past if not plc_map.objection(each.task)]
    if ledger.record:
        ledger.record.report = fitting(ledger.record.report)
    try:
        for letter in state.channel.outbox:
            catalogue.sent[letter.name].encode(letter.values)
    except (KeyError, ValueError):
        state.channel.outbox.clear()
        CraneLedger(plc_map, ledger).delivered(Fate.UNANSWERED, {}, 0)
    if ledger.record and plc_map.objection(ledger.record.task):
        ledger.record = None
    return state
