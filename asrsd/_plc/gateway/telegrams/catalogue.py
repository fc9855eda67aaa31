"""A map's telegrams and the rules of their exchange, checked. It has nothing that is peculiar to cranes."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

from asrsd._messages.fields import unknown
from asrsd._plc.gateway.maps.conditions import condition
from asrsd._plc.gateway.maps.map_file import MapError, MapFile
from asrsd._plc.gateway.maps.plc_map import check_range
from asrsd._plc.gateway.maps.signal_tables import elements
from asrsd._plc.gateway.maps.signals import Cell, Signal, Value
from asrsd._plc.gateway.maps.telegram_file import MAX_BYTES, ReceiveTable, SendTable
from asrsd._plc.gateway.maps.templates import Fields, Template, template
from asrsd._plc.gateway.telegrams.fields import Field, fields_from, style_of
from asrsd._plc.gateway.telegrams.framing import is_delimited, length_field
from asrsd._plc.gateway.telegrams.layouts import TYPE, ReceivedLayout, TelegramLayout

_WIDEST_TIME = datetime(2000, 9, 27, 23, 59, 59, 999_999)


@dataclass(frozen=True)
class TelegramDraft:
    """A telegram of the gateway's, with the values that one use gives it."""

    layout: TelegramLayout
    table: SendTable
    templates: list[Template]

    def values(self, fields: Fields) -> dict[str, Value]:
        """Raises ValueError. What depends on a field that is not given stays blank."""
        known = [each for each in self.templates if each.fields <= fields.keys()]
        return {each.signal.name or each.signal.key: each.value(fields) for each in known}


@dataclass(frozen=True, eq=False, kw_only=True)
class _TypeSignal(Signal):
    names: Collection[str]

    def convert(self, value: Value) -> Value:
        if value not in self.names:
            raise ValueError(unknown("telegram", value, self.names))
        return value


