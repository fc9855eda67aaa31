"""Requests: each is rejected with a reason, or accepted."""

from collections.abc import Callable

from asrsd._core.controller import mixing, outcomes
from asrsd._core.controller.effects import Refusal
from asrsd._core.controller.inputs import Submit
from asrsd._core.controller.records import Pallet, Where
from asrsd._core.controller.state import State
from asrsd._core.model.advice import ChangeKind, EntryAnswer, EntryQuestion
from asrsd._core.model.alarms import AlarmCode
from asrsd._core.model.event import Problem
from asrsd._core.model.request import Load, Request, new_load
from asrsd._core.model.site import Station, nearest

ANNOUNCEMENT_LAPSES_S = 24 * 3600
_WORK = ("store", "retrieve", "move")


def submit(state: State, submission: Submit) -> None:
    request = submission.request
    try:
        _HANDLERS[request.type](state, submission)
    except Refusal as refusal:
        event = state.emit(request, "rejected")
        event.load, event.error = request.load, Problem(refusal.code, refusal.message)


def postponement(state: State, request: Request) -> str | None:
    """Why a request cannot be taken in just now. What only ends or unblocks work always can."""
    if request.type in _WORK and state.header.draining:
        return "the site is draining"
    if request.type in _WORK and len(state.tasks) >= state.site.backlog:
        return f"the backlog is at its limit of {state.site.backlog} requests"
    return None


def entry_question(state: State, request: Request, now: float) -> EntryQuestion | None:
    """What to ask the storage policy before a request is submitted, if there is a choice."""
    if request.type != "store":
        return None
    try:
        question = _entries(state, request, new_load(request, state.header.number + 1, now))
    except Refusal:
        return None
    return question if len(question.stations) > 1 or question.partners else None


def _entries(state: State, request: Request, load: Load) -> EntryQuestion:
    """The ways in for a new load: through the aisles in service, if any of them will do."""
    inputs, rooms = _inputs(state, request.station), state.index.rooms
    for stations in ([s for s in inputs if not state.is_out(s.aisle)], inputs):
        roomy = [s for s in stations if rooms[s.aisle].admits(load)]
        partners = mixing.partners_for(state, load, stations)
        if roomy or partners:
            return EntryQuestion(load.accepted_at or 0.0, load, roomy, partners)
    objections = {limits.objection([load]) for s in inputs for limits in rooms[s.aisle].limits}
    place = f"that {request.station} reaches" if request.station else "of the site"
    if None in objections:
        raise Refusal(
            "no_room", f"every slot {place} that could take load {load.id} is full, blocked or promised"
        )
    reasons = "; ".join(sorted(filter(None, objections))[:5])
    raise Refusal("does_not_fit", f"no slot {place} can take load {load.id}: {reasons}")


def _inputs(state: State, named: str | None) -> list[Station]:
    if named is None:
        return state.site.inputs
    stations = [station for station in _stations(state, named) if station.is_input]
    if not stations:
        raise Refusal("wrong_station", f"{named} is not an input station")
    return stations


def _stations(state: State, named: str) -> list[Station]:
    stations = state.site.stations_called(named)
    if not stations:
        known = ", ".join(list(state.site.stations)[:20])
        raise Refusal("unknown_station", f"the site has no station {named}; it has {known}")
    return stations


def _store(state: State, submission: Submit) -> None:
    request = submission.request
    known = state.index.pallet_of.get(request.load or "")
    if known and (known.where is not Where.MISSING or known.loads[1:]):
        raise Refusal("duplicate_load", f"load {request.load} is already here: {describe(known)}")
    load = new_load(request, state.header.number + 1, state.header.now)
    station, partner = _choose_entry(state, request, load, submission.advice)
    if station.scanner and state.pallets.get(load.id, known) is not known:
        message = f"a pallet in the site is still called {load.id}, and a scan could not tell the two apart"
        raise Refusal("duplicate_load", message)
    if known:
        outcomes.write_off(state, known, Problem("found", "the load has come in again"))
    state.next_number()
    if state.records.announced.pop(load.id, None):
        state.unsaved.add(("announced", load.id))
    pallet = state.add_pallet(
        load, Where.EXPECTED if station.scanner else Where.STATION, station.aisle, station.name
    )
    if partner:
        mixing.pair(state, pallet, partner)
    state.open_task(request, load.id, pallet, station.name)
    state.tell(ChangeKind.ACCEPTED, load, pallet, station.name)
    state.changed(pallet)


