"""One aisle's waiting work, kept in order."""

from bisect import bisect_left
from collections.abc import Iterator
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


class Jobs:
    def __init__(self, aisle: Aisle) -> None:
        self.conveyors: dict[str, Ordered[Job]] = {station.name: Ordered() for station in aisle.inputs}
        self.retrievals: Ordered[Job] = Ordered()
        self.moves: Ordered[Job] = Ordered()
        self.later: Ordered[Job] = Ordered()
        """Retrievals whose turn in their group has not come."""
        self.count = 0
        self.pressing = 0
        """How many have a priority or a deadline. With none, no queue needs to be searched."""

    def add(self, queue: Ordered[Job], key: Key, job: Job) -> None:
        queue.add(key, job)
        self.count += 1
        self.pressing += job.priority != 0 or job.deadline is not None

    def remove(self, queue: Ordered[Job], key: Key, job: Job) -> None:
        queue.remove(key)
        self.count -= 1
        self.pressing -= job.priority != 0 or job.deadline is not None


@dataclass(slots=True)
class Shortlist:
    """What a crane may do next."""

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

    def __bool__(self) -> bool:
        return bool(self.stores or self.retrievals or self.move or self.alone)
