"""Where a crane stands for each fork, which of its moves can run at once, and which fork takes which load."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import islice, permutations
from typing import NamedTuple

import numpy as np

from asrsd._core.model.advice import Job
from asrsd._core.model.crane import Step
from asrsd._core.model.site import ABREAST_M, Aisle, Bools, Place, Site, Slot, Station

MAX_FORKS = 4
JOBS_A_FORK = 3
"""A tour has at most so many, so that no command keeps its crane for long."""


class Stop(NamedTuple):
    """A pick or a drop. A tour has two for each of its jobs."""

    job: Job
    place: Slot | Station
    fork: int
    picks: bool


Visit = tuple[Job, int | None]
"""A retrieval, or a store with its slot."""


def pick_and_drop(aisle: Aisle, job: Job, slot: int | None, fork: int) -> tuple[Stop, Stop]:
    if slot is None:
        return Stop(job, aisle.slots[job.slot or 0], fork, True), Stop(job, job.station, fork, False)
    return Stop(job, job.station, fork, True), Stop(job, aisle.slots[slot], fork, False)


def reaching(aisle: Aisle, forks: Sequence[int], *slots: int) -> Sequence[int]:
    """Those of the forks that reach all these slots."""
    if not aisle.crane.fork_columns:
        return forks
    return [fork for fork in forks if all(aisle.reach.item(fork - 1, slot) for slot in slots)]


def reached_by(aisle: Aisle, forks: Sequence[int]) -> Bools:
    """The slots that one of these forks reaches."""
    return np.asarray(aisle.reach[[fork - 1 for fork in forks]].any(axis=0))


def timed(site: Site, at: Place, fork: int, steps: Iterable[Step]) -> Iterator[tuple[Step, float, float]]:
    """Each step, with the travel and the fork time that it adds, from where `fork` faces `at`."""
    for step in steps:
        if step.together:
            yield step, 0.0, 0.0
            continue
        to = site.place(step.at)
        fork_s = 0.0 if step.do == "move" else site.aisles[to.aisle].fork_s(to)
        yield step, site.travel_s(at, to, fork, step.fork), fork_s
        at, fork = to, step.fork


def together(aisle: Aisle, stops: Sequence[Stop]) -> Iterator[bool]:
    """For each stop, whether it can run at the same time as the one before."""
    run: list[Stop] = []
    for stop in stops:
        joins = bool(run) and _joins(aisle, run, stop)
        run = [*run, stop] if joins else [stop]
        yield joins


def _joins(aisle: Aisle, run: list[Stop], stop: Stop) -> bool:
    first, place = run[0], stop.place
    if isinstance(place, Station):
        forks = (*(each.fork for each in run), stop.fork)
        return first.place == place and first.picks == stop.picks and forks == place.forks[: len(forks)]
    for other in run:
        at = other.place
        if other.fork == stop.fork or isinstance(at, Station) or at.level != place.level:
            return False
        if (at.column, at.side) == (place.column, place.side):
            return False
    along_m = aisle.position_m(place)[0] - aisle.position_m(first.place)[0]
    return abs(along_m - (stop.fork - first.fork) * aisle.crane.fork_spacing_m) < ABREAST_M


def tour_s(aisle: Aisle, at: Place, fork: int, stops: Sequence[Stop]) -> float:
    total_s = 0.0
    for stop, joins in zip(stops, together(aisle, stops), strict=True):
        if not joins:
            total_s += aisle.fork_travel_s(at, fork, stop.place, stop.fork) + aisle.fork_s(stop.place)
            at, fork = stop.place, stop.fork
    return total_s


def pack(
    aisle: Aisle,
    at: Place,
    at_fork: int,
    forks: Sequence[int],
    stores: Sequence[Job],
    visits: Sequence[Visit],
) -> list[Stop]:
    """The tour that picks up `stores`, makes the visits in order, and delivers. Empty if the forks cannot."""
    fetches = [job.id for job, slot in visits if slot is None]

    def tour(fork_of: dict[str, int]) -> list[Stop]:
        pairs = {
            job.id: pick_and_drop(aisle, job, slot, fork_of[job.id])
            for job, slot in visits
            if job.id in fork_of
        }
        stops = [pairs[job.id][0] for job in stores]
        stops += [pairs[job.id][slot is not None] for job, slot in visits if job.id in pairs]
        outputs = [pairs[name][1] for name in fetches if name in pairs]
        stations = [stop.place for stop in outputs]
        return stops + sorted(outputs, key=lambda stop: stations.index(stop.place))

    def quickest(names: list[str], given: dict[str, int]) -> list[tuple[dict[str, int], list[Stop]]]:
        choices = [given | dict(zip(names, each, strict=True)) for each in permutations(forks, len(names))]
        tours = [(choice, stops) for choice in choices if _forks_can(aisle, stops := tour(choice))]
        return sorted(tours, key=lambda each: tour_s(aisle, at, at_fork, each[1])) if tours[1:] else tours

    # Only the two best ways to take the stores are completed, since four forks have 576 assignments.
    storing = quickest([job.id for job in stores], {})
    best = list(islice((stops for given, _ in storing for _, stops in quickest(fetches, given)[:1]), 2))
    return (
        min(best, key=lambda stops: tour_s(aisle, at, at_fork, stops)) if best[1:] else next(iter(best), [])
    )


def _forks_can(aisle: Aisle, stops: Sequence[Stop]) -> bool:
    loaded = 0
    for _, place, fork, picks in stops:
        if loaded >> fork & 1 == picks or (
            isinstance(place, Slot) and not reaching(aisle, [fork], place.index)
        ):
            return False
        loaded ^= 1 << fork
    return True
