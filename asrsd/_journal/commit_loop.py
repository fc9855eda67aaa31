"""Save a batch, and only then publish it. The daemon, the soak and the tests all use this loop.

A round is `take`, `write` and `finish`. They are separate calls because the daemon writes in a
thread, and the soak lets time pass, or crashes, between them. `run` does whole rounds in place.
"""

from collections.abc import Callable

from asrsd._core.controller.effects import Effects
from asrsd._core.controller.inputs import Input
from asrsd._core.model.alarms import Alarm
from asrsd._journal.batch import Rows
from asrsd._journal.engine import Engine
from asrsd._journal.outbox import Batch
from asrsd._journal.writer import CannotSave
from asrsd._messages.outgoing import Outgoing

PROBE_EVERY_S = 1.0

Listener = Callable[[Input, Effects], None]


class CommitLoop:
    def __init__(
        self, engine: Engine, commit: Callable[[Rows], bool], publish: Callable[[Outgoing], None]
    ) -> None:
        """`commit` is `Writer.commit`. `publish` gets all but answers, which go to their senders.

        It is the broker's, and may drop a message if `resend` is called afterwards. Other consumers
        read `Engine.unpublished` at their own pace.
        """
        self._engine, self._commit, self._publish = engine, commit, publish
        self.listeners: list[Listener] = []
        """Each hears every input and its effects, once they are on disk. It must be quick."""
        self.on_disk_alarm: Callable[[Alarm, bool], None] = lambda alarm, raised: None
        """When the alarm is raised, the controller has just been read back from the journal."""
        self._probe_at_s = 0.0
        self._last_sent: dict[str, int] = {}

    def run(self) -> None:
        while batch := self.take():
            self.write(batch)
            self.finish(batch)

    def take(self) -> Batch | None:
        """The next batch, if one is due. While the disk is full, one is due every `PROBE_EVERY_S`."""
        engine = self._engine
        if engine.disk_alarm and self._probe_at_s <= (now_s := engine.clock.monotonic()):
            self._probe_at_s = now_s + PROBE_EVERY_S
            return engine.take_probe()
        return (engine.take_batch() or None) if engine.batch else None

    def write(self, batch: Batch) -> None:
        """This blocks until the disk has the batch. It changes only the batch, so any thread may call it."""
        try:
            batch.more_to_prune = bool(batch.rows) and self._commit(batch.rows)
        except CannotSave as error:
            batch.write_error = error

    def finish(self, batch: Batch) -> None:
        engine, earlier_alarm = self._engine, self._engine.disk_alarm
        if batch.write_error is None:
            self._release(batch)
        else:
            engine.refuse(batch, batch.write_error)
        if engine.disk_alarm and not earlier_alarm:
            self.on_disk_alarm(engine.disk_alarm, True)
        elif earlier_alarm and not engine.disk_alarm:
            self.on_disk_alarm(earlier_alarm, False)
            self.resend()  # A write that reported an error may still have reached the disk.

    def put_off(self) -> bool:
        """Whether the next batch can wait. If so, the listeners hear of it now: it has no effects."""
        if can_wait := self._engine.batch_can_wait:
            self._tell_listeners(self._engine.batch)
            self._engine.batch.log.clear()
        return can_wait

    def resend(self) -> None:
        """Publish the saved messages that the broker may not have. Call this on each new connection."""
        self._last_sent.clear()
        for message in self._engine.unpublished():
            self._send(message)

    def _release(self, batch: Batch) -> None:
        for message in self._engine.release(batch):
            self._send(message)
        for receipt in batch.receipts:
            receipt()
        self._tell_listeners(batch)
        if batch.more_to_prune:
            self._engine.prune_soon()

    def _tell_listeners(self, batch: Batch) -> None:
        for cause, effects in batch.log:
            for listener in self.listeners:
                listener(cause, effects)

    def _send(self, message: Outgoing) -> None:
        if message.sender:
            message.sender.reply(message)
            return
        if message.seq:
            if message.seq <= self._last_sent.get(message.kind, 0):
                return  # `resend` read it from the journal before its batch was finished.
            self._last_sent[message.kind] = message.seq
        self._publish(message)
