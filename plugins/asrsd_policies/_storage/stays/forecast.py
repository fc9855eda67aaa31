"""The loads to come. Each is a row of its arrival and its departure, in seconds from now.

They have their expected stays, not random ones: a plan must not count on telling apart loads that will look
alike when they come.
"""

import math

import numpy as np

from asrsd.plugin import Floats, View
from asrsd_policies._storage.stays.estimator import Estimator

MIN_ROWS = 20
ALIKE = 0.05
"""If expected stays differ by less than this share, no slot is worth keeping for another load."""
RECENT, LATEST = 0.6, 0.3
"""The last loads to come, as multiples of the stock, that a steady flow and the near future resemble."""
WEEK_S = 7 * 86400
WEEKS_BACK, WEEKS_AHEAD = 4, 12
OUTAGE_S = 12 * 3600
"""Weeks in which the policy missed more than this are no guide."""
MAX_LOADS = 1500
_GOLDEN = (math.sqrt(5) - 1) / 2


class Forecast:
    def __init__(self, view: View, estimator: Estimator) -> None:
        self.stock = len(view.loads)
        rows = estimator.history.rows()[::-1]
        self._stays_s = estimator.stays_s(rows["due"] - rows["came"], rows["guess"].astype(float))
        self._weights, self._ages_s = rows["weight"].astype(float), view.now - rows["came"]
        missed_s = self._ages_s - (estimator.history.watched_s(view.now) - rows["came_watched"])
        self._unbroken = np.abs(missed_s) < OUTAGE_S
        self._per_s = estimator.arrivals_per_s

    @property
    def tells_loads_apart(self) -> bool:
        if len(self._stays_s) < MIN_ROWS or not self.stock:
            return False
        stays_s = self._last(RECENT)
        return bool(stays_s.std() >= ALIKE * stays_s.mean())

    @property
    def mean_stay_s(self) -> float:
        return float(self._last(1.0).mean())

    def steady(self, stock: float, turnovers: float) -> Floats:
        """Loads like the recent ones, at the even pace that keeps up this stock."""
        stays_s = _mixed(self._last(RECENT), math.ceil(turnovers * stock))
        arrivals = np.arange(len(stays_s)) * stays_s.mean() / stock
        return np.column_stack([arrivals, arrivals + np.maximum(stays_s, stays_s.mean() * 1e-6)])

    def ahead(self, horizon_s: float) -> tuple[Floats, Floats]:
        """The loads that will come within this time, and how many each stands for.

        They are those of the last weeks, from the same hour of the same day. Until a week is known, they
        are like the latest, and come at the mean pace.
        """
        weeks = min(WEEKS_BACK, int(self._ages_s[self._unbroken].max(initial=0.0) // WEEK_S))
        if weeks and horizon_s < WEEKS_AHEAD * WEEK_S:
            first_s = -self._ages_s % WEEK_S
            rows = np.flatnonzero(self._unbroken & (self._ages_s < weeks * WEEK_S) & (first_s < horizon_s))
            one_in, repeats = len(rows) // MAX_LOADS + 1, math.ceil(horizon_s / WEEK_S)
            rows = rows[::one_in]
            arrivals = (WEEK_S * np.arange(repeats)[:, None] + first_s[rows]).ravel()
            rows = np.tile(rows, repeats)
            stays_s, weights = self._stays_s[rows], self._weights[rows] * one_in / weeks
        else:
            arrivals = (np.arange(MAX_LOADS) + 0.5) * horizon_s / MAX_LOADS
            stays_s = _mixed(self._last(LATEST), MAX_LOADS)
            weights = np.full(MAX_LOADS, self._per_s * horizon_s / MAX_LOADS)
        return np.column_stack([arrivals, arrivals + stays_s]), weights

    def _last(self, stocks: float) -> Floats:
        return self._stays_s[: max(MIN_ROWS, int(self._weights.cumsum().searchsorted(stocks * self.stock)))]


def announced(view: View, estimator: Estimator, one_in: float) -> Floats:
    loads = list(view.announced.values())
    sample = [loads[int(index)] for index in np.arange(0, len(loads) - 0.5, one_in)]
    arrivals = np.array([max(0.0, (load.eta or 0.0) - view.now) for load in sample])
    stays_s = [estimator.stay(load, view.now + at).mean_s for load, at in zip(sample, arrivals, strict=True)]
    return np.column_stack([arrivals, arrivals + np.maximum(stays_s, 1.0)])


def evenly(count: int) -> Floats:
    """Numbers from 0 to 1, of which any run is evenly spread."""
    return np.asarray((np.arange(count) * _GOLDEN + 0.5) % 1)


def _mixed(stays_s: Floats, count: int) -> Floats:
    return np.asarray(np.sort(stays_s)[(evenly(count) * len(stays_s)).astype(int)])
