"""No load leaves by product while anything that should hold it stands.

The holds are worked out from the orders and the requests, and so are each load's product, lot and expiry.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

from asrsd._core.model.alarms import AlarmCode
from asrsd._core.model.event import Event
from asrsd._soak.record import Json, Record
from asrsd._soak.said import Exchange, Said, Undoable
from asrsd._soak.world import Violation, World, require

ROUNDING_S = 0.002
"""With this much to spare or less, a load may count as expired or not."""


class _Contents(NamedTuple):
    sku: str | None = None
    lot: str | None = None
    expires: float | None = None


@dataclass(frozen=True)
class _Hold:
    reason: str
    load: str | None = None
    sku: str | None = None
    lot: str | None = None
    by_wms: bool = False


class HoldRules(Undoable):
    def __init__(self, world: World, record: Record, said: Said, sent: Mapping[str, Json]) -> None:
        self._world, self._record, self._said, self._sent = world, record, said, sent
        self.goods: dict[str, _Contents] = {}
        self.holds: dict[_Hold, frozenset[str]] = {}
        """Each with the loads that are exempt from it."""

    def on(self, load: str) -> list[_Hold]:
        return [
            hold
            for hold, exempt in self.holds.items()
            if hold.load == load or (hold.load is None and load not in exempt and self._is_in(load, hold))
        ]

    def _is_in(self, load: str, scope: _Hold) -> bool:
        goods = self.goods[load]
        return scope.sku in (None, goods.sku) and scope.lot in (None, goods.lot)

    def objection(self, load: str, order: Json, spare_s: float) -> str | None:
        """Why an order by product may not have a load, if its life must have `spare_s` to spare."""
        goods = self.goods.get(load)
        if goods is None or goods.sku != order["sku"] or order.get("lot") not in (None, goods.lot):
            return "is of another product or lot"
        needed = self._said.now + order.get("min_life_s", 0) + spare_s
        if goods.expires is not None and goods.expires <= needed:
            return "has too little life left"
        return next((f"is held: {hold.reason}" for hold in self.on(load)), None)

    def suits(self, load: str, order: Json) -> bool:
        """Beyond any doubt."""
        return self.objection(load, order, ROUNDING_S) is None

    # After each input

    def decided(self, exchange: Exchange, orders: Mapping[str, Json]) -> None:
        """`orders` are those that were open before it."""
        effects = exchange.effects
        for event in effects.events:
            if event.type in ("store", "amend"):
                self._hear_event(event)
        for change in effects.stock:
            if change.goods and (change.load not in self.goods or exchange.op in ("locate", "reconcile")):
                self.goods[change.load] = _Contents(change.goods.sku, change.goods.lot, change.goods.expires)
        if exchange.op == "hold":
            self.holds[_named(exchange.order)] = frozenset()
        elif exchange.op == "release":
            self._release(_named(exchange.order), exchange.order.get("all", False))
        self._check_shipping(exchange, orders)
        if effects.events or effects.stock:
            for load in self.goods.keys() - self._record.carriers.keys():
                self._forget(load)
        if exchange.op in ("hold", "release"):
            self.audit()

    def _hear_event(self, event: Event) -> None:
        request = self._sent[event.request]
        if (event.type, event.status) == ("store", "accepted"):
            # If it was missing, an operator's holds stay.
            load, request = request["load"], {"hold": False} | request
            self.goods[load] = _Contents()
            self.holds = {hold: exempt - {load} for hold, exempt in self.holds.items()}
        elif (event.type, event.status) == ("amend", "completed"):
            target = self._sent.get(request.get("request", ""), request)
            if target["type"] == "retrieve" or (load := target["load"]) not in self.goods:
                return
        else:
            return
        given = {key: request[key] or None for key in _Contents._fields if key in request}
        if given.get("expires"):
            given["expires"] = datetime.fromisoformat(request["expires"]).timestamp()
        self.goods[load] = self.goods[load]._replace(**given)
        if "hold" in request:
            self._end(hold for hold in self.holds if hold.load == load and hold.by_wms)
            self.holds |= {_Hold(request["hold"], load, by_wms=True): frozenset()} if request["hold"] else {}

    def _release(self, scope: _Hold, everything: bool) -> None:
        if load := scope.load:
            own = [hold for hold in self.holds if hold.load == load]
            self._end(own)
            for hold in self.on(load) if everything or not own else ():
                self._world.counts["load exempted from a hold"] += 1
                self.holds[hold] |= {load}
            return
        own = [hold for hold in self.holds if hold.load and self._is_in(hold.load, scope)]
        standing = [hold for hold in self.holds if hold.load is None]
        if everything:
            self._end(
                own + [h for h in standing if scope.sku in (None, h.sku) and scope.lot in (None, h.lot)]
            )
        elif exact := [hold for hold in standing if (hold.sku, hold.lot) == (scope.sku, scope.lot)]:
            self._end(exact)
        elif reasons := {hold.reason for hold in own if hold.by_wms}:
            self._end(hold for hold in own if hold.by_wms and len(reasons) == 1)
        elif scope.lot:
            self._end(self._of_the_lot(standing, scope))

    def _of_the_lot(self, standing: list[_Hold], scope: _Hold) -> list[_Hold]:
        """A lot is the same scope whether or not its product is named, unless that is ambiguous."""
        of_lot = [hold for hold in standing if hold.lot == scope.lot]
        if scope.sku is None:
            return of_lot if len({hold.sku for hold in of_lot}) == 1 else []
        is_alone = all(goods.sku == scope.sku for goods in self.goods.values() if goods.lot == scope.lot)
        return [hold for hold in of_lot if hold.sku is None and is_alone]

    def _end(self, holds: Iterable[_Hold]) -> None:
        for hold in list(holds):
            del self.holds[hold]

    def _forget(self, load: str) -> None:
        del self.goods[load]
        self.holds = {hold: exempt - {load} for hold, exempt in self.holds.items() if hold.load != load}

    def _check_shipping(self, exchange: Exchange, orders: Mapping[str, Json]) -> None:
        """A crane that has taken its command cannot be stopped. Then an alarm must tell of the load."""
        effects = exchange.effects
        for decision in effects.decisions:
            outputs = [step.at for step in decision.command.steps if step.do == "drop"]
            for id in decision.requests:
                if is_by_product(order := self._said.open.get(id, {})):
                    row = self._record.requests[id]
                    if row["station"] in outputs and (why := self.objection(row["load"], order, -ROUNDING_S)):
                        raise Violation(f"{id} by product was sent for {row['load']}, which {why}")
        for event in effects.events:
            if event.status == "completed" and is_by_product(order := orders.get(event.request, {})):
                why = self.objection(load := event.load or "", order, -ROUNDING_S)
                is_told = self._said.shows(AlarmCode.HELD_LOAD_LEFT, load)
                require(is_told or not why, f"{event.request} shipped {load} with no alarm, though it {why}")

    def audit(self) -> None:
        """The inventory gives each load the holds that cover it, and no others."""
        for row in self._record.listing("inventory"):
            holds = sorted(hold.reason for hold in self.on(row["load"]))
            self._world.counts["load under several holds"] += len(holds) > 1
            if holds != sorted(hold["reason"] for hold in row.get("holds", ())) or bool(holds) != (
                "hold" in row
            ):
                raise Violation(f"load {row['load']} should be held for {holds}, but the inventory has {row}")


def is_by_product(request: Json) -> bool:
    return request.get("type") == "retrieve" and "load" not in request


def _named(order: Json) -> _Hold:
    return _Hold(order.get("reason", ""), order.get("load"), order.get("sku"), order.get("lot"))
