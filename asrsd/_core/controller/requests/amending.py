"""Changes to what is known of a load, and to a request that has not started."""

from dataclasses import replace

from asrsd._core.controller import inputs
from asrsd._core.controller.effects import Refusal
from asrsd._core.controller.requests import allocation, trading
from asrsd._core.controller.requests.answers import at_once, check_output, open_target
from asrsd._core.controller.state.records import Pallet, Task, Where
from asrsd._core.controller.state.state import State
from asrsd._core.controller.state.transitions import Trigger
from asrsd._core.model.advice import ChangeKind
from asrsd._core.model.request import GOODS_FIELDS, Goods, Load, Request


def amend(state: State, submission: inputs.Submit) -> None:
    request = submission.request
    if request.request is not None:
        _amend_request(state, request, open_target(state, submission))
        return
    goods, name = Goods.of(request), request.load or ""
    if name in state.records.announced:
        with at_once(state, request):
            state.set_announced(name, load := goods.applied_to(state.records.announced[name]))
            state.tell(ChangeKind.ANNOUNCED, load)
        return
    if name not in state.index.pallet_of:
        raise Refusal("unknown_load", f"load {name} is not in the site")
    pallet, load = state.index.pallet_of[name], goods.applied_to(state.load(name))
    _check_fit(state, pallet, load)
    with at_once(state, request):
        _change_load(state, pallet, load, request)
    _tell_if_news(state, pallet, load, request)


def _tell_if_news(state: State, pallet: Pallet, asked_for: Load, amendment: Request) -> None:
    """The WMS hears of an operator's amend, and of a hold that is not as it has just asked."""
    load = state.load(asked_for.id)
    if amendment.by_operator or load.hold != asked_for.hold:
        state.stock_change("amended", load, pallet)


def _change_load(state: State, pallet: Pallet, load: Load, amendment: Request) -> None:
    state.hold_by_request(load.id, Goods.of(amendment).hold, amendment.by_operator)
    state.amend(pallet, load)
    trading.give_up_unfit(state, pallet)


def _check_fit(state: State, pallet: Pallet, load: Load) -> None:
    """Refuse measures that the load's slot, or the room that it was promised, cannot bear."""
    old = state.load(load.id)
    if pallet.where is Where.MISSING or _measures(old) == _measures(load):
        return
    index = state.index
    carrier = state.pallets[pallet.order.partner] if pallet.order.partner else pallet
    loads = [load if each.id == load.id else each for each in index.ledger.burden(carrier)]
    room = index.rooms[pallet.aisle]
    if loads[1:] and sum(each.fill for each in loads) > 1 + 1e-9:
        raise Refusal("does_not_fit", f"fill: pallet {carrier.id} would be more than full")
    for name in filter(None, (carrier.at if carrier.where is Where.SLOT else None, carrier.order.slot)):
        if objection := room.objection(state.site.slots[name], loads):
            raise Refusal("does_not_fit", f"load {load.id} would not fit {name}: {objection}")
    promise = index.ledger.promise_to(carrier)
    if promise is not None and not room.can_promise(room.grades_for(loads), instead_of=promise):
        raise Refusal("does_not_fit", f"aisle {pallet.aisle} would have no slot that takes load {load.id}")


def _measures(load: Load) -> object:
    return load.height_m, load.weight_kg, load.tags, load.fill


def _amend_request(state: State, amendment: Request, task: Task) -> None:
    if task.started:
        raise Refusal("already_started", f"request {task.request.id} has started")
    goods, request = Goods.of(amendment), task.request
    given = {name for name in GOODS_FIELDS if getattr(goods, name) is not None} | set(goods.cleared)
    given |= {name for name in ("station", "min_life_s") if getattr(amendment, name) is not None}
    by_product = {"sku", "lot", "min_life_s"} - ({"sku"} & set(goods.cleared)) if request.load is None else ()
    allowed = {"store": set(GOODS_FIELDS), "retrieve": {"station", *by_product}}.get(request.type, set())
    if wrong := sorted(given - allowed):
        raise Refusal("wrong_field", f"{wrong[0]}: request {request.id} has none that can be changed")
    if amendment.priority or "priority" in amendment.cleared:
        request = replace(request, priority=amendment.priority)
    if amendment.deadline is not None:
        request = replace(request, deadline=amendment.deadline)
    pallet, load = state.index.pallet_of[task.load], state.load(task.load)
    station, deal = task.station, None
    if request.type == "store":
        load = goods.applied_to(load)
        _check_fit(state, pallet, load)
    elif given:
        request = replace(request, **{field: getattr(amendment, field) for field in given})
        if task.in_line:
            raise Refusal(
                "load_reserved", f"request {request.id} waits its turn for load {task.load}; cancel it"
            )
        if request.station:
            check_output(state, request.station)
        if request.load or allocation.suits(state, load, pallet, request):
            station = output_for(state, pallet, load.id, request.station)
        else:
            deal = deal_for(state, request, task)
    with at_once(state, amendment):
        if deal:
            trading.strike(state, deal, request, task)
        else:
            state.change_task(task, request=request, station=station)
            state.advance(state.crane_at[pallet.aisle], Trigger.FORGET)
        if request.type == "store" and given:
            _change_load(state, pallet, load, amendment)
    if request.type == "store" and given:
        _tell_if_news(state, pallet, load, amendment)


def deal_for(state: State, request: Request, own: Task | None = None) -> trading.Deal:
    deal = trading.find(state, request, own)
    if deal is None:
        lot = f", lot {request.lot}," if request.lot else ""
        reach = f" that {request.station} reaches" if request.station else ""
        life = f" or has under {request.min_life_s:.0f} s to live" if request.min_life_s else ""
        why = f"there is none, or each is reserved, held or expired{life}"
        raise Refusal("no_stock", f"no load of product {request.sku}{lot}{reach} is available: {why}")
    return deal


def output_for(state: State, pallet: Pallet, load: str, named: str | None) -> str:
    stations = allocation.exits(state, pallet.at, named)
    if not stations:
        raise Refusal("wrong_station", f"load {load} is in aisle {pallet.aisle}, out of reach of {named}")
    return stations[0].name


def prioritise(state: State, order: inputs.Prioritise) -> None:
    task = state.tasks.get(order.request)
    if task is None:
        raise Refusal("unknown_request", f"no request {order.request} is open")
    if not -(2**31) <= order.priority < 2**31:
        raise Refusal("bad_field", "priority: should fit a signed 32-bit integer")
    state.change_task(task, request=replace(task.request, priority=order.priority))
    state.advance(state.crane_at[state.index.pallet_of[task.load].aisle], Trigger.FORGET)
