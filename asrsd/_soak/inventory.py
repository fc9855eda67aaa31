"""What a WMS knows of the stock from its own requests, `event` and `stock`, and nothing else."""

from collections.abc import Mapping

from asrsd._messages.fields import iso
from asrsd._soak.record import Json, Record, Where
from asrsd._soak.world import Violation

_GOODS = ("sku", "lot", "expires", "hold")


def place_in_stream(message: Json) -> tuple[int, int]:
    """Sorts events and stock changes into the order in which they happened."""
    return (message["after_seq"], message["number"]) if "change" in message else (message["seq"], 0)


class WmsInventory:
    def __init__(self, requests: Mapping[str, Json]) -> None:
        self._requests = requests
        self.loads: dict[str, Json] = {}

    def hear(self, message: Json) -> None:
        if "change" in message:
            self._hear_change(message)
            return
        kind, status, load = message["type"], message["status"], message.get("load", "")
        request = self._requests[message["request"]]
        if (kind, status) == ("store", "accepted"):
            self.loads[load] = _goods(request)
        elif (kind, status) == ("amend", "completed"):
            target = self._requests.get(request.get("request", ""), request)
            if target["type"] != "retrieve" and target.get("load") in self.loads:
                self.loads[target["load"]] |= {key: request[key] or None for key in _GOODS if key in request}
        elif kind in ("store", "move") and "slot" in message:
            self.loads[load]["slot"] = message["slot"]
        elif (kind, status) in (("retrieve", "completed"), ("store", "failed"), ("store", "cancelled")):
            self.loads.pop(load, None)

    def _hear_change(self, message: Json) -> None:
        change, load = message["change"], message["load"]
        if change in ("missing", "gone"):
            self.loads.pop(load, None)
        elif change == "found":
            self.loads[load] = _goods(message) | {"slot": message.get("slot")}
        elif load in self.loads:
            self.loads[load] |= _goods(message) if change == "amended" else {"slot": message.get("slot")}

    def check(self, record: Record) -> None:
        recorded = {
            load.id: (load, pallet)
            for pallet in record.pallets.values()
            for load in pallet.loads
            if pallet.where is not Where.MISSING and not record.is_stray(pallet)
        }
        if odd := recorded.keys() ^ self.loads.keys():
            raise Violation(f"a WMS and the record differ on whether load {min(odd)} is in the site")
        for name, (load, pallet) in recorded.items():
            true = {"sku": load.sku, "lot": load.lot, "hold": load.hold}
            true["expires"] = None if load.expires is None else iso(load.expires)
            if pallet.where is Where.SLOT:
                true["slot"] = pallet.at
            if any(self.loads[name].get(key) != value for key, value in true.items()):
                raise Violation(f"a WMS has load {name} as {self.loads[name]}, and the record as {true}")


def _goods(fields: Json) -> Json:
    return {key: fields.get(key) or None for key in _GOODS}
