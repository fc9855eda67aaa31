"""What a map can say, and how a mistake in one is reported."""

import re
import tomllib
from pathlib import Path

import pytest

from asrsd._core.model.crane import Command, Step
from asrsd._core.model.errors import InputError
from asrsd._files.site.config import parse_config, read_config
from asrsd._plc.gateway.handshake import commands, tasks
from asrsd._plc.gateway.handshake.memory import Memory, PlcTask, Progress, TaskStep, Writes
from asrsd._plc.gateway.handshake.terms import Save, Write
from asrsd._plc.gateway.loading import read_map
from asrsd._plc.gateway.maps.reading import SignalReading
from asrsd._plc.gateway.maps.signals import Cell
from asrsd_sim._plc.kinds import PlcKind
from tests.support.sites import TWO_ENDS, site_text

ROOT = Path(__file__).parents[3]
DEEP = parse_config(
    site_text(["A1", "A2"], stations=TWO_ENDS).replace("levels = 2", "levels = 2\ndepth = 2")
).layout
IDLE = {"mode": 3, "at_level": 1}


@pytest.fixture
def edited(tmp_path):
    def edited(*changes, kind=PlcKind.STEPWISE_MODBUS, crane="A1"):
        text = kind.map_file.read_text()
        for old, new in zip(changes[::2], changes[1::2], strict=True):
            assert old in text
            text = text.replace(old, new, 1)
        (tmp_path / "map.toml").write_text(text)
        return read_map(tmp_path / "map.toml", DEEP, crane)

    return edited


def written(plc_map, what, *steps, number=7):
    task = PlcTask(number, tuple(TaskStep(*step.split(), "P1") for step in steps))
    return {signal.name: value for signal, value in plc_map.values(what, task).items()}


def reading(plc_map, **values):
    return SignalReading(plc_map, dict.fromkeys(plc_map.signals, 0) | IDLE | values, settled=True)


@pytest.mark.parametrize("kind", PlcKind)
def test_a_shipped_map_fits_every_example_site(kind):
    assert kind.map_file == (ROOT / "config/plc" / f"{kind}.toml").resolve()
    for site in [DEEP, *(read_config(path).layout for path in (ROOT / "config/sites").glob("*.toml"))]:
        plc_map = read_map(kind.map_file, site, list(site.aisles)[-1])
        assert plc_map.whole_moves == kind.startswith("whole")


@pytest.mark.parametrize(
    ("step", "order", "place"),
    [
        ("pick A2-L-003-02", 11, (1, 3, 2, 0)),
        ("drop A2-R-010-01", 12, (2, 10, 1, 0)),
        ("pick A2-L-001-01-2", 11, (3, 1, 1, 0)),
        ("drop A2-R-004-02-2", 12, (4, 4, 2, 0)),
        ("pick A2-IN", 21, (0, 0, 0, 1)),
        ("drop A2-OUT", 22, (0, 0, 0, 2)),
    ],
)
def test_the_stepwise_map_writes_the_reference_plc_s_codes(edited, step, order, place):
    plc_map = edited(crane="A2")
    assert tuple(written(plc_map, Writes.BODY, step).values()) == (7, *place)
    assert written(plc_map, Writes.START, step) == {"order": order}


