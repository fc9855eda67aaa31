"""Orders by product that have not started trade loads, so that the most urgent and the most are served.

Orders and loads form a matching. An order with no free load to take looks for a chain: it takes the
load of a second order, which takes that of a third, and so on, until one takes a free load. If there
is no such chain, the least urgent order within its reach must do without.

Work that could touch thousands of orders is done in slices, one for each `Tick`, so that cranes are
served in between. `shortlist` keeps a load that has become unfit from going meanwhile.
"""

import heapq
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count, islice

from asrsd._core.controller.dispatch.commands import withdraw
from asrsd._core.controller.requests import allocation
from asrsd._core.controller.requests.allocation import OUT, READY, UNSEEN
from asrsd._core.controller.state.records import Pallet, Task, Where
from asrsd._core.controller.state.shelves import Want, urgency
from asrsd._core.controller.state.state import State
from asrsd._core.model.advice import ChangeKind
from asrsd._core.model.event import Problem
from asrsd._core.model.request import Request

SLICE = 50
_TIMER = "/trading"


@dataclass(slots=True)
class Deal:
    """How an order can be served. It takes the load of the first of `chain`, and so on down."""

    load: str
    chain: tuple[Task, ...] = ()
    last_takes: str | None = None
    """The free load for the last of the chain. With none, that order fails."""


def find(
    state: State, request: Request, own: Task | None = None, but_not: Pallet | None = None
) -> Deal | None:
    """A deal for a new order, or for the task `own` as `request` now describes it."""
    if request.load is not None:
        holder = state.get_of[request.load]
        return _search(state, request, None, None, (holder,)) if _can_trade(state, holder) else None
    if free := allocation.choose(state, request, but_not):
        return Deal(free[0])
    return _search(state, request, own, but_not, ())


def _search(
    state: State, request: Request, own: Task | None, but_not: Pallet | None, start: tuple[Task, ...]
) -> Deal | None:
    """It goes by what orders want, widest first, since thousands of orders want only a few things."""
    # An accepted order gives way to a new or amended one only for a higher priority.
    least = urgency(own) if own and own.request is request else (request.priority, float("-inf"), -(2**62))
    weakest: tuple[Task, ...] = ()
    tried, order = list[Want](), count()
    todo = [((False, False, 0.0, 0), next(order), start)]
    while todo:
        chain = heapq.heappop(todo)[2]
        seeker = chain[-1].request if chain else request
        if chain and urgency(chain[-1]) < least:
            least, weakest = urgency(chain[-1]), chain
        want = Want.of(seeker)
        if any(other.includes(want) for other in tried):
            continue
        tried.append(want)
        if chain and (free := allocation.choose(state, seeker, but_not)):
            return Deal(chain[0].load, chain, free[0])
        if chain and own and _can_use(state, seeker, own.load, but_not):
            return Deal(chain[0].load, chain, own.load)  # What no longer suits one order may suit another.
        for theirs, tasks in state.index.shelves.reserved(seeker.sku, seeker.lot).items():
            rivals = (t for t in tasks if t is not own and all(t is not link for link in chain))
            if rival := next(
                (t for t in rivals if _can_trade(state, t) and _can_use(state, seeker, t.load, but_not)), None
            ):
                width = theirs.lot is not None, theirs.station is not None, theirs.min_life_s, rival.seq
                heapq.heappush(todo, (width, next(order), (*chain, rival)))
    return Deal(weakest[0].load, weakest) if weakest else None


def _can_trade(state: State, task: Task) -> bool:
    if task.request.load is not None or task.started:
        return False
    return not allocation.is_committed(state, task, state.index.pallet_of[task.load])


def _can_use(state: State, seeker: Request, load: str, but_not: Pallet | None) -> bool:
    pallet = state.index.pallet_of[load]
    return pallet is not but_not and allocation.suits(state, state.load(load), pallet, seeker)


