"""Which pallet has come to a point, when a label or a count disagrees with the order.

A pallet that is lifted off a segment, or put on it, shifts the names of all that follow it there. So those
are in doubt until a scanner or a person has read their labels.
"""

from collections.abc import Iterable

from asrsd._core.controller.conveying.spots import go_missing
from asrsd._core.controller.reports import identity, outcomes
from asrsd._core.controller.reports.doubts import suspect
from asrsd._core.controller.requests.answers import describe
from asrsd._core.controller.state.orders import Errand
from asrsd._core.controller.state.records import Pallet
from asrsd._core.controller.state.state import State
from asrsd._core.controller.state.traffic import COMING, ON
from asrsd._core.controller.state.transitions import CONVEYOR, EXPECTED, MISSING, OUTSIDE, STATION, Cause
from asrsd._core.model.alarms import AlarmCode
from asrsd._core.model.conveyor import PointState


def identify(state: State, point: str, named: Pallet | None, seen: PointState, start: str | None) -> Pallet:
    """The pallet at a point, where the order has `named`. It came from `start`, or was put there."""
    label = None if seen.no_read else seen.label
    if named and label and identity.bears(named, label):
        state.replan(named, doubtful=False, checked=True)
        return named
    if named and label is None:
        if seen.no_read and _is_unchecked(state, named):
            state.replan(named, purpose=Errand.TURN_AWAY)
        return named
    actual = _labelled(state, label)
    if named and named.stray and named.label is None and actual is None:
        state.edit(named, label=label)
        return named
    if start or named:
        expected = outcomes.name_of(named) if named else "none"
        what = f"{label or 'a pallet'} came to {point}, where the record had {expected}"
        doubt(state, _affected(state, named, point, start), what)
    return become(state, point, named, actual, label)


def _labelled(state: State, label: str | None) -> Pallet | None:
    pallet = state.index.pallet_of.get(label or "")
    return pallet if pallet and pallet.spot else identity.pallet_labelled(state, label)


def _is_unchecked(state: State, pallet: Pallet) -> bool:
    """Whether only its turn at a dock says which store it belongs to."""
    return not pallet.stray and state.is_new(pallet) and not pallet.order.checked and not pallet.displaced


def become(
    state: State, point: str, named: Pallet | None, actual: Pallet | None, label: str | None
) -> Pallet:
    """Have the pallet with this label take the place of `named`, which is then somewhere else."""
    if actual and actual.spot:
        _swap(state, named, actual)
    else:
        if named:
            displace(state, named)
        actual = _found(state, point, actual, label)
    state.replan(actual, doubtful=False, checked=label is not None)
    return actual


def _swap(state: State, named: Pallet | None, actual: Pallet) -> None:
    spot, turn = actual.spot or ("", ""), actual.turn
    is_occupied = actual.where is CONVEYOR and spot[1] == ON
    if named is None and is_occupied:
        named = _stray(state, spot[0], None)
    if named is None:
        return
    if actual.where is EXPECTED or (named.stray and not is_occupied):
        displace(state, named)
    else:
        state.move(named, Cause.CONVEY, CONVEYOR, spot=spot)
        state.edit(named, turn=turn)
        state.replan(named, doubtful=True)


def displace(state: State, named: Pallet) -> None:
    """Another pallet has come in its turn. In a segment, it may still be next."""
    if named.stray:
        state.move(named, Cause.CONVEY, OUTSIDE)
    elif _is_unchecked(state, named):
        dock = state.put_of[named.loads[0].id].station or ""
        if named.where is CONVEYOR:
            state.move(named, Cause.CONVEY, EXPECTED, spot=(dock, COMING))
            state.edit(named, turn=named.loads[0].number)
            state.replan(named, doubtful=False, advised=False)
    elif named.spot not in state.site.network.segments:
        go_missing(state, named, f"was not the pallet at {state.place_of(named)}")


def _found(state: State, point: str, known: Pallet | None, label: str | None) -> Pallet:
    if known and known.where is MISSING:
        entry = (
            known.at
            if known.at in state.site.stations
            else next(iter(state.site.aisles.values())).inputs[0].name
        )
        state.note(known, f"it was missing, and its label was read at {point}")
        state.clear_alarm(AlarmCode.LOAD_MISSING, known.loads[0].id)
        state.move(known, Cause.IDENTIFIED, CONVEYOR, entry, spot=(point, ON))
        return known
    stray = _stray(state, point, label)
    why = f"by the record it is {describe(known)}" if known else "no store names it"
    what = (
        f"load {label} came to {point}, but {why}"
        if label
        else f"a pallet that nothing names came to {point}"
    )
    state.raise_alarm(
        AlarmCode.UNEXPECTED_LOAD, point, f"{what}; it is recorded as {stray.id}, and is sent out"
    )
    if known:
        doubt(state, [known], what)
    return stray


def _stray(state: State, point: str, label: str | None) -> Pallet:
    entry = state.site.inputs[0]
    stray = identity.new_stray(state, label, entry)
    state.move(stray, Cause.CONVEY, CONVEYOR, entry.name, spot=(point, ON))
    state.replan(stray, purpose=Errand.TURN_AWAY)
    return stray


def _affected(state: State, named: Pallet | None, point: str, start: str | None) -> list[Pallet]:
    """Those that shared a segment with it since a scanner last saw it, or might have been sent this way."""
    if named is None:
        links = [(each.start, each.end) for each in state.site.network.leaving[start or point]]
        return [
            pallet for link in links for pallet in in_run(state, link, since=None if link[1] == point else "")
        ]
    found = [named]
    for end, record in state.records.points.items():
        for before, names in record.passed.items():
            if named.id in names:
                found += in_run(state, (before, end), since=named.id)
    return found + (state.index.traffic.in_order((start, point)) if start else [])


def in_run(state: State, link: tuple[str, str], since: str | None = None) -> list[Pallet]:
    """Those in a segment, and those that left it since it was last empty, or since one of them did."""
    names = state.records.points[link[1]].passed.get(link[0], [])
    names = names if since is None else names[names.index(since) :] if since in names else []
    return [*filter(None, map(state.pallets.get, names)), *state.index.traffic.in_order(link)]


def doubt(state: State, pallets: Iterable[Pallet], why: str) -> None:
    """On a conveyor they move on in doubt. One that a crane has taken holds that crane."""
    for pallet in {pallet.id: pallet for pallet in pallets}.values():
        waits = pallet.where is CONVEYOR or (pallet.where is STATION and not state.in_command(pallet))
        if waits and not pallet.order.doubtful and not pallet.stray:
            state.replan(pallet, doubtful=True)
            state.note(pallet, f"it may be another pallet, since {why}")
        elif not waits and pallet.where not in (EXPECTED, MISSING, OUTSIDE):
            suspect(state, state.crane(pallet.aisle), [pallet.id], why)
