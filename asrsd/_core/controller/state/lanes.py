"""The slots of an aisle with double-deep lanes.

Three rules keep every load within reach. A lane is filled from the back. No load is put in front
of one that is about to be fetched. And one slot of each grade is never promised, so that the load
in front of any other always has somewhere to go.
"""

from asrsd._core.controller.state.room import FreeNews, Marks, Room
from asrsd._core.model.site import Aisle, Bools, Slot


class LaneRoom(Room):
    deep = True

    def __init__(self, aisle: Aisle, stored: dict[int, str]) -> None:
        super().__init__(aisle, stored)
        self.front_of: list[int] = aisle.front_of.tolist()
        self.back_of: list[int] = aisle.back_of.tolist()
        fronts = [slot for slot, back in enumerate(self.back_of) if back >= 0]
        kept = {self._grade[slot] for slot in fronts}
        counts = [count - (grade in kept) for grade, count in enumerate(self._counts)]
        self._supply = Marks(self._grade, counts)
        self._spare = Marks(self._grade, counts)
        """Empty slots that a load could reach now, if the lane's back slot were filled first."""
        for slot in fronts:
            self.settle(slot, [])

    def settle(self, slot: int, news: FreeNews) -> None:
        front = slot if self.front_of[slot] < 0 else self.front_of[slot]
        back = self.back_of[front]
        front_empty, front_soon = self._emptiness(front)
        if back < 0:
            self._mark_lane(front, front_empty, front_soon, front_empty, news)
            return
        unknown = "occupied" in self.blocked.get(front, ()) and front not in self.stored
        (self.obstructions.add if unknown else self.obstructions.discard)(front)
        back_empty, back_soon = self._emptiness(back)
        reach = front_soon or (back in self.emptying and front not in self.blocked)
        both_empty = back_empty and front_empty
        self._mark_lane(back, both_empty, back_soon and reach, both_empty, news)
        # A back slot that surprised a crane waits for someone to look, and so does its front.
        unsure = not self.holder(back) and bool(self.blocked.get(back))
        stays = back not in self.wanted if back in self.stored else back in self.blocked and not unsure
        # With other limits than its back slot, a front slot is of no use until that one is filled.
        alike = self._grade[front] == self._grade[back]
        supplies = front_soon and (alike if back_soon else not unsure)
        spare = front_empty and (alike if back_empty else not unsure)
        self._mark_lane(front, front_empty and stays, supplies, spare, news)

    def _emptiness(self, slot: int) -> tuple[bool, bool]:
        """Whether a slot is empty and unblocked now, and whether it is or will be."""
        if slot in self.blocked:
            return False, False
        holder = self.reserved.get(slot) or self.stored.get(slot)
        return holder is None, holder == self.emptying.get(slot) or holder is None

    def _mark_lane(self, slot: int, free: bool, supplies: bool, spare: bool, news: FreeNews) -> None:
        self._mark(slot, free, supplies, news)
        if spare != self._spare.slots[slot]:
            self._spare.flip(slot)

    def in_front(self, slot: int) -> str | None:
        return self.stored.get(self.front_of[slot])

    def is_obstructed(self, slot: int) -> bool:
        return self.front_of[slot] in self.obstructions

    def is_sound_target(self, slot: int) -> bool:
        back = self.back_of[slot]
        walls_in = back >= 0 and back not in self.stored and back not in self.blocked
        return not (walls_in or slot in self.stored or self.in_front(slot) or self.is_obstructed(slot))

    def spare_grades(self) -> int:
        return self._spare.grades

    def usable(self, grades: int) -> int:
        return super().usable(grades) & self.spare_grades()

    def can_spare(self, slot: int) -> bool:
        return bool(self._spare.grades & self.grade_bit(slot)) and super().can_spare(slot)

    def last_resort(self, grades: int, within: Bools | None = None) -> Slot | None:
        """A slot in front of a load that is about to be fetched, or else in front of an empty slot.

        That empty slot has other limits, or is waiting to be looked at.
        """
        fronts = [
            (back not in self.stored, front)
            for front, back in enumerate(self.back_of)
            if back >= 0 and self._emptiness(front)[0] and self.grade_bit(front) & grades
            if (back in self.stored or back not in self.reserved) and (within is None or within[front])
        ]
        return self.aisle.slots[min(fronts)[1]] if fronts else None
