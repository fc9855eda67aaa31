"""What it costs later loads when a slot is taken, for each second that it is."""

import math
from collections.abc import Generator

import numpy as np

from asrsd.plugin import Aisle, Floats, Ints, Station, View
from asrsd_policies._solvers.duration_of_stay import rolling
from asrsd_policies._storage.stays.estimator import Estimator

MAX_BANDS = 192
MODEL_SLOTS = 48
"""The stock fills this many slots of the scale model."""
MODEL_TURNOVERS = 12
WINDOWS = (0.15, 1.0)
"""One forecast is made of the latest loads, up to each of these multiples of the stock."""
MIN_ROWS = 20
ALIKE = 0.05
"""If expected stays differ by less than this share, no slot is worth keeping for another load."""
IN_TRIPS = 2.5
_GOLDEN = (math.sqrt(5) - 1) / 2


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


def plan_rents(
    view: View, bands: Bands, estimator: Estimator, path: rolling.PathRule
) -> Generator[None, None, Floats]:
    """Each band's rent, in seconds of travel a second.

    Each forecast keeps up the present stock, with loads like recent ones. They have their expected stays,
    since the plan must not count on sorting loads that will look alike when they come.

    The heuristic runs on a scale model, with one slot and one load for every so many real ones, so a plan
    takes the same time on any site.
    """
    stock = len(view.loads)  # It may change at any yield.
    one_in = max(1.0, stock / MODEL_SLOTS)
    throughput = np.zeros(len(bands.travel_s) - 1)
    rows = estimator.history.rows()
    if len(rows) >= MIN_ROWS and stock:
        stays_s = estimator.stays_s(rows["due"] - rows["came"], rows["guess"].astype(float))[::-1]
        loads_since = rows["weight"][::-1].cumsum()
        for window in WINDOWS:
            latest = stays_s[: max(MIN_ROWS, int(loads_since.searchsorted(window * stock)))]
            if latest.std() < ALIKE * latest.mean():
                continue
            forecast = _steady(latest, stock / one_in)
            throughput += (yield from _by_band(forecast, one_in, bands, path)) / len(WINDOWS)
    if view.announced:
        one_in = max(one_in, len(view.announced) / (MODEL_SLOTS * MODEL_TURNOVERS))
        forecast = _announced(view, estimator, one_in)
        throughput = np.maximum(throughput, (yield from _by_band(forecast, one_in, bands, path)))
    return rolling.rents(throughput, bands.travel_s)


def _steady(stays_s: Floats, stock: float) -> Floats:
    """Loads like these, well mixed, at the even pace that keeps up this stock.

    Each has its expected stay, not a random one: the plan must not count on telling apart loads that will
    look alike when they come.
    """
    steps = np.arange(math.ceil(MODEL_TURNOVERS * stock))
    drawn_s = np.sort(stays_s)[((steps * _GOLDEN + 0.5) % 1 * len(stays_s)).astype(int)]
    arrivals = steps * drawn_s.mean() / stock
    return np.column_stack([arrivals, arrivals + np.maximum(drawn_s, drawn_s.mean() * 1e-6)])


def _announced(view: View, estimator: Estimator, one_in: float) -> Floats:
    loads = list(view.announced.values())
    sample = [loads[int(index)] for index in np.arange(0, len(loads) - 0.5, one_in)]
    arrivals = np.array([max(0.0, (load.eta or 0.0) - view.now) for load in sample])
    stays_s = [estimator.stay(load, view.now + at).mean_s for load, at in zip(sample, arrivals, strict=True)]
    return np.column_stack([arrivals, arrivals + np.maximum(stays_s, 1.0)])


def _by_band(
    forecast: Floats, one_in: float, bands: Bands, path: rolling.PathRule
) -> Generator[None, None, Floats]:
    """The loads a second that pass through the last slot of each band but the farthest."""
    by_rank = []
    for throughput in rolling.throughputs(forecast, path):
        by_rank.append(throughput)
        yield
    ranks = bands.slots_up_to[:-1] / one_in - (1 + 1 / one_in) / 2
    return np.interp(ranks, np.arange(len(by_rank) + 1), [*by_rank, 0.0])
