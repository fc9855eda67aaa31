"""The checksums that a field can hold. Each is cut to the field's size."""

import binascii
from collections.abc import Callable
from functools import reduce
from operator import xor


def _crc16_modbus(data: bytes) -> int:
    crc = 0xFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ (0xA001 if crc & 1 else 0)
    return crc


CHECKSUMS: dict[str, Callable[[bytes], int]] = {
    "sum": sum,
    "lrc": lambda data: -sum(data),
    "xor": lambda data: reduce(xor, data, 0),
    "crc16-modbus": _crc16_modbus,
    "crc16-ccitt": lambda data: binascii.crc_hqx(data, 0xFFFF),
    "crc16-xmodem": lambda data: binascii.crc_hqx(data, 0),
    "crc32": binascii.crc32,
}
