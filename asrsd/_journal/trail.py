"""What the journal keeps for people who ask later, and that no event or stock change says."""

from collections.abc import Iterator
from typing import Any

from asrsd._core.controller.effects import Effects
from asrsd._core.controller.inputs import Input, Submit
from asrsd._core.model.event import FINAL, Event
from asrsd._core.model.request import Load, Request
from asrsd._messages.fields import iso
from asrsd._messages.requests import request_fields

_NOT_ARGUMENTS = ("id", "type", "by_operator", "meta")

Json = dict[str, Any]


def notes(cause: Input, effects: Effects) -> Iterator[Json]:
    """Entries for loads' histories."""
    for name, note in effects.notes:
        yield {"load": name, "note": note}
    if isinstance(cause, Submit) and (request := cause.request).type == "retrieve" and request.group:
        note = f"request {request.id} is no. {request.position} of group {request.group}"
        sequence = {"request": request.id, "group": request.group, "position": request.position}
        for event in effects.events:
            if event.request == request.id and event.status == "accepted":
                yield {"load": event.load, "note": note} | sequence
    ended = {e.load: e for e in effects.events if e.status in FINAL and e.type in ("retrieve", "store")}
    for load in effects.left:
        yield _departure(load, ended.get(load.id))


def _departure(load: Load, event: Event | None) -> Json:
    """A recall asks where a lot went, long after the record has forgotten its loads."""
    expires = None if load.expires is None else iso(load.expires)
    goods = {"sku": load.sku, "lot": load.lot, "expires": expires, "hold": load.hold}
    way: Json = {}
    if event:
        way = {"request": event.request, "job": event.type, "outcome": event.status, "station": event.station}
    named = ", ".join(f"{word} {name}" for word, name in (("product", load.sku), ("lot", load.lot)) if name)
    entry = {"load": load.id, "note": f"it left the record as {named}", "left": True}
    return entry | {name: value for name, value in (goods | way).items() if value is not None}


def as_order(request: Request) -> tuple[Json, Json]:
    """An operator's request as the log of orders has it, and its reply."""
    fields = {name: value for name, value in request_fields(request).items() if name not in _NOT_ARGUMENTS}
    return {"op": request.type} | fields, {"id": None, "ok": True, "result": {"request": request.id}}
