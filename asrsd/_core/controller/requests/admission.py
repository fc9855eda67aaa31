"""Requests: each is rejected with a reason, or accepted."""

from collections.abc import Callable
from typing import NoReturn

from asrsd._core.controller.effects import Refusal
from asrsd._core.controller.inputs import Submit
from asrsd._core.controller.reports import outcomes
from asrsd._core.controller.requests import amending, groups, mixing, scans, trading
from asrsd._core.controller.requests.answers import (
    at_once,
    describe,
    input_stations,
    open_target,
    stations_named,
)
from asrsd._core.controller.state.records import Pallet, Task, Where
from asrsd._core.controller.state.state import State
from asrsd._core.controller.state.transitions import Cause
from asrsd._core.model.advice import ChangeKind, EntryAnswer, EntryQuestion
from asrsd._core.model.alarms import AlarmCode
from asrsd._core.model.event import Problem
from asrsd._core.model.request import Load, Request, new_load
from asrsd._core.model.site import Slot, Station, nearest

ANNOUNCEMENT_LAPSES_S = 24 * 3600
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
    """Why a request cannot be taken in just now. What only ends or unblocks work always can."""
    if request.type in _WORK and state.header.draining:
        return "the site is draining"
    if request.type in _WORK and len(state.tasks) >= state.site.backlog:
        return f"the backlog is at its limit of {state.site.backlog} requests"
    return None


def entry_question(state: State, request: Request, now: float) -> EntryQuestion | None:
    """What to ask the storage policy before a request is submitted, if there is a choice."""
    if request.type != "store" or scans.stray_to_name(state, request.load):
        return None
    try:
        question = _entries(state, request.station, new_load(request, state.header.number + 1, now))
    except Refusal:
        return None
    return question if len(question.stations) > 1 or question.partners else None


def _entries(state: State, named: str | None, load: Load) -> EntryQuestion:
    """The ways in for a new load: through the aisles in service, if any of them will do."""
    inputs, rooms = input_stations(state, named), state.index.rooms
    in_service = [s for s in inputs if not state.is_out(s.aisle)] if state.obstructed else inputs
    for stations in (in_service, inputs):
        roomy = [s for s in stations if rooms[s.aisle].admits(load)]
        partners = mixing.partners_for(state, load, stations)
        if roomy or partners:
            return EntryQuestion(load.accepted_at or 0.0, load, roomy, partners)
    objections = {limits.objection([load]) for s in inputs for limits in rooms[s.aisle].limits}
    place = f"that {named} reaches" if named else "of the site"
    if None in objections:
        raise Refusal(
            "no_room", f"every slot {place} that could take load {load.id} is full, blocked or promised"
        )
    reasons = "; ".join(sorted(filter(None, objections))[:5])
    raise Refusal("does_not_fit", f"no slot {place} can take load {load.id}: {reasons}")


def _store(state: State, submission: Submit) -> None:
    request = submission.request
    known = state.index.pallet_of.get(request.load or "")
    if known and (known.where is not Where.MISSING or known.loads[1:]):
        raise Refusal("duplicate_load", f"load {request.load} is already here: {describe(known)}")
    load = new_load(request, state.header.number + 1, state.header.now)
    if stray := scans.stray_to_name(state, load.id):
        # Its scan came before its store. The scanner is believed about its station and its measures.
        input_stations(state, request.station)
        load = scans.measured(load, stray.loads[0].height_m, stray.loads[0].weight_kg)
        station, partner = _choose_entry(state, stray.at, load, None)
    else:
        station, partner = _choose_entry(state, request.station, load, submission.advice)
    if station.scanner and state.pallets.get(load.id, known) is not known:
        message = f"a pallet in the site is still called {load.id}, and a scan could not tell the two apart"
        raise Refusal("duplicate_load", message)
    if known:
        state.hold_by_request(load.id, load.hold or "")  # An operator's holds stay: the load never left.
        state.clear_alarm(AlarmCode.LOAD_MISSING, load.id)
        state.move(known, Cause.STORE, Where.OUTSIDE, requested={load.id: ChangeKind.REMOVED})
    state.next_number()
    if state.records.announced.pop(load.id, None):
        state.unsaved.add(("announced", load.id))
    pallet = state.new_pallet(load, station.aisle)
    if stray:
        scans.replace_stray(state, stray, pallet)
    if partner:
        mixing.pair(state, pallet, partner)
    state.open_task(request, load.id, pallet, station.name)
    where = Where.EXPECTED if station.scanner and not stray else Where.STATION
    state.move(pallet, Cause.STORE, where, station.name, {load.id: ChangeKind.ACCEPTED})
    if pallet.loads[0].hold != load.hold:  # A hold covers it that the WMS did not give.
        state.stock_change("amended", pallet.loads[0], pallet)


