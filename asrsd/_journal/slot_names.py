"""Carrying the records over when the site file gives slots other names.

A load stays in the place where the crane put it, so names are matched by place.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cache
from typing import Any

from asrsd._core.controller.state.records import Records
from asrsd._core.model.location import grid_place
from asrsd._core.model.site import Site, Slot, is_listed

_Rename = Callable[[str], str]


def listed_places(site: Site) -> dict[str, tuple[str, str, int, int, int]]:
    """The place of each slot from a locations table. Any other slot's name spells its place."""
    return {
        slot.name: _place(slot) for aisle in site.aisles.values() if is_listed(aisle) for slot in aisle.slots
    }


def adopt_names(records: Records, before: Mapping[str, Sequence[Any]], site: Site) -> set[tuple[str, str]]:
    """Rename the slots in the records. `before` is the `listed_places` of the site that wrote them.

    Returns the table and key of each record that has changed or gone.
    """
    if not before and not any(map(is_listed, site.aisles.values())):
        return set()
    names = {_place(slot): slot.name for slot in site.slots.values()}

    @cache
    def rename(name: str) -> str:
        place: Any = tuple(before[name]) if name in before else grid_place(name)
        if place is None or place in names:
            return names.get(place, name)
        # The place is gone. If another place now has its name, the record must not pass to that one.
        return (
            "{} at {} side {}, column {}, level {}, depth {}".format(name, *place)
            if name in site.slots
            else name
        )

    return {*_in_work(records, rename), *_in_blocks(records, rename), *_in_alarms(records, rename)}


def _place(slot: Slot) -> tuple[str, str, int, int, int]:
    return slot.aisle, slot.side, slot.column, slot.level, slot.depth


def _renamed(record: object, fields: Sequence[str], rename: _Rename) -> bool:
    changes = {
        field: new for field in fields if (old := getattr(record, field)) and (new := rename(old)) != old
    }
    for field, new in changes.items():
        setattr(record, field, new)
    return bool(changes)


def _in_work(records: Records, rename: _Rename) -> Iterator[tuple[str, str]]:
    for key, pallet in records.pallets.items():
        if _renamed(pallet, ("at", "home", "staged_from"), rename) | _renamed(
            pallet.order, ("slot",), rename
        ):
            yield "pallets", key
    for key, task in records.tasks.items():
        if (old := task.request.slot) and rename(old) != old:
            task.request = replace(task.request, slot=rename(old))
            yield "tasks", key
    for key, crane in records.cranes.items():
        surprises = [_renamed(surprise, ("slot",), rename) for surprise in crane.surprises]
        if _renamed(crane, ("parked",), rename) or any(surprises):
            yield "cranes", key
        if crane.cycle:
            command = crane.cycle.command
            steps = tuple(replace(step, at=rename(step.at)) for step in command.steps)
            if steps != command.steps:
                command.steps = steps
                yield "cranes", key


def _in_blocks(records: Records, rename: _Rename) -> Iterator[tuple[str, str]]:
    for key, block in records.blocks.items():
        if (slots := [rename(name) for name in block.slots]) != block.slots:
            block.scope = slots[0] if len(slots) == 1 else f"{slots[0]} and {len(slots) - 1} more"
            block.slots = slots
            yield "blocks", key


def _in_alarms(records: Records, rename: _Rename) -> Iterator[tuple[str, str]]:
    for key, alarm in records.alarms.items():
        if alarm.code.startswith("slot_") and (new := rename(alarm.subject)) != alarm.subject:
            alarm.subject, alarm.message = new, alarm.message.replace(alarm.subject, new)
            yield from (("alarms", key), ("alarms", alarm.id))
    records.alarms = {alarm.id: alarm for alarm in records.alarms.values()}
