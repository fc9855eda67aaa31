"""paho's client, without its bookkeeping for each message.

For each message and each acknowledgement, paho makes three reads and builds MQTT 5 properties and a
thread's lock. That was a fifth of the daemon's CPU time. Its record of unacknowledged messages serves
only a reconnection, and a client here has just one connection. Section numbers are those of MQTT 3.1.1.
"""

import contextlib
import socket
from collections.abc import Callable

import paho.mqtt.client
from paho.mqtt.enums import MQTTErrorCode

_OK, _MALFORMED = MQTTErrorCode.MQTT_ERR_SUCCESS, MQTTErrorCode.MQTT_ERR_PROTOCOL
_READ_BYTES = 64 * 1024

OnMessage = Callable[[str, bytes, int, int, bool], None]
"""Takes the topic, the payload, the packet id, the QoS, and whether the message was retained."""


class LeanPaho(paho.mqtt.client.Client):
    """For QoS 0 and 1. The caller acknowledges each message, and limits how many it has in flight."""

    _unread = b""
    _read_to = 0

    def listen(self, on_message: OnMessage, on_acknowledged: Callable[[int], None]) -> None:
        self._deliver, self._acknowledged = on_message, on_acknowledged
        self.manual_ack_set(True)
        self.disable_logger()

    def send(self, topic: str, payload: bytes, retain: bool) -> int:
        """Publish at QoS 1. Gives the packet id."""
        mid = self._mid_generate()
        self._send_publish(mid, topic.encode(), payload, 1, retain)
        return mid

    def loop_write(self) -> MQTTErrorCode:
        """Send what waits in one segment, so that the broker wakes once, and its replies come together."""
        if several := len(self._out_packet) > 1:
            self._set_tcp_option("TCP_CORK", 1)
        result = super().loop_write()
        if several:
            self._set_tcp_option("TCP_CORK", 0)
        return result

    def loop_read(self, max_packets: int = 1) -> MQTTErrorCode:
        """Handle every packet of one read."""
        result = super().loop_read()
        while result == _OK and self._read_to < len(self._unread):
            result = super().loop_read()
        if not self._out_packet:
            # A broker may hold back its next message until TCP has acknowledged this one.
            self._set_tcp_option("TCP_QUICKACK", 1)
        return result

    def _sock_recv(self, bufsize: int) -> bytes:
        if self._read_to >= len(self._unread):
            self._unread, self._read_to = super()._sock_recv(_READ_BYTES), 0
        start, self._read_to = self._read_to, self._read_to + bufsize
        return self._unread[start : self._read_to]

    def _handle_publish(self) -> MQTTErrorCode:
        """Section 3.3: the topic after its length, a packet id unless the QoS is 0, and the payload."""
        flags, packet = self._in_packet["command"], bytes(self._in_packet["packet"])
        qos, topic_end = flags >> 1 & 3, 2 + int.from_bytes(packet[:2])
        id_end = topic_end + (2 if qos else 0)
        if qos > 1 or len(packet) < id_end:
            return _MALFORMED
        topic, mid = packet[2:topic_end].decode(errors="replace"), int.from_bytes(packet[topic_end:id_end])
        self._deliver(topic, packet[id_end:], mid, qos, bool(flags & 1))
        return _OK

    def _handle_pubackcomp(self, cmd: str) -> MQTTErrorCode:
        """Section 3.4: only a packet id."""
        if len(packet := self._in_packet["packet"]) != 2:
            return _MALFORMED
        self._acknowledged(int.from_bytes(packet))
        return _OK

    def _set_tcp_option(self, name: str, value: int) -> None:
        if isinstance(sock := self._sock, socket.socket) and hasattr(socket, name):
            with contextlib.suppress(OSError):
                sock.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
