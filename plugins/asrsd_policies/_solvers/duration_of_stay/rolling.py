"""What a plan of GBH (section 4) says that a slot's time is worth.

The paper commits each load to its path. Live, the loads of the graph are a forecast and never come as
drawn, so what is kept of the plan is its prices: they apply to any load that does come.
"""

from collections.abc import Callable, Iterator

import numpy as np

from asrsd_policies._solvers.arrays import Floats

PathRule = Callable[[Floats, Floats], list[int]]


def throughputs(stays: Floats, path: PathRule) -> Iterator[float]:
    """For each slot that the plan uses, nearest first: the loads that pass through it in a unit of time.

    Time runs from 0 until the slot's last load leaves.
    """
    arrivals, departures = stays[stays[:, 0].argsort(kind="stable")].T
    while len(arrivals):
        taken = path(arrivals, departures)
        yield len(taken) / departures[taken[-1]]
        arrivals, departures = np.delete(arrivals, taken), np.delete(departures, taken)


def rents(lost: Floats, costs: Floats) -> Floats:
    """What later loads pay when a slot is taken, for each of the rising `costs`.

    By Lemma 1, travel is a sum over k of (c(k+1) - c(k)) times the loads that the first k slots do not
    hold. A slot is one of the first k for every k from its own rank on. The last axis of `lost` has the
    loads that those k lose when it is taken, for each step between two costs.
    """
    steps = np.diff(costs) * lost
    return np.concatenate([steps[..., ::-1].cumsum(axis=-1)[..., ::-1], np.zeros((*lost.shape[:-1], 1))], -1)
