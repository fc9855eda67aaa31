"""What a policy is asked, and what it answers. An `int` slot is an index into the aisle's arrays."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from asrsd._core.model.advice import Job, JobKind
from asrsd._core.model.request import Load
from asrsd._core.model.site import Aisle, Floats, Ints, Place, Station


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


@dataclass(slots=True)
class Leg:
    job: Job
    slot: int | None = None
    """For a store. None takes the first slot offered."""


@dataclass(slots=True)
class Plan:
    """Jobs in order. asrsd sends as many as make one cycle, then asks again.

    A cycle is a store, a retrieval, or a store and then a retrieval.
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