def _choose_entry(
    state: State, request: Request, load: Load, advice: EntryAnswer | None
) -> tuple[Station, Pallet | None]:
    """Follow the advice if it is still legal. If not, take the least busy crane, and mix only if need be."""
    station = state.site.stations.get(advice.station or "") if advice and request.station is None else None
    if (
        station
        and station.is_input
        and not state.is_out(station.aisle)
        and state.index.rooms[station.aisle].admits(load)
    ):
        return station, None
    entries = _entries(state, request, load)
    partner = next((p for p in entries.partners if advice and p.pallet == advice.partner), None)
    if partner is None and entries.stations:
        advised = [station for station in entries.stations if advice and station.name == advice.station]
        return min(advised or entries.stations, key=lambda s: state.index.jobs[s.aisle].count), None
    pallet = state.pallets[(partner or mixing.nearest_partner(state, entries.partners)).pallet]
    stations = [station for station in _inputs(state, request.station) if station.aisle == pallet.aisle]
    return nearest(state.site.aisles[pallet.aisle], stations, state.site.place(pallet.at)), pallet


def _retrieve(state: State, submission: Submit) -> None:
    request = submission.request
    if request.station and not any(station.is_output for station in _stations(state, request.station)):
        raise Refusal("wrong_station", f"{request.station} is not an output station")
    load = request.load or outcomes.oldest_of(state, request.sku, request.station)
    if load is None:
        reach = f" that {request.station} reaches" if request.station else ""
        raise Refusal("no_stock", f"there is no unreserved load of product {request.sku}{reach}")
    pallet = _unreserved(state, load)
    stations = outcomes.exits(state, pallet, request.station)
    if not stations:
        raise Refusal(
            "wrong_station", f"load {load} is in aisle {pallet.aisle}, out of reach of {request.station}"
        )
    state.open_task(request, load, pallet, stations[0].name)
    state.tell(ChangeKind.REQUESTED, state.load(load), pallet, stations[0].name)
    state.changed(pallet)


def _unreserved(state: State, load: str) -> Pallet:
    pallet = state.index.pallet_of.get(load)
    if pallet is None:
        raise Refusal("unknown_load", f"load {load} is not in the site")
    if pallet.where is Where.MISSING:
        raise Refusal("load_missing", f"load {load} is {describe(pallet)}")
    if task := state.index.get_of.get(load):
        raise Refusal("load_reserved", f"load {load} is already reserved by request {task.request.id}")
    return pallet


def _move(state: State, submission: Submit) -> None:
    request = submission.request
    pallet = _unreserved(state, request.load or "")
    slot = state.site.slots.get(request.slot or "")
    if slot is None:
        raise Refusal("unknown_slot", f"the site has no slot {request.slot}")
    busy = state.puts_on(pallet) or state.gets_on(pallet) or pallet.bound or pallet.id in state.index.joiners
    if busy or pallet.where is not Where.SLOT:
        raise Refusal(
            "load_reserved", f"other work on load {request.load} has not ended; it is {describe(pallet)}"
        )
    if slot.aisle != pallet.aisle:
        raise Refusal(
            "wrong_aisle", f"load {request.load} is in aisle {pallet.aisle}, and no crane leaves its aisle"
        )
    room = state.index.rooms[slot.aisle]
    if objection := room.objection(slot, pallet.loads):
        raise Refusal("does_not_fit", f"load {request.load} does not fit {slot.name}: {objection}")
    if not room.free[slot.index] or not room.can_spare(slot.index):
        raise Refusal("slot_taken", f"{slot.name} is full, blocked or promised to another load")
    pallet.target = slot.name
    state.open_task(request, request.load or "", pallet, None)
    state.changed(pallet)


