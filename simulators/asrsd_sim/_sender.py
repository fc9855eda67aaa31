"""Holds back the store of a pallet that has not yet come out.

In a log, a pallet always leaves before it comes back. Slower cranes may not have fetched it yet. Then
its store, and later requests for that load or product, wait for the retrieval to end.
"""

from collections import Counter

from asrsd._core.model.event import FINAL, Event
from asrsd._core.model.request import Request

_ONCE_OUT = ("store", "done", "remove")


class Turnaround:
    def __init__(self) -> None:
        self._leaving: dict[str, str] = {}
        self._open: Counter[str] = Counter()
        self._held: dict[str, list[Request]] = {}
        self._behind: dict[str, str] = {}
        """The load that each held request, and each product of a held store, waits for."""

    def holds(self, request: Request) -> bool:
        """Keep the request back if it must wait. `hear` gives it out again."""
        load = request.load
        if load is None and self._held:
            load = self._behind.get(f"request {request.request}" if request.request else f"sku {request.sku}")
        if load is None or not (load in self._held or (request.type in _ONCE_OUT and load in self._open)):
            return False
        self._held.setdefault(load, []).append(request)
        self._behind[f"request {request.id}"] = load
        if request.type == "store" and request.sku:
            self._behind[f"sku {request.sku}"] = load
        return True

    def hear(self, event: Event) -> list[Request]:
        """The requests that this event sets free. Offer each to `holds` again, in order."""
        if event.type != "retrieve":
            return []
        if event.status not in FINAL and event.load and event.request not in self._leaving:
            self._leaving[event.request] = event.load
            self._open[event.load] += 1
        elif event.status in FINAL and (load := self._leaving.pop(event.request, None)):
            self._open[load] -= 1
            if not self._open[load]:
                del self._open[load]
            if load in self._held:
                self._behind = {key: other for key, other in self._behind.items() if other != load}
                return self._held.pop(load)
        return []
