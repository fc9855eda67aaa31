"""`asrsd plan cycle-time` and `asrsd plan zones`, and their answers against replays."""

import json
import sys
from dataclasses import replace
from xml.etree import ElementTree

import pytest

from asrsd._cli.main import main
from asrsd_sim._steady_demand import Product, steady_demand
from tests.support import zones
from tests.support.data import DATA, needs_data
from tests.support.small_site import SITE


@pytest.fixture
def asrsd(monkeypatch, capsys):
    """Runs `asrsd plan`, in this process, since scipy is slow to import. Returns the status and output."""
    monkeypatch.delenv("ASRSD_CONFIG", raising=False)

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["asrsd", "plan", *map(str, arguments)])
        status = 0
        try:
            main()
        except SystemExit as stop:
            status = stop.code or 0
        out, err = capsys.readouterr()
        return status, err if status else out

    return run


@pytest.fixture
def plan(asrsd):
    def run(*arguments):
        status, text = asrsd(*arguments, "--json")
        assert status == 0, text
        return json.loads(text)

    return run


@pytest.fixture
def small(tmp_path):
    (tmp_path / "site.toml").write_text(SITE)
    return tmp_path / "site.toml"


def test_scaled_times_are_those_of_kims_tables(plan):
    turnover = plan("cycle-time", "--shape", 0.3, "--abc", "70/30", "--policy", "full-turnover")
    assert (turnover["single"], turnover["dual"]) == pytest.approx((0.987, 1.420), abs=0.001)
    singles = [entry["single"] for entry in plan("cycle-time", "--shape", 2)]
    assert singles == pytest.approx([1.532, 0.958, 0.829, 0.787, 0.733], abs=0.002)


def test_a_site_is_answered_in_seconds_with_fork_time(plan, small):
    # Slots are 1 to 5 s from the station. Two slots are 1.6 s apart along the aisle, and a tenth of all pairs
    # are in one column but a level apart.
    result = plan("cycle-time", "--config", small, "--policy", "random")
    assert (result["single_s"], result["dual_s"]) == pytest.approx((6 + 2 * 2, 6 + 1.7 + 4 * 2))
    assert (result["single_moves_per_hour"], result["dual_moves_per_hour"]) == pytest.approx(
        (360, 7200 / 15.7)
    )


def test_the_abc_curve_is_fitted_to_a_stream(plan, tmp_path):
    # On a very long rack, Kim's curve is exponential in the share of space: (1 - e^(-5 * 0.3)) / (1 - e^-5).
    products = [Product(10, 2.718 ** (-5 * number / 40)) for number in range(40)]
    files = zones.write_files(tmp_path, steady_demand(products, 8000, 60, 1))
    moves, space = plan("cycle-time", *files, "--shape", 0.001, "--policy", "random")["abc"].split("/")
    assert (float(moves), space) == (pytest.approx(78.2, abs=1.5), "30")


@pytest.mark.parametrize("ends", [[None], ["FRONT", "REAR"]], ids=["one station", "two"])
def test_replays_agree_with_the_plan_whose_layout_they_load(plan, tmp_path, ends):
    stations = zones.two_stations(30) if ends[0] else zones.ONE_STATION
    options = '[policy.options.class-zones]\nlayout = "zones.toml"'
    site = zones.write_site(tmp_path, options, zones.aisles_table(["A1"], 30, 6, stations))
    homes = {f"S{number + 1}": ends[number % len(ends)] for number in range(30)}
    products = [Product(10, 0.93**number, [home], [home]) for number, home in enumerate(homes.values())]
    generated = steady_demand(products, 4000, gap_s=120, lag=15)
    result = plan("zones", *zones.write_files(tmp_path, generated), "-c", site, "-o", tmp_path / "zones.toml")
    assert result["expected_s"] < result["adapted_s"] < result["one_zone_s"] < result["random_s"]

    for storage, key in ("random", "random_s"), ("class-zones", "expected_s"):
        run = zones.start_replay(site, storage)
        zones.fill(run, generated.stock, homes)
        assert zones.travel_a_move_s(run, generated.requests)[0] == pytest.approx(result[key], rel=0.02)


@pytest.mark.parametrize(("method", "key"), [("ashayeri", "heuristic_s"), ("adapted", "adapted_s")])
def test_grown_zones_are_a_layout_that_class_zones_runs(plan, tmp_path, method, key):
    options = '[policy.options.class-zones]\nlayout = "zones.toml"'
    site = zones.write_site(tmp_path, options, zones.aisles_table(["A1"], 30, 6, zones.two_stations(30)))
    generated = steady_demand([Product(10, 0.85**number) for number in range(30)], 1500, gap_s=120, lag=15)
    files, layout = [*zones.write_files(tmp_path, generated), "-c", site], tmp_path / "zones.toml"
    result = plan("zones", *files, "--method", method, "-o", layout)
    assert len(result["zones"]) > 2
    assert result["expected_s"] == pytest.approx(result[key])
    assert plan("zones", *files, "--evaluate", layout) == result

    run = zones.start_replay(site, "class-zones")
    zones.fill(run, generated.stock, dict.fromkeys(item.sku for item in generated.stock))
    travel_s = zones.travel_a_move_s(run, generated.requests)[0]
    assert travel_s == pytest.approx(result["expected_s"], rel=0.05)
    assert travel_s < 0.8 * result["random_s"]


