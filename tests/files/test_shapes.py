"""Logs in the shapes that other systems export. The right results are worked out by hand from each file."""

import json
import random
from datetime import UTC, datetime
from functools import partial

import openpyxl
import pytest

from asrsd._core.model.errors import InputError
from asrsd._core.model.request import Request, StockItem
from asrsd._files.logs.stream import read_stream
from asrsd._files.logs.write import write_stream
from asrsd._files.site.config import read_config
from asrsd._files.tables.option_text import as_toml
from asrsd._files.tables.options import ReadOptions, StockAt
from tests.support.logs import SITE_FILE, fields, noted, read_as_proposed, read_log
from tests.support.racks import listed_site


@pytest.fixture
def read(tmp_path):
    return partial(read_log, tmp_path)


@pytest.fixture
def proposed(tmp_path):
    return partial(read_as_proposed, tmp_path)


def at(*parts):
    return datetime(*parts, tzinfo=UTC).timestamp()


def test_pounds_and_centimetres_are_converted(read):
    mapped = {"Weight (lb)": "weight_kg", "Height (cm)": "height_m"}
    for columns in ({}, mapped):
        [(weight_kg, height_m)] = fields(read("units.csv", columns=columns), "weight_kg", "height_m")
        assert (round(weight_kg, 1), height_m) == (680.4, 1.45)


@pytest.mark.parametrize(
    "header, cells, field, value",
    [
        ("weight_kg", "1.5 t", "weight_kg", 1500),
        ("weight_kg", "100\xa0lbs", "weight_kg", 45.359237),
        ("weight_kg,Weight unit", "500,G", "weight_kg", 0.5),
        ("HeightInches", "50", "height_m", 1.27),
        ("height_m", "4' 2", "height_m", 1.27),
        ("Height [mm]", "1450", "height_m", 1.45),
    ],
)
def test_a_unit_may_be_in_the_name_the_cell_or_a_column_of_its_own(read, header, cells, field, value):
    assert fields(read(f"time,type,load,{header}\n0,store,a,{cells}\n"), field) == [(value,)]


@pytest.mark.parametrize("skip", [False, True])
def test_units_may_have_a_row_of_their_own(read, skip):
    text = "time,type,load,Gross,Height,priority\n[min],,,lb,cm,-\n2,store,a,100,145,1\n"
    log = read(text, columns={"Gross": "weight_kg"}, skip_bad_rows=skip)
    assert fields(log, "weight_kg", "height_m") == [(45.359237, 1.45)]
    assert list(log.stream.times_s) == [120]
    with pytest.raises(InputError, match="not a unit of weight"):
        read("time,type,load,weight_kg\n,,,lb\n2,store,a,100\n", skip_bad_rows=skip)
    assert read("oracle_time.csv", "load\nT\n").stock == [StockItem("T")]


@pytest.mark.parametrize(
    "header, cells, field, told",
    [
        ("W (tons)", "2", "weight_kg", "not a unit of weight"),
        ("H", "145", "height_m", "too tall to be in metres"),
        ("W", "3 cm", "weight_kg", "not a unit of weight"),
        ("W,UoM", "1500,LB", "weight_kg", "--column weight_unit=UoM"),
    ],
)
def test_a_doubtful_unit_is_refused(read, header, cells, field, told):
    with pytest.raises(InputError, match=told):
        read(f"time,type,load,{header}\n0,store,a,{cells}\n", columns={header.split(",")[0]: field})


@pytest.mark.parametrize(
    "cell",
    [
        "13-MAR-26 08.00.10.000000 AM",
        "13-MAR-26 09.00.10.000000000 AM EUROPE/BERLIN",
        "2026-03-13-08.00.10.000000",
        "Mar 13 2026  8:00:10:000AM",
        "2026-03-13 09:00:10.0000000 +01:00",
        "2026-03-13 09:00:10+01",
        "Fri Mar 13 09:00:10 CET 2026",
        "13MAR2026:08:00:10",
        "/Date(1773388810000)/",
        "20.260.313.080.010",
        "13.03.2026\xa008:00:10",
    ],
)
def test_the_timestamps_of_databases_are_read(read, cell):
    assert list(read(f"time,type,load\n{cell},store,a\n").stream.times_s) == [at(2026, 3, 13, 8, 0, 10)]


