"""Keeping readers from taking the time that the cranes need. They all share one event loop."""

import asyncio
import contextlib
import math
import time
from collections.abc import AsyncIterator

POLLS_A_SECOND, POLLS_AT_ONCE = 100, 128
_LEAST_REST_S, _REST = 0.002, 3
"""After a read, the next one waits this long, plus so many times the CPU time that it took."""


class Pace:
    def __init__(self) -> None:
        self._loop = asyncio.get_running_loop()
        self._reading, self._polling = asyncio.Lock(), asyncio.Lock()
        self._rest_until_s = self._next_poll_s = -math.inf

    @contextlib.asynccontextmanager
    async def turn(self) -> AsyncIterator[None]:
        """One commit may wake a hundred polls. Served in a row, they would stand before a crane's command."""
        async with self._reading:
            await self._sleep_until(self._rest_until_s)
            began_s = time.thread_time()
            try:
                yield
            finally:
                spent_s = time.thread_time() - began_s
                self._rest_until_s = self._loop.time() + _LEAST_REST_S + _REST * spent_s

    async def ration(self) -> None:
        """For a client that asks again as soon as it is answered. While it waits here, its page grows."""
        async with self._polling:
            await self._sleep_until(self._next_poll_s)
            earliest_s = self._loop.time() - (POLLS_AT_ONCE - 1) / POLLS_A_SECOND
            self._next_poll_s = max(self._next_poll_s, earliest_s) + 1 / POLLS_A_SECOND

    async def _sleep_until(self, time_s: float) -> None:
        if (left_s := time_s - self._loop.time()) > 0:
            await asyncio.sleep(left_s)
