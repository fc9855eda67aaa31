"""The tables of stock, open requests, holds and blocks: searched, sorted, and sent a page at a time.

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

from pydantic import BaseModel, ConfigDict, Field

from asrsd._core.controller.state.records import Block, GoodsHold, Pallet, Task, Where
from asrsd._core.model.request import Load
from asrsd._daemon.control import causes, views
from asrsd._journal.engine import Engine

ROWS_A_PAGE = 50
_ROWS_A_TURN = 500
_DIGITS = re.compile(r"[0-9]+")

Json = dict[str, Any]
T = TypeVar("T")


class TableSearch(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    search: str = Field("", max_length=200)
    start: int = Field(0, ge=0, lt=2**62)
    """The `next` of the page before."""

    @property
    def words(self) -> list[str]:
        return self.search.split()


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
    state, words = engine.state, [word.casefold() for word in query.words]

    def matches(task: Task) -> bool:
        request, pallet = task.request, state.index.pallet_of.get(task.load)
        if pallet is None or query.aisle not in (None, pallet.aisle):
            return False
        if not words:
            return True
        sku = request.sku or state.load(task.load).sku
        return _has(words, request.id, request.type, task.load, sku, task.station, request.group)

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
    request = task.request
    more = {"sku": engine.state.load(task.load).sku, "group": request.group, "position": request.position}
    return (
        views.task_fields(task) | more | {"key": request.id, "waiting_for": views.waiting_for(engine, task)}
    )


async def stock(engine: Engine, query: StockSearch) -> Json:
    found = await find_stock(engine, query)
    rows = [row async for row in stock_rows(engine, _on_page(found, query))]
    total = (views.loads_missing if query.show == "missing" else views.loads_present)(engine.state)
    return _page(rows, len(found), total, query)


async def find_stock(engine: Engine, query: StockSearch) -> list[Load]:
    words, now = [word.casefold() for word in query.words], engine.clock.time()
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
        "place": lambda _, pallet: _by_name(pallet.at),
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
        return not words or _has(words, load.id, load.sku, load.lot, load.hold, pallet.at)

    def key(load: Load) -> float | str | None:
        pallet = engine.state.index.pallet_of.get(load.id)
        return keys[query.sort](load, pallet) if pallet and matches(load, pallet) else None

    loads = (load for pallet in list(engine.state.pallets.values()) for load in pallet.loads)
    return await _sorted(loads, key, query.descending)


async def stock_rows(engine: Engine, loads: list[Load]) -> AsyncIterator[Json]:
    """A load that has left since it was found is passed over."""
    async for load in _in_turns(loads, ROWS_A_PAGE):
        if pallet := engine.state.index.pallet_of.get(load.id):
            yield views.load_fields(engine, load, pallet) | {
                "key": load.id,
                "aisle": pallet.aisle,
                "staged": pallet.staged > 0 and pallet.where is Where.SLOT,
                "since": load.received or load.accepted_at,
            }


async def holds(engine: Engine, query: TableSearch) -> Json:
    """Those on a lot or a product come first, and then the newest."""
    words, standing = [word.casefold() for word in query.words], engine.state.records.holds

    def key(hold: GoodsHold) -> int | None:
        matches = _has(words, hold.id, hold.load, hold.sku, hold.lot, hold.reason, hold.author)
        return (hold.load is None) * 2**64 + int(hold.id[1:]) if matches else None

    found = await _sorted(list(standing.values()), key, descending=True)
    rows = [
        causes.hold_row(engine.state, hold) | {"key": hold.id}
        async for hold in _in_turns(_on_page(found, query), 2)
    ]
    return _page(rows, len(found), len(standing), query)


async def blocks(engine: Engine, query: BlockSearch) -> Json:
    words, standing = [word.casefold() for word in query.words], engine.state.records.blocks

    def key(block: Block) -> int | None:
        if query.slot is not None and query.slot not in block.slots:
            return None
        matches = not words or _has(words, block.id, block.scope, block.reason, block.author, *block.slots)
        return int(block.id[1:]) if matches else None

    found = await _sorted(list(standing.values()), key, descending=True)
    rows = [causes.block_row(block) | {"key": block.id} for block in _on_page(found, query)]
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
    return found[query.start : query.start + ROWS_A_PAGE]


def _page(rows: list[Json], found: int, total: int, query: TableSearch) -> Json:
    end = query.start + ROWS_A_PAGE
    return {"rows": rows, "found": found, "total": total, "next": end if end < found else None}


def _has(words: list[str], *texts: str | None) -> bool:
    text = " ".join(filter(None, texts)).casefold()
    return all(word in text for word in words)


def _expiry(load: Load) -> float:
    return math.inf if load.expires is None else load.expires


@lru_cache(maxsize=2**16)
def _by_name(name: str | None) -> str:
    """P9 comes before P10, and no name comes last."""
    return "\U0010ffff" if name is None else _DIGITS.sub(lambda run: run[0].zfill(20), name.casefold())
