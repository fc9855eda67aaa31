"""An operator holds goods, or releases them. Ending one cause never ends another."""

from collections import Counter
from collections.abc import Collection, Iterable
from typing import Any

from asrsd._core.controller import inputs
from asrsd._core.controller.effects import Refusal
from asrsd._core.controller.requests import trading
from asrsd._core.controller.state.quarantine import order_given
from asrsd._core.controller.state.reading import SiteState
from asrsd._core.controller.state.records import GoodsHold
from asrsd._core.controller.state.state import State

MAX_STANDING = 10_000
MAX_IN_ONE_SCOPE = 20
MAX_NAMED = 20
"""How many holds a reply or a refusal names."""


def hold(state: State, order: inputs.Hold) -> None:
    loads = _loads_named(state, order)
    if order.load is not None and not loads:
        raise Refusal("unknown_load", "no load in the site matches")
    scope = {"load": order.load} if order.load else {"sku": order.sku, "lot": order.lot}
    given = add(state, order.reason, order.author, **scope)
    changed = _apply(state, loads)
    state.out.result = {"loads": len(loads), "changed": changed, "hold": given.id}


def add(state: State, reason: str, author: str, **scope: Any) -> GoodsHold:
    """The same hold, given again, is one hold. It then covers the loads that were exempt too."""
    others = state.quarantine.beside(GoodsHold("", reason, 0.0, "operator", author, **scope))
    for other in others:
        if other.owner == "operator" and other.reason == reason:
            state.exempt(other, {})
            return other
    if len(others) >= MAX_IN_ONE_SCOPE:
        raise Refusal("too_many", f"{MAX_IN_ONE_SCOPE} holds of that scope stand already; release one first")
    if not scope.get("load") and not others and len(state.quarantine.standing) >= MAX_STANDING:
        raise Refusal("too_many", f"{MAX_STANDING} lots and products are held already; release one first")
    return state.add_hold(reason, author, **scope)


def release(state: State, order: inputs.Release) -> None:
    exempt_from = list[GoodsHold]()
    if order.hold is not None:
        if order.load or order.sku or order.lot or order.all:
            raise Refusal("bad_field", "hold: give a hold's id or a scope, and not both")
        if order.hold not in state.records.holds:
            raise Refusal("unknown_hold", f"no hold {order.hold} stands")
        ending = [state.records.holds[order.hold]]
        loads = covered(state, ending[0])
    elif order.load is not None:
        loads = _loads_named(state, order)
        ending = list(state.quarantine.own.get(order.load, ())) if loads else []
        if loads and (order.all or not ending):
            exempt_from = [hold for hold in state.holds_on(state.load(order.load)) if hold.load is None]
    else:
        loads = _loads_named(state, order)
        ending = _ending_in_scope(state, order, loads)
    if not (loads or ending):
        raise Refusal("unknown_load", "no load in the site matches, and no hold stands for that")
    was_held = sum(bool(state.holds_on(state.load(name))) for name in loads)
    for each in ending:
        state.end_hold(each)
    for each in exempt_from:
        load, here = state.load(order.load or ""), state.index.pallet_of
        state.exempt(
            each, {name: n for name, n in each.exempt.items() if name in here} | {load.id: load.number}
        )
    changed = _apply(state, loads)
    left = [state.holds_on(state.load(name)) for name in loads]
    standing = {hold.id: hold for holds in left for hold in holds}
    state.out.result = {
        "loads": len(loads),
        "changed": changed,
        "released": was_held - sum(map(bool, left)),
        "ended": _summary(ending),
        "exempt_from": _summary(exempt_from),
        "still_held": sum(map(bool, left)),
        "held_by": _summary(standing.values()),
    }


def _ending_in_scope(state: State, order: inputs.Release, loads: Collection[str]) -> list[GoodsHold]:
    quarantine = state.quarantine
    own = [hold for name in loads for hold in quarantine.own.get(name, ())]
    if order.all:
        return own + [
            hold
            for (sku, lot), holds in quarantine.standing.items()
            if order.sku in (None, sku) and order.lot in (None, lot)
            for hold in holds
        ]
    ending = list(quarantine.standing.get((order.sku, order.lot), ()))
    ending = ending or [hold for hold in own if hold.owner == "wms"] or _of_the_lot(state, order)
    reasons = {hold.reason: hold.id for hold in sorted(ending, key=order_given)}
    if len(reasons) > 1:
        named = "; ".join(f"{id}: {reason}" for reason, id in list(reasons.items())[:MAX_NAMED])
        advice = "End one by its id with --hold, or every one with --all"
        raise Refusal("several_holds", f"these loads are held for several reasons ({named}). {advice}")
    return ending


def _of_the_lot(state: State, order: inputs.Release) -> list[GoodsHold]:
    """A lot is the same scope whether or not its product is named, unless other products share its name."""
    if order.lot is None:
        return []
    standing = state.quarantine.standing
    if order.sku is None:
        found = [holds for (_, lot), holds in standing.items() if lot == order.lot]
        return list(found[0]) if len(found) == 1 else []
    alone = state.loads_in(None, order.lot) == state.loads_in(order.sku, order.lot)
    return list(standing.get((None, order.lot), ())) if alone else []


def _loads_named(state: State, order: inputs.Hold | inputs.Release) -> list[str]:
    if order.load is None:
        if order.sku is None and order.lot is None:
            raise Refusal("bad_field", "name a load, a sku or a lot")
        return list(state.loads_in(order.sku, order.lot))
    if order.load not in state.index.pallet_of:
        return []
    load = state.load(order.load)
    return [load.id] if order.sku in (None, load.sku) and order.lot in (None, load.lot) else []


def covered(state: SiteState, hold: GoodsHold) -> list[str]:
    if hold.load is not None:
        return [hold.load]
    loads = state.loads_in(hold.sku, hold.lot)
    exempt = {
        name for name, number in hold.exempt.items() if name in loads and state.load(name).number == number
    }
    return list(loads - exempt)


def _apply(state: State, names: Iterable[str]) -> int:
    """Let the holds take effect on these loads, and give how many now read otherwise."""
    index, untold, changed = state.index, state.quarantine.untold, 0
    for name in names:
        pallet = index.pallet_of[name]
        load = pallet.loads[0] if pallet.loads[0].id == name else state.load(name)
        if load.hold != state.why_held(load):
            untold.add(name)
            changed += 1
        else:
            untold.discard(name)
        index.shelve(pallet, load)
    if changed:
        state.dirty_cranes.update(state.cranes)
        trading.catch_up(state)
    return changed


def _summary(holds: Iterable[GoodsHold]) -> list[dict[str, Any]]:
    """Holds that differ only in their load are one line."""
    first: dict[object, GoodsHold] = {}
    counts: Counter[object] = Counter()
    for each in sorted(holds, key=order_given):
        key = each.reason, each.owner, each.author, each.sku, each.lot
        first.setdefault(key, each)
        counts[key] += 1
    return [
        {
            "id": each.id,
            "scope": scope_of(each),
            "reason": each.reason,
            "author": each.author,
            "holds": counts[key],
        }
        for key, each in list(first.items())[:MAX_NAMED]
    ]


def scope_of(hold: GoodsHold) -> str:
    parts = ("load", hold.load), ("product", hold.sku), ("lot", hold.lot)
    return ", ".join(f"{word} {name}" for word, name in parts if name)
