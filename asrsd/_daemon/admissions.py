"""Screened requests from any entrance, past the storage policy and into the engine."""

import asyncio
from collections.abc import Sequence

from asrsd._core.model.request import Request
from asrsd._daemon.policies import LivePolicies
from asrsd._journal.engine import Engine
from asrsd._messages.outgoing import Sender

_ASK_AT_ONCE = 32
_SUBMIT_AT_ONCE = 4


class Admissions:
    def __init__(self, engine: Engine, policies: LivePolicies) -> None:
        self._engine, self._policies = engine, policies
        self._turn = asyncio.Lock()

    async def submit(self, instant: Sequence[tuple[Request, Sender]]) -> None:
        """No idle crane's cycle is planned before the last of them is in. Instants take turns."""
        if not instant:
            return
        async with self._turn:
            done = 0
            try:
                while done < len(instant):
                    ahead = [request for request, _ in instant[done : done + _ASK_AT_ONCE]]
                    for advice in await self._policies.entries(ahead):
                        request, sender = instant[done]
                        done += 1
                        self._engine.submit(request, advice, sender, more=done < len(instant))
                        if done % _SUBMIT_AT_ONCE == 0:
                            await asyncio.sleep(0)  # A crane's command takes several turns of the loop.
            finally:
                self._engine.end_instant()
