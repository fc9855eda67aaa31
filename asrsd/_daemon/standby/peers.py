"""The other daemons, as the broker knows them. That is a second witness beside the database."""

import asyncio
import contextlib
import math
from collections.abc import Callable
from typing import NoReturn

from pydantic import ValidationError

from asrsd._daemon.presence import ANSWER_WITHIN_S, status_fields, term_of
from asrsd._journal.standby.log import Claimant, LogProgress
from asrsd._messages.daemons import DaemonsMessage
from asrsd._messages.fields import encode
from asrsd._mqtt.broker import Broker
from asrsd._mqtt.link import MAX_INBOX, Incoming, Link, connect, keep_connected
from asrsd._mqtt.tasks import first_of

TOPIC = "daemons"
MAX_BEAT_S = 1.0
NO_ECHO = f"the broker does not pass on the topic {TOPIC}; install its access list again"
_MAX_DAEMONS = 100


class Peers:
    def __init__(self, broker: Broker, me: Claimant, own: Callable[[], tuple[LogProgress, bool]]) -> None:
        """`own` gives this daemon's progress, and whether it is active."""
        self._broker, self._me, self._own = broker, me, own
        self._loop, self._beat_s = asyncio.get_running_loop(), min(me.lease_s / 4, MAX_BEAT_S)
        self.heard = LogProgress()
        """The furthest that any daemon has told of."""
        self.others: dict[str, DaemonsMessage] = {}
        """Those that have been heard alive, by name."""
        self.lone_host: str | None = None
        """Of a daemon that has commanded without the lease. It stays set until one commands with it."""
        self._answered_s = self._lone_until_s = -math.inf
        self._asked_s, self._patience_s = math.inf, max(me.lease_s / 4, 0.5)
        self._unechoed = 0

    @property
    def has_broker(self) -> bool:
        """A cut cable gives no error, so this goes by how long a ping has been out."""
        return self._answered_s > -math.inf and self._loop.time() - self._asked_s < self._patience_s

    @property
    def is_sure(self) -> bool:
        """Whether it has heard all that the broker has to say."""
        is_fresh = self._loop.time() - self._answered_s < self._beat_s + self._patience_s
        return is_fresh and self._lone_until_s < self._answered_s

    @property
    def hears_itself(self) -> bool:
        return self._unechoed < 3

    async def run(self) -> NoReturn:
        await keep_connected(self.session, link="between daemons")

    async def session(self, beat_s: float | None = None) -> None:
        name, topics = f"daemon-{self._me.instance}", ["status", TOPIC]
        try:
            async with connect(self._broker, name, [], optional=topics, retained=True) as link:
                await link.round_trip()
                for message in link.waiting(MAX_INBOX):
                    self._hear(link, message)
                await first_of(self._listen(link), self._beat(link, beat_s or self._beat_s))
        finally:
            self._answered_s = -math.inf

    async def _beat(self, link: Link, every_s: float) -> NoReturn:
        while True:
            progress, is_active = self._own()
            term, number = max(progress, self.heard)
            about = {"name": self._me.name, "instance": self._me.instance, "active": is_active}
            link.publish(TOPIC, encode(about | {"term": term, "number": number}), retain=True)
            self._asked_s, self._unechoed = self._loop.time(), self._unechoed + 1
            await link.round_trip()
            for message in link.waiting(MAX_INBOX):
                self._hear(link, message)
            self._answered_s, self._asked_s = self._asked_s, math.inf
            await asyncio.sleep(every_s)

    async def _listen(self, link: Link) -> None:
        async for message in link:
            self._hear(link, message)

    def _hear(self, link: Link, message: Incoming) -> None:
        if message.topic == "status":
            self._hear_status(link, message)
            return
        with contextlib.suppress(ValidationError):
            beat = DaemonsMessage.model_validate_json(message.payload or b"")
            self.heard = max(self.heard, LogProgress(beat.term, beat.number))
            if beat.instance == self._me.instance:
                self._unechoed = 0
            elif not message.retained and (beat.name in self.others or len(self.others) < _MAX_DAEMONS):
                self.others[beat.name] = beat

    def _hear_status(self, link: Link, message: Incoming) -> None:
        status = status_fields(message)
        if "probe" in status:
            return
        self._lone_until_s = -math.inf
        if status.get("online") is not True:
            return
        if (term := term_of(status)) is not None:
            self.heard, self.lone_host = max(self.heard, LogProgress(term, 0)), None
        elif message.retained:
            link.publish("status", encode(status | {"probe": self._me.instance}))
            self._lone_until_s = self._loop.time() + ANSWER_WITHIN_S
        else:
            self.lone_host = f"{status.get('host')!s:.80}"
