import csv
import gzip
import unicodedata
from dataclasses import replace

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from asrsd._core.model.errors import InputError
from asrsd._core.model.request import Request, StockItem
from asrsd._files.logs.stock import read_stock
from asrsd._files.logs.stream import read_stream
from asrsd._files.logs.workload import read_workload
from asrsd._files.logs.write import write_stock, write_stream
from asrsd._files.site.config import parse_config
from asrsd._files.tables.options import ReadOptions
from tests.support.small_site import SITE

STREAM = "time,type,load\n0,store,new\n"


@pytest.fixture
def notes():
    return []


@pytest.fixture
def workload(tmp_path, notes):
    def workload(stream=STREAM, stock=None, site=SITE, **options):
        (tmp_path / "stream.csv").write_text(stream)
        (tmp_path / "stock.csv").write_text(stock or "")
        paths = tmp_path / "stream.csv", tmp_path / "stock.csv" if stock else None
        return read_workload(*paths, parse_config(site), ReadOptions(note=notes.append), **options)

    return workload


def test_places_are_given_the_sites_spelling(workload):
    read = workload(
        "time,type,load,station\n0,store,a,a1-io\n1,store,b,io\n", "Load;Slot\n001;a1-l-3-2\n002;\n"
    )
    assert read.stock == [StockItem("001", slot="A1-L-003-02"), StockItem("002")]
    assert [request.station for _, request in read.stream] == ["A1-IO", "IO"]


def test_stock_takes_its_streams_date_order_and_the_sites_zone(workload):
    site = 'timezone = "Europe/Berlin"\n' + SITE
    read = workload("time,type,load\n13/03/2026,store,a\n", "load,slot,due\nb,,03/04/2026 02:00\n", site)
    assert read.stock[0].due == 1775174400  # 3 April, midnight UTC.


@pytest.mark.parametrize(
    "stock, message",
    [
        ("load,slot\na,A1-L-001-01\na,A1-L-002-01\n", "line 3, column 'load'.*line 2"),
        ("load,slot\na,A1-L-001-01\nb,a1-l-1-1\n", "line 3, column 'slot'.*line 2.*mixed loading"),
        ("load,slot\na,A9-L-001-01\n", "line 2, column 'slot': the site has no slot 'A9-L-001-01'"),
        ("load,slot\n,A1-L-001-01\n", "line 2, column 'load'"),
        ("load,slot,due\na,,2027-03-01\n", "line 2, column 'due'.*seconds from the start"),
    ],
)
def test_bad_stock_is_reported_by_line_and_column(workload, stock, message):
    with pytest.raises(InputError, match=message):
        workload(stock=stock)


def test_stream_and_stock_may_be_sheets_of_one_workbook(tmp_path):
    book = openpyxl.Workbook()
    for sheet, rows in [
        (book.active, [["time", "type", "load"], [0, "retrieve", "a"]]),
        (book.create_sheet(), [["load", "slot"], ["a", "A1-L-001-01"]]),
    ]:
        for row in rows:
            sheet.append(row)
    book.save(path := tmp_path / "both.xlsx")
    read = read_workload(path, path, parse_config(SITE), ReadOptions())
    assert (len(read.stream), read.stock) == (1, [StockItem("a", slot="A1-L-001-01")])


SHORT_OF_STOCK = """\
time,id,type,load,sku,request
0,,retrieve,old,S2,
1,,retrieve,old,,
2,,store,new,S1,
3,,retrieve,,S1,
4,,retrieve,,S1,
5,,retrieve,,S1,
6,undone,retrieve,,S1,
7,,cancel,,,undone
"""


def test_a_log_that_retrieves_what_it_never_stored_says_so(workload, notes):
    assert len(workload(SHORT_OF_STOCK, "load,sku,slot\nheld,S1,\n").stock) == 1
    assert "retrieves 2 loads that it never stored ('S1', 'old')" in notes[0]
    assert "--infer-stock" in notes[0]


def test_inferred_stock_is_just_enough_and_oldest(workload):
    assert workload(SHORT_OF_STOCK, "load,sku,slot\nheld,S1,\n", infer_stock=True).stock == [
        StockItem("opening-1", "S1"),
        StockItem("old", "S2"),
        StockItem("held", "S1"),
    ]


names = st.one_of(
    st.sampled_from(
        ["=1+1", "'=1", "-7", "@x", "007", "NULL", 'a"b', "a,b", "a;=1", "a,+1|'@", '="7"', "[x"]
    ),
    st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=6).map(
        lambda text: unicodedata.normalize("NFC", text)
    ),
)
seconds = st.integers(1_800_000_000_000, 1_900_000_000_000).map(lambda ms: ms / 1000)
goods = {
    "load": names,
    "sku": st.none() | names,
    "due": st.none() | seconds,
    "weight_kg": st.none() | st.floats(0, 2000) | st.just(1.125),
    "lot": st.none() | names,
    "hold": st.none() | names | st.sampled_from(["no", "False", '"0"', "-"]),
    "expires": st.none() | seconds,
    "received": st.none() | seconds,
    "tags": st.lists(names, max_size=2).map(tuple),
}
stores = st.builds(
    Request,
    id=st.just(""),
    type=st.just("store"),
    priority=st.integers(-3, 3),
    meta=st.recursive(
        st.integers() | names | st.just("12"), lambda inner: st.dictionaries(names, inner), max_leaves=3
    ),
    **goods,
)


@pytest.mark.parametrize("suffix", [".csv", ".tsv.gz", ".jsonl"])
@settings(max_examples=30, derandomize=True, deadline=None)
@given(
    rows=st.lists(st.tuples(seconds, stores), min_size=1, max_size=3, unique_by=lambda row: row[1].load),
    stock=st.lists(st.builds(StockItem, **goods), max_size=3, unique_by=lambda item: item.load),
    absolute=st.booleans(),
)
def test_what_is_written_reads_back_the_same(tmp_path_factory, suffix, rows, stock, absolute):
    path = tmp_path_factory.getbasetemp() / f"round-trip{suffix}"
    rows.sort(key=lambda row: row[0])
    rows = [(time_s, replace(request, id=f"-{number}")) for number, (time_s, request) in enumerate(rows)]
    write_stream(path, rows, absolute=absolute)
    assert list(read_stream(path)) == rows
    write_stock(path, stock, absolute=absolute)
    assert read_stock(path) == stock


@pytest.mark.parametrize("separator", ",;|")
@pytest.mark.parametrize("suffix", ["csv", "tsv"])
def test_no_cell_is_a_formula_whichever_separator_a_spreadsheet_uses(tmp_path, separator, suffix):
    stock = [
        StockItem(load, "x")
        for load in ("=cmd|'/c calc'!A1", "+1", "-1", "@SUM(A1)", "a;=1+1", "a,=1", "a| @1")
    ]
    write_stock(path := tmp_path / f"stock.{suffix}.gz", stock, absolute=False)
    with gzip.open(path, "rt") as file:
        cells = [cell for row in csv.reader(file, delimiter=separator) for cell in row]
    assert len(cells) >= 6
    assert not [cell for cell in cells if cell.lstrip(' "').startswith(tuple("=+-@"))]


def test_a_failed_write_leaves_the_old_file(tmp_path):
    def failing():
        yield 0.0, Request("1", "store", load="a")
        raise OSError(28, "No space left on device")

    (path := tmp_path / "stream.csv").write_text("old")
    with pytest.raises(InputError, match="No space left"):
        write_stream(path, failing(), absolute=False)
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("stream.csv", "old")]
