"""From a conveyor's payload to the controller's input, and from its routes to a topic."""

import json

import pytest

from asrsd._core.controller.effects import Effects
from asrsd._core.controller.inputs import ConveyorHeard, ConveyorSilent, Tick
from asrsd._core.controller.reports.conveyor_watch import ConveyorWatch
from asrsd._core.controller.state.records import Header
from asrsd._core.model.conveyor import ConveyorState, PointState, Route
from asrsd._core.model.errors import InputError
from asrsd._files.logs.stream import read_stream
from asrsd._files.site.config import parse_config
from asrsd._journal.codec import input_from, to_json
from asrsd._journal.outbox import Batch
from asrsd._messages.conveyors import StateReader
from asrsd._messages.fields import BadMessage
from asrsd._messages.requests import parse_request
from asrsd._mqtt.topics import topic_of
from tests.support.belts import LOOP, loop_site

SITE = loop_site()
L3 = {"count": 17, "present": True, "from": "L2", "label": "P1", "to": None}


def payload(boot=7, tick=1, stopped=(), **points):
    every = {name: {"count": 0} for name in SITE.network.plc_of} | points
    return json.dumps(
        {"online": True, "boot": boot, "tick": tick, "stopped": stopped, "points": every}
    ).encode()


class Line:
    def __init__(self):
        self.reader, self.watch = StateReader(SITE.network, "front"), ConveyorWatch(["front"], 5, 0)

    def hear(self, *args, now_s=0, **fields):
        return self.watch.hear("front", self.reader.read(payload(*args, **fields)), now_s)


def test_only_changed_points_are_passed_on_and_the_journal_reads_them_back():
    line = Line()
    assert len(line.hear().state.points) == 30
    assert line.hear(7, 2) is None
    heard = line.hear(7, 3, [["L3", "A2-IN"], ["no", "such"]], L3=L3, other={"count": "?"})
    changed = {"L3": PointState(17, True, "L2", "P1")}
    assert heard == ConveyorHeard("front", ConveyorState(7, 3, (("L3", "A2-IN"),), changed))
    assert input_from("ConveyorHeard", to_json(heard)) == heard
    assert line.hear(7, 4, L3=L3).state == ConveyorState(7, 4)


def test_a_late_state_hides_nothing():
    line = Line()
    line.hear(7, 5)
    assert line.hear(7, 5, L3=L3) is None
    assert list(line.hear(7, 6, L3=L3).state.points) == ["L3"]


def test_after_a_silence_a_will_or_a_reboot_every_point_is_passed_on():
    line = Line()
    line.hear(7, 1, now_s=1)
    assert line.watch.silences(5.9) == []
    assert line.watch.silences(6) == [ConveyorSilent("front")]
    assert line.watch.silences(7) == []
    assert len(line.hear(7, 2).state.points) == 30
    assert line.watch.hear("front", line.reader.read(b'{"online": false}'), 8) == ConveyorSilent("front")
    assert line.hear(7, 2) is None
    assert len(line.hear(7, 3).state.points) == 30
    assert len(line.hear(8, 1).state.points) == 30


def test_a_superseded_boot_is_believed_only_once_the_other_is_silent_and_it_goes_on():
    line = Line()
    line.hear(7, 1)
    line.hear(8, 1)
    assert not any(line.hear(7, tick) for tick in range(2, 20))
    line.watch.silences(10)
    assert [bool(line.hear(7, tick)) for tick in range(20, 25)] == [False] * 4 + [True]
    assert line.hear(7, 25, L3=L3)
    assert line.hear(8, 2) is None


def test_padding_empty_readings_and_unknown_ways_read_as_none():
    odd = {"count": 1, "present": None, "from": "L9", "label": "P1\0\0", "to": "", "weight_kg": -0.2}
    assert Line().hear(L3=odd).state.points["L3"] == PointState(1, label="P1")


@pytest.mark.parametrize(
    ("bad", "said"),
    [
        (b"[", "not JSON"),
        (b"[]", "should be a JSON object"),
        (b'{"boot": 1, "tick": 1}', "points: should be an object"),
        (b" " * (2**21 + 1), "over the limit"),
        (payload(boot=-1), "boot: "),
        (payload(stopped=["L3"]), "stopped.0: "),
        (payload(L3=None), "points.L3: is missing"),
        (payload(L3=4), "points.L3: should be an object"),
        (payload(L3={"count": 1, "from": 2}), "points.L3.from: "),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_state_names_its_fault_each_time(bad, said):
    reader = StateReader(SITE.network, "front")
    for _ in range(2):
        with pytest.raises(BadMessage, match=said):
            reader.read(bad)


def test_a_route_is_journalled_and_goes_to_its_conveyor():
    batch, effects = Batch(), Effects()
    effects.routes = [Route("front", 7, "L3", 17, "L4")]
    batch.add(1, Tick(), effects, Header("epoch"), SITE)
    [message] = batch.messages
    route = {"boot": 7, "point": "L3", "count": 17, "to": "L4"}
    assert (topic_of(message), json.loads(message.payload)) == ("conveyor/front/route", route)
    assert json.loads(batch.rows.inputs[0][-1]) == [{"conveyor": "front"} | route]


@pytest.mark.parametrize("kind", ["done", "remove"])
def test_a_pickers_request_needs_its_load_and_a_site_with_conveyors(kind, tmp_path):
    assert parse_request(json.dumps({"id": "r", "type": kind, "load": "P1"}).encode()).type == kind
    with pytest.raises(BadMessage, match="load"):
        parse_request(json.dumps({"id": "r", "type": kind}).encode())
    (log := tmp_path / "log.csv").write_text(f"time,type,load,station\n0,retrieve,P1,pick1\n9,{kind},P1,\n")
    assert [(r.type, r.station) for _, r in read_stream(log, site=SITE)] == [
        ("retrieve", "PICK1"),
        (kind, None),
    ]
    with pytest.raises(InputError, match="not a known movement"):
        read_stream(log, site=parse_config(LOOP.partition("[[conveyors]]")[0]).layout)
