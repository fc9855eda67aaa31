"""Generated files read as what was generated, and damaged ones give a clear error or a sound result."""

import csv
import gzip
import io
import json
import math
import os
import random
import tracemalloc
import zipfile
from datetime import UTC, datetime, timedelta

import openpyxl
import pytest

from asrsd._core.model.errors import InputError
from asrsd._files.logs.stream import read_stream
from asrsd._files.logs.workload import read_workload
from asrsd._files.site.config import read_config
from asrsd._files.tables.options import ReadOptions, StockAt
from asrsd._messages.requests import request_fields, request_from
from tests.support.logs import LOGS, SITE_FILE
from tests.support.racks import own_names, rack_text

SEEDS = range(int(os.environ.get("ASRSD_FILE_SEEDS", "12")))
CONFIG = read_config(SITE_FILE)
TIME_FORMS = ["%Y-%m-%dT%H:%M:%SZ", "%d.%m.%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d-%b-%y %I.%M.%S.%f %p"]
TIME_FORMS += ["%Y%m%d%H%M%S", "%b %d %Y %I:%M:%S%p", "%Y-%m-%d-%H.%M.%S.%f", "%a %b %d %H:%M:%S UTC %Y"]
UNITS = {"weight_kg": 1, "Weight (lb)": 0.45359237, "weight [g]": 0.001, "WeightTonnes": 1000}
ODD = [
    "",
    "-",
    "0",
    "-1",
    "1e999",
    "1e308",
    "nan",
    "9" * 30,
    "²",
    "٣",
    "\0",
    '"',
    "[",
    "{}",
    "[[1]]",
    "*",
    "Total",
]
ODD += [
    "0001-01-01",
    "9999-12-31 23:59:59-12:00",
    "24:00",
    "1:2:3",
    "1,5",
    "1.250",
    "5 kg",
    "\n",
    "\t",
    "é" * 300,
]
ODD += [
    "amend",
    "cancel",
    "move",
    "arrive",
    "false",
    "A1-L-001-01",
    "20260230",
    "1260399",
    "46000.5",
    "\ud800",
]


def generated(rng):
    """A header, rows of text, and the time, type, load and weight that each row stands for."""
    form, weight, comma = rng.choice(TIME_FORMS), rng.choice(list(UNITS)), rng.random() < 0.5
    moment, rows, truth = datetime(2026, rng.randint(1, 12), 13, 0, 0, 1, tzinfo=UTC), [], []
    for number in range(rng.randint(1, 12)):
        load = "".join(rng.choices('0P ,;"ä|', k=rng.randrange(4))).strip() + f"0{number}"
        amount = rng.randint(1, 99_999) / 100
        rows.append([moment.strftime(form), "store", load, f"{amount:.2f}".replace(".", ".,"[comma])])
        truth.append((moment.timestamp(), "store", load, pytest.approx(amount * UNITS[weight])))
        moment += timedelta(seconds=rng.randint(1, 200_000))
    order = rng.sample(range(4), 4)
    return [[row[place] for place in order] for row in [["Time", "TYPE", "load", weight], *rows]], truth


def saved(rng, table):
    kind = rng.choice(["csv", "csv", "csv", "jsonl", "json", "arrays", "xlsx"])
    records = [dict(zip(table[0], row, strict=False)) for row in table[1:]]
    if kind == "xlsx":
        book, data = openpyxl.Workbook(), io.BytesIO()
        for row in table:
            book.active.append([cell.replace("\0", "").replace("\ud800", "") for cell in row])
        book.save(data)
        return data.getvalue()
    if kind == "csv":
        text = io.StringIO()
        text.write(rng.choice(["", "Movements of March\n\n"]))
        ending = rng.choice(["\n", "\r\n"])
        csv.writer(text, delimiter=rng.choice(",;\t|"), lineterminator=ending).writerows(table)
        content = text.getvalue()
    elif kind == "jsonl":
        content = "\n".join(map(json.dumps, records))
    else:
        content = json.dumps(records if kind == "json" else table, indent=rng.choice([None, 1]))
    data = content.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"]), errors="replace")
    return gzip.compress(data) if rng.random() < 0.2 else data


@pytest.mark.parametrize("seed", SEEDS)
def test_a_generated_file_reads_as_what_it_was_made_from(tmp_path, seed):
    rng = random.Random(seed)
    for _ in range(15):
        table, truth = generated(rng)
        (tmp_path / "log").write_bytes(saved(rng, table))
        read = [(time_s, r.type, r.load, r.weight_kg) for time_s, r in read_stream(tmp_path / "log")]
        assert read == truth, table


