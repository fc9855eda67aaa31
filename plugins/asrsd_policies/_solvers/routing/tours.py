"""Routes for a crane with several forks, by a beam search over the crane's states.

A state is where the crane stands, what each fork holds, and what each place has. A move is one pick or drop,
so every route has two moves a job. The search makes one move in all its states at once, merges the states
that are alike, and keeps the most promising. If it never had to drop one, its route is the best there is.
Otherwise the bound counts excursions from the stations, since none serves more loads than there are forks.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from asrsd_policies._solvers.arrays import Floats, Ints

NEXT_PICK = 0.8
"""How much of the best next pick's gain a state is credited with, for each fork that could make one."""
LONE_STORE = 0.45
"""The share of a trip that a store is charged if no retrieval is left to go with it."""
_OLDER_FIRST_S = 1e-8
_DIGIT = 5
"""A state's kind has three digits: stores taken in, stores on the forks, and retrievals on the forks."""
_KEYS = np.random.default_rng(0).integers(1 << 62, size=1 << 16)


class ForkMove(NamedTuple):
    fork: int
    place: int
    cost: float


@dataclass(slots=True)
class TourBatch:
    """Places are the slots of the retrievals, the openings, the inputs and the outputs, in that order."""

    forks: int
    outputs: Sequence[int]
    """For each retrieval, oldest first, its output. Outputs count from 0."""
    conveyors: Sequence[Sequence[int]]
    """For each input, its stores in order, each as a row of `prices`."""
    prices: Floats
    """[kind of store, slot]; infinite where it may not go."""
    times: Floats
    """[fork, place, fork, place] from one move to the next. Forks that are all alike have one entry."""
    start: Floats
    end: Floats
    """[fork, place] to the first move, and from the last."""
    two_way: Sequence[bool]
    """For each input, whether it is an output too. The forks are cleared there before they take stores."""
    least_move: float = 0.0
    """The fork time that `times` include. Forks that move together share it."""
    longest_tour: float = math.inf
    """The most jobs before the forks are all empty again."""
    must: str | None = None
    """`store` or `retrieve`, if the first tour has to have one."""


