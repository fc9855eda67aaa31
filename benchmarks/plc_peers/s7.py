"""A PLC's memory on Snap7's C server, from python-snap7 2.1. See benchmarks/plc_servers.py."""

import ctypes
import json
import os
import select
import sys

from snap7.server import Server
from snap7.type import SrvArea

port, command_bytes = map(int, sys.argv[1:])
blocks = {100: (ctypes.c_uint8 * command_bytes)(), 200: (ctypes.c_uint8 * 100)()}
server = Server(log=False)
for number, block in blocks.items():
    server.register_area(SrvArea.DB, number, block)
server.start_to("127.0.0.1", port)
print("ready", flush=True)

told, unread = None, b""
while True:
    if select.select([0], [], [], 0.001)[0]:
        unread += os.read(0, 65536) or sys.exit()
    *lines, unread = unread.split(b"\n")
    for number in blocks:
        server.lock_area(SrvArea.DB, number)
    for line in lines:
        for number, offset, mask, bits in json.loads(line):
            blocks[number][offset] = blocks[number][offset] & ~mask | bits
    command = list(blocks[100])
    for number in blocks:
        server.unlock_area(SrvArea.DB, number)
    if command != told:
        print(json.dumps(told := command), flush=True)
