"""When the daemon commits, and the thread that waits for the disk meanwhile."""

import asyncio
import math
import queue
import threading
from typing import NoReturn

from asrsd._journal.commit_loop import CommitLoop
from asrsd._journal.engine import Engine
from asrsd._journal.outbox import Batch

WAIT_FOR_COMMAND_S = 0.02
"""While the policies plan an idle crane's cycle, a batch waits this long to share the command's commit."""
WAIT_WITH_NOTHING_TO_SEND_S = 0.05
WAIT_WITH_NOTHING_TO_LOSE_S = 60.0


class Saver:
    def __init__(self, engine: Engine, commits: CommitLoop) -> None:
        self._engine, self._commits, self._loop = engine, commits, asyncio.get_running_loop()
        self.writing_since_s: float | None = None
        self._woken = asyncio.Event()
        self._woken.set()
        self._due_s = math.inf
        self._timer: asyncio.TimerHandle | None = None
        self._writes: queue.SimpleQueue[tuple[Batch, asyncio.Future[None]] | None] = queue.SimpleQueue()
        # A plain thread, because an executor's hand-offs cost as much as a small transaction.
        self._thread = threading.Thread(target=self._write_for_ever, name="journal", daemon=True)
        self._thread.start()

    def wake(self) -> None:
        """Call this when the engine's batch has grown."""
        self._woken.set()

    async def run(self) -> NoReturn:
        while True:
            await self._woken.wait()
            self._woken.clear()
            while self._is_due() and (batch := self._commits.take()):
                if batch.rows:
                    self.writing_since_s, written = self._loop.time(), self._loop.create_future()
                    self._writes.put((batch, written))
                    await written
                    self.writing_since_s = None
                self._commits.finish(batch)

    def _is_due(self) -> bool:
        """If it is not, a timer is left for when it will be."""
        engine = self._engine
        if not engine.batch.rows or engine.disk_alarm:
            return True
        if self._commits.put_off():
            wait_s = WAIT_WITH_NOTHING_TO_LOSE_S
        elif not engine.batch.is_awaited:
            wait_s = WAIT_WITH_NOTHING_TO_SEND_S
        else:
            wait_s = WAIT_FOR_COMMAND_S if engine.expects_command else 0.0
        now_s = self._loop.time()
        if now_s < self._due_s <= now_s + wait_s:
            return False
        if self._timer:
            self._timer.cancel()
        if not wait_s or self._due_s <= now_s:
            self._due_s, self._timer = math.inf, None
            return True
        self._due_s, self._timer = now_s + wait_s, self._loop.call_later(wait_s, self._expire)
        return False

    def _expire(self) -> None:
        self._due_s = -math.inf
        self.wake()

    def _write_for_ever(self) -> None:
        while write := self._writes.get():
            batch, written = write
            try:
                self._commits.write(batch)
            except Exception as error:
                self._loop.call_soon_threadsafe(_settle, written, error)
            else:
                self._loop.call_soon_threadsafe(_settle, written, None)

    def close(self) -> None:
        self._writes.put(None)
        self._thread.join()


def _settle(written: asyncio.Future[None], error: Exception | None) -> None:
    if written.cancelled():
        return
    if error:
        written.set_exception(error)
    else:
        written.set_result(None)