def _cancel(state: State, submission: Submit) -> None:
    request = submission.request
    task = state.tasks.get(request.request or "")
    if task is None and submission.cancels_ended:
        raise Refusal("already_ended", f"request {request.request} has already ended")
    if task is None:
        raise Refusal("unknown_request", f"there is no request {request.request}")
    if task.started:
        raise Refusal(
            "already_started", f"request {request.request} has started, and ends by what the crane does"
        )
    _at_once(state, request, lambda: outcomes.call_off(state, task, "cancelled"))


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
    _at_once(state, request, lambda: state.tell(ChangeKind.ANNOUNCED, load))


def _arrive(state: State, submission: Submit) -> None:
    request = submission.request
    station, *others = _inputs(state, request.station)
    if others:
        raise Refusal("unknown_station", f"name the station in full, as in {station.name}")
    if not station.scanner:
        raise Refusal(
            "no_scanner", f"{station.name} has no scanner in the site file, so its loads count as present"
        )
    load = request.load or ""
    pallet = state.index.pallet_of.get(load)
    if pallet is None or pallet.where is not Where.EXPECTED:
        pallet = state.pallets.get(load, pallet)  # A pallet that comes back goes by its own id.
    if pallet and pallet.where is Where.EXPECTED:
        _at_once(state, request, lambda: _join_conveyor(state, pallet, station))
    elif pallet and pallet.where is Where.HANDLING and pallet.at == station.name:
        _at_once(state, request, lambda: outcomes.handled(state, pallet))
    elif pallet and pallet.where in (Where.STATION, Where.FORK) and pallet.at == station.name:
        raise Refusal("already_arrived", f"load {load} was seen at {station.name} before")
    else:
        known = f"by the record it is {describe(pallet)}" if pallet else "no store names it"
        message = f"load {load} was scanned at {station.name}, but {known}"
        state.raise_alarm(AlarmCode.UNEXPECTED_LOAD, station.name, message)
        raise Refusal("unexpected_load" if pallet else "unknown_load", message)


def _join_conveyor(state: State, pallet: Pallet, station: Station) -> None:
    """The scanner is believed, even if the load was meant for another station."""
    if station.aisle != pallet.aisle:
        outcomes.change_aisle(state, pallet, station.aisle, station.name)
        state.tell(ChangeKind.MOVED, pallet.loads[0], pallet)
    pallet.where, pallet.at, pallet.turn = Where.STATION, station.name, state.next_number()
    for task in state.puts_on(pallet):
        task.station = station.name
        state.unsaved.add(("tasks", task.request.id))
    state.cranes[station.aisle].outdated = True
    state.changed(pallet)


def _at_once(state: State, request: Request, act: Callable[[], None]) -> None:
    """Carry out a request that needs no crane. It has the same three events as any other."""
    events = [state.emit(request, "accepted"), state.emit(request, "started")]
    act()
    for event in (*events, state.emit(request, "completed")):
        event.accepted_seq, event.load, event.station = events[0].seq, request.load, request.station


def describe(pallet: Pallet) -> str:
    return {
        Where.EXPECTED: f"expected at {pallet.at}",
        Where.STATION: f"at station {pallet.at}",
        Where.FORK: f"on the fork of {pallet.aisle}",
        Where.SLOT: f"in slot {pallet.at}",
        Where.HANDLING: f"out for a merge or split at {pallet.at}",
        Where.MISSING: f"missing, last known at {pallet.at}",
    }[pallet.where]


def _amend(state: State, submission: Submit) -> None:
    raise Refusal("unknown_request", "this version cannot amend")


_HANDLERS: dict[str, Callable[[State, Submit], None]] = {
    "store": _store,
    "retrieve": _retrieve,
    "move": _move,
    "cancel": _cancel,
    "announce": _announce,
    "arrive": _arrive,
    "amend": _amend,
}