@pytest.mark.parametrize(
    ("cell", "value", "stored"),
    [
        ({"type": "uint32"}, 0x01020304, "01020304"),
        ({"type": "uint32", "low_word_first": True}, 0x01020304, "03040102"),
        ({"type": "uint32", "low_byte_first": True}, 0x01020304, "02010403"),
        ({"type": "int64", "low_word_first": True}, 0x0102030405060708, "0708050603040102"),
        ({"type": "int16"}, -2, "fffe"),
        ({"type": "float32"}, 1.5, "3fc00000"),
        ({"type": "text", "length": 3, "in_registers": True}, "AB", "41420000"),
        ({"type": "text", "length": 4, "low_byte_first": True}, "ABC", "42410043"),
        ({"type": "s7_string", "length": 3}, "AB", "0302414200"),
    ],
)
def test_how_values_are_stored(cell, value, stored):
    cell = Cell("holding", 0, **cell)
    assert (cell.pack(value).hex(), cell.unpack(bytes.fromhex(stored))) == (stored, value)


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ('"holding:103"', '"holding:102"', "to_plc.row: holding:102 overlaps to_plc.number"),
        ("bit = 1", "bit = 0", "from_plc.fault: holding:204 overlaps from_plc.loaded"),
        ('"holding:200"', '"holding:100"', "from_plc.mode: holding:100 overlaps to_plc.order"),
        ('"holding:103"', '"holding:204", bits = [4, 7]', "to_plc.row: it shares holding:204 with from_plc"),
        ('"holding:103"', '"40104"', 'to_plc.row: write "holding:100"'),
        ('"holding:103"', '"input:103"', "to_plc.row: input:103 can only be read"),
        ("bit = 1", "bit = 16", "from_plc.fault: a uint16 has no bit 16"),
        ('"uint32"', '"dword"', "to_plc.number: "),
        (', type = "uint32"', "", "task.body.number: 2147483647 does not fit to_plc.number"),
        ('"holding:104"', '"holding:104", bits = [0, 2]', "task.body.column: 10 does not fit to_plc.column"),
        ("order = 80", "order = 70000", "task.acknowledge.order: 70000 does not fit"),
        ("pick_rack = 11", "pick_rack = -1", "codes.pick_rack"),
        ("R2 = 4", "R2 = 65536", "rack.rows.R2"),
        ("stations_from = 1", "[stations]\nIN = 1\nOUT = 65536\n", "stations.OUT"),
        ("mode = 3", "mode = 65536", "status.automatic.mode: 65536 does not fit"),
        ("stations_from = 1", "[stations]\nIN = 1\n", "stations.OUT: the station A1-OUT has no code"),
        ("stations_from = 1", "[stations]\nIN = 1\nOUT = 2\nOTU = 3\n", "stations: "),
        (", L2 = 3", "", "rack.rows.L2: the row of A1-L-001-01-2 has no code"),
        ("R = 2", "R = 1", "rack.rows.R: the PLC cannot tell"),
        ("drop_station = 22", "", "codes.drop_station: this key is missing"),
        ("drop_rack = 12", "drop_rack = 11", "codes.drop_rack: the PLC cannot tell"),
        ('row = "{row}", ', "", "task.body: the PLC cannot tell a pick at A1-R-001-01 from a pick at A1-L"),
        ('column = "{column}", level = "{level}"', 'column = "{level}"', "task.body: the PLC cannot tell"),
        ("{row}", "{rwo}", "task.body.row: "),
        ("{ mode = 3 }", "{ mdoe = 3 }", "status.automatic: "),
        ("clear = { order = 0 }", "", "task.clear: should reset order"),
        ('canary = "number"', 'canary = "row"', "task.canary"),
        ("slot_empty =", "empty =", "errors: "),
        ("unit = 1", "unti = 1", "link: "),
        ('{ at = "holding:100" }', '"holding:100"', "to_plc.order: should be a table"),
        ('{ at = "holding:100" }', '{ at = "holding:100", typ = "x" }', "to_plc.order: "),
        (
            '"holding:208" }',
            '"holding:208", count = 2 }',
            "heartbeat.from_plc: plc_beat is an array; name one",
        ),
        (
            '"holding:205" }',
            '"holding:205", count = 2 }',
            "from_plc.at_column: holding:206 overlaps from_plc.reason[1]",
        ),
        (
            '"holding:205" }',
            '"holding:300", count = 2 }',
            "errors.slot_occupied.reason: this is an array, so write",
        ),
        (
            "{ order = 90 }",
            "[{ order = 90 }, { wait_s = 11 }]",
            "task.delete: its pauses add up to more than 10 s",
        ),
        ("{ order = 90 }", "[{ wait_s = true }]", "task.delete.wait_s: should be a number"),
        ("{ order = 90 }", '"cancel"', "task.delete: write a table of signals"),
        ("[task]", '[task]\ndelete_when = "operator"', "task.delete_when: write a condition"),
        ("[link]", "[link]\nanswer_s = 0.5", "link.answer_s: should be above 1"),
        ("{row}", "{address}", "rack.address: this key is missing"),
        ("loaded = { loaded = true }", "", "status.loaded: this key is missing"),
        ("[heartbeat]", "[full]\nIN = { fault = true }\n[heartbeat]", "full: "),
    ],
)
def test_a_mistake_names_its_key(edited, old, new, said):
    with pytest.raises(InputError) as refusal:
        edited(old, new)
    assert said in str(refusal.value)


