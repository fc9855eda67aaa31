"""The controller with its journal.

Inputs gather in a batch. The driver takes the batch, has it written, and calls `release` or
`refuse`; meanwhile the next batch gathers. If a write fails, the controller is ahead of the disk, so
it is dropped and read back from the journal, exactly as after a crash.

The engine reads no payload and knows no topic. A request comes with its `Sender`, and what may be said
leaves as `Outgoing` messages.
"""

import hashlib
import json
import secrets
from collections.abc import Callable
from typing import Any, Protocol

from asrsd._core.controller import inputs
from asrsd._core.controller.controller import Controller
from asrsd._core.controller.effects import Effects
from asrsd._core.controller.operator.stock import contradictions, misfits
from asrsd._core.controller.reports.conveyor_watch import ConveyorWatch
from asrsd._core.controller.reports.watch import Watch
from asrsd._core.controller.state.records import Header, Records
from asrsd._core.controller.state.transitions import Phase
from asrsd._core.model.advice import CycleAnswer, CycleQuestion, EntryAnswer, EntryQuestion
from asrsd._core.model.alarms import Alarm, AlarmCode, alarm_id
from asrsd._core.model.conveyor import ConveyorState
from asrsd._core.model.crane import CraneState
from asrsd._core.model.errors import InputError
from asrsd._core.model.event import Problem
from asrsd._core.model.request import Request
from asrsd._files.site.config import Config
from asrsd._journal import versions
from asrsd._journal.batch import RequestRow, Rows
from asrsd._journal.codec import to_json
from asrsd._journal.cursors import BROKER, Cursors
from asrsd._journal.outbox import Batch
from asrsd._journal.reader import Reader
from asrsd._journal.schema import damaged
from asrsd._journal.slot_names import adopt_names, listed_places
from asrsd._journal.writer import CannotSave
from asrsd._messages.events import invalid_json, reply_json
from asrsd._messages.outgoing import Kind, Outgoing, Sender
from asrsd._messages.requests import request_fields

VERSION = versions.VERSION
DAY_S = 24 * 3600
PROBE = "probe"
"""The setting that is written to see whether a disk has room again."""
_PRUNE_EVERY_S = 3600
_ADVICE = (CycleAnswer, inputs.AskAgain)
_PROBE_TEXT = json.dumps(" " * 2**20)


class Clock(Protocol):
    def time(self) -> float: ...
    def monotonic(self) -> float: ...