def test_a_formula_without_a_value_is_no_empty_cell(tmp_path):
    book = openpyxl.Workbook()
    for row in (["time", "type", "load", "weight_kg"], [0, "store", "a", "=2*500"]):
        book.active.append(row)
    book.save(tmp_path / "log.xlsx")
    with pytest.raises(InputError, match="row 2, column 'weight_kg': the formula has no saved value"):
        read_stream(tmp_path / "log.xlsx")


@pytest.mark.parametrize("name", ["sap_row0.xlsx", "sap_totals.csv"])
def test_an_sap_list_has_three_requests_with_the_batch_as_the_load(proposed, name):
    log = proposed(name)
    assert fields(log, "type", "load") == [("store", "B1"), ("store", "B2"), ("retrieve", "B1")]
    assert log.stream.times_s[0] == at(2026, 3, 2, 8)
    assert noted(log, "2 rows of totals") == (name == "sap_totals.csv")


def test_bins_tell_the_movement(proposed, read):
    assert fields(proposed("from_to.csv"), "type", "load") == [("store", "1000417"), ("retrieve", "1000417")]
    log = read(
        "time,load,from,to\n0,a,DOCK,GR\n1,a,GR,a1-l-1-1\n2,a,A1-L-001-01,A1-L-002-01\n3,a,A1-L-002-01,\n"
    )
    assert fields(log, "type", "slot") == [("store", None), ("move", "A1-L-002-01"), ("retrieve", None)]
    assert list(log.stream.values("to")) == ["A1-L-001-01", "A1-L-002-01", None]
    assert noted(log, "left out 1 row")


def test_pallet_ids_are_made_up(read):
    log = read("no_pallet_id.csv")
    assert fields(log, "load", "sku") == [("pallet-1", "S1"), (None, "S1")]
    assert noted(log, "no pallet ids")


def test_a_column_that_looks_like_pallet_ids_is_proposed_and_not_replaced(proposed):
    assert fields(proposed("time,type,sku,LPN\n0,store,S1,77\n"), "load") == [("77",)]


@pytest.mark.parametrize(
    "header", ["Pallet;Article;Batch;Expiry;GR date;Hold reason", "LE;Artikel;Charge;MHD;WE-Datum;Sperrgrund"]
)
def test_lots_dates_and_holds_are_proposed(proposed, header):
    log = proposed("oracle_time.csv", f"{header}\nP7;S1;L7;21.09.2027;20.02.2026;lab\n")
    dates = {"expires": at(2027, 9, 22), "received": at(2026, 2, 20)}
    assert log.stock == [StockItem("P7", "S1", lot="L7", hold="lab", **dates)]


def test_without_ids_a_load_is_known_by_its_slot(read):
    rows = ["0,store,S1,A1-L-001-01", "1,store,S1,A1-L-002-01", "2,retrieve,S1,A1-L-002-01"]
    rows += ["3,retrieve,S1,A1-L-003-01", "4,retrieve,S1,A1-L-004-01"]
    log = read("\n".join(["time,type,sku,slot", *rows]), "load,slot\nold,A1-L-003-01\n", infer_stock=True)
    assert fields(log, "load")[2:4] == [("pallet-2",), ("old",)]
    assert [item.slot for item in log.stock] == ["A1-L-004-01", "A1-L-003-01"]


