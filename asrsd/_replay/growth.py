"""More business of the same kind: a log in which some loads have twins.

A twin has its original's product and goods, and all of its requests at the same instants. So stays, bursts
and the mix of products are the log's own, and flow and stock grow together. Below 1, loads are left out.
"""

import heapq
import math
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import count

import numpy as np

from asrsd._core.model.request import Goods, Load, Request, StockItem, new_load
from asrsd._core.model.site import Bools, Floats, Ints
from asrsd._files.logs.requests import Stream
from asrsd._files.logs.workload import Workload
from asrsd._files.tables.table import TEXT
from asrsd._files.values.fields import Columns

_GOLDEN = (math.sqrt(5) - 1) / 2


def grown(workload: Workload, growth: float, by_expiry: bool = False, work: Collection[str] = ()) -> Workload:
    """`by_expiry` says which load an order by product takes. A growth has all a smaller one's loads.

    A load that goes to one of the stations in `work` comes back.
    """
    if growth == 1:
        return workload
    stream, stock = workload.stream, workload.stock
    owners, skus = _owners(stream, stock, _Shelves(stock, by_expiry, work))
    copies = np.ceil(growth - _turns(skus)).astype(np.intp)
    copies[owners[0]] = max(copies[owners[0]], 1)  # The log starts when it did, and is never empty.
    of_rows = np.where(_are_moves(stream), np.minimum(copies[owners], 1), copies[owners])
    rows = np.repeat(np.arange(len(stream)), of_rows)
    twins = np.arange(len(rows)) - np.repeat(of_rows.cumsum() - of_rows, of_rows)  # 0 for an original.
    mark = _free_mark(stream, stock)
    endings = np.array(["", *(f"{mark}{twin}" for twin in range(1, math.ceil(growth)))], dtype=TEXT)

    def column(name: str) -> np.ndarray:
        return np.array([value or "" for (value,) in stream.rows(name)], dtype=TEXT)[rows]

    changed = {}
    for name in ("id", "load", "request"):
        texts = column(name)
        changed[name] = np.where(texts == "", texts, np.strings.add(texts, endings[twins]))
    # A twin keeps the recorded `to`, so that as-recorded puts it as near to its original as it can.
    changed |= {
        name: np.where(twins, "", column(name)) for name in ("slot", "from") if stream.has(name).any()
    }
    if stream.has("group").any():
        changed |= _regrouped(stream, rows, twins)
    more_stock = [
        replace(item, load=item.load + endings[twin], slot=None) if twin else item
        for item, times in zip(stock, copies.tolist(), strict=False)
        for twin in range(times)
    ]
    return replace(workload, stream=stream.take(rows, **changed), stock=more_stock)


def _owners(stream: Stream, stock: Sequence[StockItem], shelves: "_Shelves") -> tuple[Ints, list[str]]:
    """The number of the load that each row is about, and each load's product. The stock is numbered first.

    A row that is about no load, such as an order that finds none, counts as a load of its own.
    """
    numbers = {item.load: number for number, item in enumerate(stock)}
    skus = [item.sku or "" for item in stock]
    cancelled = _cancelled(stream)
    owner_of = {id: -1 for (id,) in stream.rows("request") if id}
    owners = np.empty(len(stream), dtype=np.intp)
    for row, (time_s, request) in enumerate(stream):
        load = request.load if request.id in cancelled else shelves.follow(time_s, request)
        owner = owner_of.get(request.request or "", -1)
        if owner < 0:
            owner = numbers.setdefault(load, len(skus)) if load else len(skus)
        if owner == len(skus):
            skus.append(request.sku or "")
        if request.id in owner_of:
            owner_of[request.id] = owner
        owners[row] = owner
    return owners, skus


def _turns(skus: list[str]) -> Floats:
    """When each load gets a twin, from 0 to 1.

    Loads are lined up by product and arrival. Steps of the golden ratio then take nearly the same share of
    every stretch of that line, where a draw by chance would add bursts that the log does not have.
    """
    line = np.argsort(np.array(skus, dtype=TEXT), kind="stable")
    turns = np.empty(len(line))
    turns[line[np.argsort(np.arange(len(line)) * _GOLDEN % 1)]] = (np.arange(len(line)) + 0.5) / len(line)
    return turns


