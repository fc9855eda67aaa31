"""The gateway between a crane's MQTT topics and its PLC.

`handshake` decides, with no I/O. `maps` says what one PLC's signals mean. A `Port` carries them: `polling`
for the protocols of `drivers`, which read and write memory, and `telegrams` for a PLC that exchanges
messages. `service` joins these to the broker and to the `store` on disk.
"""