@pytest.mark.parametrize("units, pallets", [(None, (2, 1)), (2, (3, 1)), (1, (5, 1))])
def test_order_lines_become_retrievals(read, units, pallets):
    columns = {"created": "time", "Article": "sku"}
    log = read("orders_only.csv", columns=columns, infer_stock=True, units_per_pallet=units)
    skus = ["ART-7"] * pallets[0] + ["ART-9"] * pallets[1]
    assert sorted(fields(log, "type", "sku")) == [("retrieve", sku) for sku in skus]
    assert sorted(item.sku for item in log.stock) == skus
    assert noted(log, "storage policies cannot be judged")


@pytest.mark.parametrize(
    "log",
    ["time,sku,Richtung\n0,S1,Ein\n5,S1,Aus\n", "time,sku,quantity\n0,S1,40\n5,S1,-40\n"],
)
def test_a_log_with_both_directions_is_not_taken_for_order_lines(read, proposed, log):
    with pytest.raises(InputError, match="no type column"):
        read(log, infer_stock=True)
    assert fields(proposed(log), "type") == [("store",), ("retrieve",)]


def test_several_lines_are_one_pallet(read):
    log = read("two_lines_a_pallet.csv")
    assert fields(log, "type", "load", "sku") == [("store", "P1", "S1"), ("retrieve", "P1", "S1")]
    assert noted(log, "merged 2 lines")
    rows = (
        "0,store,a,S1,100\n1,store,b,S1,7\n2,store,a,S2,250\n3,store,a,S3,5\n3,store,b,S2,7\n9,store,b,S2,7\n"
    )
    log = read("time,type,load,sku,weight_kg\n" + rows)
    assert fields(log, "load", "weight_kg") == [("a", 355), ("b", 7), ("b", 7)]


def test_a_stock_list_may_have_mixed_pallets_and_empty_slots(read):
    stock = "load,sku,slot,hold\na,S1,A1-L-001-01,\n,,A1-L-002-01,\na,S2,A1-L-001-01,recall\nb,S1,,FALSE\n"
    assert read("oracle_time.csv", stock).stock == [
        StockItem("a", "S1", "A1-L-001-01", hold="recall"),
        StockItem("b", "S1"),
    ]


def test_the_closing_stock_is_worked_back(read):
    assert noted(read("last_month.csv", "todays_stock.csv"), "--stock-at end")
    stock = read("last_month.csv", "todays_stock.csv", stock_at=StockAt.END).stock
    assert set(stock) == {StockItem("P3", "S1"), StockItem("P9", "S2", "A1-R-019-05")}


@pytest.mark.parametrize("with_ids", [True, False])
@pytest.mark.parametrize("seed", range(5))
def test_working_back_finds_the_stock_that_a_random_log_began_from(read, seed, with_ids):
    rng = random.Random(seed)
    rack = [(f"P{n}", f"S{rng.randrange(3)}") for n in range(12)]
    opening, rows = sorted(sku for _, sku in rack), ["time,type,load,sku"]
    for time_s in range(25):
        if rack and rng.random() < 0.5:
            sku = rng.choice(rack)[1]
            rack.remove(next(each for each in rack if each[1] == sku))
            rows.append(f"{time_s},retrieve,,{sku}")
        else:
            rack.append((f"N{time_s}", f"S{rng.randrange(3)}"))
            rows.append(f"{time_s},store,{rack[-1][0] * with_ids},{rack[-1][1]}")
    closing = "\n".join(["load,sku", *map(",".join, rack)])
    assert sorted(item.sku for item in read("\n".join(rows), closing, stock_at=StockAt.END).stock) == opening


@pytest.mark.parametrize("column", ["load", "sku"])
def test_inferred_stock_does_not_show_the_order_in_which_it_leaves(read, column):
    names = [f"X{n:02}" for n in range(30)]
    logs = (
        f"time,type,{column}\n" + "".join(f"{n},retrieve,{name}\n" for n, name in enumerate(order))
        for order in (names, names[::-1])
    )
    forward, backward = (read(log, infer_stock=True).stock for log in logs)
    assert forward == backward
    assert [getattr(item, column) for item in forward] not in (names, names[::-1])


