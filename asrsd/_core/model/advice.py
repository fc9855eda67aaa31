"""The plain data that passes between the controller and the policies: news, questions and answers."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Literal

from asrsd._core.model.request import Load
from asrsd._core.model.site import Place, Station

JobKind = Literal["store", "retrieve"]
Purpose = Literal["cycle", "relocation", "staging"]

CYCLES: tuple[tuple[JobKind, ...], ...] = (("store", "retrieve"), ("store",), ("retrieve",))
"""The jobs that can share one trip of one fork."""


def first_cycle(kinds: Sequence[JobKind]) -> int:
    """How many of these jobs, from the first on, make one cycle."""
    count = len(kinds)
    while count and tuple(kinds[:count]) not in CYCLES:
        count -= 1
    return count


class ChangeKind(StrEnum):
    ANNOUNCED = "announced"
    """The load is to come."""
    ACCEPTED = "accepted"
    """Its store was accepted, and it has an aisle."""
    STORED = "stored"
    """Its store is complete."""
    MOVED = "moved"
    """It has another slot or aisle, or was found by an operator."""
    REQUESTED = "requested"
    """A retrieval has reserved it."""
    RELEASED = "released"
    """That retrieval was cancelled."""
    RETRIEVED = "retrieved"
    """It has left on request."""
    REMOVED = "removed"
    """It was cancelled, turned away or lost, or its announcement lapsed. This says nothing of demand."""
    AMENDED = "amended"
    """What is known of it has changed, such as its `due`. It is where it was."""


@dataclass(frozen=True)
class Change:
    """Something that happened to a load."""

    kind: ChangeKind
    time: float
    load: Load
    aisle: str | None = None
    slot: int | None = None
    station: Station | None = None
    """Where it comes in (accepted) or goes out (requested, retrieved)."""


@dataclass(slots=True)
class News:
    """What the policies have not yet heard."""

    changes: list[Change] = field(default_factory=list)
    free: list[tuple[str, int, bool]] = field(default_factory=list)
    """Aisle, slot, and whether it is free now."""


@dataclass(slots=True)
class Snapshot:
    """Where a policy starts from."""

    now: float
    free: dict[str, bytes]
    loads: list[tuple[Load, str, int | None, bool]]
    """Each load with its aisle, its slot, and whether a retrieval has reserved it."""
    announced: list[Load]
    staging: str = "off"
    cranes_at: dict[str, str] = field(default_factory=dict)
    """The aisle that each crane is in."""


@dataclass(frozen=True)
class Job:
    """A pallet that waits for the crane."""

    id: str
    """The pallet. Without mixed loading, this is the load's id."""
    kind: JobKind
    load: Load
    station: Station
    """Where a store is picked up, or a retrieval is dropped."""
    slot: int | None
    """Where a retrieval is. A store has one only if it must go back there."""
    seq: int
    """Lower was accepted earlier."""
    accepted_at: float
    priority: int = 0
    deadline: float | None = None


@dataclass(frozen=True)
class Partner:
    """A part-filled pallet that has room for a load."""

    pallet: str
    loads: tuple[Load, ...]
    """Those on it, and those promised to it."""
    aisle: str
    slot: int | None


@dataclass(slots=True)
class EntryQuestion:
    """Where should this load come in? `stations` have room for it on a pallet of its own."""

    now: float
    load: Load
    stations: list[Station]
    partners: list[Partner]


@dataclass(slots=True)
class EntryAnswer:
    policy: str
    station: str | None = None
    partner: str | None = None


@dataclass(slots=True)
class CycleQuestion:
    """What should this crane do next? Any job in it is legal, as long as the cycle has one of kind `must`."""

    number: int
    now: float
    crane: str
    at: Place
    conveyors: list[list[tuple[Job, int]]]
    """For each input station, its first stores, each with the bit set of slot grades it may use."""
    retrievals: list[Job]
    must: JobKind | None
    early: bool
    """The crane is still busy, so there is more time to answer."""
    purpose: Purpose = "cycle"
    """Only a `cycle` is routed. A `relocation` has one job to price, which leaves the slot `origin`."""
    origin: int | None = None
    fixed: frozenset[str] = frozenset()
    """For `staging`: loads that may not be moved, besides those that are requested or out of reach."""
    forks: Sequence[int] = (1,)
    """Those that may be used."""
    at_fork: int = 1
    """The fork that faces `at`."""
    refills: Sequence[int] = ()
    """The slots of those `retrievals` that a store may take in the same tour."""


@dataclass(slots=True)
class BatchPlan:
    """The plan of which a cycle is the start."""

    jobs: int
    cost_s: float
    bound_s: float

    @property
    def proven(self) -> bool:
        return self.bound_s >= self.cost_s


@dataclass(slots=True)
class CycleAnswer:
    """The policies' advice for one cycle. What is absent, the controller's fallback decides."""

    crane: str
    number: int
    storage: str | None = None
    routing: str | None = None
    """Name and version of the policies that answered."""
    jobs: tuple[tuple[str, int | None], ...] = ()
    """Pallets in order, each store with its slot. For staging, a load and the slot to move it to."""
    end: str | None = None
    offers: dict[str, list[tuple[int, float]]] = field(default_factory=dict)
    """The best few slots and their prices, for each store that could go next."""
    gap: float | None = None
    notes: dict[str, str] = field(default_factory=dict)
    """The policies' own words: `routing`, and `storage PALLET`."""
    batch: BatchPlan | None = None
    ask_again: bool = False
    """The routing policy expects to do better by the time that the crane is free."""
    busy: bool = False
    """The policies are short of time, so it would not pay to ask them again."""
    tour: tuple[tuple[str, int], ...] = ()
    """Each pallet of `jobs` and its fork, at its pick and again at its drop. Empty for one fork's cycle."""
