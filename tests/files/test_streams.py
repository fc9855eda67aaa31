"""One small log, saved in the ways that people save it, reads as the same requests."""

import gzip
import json
import os
import pickle
import threading
from dataclasses import replace
from datetime import datetime, time
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from asrsd._core.model.errors import InputError
from asrsd._core.model.request import Request
from asrsd._files.logs.stream import read_stream
from asrsd._files.tables.options import DecimalMark, ReadOptions
from tests.support.data import DATA, needs_data

LOG = """\
time,type,load,sku,weight_kg
2027-03-01T08:00:00,store,007,Möhre,1250.5
2027-03-01T08:00:00,store,008,S2,12
2027-03-14T18:30:05,retrieve,007,,
"""
MORNING_S, EVENING_S = 1803888000.0, 1805049005.0  # From `date -u -d ... +%s`.
REQUESTS = [
    (MORNING_S, Request("", "store", load="007", sku="Möhre", weight_kg=1250.5)),
    (MORNING_S, Request("", "store", load="008", sku="S2", weight_kg=12)),
    (EVENING_S, Request("", "retrieve", load="007")),
]
HEADER, *ROWS = LOG.splitlines(keepends=True)
RECORDS = [
    {name: cell for name, cell in zip(HEADER.strip().split(","), row.strip().split(","), strict=True) if cell}
    for row in ROWS
]
JSON_LINES = "".join(json.dumps(record) + "\n" for record in RECORDS)
SEMICOLONS = LOG.replace(",", ";")


@pytest.fixture
def notes():
    return []


@pytest.fixture
def read(tmp_path, notes):
    def read(content, **options):
        path = tmp_path / "log"
        if isinstance(content, openpyxl.Workbook):
            content.save(path)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_stream(path, ReadOptions(note=notes.append, **options))

    return read


def without_ids(stream):
    return [(time_s, replace(request, id="")) for time_s, request in stream]


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


SAVED = {
    "plain": LOG,
    "gzip": gzip.compress(LOG.encode()),
    "utf-8 mark": LOG.encode("utf-8-sig"),
    "utf-16 with tabs": LOG.replace(",", "\t").encode("utf-16"),
    "utf-16 unmarked": LOG.encode("utf-16-le"),
    "utf-32": LOG.encode("utf-32"),
    "cp1252": LOG.encode("cp1252"),
    "decomposed accent": LOG.replace("ö", "o\u0308"),
    "crlf": LOG.replace("\n", "\r\n"),
    "cr": LOG.replace("\n", "\r"),
    "decimal comma": SEMICOLONS.replace("1250.5", "1.250,5"),
    "thousands": LOG.replace("1250.5", '"1,250.5"'),
    "spaced thousands and unit": SEMICOLONS.replace("1250.5", "1\xa0250,5 kg"),
    "title": 'Movements; "March\n\nsep=,\n' + LOG,
    "empty rows": LOG.replace("\n", "\n\n , ,,,\n") + "\x1a",
    "padding": LOG.replace(",", "  , "),
    "padded quotes": "".join('"' + line.replace(",", '" ; "') + '" \n' for line in LOG.splitlines()),
    "letter case": LOG.replace("time,type", "TIME,Type")
    .replace("weight_kg", "Weight (kg)")
    .replace("store", "STORE"),
    "sap list": "".join(f"|{line.replace(',', '|')}|\n{'-' * 40}\n" for line in LOG.splitlines()),
    "database nulls": LOG.replace("007,,", "007,NULL,NULL"),
    "formula guards": LOG.replace("007", '="007"'),
    "header again": HEADER + ROWS[0] + "\ufeff" + HEADER + ROWS[1] + ROWS[2],
    "totals": LOG + "Total,,,,1262.5\n",
    "newest first": HEADER + "".join(reversed(ROWS)),
    "german dates": LOG.replace("2027-03-01T", "01.03.2027 ").replace("2027-03-14T", "14.03.27 "),
    "us dates": LOG.replace("2027-03-01T08:00:00", "3/1/2027 8:00 AM").replace(
        "2027-03-14T18:30:05", "3/14/2027 6:30:05 PM"
    ),
    "excel dates": LOG.replace("2027-03-01T08:00:00", "46447.3333333").replace(
        "2027-03-14T18:30:05", "46460.7708912"
    ),
    "date and time apart": LOG.replace("time", "date,time").replace("T", ","),
    "sap date and time": LOG.replace("time", "date,time").replace("T", ",").replace("-", "").replace(":", ""),
    "compact": LOG.replace("T", "").replace("-", "").replace(":", ""),
    "unix milliseconds": LOG.replace("2027-03-01T08:00:00", "1803888000000").replace(
        "2027-03-14T18:30:05", "1805049005000"
    ),
    "json lines": JSON_LINES,
    "json lines in utf-16": JSON_LINES.replace("\n", "\r\n \r\n").encode("utf-16"),
    "json array": json.dumps(RECORDS, indent=2),
    "json objects over several lines": "\n".join(json.dumps(record, indent=2) for record in RECORDS),
}


