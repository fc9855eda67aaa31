"""One aisle's slots: which are free, and whether every load that was promised one can have one.

Slots with equal limits form a grade, and a load fits a set of grades, held as a bit set. Promises
can be kept when loads can be matched to free or emptying slots, which is a small flow problem.
"""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from asrsd._core.model.limits import SlotLimits
from asrsd._core.model.request import Load
from asrsd._core.model.site import Aisle, Place, Slot, grading, of_grades


class Room:
    def __init__(self, aisle: Aisle) -> None:
        self.aisle = aisle
        self.limits, grade = grading(aisle)
        self._grade: list[int] = grade.tolist()
        self._unlimited = self.limits == (SlotLimits(),)
        self.free = bytearray(b"\1" * len(grade))
        self.holder: dict[int, str] = {}
        """The pallet that is in each slot, or that the slot is reserved for."""
        self._free_count: list[int] = np.bincount(grade).tolist()
        self._supply = list(self._free_count)
        self._promised: Counter[int] = Counter()

    def grades_for(self, loads: Sequence[Load]) -> int:
        if self._unlimited:
            return 0 if loads[0].tags or (loads[1:] and any(load.tags for load in loads)) else 1
        return sum(1 << i for i, limits in enumerate(self.limits) if limits.objection(loads) is None)

    def grade_bit(self, slot: int) -> int:
        return 1 << self._grade[slot]

    def objection(self, slot: Slot, loads: Sequence[Load]) -> str | None:
        return self.limits[self._grade[slot.index]].objection(loads)

    def set_free(self, slot: int, free: bool) -> None:
        step = free - self.free[slot]
        self.free[slot] = free
        self._free_count[self._grade[slot]] += step
        self._supply[self._grade[slot]] += step

    def count_emptying(self, slot: int, count: int) -> None:
        self._supply[self._grade[slot]] += count

    def promise(self, grades: int, count: int) -> None:
        self._promised[grades] += count

    def can_promise(self, grades: int, instead_of: int | None = None) -> bool:
        """Whether one more load, or a changed one, can be promised a slot at no cost to the others."""
        if len(self._supply) == 1:
            return bool(grades) and (instead_of is not None or self._supply[0] > self._promised[1])
        promised = self._promised.copy()
        promised[grades] += 1
        if instead_of is not None:
            promised[instead_of] -= 1
        short = _shortfall(promised, self._supply)
        return not short or short <= _shortfall(self._promised, self._supply)

    def admits(self, load: Load) -> bool:
        """Whether a new load can be promised a slot."""
        if self._unlimited:
            return not load.tags and self._supply[0] > self._promised[1]
        return self.can_promise(self.grades_for([load]))

    def can_spare(self, slot: int) -> bool:
        """Whether a free slot can go to a load that was promised none."""
        return self.can_promise(self.grade_bit(slot))

    def usable(self, grades: int) -> int:
        """The grades in which a promised load may take a slot now, without breaking another promise."""
        if len(self._supply) == 1:
            return self.with_free(grades)
        return sum(
            1 << i
            for i, count in enumerate(self._free_count)
            if count and grades >> i & 1 and self.can_promise(1 << i, instead_of=grades)
        )

    def with_free(self, grades: int) -> int:
        if len(self._supply) == 1:
            return grades if self._free_count[0] else 0
        return sum(1 << i for i, count in enumerate(self._free_count) if count) & grades

    def hopeless(self, grades: int) -> bool:
        """Whether no slot of these grades is free or emptying."""
        return not any(count and grades >> i & 1 for i, count in enumerate(self._supply))

    def closest(self, grades: int, to: Place) -> Slot | None:
        slots = of_grades(self.aisle, grades, np.frombuffer(self.free, dtype=np.bool_)).nonzero()[0]
        return self.aisle.slots[slots[self.aisle.travel_from(to, slots).argmin()]] if len(slots) else None


def _shortfall(promised: Mapping[int, int], supply: Sequence[int]) -> int:
    """How many of the promised loads cannot have a slot. The graph is too small for networkx to pay."""
    spare = list(supply)
    given: list[dict[int, int]] = [{} for _ in supply]  # Each grade's slots, by the kind of load.

    def give(grades: int, count: int, seen: set[int]) -> int:
        """Find slots for up to `count` loads, along one augmenting path."""
        usable = [i for i in range(len(spare)) if grades >> i & 1 and i not in seen]
        seen.update(usable)
        for i in sorted(usable, key=lambda i: not spare[i]):
            got = min(count, spare[i])
            spare[i] -= got
            for rival, held in given[i].items() if not got else ():
                if held and (got := give(rival, min(count, held), seen)):
                    given[i][rival] -= got
                    break
            if got:
                given[i][grades] = given[i].get(grades, 0) + got
                return got
        return 0

    short = 0
    for grades, count in promised.items():
        left = count
        while left > 0 and (got := give(grades, left, set())):
            left -= got
        short += left
    return short