class Engine:
    def __init__(self, config: Config, journal: Reader, clock: Clock) -> None:
        self.config, self.site, self.journal, self.clock = config, config.layout, journal, clock
        self.questions: list[CycleQuestion] = []
        """For the driver to take, and to answer through `feed`."""
        self.aisle_questions: dict[str, EntryQuestion] = {}
        """The same, by pallet. The driver may leave them unanswered."""
        self.disk_alarm: Alarm | None = None
        """Set while nothing can be saved. No input is taken then."""
        self.on_work: Callable[[], None] = lambda: None
        """Called when the batch has something in it."""
        self.cursors = Cursors(journal)
        self._writing: Batch | None = None
        self._site_json = config.as_json()
        self._load()
        self._start()

    def _load(self) -> None:
        records = self.journal.records() or Records(Header(secrets.token_hex(4)))
        self._unsaved = set(adopt_names(records, self.journal.setting("slot_places") or {}, self.site))
        """The table and key of each record that the next batch must hold."""
        self._check(records)
        self.controller = Controller(self.site, records)
        self.state, self.batch, self.questions = self.controller.state, Batch(), []
        self._offset_s = records.header.steady_s - self.clock.monotonic()
        self._number, self._checkpoint_s = self.journal.last_input(), self.journal.last_checkpoint_s()
        self._prune_at_s = self.steady_s
        self._held: list[CycleQuestion] = []
        self.aisle_questions = {}

    def _start(self) -> None:
        self.restart_watch()
        self.set("site", self.config.site)
        if history := versions.after_upgrade(self.journal, self._number + 1):
            self.set(versions.SETTING, history)
            self._checkpoint_s = None  # This version's inputs are rerun from a checkpoint of its own.
        self.set("slot_places", listed_places(self.site))
        self._feed(inputs.Start(self._site_json, VERSION))

    def _check(self, records: Records) -> None:
        path, last_event = self.journal.path, self.journal.first("SELECT max(seq) FROM events")
        if last_event not in (None, records.header.event_seq):
            raise damaged(
                path, f"its records are at event {records.header.event_seq}, its events at {last_event}"
            )
        if contradiction := next(contradictions(records), None):
            raise damaged(path, contradiction)
        if (owner := self.journal.setting("site")) not in (None, self.config.site):
            raise InputError(
                f"the journal {path} is that of site {owner}; give {self.config.site} its own state_dir"
            )
        if problems := list(misfits(self.site, records)):
            listed = "".join(f"\n  {problem}" for problem in problems[:50])
            more = f"\n  and {len(problems) - 50} more" if len(problems) > 50 else ""
            raise InputError(
                f"the site file no longer fits the stock in {path}. "
                f"Go back to the old file, and move these first:{listed}{more}"
            )

    @property
    def steady_s(self) -> float:
        """Seconds that the site has run, over all restarts."""
        return self.clock.monotonic() + self._offset_s

    def restart_watch(self) -> None:
        """Count the silence of cranes and conveyors from now, and pass on the next state of each."""
        silent_s, now_s = self.site.timeouts.crane_silent_s, self.steady_s
        self._watch = Watch(self.state.cranes, silent_s, now_s)
        self._conveyor_watch = ConveyorWatch(self.site.network.points_of, silent_s, now_s)

    # Inputs

    def feed(self, cause: inputs.Input) -> Effects | None:
        """Give the controller one input. None if it cannot be saved just now."""
        return None if self.disk_alarm else self._feed(cause)

    def _feed(self, cause: inputs.Input, *, hold: bool = False) -> Effects:
        effects = self.controller.handle(
            cause, self.clock.time(), max(self.steady_s, self.state.header.steady_s)
        )
        if isinstance(cause, inputs.Restored):
            self.cursors.begin_epoch(self.state.header)
        self._number += 1
        self.batch.add(self._number, cause, effects, self.state.header, self.site)
        for question in effects.questions:
            (self._held if hold and not question.early else self.questions).append(question)
        self.aisle_questions.update(effects.aisle_questions)
        self.on_work()
        return effects

    def screen(self, request: Request, sender: Sender | None) -> bool:
        """Whether a request is for the controller. If it is not, its answer is on the way."""
        if known := self._remembered(request.id):
            if known.digest == _digest(request):
                self._answer(known.event.encode(), sender)
            else:
                why = f"the id {request.id} is known, with other content"
                self.turn_away(request.id, "id_conflict", why, sender)
        elif why_not := self.disk_alarm.message if self.disk_alarm else self.controller.postponement(request):
            self.turn_away(request.id, "try_later", why_not, sender)
        else:
            return True
        if sender:
            self.batch.requests.append((request, sender))
        return False

    def submit(
        self,
        request: Request,
        advice: EntryAnswer | None = None,
        sender: Sender | None = None,
        *,
        more: bool = False,
    ) -> None:
        """Take a request. Time may have passed while the policy thought, so it is screened again.

        With `more`, an idle crane's question to the policies is held back until `end_instant`.
        """
        if not self.screen(request, sender):
            return
        ended = request.request is not None and self._remembered(request.request) is not None
        self._feed(inputs.Submit(request, advice, ended), hold=more)
        row = self.batch.rows.requests[request.id]
        row.digest, row.entry = _digest(request), to_json(advice) if advice else None
        if sender:
            row.sender = sender.name
            self.batch.requests.append((request, sender))
            if not sender.hears_events:
                self._answer(row.event.encode(), sender)

    def end_instant(self) -> None:
        """Let the held questions go. One that later requests have outdated is put afresh."""
        held, self._held = self._held, []
        for question in held:
            if self.controller.is_outdated(question):
                self.feed(inputs.AskAgain(question.crane, question.number))
            else:
                self.questions.append(question)
                self.on_work()

    def _remembered(self, id: str) -> RequestRow | None:
        """The newest event is in the latest batch that has one, and the digest is with the first."""
        rows = [row for batch in self.unsaved_batches() if (row := batch.rows.requests.get(id))]
        first = rows[-1] if rows and rows[-1].digest else self.journal.request(id)
        return first and RequestRow(rows[0].event if rows else first.event, digest=first.digest)

    def turn_away(self, id: str | None, code: str, message: str, sender: Sender | None) -> None:
        """Answer with an `invalid` event, in its turn among the others."""
        self._answer(invalid_json(self.clock.time(), id, code, message), sender, code)

    def _answer(self, payload: bytes, sender: Sender | None, refusal: str | None = None) -> None:
        if sender:
            self.batch.messages.append(Outgoing("event", payload, refusal=refusal, sender=sender))
            self.on_work()

    def crane_state(self, crane: str, state: CraneState | None) -> None:
        """None is the crane's will."""
        if not self.disk_alarm and (cause := self._watch.hear(crane, state, self.steady_s)):
            self._feed(cause)

    def conveyor_state(self, conveyor: str, state: ConveyorState | None) -> None:
        """With all its points. None is the conveyor's will."""
        if not self.disk_alarm and (cause := self._conveyor_watch.hear(conveyor, state, self.steady_s)):
            self._feed(cause)

    def notice(self, code: AlarmCode, subject: str, message: str) -> None:
        """Raise an alarm, unless it stands already."""
        if alarm_id(code, subject) not in self.state.records.alarms:
            self.feed(inputs.Notice(code, subject, message))

    def tick(self) -> None:
        """Call this several times a second."""
        if self.disk_alarm:
            return
        now_s, wake_s = self.steady_s, self.controller.wake_s
        if wake_s is not None and wake_s <= now_s:
            self._feed(inputs.Tick())
        for silence in self._watch.silences(now_s):
            self._feed(silence)
        for conveyor_silence in self._conveyor_watch.silences(now_s):
            self._feed(conveyor_silence)
        if self._prune_at_s <= now_s:
            self._prune_at_s = now_s + _PRUNE_EVERY_S
            self.batch.rows.prune_before_s = now_s - self.config.limits.retention_days * DAY_S
            self.on_work()

    def prune_soon(self) -> None:
        self._prune_at_s = self.steady_s

    def set(self, key: str, value: object) -> None:
        """Keep something in the journal that is no concern of the controller."""
        self.batch.rows.settings[key] = json.dumps(value)
        self.on_work()

    def setting(self, key: str) -> Any:
        unsaved = [batch.rows.settings[key] for batch in self.unsaved_batches() if key in batch.rows.settings]
        return json.loads(unsaved[0]) if unsaved else self.journal.setting(key)

    def after_batch(self, receipt: Callable[[], None]) -> None:
        self.batch.receipts.append(receipt)
        self.on_work()

    def unsaved_batches(self) -> list[Batch]:
        return [self.batch, self._writing] if self._writing else [self.batch]

    # Batches

    @property
    def batch_can_wait(self) -> bool:
        """Whether losing the batch would lose nothing, even if the cranes lost their power too.

        That is so while it holds only advice, which a restart forgets, and word that a crane has set off.
        """
        batch = self.batch
        if batch.is_awaited or batch.rows.has_more_than_inputs:
            return False
        self._unsaved |= self.controller.take_unsaved()
        return all(table == "cranes" for table, _ in self._unsaved) and all(
            cause.state.busy if isinstance(cause, inputs.Heard) else isinstance(cause, _ADVICE)
            for cause, _ in batch.log
        )

    @property
    def expects_command(self) -> bool:
        """Whether the batch has no command or route yet, and an idle crane waits for the policies."""
        is_asking = any(crane.phase is Phase.ASKED for crane in self.state.cranes.values())
        return is_asking and not any(effects.commands or effects.routes for _, effects in self.batch.log)

    def take_batch(self) -> Batch:
        """Close the batch. Write its rows if it has any, then call `release` or `refuse`."""
        if self.disk_alarm:
            # Refusals need no disk. Settings wait for `take_probe`.
            batch, self.batch = self.batch, Batch(self.batch.rows)
            return Batch(messages=batch.messages, replies=batch.replies, receipts=batch.receipts)
        batch, self.batch = self.batch, Batch()
        self._writing = batch
        if batch.rows:
            self._complete(batch)
        return batch

    def _complete(self, batch: Batch) -> None:
        rows, records = batch.rows, self.state.records
        for table, key in self._unsaved | self.controller.take_unsaved():
            record = getattr(records, table).get(key)
            rows.records[table, key] = None if record is None else to_json(record)
        self._unsaved.clear()
        header = records.header
        rows.records["header", ""] = to_json(header)
        rows.settings |= self.cursors.settings()
        is_due = self._checkpoint_s is None or header.steady_s - self._checkpoint_s >= DAY_S
        if is_due and rows.inputs:
            self._checkpoint_s = header.steady_s
            rows.checkpoint = (self._number, header.now, header.steady_s, self._site_json)

    def take_probe(self) -> Batch:
        """While the disk is full, a batch that shows whether there is room again, and some to spare."""
        probe = self._writing = Batch(self.batch.rows)
        probe.rows.settings[PROBE] = _PROBE_TEXT
        self.batch.rows = Rows()
        return probe

    def release(self, batch: Batch) -> list[Outgoing]:
        """The batch is on disk. Deliver what this returns, in order, and then call its receipts."""
        if batch is self._writing:
            self._writing = None
            if self.disk_alarm:
                ended, self.disk_alarm = self.disk_alarm, None
                self.set(PROBE, None)
                self._start()
                self.batch.add_ended_alarm(ended, self.state.header)
        for _, reply, send in batch.replies:
            send(reply)
        return batch.messages

    def refuse(self, batch: Batch, why: CannotSave) -> None:
        """The batch could not be written. Its senders, and those of the next, are told to try later."""
        later, self._writing = self.batch, None
        alarm = Alarm(why.code, why.subject, f"{why.what}: {why}", self.clock.time())
        if self.disk_alarm:
            if alarm.code is not self.disk_alarm.code:
                self.disk_alarm = alarm
            batch.rows.settings |= later.rows.settings
            batch.rows.orders += later.rows.orders
            later.rows = batch.rows
            return
        self._load()
        for crane in self.state.cranes.values():
            crane.online = False  # None is heard until there is room, and then `Start` says the same.
        self.disk_alarm = alarm
        for lost in (batch, later):
            self._answer_again(lost, Problem("try_later", self.disk_alarm.message))

    def _answer_again(self, lost: Batch, problem: Problem) -> None:
        """Only what an earlier batch saved has not been turned down."""
        for request, sender in lost.requests:
            self.screen(request, sender)
        for order, _, send in lost.replies:
            if ask_again := lost.questions.pop(order, None):
                ask_again()
                continue
            saved = self.journal.reply(order) if order else None
            self.batch.replies.append(
                (order, saved.encode() if saved else reply_json(order, error=problem), send)
            )
        self.batch.receipts += lost.receipts
        self.on_work()

    # Events and stock changes reach each consumer at least once

    def published(self, number: int, kind: Kind = "event", consumer: str = BROKER) -> None:
        self.cursors.advance(consumer, kind, number)

    def unpublished(self, consumer: str = BROKER, limit: int | None = None) -> list[Outgoing]:
        """Saved messages that the consumer may not have. They go first on each connection."""
        return self.cursors.ahead_of(consumer, self.state.header.epoch, limit)

    def save_published(self) -> None:
        self.batch.rows.settings |= self.cursors.settings()
        self.on_work()


def _digest(request: Request) -> bytes:
    return hashlib.blake2b(
        json.dumps(request_fields(request, float), sort_keys=True).encode(), digest_size=16
    ).digest()
