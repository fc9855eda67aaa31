"""One aisle's slots: which are free, and whether every load that was promised one can have one."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

import numpy as np

from asrsd._core.controller.state.grades import Grader, with_room
from asrsd._core.controller.state.records import Finding
from asrsd._core.model.limits import SlotLimits
from asrsd._core.model.request import Load
from asrsd._core.model.site import Aisle, Bools, Place, Slot, grading, of_grades

FreeNews = list[tuple[str, int, bool]]


class Marks:
    """A mark on each slot, counted by grade."""

    def __init__(self, grade: list[int], counts: list[int]) -> None:
        self._grade, self.counts = grade, list(counts)
        self.slots = bytearray(b"\1" * len(grade))
        self.grades = sum(1 << i for i, count in enumerate(counts) if count > 0)
        """Those whose count is above 0."""
        self.scarce = sum(count < 2 for count in counts)

    def flip(self, slot: int) -> None:
        grade, marked = self._grade[slot], self.slots[slot]
        self.slots[slot] = not marked
        count = self.counts[grade] = self.counts[grade] + (-1 if marked else 1)
        lower = count if marked else count - 1
        if lower == 0:
            self.grades ^= 1 << grade
        elif lower == 1:
            self.scarce += 1 if marked else -1


class Room:
    """A single-deep aisle. `lanes.LaneRoom` is the same for one with double-deep lanes."""

    deep = False

    def __init__(self, aisle: Aisle, stored: dict[int, str]) -> None:
        self.aisle = aisle
        self.limits, grade = grading(aisle)
        self._grade: list[int] = grade.tolist()
        self._grader = None if self.limits == (SlotLimits(),) else Grader(self.limits)
        self.stored = stored
        self.reserved: dict[int, str] = {}
        self.emptying: dict[int, str] = {}
        self.wanted: dict[int, str] = {}
        """By slot: the pallet that is in it, that it is kept for, that will leave it, that may go next."""
        self.blocked: dict[int, set[Finding]] = {}
        """Each blocked slot, with what was found there against the record."""
        self.obstructions: set[int] = set()
        """Front slots in which a crane found something that the record lacks."""
        self._counts: list[int] = np.bincount(grade).tolist()
        self._free = Marks(self._grade, self._counts)
        self.free = self._free.slots
        """Slots that can take a load now."""
        self.roomy = not self._free.scarce
        """A quick way to know that no load lacks a slot: every grade has some free."""
        self._supply = Marks(self._grade, self._counts)
        """Slots that can be promised, since they are free or will be."""
        self._promised: dict[int, int] = {}
        self._cache: dict[int | None, int] = {}

    def holder(self, slot: int) -> str | None:
        """The pallet that a slot is kept for, or else the one that is in it."""
        return self.reserved.get(slot) or self.stored.get(slot)

    def settle(self, slot: int, news: FreeNews) -> None:
        """Bring the counts up to date with a slot's holder and block."""
        holder, is_open = self.reserved.get(slot) or self.stored.get(slot), slot not in self.blocked
        free = is_open and holder is None
        self._mark(slot, free, free or (is_open and holder == self.emptying.get(slot)), news)

    def _mark(self, slot: int, free: bool, supplies: bool, news: FreeNews) -> None:
        if free != self.free[slot]:
            self._free.flip(slot)
            self.roomy = not self._free.scarce
            news.append((self.aisle.name, slot, free))
        if supplies != self._supply.slots[slot]:
            self._supply.flip(slot)
            self._cache.clear()

    def in_front(self, slot: int) -> str | None:
        """The pallet that stands between the crane and a slot."""
        return None

    def is_obstructed(self, slot: int) -> bool:
        """Whether a crane found something unknown in front of a slot."""
        return False

    def is_sound_target(self, slot: int) -> bool:
        """Whether a slot that was reserved earlier can still be reached, and would wall no empty one in."""
        return slot not in self.stored

    def grades_for(self, loads: Sequence[Load]) -> int:
        if self._grader:
            return self._grader.grades_for(loads)
        return 0 if loads[0].tags or (loads[1:] and any(load.tags for load in loads)) else 1

    def grade_bit(self, slot: int) -> int:
        return 1 << self._grade[slot]

    def objection(self, slot: Slot, loads: Sequence[Load]) -> str | None:
        fits = self.grades_for(loads) >> self._grade[slot.index] & 1
        return None if fits else self.limits[self._grade[slot.index]].objection(loads)

    @property
    def promised(self) -> int:
        return sum(self._promised.values())

    def promise(self, grades: int, count: int) -> None:
        if left := self._promised.pop(grades, 0) + count:
            self._promised[grades] = left
        self._cache.clear()

    def _with_room(self, without: int | None = None) -> int:
        """The grades in which one more load can be promised a slot, leaving out one promise of this kind."""
        if without not in self._cache:
            promised = (
                self._promised | {without: self._promised.get(without, 0) - 1} if without else self._promised
            )
            self._cache[without] = with_room(promised, self._supply.counts, self._supply.grades)
        return self._cache[without]

    def can_promise(self, grades: int, instead_of: int | None = None) -> bool:
        """Whether one more load, or a changed one, can be promised a slot at no cost to the others."""
        if len(self._counts) == 1:
            return bool(grades) and (
                instead_of is not None or self._supply.counts[0] > self._promised.get(1, 0)
            )
        room = self._with_room(instead_of)
        return bool(grades & room) or (instead_of is not None and not instead_of & room)

    def admits(self, load: Load) -> bool:
        """Whether a new load can be promised a slot."""
        if self._grader is None:
            return not load.tags and self._supply.counts[0] > self._promised.get(1, 0)
        return self.can_promise(self._grader.grades_for([load]))

    def can_spare(self, slot: int) -> bool:
        """Whether a free slot can go to a load that was promised none."""
        return self.can_promise(self.grade_bit(slot))

    def can_swap(self, home: int, slot: int) -> bool:
        """Whether a stored load can move to a free slot, at no cost to the loads that were promised one."""
        frees_home = home not in self.blocked and self.aisle.front_of[home] not in self.blocked
        return (frees_home and self._grade[home] == self._grade[slot]) or self.can_spare(slot)

    def is_free_for(self, slot: int, grades: int) -> bool:
        return 0 <= slot < len(self.free) and bool(self.free[slot] and grades >> self._grade[slot] & 1)

    def spare_grades(self) -> int:
        """The grades that have more empty slots than are kept for clearing lanes."""
        return self._free.grades

    def for_relocation(self, grades: int, origin: int) -> int:
        """The grades in which a load from `origin` may take a free slot: unpromised ones, if any."""
        free = self.with_free(grades)
        return free & (self.grade_bit(origin) | self._with_room() & self.spare_grades()) or free

    def last_resort(self, grades: int, within: Bools | None = None) -> Slot | None:
        """An empty slot that is not free, for a stored load that must go somewhere and fits no free one."""
        return None

    def usable(self, grades: int) -> int:
        """The grades in which a promised load may take a slot now, without breaking another promise."""
        free = self._free.grades & grades
        if len(self._counts) == 1 or not free:
            return free
        return free & (room if grades & (room := self._with_room(grades)) else -1)

    def with_free(self, grades: int) -> int:
        return self._free.grades & grades

    def hopeless(self, grades: int) -> bool:
        """Whether no slot of these grades is free or emptying."""
        return not self._supply.grades & grades

    def closest(self, grades: int, to: Place, within: Bools | None = None) -> Slot | None:
        free = np.frombuffer(self.free, dtype=np.bool_)
        slots = of_grades(self.aisle, grades, free if within is None else free & within).nonzero()[0]
        return self.aisle.slots[slots[self.aisle.travel_from(to, slots).argmin()]] if len(slots) else None

    def may_fill(self, slot: int, grades: int) -> bool:
        """Whether a promised load may take a slot that is being emptied, without breaking another promise."""
        usable = self.grade_bit(slot) & grades & self._supply.grades if slot not in self.reserved else 0
        return bool(usable and (len(self._counts) == 1 or usable & self._with_room(grades)))

    @contextmanager
    def trying(self) -> Iterator[Callable[[int, str, int], None]]:
        """Gives a way to keep a slot for a pallet in place of its promise, which is undone at the end."""
        taken: list[tuple[int, int]] = []

        def take(slot: int, pallet: str, promise: int) -> None:
            taken.append((slot, promise))
            self.reserved[slot] = pallet
            self.promise(promise, -1)
            self.settle(slot, [])

        try:
            yield take
        finally:
            for slot, promise in taken:
                del self.reserved[slot]
                self.promise(promise, 1)
                self.settle(slot, [])