def test_stock_is_inferred_for_an_order_that_may_not_take_what_is_there(read):
    stock = "load,sku,lot,hold,expires\nheld,S1,L1,lab,\nstale,S1,L1,,5\nother,S1,L2,,\n"
    log = read("time,type,sku,lot\n10,retrieve,S1,L1\n", stock, infer_stock=True)
    assert log.stock[0] == StockItem("opening-1", "S1", lot="L1")


def test_inferred_stock_heeds_the_life_that_an_order_asks_for(read):
    log = "time,type,load,sku,min_life_s,expires\n0,retrieve,,S1,60,\n1,retrieve,,S1,,\n"
    stock = "load,sku,expires\nshort,S1,50\n"
    assert [item.load for item in read(log, stock, infer_stock=True).stock] == ["opening-1", "short"]
    cleared = "time,type,load,sku,min_life_s,expires\n0,amend,short,,,FALSE\n1,retrieve,,S1,60,\n"
    assert [item.load for item in read(cleared, stock, infer_stock=True).stock] == ["short"]


def test_a_file_without_a_header_has_numbered_columns(proposed):
    text = "2026-03-02 08:00;IN;P1;S1\n2026-03-02 09:00;OUT;P1;S1\n2026-03-02 09:30;IN;P2;S1\n"
    assert fields(proposed(text), "type", "load")[:2] == [("store", "P1"), ("retrieve", "P1")]
    arrays = [["delivery", 59, 100, 3], ["delivery", 68, 160, 2], ["retrieval", 59, 900, 3]]
    log = proposed(json.dumps(arrays, indent=2))
    assert fields(log, "type", "sku") == [("store", "59"), ("store", "68"), ("retrieve", "59")]
    assert list(log.stream.times_s) == [100, 160, 900]


def test_the_most_exact_pattern_gives_a_word_its_meaning(read):
    words = {"*": "ignore", "1??": "store", "102": "retrieve", "Pick*": "retrieve"}
    log = read("time,type,load\n0,101,a\n1,311,a\n2,102,a\n3,131,a\n4,PICK [2],a\n", movements=words)
    assert fields(log, "type") == [("store",), ("retrieve",)] * 2


def test_unknown_codes_are_guessed_from_the_loads_turns(proposed):
    log = proposed("time,type,load\n0,Z7,a\n1,Z7,b\n2,Q1,a\n3,Q1,b\n")
    assert fields(log, "type") == [("store",), ("store",), ("retrieve",), ("retrieve",)]


def test_bad_rows_are_skipped_counted_and_listed(read):
    rows = ["0,store,a,1", "soon,store,b,1", "2,store,,1", "3,stroe,c,1", '4,store,"d,1', "5,store,e,-1"]
    rows += ["6,store,f,1,1", "7,store,#N/A,1", "8,store,g,1", "9,store,h,-2"]
    log = read("\n".join(["time,type,load,weight_kg", *rows]), skip_bad_rows=True)
    assert fields(log, "load") == [("a",), ("g",)]
    assert noted(log, "skipped 8 bad rows (lines 3-9, 11)")


def test_dates_without_times_are_noted_and_can_be_spread_over_shifts(read):
    text = "time,type,load\n" + "".join(
        f"2026-03-0{day},store,{day}{n}\n" for day in (2, 3) for n in range(4)
    )
    log = read(text)
    assert (log.stream.rounded_to, noted(log, "--shifts")) == ("day", True)
    spread = read(text, shifts=((6, 8), (14, 16))).stream
    assert list(spread.times_s) == [at(2026, 3, day, hour) for day in (2, 3) for hour in (6, 7, 14, 15)]


def test_whole_hours_are_coarse_and_whole_minutes_are_not(read):
    def log(step_s):
        return read("time,type,load\n" + "".join(f"{n // 5 * step_s},store,P{n}\n" for n in range(50)))

    assert (log(3600).stream.rounded_to, log(60).stream.rounded_to) == ("hour", None)


