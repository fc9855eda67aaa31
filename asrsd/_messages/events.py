"""Events, the daemon's status, and the envelope of control orders and replies."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, ValidationError

from asrsd._core.model.event import Event, Problem, Status
from asrsd._core.model.request import RequestType
from asrsd._messages.fields import Name, Time, bad_field, encode, id_of, iso

META_UNDER_BYTES = 1024


class EventMessage(BaseModel):
    """What became of a request. It may arrive twice."""

    epoch: str = Field(description="New for each new or restored journal.")
    seq: int = Field(description="Counts up without gaps within an epoch.")
    time: Time
    request: str
    type: RequestType
    status: Status
    accepted_seq: int | None = Field(None, description="The `seq` of the request's `accepted` event.")
    load: str | None = None
    station: str | None = None
    slot: str | None = None
    pallet: str | None = Field(None, description="Under mixed loading, the pallet that the load shares.")
    error: Problem | None = None
    meta: Any = Field(None, description="On a final event, the request's `meta`, if its JSON is under 1 KiB.")


class InvalidMessage(BaseModel):
    """The answer to what never became a request. Its id is not recorded."""

    time: Time
    request: str | None
    status: Literal["invalid"]
    error: Problem


class StatusMessage(BaseModel):
    """Retained. The daemon's will has only `online`."""

    online: bool
    epoch: str | None = None
    version: str | None = None
    instance: str | None = Field(None, description="Random for each process.")
    host: str | None = Field(None, description="The name of the daemon's computer.")
    folder_id: str | None = Field(None, description="The same for daemons that run on one state folder.")
    active: str | None = Field(None, description="With a standby, the name of the daemon that is active.")
    term: int | None = Field(None, description="With a standby, it rises each time that the lease is taken.")
    probe: str | None = Field(
        None,
        description="Set on a copy by which a starting daemon asks if this one is alive. Ignore the copy.",
    )
    time: Time | None = None


class ControlMessage(BaseModel):
    """An order. Its other fields are the arguments of `op`."""

    model_config = ConfigDict(extra="allow")

    id: Name = Field(description="A repeated id repeats its reply, and nothing else.")
    op: Name
    expires: Time | None = Field(None, description="After this, the order is refused.")


class ReplyMessage(BaseModel):
    id: str | None
    ok: bool
    result: Any = None
    error: Problem | None = None


def event_json(event: Event, epoch: str) -> bytes:
    fields: dict[str, object] = {"epoch": epoch}
    for name in Event.__slots__:
        if (value := getattr(event, name)) is not None:
            fields[name] = value
    fields["time"] = iso(event.time)
    if "meta" in fields and len(encode(fields["meta"])) >= META_UNDER_BYTES:
        del fields["meta"]
    return encode(fields)


def invalid_json(now: float, request: str | None, code: str, message: str) -> bytes:
    return encode(
        {"time": iso(now), "request": request, "status": "invalid", "error": Problem(code, message)}
    )


def event_from(fields: dict[str, Any]) -> Event | None:
    """None for `invalid`, and for anything else that is no event."""
    try:
        message = EventMessage.model_validate(fields)
    except ValidationError:
        return None
    return Event(**{name: getattr(message, name) for name in Event.__slots__ if name != "meta"})


def control_from(fields: dict[str, Any]) -> ControlMessage:
    try:
        return ControlMessage.model_validate(fields)
    except ValidationError as error:
        raise bad_field(error, (), id_of(fields)) from None


def reply_json(id: str | None, result: object = None, error: Problem | None = None) -> bytes:
    return encode(
        {"id": id, "ok": False, "error": error} if error else {"id": id, "ok": True, "result": result}
    )
