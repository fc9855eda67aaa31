"""Requests: each is rejected with a reason, or accepted."""

from collections.abc import Callable, Sequence
from typing import NoReturn

from asrsd._core.controller.conveying import stations as work_stations
from asrsd._core.controller.effects import Refusal
from asrsd._core.controller.inputs import Submit
from asrsd._core.controller.reports import outcomes
from asrsd._core.controller.reports.conditions import lacks_slot
from asrsd._core.controller.requests import allocation, amending, groups, mixing, scans, trading
from asrsd._core.controller.requests.answers import (
    at_once,
    check_output,
    describe,
    dock_for,
    input_stations,
    open_target,
)
from asrsd._core.controller.state.orders import Errand, Turn
from asrsd._core.controller.state.records import Pallet, Task, Where
from asrsd._core.controller.state.state import State
from asrsd._core.controller.state.traffic import COMING
from asrsd._core.controller.state.transitions import Cause
from asrsd._core.model.advice import ChangeKind, EntryAnswer, EntryQuestion
from asrsd._core.model.alarms import AlarmCode
from asrsd._core.model.event import Problem
from asrsd._core.model.request import Load, Request, new_load
from asrsd._core.model.site import Slot, Station, nearest
from asrsd._core.model.ways import ways_of

ANNOUNCEMENT_LAPSES_S = 24 * 3600
_ROOM_MAKERS = 100
"""How far retrievals that make room may take the backlog past its limit."""
_WORK = ("store", "retrieve", "move")


def submit(state: State, submission: Submit) -> None:
    request = submission.request
    try:
        _HANDLERS[request.type](state, submission)
    except Refusal as refusal:
        event = state.emit(request, "rejected")
        event.load, event.error = request.load, Problem(refusal.code, refusal.message)
        if request.group and refusal.code != "position_taken":
            state.end_position(request.group, request.position or 0, delivered=False)


def postponement(state: State, request: Request) -> str | None:
    """Why a request cannot be taken in just now. One that accepted work waits for always can."""
    is_full = len(state.tasks) >= state.site.backlog
    if request.type not in _WORK or not (state.header.draining or is_full):
        return None
    if request.type == "retrieve" and (groups.is_awaited(state, request) or _would_make_room(state, request)):
        return None
    return (
        "the site is draining"
        if state.header.draining
        else f"the backlog is at its limit of {state.site.backlog} requests"
    )


def _would_make_room(state: State, request: Request) -> bool:
    """Whether it would empty a slot in an aisle where a load is stuck for want of one."""
    stuck = {name for name, crane in state.cranes.items() if lacks_slot(state, crane)}
    if not stuck or len(state.tasks) >= state.site.backlog + _ROOM_MAKERS:
        return False
    load = request.load or (allocation.choose(state, request) or ("",))[0]
    pallet = state.index.pallet_of.get(load)
    return pallet is not None and state.site.crane_of.get(pallet.aisle) in stuck


def entry_question(state: State, request: Request, now: float) -> EntryQuestion | None:
    """What to ask the storage policy before a request is submitted, if there is a choice."""
    if request.type != "store" or scans.stray_to_name(state, request.load):
        return None
    if state.site.network.stops and (
        dock_for(state, request.station) or request.load in state.index.pallet_of
    ):
        return None
    try:
        question = _entries(state, request, request.station, new_load(request, state.header.number + 1, now))
    except Refusal:
        return None
    return question if len(question.stations) > 1 or question.partners else None


def _inputs(state: State, request: Request, named: str | None) -> list[Station]:
    """The stations by which a store may come in, given the aisle or slot that it names."""
    inputs, aisle = input_stations(state, named), request.aisle
    if aisle is not None and aisle not in state.site.aisles:
        raise Refusal(
            "unknown_aisle", f"the site has no aisle {aisle}; it has {', '.join(state.site.aisles)}"
        )
    if request.slot is not None:
        slot = _slot_named(state, request)
        if aisle not in (None, slot.aisle):
            raise Refusal("wrong_aisle", f"{slot.name} is not in aisle {aisle}")
        aisle = slot.aisle
    if aisle is not None and not (inputs := [station for station in inputs if station.aisle == aisle]):
        raise Refusal("wrong_station", f"{named} does not lead into aisle {aisle}")
    return inputs


def _slot_named(state: State, request: Request) -> Slot:
    if request.slot not in state.site.slots:
        raise Refusal("unknown_slot", f"the site has no slot {request.slot}")
    return state.site.slots[request.slot]


def _check_slot(state: State, request: Request, loads: Sequence[Load], home: Slot | None = None) -> None:
    slot = _slot_named(state, request)
    if objection := state.index.rooms[slot.aisle].objection(slot, loads):
        raise Refusal("does_not_fit", f"load {request.load} does not fit {slot.name}: {objection}")
    if why := state.index.ledger.why_not_slot(slot, home):
        raise Refusal("slot_taken", f"{slot.name} {why}")


