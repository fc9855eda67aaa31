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
"""How far a stay follows the load's place in its queue, where demand comes in bursts.

The rest follows its product's mean stay.
"""
STEADY, BURSTY = 0.02, 0.06
"""Between these values of `Queues.burstiness`, stays go over from one rule to the other."""
_FIRST_BURSTINESS, _BURSTINESS_MEMORY = 0.15, 0.5
# A product's latest share is mostly chance until the site, and the product, have had this many moves.
_FEW, _FEW_OWN = 30, 8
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
        self.burstiness: float = (saved or {}).get("burstiness", _FIRST_BURSTINESS)
        """How much better the latest retrievals foretell the next one's product than the long run does.

        It is a mean of log likelihood ratios, and so about 0 where demand is steady.
        """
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
        return {"clock": self.clock, "flows": flows, "burstiness": self.burstiness}

    @property
    def turnover_loads(self) -> int:
        return max(self.stock, MIN_STOCK)

    @property
    def _usual_share(self) -> float:
        return 1 / max(len(self.queues), _FEW_PRODUCTS)

    def join(self, load: Load) -> None:
        """Put a load in its product's queue."""
        self._counts(load.sku)
        insort(self.queues.setdefault(load.sku, []), load, key=_NUMBER)
        self.stock += 1

    def leave(self, load: Load) -> None:
        queue = self.queues[load.sku]
        del queue[self.place(load)]
        self.stock -= 1
        if not queue:
            del self.queues[load.sku]

    def count_store(self, sku: str | None) -> None:
        _add(self._counts(sku), _IN, 1)

    def count_retrieval(self, sku: str | None, cancelled: bool = False) -> None:
        own, site = counts = self._counts(sku)
        if not cancelled:
            usually = (own[_OUT[1]] + self._usual_share) / (site[_OUT[1]] + 1)
            gain = math.log(_lately(own[_OUT[0]], site[_OUT[0]], usually) / usually)
            step = 1 / self.turnover_loads
            self.burstiness += (gain - self.burstiness) * step / _BURSTINESS_MEMORY
            self.clock += step
        _add(counts, _OUT, -1 if cancelled else 1)

    def place(self, load: Load) -> int:
        """How many loads of its product are ahead of it."""
        return bisect_left(self.queues.get(load.sku, []), load.number, key=_NUMBER)

    def stay(self, sku: str | None, place: Ints | int) -> Floats:
        """The turnovers until the loads at these places of a product's queue are asked for.

        Where demand is steady, that is the paper's x/λ. Where it comes in bursts, λ follows the latest moves,
        and since it is then a guess, the stay is drawn towards the product's mean stay by Little's law.
        Everything is a share of the site's total, so a site with one product gets one stay at all times.
        """
        stock, length = max(self.stock, 1), len(self.queues.get(sku, ()))
        share, usual = length / stock, self._usual_share
        own = (self._flows.get(sku) or _Flow(self.clock)).at(self.clock, length)
        site = self._site.at(self.clock, self.stock)
        out, inflow, held = [(own[i] + share) / (site[i] + 1) for i in (_OUT[1], _IN[1], _HELD)]
        out_lately = _lately(own[_OUT[0]], site[_OUT[0]], out)
        in_lately = _lately(own[_IN[0]], site[_IN[0]], inflow)
        # Goods are often made just before they are wanted, so stores foretell demand. The small additions
        # keep a new product, or the head of a queue, from being taken for an extreme.
        bursty = min(1.0, max(0.0, (self.burstiness - STEADY) / (BURSTY - STEADY)))
        rate = out + bursty * (0.6 * (out_lately - out) + 0.3 * (in_lately - out)) + 0.3 * usual
        pull = bursty * (1 - QUEUE_WEIGHT)
        mean_stay = (held + 0.03 * usual) / ((out + inflow) / 2 + 0.03 * usual)
        # Loads with no product leave in no known order.
        ahead = (place + 1) / stock if sku else np.full(np.shape(place), share)
        return np.asarray(((ahead + 0.05 * usual) / rate) ** (1 - pull) * mean_stay**pull)

    def _counts(self, sku: str | None) -> tuple[list[float], list[float]]:
        """The product's and the site's, as of now."""
        # Put back last, so that the first product is the one that has not moved for longest.
        flow = self._flows[sku] = self._flows.pop(sku) if sku in self._flows else _Flow(self.clock)
        if len(self._flows) > MAX_PRODUCTS:
            del self._flows[next(iter(self._flows))]
        return flow.at(self.clock, len(self.queues.get(sku, ()))), self._site.at(self.clock, self.stock)


def _add(both: tuple[list[float], list[float]], which: tuple[int, ...], step: int) -> None:
    for counts in both:
        for index in which:
            counts[index] = max(0.0, counts[index] + step)


def _lately(own: float, site: float, usually: float) -> float:
    """A product's share of the latest moves, drawn towards its usual share."""
    doubt = _FEW + _FEW_OWN / (usually + 1e-4)
    return (own + doubt * usually) / (site + doubt)
