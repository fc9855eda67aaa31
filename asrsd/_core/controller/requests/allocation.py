"""Which load a retrieval by product takes, and when it takes another.

It takes the first in the site's order, oldest or earliest to expire, among the free loads that are
readiest to go. It gives a load up that is held, has expired or has become another product. Where no
free load suits it, `trading` looks among the loads of other orders.
"""

from collections.abc import Iterable
from itertools import islice, takewhile
from operator import attrgetter

from asrsd._core.controller.state.jobs import Key
from asrsd._core.controller.state.records import Pallet, Task, Where
from asrsd._core.controller.state.shelves import Shelf, in_turn
from asrsd._core.controller.state.state import State
from asrsd._core.controller.state.transitions import Trigger
from asrsd._core.model.advice import ChangeKind
from asrsd._core.model.request import Load, Request
from asrsd._core.model.site import Place, Station, nearest
from asrsd._core.model.ways import ways_of

MAX_COMPARED = 200
"""How many loads within the tolerance are compared."""
READY, OUT, UNSEEN = 0, 1, 2
_KEYS = attrgetter("keys")


def exits(state: State, at: str, named: str | None) -> list[Station]:
    """The output station by which a pallet at this place would leave; none if that named is out of reach."""
    place = state.site.places[at]
    if state.site.network.segments:
        return _exits_with_conveyors(state, place, named)
    if named is not None:
        return [s for s in state.site.stations_called(named) if s.is_output and s.aisle == place.aisle]
    aisle = state.site.aisles[place.aisle]
    return [nearest(aisle, aisle.outputs, place) if aisle.outputs[1:] else aisle.outputs[0]]


def _exits_with_conveyors(state: State, place: Place, named: str | None) -> list[Station]:
    site, ways = state.site, ways_of(state.site)
    aisle = site.aisles[place.aisle]
    if named in site.network.plc_of and (
        named in site.network.stops or not site.stations[named].is_output or named in ways.drains
    ):
        outputs = [each for each in aisle.outputs if each.name in ways.drains and ways.path(each.name, named)]
    else:
        outputs = [
            each
            for each in (site.stations_called(named) if named else aisle.outputs)
            if each.is_output and each.aisle == aisle.name
            if each.name not in ways.drains or (named is None and ways.nearest(each.name, "output"))
        ]
    return [nearest(aisle, outputs, place)] if outputs else []


def objection(state: State, load: Load, request: Request) -> str | None:
    """Why a retrieval may not take a load. One that names its load takes it as it is."""
    if request.load is not None:
        return None
    if (state.quarantine.own or state.quarantine.standing) and (reasons := state.why_held(load)):
        return f"is held: {reasons}"
    if load.expires is not None and load.expires - (request.min_life_s or 0.0) <= state.header.now:
        return "has expired" if load.expires <= state.header.now else "has too little shelf life left"
    if load.sku != request.sku or request.lot not in (None, load.lot):
        return "is of another product or lot"
    return None


def may_go(state: State, pallet: Pallet) -> bool:
    """Whether its loads are still fit for the retrievals that have them."""
    return not any(objection(state, state.load(get.load), get.request) for get in state.gets_on(pallet))


def suits(state: State, load: Load, pallet: Pallet, request: Request) -> bool:
    in_reach = exits(state, pallet.at, request.station)
    return bool(in_reach) and objection(state, load, request) is None


def choose(state: State, request: Request, but_not: Pallet | None = None) -> tuple[str, int] | None:
    """The free load that a retrieval by product should take now, and its `delay`."""
    index, life_s = state.index, request.min_life_s or 0.0
    shelves = index.shelves.free.get((request.sku, request.lot), {})
    if request.station is not None or state.site.network.segments:
        inputs = {aisle: state.site.aisles[aisle].inputs[0].name for aisle in shelves}
        shelves = {
            aisle: shelf for aisle, shelf in shelves.items() if exits(state, inputs[aisle], request.station)
        }
    out = {aisle for aisle in shelves if state.is_out(state.crane_at[aisle])} if state.obstructed else ()
    if shelves and not out and not state.site.tolerance_s:  # Nearly always, the first load will do.
        load = min(shelves.values(), key=_KEYS).values[0]
        pallet = index.pallet_of[load.id]
        lasts = load.expires is None or load.expires > state.header.now + life_s
        if lasts and pallet is not but_not and delay(state, pallet) == READY:
            return load.id, READY
    working = [shelf for aisle, shelf in shelves.items() if aisle not in out]
    best = None
    for among, least in ((working, READY), ([shelves[aisle] for aisle in out], OUT)):
        for key, load in in_turn(among, state.header.now, life_s):
            pallet = index.pallet_of[load.id]
            if pallet is but_not:
                continue
            found = delay(state, pallet)
            if found == READY and state.site.tolerance_s:
                return _cheapest(state, request, working, key, but_not), READY
            if found == least:
                return load.id, found
            if best is None or found < best[1]:
                best = load.id, found
    return best


