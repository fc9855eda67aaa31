"""The gateway between a crane's MQTT topics and its PLC.

`handshake` decides, with no I/O. `plc_map` says what one PLC's signals mean, and `drivers` carry
them. `service` joins these to the broker and to the `store` on disk.
"""
