"""The locations table, lanes in the model, and what `asrsd check` shows of them."""

import math
import pickle

import numpy as np
import openpyxl
import pytest

from asrsd._cli.rack_sketch import describe_rack, rack_fields
from asrsd._core.model.crane import Command, Step
from asrsd._core.model.errors import InputError
from asrsd._core.model.request import Load
from asrsd._core.model.site import within_reach
from asrsd._files.logs.stock import read_stock
from asrsd._files.site.config import Config, parse_config, read_config
from asrsd._messages.cranes import command_fields
from tests.support.racks import HEADER, listed_site, own_names, rack_text
from tests.support.sites import config, site_text

TABLE = f"""\
{HEADER},depth,x_m,y_m,max_height_m,max_weight_kg,tags
far,A1,R,9,2,1,20,3.5,,,
near-back,A1,L,1,1,2,2,0.5,,500,
near,A1,L,1,1,1,2,0.5,1.2,,
mid,A1,L,5,2,1,,,,,cold|food
"""
IO = '{ name = "IO", column = 0, x_m = -1.0, y_m = 1.5 }'


def test_a_deep_grid_has_its_fronts_first_and_each_lane_linked():
    flat = config(columns=3).layout.aisles["A1"]
    site = parse_config(rack_text(columns=3, depth=2, locations=None, crane="deep_fork_s = 4.5")).layout
    deep = site.aisles["A1"]
    assert deep.slots[:12] == flat.slots
    assert [slot.name for slot in deep.slots[12:]] == [f"{slot.name}-2" for slot in flat.slots]
    assert deep.back_of.tolist() == [*range(12, 24), *[-1] * 12]
    assert deep.front_of.tolist() == [*[-1] * 12, *range(12)]
    assert deep.slot_fork_s.tolist() == [deep.fork_s(n) for n in range(24)] == [3.0] * 12 + [4.5] * 12
    assert deep.fork_s(deep.stations[0]) == 3.0
    assert set(flat.front_of) == set(flat.back_of) == {-1}

    def depths(site, *places):
        command = Command("A1", 1, 1, tuple(Step("move", at) for at in places))
        return [step.get("depth") for step in command_fields(command, site)["steps"]]

    assert depths(site, "A1-IO", "A1-L-001-01", "A1-L-001-01-2") == [None, 1, 2]
    assert depths(config().layout, "A1-L-001-01") == [None]


def test_only_listed_slots_exist_with_their_lanes_and_limits(tmp_path):
    rule = "[[aisles.slots]]\nsides = ['L']\nmax_height_m = 2.0"
    aisle = listed_site(tmp_path, TABLE, depth=2, slots=rule).layout.aisles["A1"]
    assert [slot.name for slot in aisle.slots] == ["near", "mid", "far", "near-back"]
    assert (aisle.back_of.tolist(), aisle.front_of.tolist()) == ([3, -1, -1, -1], [-1, -1, -1, 0])
    assert aisle.fits(Load("", height_m=1.5)).tolist() == [False, True, True, True]
    assert aisle.fits(Load("", height_m=2.5)).tolist() == [False, False, True, False]
    assert aisle.fits(Load("", weight_kg=501)).tolist() == [True, True, True, False]
    assert aisle.fits(Load("", tags=("cold",))).tolist() == [False, True, False, False]


def test_travel_follows_the_true_positions(tmp_path):
    site = listed_site(tmp_path, TABLE, depth=2, stations=IO, crane="acceleration_x_m_s2 = 0.25").layout
    aisle, station = site.aisles["A1"], site.stations["A1-IO"]
    # Column 5 is midway between 2 m and 20 m. Full speed takes 4 m to reach and to lose, and costs 4 s.
    from_station = [2 * math.sqrt(3 / 0.25), 12 + 4, 21 + 4, 2 * math.sqrt(3 / 0.25)]
    assert aisle.travel_from(station).tolist() == pytest.approx(from_station)
    assert [aisle.travel_s(station, n) for n in range(4)] == pytest.approx(from_station)
    assert aisle.travel_between(np.array([0, 1]), np.array([2, 3])).tolist() == [[22, 0], [13, 13]]
    assert aisle.travel_from(1, np.array([2, 1])).tolist() == [13, 0]
    assert aisle.travel_s(within_reach(aisle, 0, 1), station) == 0
    assert (aisle.x_s[-1], aisle.y_s[-1]) == (pytest.approx(23 + 4), 3)


