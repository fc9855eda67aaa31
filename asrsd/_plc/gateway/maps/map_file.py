"""The keys of a map file, and their page of the manual. `plc_map` checks that they make sense together."""

from pathlib import Path
from typing import Annotated, Any, Literal

from annotated_types import Interval
from pydantic import Field, WithJsonSchema

from asrsd._files.site.gateways import PlcAccess
from asrsd._files.site.toml import Section, parse_table
from asrsd._files.tables.text import read_text
from asrsd._plc.gateway.maps.telegram_file import Condition, TelegramsTable

MAX_SIGNALS = 500
MAX_ELEMENTS = 5000

_Seconds = Annotated[float, Interval(gt=0, le=3600)]
_Order = Literal["high-first", "low-first"]
_Signal = Annotated[str, WithJsonSchema({"type": "signal"})]
_Writes = Annotated[Any, WithJsonSchema({"type": "writes"})]


class SignalTable(Section):
    at: str = Field(max_length=500)
    """Modbus: `holding:100`, `input:100`, `coil:100` or `discrete:100`, counted from 0. S7: `DB10.DBX4.0`,
    `DB10.DBB4`, `DB10.DBW4`, `DB10.DBD4`, or `M4.0`, `MW4` and the like in `M`, `I` and `Q`. OPC UA: a node
    id, as `ns=2;s=Crane.Order` or `nsu=urn:vendor;i=1001`."""
    type: str | None = None
    """`bool`, `int8` to `int64`, `uint8` to `uint64`, `float32`, `float64`, `text`, or `s7_string`, which
    begins with two bytes of length. On Modbus and S7 the default is unsigned, of the address's size. On
    OPC UA, give the node's own type."""
    length: int | None = Field(None, ge=1, le=200)
    """The characters of a text. On S7, a text or a 64-bit number is at its first byte, as `DB10.DBB4`."""
    bit: int | None = Field(None, ge=0, le=31)
    """One bit of a number. Bit 0 is the lowest."""
    bits: Annotated[list[int], Field(min_length=2, max_length=2)] | None = None
    """A range of bits, such as `[8, 15]`."""
    word_order: _Order | None = None
    """For this signal alone."""
    byte_order: _Order | None = None
    """For this signal alone."""
    scale: float = 1
    """The value read is multiplied by this: to turn millimetres into columns, for example."""
    offset: float = 0
    """This is then added."""
    count: int | None = Field(None, ge=1, le=1000)
    """Makes it an array of this many, whose elements are named as in `"alarms[0]"`. On OPC UA, `at` is a node
    that holds an array, or has `{index}` in it where each element is a node of its own."""
    index: int | None = Field(None, ge=0, le=100_000)
    """The number of an array's first element; 0 by default. Without `count`, it picks one element of an OPC
    UA array."""
    stride: int | None = Field(None, ge=1, le=10_000)
    """From one element to the next, in registers or coils, or on S7 in bytes. By default they adjoin."""


