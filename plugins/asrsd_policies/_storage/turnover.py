"""Full-turnover storage, after Kim: the faster a product turns over, the nearer it lies."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from asrsd.plugin import Ints, Load, Station
from asrsd_policies._solvers.rack_travel import ProductDemand, nearest_first
from asrsd_policies._solvers.zoning import turnover_ranking, typical_s
from asrsd_policies._storage.by_product import FASTER, OWN, ByProduct
from asrsd_policies._storage.faces import cells_of
from asrsd_policies._storage.turnover_history import NO_SKU, TurnoverHistory


@dataclass(frozen=True)
class _Ranking:
    slot_ranks: Ints  # [slot] its cell's place in order of travel
    products: dict[str, tuple[int, int]]  # Each one's place in order of turnover, and its first cell's.
    average_start: int


class FullTurnover(ByProduct):
    """The nearest free slot, after leaving room for the usual stock of all faster products."""

    def start(self, saved: Any) -> None:
        self._rankings: dict[TurnoverHistory, _Ranking] = {}
        super().start(saved)

    def revise(self, history: TurnoverHistory, demand: ProductDemand) -> Iterator[None]:
        face = history.group.face
        cells = nearest_first(face, typical_s(face, demand))
        ranked, space = turnover_ranking(face, demand)
        starts = np.searchsorted(face.slots[cells].cumsum(), space.cumsum() - space, side="right").tolist()
        above_average = int((demand.turnover > demand.flows.sum() / demand.space.sum()).sum())
        self._rankings[history] = _Ranking(
            slot_ranks=np.argsort(cells)[cells_of(history.group.aisles[0])],
            products={history.skus[row]: (rank + 1, starts[rank]) for rank, row in enumerate(ranked)},
            average_start=starts[min(above_average, len(starts) - 1)],
        )
        yield

    def standing(self, load: Load, station: Station, slots: Ints) -> tuple[Ints, str]:
        ranking = self._rankings.get(self.history_of[station.aisle])
        if ranking is None:
            return np.full(len(slots), OWN), "turnover is not known yet, so the nearest slot"
        rank, start = ranking.products.get(load.sku or NO_SKU, (None, ranking.average_start))
        place = (
            f"turnover rank {rank} of {len(ranking.products)}" if rank else "new product, taken as average"
        )
        return np.where(ranking.slot_ranks[slots] < start, FASTER, OWN), place
