"""What it costs to put a load in front of another, in a double-deep lane."""

import numpy as np
from scipy.special import expit

from asrsd.plugin import Aisle, Floats, Ints
from asrsd_policies._storage.stays.departures import Departures, Leaving
from asrsd_policies._storage.stays.estimator import Estimator

BLOCKING_S = 240.0
"""The price of a relocation: the crane's time, and more for the retrieval that waits meanwhile."""
OPENING_S = 10.0
"""The price of taking an empty lane, which any load could have had without blocking."""
MISMATCH_S = 5.0
"""For each e-fold between two stays. A lane is best used by two loads that leave at about one time."""
PAIRING_S = 10.0
"""What it is worth to stand in front of the product's previous load, since one truck should take both."""
QUEUE_SPLIT = 0.015
"""The chance that two loads which follow each other in a product's queue leave on different trucks."""
GUESS_SPREAD = 0.5
TOGETHER_S = 60.0
"""If two loads are asked for within this time, the front one simply goes first."""
_SHORT = 0.007  # Turnovers. Between shorter stays, ratios mean little.


class Lanes:
    def __init__(self, estimator: Estimator, departures: Departures) -> None:
        self._estimator, self._departures = estimator, departures

    def prices_s(self, load: Leaving, aisle: Aisle, slots: Ints) -> Floats:
        """What each of these free slots adds to the price for one load."""
        prices_s: Floats = np.where(aisle.front_of[slots] >= 0, OPENING_S, 0.0)
        back = aisle.back_of[slots]
        if len(fronts := (back >= 0).nonzero()[0]):
            behind = self._departures.in_slots(self._departures.first[aisle.name] + back[fronts])
            prices_s[fronts] = self.pairing_s(load, behind)
        return prices_s

    def pairing_s(self, front: Leaving, back: Leaving) -> Floats:
        later = self._later(front, back)
        follows = (front.place - back.place == 1) & (front.product == back.product) & (front.product != 0)
        blocking_s = BLOCKING_S * self._blocking(front, back, later)
        return np.asarray(blocking_s + MISMATCH_S * np.abs(later) - PAIRING_S * follows)

    def blocking(self, front: Leaving, back: Leaving) -> Floats:
        """The chance that the back load is asked for while the front one stays."""
        return self._blocking(front, back, self._later(front, back))

    def _later(self, front: Leaving, back: Leaving) -> Floats:
        short_s = _SHORT * self._estimator.turnover_s
        return np.log((front.in_s + short_s) / (back.in_s + short_s))

    def _blocking(self, front: Leaving, back: Leaving, later: Floats) -> Floats:
        error_s = self._estimator.due_error_s
        by_due = (front.in_s - back.in_s - TOGETHER_S) / (error_s / 2 + TOGETHER_S / 6)
        timed = front.timed & back.timed
        chance: Floats = expit(np.where(timed, by_due, later / GUESS_SPREAD))
        same = (front.product == back.product) & (front.product != 0)
        if same.any():
            by_queue = np.minimum(QUEUE_SPLIT * np.maximum(front.place - back.place, 0), 1.0)
            # Due times overrule the queue, unless they are too close together for their errors.
            chance = np.where(same & ~(timed & (np.abs(by_due) > 3)), by_queue, chance)
        return chance