class LinkTable(Section):
    protocol: Literal["modbus", "s7", "opcua", "telegram"]
    """It must suit the PLC's address."""
    poll_s: float = Field(0.05, ge=0.001, le=1)
    """The time between readings."""
    timeout_s: _Seconds = 2.0
    """How long the answer to a request, or the acknowledgement of a telegram, may take."""
    pause_s: _Seconds = 3.0
    """The wait after a time-out or a failed write. It must be longer than a request can be under way."""
    scan_s: _Seconds = 0.1
    """The PLC's longest scan. With no `acknowledge`, the start stays reset this long between tasks."""
    settle_s: _Seconds = 1.0
    """How long the PLC may take to show a task that it has taken, a failure's reason or the fork's sensor."""
    answer_s: _Seconds | None = None
    """The crane is held if the PLC takes longer to take a task, to become idle after one, or to leave a state
    that the map does not know. By default 5 s, or more where `settle_s`, `heartbeat.timeout_s` and the pauses
    between writes need it."""
    word_order: _Order = "high-first"
    """Of the words within a number."""
    byte_order: _Order = "high-first"
    """Of the bytes within a word."""
    max_gap: int = Field(8, ge=0, le=100)
    """How many unused words one read may cover. Use 0 if the PLC refuses them."""
    max_words: int = Field(100, ge=4, le=120)
    """The most words in one request, on Modbus and S7. An OPC UA server is asked for its own limits."""
    unit: int = Field(1, ge=0, le=255)
    """The Modbus unit."""
    rack: int = Field(0, ge=0, le=7)
    """The rack of an S7's CPU."""
    slot: int = Field(1, ge=0, le=31)
    """Its slot. An S7-300 is usually in slot 2."""
    connection: Literal["pg", "op", "basic"] = "pg"
    """The type of the S7 connection."""
    local_tsap: int = Field(0x0100, ge=0, le=0xFFFF)
    """The gateway's TSAP, as `0x0100`."""
    remote_tsap: int | None = Field(None, ge=0, le=0xFFFF)
    """The PLC's TSAP, in place of `connection`, `rack` and `slot`. An S7-200 or a LOGO! needs both TSAPs."""
    bit_writes: bool = True
    """On S7, write a bit alone. With false, its byte is read and written back."""


class OtherPlcTable(LinkTable, PlcAccess):
    protocol: Literal["modbus", "s7", "opcua"]
    plc: str
    from_plc: dict[str, SignalTable] = Field(min_length=1, max_length=MAX_SIGNALS)


class TaskTable(Section):
    moves: Literal["stepwise", "whole"]
    """Whether a task is one pick or drop, or has a source and a target."""
    numbers: list[int] = Field([1, 32767], min_length=2, max_length=2)
    """The first and the last task number, after which they wrap."""
    messages: list[int] = Field([1, 32767], min_length=2, max_length=2)
    """The same for `{message}`."""
    unfit_load: Literal["refuse", "number"] = "refuse"
    """What becomes of a pallet's id that does not fit where `{load}` puts it. Either the command stops with
    `bad_command`, or the task's number stands in for the id. It is never cut."""
    run_s: float = Field(900, gt=0, le=86_400)
    """The crane is held if it stays this long in one place while its task runs, or waits for `ready`."""
    canary: _Signal | None = None
    """The signal of the body that keeps the task number. If it becomes 0 or empty, the PLC has lost its
    memory. Leave it out if the PLC clears that signal itself."""
    body: _Writes = {}
    """The task's data, as one table. It is written first, and read back. Telegrams have none."""
    start: _Writes
    """These start the task."""
    taken: _Writes = {}
    """Written once the task runs: to reset a start bit, for example."""
    acknowledge: _Writes = {}
    """Written when the task has finished."""
    delete: _Writes | None = None
    """Written when it has failed. By default, as `acknowledge`. With `{}`, an operator deletes it at the
    PLC."""
    keep: _Writes | None = None
    """Written when a whole move has failed with its load on the fork. By default, as `delete`. The drop then
    goes out with a new target."""
    keeps_number: bool = True
    """That drop has the number of the failed task. With false, it has a new one."""
    delete_when: Condition = None
    """Keeps a failed task until an operator has dealt with it. A condition is a signal at the crane, such as
    a button. With `"confirmed"`, every failure holds the crane, and the task is deleted once `asrsd ctl
    confirm` has released it and its next command comes."""
    resumes: bool = False
    """A failure may be a passing alarm, after which the task runs on. The gateway then follows it to its end.
    It writes `delete` up to three times for one task, and then waits for an operator."""
    clear: _Writes = {}
    """The values at rest, written when the PLC is idle again. They must reset the start, unless that is the
    task number itself. That reset also comes before each acknowledgement, so no task can start again.
    They may clear the body too."""


class RackTable(Section):
    rows: dict[str, int | str]
    """The codes of the rows `L` and `R`, and of the back rows `L2` and `R2`."""
    first_column: int = 1
    """What the PLC calls the first column."""
    first_level: int = 1
    """What it calls the lowest level."""
    first_depth: int = 1
    """What it calls the depth of a front slot."""
    stations_from: int | None = None
    """Numbers the aisle's stations from this value, in the site file's order."""
    address: str | None = Field(None, max_length=200)
    """A slot's `{address}`, as `"{aisle}-{row}-{column:03}-{level:02}"`. That of a station is its code."""
    aisles: dict[str, int | str] = {}
    """Each aisle's `{aisle}`, as `{ A1 = "SRM1" }`. By default, its name."""


