"""When the load in each slot will leave, as arrays, so that a whole rack can be weighed at once."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.ndimage import median_filter

from asrsd.plugin import Bools, Change, ChangeKind, Floats, Ints, Load, View
from asrsd_policies._storage.stays.estimator import Estimator

OVERDUE_ERRORS = 3.0
OVERDUE_S = 900.0
"""A `due` is given up once it is past by this much more than that many of its usual errors."""
NEIGHBOURS = 2
"""A rough `due` is pooled with those of this many loads on each side of it in its product's queue."""
_UNKNOWN_STAY = 3.0  # Turnovers, for a load that is held and for a slot that is blocked.


class Leaving(NamedTuple):
    """What is expected of some loads. Each field has an entry a load."""

    in_s: Floats
    timed: Bools
    """Whether that is the time until a `due` that can be taken at its word."""
    product: Ints
    """A hash of it; 0 for a load that is in no product's queue."""
    place: Ints


class Departures:
    """Slots are numbered through the whole site here: `first[aisle]` is the number of an aisle's slot 0."""

    def __init__(self, view: View, estimator: Estimator) -> None:
        self._view, self._estimator = view, estimator
        sizes = [len(rack.free) for rack in view.racks.values()]
        self.first = dict(zip(view.racks, np.cumsum([0, *sizes]).tolist(), strict=False))
        slots = sum(sizes) + 1  # The last stands for every load that has no slot yet.
        self._due, self._guess = np.full(slots, np.nan), np.full(slots, _UNKNOWN_STAY)
        self._product, self._place = np.zeros(slots, np.intp), np.zeros(slots, np.intp)
        self.waiting: Bools = np.zeros(slots, bool)
        """The slots whose load has not been asked for."""
        self._slot_of: dict[str, int] = {}
        self._stale: dict[str | None, None] = {}
        self._pooled: set[str | None] = set()
        """The products whose loads have a corrected `due` here."""
        for load in view.loads.values():
            self._enter(load)
        self.outdate()
        list(self.refresh())

    def observe(self, change: Change) -> None:
        load, due = change.load, change.load.due
        if (slot := self._slot_of.pop(load.id, None)) is not None:
            due = self._due[slot]
            self._clear(slot)
            rack = self._view.racks[next(name for name in reversed(self.first) if self.first[name] <= slot)]
            if (other := rack.load_in.get(slot - self.first[rack.aisle.name])) and other != load.id:
                self._enter(self._view.loads[other])  # It shared the pallet.
        if change.kind is not ChangeKind.ACCEPTED:
            self._enter(load)
        if change.kind is ChangeKind.MOVED and load.sku in self._pooled and load.id in self._slot_of:
            self._due[self._slot_of[load.id]] = due
        if change.kind in (ChangeKind.REQUESTED, ChangeKind.RELEASED) and load.sku:
            self._stale[load.sku] = None

    def outdate(self) -> None:
        self._stale = dict.fromkeys(self._estimator.demand.queues)

    def refresh(self) -> Iterator[None]:
        """Guess again for the products whose queues have moved."""
        demand = self._estimator.demand
        while self._stale:
            sku, _ = self._stale.popitem()
            if queue := demand.queues.get(sku):
                slots = np.array([self._slot_of.get(load.id, -1) for load in queue])
                places = np.arange(len(queue))
                self._guess[slots], self._place[slots] = demand.stay(sku, places), places
                if sku and (self._estimator.pools_dues or sku in self._pooled):
                    self._due[slots[slots >= 0]] = self._dues(sku, queue)[slots >= 0]
                yield
            else:
                self._pooled.discard(sku)

    def _dues(self, sku: str, queue: list[Load]) -> Floats:
        """A running median drops a `due` that is far out, and keeps the step from one truck to the next."""
        dues = np.array([load.due for load in queue], float)
        known = ~np.isnan(dues)
        self._pooled.discard(sku)
        if self._estimator.pools_dues and known.any():
            self._pooled.add(sku)
            dues[known] = median_filter(dues[known], 2 * NEIGHBOURS + 1, mode="mirror")
        return dues

    def in_slots(self, slots: Ints | slice) -> Leaving:
        return self._leaving(self._due[slots], self._guess[slots], self._product[slots], self._place[slots])

    def of(self, load: Load) -> Leaving:
        return self._leaving(*(np.array([value]) for value in self._facts(load)))

    def _leaving(self, due: Floats, guess: Floats, product: Ints, place: Ints) -> Leaving:
        estimator, promised_s = self._estimator, due - self._view.now
        if not estimator.punctual:
            return Leaving(estimator.stays_s(promised_s, guess), np.zeros(len(due), bool), product, place)
        timed = promised_s > -(OVERDUE_S + OVERDUE_ERRORS * estimator.due_error_s)
        in_s = np.where(timed, np.maximum(promised_s, 0.0), guess * estimator.turnover_s)
        return Leaving(in_s, timed, product, place)

    def _facts(self, load: Load) -> tuple[float, float, int, int]:
        if load.hold is not None:
            return np.nan, _UNKNOWN_STAY, 0, 0
        demand = self._estimator.demand
        place, due = demand.place(load), np.nan if load.due is None else load.due
        return due, float(demand.stay(load.sku, place)), hash(load.sku) if load.sku else 0, place

    def _enter(self, load: Load) -> None:
        rack = self._view.rack_of.get(load.id)
        if rack and load.id in rack.slot_of and load.id not in rack.requested:
            slot = self._slot_of[load.id] = self.first[rack.aisle.name] + rack.slot_of[load.id]
            self._due[slot], self._guess[slot], self._product[slot], self._place[slot] = self._facts(load)
            self.waiting[slot] = True

    def _clear(self, slot: int) -> None:
        self._due[slot], self._guess[slot], self._product[slot] = np.nan, _UNKNOWN_STAY, 0
        self.waiting[slot] = False
