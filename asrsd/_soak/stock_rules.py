"""The right pallet in the right order: oldest first, and re-allocation. The WMS knows of every change."""

import math
from collections.abc import Iterator, Mapping

from asrsd._core.model.alarms import AlarmCode
from asrsd._core.model.request import Load
from asrsd._soak.hold_rules import HoldRules, is_by_product
from asrsd._soak.inventory import WmsInventory
from asrsd._soak.record import Json, Record, Where
from asrsd._soak.said import Exchange, Said, Undoable
from asrsd._soak.world import Violation, World, require

_SLACK_S = 2.5


class StockRules(Undoable):
    def __init__(
        self, world: World, record: Record, said: Said, holds: HoldRules, requests: Mapping[str, Json]
    ) -> None:
        self._world, self._record, self._said, self._holds = world, record, said, holds
        self._site = record.site
        self.entered: dict[str, float] = {}
        """When each pallet joined the stock, by a clock that never goes back."""
        self.latest = -math.inf
        self._inventory = WmsInventory(requests)
        """As a WMS that misses no message would have it."""
        self._waiting_s: dict[tuple[str, str, str], float] = {}

    # After each input

    def decided(self, exchange: Exchange) -> None:
        request, record = exchange.request, self._record
        if record.pallets.keys() != self.entered.keys():
            self._note_entries()
        if is_by_product(request):
            self._check_choice(request)

    def _note_entries(self) -> None:
        pallets = self._record.pallets
        if pallets.keys() - self.entered.keys():
            self.latest = max(self.latest, self._said.now)
        self.entered = {name: self.entered.get(name, self.latest) for name in pallets}

    def _check_choice(self, request: Json) -> None:
        """A retrieval by product takes the first in order, or one within the tolerance of that."""
        first, id = min(self._ready_loads(request), key=self._rank, default=None), request["id"]
        row = self._record.requests.get(id) if first else None
        if first and row:
            late_s = self._rank(self._record.load(row["load"])) - self._rank(first)
            require(not late_s > self._site.tolerance_s, f"{id} took {row['load']} before {first.id}")
            self._world.counts["taken within the tolerance"] += late_s > 0

    # What is saved

    def told(self, message: Json) -> None:
        self._inventory.hear(message)

    def audit(self) -> None:
        self._inventory.check(self._record)

    # Every second

    def watch(self) -> None:
        """A retrieval by product does not wait for its load while another is ready."""
        now_s, waiting_s = self._world.now_s, {}
        for id, row in self._record.requests.items():
            order = self._said.open[id]
            if "load" not in order and (patience := self._patience(row)):
                why, limit_s = patience
                key = id, row["load"], why
                if other := next(self._ready_loads(order), None):
                    waiting_s[key] = self._waiting_s.get(key, now_s)
                    if now_s - waiting_s[key] > limit_s + _SLACK_S:
                        raise Violation(f"{id} waits for {row['load']}, {why}, while {other.id} is ready")
        self._waiting_s = waiting_s

    def interrupted(self) -> None:
        """The daemon's clock has stood still, or a crane may have been back for a moment."""
        self._waiting_s.clear()

    def _patience(self, row: Json) -> tuple[str, float] | None:
        """Why a load cannot be fetched, and how long its retrieval may wait for it."""
        pallet, said = self._record.carriers[row["load"]], self._said
        crane = self._record.crane_at[pallet.at]
        if pallet.where is Where.EXPECTED:
            patience = "which no scanner has seen", 0.0
        elif pallet.where is Where.STATION and said.shows(AlarmCode.STATION_EMPTY, pallet.at):
            patience = "which a pick did not find", 0.0
        elif said.is_out(crane) and row["status"] != "started":
            is_moving = self._record.is_unsettled(pallet) or (
                pallet.where is Where.FORK and self._record.command(crane)
            )
            return None if is_moving else ("whose aisle is out", self._site.timeouts.reallocate_s)
        else:
            return None
        return None if pallet.id in self._record.doubts(crane) else patience

    def _ready_loads(self, order: Json) -> Iterator[Load]:
        """Unreserved loads that suit it, in the racks of aisles that have nothing wrong with them."""
        site, record = self._site, self._record
        troubled = {record.aisle_at[slot] for slot in record.blocked}
        stations = site.stations_called(order["station"]) if "station" in order else site.stations.values()
        working = (s for s in stations if s.is_output and not self._said.is_out(record.crane_at[s.name]))
        aisles = {station.aisle for station in working} - troubled
        reserved = {row["load"] for row in record.requests.values() if row["type"] == "retrieve"}
        for pallet in record.pallets.values():
            if pallet.where is Where.SLOT and record.aisle_at[pallet.at] in aisles:
                yield from (
                    each
                    for each in pallet.loads
                    if each.id not in reserved and self._holds.suits(each.id, order)
                )

    def _rank(self, load: Load) -> float:
        if self._site.retrieval_order == "expiry":
            return math.inf if load.expires is None else load.expires
        if load.received is not None:
            return load.received
        return max(load.accepted_at or -math.inf, self.entered[self._record.carriers[load.id].id])
