"""What an idle crane should move, so that the next retrievals are short.

Each aisle keeps its slots nearest to the output for the loads that will leave it next. A move is worth the
round trip that it saves later, less the travel that it adds now. After a store that is little, since the
crane had to come back anyway.
"""

import math
from collections.abc import Callable

import numpy as np

from asrsd.plugin import Bools, Floats, Idle, Ints, Load, Rack, Relocation, View
from asrsd_policies._storage.stays.departures import Departures, Leaving
from asrsd_policies._storage.stays.estimator import Estimator
from asrsd_policies._storage.stays.lanes import Lanes

KEPT_SHARE, MIN_KEPT = 0.02, 4
"""How many of an aisle's loads count as the next to leave, if due times are exact."""
SOON = 0.5
"""A load with no due time is among them only if its product's queue gives it under this many turnovers."""
MIN_SAVING_S = 4.0
"""The travel that a thrifty move must save."""
MIN_GAIN_S = 10.0
"""A load that is only guessed to leave soon is worth a trip if its retrieval gains this much."""
GUESSED_EXTRA_S = 12.0
"""The travel that `full` will add for a load that has no `due`."""
LEAD_S = 1200.0
"""This long before its `due`, `full` fetches a load forward even if that adds travel."""
LEAD_ERRORS = 0.7
"""The share of the usual error of a `due` that is added to `LEAD_S`."""
EXTRA_WEIGHT = 4.0
"""The seconds of waiting that a second of added travel must save, for such a load."""
TRUCK_S = 300.0
"""Loads that are due within this time of each other will wait for each other."""
OVERSTAY = 2.0
"""A load is moved out of a kept slot if it will stay this many times as long as the last of the next."""
RETRY_S = 600.0
"""The controller may refuse a move. It is not proposed again for this long."""
SETTLED_S = 1800.0
"""An aisle in which nothing happens is looked at this often."""

Rehouse = Callable[[Load, Rack, int, Ints], int]
"""The best of some free slots for a load that must leave a slot."""


