"""What it costs later loads when a slot is taken for some time.

Two plans each say how many loads a slot would lose, and the rent is their mean. The *steady* plan supposes
that the stock stays as it is, so it keeps too little back in a rack that is filling. The plan of *peaks*
follows the rack from its present state, so it keeps too much back whenever its forecast is wrong.
"""

from bisect import bisect_right
from collections.abc import Generator, Mapping

import numpy as np

from asrsd.plugin import Aisle, Floats, Ints, Station, View
from asrsd_policies._solvers.duration_of_stay import peaks, rolling
from asrsd_policies._storage.stays.estimator import Estimator
from asrsd_policies._storage.stays.forecast import Forecast, announced
from asrsd_policies._storage.stays.vacancies import Vacancies

MAX_BANDS = 192
IN_TRIPS = 2.5
STEADY_SHARE = 0.55
"""Over half, so that two peaks in a stay cannot by themselves send a load to the far end."""
STEADY_STOCK = 1.06
"""The steady plan is for this many times the stock, which may grow by as much before the next plan."""
MODEL_SLOTS = 48
"""The stock fills this many slots of the steady plan's scale model."""
MODEL_TURNOVERS = 12
HORIZON = 4.5
"""Peaks are looked for up to this many mean stays ahead."""
BUSIER = 1.12
"""Loads come in bursts, and so want as much room as this many times their number in an even flow."""
DOUBT = 0.04
"""How far a forecast's count of loads may be out, as a share of the geometric mean of room and stock."""
PEAKS_EXPECTED = 4.0
"""The odds of a peak, added up over the horizon, where the counts speak neither for nor against one."""
# Shares of the horizon, and of the slots that the stock will reach. Both matter most where they are small.
_MOMENTS = np.linspace(0, 1, 25)[1:] ** 2
_SETS = np.linspace(0, 1, 13)[1:] ** 1.5
_SMALL_STOCK = 100


def visit_s(aisle: Aisle, entrance: Station) -> Floats:
    """For each slot, the travel of a load that is stored there: four trips, as in equation (1).

    One is its way in and one its way out. The other two are the empty crane's, and are mostly reckoned from
    the entrance. Where the exit is elsewhere, that gathers the stock at one end, which keeps them short.
    """
    way_out_s = aisle.travel_from_nearest(aisle.outputs)
    return np.asarray(IN_TRIPS * aisle.travel_from(entrance) + (4 - IN_TRIPS) * way_out_s)


class Bands:
    """The site's slots, ranked by the travel of a load stored there."""

    def __init__(self, view: View) -> None:
        aisles = [rack.aisle for rack in view.racks.values()]
        travel_s = np.concatenate([np.min([visit_s(a, s) for s in a.inputs], axis=0) for a in aisles])
        step_s = float(np.ptp(travel_s)) / (MAX_BANDS - 1) or 1.0
        band = np.unique(((travel_s - travel_s.min()) / step_s).round(), return_inverse=True)[1]
        sizes = np.bincount(band)
        self.travel_s: Floats = np.bincount(band, travel_s) / sizes
        self.slots_up_to: Ints = sizes.cumsum()
        ends = np.cumsum([len(aisle.column) for aisle in aisles])
        self.of_slot: dict[str, Ints] = dict(zip(view.racks, np.split(band, ends[:-1]), strict=True))


class Rents:
    """Each band's rent for some stays, from 0 up. It runs straight between those, and on beyond the last."""

    def __init__(self, stays_s: Floats, table: Floats) -> None:
        self._from_s: list[float] = stays_s[:-1].tolist()
        slopes = np.diff(table, axis=0) / np.diff(stays_s)[:, None]
        self._lines = list(zip(table[:-1] - slopes * stays_s[:-1, None], slopes, strict=True))
        self.are_free = not table.any()

    @classmethod
    def none(cls, bands: Bands) -> "Rents":
        return cls(np.arange(2.0), np.zeros((2, len(bands.travel_s))))

    def of(self, stay_s: float) -> Floats:
        """In seconds of travel, for each band."""
        base, slope = self._lines[bisect_right(self._from_s, stay_s, 1) - 1]
        return np.asarray(base + slope * stay_s)


