"""The scanners of a simulated site: they send `arrive` for new loads, and for pallets that come back."""

import asyncio
import secrets

from asrsd._core.model.crane import Step
from asrsd._core.model.event import FINAL, Event
from asrsd._core.model.site import Site, nearest
from asrsd._mqtt.link import Link
from asrsd._mqtt.messages.fields import encode

_REPEAT_S = 2.0
_EVENT_LAG_S = 0.2


class Scanners:
    def __init__(self, site: Site, speed: float) -> None:
        self._site, self._speed = site, speed
        self.link: Link | None = None
        self._unanswered: dict[str, bytes] = {}
        self._scanned: set[str] = set()
        self._handling: dict[str, Event] = {}
        """The started requests on shared pallets."""

    def hear(self, event: Event) -> None:
        self._unanswered.pop(event.request, None)
        station = self._site.stations.get(event.station or "")
        is_new = (event.type, event.status) == ("store", "accepted") and event.request not in self._scanned
        if event.status in FINAL:
            self._scanned.discard(event.request)
            self._handling.pop(event.request, None)
        elif event.status == "started" and event.pallet:
            self._handling[event.request] = event
        elif is_new and station and station.scanner:
            self._scanned.add(event.request)
            self._scan(event.load or "", station.name)

    def set_down(self, drop: Step) -> None:
        """A pallet that leaves whole ends its requests at once. One that has not is coming back."""
        wait_s = max(self._site.handling_s / self._speed, _EVENT_LAG_S)
        asyncio.get_running_loop().call_later(wait_s, self._send_back, drop)

    def _send_back(self, drop: Step) -> None:
        events = [event for event in self._handling.values() if event.pallet == drop.load]
        out = self._site.stations[drop.at]
        aisle = self._site.aisles[out.aisle]
        back = out if out.is_input else nearest(aisle, aisle.inputs, out)
        back = next((self._site.stations[e.station or ""] for e in events if e.type == "store"), back)
        if events and back.scanner:
            self._scan(drop.load or "", back.name)

    def _scan(self, load: str, station: str) -> None:
        id = f"scan-{secrets.token_hex(8)}"
        self._unanswered[id] = encode({"id": id, "type": "arrive", "load": load, "station": station})
        self._repeat(id)

    def _repeat(self, id: str) -> None:
        if payload := self._unanswered.get(id):
            if self.link:
                self.link.publish("request", payload)
            asyncio.get_running_loop().call_later(_REPEAT_S, self._repeat, id)
