"""Scans at input stations.

A fork takes whatever stands in front of it, so the record is right only while it has every pallet
on a conveyor, in order. A pallet that no store names is therefore recorded too, as a stray.
"""

from dataclasses import replace

from asrsd._core.controller.effects import Refusal
from asrsd._core.controller.inputs import Submit
from asrsd._core.controller.reports import identity, outcomes
from asrsd._core.controller.reports.doubts import distrust, suspect
from asrsd._core.controller.requests import mixing
from asrsd._core.controller.requests.answers import at_once, describe, input_stations
from asrsd._core.controller.state.orders import Turn
from asrsd._core.controller.state.records import Pallet, Where
from asrsd._core.controller.state.state import State
from asrsd._core.controller.state.transitions import Cause, Trigger
from asrsd._core.model.alarms import AlarmCode
from asrsd._core.model.request import Load, Request
from asrsd._core.model.site import Station

MAX_STRAYS = 1_000


def arrive(state: State, submission: Submit) -> None:
    request = submission.request
    station, *others = input_stations(state, request.station)
    if others:
        raise Refusal("unknown_station", f"name the station in full, as in {station.name}")
    if not station.scanner:
        raise Refusal(
            "no_scanner", f"{station.name} has no scanner in the site file, so its loads count as present"
        )
    label = None if request.load == station.no_read else request.load
    crane, pallet = state.crane(station.aisle), _scanned(state, label, station)
    repeated, crane.last_scan[station.name] = crane.last_scan.get(station.name, label) == label, label or ""
    on_its_way_in = pallet is not None and identity.is_on_its_way_in(state, pallet)
    if pallet and on_its_way_in and pallet.at == station.name and repeated:
        raise Refusal("already_arrived", f"load {label} was seen at {station.name} before")
    _doubt_absent_front(state, station, pallet)
    if pallet and pallet.where is Where.HANDLING and pallet.at == station.name:
        with at_once(state, request):
            outcomes.handled(state, pallet)
            _measure(state, pallet, request)
    elif pallet and (pallet.where is Where.EXPECTED or (on_its_way_in and identity.lifted(state, pallet))):
        awaited = state.index.pallet_of.get(label or "")
        if pallet.stray and awaited and awaited.where is Where.EXPECTED:
            replace_stray(state, pallet, awaited)
            pallet = awaited
        if pallet.stray:
            _join_conveyor(state, pallet, station, request)
            raise Refusal(
                "unknown_load", f"load {label} was scanned at {station.name}, but no store names it"
            )
        with at_once(state, request):
            _join_conveyor(state, pallet, station, request)
    else:
        raise _stray(state, station, request, label, pallet)


def _scanned(state: State, label: str | None, station: Station) -> Pallet | None:
    """A pallet that is due back here from a merge or a split comes before a stray with its label."""
    pallet = state.pallets.get(label or "") or state.index.pallet_of.get(label or "")
    is_due = pallet is not None and pallet.where is Where.HANDLING and pallet.at == station.name
    return pallet if is_due else identity.pallet_labelled(state, label)


def _doubt_absent_front(state: State, station: Station, scanned: Pallet | None) -> None:
    """The only pallet on this conveyor was not there for the fork, and now another has come.

    The first may be late or may have been taken off, so the fork could meet either.
    """
    if station.name in state.crane_at[station.aisle].empty:
        front, *behind = state.conveyor(station.name)
        if not behind and front is not scanned:
            state.replan(front, doubtful=True)


def _join_conveyor(state: State, pallet: Pallet, station: Station, scan: Request) -> None:
    """It goes to the back. The scanner is believed, even if the load was meant for another station."""
    if station.aisle != pallet.aisle:
        outcomes.leave_aisle(state, pallet, station.name)
    if pallet.where is Where.STATION:
        mixing.release_joiners(state, pallet)  # They might stand ahead of it now, and wait for it for ever.
        state.note(pallet, f"it was scanned again, and went to the back at {station.name}")
    state.move(pallet, Cause.SCAN, Where.STATION, station.name)
    state.edit(pallet, turn=state.next_number())
    state.replan(
        pallet, ahead=False, doubtful=False, station=None, slot=outcomes.slot_asked_for(state, pallet)
    )
    for task in state.puts_on(pallet):
        state.change_task(task, station=station.name)
    _measure(state, pallet, scan)
    state.advance(state.crane_at[station.aisle], Trigger.NEW_WORK)


