"""Slots for opening stock that has none. They are random, which favours no policy.

Each load gets a random free slot, and one that is then alone in its lane goes to the back.
"""

import random
from collections import defaultdict, deque
from contextlib import suppress
from dataclasses import replace
from functools import cache

from asrsd._core.model.errors import InputError
from asrsd._core.model.request import Load, StockItem
from asrsd._core.model.site import Aisle, Site, grading
from asrsd._files.logs.workload import Workload

_Pool = tuple[str, int]  # An aisle, and a grade of slot in it.
_Choice = tuple[_Pool, ...]


def placed_stock(workload: Workload, site: Site, seed: int) -> list[StockItem]:
    """As far as there is room, it keeps out of the slots that the log's own stores go to."""
    homeless = [item for item in workload.stock if item.slot is None]
    if not homeless:
        return workload.stock
    taken = {item.slot for item in workload.stock if item.slot}
    if workload.stream.has("to").any():
        needed = dict.fromkeys(slot for (slot,) in workload.stream.rows("to") if slot and slot not in taken)
        spare = max(len(site.slots) - len(taken) - len(homeless) - len(site.aisles), 0)
        with suppress(InputError):
            return _placed(workload, homeless, site, taken | set(list(needed)[:spare]), seed)
    return _placed(workload, homeless, site, taken, seed)


def _placed(
    workload: Workload, homeless: list[StockItem], site: Site, avoided: set[str], seed: int
) -> list[StockItem]:
    rack = _FreeSlots(site, avoided, random.Random(seed))
    if len(homeless) > (room := sum(map(len, rack.free.values()))):
        kept = ", beside one in each double-deep aisle that is kept for relocations" if rack.kept else ""
        raise InputError(
            f"the opening stock has {len(homeless):,} loads to place, and only {room:,} slots are free{kept}"
        )

    @cache
    def choice(goods: Load, aisles: frozenset[str] | None) -> _Choice:
        return tuple(
            (aisle, grade)
            for aisle, grade in rack.free
            if (not aisles or aisle in aisles)
            and not grading(site.aisles[aisle])[0][grade].objection([goods])
        )

    needed = _aisles_needed(workload, site)
    for item in homeless:
        if not rack.place(item.load, choice(_goods(item), needed.get(item.load)), set()):
            raise InputError(f"no free slot suits load {item.load} of the opening stock")
    taken = {*rack.slot_of.values(), *avoided}
    return [
        item if item.slot else replace(item, slot=_deepest(site, rack.slot_of[item.load], item, taken))
        for item in workload.stock
    ]


def _goods(item: StockItem) -> Load:
    return Load("", height_m=item.height_m, weight_kg=item.weight_kg, tags=item.tags)


def _deepest(site: Site, name: str, item: StockItem, taken: set[str]) -> str:
    """The slot behind this one, if that is empty and suits the load."""
    aisle = site.aisles[site.slots[name].aisle]
    back = aisle.back_of[site.slots[name].index]
    if back < 0 or aisle.slots[back].name in taken:
        return name
    limits, grade = grading(aisle)
    return name if limits[grade[back]].objection([_goods(item)]) else str(aisle.slots[back].name)


class _FreeSlots:
    def __init__(self, site: Site, taken: set[str], rng: random.Random) -> None:
        self._rng = rng
        self.free: dict[_Pool, list[str]] = {}
        for slot in rng.sample(list(site.slots.values()), len(site.slots)):
            if slot.name not in taken:
                grade = int(grading(site.aisles[slot.aisle])[1][slot.index])
                self.free.setdefault((slot.aisle, grade), []).append(slot.name)
        self.kept = [self._keep_one(aisle) for aisle in site.aisles.values() if (aisle.back_of >= 0).any()]
        self.slot_of: dict[str, str] = {}
        self._loads: dict[_Pool, defaultdict[_Choice, list[str]]] = {
            pool: defaultdict(list) for pool in self.free
        }

    def _keep_one(self, aisle: Aisle) -> str | None:
        """To dig a load out takes one free slot. One with the widest limits is kept empty."""
        limits = grading(aisle)[0]
        grades = [grade for name, grade in self.free if name == aisle.name]
        if not grades:
            return None
        widest = max(
            grades, key=lambda n: (not limits[n].exclusive, limits[n].max_height_m, limits[n].max_weight_kg)
        )
        return self.free[aisle.name, widest].pop()

    def place(self, load: str, choice: _Choice, tried: set[_Pool]) -> bool:
        """Where all its slots are taken, a load with other choices makes way, as in bipartite matching."""
        room = [len(self.free[pool]) for pool in choice]
        pool = self._rng.choices(choice, room)[0] if any(room) else self._make_way(choice, tried)
        if pool:
            self.slot_of[load] = self.free[pool].pop()
            self._loads[pool][choice].append(load)
        return pool is not None

    def _make_way(self, choice: _Choice, tried: set[_Pool]) -> _Pool | None:
        untried = [pool for pool in choice if pool not in tried]
        tried.update(untried)
        for pool in untried:
            for other_choice, loads in list(self._loads[pool].items()):
                slot = self.slot_of[loads[-1]] if loads else None
                if slot and self.place(loads[-1], other_choice, tried):
                    loads.pop()
                    self.free[pool].append(slot)
                    return pool
        return None


def _aisles_needed(workload: Workload, site: Site) -> dict[str, frozenset[str]]:
    """Where opening stock must be to reach the station or slot that the stream first sends it to."""
    waiting = {item.load for item in workload.stock}
    by_sku: defaultdict[str | None, deque[str]] = defaultdict(deque)
    for item in workload.stock:
        by_sku[item.sku].append(item.load)
    needed = {}
    columns = map(workload.stream.values, ("type", "load", "sku", "station", "slot"))
    for kind, name, sku, station, slot in zip(*columns, strict=False):
        if kind not in ("retrieve", "move"):
            continue
        leaving = name
        while not name and leaving not in waiting and by_sku[sku]:
            leaving = by_sku[sku].popleft()
        if leaving in waiting:
            waiting.remove(leaving)
            places = [site.slots[slot]] if slot in site.slots else site.stations_called(station or "")
            if places:
                needed[leaving] = frozenset(place.aisle for place in places)
    return needed
