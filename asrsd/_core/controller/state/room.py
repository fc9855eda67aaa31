"""One aisle's slots: which are free, and whether every load that was promised one can have one.

Slots with equal limits form a grade, and a load fits a set of grades, held as a bit set. Promises
can be kept when loads can be matched to free or emptying slots, which is a small flow problem.
"""

from collections import Counter
from collections.abc import Mapping, Sequence

import numpy as np

from asrsd._core.controller.state.records import Finding
from asrsd._core.model.limits import SlotLimits
from asrsd._core.model.request import Load
from asrsd._core.model.site import Aisle, Place, Slot, grading, of_grades


class Room:
    """A single-deep aisle. `lanes.LaneRoom` is the same for one with double-deep lanes."""

    deep = False

    def __init__(self, aisle: Aisle) -> None:
        self.aisle = aisle
        self.limits, grade = grading(aisle)
        self._grade: list[int] = grade.tolist()
        self._unlimited = self.limits == (SlotLimits(),)
        self.holder: dict[int, str] = {}
        """The pallet that is in each slot, or that the slot is reserved for."""
        self.emptying: set[int] = set()
        """Slots whose pallet is to leave."""
        self.blocked: dict[int, set[Finding]] = {}
        """Each blocked slot, with what was found there against the record."""
        self.obstructions: set[int] = set()
        """Front slots in which a crane found something that the record lacks."""
        self.free = bytearray(b"\1" * len(grade))
        """Slots that can take a load now."""
        self._free_count: list[int] = np.bincount(grade).tolist()
        self.roomy = min(self._free_count) > 1
        """A quick way to know that no load lacks a slot: every grade has some free."""
        self._supplies = bytearray(self.free)
        """Slots that can be promised, since they are free or will be."""
        self._supply = list(self._free_count)
        self._promised: Counter[int] = Counter()

    def settle(self, slot: int, news: list[tuple[str, int, bool]]) -> None:
        """Bring the counts up to date with a slot's holder and block."""
        is_open = slot not in self.blocked
        free = is_open and slot not in self.holder
        self._mark(slot, free, free or (is_open and slot in self.emptying), news)

    def _mark(self, slot: int, free: bool, supplies: bool, news: list[tuple[str, int, bool]]) -> None:
        if step := free - self.free[slot]:
            self.free[slot] = free
            self._free_count[self._grade[slot]] += step
            self.roomy = min(self._free_count) > 1
            news.append((self.aisle.name, slot, free))
        if step := supplies - self._supplies[slot]:
            self._supplies[slot] = supplies
            self._supply[self._grade[slot]] += step

    def in_front(self, slot: int) -> str | None:
        """The pallet that stands between the crane and a slot."""
        return None

    def is_obstructed(self, slot: int) -> bool:
        """Whether a crane found something unknown in front of a slot."""
        return False

    def is_sound_target(self, slot: int) -> bool:
        """Whether a slot that was reserved earlier can still be reached, and would wall no empty one in."""
        return True

    def grades_for(self, loads: Sequence[Load]) -> int:
        if self._unlimited:
            return 0 if loads[0].tags or (loads[1:] and any(load.tags for load in loads)) else 1
        return sum(1 << i for i, limits in enumerate(self.limits) if limits.objection(loads) is None)

    def grade_bit(self, slot: int) -> int:
        return 1 << self._grade[slot]

    def objection(self, slot: Slot, loads: Sequence[Load]) -> str | None:
        return self.limits[self._grade[slot.index]].objection(loads)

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

    def can_swap(self, home: int, slot: int) -> bool:
        """Whether a stored load can move to a free slot, at no cost to the loads that were promised one."""
        frees_home = home not in self.blocked and self.aisle.front_of[home] not in self.blocked
        return (frees_home and self._grade[home] == self._grade[slot]) or self.can_spare(slot)

    def is_free_for(self, slot: int, grades: int) -> bool:
        return 0 <= slot < len(self.free) and bool(self.free[slot] and self.grade_bit(slot) & grades)

    def spare_grades(self) -> int:
        """The grades that have more empty slots than are kept for clearing lanes."""
        return self.with_free(-1)

    def for_relocation(self, grades: int, origin: int) -> int:
        """The grades in which a load from `origin` may take a free slot: unpromised ones, if any."""
        free = self.with_free(grades)
        unpromised = sum(1 << i for i in range(len(self.limits)) if self.can_promise(1 << i))
        return free & (self.grade_bit(origin) | unpromised & self.spare_grades()) or free

    def last_resort(self, grades: int) -> Slot | None:
        """An empty slot that is not free, for a stored load that must go somewhere and fits no free one."""
        return None

    def usable(self, grades: int) -> int:
        """The grades in which a promised load may take a slot now, without breaking another promise."""
        if len(self._supply) == 1:
            return grades & 1 if self._free_count[0] else 0
        return sum(
            1 << i
            for i, count in enumerate(self._free_count)
            if count and grades >> i & 1 and self.can_promise(1 << i, instead_of=grades)
        )

    def with_free(self, grades: int) -> int:
        if len(self._supply) == 1:
            return grades & 1 if self._free_count[0] else 0
        return sum(1 << i for i, count in enumerate(self._free_count) if count) & grades

    def hopeless(self, grades: int) -> bool:
        """Whether no slot of these grades is free or emptying."""
        return not any(count > 0 and grades >> i & 1 for i, count in enumerate(self._supply))

    def closest(self, grades: int, to: Place) -> Slot | None:
        slots = of_grades(self.aisle, grades, np.frombuffer(self.free, dtype=np.bool_)).nonzero()[0]
        return self.aisle.slots[slots[self.aisle.travel_from(to, slots).argmin()]] if len(slots) else None


def _shortfall(promised: Mapping[int, int], supply: Sequence[int]) -> int:
    """How many of the promised loads cannot have a slot. The graph is too small for networkx to pay."""
    spare = [max(count, 0) for count in supply]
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