STOCK_RULES = [
    Request("1", "store", "P1", "S1", lot="L7", expires=9e5, received=-50.0, hold="lab"),
    Request("2", "amend", "P1", weight_kg=410, cleared=("hold", "tags")),
    Request("3", "retrieve", sku="S1", lot="L7", group="truck-12", position=3),
    Request("4", "amend", request="3", station="IO", cleared=("priority",)),
    Request("5", "arrive", station="IO", height_m=1.2),
    Request("6", "retrieve", sku="S1", min_life_s=86_400),
    Request("7", "amend", "P1", lot="false", cleared=("expires",)),
    Request("8", "amend", "P1", sku='"FALSE"', cleared=("lot",)),
    Request("9", "amend", "P1", cleared=("weight_kg",)),
]


@pytest.mark.parametrize("suffix", ["csv", "jsonl"])
def test_lots_holds_groups_and_amends_read_back_as_written(tmp_path, suffix):
    rows = [(float(n), request) for n, request in enumerate(STOCK_RULES)]
    write_stream(tmp_path / f"log.{suffix}", rows, absolute=False)
    assert list(read_stream(tmp_path / f"log.{suffix}", ReadOptions())) == rows


@pytest.mark.parametrize(
    "header, row, told",
    [
        ("sku,group,position", "retrieve,S1,g,0", "column 'position'.*greater than or equal to 1"),
        ("sku,group,position", "retrieve,S1,g,1.5", "column 'position'"),
        ("sku,group,position", "retrieve,S1,g,", "column 'position'.*needs a position"),
        ("load,expires", "store,a,soon", "column 'expires'"),
        ("load,lot", "store,a,#REF!", "column 'lot'"),
        ("load,lot", "amend,a,", "needs a field to change"),
        ("load,priority", "amend,a,5", "priority: belongs to a request"),
    ],
)
def test_a_wrong_value_is_named_by_its_field(read, header, row, told):
    with pytest.raises(InputError, match=f"line 2.*{told}"):
        read(f"time,type,{header}\n0,{row}\n")


def test_saved_options_read_the_same_and_a_flag_takes_precedence(read, tmp_path):
    options = ReadOptions(
        columns={'Zeit "UTC"': "time", "Art": "type", "LE": "load", "HU": "load", "W": "weight_kg"},
        movements={"E*": "store"},
        units={"weight": "t"},
        shifts=((6.5, 14),),
        stock_at=StockAt.END,
    )
    (site := tmp_path / "site.toml").write_text(SITE_FILE.read_text() + "\n".join(as_toml(options)))
    assert read_config(site).files.options() == options
    log = '"Zeit ""UTC""",Art,LE,W\n0,Ein,a,2\n'
    assert fields(read(log, site=site), "load", "weight_kg") == [("a", 2000)]
    assert fields(read(log, site=site, units={"weight": "kg"}), "weight_kg") == [(2,)]


def test_a_locations_table_takes_its_column_names_from_the_site_file(tmp_path):
    with pytest.raises(InputError, match="may need") as refused:
        listed_site(tmp_path, "Platz;Gasse;Seite;Spalte;Ebene\n01-02-03-1;A1;L;2;1\n")
    with (tmp_path / "site.toml").open("a") as site:
        site.write(str(refused.value).partition("may need:")[2])
    assert list(read_config(tmp_path / "site.toml").layout.slots) == ["01-02-03-1"]
    columns = {"Confirmed": "time", "Storage Unit": "load", "Source Bin": "from", "Dest Bin": "to"}
    log = read_log(tmp_path, "from_to.csv", site=tmp_path / "site.toml", columns=columns)
    assert list(log.stream.rows("type", "from", "to")) == [
        ("store", None, "01-02-03-1"),
        ("retrieve", "01-02-03-1", None),
    ]
