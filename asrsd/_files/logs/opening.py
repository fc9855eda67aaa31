"""What a log shows of the stock that it began from.

A policy sees each load's id and its place in the order of age. Neither may depend on when the load
leaves, so what is inferred here is sorted, and then shuffled.
"""

import random
from collections import Counter, OrderedDict, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import count
from typing import Any

from asrsd._core.model.request import StockItem
from asrsd._files.logs.requests import Stream
from asrsd._files.tables.table import cells

_Goods = tuple[str, str]  # A product, and a lot or "".


def missing_stock(stream: Stream, stock: Sequence[StockItem], work: Collection[str] = ()) -> list[StockItem]:
    """The least further opening stock with which every retrieval finds a load. It goes before `stock`.

    A load that has already left once is not missing: to ask for it again is the log's own fault.
    A load that goes to one of the stations in `work` comes back.
    """
    rack = _Available(stock)
    named: list[StockItem] = []
    unnamed: list[_Goods] = []
    for time_s, kind, load, sku, lot, hold, expires, cleared, life_s, station in _standing(
        stream, "type", "load", "sku", "lot", "hold", "expires", "cleared", "min_life_s", "station"
    ):
        if kind == "store":
            rack.put(load, sku, lot, hold, expires)
        elif kind == "amend" and load:
            rack.amend(load, {"sku": sku, "lot": lot, "hold": hold, "expires": expires}, cleared)
        elif kind in ("retrieve", "move") and load:
            if load not in rack.seen:
                named.append(StockItem(load, sku, lot=lot))
                rack.put(load, sku, lot, None, None)
            if kind == "retrieve" and station not in work:
                rack.take(load)
        elif kind == "remove":
            rack.take(load)
        elif kind == "retrieve":
            if (oldest := rack.oldest((sku, lot or ""), time_s, life_s or 0)) is None:
                unnamed.append((sku, lot or ""))
                rack.put(oldest := f"\0{len(unnamed)}", sku, lot, None, None)
            if station not in work:
                rack.take(oldest)
    return [*_made_up(unnamed, rack.seen), *_shuffled(named)]


def before_the_log(stream: Stream, closing: Sequence[StockItem]) -> tuple[list[StockItem], list[str]]:
    """The opening stock that leads to `closing`, and the loads on whose fate the log and `closing` differ."""
    at_end = {item.load: item for item in closing}
    first: dict[str, StockItem | None] = {}  # Of each load in the log. None if it starts with its store.
    last: dict[str, tuple[str, str | None]] = {}
    by_product: list[_Goods] = []
    for _, kind, load, sku, lot in _standing(stream, "type", "load", "sku", "lot"):
        if kind == "retrieve" and not load:
            by_product.append((sku, lot or ""))
        elif kind in ("store", "retrieve", "move"):
            known = replace(at_end[load], slot=None) if kind == "move" and load in at_end else None
            first.setdefault(load, None if kind == "store" else known or StockItem(load, sku, lot=lot))
            last[load] = kind, sku or last.get(load, ("", None))[1]
    # A stored load that is not there at the end has left on an order by product.
    orders: defaultdict[str | None, list[_Goods]] = defaultdict(list)
    for goods in by_product:
        orders[goods[0]].append(goods)
    odd = [load for load, (kind, _) in last.items() if kind == "retrieve" and load in at_end]
    surplus: Counter[str | None] = Counter()
    for load, (kind, sku) in last.items():
        if kind != "retrieve" and load not in at_end:
            if orders[sku]:
                orders[sku].pop()
            elif stream.has_own_ids:
                odd.append(load)
            else:
                surplus[sku] += 1
    still = []
    for item in reversed([item for item in closing if item.load not in first]):
        if surplus[item.sku]:  # The log stored it, under a made-up id.
            surplus[item.sku] -= 1
        else:
            still.append(item)
    unnamed = _made_up([goods for each in orders.values() for goods in each], {*at_end, *first})
    return _mixed(unnamed, _shuffled(filter(None, first.values())), still[::-1]), odd


def stored_again(stream: Stream, stock: Sequence[StockItem]) -> list[str]:
    """The loads of `stock` whose first movement is a store."""
    waiting, again = {item.load: item.sku for item in stock}, []
    ordered = set()
    for kind, load, sku in stream.rows("type", "load", "sku") if stock else ():
        if kind == "retrieve" and not load:
            ordered.add(sku)
        elif kind in ("store", "retrieve", "move") and load in waiting:
            may_have_left = waiting.pop(load) in ordered
            if kind == "store" and not may_have_left:
                again.append(load)
    return again


