"""When the occupied slots will come free, roughly. Unlike `departures`, this costs next to nothing a move."""

from collections.abc import Generator

import numpy as np

from asrsd.plugin import Floats, Ints, Rack, View
from asrsd_policies._storage.stays.estimator import Estimator
from asrsd_policies._storage.stays.forecast import evenly

LEAST_LEFT = 0.35
"""However long a load has stayed, it is given this share of its first guess again."""
DUE_SPREAD, GUESS_SPREAD = 0.9, 2.0
"""Departures are scattered by up to e to this power, so that no plan hangs on a single hour."""
_GUESSES_A_STEP = 32


class Vacancies:
    """For one aisle. What was expected of each slot's load when it came is kept, and only aged."""

    def __init__(self, view: View, rack: Rack, estimator: Estimator) -> None:
        self._view, self._rack, self._estimator = view, rack, estimator
        self._due, self._guess, self._clock = np.full((3, len(rack.free)), np.nan)
        self._scatter = 2 * evenly(len(rack.free)) - 1

    def enter(self, slot: int, due: float | None, guess: float | None) -> None:
        """A missing `guess` is made when it is wanted."""
        self._due[slot] = np.nan if due is None else due
        self._guess[slot] = np.nan if guess is None else guess
        self._clock[slot] = self._estimator.demand.clock

    def free_in_s(self) -> Generator[None, None, tuple[Ints, Floats]]:
        """The occupied slots, and the time until each is free."""
        view, load_in, estimator = self._view, self._rack.load_in, self._estimator
        slots = np.fromiter(load_in, np.intp, len(load_in))
        for made, slot in enumerate(slots[np.isnan(self._guess[slots])].tolist(), 1):
            if load := view.loads.get(load_in.get(slot, "")):  # It may have left at a yield.
                self.enter(slot, load.due, estimator.stay(load, view.now).guess)
            if not made % _GUESSES_A_STEP:
                yield
        slots = slots[~np.isnan(self._guess[slots])]
        guess, promised_s = self._guess[slots], self._due[slots] - view.now
        left = np.maximum(guess - (estimator.demand.clock - self._clock[slots]), LEAST_LEFT * guess)
        spread = np.where(promised_s > 0, DUE_SPREAD, GUESS_SPREAD)
        return slots, estimator.stays_s(promised_s, left) * np.exp(spread * self._scatter[slots])