@pytest.mark.parametrize(("first_m", "second_m", "station_m"), [(100, 103, 99), (103, 100, 104)])
def test_a_station_with_no_position_is_beside_the_measured_columns(tmp_path, first_m, second_m, station_m):
    table = f"{HEADER},x_m\na,A1,L,1,1,{first_m}\nb,A1,L,2,2,{second_m}\n"
    aisle = listed_site(tmp_path, table).layout.aisles["A1"]
    assert aisle.position_m(aisle.stations[0]) == (station_m, 0)
    assert aisle.travel_from(aisle.stations[0]).tolist() == [1, 4]


def test_the_table_travels_with_the_site_to_the_journal_and_to_a_policy(tmp_path):
    original = listed_site(tmp_path, TABLE, depth=2, stations=IO)
    (tmp_path / "locations.csv").unlink()
    aisle = original.layout.aisles["A1"]
    for copy in (Config.from_json(original.as_json()).layout.aisles["A1"], pickle.loads(pickle.dumps(aisle))):
        assert copy.slots == aisle.slots
        assert rack_fields(copy) == rack_fields(aisle)
        assert copy.travel_from(0).tolist() == [0, 9, 18, 0]


def test_it_is_read_as_people_save_it(tmp_path):
    (tmp_path / "site.toml").write_text(rack_text())
    text = "Lagerplätze\r\n\r\nSlot;AISLE;Side;Column;Level;X (m);Note\r\nSüd 1;a1;left;001;1;2,5;ok\r\n"
    (tmp_path / "locations.csv").write_bytes(text.encode("cp1252"))
    notes = []
    aisle = read_config(tmp_path / "site.toml", notes.append).layout.aisles["A1"]
    assert (aisle.slots[0].name, aisle.slots[0].side, aisle.position_m(0)) == ("Süd 1", "L", (2.5, 0))
    assert "Note" in "".join(notes)

    book = openpyxl.Workbook()
    for row in (HEADER.split(","), [10203, "A1", "R", 2.0, 1]):
        book.active.append(row)
    book.save(tmp_path / "locations.csv")
    assert list(read_config(tmp_path / "site.toml").layout.slots) == ["10203"]


