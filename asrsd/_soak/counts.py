"""Counting the rack, and applying the count as `asrsd ctl reconcile` does."""

from collections.abc import Iterable
from datetime import UTC

from asrsd._core.model.request import StockItem
from asrsd._files.logs.count_doubts import Happening, Review, Taken
from asrsd._files.logs.stock_count import Part, differences
from asrsd._messages.fields import iso
from asrsd._soak.record import Json
from asrsd._soak.terminal import Terminal
from asrsd._soak.warehouse import Warehouse
from asrsd._soak.world import Waits, World


class Count:
    def __init__(self, world: World, warehouse: Warehouse, pallets: Iterable[str], slots: list[str]) -> None:
        """It lists those of `pallets` that are in the rack now, and claims to cover the patterns `slots`."""
        self._site, self._part = warehouse.site, Part(warehouse.site, slots)
        self._taken = Taken(world.time(), True, UTC)
        self.items = [
            StockItem(load.id, None, slot, None, load.height_m, load.weight_kg, tuple(load.tags), load.fill)
            for pallet in pallets
            if (slot := warehouse.place_of(pallet)) in warehouse.site.slots
            for load in warehouse.loads[pallet].values()
        ]

    def compare(
        self, terminal: Terminal, absent: str | None, trusts_clock: bool = True
    ) -> Waits[Json | None]:
        """The `reconcile` order. None if the daemon does not answer, or the count is refused."""
        present = yield from terminal.listing("inventory")
        missing = yield from terminal.listing("inventory", missing=True)
        if present is None or missing is None:
            return None
        record = {row["load"]: row for row in present + missing}
        found = differences(self.items, record, self._part, absent or "missing")
        review = Review(found, record, self._site, self._part)
        of_loads = yield from terminal.listing("load_news", loads=review.loads_to_ask_about())
        of_stock = yield from terminal.listing("stock_news", "before", since=iso(self._taken.time))
        if of_loads is None or of_stock is None:
            return None
        review.heed(self._taken, map(Happening.of, of_loads + of_stock if trusts_clock else ()))
        review.spare_slots()
        if absent is None and review.objection(len(self.items)):
            return None
        order: Json = {"counted": [], "missing": [], "gone": [], "recorded": {}}
        for each in (each for each in found if not each.is_left_alone):
            order["counted" if each.counted else each.kind].append(each.counted or each.load)
            if each.row:
                order["recorded"][each.load] = each.row["place"]
        return order
