"""What a standby keeps ready, so that it can command within moments of taking the lease."""

import asyncio
import math
from typing import NoReturn

from asrsd._files.site.config import Config
from asrsd._mqtt.broker import Broker
from asrsd._mqtt.link import connect, keep_connected
from asrsd._mqtt.tasks import first_of
from asrsd._policy_host import starting
from asrsd._policy_host.loader import Choice, Kind, PluginError
from asrsd._policy_host.process import Worker
from asrsd._policy_host.supervisor import OPEN_WITHIN_S

_TRY_AGAIN_S = 30.0
_FRESH_S = 1.5
_MAX_TOPICS = 10_000


class SpareWorkers:
    """A worker for each policy, with the policy's code and libraries loaded."""

    def __init__(self) -> None:
        self.faults: list[str] = []
        self._workers: dict[Kind, Worker] = {}
        self._made_for: object = None
        self._making: asyncio.Task[None] | None = None
        self._began_s = self._first_s = math.inf
        self._is_tried, self._loop = False, asyncio.get_running_loop()

    @property
    def is_warm(self) -> bool:
        """Or a plugin's own code has been waited for as long as a start would wait."""
        return self._is_tried or self._loop.time() - self._first_s > OPEN_WITHIN_S

    def keep(self, config: Config, choices: list[Choice], code: object) -> None:
        """Call this now and then. `code` is anything that changes when the plugins' files do."""
        now_s = self._loop.time()
        is_spoilt = self.faults or any(worker.ended for worker in self._workers.values())
        if self._made_for != (choices, code) or (is_spoilt and now_s - self._began_s > _TRY_AGAIN_S):
            self.close()
            self._made_for, self._began_s = (choices, code), now_s
            self._making = asyncio.create_task(self._make(config, choices))

    async def _make(self, config: Config, choices: list[Choice]) -> None:
        async def make(choice: Choice) -> str | None:
            try:
                self._workers[choice.kind] = worker = await starting.spawn(choice, config)
                self._first_s = min(self._first_s, self._loop.time())
                await starting.load(worker, choice, config)
            except PluginError as error:
                if failed := self._workers.pop(choice.kind, None):
                    failed.stop()
                return " ".join(str(error).split())[:200]
            return None

        self.faults = [fault for fault in await asyncio.gather(*map(make, choices)) if fault]
        self._is_tried = True

    def take(self) -> dict[Kind, Worker]:
        workers, self._workers = self._workers, {}
        self.close()
        self._made_for, self._is_tried, self._first_s, self.faults = None, False, math.inf, []
        return workers

    def close(self) -> None:
        if self._making:
            self._making.cancel()
        while self._workers:
            self._workers.popitem()[1].stop()


class OverheardStates:
    """The latest state of each crane and conveyor, or a new daemon would wait for their heartbeats."""

    def __init__(self, broker: Broker, instance: str, topics: list[str]) -> None:
        self._topics = topics
        self._broker, self._instance, self._loop = broker, instance, asyncio.get_running_loop()
        self._latest: dict[str, tuple[float, bytes]] = {}
        self._begun, self._taken = asyncio.Event(), asyncio.Event()

    def begin(self) -> None:
        """It goes on until `take`, and so over the gap in which no daemon is subscribed."""
        self._taken.clear()
        self._begun.set()

    async def listen(self) -> NoReturn:
        while True:
            await self._begun.wait()
            await first_of(keep_connected(self._session, link="to overhear the cranes"), self._taken.wait())

    async def _session(self) -> None:
        async with connect(
            self._broker, f"standby-{self._instance}", self._topics, repeated=self._topics
        ) as link:
            async for message in link:
                if message.payload and (message.topic in self._latest or len(self._latest) < _MAX_TOPICS):
                    self._latest[message.topic] = self._loop.time(), message.payload

    def take(self) -> list[tuple[str, bytes]]:
        self._begun.clear()
        self._taken.set()
        latest, self._latest, now_s = self._latest, {}, self._loop.time()
        return [(topic, payload) for topic, (at_s, payload) in latest.items() if now_s - at_s < _FRESH_S]