def plan_rents(
    view: View,
    bands: Bands,
    estimator: Estimator,
    vacancies: Mapping[str, Vacancies],
    path: rolling.PathRule,
) -> Generator[None, None, Rents]:
    """The heuristic runs on a scale model, with one slot and one load for every so many real ones."""
    forecast = Forecast(view, estimator)
    stock = STEADY_STOCK * forecast.stock
    one_in = max(1.0, stock / MODEL_SLOTS)
    stays_s, lost = np.arange(2.0), np.zeros((2, len(bands.travel_s) - 1))
    if forecast.tells_loads_apart:
        yield
        stays_s, at_peaks = yield from _lost_at_peaks(forecast, vacancies, bands)
        loads = forecast.steady(stock / one_in, MODEL_TURNOVERS)
        steadily = np.outer(stays_s, (yield from _by_band(loads, one_in, bands, path)))
        lost = STEADY_SHARE * steadily + (1 - STEADY_SHARE) * at_peaks
    if view.announced:
        one_in = max(one_in, len(view.announced) / (MODEL_SLOTS * MODEL_TURNOVERS))
        loads = announced(view, estimator, one_in)
        lost = np.maximum(lost, np.outer(stays_s, (yield from _by_band(loads, one_in, bands, path))))
    return Rents(stays_s, rolling.rents(lost, bands.travel_s))


def _lost_at_peaks(
    forecast: Forecast, vacancies: Mapping[str, Vacancies], bands: Bands
) -> Generator[None, None, tuple[Floats, Floats]]:
    """Some stays, and for each the loads that it displaces from the slots up to each band but the last."""
    horizon_s = HORIZON * forecast.mean_stay_s
    moments = horizon_s * _MOMENTS
    stayers = BUSIER * peaks.staying(*forecast.ahead(horizon_s), moments)
    reach = min(forecast.stock + stayers.diagonal().max(), bands.slots_up_to[-1])
    last_bands = np.unique(bands.slots_up_to.searchsorted(reach * _SETS))
    sizes = bands.slots_up_to[last_bands]

    departures = np.zeros((len(bands.travel_s), len(moments) + 1))
    for aisle, vacancy in vacancies.items():
        yield
        slots, free_in_s = yield from vacancy.free_in_s()
        cells = bands.of_slot[aisle][slots] * departures.shape[1] + moments.searchsorted(free_in_s)
        departures += np.bincount(cells, minlength=departures.size).reshape(departures.shape)
    room = sizes[:, None] - peaks.leaving_later(departures.cumsum(axis=0)[last_bands])
    yield

    doubt = DOUBT * np.sqrt((room.mean(axis=1) + 1) * max(forecast.stock, _SMALL_STOCK))
    chances = peaks.peak_chances(stayers, room, doubt, PEAKS_EXPECTED * np.diff(_MOMENTS, prepend=0))
    lost = np.array([np.interp(bands.slots_up_to[:-1], sizes, each) for each in chances.cumsum(axis=1).T])
    # A moment stands for the time around it. Beyond the horizon, peaks come as often as within it.
    stays_s = np.concatenate([[0.0], (moments[:-1] + moments[1:]) / 2, [horizon_s, 2 * horizon_s]])
    yield
    return stays_s, np.vstack([np.zeros_like(lost[0]), lost, 2 * lost[-1]])


def _by_band(
    loads: Floats, one_in: float, bands: Bands, path: rolling.PathRule
) -> Generator[None, None, Floats]:
    """The loads a second that pass through the last slot of each band but the farthest."""
    by_rank = []
    for throughput in rolling.throughputs(loads, path):
        by_rank.append(throughput)
        yield
    ranks = bands.slots_up_to[:-1] / one_in - (1 + 1 / one_in) / 2
    return np.interp(ranks, np.arange(len(by_rank) + 1), [*by_rank, 0.0])
