"""`--vary`: each design is what a site file edited by hand gives."""

import tomllib
from pathlib import Path

import pytest

from asrsd._core.model.errors import InputError
from asrsd._files.site.changes import changed_config, parse_changes
from asrsd._files.site.config import parse_config, read_config
from asrsd._replay.compare.designs import DesignSize, SiteDesign
from asrsd._replay.compare.running.pool import LocalPool
from tests.support.small_site import SITE

EXAMPLE = Path(__file__).parents[3] / "config/food-warehouse/site.toml"
TWO_GROUPS = SITE + SITE[SITE.index("[[aisles]]") :].replace('["A1"]', '["B08", "B09"]')
# Each day 30 loads come at once, and then leave one by one.
DAYS = ["time,type,load"] + [
    f"{day * 86_400 + (kind == 'retrieve') * (5000 + 100 * n)},{kind},P{n}"
    for day in range(9)
    for kind in ("store", "retrieve")
    for n in range(30)
]


@pytest.mark.parametrize(
    ("option", "old", "new", "times"),
    [
        ("aisles.crane.fork_s=3", "fork_s = 2.0", "fork_s = 3.0", 2),
        ("aisles[1].levels=7", "levels = 2", "levels = 7", 1),
        ("aisles[A1].stations[IO].column=6", "column = 0", "column = 6", 1),
        ("aisles.crane.dwell=input", "fork_s", 'dwell = "input", fork_s', 2),
        (
            "aisles.slots=[{levels=[1,1],tags=['a,]']}]",
            "depth",
            'slots = [{levels=[1,1],tags=["a,]"]}]\ndepth',
            2,
        ),
        ("limits.max_overtakes=0", "[policy]", "[limits]\nmax_overtakes = 0\n[policy]", 1),
        ("policy.options.class-zones.classes=4", "[policy]", "[policy]\noptions.class-zones.classes = 4", 1),
        ("aisles=5", '"B09"', '"B09", "B10", "B11"', 1),
        ("aisles=2", ', "B09"', "", 1),
        ("aisles[1]=2", '"A1"', '"A1", "A2"', 1),
    ],
)
def test_a_change_is_that_of_an_editor(option, old, new, times):
    text = TWO_GROUPS.replace("columns =", "depth = 1\ncolumns =")
    changed = changed_config(tomllib.loads(text), Path("site.toml"), parse_changes(option))
    assert changed.model_dump() == parse_config(text.replace(old, new, times)).model_dump()


def test_aisles_with_a_locations_table_and_gateways_can_be_added_and_taken_away():
    own = read_config(EXAMPLE).layout
    fewer, more = (
        changed_config(tomllib.loads(EXAMPLE.read_text()), EXAMPLE, [change]).layout
        for change in parse_changes("aisles=1,3")
    )
    assert list(fewer.slots) == [slot.name for slot in own.aisles["C1"].slots]
    assert len(more.slots) == len(own.slots) + len(own.aisles["C2"].slots)
    added, model = more.aisles["C3"], own.aisles["C2"]
    assert list(added.travel_from(added.stations[0])) == list(model.travel_from(model.stations[0]))


def test_the_smallest_design_that_meets_the_limit_is_recommended(compare, replay):
    options = "--routing single --vary aisles=2,1 --vary aisles.crane.speed_x_m_s=4,0.1 --wait-limit 3"
    results, text = compare(DAYS, options)
    assert [tuple(row["vary"].values()) for row in results] == [(n, v) for n in (2, 1) for v in (4, 0.1)]
    edited = SITE.replace('"A1"', '"A1", "A2"').replace("speed_x_m_s = 1.0", "speed_x_m_s = 4.0")
    assert replay(DAYS, edited, "--routing", "single").items() <= results[0].items()
    # One aisle has too few slots. At 0.1 m/s a column takes 10 s, so 15 stores take far over three minutes.
    assert "For the log's business, choose 2 aisles and speed_x_m_s=4." in text
    assert [row["headroom"]["limited_by"] for row in results[:3]] == ["slots", "cranes", "slots"]
    assert text.index("choose 2 aisles") < text.index("Wait against growth") < text.index("What was assumed")


@pytest.mark.parametrize(
    "option", ["aisles=1,2", "aisles.levels=2,3", "aisles.crane.speed_x_m_s=1,2.5", "aisles.crane.fork_s=6,4"]
)
def test_fewer_or_slower_is_smaller(option):
    less, more = (
        DesignSize.of(changed_config(tomllib.loads(SITE), Path("site.toml"), [change]), SiteDesign((change,)))
        for change in parse_changes(option)
    )
    assert less < more


def test_a_log_and_its_stock_are_fitted_to_each_design(compare, tmp_path):
    site = SITE.replace('"A1"', '"A1", "A2"')
    stock = [f"S{n},A2-{'LR'[n % 2]}-00{n // 2 + 1}-01" for n in range(10)]
    (tmp_path / "stock.csv").write_text("\n".join(["load,slot", *stock]))
    rows = ["time,type,load,station", "0,store,a,A2-IO", "50,retrieve,S9,A2-IO"]
    options = f"--stock {tmp_path}/stock.csv --routing fcfs --vary aisles=1,2 --vary aisles.columns=2,5"
    results, text = compare(rows, options, site)
    assert [(row["slots"], row["completed"]) for row in results] == [(20, 2), (16, 2), (40, 2)]
    assert "Not run with 1 aisle and columns=2: the opening stock has 10 loads" in text
    assert "got a random slot" in text


def test_a_key_that_changes_nothing_is_said_to(compare):
    results, text = compare(DAYS[:3], "--vary mqtt.port=1,2 --vary policy.routing=fcfs,single")
    assert [row["routing"] for row in results] == ["fcfs", "single"] * 2
    assert "mqtt.port made no difference" in text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--vary aisles.colums=3,4", "did you mean columns"),
        ("--vary aisles.columns=3,many", "--vary aisles.columns=many: .*columns"),
        ("--vary aisles.columns=3,", "expected KEY=A,B"),
        ("--vary aisles", "expected KEY=A,B"),
        ("--vary aisles=2,0", "whole number from 1"),
        ("--vary aisles=2 --vary aisles=3", "given twice"),
        ("--vary aisles[4].levels=3", r"has no aisles\[4\]"),
        ("--vary aisles.slots.max_height_m=2", "slots"),
        ("--vary aisles.levels.top=3", "levels is a value"),
        ("--vary aisles.names=[] --vary aisles=2", "names"),
        ("--vary policy.options.class-zones.classes=2,0", "classes=0: the options of"),
        ("--vary policy.options.class-zones.clases=2", "did you mean classes"),
        ("--vary policy.options.class-zones.classes=2 --storage random", "no run has class-zones"),
        ("--vary policy.storage=random --storage random", "give only one"),
        ("--growth 1,0", "--growth 0"),
        ("--holdout 30", "between 0 and 1"),
    ],
)
def test_a_mistake_is_refused_before_any_run(compare, monkeypatch, options, message):
    monkeypatch.setattr(LocalPool, "__init__", lambda *_: pytest.fail("runs were about to start"))
    with pytest.raises(InputError, match=message):
        compare(DAYS, options)
