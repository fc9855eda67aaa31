"""What a comparison says of a log: its weeks, the rack's capacity, and the lines for the site file."""

import html
import json
import re
import tomllib

import pytest

from asrsd._replay.compare.capacity import RATES, next_rate
from tests.support.cli import invoke
from tests.support.small_site import SITE

WEEK_S = 7 * 86_400


@pytest.fixture
def compare(tmp_path):
    def compare(rows, options):
        (tmp_path / "site.toml").write_text(SITE.replace("[policy]", '[policy]\nplugin_dir = "."'))
        (tmp_path / "log.csv").write_text("\n".join(rows))
        files = tmp_path / "log.csv", "-c", tmp_path / "site.toml", "--report", tmp_path / "report.html"
        results = json.loads(invoke("compare", *files, "--json", *options.split()).stdout)
        page = (tmp_path / "report.html").read_text().partition("<body>")[2]
        return results, html.unescape(re.sub("<[^>]*>", "", page))

    return compare


def test_the_report_goes_from_what_was_read_by_way_of_each_week_to_the_site_file(compare):
    # Each load leaves before the next comes. The log took columns 5, 2 and 1 in its three weeks.
    rows = ["time,Art,load,slot,Remark"]
    for week, column in enumerate((5, 2, 1)):
        for day in (0, 6):
            start_s = week * WEEK_S + day * 86_400
            rows += [f"{start_s + 7},store,a,A1-L-00{column}-01,x", f"{start_s + 99},retrieve,a,,x"]
    (_, closest), text = compare(rows, "--storage closest-open --routing single --column type=Art")
    assert closest["weekly_savings"] == [1 - 1 / 5, 1 - 1 / 2, 0]
    assert closest["saving"] == 1 - 3 / 8
    parts = [
        "6 stores, 6 retrievals",
        "'Remark'",
        "too short to support a finding",
        "Without a stock file",
        "62.5% less crane travel than as-recorded + single",
        "saves between 0.0% and 80.0%",
        "moves that the log records",
    ]
    assert sorted(parts, key=text.index) == parts
    assert tomllib.loads(text[text.index("[policy]") :]) == {
        "policy": {"storage": "closest-open", "routing": "single"},
        "files": {"columns": {"type": "Art"}},
    }


FORWARD = """
import numpy as np
from asrsd.plugin import Offer, Relocation, StoragePolicy

class Forward(StoragePolicy):
    def offer(self, store):
        return Offer(np.array([store.aisle.travel_from(store.station).argmax()]), np.zeros(1))

    def stage(self, idle):
        near = int(idle.aisle.travel_from(idle.aisle.stations[0]).argmin())
        if self.view.staging == "full" and idle.movable("a") and near in idle.free:
            return Relocation("a", near)
"""


def test_each_level_of_staging_shows_its_waits_travel_and_relocations(compare, tmp_path):
    (tmp_path / "forward.py").write_text(FORWARD)
    rows = ["time,type,load", "0,store,a", "5000,retrieve,a"]
    results, text = compare(rows, "--storage forward --routing single --staging all")
    # The crane waits at the station, five columns from the load, or beside it once it is in column 1.
    assert [(r["staging"], r["retrieval_wait_s"]["mean"], r["relocations"]) for r in results] == [
        ("off", 5 + 2 + 5 + 2, 0),
        ("thrifty", 5 + 2 + 5 + 2, 0),
        ("full", 2 + 1 + 2, 1),
    ]
    assert "thrifty staging staged no load" in text
    assert "full5 s (-64.3%)5 s (-64.3%)20 s (+0.0%)1" in text


def test_the_capacity_of_a_steady_stream_is_that_of_the_crane(compare):
    # In and out of column 1 takes 6 s each, with the way back. So 600 an hour is the most, and 60 come.
    rows = ["time,type,load", *(f"{n * 60},{('store', 'retrieve')[n % 2]},P{n // 2}" for n in range(120))]
    [result], text = compare(rows, "--storage closest-open --routing single --wait-limit 0.25")
    assert result["capacity"]["per_hour"] == 60
    assert 600 / 1.05 <= 60 + result["capacity"]["more_per_hour"] <= 610
    assert f"can take {result['capacity']['more_per_hour']:.0f} more pallets an hour" in text


@pytest.mark.parametrize("full_at", [0.05, 0.3, 1.02, 3, 12, 50])
def test_the_search_for_the_capacity_ends_near_the_rate_at_which_a_queue_passes_the_limit(full_at):
    waits_s, rate = {}, 1.0
    while rate:
        waits_s[rate] = 60 / (1 - rate / full_at) if rate < full_at else 1e5
        rate = next_rate(waits_s, 600)
    found = max((rate for rate, wait_s in waits_s.items() if wait_s <= 600), default=None)
    true = min(0.9 * full_at, RATES[1])
    assert found is None if true < RATES[0] else true / 1.05 <= found <= true
    assert len(waits_s) <= 10
