"""Which loads a slot can take."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from asrsd._core.model.location import SIDES, Location
from asrsd._core.model.request import Load


@dataclass(frozen=True)
class SlotLimits:
    max_height_m: float = math.inf
    max_weight_kg: float = math.inf
    tags: frozenset[str] = frozenset()
    """A load needs a slot that has each of its tags."""
    exclusive: bool = False
    """Whether loads with no tag are kept out."""

    def objection(self, loads: Sequence[Load]) -> str | None:
        """Why a pallet of these loads, side by side, does not fit; None if it does."""
        height_m = max(load.height_m or 0.0 for load in loads)
        weight_kg = sum(load.weight_kg or 0.0 for load in loads)
        tags = {tag for load in loads for tag in load.tags}
        if height_m > self.max_height_m:
            return f"{height_m:g} m is above the height limit of {self.max_height_m:g} m"
        if weight_kg > self.max_weight_kg:
            return f"{weight_kg:g} kg is above the weight limit of {self.max_weight_kg:g} kg"
        if lacking := tags - self.tags:
            return f"the slot lacks the tag {', '.join(sorted(lacking))}"
        if self.exclusive and not all(load.tags for load in loads):
            return f"the slot is kept for loads tagged {', '.join(sorted(self.tags))}"
        return None


@dataclass(frozen=True)
class LimitRule:
    """Limits for a block of slots. What it leaves as None, it leaves to earlier rules."""

    columns: tuple[int, int]
    levels: tuple[int, int]
    sides: tuple[str, ...] = ("L", "R")
    max_height_m: float | None = None
    max_weight_kg: float | None = None
    tags: frozenset[str] | None = None
    exclusive: bool | None = None

    def over(self, limits: SlotLimits) -> SlotLimits:
        return SlotLimits(
            limits.max_height_m if self.max_height_m is None else self.max_height_m,
            limits.max_weight_kg if self.max_weight_kg is None else self.max_weight_kg,
            limits.tags if self.tags is None else self.tags,
            limits.exclusive if self.exclusive is None else self.exclusive,
        )


def graded(
    places: NDArray[np.intp], rules: Sequence[LimitRule], locations: Sequence[Location]
) -> tuple[tuple[SlotLimits, ...], NDArray[np.intp]]:
    """The distinct limits, and each slot's index into them. A location's own limits override the rules."""
    side, column, level, _ = places
    grades = {SlotLimits(): 0}
    grade = np.zeros(len(column), dtype=np.intp)
    for rule in rules:
        covered = (
            (rule.columns[0] <= column)
            & (column <= rule.columns[1])
            & (rule.levels[0] <= level)
            & (level <= rule.levels[1])
            & np.array([name in rule.sides for name in SIDES])[side]
        )
        after = [grades.setdefault(rule.over(limits), len(grades)) for limits in list(grades)]
        grade[covered] = np.array(after)[grade[covered]]
        grades, grade = _without_unused(list(grades), grade)
    by_rules = list(grades)
    for index, at in enumerate(locations):
        if at.max_height_m or at.max_weight_kg or at.tags:
            tags = frozenset(at.tags) if at.tags else None
            own = LimitRule((at.column,) * 2, (at.level,) * 2, SIDES, at.max_height_m, at.max_weight_kg, tags)
            grade[index] = grades.setdefault(own.over(by_rules[grade[index]]), len(grades))
    grades, grade = _without_unused(list(grades), grade)
    return tuple(grades), grade


def _without_unused(
    grades: list[SlotLimits], grade: NDArray[np.intp]
) -> tuple[dict[SlotLimits, int], NDArray[np.intp]]:
    used, renumbered = np.unique(grade, return_inverse=True)
    return {grades[old]: new for new, old in enumerate(used)}, renumbered
