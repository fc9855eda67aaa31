"""From bytes to telegrams and back, and the mistakes of a map's telegrams."""

from functools import cache
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from asrsd._core.model.errors import InputError
from asrsd._plc.gateway.loading import read_map
from asrsd._plc.gateway.telegrams.checksums import CHECKSUMS
from asrsd._plc.gateway.telegrams.framing import Framer, Garbled
from asrsd_sim._plc.kinds import PlcKind
from tests.support.sites import config

FOLDER, REFERENCE = Path(__file__).parents[1] / "maps", PlcKind.WHOLE_MOVE_TELEGRAM.map_file
BINARY, FIXED, SEPARATED = (FOLDER / f"{n}.toml" for n in ("binary-status", "confirmations", "polled-text"))
SEEDED = settings(max_examples=40, derandomize=True, deadline=None, database=None)
# For each map, a telegram that was packed without the gateway, and some of its values.
SAMPLES = {
    REFERENCE: (
        b"CRANE...ASRSD...R0815....STATAL000042-000100012##",
        {"telegram": "status", "sequence": 815, "fork": "L", "running": 42, "column": -1, "level": 12},
    ),
    BINARY: (
        bytes.fromhex("fffe 1000 0700 09 01 fffefc00 b80b0000 00000200 28eb fc"),
        {"last_id": 7, "automatic": True, "loaded": True, "number": 0xFCFEFF, "column": 3, "alarms[2]": 2},
    ),
    FIXED: (
        b"CFDSRM1HOST1F      P 17L0101     DONE".ljust(64),
        {"telegram": "confirmation", "counter": 31, "unit": "P 17", "bin": "L0101", "result": "DONE"},
    ),
    SEPARATED: (
        b"\x02STA;0;2;DONE;0;3;47\x03",
        {"telegram": "state", "ended": 2, "result": "DONE", "column": 3},
    ),
}
each_map = pytest.mark.parametrize("path", SAMPLES, ids=lambda path: path.stem)


@cache
def catalogue(path):
    return read_map(path, config().layout, "A1").catalogue


def fed(path, *chunks):
    framer, found = Framer(catalogue(path).style, catalogue(path).received), []
    for chunk in chunks:
        found += framer.feed(chunk)
        assert len(framer.unread) < 4096
    return found


def frames(found):
    return [each.frame for each in found if not isinstance(each, Garbled)]


def cut(data, sizes):
    for size in sizes:
        yield data[:size]
        data = data[size:]
    yield data


@each_map
def test_a_telegram_gives_its_values(path):
    frame, values = SAMPLES[path]
    [telegram] = fed(path, frame)
    assert telegram.values.items() >= values.items()


def test_the_checksums_have_their_published_check_values():
    expected = {"crc16-modbus": 0x4B37, "crc16-ccitt": 0x29B1, "crc16-xmodem": 0x31C3, "crc32": 0xCBF43926}
    found = {name: checksum(b"123456789") for name, checksum in CHECKSUMS.items()}
    assert found | {"lrc": found["lrc"] % 256} == expected | {"sum": 477, "lrc": 0x23, "xor": 0x31}


@each_map
@SEEDED
@given(sizes=st.lists(st.integers(1, 70), max_size=40))
def test_telegrams_come_whole_however_the_stream_is_cut(path, sizes):
    frame = SAMPLES[path][0]
    assert [each.frame for each in fed(path, *cut(frame * 4, sizes))] == [frame] * 4


@each_map
@SEEDED
@given(data=st.data(), sizes=st.lists(st.integers(1, 70), max_size=10))
def test_after_any_rubbish_it_finds_its_place_again_or_asks_for_a_new_connection(path, data, sizes):
    frame = SAMPLES[path][0]
    stumps = st.integers(1, len(frame) - 1).flatmap(lambda n: st.sampled_from([frame[:n], frame[n:]]))
    rubbish = b"".join(
        data.draw(st.lists(stumps | st.binary(min_size=1, max_size=80), min_size=1, max_size=3))
    )
    stream = frame + rubbish + frame * 4
    found = fed(path, *cut(stream, sizes))
    if any(isinstance(each, Garbled) and each.is_fatal for each in found) or path is FIXED:
        assert path is FIXED and found[0].frame == frame
    else:
        assert frames(found) == frames(fed(path, stream))
        assert frames(found)[-3:] == [frame] * 3 and len(frames(found)) >= 4


