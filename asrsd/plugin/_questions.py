"""What a policy is asked, and what it answers. An `int` slot is an index into the aisle's arrays."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from asrsd._core.model.advice import Job, JobKind
from asrsd._core.model.forks import pack
from asrsd._core.model.request import Load
from asrsd._core.model.site import Aisle, Floats, Ints, Place, Station

_TRIED = 8


@dataclass(slots=True)
class Store:
    """A load that needs a slot: one at an input station, or one that is in the way in its lane."""

    load: Load
    aisle: Aisle
    station: Station
    free: Ints
    """The slots that it may take now, in rising order. Never empty."""
    position: int
    """How many loads are ahead of it on the conveyor."""
    origin: int | None = None
    """The slot that it leaves, so that the load behind it can be fetched. None for a load at `station`."""


@dataclass(slots=True)
class Offer:
    """Slots for one load, best first. Simple routers take the first; others weigh the prices."""

    slots: Ints
    prices: Floats
    """What using each slot costs later, in seconds. Only their differences matter."""
    note: str = ""
    """Why, for `asrsd ctl explain`."""

    @classmethod
    def cheapest(cls, slots: Ints, prices: Floats, count: int = 16, note: str = "") -> "Offer":
        """The `count` cheapest of these slots. Ties go to the one listed first."""
        if len(slots) > 4 * count:
            near = (prices <= np.partition(prices, count - 1)[count - 1]).nonzero()[0]
            slots, prices = slots[near], prices[near]
        best = prices.argsort(kind="stable")[:count]
        return cls(slots[best], prices[best], note)


@dataclass(slots=True)
class Work:
    """What one crane could do next.

    asrsd has already applied priorities, deadlines and its rule against starvation, so any job in
    `stores` or `retrievals` may go next, as long as the cycle includes one of the kind `must`.
    """

    aisle: Aisle
    at: Place
    """Where the crane will start from."""
    stores: Sequence[Job]
    """The first load of each conveyor, oldest first."""
    retrievals: Sequence[Job]
    """Up to 500, oldest first."""
    must: JobKind | None
    """The kind of job that the next cycle has to include, if any."""
    conveyors: Sequence[Sequence[Job]]
    """Each of `stores` with the loads behind it, up to the policy's `stores_ahead` in all."""
    offers: Mapping[str, Offer]
    """For each job in `conveyors`, by id, free slots. Never empty; two offers may name one slot."""
    time_left_s: float | None
    """How long the answer may take. None in replay: count work there, not time, so that traces repeat."""
    ahead: bool = False
    """Whether the crane is still busy with its last cycle. Never in replay."""
    forks: Sequence[int] = (1,)
    """The forks that are empty and in service. With several, a plan may have a `tour`."""
    at_fork: int = 1
    """The fork that faces `at`."""
    refills: Mapping[str, Offer] = field(default_factory=dict)
    """For a store, the slots of `retrievals` that it may take in a tour that has emptied them first.

    They are priced with its `offers`. There are none with one fork, or if `stores_ahead` is 1.
    """

    def fill(self, legs: Sequence["Leg"]) -> "Plan":
        """A plan whose tour has as many of these legs as the forks can carry.

        The crane picks up the stores, goes to the slots in the order of `legs`, and delivers the retrievals.
        A store with no `slot` gets the first of its offer that is left. A leg that cannot go is passed over,
        as is a store behind one that stays. Each load gets the fork that makes the tour quickest.
        """
        if len(self.forks) == 1:
            return Plan(legs)
        visits: list[tuple[Job, int | None]] = []
        stops, ahead = [], {b.id: a.id for queue in self.conveyors for a, b in pairwise(queue)}
        for leg in legs:
            job, stored = leg.job, {each.id: slot for each, slot in visits if slot is not None}
            if sum(each.kind == job.kind for each, _ in visits) == len(self.forks):
                continue
            slots: list[int | None] = [None]
            if job.kind == "store":
                offered = [leg.slot] if leg.slot is not None else self.offers[job.id].slots[:_TRIED].tolist()
                has_turn = job.id not in ahead or ahead[job.id] in stored
                slots = [slot for slot in offered if has_turn and slot not in stored.values()]
            for slot in slots:
                more = [*visits, (job, slot)]
                stores = [each for each, _ in more if each.kind == "store"]
                if tour := pack(self.aisle, self.at, self.at_fork, self.forks, stores, more):
                    visits, stops = more, tour
                    break
        slot_of = {job.id: slot for job, slot in visits}
        tour_legs = [Leg(stop.job, slot_of[stop.job.id], stop.fork) for stop in stops]
        return Plan([Leg(job, slot) for job, slot in visits], tour=tour_legs)


@dataclass(slots=True)
class Leg:
    job: Job
    slot: int | None = None
    """For a store. None takes the first slot offered."""
    fork: int | None = None
    """In a `tour`, the fork that carries it."""


@dataclass(slots=True)
class Plan:
    """Jobs in order. asrsd sends as many as make one cycle, then asks again.

    A cycle is a store, a retrieval, or a store and then a retrieval. A `tour` is sent in its place.
    """

    legs: Sequence[Leg]
    end: Station | None = None
    """Where to go after the cycle."""
    gap: float | None = None
    """How far from optimal the plan may be, as a share, if a solver knows."""
    note: str = ""
    cost_s: float | None = None
    """The travel plus prices of all the `legs`, if a solver knows."""
    bound_s: float = 0.0
    """No plan for those jobs costs less. If it equals `cost_s`, the plan is shown as proven."""
    ask_again: bool = False
    """For a question that came `ahead`: `background` is improving the plan, so ask when the crane is free."""
    tour: Sequence[Leg] = ()
    """For several forks, the next command: each job's leg where it is picked, and again where it is dropped.

    It has up to three jobs a fork. Stores are picked in their conveyor's order. `Work.fill` builds one.
    """


@dataclass(slots=True)
class Idle:
    """A crane that has no work, and could stage a load."""

    aisle: Aisle
    at: Place
    level: str
    """`thrifty` or `full`."""
    free: Ints
    """The slots that can take a load now, in rising order. Never empty."""
    movable: Callable[[str], bool]
    """Whether the load of this id is in reach, is not requested, and has staging moves left."""


@dataclass(slots=True)
class Relocation:
    """A load, and a free slot that it fits and is better kept in."""

    load: str
    slot: int
    note: str = ""
    """Why, for `asrsd ctl history`."""
