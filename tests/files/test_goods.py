"""What a file says of lots, dates and holds is read as written, or refused."""

import gzip
import io
import time
from datetime import date, datetime

import openpyxl
import pytest

from asrsd._cli.live_stock import read_live_stock
from asrsd._cli.times import flag_time
from asrsd._console import spreadsheet
from asrsd._core.model.errors import InputError
from asrsd._core.model.site import grading
from asrsd._files.logs.stream import read_stream
from asrsd._files.site.config import parse_config, read_config
from asrsd._files.tables import formats
from asrsd._files.tables.options import ReadOptions, TimeFormat
from asrsd._files.tables.proposal import OptionsNeeded
from asrsd._messages.fields import iso
from tests.support.logs import fields, noted, read_as_proposed, read_log
from tests.support.racks import listed_site
from tests.support.small_site import SITE

BERLIN = parse_config('timezone = "Europe/Berlin"\n' + SITE)
END_OF_MARCH_1 = "2027-03-01T23:00:00.000Z"
S1, S2 = "A1-L-001-01", "A1-L-002-01"


@pytest.fixture
def notes():
    return []


@pytest.fixture
def live_stock(tmp_path, notes):
    def live_stock(text, **options):
        (tmp_path / "stock.csv").write_text(text)
        return read_live_stock(tmp_path / "stock.csv", BERLIN, ReadOptions(note=notes.append, **options))

    return live_stock


@pytest.fixture
def dated(live_stock):
    def dated(*cells, name="expires", **options):
        rows = "".join(f'P{n},A1-L-00{n}-01,"{cell}"\n' for n, cell in enumerate(cells, 1))
        times = [getattr(item, name) for item in live_stock(f"load,slot,{name}\n{rows}", **options)]
        return [each and iso(each) for each in times]

    return dated


@pytest.mark.parametrize(
    "cell, time_format, expires",
    [
        *(
            (day, None, END_OF_MARCH_1)
            for day in ("2027-03-01", "20270301", "01.03.2027", "1.3.27", "1 Mar 2027")
        ),
        ("01/03/27", TimeFormat.DAY_FIRST, END_OF_MARCH_1),
        ("27-03-01", TimeFormat.YEAR_FIRST, END_OF_MARCH_1),
        ("46447", TimeFormat.EXCEL, END_OF_MARCH_1),
        ("46447.5", TimeFormat.EXCEL, "2027-03-01T11:00:00.000Z"),
        ("201108", "%y%m%d", "2020-11-08T23:00:00.000Z"),
        ("02/2027", "%m/%Y", "2027-02-28T23:00:00.000Z"),
        ("2027-03-28", None, "2027-03-28T22:00:00.000Z"),  # A day of 23 hours.
        ("2027-10-31", None, "2027-10-31T23:00:00.000Z"),  # And one of 25.
        ("2027-03-01 14:00", None, "2027-03-01T13:00:00.000Z"),
        ("2027-03-01T00:00:00Z", None, "2027-03-01T00:00:00.000Z"),
        ("1803859200", None, "2027-03-01T00:00:00.000Z"),
        ("1970-01-05", None, "1970-01-05T23:00:00.000Z"),
        *(
            (never, None, None)
            for never in ("9999-12-31", "31.12.9999", "99991231", "9999-12-31T23:59:59-05:00")
        ),
        ("2958465", TimeFormat.EXCEL, None),
        ("00000000", None, None),
    ],
)
def test_a_live_expiry_is_read_as_written(dated, cell, time_format, expires):
    assert dated(cell, time_format=time_format) == [expires]


@pytest.mark.parametrize("name", ["expires", "received"])
@pytest.mark.parametrize(
    "cell, options",
    [
        *((cell, {}) for cell in ("201108", "46510", "86400", "0", "-5", "1270301", "03.2027", "2703011200")),
        *((cell, {}) for cell in ("08:00", "27-03-01", "03/04/2027", "2027-03-01-05:00", "2027-02-30")),
        ("3600", {"time_format": TimeFormat.SECONDS}),
        ("30", {"units": {"time": "h"}}),
        ("201108", {"time_format": TimeFormat.EXCEL}),
        ("46510", {"time_format": "%y%m%d"}),
    ],
)
def test_no_convention_of_replay_applies_to_a_live_date(dated, name, cell, options):
    with pytest.raises(InputError, match=f"line 2, column '{name}'.*{cell}"):
        dated(cell, name=name, **options)


def test_dates_that_contradict_each_other_or_lack_their_century_are_refused(dated):
    assert dated("13/04/2027", "01/03/2027", "01.03.2027")[1:] == [END_OF_MARCH_1] * 2
    assert dated("04/13/2027", "03/01/2027", "01.03.2027")[1:] == [END_OF_MARCH_1] * 2
    with pytest.raises(InputError, match="different orders"):
        dated("13/04/2027", "04/13/2027", "03/04/2027", skip_bad_rows=True)
    with pytest.raises(InputError, match="ambiguous"):
        dated("01.03.2027", "03/04/2027")
    with pytest.raises(InputError, match="century"):
        dated("31.12.99")