class Staging:
    """For one aisle."""

    def __init__(
        self, view: View, rack: Rack, estimator: Estimator, departures: Departures, rehouse: Rehouse
    ) -> None:
        self._view, self._rack, self._estimator, self._departures = view, rack, estimator, departures
        self._rehouse, self._lanes = rehouse, Lanes(estimator, departures)
        aisle = self._aisle = rack.aisle
        self._first = departures.first[aisle.name]
        self._slots = slice(self._first, self._first + len(rack.free))
        self._out_s = aisle.travel_from_nearest(aisle.outputs)
        self._home_s = aisle.travel_from_nearest(aisle.inputs)
        self._nearest_first = self._out_s.argsort(kind="stable")
        self._proposed: dict[tuple[str, int], float] = {}
        self._settled: object = None
        self._settled_at = self._settled_until = 0.0
        self.kept: Ints = self._nearest_first[:0]
        self.horizon_s = math.inf
        """The slots in `kept` are for loads that leave within this time."""

    def propose(self, idle: Idle) -> Relocation | None:
        now, state = self._view.now, (self._rack.revision, idle.at, idle.level)
        if state == self._settled and self._settled_at <= now < self._settled_until:
            return None
        self._proposed = {move: at for move, at in self._proposed.items() if 0 <= now - at < RETRY_S}
        leaving = self._departures.in_slots(self._slots)
        soon = self._next_to_leave(leaving)
        for find in (self._fetch_forward, self._clear_lane, self._evict) if len(soon) else ():
            if move := find(idle, leaving, soon):
                self._proposed[move.load, self._rack.slot_of[move.load]] = now
                return move
        # Most questions find the aisle as it was. Then only time can make a move worth while.
        imminent_in_s = leaving.in_s[soon] - self._lead_s()
        wait_s = (
            imminent_in_s[imminent_in_s >= 0].min(initial=SETTLED_S) if idle.level == "full" else SETTLED_S
        )
        self._settled, self._settled_at, self._settled_until = state, now, now + wait_s
        return None

    def unsettle(self) -> None:
        """What is known of a load has changed."""
        self._settled = None

    def _next_to_leave(self, leaving: Leaving) -> Ints:
        """Their slots. This also settles how many slots are kept for them."""
        estimator = self._estimator
        is_soon = leaving.timed | ((leaving.in_s < SOON * estimator.turnover_s) & (leaving.product != 0))
        soon: Ints = (is_soon & self._departures.waiting[self._slots]).nonzero()[0]
        # Any load that is due within the usual error, before or after, may be the next.
        unsure = 2 * estimator.due_error_s / estimator.turnover_s if estimator.punctual else 0.0
        most = max(MIN_KEPT, round((KEPT_SHARE + unsure) * len(self._rack.slot_of)))
        if len(soon) > most:
            soon = np.sort(soon[leaving.in_s[soon].argpartition(most)[:most]])
        # Half as many are kept in an aisle that is nearly empty, where every load is among the next.
        kept = min(len(soon), len(self._rack.slot_of) // 2) if estimator.punctual else 0
        self.kept = self._nearest_first[:kept]
        self.horizon_s = float(leaving.in_s[soon].max(initial=0.0))
        return soon

    def _fetch_forward(self, idle: Idle, leaving: Leaving, soon: Ints) -> Relocation | None:
        in_s, timed = leaving.in_s[soon], leaving.timed[soon]
        target = self._target(idle.free, leaving)
        gain_s = 2 * (self._out_s[soon] - self._out_s[target])
        if gain_s.max() <= MIN_SAVING_S:
            return None
        extra_s = self._extra_s(idle, soon, target)
        score = gain_s - extra_s - MIN_SAVING_S
        # If due times have proved poor, `full` backs off to what `thrifty` does.
        if idle.level == "full" and self._estimator.punctual:
            score += GUESSED_EXTRA_S * (~timed & (gain_s > MIN_GAIN_S))
            if score.max() <= 0:
                truck = (np.abs(in_s[:, None] - in_s) < TRUCK_S).sum(axis=1)
                worth_s = gain_s * truck - EXTRA_WEIGHT * (extra_s - gain_s)
                wanted = self._is_imminent(leaving, soon) & (gain_s > MIN_SAVING_S)
                score = wanted * worth_s / (LEAD_S + in_s)
        score /= 1 + in_s / (self.horizon_s + 1)  # The others will have more chances.
        for best in (-score).argsort(kind="stable")[: np.count_nonzero(score > 0)].tolist():
            slot = int(soon[best])
            if load := self._movable(idle, slot):
                free = self._free_for(idle, load, slot)
                to = target if target in free else self._target(free, leaving) if len(free) else slot
                if self._out_s[to] - self._out_s[target] < gain_s[best] / 4:  # Most of the gain is left.
                    return Relocation(load.id, to, f"it should leave within {duration(in_s[best])}")
        return None

    def _clear_lane(self, idle: Idle, leaving: Leaving, soon: Ints) -> Relocation | None:
        """Make now the relocation that a retrieval would otherwise wait for."""
        front_of = self._aisle.front_of
        backs = soon[(front_of[soon] >= 0) & leaving.timed[soon]]
        backs = backs[self._departures.waiting[self._slots][front_of[backs]]]
        if not len(backs):
            return None
        front, back = (self._departures.in_slots(self._first + slots) for slots in (front_of[backs], backs))
        hurried = self._is_imminent(leaving, backs) & (idle.level == "full")
        worth = (self._lanes.blocking(front, back) > 0.5) & (hurried | self._on_the_way(idle, backs))
        for best in np.flatnonzero(worth)[back.in_s[worth].argsort(kind="stable")].tolist():
            note = f"the load behind it should leave within {duration(back.in_s[best])}"
            if move := self._move_away(idle, int(front_of[backs[best]]), note):
                return move
        return None

    def _evict(self, idle: Idle, leaving: Leaving, soon: Ints) -> Relocation | None:
        """Empty a kept slot, once all are taken and loads that are about to leave lie outside them."""
        kept, waiting = self.kept, self._departures.waiting[self._slots]
        if not len(kept) or self._rack.free[kept].any():
            return None
        if 2 * (self._out_s[soon].max() - self._out_s[kept[-1]]) <= MIN_GAIN_S:
            return None
        stayers = kept[waiting[kept] & (leaving.in_s[kept] > OVERSTAY * self.horizon_s)]
        for slot in stayers[(-leaving.in_s[stayers]).argsort(kind="stable")].tolist():
            note = f"it should stay {duration(leaving.in_s[slot])} more, and others leave sooner"
            if move := self._move_away(idle, slot, note):
                return move
        return None

    def _move_away(self, idle: Idle, slot: int, note: str) -> Relocation | None:
        if load := self._movable(idle, slot):
            free = np.setdiff1d(self._free_for(idle, load, slot), self.kept, assume_unique=True)
            if len(free):
                return Relocation(load.id, self._rehouse(load, self._rack, slot, free), note)
        return None

    def _target(self, free: Ints, leaving: Leaving) -> int:
        """The free slot nearest to the output, but not in front of a load that is itself about to leave."""
        out_s, back = self._out_s[free], self._aisle.back_of[free]
        if self._aisle.depth > 1:
            out_s = np.where((back >= 0) & (leaving.in_s[back] <= self.horizon_s), out_s + 1e6, out_s)
        return int(free[out_s.argmin()])

    def _extra_s(self, idle: Idle, slots: Ints, target: int) -> Floats:
        """The travel that a move from each slot adds, if the crane's next job starts at an input."""
        aisle = self._aisle
        home_s = min(aisle.travel_s(idle.at, station) for station in aisle.inputs)
        move_s = aisle.travel_from(idle.at, slots) + aisle.travel_from(target, slots)
        return np.asarray(move_s + self._home_s[target] - home_s)

    def _on_the_way(self, idle: Idle, slots: Ints) -> Bools:
        home_s = min(self._aisle.travel_s(idle.at, station) for station in self._aisle.inputs)
        return np.asarray(
            self._aisle.travel_from(idle.at, slots) + self._home_s[slots] - home_s < MIN_SAVING_S
        )

    def _is_imminent(self, leaving: Leaving, slots: Ints) -> Bools:
        return leaving.timed[slots] & (leaving.in_s[slots] < self._lead_s())

    def _lead_s(self) -> float:
        return LEAD_S + LEAD_ERRORS * self._estimator.due_error_s

    def _movable(self, idle: Idle, slot: int) -> Load | None:
        load = self._rack.load_in.get(slot)
        can_move = load is not None and (load, slot) not in self._proposed and idle.movable(load)
        return self._view.loads[load] if load is not None and can_move else None

    def _free_for(self, idle: Idle, load: Load, slot: int) -> Ints:
        free = idle.free
        return np.asarray(free[self._aisle.fits(load)[free] & (free != self._aisle.front_of[slot])])


def duration(seconds: float) -> str:
    for unit, unit_s in (("days", 86400), ("hours", 3600), ("minutes", 60)):
        if seconds >= 2 * unit_s:
            return f"{seconds / unit_s:.1f} {unit}"
    return f"{seconds:.0f} s"