def _choose_entry(
    state: State, named: str | None, load: Load, advice: EntryAnswer | None
) -> tuple[Station, Pallet | None]:
    """Follow the advice if it is still legal. If not, take the least busy crane, and mix only if need be."""
    station = state.site.stations.get(advice.station or "") if advice and named is None else None
    if (
        station
        and station.is_input
        and not state.is_out(station.aisle)
        and state.index.rooms[station.aisle].admits(load)
    ):
        return station, None
    entries = _entries(state, named, load)
    partner = next((p for p in entries.partners if advice and p.pallet == advice.partner), None)
    if partner is None and entries.stations:
        advised = [station for station in entries.stations if advice and station.name == advice.station]
        return min(advised or entries.stations, key=lambda s: state.index.jobs[s.aisle].count), None
    pallet = state.pallets[(partner or mixing.nearest_partner(state, entries.partners)).pallet]
    stations = [station for station in input_stations(state, named) if station.aisle == pallet.aisle]
    return nearest(state.site.aisles[pallet.aisle], stations, state.site.place(pallet.at)), pallet


def _retrieve(state: State, submission: Submit) -> None:
    request = submission.request
    if request.group:
        groups.enter(state, request)
    if request.station and not any(station.is_output for station in stations_named(state, request.station)):
        raise Refusal("wrong_station", f"{request.station} is not an output station")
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
    slot = state.site.slots.get(request.slot or "")
    if slot is None:
        raise Refusal("unknown_slot", f"the site has no slot {request.slot}")
    busy = state.puts_on(pallet) or state.gets_on(pallet) or pallet.bound or pallet.target
    if busy or pallet.id in state.joiners or pallet.where is not Where.SLOT:
        raise Refusal(
            "load_reserved", f"other work on load {request.load} has not ended; it is {describe(pallet)}"
        )
    if slot.aisle != pallet.aisle:
        raise Refusal(
            "wrong_aisle", f"load {request.load} is in aisle {pallet.aisle}, and no crane leaves its aisle"
        )
    if objection := state.index.rooms[slot.aisle].objection(slot, pallet.loads):
        raise Refusal("does_not_fit", f"load {request.load} does not fit {slot.name}: {objection}")
    if why := _why_taken(state, pallet, slot):
        raise Refusal("slot_taken", f"{slot.name} {why}")
    pallet.target = slot.name
    state.open_task(request, request.load or "", pallet, None)


def _why_taken(state: State, pallet: Pallet, slot: Slot) -> str | None:
    room, home = state.index.rooms[slot.aisle], state.site.slots[pallet.at].index
    is_empty = slot.index not in room.holder and slot.index not in room.blocked
    if is_empty and room.aisle.back_of[slot.index] == home:
        return "is in front of the load, which would leave an empty slot walled in"
    if is_empty and not room.free[slot.index]:
        return "is out of reach, or the slot behind it is empty or about to be"
    if not is_empty or not (room.can_swap(home, slot.index) if room.deep else room.can_spare(slot.index)):
        return "is full, blocked or promised to another load"
    return None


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
    announced.pop(load.id, None)
    while announced:
        oldest = next(iter(announced.values()))
        lapses = max(oldest.eta or 0.0, oldest.accepted_at or 0.0) + ANNOUNCEMENT_LAPSES_S
        if len(announced) < state.site.backlog and state.header.now < lapses:
            break
        del announced[oldest.id]
        state.unsaved.add(("announced", oldest.id))
        state.tell(ChangeKind.REMOVED, oldest)
    announced[load.id] = load
    state.unsaved.add(("announced", load.id))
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
}
