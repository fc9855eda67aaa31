"""What the handlers of requests and orders share: common refusals, and the answer that is given at once."""

from collections.abc import Iterator
from contextlib import contextmanager

from asrsd._core.controller.effects import Refusal
from asrsd._core.controller.inputs import Submit
from asrsd._core.controller.state.records import Crane, Pallet, Task, Where
from asrsd._core.controller.state.state import State
from asrsd._core.model.request import Request
from asrsd._core.model.site import Station
from asrsd._core.model.ways import ways_of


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
        known = ", ".join([*state.site.network.stops, *state.site.stations][:20])
        raise Refusal("unknown_station", f"the site has no station {named}; it has {known}")
    return stations


def input_stations(state: State, named: str | None) -> list[Station]:
    """The aisles' inputs that a pallet reaches from there. With none named, from the first dock, if any."""
    site = state.site
    if dock := dock_for(state, named):
        stations = [site.stations[name] for name in ways_of(site).feeds if ways_of(site).path(dock, name)]
    elif named in site.network.stops:
        stations = []
    else:
        stations = site.inputs if named is None else [s for s in stations_named(state, named) if s.is_input]
        if site.network.segments:
            stations = [station for station in stations if station.name not in ways_of(site).feeds]
    if not stations:
        raise Refusal("wrong_station", f"{named} is not an input station where a new pallet can be put")
    return stations


def dock_for(state: State, named: str | None) -> str | None:
    """The conveyor's input by which a store comes in, if it does."""
    for stop in state.site.network.stops.values():
        if stop.role == "input" and named in (None, stop.name):
            return stop.name
    return None


def check_output(state: State, named: str) -> None:
    site = state.site
    if stop := site.network.stops.get(named):
        is_output = stop.role != "input"
    else:
        drains = ways_of(site).drains if site.network.segments else ()
        is_output = any(each.is_output and each.name not in drains for each in stations_named(state, named))
    if not is_output:
        raise Refusal("wrong_station", f"{named} is not an output station where a pallet can be taken")


def cranes_named(state: State, name: str | None) -> list[Crane]:
    """The crane of an order, or with no name all of them."""
    if name is not None and name not in state.cranes:
        raise Refusal("unknown_crane", f"the site has no crane {name}; it has {', '.join(state.site.cranes)}")
    return [state.crane(each) for each in (state.site.cranes if name is None else [name])]


def describe(pallet: Pallet) -> str:
    point, onward = pallet.spot or (pallet.at, "")
    return {
        Where.EXPECTED: f"expected at {point}",
        Where.CONVEYOR: f"between {point} and {onward}" if onward[1:] or onward.isalnum() else f"at {point}",
        Where.STATION: f"at station {pallet.at}",
        Where.FORK: f"on the fork, in aisle {pallet.aisle}",
        Where.SLOT: f"in slot {pallet.at}",
        Where.HANDLING: f"out for a merge or split at {pallet.at}",
        Where.MISSING: f"missing, last known at {pallet.at}",
        Where.OUTSIDE: "not in the record",
    }[pallet.where]