@pytest.mark.parametrize(
    ("row", "told"),
    [
        ("near,A1,R,2,1,1,,,,,", "line 6: the slot 'near' is a duplicate of line 4"),
        ("x,A1,R,9,2,1,,,,,", "line 6: 'x' is in the same place as 'far' in line 2"),
        (
            "x,A1,R,10,2,1,20,3.5,,,",
            "line 6: 'x' is in the same place as 'far' in line 2: same side, position",
        ),
        ("x,A7,R,2,1,1,,,,,", "line 6, column 'aisle': the site has no aisle 'A7'"),
        ("x,A1,R,2,1,2,,,,,", "line 6: 'x' is a back slot, but no front"),
        ("x,A1,R,11,1,1,,,,,", "line 6: 'x' is at column 11, but the site file gives A1 columns = 10"),
        ("x,A1,R,2,0,1,,,,,", "line 6: 'x' is at level 0, but levels count from 1"),
        ("x,A1,R,2,1,3,,,,,", "line 6, column 'depth': '3' is not a depth"),
        ("x,A1,up,2,1,1,,,,,", "line 6, column 'side': 'up' is not a side"),
        ("x,A1,R,2.5,1,1,,,,,", "line 6, column 'column': '2.5' is not a whole number"),
        ("x,A1,R,1,1,1,2.4,,,,", "line 6: column 1 has x_m = 2.4, but 2 in line 3"),
        ("x,A1,R,2,1,1,3,,,,\ny,A1,R,3,1,1,1,,,,", "line 7: column 3 has x_m = 1, which is out of order"),
        ("x,A1,R,2,1,1,,,0,,", "line 6, column 'max_height_m': a limit should be above 0"),
        ("x,A1,R,2,1,1,1e9,,,,", "line 6, column 'x_m': a position should be within"),
        (",A1,R,2,1,1,,,,,", "line 6: the slot has no name"),
        ("x*,A1,R,2,1,1,,,,,", "line 6: .* ends in"),
        ("A1-IO,A1,R,2,1,1,,,,,", "line 6: .* which is a station"),
        ("gone,A1,R,2,1,1,,,,,", "line 6: .* a word of the order locate"),
    ],
)
def test_a_fault_is_named_with_its_line(tmp_path, row, told):
    with pytest.raises(InputError, match=f"locations.csv, {told}"):
        listed_site(tmp_path, f"{TABLE}{row}\n", depth=2)


def test_the_table_must_agree_with_the_site_file(tmp_path):
    with pytest.raises(InputError, match=r"line 3: .* the site file gives A1 depth = 1"):
        listed_site(tmp_path, TABLE)
    with pytest.raises(InputError, match="lists no slot of aisle A2"):
        listed_site(tmp_path, TABLE, ["A1", "A2"], depth=2)
    grid = "[[aisles]]" + site_text(["B1"]).partition("[[aisles]]")[2]
    with pytest.raises(InputError, match="which is a slot of B1"):
        listed_site(tmp_path, f"{HEADER}\nB1-L-001-01,A1,L,1,1\n", slots=grid)
    with pytest.raises(InputError, match=r"line 3, .* does not name this table in the \[\[aisles\]\] of B1"):
        listed_site(tmp_path, f"{HEADER}\na,A1,L,1,1\nb,B1,L,1,1\n", slots=grid)


@pytest.mark.parametrize(
    ("keys", "told"),
    [('no_read = "?"', "no_read needs scanner"), ('role = "input", positions = 1', "positions is for")],
)
def test_a_station_setting_that_makes_no_sense_is_refused(keys, told):
    with pytest.raises(InputError, match=told):
        config(stations=f'{IO}, {{ name = "X", column = 0, {keys} }}')


def test_a_stock_file_may_drop_case_and_zeros_where_one_slot_is_meant(tmp_path):
    site = listed_site(tmp_path, own_names() + "x01,A1,L,11,1,1\nX1,A1,R,11,1,1\n", columns=11).layout
    (stock := tmp_path / "stock.csv").write_text("load,slot\nP1,9.1.l1\nP2,X1\n")
    assert [item.slot for item in read_stock(stock, site=site)] == ["09.1.L1", "X1"]
    stock.write_text("load,slot\nP1,x1\n")
    with pytest.raises(InputError, match="no slot 'x1'"):
        read_stock(stock, site=site)


def test_check_draws_what_it_understood(tmp_path):
    aisle = listed_site(tmp_path, TABLE, depth=2, stations=IO).layout.aisles["A1"]
    lines = [" ".join(line.split()) for line in describe_rack(aisle)]
    assert lines[0] == "Aisle A1: 4 slots from far to near-back; double-deep lanes 1, gaps 37."
    assert "A1-IO at x = -1 m, y = 1.5 m" in lines[1]
    assert "Slots with at most 500 kg: 1." in lines
    assert lines[-5:-3] == ["2 3.50 m ....1.....", "1 0.50 m 2........."]
    assert lines[-2:] == ["2 3.50 m ........1.", "1 0.50 m .........."]