def measured(load: Load, height_m: float | None, weight_kg: float | None) -> Load:
    return replace(
        load,
        height_m=load.height_m if height_m is None else height_m,
        weight_kg=load.weight_kg if weight_kg is None else weight_kg,
    )


def _measure(state: State, pallet: Pallet, scan: Request) -> None:
    """A gauge measures the whole pallet, so the loads of a shared one divide its weight by their fill."""
    if scan.height_m is None and scan.weight_kg is None:
        return
    fill = sum(load.fill for load in pallet.loads)
    for load in pallet.loads:
        weight_kg = None if scan.weight_kg is None else scan.weight_kg * (load.fill / fill)
        state.amend(pallet, measured(load, scan.height_m, weight_kg))
    room = state.index.rooms[pallet.aisle]
    if pallet.order.partner and not mixing.can_join(state, pallet):
        mixing.unpair(state, pallet)
    if pallet.order.slot and room.objection(
        state.site.slots[pallet.order.slot], state.index.ledger.burden(pallet)
    ):
        outcomes.lose_target(state, pallet, "is too small")


def _stray(state: State, station: Station, scan: Request, label: str | None, known: Pallet | None) -> Refusal:
    """Give the pallet its place in the conveyor's order, and say why its scan is rejected."""
    crane = state.crane_at[station.aisle]
    if label is None:
        message = f"a pallet with an unreadable label was scanned at {station.name}"
    else:
        why = f"by the record it is {describe(known)}" if known else "no store names it"
        message = f"load {label} was scanned at {station.name}, but {why}"
    if len(state.index.strays) >= MAX_STRAYS:
        too_many = f"over {MAX_STRAYS} scans were of no stored load, so the order at {station.name} is lost"
        distrust(state, crane, AlarmCode.LOAD_IN_DOUBT, too_many)
        return Refusal("unknown_load", message)
    stray = identity.new_stray(state, label, station)
    state.amend(stray, measured(stray.loads[0], scan.height_m, scan.weight_kg))
    # A scanner is often quicker than the WMS, whose store may be on its way.
    state.move(stray, Cause.SCAN, Where.STATION, station.name)
    state.replan(
        stray, ready_s=state.header.steady_s + (state.site.timeouts.station_retry_s if label else 0.0)
    )
    state.report_stray(stray, f"{message}; it is recorded as {stray.id}")
    if known:
        _doubt_picks_since(state, known)
    return Refusal("unexpected_load" if known else "unknown_load", message)


def _doubt_picks_since(state: State, pallet: Pallet) -> None:
    """It was booked only just now, with others behind it. If it had been lifted off, all have wrong names."""
    crane = state.crane_at.get(pallet.aisle)
    for station, picks in crane.unchecked.items() if crane else ():
        if crane and pallet.id in picks:
            since = [name for name in picks[picks.index(pallet.id) :] if name in state.pallets]
            message = f"{pallet.id} was scanned after it was picked at {station}, perhaps in another's name"
            picks.clear()
            suspect(state, crane, since, message)


def stray_to_name(state: State, load: str | None) -> Pallet | None:
    """The stray with this label, unless the crane has already set off to turn it away."""
    if not state.index.strays:
        return None
    strays = (stray for stray in state.index.strays.values() if stray.label == load)
    waiting = (stray for stray in strays if stray.where is Where.STATION and not state.in_command(stray))
    return min(
        (stray for stray in waiting if not state.is_in_doubt(stray)),
        key=lambda stray: stray.turn,
        default=None,
    )


def replace_stray(state: State, stray: Pallet, pallet: Pallet) -> None:
    """A stray has got a name. The caller moves `pallet` to the station, where it has the stray's turn."""
    state.edit(pallet, turn=stray.turn)
    state.progress(pallet, Turn.QUEUE, doubtful=stray.order.doubtful)
    state.move(stray, Cause.IDENTIFIED, Where.OUTSIDE)
    state.report_stray(stray, None)