@pytest.mark.parametrize(
    ("kind", "array", "third"),
    [
        (PlcKind.STEPWISE_MODBUS, '"holding:300", type = "uint32"', "holding:304"),
        (PlcKind.STEPWISE_MODBUS, '"holding:300", bit = 4, stride = 10', "holding:320"),
        (PlcKind.STEPWISE_MODBUS, '"coil:7"', "coil:9"),
        (PlcKind.STEPWISE_S7, '"DB7.DBW10"', "DB7.DBW14"),
        (PlcKind.STEPWISE_S7, '"DB7.DBX0.6"', "DB7.DBX1.0"),
        (PlcKind.STEPWISE_S7, '"M3.6", stride = 20', "M43.6"),
    ],
)
def test_where_an_array_s_elements_lie(edited, kind, array, third):
    plc_map = edited("[from_plc]", f"[from_plc]\nwords = {{ at = {array}, count = 3 }}", kind=kind)
    assert plc_map.signals["words[2]"].at == third


@pytest.mark.parametrize(
    ("test", "holds"),
    [
        ("{ not = 0 }", [False, True, True]),
        ("{ any = 7 }", [False, True, True]),
        ("{ all = { min = 1 } }", [False, False, True]),
        ("{ any = { not = [0, 7] } }", [False, False, True]),
    ],
)
def test_a_condition_on_an_array(edited, test, holds):
    words = '[from_plc]\nwords = { at = "holding:300", count = 2 }'
    plc_map = edited("[from_plc]", words, "fault = { fault = true }", f"fault = {{ words = {test} }}")
    readings = [reading(plc_map, **{"words[0]": a, "words[1]": b}) for a, b in ((0, 0), (0, 7), (3, 7))]
    assert [each.mode == "fault" for each in readings] == holds


def test_rows_and_stations_can_differ_by_aisle_and_a_place_can_be_one_number(edited):
    plc_map = edited(
        *("R2 = 4", "R2 = 4, A2-L = 5, A2-R = 6 }\nfirst_column = 0\n# {"),
        *("stations_from = 1", "[stations]\nIN = 1\nOUT = 2\nA2-OUT = { row = 9, column = 99 }\n"),
        *('row = "{row}", column = "{column}", level = "{level}"', 'row = "{row}{column:02}{level:02}"'),
        *("number = {", "unused = { at = 'holding:0' }\nnumber = {"),
        *('"holding:103"', '"holding:110", type = "uint32"'),
        crane="A2",
    )
    assert written(plc_map, Writes.BODY, "pick A2-R-008-02") == {"number": 7, "row": 60702, "station": 0}
    assert written(plc_map, Writes.BODY, "drop A2-OUT") == {"number": 7, "row": 99900, "station": 0}
    assert reading(plc_map, at_column=7).position == (8, 1)


def test_a_pick_and_a_drop_can_each_have_a_start_bit(edited):
    plc_map = edited(
        *("number = {", 'get = { at = "coil:1" }\nput = { at = "coil:2" }\nnumber = {'),
        *('{ order = "{code}" }', '{ get = "{pick}", put = "{drop}" }'),
        *("clear = { order = 0 }", "clear = { order = 0, get = false, put = false }"),
    )
    assert written(plc_map, Writes.START, "drop A1-OUT") == {"get": False, "put": True}
    # The start goes before the acknowledgement, or the PLC would take it again on becoming idle.
    acknowledged = written(plc_map, Writes.ACKNOWLEDGE, "drop A1-OUT")
    assert list(acknowledged.items()) == [("get", False), ("put", False), ("order", 80)]