def _entries(state: State, request: Request, named: str | None, load: Load) -> EntryQuestion:
    """The ways in for a new load: through the aisles in service, if any of them will do."""
    inputs, rooms = _inputs(state, request, named), state.index.rooms
    if request.slot is not None:
        _check_slot(state, request, [load])
        return EntryQuestion(load.accepted_at or 0.0, load, inputs, [])
    in_service = (
        [s for s in inputs if not state.is_out(state.crane_at[s.aisle])] if state.obstructed else inputs
    )
    for stations in (in_service, inputs):
        roomy = [s for s in stations if rooms[s.aisle].admits(load)]
        partners = mixing.partners_for(state, load, stations)
        if roomy or partners:
            return EntryQuestion(load.accepted_at or 0.0, load, roomy, partners)
    place = (
        f"of aisle {request.aisle}" if request.aisle else f"that {named} reaches" if named else "of the site"
    )
    if any(rooms[station.aisle].grades_for([load]) for station in inputs):
        message = f"every slot {place} that could take load {load.id} is full, blocked or promised"
        raise Refusal("slot_taken" if request.aisle else "no_room", message)
    objections = {limits.objection([load]) for s in inputs for limits in rooms[s.aisle].limits[:256]}
    reasons = "; ".join(sorted(filter(None, objections))[:5])
    raise Refusal("does_not_fit", f"no slot {place} can take load {load.id}: {reasons}")


def _store(state: State, submission: Submit) -> None:
    request = submission.request
    known = state.index.pallet_of.get(request.load or "")
    if known and work_stations.is_at_work(known):
        work_stations.store_again(state, request, known)
        return
    if known and (known.where is not Where.MISSING or known.loads[1:]):
        raise Refusal("duplicate_load", f"load {request.load} is already here: {describe(known)}")
    load = new_load(request, state.header.number + 1, state.header.now)
    if stray := scans.stray_to_name(state, load.id):
        # Its scan came before its store. The scanner is believed about its station and its measures.
        input_stations(state, request.station)
        load = scans.measured(load, stray.loads[0].height_m, stray.loads[0].weight_kg)
        station, partner = _choose_entry(state, request, stray.at, load, None)
    else:
        station, partner = _choose_entry(state, request, request.station, load, submission.advice)
    if station.scanner and state.pallets.get(load.id, known) is not known:
        message = f"a pallet in the site is still called {load.id}, and a scan could not tell the two apart"
        raise Refusal("duplicate_load", message)
    if known:
        state.hold_by_request(load.id, load.hold or "")  # An operator's holds stay: the load never left.
        state.clear_alarm(AlarmCode.LOAD_MISSING, load.id)
        state.move(known, Cause.STORE, Where.OUTSIDE, requested={load.id: ChangeKind.REMOVED})
    state.next_number()
    if state.records.announced:
        state.set_announced(load.id, None)
    pallet = state.new_pallet([load], station.aisle)
    if partner or request.slot:
        state.progress(pallet, Turn.QUEUE, partner=partner and partner.id, slot=request.slot)
    if stray:
        scans.replace_stray(state, stray, pallet)
    dock = dock_for(state, request.station) if state.site.network.stops and not stray else None
    state.open_task(request, load.id, pallet, dock or station.name)
    where = Where.EXPECTED if dock or (station.scanner and not stray) else Where.STATION
    spot = (dock, COMING) if dock else None
    state.move(pallet, Cause.STORE, where, station.name, {load.id: ChangeKind.ACCEPTED}, spot=spot)
    if pallet.loads[0].hold != load.hold:  # A hold covers it that the WMS did not give.
        state.stock_change("amended", pallet.loads[0], pallet)


def _choose_entry(
    state: State, request: Request, named: str | None, load: Load, advice: EntryAnswer | None
) -> tuple[Station, Pallet | None]:
    """Follow the advice if it is still legal. If not, take the least busy crane, and mix only if need be."""
    is_free = (
        advice
        and named is None
        and not state.site.network.segments
        and request.aisle is None
        and request.slot is None
    )
    station = state.site.stations.get(advice.station or "") if advice and is_free else None
    if (
        station
        and station.is_input
        and not state.is_out(state.crane_at[station.aisle])
        and state.index.rooms[station.aisle].admits(load)
    ):
        return station, None
    entries = _entries(state, request, named, load)
    partner = next((p for p in entries.partners if advice and p.pallet == advice.partner), None)
    if partner is None and entries.stations:
        advised = [station for station in entries.stations if advice and station.name == advice.station]
        return min(
            advised or entries.stations,
            key=lambda s: (
                state.index.jobs[s.aisle].count
                + state.index.rooms[s.aisle].promised * bool(state.site.network.segments)
            ),
        ), None
    pallet = state.pallets[(partner or mixing.nearest_partner(state, entries.partners)).pallet]
    stations = [
        s
        for s in input_stations(state, named)
        if s.aisle == pallet.aisle and state.index.ledger.merge_station(s)
    ]
    return nearest(state.site.aisles[pallet.aisle], stations, state.site.place(pallet.at)), pallet