class TourSearch:
    def __init__(self, batch: TourBatch) -> None:
        self.batch = batch
        self.route: list[ForkMove] = []
        self.cost, self.proven = math.inf, False
        self._fetches, self._slots = len(batch.outputs), batch.prices.shape[1]
        self._stores = [kind for conveyor in batch.conveyors for kind in conveyor]
        self._first_output = self._slots + len(batch.conveyors)
        self._travel = np.maximum(batch.times.min(axis=(0, 2)) - batch.least_move, 0)
        self._tabulate()

    def _tabulate(self) -> None:
        """What a move does, by what its fork holds and by the state of its place.

        A fork holds nothing (0), a kind of store, or a load for an output. A place's state is a free slot,
        a slot to be emptied, a conveyor's next store, an output, or the last one, which allows no move.
        """
        batch, fetches, slots, kinds = self.batch, self._fetches, self._slots, len(self.batch.prices)
        outputs = np.arange(len(self._travel) - self._first_output)
        first_store = slots + fetches
        first_output = first_store + len(self._stores)
        spent = first_output + len(outputs)
        shape = 1 + kinds + len(outputs), spent + 1
        self._price, self._kind_step = np.full(shape, np.inf), np.zeros(shape[1], np.intp)
        self._takes, self._becomes = np.zeros(shape[1], np.intp), np.full(shape[1], spent)
        self._price[0, slots:first_output] = self._price[1 + kinds + outputs, first_output + outputs] = 0
        self._price[1 : 1 + kinds, :slots] = batch.prices
        self._takes[slots:first_output] = [1 + kinds + o for o in batch.outputs] + [
            1 + k for k in self._stores
        ]
        self._becomes[slots:first_store] = range(fetches)
        self._becomes[first_output:spent] = first_output + outputs
        heads, head = [], first_store
        self._clears_first = np.zeros(shape[1], np.bool_)
        for conveyor, two_way in zip(batch.conveyors, batch.two_way, strict=True):
            heads.append(head)
            self._becomes[head : head + len(conveyor) - 1] = range(head + 1, head + len(conveyor))
            self._clears_first[head : head + len(conveyor)] = two_way
            head += len(conveyor)
        self._kind_step[:slots], self._kind_step[slots:first_store] = -_DIGIT, 1
        self._kind_step[first_store:first_output], self._kind_step[first_output:] = _DIGIT**2 + _DIGIT, -1
        self._at_first = np.array(
            [*range(slots, first_store), *range(fetches, slots), *heads, *range(first_output, spent)],
            np.intp,
        )
        self._pays = self._kind_step == (1 if batch.must == "retrieve" else _DIGIT**2 + _DIGIT)
        self._age = np.zeros(shape[1])
        self._age[slots:first_store] = _OLDER_FIRST_S * np.arange(2 * fetches, fetches, -1)
        self._guide(slots + np.arange(fetches))

    def _guide(self, fetching: Ints) -> None:
        """Shift the costs so that a state's own shows how promising it is. No route gains on another.

        A move is charged its detour from the way back, and a retrieval earns its share of a trip.
        """
        travel, slots, batch = self._travel, self._slots, self.batch
        inputs, outputs = slice(slots, self._first_output), slice(self._first_output, None)
        back = travel[:, inputs if self._stores else outputs].min(axis=1)
        onward = (travel[:, outputs] + back[outputs]).min(axis=1) if self._fetches else back.copy()
        onward[inputs] = 0
        self._onward = np.where(np.isfinite(onward), onward, 0)
        self._guided = self._price.copy()
        fetches, shares = self._fetches, (back + self._onward)[:slots] / batch.forks
        self._share = float(shares[np.isfinite(shares)].mean())
        self._gain = travel[:, :fetches] + self._onward[:fetches] - self._onward[:, None] - shares[:fetches]
        self._gain[slots:] = self._gain[range(fetches), range(fetches)] = 0
        self._guided[0, fetching] -= shares[:fetches]
        self._guided[1 : 1 + len(batch.prices)] -= batch.prices.min(axis=1, initial=1e12)[:, None]

    def _outlook(self, has: Ints, state: Ints, place: Ints, kind: Ints) -> Floats:
        """What the move to `place` has made likely, and the cost so far does not show."""
        wanted = has[:, : self._fetches] == self._at_first[: self._fetches]
        wanted, rows = wanted[state], np.flatnonzero(place < self._fetches)
        wanted[rows, place[rows]] = False
        at_slot, at_output = place < self._slots, place >= self._first_output
        fetched = kind % _DIGIT
        room = (self.batch.forks - fetched) * at_slot
        stores = len(self._stores) - kind // _DIGIT**2 + kind // _DIGIT % _DIGIT * at_output
        lone = np.maximum(stores - np.maximum(wanted.sum(axis=1) - room, 0), 0)
        idle_forks = fetched * ~(at_slot | at_output)
        gain = np.where(wanted, self._gain[place], 0).min(axis=1, initial=0)
        outlook: Floats = NEXT_PICK * room * gain + (LONE_STORE * lone + idle_forks) * self._share
        return outlook

    @property
    def bound(self) -> float:
        if self.proven:
            return self.cost
        batch, travel, slots = self.batch, self._travel, self._slots
        near = travel[:slots, slots:].min(axis=1)
        # The farthest loads share the longest excursion, the next ones the second longest, and so on.
        fetching = np.sort(near[: self._fetches])[:: -batch.forks]
        storing = np.sort(near[np.isfinite(batch.prices).any(axis=0)])[: len(self._stores)][:: -batch.forks]
        shared = min(len(fetching), len(storing))
        out = fetching.sum() + storing.sum() - np.minimum(fetching[:shared], storing[:shared]).sum()
        # The first excursion may start, and the last end, away from the stations.
        spared = sum(
            max((near - times[:, :slots].min(axis=0) + fork).max(), 0)
            for times, fork in ((batch.start, batch.least_move), (batch.end, 0))
        )
        prices = batch.prices.min(axis=1)[self._stores].sum() if self._stores else 0
        forking = 2 * (self._fetches + len(self._stores)) * batch.least_move / batch.forks
        return min(float(max(2 * out - spared, 0) + prices + forking), self.cost)

    def search(self, width: int) -> Iterator[None]:
        """One pass that keeps so many states. It yields after each move, and keeps a better route."""
        batch, forks, places = self.batch, self.batch.forks, len(self._travel)
        unlike = len(batch.times) > 1
        times = batch.times.reshape(-1, *batch.times.shape[2:])
        times = times + self._onward - np.tile(self._onward, len(batch.times))[:, None, None]
        codes, holdings = self._price.shape[1], len(self._price)
        place_keys = _KEYS[self._becomes] - _KEYS[:codes]
        hold_keys = _KEYS[codes:][: forks * holdings].reshape(forks, -1)[np.arange(forks) * unlike]
        stand_keys = _KEYS[codes + forks * holdings :]
        moves = 2 * (self._fetches + len(self._stores))
        limited, exhaustive = batch.longest_tour < moves / 2, True

        reach = (batch.start + self._onward)[None]
        has, held = self._at_first[None], np.zeros((1, forks), np.intp)
        key, kind, jobs = np.zeros((3, 1), np.int64)
        owes = np.array([batch.must is not None])
        trail = []
        for left in range(moves, 0, -1):
            options = reach + self._guided[held[:, :, None], has[:, None, :]]
            state, fork, place = (options < np.inf).nonzero()
            code, cost = has[state, place], options[state, fork, place]
            takes, before = self._takes[code], kind[state]
            after = before + self._kind_step[code]
            barred = self._clears_first[code] & (before % _DIGIT > 0)
            stand = fork * places + place if unlike else place
            keys = key[state] + place_keys[code] + hold_keys[fork, takes] - hold_keys[fork, held[state, fork]]
            seen = keys + stand_keys[stand]
            if limited or batch.must:
                loaded = after % _DIGIT**2 > 0
                jobs, owes = (jobs[state] + (takes > 0)) * loaded, owes[state] & ~self._pays[code]
                barred |= (jobs > batch.longest_tour) | (owes & ~loaded)
                seen += 2 * jobs * limited + owes
            cost -= self._age[code] * left
            cost[barred] = np.inf
            kept = cost.argsort(kind="stable")[: len(cost) - np.count_nonzero(barred)]
            if not len(kept):
                return
            if len(kept) > width:
                kept = kept[np.sort(np.unique(seen[kept], return_index=True)[1])]
            if len(kept) > width:
                exhaustive = False
                outlook = self._outlook(has, state[kept], place[kept], after[kept])
                kept = kept[(cost[kept] + outlook).argpartition(width)[:width]]
            state, fork, place, rows = state[kept], fork[kept], place[kept], np.arange(len(kept))
            has, held, key, kind = has[state], held[state], keys[kept], after[kept]
            held[rows, fork], has[rows, place] = takes[kept], self._becomes[code[kept]]
            if limited or batch.must:
                jobs, owes = jobs[kept], owes[kept]
            cost = cost[kept]
            reach = times[stand[kept]] + cost[:, None, None]
            trail.append((state, fork, place, code[kept]))
            yield
        ends = cost - self._onward[place] + batch.end[fork * unlike, place]
        self._keep(trail, int(ends.argmin()))
        self.proven |= exhaustive

    def _keep(self, trail: list[tuple[Ints, Ints, Ints, Ints]], last: int) -> None:
        steps = []
        for states, forks, places, codes in reversed(trail):
            steps.append((forks.item(last), places.item(last), codes.item(last)))
            last = states.item(last)
        batch, route, held = self.batch, [], [0] * self.batch.forks
        times, layers = batch.start, len(batch.times)
        for fork, place, code in reversed(steps):
            route.append(
                ForkMove(fork, place, times.item(fork % layers, place) + self._price.item(held[fork], code))
            )
            held[fork], times = self._takes.item(code), batch.times[fork % layers, place]
        fork, place, cost = route[-1]
        route[-1] = ForkMove(fork, place, cost + batch.end.item(fork % layers, place))
        if (total := sum(move.cost for move in route)) < self.cost - 1e-9:
            self.route, self.cost = route, total
