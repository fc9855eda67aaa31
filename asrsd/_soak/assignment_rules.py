"""An order by product goes without only if no assignment of loads serves it, with those at least as urgent.

Orders that name a load, have started or are under way keep theirs. A new order displaces only one of a
lower priority.
"""

from collections.abc import Mapping

from asrsd._core.model.event import Event
from asrsd._soak.hold_rules import HoldRules, is_by_product
from asrsd._soak.record import Json, Record, Where
from asrsd._soak.said import Exchange, Said
from asrsd._soak.world import Violation, World, require


class AssignmentRules:
    def __init__(self, world: World, record: Record, said: Said, holds: HoldRules) -> None:
        self._world, self._record, self._said, self._holds = world, record, said, holds

    def decided(self, exchange: Exchange, orders: Mapping[str, Json]) -> None:
        """`orders` are those that were open before it."""
        request = exchange.request
        for event in exchange.effects.events:
            if event.error is None or event.type != "retrieve":
                continue
            if event.status == "failed" and is_by_product(order := orders.get(event.request, {})):
                self._check_displacement(event, order, request, orders)
                if event.error.code != "abandoned":
                    self._check_lack(event, order)
            elif event.error.code == "no_stock":
                self._check_lack(event, request)

    def _check_displacement(self, event: Event, order: Json, cause: Json, orders: Mapping[str, Json]) -> None:
        is_new_claim = cause.get("type") == "retrieve" or cause.get("request") in orders
        is_fit = event.error and event.error.code == "no_stock" and self._holds.suits(event.load or "", order)
        claimant = self._said.open.get(cause.get("request") or cause.get("id", ""), {})
        self._world.counts["order displaced"] += bool(is_fit)
        if is_fit and is_new_claim and claimant.get("type") == "retrieve":
            message = f"{event.request} lost {event.load} to {claimant['id']}, which is no more urgent"
            require(_priority(claimant) > _priority(order), message)

    def _check_lack(self, event: Event, order: Json) -> None:
        """Look for a chain: it takes the load of a second order, which takes that of a third, and so on."""
        rows = self._record.requests.values()
        holders = {row["load"]: row for row in rows if row["type"] == "retrieve"}
        seekers, seen = [(order, "")], set[str]()
        for seeker, chain in seekers:
            for load in self._loads_for(seeker):
                row = holders.get(load)
                if load in seen or (row and not self._may_trade(row)):
                    continue
                seen.add(load)
                holder = self._said.open[row["request"]] if row else None
                if holder is None or _priority(holder) < _priority(order):
                    how = f"{chain}{load}" + (f" from the less urgent {holder['id']}" if holder else "")
                    raise Violation(f"{event.request} went without a load, though it could have had {how}")
                seekers.append((holder, f"{chain}{load}, and {holder['id']} could have had "))
        self._world.counts["no stock, even by a trade"] += len(seekers) > 1

    def _loads_for(self, order: Json) -> list[str]:
        record, site = self._record, self._record.site
        stations = site.stations_called(order["station"]) if "station" in order else site.stations.values()
        aisles = {station.aisle for station in stations if station.is_output}
        return [
            load
            for load, pallet in record.carriers.items()
            if self._holds.suits(load, order) and pallet.where is not Where.MISSING
            if record.aisle_at[pallet.at] in aisles
        ]

    def _may_trade(self, row: Json) -> bool:
        pallet = self._record.carriers[row["load"]]
        is_free = row["status"] == "accepted" and is_by_product(self._said.open[row["request"]])
        return is_free and not (pallet.where is Where.FORK or self._record.is_unsettled(pallet))


def _priority(order: Json) -> int:
    return int(order.get("priority", 0))
