"""The loads that the policy expects, at a site whose week is known by construction."""

import numpy as np
import pytest

from asrsd_policies._storage.stays.estimator import Estimator
from asrsd_policies._storage.stays.forecast import Forecast
from tests.support.stays import HOUR, Warehouse

DAY = 24 * HOUR


def work(house, days):
    """A load an hour from Monday to Friday. Each stays two days."""
    leaving = {}
    for hour in range(24 * days):
        if hour in leaving:
            house.retrieve(leaving.pop(hour))
        if house.view.now // DAY % 7 < 5:
            leaving[hour + 48] = house.store(due=house.view.now + 2 * DAY)
        house.pass_hours(1)
    house.estimator.learn()


def by_day(house, days):
    loads, weights = Forecast(house.view, house.estimator).ahead(days * DAY)
    return np.histogram(loads[:, 0], np.arange(days + 1) * DAY, weights=weights)[0]


def test_in_the_first_week_loads_are_expected_at_the_mean_pace():
    work(house := Warehouse(), days=4)
    assert by_day(house, 5) == pytest.approx([24] * 5, abs=1)


def test_on_a_later_friday_no_loads_are_expected_for_the_weekend():
    work(house := Warehouse(), days=18)
    assert by_day(house, 10) == pytest.approx([24, 0, 0, 24, 24, 24, 24, 24, 0, 0], abs=1)


def test_weeks_in_which_the_policy_was_off_are_not_taken_for_idle_ones():
    work(house := Warehouse(), days=14)
    saved = house.estimator.save()
    house.view.now += 21 * DAY
    house.estimator = Estimator(house.view, saved)
    work(house, days=2)
    assert by_day(house, 3) == pytest.approx([24 * 12 / 16] * 3, abs=3)