def test_a_due_in_seconds_counts_from_now_beside_dated_goods(live_stock):
    [item] = live_stock(f"load,slot,due,expires,received\nP1,{S1},3600,2027-03-01,2026-03-01\n")
    assert item.due - time.time() == pytest.approx(3600, abs=60)
    assert (iso(item.expires), iso(item.received)) == (END_OF_MARCH_1, "2026-02-28T23:00:00.000Z")


def test_a_workbooks_day_lasts_until_it_ends(tmp_path):
    book = openpyxl.Workbook()
    for row in (["load", "slot", "expires"], ["a", S1, date(2027, 3, 1)], ["b", S2, datetime(2027, 3, 1, 9)]):
        book.active.append(row)
    book.save(tmp_path / "stock.xlsx")
    items = read_live_stock(tmp_path / "stock.xlsx", BERLIN, ReadOptions())
    assert [iso(item.expires) for item in items] == [END_OF_MARCH_1, "2027-03-01T08:00:00.000Z"]


def test_a_replay_has_seconds_only_on_a_clock_of_seconds(tmp_path):
    seconds, days = "time,type,load\n0,store,a\n", "time,type,load\n2027-03-01 08:00,store,a\n"
    assert read_log(tmp_path, seconds, "load,expires\nb,900\n").stock[0].expires == 900
    assert noted(read_log(tmp_path, seconds, "load,expires\nb,201108\n"), "as seconds from the start")
    for cell in ("2027-03-01", "46447"):
        [item] = read_log(tmp_path, days, f"load,expires\nb,{cell}\n").stock
        assert iso(item.expires) == "2027-03-02T00:00:00.000Z"
    for log, cell in ((seconds, "20270301"), (days, "201108")):
        with pytest.raises(InputError, match=f"column 'expires': '{cell}'"):
            read_log(tmp_path, log, f"load,expires\nb,{cell}\n")


def test_a_stream_for_a_live_site_needs_dates_for_its_goods(tmp_path):
    (path := tmp_path / "log.csv").write_text("time,type,load,due,expires\n0,store,a,60,201108\n")
    with pytest.raises(InputError, match="'201108' is a number and no date"):
        read_stream(path, live=True)


@pytest.mark.parametrize(
    "flag, text, moment",
    [
        ("--expires", "2027-03-01", END_OF_MARCH_1),
        ("--expires", "9999-12-31", "9999-12-31T23:59:59.000Z"),
        ("--received", "2027-03-02", END_OF_MARCH_1),
        ("--expires", "2027-03-02 00:00", END_OF_MARCH_1),
        ("--due", "2027-03-01T23:00:00Z", END_OF_MARCH_1),
        *(("--expires", text, None) for text in ("201108", "46510", "2027-03-01-05:00", "01/03/2027")),
    ],
)
def test_a_flag_takes_a_day_as_a_file_does(flag, text, moment):
    zone = datetime.fromisoformat("2027-01-01T00:00+01:00").tzinfo
    if moment:
        assert iso(flag_time(flag, text, zone)) == moment
    else:
        with pytest.raises(InputError, match="expected a time"):
            flag_time(flag, text, zone)


LINES = "load,slot,sku,lot,expires,hold,tags\n"


def test_every_line_of_a_pallet_counts(live_stock):
    rows = f"a,{S1},S1,,2027-05-01,,\na,{S1},S2,L7,2027-03-01,lab,cold\na,{S1},S3,L7,9999-12-31,glass,food\n"
    [item] = live_stock(LINES + rows)
    assert (item.lot, iso(item.expires), item.hold) == ("L7", END_OF_MARCH_1, "lab; glass")
    assert item.tags == ("cold", "food")


@pytest.mark.parametrize(
    "further, skip, told",
    [
        (f"a,{S1},S1,L2,,,", False, "lots 'L1', 'L2'.*recall"),
        (f"a,{S1},S1,L1,,recall,", False, "also the load"),
        (f"a,{S1},S1,L1,,recall,", True, "line 4.*without lot 'L1', hold 'recall'"),
        (f"a,{S1},S2,L1,soon,,", True, "line 4.*expires 'soon'"),
        (f"a,{S1},S2,L1,,glass,found,", True, None),
        (f"a,{S1},S2,L1,,glass,found,today", True, "line 4.*cannot be left out"),
        ("a,DOCK-1,S2,L1,,recall,", False, "line 4.*hold 'recall'"),
        (f",{S1},,,,recall,", False, "line 4.*needs a load"),
        (",,7,,,recall,", False, "line 4.*needs a load"),
        (",,S2,,,total loss,", False, "line 4.*needs a load"),
    ],
)
def test_a_line_that_cannot_be_kept_is_refused(live_stock, further, skip, told):
    text, options = f"{LINES}b,{S2},S1,,,,\na,{S1},S1,L1,,,\n{further}\n", {"outside": ("DOCK-*",)}
    if told is None:
        assert live_stock(text, skip_bad_rows=skip, **options)[1].hold == "glass"
    else:
        with pytest.raises(InputError, match=told):
            live_stock(text, skip_bad_rows=skip, **options)