def _cancelled(stream: Stream) -> set[str]:
    return {request for kind, request in stream.rows("type", "request") if kind == "cancel"}


def _are_moves(stream: Stream) -> Bools:
    """A move names a slot, which a twin cannot have too. Nor then has it the move's cancel or amend."""
    moves = {id for id, kind in stream.rows("id", "type") if kind == "move"}
    return np.array([id in moves or other in moves for id, other in stream.rows("id", "request")])


def _free_mark(stream: Stream, stock: Sequence[StockItem]) -> str:
    """What joins a name to a twin's number. No name of the log has it."""
    names = "\n".join(name for row in stream.rows("id", "load", "request") for name in row if name)
    names += "\n".join(item.load for item in stock)
    return next(mark for length in count(1) if (mark := "+" * length) not in names)


def _regrouped(stream: Stream, rows: Ints, twins: Ints) -> Columns:
    """Twins leave in groups of their own. A group would wait for ever at a gap, so each is numbered anew."""
    uses, positions = list(_uses(stream)), [position for (position,) in stream.rows("position")]
    names = [
        uses[row] and f"{uses[row]}.{twin}" for row, twin in zip(rows.tolist(), twins.tolist(), strict=True)
    ]
    members: defaultdict[str, defaultdict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
    for at, name in enumerate(names):
        if name:
            members[name][positions[rows[at]]].append(at)
    renumbered = np.full(len(rows), math.nan)
    for by_position in members.values():
        for new, old in enumerate(sorted(by_position), 1):
            renumbered[by_position[old]] = new
    return {"group": np.array(names, dtype=TEXT), "position": renumbered}


def _uses(stream: Stream) -> Iterator[str]:
    """Each row's group, or "". A group's name is in its next use once a position comes again."""
    cancelled, uses = _cancelled(stream), Counter[str]()
    taken: defaultdict[str, set[int]] = defaultdict(set)
    for id, group, position in stream.rows("id", "group", "position"):
        if group and position in taken[group]:
            uses[group] += 1
            taken[group].clear()
        if group and id not in cancelled:
            taken[group].add(position)
        yield f"{group}.{uses[group]}" if group else ""


class _Shelves:
    """Follows the stock through a log, to tell which load each order by product takes."""

    def __init__(self, stock: Iterable[StockItem], by_expiry: bool, work: Collection[str]) -> None:
        self._by_expiry, self._work, self._numbers = by_expiry, work, count()
        self._present: dict[str, Load] = {}
        self._heaps: defaultdict[object, list[tuple[tuple[float, ...], Load]]] = defaultdict(list)
        for item in stock:
            self._put(new_load(item, next(self._numbers)))

    def follow(self, time_s: float, request: Request) -> str | None:
        """Gives the load that the request is about."""
        name = request.load
        if request.type == "store" and name not in self._present:
            self._put(new_load(request, next(self._numbers), time_s))
        elif request.type == "amend" and name in self._present:
            self._put(Goods.of(request).applied_to(self._present[name]))
        elif request.type == "retrieve":
            name = name or self._first_fit(request, time_s)
            if (load := self._present.pop(name or "", None)) and request.station in self._work:
                self._put(replace(load))
        elif request.type == "remove":
            self._present.pop(name or "", None)
        return name

    def _put(self, load: Load) -> None:
        self._present[load.id] = load
        if load.sku and not load.hold:
            expires_s = load.expires if self._by_expiry and load.expires is not None else math.inf
            since_s = next(each for each in (load.received, load.accepted_at, -math.inf) if each is not None)
            for lot in {None, load.lot}:
                place = expires_s, since_s, load.number, next(self._numbers)
                heapq.heappush(self._heaps[load.sku, lot], (place, load))

    def _first_fit(self, order: Request, time_s: float) -> str | None:
        heap, too_old = self._heaps[order.sku, order.lot], []
        found = None
        while heap and not found:
            _, load = entry = heapq.heappop(heap)
            life_s = math.inf if load.expires is None else load.expires - time_s
            if self._present.get(load.id) is not load or life_s <= 0:
                continue
            if life_s < (order.min_life_s or 0):
                too_old.append(entry)  # It may still suit another order.
            else:
                found = load.id
        for entry in too_old:
            heapq.heappush(heap, entry)
        return found