def test_any_text_in_a_sku_survives_the_layout_and_the_drawing(plan, tmp_path):
    skus = {"S1": 'a"b\\c', "S2": "<svg>&", "S3": "Größe 😀"}
    generated = steady_demand([Product(4, 20), Product(6, 4), Product(8, 1)], 300, 60, 1)
    generated = replace(
        generated,
        stock=[replace(item, sku=skus[item.sku]) for item in generated.stock],
        requests=[
            (time_s, replace(request, sku=skus[request.sku])) for time_s, request in generated.requests
        ],
    )
    unlike = zones.aisles_table(["B1"], 4, 2, zones.two_stations(4))
    site = zones.write_site(tmp_path, zones.aisles_table(["A1", "A2"], 6, 2, zones.ONE_STATION), unlike)
    files, layout, svg = (
        [*zones.write_files(tmp_path, generated), "-c", site],
        tmp_path / "z.toml",
        tmp_path / "z.svg",
    )

    designed = plan("zones", *files, "-o", layout)
    assert {sku for zone in designed["zones"] if zone["aisles"] == ["B1"] for sku in zone["skus"]} == {
        *skus.values()
    }
    assert plan("zones", *files, "--evaluate", layout) == designed

    layout.write_text(layout.read_text("utf-8").replace('name = "A"', 'name = "<b>&\\u0001"'), "utf-8")
    plan("zones", *files, "--evaluate", layout, "--svg", svg)
    assert {"<b>&\ufffd", "FRONT", "REAR", "A1, A2"} <= set(ElementTree.parse(svg).getroot().itertext())


def test_a_layout_by_hand_is_judged_and_a_zone_that_is_too_small_is_named(asrsd, plan, small, tmp_path):
    (layout := tmp_path / "z.toml").write_text(
        '[[zones]]\nname = "far"\nareas = [{ columns = [5, 5], levels = [1, 2] }]'
    )
    files = zones.write_files(tmp_path, steady_demand([Product(9, 1)], 100, 60, 1))
    arguments = ["zones", *files, "-c", small, "--evaluate", layout]
    assert plan(*arguments)["expected_s"] == pytest.approx(10)
    assert plan(*arguments, "--single-share", 0)["expected_s"] == pytest.approx((5 + 0.5 + 5) / 2)
    assert "Zone far is too small" in asrsd(*arguments)[1]


def test_cancelled_and_impossible_requests_are_no_demand(plan, small, tmp_path):
    (stream := tmp_path / "s.csv").write_text(
        "time,id,type,load,sku,request\n1,a,store,P1,X,\n2,b,store,P2,Y,\n3,c,cancel,,,b\n"
        "4,d,retrieve,,Z,\n5,e,retrieve,P1,,\n6,f,retrieve,P1,,\n"
    )
    assert [zone["skus"] for zone in plan("zones", stream, "-c", small)["zones"]] == [["X"]]


@needs_data
def test_a_stream_without_products_gets_one_zone(plan):
    result = plan("zones", DATA / "streams/crossdock.csv.gz", "-c", DATA / "sites/flow-through.toml")
    assert [(zone["skus"], zone["others"]) for zone in result["zones"]] == [([], True)]


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        ("cycle-time", "--shape B"),
        ("cycle-time --shape nan", "--shape must be between"),
        ("cycle-time --shape 1 -c site.toml", "not both"),
        ("cycle-time --shape 1 --abc 30/80", "share of moves comes first"),
        ("cycle-time --shape 1 --abc 80", "two percentages"),
        ("cycle-time --shape 1 --policy 0-class", "1-class to 64-class"),
        ("cycle-time s.csv --shape 1 --abc 80/30", "not both"),
        ("zones s.csv -c site.toml --single-share 50", "from 0 to 1"),
        ("zones s.csv -c site.toml --method ashayeri --classes 3", "leave out --classes"),
        ("zones s.csv -c site.toml --method ashayeri --evaluate s.csv", "takes no --method"),
        ("zones s.csv -c site.toml -o site.toml", "name another file"),
        ("zones s.csv -c site.toml", "'DOCK' as an input"),
        ("zones s.csv -c site.toml --column ignore=station --evaluate s.csv", "not valid TOML"),
        ("zones none.csv -c site.toml", "no store or retrieval"),
    ],
)
def test_a_mistake_is_named(asrsd, small, monkeypatch, arguments, complaint):
    monkeypatch.chdir(small.parent)
    small.with_name("s.csv").write_text("time,type,load,station\n0,store,P1,DOCK\n")
    small.with_name("none.csv").write_text("time,type,load\n0,retrieve,P1\n")
    status, text = asrsd(*arguments.split())
    assert status == 2
    assert complaint in text
