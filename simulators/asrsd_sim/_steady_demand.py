"""Streams that keep to the assumptions of the cycle-time models: steady stock, and independent moves."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from asrsd._core.model.request import Request, StockItem
from asrsd_sim._demand import Generated


@dataclass(frozen=True)
class Product:
    loads: int
    activity: float  # In proportion to its moves.
    inputs: Sequence[str | None] = (None,)  # Each move names one of these at random.
    outputs: Sequence[str | None] = (None,)


def steady_demand(
    products: Sequence[Product], moves: int, gap_s: float, lag: float, seed: int = 0
) -> Generated:
    """Products are drawn by activity. Each load that leaves is replaced, on average `lag` moves later."""
    rng = np.random.default_rng(seed)
    activity = np.array([product.activity for product in products])
    drawn = rng.choice(len(products), moves // 2, p=activity / activity.sum()).tolist()
    leaves_s = rng.exponential(2 * gap_s, len(drawn)).cumsum()
    returns_s = leaves_s + rng.uniform(0, 2 * lag * gap_s, len(drawn))

    held = [product.loads for product in products]
    unmet: set[int] = set()
    requests = []
    for event in np.argsort(np.r_[leaves_s, returns_s], kind="stable").tolist():
        is_store, draw = divmod(event, len(drawn))
        number = drawn[draw]
        if draw in unmet or not (is_store or held[number]):
            unmet.add(draw)
            continue
        held[number] += 1 if is_store else -1
        stations = products[number].inputs if is_store else products[number].outputs
        request = Request(
            id=f"r{seed}-{event}",
            type="store" if is_store else "retrieve",
            load=f"P{seed}-{draw}" if is_store else None,
            sku=f"S{number + 1}",
            station=stations[rng.integers(len(stations))],
        )
        requests.append((round(float((returns_s if is_store else leaves_s)[draw]), 3), request))

    skus = rng.permutation([f"S{n}" for n, product in enumerate(products, 1) for _ in range(product.loads)])
    return Generated([StockItem(f"O{number}", sku) for number, sku in enumerate(skus.tolist())], requests)