class StatusTable(Section):
    automatic: Condition = None
    """The crane takes tasks from the gateway."""
    fault: Condition = None
    """It has a fault. This overrides `automatic`."""
    ready: Condition = None
    """It may be given a task. Until then the task waits."""
    loaded: Condition = None
    """A load is on the fork."""
    idle: Condition = None
    """It has no task."""
    running: Condition = None
    """It is at work on the task, in any of its stages. Leave this out only if the PLC shows nothing of the
    kind."""
    finished: Condition
    """The task has ended well: a flag is latched, or its number shows as the last one finished."""
    by_hand: Condition = None
    """An operator has ended the task."""
    failed: Condition = None
    """The task has failed. By default, any of `errors` holds."""
    column: _Signal | None = None
    """The crane's position along the aisle."""
    level: _Signal | None = None
    """Its position up the rack."""
    label: _Signal | None = None
    """The id from a label reader on the fork. It is passed on only while the fork is loaded."""
    label_valid: Condition = None
    """`label` has been read from this load, as in `{ label = { not = "NOREAD" } }`."""
    fault_text: _Signal | None = None
    """A text of the PLC's own, for the alarm."""


class HeartbeatTable(Section):
    from_plc: _Signal | None = None
    """The PLC keeps changing this. Without it, a stopped program that still answers is not noticed. With
    telegrams, name one that the PLC keeps sending unasked, if there is one."""
    timeout_s: _Seconds = 3.0
    """The crane is offline if that signal stands still for this long. If a map of telegrams has either
    heartbeat, a connection that is silent for this long is closed."""
    to_plc: _Signal | None = None
    """The gateway keeps changing this. A bit toggles, and a number counts. With telegrams, name the life
    telegram or a request for the status."""
    every_s: _Seconds = 0.5
    """The time between those writes."""
    max: int | None = Field(None, ge=1)
    """The count after which it returns to 0. By default, the most that the signal holds."""