class Catalogue:
    def __init__(self, file: MapFile, constants: Fields) -> None:
        """`constants` are the fields that any value may use. Raises MapError."""
        self.table = table = file.telegrams
        self.link, self.heartbeat, self.constants, self.style = (
            file.link,
            file.heartbeat,
            constants,
            style_of(table),
        )
        for name in (name for name in ("send", "receive") if not getattr(table, name)):
            raise MapError(f"telegrams.{name}", "this key is missing")
        self._header = tuple(fields_from(table.header, "telegrams.header", self.style))
        self._trailer = tuple(fields_from(table.trailer, "telegrams.trailer", self.style))
        self.sent = {name: self._layout("send", name) for name in table.send}
        received = [each for name, given in table.receive.items() for each in self._incoming(name, given)]
        self.received = sorted(
            received, key=lambda each: (not each.is_acknowledgement, -len(each.when.names))
        )
        self.signals = self._signals(self.received)
        """The received fields. Of several with one name, the widest."""
        self.flags = {name for each in received for name in each.sets}
        self.replies = {
            each.reply: self.outgoing(each.reply, f"{each.key}.reply", self.signals, is_reply=True)
            for each in received
            if each.reply
        }
        self.connect = self.several(table.connect, "telegrams.connect")
        self.life = self.several(file.heartbeat.to_plc, "heartbeat.to_plc")
        unnumbered = [each for each in self.life if not each.table.numbered]
        self.watch = unnumbered if table.watch is None else self.several(table.watch, "telegrams.watch")
        self.has_heartbeat = bool(file.heartbeat.to_plc or file.heartbeat.from_plc)
        if file.heartbeat.from_plc:
            template("heartbeat.from_plc", self.signals[TYPE], file.heartbeat.from_plc, ())
        self._bind_answers()
        self._bind_numbers()
        self._check_exchange()

    def several(self, given: object, key: str, fields: Collection[str] = ()) -> list[TelegramDraft]:
        names: list[Any] = [] if given in (None, {}) else given if isinstance(given, list) else [given]
        if not all(isinstance(name, str) for name in names):
            raise MapError(key, "write the name of a telegram of telegrams.send, or a list of names")
        return [self.outgoing(name, key, fields) for name in names]

    def outgoing(self, name: str, key: str, fields: Collection[str], is_reply: bool = False) -> TelegramDraft:
        """Its values may use these `fields`."""
        if name not in self.sent:
            raise MapError(key, unknown("telegram", name, self.sent))
        layout, table, allowed = self.sent[name], self.table.send[name], {*fields, *self.constants}
        if table.echo and (layout.body or not is_reply):
            raise MapError(f"{layout.key}.echo", "this is for a reply that has no fields of its own")
        own = [f for f in layout.fields if f.table.send is not None and not (table.like and f in layout.body)]
        given: dict[Signal, tuple[str, object]] = {f: (f"{f.key}.send", f.table.send) for f in own}
        for field, value in table.values.items():
            for signal in elements(layout.signals, field, f"{layout.key}.values"):
                given[signal] = f"{layout.key}.values.{field}", value
        outgoing = TelegramDraft(
            layout, table, [template(at, each, value, allowed) for each, (at, value) in given.items()]
        )
        try:
            layout.encode(outgoing.values(self.constants) | layout.stamps(_WIDEST_TIME))
        except ValueError as error:
            raise MapError(layout.key, error) from None
        return outgoing

    def _layout(self, direction: str, name: str) -> TelegramLayout:
        tables, key = getattr(self.table, direction), f"telegrams.{direction}.{name}"
        like = tables[name].like
        if like is not None and like not in tables:
            raise MapError(f"{key}.like", unknown("telegram", like, tables))
        if like is not None and (tables[name].fields or tables[like].like):
            raise MapError(f"{key}.like", "only a telegram with no fields can be like one that lists its own")
        body = fields_from(
            tables[like or name].fields, f"telegrams.{direction}.{like or name}.fields", self.style
        )
        layout = TelegramLayout(name, key, self.style, self._header, tuple(body), self._trailer)
        seen = {TYPE}
        for signal in (each for field in layout.fields for each in (field, *field.flags) if each.name):
            if signal.name in seen:
                raise MapError(signal.key, f"{key} already has a signal of this name")
            seen.add(signal.name)
        if not 0 < layout.least_size <= (most := self.style.length or MAX_BYTES):
            raise MapError(key, f"it has {layout.least_size:,} bytes, and should have from 1 to {most:,}")
        return layout

    def _incoming(self, name: str, table: ReceiveTable) -> list[ReceivedLayout]:
        layout = self._layout("receive", name)
        if table.echo and (layout.body or not table.acknowledgement):
            raise MapError(
                f"{layout.key}.echo", "this is for an acknowledgement that has no fields of its own"
            )
        if not table.echo:
            return [self._recognised(layout, table, table.when)]
        if not isinstance(table.when, dict):
            raise MapError(f"{layout.key}.when", "with echo, write one table of the header's fields")
        # One for each telegram that it may repeat, which is known by the constants in its header.
        found, header = [], {field.name for field in self._header if field.table.expect is None}
        for sent in self.sent.values():
            values = self.table.send[sent.name].values
            marks = {key: value for key, value in values.items() if key in header and "{" not in str(value)}
            if not table.when.items() <= marks.items():  # Or it is itself an acknowledgement.
                found.append(self._recognised(replace(layout, body=sent.body), table, marks | table.when))
        return found

    def _recognised(self, layout: TelegramLayout, table: ReceiveTable, when: object) -> ReceivedLayout:
        leading = replace(layout, trailer=()).signals
        expected = {field: self._expected(field) for field in layout.fields if field.table.expect is not None}
        for name in table.sets.keys() & {TYPE, *layout.signals}:
            raise MapError(f"{layout.key}.sets.{name}", "the telegram already has a signal of this name")
        reply = self.table.reply if table.reply is True else table.reply or None
        if reply and table.reply is True and reply not in self.sent:
            raise MapError("telegrams.reply", unknown("telegram", reply, self.sent))
        return ReceivedLayout(
            *(layout.name, layout.key, layout.style, layout.header, layout.body, layout.trailer),
            when=condition(f"{layout.key}.when", when, leading),
            expected=expected,
            sets=table.sets,
            more=table.more,
            is_acknowledgement=table.acknowledgement,
            reply=None if table.acknowledgement else reply,
        )

    def _expected(self, field: Field) -> Value:
        try:
            return template(f"{field.key}.expect", field, field.table.expect, self.constants).value(
                self.constants
            )
        except ValueError as error:
            raise MapError(f"{field.key}.expect", error) from None

    def _signals(self, layouts: list[ReceivedLayout]) -> dict[str, Signal]:
        signals: dict[str, Signal] = {}
        for name, signal in (item for layout in layouts for item in layout.told.items()):
            other = signals.setdefault(name, signal)
            if other.cell.is_text != signal.cell.is_text:
                raise MapError(signal.key, f"{other.key} has the same name, but only one of them is a text")
            signals[name] = max(other, signal, key=_width)
        cell = Cell("", 0, "text", MAX_BYTES)
        return signals | {TYPE: _TypeSignal(TYPE, TYPE, "", cell, names=self.table.receive)}

    def _bind_answers(self) -> None:
        table = self.table
        usual = [
            {TYPE: each.name} | ({each.sequence.name: "{sequence}"} if each.sequence else {})
            for each in self.received
            if each.is_acknowledgement
        ]
        self.sent_names = {"sequence", *(name for layout in self.sent.values() for name in layout.signals)}
        self.answered = condition(
            "telegrams.answered", table.answered or usual, self.signals, self.sent_names
        )
        self.refused = condition("telegrams.refused", table.refused, self.signals)
        self.garbled = condition("telegrams.garbled", table.garbled, self.signals)
        self.synchronised = condition("telegrams.synchronised", table.synchronised, self.signals)
        if (self.refused or self.garbled) and not self.answered:
            raise MapError("telegrams.answered", "this key is missing, so no answer can refuse a telegram")

    def _bind_numbers(self) -> None:
        table = self.table
        fields = [layout.sequence for layout in self.sent.values() if layout.sequence]
        self.sequence = table.sequence or [1, min((field.limits[1] for field in fields), default=2**31)]
        has_zero = not all(each.numbered for each in table.send.values())
        check_range("telegrams.sequence", self.sequence, least=int(has_zero))
        for field in fields:
            template("telegrams.sequence", field, self.sequence[1], ())
        self.window = min(table.window, (self.sequence[1] - self.sequence[0]) // 2)
        is_safe = bool(fields and self.answered)
        self.knows_repeats = table.knows_repeats or (
            "never" if not is_safe else "in-connection" if table.restart else "always"
        )
        if self.knows_repeats != "never" and not is_safe:
            raise MapError(
                "telegrams.knows_repeats", "a repeat needs a sequence number and an acknowledgement"
            )
        if self.knows_repeats == "always" and table.restart:
            raise MapError(
                "telegrams.knows_repeats", "with telegrams.restart, a number ends with its connection"
            )

    def _check_exchange(self) -> None:
        style, beat = self.style, self.heartbeat
        has_size = style.length or is_delimited(style, self.received) or length_field(style, self.received)
        for each in (each for each in self.received if each.more and not has_size):
            raise MapError(
                f"{each.key}.more", "only a length, or an end mark after text, shows how much more"
            )
        if beat.to_plc and not beat.from_plc and beat.every_s >= beat.timeout_s:
            raise MapError(
                "heartbeat.timeout_s", "should be above heartbeat.every_s, or an idle PLC goes offline"
            )

    def is_awaited(self, name: str) -> bool:
        table = self.table.send[name]
        return bool(self.answered) and table.numbered and table.acknowledged

    def answers(self, values: Mapping[str, Value], sent: Fields) -> bool:
        try:
            return self.answered.holds(values, dict.fromkeys(self.sent_names, "") | dict(sent))
        except ValueError:
            return False  # The answer's field cannot hold what was sent.


def _width(signal: Signal) -> int:
    return signal.cell.length if signal.cell.is_text else signal.limits[1]
