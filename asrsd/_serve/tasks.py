"""Tasks and objects that live as long as a daemon does."""

import asyncio
import contextlib
import gc
from collections.abc import Coroutine, Iterator
from typing import Any, Self


class DaemonTasks:
    """The first failure stops the daemon. Those that are left are cancelled at the end of the block."""

    def __init__(self) -> None:
        self._failure: asyncio.Future[BaseException] = asyncio.get_running_loop().create_future()
        self._running: set[asyncio.Task[Any]] = set()

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.cancel()

    def spawn(self, work: Coroutine[Any, Any, object]) -> None:
        task = asyncio.create_task(work)
        self._running.add(task)
        task.add_done_callback(self._ended)

    def _ended(self, task: asyncio.Task[Any]) -> None:
        self._running.discard(task)
        error = None if task.cancelled() else task.exception()
        while isinstance(error, BaseExceptionGroup):
            error = error.exceptions[0]
        if error and not self._failure.done():
            self._failure.set_result(error)

    async def until(self, *ends: Coroutine[Any, Any, object]) -> None:
        """Wait for one of these, which become tasks like the others, or raise the first failure."""
        ended = asyncio.get_running_loop().create_future()

        async def wait(end: Coroutine[Any, Any, object]) -> None:
            await end
            if not ended.done():
                ended.set_result(None)

        for end in ends:
            self.spawn(wait(end))
        await asyncio.wait([ended, self._failure], return_when=asyncio.FIRST_COMPLETED)
        if self._failure.done():
            raise self._failure.result()

    async def cancel(self) -> None:
        while self._running:
            for task in self._running:
                task.cancel()
            await asyncio.wait(self._running)


@contextlib.contextmanager
def long_lived() -> Iterator[None]:
    """What is made in here is kept, so the collector need not go over it, now or while a crane waits."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
