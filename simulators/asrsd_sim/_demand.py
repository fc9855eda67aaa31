"""Seeded streams of requests: trucks draw products by an ABC curve, and lots replenish them.

Everything happens in working time, which is then spread over the shifts. Each product is reordered when
its stock falls to a reorder point. Lots grow with the square root of demand, as economic order
quantities do, so fast movers hold more loads and still turn over faster.
"""

import heapq
import math
import random
from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import accumulate, count, pairwise
from typing import NamedTuple

from asrsd._core.model.request import Load, Request, StockItem
from asrsd._core.model.site import Site

DAY_S = 86_400
HEADROOM = 1.25  # Stock never exceeds this multiple of `DemandProfile.stock`.
_UNLOADING_GAP_S = 45.0


@dataclass(frozen=True)
class DemandProfile:
    days: float = 7.0
    per_hour: float = 60.0  # Stores and retrievals together, in a working hour.
    stock: int = 500  # Loads in the rack, on average.
    products: int = 25
    abc: tuple[float, float] = (0.8, 0.2)  # This share of demand falls on that share of the products.
    lot: float | None = None  # Loads in an average lot. By default a little over a product's average stock.
    truck: float = 8.0  # Loads that an average truck asks for in one instant.
    shifts: tuple[tuple[float, float], ...] = ((0.0, 24.0),)  # Hours of the day, in order and apart.
    opening_stock: bool = True  # Otherwise the stream starts by filling an empty rack.
    due: bool = False  # Tell each load's true departure.
    by_load: bool = False  # Retrievals name the load, not the product.
    input_stations: tuple[str, ...] = ()  # Each lot comes to one of these,
    output_stations: tuple[str, ...] = ()  # and each truck waits at one of these.


@dataclass(frozen=True)
class Generated:
    stock: list[StockItem]  # Oldest first, without slots.
    requests: list[tuple[float, Request]]  # In time order; whole seconds from the first midnight.


class _Move(NamedTuple):
    work_s: float
    stores: bool
    load: int
    product: int
    station: str | None