def _retrieve(state: State, submission: Submit) -> None:
    request = submission.request
    if request.group:
        groups.enter(state, request)
    if request.station:
        check_output(state, request.station)
    if state.site.network.stops and (load := work_stations.load_to_queue_for(state, request)):
        pallet = state.index.pallet_of[load]
        state.open_task(request, load, pallet, amending.output_for(state, pallet, load, request.station))
        return
    if request.load is None:
        deal = amending.deal_for(state, request)
    else:
        deal = trading.Deal(request.load)
        _present(state, request.load)
        if task := state.get_of.get(request.load):
            deal = trading.find(state, request) or _reserved(task)
    load, pallet = deal.load, state.index.pallet_of[deal.load]
    station = amending.output_for(state, pallet, load, request.station)
    goods = state.load(load)
    if request.lot and goods.lot not in (None, request.lot):
        raise Refusal("wrong_field", f"lot: load {load} is of lot {goods.lot}")
    if deal.chain:
        trading.strike(state, deal, request)
    state.open_task(request, load, pallet, station)
    state.tell(ChangeKind.REQUESTED, goods, pallet, station)


def _present(state: State, load: str) -> Pallet:
    pallet = state.index.pallet_of.get(load)
    if pallet is None:
        raise Refusal("unknown_load", f"load {load} is not in the site")
    if pallet.where is Where.MISSING:
        raise Refusal("load_missing", f"load {load} is {describe(pallet)}")
    return pallet


def _reserved(task: Task) -> NoReturn:
    raise Refusal("load_reserved", f"load {task.load} is already reserved by request {task.request.id}")


def _move(state: State, submission: Submit) -> None:
    request = submission.request
    pallet = _present(state, request.load or "")
    if task := state.get_of.get(request.load or ""):
        _reserved(task)
    slot = _slot_named(state, request)
    busy = (
        state.puts_on(pallet)
        or state.gets_on(pallet)
        or pallet.order.station
        or pallet.order.slot
        or state.in_command(pallet)
    )
    if busy or pallet.id in state.joiners or pallet.where is not Where.SLOT:
        raise Refusal(
            "load_reserved", f"other work on load {request.load} has not ended; it is {describe(pallet)}"
        )
    if slot.aisle != pallet.aisle:
        _move_to_another_aisle(state, request, pallet, slot)
        return
    _check_slot(state, request, pallet.loads, state.site.slots[pallet.at])
    state.progress(pallet, Turn.QUEUE, purpose=Errand.MOVE, slot=slot.name)
    state.open_task(request, request.load or "", pallet, None)


def _move_to_another_aisle(state: State, request: Request, pallet: Pallet, slot: Slot) -> None:
    feeds = ways_of(state.site).feeds if state.site.network.segments else ()
    inputs = [each.name for each in state.site.aisles[slot.aisle].inputs if each.name in feeds]
    outputs = [output for name in inputs for output in allocation.exits(state, pallet.at, name)]
    if not outputs:
        raise Refusal(
            "wrong_aisle", f"load {request.load} is in aisle {pallet.aisle}, and no way leads to {slot.aisle}"
        )
    _check_slot(state, request, pallet.loads)
    state.open_task(request, request.load or "", pallet, outputs[0].name)
    state.tell(ChangeKind.REQUESTED, pallet.loads[0], pallet, outputs[0].name)


def _cancel(state: State, submission: Submit) -> None:
    request, task = submission.request, open_target(state, submission)
    if task.started and task.request.type != "store":
        raise Refusal(
            "already_started", f"request {request.request} has started, and ends by what the crane does"
        )
    if why := outcomes.why_unstoppable(state, task):
        raise Refusal("already_started", f"request {request.request} has started: {why}")
    with at_once(state, request):
        outcomes.call_off(state, task, "cancelled")


def _announce(state: State, submission: Submit) -> None:
    request, announced = submission.request, state.records.announced
    if known := state.index.pallet_of.get(request.load or ""):
        raise Refusal("duplicate_load", f"load {request.load} is already here: {describe(known)}")
    load = new_load(request, state.next_number(), state.header.now)
    state.set_announced(load.id, None)
    while announced:
        oldest = next(iter(announced.values()))
        lapses = max(oldest.eta or 0.0, oldest.accepted_at or 0.0) + ANNOUNCEMENT_LAPSES_S
        if len(announced) < state.site.backlog and state.header.now < lapses:
            break
        state.set_announced(oldest.id, None)
        state.tell(ChangeKind.REMOVED, oldest)
    state.set_announced(load.id, load)
    with at_once(state, request):
        state.tell(ChangeKind.ANNOUNCED, load)


_HANDLERS: dict[str, Callable[[State, Submit], None]] = {
    "store": _store,
    "retrieve": _retrieve,
    "move": _move,
    "cancel": _cancel,
    "announce": _announce,
    "arrive": scans.arrive,
    "amend": amending.amend,
    "done": work_stations.done,
    "remove": work_stations.remove,
}
