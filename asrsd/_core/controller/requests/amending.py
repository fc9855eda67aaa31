"""Changes to what is known of a load, and to a request that has not started."""

from dataclasses import fields, replace

from asrsd._core.controller import inputs
from asrsd._core.controller.effects import Refusal
from asrsd._core.controller.requests import allocation
from asrsd._core.controller.requests.answers import at_once, open_target, stations_named
from asrsd._core.controller.state.records import Pallet, Task, Where
from asrsd._core.controller.state.state import State
from asrsd._core.controller.state.transitions import Trigger
from asrsd._core.model.advice import ChangeKind
from asrsd._core.model.request import Goods, Load, Request


def amend(state: State, submission: inputs.Submit) -> None:
    request = submission.request
    if request.request is not None:
        _amend_request(state, request, open_target(state, submission))
        return
    goods, name = Goods.of(request), request.load or ""
    if name in state.records.announced:
        with at_once(state, request):
            load = state.records.announced[name] = goods.applied_to(state.records.announced[name])
            state.unsaved.add(("announced", name))
            state.tell(ChangeKind.ANNOUNCED, load)
        return
    if name not in state.index.pallet_of:
        raise Refusal("unknown_load", f"load {name} is not in the site")
    pallet, load = state.index.pallet_of[name], goods.applied_to(state.load(name))
    _check_fit(state, pallet, load)
    with at_once(state, request):
        change_load(state, pallet, load)
    if request.by_operator:
        state.stock_change("amended", load, pallet)


def change_load(state: State, pallet: Pallet, load: Load) -> None:
    state.amend(pallet, load)
    allocation.give_up_unfit(state, pallet)


def _check_fit(state: State, pallet: Pallet, load: Load) -> None:
    """Refuse measures that the load's slot, or the room that it was promised, cannot bear."""
    old = state.load(load.id)
    if pallet.where is Where.MISSING or _measures(old) == _measures(load):
        return
    index = state.index
    carrier = state.pallets[pallet.joins] if pallet.joins else pallet
    loads = [load if each.id == load.id else each for each in index.burden(carrier)]
    room = index.rooms[pallet.aisle]
    if loads[1:] and sum(each.fill for each in loads) > 1 + 1e-9:
        raise Refusal("does_not_fit", f"fill: pallet {carrier.id} would be more than full")
    for name in filter(None, (carrier.at if carrier.where is Where.SLOT else None, carrier.target)):
        if objection := room.objection(state.site.slots[name], loads):
            raise Refusal("does_not_fit", f"load {load.id} would not fit {name}: {objection}")
    promise = index.promise_to(carrier)
    if promise is not None and not room.can_promise(room.grades_for(loads), instead_of=promise):
        raise Refusal("does_not_fit", f"aisle {pallet.aisle} would have no slot that takes load {load.id}")


def _measures(load: Load) -> object:
    return load.height_m, load.weight_kg, load.tags, load.fill


def _amend_request(state: State, amendment: Request, task: Task) -> None:
    if task.started:
        raise Refusal("already_started", f"request {task.request.id} has started")
    goods, request = Goods.of(amendment), task.request
    given = {field.name for field in fields(goods) if getattr(goods, field.name) is not None}
    given |= {"station"} if amendment.station else set()
    by_product = {"sku", "lot"} if request.load is None else set()
    allowed = {"store": given - {"station"}, "retrieve": {"station", *by_product}}.get(request.type, set())
    if wrong := sorted(given - allowed):
        raise Refusal("wrong_field", f"{wrong[0]}: request {request.id} has none that can be changed")
    if amendment.priority or "priority" in amendment.cleared:
        request = replace(request, priority=amendment.priority)
    if amendment.deadline is not None:
        request = replace(request, deadline=amendment.deadline)
    pallet, name, station = state.index.pallet_of[task.load], task.load, task.station
    load = state.load(name)
    if request.type == "store":
        load = goods.applied_to(load)
        _check_fit(state, pallet, load)
    elif given:
        request = replace(request, **{field: getattr(amendment, field) for field in given})
        name, station = _retrieval_as_amended(state, request, pallet, load)
    with at_once(state, amendment):
        if name != task.load:
            allocation.give(state, task, request, name)
        else:
            state.change_task(task, request, name, station)
            state.advance(state.cranes[pallet.aisle], Trigger.FORGET)
        if request.type == "store" and given:
            change_load(state, pallet, load)


def _retrieval_as_amended(state: State, request: Request, pallet: Pallet, load: Load) -> tuple[str, str]:
    """Its load and output station. It keeps the load if it can."""
    if request.station and not any(station.is_output for station in stations_named(state, request.station)):
        raise Refusal("wrong_station", f"{request.station} is not an output station")
    keeps = allocation.exits(state, pallet.at, request.station) and not allocation.objection(
        state, load, request
    )
    name = load.id if keeps or request.load else load_for(state, request)
    return name, output_for(state, state.index.pallet_of[name], name, request.station)


def load_for(state: State, request: Request) -> str:
    load = allocation.choose(state, request)
    if load is None:
        lot = f", lot {request.lot}," if request.lot else ""
        reach = f" that {request.station} reaches" if request.station else ""
        why = "there is none, or each is reserved, held or expired"
        raise Refusal("no_stock", f"no load of product {request.sku}{lot}{reach} is available: {why}")
    return load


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
    state.change_task(task, replace(task.request, priority=order.priority), task.load, task.station)
    state.advance(state.cranes[state.index.pallet_of[task.load].aisle], Trigger.FORGET)


def hold(state: State, order: inputs.Hold | inputs.Release) -> None:
    """Hold or release every load that matches. All are held before any retrieval looks for another."""
    if order.load is None and order.sku is None and order.lot is None:
        raise Refusal("bad_field", "name a load, a sku or a lot")
    reason = order.reason if isinstance(order, inputs.Hold) else None
    found = [
        (load, pallet)
        for pallet in state.pallets.values()
        for load in pallet.loads
        if order.load in (None, load.id) and order.sku in (None, load.sku) and order.lot in (None, load.lot)
        if not pallet.stray
    ]
    if not found:
        raise Refusal("unknown_load", "no load in the site matches")
    changed = sorted((each for each in found if each[0].hold != reason), key=lambda each: each[0].number)
    for load, pallet in changed:
        state.amend(pallet, amended := replace(load, hold=reason))
        state.stock_change("amended", amended, pallet)
        state.out.notes.append((load.id, f"an operator held it: {reason}" if reason else "its hold ended"))
    for _, pallet in changed:
        allocation.give_up_unfit(state, pallet)
    state.out.result = {"loads": len(found), "changed": len(changed)}
