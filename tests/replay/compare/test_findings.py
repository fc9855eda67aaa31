"""What a comparison says of a log: its weeks, its holdout, and the lines for the site file."""

import tomllib

import pytest

WEEK_S = 7 * 86_400


def test_the_report_goes_from_its_advice_by_way_of_each_week_to_the_site_file(compare):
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
        "too short for a recommendation",
        "Without a stock file",
        "62.5% less crane travel than as-recorded + single",
        "6 stores, 6 retrievals",
        "'Remark'",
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


COLUMN = """
import numpy as np
from asrsd.plugin import Offer, Options, StoragePolicy

class ColumnOptions(Options):
    columns: list[int] = [1]

class Column(StoragePolicy):
    options_model = ColumnOptions

    def offer(self, store):
        column = self.options.columns[int(store.load.sku)]
        return Offer(np.flatnonzero(store.aisle.column == column)[:1], np.zeros(1))
"""


def ten_weeks():
    """A load each 3 hours, whose product tells the part of the log: 7 weeks of 0, then 1, 1 and 2."""
    rows = ["time,type,load,sku"]
    for n in range(560):
        sku = [0, 0, 0, 0, 0, 0, 0, 1, 1, 2][n // 56]
        rows += [f"{n * 10_800 + 100 * (n > 0)},store,a,{sku}", f"{n * 10_800 + 200},retrieve,a,"]
    return [*rows[:-1], f"{10 * WEEK_S},retrieve,a,"]


def test_a_winner_whose_lead_is_lost_on_the_holdout_is_not_recommended(compare, tmp_path):
    (tmp_path / "column.py").write_text(COLUMN)
    tried = "policy.options.column.columns=[4,4,4],[2,5,5],[3,1,1]"
    results, text = compare(ten_weeks(), f"--storage column --vary {tried} --holdout 0.3 --wait-limit 0")
    # Over the whole log the third is the best, but only the first seven weeks may choose.
    assert results[2]["travel_s"] < results[1]["travel_s"]
    assert [row["holdout"]["chosen"] for row in results] == [False, True, False]
    savings = [results[1]["holdout"][part]["saving"] for part in ("earlier", "later")]
    assert savings == pytest.approx([1 - 2 / 4, 1 - 5 / 4])
    assert "25.0% more crane travel, so its lead does not hold" in text
    assert "But column + fcfs with columns=[3,1,1] does better there" in text
    assert "Stay with column + fcfs with columns=[4,4,4]." in text


def test_a_lead_that_holds_is_given_week_by_week(compare, tmp_path):
    (tmp_path / "column.py").write_text(COLUMN)
    tried = "policy.options.column.columns=[4,4,4],[2,1,3]"
    results, text = compare(ten_weeks(), f"--storage column --vary {tried} --holdout 0.3 --wait-limit 0")
    assert results[1]["holdout"]["later"]["weekly_savings"] == pytest.approx([0.75, 0.75, 0.25])
    assert "so its lead holds. In the 3 weeks of that last part, its saving lies between 25.0% and 75" in text
    assert tomllib.loads(text[text.index("[policy]") :])["policy"]["options"] == {
        "column": {"columns": [2, 1, 3]}
    }
