"""The tables of stock, open requests, holds, blocks and alarms: searched, sorted, and sent a page at a time.

They go over the live state in short turns, so that a crane's command never waits for a whole search.
"""

import asyncio
import heapq
import math
import re
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from functools import lru_cache
from itertools import islice
from typing import Any, Literal, TypeVar
from zoneinfo import ZoneInfo

from asrsd._console import pictures, remedies
from asrsd._console.searching import ROWS_A_PAGE, TableSearch, good_until
from asrsd._core.controller.requests.answers import describe
from asrsd._core.controller.state.records import Block, GoodsHold, Pallet, Task, Where
from asrsd._core.model.alarms import Alarm
from asrsd._core.model.request import Load
from asrsd._daemon.control import causes, views
from asrsd._journal.engine import Engine

_ROWS_A_TURN = 250
_DIGITS = re.compile(r"[0-9]+")

Json = dict[str, Any]
T = TypeVar("T")


class RequestSearch(TableSearch):
    request: str | None = None
    aisle: str | None = None
    sort: Literal["accepted", "priority"] = "accepted"
    descending: bool = False


class BlockSearch(TableSearch):
    slot: str | None = None


class StockSearch(TableSearch):
    aisle: str | None = None
    show: Literal["all", "held", "expired", "staged", "missing"] = "all"
    expires_before: float | None = None
    sort: Literal["load", "sku", "lot", "place", "expires", "received"] = "load"
    descending: bool = False


async def open_requests(engine: Engine, query: RequestSearch) -> Json:
    state = engine.state

    def matches(task: Task) -> bool:
        request, pallet = task.request, state.index.pallet_of.get(task.load)
        if pallet is None or query.aisle not in (None, pallet.aisle):
            return False
        if not query.words:
            return query.finds(task.accepted_at)
        load, places = state.load(task.load), (task.station, task.destination, request.slot)
        goods = load.id, load.sku, load.lot
        return query.finds(task.accepted_at, request.id, request.type, request.group, *places, *goods)

    def key(task: Task) -> int | None:
        priority = task.request.priority if query.sort == "priority" else 0
        return priority * 2**64 + task.seq if matches(task) else None

    tasks = state.tasks.values() if query.request is None else filter(None, [state.tasks.get(query.request)])
    found = await _sorted(list(tasks), key, query.descending)
    rows = [
        _request_row(engine, task)
        async for task in _in_turns(_on_page(found, query), 10)
        if engine.state.tasks.get(task.request.id) is task
    ]
    return _page(rows, len(found), len(state.tasks), query)


def _request_row(engine: Engine, task: Task) -> Json:
    load = engine.state.load(task.load)
    more = {"sku": load.sku, "lot": load.lot, "slot": task.request.slot, "key": task.request.id}
    return pictures.request_fields(task) | more | {"waiting_for": views.waiting_for(engine, task)}


async def stock(engine: Engine, query: StockSearch) -> Json:
    found = await find_stock(engine, query)
    rows = [row async for row in stock_rows(engine, _on_page(found, query))]
    total = (views.loads_missing if query.show == "missing" else views.loads_present)(engine.state)
    return _page(rows, len(found), total, query)


async def find_stock(engine: Engine, query: StockSearch) -> list[Load]:
    words, now, zone = query.words, engine.clock.time(), ZoneInfo(engine.config.timezone)
    has_day = any(word.span for word in words)
    aisle, before = query.aisle, query.expires_before
    shown: dict[str, Callable[[Load, Pallet], object]] = {
        "held": lambda load, _: engine.state.holds_on(load),
        "expired": lambda load, _: _expiry(load) <= now,
        "staged": lambda _, pallet: pallet.staged and pallet.where is Where.SLOT,
        "missing": lambda _, pallet: pallet.where is Where.MISSING,
    }
    keys: dict[str, Callable[[Load, Pallet], float | str]] = {
        "load": lambda load, _: _by_name(load.id),
        "sku": lambda load, _: _by_name(load.sku),
        "lot": lambda load, _: _by_name(load.lot),
        "place": lambda _, pallet: _by_name(pallet.spot[0] if pallet.spot else pallet.at),
        "expires": lambda load, _: _expiry(load),
        "received": lambda load, _: load.received or load.accepted_at or 0.0,
    }
    is_shown = shown.get(query.show)

    def matches(load: Load, pallet: Pallet) -> bool:
        if pallet.stray or pallet.where is Where.OUTSIDE or (is_shown and not is_shown(load, pallet)):
            return False
        if pallet.where is Where.MISSING and query.show == "all" and not words:
            return False
        if (aisle and pallet.aisle != aisle) or (before is not None and _expiry(load) >= before):
            return False
        expires = load.expires if has_day else None
        last_day = None if expires is None else str(good_until(expires, zone, query.clock))
        place = pallet.at if pallet.where is Where.SLOT else describe(pallet)
        since = load.received or load.accepted_at
        return query.finds(since, load.id, load.sku, load.lot, load.hold, place, last_day)

    def key(load: Load) -> float | str | None:
        pallet = engine.state.index.pallet_of.get(load.id)
        return keys[query.sort](load, pallet) if pallet and matches(load, pallet) else None

    loads = (load for pallet in list(engine.state.pallets.values()) for load in pallet.loads)
    return await _sorted(loads, key, query.descending)