def strike(state: State, deal: Deal, request: Request, own: Task | None = None) -> None:
    """Free the deal's load, and give it to `own` if that is given."""
    chain, takes = list(deal.chain), deal.last_takes
    if chain and takes is None:
        loser = chain.pop()
        takes = loser.load
        why = f"load {takes} went to a more urgent request, and product {loser.request.sku} has no other"
        _fail(state, loser, why)
    elif own and takes == own.load:
        state.tell(ChangeKind.RELEASED, state.load(own.load), state.index.pallet_of[own.load])
        state.set_aside(own)
    for task in reversed(chain):
        gave = task.load
        state.out.notes.append((gave, f"request {task.request.id} gave it up for the sake of {request.id}"))
        allocation.give(state, task, task.request, takes or "")
        takes = gave
    if own:
        allocation.give(state, own, request, deal.load)


def _fail(state: State, task: Task, message: str) -> None:
    pallet = state.index.pallet_of[task.load]
    state.end_task(task, "failed", pallet, error=Problem("no_stock", message))
    state.tell(ChangeKind.RELEASED, state.load(task.load), pallet)


def take_another(state: State, task: Task, but_not: Pallet | None = None) -> bool:
    """Give a retrieval by product another load, if there is one for it."""
    deal = find(state, task.request, task, but_not) if task.request.load is None else None
    if deal:
        strike(state, deal, task.request, task)
    return deal is not None


def give_up_unfit(state: State, pallet: Pallet) -> None:
    """Take the pallet's loads from the retrievals by product that may no longer have them."""
    for load in list(pallet.loads):
        task = state.get_of.get(load.id)
        why = task and allocation.objection(state, load, task.request)
        if not (task and why):
            continue
        if allocation.is_committed(state, task, pallet):
            if state.in_command(pallet) and (cycle := state.crane_at[pallet.aisle].cycle) and cycle.repeat:
                withdraw(state, pallet.aisle)
            continue
        state.out.notes.append((load.id, f"request {task.request.id} gave it up, since it {why}"))
        if not state.puts_on(pallet) and not state.in_command(pallet):
            state.replan(pallet, station=None)
        if not take_another(state, task):
            _fail(
                state, task, f"load {load.id} {why}, and there is no other load of product {task.request.sku}"
            )


def is_behind(state: State) -> bool:
    """Whether an order may still have a load that is unfit."""
    lapses = state.index.shelves.expiring.keys
    return bool(state.quarantine.untold or (lapses and lapses[0][0] <= state.header.now))


def catch_up(state: State) -> None:
    """One slice of the loads that were held, released or have expired. Urgent orders choose first."""
    pallet_of, get_of, untold = state.index.pallet_of, state.get_of, state.quarantine.untold
    reserved = {task.load for task in _lapsed(state)} | (untold & get_of.keys())
    names = heapq.nlargest(SLICE, reserved, key=lambda name: urgency(get_of[name]))
    others = untold - reserved if len(names) < SLICE else ()
    names += heapq.nsmallest(SLICE - len(names), others, key=lambda n: (pallet_of[n].loads[0].number, n))
    for name in names:
        pallet = pallet_of[name]
        if name in untold:
            state.amend(pallet, load := state.as_held(state.load(name)))
            state.stock_change("amended", load, pallet)
            state.out.notes.append((name, f"it is held: {load.hold}" if load.hold else "its last hold ended"))
        give_up_unfit(state, pallet)


def _lapsed(state: State) -> Iterator[Task]:
    index = state.index
    for key, task in zip(index.shelves.expiring.keys, index.shelves.expiring, strict=True):
        if key[0] > state.header.now:
            return
        if not allocation.is_committed(state, task, index.pallet_of[task.load]):
            yield task


def set_timer(state: State) -> None:
    header, lapses = state.header, state.index.shelves.expiring.keys
    state.wakes_s.pop(_TIMER, None)
    if header.reallocating or state.quarantine.untold or any(_lapsed(state)):
        state.wake_at(_TIMER, header.steady_s)
    elif lapse := next((key[0] for key in lapses if key[0] > header.now), None):
        state.wake_at(_TIMER, header.steady_s + max(lapse - header.now, 0.001))


