"""Which load a retrieval by product takes, and when it takes another.

It takes the first in the site's order, oldest or earliest to expire, among the loads that are
readiest to go. It gives a load up that is held, has expired or has become another product, and
trades one that cannot be fetched for one that can.
"""

from collections import deque
from operator import itemgetter

from asrsd._core.controller.dispatch.commands import withdraw
from asrsd._core.controller.state.records import Pallet, Task, Where
from asrsd._core.controller.state.state import State
from asrsd._core.controller.state.transitions import Trigger
from asrsd._core.model.advice import ChangeKind
from asrsd._core.model.event import Problem
from asrsd._core.model.request import Load, Request
from asrsd._core.model.site import Station, nearest

MAX_COMPARED = 200
"""How many loads within the tolerance are compared."""
_READY, _OUT, _UNSEEN = 0, 1, 2


def exits(state: State, at: str, named: str | None) -> list[Station]:
    """The output station by which a pallet at this place would leave; none if that named is out of reach."""
    place = state.site.place(at)
    if named is not None:
        return [s for s in state.site.stations_called(named) if s.is_output and s.aisle == place.aisle]
    aisle = state.site.aisles[place.aisle]
    return [nearest(aisle, aisle.outputs, place)]


def objection(state: State, load: Load, request: Request) -> str | None:
    """Why a retrieval may not take a load. One that names its load takes it as it is."""
    if request.load is not None:
        return None
    if load.hold is not None:
        return f"is held: {load.hold}"
    if load.expires is not None and load.expires <= state.header.now:
        return "has expired"
    if load.sku != request.sku or request.lot not in (None, load.lot):
        return "is of another product or lot"
    return None


def choose(state: State, request: Request, but_not: Pallet | None = None) -> str | None:
    """The load that a retrieval by product should take now."""
    index, best, least = state.index, None, _OUT + _UNSEEN + 1
    out = {name for name in state.obstructed if state.is_out(name)}
    for position, load in enumerate(index.available.get(request.sku or "") or ()):
        if request.lot is not None and load.lot != request.lot:
            continue
        pallet = index.pallet_of[load.id]
        no_readier = least <= _OUT and pallet.aisle in out
        if no_readier or pallet is but_not or not _suits(state, load, pallet, request):
            continue
        delay = _delay(state, pallet)
        if delay == _READY:
            return _cheapest(state, request, position, but_not) if state.site.tolerance_s else load.id
        if delay < least:
            best, least = load.id, delay
    return best


def _suits(state: State, load: Load, pallet: Pallet, request: Request) -> bool:
    in_reach = request.station is None or exits(state, pallet.at, request.station)
    return bool(in_reach) and objection(state, load, request) is None


def _delay(state: State, pallet: Pallet) -> int:
    """How badly a retrieval of the pallet would be kept waiting by things outside the daemon."""
    if pallet.where is Where.SLOT:
        room = state.index.rooms[pallet.aisle]
        unseen = room.deep and room.is_obstructed(state.site.slots[pallet.at].index)
    elif pallet.where is Where.STATION:
        front = state.index.jobs[pallet.aisle].conveyors[pallet.at].values[0]
        unseen = pallet.at in state.cranes[pallet.aisle].empty or state.pallets[front.id].doubtful
    else:
        unseen = pallet.where is Where.EXPECTED
    return _UNSEEN * unseen + _OUT * state.is_out(pallet.aisle)


def _cheapest(state: State, request: Request, first: int, but_not: Pallet | None) -> str:
    """Of the loads within the tolerance of the one at `first`, the one that is quickest to fetch."""
    index = state.index
    loads = index.available[request.sku or ""]
    latest = loads.keys[first][0] + state.site.tolerance_s
    costs = []
    for position in range(first, min(first + MAX_COMPARED, len(loads))):
        if loads.keys[position][0] > latest:
            break
        load = loads.values[position]
        pallet = index.pallet_of[load.id]
        if position == first or (pallet.where is Where.SLOT and pallet is not but_not):
            costs.append((_fetch_s(state, pallet, request.station), position, load, pallet))
    costs.sort(key=lambda cost: cost[:2])
    return next(
        load.id
        for _, _, load, pallet in costs
        if _suits(state, load, pallet, request) and _delay(state, pallet) == _READY
    )


def _fetch_s(state: State, pallet: Pallet, named: str | None) -> float:
    """The trip there and back, and the relocation of a load in front."""
    aisle, slot = state.site.aisles[pallet.aisle], state.site.slots.get(pallet.at)
    stations = exits(state, pallet.at, named) if named else aisle.outputs
    if slot is None or not stations:
        return float("inf")
    trip_s = 2 * min([aisle.travel_s(station, slot) for station in stations]) + aisle.fork_s(slot)
    return trip_s + 3 * aisle.crane.fork_s * bool(state.index.rooms[aisle.name].in_front(slot.index))


def give(state: State, task: Task, request: Request, load: str) -> None:
    """Reserve another load for a retrieval."""
    old, pallet = state.index.pallet_of[task.load], state.index.pallet_of[load]
    state.tell(ChangeKind.RELEASED, state.load(task.load), old)
    task.first_load = None
    state.change_task(task, request, load, exits(state, pallet.at, request.station)[0].name)
    state.tell(ChangeKind.REQUESTED, state.load(load), pallet, task.station)
    state.advance(state.cranes[pallet.aisle], Trigger.NEW_WORK)


