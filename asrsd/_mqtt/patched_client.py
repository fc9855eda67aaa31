"""aiomqtt's client, with its faults mended. Nothing else in asrsd uses aiomqtt's private parts."""

import asyncio
from collections.abc import Awaitable, Callable
from typing import Any, Self, TypeVar

import aiomqtt
import paho.mqtt.client

_T = TypeVar("_T")


class HungUp(aiomqtt.MqttError):
    """The broker closed the connection before it answered."""


class PatchedClient(aiomqtt.Client):
    """Use each for one connection only: a used client holds stale packet ids."""

    def take_paho(self) -> paho.mqtt.client.Client:
        """For publishing and receiving.

        aiomqtt acknowledges a message as soon as it arrives, which would lose requests in a crash.
        It also makes two tasks for each message that it publishes.
        """
        self._client.manual_ack_set(True)
        self._client.disable_logger()
        return self._client

    def when_disconnected(self, callback: Callable[[], None]) -> None:
        def ended(future: asyncio.Future[None]) -> None:
            if not future.cancelled():
                future.exception()  # Otherwise asyncio logs it as never retrieved.
            callback()

        self._disconnected.add_done_callback(ended)

    def ping(self, answered: Callable[[], None]) -> None:
        """Every broker answers a ping, whatever its access rules, but paho has no callback for that."""
        client: Any = self._client
        handle, answers_due = client._handle_pingresp, 2 if client._ping_t else 1  # A keep-alive may be out.

        def count() -> object:
            nonlocal answers_due
            answers_due -= 1
            if not answers_due:
                del client._handle_pingresp
                answered()
            return handle()

        client._handle_pingresp = count
        client._send_pingreq()

    async def __aenter__(self) -> Self:
        """aiomqtt leaves the socket open if the handshake times out or is cancelled."""
        entering = asyncio.create_task(super().__aenter__())
        try:
            await asyncio.wait([entering])
            return entering.result()
        except BaseException:
            self._connected.cancel()
            # A thread opens the socket, and cannot be interrupted.
            await asyncio.gather(entering, return_exceptions=True)
            self._client._sock_close()
            raise

    async def _wait_for(self, fut: Awaitable[_T], timeout: float | None) -> _T:
        """aiomqtt uses `wait_for`, which in Python 3.11 loses a cancellation that comes with the answer."""
        try:
            async with asyncio.timeout(self.timeout if timeout is None else timeout):
                return await fut
        except TimeoutError:
            raise aiomqtt.MqttError("it does not answer") from None

    def _on_disconnect(self, *arguments: Any, **keywords: Any) -> None:
        """If the broker hangs up before it answers, aiomqtt waits ten seconds and reports a timeout."""
        if not self._connected.done():
            self._connected.set_exception(HungUp())
            self._connected.exception()  # After a failed handshake, nobody else retrieves it.
        elif not self._connected.cancelled():
            super()._on_disconnect(*arguments, **keywords)

    def _on_socket_register_write(self, client: Any, userdata: Any, sock: Any) -> None:
        """aiomqtt watches the socket a turn later, when it may be closed. Most writes need no watching."""
        # Until the broker has answered, paho may call this from the thread that opens the socket.
        schedule = self._loop.call_soon if self._connected.done() else self._loop.call_soon_threadsafe
        schedule(self._write)

    def _write(self) -> None:
        try:
            self._client.loop_write()
        except Exception as error:
            if not self._disconnected.done():
                self._disconnected.set_exception(error)
        else:
            if self._client.want_write() and (sock := self._client.socket()):
                self._loop.add_writer(sock.fileno(), self._write)
