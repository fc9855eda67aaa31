"""The pickers of a replay, who take `work_s` over each pallet whatever the log says."""

from collections import Counter
from collections.abc import Callable, Container, Iterable
from functools import partial
from itertools import count

from asrsd._core.controller.inputs import Submit
from asrsd._core.model.event import Event
from asrsd._core.model.request import GOODS_FIELDS, Request
from asrsd_sim._belts import Belts


def last_visits(requests: Iterable[tuple[float, Request]]) -> set[str]:
    """The retrievals after which the log removes their load."""
    latest: dict[str | None, str] = {}
    found = set()
    for _, request in requests:
        if request.type == "retrieve" and request.load:
            latest[request.load] = request.id
        elif request.type == "remove" and request.load in latest:
            found.add(latest.pop(request.load))
    return found


class Pickers:
    """A visit ends by the store or `remove` of the log, if that is waiting by then, or else by `done`."""

    def __init__(
        self,
        belts: Belts,
        set_free: Callable[[Event], list[Request]],
        send: Callable[[Request | Submit], None],
        last_visits: Container[str],
    ) -> None:
        """`set_free` gives the requests that waited for a retrieval. Nothing may hold back a `Submit`."""
        self._belts, self._stops, self._set_free, self._send = belts, belts.network.stops, set_free, send
        self._last_visits = last_visits
        self._removed: set[str] = set()
        self._visits: Counter[str] = Counter()
        self._busy_until_s: dict[str, float] = {}
        self._standing: dict[str, Event] = {}
        """The loads at work stations, each with the event that brought it."""
        self._sent_on: set[str] = set()
        """Loads that have left a work station, while the log has yet to store them."""
        self._numbers = count(1)

    def take(self, event: Event) -> bool:
        """Whether this event gives a picker a pallet. What waits for it then waits for the picker too."""
        if (event.type, event.status) in (("store", "accepted"), ("remove", "completed")):
            self._standing.pop(event.load or "", None)
        if (event.type, event.status) != ("retrieve", "completed"):
            return False
        self._sent_on.discard(event.load or "")
        if (stop := self._stops.get(event.station or "")) is None:
            return False
        self._visits[stop.name] += 1
        self._busy_until_s[stop.name] = event.time + stop.work_s
        if stop.role == "work":
            self._standing[event.load or ""] = event
            self._belts.after(stop.work_s, partial(self._finish, event))
        return stop.role == "work"

    def _finish(self, event: Event) -> None:
        for request in self._set_free(event):
            self._send(request)
        if self._standing.get(load := event.load or "") is event:
            del self._standing[load]
            is_last = event.request in self._last_visits
            (self._removed if is_last else self._sent_on).add(load)
            self._send(Submit(Request(self._id(), "remove" if is_last else "done", load)))

    def have_done(self, request: Request) -> bool:
        """Whether a request of the log asks for no more than a picker does here unasked."""
        if request.type == "store" and request.load in self._sent_on:
            self._sent_on.remove(request.load)
            goods = {
                name: value for name in GOODS_FIELDS if (value := getattr(request, name)) not in (None, ())
            }
            if goods:
                self._send(Submit(Request(self._id(), "amend", request.load, **goods)))
            return True
        if request.type == "remove" and request.load in self._removed:
            self._removed.remove(request.load)
            return True
        return request.type == "done"

    def _id(self) -> str:
        return f"\0picker {next(self._numbers)}"

    def stations(self, span_s: float, end_s: float) -> dict[str, dict[str, float]]:
        found = {}
        for name, stop in self._stops.items():
            by_request = stop.role in ("work", "output")
            visits = self._visits[name] if by_request else self._belts.shown(name).count
            busy_s = visits * stop.work_s - max(self._busy_until_s.get(name, end_s) - end_s, 0.0)
            found[name] = {"visits": visits, "busy": round(min(busy_s / span_s, 1.0), 4) if span_s else 0.0}
        return found
