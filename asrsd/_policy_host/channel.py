"""The link between the daemon and a worker process: pickles, each after its length.

A call is `(number, op, arguments)`. Its reply is `(number, error, result)`. Number 0 wants no reply.
"""

import pickle
import struct
from collections.abc import Iterator
from typing import Any

MAX_FRAME_BYTES = 64 * 2**20
_LENGTH = struct.Struct("!I")


def frame(message: object) -> bytes:
    data = pickle.dumps(message, pickle.HIGHEST_PROTOCOL)
    return _LENGTH.pack(len(data)) + data


def unframe(buffer: bytearray) -> Iterator[Any]:
    """Take the whole messages off the front of the buffer."""
    while len(buffer) >= _LENGTH.size:
        end = _LENGTH.size + _LENGTH.unpack_from(buffer)[0]
        if end > MAX_FRAME_BYTES:
            raise ValueError(f"a message of {end} bytes is over the limit of {MAX_FRAME_BYTES}")
        if len(buffer) < end:
            return
        data = buffer[_LENGTH.size : end]
        del buffer[:end]
        yield pickle.loads(data)
