"""The keys of a map file. `plc_map` checks that they make sense together."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import Field

from asrsd._files.gateways import PlcAccess
from asrsd._files.text import read_text
from asrsd._files.toml import Table, parse_table

MAX_SIGNALS = 500

_Seconds = Annotated[float, Field(gt=0, le=3600)]
_Order = Literal["high-first", "low-first"]
# Their forms are too many for pydantic to explain well, so `conditions` and `templates` check them.
_Condition = Any
_Writes = dict[str, Any]


class SignalTable(Table):
    at: str = Field(max_length=500)
    type: str | None = None
    length: int | None = Field(None, ge=1, le=200)
    bit: int | None = Field(None, ge=0, le=31)
    bits: Annotated[list[int], Field(min_length=2, max_length=2)] | None = None
    word_order: _Order | None = None
    byte_order: _Order | None = None
    scale: float = 1
    offset: float = 0


class LinkTable(Table):
    protocol: Literal["modbus", "s7", "opcua"]
    poll_s: float = Field(0.05, ge=0.001, le=1)
    timeout_s: _Seconds = 2.0
    pause_s: _Seconds = 3.0
    scan_s: _Seconds = 0.1
    settle_s: _Seconds = 1.0
    word_order: _Order = "high-first"
    byte_order: _Order = "high-first"
    max_gap: int = Field(8, ge=0, le=100)
    unit: int = Field(1, ge=0, le=255)
    rack: int = Field(0, ge=0, le=7)
    slot: int = Field(1, ge=0, le=31)
    bit_writes: bool = True


class OtherPlcTable(LinkTable, PlcAccess):
    plc: str
    from_plc: dict[str, SignalTable] = Field(min_length=1, max_length=MAX_SIGNALS)


class TaskTable(Table):
    moves: Literal["stepwise", "whole"]
    numbers: list[int] = Field([1, 32767], min_length=2, max_length=2)
    canary: str | None = None
    body: _Writes = Field(min_length=1)
    start: _Writes = Field(min_length=1)
    taken: _Writes = {}
    acknowledge: _Writes = {}
    delete: _Writes | None = None
    keep: _Writes | None = None
    clear: _Writes = {}


class RackTable(Table):
    rows: dict[str, int | str]
    first_column: int = 1
    first_level: int = 1
    first_depth: int = 1
    stations_from: int | None = None


class StatusTable(Table):
    automatic: _Condition
    fault: _Condition = None
    ready: _Condition = None
    loaded: _Condition
    idle: _Condition
    running: _Condition = None
    finished: _Condition
    by_hand: _Condition = None
    failed: _Condition = None
    column: str | None = None
    level: str | None = None
    label: str | None = None
    label_valid: _Condition = None
    fault_text: str | None = None


class HeartbeatTable(Table):
    from_plc: str | None = None
    timeout_s: _Seconds = 3.0
    to_plc: str | None = None
    every_s: _Seconds = 0.5
    max: int | None = Field(None, ge=1)


class MapFile(Table):
    link: LinkTable
    to_plc: dict[str, SignalTable] = Field(max_length=MAX_SIGNALS)
    from_plc: dict[str, SignalTable] = Field(max_length=MAX_SIGNALS)
    task: TaskTable
    codes: dict[str, int | str] = {}
    rack: RackTable
    stations: dict[str, Any] = {}
    status: StatusTable
    errors: dict[str, _Condition] = {}
    fault_texts: dict[str, dict[str, str]] = {}
    full: dict[str, _Condition] = {}
    heartbeat: HeartbeatTable = HeartbeatTable()
    other_plcs: dict[str, OtherPlcTable] = Field({}, max_length=8)


def read_map_file(path: Path) -> MapFile:
    return parse_table(MapFile, read_text(path), path)


class MapError(Exception):
    """A mistake in a map, at this key."""

    def __init__(self, key: str, problem: object) -> None:
        super().__init__(f"{key}: {problem}")