RICH = """\
time,id,type,load,sku,slot,request,priority,due,expires,hold,group,position,tags,fill,height_m,quantity,meta
2026-03-02 08:00,1,store,a,S1,A1-L-001-01,,1,2026-03-04,2027-01-01,lab,,,cold,50%,1.2,4,{}
2026-03-02 09:00,2,amend,a,,,,,,,false,,,,,,,
2026-03-02 10:00,3,retrieve,,S1,,,,,,,g,1,,,,5,
2026-03-02 11:00,4,cancel,,,,3,,,,,,,,,,,
"""
TABLES = [RICH, *(path.read_text() for path in sorted(LOGS.glob("*.csv")) if path.stat().st_size < 500)]
STOCK = "load,sku,slot,lot,expires,weight_kg\nP3,S1,A1-L-003-01,L1,2027-01-01,5\nP9,S2,,,,\n"


def damaged(rng, text):
    table = list(csv.reader(text.splitlines(), delimiter=";" if ";" in text else ","))
    for _ in range(rng.randrange(3)):
        row = rng.choice(table)
        row[rng.randrange(len(row))] = rng.choice([rng.choice(ODD), rng.choice(rng.choice(table))])
    if rng.random() < 0.2:
        place, cell = rng.randrange(len(table[0])), rng.choice(ODD)
        for row in table[1:]:
            row[place] = cell
    data = saved(rng, table[rng.random() < 0.1 :])
    if data.startswith(b"PK") and rng.random() < 0.5:
        source, target = zipfile.ZipFile(io.BytesIO(data)), io.BytesIO()
        with zipfile.ZipFile(target, "w") as archive:
            for name in source.namelist():
                part = source.read(name)
                archive.writestr(name, with_bytes_changed(rng, part) if "sheet1" in name else part)
        return target.getvalue()
    return with_bytes_changed(rng, data) if rng.random() < 0.4 else data


def with_bytes_changed(rng, data):
    at = rng.randrange(len(data) + 1)
    middle = rng.choice([b"", rng.randbytes(1), b"99999999", data[at // 2 : at]])
    return data[:at] + middle + data[at + rng.choice([0, 1, 5, len(data)]) :]


@pytest.mark.parametrize("seed", SEEDS)
def test_a_damaged_log_or_stock_file_gives_an_error_or_valid_requests(tmp_path, seed):
    rng, log, stock = random.Random(seed), tmp_path / "log", tmp_path / "stock"
    outcomes = set()
    for _ in range(30):
        log.write_bytes(damaged(rng, rng.choice([RICH, rng.choice(TABLES)])))
        stock.write_bytes(damaged(rng, STOCK) if rng.random() < 0.3 else STOCK.encode())
        options = ReadOptions(
            skip_bad_rows=rng.random() < 0.5,
            units_per_pallet=rng.choice([None, None, 2]),
            shifts=rng.choice([None, ((6, 22),)]),
            stock_at=rng.choice([None, StockAt.END]),
        )
        try:
            workload = read_workload(log, stock, CONFIG, options, infer_stock=True)
        except InputError as error:
            assert str(tmp_path) in str(error)
            outcomes.add("refused")
            continue
        outcomes.add("read")
        times_s = list(workload.stream.times_s)
        assert times_s == sorted(times_s) and all(map(math.isfinite, times_s))
        for _, request in workload.stream:
            assert request_from(request_fields(request, float), seconds=True) == request
        assert len({item.load for item in workload.stock}) == len(workload.stock)
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize("seed", SEEDS)
def test_a_damaged_locations_table_gives_an_error_or_a_rack(tmp_path, seed):
    rng = random.Random(seed)
    (tmp_path / "site.toml").write_text(rack_text())
    for _ in range(10):
        (tmp_path / "locations.csv").write_bytes(damaged(rng, own_names(columns=(1, 2))))
        try:
            assert read_config(tmp_path / "site.toml").layout.slots
        except InputError as error:
            assert "locations.csv" in str(error)


@pytest.mark.parametrize(
    "content",
    [
        b"time,type,load\n0,store," + b"x" * 50_000_000,
        b"time,type,load\n0,store,a" + b"," * 50_000_000,
        b"time,type,load" + b",x" * 5000 + b"\n" + b"0,store,\n" * 20_000,
        b"[" * 1_000_000,
        b"time,type,sku,quantity\n0,retrieve,S1,1e15\n",
    ],
    ids=["long cell", "long row", "wide header", "deep JSON", "huge quantity"],
)
def test_a_small_file_cannot_take_much_memory(tmp_path, content):
    (tmp_path / "log").write_bytes(gzip.compress(content, 1))
    tracemalloc.start()
    try:
        with pytest.raises(InputError):
            read_stream(
                tmp_path / "log", ReadOptions(units_per_pallet=None if b"qu" not in content[:30] else 1)
            )
        assert tracemalloc.get_traced_memory()[1] < 40_000_000
    finally:
        tracemalloc.stop()