def take_another(state: State, task: Task, but_not: Pallet | None = None) -> bool:
    """Give a retrieval by product another load, if there is one."""
    load = choose(state, task.request, but_not) if task.request.load is None else None
    if load is not None:
        give(state, task, task.request, load)
    return load is not None


def _is_committed(state: State, task: Task, pallet: Pallet) -> bool:
    """Whether the load may be on its way out already, so that no other can go in its place."""
    going = pallet.bound is not None and state.in_command(pallet) and not state.puts_on(pallet)
    return going or task.load in pallet.parting or pallet.id in state.cranes[pallet.aisle].doubts


def give_up_unfit(state: State, pallet: Pallet) -> None:
    """Take the pallet's loads from the retrievals by product that may no longer have them."""
    for task in state.gets_on(pallet):
        load = state.load(task.load)
        why = objection(state, load, task.request)
        if why is None:
            continue
        if _is_committed(state, task, pallet):
            if (cycle := state.cranes[pallet.aisle].cycle) and cycle.repeat and state.in_command(pallet):
                withdraw(state, cycle)
            continue
        state.out.notes.append((load.id, f"request {task.request.id} gave it up, since it {why}"))
        if not take_another(state, task):
            message = f"load {load.id} {why}, and there is no other load of product {task.request.sku}"
            state.end_task(task, "failed", pallet, error=Problem("no_stock", message))
            state.tell(ChangeKind.RELEASED, load, pallet)
        if not state.puts_on(pallet) and not state.in_command(pallet):
            pallet.bound = None
            state.changed(pallet)


def give_up_expired(state: State, aisle: str) -> None:
    expiring, header = state.index.expiring[aisle], state.header
    expired = []
    for expires, _, _, name in expiring.keys:
        if expires > header.now:
            state.wake_at(aisle, header.steady_s + max(expires - header.now, 0.001))
            break
        expired.append(state.pallets[name])
    for pallet in expired:
        give_up_unfit(state, pallet)


def reallocate(state: State, everything: bool) -> None:
    """Trade loads that cannot be fetched for ones that can, for the products that have changed."""
    index, products = state.index, set[str]()
    for pallet in state.dirty_pallets:
        if pallet.where is Where.SLOT or pallet.where is Where.STATION:
            products.update(load.sku for load in pallet.loads if load.sku and load.id not in state.get_of)
    for sku in sorted(index.by_product if everything else products & index.by_product.keys()):
        tasks = sorted(index.by_product[sku].values(), key=lambda task: task.seq)
        while everything and _take_back(state, tasks):
            pass
        _trade(state, tasks)


def _trade(state: State, tasks: list[Task]) -> None:
    """`tasks` are one product's. Its loads are ranked once, since thousands of orders may be waiting."""
    ranked: dict[tuple[str | None, str | None], deque[tuple[int, str]]] = {}
    for task in tasks:
        request, pallet = task.request, state.index.pallet_of[task.load]
        if pallet.aisle not in state.obstructed:
            continue
        delay = _delay(state, pallet)
        long_out = delay == _OUT and state.cranes[pallet.aisle].long_out and not task.started
        if not (long_out or delay >= _UNSEEN) or _is_committed(state, task, pallet):
            continue
        if (kind := (request.lot, request.station)) not in ranked:
            ranked[kind] = _readiest_first(state, request)
        others = ranked[kind]
        while others and others[0][1] in state.get_of:
            others.popleft()
        if others and others[0][0] < delay:
            other, first = others.popleft()[1], task.first_load or (task.load if long_out else None)
            state.out.notes.append((task.load, f"request {request.id} took {other}, which was readier"))
            give(state, task, request, other)
            task.first_load = first


def _readiest_first(state: State, request: Request) -> deque[tuple[int, str]]:
    """The delay and id of each load that a retrieval could take."""
    index = state.index
    loads = ((load, index.pallet_of[load.id]) for load in index.available.get(request.sku or "") or ())
    suited = [(_delay(state, on), load.id) for load, on in loads if _suits(state, load, on, request)]
    return deque(sorted(suited, key=itemgetter(0)))


def _take_back(state: State, tasks: list[Task]) -> bool:
    """Return orders to the loads that they gave up, once those are ready. Gives whether any did.

    Otherwise the first crane to be switched on after a stop would keep the work of all the others.
    """
    returned = False
    for task in tasks:
        first = task.first_load
        pallet = state.index.pallet_of.get(first or "")
        if not (first and pallet and pallet.where is Where.SLOT) or first in state.get_of or task.started:
            continue
        is_ready = _delay(state, pallet) == _READY and _suits(state, state.load(first), pallet, task.request)
        if is_ready and not _is_under_way(state, task):
            state.out.notes.append((first, f"request {task.request.id} took it back, since its aisle works"))
            give(state, task, task.request, first)
            returned = True
    return returned


def _is_under_way(state: State, task: Task) -> bool:
    pallet = state.index.pallet_of[task.load]
    return pallet.where is Where.FORK or state.in_command(pallet) or _is_committed(state, task, pallet)
