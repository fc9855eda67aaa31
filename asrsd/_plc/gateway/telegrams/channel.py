"""Numbers, acknowledgements, repeats, life telegrams and synchronisation. It does no I/O."""

import hashlib
from dataclasses import dataclass, field
from datetime import datetime
from enum import Enum, auto

from asrsd._plc.gateway.drivers.base import PlcError
from asrsd._plc.gateway.maps.plc_map import following
from asrsd._plc.gateway.maps.signals import Value
from asrsd._plc.gateway.telegrams.catalogue import Catalogue, TelegramDraft
from asrsd._plc.gateway.telegrams.layouts import Telegram

MAX_OUTBOX = 1000


@dataclass
class Letter:
    """A telegram that has yet to be sent or acknowledged."""

    name: str
    values: dict[str, Value]
    tag: str | None = None
    """Its sender's word for it. The channel's own have none."""
    sequence: int | None = None
    """Set once it may have reached the PLC."""


@dataclass
class ChannelState:
    sequence: int | None = None
    """The last that was given out."""
    outbox: list[Letter] = field(default_factory=list)
    heard: list[tuple[int, str]] = field(default_factory=list)
    """The number and a digest of the PLC's last telegrams."""


class Fate(Enum):
    ACCEPTED = auto()
    REFUSED = auto()
    SENT = auto()
    """The map awaits no answer to it."""
    IN_DOUBT = auto()
    """Its connection broke, and the PLC would not know it for a repeat."""
    UNANSWERED = auto()


@dataclass(frozen=True)
class Receipt:
    """What became of a letter."""

    tag: str
    fate: Fate
    answer: Telegram | None = None


