"""The keys of a map's table `telegrams`, and their part of the manual."""

from typing import Annotated, Any, Literal

from pydantic import Field, WithJsonSchema

from asrsd._files.site.toml import Section

MAX_BYTES = 4096
MAX_FIELDS = 500
MAX_TYPES = 64

# Their forms are too many for pydantic to explain well, so the map checks them as it binds them.
Condition = Annotated[Any, WithJsonSchema({"type": "condition"})]
_Mark = Annotated[Any, WithJsonSchema({"type": "mark"})]
_Value = Annotated[Any, WithJsonSchema({"type": "value"})]
_Names = Annotated[Any, WithJsonSchema({"type": "name or names"})]
_Order = Literal["high-first", "low-first"]
Checksum = Literal["sum", "lrc", "xor", "crc16-modbus", "crc16-ccitt", "crc16-xmodem", "crc32"]


class FieldTable(Section):
    name: str | None = Field(None, max_length=100)
    """Conditions know a received field by this name, which several telegrams may share. A field that only
    fills space needs none."""
    type: str = "text"
    """`text`; a number in characters, as `digits` or `hex`; or a binary `bool`, `int8` to `int64`, `uint8` to
    `uint64`, `float32`, `float64` or `s7_string`."""
    length: int | None = Field(None, ge=1, le=MAX_BYTES)
    """The characters of `text`, `digits`, `hex` or `s7_string`."""
    send: _Value = None
    """What the gateway puts there: a constant, or a text with [fields](#task) in braces. Otherwise it is
    blank."""
    expect: _Value = None
    """A received telegram that has anything else there is dropped. It may use `{aisle}`."""
    holds: Literal["sequence", "length", "time", Checksum] | None = None
    """The gateway works it out: the telegram's sequence number, its length in bytes, the local time, or a
    checksum of the bytes before it. A received length or checksum must be right."""
    skip: int = Field(0, ge=0, le=MAX_BYTES)
    """How many bytes a length does not count, marks included, or a checksum leaves out at the front."""
    format: str = Field("%Y%m%d%H%M%S", max_length=100)
    """Of a time, as for `strftime`."""
    fill: str | None = Field(None, max_length=1)
    """The padding. By default `telegrams.fill` for a text, and 0 for a number. Between separators, `""` is
    none."""
    align: Literal["left", "right"] = "left"
    """Of a text."""
    byte_order: _Order | None = None
    """For this field alone."""
    bits: dict[str, int] = {}
    """Names for single bits of a number, as `{ automatic = 0, loaded = 3 }`."""
    count: int | None = Field(None, ge=1, le=1000)
    """Makes it an array of this many."""
    scale: float = 1
    """A received value is multiplied by this."""
    offset: float = 0
    """This is then added."""


class _TelegramTable(Section):
    fields: list[FieldTable] = Field([], max_length=MAX_FIELDS)
    """Those between the header and the trailer."""
    like: str | None = None
    """It has the fields of that telegram of the same direction, without their `send`."""


class SendTable(_TelegramTable):
    values: dict[str, Any] = {}
    """Values for fields by name, as `{ type = "WT" }`. They override `send`."""
    echo: bool = False
    """As a reply, it repeats the received telegram's body. In any reply, a field with no value is copied from
    the received field of the same name, and values may name received fields in braces."""
    numbered: bool = True
    """With false, it goes out with the number 0, and no acknowledgement is awaited."""
    acknowledged: bool = True
    """With false, it takes a number, but no acknowledgement is awaited."""


class ReceiveTable(_TelegramTable):
    when: Condition = None
    """What tells it from the others, as `{ type = "STAT" }`. The one that tests most fields is tried
    first."""
    sets: dict[str, bool] = {}
    """Signals that its mere coming sets, as `{ carries = true }`. Each is false until a telegram sets it."""
    more: bool = False
    """Further bytes may follow its fields. With no `when`, it stands for every type that the map lacks."""
    acknowledgement: bool = False
    """It only answers one of the gateway's telegrams. It gets no reply, and says nothing of the crane."""
    echo: bool = False
    """That acknowledgement has the fields of the telegram that it answers."""
    reply: str | bool = True
    """The telegram that answers it: `telegrams.reply` with true, and none with false."""


class TelegramsTable(Section):
    start: _Mark = ""
    """The mark before each telegram."""
    end: _Mark = ""
    """The mark after it."""
    length: int | None = Field(None, ge=1, le=MAX_BYTES)
    """Every telegram has this many bytes, marks included, and is padded before its trailer. Otherwise each is
    as long as its fields."""
    separator: _Mark = ""
    """A mark between the fields, whose `length` is then only their limit. It needs `end`."""
    fill: str = Field(" ", max_length=1)
    """The padding of texts and telegrams."""
    encoding: str = "ascii"
    """Of texts, as `latin-1` or `gbk`. A character that it lacks, or that is not printable, is an error."""
    byte_order: _Order = "high-first"
    """Of binary numbers. `low-first` is little-endian."""
    header: list[FieldTable] = Field([], max_length=MAX_FIELDS)
    """The fields that every telegram begins with, in both directions."""
    trailer: list[FieldTable] = Field([], max_length=MAX_FIELDS)
    """Those that it ends with."""
    send: dict[str, SendTable] = Field({}, max_length=MAX_TYPES)
    """The gateway's telegrams, under names of your choice."""
    receive: dict[str, ReceiveTable] = Field({}, max_length=MAX_TYPES)
    """The PLC's. A condition can test which one has come, as `{ telegram = "status" }`."""
    reply: str | None = None
    """The gateway's acknowledgement. It goes out once what the PLC said is on disk."""
    answered: Condition = None
    """A telegram answers the one that the gateway has sent. It may test `{sequence}`, and that one's fields
    by name. By default, an `acknowledgement` with the same number. With neither, nothing is awaited or
    repeated."""
    refused: Condition = None
    """That answer refuses it. A refused task has failed."""
    garbled: Condition = None
    """That answer asks for it again. This overrides `refused`."""
    tries: int = Field(3, ge=1, le=100)
    """How often a telegram is sent, `link.timeout_s` apart. Then a silent connection is closed, and on a live
    one the telegram is given up."""
    sequence: list[int] | None = Field(None, min_length=2, max_length=2)
    """The first and the last sequence number. By default, from 1 to the most that the field holds."""
    knows_repeats: Literal["always", "in-connection", "never"] | None = None
    """When the PLC knows a repeat by its number, and does not act on it again. The gateway repeats a telegram
    only then. By default `always`, if its telegrams are numbered and answered."""
    restart: bool = False
    """Both sides number from the first again on each connection."""
    window: int = Field(8, ge=0, le=1000)
    """How many of the PLC's last telegrams the gateway remembers, to know a repeat."""
    connect: _Names = None
    """Sent on each new connection, such as a request to synchronise."""
    synchronised: Condition = None
    """The PLC has sent its backlog and its state. Until then the crane is offline."""
    watch: _Names = None
    """What `--watch` keeps sending under the number 0, to make the PLC talk. By default, `heartbeat.to_plc`
    if that is not numbered."""