def test_a_pallet_is_skipped_whole_and_its_hold_is_told(live_stock, notes):
    items = live_stock(f"{LINES}a,{S1},S1,L1,,,\na,{S1},S1,L2,,recall,\nb,{S2},S1,,,,\n", skip_bad_rows=True)
    assert [item.load for item in items] == ["b"]
    assert any("line 3" in note and "hold 'recall'" in note for note in notes)


def test_a_replay_refuses_two_lots_on_a_pallet_if_an_order_could_miss_one(tmp_path):
    log = "time,type,load,sku,lot,hold\n0,store,a,S1,L1,\n0,store,a,S1,L2,lab\n"
    read = read_log(tmp_path, log)
    assert fields(read, "lot", "hold") == [("L1", "lab")]
    assert noted(read, "lots 'L1', 'L2'")
    by_lot = "9,retrieve,,S1,L2,\n"
    for files in ([log + by_lot], [log.splitlines(True)[0] + by_lot, "load,sku,lot\na,S1,L1\na,S1,L2\n"]):
        with pytest.raises(InputError, match="line 2, column 'lot'"):
            read_log(tmp_path, *files)


def test_rows_outside_the_rack_are_left_out(live_stock, notes):
    text = f"load,slot\na,{S1}\nb,DOCK-1\nc,dock-1\n"
    with pytest.raises(InputError, match="--outside"):
        live_stock(text)
    assert [item.load for item in live_stock(text, outside=("DOCK-*",))] == ["a"]
    assert "left out 2 rows" in notes[-1]


@pytest.mark.parametrize("header", ["Palete,Produto,2026", "Kolli,Vare,2026"])
def test_a_year_in_the_header_does_not_make_it_a_pallet(tmp_path, header):
    stock = read_as_proposed(tmp_path, "oracle_time.csv", f"{header}\nP7,S1,40\nP8,S1,25\n").stock
    assert [item.load for item in stock] == ["P7", "P8"]
    assert {item.sku for item in stock} == ({"S1"} if "Produto" in header else {None})


def test_a_proposal_holds_goods_in_inspection_or_names_the_column(tmp_path):
    header = "Storage Bin;Storage Unit;Material;Stock Category;Plant\n"
    stock = read_as_proposed(tmp_path, "oracle_time.csv", f"{header}{S1};7;M;Q;1\n{S2};8;M;;1\n").stock
    assert [item.hold for item in stock] == ["Q", None]
    with pytest.raises(OptionsNeeded, match=r"'Stock Category' is not read.*'hold=Stock Category'") as needed:
        read_log(tmp_path, "oracle_time.csv", f"{header}{S1};7;M;Q4;1\n{S2};8;M;F2;1\n")
    assert "Plant" not in "".join(needed.value.doubts)


def test_a_proposal_for_another_reason_still_names_the_columns_that_matter(tmp_path):
    rows = "0,S1,GR,R-1,P1,270301\n5,S1,R-1,GI,P1,270301\n"
    with pytest.raises(OptionsNeeded, match="'Best before' is not read") as needed:
        read_log(tmp_path, f"time,sku,from,to,Pallet,Best before\n{rows}")
    assert needed.value.guess.columns == {"Pallet": "load"}
    with pytest.raises(OptionsNeeded, match="'Transfer pallet' is not read"):
        read_log(tmp_path, f"time,sku,from,to,Transfer pallet,Note\n{rows}")


def test_the_advice_on_a_locations_table_works(tmp_path):
    with pytest.raises(InputError, match=r'decimal = "point".* under \[files\]') as refused:
        listed_site(tmp_path, 'slot,aisle,side,column,level,max_weight_kg\nX1,A1,L,2,1,"1,250"\n')
    assert "--" not in str(refused.value)
    with (tmp_path / "site.toml").open("a") as site:
        site.write('\n[files]\ndecimal = "point"\n')
    [(limits,), _] = grading(read_config(tmp_path / "site.toml").layout.aisles["A1"])
    assert limits.max_weight_kg == 1250


def test_a_workbook_is_valid_whatever_a_name_holds():
    spreadsheet._write([["P1", "a\uffffb\ufffe\x0b\ud800"]], file := io.BytesIO())
    assert openpyxl.load_workbook(file).active["B2"].value == "a\ufffdb\ufffd\ufffd\ufffd"


@pytest.mark.parametrize("end, encoding", [("\n", "utf-8"), ("\r", "cp1252"), ("\r\n\r\n", "utf-16")])
def test_too_many_rows_are_refused_before_any_is_read(tmp_path, monkeypatch, end, encoding):
    monkeypatch.setattr(formats, "MAX_ROWS", 3)
    rows, path = ["time,type,load", "0,store,a", "1,store,b", "2,store,c"], tmp_path / "log.csv.gz"
    path.write_bytes(gzip.compress((end.join(rows) + end).encode(encoding)))
    assert len(read_stream(path)) == 3
    path.write_bytes(gzip.compress(end.join([*rows, '"unreadable']).encode(encoding)))
    with pytest.raises(InputError, match="limit of 3 rows"):
        read_stream(path)
