"""`[[conveyors]]` in the site file."""

import pytest

from asrsd._core.model.conveyor import ConveyorStation, Segment
from asrsd._core.model.errors import InputError
from asrsd._files.site.config import Config, parse_config, read_config
from tests.support.belts import LOOP, loop_site

BACK = """
[[conveyors]]
name = "back"
segments = [
  { from = "L2", to = "B1", positions = 0, travel_s = 3 },
  { from = "B1", to = "L9", positions = 9, travel_s = 30 },
]
"""


def test_the_loop_is_read_whole():
    network = loop_site().network
    assert len(network.plc_of) == 16 + 8 + 6
    assert len(network.segments) == 33
    assert network.segments["L15", "SHIP"] == Segment("L15", "SHIP", 4, 25)
    assert network.stops["PICK2"] == ConveyorStation("PICK2", "work", 90)


def test_a_point_belongs_to_the_first_table_that_names_it():
    network = parse_config(LOOP + BACK).layout.network
    assert network.points_of["back"] == ("B1",)
    assert network.plc_of["L2"] == "front"
    assert network.segments["L2", "B1"].positions == 0


def test_the_journal_keeps_conveyors_and_says_nothing_of_them_without():
    config = parse_config(LOOP)
    assert Config.from_json(config.as_json()).layout.network.segments == config.layout.network.segments
    assert "conveyors" not in parse_config(LOOP.partition("[[conveyors]]")[0]).as_json()


@pytest.mark.parametrize(
    ("old", "new", "said"),
    [
        ('"B1"', '"A2"', "the point A2 needs another name: that is a crane"),
        ('"B1"', '"A2-L-003-04"', "that is a slot of A2"),
        ('"B1"', '"gone"', "that is a word of the order locate"),
        ('"B1"', '"a/b"', "should hold only letters"),
        ('"B1"', '"L5"', "back has no point of its own"),
        ('"PICK1"', '"A1-IN"', "listed twice|the station A1-IN needs another name"),
        ('"SHIP"', '"OUT"', "the station OUT needs another name: that is the short name of A.-OUT"),
        ('name = "PICK3"', 'name = "PICK4"', "no segment begins or ends at the station PICK4"),
        ('name = "PICK3"', 'name = "PICK2"', "the station PICK2 is listed twice"),
        ('"back"', '"front"', "two conveyors are called front"),
        ('"back"', '"A1"', "the conveyor A1 needs another name: that is a crane"),
        ('"back"', '"L4"', "the conveyor L4 needs another name: that is a point"),
        ('to = "B1"', 'to = "L3"', "the segment from L2 to L3 is listed twice"),
        ('to = "B1"', 'to = "L2"', "leads from L2 to itself"),
        (
            'from = "B1"',
            'form = "B1"',
            r'conveyors\[2\].segments\[2\]: unknown key "form"; did you mean from',
        ),
        ("positions = 0", "positions = -1", r"segments\[1\].positions"),
        ('"reject"', '"bin"', r"stations\[6\].role"),
    ],
)
def test_a_slip_is_named(old, new, said):
    with pytest.raises(InputError, match=said):
        parse_config((LOOP + BACK).replace(old, new))


def test_a_listed_slot_cannot_have_the_name_of_a_point(tmp_path):
    rows = "".join(f"{name},A{n},L,1,1\n" for n, name in enumerate(["S1", "S2", "L7", "S4"], 1))
    (tmp_path / "slots.csv").write_text("slot,aisle,side,column,level\n" + rows)
    (tmp_path / "site.toml").write_text(LOOP.replace("levels = 8\n", 'levels = 8\nlocations = "slots.csv"\n'))
    with pytest.raises(InputError, match="a point of a conveyor"):
        read_config(tmp_path / "site.toml")
