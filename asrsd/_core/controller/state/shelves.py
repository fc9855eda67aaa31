"""Each product's loads in the order that they are to go, and the orders by product that have one.

Both are cut by lot and by aisle, so that no search passes over loads or orders that it cannot use.
"""

import heapq
import math
from bisect import bisect_left
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from asrsd._core.controller.state.jobs import Key, Ordered
from asrsd._core.controller.state.records import Task
from asrsd._core.model.request import Load, Request

_MAX_BOOKMARKS = 64


class Want(NamedTuple):
    """What an order asks of a load of its product. Orders that want the same could swap loads."""

    min_life_s: float
    lot: str | None
    station: str | None

    @classmethod
    def of(cls, request: Request) -> "Want":
        return cls(request.min_life_s or 0.0, request.lot, request.station)

    def includes(self, other: "Want") -> bool:
        """Whether every load that suits `other` suits this too."""
        fits = self.lot in (None, other.lot) and self.station in (None, other.station)
        return fits and self.min_life_s <= other.min_life_s


class Shelf(Ordered[Load]):
    """The free loads of one product, or of one of its lots, in one aisle."""

    def __init__(self) -> None:
        super().__init__()
        self.bookmarks: dict[float, Key] = {}
        """For each shelf life that was asked for, a key before which no load has it."""

    def put(self, key: Key, load: Load) -> None:
        self.add(key, load)
        for life_s, mark in self.bookmarks.items():
            if key < mark:
                self.bookmarks[life_s] = key

    def lasting(self, now: float, life_s: float) -> Iterator[tuple[Key, Load]]:
        """The loads with this long to live. Those in front that lack it are passed over only once."""
        keys, loads, until = self.keys, self.values, now + life_s
        start = first = bisect_left(keys, self.bookmarks[life_s]) if life_s in self.bookmarks else 0
        while first < len(loads) and (expires := loads[first].expires) is not None and expires <= until:
            first += 1
        if first > start and (life_s in self.bookmarks or len(self.bookmarks) < _MAX_BOOKMARKS):
            self.bookmarks[life_s] = keys[first - 1]
        for i in range(first, len(loads)):
            if (expires := loads[i].expires) is None or expires > until:
                yield keys[i], loads[i]


_Goods = tuple[str | None, str | None]
"""A product and a lot. None stands for any."""
_Taken = tuple[Task, Request, Load, str, Key | None]
"""An order, its request as it then was, its load, the aisle, and its key in `expiring`."""


class Shelves:
    def __init__(self) -> None:
        self.free: dict[_Goods, dict[str, Shelf]] = {}
        """By aisle, the loads that are neither reserved nor held."""
        self.shelved: dict[str, tuple[Key, Load, str]] = {}
        self.expiring: Ordered[Task] = Ordered()
        """The orders by product, by when their load has too little life left."""
        self._taken: dict[str, _Taken] = {}
        self._unsorted: dict[str, None] = {}
        """Most orders end before anything asks for them, so they are sorted only when something does."""
        self._by_goods: dict[_Goods, dict[Want, Ordered[Task]]] = {}
        self._by_aisle: dict[str, dict[str | None, dict[str, Task]]] = {}

    def reserved(self, sku: str | None, lot: str | None) -> dict[Want, Ordered[Task]]:
        """By what they want, the orders by product that have such a load, least urgent first."""
        self._sort()
        return self._by_goods.get((sku, lot), {})

    def sought(self, aisle: str) -> dict[str | None, dict[str, Task]]:
        """By product and load, the orders by product that have a load in an aisle."""
        self._sort()
        return self._by_aisle.get(aisle, {})

    def _sort(self) -> None:
        for name in self._unsorted:
            task, request, load, aisle, _ = self._taken[name]
            self._by_aisle.setdefault(aisle, {}).setdefault(load.sku, {})[name] = task
            for goods in _goods_of(load):
                wants = self._by_goods.setdefault(goods, {})
                wants.setdefault(Want.of(request), Ordered()).add((*_urgency(request, task.seq), name), task)
        self._unsorted.clear()

    def offer(self, load: Load, aisle: str, key: Key) -> None:
        if load.id in self._taken:
            self.drop(load.id)
        self.shelved[load.id] = key, load, aisle
        for goods in _goods_of(load):
            shelves = self.free.setdefault(goods, {})
            if aisle not in shelves:
                shelves[aisle] = Shelf()
            shelves[aisle].put(key, load)

    def reserve(self, task: Task, load: Load, aisle: str) -> None:
        self.drop(load.id)
        lapse = None
        if load.expires is not None:
            lapse = load.expires - (task.request.min_life_s or 0.0), 0, task.seq, load.id
            self.expiring.add(lapse, task)
        self._taken[load.id], self._unsorted[load.id] = (task, task.request, load, aisle, lapse), None

    def drop(self, name: str) -> None:
        """Take a load off its shelf, or from its order."""
        if shelved := self.shelved.pop(name, None):
            key, load, aisle = shelved
            for goods in _goods_of(load):
                (shelf := self.free[goods][aisle]).remove(key)
                if not shelf.keys:
                    _prune(self.free, goods, aisle)
        elif taken := self._taken.pop(name, None):
            task, request, load, aisle, lapse = taken
            if lapse:
                self.expiring.remove(lapse)
            if name in self._unsorted:
                del self._unsorted[name]
                return
            del self._by_aisle[aisle][load.sku][name]
            _prune(self._by_aisle, aisle, load.sku)
            for goods in _goods_of(load):
                self._by_goods[goods][Want.of(request)].remove((*_urgency(request, task.seq), name))
                _prune(self._by_goods, goods, Want.of(request))

    def forget_bookmarks(self) -> None:
        """The clock has gone back, so loads that had expired may be fit again."""
        for shelves in self.free.values():
            for shelf in shelves.values():
                shelf.bookmarks.clear()


def in_turn(shelves: Iterable[Shelf], now: float, life_s: float) -> Iterator[tuple[Key, Load]]:
    """The loads of several aisles that have this long to live, in the order that they are to go."""
    return heapq.merge(*[shelf.lasting(now, life_s) for shelf in shelves])


def urgency(task: Task) -> tuple[float, float, int]:
    """Higher keeps its load for longer: by priority, then the earlier deadline, then the older."""
    return _urgency(task.request, task.seq)


def _urgency(request: Request, seq: int) -> tuple[float, float, int]:
    return request.priority, -math.inf if request.deadline is None else -request.deadline, -seq


def _prune(lookup: dict[Any, dict[Any, Any]], outer: object, inner: object) -> None:
    if not lookup[outer][inner]:
        del lookup[outer][inner]
        if not lookup[outer]:
            del lookup[outer]


def _goods_of(load: Load) -> tuple[_Goods, ...]:
    return ((load.sku, None),) if load.lot is None else ((load.sku, None), (load.sku, load.lot))