@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_same_requests_and_ids(read, form):
    stream = read(SAVED[form])
    assert without_ids(stream) == REQUESTS
    assert stream.absolute
    assert list(stream) == list(read(LOG))


def test_a_workbook_has_real_dates_formatted_zeros_and_other_sheets(read):
    book = workbook(
        Notes=[["About this export"]],
        Moves=[
            [None, "Movements"],
            [None, "Date", "Time", "Type", "Load", "SKU", "weight_kg"],
            [None, datetime(2027, 3, 1), time(8), "store", 7, "Möhre", 1250.5],
            [None, datetime(2027, 3, 1), time(8), "store", "008", "S2", 12],
            [None, datetime(2027, 3, 14), time(18, 30, 5), "retrieve", "007"],
        ],
    )
    book["Moves"]["E3"].number_format = "000"
    assert without_ids(read(book)) == REQUESTS


def test_two_fitting_sheets_need_a_choice(read):
    book = workbook(**{name: [["time", "type", "load"], [0, "store", name]] for name in ("May", "June")})
    with pytest.raises(InputError, match=r"'May', 'June'.*--sheet"):
        read(book)
    assert [request.load for _, request in read(book, sheets=("june",))] == ["June"]


def test_own_column_names_and_words_map_and_what_is_left_out_is_named(read, notes):
    stream = read(
        "Zeit;Bwart;Type;LE;Werk\n0;101;EUR;1;W1\n5;311;EUR;1;W1\n9;auslagerung;EUR;1;W1\n",
        columns={"zeit": "time", "BWART": "type", "LE": "load"},
        movements={"101": "store", "Auslagerung": "retrieve", "311": "ignore"},
    )
    assert [(time_s, request.type) for time_s, request in stream] == [(0, "store"), (9, "retrieve")]
    assert not stream.absolute
    assert "'Type', 'Werk'" in notes[0]
    assert "1 row of '311'" in notes[1]


def test_a_sign_can_tell_the_movement(read):
    stream = read("time,type,load\n0,+1,a\n1,-1,a\n", movements={"+1": "store", "-1": "retrieve"})
    assert [request.type for _, request in stream] == ["store", "retrieve"]


def test_values_under_no_name_and_short_rows_are_noted(read, notes):
    assert len(read(",time,type,load,sku,\n0,0,store,a,S1,\n1,5,store,b\n")) == 2
    assert "line 3: too few cells" in notes[0]
    assert ["column 1, which has values but no name" in note for note in notes[1:]] == [True]


def test_cells_that_a_type_cannot_carry_are_dropped_aloud(read, notes):
    [(_, request)] = read("time,type,load,weight_kg\n0,retrieve,P1,n/a\n")
    assert request.weight_kg is None
    assert "'weight_kg' in 1 retrieve row" in notes[0]


def test_equal_rows_are_separate_requests(read):
    assert len({request.id for _, request in read("time,type,sku\n" + "0,retrieve,S1\n" * 33)}) == 33


def test_a_stray_early_row_is_sorted_in_and_ties_keep_their_order(read):
    stream = read("time,type,load\n1,store,b\n5,store,c\n5,store,d\n0,store,a\n6,store,e\n")
    assert "".join(request.load for _, request in stream) == "abcde"


def test_a_stream_can_be_walked_again_and_sent_to_another_process(read):
    stream = read("time,type,load\n" + "".join(f"{n},store,{n:030}\n" for n in range(5000, 0, -1)))
    assert [request.load for _, request in stream] == [f"{n:030}" for n in range(1, 5001)]
    assert list(pickle.loads(pickle.dumps(stream))) == list(stream)


def test_a_pipe_is_read(tmp_path):
    os.mkfifo(pipe := tmp_path / "pipe")
    threading.Thread(target=pipe.write_bytes, args=[SAVED["gzip"]], daemon=True).start()
    assert without_ids(read_stream(pipe)) == REQUESTS


def test_times_without_an_offset_are_in_the_given_zone(read):
    stream = read(LOG.replace("18:30:05", "18:30:05Z"), timezone=ZoneInfo("Europe/Berlin"))
    assert list(stream.times_s) == [MORNING_S - 3600, MORNING_S - 3600, EVENING_S]