async def stock_rows(engine: Engine, loads: list[Load]) -> AsyncIterator[Json]:
    """A load that has left since it was found is passed over."""
    async for load in _in_turns(loads, ROWS_A_PAGE):
        if pallet := engine.state.index.pallet_of.get(load.id):
            yield stock_row(engine, engine.state.load(load.id), pallet)


def stock_row(engine: Engine, load: Load, pallet: Pallet) -> Json:
    move = next((task.request for task in engine.state.puts_on(pallet) if task.request.type == "move"), None)
    return views.load_fields(engine, load, pallet) | {
        "key": load.id,
        "aisle": pallet.aisle,
        "described": describe(pallet),
        "destination": pallet.order.destination if pallet.spot else None,
        "doubtful": pallet.order.doubtful,
        "staged": pallet.staged > 0 and pallet.where is Where.SLOT,
        "since": load.received or load.accepted_at,
        "move": move and {"request": move.id, "slot": move.slot},
    }


async def loads_with_goods(engine: Engine, word: str) -> list[str]:
    """Those in the site whose product or lot has this word."""
    found: list[str] = []
    for loads_of in (engine.state.index.of_product, engine.state.index.of_lot):
        for names in _parts(list(loads_of)):
            for name in names:
                found += loads_of.get(name, ()) if name and word in name.casefold() else ()
            await asyncio.sleep(0)
    return found


async def holds(engine: Engine, query: TableSearch) -> Json:
    """Those on a lot or a product come first, and then the newest."""
    standing = engine.state.records.holds

    def key(hold: GoodsHold) -> int | None:
        matches = query.finds(hold.since, hold.id, hold.load, hold.sku, hold.lot, hold.reason, hold.author)
        return (hold.load is None) * 2**64 + int(hold.id[1:]) if matches else None

    found = await _sorted(list(standing.values()), key, descending=True)
    rows = [
        causes.hold_row(engine.state, hold) | {"key": hold.id}
        async for hold in _in_turns(_on_page(found, query), 2)
    ]
    return _page(rows, len(found), len(standing), query)


async def blocks(engine: Engine, query: BlockSearch) -> Json:
    standing = engine.state.records.blocks

    def key(block: Block) -> int | None:
        if query.slot is not None and query.slot not in block.slots:
            return None
        slots = block.slots if query.words else ()
        matches = query.finds(block.since, block.id, block.scope, block.reason, block.author, *slots)
        return int(block.id[1:]) if matches else None

    found = await _sorted(list(standing.values()), key, descending=True)
    rows = [causes.block_row(block) | {"key": block.id} for block in _on_page(found, query)]
    return _page(rows, len(found), len(standing), query)


async def alarms(engine: Engine, query: TableSearch) -> Json:
    def key(alarm: Alarm) -> float | None:
        title = remedies.title(alarm.code, alarm.subject)
        return alarm.since if query.finds(alarm.since, title, alarm.id, alarm.message) else None

    found = await _sorted(standing := views.standing_alarms(engine), key, descending=True)
    rows = [
        views.alarm_fields(alarm)
        | {"key": alarm.id, "title": remedies.title(alarm.code, alarm.subject)}
        | {"stops": alarm.code in pictures.STOPPING}
        for alarm in _on_page(found, query)
    ]
    return _page(rows, len(found), len(standing), query)


async def _in_turns(items: Iterable[T], a_turn: int) -> AsyncIterator[T]:
    for count, item in enumerate(items, 1):
        yield item
        if count % a_turn == 0:
            await asyncio.sleep(0)


async def _sorted(items: Iterable[T], key: Callable[[T], float | str | None], descending: bool) -> list[T]:
    """A merge sort that gives way, of the items whose key is not None.

    Keys are taken once, since a row may change between two turns. Nothing is made for each row but a number
    or a string: thousands of tuples would set off a full garbage collection, which stops the control loop.
    """
    kept, keys, runs, found = list[T](), list[Any](), list[list[int]](), list[T]()
    for part in _parts(items):
        start = len(kept)
        for item in part:
            if (its_key := key(item)) is not None:
                kept.append(item)
                keys.append(its_key)
        runs.append(sorted(range(start, len(kept)), key=keys.__getitem__, reverse=descending))
        await asyncio.sleep(0)
    for merged in _parts(heapq.merge(*runs, key=keys.__getitem__, reverse=descending)):
        found += [kept[index] for index in merged]
        await asyncio.sleep(0)
    return found


def _parts(items: Iterable[T]) -> Iterator[list[T]]:
    rest = iter(items)
    return iter(lambda: list(islice(rest, _ROWS_A_TURN)), [])


def _on_page(found: list[T], query: TableSearch) -> list[T]:
    return found[query.start : query.start + query.rows]


def _page(rows: list[Json], found: int, total: int, query: TableSearch) -> Json:
    end = query.start + query.rows
    return {"rows": rows, "found": found, "total": total, "next": end if end < found else None}


def _expiry(load: Load) -> float:
    return math.inf if load.expires is None else load.expires


@lru_cache(maxsize=2**16)
def _by_name(name: str | None) -> str:
    """P9 comes before P10, and no name comes last."""
    return "\U0010ffff" if name is None else _DIGITS.sub(lambda run: run[0].zfill(20), name.casefold())