def reallocate(state: State, everything: bool) -> None:
    """Trade loads that cannot be fetched for ones that can, for the products that have changed."""
    index, products = state.index, set[str | None]()
    if everything:
        state.header.reallocating = False
        products.update(sku for aisle in state.obstructed for sku in index.shelves.sought(aisle))
    for pallet in state.dirty_pallets:
        if pallet.where is Where.SLOT or pallet.where is Where.STATION:
            products.update(load.sku for load in pallet.loads if load.id not in state.get_of)
    sought = (sku for sku in products if sku and index.shelves.reserved(sku, None))
    trades = _trades(state, sorted(sought), everything)
    if sum(1 for _ in islice(trades, SLICE)) == SLICE:
        state.header.reallocating = True


def _trades(state: State, products: list[str], take_back: bool) -> Iterator[None]:
    """Yields after each trade."""
    while take_back:
        take_back = False
        for task in sorted(state.index.displaced.values(), key=lambda task: task.seq):
            if _take_back(state, task):
                take_back = True
                yield
    for sku in products:
        best = allocation.choose(state, Request("", "retrieve", sku=sku))
        hopeless = set[tuple[Want, int]]()
        for task, delay in _delayed(state, sku, best[1]) if best else ():
            if (Want.of(task.request), delay) in hopeless:
                continue
            other = allocation.choose(state, task.request)
            if other is None or other[1] >= delay:
                hopeless.add((Want.of(task.request), delay))
                continue
            state.out.notes.append(
                (task.load, f"request {task.request.id} took {other[0]}, which was readier")
            )
            first = task.first_load or (task.load if delay == OUT else None)
            allocation.give(state, task, task.request, other[0], first)
            yield


def _delayed(state: State, sku: str, best: int) -> Iterator[tuple[Task, int]]:
    """The product's orders, oldest first, whose load is worse off than one with the delay `best`."""
    index, tasks = state.index, list[Task]()
    for aisle in state.obstructed:
        crane, sought = state.crane_at[aisle], index.shelves.sought(aisle).get(sku, {})
        if crane.long_out and best == READY:
            tasks += sought.values()
        elif sought and best < UNSEEN + OUT * state.is_out(state.crane_at[aisle]):
            loads = (load.id for name in _unseen(state, aisle) for load in state.pallets[name].loads)
            tasks += [sought[name] for name in loads if name in sought]
    for task in sorted(tasks, key=lambda task: task.seq):
        pallet = state.index.pallet_of[task.load]
        delay = allocation.delay(state, pallet)
        long_out = delay == OUT and state.crane_at[pallet.aisle].long_out and not task.started
        if (long_out or delay >= UNSEEN) and not allocation.is_committed(state, task, pallet):
            yield task, delay


def _unseen(state: State, aisle: str) -> Iterator[str]:
    """The pallets of an aisle that no crane could reach now."""
    index = state.index
    room = index.rooms[aisle]
    yield from index.expected[aisle]
    for station, conveyor in index.jobs[aisle].conveyors.items():
        if allocation.is_stopped(state, station):
            yield from (job.id for job in conveyor)
    backs = (int(room.aisle.back_of[front]) for front in room.obstructions)
    yield from (room.stored[back] for back in backs if back in room.stored)


def _take_back(state: State, task: Task) -> bool:
    """Return an order to the load that it gave up, once that is ready.

    Otherwise the first crane to be switched on after a stop would keep the work of all the others.
    """
    first = task.first_load or ""
    pallet = state.index.pallet_of.get(first)
    if not (pallet and pallet.where is Where.SLOT) or first in state.get_of or task.started:
        return False
    if allocation.delay(state, pallet) != READY or allocation.is_under_way(state, task):
        return False
    if not allocation.suits(state, state.load(first), pallet, task.request):
        return False
    state.out.notes.append((first, f"request {task.request.id} took it back, since its aisle works"))
    allocation.give(state, task, task.request, first)
    return True
