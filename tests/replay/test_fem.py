"""The test cycles of FEM 9.851 in `asrsd plan cycle-time`, against sums done by hand."""

import json

import pytest

from tests.support.cli import invoke
from tests.support.small_site import SITE

# 60 m by 15 m, so the points are (12, 10) and (40, 3).
RACK = SITE.replace("columns = 5", "columns = 60").replace("levels = 2", "levels = 15")


@pytest.fixture
def cycle_time(tmp_path):
    def cycle_time(site, *options):
        (tmp_path / "site.toml").write_text(site)
        return invoke(
            "plan", "cycle-time", "-c", tmp_path / "site.toml", "--policy", "random", *options
        ).stdout

    return cycle_time


def test_the_cycles_have_the_ramps_and_the_fork_time(cycle_time):
    # Along, a trip takes half its metres and 4 s more: 10 s, 24 s and 18 s between. Up: 20 s, 6 s and 14 s.
    speeds = "speed_x_m_s = 2.0, acceleration_x_m_s2 = 0.5, speed_y_m_s = 0.5"
    site = RACK.replace("speed_x_m_s = 1.0, speed_y_m_s = 1.0", speeds)
    fem = json.loads(cycle_time(site, "--json"))["fem"]
    assert (fem["single_s"], fem["dual_s"]) == pytest.approx((20 + 24 + 2 * 2, 20 + 18 + 24 + 4 * 2))
    text = cycle_time(site)
    assert "single 48.0 s (75 moves/h), dual 70.0 s (103 moves/h)" in text
    assert "only this case is covered" in text


@pytest.mark.parametrize(
    "station",
    [
        'column = 30, level = 1, role = "both"',
        'column = 0, level = 7, role = "both"',
        'column = 0, role = "input" }, { name = "OUT", column = 61, role = "output"',
    ],
)
def test_other_stations_get_no_figure(cycle_time, station):
    site = RACK.replace('column = 0, level = 1, role = "both"', station)
    assert json.loads(cycle_time(site, "--json"))["racks"][0]["fem"] is None
    assert "No FEM 9.851 test cycles" in cycle_time(site)


def test_on_a_square_rack_they_are_the_mean_cycles_of_random_storage():
    # Bozer and White's means are 4/3 and 9/5, which is why the standard has these points.
    result = json.loads(invoke("plan", "cycle-time", "--shape", 1, "--policy", "random", "--json").stdout)
    assert result["fem"] == pytest.approx({"single": 4 / 3, "dual": 9 / 5})