@pytest.mark.parametrize("encoding, word", [("cp1251", "Молоко"), ("gbk", "牛奶"), ("cp1250", "Mąka")])
def test_other_code_pages_are_asked_for_and_then_read(read, encoding, word):
    content = LOG.replace("Möhre", word).encode(encoding)
    with pytest.raises(InputError, match=r"line 2.*--encoding"):
        read(content)
    assert next(iter(read(content, encoding=encoding)))[1].sku == word


@pytest.mark.parametrize("mark, weight_kg", [(DecimalMark.POINT, 1.25), (DecimalMark.COMMA, 1250)])
def test_a_mark_that_could_be_thousands_is_asked_for(read, mark, weight_kg):
    content = SEMICOLONS.replace("1250.5", "1.250")
    with pytest.raises(InputError, match=r"line 2, column 'weight_kg'.*--decimal"):
        read(content)
    assert next(iter(read(content, decimal=mark)))[1].weight_kg == weight_kg


START = "time,type,load\n0,store,P1\n"
FAULTS = {
    "": "is empty",
    "time,type\n": "no requests",
    "Zeit,Art,load\n0,store,P1\n": r"no time column among 'Zeit', 'Art', 'load'.*--column time=",
    "time,type,load,Load\n0,store,a,b\n": "two columns give the load",
    "time,type,LE\n0,store,P1\n": r"line 2: a store row needs a load.*--column load=NAME",
    START + "1,OUT,P1\n2,101,P2\n": r"line 3, column 'type': 'OUT'.*'101'.*--movement",
    START + "\n1,store,\n": "line 4, column 'load': a store row needs a load",
    START + "1,retrieve,\n": "line 3, column 'load': a retrieve row needs a load or a sku",
    START + ",store,P2\n": "line 3, column 'time'",
    START + "soon,store,P2\nnan,store,P3\n9,store,P4\n": "line 3, column 'time': 'soon'.*\n.*line 4.*'nan'",
    "time,type,load\nn/a,store,a\n1,store,b\n2,store,c\n": "line 2.*n/a. is not a number",
    START + "1e999,store,P2\n": "line 3, column 'time'.*too large",
    START + "1,5,store,P2\n": "line 3: 4 cells under 3 column names",
    START + '1,store,"P2\n2,store,P3\n': "line 3: a quoted value is not closed",
    START + "1,store,3.40123E+17\n": "line 3, column 'load': a spreadsheet has left",
    START + "1,store,#N/A\n": "line 3, column 'load': a spreadsheet has left",
    START + f"1,store,{'x' * 201}\n": "line 3, column 'load'.*at most 200",
    'time,type,load,note\n0,store,P1,"two\nlines"\n1,lose,P1,\n': "line 4, column 'type'",
    "id,time,type,load\n7,0,store,a\n7,1,store,b\n": "line 3, column 'id'.*line 2.*--column ignore=id",
    "time,type,load,fill\n0,store,a,50%\n0,store,b,1.5\n": "line 3, column 'fill'.*less than or equal to 1",
    "time,type,load,priority\n0,store,a,1\n0,store,b,1.5\n0,store,c,2\n": "line 3, column 'priority'",
    "time;type;load;weight_kg\n0;store;a;1,5\n0;store;b;2.5\n": "line 3, column 'weight_kg'.*decimal comma",
    "time,type,load,tags\n0,store,a,[1]\n": "line 2, column 'tags'",
    "time,type,load,due\n0,store,a,2027-03-01\n": "line 2, column 'due'.*seconds from the start",
    '{"time": 0, "type": "store", "load": "a"}\n{"time": 1,\n': "line 2, column 11: not valid JSON",
    '{"time": 0, "type": "store", "load": "a"}\n[1]\n': "line 2: expected a JSON object",
    '[{"time": 0, "type": "store", "load": "a"},\n': "cut short",
    gzip.compress(LOG.encode())[:-12]: "incomplete gzip",
    b"PK\x03\x04 and no more": "not a readable xlsx",
    b"\xd0\xcf\x11\xe0": "save it as xlsx",
    LOG.encode() + b"9,store,\xe4,,\n": "line 5.*mixes UTF-8",
}


@pytest.mark.parametrize("content", FAULTS, ids=range(len(FAULTS)))
def test_a_fault_is_reported_with_its_place_and_cause(read, content):
    with pytest.raises(InputError, match=FAULTS[content]):
        read(content)


@needs_data
def test_the_cross_dock_log_reads_whole():
    stream = read_stream(DATA / "streams" / "crossdock.csv.gz")
    assert len(stream) == 10_618
    assert without_ids(stream)[0] == (0, Request("", "store", load="P1", due=1740))
