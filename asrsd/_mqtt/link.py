"""One connection to the broker, with bounded queues in both directions."""

import asyncio
import contextlib
import logging
import socket
from collections import deque
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from dataclasses import dataclass
from typing import Any, NoReturn, Self

import aiomqtt
import structlog
from paho.mqtt.client import MQTTMessage

from asrsd._core.model.errors import InputError, OperationError
from asrsd._messages.fields import MAX_MESSAGE_BYTES, MAX_STATE_BYTES
from asrsd._mqtt.access import Credentials, read_credentials
from asrsd._mqtt.broker import Broker
from asrsd._mqtt.patched_client import HungUp, PatchedClient
from asrsd._mqtt.tasks import first_of

MAX_INBOX = 20_000
MAX_INBOX_BYTES = 64 * 2**20
MAX_OUTBOX = 500_000
_IN_FLIGHT = 64
_PING = 0  # No packet has this id.
_KEEPALIVE_S = 10
_QUICK_ACK = getattr(socket, "TCP_QUICKACK", None)
_RETRY_S = (0.1, 2.0)
RETRY_REFUSED_S = 0.25
"""The longest delay while nothing listens on the port. Such an attempt costs the broker nothing."""
_REFUSED = (134, 135)  # Bad user name or password; not authorised.

_log = structlog.get_logger()
_quiet = logging.getLogger("asrsd.mqtt")
_quiet.disabled = True


class LinkError(OperationError):
    """The broker cannot be reached, or the connection was lost."""


class _NotListening(LinkError):
    """The broker's computer is up, and the broker is not."""


@dataclass(slots=True)
class Incoming:
    topic: str
    """Below the site's root."""
    payload: bytes | None
    """None for one to ignore: it was retained, or came when the inbox was full. Its sender repeats it."""
    mid: int
    qos: int
    retained: bool


class Link:
    """Iterate it for messages. That raises LinkError once the connection is lost."""

    def __init__(self, client: PatchedClient, root: str, persistent: bool, retained: bool) -> None:
        self._root, self._persistent, self._retained = root, persistent, retained
        self._paho = client.take_paho()
        self._paho.on_message = self._on_message
        self._paho.on_publish = lambda client, data, mid, code, properties: self._on_acknowledged(mid)
        self._ping = client.ping
        self._inbox: deque[Incoming] = deque()
        self._inbox_bytes = 0
        self._outbox: deque[tuple[str, bytes, bool, Callable[[], None] | None]] = deque()
        self._in_flight: dict[int, Callable[[], None] | None] = {}
        self._arrived, self._drained = asyncio.Event(), asyncio.Event()
        self._lost: LinkError | None = None
        self._heard_odd = False

    def __aiter__(self) -> Self:
        return self

    async def __anext__(self) -> Incoming:
        while not self._inbox and not self._lost:
            self._arrived.clear()
            await self._arrived.wait()
        self.raise_if_lost()
        return self.waiting(1)[0]

    def raise_if_lost(self) -> None:
        if self._lost:
            raise self._lost

    def waiting(self, most: int) -> list[Incoming]:
        """Take messages that have already come."""
        messages = [self._inbox.popleft() for _ in range(min(most, len(self._inbox)))]
        self._inbox_bytes -= sum(len(message.payload or b"") for message in messages)
        return messages

    def acknowledge(self, messages: list[Incoming]) -> None:
        """On a persistent link, call this for all messages, in the order of arrival."""
        for message in () if self._lost else messages:
            self._paho.ack(message.mid, message.qos)

    def publish(
        self, topic: str, payload: bytes, retain: bool = False, sent: Callable[[], None] | None = None
    ) -> None:
        """Queue a message at QoS 1. `sent` is called once the broker has it."""
        if len(self._outbox) >= MAX_OUTBOX:
            self._lose(f"the broker has left {MAX_OUTBOX} messages unread")
        if not self._lost:
            self._outbox.append((self._root + topic, payload, retain, sent))
            self._pump()

    @property
    def unread(self) -> int:
        return len(self._inbox)

    @property
    def unsent(self) -> int:
        return len(self._outbox) + len(self._in_flight)

    async def flush(self, down_to: int = 0) -> None:
        while self.unsent > down_to and not self._lost:
            self._drained.clear()
            await self._drained.wait()

    async def round_trip(self) -> None:
        """Wait until all that the broker has sent so far is in the inbox."""
        if not self._lost:
            self._in_flight[_PING] = None
            self._ping(lambda: self._on_acknowledged(_PING))
            await self.flush()
        self.raise_if_lost()

    def _pump(self) -> None:
        while self._outbox and len(self._in_flight) < _IN_FLIGHT:
            topic, payload, retain, sent = self._outbox.popleft()
            self._in_flight[self._paho.publish(topic, payload, 1, retain).mid] = sent

    def _on_acknowledged(self, mid: int) -> None:
        if sent := self._in_flight.pop(mid, None):
            sent()
        self._pump()
        self._drained.set()
        self._hurry_tcp()

    def _hurry_tcp(self) -> None:
        """A broker may hold back its next message until TCP has acknowledged this one, 40 ms later."""
        sock = self._paho.socket()
        if _QUICK_ACK and isinstance(sock, socket.socket) and not self._paho.want_write():
            with contextlib.suppress(OSError):
                sock.setsockopt(socket.IPPROTO_TCP, _QUICK_ACK, 1)

    def _on_message(self, client: object, data: object, message: MQTTMessage) -> None:
        topic, mid, qos, retained = message.topic, message.mid, message.qos, message.retain
        most = MAX_STATE_BYTES if topic.startswith("conveyor/", len(self._root)) else MAX_MESSAGE_BYTES
        kept: bytes | None = bytes(message.payload[: most + 1])
        if not self._persistent:
            self._paho.ack(mid, qos)
        self._hurry_tcp()
        full = len(self._inbox) >= MAX_INBOX or self._inbox_bytes >= MAX_INBOX_BYTES
        if odd := not topic.startswith(self._root):
            self._log_odd(topic)
        if odd or full or (retained and not self._retained):
            if not (qos and self._persistent):
                return
            kept = None
        self._inbox_bytes += len(kept or b"")
        self._inbox.append(Incoming(topic.removeprefix(self._root), kept, mid, qos, retained))
        self._arrived.set()

    def _log_odd(self, topic: str) -> None:
        if not self._heard_odd:
            hint = "RabbitMQ does this to a name with a dot"
            _log.error("the broker changed a topic; such messages are ignored", topic=topic[:200], hint=hint)
        self._heard_odd = True

    def _lose(self, why: str) -> None:
        self._lost = self._lost or LinkError(why)
        self._arrived.set()
        self._drained.set()