def test_fault_texts_come_from_codes_and_bits_and_an_unknown_code_is_shown(edited):
    plc_map = edited(
        *("plc_beat = {", 'alarms = { at = "holding:209" }\nplc_beat = {'),
        *("[heartbeat]", '[fault_texts.alarms]\nbit0 = "Slack rope"\nbit9 = "Tür offen"\n[heartbeat]'),
    )
    assert reading(plc_map, alarms=0x0201).fault_text() == "Slack rope; Tür offen"
    assert reading(plc_map, reason=57).fault_text() == "reason = 57"
    assert reading(plc_map).fault_text() is None


def run(plc_map, memory, **values):
    """The memory and the writes after one decision."""
    actions = tasks.decide(memory, reading(plc_map, **values), plc_map)
    saves = [action.memory for action in actions if isinstance(action, Save)]
    return [memory, *saves][-1], [action.what for action in actions if isinstance(action, Write)]


def commanded(*steps):
    command = Command("A1", 1, 1, tuple(Step(*step.split(), "P1") for step in steps))
    return commands.take(Memory(boot=1, number=6), command, "automatic")


def test_nothing_is_written_until_the_plc_is_ready(edited):
    plc_map = edited("idle =", "ready = [{ at_level = { min = 2 } }, { reason = [4, 5] }]\nidle =")
    memory = commanded("pick A1-IN")
    assert run(plc_map, memory)[1] == []
    assert run(plc_map, memory, at_level=2)[1] == run(plc_map, memory, reason=5)[1] == [Writes.BODY]


def test_a_task_that_was_done_by_hand_is_acknowledged_and_stops_the_command(edited):
    plc_map, body = (
        edited("idle =", 'by_hand = { state = 4, task = "{number}" }\nidle ='),
        {"number": 7, "station": 1},
    )
    started, writes = run(plc_map, commanded("pick A1-IN", "drop A1-OUT"), **body)
    assert writes == [Writes.START]
    ended, writes = run(plc_map, started, **body, order=21, state=4, task=7, loaded=True)
    assert (ended.busy, ended.done, ended.error, writes) == (False, 0, "done_by_hand", [Writes.ACKNOWLEDGE])


def test_an_earlier_task_s_end_is_not_taken_for_this_one_s(edited):
    task = PlcTask(7, (TaskStep("pick", "A1-IN"),))
    assert reading(edited(), state=2, task=6).progress(task) is Progress.UNKNOWN
    assert reading(edited(), state=2, task=7).progress(task) is Progress.FINISHED


def test_task_numbers_wrap_within_their_range(edited):
    plc_map = edited("[1, 2147483647]", "[100, 102]")
    assert [plc_map.number_after(number) for number in (100, 101, 102, 5)] == [101, 102, 100, 100]


def test_the_excerpts_of_the_page_on_telegrams_are_parts_of_the_shipped_map():
    def is_within(part, whole):
        return (
            all(is_within(part[key], whole[key]) for key in part) if isinstance(part, dict) else part == whole
        )

    excerpts = re.findall(r"```toml(.*?)```", (ROOT / "docs/telegrams.md").read_text(), re.DOTALL)
    shipped = tomllib.loads(PlcKind.WHOLE_MOVE_TELEGRAM.map_file.read_text())
    assert [is_within(tomllib.loads(each), shipped) for each in excerpts] == [True, True]


def test_the_manual_s_excerpt_is_part_of_the_shipped_map():
    excerpt = tomllib.loads((ROOT / "docs/plc.md").read_text().split("```toml")[1].split("```")[0])
    shipped = tomllib.loads(PlcKind.STEPWISE_MODBUS.map_file.read_text())
    assert {name: {key: shipped[name][key] for key in table} for name, table in excerpt.items()} == excerpt
