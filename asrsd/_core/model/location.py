"""Where a slot is and what it is called: a row of a locations table, or a point of a full grid."""

import re
from typing import NamedTuple

SIDES = ("L", "R")
_GRID_NAME = re.compile(r"(.+)-([LR])-(\d{3,4})-(\d{2,3})(?:-(2))?")


class Location(NamedTuple):
    """What it leaves as None, it leaves to the site file."""

    name: str
    side: str
    column: int
    level: int
    depth: int = 1
    x_m: float | None = None
    y_m: float | None = None
    max_height_m: float | None = None
    max_weight_kg: float | None = None
    tags: tuple[str, ...] | None = None


def grid_name(aisle: str, side: str, column: int, level: int, depth: int = 1) -> str:
    """A slot's name where the site has none of its own."""
    return f"{aisle}-{side}-{column:03}-{level:02}{'' if depth == 1 else f'-{depth}'}"


def grid_place(name: str) -> tuple[str, str, int, int, int] | None:
    """The arguments of `grid_name` that give this name."""
    match = _GRID_NAME.fullmatch(name)
    return (match[1], match[2], int(match[3]), int(match[4]), int(match[5] or 1)) if match else None


def slot_order(location: Location) -> tuple[int, int, int, str]:
    return location.depth, location.column, location.level, location.side