class Channel:
    """The caller saves `state` before it sends what `frames` gives."""

    def __init__(self, catalogue: Catalogue, state: ChannelState) -> None:
        self._map, self.state = catalogue, state
        self.receipts: list[Receipt] = []
        """For the caller to take."""
        self.is_synchronised = False
        self._at_once: list[bytes] = []
        self._sends = 0
        """Of the first letter, on this connection."""
        self._last: tuple[int | None, str] | None = None
        self._opened_s = self._sent_s = self._life_s = self.heard_s = 0.0

    def open(self, now_s: float) -> None:
        """For each new connection."""
        catalogue, state = self._map, self.state
        self._opened_s = self._life_s = self.heard_s = now_s
        self._at_once, self._sends, self._last = [], 0, None
        self.is_synchronised = not (catalogue.synchronised or catalogue.connect or catalogue.has_heartbeat)
        if catalogue.table.restart:
            state.sequence, state.heard = None, []
        is_repeated = catalogue.knows_repeats == "always"
        if state.outbox and state.outbox[0].sequence is not None and not is_repeated:
            self._end(Fate.IN_DOUBT)
        state.outbox[:] = [each for each in state.outbox if each.tag or each.sequence is not None]
        for each in catalogue.connect:
            self._post_own(each)
        if not catalogue.connect:
            self.hurry()

    def post(self, outgoing: TelegramDraft, values: dict[str, Value], tag: str | None) -> None:
        outbox = self.state.outbox
        if len(outbox) >= MAX_OUTBOX:
            raise PlcError(f"{MAX_OUTBOX:,} telegrams wait for it")
        letter = Letter(outgoing.layout.name, values | outgoing.layout.stamps(datetime.now()), tag)
        # Other letters wait for the synchronisation, so they must not stand in its way.
        waiting = (n for n, each in enumerate(outbox) if each.tag and each.sequence is None)
        outbox.insert(len(outbox) if tag or self.is_synchronised else next(waiting, len(outbox)), letter)

    def withdraw(self, tag: str) -> None:
        outbox = self.state.outbox
        kept = [each for each in outbox if each.tag != tag]
        if outbox and (not kept or kept[0] is not outbox[0]):
            self._sends = 0
        outbox[:] = kept

    def hurry(self) -> None:
        """Send the next life telegram now, which may be a request for the status."""
        self._life_s = -float("inf")

    def hear(self, telegram: Telegram, now_s: float) -> bool:
        """Says whether it is news, and neither an acknowledgement nor a repeat."""
        self.heard_s, layout, outbox = now_s, telegram.layout, self.state.outbox
        if outbox and outbox[0].sequence is not None:
            self._check_answer(outbox[0], telegram)
        if layout.reply:
            self._reply(self._map.replies[layout.reply], telegram)
        is_repeat = not layout.is_acknowledgement and self._is_repeat(telegram)
        is_asking = any(each.tag is None and each.name in self._connect_names for each in outbox)
        if not is_repeat and not is_asking and self._map.synchronised.permits(telegram.values):
            self.is_synchronised = True
        return not is_repeat and not layout.is_acknowledgement

    @property
    def _connect_names(self) -> set[str]:
        return {each.layout.name for each in self._map.connect}

    def _check_answer(self, letter: Letter, telegram: Telegram) -> None:
        catalogue, values = self._map, telegram.values
        sent = self._numbered(letter.name, letter.values, letter.sequence or 0) | {
            "sequence": letter.sequence or 0
        }
        if catalogue.answers(values, sent) and not catalogue.garbled.holds(values):
            is_refused = catalogue.refused.holds(values)
            self._end(Fate.REFUSED if is_refused else Fate.ACCEPTED, telegram)
            if is_refused and letter.tag is None and letter.name in self._connect_names:
                raise PlcError(f"it refuses telegrams.send.{letter.name}: {telegram}")

    def _is_repeat(self, telegram: Telegram) -> bool:
        """A PLC that has started afresh uses old numbers for new telegrams, so the content counts too."""
        number, heard = telegram.sequence, self.state.heard
        if number is None or (number == 0 and self._map.sequence[0]) or not self._map.window:
            return False
        # A repeat may differ in its header and its time.
        content = [
            data for each, _, data in telegram.pieces if each in telegram.layout.body and not each.table.holds
        ]
        digest = hashlib.sha256(repr((telegram.layout.name, content)).encode()).hexdigest()[:16]
        if (number, digest) in heard or self._last == (number, telegram.layout.name):
            return True
        self._last = number, telegram.layout.name
        heard[:] = [*heard, (number, digest)][-self._map.window :]
        return False

    def _reply(self, reply: TelegramDraft, telegram: Telegram) -> None:
        layout, received = reply.layout, telegram.values
        values = {name: received[name] for name in layout.signals.keys() & received.keys()}
        try:
            values |= reply.values({**received, **self._map.constants}) | layout.stamps(datetime.now())
            values = self._numbered(layout.name, values, telegram.sequence or 0)
            self._at_once.append(layout.encode(values, telegram.body if reply.table.echo else None))
        except ValueError as error:
            raise PlcError(f"{layout.key} cannot answer {telegram}: {error}") from None

    def frames(self, now_s: float) -> list[bytes]:
        """What is due. Raises PlcError if the connection is of no more use."""
        catalogue, outbox = self._map, self.state.outbox
        self._check_alive(now_s)
        if now_s - self._life_s >= catalogue.heartbeat.every_s:
            self._life_s = now_s
            for each in catalogue.life:
                self._post_own(each)
        frames, self._at_once = self._at_once, []
        while outbox and not self._is_held(outbox[0]):
            if self._sends and now_s - self._sent_s < catalogue.link.timeout_s:
                break
            if self._sends >= catalogue.table.tries:
                self._give_up()
                continue
            if not self._sends or catalogue.knows_repeats != "never":
                frames.append(self._encode(outbox[0]))
            self._sends, self._sent_s = self._sends + 1, now_s
            if not catalogue.is_awaited(outbox[0].name):
                self._end(Fate.SENT)
        return frames

    def _is_held(self, letter: Letter) -> bool:
        """A repeat goes before any new number, since a PLC may remember only the last that it saw."""
        own = (*self._map.connect, *self._map.life)
        is_in_the_way = letter.sequence is not None and any(each.table.numbered for each in own)
        return not (self.is_synchronised or letter.tag is None or is_in_the_way)

    def _check_alive(self, now_s: float) -> None:
        catalogue = self._map
        if catalogue.has_heartbeat and now_s - self.heard_s >= catalogue.heartbeat.timeout_s:
            raise PlcError(f"no telegram has come for {catalogue.heartbeat.timeout_s:g} s")
        limit_s = 2 * catalogue.table.tries * catalogue.link.timeout_s
        if not self.is_synchronised and now_s - self._opened_s >= limit_s:
            what = "met telegrams.synchronised" if catalogue.synchronised else "come"
            raise PlcError(f"no telegram has {what} within {limit_s:g} s of connecting")

    def _give_up(self) -> None:
        letter, tries = self.state.outbox[0], self._map.table.tries
        is_alive = self.heard_s > self._sent_s
        if is_alive:
            self._end(Fate.UNANSWERED)
        if not is_alive or letter.tag is None:
            raise PlcError(f"it has not acknowledged telegrams.send.{letter.name} in {tries} tries")

    def _post_own(self, outgoing: TelegramDraft) -> None:
        values, layout = outgoing.values(self._map.constants), outgoing.layout
        if not outgoing.table.numbered:
            self._at_once.append(layout.encode(values | layout.stamps(datetime.now())))
        elif not any(each.name == layout.name and each.sequence is None for each in self.state.outbox):
            self.post(outgoing, values, None)

    def _encode(self, letter: Letter) -> bytes:
        if letter.sequence is None and self._map.table.send[letter.name].numbered:
            last, ends = self.state.sequence, self._map.sequence
            letter.sequence = ends[0] if last is None else following(last, ends)
            self.state.sequence = letter.sequence if self._map.sent[letter.name].sequence else last
        return self._map.sent[letter.name].encode(
            self._numbered(letter.name, letter.values, letter.sequence or 0)
        )

    def _numbered(self, name: str, values: dict[str, Value], sequence: int) -> dict[str, Value]:
        counter = self._map.sent[name].sequence
        return values | {counter.name: sequence} if counter else values

    def _end(self, fate: Fate, answer: Telegram | None = None) -> None:
        letter, self._sends = self.state.outbox.pop(0), 0
        if letter.tag:
            self.receipts.append(Receipt(letter.tag, fate, answer))
