"""What the WMS, the policies, the history and the operators are told. The second layer of `State`."""

import re

from asrsd._core.controller.effects import Effects
from asrsd._core.controller.state.reading import SiteState
from asrsd._core.controller.state.records import Pallet, Records, Task
from asrsd._core.controller.state.transitions import MISSING, OUTSIDE, SLOT
from asrsd._core.model.advice import Change, ChangeKind
from asrsd._core.model.alarms import HOLDS, Alarm, AlarmCode, alarm_id
from asrsd._core.model.event import FINAL, Event, Status, StockChange, StockChangeKind
from asrsd._core.model.request import Load, Request
from asrsd._core.model.site import Site

MAX_ALARMS = 10_000
_ENDLESS = (AlarmCode.NO_SLOT, AlarmCode.HELD_LOAD_LEFT, AlarmCode.SEQUENCE_BROKEN)
"""Only these can pile up without end. The others number at most one a place or load."""
_STRAYS_NAMED = 6
_ALSO = ". Also, "
ABSENT = (MISSING, OUTSIDE)


class Telling(SiteState):
    def __init__(self, site: Site, records: Records) -> None:
        super().__init__(site, records)
        self.out = Effects()
        self.unsaved: set[tuple[str, str]] = set()
        """The table and key of each record that has changed."""
        self.dirty_cranes: set[str] = set()
        """Those that something has happened to, since the controller last looked for the next thing to do."""

    def emit(self, request: Request, status: Status) -> Event:
        self.header.event_seq += 1
        event = Event(self.header.event_seq, self.header.now, request.id, request.type, status)
        if status in FINAL:
            event.meta = request.meta
        self.out.events.append(event)
        return event

    def _report(self, task: Task, status: Status, pallet: Pallet) -> Event:
        request, header = task.request, self.header
        self.unsaved.add(("tasks", request.id))
        seq = header.event_seq = header.event_seq + 1
        event = Event(seq, header.now, request.id, request.type, status, task.seq, task.load, task.station)
        self.out.events.append(event)
        if task.destination:
            event.station = task.destination if request.type == "retrieve" else None
        carrier = pallet.order.partner or pallet.id
        if carrier != task.load or len(pallet.loads) > 1:
            event.pallet = carrier
        return event

    def stock_change(self, kind: StockChangeKind, load: Load, pallet: Pallet) -> None:
        self.header.stock_number += 1
        change = StockChange(self.header.stock_number, self.header.now, kind, load.id)
        change.after_seq = self.header.event_seq
        if pallet.where is SLOT:
            change.slot = pallet.at
        elif pallet.where not in ABSENT:
            change.place = self.place_of(pallet)
            pallet.displaced |= kind != "amended"
        if kind == "found" or kind == "amended":
            change.goods = load
        self.out.stock.append(change)

    def tell(
        self, kind: ChangeKind, load: Load, pallet: Pallet | None = None, station: str | None = None
    ) -> None:
        slot = self._slot_of(load, pallet) if pallet and pallet.home else None
        at = self.site.stations[station] if station else None
        self._index.news.changes.append(
            Change(kind, self.header.now, load, pallet.aisle if pallet else None, slot, at)
        )

    def note(self, pallet: Pallet, text: str) -> None:
        self.out.notes.extend((pallet.label or load.id, text) for load in pallet.loads)

    def note_departure(self, load: Load) -> None:
        if load.sku or load.lot:
            self.out.left.append(load)

    def note_new_goods(self, old: Load, new: Load) -> None:
        """A recall must be able to tell what a load was called before."""
        for word, was, now in (("product", old.sku, new.sku), ("lot", old.lot, new.lot)):
            if was != now:
                self.out.notes.append(
                    (new.id, f"its {word} was changed from {was or 'none'} to {now or 'none'}")
                )
        if old.expires != new.expires:
            self.out.notes.append((new.id, f"its expiry was {'changed' if new.expires else 'removed'}"))

    def report_stray(self, stray: Pallet, news: str | None) -> None:
        """A station's alarm has the latest news of each stray. With None, this one needs nobody any more."""
        alarm = self.records.alarms.get(alarm_id(AlarmCode.UNEXPECTED_LOAD, stray.at))
        told = alarm.message.split(_ALSO) if alarm else []
        told = [line for line in told if not re.search(rf"\b{re.escape(stray.id)}\b", line)]
        if news:
            told.append(news)
        elif alarm and not told:
            others = [other for other in self.index.strays.values() if other.at == stray.at]
            told = [
                f"no store names a pallet at {stray.at}; it is recorded as {other.id}" for other in others
            ]
        if told[_STRAYS_NAMED:]:
            told = [f"more pallets came in at {stray.at} with no store", *told[1 - _STRAYS_NAMED :]]
        if told:
            self.raise_alarm(AlarmCode.UNEXPECTED_LOAD, stray.at, _ALSO.join(told))
        else:
            self.clear_alarm(AlarmCode.UNEXPECTED_LOAD, stray.at)

    def raise_alarm(self, code: AlarmCode, subject: str, message: str) -> None:
        key = alarm_id(code, subject)
        alarms = self.records.alarms
        known = alarms.get(key)
        if known and known.message == message:
            return
        alarm = Alarm(code, subject, message, known.since if known else self.header.now)
        self.out.alarms.append((alarm, True))
        if code in HOLDS:
            self.holds[subject].add(code)
            self.dirty_cranes.add(subject)
        elif code in _ENDLESS and len(alarms) >= MAX_ALARMS:
            return
        alarms[key] = alarm
        self.unsaved.add(("alarms", key))

    def clear_alarm(self, code: AlarmCode, subject: str) -> None:
        if self.records.alarms and (alarm := self.records.alarms.pop(alarm_id(code, subject), None)):
            self.holds.get(subject, set()).discard(code)
            self.out.alarms.append((alarm, False))
            self.unsaved.add(("alarms", alarm.id))