class MapFile(Section):
    link: LinkTable
    to_plc: dict[str, SignalTable] = Field({}, max_length=MAX_SIGNALS)
    """Up to 500 signals that the gateway writes and reads back, under names of your choice. Part of a
    register is written by reading the register first, so it may not share one with a signal of `from_plc`.
    The same holds for an element of an OPC UA array. A map of telegrams has no signals."""
    from_plc: dict[str, SignalTable] = Field({}, max_length=MAX_SIGNALS)
    """Up to 500 signals that are only read, with the same keys. Arrays may bring either table to 5,000."""
    task: TaskTable
    """*Writes* are a table of signals and values. All but the body are written one at a time, in the order
    given. A value is a constant, or a text with fields in braces. `"T{number:09}"` pads the number with
    zeros to nine digits, and `"{row}{column:03}{level:02}"` makes one number or text of a whole address.

    A list of such tables is a sequence, in which `wait_s` is a pause. The pauses of one sequence may add up
    to ten seconds. A signal that a sequence sets and resets is a pulse, and needs no entry in `clear`.

    ```toml
    delete = [{ reset = 0 }, { wait_s = 0.1 }, { reset = 5 }, { wait_s = 0.1 }, { reset = 0 }]
    ```

    With telegrams, writes are the name of a telegram of `telegrams.send`, or a list of names.

    | Field | Value |
    | --- | --- |
    | `number`, `code` | The task's number, and its code from `codes` |
    | `pick`, `drop` | 1 if the task picks, or drops; otherwise 0 |
    | `load`, `aisle` | The pallet's id, and the aisle's code |
    | `message` | A fresh id for each of the writes that has it. The body and the start share one |
    | `row`, `column`, `level`, `depth`, `station` | A single step's place. Parts that do not apply are 0 |
    | `address` | That place as one text, by `rack.address` |
    | These six with `from_` or `to_` in front | The place of the pick, or of the drop |
    | These six with `slot_` in front | Whichever of the two is a slot; if both are, the drop's |
    | These six with `station_` in front | Whichever is a station. Its code is `station_code` |
    """
    codes: dict[str, int | str | bool] = {}
    """The PLC's task codes, each a whole number or a text. `relocate = false` says that it has no such task.

    | Key | Task |
    | --- | --- |
    | `pick_rack`, `drop_rack`, `pick_station`, `drop_station` | A single step. Any PLC may have these |
    | `store`, `retrieve` | A whole move from a station to the rack, or back |
    | `relocate`, `transfer` | A whole move between two slots, or between two stations |
    | `travel_rack`, `travel_station` | Only travel. With neither, a `move` counts as done at once |
    """
    rack: RackTable
    """A key of `rack.rows`, `stations` or `full` serves every aisle. With an aisle's name in front, as `A2-L`
    or `A2-IO`, it serves that aisle alone."""
    stations: dict[str, Any] = {}
    """Each station's code, as `IN = 101`. Where the PLC addresses a station like a slot, give its parts:
    `IN = { row = 1, column = 900, level = 1 }`."""
    status: StatusTable
    """A *condition* is a table, which holds if all of its signals match, or a list of tables, which holds if
    any of them does. `running`, `finished`, `by_hand` and `failed` should test `{number}` wherever the PLC
    echoes it, and may test any other field of the task. `automatic`, `loaded` and `idle` are required, except
    with telegrams.

    ```toml
    automatic = { key_switch = [3, 4], remote = true }          # one of these values, and a bit
    fault = [{ alarm_word = { not = 0 } }, { stop = true }]     # either
    ready = { air_bar = { min = 5, max = 8 } }
    finished = { last_done = "{number}" }                       # this task's number
    failed = { alarms = { any = { not = 0 } } }                 # in an array; or `all`
    ```
    """
    errors: dict[str, Condition] = {}
    """A condition for each of [the crane's errors](../cranes.md#the-rules) that the PLC can report, as
    `slot_empty = { reason = 2 }`. If two share a code, the one that suits the step is taken. Any other
    failure is `plc_error`, which holds the crane."""
    fault_texts: dict[str, dict[str, str]] = {}
    """The vendor's words for a signal's values or bits, which then appear in the alarm. A value with no text
    is shown as a number. The bits of an array are counted through its elements, so with 16-bit words `bit16`
    is the lowest of the second.

    ```toml
    [fault_texts]
    alarm_word = { 17 = "Hoist drive overheated" }
    alarm_bits = { bit0 = "Slack rope" }
    ```
    """
    full: dict[str, Condition] = {}
    """A condition for each output station that can report that it is full."""
    heartbeat: HeartbeatTable = HeartbeatTable()
    telegrams: TelegramsTable = TelegramsTable()
    """For a PLC that [exchanges telegrams](../telegrams.md). A *mark* is a text, as `"\\u0002"` or
    `"\\r\\n"`, or a list of bytes, as `[0xFF, 0xFE]`. A telegram has at most 4,096 bytes."""
    other_plcs: dict[str, OtherPlcTable] = Field({}, max_length=8)
    """Up to eight PLCs that are only read, for the signals of `full`. Each has `plc`, `from_plc`, the keys of
    `link`, and for OPC UA [those for a user and certificates](settings.md#gateways). While such a PLC cannot
    be read, its stations count as full.

    ```toml
    [full]
    OUT = { out_occupied = true }

    [other_plcs.conveyor]
    protocol = "s7"
    plc = "s7://192.0.2.30"
    from_plc.out_occupied = { at = "DB5.DBX0.3" }
    ```
    """


def read_map_file(path: Path) -> MapFile:
    return parse_table(MapFile, read_text(path), path)


class MapError(Exception):
    """A mistake in a map, at this key."""

    def __init__(self, key: str, problem: object) -> None:
        super().__init__(f"{key}: {problem}")
        self.key = key
