"""Which loads a slot can take."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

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
