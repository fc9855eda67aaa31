"""An aisle in words and characters, so that a person can see what was understood of its rack."""

from collections import Counter
from collections.abc import Iterator
from typing import Any

import numpy as np

from asrsd._core.model.location import SIDES
from asrsd._core.model.site import Aisle, grading, is_listed

_WIDEST, _HIGHEST = 100, 40
_LIMITS_SHOWN = 8


def rack_fields(aisle: Aisle) -> dict[str, Any]:
    grades, grade = grading(aisle)
    lanes = int((aisle.back_of >= 0).sum())
    return {
        "name": aisle.name,
        "slots": len(aisle.slots),
        "deep_lanes": lanes,
        "gaps": 2 * aisle.columns * aisle.levels - (len(aisle.slots) - lanes),
        "stations": {station.name: aisle.position_m(station) for station in aisle.stations},
        "limits": [
            {
                "slots": count,
                "max_height_m": _finite(grades[number].max_height_m),
                "max_weight_kg": _finite(grades[number].max_weight_kg),
                "tags": sorted(grades[number].tags),
            }
            for number, count in Counter(grade.tolist()).most_common()
        ],
    }


def describe_rack(aisle: Aisle) -> Iterator[str]:
    fields, names = rack_fields(aisle), sorted(slot.name for slot in aisle.slots)
    yield (
        f"Aisle {aisle.name}: {len(names):,} slots from {names[0]} to {names[-1]}; "
        f"double-deep lanes {fields['deep_lanes']:,}, gaps {fields['gaps']:,}."
    )
    if not is_listed(aisle):
        return
    ends = [aisle.slots[int(index)] for index in (aisle.column.argmin(), aisle.column.argmax())]
    places = [f"column {slot.column} at x = {aisle.position_m(slot)[0]:g} m" for slot in ends]
    places += [f"{name} at x = {x_m:g} m, y = {y_m:g} m" for name, (x_m, y_m) in fields["stations"].items()]
    yield f"  Positions: {'; '.join(places)}."
    for limits in fields["limits"][:_LIMITS_SHOWN]:
        yield f"  Slots with {_in_words(limits)}: {limits['slots']:,}."
    if (more := len(fields["limits"]) - _LIMITS_SHOWN) > 0:
        yield f"  Further sets of limits: {more}."
    if aisle.levels <= _HIGHEST:
        yield from _faces(aisle)


def _finite(limit: float) -> float | None:
    return limit if np.isfinite(limit) else None


def _in_words(limits: dict[str, Any]) -> str:
    units = {"max_height_m": "m", "max_weight_kg": "kg"}
    words = [f"at most {limits[key]:g} {unit}" for key, unit in units.items() if limits[key]]
    return ", ".join(words + [f"the tag {tag}" for tag in limits["tags"]]) or "no limits"


def _faces(aisle: Aisle) -> Iterator[str]:
    counts = np.zeros((2, aisle.levels, aisle.columns), int)
    for slot in aisle.slots:
        counts[SIDES.index(slot.side), slot.level - 1, slot.column - 1] += 1
    heights_m = {slot.level: aisle.position_m(slot)[1] for slot in aisle.slots}
    for side, face in zip(SIDES, counts, strict=True):
        for start in range(0, aisle.columns, _WIDEST):
            last = min(start + _WIDEST, aisle.columns)
            yield f"  Side {side}, columns {start + 1} to {last}, with the number of slots in each place:"
            for level in sorted(heights_m, reverse=True):
                marks = "".join(".12"[count] for count in face[level - 1, start:last])
                yield f"  {level:4} {heights_m[level]:7.2f} m  {marks}"
