"""Each product's queue and flow, and the stay that follows from them.

Time here is in *turnovers*: one passes when as many loads have been asked for as are in stock. On that clock
a weekend takes no time, and the mean stay is about 1 at any site, so the same constants suit them all.
"""

import math
from bisect import bisect_left, insort
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

import numpy as np

from asrsd.plugin import Floats, Ints, Load

MAX_PRODUCTS = 40_000
MIN_STOCK = 32  # Without a floor, the clock would race while a new rack is nearly empty.
# A product's retrievals, twice, then its stores, twice, and then its stock, each fade over this long.
MEMORIES = (0.1, 2.5, 0.3, 2.5, 2.5)
_OUT, _IN, _HELD = (0, 1), (2, 3), 4
QUEUE_WEIGHT = 0.7
"""How far a stay follows the load's place in its queue. The rest follows its product's mean stay."""
_FEW = 30  # A product's share of fewer moves than this is mostly chance.
_FEW_PRODUCTS = 30
_NUMBER = attrgetter("number")


@dataclass(slots=True)
class _Flow:
    clock: float
    counts: list[float] = field(default_factory=lambda: [0.0] * len(MEMORIES))

    def at(self, clock: float, stock: int) -> list[float]:
        """The counts at this time, given the stock since they were last read."""
        if clock > self.clock:
            age, self.clock = clock - self.clock, clock
            self.counts = [n * math.exp(-age / span) for n, span in zip(self.counts, MEMORIES, strict=True)]
            self.counts[_HELD] -= stock * math.expm1(-age / MEMORIES[_HELD])
        return self.counts


class Queues:
    """Loads with no product count as one product between them."""

    def __init__(self, saved: Any = None) -> None:
        self.clock: float = saved["clock"] if saved else 0.0
        self.stock = 0
        self.queues: dict[str | None, list[Load]] = {}
        """Each product's loads that have not been asked for, oldest first."""
        self._flows = {sku: _Flow(clock, counts) for sku, clock, counts in (saved["flows"] if saved else ())}
        self._site = _Flow(self.clock)
        if self._flows:
            self._site.counts = np.sum([flow.at(self.clock, 0) for flow in self._flows.values()], 0).tolist()

    def save(self) -> Any:
        flows = [
            [sku, self.clock, [round(n, 3) for n in flow.at(self.clock, len(self.queues.get(sku, ())))]]
            for sku, flow in self._flows.items()
        ]
        return {"clock": self.clock, "flows": flows}

    @property
    def turnover_loads(self) -> int:
        return max(self.stock, MIN_STOCK)

    def join(self, load: Load) -> None:
        """Put a load in its product's queue."""
        self._count(load.sku, (), 0)
        insort(self.queues.setdefault(load.sku, []), load, key=_NUMBER)
        self.stock += 1

    def leave(self, load: Load) -> None:
        queue = self.queues[load.sku]
        del queue[self.place(load)]
        self.stock -= 1
        if not queue:
            del self.queues[load.sku]

    def count_store(self, sku: str | None) -> None:
        self._count(sku, _IN, 1)

    def count_retrieval(self, sku: str | None, cancelled: bool = False) -> None:
        self._count(sku, _OUT, -1 if cancelled else 1)
        if not cancelled:
            self.clock += 1 / self.turnover_loads

    def place(self, load: Load) -> int:
        """How many loads of its product are ahead of it."""
        return bisect_left(self.queues.get(load.sku, []), load.number, key=_NUMBER)

    def stay(self, sku: str | None, place: Ints | int) -> Floats:
        """The turnovers until the loads at these places of a product's queue are asked for.

        That is the paper's x/λ, drawn towards the product's mean stay by Little's law, since λ is a guess.
        Everything is a share of the site's total, so a site with one product gets one stay at all times.
        """
        stock, length = max(self.stock, 1), len(self.queues.get(sku, ()))
        share, usual = length / stock, 1 / max(len(self.queues), _FEW_PRODUCTS)
        own = (self._flows.get(sku) or _Flow(self.clock)).at(self.clock, length)
        site = self._site.at(self.clock, self.stock)
        out, inflow, held = ((own[i] + share) / (site[i] + 1) for i in (_OUT[1], _IN[1], _HELD))
        out_lately = (own[_OUT[0]] + _FEW * out) / (site[_OUT[0]] + _FEW)
        in_lately = (own[_IN[0]] + _FEW * inflow) / (site[_IN[0]] + _FEW)
        # Goods are often made just before they are wanted, so stores foretell demand. The small additions
        # keep a new product, or the head of a queue, from being taken for an extreme.
        rate = 0.6 * out_lately + 0.1 * out + 0.3 * in_lately + 0.2 * usual
        mean_stay = (held + 0.03 * usual) / ((out + inflow) / 2 + 0.03 * usual)
        # Loads with no product leave in no known order.
        ahead = (place + 1) / stock if sku else np.full(np.shape(place), share)
        return np.asarray(((ahead + 0.05 * usual) / rate) ** QUEUE_WEIGHT * mean_stay ** (1 - QUEUE_WEIGHT))

    def _count(self, sku: str | None, which: tuple[int, ...], step: int) -> None:
        # Put back last, so that the first product is the one that has not moved for longest.
        flow = self._flows[sku] = self._flows.pop(sku) if sku in self._flows else _Flow(self.clock)
        if len(self._flows) > MAX_PRODUCTS:
            del self._flows[next(iter(self._flows))]
        own = flow.at(self.clock, len(self.queues.get(sku, ())))
        for counts in own, self._site.at(self.clock, self.stock):
            for index in which:
                counts[index] = max(0.0, counts[index] + step)
