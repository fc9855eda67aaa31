"""Travel times, against figures worked out by hand."""

import numpy as np
import pytest

from tests.support.sites import config

ACCELERATING = "acceleration_x_m_s2 = 0.25\nacceleration_y_m_s2 = 2.0"


@pytest.mark.parametrize(
    ("crane", "slot", "seconds"),
    [
        ("", "A1-L-007-01", 7.0),
        ("", "A1-R-001-03", 4.0),
        (ACCELERATING, "A1-L-001-01", 4.0),  # Never reaches full speed: 2·√(1 / 0.25).
        (ACCELERATING, "A1-L-004-01", 8.0),  # Just reaches it.
        (ACCELERATING, "A1-L-009-01", 13.0),  # 9 / 1 + 1 / 0.25.
        (ACCELERATING, "A1-L-001-03", 4.5),  # The hoist takes longer: 4 / 1 + 1 / 2.
    ],
)
def test_both_axes_move_at_once(crane, slot, seconds):
    site = config(levels=3, crane=crane).layout
    aisle, station, index = site.aisles["A1"], site.stations["A1-IO"], site.slots[slot].index
    assert aisle.travel_s(station, index) == aisle.travel_from(station)[index] == pytest.approx(seconds)


def test_a_station_can_be_anywhere_on_the_face():
    site = config(levels=3, stations='{ name = "UP", column = 13, level = 5 }').layout
    aisle = site.aisles["A1"]
    corners = np.array([site.slots[name].index for name in ("A1-L-001-03", "A1-R-010-01")])
    assert aisle.travel_from(site.stations["A1-UP"], corners).tolist() == [12.0, 8.0]
    assert aisle.travel_between(corners, corners).tolist() == [[0.0, 9.0], [9.0, 0.0]]