def named_by_slot(stream: Stream, stock: Sequence[StockItem]) -> tuple[Stream, int]:
    """Names the load in each row that gives only the slot it left, and counts those rows."""
    rows = stream.has("from") & ~stream.has("load")
    if not rows.any():
        return stream, 0
    holder = {item.slot: item.load for item in stock}
    loads: list[str] = []
    for load, source, target in stream.rows("load", "from", "to"):
        there = holder.pop(source, None) if source else None
        loads.append(load or there or (f"opening-{source}" if source else ""))
        if target:
            holder[target] = loads[-1]
    return stream.with_loads(loads), int(rows.sum())


def in_recorded_slots(stream: Stream, stock: list[StockItem]) -> list[StockItem]:
    """A load without a slot lay where the log first takes it from."""
    if not stream.has("from").any():
        return stock
    used, seen, slots = {item.slot for item in stock}, set(), {}
    for load, source, target in stream.rows("load", "from", "to"):
        if load not in seen and source and source not in used:
            slots[load] = source
        seen.add(load)
        used.update((source, target))
    return [item if item.slot else replace(item, slot=slots.get(item.load)) for item in stock]


def _standing(stream: Stream, *names: str) -> Iterator[tuple[Any, ...]]:
    """The time and some fields of each request that is not cancelled."""
    rows = zip(cells(stream.times_s), *map(stream.values, names), strict=False)
    if not stream.of_type("cancel").any():
        return rows
    cancelled = {request for kind, request in stream.rows("type", "request") if kind == "cancel"}
    return (row for row, id in zip(rows, stream.values("id"), strict=False) if id not in cancelled)


def _shuffled(items: Iterable[StockItem]) -> list[StockItem]:
    ordered = sorted(items, key=lambda item: item.load)
    return random.Random(0).sample(ordered, len(ordered))


def _made_up(goods: list[_Goods], taken: Collection[str]) -> list[StockItem]:
    names = (name for number in count(1) if (name := f"opening-{number}") not in taken)
    mixed = random.Random(0).sample(sorted(goods), len(goods))
    # An order for any lot takes the oldest load, which must not be one that another order needs.
    mixed.sort(key=lambda each: bool(each[1]))
    return [StockItem(next(names), sku, lot=lot or None) for sku, lot in mixed]


def _mixed(unnamed: list[StockItem], named: list[StockItem], still: list[StockItem]) -> list[StockItem]:
    """Interleaved at random, except that the loads which leave by product are the oldest of that product."""
    sources = [source for items in (unnamed, named, still) for source in [iter(items)] * len(items)]
    mixed = [next(source) for source in random.Random(0).sample(sources, len(sources))]
    leaving = {item.load for item in unnamed}
    queues: defaultdict[str | None, list[StockItem]] = defaultdict(list)
    for item in sorted(mixed, key=lambda item: item.load not in leaving)[::-1]:
        queues[item.sku].append(item)
    return [queues[item.sku].pop() for item in mixed]


class _Available:
    """Which loads an order by product could take, in order of age."""

    def __init__(self, stock: Sequence[StockItem]) -> None:
        self.seen: set[str] = set()
        self._loads: dict[str, tuple[str | None, str | None, str | None, float | None]] = {}
        self._queues: defaultdict[_Goods, OrderedDict[str, float | None]] = defaultdict(OrderedDict)
        for item in stock:
            self.put(item.load, item.sku, item.lot, item.hold, item.expires)

    def put(
        self, load: str, sku: str | None, lot: str | None, hold: str | None, expires: float | None
    ) -> None:
        if load not in self._loads:
            self.seen.add(load)
            self._loads[load] = sku, lot, hold, expires
            if sku and not hold:
                self._queues[sku, ""][load] = self._queues[sku, lot or ""][load] = expires

    def amend(self, load: str, changes: dict[str, Any], cleared: Collection[str]) -> None:
        if known := self._loads.get(load):
            self.take(load)
            pairs = zip(known, changes.items(), strict=True)
            goods: Any = (
                None if name in cleared else old if new is None else new for old, (name, new) in pairs
            )
            self.put(load, *goods)

    def take(self, load: str) -> None:
        sku, lot, _, _ = self._loads.pop(load, (None,) * 4)
        if sku:
            self._queues[sku, ""].pop(load, None)
            self._queues[sku, lot or ""].pop(load, None)

    def oldest(self, goods: _Goods, time_s: float, life_s: float) -> str | None:
        queue, expired, taken = self._queues[goods], [], None
        for load, expires in queue.items():
            if expires is not None and expires <= time_s:
                expired.append(load)
            elif expires is None or expires >= time_s + life_s:
                taken = load
                break
        for load in expired:
            del queue[load]
        return taken
