"""Slots with equal limits form a grade, and a load fits a set of grades, held as a bit set.

Promises of room can be kept when the loads can be matched to slots, which is a small flow problem. On bit
sets it takes microseconds, where networkx would take milliseconds.
"""

from bisect import bisect_left
from collections.abc import Iterator, Mapping, Sequence

from asrsd._core.model.limits import SlotLimits
from asrsd._core.model.request import Load


class Grader:
    """Finds the grades that take a pallet, without asking each."""

    def __init__(self, grades: Sequence[SlotLimits]) -> None:
        self._heights = _steps([limits.max_height_m for limits in grades])
        self._weights = _steps([limits.max_weight_kg for limits in grades])
        self._tagged: dict[str, int] = {}
        for i, limits in enumerate(grades):
            for tag in limits.tags:
                self._tagged[tag] = self._tagged.get(tag, 0) | 1 << i
        self._for_untagged = sum(1 << i for i, limits in enumerate(grades) if not limits.exclusive)

    def grades_for(self, loads: Sequence[Load]) -> int:
        (heights_m, tall), (weights_kg, heavy) = self._heights, self._weights
        grades = tall[bisect_left(heights_m, max([load.height_m or 0.0 for load in loads]))]
        grades &= heavy[bisect_left(weights_kg, sum([load.weight_kg or 0.0 for load in loads]))]
        for load in loads:
            grades &= -1 if load.tags else self._for_untagged
            for tag in load.tags:
                grades &= self._tagged.get(tag, 0)
        return grades


def _steps(limits: list[float]) -> tuple[list[float], list[int]]:
    """The distinct limits, rising, and for each the grades whose limit is at least that."""
    at_limit: dict[float, int] = {}
    for i, limit in enumerate(limits):
        at_limit[limit] = at_limit.get(limit, 0) | 1 << i
    steps, at_least = sorted(at_limit), [0]
    for limit in reversed(steps):
        at_least.append(at_least[-1] | at_limit[limit])
    return steps, at_least[::-1]


def members(grades: int) -> Iterator[int]:
    while grades:
        yield (grades & -grades).bit_length() - 1
        grades &= grades - 1


def with_room(promised: Mapping[int, int], supply: Sequence[int], supplied: int) -> int:
    """The grades that could take one more load, if the promised ones were moved about to make way.

    `promised` counts the loads of each kind, which is the bit set of their grades. `supplied` has the
    grades whose `supply` of slots is above 0.
    """
    used: dict[int, int] = {}
    given: dict[int, dict[int, int]] = {}  # Each grade's slots, by the kind of load.
    spare = supplied

    def give(kind: int, count: int) -> int:
        """Find slots for up to `count` loads, along the shortest chain of loads that make way."""
        nonlocal spare
        came_from: dict[int, tuple[int, int] | None] = {kind: None}
        todo, seen = [kind], 0
        for seeker in todo:
            if seeker & spare:
                break
            for grade in members(seeker & supplied & ~seen):
                for rival, held in given[grade].items():
                    if held and rival not in came_from:
                        came_from[rival] = seeker, grade
                        todo.append(rival)
            seen |= seeker
        else:
            return 0
        last = next(members(seeker & spare))
        count, moves = min(count, supply[last] - used.get(last, 0)), [(seeker, last, 1)]
        while step := came_from[seeker]:
            count = min(count, given[step[1]][seeker])
            moves += [(seeker, step[1], -1), (*step, 1)]
            seeker = step[0]
        for mover, grade, sign in moves:
            slots = given.setdefault(grade, {})
            slots[mover] = slots.get(mover, 0) + sign * count
        used[last] = used.get(last, 0) + count
        spare &= ~((used[last] == supply[last]) << last)
        return count

    for kind, count in promised.items():
        left = count
        while left > 0 and (got := give(kind, left)):
            left -= got
    while True:
        full = members(supplied & ~spare)
        more = sum(1 << i for i in full if any(held and kind & spare for kind, held in given[i].items()))
        if not more:
            return spare
        spare |= more