@pytest.mark.parametrize("path", [BINARY, SEPARATED])
def test_with_a_checksum_no_changed_bit_passes(path):
    frame = SAMPLES[path][0]
    for at in range(8 * len(frame)):
        damaged = bytearray(frame)
        damaged[at // 8] ^= 1 << at % 8
        assert set(frames(fed(path, bytes(damaged), frame))) == {frame}


def test_a_stream_with_no_end_is_dropped_at_the_limit():
    frame = SAMPLES[REFERENCE][0]
    dropped, telegram = fed(REFERENCE, *[b"x" * 4000] * 50, b"##" + frame)
    assert (dropped.why, telegram.frame) == ("it has no end within 4,096 bytes", frame)


@pytest.mark.parametrize(
    ("old", "new", "why"),
    [
        (b"CRANE", b"OTHER", 'telegrams.header.sender is "OTHER", and should be "CRANE"'),
        (b"000042", b"0000x2", 'fields.running has "0000x2", which is no number'),
        (b"AL0", b"A\x070", "fields.fork has 07"),
        (b"00012#", b"0012#", "it has 48 bytes, where telegrams.receive.status has 49"),
        (b"STAT", b"SCAN", "it is none of telegrams.receive"),
    ],
)
def test_what_is_wrong_with_a_telegram_is_named(old, new, why):
    [dropped] = fed(REFERENCE, SAMPLES[REFERENCE][0].replace(old, new))
    assert why in dropped.why


def test_a_damaged_confirmation_does_not_pass_for_a_type_that_is_only_acknowledged():
    [dropped] = fed(FIXED, SAMPLES[FIXED][0].replace(b"DONE", b"DO\0E"))
    assert "fields.result" in dropped.why


def test_with_no_marks_and_no_common_length_each_type_gives_its_own(changed):
    layouts = changed(FIXED, "length = 64", "", "other = { more = true }", "").catalogue
    stream = b"LIQSRM1HOST00" + SAMPLES[FIXED][0].rstrip() + b"MOQSRM1HOST05" + b" " * 44 + b"LIQSRM1HOST00"
    framer = Framer(layouts.style, layouts.received)
    found = [each for byte in stream for each in framer.feed(bytes([byte]))]
    assert [(each.values["type"], each.sequence) for each in found] == [
        ("LI", 0),
        ("CF", 31),
        ("MO", 5),
        ("LI", 0),
    ]


@pytest.mark.parametrize("path", [REFERENCE, FIXED, SEPARATED], ids=lambda path: path.stem)
@SEEDED
@given(load=st.text("P1 .#;\x02\x03\0\nä", min_size=1, max_size=22))
def test_a_text_that_is_accepted_arrives_whole_in_a_whole_frame(path, load):
    style = catalogue(path).style
    layout = next(each for each in catalogue(path).sent.values() if len(each.body) == 4)
    field = next(each for each in layout.body if each.table.send == "{load}")
    try:
        value = field.convert(load)
    except ValueError:
        return
    frame, blank = layout.encode({field.name: value}), layout.encode({})
    assert (
        load.strip(" .") in value
        and value.encode() in frame
        and (style.separator or len(frame) == len(blank))
    )
    assert all(
        frame.count(mark) == blank.count(mark) for mark in (style.start, style.end, style.separator) if mark
    )


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ('start = "task"', 'start = "tsak"', 'task.start: unknown telegram "tsak"; did you mean task?'),
        ('start = "task"', 'start = { type = "WT" }', "task.start: write the name of a telegram"),
        ('"backlog_ends" }', '"backlog_end" }', "telegrams.synchronised.telegram: unknown telegram"),
        ('type = "WTCC"', 'type = "CANCEL"', 'telegrams.send.cancel.values.type: "CANCEL" does not fit'),
        ('type = "SYNC"', 'type = "{code}"', 'telegrams.send.synchronise.values.type: unknown field "code"'),
        ("[1, 999999]", "[1, 1000000]", "telegrams.send.task.fields.task.send: 1000000 does not fit"),
        ('length = 12, send = "{to', 'length = 8, send = "{to', "see rack.address"),
        ("-{level:02}", "", "rack.address: the PLC cannot tell"),
        ('end = "##"', "end = [256]", "telegrams.end: write a text"),
        (
            'end = "##"',
            'end = "##"\nlength = 60',
            "telegrams.send.task: it has 81 bytes, and should have from 1 to 60",
        ),
        (
            'end = "##"',
            'end = "##"\nsequence = [0, 99]',
            "telegrams.sequence: should be [first, last], from 1",
        ),
        ('end = "##"', 'end = "##"\nsequence = [1, 10000]', "telegrams.sequence: 10000 does not fit"),
        ('end = "##"', 'end = "##"\nencoding = "utf-16"', "telegrams.encoding: "),
        ('end = "##"', 'end = "##"\ntreis = 2', 'telegrams: unknown key "treis"; did you mean tries?'),
        (
            '"mode", length = 1',
            '"mode", lenght = 1',
            'telegrams.receive.status.fields[1]: unknown key "lenght"',
        ),
        ('"mode", length = 1', '"mode"', "telegrams.receive.status.fields.mode: give the length"),
        (
            '"mode", length = 1',
            '"type", length = 1',
            "fields.type: telegrams.receive.status already has a signal",
        ),
        ('"mode", length = 1', '"task", length = 1', "has the same name, but only one of them is a text"),
        (
            '"digits", length = 4, holds',
            '"text", length = 4, holds',
            "telegrams.header.sequence: a sequence needs",
        ),
        ('{ mode = "A" }', '{ type = "STAT", mode = "A" }', "status.automatic.type: this changes with every"),
        ("every_s = 0.5", "every_s = 5", "heartbeat.timeout_s: should be above heartbeat.every_s"),
        ("[task]", '[from_plc]\nmode = { at = "x" }\n[task]', "from_plc: a map of telegrams has none"),
    ],
)
def test_a_mistake_names_its_key(changed, old, new, said):
    with pytest.raises(InputError) as refusal:
        changed(REFERENCE, old, new)
    assert said in str(refusal.value)
