"""A simulated PLC's program behind a server that others wrote, in a process of its own.

The process prints `ready`, and then a line of JSON for what clients write. It reads a line for what each
scan has changed. On Modbus and S7 these are the command block's bytes, and lists of `[block, offset, mask,
bits]`. On OPC UA they are `[tag, value]`, and an object of tags and values.

PEERS is a folder that has been prepared with:

    npm install --prefix PEERS jsmodbus@5 node-opcua@2
    pip install --target PEERS/snap7-c python-snap7==2.1.0
"""

import asyncio
import json
import os
import sys
import tempfile
from pathlib import Path

from asrsd_sim._plc.memory import COMMAND
from asrsd_sim._plc.server import PlcServer

NAMES = {"modbus": "jsmodbus", "s7": "Snap7's C server", "opcua": "node-opcua"}
_SCRIPTS = Path(__file__).parent / "plc_peers"


class _Outside(PlcServer):
    def __init__(self, program, port, protocol, peers):
        super().__init__(program.memory, "127.0.0.1", port)
        self._protocol, self._peers, self._process, scan = (
            protocol,
            Path(peers).absolute(),
            None,
            program.scan,
        )

        def scan_and_tell():
            scan()
            if self._process and (changes := self._changes()):
                self._process.stdin.write(json.dumps(changes).encode() + b"\n")

        program.scan = scan_and_tell

    async def start(self):
        paths = {"NODE_PATH": str(self._peers / "node_modules"), "PYTHONPATH": str(self._peers / "snap7-c")}
        program = (
            [sys.executable, _SCRIPTS / "s7.py"]
            if self._protocol == "s7"
            else ["node", _SCRIPTS / f"{self._protocol}.js"]
        )
        pipe, words = asyncio.subprocess.PIPE, map(str, (*program, self.port, *self._arguments()))
        process = await asyncio.create_subprocess_exec(
            *words, stdin=pipe, stdout=pipe, env=os.environ | paths
        )
        if await process.stdout.readline() != b"ready\n":
            raise OSError(f"{NAMES[self._protocol]} did not start")
        self._process, self._listener = process, asyncio.create_task(self._listen(process.stdout))

    async def _listen(self, lines):
        async for line in lines:
            self._hear(json.loads(line))
            self.memory.written()

    async def stop(self):
        process, self._process = self._process, None
        process.kill()
        await process.wait()

    def hang_up(self):
        raise NotImplementedError("break the line instead")


class _Blocks(_Outside):
    def _arguments(self):
        self._theirs = {number: bytes(len(block)) for number, block in self.memory.blocks.items()}
        return [len(self._theirs[COMMAND])]

    def _changes(self):
        ours = {number: bytes(block) for number, block in self.memory.blocks.items()}
        theirs, self._theirs = self._theirs, ours
        return [
            [number, offset, old ^ new, (old ^ new) & new]
            for number in ours
            for offset, (old, new) in enumerate(zip(theirs[number], ours[number], strict=True))
            if old != new
        ]

    def _hear(self, command):
        self.memory.blocks[COMMAND][:] = self._theirs[COMMAND] = bytes(command)


class _Nodes(_Outside):
    def _arguments(self):
        types, self._folder = {"H": "UInt16", "h": "Int16", "I": "UInt32"}, tempfile.TemporaryDirectory()
        self._theirs = self._values()
        tags = [
            [
                name,
                tag.node,
                types.get(tag.form, "String") if tag.bit is None else "Boolean",
                self._theirs[name],
            ]
            for name, tag in self.memory.tags.items()
        ]
        return [json.dumps(tags), self._folder.name]

    def _values(self):
        return {name: self.memory.value(name) for name in self.memory.tags}

    def _changes(self):
        theirs, self._theirs = self._theirs, self._values()
        return {name: value for name, value in self._theirs.items() if value != theirs[name]}

    def _hear(self, write):
        self.memory[write[0]] = self._theirs[write[0]] = write[1]


def outside_server(protocol, peers):
    return lambda program, port: (_Nodes if protocol == "opcua" else _Blocks)(program, port, protocol, peers)