@contextlib.asynccontextmanager
async def connect(
    broker: Broker,
    name: str,
    topics: Sequence[str],
    *,
    optional: Sequence[str] = (),
    repeated: Sequence[str] = (),
    will: tuple[str, bytes, bool] | None = None,
    persistent: bool = False,
    retained: bool = False,
) -> AsyncIterator[Link]:
    """Connect and subscribe. `will` is a topic, its payload, and whether it is retained.

    On a `persistent` link, the broker keeps messages while it is away, and until they are acknowledged.
    Retained messages are ignored, unless `retained` is set. If the broker refuses one of the `optional`
    topics, that is only logged. Those of `topics` that are also in `repeated` come at QoS 0, which saves
    an acknowledgement each. That suits states: each holds all that the ones before it said.
    """
    root, access = broker.topic_root, read_credentials(broker)
    client = PatchedClient(
        broker.host,
        broker.port,
        identifier=f"asrsd-{broker.site}-{name}",
        username=access.user,
        password=access.password,
        tls_context=access.tls,
        clean_session=not persistent,
        will=aiomqtt.Will(root + will[0], will[1], 1, will[2]) if will else None,
        max_inflight_messages=0,  # The link keeps its own count.
        keepalive=_KEEPALIVE_S,
        socket_options=[(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)],
        logger=_quiet,
    )
    link, address = Link(client, root, persistent, retained), f"{broker.host}:{broker.port}"
    client.when_disconnected(lambda: link._lose(f"lost the broker at {address}"))
    try:
        async with client:
            subscribed = asyncio.create_task(_subscribe(client, link, topics, optional, repeated))
            try:
                # A broker may withhold its reply until the messages that it kept are acknowledged.
                await asyncio.wait([subscribed], timeout=1.0 if persistent else None)
                link.raise_if_lost()
                yield link
            finally:
                subscribed.cancel()
    except aiomqtt.MqttError as error:
        kind = _NotListening if isinstance(error.__context__, ConnectionRefusedError) else LinkError
        raise kind(f"cannot reach the broker at {address}: {_why(error, access)}") from None
    finally:
        link._lose("the connection is closed")


def _why(error: aiomqtt.MqttError, access: Credentials) -> str:
    if isinstance(error, HungUp):
        return access.why_dropped()
    if isinstance(error, aiomqtt.MqttCodeError) and error.rc in _REFUSED:
        return access.why_refused()
    cause = error.__context__
    return access.why_failed(cause) if isinstance(cause, OSError) and cause.args else str(error)


async def _subscribe(
    client: aiomqtt.Client,
    link: Link,
    needed: Sequence[str],
    optional: Sequence[str],
    repeated: Sequence[str],
) -> None:
    wanted = [(link._root + topic, 0 if topic in repeated else 1) for topic in (*needed, *optional)]
    topics = [topic for topic, _ in wanted]
    try:
        codes: Sequence[Any] = await client.subscribe(wanted) if wanted else ()
    except aiomqtt.MqttError as error:
        link._lose(f"could not subscribe: {error}")
        return
    for topic, code in zip(topics, codes, strict=False):
        if code.is_failure and topic in topics[: len(needed)]:
            link._lose(f"the broker refuses a subscription to {topic}")
        elif code.is_failure:
            _log.warning("the broker refuses a subscription; check its access rules", topic=topic)


async def keep_connected(session: Callable[[], Awaitable[None]], **about: str) -> NoReturn:
    """Run a session again whenever its connection fails, with back-off."""
    loop, delay_s, last = asyncio.get_running_loop(), _RETRY_S[0], None

    async def attempt() -> None:
        nonlocal delay_s, last
        began = loop.time()
        try:
            await session()
        except* (LinkError, InputError) as failure:  # A password or key may be half replaced.
            why = str(failure.exceptions[0])
            if loop.time() - began > 2 * _RETRY_S[1]:
                delay_s, last = _RETRY_S[0], None
            if isinstance(failure.exceptions[0], _NotListening):
                delay_s = min(delay_s, RETRY_REFUSED_S)
            if why != last:
                _log.warning("waiting for the broker", why=why, **about)
            last = why

    while True:
        # In a task of its own, or a connection that fails while it is being cancelled would be tried again.
        await first_of(attempt())
        await asyncio.sleep(delay_s)
        delay_s = min(2 * delay_s, _RETRY_S[1])


def check_credentials(broker: Broker) -> None:
    read_credentials(broker)
