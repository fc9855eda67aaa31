import json
import subprocess
import sys
from collections import Counter, defaultdict, deque
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from statistics import mean

import pytest

from asrsd._files.logs.workload import read_workload
from asrsd._files.site.config import read_config
from asrsd._files.tables.options import ReadOptions
from asrsd_sim._demand import DemandProfile, generate_demand
from tests.support.small_site import SITE

MONTH = DemandProfile(
    days=28, per_hour=40, stock=600, products=30, truck=10, shifts=((6, 12), (13, 22)), due=True
)


@pytest.fixture(scope="module")
def month():
    return generate_demand(MONTH, seed=1)


def generate(*words, cwd):
    command = [Path(sys.executable).with_name("asrsd"), "generate", *words]
    return subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)


def test_the_seed_decides_the_stream():
    day = replace(MONTH, days=1)
    assert generate_demand(day, 1) == generate_demand(day, 1) != generate_demand(day, 2)


def test_work_comes_at_the_rate_asked_and_only_in_shifts(month):
    times_s = [time_s for time_s, _ in month.requests]
    assert times_s == sorted(times_s)
    assert len(times_s) == pytest.approx(28 * 15 * 40, rel=0.08)
    assert {int(time_s // 3600 % 24) for time_s in times_s} == {*range(6, 12), *range(13, 22)}


def test_a_fifth_of_the_products_has_four_fifths_of_the_demand(month):
    demand = Counter(request.sku for _, request in month.requests if request.type == "retrieve")
    assert sum(count for _, count in demand.most_common(6)) / demand.total() == pytest.approx(0.8, abs=0.03)


def test_trucks_ask_in_bursts_and_products_come_in_lots(month):
    trucks = Counter(time_s for time_s, request in month.requests if request.type == "retrieve")
    assert mean(trucks.values()) == pytest.approx(10, rel=0.1)
    stores = [request.sku for _, request in month.requests if request.type == "store"]
    assert mean(len(list(run)) for _, run in groupby(stores)) > 3


@pytest.mark.parametrize("opening_stock", [True, False])
def test_every_retrieval_finds_the_load_whose_due_time_it_is(opening_stock):
    made = generate_demand(replace(MONTH, opening_stock=opening_stock), seed=2)
    shelves, held = defaultdict(deque), [len(made.stock)]
    for item in made.stock:
        shelves[item.sku].append(item.due)
    for time_s, request in made.requests:
        if request.type == "store":
            shelves[request.sku].append(request.due)
        else:
            assert shelves[request.sku].popleft() == time_s
        held.append(held[-1] + (1 if request.type == "store" else -1))
    assert bool(made.stock) == opening_stock
    assert mean(held) == pytest.approx(600, rel=0.12)
    assert max(held) <= 750


def test_the_command_writes_files_that_fit_the_site(tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    words = "-c site.toml -o s.jsonl.gz --stock k.csv --days 1 --shifts 22-2 --truck 2 --by-load --json"
    printed = json.loads(generate(*words.split(), cwd=tmp_path).stdout)
    notes = []
    config = read_config(tmp_path / "site.toml")
    read = read_workload(tmp_path / "s.jsonl.gz", tmp_path / "k.csv", config, ReadOptions(note=notes.append))
    assert printed == {"requests": len(read.stream), "stock": len(read.stock)}
    assert not notes
    assert all(item.slot for item in read.stock)
    assert {int(time_s // 3600) for time_s in read.stream.times_s} == {22, 23, 0, 1}


@pytest.mark.parametrize("words", ["--abc 20/80", "--shifts 6-14,12-20", "--days nan", "--lot 900"])
def test_the_command_names_a_bad_option(tmp_path, words):
    result = generate(*words.split(), cwd=tmp_path)
    assert result.returncode == 2
    assert words.split()[0] in result.stderr
