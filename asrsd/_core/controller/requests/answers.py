"""What the handlers of requests and orders share: common refusals, and the answer that is given at once."""

from collections.abc import Iterator
from contextlib import contextmanager

from asrsd._core.controller.effects import Refusal
from asrsd._core.controller.inputs import Submit
from asrsd._core.controller.state.records import Crane, Pallet, Task, Where
from asrsd._core.controller.state.state import State
from asrsd._core.model.request import Request
from asrsd._core.model.site import Station


@contextmanager
def at_once(state: State, request: Request) -> Iterator[None]:
    """Carry out a request that needs no crane. It has the same three events as any other."""
    events = [state.emit(request, "accepted"), state.emit(request, "started")]
    yield
    for event in (*events, state.emit(request, "completed")):
        event.accepted_seq, event.load, event.station = events[0].seq, request.load, request.station


def open_target(state: State, submission: Submit) -> Task:
    """The request that a cancel or an amend names."""
    name = submission.request.request
    task = state.tasks.get(name or "")
    if task is None and submission.cancels_ended:
        raise Refusal("already_ended", f"request {name} has already ended")
    if task is None:
        raise Refusal("unknown_request", f"there is no request {name}")
    return task


def stations_named(state: State, named: str) -> list[Station]:
    stations = state.site.stations_called(named)
    if not stations:
        known = ", ".join(list(state.site.stations)[:20])
        raise Refusal("unknown_station", f"the site has no station {named}; it has {known}")
    return stations


def input_stations(state: State, named: str | None) -> list[Station]:
    if named is None:
        return state.site.inputs
    stations = [station for station in stations_named(state, named) if station.is_input]
    if not stations:
        raise Refusal("wrong_station", f"{named} is not an input station")
    return stations


def cranes_named(state: State, name: str | None) -> list[Crane]:
    """The crane of an order, or with no name all of them."""
    if name is not None and name not in state.cranes:
        raise Refusal("unknown_crane", f"the site has no crane {name}; it has {', '.join(state.site.cranes)}")
    return [state.crane(each) for each in (state.site.cranes if name is None else [name])]


def describe(pallet: Pallet) -> str:
    return {
        Where.EXPECTED: f"expected at {pallet.at}",
        Where.STATION: f"at station {pallet.at}",
        Where.FORK: f"on the fork, in aisle {pallet.aisle}",
        Where.SLOT: f"in slot {pallet.at}",
        Where.HANDLING: f"out for a merge or split at {pallet.at}",
        Where.MISSING: f"missing, last known at {pallet.at}",
        Where.OUTSIDE: "not in the record",
    }[pallet.where]