def delay(state: State, pallet: Pallet) -> int:
    """How badly a retrieval of the pallet would be kept waiting by things outside the daemon."""
    if pallet.where is Where.SLOT:
        room = state.index.rooms[pallet.aisle]
        unseen = room.deep and room.is_obstructed(state.site.slots[pallet.at].index)
        unseen = unseen or any(block.crane for block in state.blocks_on.get(pallet.at, ()))
    elif pallet.where is Where.STATION:
        unseen = is_stopped(state, pallet.at)
    else:
        stranded = pallet.where is Where.FORK and pallet.fork in state.crane_at[pallet.aisle].out_forks
        unseen = pallet.where is Where.EXPECTED or stranded
    return UNSEEN * unseen + OUT * state.is_out(state.crane_at[pallet.aisle])


def is_stopped(state: State, station: str) -> bool:
    """Whether the first pallet on a conveyor has not come, or may be another."""
    first = state.index.places.first_at(station)
    return first is not None and (first.order.doubtful or station in state.crane_at[first.aisle].empty)


def _cheapest(
    state: State, request: Request, shelves: Iterable[Shelf], first: Key, but_not: Pallet | None
) -> str:
    """Of the loads within the tolerance of the one at `first`, the one that is quickest to fetch."""
    latest, costs = first[0] + state.site.tolerance_s, []
    loads = (
        each for each in in_turn(shelves, state.header.now, request.min_life_s or 0.0) if each[0] >= first
    )
    for key, load in islice(takewhile(lambda each: each[0][0] <= latest, loads), MAX_COMPARED):
        pallet = state.index.pallet_of[load.id]
        if key == first or (pallet.where is Where.SLOT and pallet is not but_not):
            costs.append((_fetch_s(state, pallet, request.station), key, load.id, pallet))
    return next(load for _, _, load, pallet in sorted(costs) if delay(state, pallet) == READY)


def _fetch_s(state: State, pallet: Pallet, named: str | None) -> float:
    """The trip there and back, and the relocation of a load in front."""
    aisle, slot = state.site.aisles[pallet.aisle], state.site.slots.get(pallet.at)
    stations = exits(state, pallet.at, named) if named else aisle.outputs
    if slot is None or not stations:
        return float("inf")
    trip_s = 2 * min([aisle.travel_s(station, slot) for station in stations]) + aisle.fork_s(slot)
    return trip_s + 3 * aisle.crane.fork_s * bool(state.index.rooms[aisle.name].in_front(slot.index))


def give(state: State, task: Task, request: Request, load: str, first_load: str | None = None) -> None:
    """Reserve another load for a retrieval."""
    old, pallet = state.index.pallet_of[task.load], state.index.pallet_of[load]
    if state.get_of.get(task.load) is task:  # Otherwise it was set aside, and another order has it now.
        state.tell(ChangeKind.RELEASED, state.load(task.load), old)
    station = exits(state, pallet.at, request.station)[0].name
    state.change_task(task, request=request, load=load, station=station, first_load=first_load)
    state.tell(ChangeKind.REQUESTED, state.load(load), pallet, task.station)
    state.advance(state.crane_at[pallet.aisle], Trigger.NEW_WORK)


def is_committed(state: State, task: Task, pallet: Pallet) -> bool:
    """Whether the load may be on its way out already, so that no other can go in its place."""
    going = pallet.order.station is not None and state.in_command(pallet) and not state.puts_on(pallet)
    return going or bool(task.released) or task.load in pallet.order.parting or state.is_in_doubt(pallet)


def is_under_way(state: State, task: Task) -> bool:
    pallet = state.index.pallet_of[task.load]
    moving = pallet.where is Where.FORK or state.in_command(pallet)
    return (moving and not state.puts_on(pallet)) or is_committed(state, task, pallet)