def demand_for(site: Site) -> DemandProfile:
    """Fills 60% of the rack, and asks half of what the cranes can do in single cycles to random slots."""
    stock = max(1, len(plain_slots(site)) * 6 // 10)
    per_hour = 0.0
    for aisle in site.aisles.values():
        travel_s = float(
            aisle.travel_from(aisle.inputs[0]).mean() + aisle.travel_from(aisle.outputs[0]).mean()
        )
        per_hour += 3600 / (travel_s + 2 * aisle.crane.fork_s) / 2
    inputs = [{each.name.removeprefix(f"{a.name}-") for each in a.inputs} for a in site.aisles.values()]
    outputs = [{each.name.removeprefix(f"{a.name}-") for each in a.outputs} for a in site.aisles.values()]
    return DemandProfile(
        per_hour=per_hour,
        stock=stock,
        products=max(1, stock // 20),
        input_stations=_choice_everywhere(inputs),
        output_stations=_choice_everywhere(outputs),
    )


def _choice_everywhere(names: list[set[str]]) -> tuple[str, ...]:
    """The stations that every aisle has, if there are several. To name one then ties no load to an aisle."""
    common = sorted(set.intersection(*names))
    return tuple(common) if len(common) > 1 else ()


def plain_slots(site: Site) -> list[str]:
    """The slots that take a load without tags."""
    return [a.slots[index].name for a in site.aisles.values() for index in a.fits(Load("")).nonzero()[0]]


def scatter(stock: list[StockItem], site: Site, seed: int = 0) -> list[StockItem]:
    """Gives each load a slot at random."""
    slots = random.Random(seed).sample(plain_slots(site), len(stock))
    return [replace(item, slot=slot) for item, slot in zip(stock, slots, strict=True)]


def generate_demand(demand: DemandProfile, seed: int = 0) -> Generated:
    """The same demand and seed give the same stream, and a longer stream begins with the shorter one."""
    warehouse = _Warehouse(demand, random.Random(seed))
    opening = [(load, product) for product, loads in enumerate(warehouse.shelves) for load in loads]
    end_s = demand.days * DAY_S
    moves: list[tuple[float, _Move]] = []
    departures: dict[int, float] = {}
    # Loads that outstay the stream have a departure too, so the warehouse runs on unrecorded for a while.
    horizon_s = math.inf
    for move in warehouse.run():
        if move.work_s >= horizon_s:
            break
        time_s = _clock_time(move.work_s, demand.shifts)
        if time_s < end_s:
            moves.append((time_s, move))
        elif horizon_s == math.inf:
            turnover_s = demand.stock * 2 * 3600 / demand.per_hour
            horizon_s = move.work_s + (10 * turnover_s if demand.due else 0)
        if demand.due and not move.stores:
            departures[move.load] = time_s

    def request(number: int, move: _Move) -> Request:
        return Request(
            id=f"g{seed}-{number}",
            type="store" if move.stores else "retrieve",
            load=f"P{move.load}" if move.stores or demand.by_load else None,
            sku=f"S{move.product + 1}" if move.stores or not demand.by_load else None,
            station=move.station,
            due=departures.get(move.load) if move.stores else None,
        )

    return Generated(
        [
            StockItem(load=f"P{load}", sku=f"S{product + 1}", slot=None, due=departures.get(load))
            for load, product in sorted(opening)
        ],
        [(time_s, request(number, move)) for number, (time_s, move) in enumerate(moves, 1)],
    )


def _clock_time(work_s: float, shifts: tuple[tuple[float, float], ...]) -> float:
    day, left_s = divmod(work_s, sum(end - start for start, end in shifts) * 3600)
    for start, end in shifts[:-1]:
        if left_s < (end - start) * 3600:
            return float(math.floor(day * DAY_S + start * 3600 + left_s))
        left_s -= (end - start) * 3600
    return float(math.floor(day * DAY_S + shifts[-1][0] * 3600 + left_s))


class _Warehouse:
    def __init__(self, demand: DemandProfile, rng: random.Random) -> None:
        self._demand, self._rng = demand, rng
        # The ABC curve of Hausman, Schwarz and Graves: the top share i of products has i ** skew of demand.
        skew = math.log(demand.abc[0]) / math.log(demand.abc[1])
        self._cumulative = [((rank + 1) / demand.products) ** skew for rank in range(demand.products)]
        self._shares = [high - low for low, high in pairwise([0.0, *self._cumulative])]
        roots = [math.sqrt(share) for share in self._shares]
        mean_root = sum(roots) / demand.products
        sizes = [root / mean_root for root in roots]
        cover = demand.stock / demand.products
        self._lots = [max(1, round(size * (demand.lot or cover * 1.2))) for size in sizes]
        # Rounded cumulatively, so that the reorder points add up to the stock that the lots leave over.
        spare = max(0.0, demand.stock - sum(lot + 1 for lot in self._lots) / 2) / demand.products
        marks = [0, *(round(total * spare) for total in accumulate(sizes))]
        self._reorder_at = [high - low for low, high in pairwise(marks)]

        self.shelves: list[deque[int]] = [deque() for _ in sizes]
        self._on_order = [0] * demand.products
        self._arrivals: list[
            tuple[float, int, int, str | None]
        ] = []  # A heap: time, tie-break, product, station.
        self._tickets, self._load_numbers = count(), count(1)
        self._held, self._most = 0, max(1, math.floor(demand.stock * HEADROOM))
        self._opens_s = self._stock_up()

    def _stock_up(self) -> float:
        """Start each product somewhere in its cycle. Returns when trucks may start to come."""
        levels = [
            low + self._rng.randint(1, lot) for low, lot in zip(self._reorder_at, self._lots, strict=True)
        ]
        products = [product for product, level in enumerate(levels) for _ in range(level)]
        self._rng.shuffle(products)
        work_s = 0.0
        for product in products[: self._most]:
            if self._demand.opening_stock:
                self._shelve(product)
            else:
                self._expect(work_s, product, self._station(self._demand.input_stations))
                work_s += self._rng.expovariate(self._demand.per_hour / 3600)
        return work_s

    def run(self) -> Iterator[_Move]:
        demand, rng = self._demand, self._rng
        truck_s = self._opens_s
        while True:
            truck_s += rng.expovariate(demand.per_hour / 2 / demand.truck / 3600)
            yield from self._receive(until_s=truck_s)
            station = self._station(demand.output_stations)
            # Uniform around the mean, and rounded at random so that the mean holds.
            for _ in range(math.floor(1 + (demand.truck - 1) * rng.uniform(0.5, 1.5) + rng.random())):
                if (product := self._pick(truck_s)) is not None:
                    self._held -= 1
                    yield _Move(truck_s, False, self.shelves[product].popleft(), product, station)
                    self._reorder(truck_s, product)

    def _receive(self, until_s: float) -> Iterator[_Move]:
        """What is due to arrive. While the rack is full it waits, and then comes in one load at a time."""
        while self._arrivals and self._arrivals[0][0] < until_s:
            work_s, _, product, station = heapq.heappop(self._arrivals)
            self._on_order[product] -= 1
            if self._held < self._most:
                yield _Move(work_s, True, self._shelve(product), product, station)
            else:
                self._expect(until_s + self._rng.uniform(0, 10 * _UNLOADING_GAP_S), product, station)

    def _pick(self, work_s: float) -> int | None:
        """A product by its share of demand; in place of one that is sold out, another."""
        products = range(self._demand.products)
        product = self._rng.choices(products, cum_weights=self._cumulative)[0]
        if self.shelves[product]:
            return product
        self._reorder(work_s, product)
        weights = [share if loads else 0 for share, loads in zip(self._shares, self.shelves, strict=True)]
        return self._rng.choices(products, weights)[0] if self._held else None

    def _reorder(self, work_s: float, product: int) -> None:
        if len(self.shelves[product]) + self._on_order[product] > self._reorder_at[product]:
            return
        # The lot is timed to come before the stock runs out, and no slower than the product leaves.
        demand_gap_s = 2 * 3600 / self._demand.per_hour / self._shares[product]
        work_s += self._rng.uniform(0, 0.2) * (self._reorder_at[product] + 1) * demand_gap_s
        station = self._station(self._demand.input_stations)
        for _ in range(self._lots[product]):
            work_s += min(_UNLOADING_GAP_S, demand_gap_s / 4) * self._rng.uniform(0.5, 1.5)
            self._expect(work_s, product, station)

    def _expect(self, work_s: float, product: int, station: str | None) -> None:
        self._on_order[product] += 1
        heapq.heappush(self._arrivals, (work_s, next(self._tickets), product, station))

    def _shelve(self, product: int) -> int:
        self._held += 1
        self.shelves[product].append(load := next(self._load_numbers))
        return load

    def _station(self, stations: tuple[str, ...]) -> str | None:
        return self._rng.choice(stations) if stations else None
