"""One aisle's waiting work, kept in order."""

from bisect import bisect_left
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Generic, TypeVar

from asrsd._core.model.advice import Job, JobKind
from asrsd._core.model.site import Aisle

Key = tuple[float, float, int, str]
T = TypeVar("T")


class Ordered(Generic[T]):
    """Values sorted by a unique key."""

    def __init__(self) -> None:
        self.keys: list[Key] = []
        self.values: list[T] = []

    def __iter__(self) -> Iterator[T]:
        return iter(self.values)

    def __len__(self) -> int:
        return len(self.values)

    def add(self, key: Key, value: T) -> None:
        index = bisect_left(self.keys, key)
        self.keys.insert(index, key)
        self.values.insert(index, value)

    def remove(self, key: Key) -> None:
        index = bisect_left(self.keys, key)
        del self.keys[index], self.values[index]


class JobQueue(Ordered[Job]):
    """Jobs in their order of access, with the few that are pressing also in their order of urgency."""

    def __init__(self) -> None:
        super().__init__()
        self.ranked: Ordered[Job] = Ordered()
        """Those with a priority, highest first."""
        self.timed: Ordered[Job] = Ordered()
        """Those with a deadline, earliest first."""

    def by_priority(self) -> Iterator[Job]:
        ranked = self.ranked.values
        below = bisect_left(self.ranked.keys, (0, 0, 0, ""))
        yield from map(ranked.__getitem__, range(below))
        if len(ranked) < len(self.values):
            yield from (job for job in self.values if not job.priority)
        yield from map(ranked.__getitem__, range(below, len(ranked)))


class Jobs:
    def __init__(self, aisle: Aisle) -> None:
        self.conveyors = {station.name: JobQueue() for station in aisle.inputs}
        self.retrievals, self.moves = JobQueue(), JobQueue()
        self.later = JobQueue()
        """Retrievals whose turn in their group has not come."""
        self.count = 0
        self.pressing = 0
        """How many priorities and deadlines there are. With none, the oldest job is the most urgent."""
        self.deadlines: Ordered[float] = Ordered()

    def add(self, queue: JobQueue, key: Key, job: Job) -> None:
        queue.add(key, job)
        self.count += 1
        if job.priority:
            queue.ranked.add((-job.priority, 0, job.seq, job.id), job)
            self.pressing += 1
        if job.deadline is not None:
            queue.timed.add((job.deadline, 0, job.seq, job.id), job)
            self.deadlines.add((job.deadline, 0, job.seq, job.id), job.deadline)
            self.pressing += 1

    def remove(self, queue: JobQueue, key: Key, job: Job) -> None:
        queue.remove(key)
        self.count -= 1
        if job.priority:
            queue.ranked.remove((-job.priority, 0, job.seq, job.id))
            self.pressing -= 1
        if job.deadline is not None:
            queue.timed.remove((job.deadline, 0, job.seq, job.id))
            self.deadlines.remove((job.deadline, 0, job.seq, job.id))
            self.pressing -= 1


@dataclass(slots=True)
class Shortlist:
    """What a crane may do next in one aisle."""

    aisle: str
    forks: Sequence[int]
    stores: list[Job]
    retrievals: list[Job]
    grades: dict[str, int]
    """For each of `stores`, the slot grades that it may use."""
    must: JobKind | None = None
    move: Job | None = None
    """A move whose turn has come. It goes alone, and no policy is asked."""
    alone: Job | None = None
    """A conveyor's first pallet that cannot be shelved: a stray, one with no slot, or one in doubt."""
    oldest: str | None = None
    reason: str | None = None
    lead: Job | None = None
    urgency: tuple[bool, int, bool] = (False, 0, False)
    """The most urgent job, and whether it is starved, its priority, and whether its deadline is at risk."""
    next_up: Sequence[list[Job]] = ()
    """The retrievals that follow `retrievals` in urgency, tier by tier, if those leave forks spare."""
    slotless: Sequence[Job] = ()
    """First stores that wait for a retrieval to make room."""

    def __bool__(self) -> bool:
        return bool(self.stores or self.retrievals or self.move or self.alone)
